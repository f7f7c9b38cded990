"""Many small balls in space, as a tree of boxes. What is clear of a box is clear of all that is under it.

The balls are parted at the planes on which many lie, so that a board or a wall becomes a few thin leaves.
"""

import math

import numpy as np

from probf_ros.native.jit import background, kernel
from probf_ros.native.struct import Struct, array, variable
from probf_ros.native.vectors import Vector, cross, inner, plus, put, take, times
from probf_ros.scene.cells import CELL
from probf_ros.scene.flats import BAND, find_plane, principal_axes, unit
from probf_ros.support.arrays import Array, Indices

_CAPACITY = 1 << 16
"""Boxes. Where they run out, the last leaves are larger, and still hold all of their balls."""
_LEAF = 0.015
"""Metres from a leaf's centre to its ends, at most, unless it is flat. It fills its balls' gaps."""
_TILE, _TILES = 0.02, 4096
"""A flat leaf has a ball in each square of up to these metres, and at most so many squares."""
DEPTH = 128
_SAMPLE, _MANY = 24, 60
"""Balls: by which a box's axes are chosen; and among which a plane is sought."""


class BoxTree(Struct):
    """Each box is a solid, and comes before those under it: a leaf is one whose `after` is the next."""

    balls: Array  # rows of a box's centre, and the radius by which it is rounded
    sides: Array  # each box's three
    after: Indices  # the first box that is not under this one
    count: int = variable(0)  # the boxes in use
    waiting: Indices = array(DEPTH, 3)  # to be built: a range of balls and -1; or to be closed: a box
    axes: Array = array(DEPTH, 6)  # for each of those, of the last two planes that parted it, latest first
    moments: Array = array(3, 3)  # scratch
    tiles: Indices = array(_TILES)  # scratch

    def __init__(self) -> None:
        balls, sides = np.zeros((_CAPACITY, 4)), np.zeros((_CAPACITY, 3, 3))
        super().__init__(balls=balls, sides=sides, after=np.zeros(_CAPACITY, np.int64))


@background
def build(tree: BoxTree, balls: Array) -> None:
    """From rows of (x, y, z, radius), which are reordered."""
    waiting, tree.count = tree.waiting, 0
    top = _wait(tree, 0, 0, len(balls), (0.0, 0.0, 1.0), (1.0, 0.0, 0.0))
    while top:
        top -= 1
        first, end, box = waiting[top, 0], waiting[top, 1], waiting[top, 2]
        if box >= 0:
            tree.after[box] = tree.count
            continue
        box, tree.count, own = tree.count, tree.count + 1, balls[first:end]
        last, before = take(tree.axes[top], 0), take(tree.axes[top], 3)
        _enclose(tree, own, box, last, before)
        tree.after[box], longest = box + 1, take(tree.sides[box, 0], 0)
        size, flat = math.sqrt(inner(longest, longest)), _length(tree.sides[box, 2]) < BAND
        room = top + 4 <= len(waiting) and tree.count + top + 3 <= len(tree.after)
        if not room or size <= _LEAF or (flat and _is_filled(tree, own, box)):
            continue
        normal, offset = (last, math.nan) if flat or len(own) < _MANY else find_plane(own, size, tree.moments)
        low = high = 0
        if offset == offset:
            low = _split(own, normal, offset - BAND)
            high = low + _split(own[low:], normal, offset + BAND)
            across = last if abs(inner(last, normal)) < 0.7 else before
            last, before = normal, unit(plus(across, -inner(across, normal), normal))
        if not 0 < high - low < len(own):
            low = high = _split(own, longest, inner(take(tree.balls[box], 0), longest))
        waiting[top, 2] = box
        top = _wait(tree, top + 1, first + high, end, last, before)
        top = _wait(tree, top, first + low, first + high, last, before)
        top = _wait(tree, top, first, first + low, last, before)


