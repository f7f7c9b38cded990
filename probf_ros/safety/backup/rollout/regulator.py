"""The backup controller: the robot's own, or else a saturated LQR that brings the learned model to rest.

The regulator aims at no fixed point. Its cost is the distance from the *set* of equilibria,

    |x - Π(x)|²_Q + effort·|u - u_eq(x)|²,

where Π(x) is the nearest state of rest and u_eq(x) the command that holds it. So an arm brakes where it is,
a pole is caught wherever its cart may stop, and with a high `effort` a speed command is simply zero. It is
linearised at an equilibrium, the *anchor*, that follows the robot, and refined a little on each tick.
Where each driven row has an input of its own, the inputs also cancel what is not linear about the model.
"""

import math

import numpy as np

from probf_ros.learning.linearised import Linearised, differentiate_residual, discretise, linearise_model
from probf_ros.model.compiled import CompiledRobot
from probf_ros.model.integrate import wrap
from probf_ros.model.symbolic.equations import Equations
from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.linalg import add, clear, copy, copy_rows, dot, eliminate, fill, multiply
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices

_SOFTNESS = 1e-8
"""Rest is a penalty this stiff and no equation, since a wheeled robot's conditions of rest are dependent."""
_IDLE = 1e-4
"""The cost of an input against that of a state, which sends the inputs that rest does not need to zero."""
_STRIDE = 0.3
"""Half-ranges that the anchor may move at once, which keeps it on its own branch of equilibria."""
_DISCOUNT_SECONDS = 50.0
"""The cost of a mode that no input reaches stays finite."""
_RIDGE = 1e-6
"""An input that has next to no effect, as a car's steering at rest, keeps the linear law's value."""
_UNIT_RATE = 4.0
"""1/s at which a joint with an input of its own brakes, at an `effort` of 1."""
_DIFFERENCE = 1e-4
"""Half-ranges in a difference of the robot's own `backup`."""


class Regulator(Struct):
    """u = clip(anchor_u - gain·(x - anchor_x)). Matrices marked * are in half-ranges of x and u."""

    model: Linearised  # the learned model
    own: int  # the address of the robot's `backup(x, _, p, out)`, or 0
    low: Array = given("m")  # the command's lower bounds
    high: Array = given("m")  # its upper bounds
    scale: Array = given("n + m")  # the half-ranges
    unread: Indices  # the states on which the dynamics do not depend
    followed: Indices  # the driven rows, where there are inputs enough for each to follow the linear model
    step: float  # seconds in a step of the design
    costs: Array = array("n + 1", fill=1.0)  # the diagonal of Q, and `effort`
    anchor: Array = array("n + m")  # the equilibrium's state and command
    passive: bool = variable(False)  # whether it only holds the nominal model's set-point
    trim: Array = array("m")  # what a passive one adds against a steady push
    friction: Array = array("m")
    """What each input loses to dry friction now. The backup adds it, so a stop is planned without any."""
    value: Array = array("n", "n")  # * Riccati's matrix
    gain: Array = array("m", "n")  # the feedback
    closed: Array = array("n", "n")  # the linear model under that gain
    local_gain: Array = array("m", "n")  # -∂u/∂x, set by `control`
    system: Array = array("2 * n + m", "3 * n + m + 1")  # * the equations of the nearest equilibrium
    state_cost: Array = array("n", "n")  # * of the distance from it
    a: Array = array("n", "n")  # * the discrete model's transition
    b: Array = array("m", "n")  # * its inputs' effects
    product: Array = array(2, "n + m", "n")  # scratch for Riccati's recursion
    normal: Array = array("m", "m + n")  # scratch: the equations of its gain
    correction: Array = array("m", "m + n + 1")  # scratch: the equations of `_follow`
    probe: Array = array("n")  # scratch: the offset from the anchor, or a state in a finite difference
    sides: Array = array(2, "m")  # scratch: the commands on either side of that state

    def __init__(self, robot: CompiledRobot, model: Linearised, low: Array, high: Array, step: float) -> None:
        driven = np.flatnonzero(robot.model.driven.any(axis=1))
        super().__init__(
            model=model,
            own=robot.model.backup(robot.robot) if isinstance(robot.model, Equations) else 0,
            low=low,
            high=high,
            scale=np.r_[robot.width, high - low] / 2,
            unread=np.flatnonzero(~robot.model.reads.any(axis=0)),
            followed=driven if len(driven) <= len(low) else driven[:0],
            step=step,
            n=len(robot.width),
        )


