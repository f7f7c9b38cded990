"""A torque-limited pendulum that must stay within a radian of hanging down.

The estimates are the data-sheet values of DFKI's torque-limited simple pendulum.
"""

import math
from typing import Any

import numpy as np
import sympy as sp

from probf_ros.model.robot import Robot
from probf_ros.support.arrays import Array


class Pendulum(Robot):
    states = ("theta", "theta_dot")
    inputs = ("torque",)
    parameters = {"m": 0.57, "l": 0.5, "b": 0.1}
    ranges = {"theta": (-3.2, 3.2), "theta_dot": (-8.0, 8.0)}
    angles = ("theta",)

    def dynamics(self, x: Any, u: Any, p: Any) -> list[Any]:
        gravity = p.m * 9.81 * p.l * sp.sin(x.theta)
        return [x.theta_dot, (u.torque - gravity - p.b * x.theta_dot) / (p.m * p.l**2)]

    def barriers(self, x: Any) -> dict[str, Any]:
        return {"left": 1.0 + x.theta, "right": 1.0 - x.theta}

    def controller(self, t: float, x: Array) -> list[float]:
        """Heads for a point beyond each barrier in turn."""
        target = math.copysign(1.6, math.cos(0.2 * math.pi * t))
        return [min(max(8.0 * (target - x[0]) - 0.5 * x[1], -6.0), 6.0)]

    def start(self, rng: np.random.Generator) -> Array:
        return rng.uniform(-0.5, 0.5, 2)
