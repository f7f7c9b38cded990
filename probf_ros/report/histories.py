"""Pictures against time: the barriers, the commands and the residual."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from probf_ros.report import thinning
from probf_ros.report.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PINK,
    RED,
    SERIES,
    SKY,
    UNSAFE,
    Plot,
    drawable,
    label,
    legend,
    log_both_ways,
    named,
    panels,
)
from probf_ros.report.run import Timeline
from probf_ros.report.verdict import count
from probf_ros.safety.result import Status
from probf_ros.support.arrays import Array

_MOST_DIVIDERS = 40
_MOST_ROWS = 8
_CLOSE = 100
"""Ticks on each side of the moment in a close-up."""
_MARKS = {Status.RELAXED: (ORANGE, "v"), Status.INFEASIBLE: (RED, "X"), Status.FALLBACK: (PINK, "s")}


def barriers(timeline: Timeline) -> Plot:
    if timeline.worst is None:
        return Plot(None, "No tick has a usable state.")
    t, h, names = timeline.t, timeline.trace.h, timeline.compiled.barrier_names
    low, high = np.fmin.reduce(h, axis=0), np.fmax.reduce(h, axis=0)
    # A vacant obstacle slot is constant and far away, and would flatten every other line.
    idle = np.isnan(low) | ((low == high) & (low > max(np.nanmin(low), 0.0)))
    shown = [i for i in np.argsort(low, kind="stable") if not idle[i]][: len(SERIES) - 1]
    figure, ((each,), (least,)) = panels(2, 1, 5.2, sharex=True)
    for i, colour in reversed(list(zip(shown, SERIES, strict=False))):
        plot(each, t, h[:, i], label(names[i]), color=colour)
    ceiling = max(_ceiling(h[:, i]) for i in shown)
    if cut := 0 < ceiling < 0.5 * high[shown].max():
        each.set_ylim(min(float(drawable(low[shown].min())), 0.0) - 0.05 * ceiling, 1.1 * ceiling)
    baseline_t, baseline_h = timeline.baseline_in_time()
    plot(least, baseline_t, baseline_h, "nominal filter", color=ORANGE)
    name, colour = ("least h", INK) if len(shown) > 1 else (None, BLUE)
    plot(least, t, timeline.least, name, color=colour)
    if (outside := timeline.least < 0).any():
        depths = np.where(outside, timeline.least, np.nan)
        plot(least, t, depths, "violation", color=RED, linestyle="", marker=".", markersize=3.5)
    values = drawable(np.r_[timeline.least, baseline_h])
    log_both_ways(least, abs(timeline.least[timeline.worst]), np.nanmin(values), np.nanmax(values))
    titles = "Each barrier", "The least of them, on a scale that opens up near 0"
    for axes, title in zip((each, least), titles, strict=True):
        axes.axhline(0.0, color=INK, linewidth=0.8)
        limits = axes.get_ylim()
        axes.axhspan(limits[0], 0.0, color=UNSAFE, linewidth=0, zorder=0)
        axes.set(ylim=limits, ylabel="h", title=title)
    time_axis(timeline, [each, least])
    legend(figure)
    caption = "The robot is safe while every h is at or above zero."
    if rest := len(names) - len(shown) - int(idle.sum()):
        caption += f" The upper panel has the {len(shown)} that came nearest, and leaves out {rest} more."
    if cut:
        caption += " A barrier that stands far above the rest for a while runs off the top."
    if hidden := int(idle.sum()):
        caption += f" Not drawn: {count(hidden, 'barrier')} whose h was constant or unknown throughout."
    return Plot(figure, caption)


def _ceiling(h: Array) -> float:
    """The greatest value, short of a plateau: a slot that is vacant for part of the run."""
    top = np.nanmax(h)
    below = h[h < top]
    return float(drawable(np.asarray(below.max() if len(below) and (h == top).sum() > 1 else top)))


def commands(timeline: Timeline) -> Plot:
    trace, t, config = timeline.trace, timeline.t, timeline.run.config
    if not len(trace):
        return Plot(None, "There are no commands.")
    spans, title = [slice(None)], ""
    if len(trace) > 6 * _CLOSE and (timeline.warned.any() or (timeline.change > 0).any()):
        if timeline.warned.any():
            tick, title = int(np.argmax(trace.status * timeline.warned)), "The first of the gravest warnings"
        else:
            tick, title = int(np.nanargmax(timeline.change)), "The largest change"
        first, last = timeline.edges[timeline.episode(tick) :][:2]
        spans.append(slice(max(tick - _CLOSE, first), min(tick + _CLOSE, last)))
    inputs = timeline.robot.inputs
    figure, grid = panels(
        len(inputs), len(spans), 1.2 + 1.6 * len(inputs), sharex="col", width_ratios=[3, 1][: len(spans)]
    )
    for j, row in enumerate(grid):
        low, high = config.input_min[j], config.input_max[j]
        for axes, span in zip(row, spans, strict=True):
            plot(axes, t[span], trace.desired[span, j], "desired", color=GREY, linewidth=1.8, alpha=0.7)
            plot(axes, t[span], trace.command[span, j], "safe", color=BLUE, linewidth=0.9)
            limits = np.clip(axes.get_ylim(), 2 * low - high, 2 * high - low)
            for bound in (low, high):
                if limits[0] <= bound <= limits[1]:
                    named(axes.axhline(bound, color=INK, linewidth=0.7, linestyle=":"), "input bound")
            axes.set_ylim(limits[0], limits[1] + 0.15 * (limits[1] - limits[0]) * timeline.warned.any())
            _mark_warnings(axes, t[span], trace.status[span] * timeline.warned[span])
        row[0].set_ylabel(label(inputs[j], 22))
    time_axis(timeline, grid[:, 0])
    if title:
        grid[0, 1].set_title(title)
        grid[-1, 1].set_xlabel("time, s")
        grid[-1, 1].locator_params(axis="x", nbins=3)
    legend(figure, columns=7)
    marks = "Warnings are marked along the top." if timeline.warned.any() else "There were no warnings."
    return Plot(figure, f"Where the lines part, the filter changed the command. {marks}")


def _mark_warnings(axes: Axes, t: Array, codes: np.ndarray) -> None:
    for level, (status, (colour, marker)) in enumerate(_MARKS.items()):
        if (codes == status.code).any():
            places = thinning.curve(t, np.where(codes == status.code, 0.89 + 0.04 * level, np.nan))
            edge = axes.get_xaxis_transform()
            marks = axes.plot(*places, marker, color=colour, ms=5, mew=0, transform=edge, scaley=False)
            named(marks[0], str(status))


def residual(timeline: Timeline) -> Plot:
    forecast, t = timeline.trace.forecast, timeline.t
    rows = [i for i in timeline.compiled.uncertain if np.isfinite(forecast[:, 1, i]).any()]
    if not rows:
        return Plot(None, "The filter made no forecast that could be checked.")
    sizes = {i: np.nanmean(np.abs(forecast[:, 0, i])) / timeline.compiled.width[i] for i in rows}
    shown = sorted(sorted(rows, key=lambda i: -sizes[i])[:_MOST_ROWS])
    figure, grid = panels(len(shown), 2, 1.2 + 1.5 * len(shown), sharex=True, width_ratios=[3, 2])
    for i, (whole, left) in zip(shown, grid, strict=True):
        measured, error, sigma = (drawable(forecast[:, k, i]) for k in range(3))
        learned = measured - error
        plot(whole, t, measured, "measured", color=GREY, linewidth=1.8, alpha=0.8)
        plot(whole, t, learned, "learned", color=BLUE, linewidth=0.8)
        usual, (low, high) = float(np.nan_to_num(2 * np.nanmedian(sigma))), whole.get_ylim()
        whole.set_ylim(low - 1.5 * usual, high + 1.5 * usual)  # the prior's band would flatten the rest
        _band(whole, t, learned, sigma)
        whole.set_ylabel(label(timeline.robot.states[i], 22))
        plot(left, t, error, None, color=GREY, linewidth=0.7)
        _band(left, t, np.zeros(len(t)), sigma)
        reach = max(np.nanmax(np.abs(error)), 2 * usual)
        log_both_ways(left, usual, -reach, reach)
    grid[0, 0].set_title("The nominal model's error, one tick ahead")
    grid[0, 1].set_title("What is left after learning")
    for column in grid.T:
        time_axis(timeline, column)
    legend(figure)
    caption = (
        "The learned value and its band were forecast before each measurement, in the state's own units. "
        "The band holds sensor noise too."
    )
    if len(shown) < len(rows):
        caption += f" These are the {len(shown)} of {len(rows)} learned states with the largest errors."
    return Plot(figure, caption)


def _band(axes: Axes, t: Array, middle: Array, sigma: Array) -> None:
    edges = thinning.envelope(t, middle - 2 * sigma, middle + 2 * sigma)
    named(axes.fill_between(*edges, color=SKY, alpha=0.45, linewidth=0, zorder=1), "±2σ")


def plot(axes: Axes, t: Array, values: Array, name: str | None, **style: Any) -> None:
    if len(t):
        times, thinned = thinning.curve(t, values)
        # A value between two unknown ones has no line to be seen by.
        known = np.pad(~np.isnan(thinned[::2]), 1)
        alone = 2 * np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:])
        named(axes.plot(times, drawable(thinned), **style)[0], name)
        if len(alone):
            axes.plot(times[alone], drawable(thinned[alone]), ".", color=style["color"], markersize=3)


def time_axis(timeline: Timeline, column: Any) -> None:
    """Label a column of panels, and show where the episodes and the training end."""
    run, starts = timeline.run, timeline.starts
    for axes in column:
        if 1 < len(run.traces) <= _MOST_DIVIDERS:
            edge = axes.get_xaxis_transform()
            axes.vlines(starts[1:-1], 0, 1, transform=edge, color="#d8dbe0", linewidth=0.6, zorder=0.9)
        if 0 < run.training < len(run.traces):
            named(axes.axvline(starts[run.training], color=INK, lw=0.8, ls="--"), "end of training")
    column[-1].set_xlim(timeline.t[0], starts[-1])
    column[-1].set_xlabel("time, s, with the episodes end to end" if len(run.traces) > 1 else "time, s")
