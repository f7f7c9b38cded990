"""Finding the tightest rows under a command. Links that it cannot bring near are passed over whole."""

import math

from probf_ros.arm.geometry import Group, solid_group, squared_distance, to_ball, to_plane
from probf_ros.arm.kinematics import add_torques
from probf_ros.arm.stop.response import acceleration, acceleration_covariance
from probf_ros.arm.stop.rows import SLACK, Key, Trial, enter_point, offer, offer_barrier
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import fill
from probf_ros.native.vectors import Vector, cross, inner, plus, take, times
from probf_ros.scene.shapes import VELOCITY
from probf_ros.scene.solids import to_solid
from probf_ros.support.arrays import Array

SPEED_SHARE = 0.95
"""Of a joint's speed limit. A driver's speed is filtered, so the true one peaks above it."""
_CREEP = 0.1
"""Of the path's spacing, so 0.01 rad. A joint creeps too slowly to learn from."""
_FAMILIES = 1 << 20


@kernel
def search(trial: Trial, u: Array, briefly: bool) -> None:
    """Set `trial.rows`. If `briefly`, it is enough to find that one is missed."""
    tree, path, steps, lookahead = trial.geometry.tree, trial.path, trial.steps, trial.lookahead
    acceleration(trial.response, u, trial.a)
    acceleration_covariance(trial.response, u, trial.a, trial.covariance)
    trial.rows.count = 0
    _speed_limits(trial)
    for point in range(path.count):
        if briefly and _is_missed(trial):
            return
        enter_point(trial, point)
        for b in range(1, len(steps)):
            j = tree.leaders[b]
            step = trial.leads[j] + lookahead * path.levers[point, j] * trial.a[j]
            for i in range(6):
                steps[b, i] = steps[tree.parents[b], i] + step * path.twists[point, b, i]
        if point == 0 or point == path.count - 1:
            _joint_limits(trial, point)
        _surroundings(trial, point)
        if not (briefly and _is_missed(trial)):
            _itself(trial, point)


@kernel
def _is_missed(trial: Trial) -> bool:
    missed = False
    for k in range(trial.rows.count):
        missed |= trial.rows.numbers[k, SLACK] + trial.wanted < 0.0
    return missed


@kernel
def _speed_limits(trial: Trial) -> None:
    """T·(limit ∓ (v + T·a/2)): as a distance, like the other rows."""
    response, lookahead, n = trial.response, trial.lookahead, len(trial.a)
    for j in range(n):
        v, limit = response.belief.mean[n + j], trial.geometry.limits[2, j]
        variance = lookahead**2 * max(response.belief.covariance[n + j, n + j], 0.0)
        for side in range(2):
            sign = 1.0 - 2.0 * side
            fill(trial.gradient, 0.0)
            trial.gradient[j] = 0.5 * sign * lookahead**2
            value = lookahead * (SPEED_SHARE * limit + sign * v)
            key = (Group.SPEED_LIMITS.value, 0, j, side)
            offer(trial, key, key[0] * _FAMILIES + j, limit + sign * v, value, variance)


@kernel
def _joint_limits(trial: Trial, point: int) -> None:
    for j in range(len(trial.a)):
        allowance = _CREEP * trial.path.spacing[j]
        for side in range(2):
            sign = 1.0 - 2.0 * side
            h = sign * (trial.path.positions[point, j] - trial.geometry.limits[side, j])
            if h < math.inf:
                fill(trial.gradient, 0.0)
                trial.gradient[j] = sign
                offer_barrier(trial, (Group.JOINT_LIMITS.value, point, j, side), j, h, allowance)


@kernel
def _surroundings(trial: Trial, point: int) -> None:
    geometry, centres = trial.geometry, trial.path.centres[point]
    radii, links, shapes, points = geometry.radii, geometry.links, geometry.shapes, geometry.points
    seconds = trial.age + trial.path.times[point] + 2.0 * trial.lookahead
    for link in range(geometry.link_count):
        whole, body = geometry.enclosing + link, geometry.bodies[links[link]]
        if body == 0:
            continue
        middle, step, margin = take(centres[whole], 0), trial.steps[body], _margin(trial, point, whole, 0)
        reach = _furthest(take(step, 0), take(step, 3), middle, radii[whole]) + margin + radii[whole]
        for k in range(len(shapes.planes)):
            height, normal = to_plane(shapes.planes[k], middle)
            for s in range(links[link], links[link + 1] if height < reach else 0):
                centre = take(centres[s], 0)
                h = to_plane(shapes.planes[k], centre)[0] - radii[s]
                if geometry.facing[k, s] and h + inner(normal, _moved(step, centre)) < margin:
                    _gradient(trial, point, body, 0, centre, normal)
                    family = Group.PLANES.value * _FAMILIES + k * len(links) + link
                    offer_barrier(trial, (Group.PLANES.value, point, s, k), family, h, trial.clearance)
        for k in range(shapes.count):
            ball, sides, travel = (
                shapes.balls[k],
                shapes.sides[k],
                times(seconds, take(shapes.balls[k], VELOCITY)),
            )
            if to_solid(ball, sides, middle)[0] < reach + math.sqrt(inner(travel, travel)):
                _solid(trial, (solid_group(shapes, k), point, link, k), ball, sides, travel, margin)
        box = 0
        while box < points.count:
            ball, sides = points.balls[box], points.sides[box]
            near = to_solid(ball, sides, middle)[0] < reach
            if near and points.after[box] == box + 1:
                _solid(trial, (Group.POINTS.value, point, link, box), ball, sides, (0.0, 0.0, 0.0), margin)
            box = box + 1 if near else points.after[box]


