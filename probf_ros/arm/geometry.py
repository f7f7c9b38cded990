"""An arm's safe set as arrays, and the least clearances of the spheres that cover it."""

import math
from enum import IntEnum

import numpy as np

from probf_ros.arm.body.pairs import Pairs
from probf_ros.arm.body.spheres import Body
from probf_ros.arm.kinematics import Tree, place
from probf_ros.arm.limits import SHAPES_ON_A_LINK
from probf_ros.native.function import Pointer, view
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.native.vectors import Vector, inner, plus, put, take, times, transform
from probf_ros.scene.box_tree import BoxTree
from probf_ros.scene.shapes import VACANT, Shapes
from probf_ros.scene.solids import is_box, to_solid
from probf_ros.support.arrays import Array, Indices


class Group(IntEnum):
    """A kind of barrier. `Result.h` has the least value of each kind that the arm has."""

    JOINT_LIMITS = 0
    SPEED_LIMITS = 1
    PLANES = 2
    SPHERES = 3
    SELF_COLLISION = 4
    BOXES = 5
    POINTS = 6


class Geometry(Struct):
    """For n joints, and spheres on links. The arrays have room for more to be attached.

    Sphere `enclosing` + l holds those of link l, as a quick test.
    """

    tree: Tree
    limits: Array  # (3, n) each joint's least position, its greatest, and its greatest speed
    shapes: Shapes  # what the arm keeps clear of
    points: BoxTree  # and what sensors have seen
    groups: Indices  # those that the arm has
    enclosing: int  # the room for the links' own spheres, after which come those that enclose them
    centres: Array = array("enclosing + L", 3)  # each in the frame of its body
    radii: Array = array("enclosing + L")  # m
    bodies: Indices = array("enclosing + L")  # the body that carries each
    link_count: int = variable(0)  # the links in use
    links: Indices = array("L + 1")  # where each link's spheres start, and where the last one's end
    facing: np.ndarray = array("planes", "enclosing", dtype=bool)  # whether a sphere is kept off a plane
    block_count: int = variable(0)  # the rows of `blocks` in use
    blocks: Indices = array("L * L", 4)  # two links, and where the pairs of their spheres start and end
    pairs: Indices = array("P", 2)  # two spheres that are kept apart
    distances: Array = array("P")  # how far apart the centres of each pair must stay
    placed: Array = array("enclosing + L", 3)  # the centres in the root link's frame
    least: Array = array(len(Group))  # each group's least h
    nearest: Indices = array(len(Group), 2)  # the two members of that barrier: the arm's own is first

    def __init__(self, body: Body, shapes: Shapes, facing: Array, pairs: Pairs) -> None:
        """`load` completes it."""
        limits = np.array([(joint.lower, joint.upper, joint.speed) for joint in body.chain.joints]).T.copy()
        solid = body.bodies.any()
        present = np.isfinite(limits[:2]).any(), True, facing.any(), solid, len(pairs.spheres), solid, solid
        super().__init__(
            tree=body.chain.tree(),
            limits=limits,
            shapes=shapes,
            points=BoxTree(),
            groups=np.flatnonzero(np.array(present)),
            enclosing=len(body.spheres) + SHAPES_ON_A_LINK,
            L=len(body.own_links) + 1,
            P=len(pairs.spheres) + len(body.spheres) * SHAPES_ON_A_LINK,
            planes=len(facing),
        )

    def load(self, body: Body, facing: Array, pairs: Pairs) -> None:
        starts = np.array([*(link.first for link in body.links), len(body.spheres)], np.int64)
        middles = np.reshape([body.centres[link.indices].mean(axis=0) for link in body.links], (-1, 3))
        owners = np.repeat(np.arange(len(body.links)), np.diff(starts))
        reaches = np.linalg.norm(body.centres - middles[owners], axis=1) + body.radii
        ends = np.flatnonzero(np.diff(owners[pairs.spheres], axis=0, prepend=-1, append=-1).any(axis=1))
        blocks = np.c_[owners[pairs.spheres[ends[:-1]]], ends[:-1], ends[1:]]
        self.link_count, self.block_count = len(body.links), len(blocks)
        for out, values in (
            (self.centres, body.centres),
            (self.centres[self.enclosing :], middles),
            (self.radii, body.radii),
            (self.radii[self.enclosing :], [reaches[link.indices].max() for link in body.links]),
            (self.bodies, body.bodies),
            (self.bodies[self.enclosing :], body.bodies[starts[:-1]]),
            (self.links, starts),
            (self.facing.T, facing.T),
            (self.blocks, blocks),
            (self.pairs, pairs.spheres),
            (self.distances, pairs.distances),
        ):
            out[: len(values)] = values