@entry
def control(regulator: Regulator, x: Array, u: Array, linearise: bool) -> None:
    """The command at `x`, before its bounds. With `linearise`, also the model and `local_gain` there."""
    if regulator.own:
        _own_command(regulator, x, u, linearise)
    else:
        _offset(regulator, x)
        copy_rows(regulator.local_gain, regulator.gain)
        for j in range(len(u)):
            u[j] = regulator.anchor[len(x) + j] + regulator.trim[j] - dot(regulator.gain[j], regulator.probe)
    following = len(regulator.followed) > 0 and not (regulator.own or regulator.passive)
    if linearise or following:
        bounded = regulator.sides[0]
        for j in range(len(u)):
            bounded[j] = min(max(u[j], regulator.low[j]), regulator.high[j])
        linearise_model(regulator.model, x, bounded)
        if following:
            _follow(regulator, bounded, u)


@kernel
def _own_command(regulator: Regulator, x: Array, u: Array, linearise: bool) -> None:
    probe, sides, p = regulator.probe, regulator.sides, regulator.model.readout.dynamics.parameters
    call(regulator.own, x, x, p, u)
    for i in range(len(x) if linearise else 0):
        copy(probe, x)
        for side in range(2):
            probe[i] = x[i] + (2 * side - 1) * _DIFFERENCE * regulator.scale[i]
            call(regulator.own, probe, x, p, sides[side])
        for j in range(len(u)):
            regulator.local_gain[j, i] = (sides[0, j] - sides[1, j]) / (2 * _DIFFERENCE * regulator.scale[i])


@kernel
def _follow(regulator: Regulator, at: Array, u: Array) -> None:
    """The command that gives the driven rows the linear model's rates, by least squares near the
    linear law's."""
    model, system, scale = regulator.model, regulator.correction, regulator.scale
    m, n = regulator.gain.shape
    clear(system)
    for j in range(m):
        ridge = 1e-100
        for i in regulator.followed:
            weight = model.b[i, j] / scale[i] ** 2
            add(system[j], weight, model.b[i])
            add(system[j, m:], weight, model.a[i])
            add(system[j, m:], -weight, regulator.closed[i])
            system[j, m + n] += weight * (dot(regulator.closed[i], regulator.probe) - model.rate[i])
            ridge += _RIDGE * (dot(regulator.closed[i], scale[:n]) / scale[i] / scale[n + j]) ** 2
        ridge += _RIDGE * system[j, j]
        system[j, j] += ridge
        add(system[j, m:], ridge, regulator.gain[j])
        system[j, m + n] += ridge * (u[j] - at[j])
    eliminate(system)
    for j in range(m):
        u[j] = at[j] + system[j, m + n]
        copy(regulator.local_gain[j], system[j, m : m + n])


@entry
def refine(regulator: Regulator, x: Array, moves: int, sweeps: int) -> None:
    """Move the anchor towards the equilibrium nearest to `x`, and then take some steps of Riccati's
    recursion."""
    anchor, n = regulator.anchor, len(x)
    for i in regulator.unread:
        anchor[i] = x[i]
    if regulator.own:
        _own_command(regulator, x, anchor[n:], False)
        differentiate_residual(regulator.model, x, anchor[n:])
        return
    for _ in range(moves):
        differentiate_residual(regulator.model, anchor[:n], anchor[n:])
        linearise_model(regulator.model, anchor[:n], anchor[n:])
        _project(regulator)
        _move(regulator, x)
    if sweeps:
        _pose_problem(regulator)
    for _ in range(sweeps):
        _sweep(regulator)
    multiply(regulator.closed, regulator.model.b, regulator.gain)
    for i in range(n):
        for k in range(n):
            regulator.closed[i, k] = regulator.model.a[i, k] - regulator.closed[i, k]


@kernel
def _offset(regulator: Regulator, x: Array) -> None:
    for i in range(len(x)):
        regulator.probe[i] = x[i] - regulator.anchor[i]
    for i in regulator.model.readout.dynamics.angles:
        regulator.probe[i] = wrap(regulator.probe[i])


