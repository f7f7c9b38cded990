"""Finding what moves in a scan, for the tracks.

A return *has arrived* if an earlier scan saw past it, and no old one had a standing return there. Such
returns form blobs. A track of blobs is heeded at once, and confirmed when it has left the place where it
began: a wall that comes into view bit by bit also arrives and travels, but it leaves nothing.
"""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy
from probf_ros.scene.floor.images import (
    BINS,
    BINS_A_RADIAN,
    DEPTH,
    FARTHEST,
    MOST_SOURCES,
    NEAREST,
    SMEAR,
    TRAVEL,
    WIDTH,
    YAW,
    Images,
    T,
    X,
    Y,
    beam_angle,
    dropout_rate,
    has_neighbour,
    in_sector,
    nearest_return,
    newest_row,
    polar,
    window,
)
from probf_ros.scene.floor.poses import SLIP, TURN_SLIP
from probf_ros.scene.floor.scan import Scan
from probf_ros.scene.floor.tracks import (
    AWAITED,
    POINTS,
    SIGHTINGS,
    WALKER,
    Tracks,
    close_scan,
    confirm,
    has_passed,
    heading,
    is_ripe,
    open_scan,
    place_at,
    sight,
)
from probf_ros.support.arrays import Array

_OLD, _OLDEST = 0.8, 2.0
"""Seconds. No walker's leg stays put for as long as the first, and the odometry drifts after the second."""
_LATELY, _RECEDED = 0.55, 1.5
"""Seconds in which a walker takes a step; and by what factor the range may have been greater then."""
_SAME_RANGE, _SAME_BEARING = 0.1, 0.03
"""Metres along a beam and across it, within which two scans saw the same thing."""
_VEER = 0.01
"""Radians a metre, by which the odometry may bend a straight drive."""
_SEAMLESS = 0.85 * BINS
"""The widest sector, of which nothing is seen at one end and soon after at the other."""
_HEEDED = 2
"""Scans, after which a track has a tube: one bad message makes none, and a false one brakes for a moment."""
_CLUTTER, _NEARBY, _FADING = 5.0, 5.0, 3.0
"""Where more tracks than this begin, within these metres and seconds, most are false, and need confirming."""
_PER_START = 0.02
"""Metres that a track must come for each further one, since chance strings more of them together."""
_PER_DROPOUT = 10.0
"""A sensor that loses a tenth of what stands still must show twice as much of a track."""
_JOINED = 0.15
"""Metres between the returns of one blob, beyond the gap between their beams."""
_FARTHEST = 12.0
"""Metres. A walker who is further off cannot meet any stop."""


@kernel
def follow_movers(images: Images, source: int, scan: Scan, tracks: Tracks) -> None:
    """After the scan has been placed as the source's newest image. Sets `scan.arrived` and `scan.tracks`."""
    row = newest_row(images, source)
    frame, t = images.frames[source, row], images.frames[source, row, T]
    open_scan(tracks, t)
    for k in range(tracks.used):
        tracks.partial[k] = tracks.confirmed[k] and _is_vanishing(images, tracks, k, t)
    _sight_blobs(scan, frame, tracks)
    close_scan(tracks, t)
    _count_starts(images.starts[source], frame, tracks)
    for k in range(tracks.used):
        if tracks.times[k] == t and not tracks.confirmed[k]:
            _weigh(images, source, tracks, k)
    for k in range(BINS):
        if scan.arrived[k] and scan.tracks[k] >= 0 and tracks.confirmed[scan.tracks[k]]:
            images.standing[source, row, k] = math.inf
    for k in range(tracks.used):
        lost = tracks.heeded[k] and 0.0 < t - tracks.times[k] < AWAITED
        if lost and _has_gone(frame, images.ranges[source, row], tracks, k):
            _await(images, frame, tracks, k)


@kernel
def _has_gone(frame: Array, image: Array, tracks: Tracks, k: int) -> bool:
    """Whether a lost track did not just stop. One that is not confirmed may be a jamb that came into view."""
    real = tracks.confirmed[k] or (
        tracks.sightings[k] >= SIGHTINGS and not _returns_at(frame, image, tracks.births[k])
    )
    return real and not _returns_at(frame, image, tracks.states[k])


@kernel
def _count_starts(starts: Array, frame: Array, tracks: Tracks) -> None:
    starts[0], starts[1] = starts[0] * math.exp(-abs(frame[T] - starts[1]) / _FADING), frame[T]
    for k in range(tracks.used):
        if tracks.born_at[k] == frame[T]:
            starts[0] += polar(frame, tracks.births[k, 0], tracks.births[k, 1])[0] < _NEARBY


@kernel
def _await(images: Images, frame: Array, tracks: Tracks, k: int) -> None:
    """Keep a lost track that was coming nearer, while it may be out of sight and has not passed the base."""
    x, y, t = tracks.states[k, 0], tracks.states[k, 1], frame[T]
    walks = heading(tracks, k, tracks.states[k, 2], tracks.states[k, 3]) > 0
    if (
        walks
        and heading(tracks, k, frame[X] - x, frame[Y] - y) >= 0
        and not has_passed(tracks, k, t, frame[X], frame[Y])
    ):
        now_x, now_y = place_at(tracks, k, t)
        if _is_hidden(images, x, y, 0.0) or _is_hidden(images, now_x, now_y, 0.0):
            tracks.hidden_at[k] = t