@kernel
def place_spheres(geometry: Geometry, q: Array, out: Array) -> None:
    place(geometry.tree, q)
    count = geometry.links[geometry.link_count]
    for k in range(count + geometry.link_count):
        s = k if k < count else geometry.enclosing + k - count
        put(out[s], 0, transform(geometry.tree.frames[geometry.bodies[s]], take(geometry.centres[s], 0)))


@kernel
def squared_distance(a: Vector, b: Vector) -> float:
    offset = plus(a, -1.0, b)
    return inner(offset, offset)


@kernel
def to_plane(plane: Array, point: Vector) -> tuple[float, Vector]:
    """The distance from a shape to a point, and the direction in which it grows."""
    return inner(take(plane, 0), point) - plane[3], take(plane, 0)


@kernel
def to_ball(centre: Vector, radius: float, point: Vector) -> tuple[float, Vector]:
    distance = math.sqrt(squared_distance(point, centre))
    normal = times(1.0 / distance, plus(point, -1.0, centre)) if distance > 0.0 else (0.0, 0.0, 1.0)
    return distance - radius, normal


@kernel
def note_limits(geometry: Geometry, x: Pointer) -> None:
    """Start `least` afresh, with the joints' limits."""
    limits, n = geometry.limits, geometry.limits.shape[1]
    fill(geometry.least, VACANT)
    for j in range(n):
        note(geometry, Group.JOINT_LIMITS.value, x[j] - limits[0, j], j, 0)
        note(geometry, Group.JOINT_LIMITS.value, limits[1, j] - x[j], j, 1)
        note(geometry, Group.SPEED_LIMITS.value, limits[2, j] - abs(x[n + j]), j, 0)


@kernel
def write_least(geometry: Geometry, out: Pointer) -> None:
    for k in range(len(geometry.groups)):
        out[k] = geometry.least[geometry.groups[k]]


def clearances(geometry: Geometry, x: Pointer, _: Pointer, __: Pointer, out: Pointer) -> None:
    """The least h of each group."""
    shapes, points, radii = geometry.shapes, geometry.points, geometry.radii
    note_limits(geometry, x)
    place_spheres(geometry, view(x, geometry.limits.shape[1]), geometry.placed)
    for s in range(geometry.links[geometry.link_count] - 1, -1, -1):
        centre = take(geometry.placed[s], 0)
        for k in range(len(shapes.planes)):
            if geometry.facing[k, s]:
                note(geometry, Group.PLANES.value, to_plane(shapes.planes[k], centre)[0] - radii[s], s, k)
        for k in range(shapes.count if geometry.bodies[s] else 0):
            h = to_solid(shapes.balls[k], shapes.sides[k], centre)[0] - radii[s]
            note(geometry, solid_group(shapes, k), h, s, k)
        box = 0
        while box < points.count and geometry.bodies[s]:
            h = to_solid(points.balls[box], points.sides[box], centre)[0] - radii[s]
            if points.after[box] == box + 1:
                note(geometry, Group.POINTS.value, h, s, box)
            box = box + 1 if h < geometry.least[Group.POINTS.value] else points.after[box]
    _self_clearance(geometry)
    write_least(geometry, out)


@kernel
def solid_group(shapes: Shapes, index: int) -> int:
    return Group.BOXES.value if is_box(shapes.sides[index]) else Group.SPHERES.value


@kernel
def note(geometry: Geometry, group: int, h: float, first: int, second: int) -> None:
    if h < geometry.least[group]:
        geometry.least[group], geometry.nearest[group, 0], geometry.nearest[group, 1] = h, first, second


@kernel
def _self_clearance(geometry: Geometry) -> None:
    placed, pairs, radii, group = geometry.placed, geometry.pairs, geometry.radii, Group.SELF_COLLISION.value
    for k in range(geometry.block_count - 1, -1, -1):  # the wrist first: it is nearly always the nearest
        block, least = geometry.blocks[k], geometry.least[group]
        a, b = geometry.enclosing + block[0], geometry.enclosing + block[1]
        if math.sqrt(squared_distance(take(placed[a], 0), take(placed[b], 0))) - radii[a] - radii[b] < least:
            for p in range(block[2], block[3]):
                square = squared_distance(take(placed[pairs[p, 0]], 0), take(placed[pairs[p, 1]], 0))
                if square < (least + geometry.distances[p]) ** 2:
                    note(geometry, group, math.sqrt(square) - geometry.distances[p], pairs[p, 1], pairs[p, 0])
                    least = geometry.least[group]
