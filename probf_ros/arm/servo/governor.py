"""A servo arm's compiled tick: a reference governor. Holding the last set-point is always allowed.

Under velocity commands the set-point is where a command leads in `lookahead` seconds.
"""

import math

from probf_ros.arm.geometry import Group
from probf_ros.arm.hulls import gap
from probf_ros.arm.servo.bounds import HARDEST, SLOWEST, set_bounds
from probf_ros.arm.servo.check import (
    ALL,
    GRIPPERS,
    RESTING,
    Check,
    allows,
    allows_end,
    allows_way,
    settle,
    worst_miss,
)
from probf_ros.arm.servo.held import FOLDED, Governor, prepare
from probf_ros.arm.servo.nearest import find_nearest
from probf_ros.arm.servo.tracking import LAG
from probf_ros.learning.history import push
from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.linalg import copy, finite
from probf_ros.support.arrays import Array

_CAUTION, _SLOWING = 0.7, 1.5
"""Of the planned braking. Where a hold may saturate a motor, the arm slows down as soon as if it had only the
first, and as hard as the second."""
_ASSURED = 1.1
"""And what a servo has at least, where `max_acceleration` is overstated by half."""
_STEPPED = 0.2
"""That share, of a servo which stops within a tick."""
_GRAZING = 1e-4
"""Metres or radians by which what rests at its margin may come nearer in a tick, as the other joints brake
and its sag changes."""
_HALVINGS, _SCALE_HALVINGS = 2, 6


@entry
def govern(
    governor: Governor, t: float, desired: Array, delta: float, hold: float, h: Array, command: Array
) -> bool:
    """Set `h` and `command`, and record that as sent. Returns whether it is the desired one."""
    check, way, u, n = governor.check, governor.check.way, governor.u, len(desired)
    call(governor.h_address, governor.state, governor.state, governor.state, h)
    check.delta, check.scope, check.fleeing, check.steered = delta, ALL, False, False
    prepare(governor, t, desired, hold)
    _note_strain(governor)
    set_bounds(governor)
    copy(u, governor.limited)
    way.caution = _CAUTION if governor.strained else 1.0
    allowed, way.caution = allows(check, u, governor.scale), 1.0
    if allowed:
        governor.unchecked, governor.refused[0] = False, -1
    else:
        for i in range(3):
            governor.refused[i] = check.pairs[worst_miss(check), i]
        _intervene(governor)
    passed = True
    for j in range(n):
        command[j] = u[j] if way.tracking.position else (u[j] - way.q[j]) / way.lookahead
        command[j] = desired[j] if u[j] == governor.wanted[j] else command[j]
        command[j] = min(max(command[j], governor.inputs[0, j]), governor.inputs[1, j])
        passed &= command[j] == desired[j]
        governor.rate[j] = (
            (u[j] - governor.held[j]) / governor.interval if way.tracking.position else command[j]
        )
    governor.asked, governor.started = 0.0 if passed else governor.asked, True
    copy(governor.held, u)
    copy(governor.sent, command)
    push(governor.commands, t, command)
    return passed


@kernel
def _note_strain(governor: Governor) -> None:
    """Set `strained`. A servo that stops within a tick is saturated by each tick's step, and then rings
    unless its speed changes gently: so its planned braking is a small share of what the motors can bear."""
    way, tracking, strain, fastest = governor.check.way, governor.check.way.tracking, 0.0, 0.0
    bodies, efforts = tracking.drives.bodies, tracking.drives.efforts
    for i in range(len(way.v) if tracking.position else 0):
        effort = abs(bodies.bias[i])
        for j in range(len(way.v)):
            effort += abs(bodies.mass_matrix[i, j] * way.v[j]) / _least_lag(governor, j)
        strain, fastest = max(strain, effort / efforts[1, i]), max(fastest, abs(way.v[i]) / tracking.units[i])
    governor.strained = strain > 1.0
    for j in range(len(way.v) if governor.strained else 0):
        bearable = tracking.units[j] * fastest / governor.interval / strain
        tracking.braking[j] = min(tracking.braking[j], max(_STEPPED * bearable, tracking.braking[j] / 2))


@kernel
def _least_lag(governor: Governor, j: int) -> float:
    """Seconds in which a position servo may close its error, once the delay is over."""
    way = governor.check.way
    return max(way.tracking.mean[j, LAG] - way.longest_delay, governor.interval)


@kernel
def _slow_down(governor: Governor) -> bool:
    """If only the way was refused, and the arm is fast: try to go on as before, but braking."""
    check, u, dt, share = governor.check, governor.u, governor.interval, 0.0
    tracking, bounds = check.way.tracking, governor.bounds
    for j in range(len(u)):
        if not check.grippers[j] and abs(governor.rate[j]) > SLOWEST * tracking.units[j]:
            share = max(share, 1.0 - _SLOWING * tracking.braking[j] * dt / abs(governor.rate[j]))
    if not (check.on_the_way and share > 0.0):
        return False
    for j in range(len(u)):
        u[j] = min(max(governor.held[j] + dt * share * governor.rate[j], bounds[0, j]), bounds[1, j])
    return allows(check, u, True)


