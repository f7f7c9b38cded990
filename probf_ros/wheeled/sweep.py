"""How near the footprint comes to each point, on its way along a path.

Seen from the base, a point moves along a line from one pose of the path to the next, so that nothing slips
between two poses. A point that is struck has a negative value: the length of the path that is still to come.
"""

import math

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.struct import Struct, array, variable
from probf_ros.scene.floor import memory, poses
from probf_ros.scene.floor.body import OWN_DEPTH
from probf_ros.scene.footprint import (
    Footprint,
    box_distance,
    nearest_edge_point,
    passing_distance,
    signed_distance,
)
from probf_ros.support.arrays import Array, Indices

_CHUNK = 0.25
"""Metres. Points in a row that lie this near to the first are passed over together, by one circle."""
_CHORD_ERROR = 0.001
"""Poses are left out for as long as a line stands for the arc to within this, m."""
_SHARP = 0.005
"""An edge may reach past its last return, nearly to the next beam. The clearance covers this much of that, m,
and a point grows by the rest."""
_NEAR = 1.0
"""Metres from the outline. Nearer points do not veer, and grow only by the room that the base has to spare:
or it could not go along a wall that it is too near."""
_VEER = 0.01
"""Wheels whose sizes differ by 0.4% bend a straight stop by about this much, 1/m, unseen by the odometry."""
_TOUCHING = 1e-4
"""A point inside the footprint is put this far outside it, m, so that moving off it counts as better."""


class Nearby(Struct):
    """The points within reach of this tick's paths, in the base's frame."""

    footprint: Footprint
    count: int = variable(0)  # how many there are
    points: Array = array("P", 2)  # x and y
    blur: Array = array("P")  # how much nearer than it seems each may be, m
    source: Indices = array("P")  # whose each is
    sure: Array = array("P", dtype=np.bool_)  # False for what only a single scan has shown
    chunks: int = variable(0)  # how many the points make
    starts: Indices = array("P + 1")  # each chunk's first point
    circles: Array = array("P", 3)  # and its centre and radius
    knots: Array = array("K", 5)  # scratch: x, y, the yaw's cosine and sine, and the path's length so far


@kernel
def gather(
    nearby: Nearby,
    source: int,
    points: Array,
    beam: float,
    spare: float,
    pose: Array,
    reach: float,
    trusted: int,
) -> None:
    """Add those of a source's `points`, rows of `Memory`, within `reach` of the base at this `pose`.

    `beam` is the angle between its beams, and `spare` how much nearer the base may come to it.
    Beyond the first `trusted`, a point must have been seen twice.
    """
    footprint, cos, sin = nearby.footprint, math.cos(pose[poses.YAW]), math.sin(pose[poses.YAW])
    for i in range(len(points)):
        dx, dy = points[i, memory.X] - pose[poses.X], points[i, memory.Y] - pose[poses.Y]
        if dx * dx + dy * dy < reach * reach and (i < trusted or points[i, memory.SURE]):
            x, y, sure = cos * dx + sin * dy, cos * dy - sin * dx, points[i, memory.SURE] > 0.0
            away = math.sqrt(x * x + y * y)
            far = max(away - footprint.reach - _NEAR, 0.0)
            gap = min(max(beam * away - _SHARP, 0.0), 0.5 * spare + 2.0 * beam * far)
            drift = memory.DRIFT * abs(pose[poses.TRAVEL] - points[i, memory.TRAVEL])
            blur = gap + 0.5 * _VEER * far**2 + drift
            touching = box_distance(footprint, x, y, x, y) < _TOUCHING
            if touching and signed_distance(footprint, x, y) < -OWN_DEPTH and not footprint.radius:
                # Deep inside, its nearest edge says nothing: the base may close on it along neither axis.
                _add(nearby, source, _moved_out_along(footprint, x, y, math.copysign(1.0, x), 0.0), 0.0, sure)
                _add(nearby, source, _moved_out_along(footprint, x, y, 0.0, math.copysign(1.0, y)), 0.0, sure)
            else:
                _add(nearby, source, _moved_outside(footprint, x, y) if touching else (x, y), blur, sure)


@kernel
def _add(nearby: Nearby, source: int, place: tuple[float, float], blur: float, sure: bool) -> None:
    i = nearby.count
    if i < len(nearby.points):
        nearby.points[i, 0], nearby.points[i, 1] = place
        nearby.source[i], nearby.blur[i], nearby.sure[i], nearby.count = source, blur, sure, i + 1


@kernel
def _moved_out_along(footprint: Footprint, x: float, y: float, dx: float, dy: float) -> tuple[float, float]:
    way = 2.0 * footprint.reach
    share = passing_distance(footprint, x + way * dx, y + way * dy, x, y)[1]
    return x + ((1.0 - share) * way + _TOUCHING) * dx, y + ((1.0 - share) * way + _TOUCHING) * dy


@kernel
def _moved_outside(footprint: Footprint, x: float, y: float) -> tuple[float, float]:
    dx, dy, inside = nearest_edge_point(footprint, x, y)
    if dx * dx + dy * dy < 1e-20:  # on an edge, where only the way from the middle says what is outward
        x, y = x + 1e-8 * (x - footprint.box[0, 0]), y + 1e-8 * (y - footprint.box[0, 1])
        dx, dy, inside = nearest_edge_point(footprint, x, y)
    distance = (math.sqrt(dx * dx + dy * dy) + 1e-300) * (-1.0 if inside else 1.0)
    push = max(footprint.radius + _TOUCHING - distance, 0.0)
    return x + push * (dx / distance), y + push * (dy / distance)