@kernel
def _project(regulator: Regulator) -> None:
    """The linear model's nearest equilibrium, as an affine map of the offset: the last columns of
    `system`."""
    system, model, scale, anchor = regulator.system, regulator.model, regulator.scale, regulator.anchor
    n, size = len(model.rate), len(system)
    free = size - n
    clear(system)
    for k in range(free):
        system[k, k] = 1.0 if k < n else _IDLE
        if k < n:
            system[k, size + k] = 1.0
        else:
            idle = min(max(0.0, regulator.low[k - n]), regulator.high[k - n])
            system[k, size + n] = _IDLE * (idle - anchor[k]) / scale[k]
    for i in range(n):
        row = system[free + i]
        for k in range(free):
            row[k] = (model.a[i, k] if k < n else model.b[i, k - n]) * scale[k]
        length = math.sqrt(dot(row, row)) + 1e-9 * scale[i]
        for k in range(free):
            row[k] = system[k, free + i] = row[k] / length
        row[free + i], row[size + n] = -_SOFTNESS, -model.rate[i] / length
    eliminate(system)


@kernel
def _move(regulator: Regulator, x: Array) -> None:
    system, scale, n = regulator.system, regulator.scale, len(x)
    size, longest = len(system), _STRIDE
    _offset(regulator, x)
    for k in range(len(scale)):
        for i in range(n):
            system[k, size + n] += system[k, size + i] * regulator.probe[i] / scale[i]
        longest = max(longest, abs(system[k, size + n]) if k < n else 0.0)
    for k in range(len(scale)):
        regulator.anchor[k] += scale[k] * system[k, size + n] * _STRIDE / longest


@kernel
def _pose_problem(regulator: Regulator) -> None:
    """In half-ranges and discrete time: x⁺ = a·x + b'·(u - u_eq(x)), at the cost x'·state_cost·x."""
    model, scale, system = regulator.model, regulator.scale, regulator.system
    m, n = regulator.gain.shape
    first, discount = len(system), math.exp(-regulator.step / _DISCOUNT_SECONDS)
    discretise(model, model.a, regulator.step)
    for i in range(n):
        for j in range(m):
            total = 0.0
            for k in range(n):
                total += model.integral[i, k] * model.b[k, j]
            regulator.b[j, i] = discount * total * scale[n + j] / scale[i]
        for k in range(n):
            regulator.a[i, k] = discount * model.transition[i, k] * scale[k] / scale[i]
            for j in range(m):
                regulator.a[i, k] += regulator.b[j, i] * system[n + j, first + k]
            total = 0.0
            for s in range(n):
                away = ((s == i) - system[s, first + i]) * ((s == k) - system[s, first + k])
                total += regulator.costs[s] * away
            regulator.state_cost[i, k] = total


@kernel
def _sweep(regulator: Regulator) -> None:
    """K = (effort + B'PB)⁻¹B'PA,  P ← Q + A'P(A - BK)"""
    value, a, b, normal, scale = regulator.value, regulator.a, regulator.b, regulator.normal, regulator.scale
    m, n = b.shape
    pushed, closed, carried = regulator.product[0, n:], regulator.product[0, :n], regulator.product[1, :n]
    multiply(pushed, b, value)
    for j in range(m):
        fill(normal[j], 0.0)
        for i in range(n):
            add(normal[j, m:], pushed[j, i], a[i])
        for k in range(m):
            # Effort is counted in accelerations where it can be, so that heavy and light joints brake alike.
            effort = (j == k) * (_RIDGE if len(regulator.followed) else 1.0)
            for i in regulator.followed:
                effort += b[j, i] * b[k, i] / (_UNIT_RATE * regulator.step) ** 2
            normal[j, k] = dot(pushed[j], b[k]) + effort * regulator.costs[n]
    eliminate(normal)
    copy_rows(closed, a)
    for j in range(m):
        for i in range(n):
            add(closed[i], -b[j, i], normal[j, m:])
            feedforward = regulator.system[n + j, len(regulator.system) + i]
            regulator.gain[j, i] = (normal[j, m + i] - feedforward) * scale[n + j] / scale[i]
    multiply(carried, value, closed)
    for i in range(n):
        for k in range(i + 1):
            total = 0.0
            for s in range(n):
                total += a[s, i] * carried[s, k] + a[s, k] * carried[s, i]
            value[i, k] = value[k, i] = regulator.state_cost[i, k] + 0.5 * total
