"""All that a base knows of the floor, and its compiled tick."""

import math

import numpy as np

from probf_ros.native.function import Pointer
from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import fill
from probf_ros.native.struct import Struct, array
from probf_ros.scene.floor import images, scan
from probf_ros.scene.floor.body import Body, drop_own
from probf_ros.scene.floor.free_space import FreeSpace, forget_place, keep_around
from probf_ros.scene.floor.images import DEPTH, MOST_SOURCES, Images, open_image
from probf_ros.scene.floor.memory import CAPACITY, COLUMNS, SURE, Memory, X, Y, remember
from probf_ros.scene.floor.movers import find_arrivals, follow_movers
from probf_ros.scene.floor.poses import Poses, note_pose, pose_at
from probf_ros.scene.floor.scan import Inbox, Scan, place_scan, set_frame
from probf_ros.scene.floor.tracks import Tracks, close_scan, confirm, is_ripe, open_scan, sight
from probf_ros.scene.footprint import Footprint, box_distance, signed_distance
from probf_ros.scene.shapes import VACANT
from probf_ros.support.arrays import Array

_LONGEST_SWEEP = 0.2
"""Seconds. A source that speaks more seldom does not take that long to look round."""
_PERIOD = 2.0
"""Seconds. `leeway` looks back over one or two of these."""


class Floor(Struct):
    footprint: Footprint
    poses: Poses
    images: Images
    body: Body
    space: FreeSpace
    memory: Memory
    tracks: Tracks
    inbox: Inbox
    scan: Scan
    clearances: Array = array(MOST_SOURCES, fill=VACANT)  # to each source's nearest point, at the last state
    leeways: Array = array(MOST_SOURCES, 3)  # the most of that in this period and the last; and its number

    def __init__(self, footprint: Footprint, top_speed: float) -> None:
        poses, history = Poses(reach=footprint.reach, top_speed=top_speed), Images()
        super().__init__(
            footprint=footprint,
            poses=poses,
            images=history,
            body=Body(footprint),
            space=FreeSpace(images=history, poses=poses, footprint=footprint),
            memory=Memory(footprint=footprint, points=np.zeros((MOST_SOURCES, CAPACITY, COLUMNS))),
            tracks=Tracks(),
            inbox=Inbox(),
            scan=Scan(),
        )


@entry
def advance(floor: Floor, t: float, x: Array) -> None:
    """Take the base's state at `t`, and the scans that have waited for it."""
    if not note_pose(floor.poses, t, x):  # what was seen before lies in another frame, but for the last scans
        floor.space.epoch, floor.tracks.used = floor.space.epoch + 1.0, 0
        for source in range(floor.space.sources):
            floor.images.written[source] = floor.memory.counts[source] = floor.memory.latest[source] = 0
            fill(floor.leeways[source], 0.0)
            floor.inbox.waiting[source] = math.isfinite(floor.inbox.views[source, scan.STAMP])
    for source in range(floor.space.sources):
        if floor.inbox.waiting[source] and floor.space.enabled[source]:
            floor.inbox.waiting[source] = 0
            _take_scan(floor, source)
        floor.clearances[source] = clearance(floor, source, x[0], x[1], x[2])
        best, period = floor.leeways[source], t // _PERIOD
        if period != best[2]:
            best[0], best[1], best[2] = 0.0, best[0], period
        if floor.images.written[source]:
            best[0] = max(best[0], floor.clearances[source])
    if floor.space.sources:
        keep_around(floor.space)


@kernel
def leeway(floor: Floor, source: int) -> float:
    """The best clearance of late. A margin that gave way to each scan's noise would let the base creep in."""
    return max(floor.clearances[source], floor.leeways[source, 0], floor.leeways[source, 1])


@kernel
def _take_scan(floor: Floor, source: int) -> None:
    history, view, new, space = floor.images, floor.inbox.views[source], floor.scan, floor.space
    t, count = view[scan.STAMP], history.written[source]
    sweep = (
        min(abs(t - history.frames[source, (count - 1) % DEPTH, images.T]), _LONGEST_SWEEP) if count else 0.0
    )
    row = open_image(history, source)
    frame, image = history.frames[source, row], history.ranges[source, row]
    frame[images.SMEAR] = 0.5 * sweep * pose_at(floor.poses, t, frame[: images.EYE_X])
    set_frame(frame, view)
    points = floor.inbox.points[source, : floor.inbox.counts[source]]
    new.count = drop_own(floor.body, source, t, frame[images.TRAVEL], points, new.points)
    place_scan(new, floor.inbox.hidden[source], frame, image)
    space.serials[source, row] = space.serial = space.serial + 1.0
    find_arrivals(history, source, new)
    if view[scan.TRACKED]:
        follow_movers(history, source, new, floor.tracks)
    depth = -signed_distance(floor.footprint, view[scan.EYE_X], view[scan.EYE_Y])
    floor.memory.exposed[source] = view[scan.NEAREST] > max(depth, 0.0)
    for i in range(remember(floor.memory, source, new, history, floor.tracks, count == 0)):
        forget_place(space, floor.memory.lapsed[i, 0], floor.memory.lapsed[i, 1])


@entry
def follow_discs(tracks: Tracks, t: float, discs: Array) -> None:
    """Rows of x, y and a radius, of discs that are not where one was before. Each is as good as a blob."""
    open_scan(tracks, t)
    for i in range(len(discs)):
        sight(tracks, t, discs[i, 0], discs[i, 1], discs[i, 2], 2.0)
    close_scan(tracks, t)
    for k in range(tracks.used):
        if not tracks.confirmed[k] and is_ripe(tracks, k, 1.0, 0.0):
            confirm(tracks, k)


@kernel
def clearance(floor: Floor, source: int, x: float, y: float, yaw: float) -> float:
    """From the footprint at this pose to the source's nearest point. One scan alone proves no contact."""
    least, points, cos, sin = VACANT, floor.memory.points[source], math.cos(yaw), math.sin(yaw)
    for i in range(floor.memory.counts[source]):
        dx, dy = points[i, X] - x, points[i, Y] - y
        if dx * dx + dy * dy > (least + floor.footprint.reach) ** 2:
            continue
        ahead, left = cos * dx + sin * dy, cos * dy - sin * dx
        if box_distance(floor.footprint, ahead, left, ahead, left) < least:
            distance = signed_distance(floor.footprint, ahead, left)
            least = min(least, distance if points[i, SURE] else max(distance, 0.0))
    return least


def clearances_at(floor: Floor, x: Pointer, _: Pointer, __: Pointer, out: Pointer) -> None:
    for source in range(floor.space.sources):
        out[source] = clearance(floor, source, x[0], x[1], x[2])
