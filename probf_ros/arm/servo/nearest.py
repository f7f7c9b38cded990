"""The allowed set-point that is nearest for the tool. With the move Δ from the held one, it minimises

    ‖e - J·Δ‖² + λ²·‖desired - held - Δ‖² + μ·‖Δ‖²

where e is the error of the tool's pose. λ keeps the joints from wandering, and grows with the distance to go.
μ stands for the curvature that J leaves out. Each set-point that the check refuses adds its misses as cones.
"""

import math

import numpy as np

from probf_ros.arm.kinematics import Tree, place
from probf_ros.arm.servo.check import Check, about_held, allows_end, allows_way
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import clear, copy, dot, fill
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.native.vectors import column, cross, plus, put, take, times, transform
from probf_ros.safety.socp.cuts import DEPTH, Cuts, cut
from probf_ros.safety.socp.program import MARGIN, SOLVED, Socp, add_cone, open_program
from probf_ros.support.arrays import Array

_TURN = 0.3
"""Of the arm's length: the move of the tool that is as bad as a radian of its turn, or of its gripper's."""
_LAMBDA, _LAMBDA_PER_RADIAN = 0.02, 0.1
"""Of the arm's length."""
_WORTH = 0.1
"""Of a move: what it must take off the error. Without this, a tool that is pressed on a table creeps."""
_AIM = 0.02
"""Of a move's effect on a distance: what a cone asks for beyond the check, for the curvature."""
_LATE = 1 / 3
"""Of a joint's move away from an obstacle: what counts against the others' moves towards it."""
_PASSES, _WAYS = 6, 2
"""How often a tick may solve, and check a way."""
_ROWS = 32


class Nearest(Struct):
    """For n joints. The program's variable is R·Δ, with R'·R the cost's Hessian: its cost is a distance."""

    check: Check
    tree: Tree  # at the desired set-point
    length: float  # the arm's, m
    weights: Array = given("n")  # the square roots of `input_weights`
    program: Socp
    cuts: Cuts
    jacobian: Array = array("terms", "n")  # of all that the cost's first two terms square
    errors: Array = array("terms")  # those at the held set-point
    factor: Array = array("n", "n")  # R, in its upper triangle
    target: Array = array("n")  # the program's variable where the cost is least
    count: int = variable(0)  # of the rows  slope·Δ >= least
    slopes: Array = array(_ROWS, "n")  # each row's, in the joints
    least: Array = array(_ROWS)  # what each row must gain; negative where it has some to spare
    move: Array = array("n")  # Δ
    slope: Array = array("n")  # scratch
    flat: Array = array("n + 1", "n + 1")  # zeros

    def __init__(self, check: Check, tree: Tree, length: float, weights: Array) -> None:
        n = len(weights)
        super().__init__(
            check=check,
            tree=tree,
            length=length,
            weights=np.sqrt(weights / weights.mean()),
            program=Socp(-np.ones(n), np.ones(n), _ROWS + 2 * n),
            cuts=Cuts(m=n),
            terms=n + 6 * len(check.way.tracking.tools.bodies),
        )


@kernel
def find_nearest(nearest: Nearest, held: Array, desired: Array, bounds: Array, u: Array) -> bool:
    """`u` has just been refused. It becomes an allowed set-point within the bounds, and True is returned; or
    else one in whose direction a shorter move may be allowed, which may be the held one itself."""
    check, nearest.count, ways = nearest.check, 0, 0
    _add_misses(nearest, held, u, bounds, True)
    if not allows_end(check, held):
        _add_misses(nearest, held, held, bounds, True)
        check.fleeing = check.steered = True
    _set_cost(nearest, held, desired)
    for _ in range(_PASSES):
        # Where the rows leave no room, less is asked beyond coming no nearer.
        solved = _solve(nearest, held, bounds, 1.0) or _solve(nearest, held, bounds, 0.25)
        if not ((solved or _solve(nearest, held, bounds, 0.0)) and (check.fleeing or _is_worth_it(nearest))):
            if not ways:  # otherwise a part of the move whose way was refused may do
                copy(u, held)
            return False
        for j in range(len(u)):
            u[j] = min(max(held[j] + nearest.move[j], bounds[0, j]), bounds[1, j])
        if allows_end(check, u):
            if allows_way(check, False) or (check.fleeing and _leads_away(nearest)):
                return True
            ways += 1
        if ways == _WAYS or not _add_misses(nearest, held, u, bounds, False):
            break
    return False


