"""Installed fonts for the letters that a figure's own font lacks, as in a Chinese id."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from sleeplake.errors import warn

_reported: set[str] = set()


def add_fonts(text: Text) -> set[str]:
    """Give a text the further fonts that it needs. Returns the letters that no font has."""
    missing, families = set(), list(text.get_fontfamily())
    for letter in dict.fromkeys(text.get_text()):
        if letter.isascii() or not letter.isprintable():
            continue
        if not any(ord(letter) in _letters_of_family(family) for family in families):
            if found := _family_with(letter):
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
def _family_with(letter: str) -> str | None:
    """Find a family that has the letter, a sans-serif one if there is any."""
    upright = {font.name for font in fontManager.ttflist if font.style == "normal"}
    # The Last Resort font has a box for every letter.
    names = [name for name in upright if "lastresort" not in name.lower().replace(" ", "")]
    for name in sorted(names, key=lambda name: ("Sans" not in name, name)):
        if ord(letter) in _letters_of_family(name):
            return name
    return None


@cache
def _letters_of_family(family: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError, ValueError):  # not installed, removed or unreadable
        file = findfont(FontProperties(family=[family]), fallback_to_default=False)
        return frozenset(FT2Font(file).get_charmap())
    return frozenset()
