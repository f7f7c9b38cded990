"""The true robot: other parameters than the estimates, and friction that the model lacks."""

import copy
from typing import Any

import numpy as np
import sympy as sp

from probf_ros.config import Config
from probf_ros.model.loading import load_robot, with_parameters
from probf_ros.model.robot import Robot

TRUTH, START, NOISE, DITHER = range(4)
"""Each kind of chance has a stream of its own, so that all methods meet the same starts and noise."""

_STICKING = 0.002
"""Dry friction builds up over this share of a speed's range."""


def stream(config: Config, run: int, kind: int, episode: int = 0) -> np.random.Generator:
    return np.random.default_rng([config.seed, run, kind, episode])


def true_robot(config: Config, run: int = 0) -> Robot:
    """The robot with one run's true parameters, and its friction."""
    robot, truth = load_robot(config), config.simulator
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


def true_delay(config: Config, run: int = 0) -> float:
    span = config.simulator.delay or (config.delay or 0.0,)
    return float(stream(config, run, TRUTH, 1).uniform(span[0], span[-1]))