@kernel
def _is_vanishing(images: Images, tracks: Tracks, k: int, t: float) -> bool:
    """Whether the leading leg is out of sight. The other one alone would seem to slow the walker down."""
    (x, y), state = place_at(tracks, k, t), tracks.states[k]
    stride = WALKER / (math.sqrt(state[2] ** 2 + state[3] ** 2) + 1e-9)
    return _is_hidden(images, x + stride * state[2], y + stride * state[3], 2.0 * WALKER)


@kernel
def _is_hidden(images: Images, x: float, y: float, depth: float) -> bool:
    """Whether someone at this place would be out of every source's view, or this far behind what stands."""
    hidden = True
    for source in range(MOST_SOURCES):
        if images.written[source]:
            row = newest_row(images, source)
            frame, image = images.frames[source, row], images.standing[source, row]
            distance, bearing = polar(frame, x, y)
            looked = frame[NEAREST] < distance < frame[FARTHEST] and in_sector(frame, bearing, 0.0)
            clear = nearest_return(image, bearing, BINS_A_RADIAN * beam_angle(frame))
            hidden &= not looked or clear + depth < distance
    return hidden


@kernel
def _weigh(images: Images, source: int, tracks: Tracks, k: int) -> None:
    """Heed a new track, and confirm it once it has come further than turning and clutter could feign."""
    count, frames = images.written[source], images.frames[source]
    now, feigned = frames[(count - 1) % DEPTH], 0.0
    for age in range(1, min(count, DEPTH)):
        then, later = frames[(count - 1 - age) % DEPTH], frames[(count - age) % DEPTH]
        if then[T] < max(tracks.born_at[k], now[T] - _OLDEST):
            break
        feigned += TURN_SLIP * abs(later[YAW] - then[YAW])
    distance = polar(now, tracks.states[k, 0], tracks.states[k, 1])[0]
    caution = 1.0 + _PER_DROPOUT * dropout_rate(images, source, distance)
    clutter = max(images.starts[source, 0] - _CLUTTER, 0.0)
    ripe = is_ripe(tracks, k, caution, distance * (feigned + 2.0 * abs(now[SMEAR])) + _PER_START * clutter)
    left = ripe and not _returns_at(now, images.ranges[source, (count - 1) % DEPTH], tracks.births[k])
    repeated = tracks.sightings[k] > caution * _HEEDED - 0.5
    likely = tracks.heeded[k] or (repeated and tracks.sums[k, POINTS] >= tracks.min_points and not clutter)
    tracks.heeded[k] = (left or likely) and not _has_stood(
        images, source, tracks.states[k], tracks.born_at[k]
    )
    if tracks.heeded[k] and left:
        confirm(tracks, k)


@kernel
def _has_stood(images: Images, source: int, place: Array, before: float) -> bool:
    """Whether something stood here for long. A glint glides along a slanting wall that is otherwise lost."""
    count, frames, seconds = images.written[source], images.frames[source], 0.0
    for age in range(1, min(count, DEPTH)):
        row, later = (count - 1 - age) % DEPTH, frames[(count - age) % DEPTH]
        if frames[row, T] < before and _returns_at(frames[row], images.standing[source, row], place):
            seconds += later[T] - frames[row, T]
    return seconds > _OLD


@kernel
def find_arrivals(images: Images, source: int, scan: Scan) -> None:
    frames, ranges, standing = images.frames[source], images.ranges[source], images.standing[source]
    newest = images.written[source] - 1
    now, oldest, lately = frames[newest % DEPTH], newest, newest % DEPTH
    while oldest > max(newest + 1 - DEPTH, 0) and now[T] - frames[(oldest - 1) % DEPTH, T] <= _OLDEST:
        oldest -= 1
        lately = oldest % DEPTH if now[T] - frames[oldest % DEPTH, T] < _LATELY else lately
    copy(standing[newest % DEPTH], ranges[newest % DEPTH])
    image = ranges[newest % DEPTH]
    for distance in scan.fans:
        images.longest[source] = max(images.longest[source], distance)
    reach = max(images.longest[source], _NEARBY)  # a wall that comes into range has not arrived
    for each in range(BINS):
        k = 2 * each % BINS + 2 * each // BINS  # the even bins first
        before, after, i = (k + BINS - 1) % BINS, (k + 1) % BINS, scan.nearest[k]
        between = k % 2 and abs(image[before] - image[k]) + abs(image[after] - image[k]) < _SAME_RANGE
        if between and scan.arrived[before] == scan.arrived[after]:
            scan.arrived[k] = scan.arrived[before]
        elif image[k] < _FARTHEST:
            x, y = scan.points[i, 0], scan.points[i, 1]
            scan.arrived[k] = _has_stepped_in(now, frames[lately], ranges[lately], image, k, x, y) or (
                not _stood(frames, standing, oldest, oldest + 1, now, x, y)  # which settles it for most
                and _was_seen_past(frames, ranges, oldest, newest, x, y, reach)
                and not _stood(frames, standing, oldest + 1, newest, now, x, y)
            )