@kernel
def enclose_chunks(nearby: Nearby) -> None:
    """After the last `gather`."""
    points, first, chunks = nearby.points, 0, 0
    while first < nearby.count:
        x, y, end, radius = points[first, 0], points[first, 1], first + 1, 0.0
        while end < nearby.count and (points[end, 0] - x) ** 2 + (points[end, 1] - y) ** 2 < _CHUNK**2:
            end += 1
        x, y = 0.5 * (x + points[end - 1, 0]), 0.5 * (y + points[end - 1, 1])
        for i in range(first, end):
            away = math.sqrt((points[i, 0] - x) ** 2 + (points[i, 1] - y) ** 2)
            radius = max(radius, away + nearby.blur[i])
        nearby.circles[chunks, 0], nearby.circles[chunks, 1], nearby.circles[chunks, 2] = x, y, radius
        first, chunks = end, chunks + 1
        nearby.starts[chunks] = end
    nearby.chunks = chunks


@kernel
def sweep(nearby: Nearby, states: Array, horizon: float, least: Array) -> None:
    """Lower each point's `least` to its value along `states`, which start with x, y and yaw, from now.

    Distances beyond `horizon` are not looked for.
    """
    footprint, points = nearby.footprint, nearby.points
    knots = nearby.knots[: _choose_knots(nearby, states)]
    for chunk in range(nearby.chunks):
        x, y, radius = nearby.circles[chunk, 0], nearby.circles[chunk, 1], nearby.circles[chunk, 2]
        first = _next_near(footprint, knots, 0, x, y, radius + horizon)
        for i in range(nearby.starts[chunk], nearby.starts[chunk + 1] if first < len(knots) - 1 else 0):
            x, y, k = points[i, 0], points[i, 1], first
            while True:
                k = _next_near(footprint, knots, k, x, y, max(min(horizon, least[i]) + nearby.blur[i], 0.0))
                if k == len(knots) - 1:
                    break
                (ax, ay), (bx, by) = _seen_from(knots[k], x, y), _seen_from(knots[k + 1], x, y)
                distance, share = passing_distance(footprint, ax, ay, bx, by)
                if distance <= 0.0:
                    distance = knots[k, 4] + share * (knots[k + 1, 4] - knots[k, 4]) - knots[-1, 4]
                least[i], k = min(least[i], distance - nearby.blur[i]), k + 1


@kernel
def _next_near(footprint: Footprint, knots: Array, k: int, x: float, y: float, within: float) -> int:
    """The first knot from the k-th on, after which a place may come `within` the outline; or else the last.

    No part of the outline moves further than the path is long, so a place that is far off skips many.
    """
    last = len(knots) - 1
    while k < last:
        (ax, ay), (bx, by) = _seen_from(knots[k], x, y), _seen_from(knots[k + 1], x, y)
        if box_distance(footprint, ax, ay, bx, by) < within:
            return k
        k += 1
        clear = knots[k, 4] + box_distance(footprint, bx, by, bx, by) - within
        if knots[last, 4] < clear:
            return last
        while k < last and knots[k + 1, 4] < clear:
            k += 1
    return last


@kernel
def _seen_from(knot: Array, x: float, y: float) -> tuple[float, float]:
    dx, dy = x - knot[0], y - knot[1]
    return knot[2] * dx + knot[3] * dy, knot[2] * dy - knot[3] * dx


@kernel
def _choose_knots(nearby: Nearby, states: Array) -> int:
    """The poses that matter, in the frame of the first. Returns how many there are: two or more."""
    knots, reach = nearby.knots, nearby.footprint.reach
    cos, sin = math.cos(states[0, 2]), math.sin(states[0, 2])
    count, last, length, driven, turned = 0, 0, 0.0, 0.0, 0.0
    for k in range(len(states)):
        ahead = min(k + 1, len(states) - 1)
        step = math.sqrt((states[ahead, 0] - states[k, 0]) ** 2 + (states[ahead, 1] - states[k, 1]) ** 2)
        turn = abs(states[ahead, 2] - states[k, 2])
        chord = math.sqrt(
            (states[ahead, 0] - states[last, 0]) ** 2 + (states[ahead, 1] - states[last, 1]) ** 2
        )
        bulge = (turned + turn) * (driven + step + reach * (turned + turn)) / 4.0
        detour = 0.5 * math.sqrt(max((driven + step) ** 2 - chord**2, 0.0))
        back = reach * (turned + turn - abs(states[ahead, 2] - states[last, 2]))
        if k == 0 or k == ahead or max(bulge, detour, back) > _CHORD_ERROR:
            dx, dy, yaw = (
                states[k, 0] - states[0, 0],
                states[k, 1] - states[0, 1],
                states[k, 2] - states[0, 2],
            )
            knots[count, 0], knots[count, 1] = cos * dx + sin * dy, cos * dy - sin * dx
            knots[count, 2], knots[count, 3], knots[count, 4] = math.cos(yaw), math.sin(yaw), length
            count, last, driven, turned = count + 1, k, 0.0, 0.0
        driven, turned, length = driven + step, turned + turn, length + step + reach * turn
    return count
