"""The simulated base: its wheels in MuJoCo, its odometry and its lidar."""

import math
from collections import deque

import mujoco
import numpy as np
from numpy.typing import ArrayLike

from probf_ros.simulation.warehouse import scene
from probf_ros.simulation.warehouse.build import Build
from probf_ros.support.arrays import Array

_ENCODER_STEP = math.tau / 4096
_SETTLING_STEPS = 60
_NEAR = 0.3
"""From further than this, m, nothing can be touched within one period."""


class Base:
    """One drive. Each `advance` lasts one period of the odometry."""

    def __init__(self, build: Build, course: scene.Course, seed: int = 0) -> None:
        self.build, self.course = build, course
        self._model = mujoco.MjModel.from_xml_string(scene.scene(build, course))
        self._data = mujoco.MjData(self._model)
        mujoco.mj_step(self._model, self._data, _SETTLING_STEPS)
        self._rng = np.random.default_rng(seed)
        self._chassis = self._model.geom("chassis").id
        self._obstacles = np.flatnonzero(self._model.geom_group == scene.OBSTACLE_GROUP).tolist()
        self._standing = [each for each in self._obstacles if not self._model.geom_bodyid[each]]
        self._steps, self._next_scan = 0, 0.0
        self._walked = [0.0] * len(course.people)
        self._odometry = np.array([*build.origin, 0.0, 0.0])
        window = max(round(build.averaged * build.odometry_rate), 1) + 1
        self._travels = deque([self._encoders()] * window, maxlen=window)
        self.angles = build.angles
        """The beams' directions. The lidar faces forward, at `build.lidar_x`."""
        self.hit = False
        """Whether the chassis has touched what stands still. A person only makes the `gap` negative."""

    @property
    def t(self) -> float:
        return self._steps * scene.TIMESTEP

    @property
    def pose(self) -> Array:
        """The true x, y and yaw."""
        x, y, _, w, i, j, k = self._data.qpos[:7].tolist()
        return np.array([x, y, math.atan2(2.0 * (w * k + i * j), 1.0 - 2.0 * (j * j + k * k))])

    def gap(self, people: bool = True) -> float:
        """The true distance from the chassis to the nearest obstacle."""
        distance, far = mujoco.mj_geomDistance, self.build.lidar_range
        others = self._obstacles if people else self._standing
        gaps = (distance(self._model, self._data, self._chassis, other, far, None) for other in others)
        return float(min(gaps, default=far))

    def odometry(self) -> Array:
        """x, y, yaw, v and omega, as the driver reckons them from its encoders."""
        return self._odometry.copy()

    def scan(self) -> Array | None:
        """The range of each beam, with `inf` for no return; None until the next scan is due."""
        if self.t < self._next_scan - 1e-9:
            return None
        build, (x, y, yaw) = self.build, self.pose
        self._next_scan += 1.0 / build.lidar_rate
        eye = np.array(
            [x + build.lidar_x * math.cos(yaw), y + build.lidar_x * math.sin(yaw), scene.LIDAR_HEIGHT]
        )
        rays = np.c_[np.cos(self.angles + yaw), np.sin(self.angles + yaw), np.zeros(build.beams)].ravel()
        ranges, struck = np.zeros(build.beams), np.zeros(build.beams, np.int32)
        groups = (np.arange(6) == scene.OBSTACLE_GROUP).astype(np.uint8)
        mujoco.mj_multiRay(
            self._model, self._data, eye, rays, groups, True, -1, struck, ranges, None, build.beams, 1e3
        )
        seen = (struck >= 0) & (build.lidar_blind <= ranges) & (ranges < build.lidar_range)
        return np.where(seen, ranges + build.lidar_noise * self._rng.standard_normal(build.beams), math.inf)

    def points(self, ranges: Array) -> Array:
        """(N, 2) a scan's returns in the base's frame."""
        seen = np.isfinite(ranges)
        ranges, angles = ranges[seen], self.angles[seen]
        return np.c_[self.build.lidar_x + ranges * np.cos(angles), ranges * np.sin(angles)]

    def advance(self, command: ArrayLike) -> None:
        """Send a forward and a turning speed, and let one period pass."""
        build, data = self.build, self._data
        top, near = np.array(build.top_speed), self.gap() < _NEAR
        target = np.clip(command, -top, top).tolist()
        for _ in range(round(1.0 / (build.odometry_rate * scene.TIMESTEP))):
            data.ctrl[:] = self._drive(target)
            mujoco.mj_step(self._model, data)
            self._steps += 1
            self.hit |= near and self._chassis in data.contact.geom
        self._walk(1.0 / build.odometry_rate)
        mujoco.mj_kinematics(self._model, data)
        self._reckon()

    def _walk(self, seconds: float) -> None:
        for k, (start, end, speed, cue) in enumerate(self.course.people):
            if self._walked[k] or self._data.qpos[0] > cue:
                self._walked[k] += speed * seconds
                share = min(self._walked[k] / math.dist(start, end), 1.0)
                self._data.mocap_pos[k, :2] = start + share * np.subtract(end, start)

    def _drive(self, speeds: list[float]) -> list[float]:
        """The wheels' set-points for one of MuJoCo's steps, rad/s."""
        forward, turning = speeds[0], speeds[1] * scene.track(self.build) / 2
        rims = forward - turning, forward + turning
        return [rim / scene.WHEEL_RADIUS * (abs(rim) >= self.build.deadband) for rim in rims]

    def _encoders(self) -> Array:
        """How far the base has driven and turned, by its wheels' nominal size."""
        left, right = np.round(self._data.qpos[7:9] / _ENCODER_STEP) * _ENCODER_STEP * scene.WHEEL_RADIUS
        return np.array([(left + right) / 2, (right - left) / scene.track(self.build)])

    def _reckon(self) -> None:
        travels, odometry = self._travels, self._odometry
        travels.append(self._encoders())
        driven, turned = travels[-1] - travels[-2]
        heading = odometry[2] + turned / 2
        odometry[:2] += driven * math.cos(heading), driven * math.sin(heading)
        odometry[2] = math.remainder(odometry[2] + turned, math.tau)
        odometry[3:] = (travels[-1] - travels[0]) * self.build.odometry_rate / (len(travels) - 1)
