"""The signed distance between two convex shapes, by the method of Gilbert, Johnson and Keerthi.

It is always the gap between two parallel planes that touch the shapes, and so is never too large.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import ConvexHull

from probf_ros.arm.description.shapes import Shape
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy
from probf_ros.native.struct import Struct, array
from probf_ros.native.vectors import Vector, column, cross, inner, plus, put, take, times, transform
from probf_ros.scene.cells import bin_directions, direction_bin
from probf_ros.support.arrays import Array, Indices

Gap = tuple[float, Vector, Vector]
"""A distance; the direction in which our shape moves to widen it; and our shape's nearest point."""

PRECISION = 1e-10
"""Metres."""
_PARTED = 1e-3
"""Metres by which shapes that overlap are pulled clear of each other, to find the shortest way out."""
_BINS = 16
"""Along each side of the map of directions."""


class Convex(Struct):
    """Hulls, each in its own frame. A shape is a hull's index and a frame.

    The index -1 stands for `block`, which needs no frame.
    """

    corners: Array  # of all the hulls
    edges: Indices  # where each corner's neighbours start, and where the last one's end
    neighbours: Indices  # the corners that share an edge with it
    starts: Indices  # for each hull and each bin of directions, a corner that is furthest in one of them
    block: Array = array(5, 3)  # a centre, and four sides: it holds each  centre ± side ± side ± side ± side
    simplex: Array = array(4, 6)  # rows of our point minus theirs, and our point

    def __init__(self, shapes: Sequence[Shape], spare: int) -> None:
        """After the shapes come `spare` hulls of one corner each."""
        corners, pairs, first = [shape.points for shape in shapes], [], 0
        directions, starts = bin_directions(_BINS), []
        for points in corners:
            faces = ConvexHull(points).simplices if len(points) > 1 else np.zeros((1, 3), np.int64)
            sides = np.stack([faces, np.roll(faces, 1, axis=1)], axis=2).reshape(-1, 2)
            pairs.append(first + np.unique(np.vstack([sides, sides[:, ::-1]]), axis=0))
            outer = np.unique(faces)
            starts.append(first + outer[np.argmax(points[outer] @ directions.T, axis=0)])
            first += len(points)
        lone = first + np.arange(spare)[:, None]
        owners, neighbours = np.vstack([*pairs, lone.repeat(2, axis=1)]).T.copy()
        super().__init__(
            corners=np.ascontiguousarray(np.vstack([*corners, np.zeros((spare, 3))])),
            edges=np.searchsorted(owners, np.arange(first + spare + 1)),
            neighbours=neighbours,
            starts=np.vstack([*starts, lone.repeat(len(directions), axis=1)]),
        )

    def twin(self) -> "Convex":
        """The same hulls, with scratch space for another thread."""
        shared = {name: getattr(self, name) for name in ("corners", "edges", "neighbours", "starts")}
        Struct.__init__(twin := object.__new__(Convex), **shared)
        return twin


@kernel
def furthest(convex: Convex, hull: int, frame: Array, direction: Vector) -> Vector:
    """A shape's furthest point in a direction. On a hull it climbs from corner to corner."""
    if hull < 0:
        point = take(convex.block[0], 0)
        for k in range(1, 5):
            side = take(convex.block[k], 0)
            point = plus(point, math.copysign(1.0, inner(side, direction)), side)
        return point
    own = (
        inner(column(frame, 0), direction),
        inner(column(frame, 1), direction),
        inner(column(frame, 2), direction),
    )
    at, best = -1, convex.starts[hull, direction_bin(own, _BINS)]
    height = inner(take(convex.corners[best], 0), own)
    while best != at:
        at = best
        for k in range(convex.edges[at], convex.edges[at + 1]):
            along = inner(take(convex.corners[convex.neighbours[k]], 0), own)
            if along > height + 1e-14:
                best, height = convex.neighbours[k], along
    return transform(frame, take(convex.corners[best], 0))


