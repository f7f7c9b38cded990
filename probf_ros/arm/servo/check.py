"""Whether a set-point may be sent and then held. For every pair of shapes, and every joint's limit:

    where the arm comes to rest:   d >= min(allowance + δ·σ,  d under the held set-point)
    in each box of the way there:  d >= min(δ·σ,  a little less than d now or under the held set-point)

with  σ = ‖∇d∘σ_sag‖.  So what is too near already may come no nearer. The arm retreats unasked only from
what has come well inside its margin since the episode began.
"""

import math

import numpy as np

from probf_ros.arm.barriers import ArmBarriers
from probf_ros.arm.geometry import Group, solid_group
from probf_ros.arm.hulls import Pair, Pose, gap, gradient, levers
from probf_ros.arm.kinematics import place
from probf_ros.arm.servo.tracking import PATIENCE, SPAN, predict_sag
from probf_ros.arm.servo.way import Way, trace_way
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy, dot, fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.native.vectors import plus, times
from probf_ros.scene.box_tree import DEPTH
from probf_ros.support.arrays import Array, Indices

ALLOWANCE = 0.002
"""Metres or radians, for what σ leaves out. The way to a set-point may use it up."""
MOTION_MARGIN = 0.004
"""Metres more from where it comes to rest, while a joint moves at 1 rad/s or faster. In motion its sag
cannot well be told from lag and friction."""
_PLAY = 0.008
"""Radians more from a joint's limit: an encoder behind the gears does not see the motor meet its stop."""
_LEAST_ROOM = 0.0005
"""Metres or radians by which the way may always come nearer, or shapes that touch could never part."""
_PARKED, RESTING = 0.25, 0.005
"""Within these radians of its pose on waking, links may be as near as then, and overlap by these metres."""
_RESTORED = 1 / 3
"""Of δ·σ. An arm whose rest has come nearer than this and twice the allowance retreats."""
_MOST_BOXES = 2048
"""Of the points' tree, that are listed one by one."""
_ROUNDING = 1e-8
"""Metres or radians, more than the error of a distance."""

ALL, GRIPPERS, SURROUNDINGS = range(3)
"""Which barriers are checked: the second are those that a gripper moves, the third all but the arm's own."""


class Check(Struct):
    """For n joints. It keeps the worst miss of each joint's limits, and then of each hull."""

    way: Way
    clearance: float  # metres that the body keeps in hand, beyond the allowance
    grippers: np.ndarray  # whether each joint works one
    pose: Pose  # the one in hand
    corner: Pose  # the worst corner of the box in hand
    far: Pose  # its corner that is furthest from where the arm is
    at_held: Pose  # where the arm comes to rest under the held set-point
    at_present: Pose  # where it is
    at_start: Pose  # where it was as this episode began
    at_waking: Pose  # where it last woke with two links folded on each other
    near: Indices  # rows of the pairs that the way may bring too near
    near_count: int = variable(0)  # the rows of `near` in use
    delta: float = variable(0.0)  # δ
    motion_margin: float = variable(0.0)  # `MOTION_MARGIN`, at the arm's present speed
    scope: int = variable(0)  # `ALL`, `GRIPPERS` or `SURROUNDINGS`
    fleeing: bool = variable(False)  # whether it is enough to come no nearer, since a retreat is under way
    steered: bool = variable(False)  # whether cones have chosen the set-point on trial
    rest: Array = array("n")  # the positions of `at_held`
    start: Array = array("n")  # the positions of `at_start`
    waking: Array = array("n", fill=math.nan)  # the positions of `at_waking`
    usual_sag: Array = array("n")  # where the arm is
    end: Array = array("n")  # where it comes to rest under the set-point on trial
    sag: Array = array("n")  # there
    sigma: Array = array("n")  # of that
    centre: Array = array("n")  # of the box in hand
    half: Array = array("n")  # its half-widths
    levers: Array = array("n")  # scratch
    widest: float = variable(0.0)  # the margin that the pair in hand needs at most, whatever its gradient
    tried: Array = array("n")  # scratch: its gradient at a corner
    worst: Array = array("n")  # the positions of `corner`
    gradient: Array = array("n")  # of the pair in hand
    on_the_way: bool = variable(False)  # whether the misses are the way's
    misses: Array = array("slots")  # by how much a distance is too small; 0 where none is
    distances: Array = array("slots")  # that distance, at its box's centre
    sigmas: Array = array("slots")  # its σ
    pairs: Indices = array("slots", 3)  # its pair; or its joint, `JOINT_LIMITS` and its side
    gradients: Array = array("slots", "n")  # its gradient

    def __init__(self, way: Way, barriers: ArmBarriers, clearance: float) -> None:
        n, count, shapes = len(way.q), len(barriers.hulls.bodies), barriers.scene.shapes
        poses = {
            name: barriers.pose()
            for name in ("pose", "corner", "far", "at_held", "at_present", "at_start", "at_waking")
        }
        super().__init__(
            way=way,
            clearance=clearance,
            grippers=barriers.body.chain.grippers,
            near=np.zeros(
                (count * (count + len(shapes.planes) + len(shapes.balls) + DEPTH) + _MOST_BOXES, 3), np.int64
            ),
            n=n,
            slots=n + count,
            **poses,
        )


