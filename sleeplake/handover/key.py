"""The key: a CSV file that maps true names to random ones."""

import csv
import io
import os
import secrets
from collections import Counter
from pathlib import Path

from sleeplake.errors import SleeplakeError, listed
from sleeplake.export.staging import staged
from sleeplake.store.layout import composed, safe_name
from sleeplake.store.marks import as_cell

HEADER = ["kind", "original", "shared"]

# Without vowels, so that no id spells a word. Eight of them keep two sites' ids apart.
_CHARACTERS = "0123456789bcdfghjkmnpqstvwxz"
_PREFIXES = {"recording": "r", "subject": "p", "scorer": "scorer_", "step": "step_"}
_WORD_DIGITS = 4


class Key:
    """A name keeps its random one for as long as the file is used."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".csv":
            raise SleeplakeError(f"key is {path!r}. Give the name of a CSV file, such as key.csv.")
        self.path = Path(path).expanduser().absolute()
        self._content = self._read()
        self._names = self._parsed()
        self._taken = set(self._names.values())
        self.added = Counter[str]()
        """How many names of each kind are new."""

    def shared(self, kind: str, original: str) -> str:
        """Give the random name of a recording, subject, scorer, step, label or channel's word."""
        entry = kind, composed(original)
        if entry not in self._names:
            while (name := self._random(kind)) in self._taken:
                pass
            self._names[entry] = name
            self._taken.add(name)
            self.added[kind] += 1
        return self._names[entry]

    def refuse_inside(self, folder: Path) -> None:
        if self.path.resolve().is_relative_to(folder.resolve()):
            raise SleeplakeError(
                f"The key {self.path} would be shared too. Keep it outside {folder}."
            )

    def save(self) -> None:
        """Write any new names. Call it before anything that holds them can be seen."""
        if not self.added:
            return
        text = io.StringIO()
        rows = ((kind, as_cell(original), name) for (kind, original), name in self._names.items())
        csv.writer(text).writerows([HEADER, *sorted(rows)])
        with staged(self.path) as draft:
            draft.touch(mode=0o600)
            with draft.open("wb") as file:
                file.write(content := text.getvalue().encode("utf-8-sig"))
                file.flush()
                os.fsync(file.fileno())
            if self._read() != self._content:
                raise SleeplakeError(f"{self.path} was changed meanwhile. Repeat the command.")
        self._content = content

    def _random(self, kind: str) -> str:
        if kind in _PREFIXES:
            return _PREFIXES[kind] + "".join(secrets.choice(_CHARACTERS) for _ in range(8))
        # Short, for EDF's labels, and without letters that could say what a channel is.
        digits = max(_WORD_DIGITS, len(str(len(self._taken))) + 1)
        return f"x{secrets.randbelow(10**digits):0{digits}}"

    def _read(self) -> bytes:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise SleeplakeError(f"Cannot read the key {self.path}: {error.strerror}.") from error

    def _parsed(self) -> dict[tuple[str, str], str]:
        if not self._content:
            return {}
        try:
            text = self._content.decode("utf-8-sig")
            separator = ";" if ";" in text.partition("\n")[0] else ","
            header, *rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
            entries = [
                ((kind, composed(original.removeprefix("'"))), safe_name("name", name))
                for kind, original, name in (row for row in rows if any(row))
            ]
        except (ValueError, csv.Error, SleeplakeError):
            header, entries = [], []
        if header != HEADER:
            raise SleeplakeError(
                f"{self.path} is not a key as sleeplake wrote it: UTF-8 text with the columns "
                f"{listed(HEADER)}. Give an unchanged key, or the name of a new file."
            )
        counts = Counter(name.casefold() for _, name in entries)
        counts.update(" ".join(entry) for entry, _ in entries)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise SleeplakeError(
                f"The key {self.path} has {listed(repeated)} more than once. Give an unchanged "
                "key, or the name of a new file."
            )
        return dict(entries)
