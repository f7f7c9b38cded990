"""What chance and the config make true in one run: the parameters, the friction and the delay."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from probf_ros.config import Config
from probf_ros.errors import ConfigError, RobotError
from probf_ros.model.declarations import users_code, with_parameters
from probf_ros.model.robot import Robot
from probf_ros.support.arrays import Array

TRUTH, START, NOISE, DITHER, COMMANDS = range(5)
"""Each kind of chance has a stream of its own, so that all methods meet the same starts and noise."""

_STICKING = 0.002
"""Dry friction builds up over this share of a speed's range."""


def stream(config: Config, run: int, kind: int, episode: int = 0) -> np.random.Generator:
    return np.random.default_rng([config.seed, run, kind, episode])


def true_robot(robot: Robot, config: Config, run: int) -> Robot:
    """A copy with one run's true parameters, and its friction."""
    truth = config.simulator
    values = dict(truth.parameters)
    if truth.spread:
        factors = stream(config, run, TRUTH).uniform(
            1 - truth.spread, 1 + truth.spread, len(robot.parameters)
        )
        values = {
            name: value * factor
            for (name, value), factor in zip(robot.parameters.items(), factors, strict=True)
        }
    robot = with_parameters(robot, values)
    if truth.friction or truth.dry_friction:
        frictionless = copy.copy(robot)

        def dynamics(x: Any, u: Any, p: Any) -> list[Any]:
            rows = []
            for name, row in zip(robot.states, frictionless.dynamics(x, u, p), strict=False):
                sticking = _STICKING * (robot.ranges[name][1] - robot.ranges[name][0])
                dry = truth.dry_friction.get(name, 0) * sp.tanh(x[name] / sticking)
                rows.append(row - truth.friction.get(name, 0) * x[name] - dry)
            return rows

        vars(robot)["dynamics"] = dynamics
    return robot


def start_of(robot: Robot, rng: np.random.Generator, given: ArrayLike | None = None) -> Array:
    """What the robot's `start` draws, unless a state is `given`."""
    title = f"{type(robot).__name__}.start"
    with users_code(title):
        start = np.array(robot.start(rng) if given is None else given, float)
    if start.shape != (len(robot.states),) or not np.isfinite(start).all():
        raise RobotError(f"{title} must return a finite number for each of the {len(robot.states)} states.")
    return start


def true_delay(config: Config, run: int = 0) -> float:
    span = config.simulator.delay or (config.delay or 0.0,)
    return float(stream(config, run, TRUTH, 1).uniform(span[0], span[-1]))


def one_each(config: Config, names: Sequence[str], parameter: str, default: ArrayLike) -> Array:
    """A parameter of `simulator` that holds one number for each of `names`, or one for all."""
    values = getattr(config.simulator, parameter)
    if values and len(values) not in (1, len(names)):
        raise ConfigError(
            f"'simulator.{parameter}' has {len(values)} entries, but needs one, or one for each of "
            f"{', '.join(names)}."
        )
    return np.full(len(names), values or default, float)