@kernel
def settle(check: Check, setpoint: Array) -> None:
    """Set `end`, `sag` and `sigma`."""
    way = check.way
    for j in range(len(setpoint)):
        check.end[j] = setpoint[j] + check.usual_sag[j]
    predict_sag(way.tracking, check.end, check.sag, check.sigma)
    for j in range(len(setpoint)):
        if not way.tracking.position:
            check.sigma[j] *= way.lookahead / SPAN
            check.sag[j] *= way.lookahead / SPAN
        check.end[j] = setpoint[j] + check.sag[j]


@kernel
def allows_end(check: Check, setpoint: Array) -> bool:
    """Whether the arm may come to rest under this set-point."""
    settle(check, setpoint)
    fill(check.misses, 0.0)
    check.on_the_way = False
    _enter(check, check.end, check.end)
    _limits(check)
    _gather(check)
    _measure_near(check)
    return worst_miss(check) < 0


@kernel
def allows_way(check: Check, briefly: bool) -> bool:
    """After `allows_end`: whether it may go there. If `briefly`, it ends at the first miss."""
    way = check.way
    trace_way(way, check.end, check.sag)
    fill(check.misses, 0.0)
    check.on_the_way = True
    _enter(check, way.whole[0], way.whole[1])
    _limits(check)
    if briefly and worst_miss(check) >= 0:
        return False
    _gather(check)
    for k in range(way.count - 1 if check.near_count else -1, -1, -1):  # the furthest first
        _enter(check, way.boxes[k, 0], way.boxes[k, 1])
        for j in range(len(check.end)):
            check.worst[j] = check.centre[j] + math.copysign(check.half[j], check.centre[j] - way.q[j])
        place(check.far.tree, check.worst)
        _measure_near(check)
        if briefly and worst_miss(check) >= 0:
            return False
    return worst_miss(check) < 0


@kernel
def allows(check: Check, setpoint: Array, briefly: bool) -> bool:
    return allows_end(check, setpoint) and allows_way(check, briefly)


@kernel
def worst_miss(check: Check) -> int:
    """Its slot, or -1."""
    worst, most = -1, 0.0
    for slot in range(len(check.end) + check.pose.hulls.count):
        if not check.misses[slot] <= most:
            worst, most = slot, check.misses[slot]
    return worst


@kernel
def _enter(check: Check, low: Array, high: Array) -> None:
    for j in range(len(low)):
        check.centre[j], check.half[j] = (low[j] + high[j]) / 2, (high[j] - low[j]) / 2
        shaken = max(check.way.shaken[j], 0.0 if check.grippers[j] else check.way.astray[j])
        check.half[j] += max(shaken - check.sigma[j], 0.0) * check.delta * check.on_the_way
    place(check.pose.tree, check.centre)


@kernel
def _kept(check: Check, allowance: float, helping: float) -> float:
    """What is kept in hand beside δ·σ. A drift that is `helping` does not count: an integrator may end it."""
    if check.on_the_way:
        return 0.0
    return allowance if check.way.tracking.position else allowance + max(helping, 0.0)


@kernel
def _enough(check: Check, pair: Pair) -> float:
    """A distance at the box's centre that leaves the whole margin all over it, whatever the gradient."""
    levers(check.pose, pair, check.levers)
    drift = 0.0
    for j, lever in enumerate(check.levers):
        drift += lever * abs(check.sag[j])
    margin = check.delta * _sigma(check, check.levers) + _kept(check, ALLOWANCE + check.motion_margin, drift)
    check.widest = check.clearance + margin
    return check.widest + dot(check.levers, check.half)


@kernel
def _limits(check: Check) -> None:
    limits, way = check.pose.hulls.geometry.limits, check.way
    for j in range(len(check.end)):
        unit = way.tracking.units[j]
        ends = limits[0, j] + _PLAY * unit, limits[1, j] - _PLAY * unit
        if check.on_the_way and check.grippers[j] and way.tracking.stalled[j] > PATIENCE:
            continue  # it grips, and is going nowhere
        for side in range(2 if check.grippers[j] or check.scope != GRIPPERS else 0):
            sign = 1.0 - 2.0 * side
            margin = check.delta * check.sigma[j] + _kept(check, ALLOWANCE * unit, sign * check.sag[j])
            d, floor = sign * (check.centre[j] - ends[side]), sign * (check.rest[j] - ends[side])
            if check.on_the_way:
                floor = unit * _less(min(floor, sign * (way.q[j] - ends[side])) / unit)
            elif not (check.fleeing or check.grippers[j]):
                started = sign * (check.start[j] - ends[side]) - ALLOWANCE * unit
                floor = max(floor, min(unit * _restored(check, margin / unit), started))
            if d - check.half[j] < margin:
                fill(check.gradient, 0.0)
                check.gradient[j] = sign
                miss = min(margin, floor) - (d - check.half[j])
                _note(check, j, (j, Group.JOINT_LIMITS.value, side), miss, d, check.sigma[j])


