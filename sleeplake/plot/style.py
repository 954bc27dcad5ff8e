"""What all figures share: colours, the canvas, and the handling of text."""

import io
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, cast

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

from sleeplake.errors import SleeplakeError
from sleeplake.plot.fonts import add_fonts, fonts_for

STAGE_COLOURS: Mapping[str, str] = MappingProxyType(
    {
        "W": "#E69F00",
        "N1": "#56B4E9",
        "N2": "#0072B2",
        "N3": "#221155",
        "REM": "#CC79A7",
        "ARTEFACT": "#444444",
        "UNSCORED": "#888888",
    }
)
"""One colour for each stage: Okabe and Ito's colour-blind safe hues, darker as NREM deepens."""

OTHER_COLOURS = ("#009E73", "#D55E00", "#444444", "#882255", "#999933", "#44AA99")
"""For what is not a stage, such as groups and kinds of event."""

INK = "#222222"
FAINT = "#888888"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"


class Page(Figure):
    """A figure that pyplot does not hold on to, and that a notebook still shows."""

    def draw(self, renderer: RendererBase) -> None:
        with fonts_for(self.findobj(Text)):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of so many inches, which is freed like any other object."""
    return Page(figsize=(width, height), layout="constrained")


def canvas(ax: Axes | None, width: float, height: float, **options: Any) -> tuple[Figure, Axes]:
    """The user's axes and their figure, or new ones."""
    if ax is None:
        figure = new_figure(width, height)
        return figure, figure.add_subplot(**options)
    if not isinstance(ax, Axes):
        raise SleeplakeError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or None.")
    return cast(Figure, ax.figure.figure), ax


def plain(text: object) -> str:
    """Text that matplotlib shows as it is, and does not take for a formula."""
    return str(text).replace("$", r"\$")


def titled(ax: Axes, *parts: str) -> None:
    """Say what is shown. ``ax.set_title`` replaces it."""
    add_fonts(ax.set_title(plain(", ".join(parts)), size="medium"))  # the axes may be the user's


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def colour_bar(shown: ScalarMappable, ax: Axes, label: str, **options: Any) -> Colorbar:
    options = {"pad": 0.02, "aspect": 18} | options
    bar = ax.figure.colorbar(shown, ax=ax, **options)
    bar.set_label(plain(label), size="small")
    # Ticks chosen by the bar's length can grow a decimal after the layout, and leave the page.
    bar.ax.locator_params(nbins=6)
    bar.ax.tick_params(labelsize="small")
    return bar


def legend(ax: Axes, handles: Sequence[Artist], labels: Sequence[str], **options: Any) -> Legend:
    """A legend to the right of the axes, where it can hide no data."""
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderaxespad": 0.3}
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.2}
    options = beside | look | options
    return ax.legend(handles, [plain(label) for label in labels], **options)
