"""Fewer points that draw the same picture against time: no peak and no excursion is lost."""

import numpy as np

from probf_ros.support.arrays import Array

COLUMNS = 1200
"""About a plot's width in pixels."""
_GAP = 10
"""Usual steps. No line is drawn across a longer silence."""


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
