"""The features of the effort model's parameters:  ∂a/∂p = -M⁻¹·Y(q, v, a),  at the current estimate.

A payload can double what a wrist must move, so features at the nominal parameters would be far off. These are
tangents at the estimate ŵ, bent along ŵ alone (Broyden's update) so that Φ·ŵ is just the estimate's effect.
"""

import math

from probf_ros.arm.kinematics import add_torques
from probf_ros.arm.models.effort import ARMATURE, DRY, OFFSET, PAYLOAD, VISCOUS, Effort, sliding, solve_motion
from probf_ros.arm.rigid_body import inertia_in_root, momentum, newton_euler
from probf_ros.native.function import Pointer, bind, view
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import add, copy, copy_rows, dot, fill
from probf_ros.native.struct import Struct, array, given
from probf_ros.support.arrays import Array

_FURTHEST = 4.0
"""The armature's logarithm stays this near to the nominal one."""


class _Regressor(Struct):
    effort: Effort
    nominal: Array = given("P")  # the parameters of the prior
    friction: Array = given("n")  # the size of each joint's dry friction
    estimate: Array = array("P")  # the parameters that the weights stand for
    before: Array = array("n + 1", "n")  # the drift and gains under `nominal`
    inertias: Array = array(5, 10)  # the payload's units, in the root link's frame
    twist: Array = array(6)  # the hand's acceleration
    tangents: Array = array("n", "P")  # of one column


def bind_regressor(effort: Effort, parameters: Array, friction: Array) -> tuple[int, int]:
    """The addresses of `Priors.features` and `Priors.unmodelled`."""
    regressor = _Regressor(effort=effort, nominal=parameters.copy(), friction=friction)
    return bind(_features, regressor), bind(_stiction, regressor)


def _features(work: _Regressor, x: Pointer, weights: Pointer, steps: Pointer, out: Pointer) -> None:
    effort, n, count = work.effort, len(work.friction), len(work.nominal)
    state, w, features = view(x, 2 * n), view(weights, count), view(out, (n + 1) * n * count)
    solve_motion(effort, state, work.nominal)
    copy_rows(work.before, effort.columns)
    for k in range(count):
        work.estimate[k] = work.nominal[k] + steps[k] * w[k]
    for k in range(ARMATURE * n, (ARMATURE + 1) * n):
        growth = steps[k] * w[k] / work.nominal[k] if work.nominal[k] > 0.0 else 0.0
        work.estimate[k] = work.nominal[k] * math.exp(min(max(growth, -_FURTHEST), _FURTHEST))
    solve_motion(effort, state, work.estimate)
    for k in range(len(effort.units)):
        inertia_in_root(effort.bodies.tree.frames[effort.hand], effort.units[k], work.inertias[k])
    length = dot(w, w)
    for column in range(n + 1):
        _tangents(work, state, view(steps, count), column, work.tangents)
        for i in range(n):
            row = features[(column * n + i) * count :]
            bend = effort.columns[column, i] - work.before[column, i] - dot(work.tangents[i], w)
            copy(row, work.tangents[i])
            add(row, bend / length if length > 1e-12 else 0.0, w)


@kernel
def _tangents(work: _Regressor, x: Array, steps: Array, column: int, out: Array) -> None:
    """(n, P) for the drift, or for one input's gain."""
    effort, tree, n = work.effort, work.effort.bodies.tree, len(out)
    a, inverse, torque, drift = effort.columns[column], effort.columns[1:], effort.torque, column == 0
    for j in range(n):
        k = ARMATURE * n + j
        armature = a[j] * steps[k] * (work.estimate[k] / work.nominal[k] if work.nominal[k] > 0.0 else 0.0)
        dry = drift * steps[DRY * n + j] * sliding(effort, j, x[n + j])
        viscous, offset = drift * steps[VISCOUS * n + j] * x[n + j], drift * steps[OFFSET * n + j]
        for i in range(n):
            out[i, k], out[i, DRY * n + j] = -inverse[i, j] * armature, -inverse[i, j] * dry
            out[i, VISCOUS * n + j], out[i, OFFSET * n + j] = (
                -inverse[i, j] * viscous,
                -inverse[i, j] * offset,
            )
    body = effort.hand
    fill(work.twist, 0.0)
    add(work.twist, 1.0 if drift else 0.0, effort.bodies.accelerations[body])
    while body > 0:
        add(work.twist, a[tree.leaders[body]], tree.twists[body])
        body = tree.parents[body]
    for k in range(len(effort.units)):
        if drift:
            moment, force = newton_euler(work.inertias[k], effort.bodies.velocities[effort.hand], work.twist)
        else:
            moment, force = momentum(work.inertias[k], work.twist)
        fill(torque, 0.0)
        add_torques(tree, tree.twists, effort.hand, 0, moment, force, torque)
        for i in range(n):
            out[i, PAYLOAD * n + k] = -steps[PAYLOAD * n + k] * dot(inverse[i], torque)


def _stiction(work: _Regressor, x: Pointer, _: Pointer, __: Pointer, out: Pointer) -> None:
    """The friction of a joint at rest is whatever holds it there. M⁻¹ is as `_features` last left it."""
    effort, n = work.effort, len(work.friction)
    for i in range(n):
        out[i] = 0.0
        for j in range(n):
            if abs(x[n + j]) < effort.stuck[j]:
                out[i] += (effort.columns[j + 1, i] * work.friction[j]) ** 2