@kernel
def _leads_away(nearest: Nearest) -> bool:
    """Whether the move widens every distance that the way misses, whichever joint arrives first. To hold
    would miss them too."""
    check, away = nearest.check, True
    for slot in range(len(nearest.move) + check.pose.hulls.count):
        helping = harming = 0.0
        for j in range(len(nearest.move) if check.misses[slot] else 0):
            effect = check.gradients[slot, j] * nearest.move[j]
            helping, harming = helping + max(effect, 0.0), harming - min(effect, 0.0)
        away &= harming <= _AIM * helping
    return away


@kernel
def _add_misses(nearest: Nearest, held: Array, u: Array, bounds: Array, first: bool) -> bool:
    """Returns whether any of them rules `u` out. The `first` is a long move, so its rows are taken about the
    held set-point."""
    check, ruled_out = nearest.check, False
    for slot in range(len(u) + check.pose.hulls.count):
        if check.misses[slot] == 0.0 or nearest.count == _ROWS:
            continue
        slope, spare, along, effect, most = nearest.slopes[nearest.count], math.nan, 0.0, 0.0, 0.0
        copy(slope, check.gradients[slot])
        if first and not check.on_the_way:
            spare = about_held(check, slot, slope)
        elif check.on_the_way and dot(slope, u) - dot(slope, held) + check.misses[slot] > 0.0:
            # To come no nearer in the end will not do: the joints that lead nearer may arrive first.
            for j in range(len(u)):
                slope[j] *= _LATE if slope[j] * (u[j] - held[j]) > 0.0 else 1.0
        for j in range(len(u)):
            along += slope[j] * (u[j] - held[j])
            effect += abs(slope[j] * (u[j] - held[j]))
            most += max(slope[j] * (bounds[0, j] - held[j]), slope[j] * (bounds[1, j] - held[j]))
        if check.on_the_way:  # a box follows the set-point only in part, and never calls for a retreat
            least = min(along + 1.5 * check.misses[slot] + _AIM * effect, 0.0)
        elif first:
            least = min(_AIM * effect, max(spare, 0.0)) - spare
        else:
            least = along + check.misses[slot] + _AIM * effect
        least = min(least, 0.5 * most)  # a retreat may take many ticks
        nearest.least[nearest.count], nearest.count = least, nearest.count + 1
        ruled_out |= least > along
    return ruled_out


