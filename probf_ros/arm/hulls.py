"""An arm's true geometry: the convex hulls of its links, and their distances to all that they keep clear of.

A pair is a hull, a `Group`, and the index of a plane, a solid, another hull, or a box of the points' tree.
"""

import itertools
import math

import numpy as np

from probf_ros.arm.body.convex import Convex, Gap, distance, furthest, separation
from probf_ros.arm.body.pairs import Pairs
from probf_ros.arm.body.spheres import Body
from probf_ros.arm.geometry import (
    Geometry,
    Group,
    note,
    note_limits,
    solid_group,
    to_ball,
    to_plane,
    write_least,
)
from probf_ros.arm.kinematics import Tree, add_torques, place
from probf_ros.arm.limits import SHAPES_ON_A_LINK
from probf_ros.native.function import Pointer, view
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.native.vectors import Vector, cross, inner, plus, put, take, times, transform
from probf_ros.scene.shapes import VELOCITY
from probf_ros.scene.solids import to_solid
from probf_ros.support.arrays import Array, Indices

Pair = tuple[int, int, int]

_POSES = 256
_ROUGHLY = 0.2
"""The share by which the nearest points may be nearer than h says. Its sign is exact."""
_COARSE = 0.003
"""Metres by which the distance to a box of points may be too small, where its parts can still be tried."""
_BERTH, _BERTH_SECONDS = 0.04, 0.4
"""What moves is taken to be wider by its travel in this time, up to these metres: it may turn."""


class Hulls(Struct):
    """The links' hulls, and then the balls that are held."""

    geometry: Geometry
    convex: Convex
    count: int = variable(0)  # the hulls in use
    bodies: Indices = array("H")  # the body that carries each
    rounding: Array = array("H")  # a ball's radius; 0 for any other hull
    bounds: Array = array("H", 4)  # the centre and radius of a sphere around each, in its body's frame
    facing: np.ndarray = array("H", "planes", dtype=bool)  # whether it is kept off a plane
    apart: np.ndarray = array("H", "H", dtype=bool)  # whether it is kept off an earlier hull
    age: float = variable(0.0)  # seconds since the solids that move were seen
    horizon: float = variable(0.0)  # seconds from then, over which all of their path counts; 0 for none

    def __init__(self, geometry: Geometry, body: Body) -> None:
        """`load` completes it."""
        own = [shape for link in body.own_links for shape in link.shapes]
        super().__init__(
            geometry=geometry,
            convex=Convex(own, SHAPES_ON_A_LINK),
            H=len(own) + SHAPES_ON_A_LINK,
            planes=len(geometry.shapes.planes),
        )

    def load(self, body: Body, facing: Array, pairs: Pairs) -> None:
        """The links are kept from the same planes and links as their spheres are."""
        spans, k, planes = {}, 0, self.geometry.shapes.planes
        for link in body.links:
            spans[link.first] = slice(k, k + len(link.shapes))
            rows = np.einsum("pi,nij->pnj", planes[:, :3], body.poses[:_POSES, link.body])
            for shape in link.shapes:
                self.bodies[k], self.rounding[k] = link.body, shape.radius
                self.bounds[k] = np.r_[shape.bounding_ball()]
                if len(shape.points) == 1:
                    self.convex.corners[self.convex.starts[k, 0]] = shape.points[0]
                heights = (rows[..., :3] @ shape.points.T).min(axis=2) + rows[..., 3] - shape.radius
                movable = (heights.max(axis=1) > planes[:, 3]) & (np.ptp(heights, axis=1) > 1e-6)
                self.facing[k] = facing[:, link.indices].any(axis=1) & movable
                k += 1
        self.count, self.apart[:] = k, False
        for first, second in itertools.combinations(body.links, 2):
            kept = first.body != second.body and (first.name, second.name) not in pairs.omitted
            self.apart[spans[second.first], spans[first.first]] = kept and pairs.wanted


class Pose(Struct):
    """The hulls at some positions. `place` moves it, through `tree`."""

    hulls: Hulls
    tree: Tree


@kernel
def middle_of(pose: Pose, hull: int) -> Vector:
    return transform(pose.tree.frames[pose.hulls.bodies[hull]], take(pose.hulls.bounds[hull], 0))


