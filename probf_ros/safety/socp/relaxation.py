"""What to give up, and in which order, when no command meets every cone.

The decay condition goes first, then the margin, by bisection, and last the mean. Slack is never put on the
margin: it would let a barrier that holds pay for one that does not. The number of solves is fixed.
"""

import math

import numpy as np

from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import clear, copy, copy_rows, dot, finite
from probf_ros.native.struct import Struct, array
from probf_ros.safety.socp.cuts import DEPTH, Cuts, cut
from probf_ros.safety.socp.exact import Exact, solve_exactly
from probf_ros.safety.socp.program import DECAY, MARGIN, RECOVERY, Socp, residual, residual_gradient
from probf_ros.support.arrays import Array

_HALVINGS = 7
"""The largest margin that can be met is found to within 1/128 of the one asked for."""
_ROUNDS = 2
"""How often the worst cones of a role are lowered, before the rest are lowered together."""
_DISTANCE_WEIGHT = 1e-3
"""Of the distance from the desired command, beside a violation. It only breaks ties."""
_CLEARANCE = 3 * DEPTH
"""Room left beside a cone that was lowered, so that the program has an inside."""
_AT_BOUND = 1e-3
"""Half-spans. Full effort is the bound itself, whatever the clearance took off it."""


class Relaxation(Struct):
    solver: Exact  # of the program itself
    elastic: Socp  # the program with one more input: how far its soft cones are violated
    elastic_cuts: Cuts  # scratch for solving that
    soft: Array = array("C", dtype=bool)  # the cones that may still be lowered
    best: Array = array("m")  # a command that meets all the others

    def __init__(self, program: Socp) -> None:
        cones, m = program.slope.shape
        elastic = Socp(-np.ones(m + 1), np.ones(m + 1), cones)
        elastic.metric[:m], elastic.desired[m] = _DISTANCE_WEIGHT * program.metric, -1.0
        super().__init__(solver=Exact(program), elastic=elastic, elastic_cuts=Cuts(m=m + 1), C=cones, m=m)


@entry
def project(work: Relaxation, delta: float) -> float:
    """Solve the program, and return the `delta` that was met: -1 where not even the mean was."""
    return delta if solve_exactly(work.solver, delta, True) else relax(work, delta)


@kernel
def relax(work: Relaxation, delta: float) -> float:
    """As `project`, for a program that is known to have no solution."""
    program, safe = work.solver.program, True
    decays = _enable(program, DECAY, False)
    if not (decays and _try(work, delta)):
        safe = _try(work, 0.0)
        if not safe:
            for j in range(len(work.best)):
                work.best[j] = min(max(program.desired[j], -1.0), 1.0)
            # A level that is still safe comes before one that is negative already.
            _enable(program, RECOVERY, False)
            _lower(work, MARGIN, 0.0)
            _lower(work, RECOVERY, 0.0)
        delta = _largest_delta(work, delta, not safe)
    if decays:
        _lower(work, DECAY, delta)
    if not solve_exactly(work.solver, delta, True):
        copy(program.z, work.best)
    for j in range(0 if safe else len(program.z)):
        if abs(program.z[j]) > 1.0 - _AT_BOUND:
            program.z[j] = math.copysign(1.0, program.z[j])
    return delta if safe else -1.0


@kernel
def _enable(program: Socp, role: int, enabled: bool) -> bool:
    """Returns whether any cone has that role."""
    found = False
    for c in range(program.count):
        if program.role[c] == role:
            program.enabled[c], found = enabled, True
    return found


@kernel
def _try(work: Relaxation, delta: float) -> bool:
    solved = solve_exactly(work.solver, delta, False)
    if solved:
        copy(work.best, work.solver.program.z)
    return solved


@kernel
def _largest_delta(work: Relaxation, delta: float, hopeful: bool) -> float:
    """From a solution at 0, the largest `delta` that has one."""
    if delta == 0.0 or (hopeful and _try(work, delta)):
        return delta
    low, high = 0.0, delta
    for _ in range(_HALVINGS):
        middle = 0.5 * (low + high)
        low, high = (middle, high) if _try(work, middle) else (low, middle)
    return low


@kernel
def _lower(work: Relaxation, role: int, delta: float) -> None:
    """Enable a role's cones, and ask no more of them than the command gives that violates them least."""
    program, soft = work.solver.program, work.soft
    if not _enable(program, role, True):
        return
    for c in range(program.count):
        soft[c] = program.role[c] == role
    for rounds_left in range(_ROUNDS - 1, -1, -1):
        _least_violation(work, delta)
        # The worst cone hides the others, which were only lifted to its level: it is the one that is stuck.
        least, others = math.inf, False
        for c in range(program.count):
            least = min(least, _possible_gain(work, c, delta))
        for c in range(program.count):
            gain = _possible_gain(work, c, delta)
            if gain < math.inf and rounds_left and gain > 2.0 * least + _CLEARANCE:
                others = True
            elif gain < math.inf:
                _give_up(program, c, work.best)
                soft[c] = False
        if not others:
            return


@kernel
def _possible_gain(work: Relaxation, c: int, delta: float) -> float:
    """A bound on how much better than at `best` a violated soft cone could do; infinite for any other."""
    program, z, gradient = work.solver.program, work.best, work.solver.active_set.gradient
    if not (work.soft[c] and residual(program, c, z, delta) < 0.0):
        return math.inf
    residual_gradient(program, c, z, delta, gradient)
    gain = 0.0
    for j in range(len(z)):
        gain += abs(gradient[j]) - gradient[j] * z[j]
    return gain


@kernel
def _give_up(program: Socp, c: int, z: Array) -> None:
    """Leave of a cone its mean, which must do as well as at `z`, and bring that back to unit size."""
    clear(program.covariance_factor[c])
    program.curvature[c], program.offset[c], size = 0.0, 0.0, 1e-100
    for j in range(len(z)):
        size += abs(program.slope[c, j]) + dot(program.hessian_factor[c, j], program.hessian_factor[c, j])
    for j in range(len(z)):
        program.slope[c, j] /= size
        for k in range(len(z)):
            program.hessian_factor[c, j, k] /= math.sqrt(size)
    program.offset[c] = _CLEARANCE - residual(program, c, z, 0.0)


@kernel
def _least_violation(work: Relaxation, delta: float) -> None:
    """Move `best` to where the worst of the soft cones is violated least, and all others hold."""
    program, elastic, m = work.solver.program, work.elastic, len(work.best)
    elastic.count = program.count
    copy(elastic.desired, program.desired)
    copy(elastic.u_lin, program.u_lin)
    for c in range(program.count):
        # A cone of unit size is violated by at most 2, which is the new input's range.
        elastic.slope[c, m] = 1.0 if work.soft[c] else 0.0
        elastic.offset[c] = program.offset[c] + elastic.slope[c, m]
        elastic.enabled[c], elastic.curvature[c] = program.enabled[c], program.curvature[c]
        copy(elastic.slope[c], program.slope[c])
        copy_rows(elastic.covariance_factor[c], program.covariance_factor[c])
        copy_rows(elastic.hessian_factor[c], program.hessian_factor[c])
    cut(elastic, work.elastic_cuts, delta)  # where it runs out of cuts, its last point is near enough
    z, usable = program.z, finite(elastic.z)
    for j in range(m):
        z[j] = min(max(elastic.z[j], -1.0), 1.0)
    for c in range(program.count):
        usable &= work.soft[c] or not program.enabled[c] or residual(program, c, z, delta) >= -DEPTH
    if usable:
        copy(work.best, z)
