"""Keeping clear of what moves. For each track, on each path, at each moment τ until the base is at rest:

distance(footprint(τ), p + v·τ) - radius - δ·σ(τ) >= 0,  or else
distance(footprint(τ), p) - |v|·τ - radius - δ·σ_r(τ) >= 0

Where a track has passed and the base does not close on it, δ·σ is left out: they part.
"""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy
from probf_ros.native.struct import Struct, array, variable
from probf_ros.scene.floor.tracks import (
    MOST_TRACKS,
    WALKER,
    Tracks,
    has_passed,
    heading,
    is_current,
    position_variance,
    reach_variance,
)
from probf_ros.scene.footprint import Footprint, signed_distance
from probf_ros.support.arrays import Array

_DRIVING = 0.5
"""A base drives, and does not turn on the spot, if it goes this share of the way that its outline swings."""
_TOWARD = math.tan(math.radians(30))
"""A base closes on what lies within 60° of its way."""
_GAINING = 2.0
"""By how many σ someone must be faster than the base to gain on it. Each false alarm ends in a full stop."""


class Tubes(Struct):
    """Where each track that matters may be, at the K times of this tick's paths."""

    tracks: Tracks
    footprint: Footprint
    start: Array = array(3)  # the base's pose now
    count: int = variable(0)  # how many matter
    steps: int = variable(0)  # how many times follow the first
    binding: int = variable(0)  # set by `tube_slack`: the one that was last found in the way
    circles: Array = array(MOST_TRACKS, "K", 3)  # x and y in the states' frame, and the radius
    reaches: Array = array(MOST_TRACKS, "K", 3)  # the same, of the circles that it cannot have left
    cores: Array = array(MOST_TRACKS)  # the radius without δ·σ of one that has passed; else infinite
    gains: Array = array(MOST_TRACKS, 3)  # its velocity less the base's, and the σ of that


@kernel
def lay_tubes(
    tubes: Tubes, t: float, x: Array, velocity: tuple[float, float], times: Array, delta: float, reach: float
) -> None:
    """From the state `x`, whose base has this `velocity` and can get `reach` metres from there."""
    tracks, tubes.count, tubes.steps = tubes.tracks, 0, len(times) - 1
    copy(tubes.start, x[:3])
    for k in range(tracks.used):
        if tracks.heeded[k] and is_current(tracks, k, t):
            i, state = tubes.count, tracks.states[k]
            tubes.count += draw_tube(tracks, k, t, times, delta, tubes.circles[i], x) < reach
            _draw_reach(tracks, k, t, times, delta, tubes.reaches[i])
            leaves = heading(tracks, k, tubes.circles[i, 0, 0] - x[0], tubes.circles[i, 0, 1] - x[1]) > 0
            passed = leaves and has_passed(tracks, k, t, x[0], x[1])
            tubes.cores[i] = max(tracks.radii[k], WALKER) if passed else math.inf
            tubes.gains[i, 0], tubes.gains[i, 1] = state[2] - velocity[0], state[3] - velocity[1]
            tubes.gains[i, 2] = tracks.scale * math.sqrt(tracks.covariances[k, 2])


@kernel
def draw_tube(tracks: Tracks, k: int, t: float, times: Array, delta: float, out: Array, x: Array) -> float:
    """Write a track's circle at each of `times` after `t`. Returns how near they come to the place `x`."""
    state, least = tracks.states[k], math.inf
    for i in range(len(times)):
        seconds = max(t - tracks.times[k], 0.0) + times[i]
        sigma = tracks.scale * math.sqrt(position_variance(tracks.covariances[k], seconds))
        out[i, 0], out[i, 1] = state[0] + seconds * state[2], state[1] + seconds * state[3]
        out[i, 2] = max(tracks.radii[k], WALKER) + delta * sigma
        least = min(least, math.sqrt((out[i, 0] - x[0]) ** 2 + (out[i, 1] - x[1]) ** 2) - out[i, 2])
    return least


@kernel
def _draw_reach(tracks: Tracks, k: int, t: float, times: Array, delta: float, out: Array) -> None:
    state = tracks.states[k]
    speed = math.sqrt(state[2] ** 2 + state[3] ** 2)
    for i in range(len(times)):
        seconds = max(t - tracks.times[k], 0.0) + times[i]
        sigma = tracks.reach_scale * math.sqrt(reach_variance(tracks.covariances[k], seconds))
        out[i, 0], out[i, 1] = state[0], state[1]
        out[i, 2] = max(tracks.radii[k], WALKER) + speed * seconds + delta * sigma


@kernel
def tube_slack(tubes: Tubes, when: float, pose: Array, way: tuple[float, float], least: float) -> float:
    """The lesser of `least`, and each tube's clearance from a base that moves this `way`.

    `when` counts the paths' times, and may lie between two.
    """
    footprint, start = tubes.footprint, tubes.start
    swing = _DRIVING * footprint.reach * (pose[2] - start[2])
    drives = (pose[0] - start[0]) ** 2 + (pose[1] - start[1]) ** 2 >= swing**2
    for i in range(tubes.count):
        x, y, radius = _circle_at(tubes, tubes.circles[i], when)
        dx, dy = x - pose[0], y - pose[1]
        closing = way[0] * dx + way[1] * dy > _TOWARD * abs(way[0] * dy - way[1] * dx)
        slack = _clearance(footprint, pose, x, y, radius if closing else min(radius, tubes.cores[i]), least)
        if slack < least and not (drives and _follows(tubes, i, way)):
            x, y, radius = _circle_at(tubes, tubes.reaches[i], when)
            slack = max(slack, _clearance(footprint, pose, x, y, radius, least))
            least, tubes.binding = slack, i if slack < min(least, 0.0) else tubes.binding
    return least


@kernel
def _circle_at(tubes: Tubes, circles: Array, when: float) -> tuple[float, float, float]:
    k = min(int(when), tubes.steps - 1)
    before, after, share = circles[k], circles[k + 1], when - k
    return (
        before[0] + share * (after[0] - before[0]),
        before[1] + share * (after[1] - before[1]),
        before[2] + share * (after[2] - before[2]),
    )


@kernel
def _follows(tubes: Tubes, i: int, way: tuple[float, float]) -> bool:
    """Astern, and no faster than the base: to stop for them would only bring them nearer."""
    length, gain = math.sqrt(way[0] ** 2 + way[1] ** 2), tubes.gains[i]
    dx, dy = tubes.circles[i, 0, 0] - tubes.start[0], tubes.circles[i, 0, 1] - tubes.start[1]
    astern, aside = -(dx * way[0] + dy * way[1]), abs(dx * way[1] - dy * way[0])
    gaining = gain[0] * way[0] + gain[1] * way[1]
    clear = (tubes.footprint.reach + WALKER) * length
    return astern > max(clear, aside) and gaining < _GAINING * gain[2] * length


@kernel
def _clearance(footprint: Footprint, pose: Array, x: float, y: float, radius: float, most: float) -> float:
    """From the outline at a pose to a circle, up to `most`."""
    dx, dy, limit = x - pose[0], y - pose[1], most + radius + footprint.reach
    if limit <= 0.0 or dx * dx + dy * dy >= limit * limit:
        return most
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return min(signed_distance(footprint, cos * dx + sin * dy, cos * dy - sin * dx) - radius, most)
