"""The points that each source has seen, in the states' frame.

A point stays until a newer return stands in its place, or until beams have passed through it in more than one
scan. No beam passes outside the sector, within the blind range, or behind another return.
"""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy, fill
from probf_ros.native.struct import Struct, array, given
from probf_ros.scene.floor import images
from probf_ros.scene.floor.body import clearance_at
from probf_ros.scene.floor.images import (
    BINS,
    BINS_A_RADIAN,
    DEPTH,
    MOST_SOURCES,
    Images,
    beam_angle,
    has_neighbour,
    in_sector,
    nearest_return,
    newest_row,
    note_dropout,
    polar,
    polars,
    resolution,
    window,
)
from probf_ros.scene.floor.poses import SLIP, TURN_SLIP
from probf_ros.scene.floor.scan import FAN, SPACING, Scan
from probf_ros.scene.floor.tracks import AWAITED, Tracks
from probf_ros.scene.footprint import Footprint
from probf_ros.support.arrays import Array, Indices

CAPACITY = 4096
"""Points of one source: its latest scan's, and then the most recent of the others."""
X, Y, SEEN, TRAVEL, YAW, EVIDENCE, HIDDEN, LONE, TRACK, SURE, COLUMNS = range(11)
"""A point: its place; the time, and the base's travel and yaw, when it was seen; how many scans must pass
through it; the range within which its sensor cannot see it; its range, if the beams beside it passed it by,
or else 0; its track; and 1 once it has been seen twice, or on the first scan."""
DRIFT = 0.015
"""Of the outline's travel since a point was seen: the usual error of its place, which is kept in hand."""
_SAME = 0.04
"""Metres in range, within which a return stands for an older point: a few σ of a lidar's noise."""
_GRAZING = 0.2
"""Of the range. Between returns that differ by less there is a slanting wall, and no shadow."""
_PER_SIGHTING, _MOST_EVIDENCE = 2.0, 5.0
"""Scans. What has often been seen outlasts half a second of a lidar's misses."""
_NO_RETURN = 0.5
"""Of a scan. A beam that brings nothing back may have met something dark, or been lost."""
_THIN = 0.015
"""Metres. Where beams lie further apart, a lone point may be a rod that they now pass on both sides."""
_ALONE = 0.2
"""Metres. A point is lone if the beams beside it have no return this near."""
NEAR_BLIND = 0.25
"""Metres: a stride between two scans. What vanishes this near the blind range may have stepped into it."""
_SAMPLE = 360
"""Points of a scan, from which its dropouts are counted."""
_LONGEST, _FARTHEST = 30.0, 5.0
"""Seconds and metres. A point that is out of sight for longer may have gone, and becomes unseen space."""
_STRIDE = 0.55
"""Metres from a walker's track to their furthest leg."""
_LATELY = 1.0
"""Seconds over which a track's velocity says where it was."""
_NOBODY, _VANISHED, _SPIKE, _ARRIVED = -1, -2, -3, -4
"""In place of a point's track: it has none; it is kept only while that may be in the blind range; it is
taken for noise, and is not kept unless the next scan shows it again; or it had only just come there."""


class Memory(Struct):
    footprint: Footprint
    points: Array = given(MOST_SOURCES, CAPACITY, COLUMNS)  # each source's
    counts: Indices = array(MOST_SOURCES)  # how many
    latest: Indices = array(MOST_SOURCES)  # how many of them the last scan saw
    exposed: Indices = array(MOST_SOURCES)  # 1 where a source's blind range reaches beyond the footprint
    kept: Indices = array(CAPACITY)  # scratch: the rows of the old points that stay
    polars: Array = array(2, CAPACITY)  # scratch: their ranges and bearings
    lapsed: Array = array(CAPACITY, 2)  # set by `remember`: the places that were given up unseen
    carried: Array = array(BINS)  # scratch: the evidence that each bin's new points take over


