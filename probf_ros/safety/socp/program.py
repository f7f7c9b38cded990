"""The cone program: the command nearest to the desired one, inside the bounds and every cone.

It is held in scaled form, because solvers go wrong without it: the command is z in [-1, 1]ᵐ, and each cone

    offset + slope·z - |hessian_factor·(z - u_lin)|² - ½δ²·curvature  >=  δ·|covariance_factor·(1, z)|

has been divided by its own size.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import add, clear, copy, finite, root
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices

DECAY, MARGIN, RECOVERY = range(3)
"""A cone's role. `RECOVERY` is a margin on a level that is negative already."""

SOLVED, INFEASIBLE, UNDECIDED = range(3)
"""What a compiled solver found."""

TOLERANCE = 1e-9
"""How far below zero a scaled cone may be and still count as met."""
_FAR = 1e3
"""A desired command is brought to within this many half-spans, which keeps the solver's numbers sane."""


class Socp(Struct):
    """Space for C cones on m inputs. The module's docstring has the cone's terms."""

    low: Array = given("m")  # the command's lower bounds
    high: Array = given("m")  # its upper bounds
    half: Array = given("m")  # u = low + (z + 1)·half
    metric: Array = given("m")  # the cost is |metric·(z - desired)|²
    desired: Array = array("m")  # the desired command, scaled
    u_lin: Array = array("m")  # the command about which the cones are expanded, scaled
    z: Array = array("m")  # the solution
    count: int = variable(0)  # cones in use
    role: Indices = array("C")  # `DECAY`, `MARGIN` or `RECOVERY`
    enabled: np.ndarray = array("C", fill=True, dtype=bool)  # whether the solution must meet the cone
    offset: Array = array("C")  # the mean's constant term
    slope: Array = array("C", "m")  # its linear term
    hessian_factor: Array = array("C", "m", "m")  # a root of its concave quadratic term
    covariance_factor: Array = array("C", "m + 1", "m + 1")  # a root of the covariance over (1, z)
    curvature: Array = array("C")  # what a curved boundary takes off the mean, per ½δ²
    size: Array = array("C", fill=1.0)  # what each cone was divided by
    small: Array = array("m", "m")  # scratch: a new cone's Hessian
    large: Array = array("m + 1", "m + 1")  # scratch: its covariance

    def __init__(self, low: ArrayLike, high: ArrayLike, cones: int, weights: ArrayLike | None = None) -> None:
        low, high = np.array(low, float), np.array(high, float)
        half = (high - low) / 2
        metric = half if weights is None else half * np.sqrt(weights)
        super().__init__(low=low, high=high, half=half, metric=metric / metric.max(), C=cones)


@entry
def open_program(program: Socp, desired: Array, u_lin: Array) -> None:
    """Start a program with no cones. Those to come are expansions about the command `u_lin`."""
    program.count = 0
    for j in range(len(desired)):
        program.desired[j] = min(max((desired[j] - program.low[j]) / program.half[j] - 1.0, -_FAR), _FAR)
        program.u_lin[j] = (u_lin[j] - program.low[j]) / program.half[j] - 1.0


@entry
def add_cone(
    program: Socp,
    role: int,
    value: float,
    slope: Array,
    hessian: Array,
    covariance: Array,
    curvature: float,
    delta: float,
) -> bool:
    """Require  value + slope·Δ - Δ'·hessian·Δ - ½δ²·curvature >= δ·sqrt((1, u)'·covariance·(1, u)).

    Δ is u - u_lin. Only the concave part of `hessian` counts. A cone that holds all over the bounds at
    `delta` is left out. False where a number is not finite.
    """
    c, half, u_lin = program.count, program.half, program.u_lin
    small, large = program.small, program.large
    m = len(half)
    offset, reach, concavity = value, 0.0, 0.0
    for j in range(m):
        program.slope[c, j] = slope[j] * half[j]
        offset -= program.slope[c, j] * u_lin[j]
        reach += abs(program.slope[c, j])
        for k in range(m):
            small[j, k] = hessian[j, k] * half[j] * half[k]
            concavity += abs(small[j, k]) * (1.0 + abs(u_lin[j])) * (1.0 + abs(u_lin[k]))
    sigma_bound = _scale_covariance(program, covariance)
    size = reach + concavity + max(delta, 1.0) * sigma_bound + 0.5 * delta**2 * curvature
    if not math.isfinite(offset + size):
        return False
    if offset >= size:
        return True
    size = max(size, abs(offset))
    for j in range(m + 1):
        for k in range(m + 1):
            large[j, k] = large[j, k] / size / size
    for j in range(m):
        program.slope[c, j] /= size
        for k in range(m):
            small[j, k] = small[j, k] / size if concavity > 1e-8 * size else 0.0
    root(program.hessian_factor[c], small)
    _pivoted_root(program.covariance_factor[c], large)
    program.offset[c], program.curvature[c] = offset / size, curvature / size
    program.role[c], program.enabled[c], program.size[c] = role, True, size
    program.count += 1
    return finite(program.slope[c])