@kernel
def _soften_stop(governor: Governor) -> None:
    """Let `u` stop no joint abruptly, if the arm may come to rest further on.

    A stiff servo would stop no sooner: its motors would saturate, and the heavy joints fling the light ones.
    A weak one would brake later, so its way must still touch nothing, though it may use up its margin.
    """
    check, u, trial, bounds = governor.check, governor.u, governor.trial, governor.bounds
    share, softened = 0.0, False
    for j in range(len(u)):
        sign = math.copysign(1.0, governor.rate[j])
        step = _least_step(governor, j, sign)
        least = min(max(governor.held[j] + sign * step, bounds[0, j]), bounds[1, j])
        abrupt = step > 0.0 and sign * (least - u[j]) > 0.0 and not check.grippers[j]
        trial[j], softened = least if abrupt else u[j], softened or abrupt
        if abrupt and governor.limited[j] != u[j]:
            share = max(share, min((least - u[j]) / (governor.limited[j] - u[j]), 1.0))
    for j in range(len(u) if governor.scale else 0):  # it stays on the commanded line
        trial[j] = u[j] if check.grippers[j] else u[j] + share * (governor.limited[j] - u[j])
    if softened and (allows_end(check, trial) or check.misses[worst_miss(check)] < _GRAZING):
        delta, check.delta, check.way.caution = check.delta, 0.0, _ASSURED
        if allows_way(check, True):
            copy(u, trial)
        check.delta, check.way.caution = delta, 1.0


@kernel
def _least_step(governor: Governor, j: int, sign: float) -> float:
    """How far a set-point goes on as it brakes. A servo that has fallen behind it would not brake yet, so it
    may lead by no more than the lag, and half of the distance that `_CAUTION` has kept in hand."""
    check, way, dt = governor.check, governor.check.way, governor.interval
    braking, speed = way.tracking.braking[j], sign * way.v[j]
    step = (sign * governor.rate[j] - HARDEST * braking * _least_lag(governor, j)) * dt
    lead = (way.tracking.mean[j, LAG] + dt) * speed + (1.0 / _CAUTION - 1.0) * speed**2 / (4.0 * braking)
    return min(step, lead - sign * (check.rest[j] - way.q[j])) if speed > 0.0 else 0.0


@kernel
def _intervene(governor: Governor) -> None:
    """Change `u`, which has been refused."""
    check, held, u, start = governor.check, governor.held, governor.u, governor.start
    governor.easing, gently = True, governor.strained and not governor.giving_way
    if governor.scale:
        for j in range(len(u)):
            u[j] = held[j] if check.grippers[j] else u[j]
            start[j] = held[j] if check.grippers[j] else start[j]
        check.fleeing = not allows_end(check, held)
        if not (check.way.tracking.position or allows(check, start, True)):  # a velocity of zero would not do
            copy(u, held)
        elif not allows(check, u, True):
            _shorten(governor, _SCALE_HALVINGS)
    elif not (
        (gently and _slow_down(governor))
        or find_nearest(governor.nearest, held, governor.wanted, governor.bounds, u)
    ):
        copy(start, held)
        _shorten(governor, _HALVINGS)
    if gently:
        _soften_stop(governor)
    copy(start, u)
    gripping = False
    for j in range(len(u)):
        governor.unchecked &= check.fleeing or check.grippers[j] or u[j] == held[j]
        if check.grippers[j] and u[j] != governor.limited[j]:
            u[j], gripping = governor.limited[j], True
    if gripping:
        check.scope, check.steered = GRIPPERS, False
        if not allows(check, u, True):
            _shorten(governor, _HALVINGS)
        check.scope = ALL


@kernel
def _shorten(governor: Governor, halvings: int) -> None:
    """Move `u` to the furthest point that is found to be allowed, on the line to it from `start`."""
    start, u, trial, low, high, moves = governor.start, governor.u, governor.trial, 0.0, 1.0, False
    for j in range(len(u)):
        moves |= u[j] != start[j]
    for _ in range(halvings if moves else 0):
        middle = (low + high) / 2 if low else high / 3
        for j in range(len(u)):
            trial[j] = start[j] + middle * (u[j] - start[j])
        low, high = (middle, high) if allows(governor.check, trial, True) else (low, middle)
    for j in range(len(u)):
        u[j] = start[j] + low * (u[j] - start[j])


@entry
def judge_hold(governor: Governor) -> int:
    """The slot of a barrier that the arm is expected to cross although it is held, or -1."""
    check, worst = governor.check, -1
    check.fleeing = True
    settle(check, governor.held)
    if not allows_way(check, False):
        for slot in range(len(check.end) + check.pose.hulls.count):
            crossed = check.misses[slot] > 0.0 and check.distances[slot] < 0.0
            if crossed and (worst < 0 or check.distances[slot] < check.distances[worst]):
                worst = slot
    governor.unchecked = worst >= 0
    return worst


@entry
def is_parked(check: Check) -> bool:
    """Whether the nearest two links overlap hardly more than when the arm woke."""
    geometry, group = check.pose.hulls.geometry, Group.SELF_COLLISION.value
    pair = geometry.nearest[group, 0], group, geometry.nearest[group, 1]
    woke = gap(check.at_waking, pair, math.inf)[0] if finite(check.waking) else math.inf
    return woke < FOLDED and geometry.least[group] > -RESTING