@kernel
def _wait(tree: BoxTree, top: int, first: int, end: int, last: Vector, before: Vector) -> int:
    """Put a range of balls on top of those that wait, unless it is empty. Returns the new top."""
    tree.waiting[top, 0], tree.waiting[top, 1], tree.waiting[top, 2] = first, end, -1
    put(tree.axes[top], 0, last)
    put(tree.axes[top], 3, before)
    return top + (end > first)


@kernel
def _enclose(tree: BoxTree, balls: Array, box: int, last: Vector, before: Vector) -> None:
    """Fit the box along those two axes, or along the balls' own if that is tighter."""
    _, first, second = principal_axes(balls[:: 1 + len(balls) // _SAMPLE], (0.0, 0.0, 0.0), 0.0, tree.moments)
    if _fit(tree, balls, box, first, second) < _fit(tree, balls, box, last, before):
        _fit(tree, balls, box, first, second)
    sides = tree.sides[box]
    for i, j in ((0, 1), (1, 2), (0, 1)):  # the longest first
        if _length(sides[i]) < _length(sides[j]):
            for k in range(3):
                sides[i, k], sides[j, k] = sides[j, k], sides[i, k]


@kernel
def _fit(tree: BoxTree, balls: Array, box: int, first: Vector, second: Vector) -> float:
    """Returns the box's volume, as if it were rounded."""
    third, centre, volume = cross(first, second), (0.0, 0.0, 0.0), 1.0
    low, high = (math.inf, math.inf, math.inf), (-math.inf, -math.inf, -math.inf)
    for k in range(len(balls)):
        at, beyond = take(balls[k], 0), max(balls[k, 3] - CELL / 2, 0.0)
        x, y, z = inner(at, first), inner(at, second), inner(at, third)
        low = min(low[0], x - beyond), min(low[1], y - beyond), min(low[2], z - beyond)
        high = max(high[0], x + beyond), max(high[1], y + beyond), max(high[2], z + beyond)
    for i, axis in enumerate((first, second, third)):
        centre, volume = plus(centre, (low[i] + high[i]) / 2, axis), volume * (high[i] - low[i] + CELL)
        put(tree.sides[box, i], 0, times((high[i] - low[i]) / 2, axis))
    put(tree.balls[box], 0, centre)
    tree.balls[box, 3] = CELL / 2
    return volume


@kernel
def _is_filled(tree: BoxTree, balls: Array, box: int) -> bool:
    """Whether each tile of a flat box has a ball."""
    sides, centre = tree.sides[box], take(tree.balls[box], 0)
    rows, columns = _tile_count(sides[0]), _tile_count(sides[1])
    if rows * columns > min(len(balls), _TILES):
        return False
    tree.tiles[: rows * columns] = filled = 0
    for k in range(len(balls)):
        at = plus(take(balls[k], 0), -1.0, centre)
        tile = _tile_of(at, sides[0], rows) * columns + _tile_of(at, sides[1], columns)
        filled, tree.tiles[tile] = filled + 1 - tree.tiles[tile], 1
    return filled == rows * columns


@kernel
def _tile_count(side: Array) -> int:
    return 1 + int(2.0 * _length(side) / _TILE)


@kernel
def _tile_of(at: Vector, side: Array, count: int) -> int:
    share = (1.0 + inner(at, take(side, 0)) / (_length(side) ** 2 + 1e-24)) / 2
    return min(max(int(share * count), 0), count - 1)


@kernel
def _length(side: Array) -> float:
    return math.sqrt(inner(take(side, 0), take(side, 0)))


@kernel
def _split(balls: Array, direction: Vector, level: float) -> int:
    """Put first those that lie below a level, and return how many they are."""
    below = 0
    for k in range(len(balls)):
        # It swaps in any case, which is quicker than a branch that cannot be foreseen.
        lies_below = inner(take(balls[k], 0), direction) < level
        for i in range(4):
            balls[k, i], balls[below, i] = balls[below, i], balls[k, i]
        below += lies_below
    return below
