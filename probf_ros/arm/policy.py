"""For simulation: a pose to start from, and a careless policy that drives any arm at its obstacles."""

import math

import numpy as np

from probf_ros.arm.barriers import ArmBarriers
from probf_ros.arm.geometry import Group
from probf_ros.model.compiled import spread_points
from probf_ros.support.arrays import Array

_POSES = 2000
_ROOM = 0.15
"""Of the arm's length: clearance beyond which one pose is no better a home than another."""
_DEPTH = 0.1
"""Of the arm's length: how far inside an obstacle the policy aims."""
_TARGETS = 4
_SECONDS = 5.0
"""From home to a target, pressing there, and back."""
_JITTER = 0.02
"""Of each joint's range."""


class CarelessPolicy:
    def __init__(self, barriers: ArmBarriers) -> None:
        self._barriers, (low, high) = barriers, barriers.body.chain.span()
        self._width, length = np.minimum(high - low, math.tau), barriers.body.length
        middle = (low + high) / 2
        poses = middle + spread_points(_POSES, -0.4 * self._width, 0.4 * self._width)
        h = self._clearances(poses)
        outer, apart = h[[Group.PLANES, Group.SPHERES, Group.BOXES]].min(axis=0), h[Group.SELF_COLLISION] > 0
        room = np.where(apart, np.minimum(outer, _ROOM * length), -length)
        self.home = self._nearest(poses[room >= room.max() - 0.1 * abs(room.max())], middle)[0]
        hits = poses[apart & (outer < -_DEPTH * length)]
        beyond = np.array([high + 0.1 * self._width, low - 0.1 * self._width])
        self._targets = self._nearest(hits, self.home)[:_TARGETS] if len(hits) else beyond

    def start(self, rng: np.random.Generator) -> Array:
        poses = self.home + _JITTER * self._width * rng.uniform(-1, 1, (32, len(self.home)))
        return poses[np.argmax(self._clearances(poses).min(axis=0) > 0)]

    def reference(self, t: float) -> tuple[Array, Array]:
        """Its position and speed."""
        turn, share = divmod(t / _SECONDS, 1.0)
        way = self._targets[int(turn) % len(self._targets)] - self.home
        phase = math.pi * (min(3 * share, 1.0) + max(3 * share - 2, 0.0))
        return self.home + way * (1 - math.cos(phase)) / 2, way * math.sin(phase) * 1.5 * math.pi / _SECONDS

    def _nearest(self, poses: Array, to: Array) -> Array:
        return poses[np.argsort(np.linalg.norm((poses - to) / self._width, axis=1))]

    def _clearances(self, poses: Array) -> Array:
        """(groups, N)"""
        h = np.full((len(Group), len(poses)), math.inf)
        h[self._barriers.geometry.groups] = self._barriers.at_rest(poses).T
        return h
