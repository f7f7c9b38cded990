"""Figures with no display and no pyplot, in which a user's names stay plain text."""

import io
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from probf_ros.support.arrays import Array

# Okabe and Ito's colours, which most colour-blind readers can tell apart.
BLUE, SKY, ORANGE, GREEN, PINK = "#0072b2", "#56b4e9", "#e69f00", "#009e73", "#cc79a7"
RED, GREY, INK, UNSAFE = "#c1121f", "#8a8f98", "#1f2328", "#fbe3e1"
SERIES = (BLUE, GREEN, PINK, SKY, "#6f4e9c", "#8c6d31", "#d55e00", INK)

WIDTH = 10.0
"""Inches."""

_DPI = 130
_LONGEST_NAME = 40
_LARGEST = 1e30
_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "font.size": 9.0,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.formatter.limits": (-5, 6),
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the reader's browser has the reader's letters
    "svg.hashsalt": "probf",
    "agg.path.chunksize": 5000,
}


class Plot(NamedTuple):
    figure: Figure | None
    """None where there is nothing to draw; the caption then says why."""
    caption: str


@contextmanager
def drawing() -> Iterator[None]:
    """Our style, whatever the user's matplotlibrc says. Build and save each figure inside it."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def panels(
    rows: int, columns: int, height: float, width: float = WIDTH, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its (rows, columns) array of axes."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def printable(text: object) -> str:
    """Control codes and a file name's stray bytes, which no page can hold, as their escapes."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Cn") else c for c in str(text))


def label(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name, short enough to leave room for the plot."""
    text = printable(name)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def drawable(values: Array) -> Array:
    """Matplotlib's own arithmetic overflows on the values of a diverged run."""
    return np.clip(values, -_LARGEST, _LARGEST)


def legend(figure: Figure, columns: int = 5) -> None:
    """One legend below all panels, of the artists given to `named`, each look and name once."""
    entries = {
        (name, str(artist.get_color()) if isinstance(artist, Line2D) else ""): artist
        for axes in figure.axes
        for artist in axes.get_children()
        if (name := getattr(artist, "legend_name", None)) is not None
    }
    if not entries:
        return
    names = [name for name, _ in entries]
    # Room is made by hand: before Matplotlib 3.7 a layout knows nothing of a figure's legend.
    columns = max(1, min(columns, int(14 * figure.get_figwidth() / (max(map(len, names)) + 6))))
    room = (0.12 + 0.2 * -(-len(entries) // columns)) / figure.get_figheight()
    figure.set_layout_engine("constrained", rect=(0, room, 1, 1 - room))
    box = figure.legend(list(entries.values()), ["."] * len(entries), loc="lower center", ncols=columns)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)  # only now, since a legend drops a name that starts with an underscore


def named(artist: Any, name: str | None) -> None:
    artist.legend_name = name


def plain_log(axis: Axis) -> None:
    """Numbers on a logarithmic axis. Matplotlib's own are formulas, and formulas are off."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
    axis.set_minor_locator(ticker.NullLocator())


def log_both_ways(axes: Axes, small: float, low: float, high: float) -> None:
    """A y axis from `low` to `high` that is linear within about ±`small`, and logarithmic beyond."""
    largest = max(-low, high, 1e-30)
    threshold = 10.0 ** np.floor(np.log10(np.clip(small, 1e-6 * largest, largest)))
    axes.set_yscale("symlog", linthresh=threshold)
    axes.set_ylim(min(1.5 * low, -threshold), max(1.5 * high, threshold))
    powers = threshold * 10.0 ** np.arange(0, 9, 1 if largest < 300 * threshold else 2)
    axes.yaxis.set_major_locator(ticker.FixedLocator([*-powers[::-1], 0.0, *powers]))
    plain_log(axes.yaxis)


def svg(figure: Figure) -> bytes:
    """Text as text, and the data as pixels, so that the size does not grow with the run."""
    for axes in figure.axes:
        for artist in (*(line for line in axes.lines if type(line) is Line2D), *axes.collections):
            if not isinstance(artist, ContourSet):  # as with an endless line, its size is fixed
                artist.set_rasterized(True)
    return _save(figure, "svg", {"Date": None, "Creator": None, "Format": None, "Type": None})


def png(figure: Figure) -> bytes:
    """A letter that Matplotlib's font lacks is written as its escape, and not as an empty box."""
    letters = font_manager.get_font(font_manager.findfont(font_manager.FontProperties())).get_charmap()
    for text in figure.findobj(Text):
        text.set_text(
            "".join(c if c.isascii() or ord(c) in letters else ascii(c)[1:-1] for c in text.get_text())
        )
    return _save(figure, "png", {"Software": None})


def _save(figure: Figure, kind: str, metadata: dict[str, None]) -> bytes:
    content, layout = io.BytesIO(), figure.get_layout_engine()
    if layout:  # left to `savefig`, it would draw all of the figure once more
        layout.execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(content, format=kind, dpi=_DPI, metadata=metadata)
    figure.set_layout_engine(layout)
    return content.getvalue()
