"""Fewer points that draw the same picture: no peak and no excursion is lost."""

import numpy as np

from probf_ros.support.arrays import Array, Indices

COLUMNS = 1200
"""About a plot's width in pixels."""
_GAP = 10
"""Usual steps. No line is drawn across a longer silence."""
_CELLS = 700
_MOST_CORNERS = 150_000
_MOST_INK = 2000
"""Widths of the view. A longer line is slow to draw, and a blot."""


def envelope(t: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """For each column of pixels: its time, the least of `low` and the most of `high`. NaN marks a gap.

    `t` must not decrease.
    """
    if len(t) < 2:
        return t, low, high
    steps = np.diff(t)
    starts = np.arange(len(t))
    if len(t) > 2 * COLUMNS:
        starts = np.unique(np.searchsorted(t, np.linspace(t[0], t[-1], COLUMNS, endpoint=False)))
    usual = np.median(steps[:: 1 + len(steps) // 1000])
    silent = max(_GAP * usual, (t[-1] - t[0]) / COLUMNS)
    gaps = 1 + np.flatnonzero(steps[starts[1:] - 1] > silent)
    times = t[starts]
    least, most = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    return np.insert(times, gaps, times[gaps]), np.insert(least, gaps, np.nan), np.insert(most, gaps, np.nan)


def curve(t: Array, values: Array) -> tuple[Array, Array]:
    """A line through the least and the greatest value of each column of pixels."""
    times, low, high = envelope(t, values, values)
    return np.repeat(times, 2), np.column_stack([low, high]).ravel()


def moments(t: Array, chosen: np.ndarray) -> Indices:
    """The first chosen tick of each column of pixels."""
    ticks = np.flatnonzero(chosen)
    if len(ticks) <= COLUMNS:
        return ticks
    columns = np.floor((t[ticks] - t[0]) / max(t[-1] - t[0], 1e-300) * COLUMNS)
    return ticks[np.diff(columns, prepend=-1) > 0]


def path(points: Array, view: Array) -> Array | None:
    """The (N, 2) points that move a line by a pixel, or None where it is too long to draw.

    `view` is [[left, bottom], [right, top]]. A row of NaN breaks the line.
    """
    cells = _cells(points, view)
    moved = (cells[1:] != cells[:-1]).any(axis=1)
    keep = np.ones(len(points), bool)
    keep[1:-1] = moved[1:] | moved[:-1]
    if keep.sum() > _MOST_CORNERS:
        keep[1:-1] = moved[:-1]
    ink = np.nansum(np.abs(np.diff(np.clip(cells[keep], 0, _CELLS), axis=0))) / _CELLS
    return points[keep] if keep.sum() <= _MOST_CORNERS and ink <= _MOST_INK else None


def dots(points: Array, view: Array) -> Array:
    """One of the (N, 2) points for each pixel of the view that holds any."""
    cells = _cells(points, view)
    seen = np.flatnonzero(((cells >= 0) & (cells <= _CELLS)).all(axis=1))
    owner = np.full((_CELLS + 1, _CELLS + 1), -1)
    owner[tuple(cells[seen].astype(int).T)] = seen
    return points[owner[owner >= 0]]


def _cells(points: Array, view: Array) -> Array:
    return np.floor((points - view[0]) / (view[1] - view[0]) * _CELLS)