@kernel
def _gather(check: Check) -> None:
    """Set `near`, for the box in hand."""
    pose, hulls, check.near_count = check.pose, check.pose.hulls, 0
    shapes = hulls.geometry.shapes
    for hull in range(hulls.count):
        body = hulls.bodies[hull]
        if body == 0 and check.scope == GRIPPERS:
            continue
        ours = check.scope != GRIPPERS or check.grippers[pose.tree.leaders[body]]
        for k in range(hull if check.scope != SURROUNDINGS else 0):
            theirs = hulls.bodies[k] > 0 and check.grippers[pose.tree.leaders[hulls.bodies[k]]]
            if hulls.apart[hull, k] and (ours or theirs):
                pair = (hull, Group.SELF_COLLISION.value, k)
                _keep_if_near(check, pair, _enough(check, pair))
        if body == 0 or not ours:
            continue
        enough = _enough(check, (hull, Group.PLANES.value, 0))
        for k in range(len(shapes.planes)):
            if hulls.facing[hull, k]:
                _keep_if_near(check, (hull, Group.PLANES.value, k), enough)
        for k in range(shapes.fixed if check.fleeing and check.on_the_way else shapes.count):
            _keep_if_near(check, (hull, solid_group(shapes, k), k), enough)
        _gather_points(check, hull, enough)


@kernel
def _gather_points(check: Check, hull: int, enough: float) -> None:
    """The largest boxes of the tree that are near. For the many boxes of a way, it pays to go down to those
    that the hull is not in."""
    points, box = check.pose.hulls.geometry.points, 0
    while box < points.count:
        pair = hull, Group.POINTS.value, box
        d, divisible = gap(check.pose, pair, enough)[0], check.on_the_way and points.after[box] > box + 1
        if divisible and d < check.clearance + ALLOWANCE and check.near_count < _MOST_BOXES:
            box += 1
        else:
            _keep_unless_clear(check, pair, d, enough)
            box = points.after[box]


@kernel
def _keep_if_near(check: Check, pair: Pair, enough: float) -> None:
    _keep_unless_clear(check, pair, gap(check.pose, pair, enough)[0], enough)


@kernel
def _keep_unless_clear(check: Check, pair: Pair, d: float, enough: float) -> None:
    if not d >= enough:
        row = check.near[check.near_count]
        row[0], row[1], row[2] = pair
        check.near_count += 1


@kernel
def _measure_near(check: Check) -> None:
    points, last, enough = check.pose.hulls.geometry.points, -1, 0.0
    for k in range(check.near_count):
        hull, group, index = check.near[k, 0], check.near[k, 1], check.near[k, 2]
        if hull != last:  # a hull's pairs with its surroundings come last, and share this
            enough = _enough(check, (hull, group, index))
            last = -1 if group == Group.SELF_COLLISION.value else hull
        if group != Group.POINTS.value:
            _measure(check, (hull, group, index), enough, True)
            continue
        # On the way, where there are many boxes, a hull's first miss will do.
        end = points.after[index]
        while index < end and not (check.on_the_way and check.misses[len(check.end) + hull]):
            clear = _measure(check, (hull, group, index), enough, points.after[index] == index + 1)
            index = points.after[index] if clear else index + 1