@kernel
def remember(memory: Memory, source: int, scan: Scan, history: Images, tracks: Tracks, first: bool) -> int:
    """Take a placed scan, after the tracks have. Returns how many points lapsed."""
    row = newest_row(history, source)
    frame, image = history.frames[source, row], history.ranges[source, row]
    points, kept, count, lapsed = memory.points[source], memory.kept, 0, 0
    carried, farthest, latest = memory.carried, scan.farthest, memory.latest[source]
    sampled, blind = 1 + latest // _SAMPLE, frame[images.NEAREST] * memory.exposed[source]
    fill(carried, 0.0)
    before, confirmed = points[0, SEEN], False  # whether any track has been since then
    for k in range(tracks.used):
        confirmed |= tracks.confirmed_at[k] > before
    polars(frame, points[: memory.counts[source]], memory.polars[0], memory.polars[1])
    for i in range(memory.counts[source]):
        point, distance, bearing = points[i], memory.polars[0, i], memory.polars[1, i]
        hidden = max(point[HIDDEN], blind)
        by_blind = hidden > 0.0 and distance < hidden + NEAR_BLIND
        looked = distance < frame[images.FARTHEST] and in_sector(frame, bearing, -0.5)
        replaced = looked and _is_replaced(point, distance, bearing, frame, image, scan, carried)
        standing = i < latest and point[TRACK] == _NOBODY and not (point[LONE] or by_blind)
        if standing and i % sampled == 0 and in_sector(frame, bearing, 2.0):
            half = BINS_A_RADIAN * (beam_angle(frame) + abs(frame[images.SMEAR]))
            lost = not replaced and nearest_return(image, bearing, half) == math.inf
            note_dropout(history, source, distance, lost and distance < 0.9 * frame[images.FARTHEST])
        if replaced or point[TRACK] == _SPIKE:
            continue
        blocked = by_blind and _is_blocked(
            frame, image, bearing, min(max(_THIN / hidden, 2.0 * beam_angle(frame)), 0.5)
        )
        if looked and not blocked and _is_cleared(point, distance, bearing, frame, image, farthest):
            continue
        k = _whose(point, source, history, frame, tracks, i < latest or confirmed)
        may_hide = by_blind and looked and (blocked or hidden > NEAR_BLIND)
        if k != _NOBODY and not (may_hide and (k == _VANISHED or tracks.times[k] < frame[images.T])):
            continue
        arrived = k == _NOBODY and point[TRACK] != _NOBODY
        stale = frame[images.T] - point[SEEN] > (AWAITED if arrived and not may_hide else _LONGEST)
        gone = by_blind and looked and not blocked and _was_left(point, frame, tracks)
        if stale or gone or not distance < _FARTHEST:
            memory.lapsed[lapsed, 0], memory.lapsed[lapsed, 1] = point[X], point[Y]
            lapsed += distance < _FARTHEST
        elif count + scan.count < CAPACITY and not (count and _are_close(point, points[kept[count - 1]])):
            point[TRACK] = _ARRIVED if arrived else _NOBODY if k == _NOBODY else _VANISHED
            kept[count], count = i, count + 1
    _move_rows(points, kept[:count], scan.count)
    for i in range(scan.count):
        _write(points[i], scan, i, frame, image, carried[scan.bins[i]])
        k = int(points[i, TRACK])
        if clearance_at(memory.footprint, frame, points[i, X], points[i, Y]) < 0.0:
            points[i, TRACK] = _VANISHED  # it came there by itself, and will go so
        points[i, SURE] = points[i, SURE] > 0.0 or first or (k >= 0 and tracks.confirmed[k])
    memory.latest[source], memory.counts[source] = scan.count, scan.count + count
    return lapsed


@kernel
def _move_rows(points: Array, rows: Indices, first: int) -> None:
    """So that they follow one another from the row `first` on. Those that move down go last to first."""
    down = 0
    while down < len(rows) and rows[down] < first + down:
        down += 1
    for each in range(len(rows)):
        k = down - 1 - each if each < down else each
        copy(points[first + k], points[rows[k]])


