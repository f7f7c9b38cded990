"""The planar quadrotor of the ProBF paper, which flies to the origin past a disc."""

import math
from typing import Any

import numpy as np
import sympy as sp

from probf_ros.model.robot import Robot
from probf_ros.support.arrays import Array

GRAVITY = 9.81
GAINS = (7.071, 17.551, 18.246, 8.261)
"""The controller's gains on a position and its first three derivatives."""


class Quadrotor(Robot):
    states = ("x", "z", "theta", "x_dot", "z_dot", "theta_dot", "thrust", "thrust_dot")
    inputs = ("thrust_ddot", "torque")
    parameters = {"m": 1.5, "J": 1.3}
    ranges = {
        "x": (-0.5, 3.0),
        "z": (-0.5, 3.0),
        "theta": (-0.6, 0.6),
        "x_dot": (-2.0, 2.0),
        "z_dot": (-2.0, 2.0),
        "theta_dot": (-2.0, 2.0),
        "thrust": (10.0, 25.0),
        "thrust_dot": (-20.0, 20.0),
    }
    goal = {"x": 0.0, "z": 0.0}

    def dynamics(self, x: Any, u: Any, p: Any) -> list[Any]:
        return [
            x.x_dot,
            x.z_dot,
            x.theta_dot,
            x.thrust * sp.sin(x.theta) / p.m,
            x.thrust * sp.cos(x.theta) / p.m - GRAVITY,
            u.torque / p.J,
            x.thrust_dot,
            u.thrust_ddot,
        ]

    def barriers(self, x: Any) -> dict[str, Any]:
        return {"obstacle": 0.5 * ((x.x - 1.85) ** 2 + (x.z - 0.6) ** 2 - 0.28)}

    def controller(self, t: float, x: Array) -> list[float]:
        """Feedback linearisation, with the plane as complex numbers: x + iz."""
        across, up, theta, across_dot, up_dot, spin, thrust, thrust_dot = x.tolist()
        mass, inertia = self.parameters["m"], self.parameters["J"]
        axis = complex(math.sin(theta), math.cos(theta))  # its derivative in theta is -i·axis
        derivatives = (
            complex(across, up),
            complex(across_dot, up_dot),
            thrust * axis / mass - GRAVITY * 1j,
            (thrust_dot - thrust * spin * 1j) * axis / mass,
        )
        snap = -sum(gain * value for gain, value in zip(GAINS, derivatives, strict=True))
        wanted = mass * snap / axis
        return [
            wanted.real + thrust * spin**2,
            -inertia * (wanted.imag + 2 * thrust_dot * spin) / max(thrust, 1.0),
        ]

    def start(self, rng: np.random.Generator) -> list[float]:
        return [*rng.uniform(1.8, 2.2, 2), 0.0, 0.0, 0.0, 0.0, 1.5 * GRAVITY, 0.0]
