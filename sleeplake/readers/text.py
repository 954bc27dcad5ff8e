"""The one place that turns users' files into text, and guesses their code page.

A cohort sheet may hold only a few words in Cyrillic, Chinese, Japanese or Korean, which is too
little for a guess by letter frequencies. Each East Asian code page keeps its everyday characters in
one block, though, and text in another code page seldom stays inside it.
"""

import codecs
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from pathlib import Path

from sleeplake.errors import SleeplakeError, warn

MAX_TEXT_BYTES = 32 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_UNDECODED = re.compile("[\udc80-\udcff]")
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]{0,60}encoding=["']([\w-]{3,20})["']""")
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_named_encoding: ContextVar[str | None] = ContextVar("encoding", default=None)

_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
_SAMPLE = 2000
_LEAST_SHARE = 0.8
_MOST_BY_CHANCE = 4
_USUAL_HANGUL = (
    "가각간강건검경계고공과관구군그기김나남낮노니다단대도동된들라로료를름리마면명무문미민박밤"
    "번병보부불비사산상서선성소수시신아안야약어없에여연영예오요용우울원위유은을음의이인일있임"
    "자잠장전정제조주중증지진차최치하한해험현호화환후희"
)


@contextmanager
def text_encoding(encoding: str | None) -> Iterator[None]:
    """Within this, text that is not Unicode is read in the code page that the user has named."""
    try:
        if encoding is not None:
            b"a ".decode(encoding, "replace")
    except (LookupError, TypeError, ValueError):
        raise SleeplakeError(
            f"Unknown encoding {encoding!r}. Give a name such as 'cp1251' (Cyrillic), 'gbk' or "
            "'big5' (Chinese), 'cp932' (Japanese) or 'cp949' (Korean)."
        ) from None
    token = _named_encoding.set(encoding or _named_encoding.get())
    try:
        yield
    finally:
        _named_encoding.reset(token)


def read_text(path: str | os.PathLike[str], *, what: str, warn_code_page: bool = True) -> str:
    """A file's text with ``\\n`` line ends, whichever way it was saved.

    `what` names the file in messages, such as ``"recipe"``. For bytes that are not UTF-8, the
    code page is a guess, which is reported unless `warn_code_page` is false.
    """
    data = read_bytes(path, what=what)
    text = _decode(data)
    sample = text[:4096]
    if len(_CONTROL.findall(sample)) > max(4, len(sample) // 20):
        raise SleeplakeError(
            f"The {what} {path} is not a text file. Check the path, or export it as text."
        )
    if _UNDECODED.search(text):
        text = _in_code_page(data, text, f"The {what} {Path(path).name}", warn_code_page)
    text = _CONTROL.sub("", text).replace("\ufeff", "")
    return re.sub("\r{1,2}\n|\r", "\n", text)


def _in_code_page(data: bytes, as_utf8: str, subject: str, warn_of_guess: bool) -> str:
    declared = _XML_ENCODING.match(data)
    named = _named_encoding.get()
    for encoding in filter(None, (named, declared and declared[1].decode())):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError) as error:
            if encoding == named:
                raise SleeplakeError(
                    f"{subject} is not in the encoding {named!r} ({error}). Name another, or "
                    "save the file as UTF-8."
                ) from None
    beyond_ascii = len(data) - len(data.decode("ascii", "ignore"))
    has_stray_bytes = 4 * len(_UNDECODED.findall(as_utf8)) < beyond_ascii
    guess = None if has_stray_bytes else _likeliest_code_page(data)
    # Byte by byte, so that one stray byte does not garble the UTF-8 around it.
    text = data.decode(guess) if guess else as_utf8.translate(_WINDOWS_1252)
    if warn_of_guess:
        at = next(i for i, letter in enumerate(text) if not letter.isascii())
        warn(
            f"{subject} is not UTF-8 and was read as {guess or 'Windows-1252'}, as in "
            f"{text[max(0, at - 10) : at + 11]!r}. If that looks wrong, save the file as UTF-8, "
            "or name its code page at ingest, as in encoding='cp1251'."
        )
    return text


def read_bytes(path: str | os.PathLike[str], *, what: str, first: int | None = None) -> bytes:
    """A small file whole, or the `first` bytes of any file."""
    file = Path(path)
    try:
        if not file.exists():
            raise SleeplakeError(f"The {what} {path} does not exist. Check the path.")
        if not file.is_file():
            raise SleeplakeError(f"The {what} {path} is not a file. Name the file itself.")
        size = file.stat().st_size
        if first is None and size > MAX_TEXT_BYTES:
            raise SleeplakeError(
                f"The {what} {path} has {size / 2**20:.0f} MB, and the limit is "
                f"{MAX_TEXT_BYTES // 2**20} MB. Check that it is the right file."
            )
        with file.open("rb") as stream:
            return stream.read(size if first is None else first)
    except OSError as error:
        raise SleeplakeError(f"The {what} {path} cannot be read: {error.strerror}.") from error


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data[len(mark) :].decode(encoding, "replace")
    # Without a mark, UTF-16 shows as a zero in every other byte.
    sample = data[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) <= len(sample) / 40:
        return data.decode("utf-16-le" if odd > even else "utf-16-be", "replace")
    return data.decode("utf-8", "surrogateescape")


def _share_in_block(block: bytes, text: str, encoding: str) -> float:
    found = _BEYOND_ASCII.findall(text)[:_SAMPLE]
    inside = [re.fullmatch(block, one.encode(encoding, "replace")) is not None for one in found]
    return sum(inside) / len(inside)


def _share_in_hangul(text: str, encoding: str) -> float:
    """A few Chinese characters can fall on syllables by chance, but hardly on usual ones."""
    letters = set(_BEYOND_ASCII.findall(text))
    is_usual = 2 * len(letters & set(_USUAL_HANGUL)) >= len(letters)
    share = _share_in_block(rb"[\xa1\xb0-\xc8][\xa1-\xfe]", text, encoding)
    return share if is_usual or len(letters) > _MOST_BY_CHANCE else min(share, _LEAST_SHARE)


def _share_in_words(word: str, text: str, encoding: str) -> float:
    words = [one for one in re.findall(r"\w+", text) if not one.isascii()][:_SAMPLE]
    letters = [re.sub(r"[\d_]", " ", one).split() for one in words]
    fitting = [all(re.fullmatch(word, part) or part.isascii() for part in one) for one in letters]
    symbols = len(re.findall(r"[^\w\x00-\x7f«»№–—\xa0]", text))
    return sum(fitting) / max(len(fitting) + symbols, 1)


_LOWER, _UPPER = "[а-яёіїєґў]", "[А-ЯЁІЇЄҐЎ]"
# Of two that fit equally well, the first is the one that fits by chance less often.
_CANDIDATES: tuple[tuple[str, Callable[[str, str], float]], ...] = (
    ("cp1251", partial(_share_in_words, f"{_UPPER}?{_LOWER}+|{_UPPER}")),
    ("cp949", _share_in_hangul),
    ("gbk", partial(_share_in_block, rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]")),
    ("cp932", partial(_share_in_block, rb"[\x81-\x83\x88-\x98][\x40-\xfc]")),
    ("cp950", partial(_share_in_block, rb"[\xa1\xa2\xa4-\xc6][\x40-\xfe]")),
    ("cp1251", partial(_share_in_words, f"{_UPPER}?{_LOWER}+|{_UPPER}+")),
    ("koi8_r", partial(_share_in_words, f"{_UPPER}?{_LOWER}+|{_UPPER}")),
)


def _likeliest_code_page(data: bytes) -> str | None:
    """None for Western text, whose accented letters stand alone among plain ones."""
    runs = re.findall(rb"[\x80-\xff]+", data)
    if 2 * sum(len(run) for run in runs if len(run) > 1) <= sum(map(len, runs)):
        return None
    best, most = None, _LEAST_SHARE - 1e-9
    for encoding, share_of in _CANDIDATES:
        try:
            share = share_of(data.decode(encoding), encoding)
        except UnicodeDecodeError:
            continue
        if share > most:
            best, most = encoding, share
    return best
