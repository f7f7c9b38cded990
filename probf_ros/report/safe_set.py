"""The safe set in the plane of two states, and a view in which it can be read."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from probf_ros.model.compiled import CompiledRobot
from probf_ros.report.canvas import INK, RED, UNSAFE, drawable, label, named
from probf_ros.report.run import least_h
from probf_ros.safety.trace import Trace
from probf_ros.support.arrays import Array

_GRID = 240
_MOST_POINTS = 100_000
"""Of a line, or of the marks of violations. Of more, every so many are drawn."""
_STRAY = 0.4
"""How far the view widens on each side for a path that strays, as a share of its size."""


class SafeSet:
    """The slice through the state with the least `h` of `traces`, so that the worst moment shows truly.

    Points are (N, 2), and a view is [[left, bottom], [right, top]]. A robot with one state gets time as
    its first coordinate.
    """

    def __init__(self, compiled: CompiledRobot, traces: Sequence[Trace]) -> None:
        self.compiled = compiled
        self.plane = list(compiled.plane)
        self.timed = self.plane[0] == self.plane[1]
        self._read = compiled.barrier_reads
        self.through = compiled.centre
        worst = min(traces, key=lambda trace: trace.least_h, default=None)
        if worst is not None and worst.least_h < np.inf:
            state = compiled.wrap(worst.state[np.nanargmin(least_h(worst))])
            self.through = np.where(np.isfinite(state), state, compiled.centre)

    @property
    def held(self) -> str:
        """The states that the barriers read and the plane lacks, with their values in the slice."""
        names = self.compiled.robot.states
        return ", ".join(f"{names[i]} = {self.through[i]:.3g}" for i in self._read if i not in self.plane)

    def points(self, trace: Trace) -> Array:
        points = self.compiled.wrap(trace.state)[:, self.plane]
        if self.timed:
            points[:, 0] = trace.t - np.fmin.reduce(trace.t, initial=np.inf)
        return drawable(points)

    def line(self, traces: Sequence[Trace]) -> Array:
        """The traces' points, with a break between episodes and wherever an angle wraps."""
        gap, stride = np.full((1, 2), np.nan), 1 + sum(map(len, traces)) // _MOST_POINTS
        parts = (part for trace in traces for part in (self.points(trace[::stride]), gap))
        points = np.concatenate([gap, *parts])
        wraps = np.isin(self.plane, self.compiled.wrapped) & [not self.timed, True]
        jumps = (np.abs(np.diff(points[:, wraps], axis=0)) > np.pi).any(axis=1)
        return np.insert(points, 1 + np.flatnonzero(jumps), np.nan, axis=0)

    def view(self, points: Array, others: Array) -> Array:
        """Holds the boundary and the `points` near the robot's ranges, and widens a little for the rest."""
        ranges = np.array([self.compiled.low[self.plane], self.compiled.high[self.plane]])
        everything = bounds(np.concatenate([points, others]))
        if self.timed:
            ranges[:, 0] = (0.0, everything[1, 0] if everything[1, 0] > 0 else 1.0)
        near = padded(ranges, 0.25)
        core = bounds(points[inside(points, near)])
        if np.isnan(core).any() and len(known := points[np.isfinite(points).all(axis=1)]):
            core = np.percentile(known, [5, 95], axis=0)
        core = bounds(np.concatenate([core, self._boundary(padded(ranges, 0.05))]))
        core = np.where(np.isnan(core), ranges, core)
        least = np.maximum(0.05 * (ranges[1] - ranges[0]), 1e-6 * np.abs(core).max(axis=0))
        core += np.outer([-0.5, 0.5], np.maximum(least - (core[1] - core[0]), 0.0))
        return padded(bounds(np.concatenate([core, np.clip(everything, *padded(core, _STRAY))])), 0.06)

    def draw(self, axes: Axes, view: Array) -> None:
        """Shade `h < 0`, and set the axes to the view."""
        across, up, h = self._grid(view)
        if (h < 0).any():
            axes.contourf(across, up, h, levels=[2 * np.nanmin(h), 0.0], colors=[UNSAFE], zorder=1)
            named(axes.fill([], [], facecolor=UNSAFE, edgecolor=INK, linewidth=0.8)[0], "unsafe, h < 0")
            if (h > 0).any():
                axes.contour(across, up, h, levels=[0.0], colors=[INK], linewidths=0.9, zorder=1.1)
        first, second = (label(self.compiled.robot.states[i]) for i in self.plane)
        axes.set(xlim=view[:, 0], ylim=view[:, 1], xlabel="time, s" if self.timed else first, ylabel=second)
        widths, sizes = self.compiled.width[self.plane], view[1] - view[0]
        # Two states with one range are a floor or a wall, on which a disc should look round.
        if not self.timed and np.isclose(*widths) and sizes.max() < 3 * sizes.min():
            axes.set_aspect("equal")

    def mark_violations(self, axes: Axes, traces: Sequence[Trace]) -> None:
        if outside := [self.points(trace)[trace.unsafe] for trace in traces if trace.unsafe.any()]:
            marks = np.concatenate(outside)[:: 1 + sum(map(len, outside)) // _MOST_POINTS]
            named(axes.plot(*marks.T, ".", color=RED, markersize=3.5, zorder=2.3)[0], "violation")

    def _grid(self, view: Array) -> tuple[Array, Array, Array]:
        across, up = np.meshgrid(*np.linspace(view[0], view[1], _GRID).T)
        states = np.tile(self.through, (across.size, 1))
        states[:, self.plane[0]] = across.ravel()
        states[:, self.plane[1]] = up.ravel()
        return across, up, drawable(np.fmin.reduce(self.compiled.h(states), axis=1)).reshape(across.shape)

    def _boundary(self, view: Array) -> Array:
        """The bounds of `h = 0` in the view; NaN along a state that no barrier reads."""
        across, up, h = self._grid(view)
        safe = h >= 0
        edge = (safe != np.roll(safe, 1, 0))[1:, 1:] | (safe != np.roll(safe, 1, 1))[1:, 1:]
        box = bounds(np.column_stack([across[1:, 1:][edge], up[1:, 1:][edge]]))
        return np.where(np.isin(self.plane, self._read) & [not self.timed, True], box, np.nan)


def draw_line(axes: Axes, points: Array, name: str, colour: str, width: float = 1.1) -> None:
    if np.isfinite(points).any():
        named(axes.plot(*points.T, color=colour, linewidth=width)[0], name)


def bounds(points: Array) -> Array:
    """The least view that holds the points; NaN where there are none."""
    return np.array([[pick.reduce(x, initial=np.nan) for x in points.T] for pick in (np.fmin, np.fmax)])


def padded(view: Array, margin: float) -> Array:
    return view + np.outer([-margin, margin], view[1] - view[0])


def inside(points: Array, view: Array) -> np.ndarray:
    return ((points >= view[0]) & (points <= view[1])).all(axis=1)
