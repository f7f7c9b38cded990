"""One scan, from its arrival in the base's frame to its place in the states' frame and its range image."""

import math

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.scene.floor import images
from probf_ros.scene.floor.images import BINS, BINS_A_RADIAN, MOST_SOURCES, polars
from probf_ros.scene.floor.returns import KEPT
from probf_ros.support.arrays import Array, Indices

STAMP, EYE_X, EYE_Y, START, WIDTH, NEAREST, FARTHEST, BEAM, TRACKED = range(9)
"""How a source looked: when; from where on the base; its sector's start and width, rad; the ranges between
which it sees, m; the angle between its beams, or 0; and 1 where what moves can be told from its points."""
DEGREES = 360
FAN = 8
"""Bins that a search may pass over together."""
SPACING = 0.01
"""Metres. Of neighbours that lie closer, one stands for both."""


class Inbox(Struct):
    """Each source's latest scan, in the base's frame at its stamp."""

    points: Array = array(MOST_SOURCES, KEPT, 2)  # x and y
    counts: Indices = array(MOST_SOURCES)  # how many
    views: Array = array(MOST_SOURCES, 9, fill=math.nan)  # how it looked
    hidden: Array = array(MOST_SOURCES, DEGREES)  # by degree: within which range it loses what it sees there
    waiting: Indices = array(MOST_SOURCES)  # 1 until a tick has placed it


class Scan(Struct):
    """The scan in hand, in the states' frame."""

    count: int = variable(0)  # of its points
    points: Array = array(KEPT, 2)  # x and y
    ranges: Array = array(KEPT)  # from the sensor, m
    bearings: Array = array(KEPT)  # scratch
    bins: Indices = array(KEPT)  # each one's bearing
    hidden: Array = array(KEPT)  # the range within which the sensor would lose it, beside its blind range, m
    nearest: Indices = array(BINS)  # the point that each bin's range belongs to, or -1
    farthest: Array = array(BINS)  # the greatest range in each bin, m
    fans: Array = array(BINS // FAN)  # and in each `FAN` of them
    arrived: Array = array(BINS, dtype=np.bool_)  # whether a bin's return is where free space was
    tracks: Indices = array(BINS)  # the track that it was given to, or -1


@kernel
def set_frame(frame: Array, view: Array) -> None:
    """The rest of an image's frame, which holds the base's pose already."""
    cos, sin = math.cos(frame[images.YAW]), math.sin(frame[images.YAW])
    frame[images.EYE_X] = frame[images.X] + cos * view[EYE_X] - sin * view[EYE_Y]
    frame[images.EYE_Y] = frame[images.Y] + sin * view[EYE_X] + cos * view[EYE_Y]
    frame[images.START] = (BINS_A_RADIAN * (frame[images.YAW] + view[START])) % BINS
    frame[images.WIDTH] = BINS_A_RADIAN * view[WIDTH] + 1e-6
    frame[images.NEAREST], frame[images.FARTHEST] = view[NEAREST], view[FARTHEST]
    frame[images.BEAM] = view[BEAM]


@kernel
def place_scan(scan: Scan, hidden: Array, frame: Array, image: Array) -> None:
    """Move the scan's points from the base's frame into the states', and draw its image."""
    cos, sin, points = math.cos(frame[images.YAW]), math.sin(frame[images.YAW]), scan.points
    ahead = (BINS_A_RADIAN * frame[images.YAW]) % BINS
    fill(image, math.inf)
    fill(scan.farthest, -math.inf)
    for k in range(BINS):
        scan.nearest[k], scan.arrived[k], scan.tracks[k] = -1, False, -1
    count, nearest, farthest, ranges, bins = 0, scan.nearest, scan.farthest, scan.ranges, scan.bins
    for j in range(scan.count):
        x, y = points[j, 0], points[j, 1]
        points[j, 0], points[j, 1] = frame[images.X] + cos * x - sin * y, frame[images.Y] + sin * x + cos * y
    polars(frame, points[: scan.count], ranges, scan.bearings)
    for j in range(scan.count):
        x, y, distance, bearing = points[j, 0], points[j, 1], ranges[j], scan.bearings[j]
        k, last = int(bearing), max(count - 1, 0)
        farthest[k] = max(farthest[k], distance)
        if not (
            count and bins[last] == k and (points[last, 0] - x) ** 2 + (points[last, 1] - y) ** 2 < SPACING**2
        ):
            i, count = count, count + 1
        elif distance < ranges[last]:
            i = last
        else:
            continue
        degree = int((bearing + BINS - ahead) * (DEGREES / BINS)) % DEGREES
        points[i, 0], points[i, 1], ranges[i], bins[i], scan.hidden[i] = x, y, distance, k, hidden[degree]
        if distance < image[k]:
            image[k], nearest[k] = distance, i
    scan.count = count
    fill(scan.fans, -math.inf)
    for k in range(BINS):
        scan.fans[k // FAN] = max(scan.fans[k // FAN], farthest[k])