@kernel
def distance(
    convex: Convex, ours: int, our_frame: Array, theirs: int, their_frame: Array, guess: Vector, enough: float
) -> Gap:
    """Negative where they overlap. The search starts along the unit vector `guess`, and ends early once
    the distance is known to be at least `enough`."""
    found = separation(convex, ours, our_frame, theirs, their_frame, guess, 0.0, enough, PRECISION)
    if found[0] > PRECISION or found[0] >= enough:
        return found
    for k in range(12):  # the way out is often along an axis of one of them
        if k < 6:
            axis = column(our_frame, k % 3)
        else:
            axis = take(convex.block[1 + k % 3], 0) if theirs < 0 else column(their_frame, k % 3)
        length = math.sqrt(inner(axis, axis))
        if length > 0.0:
            unit = times((2.0 * (k % 2) - 1.0) / length, axis)
            tried = _along(convex, ours, our_frame, theirs, their_frame, unit)
            found = tried if tried[0] > found[0] else found
    for _ in range(20):
        depth, normal, _point = found
        parted = separation(
            convex, ours, our_frame, theirs, their_frame, normal, _PARTED - depth, math.inf, PRECISION
        )
        gap = _along(convex, ours, our_frame, theirs, their_frame, parted[1])[0]
        if gap >= depth - PRECISION:
            found = gap, parted[1], parted[2]
        if not gap > depth + PRECISION:
            break
    return found


@kernel
def _along(convex: Convex, ours: int, our_frame: Array, theirs: int, their_frame: Array, unit: Vector) -> Gap:
    point = furthest(convex, ours, our_frame, times(-1.0, unit))
    return inner(unit, plus(point, -1.0, furthest(convex, theirs, their_frame, unit))), unit, point


@kernel
def separation(
    convex: Convex,
    ours: int,
    our_frame: Array,
    theirs: int,
    their_frame: Array,
    guess: Vector,
    shift: float,
    enough: float,
    precision: float,
) -> Gap:
    """With our shape moved along `guess` by `shift`. It may be too small by `precision`, and of shapes that
    overlap it is only a lower bound."""
    simplex, count, unit, length = convex.simplex, 0, guess, math.inf
    best, normal, witness = -math.inf, guess, guess
    for _ in range(64):
        point = furthest(convex, ours, our_frame, times(-1.0, unit))
        offset = plus(plus(point, shift, guess), -1.0, furthest(convex, theirs, their_frame, unit))
        witness = witness if count else point
        if inner(offset, unit) > best:
            best, normal = inner(offset, unit), unit
        if best >= enough or length - best <= precision:
            break
        put(simplex[count], 0, offset)
        put(simplex[count], 3, point)
        count, nearest, own = _reduce(simplex, count)
        before, length = length, math.sqrt(inner(nearest, nearest))
        if count == 4 or not precision < length < before:
            break
        unit, witness = times(1.0 / length, nearest), own
    return best, normal, witness


@kernel
def _reduce(simplex: Array, last: int) -> tuple[int, Vector, Vector]:
    """Keep the face that is nearest to the origin, of those that hold the row `last`.

    Returns its count of rows, which is 4 if the origin is inside; its nearest point; and ours for that.
    """
    a = nearest = take(simplex[last], 0)
    first, second, s, t = last, last, 0.0, 0.0
    for i in range(last):
        e = plus(take(simplex[i], 0), -1.0, a)
        share = -inner(a, e) / inner(e, e)
        point = plus(a, share, e)
        if 0.0 < share <= 1.0 and inner(point, point) < inner(nearest, nearest):
            nearest, first, second, s, t = point, i, last, share, 0.0
        for j in range(i):
            f = plus(take(simplex[j], 0), -1.0, a)
            n = cross(f, e)
            square = inner(n, n)
            of_f, of_e = inner(cross(e, a), n) / square, inner(cross(a, f), n) / square
            point = times(inner(a, n) / square, n)
            inside = square > 1e-30 and of_f > 0.0 and of_e > 0.0 and of_f + of_e <= 1.0
            if inside and inner(point, point) <= inner(nearest, nearest):
                nearest, first, second, s, t = point, j, i, of_f, of_e
    own = plus(times(1.0 - s - t, take(simplex[last], 3)), s, take(simplex[first], 3))
    own = plus(own, t, take(simplex[second], 3))
    if last == 3 and _holds_origin(simplex):
        return 4, nearest, own
    count = 0
    for i in range(last + 1):
        if (i == first) | (i == second) | (i == last):
            copy(simplex[count], simplex[i])
            count += 1
    return count, nearest, own


@kernel
def _holds_origin(simplex: Array) -> bool:
    a, b, c, d = take(simplex[0], 0), take(simplex[1], 0), take(simplex[2], 0), take(simplex[3], 0)
    ab, cd = cross(a, b), cross(c, d)
    p, q, r, s = inner(b, cd), -inner(a, cd), inner(ab, d), -inner(ab, c)
    return min(p, q, r, s) > 1e-18 or max(p, q, r, s) < -1e-18