@kernel
def _pivoted_root(out: Array, matrix: Array) -> None:
    """Rows R with R'R = a covariance, which is overwritten. Cholesky's method, largest variance first, which
    suits a singular one, at a twentieth of the cost of `root`."""
    clear(out)
    least = 0.0
    for row in out:
        k = 0
        for i in range(len(matrix)):
            k = i if matrix[i, i] > matrix[k, k] else k
        if not matrix[k, k] > least:
            return
        least = max(least, 1e-15 * matrix[k, k])  # the rest is rounding
        add(row, 1.0 / math.sqrt(matrix[k, k]), matrix[k])
        for i in range(len(matrix)):
            add(matrix[i], -row[i], row)


@kernel
def _scale_covariance(program: Socp, covariance: Array) -> float:
    """Write the covariance over (1, z) into `large`. Returns a bound on the standard deviation."""
    large, m = program.large, len(program.half)
    for k in range(m + 1):
        large[0, k] = covariance[0, k]
        for j in range(m):
            large[0, k] += (program.low[j] + program.half[j]) * covariance[j + 1, k]
            large[j + 1, k] = program.half[j] * covariance[j + 1, k]
    total = 0.0
    for k in range(m + 1):
        for j in range(m):
            large[k, 0] += (program.low[j] + program.half[j]) * large[k, j + 1]
            large[k, j + 1] *= program.half[j]
            total += abs(large[k, j + 1])
        total += abs(large[k, 0])
    return math.sqrt(total)


@kernel
def hessian_row(program: Socp, c: int, row: int, z: Array) -> float:
    """One entry of hessian_factor·(z - u_lin)."""
    total = 0.0
    for j in range(len(z)):
        total += program.hessian_factor[c, row, j] * (z[j] - program.u_lin[j])
    return total


@kernel
def covariance_row(program: Socp, c: int, row: int, z: Array) -> float:
    """One entry of covariance_factor·(1, z)."""
    total = program.covariance_factor[c, row, 0]
    for j in range(len(z)):
        total += program.covariance_factor[c, row, j + 1] * z[j]
    return total


@kernel
def deviation(program: Socp, c: int, z: Array) -> float:
    total = 0.0
    for row in range(len(z) + 1):
        total += covariance_row(program, c, row, z) ** 2
    return math.sqrt(total)


@kernel
def residual(program: Socp, c: int, z: Array, delta: float) -> float:
    """The cone's left side minus its right: concave in z, and at least zero where the cone is met."""
    total = program.offset[c] - 0.5 * delta**2 * program.curvature[c] - delta * deviation(program, c, z)
    for j in range(len(z)):
        total += program.slope[c, j] * z[j] - hessian_row(program, c, j, z) ** 2
    return total


@kernel
def residual_gradient(program: Socp, c: int, z: Array, delta: float, out: Array) -> None:
    sigma = deviation(program, c, z)
    copy(out, program.slope[c])
    for row in range(len(z) + 1):
        pull = delta * covariance_row(program, c, row, z) / sigma if sigma > 0.0 else 0.0
        push = 2.0 * hessian_row(program, c, row, z) if row < len(z) else 0.0
        for j in range(len(z)):
            out[j] -= (
                pull * program.covariance_factor[c, row, j + 1]
                + push * program.hessian_factor[c, min(row, len(z) - 1), j]
            )


@kernel
def is_met(program: Socp, delta: float) -> bool:
    """Clip the solution to the bounds, and check it against every cone: no solver is taken at its word."""
    z = program.z
    if not finite(z):
        return False
    for j in range(len(z)):
        z[j] = min(max(z[j], -1.0), 1.0)
    met = True
    for c in range(program.count):
        met &= not program.enabled[c] or residual(program, c, z, delta) >= -TOLERANCE
    return met


@entry
def read_command(program: Socp, desired: Array, out: Array) -> None:
    """The solution as a command. An input at a bound, or at its desired value, is exactly that."""
    for j in range(len(out)):
        z = program.z[j]
        u = (
            desired[j]
            if abs(z - program.desired[j]) < 1e-12
            else program.low[j] + (z + 1.0) * program.half[j]
        )
        if abs(z) > 1.0 - 1e-12:
            u = program.high[j] if z > 0.0 else program.low[j]
        out[j] = min(max(u, program.low[j]), program.high[j])
