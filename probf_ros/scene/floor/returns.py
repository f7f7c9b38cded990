"""From a sensor's returns to the points that are kept: fewer, and with less noise."""

import math

import numpy as np

from probf_ros.native.jit import background, entry, kernel
from probf_ros.scene.footprint import Footprint, box_distance, signed_distance
from probf_ros.support.arrays import Array

KEPT, _OUTSIDE = 2048, 1792
"""The most points of one scan. Of more, the nearest in each of so many directions are kept, and the rest
of the room is for those inside the footprint."""
_REGULAR, _LEAST_BEAMS = 0.15, 16
"""Beams are evenly spaced if most of at least this many steps lie within this share of each other."""
_FARTHEST = 1e4
"""Metres. A further point is a broken number."""
_NEIGHBOURS = 3
_WINDOW = 2 * _NEIGHBOURS + 1
_NEIGHBOURHOOD = 0.05
"""Up to `_NEIGHBOURS` beams on each side are averaged, where they fall this close, m."""
_LARGEST_SHIFT = 0.015
"""Averaging rounds off corners, so it moves no point further than this, m."""
_USUAL_NOISE = 0.01
"""σ of a range, m, that averaging copes with. Three times the rest is first cut from single beams."""
_SAMPLE, _DENSE = 128, 0.005
"""Points from which a scan's noise is read. Beams count that lie within these metres, and miss no rod."""


def thin(footprint: Footprint, points: Array) -> Array:
    """At most `KEPT` of the points. Any thread may ask."""
    if len(points) <= KEPT:
        return points
    nearest, kept = np.full(KEPT, math.inf), np.empty((KEPT, 2))
    _keep_nearest(footprint, points, nearest, kept)
    return kept[nearest < math.inf]


@background
def _keep_nearest(footprint: Footprint, points: Array, nearest: Array, out: Array) -> None:
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        if not abs(x) + abs(y) < _FARTHEST:
            continue
        if box_distance(footprint, x, y, x, y) < 0.0 and signed_distance(footprint, x, y) < 0.0:
            slot = _OUTSIDE + _direction(x, y) * (KEPT - _OUTSIDE) // KEPT  # its own parts must hide nothing
        else:
            slot = _direction(x, y) * _OUTSIDE // KEPT
        if x * x + y * y < nearest[slot]:
            nearest[slot], out[slot, 0], out[slot, 1] = x * x + y * y, x, y


