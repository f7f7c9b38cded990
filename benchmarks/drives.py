"""Many bases, the courses that they are tried on, and one drive: behind a filter, or without one."""

import copy
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from probf_ros.simulation.warehouse import scene
from probf_ros.simulation.warehouse.base import Base as BareBase
from probf_ros.simulation.warehouse.build import Build as BareBuild
from probf_ros.simulation.warehouse.scene import TIMESTEP, Person, askew, doorway
from probf_ros.support.arrays import Array

JOYSTICK_SECONDS = 1.5
_LOOKAHEAD = 1.0
"""The driver aims at a point this far along its line, m, and a second's travel further."""
ARRIVED = 0.1
"""A base has reached an obstacle once it is this close, m."""
_LONGEST, _LINGERING = 40.0, 4.0
"""Seconds: of a drive, and of its stay at an obstacle."""
_STILL, _STILL_SECONDS = 0.003, 1.5
"""A drive ends once the base has been slower than this, m/s, for this long."""


_AT_REST = 0.05
"""A stop has ended below this, m/s, which is more than the creep on a ramp."""


@dataclass(frozen=True)
class Build(BareBuild):
    """With a driver that delays and limits the commands. The filter is told the footprint and the speeds."""

    speeding_up: tuple[float, float] = (0.8, 2.0)
    """The driver's limits, in m/s² and rad/s²."""
    braking: tuple[float, float] = (0.6, 1.5)
    reverse_braking: tuple[float, float] | None = None
    """Where it is not `braking`: backward, and clockwise."""
    jerk: tuple[float, float] = (math.inf, math.inf)
    """m/s³ and rad/s³. As in `diff_drive_controller`, it does not bind a change that only eases."""
    delay: float = 0.15

    @property
    def footprint(self) -> list[float]:
        half = self.width / 2
        return [self.front, half, -self.rear, half, -self.rear, -half, self.front, -half]

    def parameters(self) -> dict[str, Any]:
        """All that the base's user would write in the filter's config."""
        return {
            "robot": "diff_drive",
            "rate": self.odometry_rate,
            "input_min": [-speed for speed in self.top_speed],
            "input_max": list(self.top_speed),
            "footprint": self.footprint,
            "observation_sources": ["scan"],
        }


@dataclass(frozen=True)
class Course(scene.Course):
    finish: float = math.inf
    """The x that a base must pass to have got through."""
    joystick: tuple[tuple[float, float], ...] = ()
    """In place of the driver: commands as shares of the top speeds, one after another."""


class Base(BareBase):
    """Behind its driver."""

    def __init__(self, build: Build, course: Course, seed: int = 0) -> None:
        super().__init__(build, course, seed)
        self._in_flight: deque[tuple[float, list[float]]] = deque()
        self._target, self._limited, self._changes = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]

    @property
    def speed(self) -> float:
        """The true one, over the floor."""
        return math.hypot(*self._data.qvel[:2])

    @property
    def person_walks(self) -> bool:
        ways = (math.dist(person.start, person.end) for person in self.course.people)
        return any(0.0 < walked < way for walked, way in zip(self._walked, ways, strict=True))

    def _drive(self, speeds: list[float]) -> list[float]:
        """One step of the driver's delay and limiter."""
        build = self.build
        self._in_flight.append((self.t + build.delay, speeds))
        while self._in_flight and self._in_flight[0][0] <= self.t + 1e-9:
            self._target = self._in_flight.popleft()[1]
        for axis, (now, target) in enumerate(zip(self._limited, self._target, strict=True)):
            change, last, jerk = target - now, self._changes[axis], build.jerk[axis] * TIMESTEP**2
            if (change - last) * change > 0.0:
                change = last + min(max(change - last, -jerk), jerk)
            braking = build.reverse_braking if now < 0.0 and build.reverse_braking else build.braking
            most = (braking if change * now < 0.0 else build.speeding_up)[axis] * TIMESTEP
            self._changes[axis] = min(max(change, -most), most)
            self._limited[axis] += self._changes[axis]
        return super()._drive(self._limited)


