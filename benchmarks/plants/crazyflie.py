"""RotorPy's Crazyflie on velocity set-points, in Dryden gusts about a wind of 2 m/s."""

import numpy as np
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from rotorpy.wind.dryden_winds import DrydenGust

from probf_ros import Robot

_INNER = 0.005
"""Seconds between the flight controller's own ticks."""


class Drone(Robot):
    states, inputs = ("x", "y", "z", "x_dot", "y_dot", "z_dot"), ("vx", "vy", "vz")
    parameters = {"lag": 0.2, "lag_z": 0.15}
    ranges = dict.fromkeys(states[:3], (-1.5, 1.5)) | dict.fromkeys(states[3:], (-1.5, 1.5))

    def dynamics(self, x, u, p):
        return [*x[3:], (u.vx - x.x_dot) / p.lag, (u.vy - x.y_dot) / p.lag, (u.vz - x.z_dot) / p.lag_z]

    def barriers(self, x):
        return {
            f"{axis}_{side}": 1 - sign * x[axis] for axis in "xyz" for side, sign in (("min", -1), ("max", 1))
        }


class Crazyflie:
    """Its figure of usefulness is the gap to the fence, m."""

    robot, seconds = Drone, 10.0
    settings = {"rate": 50, "input_min": [-1] * 3, "input_max": [1] * 3}
    noise = np.array([0.002] * 3 + [0.02] * 3)

    def __init__(self, rng, driver):
        np.random.seed(rng.integers(1 << 31))  # RotorPy draws from the global generator
        self.vehicle = Multirotor(quad_params, control_abstraction="cmd_vel")
        self.full, bearing = dict(self.vehicle.initial_state), rng.uniform(0, 2 * np.pi)
        self.wind = DrydenGust(_INNER, 2 * np.array([np.cos(bearing), np.sin(bearing), 0]), np.full(3, 30.0))
        self.rng, self.driver, self.heading = rng, driver, rng.choice([-1, 1], 3) * rng.uniform(0.5, 1, 3)

    @property
    def state(self):
        return np.r_[self.full["x"], self.full["v"]]

    def desired(self, t, x):
        if self.driver == "random" and self.rng.random() < 0.02:
            self.heading = self.rng.uniform(-1, 1, 3)
        return self.heading

    def advance(self, u):
        for _ in range(round(1 / self.settings["rate"] / _INNER)):
            self.full["wind"] = self.wind.update(0.0, self.full["x"])
            self.full = self.vehicle.step(self.full, {"cmd_v": u}, _INNER)

    @staticmethod
    def usefulness(states):
        return 1 - np.abs(states[:, :3]).max()