@kernel
def _is_replaced(
    point: Array, distance: float, bearing: float, frame: Array, image: Array, scan: Scan, carried: Array
) -> bool:
    """By a return on its own beam, or else as far aside as the odometry may have erred."""
    travel, half = abs(frame[images.TRAVEL] - point[TRAVEL]), BINS_A_RADIAN * beam_angle(frame)
    beyond = _SAME + SLIP * travel
    before = beyond if _is_in_range(point, distance, frame) else 0.0  # or it would recede
    for _ in range(2):
        (each, end), replaced = window(bearing, half), False
        while each < end:
            k, each = each % BINS, each + 1
            if distance > scan.fans[k // FAN] + beyond:  # in the shadow of them all
                each += FAN - 1 - k % FAN
            elif image[k] - before <= distance <= scan.farthest[k] + beyond:
                replaced = True
                if not (distance > image[k] + SPACING and _is_spike(frame, image, k)):
                    carried[k] = max(carried[k], point[EVIDENCE])
        if replaced:
            break
        turned = abs(frame[images.YAW] - point[YAW])
        half += BINS_A_RADIAN * (SLIP * travel / distance + TURN_SLIP * turned + abs(frame[images.SMEAR]))
    return replaced


@kernel
def _is_in_range(point: Array, distance: float, frame: Array) -> bool:
    """Well beyond the blind range. At its edge, only the returns that noise puts too far come through."""
    return distance > max(point[HIDDEN], frame[images.NEAREST]) + _SAME


@kernel
def _is_spike(frame: Array, image: Array, k: int) -> bool:
    """Whether a return stands out of a surface alone, where the beams are so dense that no rod would."""
    beam = resolution(frame)
    if not 2.0 * beam * image[k] < _THIN:
        return False
    half = 0.5 * BINS_A_RADIAN * beam
    before, after = nearest_return(image, k - half - 0.01, half), nearest_return(image, k + 1.0 + half, half)
    return image[k] + SPACING < min(before, after) and max(before, after) < image[k] + _ALONE


@kernel
def _is_cleared(
    point: Array, distance: float, bearing: float, frame: Array, image: Array, farthest: Array
) -> bool:
    """Count the beams around a point's bearing against its evidence, if they pass through it."""
    if not distance > max(point[HIDDEN], frame[images.NEAREST]):
        return False
    beam, nearest, furthest = beam_angle(frame), math.inf, -math.inf
    first, end = window(bearing, BINS_A_RADIAN * beam)
    for each in range(first, end):
        nearest, furthest = min(nearest, image[each % BINS]), max(furthest, farthest[each % BINS])
    if not (_is_in_range(point, distance, frame) or distance + _SAME < nearest < math.inf):
        return False
    if not point[LONE] and (1.0 - _GRAZING) * distance < nearest < distance < furthest:
        return True
    if nearest > distance and (nearest < math.inf or in_sector(frame, bearing, BINS_A_RADIAN * beam - 1.0)):
        # By half the range, a beam has swept over a rod again, wherever it stands.
        between_beams = distance > 0.45 * point[LONE] > 0.0
        weight = min((_THIN / (beam * distance)) ** 2, 1.0) if between_beams else 1.0
        point[EVIDENCE] -= weight * (1.0 if nearest < math.inf else _NO_RETURN)
    return point[EVIDENCE] <= 0.0


@kernel
def _whose(point: Array, source: int, history: Images, frame: Array, tracks: Tracks, seek: bool) -> int:
    """The confirmed track that left a point: also at the sector's edge, where none is seen to arrive."""
    k = int(point[TRACK])
    if k == _VANISHED or (k >= 0 and tracks.confirmed[k]):
        return k
    for k in range(tracks.used if seek and frame[images.T] - point[SEEN] < _LATELY else 0):
        state, seconds = tracks.states[k], point[SEEN] - tracks.times[k]
        dx, dy = state[0] + seconds * state[2] - point[X], state[1] + seconds * state[3] - point[Y]
        if tracks.confirmed[k] and dx * dx + dy * dy < _STRIDE**2:
            return k if _was_empty(point, source, history) else _NOBODY
    return _NOBODY


@kernel
def _was_empty(point: Array, source: int, history: Images) -> bool:
    """Whether most scans before a point was seen looked through its place, as they do through no post."""
    count, votes = history.written[source], 0
    oldest = min(count, round(3.0 * _LATELY / images.APART))
    for age in range(1, oldest):
        if abs(votes) > oldest - age:
            break
        row = (count - 1 - age) % DEPTH
        then, image = history.frames[source, row], history.ranges[source, row]
        distance, bearing = polar(then, point[X], point[Y])
        if then[images.T] < point[SEEN] and in_sector(then, bearing, -1.0):
            beyond = nearest_return(image, bearing, BINS_A_RADIAN * beam_angle(then)) - distance
            votes += 1 if beyond > _ALONE else -1 if beyond > -_ALONE else 0
    return votes > 0


@kernel
def _is_blocked(frame: Array, image: Array, bearing: float, angle: float) -> bool:
    """Whether nothing returned over this angle to one side of a bearing, as with a rod in the blind range."""
    half, blocked = 0.5 * BINS_A_RADIAN * angle + 1.0, False
    for middle in (bearing - half + 1.0, bearing + half - 1.0):
        blocked |= (
            in_sector(frame, middle % BINS, half - 2.0) and nearest_return(image, middle, half) == math.inf
        )
    return blocked


@kernel
def _was_left(point: Array, frame: Array, tracks: Tracks) -> bool:
    """Whether a track that has just been confirmed began here, and has left the sensor since."""
    left = False
    for k in range(tracks.used):
        if tracks.confirmed_at[k] == frame[images.T]:
            birth, x, y = tracks.births[k], tracks.states[k, 0], tracks.states[k, 1]
            near = (birth[0] - point[X]) ** 2 + (birth[1] - point[Y]) ** 2 < _STRIDE**2
            left |= near and polar(frame, x, y)[0] > polar(frame, birth[0], birth[1])[0]
    return left


@kernel
def _are_close(point: Array, other: Array) -> bool:
    return (point[X] - other[X]) ** 2 + (point[Y] - other[Y]) ** 2 < SPACING**2


@kernel
def _write(point: Array, scan: Scan, i: int, frame: Array, image: Array, carried: float) -> None:
    k, distance = scan.bins[i], scan.ranges[i]
    lone = not has_neighbour(frame, image, k, distance, _ALONE)
    arrived = scan.arrived[k] and distance < image[k] + _ALONE
    point[X], point[Y], point[SEEN] = scan.points[i, 0], scan.points[i, 1], frame[images.T]
    point[TRAVEL], point[HIDDEN], point[LONE] = frame[images.TRAVEL], scan.hidden[i], lone * distance
    point[YAW] = frame[images.YAW]
    point[EVIDENCE] = min(carried + _PER_SIGHTING, _MOST_EVIDENCE)
    point[TRACK], point[SURE] = scan.tracks[k] if arrived else _NOBODY, carried > 0.0
    if not carried and scan.nearest[k] == i and _is_spike(frame, image, k):
        point[TRACK] = _SPIKE
