"""Letters that the usual font lacks."""

import io
import warnings

from matplotlib.font_manager import findfont
from matplotlib.ft2font import FT2Font

import sleeplake as sl
from sleeplake.plot import fonts
from sleeplake.plot.style import new_figure


def drawn(name, weight="normal"):
    figure = new_figure(2, 2)
    ax = figure.add_subplot(title=name)
    ax.set_yticks([0], [name], weight=weight)
    with warnings.catch_warnings(record=True, action="always") as said:
        figure.savefig(io.BytesIO(), bbox_inches="tight")
    return ax, [one for one in said if issubclass(one.category, UserWarning)]


def test_another_installed_font_gives_them(caplog):
    letter = "の"  # which matplotlib's own STIX has
    assert not FT2Font(findfont("DejaVu Sans")).get_char_index(ord(letter))
    ax, said = drawn(letter)
    assert (said, caplog.text) == ([], "")
    for text in (ax.title, *ax.get_yticklabels()):
        assert FT2Font(findfont(text.get_fontfamily()[-1])).get_char_index(ord(letter))
    assert {one.category for one in drawn(letter, "bold")[1]} <= {sl.SleeplakeWarning}


def test_without_such_a_font_there_is_one_message(monkeypatch):
    monkeypatch.setattr(fonts, "_family_with", lambda letter, weight: None)
    monkeypatch.setattr(fonts, "_reported", set())
    (said,) = drawn("患者01")[1] + drawn("对照02")[1]
    assert said.category is sl.SleeplakeWarning
    assert "the letters 患者" in str(said.message)
