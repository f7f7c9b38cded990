"""The paper's figures, each a function from data to a PNG file."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from probf_ros.config import Config
from probf_ros.config.robots import load_robot
from probf_ros.errors import InputError
from probf_ros.model.compiled import CompiledRobot
from probf_ros.report.canvas import BLUE, INK, ORANGE, RED, SERIES, drawing, label, legend, named, panels, png
from probf_ros.report.histories import residual
from probf_ros.report.run import Run, Timeline
from probf_ros.report.safe_set import SafeSet, draw_line, inside
from probf_ros.safety.trace import Trace
from probf_ros.support.files import write_result

_COLUMNS = 3
_COLOURS = (BLUE, ORANGE, *SERIES[1:])


@drawing()
def plot_comparison(path: Path, config: Config, traces: Mapping[str, Sequence[Trace]]) -> None:
    """A panel for each start, with each label's path from it. Every label lists the starts in one order."""
    starts = max(map(len, traces.values()))
    plane = _Plane(config, traces, starts)
    for start, axes in enumerate(plane.panels):
        for (name, each), colour in zip(traces.items(), cycle(_COLOURS)):
            draw_line(axes, plane.safe_set.line([each[start]]), label(name), colour, 1.3)
        plane.finish(axes, [each[start] for each in traces.values()], f"Start {start + 1}")
    _write(path, plane.figure)


@drawing()
def plot_trajectories(path: Path, config: Config, traces: Mapping[str, Sequence[Trace]]) -> None:
    """A panel for each method, with all its paths, and its violations marked and counted."""
    plane = _Plane(config, traces, len(traces))
    for (method, each), axes in zip(traces.items(), plane.panels, strict=True):
        draw_line(axes, plane.safe_set.line(each), "path", BLUE, 0.7)
        plane.safe_set.mark_violations(axes, each)
        left = sum(bool(trace.unsafe.any()) for trace in each)
        plane.finish(axes, each, f"{label(method, 24)}: {left} of {len(each)} unsafe")
    _write(path, plane.figure)


@drawing()
def plot_residual(path: Path, config: Config, trace: Trace) -> None:
    """The measured residual of each learned state along one episode, and the learned one with its ±2σ."""
    figure, reason = residual(Timeline(Run("", config, [trace])))
    if figure is None:
        raise InputError(reason)
    _write(path, figure)


@drawing()
def plot_delta_sweep(
    path: Path,
    deltas: Sequence[float],
    violation_rates: Sequence[float],
    mean_changes: Sequence[float],
    title: str,
) -> None:
    """What a margin buys and costs. A rate is the share of episodes with a violation, from 0 to 1."""
    delta, rate, change = np.array([deltas, violation_rates, mean_changes], float)
    figure, ((risk, cost),) = panels(1, 2, 3.6)
    for axes, values, colour, form, name in (
        (risk, 100 * rate, RED, "{:.3g}%", "episodes with a violation, %"),
        (cost, change, BLUE, "{:.3g}", "mean change of command"),
    ):
        axes.plot(delta, values, "o-", color=colour, markersize=4, clip_on=False)
        axes.set(xlabel="delta, standard deviations", ylabel=name)
        axes.set_ylim(0, 1.15 * np.max(values[np.isfinite(values)], initial=0.0) or 1.0)
        for x, y in zip(delta, values, strict=True):
            axes.annotate(form.format(y), (x, y), (2, 5), textcoords="offset points", fontsize=8)
    figure.suptitle(label(title, 110))
    _write(path, figure)


class _Plane:
    """`count` panels of the safe set with one view, so that they can be compared. They fill their rows."""

    def __init__(self, config: Config, traces: Mapping[str, Sequence[Trace]], count: int) -> None:
        every = [trace for each in traces.values() for trace in each]
        self.safe_set = safe_set = SafeSet(CompiledRobot(load_robot(config)), every)
        safe = [trace for trace in every if not trace.unsafe.any()]
        self.view = safe_set.view(safe_set.line(safe or [trace[:1] for trace in every]), safe_set.line(every))
        rows = -(-count // _COLUMNS)
        columns = -(-count // rows)
        side = 5.0 if columns < _COLUMNS else 3.9
        self.figure, grid = panels(rows, columns, 0.5 + 0.9 * side * rows, side * columns)
        self.panels = grid.ravel()
        for axes in self.panels:
            safe_set.draw(axes, self.view)
        if safe_set.held:
            self.figure.suptitle(label(f"The safe set at {safe_set.held}", 55 * columns))

    def finish(self, axes: Axes, traces: Sequence[Trace], title: str) -> None:
        starts = self.safe_set.line([trace[:1] for trace in traces])
        named(axes.plot(*starts.T, "o", color=INK, markersize=3, zorder=2.4)[0], "start")
        paths = [self.safe_set.points(trace) for trace in traces]
        strays = sum(not inside(path[np.isfinite(path).all(axis=1)], self.view).all() for path in paths)
        axes.set_title(f"{title} ({strays} beyond the view)" if strays else title)


def _write(path: Path, figure: Figure) -> None:
    if not figure.legends:
        legend(figure, columns=7)
    write_result(path, png(figure))
