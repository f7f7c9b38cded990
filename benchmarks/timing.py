"""Recording a robot's ticks once, and timing several contenders on them in turns."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from probf_ros import SafetyFilter
from probf_ros.config import Config
from probf_ros.safety.result import Status
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.world import World
from probf_ros.support.arrays import Array

TURN = 500
"""Ticks that one contender runs before the next has its turn. Its first runs on cold caches, and counts."""


@dataclass(frozen=True)
class Sample:
    t: float
    x: Array
    desired: Array
    program: tuple[Any, ...] | None
    """What `ecos.solve` takes, on a tick that changed the command."""


def record(config: Config, episodes: int) -> Iterator[list[Sample]]:
    """Each episode's inputs. A new filter that is given them in order repeats the same ticks."""
    world, controller, shield = World(config), Controller(config), SafetyFilter(config)
    for episode in range(episodes):
        world.reset(episode)
        controller.reset(episode)
        shield.reset()
        samples = []
        for _ in range(world.ticks):
            t, x = world.t, world.measure()
            desired = controller(t, x)
            result = shield.step(t, x, desired)
            samples.append(
                Sample(t, x, desired, None if result.status == Status.PASSED else _program(shield))
            )
            world.advance(result.command)
        yield samples


def _program(shield: SafetyFilter) -> tuple[Any, ...]:
    (rows, columns, _), cost, *matrix, h, cones = shield.constraint.solver.arguments()
    return cost.copy(), sparse.csc_matrix(tuple(matrix), (rows, columns), copy=True), h.copy(), cones


Contender = Callable[[Sample], tuple[Callable[..., Any], tuple[Any, ...]] | None]
"""Gives the call to time for a sample, or None to sit it out."""


def stepping(shield: SafetyFilter) -> Contender:
    return lambda sample: (shield.step, (sample.t, sample.x, sample.desired))


def race(
    samples: Sequence[Sample], contenders: Mapping[str, Contender], between: Callable[[Sample], Any] = id
) -> dict[str, Array]:
    """Microseconds for each sample; NaN where a contender sat it out. `between` runs before each call."""
    times = {name: np.full(len(samples), np.nan) for name in contenders}
    for first in range(0, len(samples), TURN):
        for name, contender in contenders.items():
            for k, call in enumerate(map(contender, samples[first : first + TURN]), first):
                if call:
                    function, arguments = call
                    between(samples[k])
                    started = time.perf_counter_ns()
                    function(*arguments)
                    times[name][k] = (time.perf_counter_ns() - started) / 1e3
    return times


def spread(microseconds: Array) -> str:
    """Three cells of a table: the median, the 99th percentile and the worst."""
    known = microseconds[np.isfinite(microseconds)]
    return " | ".join(f"{v:,.0f}" for v in np.percentile(known, [50, 99, 100])) if len(known) else " | |"
