"""A wheeled robot that takes velocity commands, inside a fence and among keep-out discs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from probf_ros.barriers.base import BarrierSet
from probf_ros.barriers.discs import COLUMNS, CORE, VACANT, Discs
from probf_ros.config import Config
from probf_ros.errors import ConfigError
from probf_ros.model.robot import Robot
from probf_ros.support.arrays import Array


class DiffDrive(Robot):
    """Each velocity follows its command with a lag. Every `h` is a clearance in metres."""

    states = ("x", "y", "yaw", "v", "omega")
    inputs = ("v_cmd", "omega_cmd")
    parameters = {"lag_v": 0.2, "lag_omega": 0.2, "gain_v": 1.0, "gain_omega": 1.0}
    angles = ("yaw",)

    def configure(self, config: Config) -> None:
        if len(config.input_min) != 2:
            raise ConfigError("'input_min' and 'input_max' need two entries each: v_cmd, omega_cmd.")
        self.discs = [config.discs[i : i + 3] for i in range(0, len(config.discs), 3)]
        self.fence = config.fence
        self.radius = config.robot_radius
        self.slots = [f"obstacle_{i}" for i in range(config.max_obstacles)]
        self.variables = self.obstacle_variables([])
        x_min, x_max, y_min, y_max = self.fence or (-5.0, 5.0, -5.0, 5.0)
        self.ranges = {
            "x": (x_min, x_max),
            "y": (y_min, y_max),
            "yaw": (-math.pi, math.pi),
            "v": (config.input_min[0], config.input_max[0]),
            "omega": (config.input_min[1], config.input_max[1]),
        }

    def dynamics(self, x: Any, u: Any, p: Any) -> list[Any]:
        return [
            x.v * sp.cos(x.yaw),
            x.v * sp.sin(x.yaw),
            x.omega,
            (p.gain_v * u.v_cmd - x.v) / p.lag_v,
            (p.gain_omega * u.omega_cmd - x.omega) / p.lag_omega,
        ]

    def barriers(self, x: Any) -> dict[str, Any]:
        def clearance(centre_x: Any, centre_y: Any, radius: Any) -> Any:
            return sp.sqrt((x.x - centre_x) ** 2 + (x.y - centre_y) ** 2 + CORE) - radius - self.radius

        h = {f"disc_{i}": clearance(*disc) for i, disc in enumerate(self.discs)}
        if self.fence:
            x_min, x_max, y_min, y_max = self.fence
            sides = {"x_min": x.x - x_min, "x_max": x_max - x.x, "y_min": x.y - y_min, "y_max": y_max - x.y}
            h |= {f"fence_{side}": gap - self.radius for side, gap in sides.items()}
        for slot in self.slots if self._own_barriers else ():
            *disc, used = (getattr(x, f"{slot}_{part}") for part in COLUMNS)
            h[slot] = used * clearance(*disc) + (1 - used) * VACANT
        return h

    def barrier_sets(self) -> list[BarrierSet]:
        return [] if self._own_barriers else [Discs(self.slots, self.radius)]

    @property
    def _own_barriers(self) -> bool:
        """A subclass that rewrites `barriers` gets the obstacles as expressions, which it may change."""
        return type(self).barriers is not DiffDrive.barriers

    def obstacle_variables(self, discs: Sequence[Sequence[float]]) -> dict[str, float]:
        if len(discs) > len(self.slots):
            raise ConfigError(f"{len(discs)} obstacles arrived, but 'max_obstacles' is {len(self.slots)}.")
        values: dict[str, float] = {}
        for i, slot in enumerate(self.slots):
            x, y, radius = discs[i] if i < len(discs) else (0.0, 0.0, 0.0)
            values |= {f"{slot}_x": x, f"{slot}_y": y, f"{slot}_radius": radius}
            values[f"{slot}_used"] = float(i < len(discs))
        return values

    def controller(self, t: float, x: Array) -> list[float]:
        """Drives at full speed at the first disc, and then at a point beyond the fence."""
        beyond = (self.ranges["x"][0] - 1.0, 0.0)
        target = self.discs[0] if self.discs and t % 20.0 < 7.0 else beyond
        bearing = math.remainder(math.atan2(target[1] - x[1], target[0] - x[0]) - x[2], math.tau)
        slowest, fastest = self.ranges["omega"]
        return [self.ranges["v"][1] * max(math.cos(bearing), 0.0), min(max(2.0 * bearing, slowest), fastest)]

    def start(self, rng: np.random.Generator) -> list[float]:
        x, y = (sum(self.ranges[axis]) / 2 + rng.uniform(-0.2, 0.2) for axis in "xy")
        return [x, y, rng.uniform(-1.0, 1.0), 0.0, 0.0]
