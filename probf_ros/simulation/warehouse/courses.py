"""What stands in the base's way, and a driver who pays it no heed. Every drive starts along the x axis."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from probf_ros.simulation.warehouse.build import Build
from probf_ros.support.arrays import Array

LEG_RADIUS = 0.025
DOOR_PLAY = 0.10
"""How much wider than the base a door is, m."""
JOYSTICK_SECONDS = 1.5
_LOOKAHEAD = 1.0
"""The driver aims at a point this far along its line, m, and a second's travel further."""

Box = tuple[float, float, float, float]
"""x_min, x_max, y_min, y_max"""


@dataclass(frozen=True)
class Course:
    walls: tuple[Box, ...] = ()
    legs: tuple[tuple[float, float], ...] = ()
    """The centres of table legs."""
    start: tuple[float, float, float] = (0.0, 0.0, 0.0)
    finish: float = math.inf
    """The x that a base must pass to have got through."""
    person: tuple[float, float, float] | None = None
    """Someone's first x, the speed at which they walk down the x axis, and the x at which they halt."""
    friction: float = 1.0
    joystick: tuple[tuple[float, float], ...] = ()
    """In place of the driver: commands as shares of the top speeds, each for `JOYSTICK_SECONDS`."""


def careless_driver(build: Build, pose: Array, lane: float = 0.0) -> Array:
    """The desired command: full speed along the line `y = lane`, from the true `pose`."""
    speed, turning = build.top_speed
    ahead = _LOOKAHEAD + speed
    bearing = math.remainder(math.atan2(lane - pose[1], ahead) - pose[2], math.tau)
    return np.array([speed, min(max(2.0 * speed * math.sin(bearing) / ahead, -turning), turning)])


def wall(build: Build, rng: np.random.Generator) -> Course:
    x = rng.uniform(3.0, 6.0)
    return Course(walls=((x, x + 0.2, -4.0, 4.0),), start=_askew(rng, 0.3))


def leg(build: Build, rng: np.random.Generator) -> Course:
    """One table leg, anywhere across the base's width."""
    return Course(
        legs=((rng.uniform(3.0, 5.0), build.width * rng.uniform(-0.5, 0.5)),), start=_askew(rng, 0.3)
    )


def door(build: Build, rng: np.random.Generator) -> Course:
    x = rng.uniform(4.0, 6.0)
    return Course(walls=_doorway(build, x), start=_askew(rng, 0.05), finish=x + 0.1 + build.rear)


def aisle(build: Build, rng: np.random.Generator) -> Course:
    """Shelves 30 cm from each side."""
    half = build.width / 2 + 0.3
    shelves = (-1.0, 20.0, half, half + 0.5), (-1.0, 20.0, -half - 0.5, -half)
    return Course(walls=shelves, start=_askew(rng, 0.05), finish=6.0)


def person(build: Build, rng: np.random.Generator) -> Course:
    """Someone walks at the base at 1 m/s, and halts 2 m from where it started."""
    return Course(person=(rng.uniform(6.0, 8.0), 1.0, 2.0))


def slippery(build: Build, rng: np.random.Generator) -> Course:
    """The wall, on a floor whose grip allows about 0.6 m/s²."""
    return Course(walls=wall(build, rng).walls, friction=0.07)


def clutter(build: Build, rng: np.random.Generator) -> Course:
    """30 s of random commands, backward too, in a room of 5 m with a dozen table legs."""
    room = (2.5, 2.7, -2.7, 2.7), (-2.7, -2.5, -2.7, 2.7), (-2.5, 2.5, 2.5, 2.7), (-2.5, 2.5, -2.7, -2.5)
    places = rng.uniform(0.8, 2.4, 12) * np.exp(1j * rng.uniform(0.0, math.tau, 12))
    joystick = np.clip(rng.normal((0.4, 0.0), (1.0, 0.6), (20, 2)), -1.0, 1.0)
    legs = tuple(zip(places.real, places.imag, strict=True))
    return Course(walls=room, legs=legs, joystick=tuple(map(tuple, joystick.tolist())))


def tour(build: Build, rng: np.random.Generator) -> Course:
    """A room with a door, then a table whose legs stand about `y = 1.2`, and a wall behind it."""
    room = (8.0, 8.2, -2.5, 2.5), (-1.2, -1.0, -2.5, 2.5), (-1.0, 8.0, 2.5, 2.7), (-1.0, 8.0, -2.7, -2.5)
    legs = tuple((x, y) for x in (6.0, 6.8) for y in (1.1, 1.9))
    return Course(walls=(*_doorway(build, 2.5, 2.5), *room), legs=legs, start=_askew(rng, 0.02))


COURSES: dict[str, Callable[[Build, np.random.Generator], Course]] = {
    course.__name__: course for course in (wall, leg, door, aisle, person, slippery, clutter, tour)
}


def _doorway(build: Build, x: float, length: float = 4.0) -> tuple[Box, Box]:
    half = (build.width + DOOR_PLAY) / 2
    return (x, x + 0.1, half, length), (x, x + 0.1, -length, -half)


def _askew(rng: np.random.Generator, size: float) -> tuple[float, float, float]:
    """A start that is off the line by up to `size` metres, and by up to as many radians."""
    return 0.0, rng.uniform(-size, size), rng.uniform(-size, size)
