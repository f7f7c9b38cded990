"""The set-point that is held as a tick begins, and all that the governor keeps from one tick to the next."""

import math

from probf_ros.arm.geometry import Group
from probf_ros.arm.kinematics import place
from probf_ros.arm.servo.check import ALL, MOTION_MARGIN, SURROUNDINGS, Check, allows_end, settle
from probf_ros.arm.servo.nearest import Nearest
from probf_ros.arm.servo.tracking import LAG, WEIGHT
from probf_ros.arm.servo.way import STEP, prepare_way
from probf_ros.learning.history import CommandHistory
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy, fill, finite
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices

_FIRST = 0.05
"""Radians. A first command that is this near to the arm may be the one that has been holding it."""
_STALE = 0.25
"""Seconds. A command that is older no longer says where the arm is headed, unless the arm is there."""
_INTERVAL_SHARE = 0.2
"""Of each interval, in the usual one."""
FOLDED = 0.01
"""Metres. An arm that wakes with two links this near is parked there."""


class Governor(Struct):
    """For n joints."""

    check: Check
    nearest: Nearest
    commands: CommandHistory
    state: Array  # the measured one
    h_address: int  # of the barriers' function
    scale: bool = variable(False)  # whether the intervention is `scale`
    least_lookahead: float  # s, under velocity commands
    inputs: Array = given(2, "n")  # the config's bounds on the command
    endless: Array  # 2π for a joint whose measured angle may wrap, and otherwise 0
    interval: float = variable(0.0)  # the usual seconds between two ticks
    started: bool = variable(False)  # whether this episode has had a tick
    held: Array = array("n")  # the last set-point
    sent: Array = array("n")  # the command that this governor last gave
    wanted: Array = array("n")  # the desired set-point
    before: Array = array("n")  # the desired one of the last tick
    wanted_rate: Array = array("n")  # how fast it moves
    asked: float = variable(0.0)  # its greatest speed since one last passed, rad/s
    bounds: Array = array(2, "n")  # of this tick's set-point, for the joints' speeds
    limited: Array = array("n")  # the desired one, within those
    u: Array = array("n")  # this tick's
    start: Array = array("n")  # scratch: of a line
    trial: Array = array("n")  # scratch
    rate: Array = array("n")  # at which the last command moved the set-point; or that command, as a velocity
    refused: Indices = array(3)  # the pair that refused it on this tick; -1 first, where none did
    strained: bool = variable(False)  # whether to hold the set-point now might saturate a motor
    easing: bool = variable(False)  # whether the desired command has leapt, and is not yet caught up with
    giving_way: bool = variable(False)  # whether it must retreat among obstacles that have arrived
    unchecked: bool = variable(True)  # whether no check has yet allowed the set-point that is held


@kernel
def prepare(governor: Governor, t: float, desired: Array, hold: float) -> None:
    check, way, held, commands = governor.check, governor.check.way, governor.held, governor.commands
    tracking, last, n = way.tracking, governor.trial, len(desired)
    check.motion_margin = 0.0
    copy(way.q, governor.state[:n])
    copy(way.v, governor.state[n:])
    way.lookahead, way.standing = governor.least_lookahead, round(hold * commands.dt / STEP)
    for j in range(n):
        if not check.grippers[j]:
            share = min(abs(way.v[j]) / tracking.units[j], 1.0)
            check.motion_margin = max(check.motion_margin, MOTION_MARGIN * share)
        way.lookahead = max(way.lookahead, 2.0 * tracking.mean[j, LAG] + hold * commands.dt)
    for j in range(n):
        governor.wanted[j] = desired[j] if tracking.position else way.q[j] + way.lookahead * desired[j]
    fill(check.usual_sag, 0.0)
    settle(check, way.q)
    copy(check.usual_sag, check.sag)
    place(check.at_present.tree, way.q)
    if not governor.started:
        _wake(check)
    known = _last_command(governor, t, last)
    ours = known and governor.started
    for j in range(n):
        ours &= last[j] == governor.sent[j]
    for j in range(n):
        if tracking.position and known:
            held[j] = last[j]
        elif not ours:
            held[j] = (
                way.q[j]
                - check.sag[j]
                + way.v[j] * (tracking.mean[j, LAG] if tracking.position else way.lookahead)
            )
        elif governor.endless[j]:
            held[j] += governor.endless[j] * math.floor((way.q[j] - held[j]) / governor.endless[j] + 0.5)
        governor.rate[j] = governor.rate[j] if ours else way.v[j]
    governor.unchecked |= not ours
    governor.easing &= ours
    settle_held(governor)
    if tracking.position and not known:
        _adopt_first(governor)
        copy(commands.resting, held)
    for j in range(n):
        last[j] = held[j] if tracking.position else way.v[j]
    prepare_way(way, commands, t, last, check.delta)


@kernel
def _last_command(governor: Governor, t: float, last: Array) -> bool:
    """Write it, and set `interval`. False where it is unknown, or something else may have moved the arm."""
    commands, way, k = governor.commands, governor.check.way, governor.commands.end - 1
    while k >= commands.first and commands.times[k % len(commands.times)] > t - commands.tolerance:
        k -= 1
    if k < commands.first:
        governor.interval = commands.dt
        return False
    copy(last, commands.values[k % len(commands.times)])
    age, known = t - commands.times[k % len(commands.times)], finite(last)
    governor.interval += _INTERVAL_SHARE * (min(age, 3.0 * commands.dt) - governor.interval)
    for j in range(len(last) if age > _STALE + commands.dt else 0):
        off = abs(last[j] + governor.check.usual_sag[j] - way.q[j]) / way.tracking.units[j]
        known &= way.tracking.position and (governor.check.grippers[j] or off < _FIRST)
    return known


@kernel
def settle_held(governor: Governor) -> None:
    check = governor.check
    settle(check, governor.held)
    copy(check.rest, check.end)
    place(check.at_held.tree, check.rest)


@kernel
def _wake(check: Check) -> None:
    copy(check.start, check.way.q)
    place(check.at_start.tree, check.start)
    if check.pose.hulls.geometry.least[Group.SELF_COLLISION.value] < FOLDED:
        copy(check.waking, check.way.q)
        place(check.at_waking.tree, check.waking)


@kernel
def _adopt_first(governor: Governor) -> None:
    """An arm that has sagged under its set-point would sag twice if it were held where it is. So a first
    command that is near is taken to have held it, in the joints in which it pulls against gravity."""
    check, tracking, first = governor.check, governor.check.way.tracking, governor.u
    for j in range(len(first)):
        off = governor.wanted[j] - check.way.q[j]
        if not abs(off) <= _FIRST * tracking.units[j]:
            return
        lifts = off * tracking.features[j, WEIGHT] < 0.0 and abs(off + check.sag[j]) < 3.0 * check.sigma[j]
        first[j] = governor.wanted[j] if lifts else governor.held[j]
    check.scope = SURROUNDINGS
    if allows_end(check, first):
        copy(governor.held, first)
        settle_held(governor)
    check.scope = ALL