@kernel
def _has_stepped_in(
    now: Array, then: Array, earlier: Array, image: Array, k: int, x: float, y: float
) -> bool:
    """Whether a return is too broad to have been missed, where beams lately came back from beyond.

    No old return counts against that: it was of someone who went the same way.
    """
    distance, bearing = polar(then, x, y)
    if not then[NEAREST] < distance < min(earlier[int(bearing)] - _SAME_RANGE, _RECEDED * image[k]):
        return False
    half, tolerance = _allowance(now, then, distance)
    seen = has_neighbour(now, image, k, image[k], _SAME_RANGE) and in_sector(then, bearing, half)
    return seen and distance + tolerance < nearest_return(earlier, bearing, half) < math.inf


@kernel
def _stood(frames: Array, standing: Array, first: int, end: int, now: Array, x: float, y: float) -> bool:
    """Whether one of these images is old, and has a standing return at the place."""
    for k in range(first, end):
        then = frames[k % DEPTH]
        if now[T] - then[T] < _OLD:
            break
        distance, bearing = polar(then, x, y)
        half, tolerance = _allowance(now, then, distance)
        if _has_return(standing[k % DEPTH], bearing, half, distance, tolerance):
            return True
    return False


@kernel
def _was_seen_past(
    frames: Array, ranges: Array, oldest: int, newest: int, x: float, y: float, reach: float
) -> bool:
    k = newest - 1
    while k >= oldest:
        then, image = frames[k % DEPTH], ranges[k % DEPTH]
        distance, bearing = polar(then, x, y)
        if image[int(bearing)] > distance > then[NEAREST] and in_sector(then, bearing, 0.0):
            half, tolerance = _allowance(frames[newest % DEPTH], then, distance)
            beyond = distance + tolerance
            within = beyond < min(then[FARTHEST], reach, image[int(bearing)])
            if within and in_sector(then, bearing, half) and nearest_return(image, bearing, half) > beyond:
                return True
        k -= 1 + (newest - k) // 5  # older images are looked at more sparsely
    return False


@kernel
def _allowance(now: Array, then: Array, distance: float) -> tuple[float, float]:
    """By how many bins and metres two images may disagree about one place."""
    travel = abs(now[TRAVEL] - then[TRAVEL])
    # A steady turn bends two sweeps alike, but a full circle has a seam, at which they differ by the most.
    seamless = then[WIDTH] < _SEAMLESS
    smear = abs(now[SMEAR] - then[SMEAR]) if seamless else abs(now[SMEAR]) + abs(then[SMEAR])
    angle = beam_angle(then) + _SAME_BEARING / (distance + 1e-9) + smear
    angle += TURN_SLIP * abs(now[YAW] - then[YAW]) + _VEER * travel
    return BINS_A_RADIAN * angle, _SAME_RANGE + SLIP * travel


@kernel
def _has_return(image: Array, bearing: float, half: float, distance: float, tolerance: float) -> bool:
    (first, end), found = window(bearing, half), abs(image[int(bearing)] - distance) < tolerance
    while first < end and not found:
        first, found = first + 1, abs(image[first % BINS] - distance) < tolerance
    return found


@kernel
def _returns_at(frame: Array, image: Array, place: Array) -> bool:
    distance, bearing = polar(frame, place[0], place[1])
    half = BINS_A_RADIAN * (beam_angle(frame) + _SAME_BEARING / (distance + 1e-9))
    return _has_return(image, bearing, half, distance, _SAME_RANGE)


@kernel
def _sight_blobs(scan: Scan, frame: Array, tracks: Tracks) -> None:
    """Neighbours in bearing that have arrived, and lie close together."""
    first, last, weight, sum_x, sum_y = -1, -1, 0.0, 0.0, 0.0
    for k in range(BINS + 1):
        if k < BINS and not scan.arrived[k]:
            continue
        if weight and (
            k == BINS or _apart(scan, last, k) > _JOINED + beam_angle(frame) * scan.ranges[scan.nearest[k]]
        ):
            track = sight(
                tracks, frame[T], sum_x / weight, sum_y / weight, 0.5 * _apart(scan, first, last), weight
            )
            for each in range(first, last + 1):
                scan.tracks[each] = track
            weight = sum_x = sum_y = 0.0
        if k < BINS:
            first, last, point = first if weight else k, k, scan.points[scan.nearest[k]]
            weight, sum_x, sum_y = weight + 1.0, sum_x + point[0], sum_y + point[1]


@kernel
def _apart(scan: Scan, first: int, second: int) -> float:
    one, other = scan.points[scan.nearest[first]], scan.points[scan.nearest[second]]
    return math.sqrt((one[0] - other[0]) ** 2 + (one[1] - other[1]) ** 2)
