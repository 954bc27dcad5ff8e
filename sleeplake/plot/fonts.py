"""Installed fonts for the letters that a figure's own font lacks, as in a Chinese id."""

import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache

from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from sleeplake.errors import warn

_reported: set[str] = set()


def add_fonts(text: Text) -> set[str]:
    """Give a text the further fonts that it needs. Returns the letters that no font has."""
    missing, families = set(), list(text.get_fontfamily())
    weight = text.get_fontweight()
    for letter in dict.fromkeys(text.get_text()):
        if letter.isascii() or not letter.isprintable():
            continue
        if not any(_family_has(family, weight, letter) for family in families):
            if found := _family_with(letter, weight):
                text.set_fontfamily(families := [*families, found])
            else:
                missing.add(letter)
    return missing


@contextmanager
def fonts_for(texts: Iterable[Text]) -> Iterator[None]:
    """Draw these texts in fonts that have their letters. If none does, say so once."""
    missing = {letter for text in texts for letter in add_fonts(text)}
    if not missing:
        yield
        return
    if not _reported:
        _reported.update(missing)
        warn(
            f"No font that matplotlib knows has the letters {''.join(sorted(missing)[:12])}, so "
            "figures show boxes for them. Install one, such as Noto Sans CJK for Chinese, and "
            "delete fontlist-*.json in the folder that matplotlib.get_cachedir() names."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", r"Glyph \d+ .* missing from|.* does not support .* natively"
        )
        yield


@cache
def _family_with(letter: str, weight: str | int) -> str | None:
    """Find a family that has the letter, a sans-serif one if there is any."""
    upright = (font for font in fontManager.ttflist if font.style == "normal")
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.name)):
        # The Last Resort font has a box for every letter.
        if "lastresort" in font.name.lower().replace(" ", "") or not _has(font.fname, letter):
            continue
        _keep_quiet_about_weights(font.name)
        if _family_has(font.name, weight, letter):  # its bold may have fewer letters
            return font.name
    return None


@cache
def _keep_quiet_about_weights(family: str) -> None:
    """Matplotlib logs a line for each weight that a family lacks, and many have only one."""

    def is_shown(record: logging.LogRecord) -> bool:
        return not re.search(f"font weight .* for {re.escape(family)},", record.getMessage())

    logging.getLogger("matplotlib.font_manager").addFilter(is_shown)


@cache
def _family_has(family: str, weight: str | int, letter: str) -> bool:
    wanted = FontProperties(family=[family], weight=weight)
    try:
        return _has(findfont(wanted, fallback_to_default=False), letter)
    except ValueError:  # it is not installed
        return False


def _has(file: str, letter: str) -> bool:
    try:
        return bool(FT2Font(file).get_char_index(ord(letter)))
    except (OSError, RuntimeError):  # removed or unreadable
        return False
