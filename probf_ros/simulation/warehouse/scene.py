"""A base on a course, as MuJoCo's XML. Every drive starts along the x axis."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from probf_ros.simulation.warehouse.build import Build

TIMESTEP = 0.005
WHEEL_RADIUS = 0.08
LIDAR_HEIGHT = 0.25
PERSON_RADIUS = 0.15
OBSTACLE_GROUP = 1
_SERVO_SECONDS = 0.03
"""The time constant of each wheel's speed servo, under half the base's mass."""
LEG_RADIUS = 0.025
DOOR_PLAY = 0.10
"""How much wider than the base a door is, m."""

Box = tuple[float, float, float, float]
"""x_min, x_max, y_min, y_max"""


class Person(NamedTuple):
    """Someone who walks a straight line and never gives way, not even to the base that they walk into."""

    start: tuple[float, float]
    end: tuple[float, float]
    speed: float
    cue: float = -math.inf
    """They set off once the base has passed this x."""


@dataclass(frozen=True)
class Course:
    walls: tuple[Box, ...] = ()
    legs: tuple[tuple[float, float], ...] = ()
    """The centres of table legs."""
    start: tuple[float, float, float] = (0.0, 0.0, 0.0)
    people: tuple[Person, ...] = ()
    friction: float = 1.0
    slope: float = 0.0
    """By how much the floor falls along x, rad."""


def tour(build: Build, rng: np.random.Generator) -> Course:
    """A room with a door, then two people, a table whose legs stand about `y = 1.5`, and a wall behind it.

    One of the people crosses the way to the table just as a base at full speed gets there.
    """
    room = (8.0, 8.2, -2.5, 2.5), (-1.2, -1.0, -2.5, 2.5), (-1.0, 8.0, 2.5, 2.7), (-1.0, 8.0, -2.7, -2.5)
    legs = tuple((x, y) for x in (6.0, 6.8) for y in (1.1, 1.9))
    people = Person((5.1, -2.1), (5.1, 2.2), 1.0, cue=2.7), Person((7.5, -0.2), (6.2, -2.1), 0.9, cue=2.7)
    return Course(walls=(*doorway(build, 2.5, 2.5), *room), legs=legs, start=askew(rng, 0.02), people=people)


def doorway(build: Build, x: float, length: float = 4.0) -> tuple[Box, Box]:
    half = (build.width + DOOR_PLAY) / 2
    return (x, x + 0.1, half, length), (x, x + 0.1, -length, -half)


def askew(rng: np.random.Generator, size: float) -> tuple[float, float, float]:
    """A start that is off the line by up to `size` metres, and by up to as many radians."""
    return 0.0, rng.uniform(-size, size), rng.uniform(-size, size)


def track(build: Build) -> float:
    """The distance between the wheels."""
    return build.width - 0.06


def scene(build: Build, course: Course) -> str:
    """The wheels and casters touch only the floor, and the chassis only the obstacles that stand still."""
    length, middle = build.front + build.rear, (build.front - build.rear) / 2
    roll, pitch = (build.mass * size**2 / 12 for size in (build.width, length))
    gain = build.mass / 2 * WHEEL_RADIUS**2 / _SERVO_SECONDS
    x, y, yaw = course.start
    wheels = "".join(
        f"""<body pos="0 {side * track(build) / 2} {WHEEL_RADIUS * error}">
              <joint name="{name}" axis="0 1 0" armature="0.005"/>
              <geom size="{WHEEL_RADIUS * (1 + error)}" mass="0.5" friction="{course.friction}"/>
            </body>"""
        for name, side, error in zip(("left", "right"), (1, -1), build.wheel_errors, strict=True)
    )
    casters = "".join(
        f'<geom size="0.03" pos="{at} 0 {0.0305 - WHEEL_RADIUS}" condim="1" priority="1"/>'
        for at in (build.front - 0.04, 0.04 - build.rear)
    )
    return f"""<mujoco>
      <compiler angle="radian"/>
      <option timestep="{TIMESTEP}" integrator="implicitfast" cone="elliptic" impratio="10"
              gravity="{9.81 * math.sin(course.slope)} 0 {-9.81 * math.cos(course.slope)}"/>
      <default>
        <geom contype="1" conaffinity="0"/>
        <default class="obstacle"><geom contype="0" conaffinity="2" group="{OBSTACLE_GROUP}"/></default>
      </default>
      <worldbody>
        <geom type="plane" size="0 0 1" contype="0" conaffinity="1" friction="{course.friction}"/>
        {_obstacles(course)}
        <body name="base" pos="{x} {y} {WHEEL_RADIUS}" euler="0 0 {yaw}">
          <freejoint/>
          <inertial pos="0.01 0 0" mass="{build.mass}" diaginertia="{roll} {pitch} {0.99 * (roll + pitch)}"/>
          <geom name="chassis" type="box" size="{length / 2} {build.width / 2} 0.08" pos="{middle} 0 0.05"
                contype="2"/>
          {wheels}{casters}
        </body>
      </worldbody>
      <actuator><velocity joint="left" kv="{gain}"/><velocity joint="right" kv="{gain}"/></actuator>
    </mujoco>"""


def _obstacles(course: Course) -> str:
    parts = [
        f'<geom class="obstacle" type="box" size="{(x1 - x0) / 2} {(y1 - y0) / 2} 0.5" '
        f'pos="{(x0 + x1) / 2} {(y0 + y1) / 2} 0.5"/>'
        for x0, x1, y0, y1 in course.walls
    ]
    post = '<geom class="obstacle" type="capsule" size="{} 0.5" pos="{} {} 0.5"/>'
    parts += [post.format(LEG_RADIUS, x, y) for x, y in course.legs]
    parts += [
        f'<body mocap="true" pos="{x} {y} 0.5">'
        f'<geom class="obstacle" type="capsule" size="{PERSON_RADIUS} 0.5" conaffinity="0"/></body>'
        for (x, y), *_ in course.people
    ]
    return "".join(parts)