@kernel
def _measure(check: Check, pair: Pair, enough: float, counts: bool) -> bool:
    """Whether a pair has its whole margin all over the box in hand. If it `counts`, a miss is noted."""
    d, normal, point = gap(check.pose, pair, enough)
    if d >= enough or (d < check.clearance and not counts):
        return d >= enough
    gradient(check.pose, pair, normal, point, check.gradient)
    least, sigma = d, _sigma(check, check.gradient)
    for j in range(len(check.end)):
        least -= abs(check.gradient[j]) * check.half[j]
        check.worst[j] = check.centre[j] - math.copysign(check.half[j], check.gradient[j])
    margin = check.clearance + check.delta * sigma
    margin += _kept(check, ALLOWANCE + check.motion_margin, dot(check.gradient, check.sag))
    if check.on_the_way and counts and least - margin < d - least:  # too near for the gradient alone to tell
        place(check.corner.tree, check.worst)
        least = min(least, gap(check.corner, pair, margin)[0])
    if check.on_the_way and (counts or least >= margin):  # and another part of the hull may come nearer
        ahead, normal, point = gap(check.far, pair, check.widest)
        if ahead < check.widest:  # that part has a σ of its own
            gradient(check.far, pair, normal, point, check.tried)
            own = max(_sigma(check, check.tried), sigma)
            if ahead < check.clearance + check.delta * own:
                sigma, margin = own, check.clearance + check.delta * own
                if ahead < least:
                    least = ahead
                    copy(check.gradient, check.tried)
    if counts and not least >= margin:
        slot = len(check.end) + pair[0]
        if not margin - least <= check.misses[slot]:
            _note(check, slot, pair, min(margin, _floor(check, pair, margin)) - least, d, sigma)
    return least >= margin


@kernel
def _sigma(check: Check, gradient: Array) -> float:
    variance = 0.0
    for j in range(len(gradient)):
        variance += (gradient[j] * check.sigma[j]) ** 2
    return math.sqrt(variance)


@kernel
def _floor(check: Check, pair: Pair, margin: float) -> float:
    """The distance that will do for a pair that lacks its margin."""
    enough = margin + 2.0 * ALLOWANCE
    floor = gap(check.at_held, pair, enough)[0]
    parking = pair[1] == Group.SELF_COLLISION.value and _is_parking(check)
    if parking:
        floor = min(floor, max(gap(check.at_waking, pair, enough)[0], -RESTING))
    if check.on_the_way:
        floor = min(floor, gap(check.at_present, pair, enough)[0])
        return floor - ALLOWANCE if parking else _less(floor)
    restored = check.clearance + _restored(check, margin - check.clearance - check.motion_margin)
    if floor >= restored or parking:
        return floor
    if _has_arrived(check, pair):  # while it flees, the cones alone keep the arm from coming nearer
        return floor - ALLOWANCE * check.steered if check.fleeing else restored
    return (
        floor
        if check.fleeing
        else max(floor, min(restored, gap(check.at_start, pair, enough)[0] - ALLOWANCE))
    )


@kernel
def _has_arrived(check: Check, pair: Pair) -> bool:
    solid = (pair[1] == Group.SPHERES.value) | (pair[1] == Group.BOXES.value)
    return solid and pair[2] >= check.pose.hulls.geometry.shapes.fixed


@kernel
def _restored(check: Check, margin: float) -> float:
    """The distance below which the arm retreats. It is less than the margin, which changes with σ."""
    share = _RESTORED if check.way.tracking.position else 1.0  # a velocity servo does not hold by itself
    return min(margin - ALLOWANCE / 2, 2.0 * ALLOWANCE + share * (margin - ALLOWANCE))


@kernel
def _is_parking(check: Check) -> bool:
    """Whether the joints that move the pair in hand are near where they woke."""
    parking = True
    for j in range(len(check.end)):
        off = abs(check.end[j] - check.waking[j]) / check.way.tracking.units[j]
        parking &= check.gradient[j] == 0.0 or off < _PARKED
    return parking


@kernel
def _less(distance: float) -> float:
    return distance - min(max(distance / 2, _LEAST_ROOM), ALLOWANCE)


@kernel
def _note(check: Check, slot: int, pair: Pair, miss: float, d: float, sigma: float) -> None:
    if not miss <= max(check.misses[slot], _ROUNDING):
        check.misses[slot], check.distances[slot], check.sigmas[slot] = miss, d, sigma
        check.pairs[slot, 0], check.pairs[slot, 1], check.pairs[slot, 2] = pair
        copy(check.gradients[slot], check.gradient)


@kernel
def about_held(check: Check, slot: int, out: Array) -> float:
    """A miss at the end, expanded about the held set-point: writes its gradient, and returns what is to
    spare there. That is negative where a retreat is due."""
    pair = check.pairs[slot, 0], check.pairs[slot, 1], check.pairs[slot, 2]
    needed = check.distances[slot] + check.misses[slot]
    if pair[1] == Group.JOINT_LIMITS.value:
        copy(out, check.gradients[slot])
        return check.distances[slot] + dot(out, check.rest) - dot(out, check.end) - needed
    d, normal, point = gap(check.at_held, pair, math.inf)
    if d < 0.0 and _has_arrived(check, pair):
        # Each hull has a way out of a mover's path of its own, and they may conflict. To back away suits all.
        hulls = check.pose.hulls
        horizon, hulls.horizon = hulls.horizon, 0.0
        normal, hulls.horizon = plus(times(0.5, normal), 1.0, gap(check.at_held, pair, math.inf)[1]), horizon
    gradient(check.at_held, pair, normal, point, out)
    return d - needed