@kernel
def _solid(trial: Trial, key: Key, ball: Array, sides: Array, travel: Vector, margin: float) -> None:
    """The rows of one solid against a link's spheres. The `key` has the link in the place of a sphere."""
    geometry, (group, point, link, index) = trial.geometry, key
    body = geometry.bodies[geometry.links[link]]
    family = group * _FAMILIES + (0 if group == Group.POINTS.value else index) * len(geometry.links) + link
    for s in range(geometry.links[link], geometry.links[link + 1]):
        centre = take(trial.path.centres[point, s], 0)
        distance, normal = to_solid(ball, sides, centre)
        # One that approaches is taken to go on; one that leaves, to stop.
        h, closing = distance - geometry.radii[s], max(inner(normal, travel), 0.0)
        if h - closing + inner(normal, _moved(trial.steps[body], centre)) < margin:
            _gradient(trial, point, body, 0, centre, normal)
            offer_barrier(trial, (group, point, s, index), family, h, trial.clearance + closing)


@kernel
def _itself(trial: Trial, point: int) -> None:
    geometry, centres = trial.geometry, trial.path.centres[point]
    radii, pairs, bodies = geometry.radii, geometry.pairs, geometry.bodies
    for k in range(geometry.block_count):
        block = geometry.blocks[k]
        theirs, ours = geometry.enclosing + block[0], geometry.enclosing + block[1]
        step, other, middle = trial.steps[bodies[ours]], trial.steps[bodies[theirs]], take(centres[ours], 0)
        angular, linear = plus(take(step, 0), -1.0, take(other, 0)), plus(take(step, 3), -1.0, take(other, 3))
        margin = _margin(trial, point, ours, bodies[theirs])
        reach = _furthest(angular, linear, middle, radii[ours]) + margin
        if squared_distance(middle, take(centres[theirs], 0)) >= (reach + radii[ours] + radii[theirs]) ** 2:
            continue
        for p in range(block[2], block[3]):
            at, centre = take(centres[pairs[p, 0]], 0), take(centres[pairs[p, 1]], 0)
            if squared_distance(centre, at) < (geometry.distances[p] + reach) ** 2:
                h, normal = to_ball(at, geometry.distances[p], centre)
                if h + inner(normal, plus(cross(angular, centre), 1.0, linear)) < margin:
                    _gradient(trial, point, bodies[ours], bodies[theirs], centre, normal)
                    key = (Group.SELF_COLLISION.value, point, pairs[p, 1], pairs[p, 0])
                    offer_barrier(trial, key, key[0] * _FAMILIES + k, h, trial.clearance)


@kernel
def _moved(twist: Array, at: Vector) -> Vector:
    return plus(cross(take(twist, 0), at), 1.0, take(twist, 3))


@kernel
def _furthest(angular: Vector, linear: Vector, centre: Vector, radius: float) -> float:
    """How far a twist moves any point of a sphere."""
    moved = plus(cross(angular, centre), 1.0, linear)
    return math.sqrt(inner(moved, moved)) + math.sqrt(inner(angular, angular)) * radius


@kernel
def _margin(trial: Trial, point: int, sphere: int, other: int) -> float:
    """A bound on all that a row inside this sphere must keep in hand against the body `other`."""
    geometry, tree, total = trial.geometry, trial.geometry.tree, trial.wanted + trial.clearance
    centre, body = take(trial.path.centres[point, sphere], 0), geometry.bodies[sphere]
    while body != other:
        body, other = max(body, other), min(body, other)
        twist = trial.path.twists[point, body]
        total += trial.margins[tree.leaders[body]] * _furthest(
            take(twist, 0), take(twist, 3), centre, geometry.radii[sphere]
        )
        body = tree.parents[body]
    return total


@kernel
def _gradient(trial: Trial, point: int, body: int, other: int, at: Vector, normal: Vector) -> None:
    """Of the distance along `normal`, from the body `other` to a point of `body`."""
    tree, twists = trial.geometry.tree, trial.path.twists[point]
    fill(trial.gradient, 0.0)
    add_torques(tree, twists, body, other, cross(at, normal), normal, trial.gradient)