def draw_build(seed: int) -> Build:
    """One of a wide range of bases. Every other one has driven 200 m from its odometry's origin."""
    rng = np.random.default_rng(seed)

    def limits() -> tuple[float, float]:
        forward = 0.3 * 10.0 ** rng.random()
        return forward, forward * rng.uniform(1.5, 3.5)

    bearing, heading = rng.uniform(-np.pi, np.pi, 2)
    far, size = 200.0 * (seed % 2), rng.uniform(-0.015, 0.015)
    plain = Build(
        front=rng.uniform(0.2, 0.4),
        rear=rng.uniform(0.18, 0.3),
        width=rng.uniform(0.35, 0.6),
        mass=rng.uniform(10.0, 50.0),
        top_speed=(rng.uniform(0.3, 1.5), rng.uniform(1.0, 2.0)),
        speeding_up=limits(),
        braking=limits(),
        delay=rng.uniform(0.0, 0.3),
        deadband=rng.uniform(0.0, 0.03),
        wheel_errors=(size + rng.uniform(-0.002, 0.002), size + rng.uniform(-0.002, 0.002)),
        odometry_rate=float(rng.choice([20.0, 50.0])),
        averaged=rng.uniform(0.02, 0.2),
        origin=(far * np.cos(bearing), far * np.sin(bearing), heading),
        lidar_x=rng.uniform(0.0, 0.15),
    )
    jerk = 20.0 ** rng.random() if rng.random() < 0.5 else math.inf
    return replace(plain, reverse_braking=limits(), jerk=(jerk, jerk * rng.uniform(1.5, 3.5)))


def laden(build: Build) -> Build:
    """Under a load that doubles its mass, and halves its limits."""
    limits = {name: getattr(build, name) for name in ("speeding_up", "braking", "reverse_braking")}
    return replace(build, mass=2 * build.mass, **{name: (v / 2, w / 2) for name, (v, w) in limits.items()})


def careless_driver(build: Build, pose: Array, lane: float = 0.0) -> Array:
    """The desired command: full speed along the line `y = lane`, from the true `pose`."""
    speed, turning = build.top_speed
    ahead = _LOOKAHEAD + speed
    bearing = math.remainder(math.atan2(lane - pose[1], ahead) - pose[2], math.tau)
    return np.array([speed, min(max(2.0 * speed * math.sin(bearing) / ahead, -turning), turning)])


def weave(course: Course, seed: int) -> Callable[[float], float]:
    """The lane of a driver who swings by up to 40 cm every 2 to 4 m, but lines up for a door."""
    size, length, phase = np.random.default_rng([seed, 3]).uniform((0.1, 2.0, 0.0), (0.4, 4.0, math.tau))
    return lambda x: size * math.sin(math.tau * x / length + phase) * (x < course.finish - 4.0)


def wall(build: Build, rng: np.random.Generator) -> Course:
    x = rng.uniform(3.0, 6.0)
    return Course(walls=((x, x + 0.2, -4.0, 4.0),), start=askew(rng, 0.3))


def leg(build: Build, rng: np.random.Generator) -> Course:
    """One table leg, anywhere across the base's width."""
    return Course(
        legs=((rng.uniform(3.0, 5.0), build.width * rng.uniform(-0.5, 0.5)),), start=askew(rng, 0.3)
    )


def door(build: Build, rng: np.random.Generator) -> Course:
    x = rng.uniform(4.0, 6.0)
    return Course(walls=doorway(build, x), start=askew(rng, 0.05), finish=x + 0.1 + build.rear)


def aisle(build: Build, rng: np.random.Generator) -> Course:
    """Shelves 30 cm from each side."""
    half = build.width / 2 + 0.3
    shelves = (-1.0, 20.0, half, half + 0.5), (-1.0, 20.0, -half - 0.5, -half)
    return Course(walls=shelves, start=askew(rng, 0.05), finish=6.0)


def person(build: Build, rng: np.random.Generator) -> Course:
    """Someone walks at the base at 1 m/s, and halts 2 m from where it started."""
    return Course(people=(Person((rng.uniform(6.0, 8.0), 0.0), (2.0, 0.0), 1.0),))


def slippery(build: Build, rng: np.random.Generator) -> Course:
    """The wall, on a floor whose grip allows about 0.6 m/s²."""
    return Course(walls=wall(build, rng).walls, friction=0.07)


def ramp(build: Build, rng: np.random.Generator) -> Course:
    """The wall, at the foot of a ramp of 5°."""
    return replace(wall(build, rng), slope=math.radians(5.0))


