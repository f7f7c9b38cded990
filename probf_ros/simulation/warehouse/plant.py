"""The base on its tour, as the plant of `probf demo warehouse` and `probf evaluate warehouse`."""

import math
from dataclasses import replace

import numpy as np

from probf_ros.config import Config
from probf_ros.errors import ConfigError
from probf_ros.model.robot import Robot
from probf_ros.robots.diff_drive import DiffDrive
from probf_ros.simulation.plant import Plant, Scan
from probf_ros.simulation.warehouse.base import Base
from probf_ros.simulation.warehouse.build import Build
from probf_ros.simulation.warehouse.scene import TIMESTEP, tour
from probf_ros.support.arrays import Array

_WHEEL_ERRORS = (0.01, 0.009)
"""The driver steers by the odometry. With more drift than this it would aim at the door's frame."""
_SMALLEST = 0.1
"""Each side of the footprint lies this far from the axle's middle at least, m, to hold wheels and casters."""
_TOUCH = 1e-3
"""A contact between two ticks counts as a clearance of minus this, m."""
_AT_REST = 0.05
"""m/s, of any part of the base. Someone who walks into a base that is slower has not been hit by it."""


def build_for(robot: Robot, config: Config) -> Build:
    """The base that a config describes. Its delay and its limiter are the world's, from `simulator`."""
    if not (isinstance(robot, DiffDrive) and robot.polygon and len(robot.sources) == 1):
        raise ConfigError("'simulator.warehouse' needs a diff_drive with a 'footprint' and one source.")
    (source,), corners = robot.sources, np.reshape(robot.polygon, (-1, 2))
    pose = source.pose or ()
    if source.type != "scan" or not pose or pose[1] or pose[-1] or any(pose[3:]):
        raise ConfigError(
            f"'simulator.warehouse' needs a level scan, with '{source.name}.pose' as [x, 0.0, 0.0]."
        )
    if abs(math.remainder(config.dt, TIMESTEP)) > 1e-9:
        raise ConfigError(f"'simulator.warehouse' needs a 'rate' that divides {1 / TIMESTEP:g}.")
    front, rear, half = corners[:, 0].max(), -corners[:, 0].min(), np.abs(corners[:, 1]).max()
    if min(front, rear, half) < _SMALLEST:
        raise ConfigError(f"'simulator.warehouse' needs a 'footprint' of {_SMALLEST:g} m or more each way.")
    return Build(
        front=front,
        rear=rear,
        width=2 * half,
        top_speed=(config.input_max[0], config.input_max[1]),
        wheel_errors=_WHEEL_ERRORS,
        odometry_rate=config.rate,
        lidar_x=pose[0],
        lidar_view=math.pi,
    )


class WarehousePlant(Plant):
    def __init__(self, robot: Robot, config: Config) -> None:
        self._build, self._dt = build_for(robot, config), config.dt
        (self._source,) = config.options["observation_sources"]

    def reset(self, start: Array | None, rng: np.random.Generator) -> None:
        """The tour has its own start, before the door. From there on the odometry drifts."""
        course = tour(self._build, rng)
        self._base = Base(replace(self._build, origin=course.start), course, int(rng.integers(2**32)))
        self.state = np.r_[self._base.pose, 0.0, 0.0]
        self._asked, self._seconds = np.zeros(2), 0.0

    def flow(self, u: Array, seconds: float) -> None:
        """The wheels get one set-point a tick, which is the mean of its parts."""
        self._asked, self._seconds = self._asked + u * seconds, self._seconds + seconds
        if self._seconds < self._dt * (1 - 1e-6):
            return
        base, before = self._base, self.state
        base.hit = False
        base.advance(self._asked / self._seconds)
        self._asked, self._seconds = np.zeros(2), 0.0
        dx, dy, turned = (base.pose - before[:3]).tolist()
        yaw = before[2] + (turned := math.remainder(turned, math.tau))
        driven = dx * math.cos(yaw - turned / 2) + dy * math.sin(yaw - turned / 2)
        self.state = np.r_[base.pose[:2], yaw, driven / self._dt, turned / self._dt]

    def sensed(self) -> Array:
        odometry = self._base.odometry()
        odometry[2] = self.state[2] + math.remainder(odometry[2] - self.state[2], math.tau)
        return odometry

    def scan(self) -> Scan | None:
        base, ranges = self._base, self._base.scan()
        if ranges is None:
            return None
        return Scan(self._source, base.angles, ranges, base.points(ranges), base.build.view)

    def clearances(self, h: Array) -> Array:
        """The source's barrier is the last. Its true value is the chassis's distance in MuJoCo."""
        build, (speed, turning) = self._build, np.abs(self.state[3:])
        reach = math.hypot(max(build.front, build.rear), build.width / 2)
        gap = self._base.gap(people=speed + reach * turning > _AT_REST)
        return np.append(h[:-1], min(gap, -_TOUCH) if self._base.hit else gap)
