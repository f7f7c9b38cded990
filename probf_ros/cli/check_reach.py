"""Whether an arm can still do its work: first episodes on its nominal model, for `probf check`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from probf_ros.arm.barriers import ArmBarriers
from probf_ros.arm.robot import Arm
from probf_ros.errors import ConfigError
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.model.compiled import spread_points
from probf_ros.model.integrate import flow_each
from probf_ros.scene.shapes import VACANT
from probf_ros.scene.store import Scene
from probf_ros.support.arrays import Array

_POSES, _STEPS, _REACHES = 400, 25, 3
_ROOM = 0.04
"""Metres from planes and obstacles. A line that keeps this, and touches nothing else, is a plain reach."""
_ARRIVED = 0.02
"""Of each joint's range."""
_SETTLING = 1.5
"""Seconds."""


class Reaches:
    """Straight lines of the joints, from the pose that simulations start in, judged on the links' hulls."""

    def __init__(self, shield: SafetyFilter) -> None:
        arm = shield.robot
        assert isinstance(arm, Arm)
        self._shield, self._arm, self._home = shield, arm, arm.policy.home
        low, high = arm.chain.span()
        self._width = np.minimum(high - low, math.tau)
        poses = spread_points(_POSES, low + 0.05 * self._width, high - 0.05 * self._width)
        self._poses = poses[np.argsort(np.linalg.norm((poses - self._home) / self._width, axis=1))]
        self._all = self._hulls([*arm.spheres, *arm.boxes], range(len(arm.planes)))

    def nearest_to(self, plane: int) -> float | None:
        """The gap that is left when the arm is pressed on it, m; None if no line leads there freely."""
        others = [k for k in range(len(self._arm.planes)) if k != plane]
        own, rest = self._hulls([], [plane]), self._hulls([*self._arm.spheres, *self._arm.boxes], others)
        for end in self._poses if "planes" in own.names else ():
            line = np.linspace(self._home, end, _STEPS)
            heights = own.at_rest(line)[:, own.names.index("planes")]
            past = np.flatnonzero(heights < -_ROOM / 2)
            if heights[0] > 0 and len(past) and _is_free(rest, line[: past[0] + 1], _ROOM):
                return float(own.at_rest(self._drive(line[past[0]])[None])[0, own.names.index("planes")])
        return None

    def blocked(self) -> list[str]:
        """A sentence for each plain reach that the filter does not let through."""
        plain = (
            end for end in self._poses if _is_free(self._all, np.linspace(self._home, end, _STEPS), _ROOM)
        )
        return [why for end, _ in zip(plain, range(_REACHES), strict=False) if (why := self._short_of(end))]

    def ask(self, pose: Sequence[float]) -> tuple[dict[str, Any], list[str], list[str]]:
        """About one pose: as data, as lines, and its weaknesses."""
        names, (barriers,) = self._arm.chain.names, self._shield.compiled.barrier_sets
        assert isinstance(barriers, ArmBarriers)
        if len(pose) != len(names) or not np.isfinite(pose).all():
            raise ConfigError(f"--pose needs a finite number for each joint: {', '.join(names)}.")
        end = np.array(pose, float)
        h, found = barriers.at_rest(end[None])[0], dict[str, Any]()
        for k, name in enumerate(barriers.names):
            if name != "speed_limits" and h[k] < VACANT:
                found[name] = {"h": float(h[k]), "nearest": barriers.name_least(k)}
        lines = [f"  {each['nearest']}: {each['h']:.4f}" for each in found.values()]
        weaknesses = [f"The pose is outside '{each['nearest']}'." for each in found.values() if each["h"] < 0]
        if not weaknesses and _is_free(self._all, np.linspace(self._home, end, _STEPS), 0.0):
            weaknesses += filter(None, [self._short_of(end)])
        return found, ["At the pose, in metres or radians:", *lines], weaknesses

    def _hulls(self, solids: list[Array], planes: Sequence[int]) -> ArmBarriers:
        arm, kept = self._arm, list(planes)
        return ArmBarriers(arm.body, Scene(3, 0, solids, arm.planes[kept]), arm.facing[kept], arm.pairs, True)

    def _short_of(self, end: Array) -> str:
        off = np.abs(self._drive(end) - end)
        if (off / self._width).max() <= _ARRIVED:
            return ""
        worst = int(np.argmax(off / self._width))
        return (
            f"A plain reach to ({', '.join(f'{each:.2f}' for each in end)}) is blocked: "
            f"'{self._arm.chain.names[worst]}' ends {off[worst]:.2f} short."
        )

    def _drive(self, end: Array) -> Array:
        """Where the arm is after a gentle move to there, with no sensor's points."""
        arm, config, way = self._arm, self._shield.config, end - self._home
        shield = SafetyFilter(config, robot=arm)
        for source in shield.scene.sources:
            shield.enable_source(source, False)
        speeds = np.array([joint.speed for joint in arm.chain.joints])
        seconds = max(1.0, *(4 * np.abs(way) / speeds), *(4 * np.sqrt(np.abs(way) / arm.limit)))
        x = np.r_[self._home, 0 * way]
        dynamics = shield.compiled.dynamics(config.dt / shield.learner.substeps)
        for t in np.arange(0.0, seconds + _SETTLING, config.dt):
            phase = math.pi * min(t / seconds, 1.0)
            position, speed = (1 - math.cos(phase)) / 2, math.sin(phase) * math.pi / (2 * seconds)
            u = shield.step(t, x, arm.follow(x, self._home + position * way, speed * way)).command
            flow_each(dynamics, x[None], u[None], config.dt)
        return x[: len(way)]


def _is_free(barriers: ArmBarriers, line: Array, room: float) -> bool:
    """It keeps `room` from its surroundings and an eighth of that from itself, or what it starts with."""
    h = barriers.at_rest(line)
    needed = [room / 8 if name == "self_collision" else room for name in barriers.names]
    return bool((h >= np.minimum(needed, h[0] - 1e-6)).all() and h[0].min() > 0)
