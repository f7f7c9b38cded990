"""The two experiments of the ProBF paper (Kumar, Liu, Fisac, Adams, Ramadge; arXiv:2112.12210)."""

from collections.abc import Sequence
from dataclasses import dataclass

from probf_ros.config import Config
from probf_ros.safety.trace import Trace
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.episode import run_episode
from probf_ros.simulation.methods import make_filter
from probf_ros.simulation.protocol import train
from probf_ros.simulation.world import World

_SHOWN = (("neural", (0.0,)), ("paper", (0.0, 1.0, 2.0)), ("probf", (None,)))
"""Each method, with the margins at which it is drawn. None is the config's."""


@dataclass(frozen=True)
class Experiment:
    violations: dict[str, tuple[float, float]]
    """By method: the mean and the standard deviation across runs, in percent."""
    starts: tuple[tuple[float, ...], ...]
    """Those of its comparison figure."""
    scenarios: tuple[tuple[str, str, int], ...]
    """Beyond the paper: a scenario, a method, and how many times the table's number of trials it gets."""
    sweeps: tuple[str, ...] = ("",)
    """The scenarios in which `delta` is swept; the empty one is the paper's protocol."""


EXPERIMENTS = {
    "segway": Experiment(
        violations={"neural": (47.0, 30.6), "paper": (24.0, 22.7)},
        starts=((0.0, 0.2, 0.2, 0.1), (0.0, 0.22, 0.2, 0.09)),
        scenarios=(
            ("first_episode", "probf", 3),
            ("sensors", "probf", 3),
            ("sensors", "oracle", 3),
            ("unknown_delay", "probf", 1),
            ("unknown_delay_noisy", "probf", 1),
            ("payload", "probf", 1),
            ("battery", "probf", 1),
        ),
        sweeps=("", "sensors"),
    ),
    # The paper starts these "left-bottom" and "top-right" in its region: we take the corners.
    "quadrotor": Experiment(
        violations={"neural": (38.8, 21.3), "paper": (11.1, 11.9)},
        starts=tuple((corner, corner, 0.0, 0.0, 0.0, 0.0, 1.5 * 9.81, 0.0) for corner in (1.8, 2.2)),
        scenarios=(("untrained", "probf", 1), ("sensors", "probf", 1), ("payload", "probf", 1)),
    ),
}


def showcase(config: Config, starts: Sequence[Sequence[float]]) -> tuple[dict[str, list[Trace]], Trace]:
    """By label, one episode from each start; and the default filter's first episode.

    Each method trains once, so its paths differ by the margin alone.
    """
    world, controller = World(config), Controller(config)
    learning = run_episode(world, controller, make_filter("probf", world), 0)
    paths = {}
    for method, deltas in _SHOWN:
        shield = make_filter(method, world)
        assert shield is not None
        for _ in train(world, controller, shield):
            pass
        for delta in deltas:
            shield.delta = config.margin if delta is None else delta
            label = method if method == "neural" else f"{method}, δ = {shield.delta:g}"
            paths[label] = [run_episode(world, controller, shield, config.episodes, x) for x in starts]
    return paths, learning