def loaded(build: Build, rng: np.random.Generator) -> Course:
    """The wall, for a base that is `laden`."""
    return wall(build, rng)


def clutter(build: Build, rng: np.random.Generator) -> Course:
    """30 s of random commands, backward too, in a room of 5 m with a dozen table legs."""
    room = (2.5, 2.7, -2.7, 2.7), (-2.7, -2.5, -2.7, 2.7), (-2.5, 2.5, 2.5, 2.7), (-2.5, 2.5, -2.7, -2.5)
    places = rng.uniform(0.8, 2.4, 12) * np.exp(1j * rng.uniform(0.0, math.tau, 12))
    joystick = np.clip(rng.normal((0.4, 0.0), (1.0, 0.6), (20, 2)), -1.0, 1.0)
    legs = tuple(zip(places.real, places.imag, strict=True))
    return Course(walls=room, legs=legs, joystick=tuple(map(tuple, joystick.tolist())))


def tour(build: Build, rng: np.random.Generator) -> Course:
    return Course(**vars(scene.tour(build, rng)))


COURSES: dict[str, Callable[[Build, np.random.Generator], Course]] = {
    course.__name__: course
    for course in (wall, leg, door, aisle, person, slippery, ramp, loaded, clutter, tour)
}


class Guard(Protocol):
    """As much of `SafetyFilter` as a drive needs."""

    def reset(self) -> None: ...
    def set_points(self, t: float, points: Array, **view: Any) -> None: ...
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
    overshoots: tuple[float, ...] = ()
    """By how much true stops from some ticks of the drive end beyond the planned ones, m."""


def overshoot(base: Base, shield: Any, command: Array) -> float:
    """A copy of the base gets this tick's command, and then zeros."""
    planned = np.linalg.norm(np.diff(shield.stop_picture().paths[:, :, :2], axis=1), axis=2).sum(axis=1).max()
    twin, travel, moved_at = copy.deepcopy(base), 0.0, base.t
    while twin.t < moved_at + twin.build.delay + 0.2 and not twin.hit:
        before = twin.pose[:2]
        twin.advance(command * (twin.t == base.t))
        if (step := math.dist(before, twin.pose[:2])) > _AT_REST / twin.build.odometry_rate:
            moved_at, travel = twin.t, travel + step
    return math.inf if twin.hit else travel - planned


def drive(
    build: Build,
    course: Course,
    guard: Guard | None,
    seed: int = 0,
    weaving: bool = False,
    stops: float = 0.0,
) -> Outcome:
    """`stops` is how many true stops a second are compared with the plan."""
    base, desired, commands, overshoots = Base(build, course, seed), [], [], []
    rng, longest, lane = np.random.default_rng([seed, 4]), _LONGEST, weave(course, seed)
    seconds, speed, moved_at = math.inf, 0.0, 0.0
    least, travel, hit = base.gap(), 0.0, False
    if guard:
        guard.reset()
    while not hit and base.pose[0] < course.finish and base.t < min(longest, moved_at + _STILL_SECONDS):
        command = careless_driver(build, base.pose, lane(base.pose[0]) if weaving else 0.0)
        if held := course.joystick[int(base.t / JOYSTICK_SECONDS) :]:
            command, moved_at = np.multiply(held[0], build.top_speed), base.t
        elif course.joystick:
            break
        desired.append(command)
        if guard:
            if (ranges := base.scan()) is not None:
                guard.set_points(base.t, base.points(ranges), **build.view)
            command = guard.step(base.t, base.odometry(), command)[0]
            if rng.random() < stops / build.odometry_rate and base.speed > _AT_REST:
                overshoots.append(overshoot(base, guard, command))
        commands.append(command)
        speed = base.speed
        base.advance(command)
        least, travel = min(least, gap := base.gap()), travel + base.speed / build.odometry_rate
        hit = base.hit or gap < 0.0
        if base.speed > _STILL or base.person_walks:
            moved_at = base.t
        if base.pose[0] >= course.finish or (course.finish == math.inf and gap < ARRIVED):
            seconds = min(seconds, base.t)
            longest = min(longest, seconds + _LINGERING * (3 if course.slope else 1))
    through = bool(base.pose[0] >= course.finish)
    return Outcome(
        hit, speed, through, least, travel, seconds, np.array(desired), np.array(commands), tuple(overshoots)
    )