@entry
def keep_points(points: Array, eye: Array, scratch: Array, out: Array) -> int:
    """Write into `out` the `thin` points that were seen from `eye`, with less noise. Returns how many."""
    count = 0
    for i in range(len(points)):
        if abs(points[i, 0]) + abs(points[i, 1]) < _FARTHEST:
            scratch[count, 0], scratch[count, 1] = points[i, 0], points[i, 1]
            count += 1
    excess = _noise(scratch[:count], eye) - _USUAL_NOISE
    if excess > 0.0:
        _trim_spikes(scratch[:count], eye, 3.0 * excess)
    _smooth(scratch[:count], out)
    for i in range(min(_NEIGHBOURS, count // 2)):
        _smooth_end(scratch[: min(_WINDOW, count)], i, eye, out[i])
        last = scratch[max(count - _WINDOW, 0) : count]
        _smooth_end(last, len(last) - 1 - i, eye, out[count - 1 - i])
    return count


def regular_angle(points: Array, x: float, y: float) -> float:
    """The angle between a scan's beams from the place (x, y), in radians; NaN where the points show none."""
    if len(points) <= _LEAST_BEAMS:
        return math.nan
    steps = np.empty(min(len(points) - 1, 64))
    angle = _usual_step(points, x, y, steps)
    return angle if angle > 0.0 else math.nan


@entry
def _usual_step(points: Array, x: float, y: float, steps: Array) -> float:
    """The mean of the steps in bearing between points that are alike, if most of a sample are; or 0."""
    for k in range(len(steps)):
        i = k * (len(points) - 1) // len(steps)
        ax, ay, bx, by = points[i, 0] - x, points[i, 1] - y, points[i + 1, 0] - x, points[i + 1, 1] - y
        steps[k] = abs(math.atan2(ax * by - ay * bx, ax * bx + ay * by))
    for step in steps:
        alike, total = 0, 0.0
        for other in steps:
            if abs(other - step) <= _REGULAR * step:
                alike, total = alike + 1, total + other
        if 2 * alike > len(steps):
            return total / alike
    return 0.0


@kernel
def _direction(x: float, y: float) -> int:
    """Grows with the bearing, as an arc tangent does, at a fraction of its cost."""
    slope = y / (abs(x) + abs(y) + 1e-300)
    return min(int(KEPT / 4 * (1.0 + slope if x >= 0.0 else 3.0 - slope)), KEPT - 1)


@kernel
def _beside(points: Array, i: int, eye: Array) -> tuple[float, float, float]:
    """A point's range, and how much further its two neighbours lie. Those are NaN unless they are dense."""
    dx, dy = points[i, 0] - eye[0], points[i, 1] - eye[1]
    ax, ay = points[i - 1, 0] - eye[0], points[i - 1, 1] - eye[1]
    bx, by = points[i + 1, 0] - eye[0], points[i + 1, 1] - eye[1]
    distance = math.sqrt(dx * dx + dy * dy) + 1e-9
    if not abs(dx * (by - ay) - dy * (bx - ax)) < 2.0 * _DENSE * distance:
        return distance, math.nan, math.nan
    return distance, (dx * ax + dy * ay) / distance - distance, (dx * bx + dy * by) / distance - distance


@kernel
def _noise(points: Array, eye: Array) -> float:
    """σ of the ranges, from the mean size of their second differences. Zero where too few show it."""
    total, count = 0.0, 0
    for i in range(1, len(points) - 1, len(points) // _SAMPLE + 1):
        _, before, after = _beside(points, i, eye)
        if abs(before + after) < 4.0 * _NEIGHBOURHOOD:  # more is an edge
            total, count = total + abs(before + after), count + 1
    return total / count * math.sqrt(math.pi / 12.0) if count >= _LEAST_BEAMS else 0.0


@kernel
def _trim_spikes(points: Array, eye: Array, most: float) -> None:
    """Move each point along its beam, by up to `most`, to the median of itself and its neighbours."""
    for i in range(1, len(points) - 1):
        distance, before, after = _beside(points, i, eye)
        if before * after > 0.0:
            share = math.copysign(min(abs(before), abs(after), most), before) / distance
            points[i, 0] += share * (points[i, 0] - eye[0])
            points[i, 1] += share * (points[i, 1] - eye[1])


@kernel
def _smooth(points: Array, out: Array) -> None:
    """Neighbours count in pairs, so that the end of a wall stays where it is."""
    for i in range(len(points)):
        sum_x, sum_y, count = 0.0, 0.0, 1
        for k in range(1, min(_NEIGHBOURS, i, len(points) - 1 - i) + 1):
            ax, ay = points[i - k, 0] - points[i, 0], points[i - k, 1] - points[i, 1]
            bx, by = points[i + k, 0] - points[i, 0], points[i + k, 1] - points[i, 1]
            if max(ax * ax + ay * ay, bx * bx + by * by) < _NEIGHBOURHOOD**2:
                sum_x, sum_y, count = sum_x + ax + bx, sum_y + ay + by, count + 2
        squares = sum_x**2 + sum_y**2
        share = (
            _LARGEST_SHIFT / math.sqrt(squares) if squares > (count * _LARGEST_SHIFT) ** 2 else 1.0 / count
        )
        out[i, 0], out[i, 1] = points[i, 0] + share * sum_x, points[i, 1] + share * sum_y


@kernel
def _smooth_end(window: Array, i: int, eye: Array, out: Array) -> None:
    """The outermost beams have no pairs, yet what slides out of view is remembered as they saw it.

    So they take their neighbours' mean range, and keep their bearing.
    """
    dx, dy, total, count = window[i, 0] - eye[0], window[i, 1] - eye[1], 0.0, 0
    for point in window:
        if (point[0] - window[i, 0]) ** 2 + (point[1] - window[i, 1]) ** 2 < _NEIGHBOURHOOD**2:
            total, count = total + math.sqrt((point[0] - eye[0]) ** 2 + (point[1] - eye[1]) ** 2), count + 1
    distance = math.sqrt(dx * dx + dy * dy) + 1e-9
    share = min(max(total / count - distance, -_LARGEST_SHIFT), _LARGEST_SHIFT) / distance
    out[0], out[1] = window[i, 0] + share * dx, window[i, 1] + share * dy