@kernel
def _set_cost(nearest: Nearest, held: Array, desired: Array) -> None:
    check, jacobian, errors, n = nearest.check, nearest.jacobian, nearest.errors, len(held)
    tracking, ours, theirs = check.way.tracking, check.at_held.tree, nearest.tree
    turn, furthest, factor = _TURN * nearest.length, 0.0, nearest.factor
    for j in range(n):
        nearest.move[j] = check.rest[j] + desired[j] - held[j]
        furthest = max(furthest, 0.0 if check.grippers[j] else abs(desired[j] - held[j]) / tracking.units[j])
    place(theirs, nearest.move)
    clear(jacobian)
    for k, body in enumerate(tracking.tools.bodies):
        row, point, spin = n + 6 * k, take(tracking.tools.points[k], 0), (0.0, 0.0, 0.0)
        at = transform(ours.frames[body], point)
        for i in range(3):
            spin = plus(spin, 0.5, cross(column(ours.frames[body], i), column(theirs.frames[body], i)))
        put(errors, row, plus(transform(theirs.frames[body], point), -1.0, at))
        put(errors, row + 3, times(turn, spin))
        while body > 0:
            angular = take(ours.twists[body], 0)
            linear = plus(cross(angular, at), 1.0, take(ours.twists[body], 3))
            for i in range(3):
                jacobian[row + i, ours.leaders[body]] += linear[i]
                jacobian[row + 3 + i, ours.leaders[body]] += turn * angular[i]
            body = ours.parents[body]
    own, damping = (
        nearest.length * (_LAMBDA + _LAMBDA_PER_RADIAN * furthest),
        math.sqrt(dot(errors[n:], errors[n:])),
    )
    for j in range(n):
        jacobian[j, j] = (turn if check.grippers[j] else own) * nearest.weights[j] / tracking.units[j]
        errors[j] = jacobian[j, j] * (desired[j] - held[j])
    for i in range(n):  # Cholesky's method
        nearest.target[i] = dot(jacobian[:, i], errors)
        for j in range(i, n):
            total = dot(jacobian[:, i], jacobian[:, j]) - dot(factor[:i, i], factor[:i, j])
            if j == i:
                factor[i, i] = math.sqrt(total + (0.0 if check.grippers[i] else turn * damping))
            else:
                factor[i, j] = total / factor[i, i]
    _divide(factor, nearest.target)


@kernel
def _divide(factor: Array, x: Array) -> None:
    """x ← R'⁻¹·x, which turns a slope over Δ into one over the program's variable."""
    for i in range(len(x)):
        x[i] = (x[i] - dot(factor[:i, i], x)) / factor[i, i]


@kernel
def _solve(nearest: Nearest, held: Array, bounds: Array, share: float) -> bool:
    """Set `move`. Of a row that the held set-point misses, only `share` is asked."""
    program, factor, slope, n = nearest.program, nearest.factor, nearest.slope, len(held)
    size = 0.01 * math.sqrt(dot(nearest.target, nearest.target)) + 1e-9
    for i in range(n):
        for j in range(i, n):
            size += abs(factor[i, j]) * (bounds[1, j] - bounds[0, j]) / math.sqrt(n)
    fill(program.low, -size)
    fill(program.high, size)
    fill(program.half, size)
    open_program(program, nearest.target, nearest.flat[0, :n])
    for k in range(2 * n + nearest.count):
        if k < 2 * n:  # a little wider than the bounds, which may leave a gripper no room at all
            fill(slope, 0.0)
            slope[k // 2] = 1.0 - 2.0 * (k % 2)
            value = slope[k // 2] * (held[k // 2] - bounds[k % 2, k // 2])
        else:
            copy(slope, nearest.slopes[k - 2 * n])
            value = -min(nearest.least[k - 2 * n], share * abs(nearest.least[k - 2 * n]))
        _divide(factor, slope)
        value += 2.0 * DEPTH * size * math.sqrt(n * dot(slope, slope)) if k < 2 * n or share == 0.0 else 0.0
        if not add_cone(program, MARGIN, value, slope, nearest.flat, nearest.flat, 0.0, 0.0):
            return False
    if cut(program, nearest.cuts, 0.0) != SOLVED:
        return False
    for i in range(n - 1, -1, -1):
        nearest.move[i] = (size * program.z[i] - dot(factor[i, i + 1 :], nearest.move[i + 1 :])) / factor[
            i, i
        ]
    return True


@kernel
def _is_worth_it(nearest: Nearest) -> bool:
    after = moved = 0.0
    for row in range(len(nearest.errors)):
        change = dot(nearest.jacobian[row], nearest.move)
        after, moved = after + (nearest.errors[row] - change) ** 2, moved + change**2
    gain = math.sqrt(dot(nearest.errors, nearest.errors)) - math.sqrt(after)
    return gain > _WORTH * math.sqrt(moved) > 1e-7
