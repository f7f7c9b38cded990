"""Each source's recent scans as range images: the nearest return in each half degree, seen from the sensor.

Bearings are those of the states' frame, in bins. This one history serves the memory, the free space and the
search for what moves.
"""

import math

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.struct import Struct, array, given
from probf_ros.support.arrays import Array, Indices

MOST_SOURCES = 32
BINS = 720
BINS_A_RADIAN = BINS / math.tau
DEPTH = 112
APART = 0.095
"""Seconds between the images that are kept, except for the newest: ten seconds' worth or more."""
_FIRST_TRIALS, _TRIALS = 50.0, 5000.0
"""Points: what the presumption of no dropouts counts for, and how many the estimate remembers."""
_BANDS = 12
"""Of range, a metre each, for which dropouts are counted apart."""
_WIDEST = 40
"""Bins on each side of a window. A wider one would say no more."""

T, X, Y, YAW, TRAVEL, EYE_X, EYE_Y, START, WIDTH, NEAREST, FARTHEST, BEAM, SMEAR = range(13)
"""An image's frame. It starts with the base's pose, as in `poses`. Then come the sensor's place; where its
sector starts, and its width, in bins; the ranges between which it sees, m; the angle between its beams, or 0
where that is not known; and how far it turned left in half a sweep, rad."""


class Images(Struct):
    ranges: Array = given(MOST_SOURCES, DEPTH, BINS, dtype=np.float32)  # infinite where nothing returned
    standing: Array = given(MOST_SOURCES, DEPTH, BINS, dtype=np.float32)  # the same, less those of tracks
    frames: Array = array(MOST_SOURCES, DEPTH, 13)  # where and how each was taken
    written: Indices = array(MOST_SOURCES)  # how many each source has had; image k is in row k % DEPTH
    dropouts: Array = array(MOST_SOURCES, _BANDS)  # the share of broad, standing things that a scan loses
    trials: Array = array(MOST_SOURCES, _BANDS)  # how many points that was learned from, up to `_TRIALS`
    longest: Array = array(MOST_SOURCES)  # the greatest range that each has returned, m
    starts: Array = array(MOST_SOURCES, 2)  # a fading count of the tracks that began nearby, and its time

    def __init__(self) -> None:
        ranges, standing = np.zeros((2, MOST_SOURCES, DEPTH, BINS), np.float32)  # unused pages cost nothing
        super().__init__(ranges=ranges, standing=standing)


@kernel
def open_image(images: Images, source: int) -> int:
    """The row for a new scan. It takes the last one's where that came too soon after the one before."""
    count, frames = images.written[source], images.frames[source]
    if count < 2 or frames[(count - 1) % DEPTH, T] - frames[(count - 2) % DEPTH, T] >= APART:
        images.written[source] = count + 1
    return newest_row(images, source)


@kernel
def newest_row(images: Images, source: int) -> int:
    return (images.written[source] - 1) % DEPTH


@kernel
def note_dropout(images: Images, source: int, distance: float, lost: bool) -> None:
    band, trials, dropouts = min(int(distance), _BANDS - 1), images.trials[source], images.dropouts[source]
    trials[band] = min(trials[band] + 1.0, _TRIALS)
    dropouts[band] += (lost - dropouts[band]) / (trials[band] + _FIRST_TRIALS)


@kernel
def dropout_rate(images: Images, source: int, distance: float) -> float:
    """The worse of the two bands around this range: a cheap lidar fades out well within its stated one."""
    band = min(max(int(distance - 0.5), 0), _BANDS - 2)
    return max(images.dropouts[source, band], images.dropouts[source, band + 1])


@kernel
def polar(frame: Array, x: float, y: float) -> tuple[float, float]:
    """A place's range from the sensor, and its bearing in [0, BINS), to a fifth of a bin."""
    return _polar(x - frame[EYE_X], y - frame[EYE_Y])


@kernel
def polars(frame: Array, places: Array, distances: Array, bearings: Array) -> None:
    """`polar` of each row, which starts with x and y. A loop of its own has no branch to wait for."""
    x, y = frame[EYE_X], frame[EYE_Y]
    for i in range(len(places)):
        distances[i], bearings[i] = _polar(places[i, 0] - x, places[i, 1] - y)


@kernel
def _polar(dx: float, dy: float) -> tuple[float, float]:
    slope = min(abs(dx), abs(dy)) / (max(abs(dx), abs(dy)) + 1e-300)
    angle = slope * (math.pi / 4 + (1.0 - slope) * (0.2447 + 0.0663 * slope))  # the arc tangent, cheaply
    angle = math.pi / 2 - angle if abs(dy) > abs(dx) else angle
    angle = math.pi - angle if dx < 0.0 else angle
    bearing = BINS_A_RADIAN * (math.tau - angle if dy < 0.0 else angle)
    return math.sqrt(dx * dx + dy * dy), bearing if bearing < BINS else 0.0


@kernel
def in_sector(frame: Array, bearing: float, half: float) -> bool:
    """Whether the sensor looked at all the bearings within `half` bins of this one."""
    offset = bearing - half - frame[START]
    offset += BINS if offset < 0.0 else -BINS if offset >= BINS else 0.0
    return frame[WIDTH] >= BINS or offset <= frame[WIDTH] - 2.0 * half


@kernel
def window(bearing: float, half: float) -> tuple[int, int]:
    """The bins within `half` of a bearing, as a range whose numbers are taken modulo BINS."""
    half = half if half < _WIDEST else _WIDEST
    return int(bearing + BINS - half), int(bearing + BINS + half) + 1


@kernel
def nearest_return(image: Array, bearing: float, half: float) -> float:
    (first, end), least = window(bearing, half), math.inf
    for k in range(first, end):
        least = min(least, image[k % BINS])
    return least


@kernel
def has_neighbour(frame: Array, image: Array, k: int, distance: float, tolerance: float) -> bool:
    """Whether a beam beside that of bin k has a return at about this range."""
    aside, widest, found = 0, min(max(1.5 * BINS_A_RADIAN * beam_angle(frame) + 0.5, 1.0), _WIDEST), False
    while aside + 1 <= widest and not found:
        aside += 1
        before, after = image[(k - aside) % BINS], image[(k + aside) % BINS]
        found = abs(before - distance) < tolerance or abs(after - distance) < tolerance
    return found


@kernel
def beam_angle(frame: Array) -> float:
    """In radians. Where it is not known, that of a common lidar."""
    return frame[BEAM] if frame[BEAM] > 0.0 else math.pi / 180


@kernel
def resolution(frame: Array) -> float:
    """The angle between beams as an image keeps them, which is no finer than its bins."""
    return max(beam_angle(frame), 1.0 / BINS_A_RADIAN)
