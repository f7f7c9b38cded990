"""Single episodes from given starts, for the paper's figures."""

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
class Showcase:
    paths: dict[str, list[Trace]]
    """By label, one episode from each start."""
    learning: Trace
    """The default filter's first episode."""


def showcase(config: Config, starts: Sequence[Sequence[float]]) -> Showcase:
    """Each method trains once, so its paths differ by the margin alone."""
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
    return Showcase(paths, learning)
