"""One drive of a base along a course, behind a filter or without one."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from probf_ros.simulation.warehouse.base import Base
from probf_ros.simulation.warehouse.build import Build
from probf_ros.simulation.warehouse.courses import JOYSTICK_SECONDS, Course, careless_driver
from probf_ros.support.arrays import Array

ARRIVED = 0.1
"""A base has reached an obstacle once it is this close, m."""
_LONGEST = 40.0
_STILL, _STILL_SECONDS = 0.003, 1.5
"""A drive ends once the base has been slower than this, m/s, for this long."""


class Guard(Protocol):
    """As much of `SafetyFilter` as a drive needs."""

    def reset(self) -> None: ...
    def set_points(self, t: float, points: Array) -> None: ...
    def step(self, t: float, x: Array, u_desired: Array) -> Any: ...


@dataclass(frozen=True)
class Outcome:
    hit: bool
    speed: float
    """The true one, on the last tick before the end."""
    through: bool
    """Whether the base passed the course's finish."""
    gap: float
    """The least, to any obstacle."""
    travel: float
    seconds: float
    """Until it was through, or on a course with no finish until it had `ARRIVED`; `inf` if it never was."""
    desired: Array
    """(N, 2)"""
    commands: Array


def drive(build: Build, course: Course, guard: Guard | None, seed: int = 0) -> Outcome:
    base, desired, commands = Base(build, course, seed), [], []
    seconds, speed, moved_at = math.inf, 0.0, 0.0
    least, travel = base.gap(), 0.0
    if guard:
        guard.reset()
    while not base.hit and base.pose[0] < course.finish and base.t < min(_LONGEST, moved_at + _STILL_SECONDS):
        command = careless_driver(build, base.pose)
        if held := course.joystick[int(base.t / JOYSTICK_SECONDS) :]:
            command, moved_at = np.multiply(held[0], build.top_speed), base.t
        elif course.joystick:
            break
        desired.append(command)
        if guard:
            if (ranges := base.scan()) is not None:
                guard.set_points(base.t, base.points(ranges))
            command = guard.step(base.t, base.odometry(), command)[0]
        commands.append(command)
        speed = base.speed
        base.advance(command)
        least, travel = min(least, gap := base.gap()), travel + base.speed / build.odometry_rate
        if base.speed > _STILL or base.person_walks:
            moved_at = base.t
        if base.pose[0] >= course.finish or (course.finish == math.inf and gap < ARRIVED):
            seconds = min(seconds, base.t)
    through = bool(base.pose[0] >= course.finish)
    return Outcome(base.hit, speed, through, least, travel, seconds, np.array(desired), np.array(commands))
