"""For simulation: a pose to start from, and a careless policy that drives any arm at its obstacles."""

import math

import numpy as np

from probf_ros.arm.barriers import ArmBarriers
from probf_ros.arm.geometry import Group
from probf_ros.model.compiled import evaluate, spread_points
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
        poses = (low + high) / 2 + spread_points(_POSES, -0.4 * self._width, 0.4 * self._width)
        h = self._clearances(poses)
        outer = np.minimum(h[Group.PLANES], h[Group.SPHERES])
        free = np.minimum(outer, h[Group.SELF_COLLISION]) > 0
        if not (hits := np.flatnonzero((outer < -_DEPTH * length) & (h[Group.SELF_COLLISION] > 0))).size:
            self.home = poses[np.argmax(np.minimum(outer, h[Group.SELF_COLLISION]))]
            self._targets = np.array([high + 0.1 * self._width, low - 0.1 * self._width])
            return
        # The home is the pose with room that is nearest to an obstacle, so that the way there is short.
        roomy = np.flatnonzero(free & (outer >= min(_ROOM * length, 0.9 * outer[free].max(initial=0.0))))
        roomy = roomy if roomy.size else np.arange(len(poses))
        distances = np.linalg.norm((poses[roomy, None] - poses[hits]) / self._width, axis=2)
        best = np.argmin(np.sort(distances, axis=1)[:, :_TARGETS].sum(axis=1))
        self.home, self._targets = poses[roomy[best]], poses[hits[np.argsort(distances[best])[:_TARGETS]]]

    def start(self, rng: np.random.Generator) -> Array:
        poses = self.home + _JITTER * self._width * rng.uniform(-1, 1, (32, len(self.home)))
        return poses[np.argmax(self._clearances(poses).min(axis=0) > 0)]

    def reference(self, t: float) -> tuple[Array, Array]:
        """Its position and speed."""
        turn, share = divmod(t / _SECONDS, 1.0)
        way = self._targets[int(turn) % len(self._targets)] - self.home
        phase = math.pi * (min(3 * share, 1.0) + max(3 * share - 2, 0.0))
        return self.home + way * (1 - math.cos(phase)) / 2, way * math.sin(phase) * 1.5 * math.pi / _SECONDS

    def _clearances(self, poses: Array) -> Array:
        """(groups, N)"""
        barriers, h = self._barriers, np.full((len(Group), len(poses)), math.inf)
        states = np.c_[poses, 0 * poses]
        h[barriers.geometry.groups] = evaluate(
            barriers.native_values(), states, (), (), len(barriers.names)
        ).T
        return h
