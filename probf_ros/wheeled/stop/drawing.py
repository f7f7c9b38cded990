"""A base's last tick, as a picture."""

import math

import numpy as np

from probf_ros.native.jit import entry
from probf_ros.scene.floor.free_space import find_unseen
from probf_ros.scene.floor.points import FloorPoints, to_world
from probf_ros.scene.floor.poses import T
from probf_ros.scene.floor.tracks import MOST_TRACKS, Tracks, is_current
from probf_ros.scene.picture import UNSEEN_GRID, StopPicture
from probf_ros.support.arrays import Array
from probf_ros.wheeled.stop.paths import HORIZON, Paths, check, follow
from probf_ros.wheeled.stop.tubes import draw_tube

_AROUND = 1.5
"""Metres beyond the outline, in which the unseen is drawn."""
_FURTHER = 0.1
"""What binds is looked for this share of the way from the sent command to the desired one."""
_TUBE_SECONDS = np.linspace(0.0, 1.5, 7)


def draw(paths: Paths, floor: FloorPoints, desired: Array, sent: Array, delta: float) -> StopPicture:
    footprint, pose, barriers, binding = floor.store.footprint, paths.x[:3].copy(), len(paths.h), None
    if not np.array_equal(sent, desired) and paths.nearby.count:
        slack, row = check(paths, sent + _FURTHER * (desired - sent), HORIZON, True)
        if slack < HORIZON and 0 <= row - barriers < len(floor.names):
            binding = to_world(pose, paths.nearby.points[paths.binding[row - barriers]])
    follow(paths, sent, paths.hold, 0.0, paths.least_h, paths.least_points, True)
    around, placed = np.linspace(0.0, math.tau, 24, endpoint=False), [*map(floor.placed, floor.names)]
    tubes = np.zeros((MOST_TRACKS, len(_TUBE_SECONDS), 3))
    count = _draw_tubes(floor.store.tracks, floor.store.poses.now[T], _TUBE_SECONDS, delta, tubes)
    return StopPicture(
        outline=footprint.radius * np.c_[np.cos(around), np.sin(around)]
        if footprint.radius
        else footprint.corners.copy(),
        pose=pose,
        points={name: latest for name, (latest, _) in zip(floor.names, placed, strict=True)},
        paths=paths.drawn[: paths.drawn_count, : paths.steps + 1].copy(),
        binding=binding,
        remembered=np.vstack([np.zeros((0, 2)), *(earlier for _, earlier in placed)]),
        unseen=_unseen(floor, pose),
        tracks=tubes[:count],
    )


def _unseen(floor: FloorPoints, pose: Array) -> Array:
    radius = round((floor.store.footprint.reach + _AROUND) / UNSEEN_GRID)
    offsets = np.mgrid[-radius : radius + 1, -radius : radius + 1].reshape(2, -1).T
    shown = floor.watching & (np.hypot(*offsets.T) <= radius) & (np.abs(pose[:2]).sum() < 1e9)
    places = np.ascontiguousarray(UNSEEN_GRID * (offsets[shown] + np.round(pose[:2] / UNSEEN_GRID)))
    unseen = np.zeros(len(places), bool)
    find_unseen(floor.store.space, places, unseen)
    return places[unseen]


@entry
def _draw_tubes(tracks: Tracks, t: float, times: Array, delta: float, out: Array) -> int:
    count = 0
    for k in range(tracks.used):
        if tracks.heeded[k] and is_current(tracks, k, t):
            draw_tube(tracks, k, t, times, delta, out[count], times)
            count += 1
    return count
