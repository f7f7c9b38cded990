"""The Segway of the ProBF paper, which must keep its tilt and tilt rate inside an ellipse."""

from typing import Any

import numpy as np
import sympy as sp

from probf_ros.model.robot import Robot
from probf_ros.support.arrays import Array

UPRIGHT = 0.1383
"""The tilt at which the centre of mass is over the axle, rad."""


class Segway(Robot):
    states = ("x", "theta", "x_dot", "theta_dot")
    inputs = ("voltage",)  # a fraction of the full voltage
    parameters = {
        "m_b": 44.798,  # the body's mass
        "m_w": 2.485,  # a wheel's mass
        "J_w": 0.055936595310797,  # a wheel's inertia
        "a_2": -0.023227187592750,  # the centre of mass, ahead of the axle
        "c_2": 0.166845864363019,  # and above it
        "B_2": 2.899458828344427,  # the body's inertia
        "R": 0.086985141514373,  # the motor's resistance
        "K": 0.141344665167821,  # the motor's constant
        "r": 0.195,  # the wheels' radius
        "g": 9.81,
        "f_d": 0.076067344020759,  # dry friction
        "f_v": 0.002862586216301,  # viscous friction
        "V_nom": 57.0,  # the battery's voltage
    }
    ranges = {"x": (-1.0, 1.0), "theta": (-0.2, 0.5), "x_dot": (-1.0, 1.0), "theta_dot": (-1.0, 1.0)}

    def dynamics(self, x: Any, u: Any, p: Any) -> list[Any]:
        coupling = p.m_b * (p.c_2 * sp.cos(x.theta) - p.a_2 * sp.sin(x.theta))
        lean = p.m_b * (p.a_2 * sp.cos(x.theta) + p.c_2 * sp.sin(x.theta))
        mass = p.m_b + 2 * p.m_w + 2 * p.J_w / p.r**2
        inertia = p.B_2 + p.m_b * (p.a_2**2 + p.c_2**2)
        motor_speed = 10 * (x.x_dot / p.r - x.theta_dot)
        torque = (
            p.K * p.V_nom / p.R * u.voltage
            - (p.K**2 / p.R + p.f_v) * motor_speed
            - p.f_d * sp.tanh(100 * motor_speed)
        )
        # The gear ratio acts on the wheel alone, as in the paper's model.
        force = lean * x.theta_dot**2 + 20 * torque / p.r
        moment = p.g * lean - 2 * torque
        determinant = mass * inertia - coupling**2
        return [
            x.x_dot,
            x.theta_dot,
            (inertia * force - coupling * moment) / determinant,
            (mass * moment - coupling * force) / determinant,
        ]

    def barriers(self, x: Any) -> dict[str, Any]:
        return {"tilt": 0.5 * (0.2617**2 - x.theta_dot**2 - (x.theta - UPRIGHT) ** 2)}

    def controller(self, t: float, x: Array) -> list[float]:
        return [1.6 * (x[1] - UPRIGHT) + x[2] + 0.6 * x[3]]

    def start(self, rng: np.random.Generator) -> Array:
        return np.array([0.0, 0.2, 0.2, 0.1]) * rng.uniform(0.75, 1.25, 4)
