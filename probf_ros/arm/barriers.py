"""An arm's barriers: its joints' limits, and its whole body against planes, spheres and itself."""

import math

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.arm.body.pairs import Pairs
from probf_ros.arm.body.spheres import Body
from probf_ros.arm.geometry import Group, clearances, make_geometry
from probf_ros.barriers.base import BarrierSet
from probf_ros.errors import ConfigError
from probf_ros.native.function import bind
from probf_ros.support.arrays import Array

_FASTEST = 3.0
"""m/s, as a quick hand. A sphere that seems to move faster is another sphere."""
_SMOOTHING = 0.1
"""Seconds over which a sphere's velocity is averaged, against a detector's jitter."""
_FORGOTTEN = 0.5
"""Seconds without news, after which a sphere is taken to stand where it was last seen."""


class ArmBarriers(BarrierSet):
    """`fixed` holds the config's spheres; up to `capacity` more may arrive."""

    takes_spheres = True

    def __init__(
        self, body: Body, planes: Array, facing: Array, pairs: Pairs, fixed: Array, capacity: int
    ) -> None:
        self.body, self._fixed = body, len(fixed)
        self.geometry = geometry = make_geometry(body, planes, facing, pairs, len(fixed) + capacity)
        super().__init__([Group(k).name.lower() for k in geometry.groups], range(2 * len(body.chain.joints)))
        geometry.obstacles[: len(fixed), :4], geometry.obstacle_count[0] = fixed, len(fixed)
        self._seen, self._seen_at, self._news = np.zeros((0, 7)), -math.inf, False

    @property
    def obstacles(self) -> Array:
        """Rows of (x, y, z, radius): the config's, and then those that arrived."""
        return self.geometry.obstacles[: self.geometry.obstacle_count[0], :4].copy()

    @property
    def constraints(self) -> int:
        """How many barriers the groups hold between them."""
        geometry = self.geometry
        against = np.count_nonzero(self.body.bodies) * geometry.obstacle_count[0]
        limits = np.isfinite(geometry.limits[:2]).sum() + 2 * geometry.limits.shape[1]
        return int(limits + geometry.facing.sum() + against + len(geometry.pairs))

    def native_values(self) -> int:
        return bind(clearances, self.geometry)

    def update(self, data: ArrayLike, stamp: float = math.inf) -> None:
        """Replace the spheres that arrive at run time."""
        try:
            spheres = np.array(data, float).reshape(len(data), 4)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            spheres = np.full((1, 4), math.nan)
        if not (np.isfinite(spheres).all() and (spheres[:, 3] >= 0).all()):
            raise ConfigError("Each of an arm's obstacles must be x, y, z and a radius of at least 0.")
        slots = self.geometry.obstacles[self._fixed :]
        if len(spheres) > len(slots):
            raise ConfigError(f"{len(spheres)} spheres arrived, but 'max_obstacles' is {len(slots)}.")
        slots[: len(spheres), :4], slots[:, 4:] = spheres, 0.0
        self.geometry.obstacle_count[0], self.stamp, self._news = self._fixed + len(spheres), stamp, True

    def track(self, t: float) -> float:
        """Give each sphere the velocity that its nearest forerunner suggests. Returns the age of the news."""
        age = t - self._seen_at
        if self._news:
            spheres = self.geometry.obstacles[self._fixed : self.geometry.obstacle_count[0]]
            if len(spheres) and len(self._seen) and 0 < age < _FORGOTTEN:
                moves = spheres[:, None, :4] - self._seen[None, :, :4]
                nearest = np.linalg.norm(moves, axis=2).argmin(axis=1)
                velocities, before = (
                    moves[np.arange(len(spheres)), nearest, :3] / age,
                    self._seen[nearest, 4:],
                )
                same = np.linalg.norm(velocities, axis=1, keepdims=True) * age <= _FASTEST * max(
                    age, _SMOOTHING
                )
                spheres[:, 4:] = same * (before + min(age / _SMOOTHING, 1.0) * (velocities - before))
            self._seen, self._seen_at, self._news = spheres.copy(), t, False
            return 0.0
        if len(self._seen) and not 0 <= age < _FORGOTTEN:
            self.geometry.obstacles[:, 4:], self._seen = 0.0, self._seen[:0]
        return age if len(self._seen) else 0.0

    def describe(self, group: int, first: int, second: int) -> str:
        """One barrier, by the joint or the link and by what it nears."""
        if group in (Group.JOINT_LIMITS, Group.SPEED_LIMITS):
            limit = "speed" if group == Group.SPEED_LIMITS else ("lower", "upper")[second]
            return f"{self.body.chain.names[first]} at its {limit} limit"
        if group == Group.SELF_COLLISION:
            return f"{self.body.owners[second].name} against {self.body.owners[first].name}"
        what = f"plane {second + 1}" if group == Group.PLANES else f"sphere {second + 1}"
        if group == Group.SPHERES and second >= self._fixed:
            what = "the obstacle at ({:.2f}, {:.2f}, {:.2f})".format(*self.geometry.obstacles[second, :3])
        return f"{self.body.owners[first].name} against {what}"
