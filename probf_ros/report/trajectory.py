"""The report's first picture: where the robot went, over its safe set."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from probf_ros.report.canvas import BLUE, INK, ORANGE, SKY, WIDTH, Plot, label, legend, named
from probf_ros.report.run import Timeline
from probf_ros.report.safe_set import SafeSet, bounds, draw_line, inside, padded
from probf_ros.support.arrays import Array

_CLOSE = 0.06
"""The half-size of the close-up, as a share of the main view."""


def trajectory(timeline: Timeline) -> Plot:
    run = timeline.run
    safe_set = SafeSet(timeline.compiled, run.traces)
    baseline = safe_set.line(run.baseline)
    training, tests = safe_set.line(run.traces[: run.training]), safe_set.line(run.traces[run.training :])
    both = 0 < run.training < len(run.traces)
    ours = "recorded" if run.shadow else "filtered"
    lines = [
        (baseline, "nominal filter", ORANGE),
        (training, f"{ours}, training" if both else ours, SKY if both else BLUE),
        (tests, f"{ours}, test" if both else ours, BLUE),
    ]
    starts = np.concatenate([np.empty((0, 2)), *(safe_set.points(trace[:1]) for trace in run.traces)])
    worst = np.empty((0, 2))
    if timeline.worst is not None:
        episode = timeline.episode(timeline.worst)
        worst = safe_set.points(run.traces[episode])[[timeline.worst - timeline.edges[episode]]]

    def draw(axes: Axes, view: Array, title: str) -> None:
        safe_set.draw(axes, view)
        for points, name, colour in lines:
            draw_line(axes, points, name, colour)
        safe_set.mark_violations(axes, run.traces)
        if len(worst):
            named(axes.plot(*starts.T, "o", color=INK, markersize=3, zorder=2.4)[0], "start")
            named(axes.plot(*worst.T, "o", color=INK, fillstyle="none", ms=10, zorder=2.4)[0], "least h")
        axes.set_title(title)

    view = safe_set.view(np.concatenate([training, tests]), baseline)
    whole = bounds(np.concatenate([bounds(points) for points, _, _ in lines] + [view]))
    strays = not inside(whole, view).all()
    sides = {}
    if len(worst) and inside(worst, padded(view, 1e3)).all():
        sides["Around the least h"] = worst + np.outer([-_CLOSE, _CLOSE], view[1] - view[0])
    if strays:
        sides["The whole paths"] = padded(whole, 0.05)
    figure = Figure(figsize=(WIDTH, 6.0), layout="constrained")
    grid = figure.add_gridspec(max(len(sides), 1), 2, width_ratios=[2, 1])
    draw(figure.add_subplot(grid[:, 0] if sides else grid[:, :]), view, label(run.title, 70))
    for row, (title, side) in enumerate(sides.items()):
        draw(axes := figure.add_subplot(grid[row, 1]), side, title)
        axes.locator_params(nbins=4)
    if strays:
        figure.axes[-1].add_patch(
            Rectangle(tuple(view[0]), *(view[1] - view[0]), fill=False, ls=":", zorder=3)
        )
    legend(figure, columns=7)
    return Plot(figure, _caption(timeline, safe_set, strays))


def _caption(timeline: Timeline, safe_set: SafeSet, strays: bool) -> str:
    caption = "The shaded region is unsafe."
    if safe_set.held:
        caption += (
            f" It is the slice at {safe_set.held}, as when h was least. At other moments the boundary lay "
            "elsewhere, so trust the violation marks over the shading."
        )
    if strays:
        caption += " Some paths leave the main view, which is the dotted box in the last panel."
    sample = timeline.trace[:: 1 + len(timeline.trace) // 2000]
    if timeline.robot.variables and (np.abs(timeline.compiled.h(sample.state) - sample.h) > 1e-6).any():
        caption += " The barriers moved during the run; they are drawn as the config has them."
    return caption
