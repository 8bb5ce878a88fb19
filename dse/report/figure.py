"""The look that all plots share, and their rendering. No window and no pyplot state are involved."""

import io
import threading
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

BLUE, GREEN, RED, AMBER, PURPLE = "#2563eb", "#0f8a6c", "#d1402f", "#d98e04", "#7c4dbe"
INK, GREY, PALE = "#1c2430", "#687385", "#c5ccd6"
SERIES = (BLUE, AMBER, GREEN, PURPLE, RED)
SIZE = (4.8, 3.9)  # inches

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a class named "$5 or $6" stays text
    "text.usetex": False,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "font.size": 9.5,
    "text.color": INK,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.labelcolor": INK,
    "axes.edgecolor": PALE,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebf0",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}
_LOCK = threading.Lock()  # Matplotlib's settings are global


def render(
    draw: Callable[[Figure], object], size: tuple[float, float] = SIZE, form: str = "png", dpi: int = 130
) -> bytes:
    """The picture that `draw` makes on an empty figure, as a png, svg or pdf file."""
    with _LOCK, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        figure = Figure(size, dpi, layout="constrained", facecolor="white")
        draw(figure)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=form)
    return buffer.getvalue()


def legend_below(figure: Figure, columns: int = 3) -> None:
    """One legend for all axes, with each label once."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    place: Any = "outside lower center"  # missing from Matplotlib's type of locations
    figure.legend(entries.values(), entries, loc=place, ncols=columns, columnspacing=1.2)


def short(name: str, most: int = 18) -> str:
    name = " ".join("".join(letter if letter.isprintable() else " " for letter in name).split())
    return name if len(name) <= most else name[: most - 1] + "…"
