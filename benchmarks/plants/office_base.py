"""A base in the office, in IR-SIM: that has its kinematics, its limits of acceleration and its lidar."""

import contextlib
import io
import math
import tempfile
from collections import deque
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import yaml
from drives import Build

from plants.office_floor import BOXES, LEG
from probf_ros.support.arrays import Array

with contextlib.redirect_stdout(io.StringIO()):  # it lists each display that it does not find
    import irsim

PARCEL = 0.3
"""The side of a box that someone has left on the floor, m."""
_ODOMETRY_ERRORS = 1.01, 0.98, 0.005
"""Its scales of travel and of turn, and its veer, rad/m."""
_SPEED_NOISE = 0.005, 0.01


def _polygon(corners: Array) -> dict[str, Any]:
    return {"name": "polygon", "vertices": np.c_[corners.real, corners.imag].tolist()}


def _box(x0: float, y0: float, x1: float, y1: float) -> dict[str, Any]:
    return {"name": "polygon", "vertices": [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]}


def _world(build: Build, legs: int) -> dict[str, Any]:
    lidar = {
        "name": "lidar2d",
        "range_min": build.lidar_blind,
        "range_max": build.lidar_range,
        "angle_range": build.lidar_view,
        "number": build.beams,
        "noise": True,
        "std": build.lidar_noise,
        "offset": [build.lidar_x, 0.0, 0.0],
    }
    robot = {
        "kinematics": {"name": "diff"},
        "shape": _box(-build.rear, -build.width / 2, build.front, build.width / 2),
        "vel_min": [-speed for speed in build.top_speed],
        "vel_max": list(build.top_speed),
        "acce": list(build.braking),
        "sensors": [lidar],
    }
    shapes = [
        {"name": "compound", "parts": [_box(*box) for box in BOXES]},
        _box(-PARCEL / 2, -PARCEL / 2, PARCEL / 2, PARCEL / 2),
        *[_polygon(LEG * np.exp(1j * np.linspace(0.0, math.tau, 8, endpoint=False))) for _ in range(legs)],
    ]
    return {
        "world": {"width": 15, "height": 10, "step_time": 1.0 / build.odometry_rate},
        "robot": [robot],
        "obstacle": [{"shape": shape, "state": [0.0, 0.0, 0.0]} for shape in shapes],
    }


class OfficeBase:
    """Commands act after the build's delay, and the odometry drifts."""

    def __init__(self, build: Build, legs: int, seed: int) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "office.yaml").write_text(yaml.safe_dump(_world(build, legs)))
            self._env = irsim.make(
                str(path), display=False, disable_all_plot=True, log_level="ERROR", seed=seed
            )
        self.build, self._robot, self._rng = build, self._env.robot, np.random.default_rng(seed)
        self._fixed, self._parcel, *self._legs = self._env.obstacle_list
        self._reckoned, self._heading = 0j, 0.0
        self.put(0j, 0.0)

    def put(self, place: complex, yaw: float) -> None:
        """Carry the base there, and set it down at rest."""
        self._robot.set_state([place.real, place.imag, yaw])
        self._robot.set_velocity([0.0, 0.0])
        self._in_flight = deque([np.zeros(2)] * round(self.build.delay * self.build.odometry_rate))
        self.place, self.yaw, self.speeds = place, yaw, np.zeros(2)

    def leave_parcel(self, place: complex, yaw: float) -> None:
        self._parcel.set_state([place.real, place.imag, yaw])
        self.standing = shapely.union(self._fixed.geometry, self._parcel.geometry)
        shapely.prepare(self.standing)

    def gap(self) -> float:
        """From the footprint to what stands still."""
        return shapely.shortest_line(self.standing, self._robot.geometry).length

    def odometry(self) -> Array:
        speeds = self.speeds * _ODOMETRY_ERRORS[:2] + self._rng.normal(0.0, _SPEED_NOISE)
        return np.array(
            [self._reckoned.real, self._reckoned.imag, math.remainder(self._heading, math.tau), *speeds]
        )

    def scan(self, legs: Array) -> Array:
        """(N, 2) the lidar's returns in the base's frame, with people's legs at these places."""
        for leg, place in zip(self._legs, legs.tolist(), strict=True):
            if complex(*leg.state[:2, 0]) != place:
                leg.set_state([place.real, place.imag, 0.0])
        self._env.build_tree()
        self._robot.sensor_step()
        lidar = self._robot.lidar
        points = self.build.lidar_x + (lidar.range_data * np.exp(1j * lidar.angle_list))[lidar.valid]
        return np.c_[points.real, points.imag]

    def advance(self, command: Array) -> None:
        self._in_flight.append(np.array(command))
        x, y, self.yaw = self._robot.step(self._in_flight.popleft()[:, None], sensor_step=False)[
            :3, 0
        ].tolist()
        self.place, self.speeds = complex(x, y), self._robot.velocity[:, 0].copy()
        driven, turned = self.speeds * _ODOMETRY_ERRORS[:2] / self.build.odometry_rate
        self._reckoned += driven * np.exp(1j * self._heading)
        self._heading += turned + driven * _ODOMETRY_ERRORS[2]