@kernel
def gap(pose: Pose, pair: Pair, enough: float) -> Gap:
    """A pair's distance. Where that is at least `enough`, it may be any lower bound that shows so."""
    hulls, (hull, group, index) = pose.hulls, pair
    convex, shapes, points = hulls.convex, hulls.geometry.shapes, hulls.geometry.points
    frame, middle, size = pose.tree.frames[hulls.bodies[hull]], middle_of(pose, hull), hulls.bounds[hull, 3]
    if group == Group.PLANES.value:
        rough, normal = to_plane(shapes.planes[index], middle)
        if rough - size >= enough:
            return rough - size, normal, middle
        point = furthest(convex, hull, frame, times(-1.0, normal))
        return to_plane(shapes.planes[index], point)[0] - hulls.rounding[hull], normal, point
    theirs, their_frame, velocity = -1, frame, (0.0, 0.0, 0.0)
    if group == Group.SELF_COLLISION.value:
        theirs, their_frame, radius = index, pose.tree.frames[hulls.bodies[index]], hulls.rounding[index]
        rough, normal = to_ball(middle_of(pose, index), hulls.bounds[index, 3], middle)
    else:
        if group == Group.POINTS.value:
            ball, sides = points.balls[index], points.sides[index]
        else:
            ball, sides = shapes.balls[index], shapes.sides[index]
            velocity = take(ball, VELOCITY) if hulls.horizon else velocity
        speed = math.sqrt(inner(velocity, velocity))
        berth, half = min(_BERTH_SECONDS * speed, _BERTH), (hulls.age + hulls.horizon) / 2
        rough, normal = to_solid(ball, sides, middle)
        rough, radius = rough - berth - 2.0 * half * speed, ball[3] + berth
        if rough - size < enough:
            put(convex.block[0], 0, plus(take(ball, 0), half, velocity))
            for k in range(3):
                put(convex.block[1 + k], 0, take(sides[k], 0))
            put(convex.block[4], 0, times(half, velocity))
    divisible = group == Group.POINTS.value and points.after[index] > index + 1
    if rough - size >= enough or (divisible and rough < size / 4):  # that near, its parts must be tried
        return rough - size, normal, middle
    radius += hulls.rounding[hull]
    if divisible:  # how deep it is in says nothing
        found, normal, point = separation(
            convex, hull, frame, -1, frame, normal, 0.0, enough + radius, _COARSE
        )
    else:
        found, normal, point = distance(convex, hull, frame, theirs, their_frame, normal, enough + radius)
    return found - radius, normal, point


@kernel
def gradient(pose: Pose, pair: Pair, normal: Vector, point: Vector, out: Array) -> None:
    """Of a pair's distance, over the joints."""
    tree, moment, body = pose.tree, cross(point, normal), pose.hulls.bodies[pair[0]]
    other = pose.hulls.bodies[pair[2]] if pair[1] == Group.SELF_COLLISION.value else 0
    fill(out, 0.0)
    add_torques(tree, tree.twists, body, other, moment, normal, out)


@kernel
def levers(pose: Pose, pair: Pair, out: Array) -> None:
    """Bounds on the size of a pair's gradient, wherever its nearest points lie."""
    hulls, tree = pose.hulls, pose.tree
    fill(out, 0.0)
    ours, theirs = pair[0], pair[2] if pair[1] == Group.SELF_COLLISION.value else pair[0]
    body, other = hulls.bodies[ours], hulls.bodies[theirs] if theirs != ours else 0
    middle, their_middle = middle_of(pose, ours), middle_of(pose, theirs)
    while body != other:
        if other > body:
            body, other, ours, theirs, middle, their_middle = other, body, theirs, ours, their_middle, middle
        moved = plus(cross(take(tree.twists[body], 0), middle), 1.0, take(tree.twists[body], 3))
        turned = 0.0 if tree.slides[body] else abs(tree.multipliers[body]) * hulls.bounds[ours, 3]
        out[tree.leaders[body]] += math.sqrt(inner(moved, moved)) + turned
        body = tree.parents[body]


def clearances(pose: Pose, x: Pointer, _: Pointer, __: Pointer, out: Pointer) -> None:
    """The least h of each group, with each solid where it was seen."""
    hulls, geometry = pose.hulls, pose.hulls.geometry
    points, horizon, hulls.horizon = geometry.points, hulls.horizon, 0.0
    note_limits(geometry, x)
    place(pose.tree, view(x, geometry.limits.shape[1]))
    for hull in range(hulls.count - 1, -1, -1):  # the hand first: it is nearly always the nearest
        for k in range(len(geometry.shapes.planes)):
            if hulls.facing[hull, k]:
                _note(pose, (hull, Group.PLANES.value, k))
        for k in range(hull - 1, -1, -1):
            if hulls.apart[hull, k]:
                _note(pose, (hull, Group.SELF_COLLISION.value, k))
        for k in range(geometry.shapes.count if hulls.bodies[hull] else 0):
            _note(pose, (hull, solid_group(geometry.shapes, k), k))
        if hulls.bodies[hull] and points.count:
            _note_points(pose, hull)
    hulls.horizon = horizon
    write_least(geometry, out)


@kernel
def _note(pose: Pose, pair: Pair) -> None:
    geometry, (hull, group, index) = pose.hulls.geometry, pair
    note(geometry, group, gap(pose, pair, geometry.least[group])[0], hull, index)


@kernel
def _note_points(pose: Pose, hull: int) -> None:
    """One greedy descent gives a near leaf, by which the full search passes over most of the tree."""
    points, least, group, box = pose.hulls.geometry.points, pose.hulls.geometry.least, Group.POINTS.value, 0
    while points.after[box] > box + 1:
        under, end, box, nearest = box + 1, points.after[box], box + 1, math.inf
        while under < end:
            roughly = gap(pose, (hull, group, under), -math.inf)[0]
            box, nearest = (under, roughly) if roughly < nearest else (box, nearest)
            under = points.after[under]
    _note(pose, (hull, group, box))
    box = 0
    while box < points.count:
        enough = least[group] - _ROUGHLY * max(least[group], 0.0)
        if points.after[box] == box + 1:
            _note(pose, (hull, group, box))
        elif gap(pose, (hull, group, box), enough)[0] >= enough:
            box = points.after[box] - 1
        box += 1
