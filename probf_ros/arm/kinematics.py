"""Where an arm's bodies are, and how each joint moves them. Everything is in the root link's frame.

A twist is (ω, v) and a wrench is (moment, force), both about that frame's origin.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.native.jit import entry, kernel
from probf_ros.native.struct import Struct, array, given
from probf_ros.native.vectors import Vector, column, cross, inner, plus, put, rotate, take, times, transform
from probf_ros.support.arrays import Array, Indices


class Tree(Struct):
    """B bodies, each after its parent; body 0 is the base. It holds scratch space: one thread at a time.

    A body's position is  multiplier·q[leader] + offset.
    """

    parents: Indices = given("B")  # the body that carries each
    origins: Array = given("B", 3, 4)  # each frame in its parent's, at position 0
    slides: Array = given("B", dtype=bool)  # along its z axis; otherwise it turns about it
    leaders: Indices = given("B")  # the commanded joint that moves it
    multipliers: Array = given("B")  # 1, unless its joint mimics the leader
    offsets: Array = given("B")  # 0, likewise
    inertias: Array = given("B", 10)  # about its origin: mass, first moment, and xx, xy, xz, yy, yz, zz
    frames: Array = given("B", 3, 4)  # set by `place`, but for the base's
    twists: Array = array("B", 6)  # set by `place`: against its parent, at unit speed of its leader


@entry
def place(tree: Tree, q: Array) -> None:
    """Forward kinematics."""
    for b in range(1, len(tree.parents)):
        above, origin, frame = tree.frames[tree.parents[b]], tree.origins[b], tree.frames[b]
        x, y = rotate(above, column(origin, 0)), rotate(above, column(origin, 1))
        z, at = cross(x, y), transform(above, column(origin, 3))
        gear = tree.multipliers[b]
        position = gear * q[tree.leaders[b]] + tree.offsets[b]
        if tree.slides[b]:
            at = plus(at, position, z)
            angular, linear = (0.0, 0.0, 0.0), z
        else:
            cos, sin = math.cos(position), math.sin(position)
            x, y = plus(times(cos, x), sin, y), plus(times(cos, y), -sin, x)
            angular, linear = z, cross(at, z)
        put(tree.twists[b], 0, times(gear, angular))
        put(tree.twists[b], 3, times(gear, linear))
        for i in range(3):
            frame[i, 0], frame[i, 1], frame[i, 2], frame[i, 3] = x[i], y[i], z[i], at[i]


@kernel
def add_torques(
    tree: Tree, twists: Array, body: int, other: int, moment: Vector, force: Vector, out: Array
) -> None:
    """out += J'·wrench, for a wrench that the body `other` exerts on `body`. `twists` are those of a pose."""
    while body != other:
        joint = max(body, other)
        effect = inner(take(twists[joint], 0), moment) + inner(take(twists[joint], 3), force)
        out[tree.leaders[joint]] += effect if joint == body else -effect
        body, other = (tree.parents[body], other) if joint == body else (body, tree.parents[other])


def frames_at(tree: Tree, q: ArrayLike) -> Array:
    """(N, B, 3, 4) the bodies' frames at each row of `q`."""
    rows = np.array(q, float, ndmin=2, order="C")
    if rows.shape[1] <= tree.leaders.max():
        raise ValueError(f"Expected {tree.leaders.max() + 1} positions, but got {rows.shape[1]}.")
    out = np.empty((len(rows), *tree.frames.shape))
    for k, row in enumerate(rows):
        place(tree, row)
        out[k] = tree.frames
    return out
