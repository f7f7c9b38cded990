"""Where a command takes each level: its mean and its uncertainty when the command stops acting.

A *sampled* level is judged by its next value ψ⁺. A *high-order* barrier is judged by the last step of its
chain, ψ⁺ - (1 - decay·dt)·ψ, at its top level alone, since the input has no hold on those below.
"""

from dataclasses import dataclass

import numpy as np

from probf_ros.learning.labels import influence
from probf_ros.learning.online.update import Online
from probf_ros.model.integrate import integrate, transition
from probf_ros.native.jit import call, kernel
from probf_ros.native.linalg import add, clear, copy, dot, fill, root, sandwich
from probf_ros.native.struct import Record
from probf_ros.safety.cbf.levels import Levels
from probf_ros.safety.delay_compensation import Belief, make_belief
from probf_ros.support.arrays import Array, Indices

_NUDGE = 1e-5
"""The step of a central difference, as a share of a state's range."""


@dataclass(frozen=True, eq=False)
class Outlook(Record):
    """For L levels, which read S of the states and A of the coefficients."""

    online: Online
    belief: Belief
    address: int
    variables: Array
    constants: Array
    coefficients: int
    reads: Indices
    coefficient_reads: Indices
    top: Array
    high_order: Array
    keep: Array
    """(L,) 1 - decay·dt"""
    now: Array
    """(L,) the levels when the command starts to act."""
    now_gradient: Array
    """(S + A, L)"""
    seconds: Array
    """(1,) how long it acts; `transition` and `influence` are for that long."""
    transition: Array
    influence: Array
    x: Array
    """(n,) the mean state then."""
    next: Array
    """(L,) the levels there."""
    gradient: Array
    """(S + A, L)"""
    covariance: Array
    """(S, S) of that state."""
    curvature: Array
    """(L,) max(0, -tr(∇²ψ·covariance)): a curved boundary is closer than its tangent."""
    cone: Array
    """(m + 1, m + 1) set by `cone_covariance`."""
    loadings: Array
    """Scratch, as are the rest."""
    state_loadings: Array
    axes: Array
    probe: Array
    sides: Array
    row: Array


def make_outlook(online: Online, levels: Levels, decays: Array, variables: Array) -> Outlook:
    belief = make_belief(online, levels.coefficients)
    n, (columns, r, _), size = len(online.x), online.features.shape, len(belief.mean)
    count, reads = len(levels.depth), len(levels.reads)
    arguments = reads + len(levels.coefficient_reads)
    return Outlook(
        online=online,
        belief=belief,
        address=levels.address,
        variables=variables,
        constants=levels.constants(decays),
        coefficients=levels.coefficients,
        reads=levels.reads,
        coefficient_reads=levels.coefficient_reads,
        top=levels.top,
        high_order=levels.high_order,
        keep=1.0 - np.minimum(1.0, decays[levels.depth] * online.dt),
        now=np.zeros(count),
        now_gradient=np.zeros((arguments, count)),
        seconds=np.zeros(1),
        transition=np.zeros((n, n)),
        influence=np.zeros((n, r)),
        x=np.zeros(n),
        next=np.zeros(count),
        gradient=np.zeros((arguments, count)),
        covariance=np.zeros((reads, reads)),
        curvature=np.zeros(count),
        cone=np.zeros((columns, columns)),
        loadings=np.zeros((columns, size)),
        state_loadings=np.zeros((reads, size)),
        axes=np.zeros((2, reads, reads)),
        probe=np.zeros(n),
        sides=np.zeros((2, count)),
        row=np.zeros(size),
    )


@kernel
def levels_at(outlook: Outlook, x: Array, out: Array) -> None:
    call(outlook.address, x, outlook.variables, outlook.constants, out)


@kernel
def look_now(outlook: Outlook) -> None:
    """Once a tick, after `predict`."""
    x = outlook.belief.mean[: len(outlook.x)]
    outlook.seconds[0] = 0.0
    _set_coefficients(outlook)
    levels_at(outlook, x, outlook.now)
    if outlook.coefficients:
        _differentiate(outlook, x, outlook.now_gradient)


@kernel
def set_horizon(outlook: Outlook, seconds: float) -> None:
    if outlook.seconds[0] != seconds:
        labeller = outlook.online.labeller
        outlook.seconds[0] = seconds
        transition(labeller.dynamics, outlook.belief.jacobian, seconds, outlook.transition)
        influence(labeller.uncertain, outlook.belief.jacobian, seconds, outlook.influence)
        _set_coefficients(outlook)


@kernel
def advance(outlook: Outlook, u: Array, x: Array) -> None:
    """Write into `x` the mean state that `u` leads to."""
    mean, n, r = outlook.belief.mean, len(x), outlook.influence.shape[1]
    copy(x, mean[:n])
    integrate(outlook.online.labeller.dynamics, x, u, outlook.seconds[0])
    for row in range(r):
        residual = mean[n + row]
        for j in range(len(u)):
            residual += u[j] * mean[n + (j + 1) * r + row]
        for i in range(n):
            x[i] += outlook.influence[i, row] * residual


@kernel
def look_mean(outlook: Outlook, u: Array) -> None:
    advance(outlook, u, outlook.x)
    levels_at(outlook, outlook.x, outlook.next)


@kernel
def look_spread(outlook: Outlook, u: Array) -> None:
    """After `look_mean`: sets `gradient`, `covariance` and `curvature`."""
    loadings, n, r = outlook.state_loadings, len(outlook.x), outlook.influence.shape[1]
    _differentiate(outlook, outlook.x, outlook.gradient)
    for s, i in enumerate(outlook.reads):
        copy(loadings[s], outlook.transition[i])
        for j in range(len(u) + 1):
            for row in range(r):
                loadings[s, n + j * r + row] = outlook.influence[i, row] * (u[j - 1] if j else 1.0)
    sandwich(outlook.covariance, loadings, outlook.belief.covariance, outlook.row)
    fill(outlook.curvature, 0.0)
    if _any_sampled(outlook):
        _add_curvature(outlook)


@kernel
def variance(outlook: Outlook, level: int, u: Array) -> float:
    """After `look_spread`: of what the level is judged by."""
    total = 0.0
    if outlook.high_order[level]:
        cone_covariance(outlook, level)
        for j in range(len(u) + 1):
            total += (u[j - 1] if j else 1.0) * (outlook.cone[j, 0] + dot(u, outlook.cone[j, 1:]))
    else:
        for a in range(len(outlook.reads)):
            for b in range(len(outlook.reads)):
                total += outlook.gradient[a, level] * outlook.covariance[a, b] * outlook.gradient[b, level]
    return 0.0 if total < 0.0 else total


@kernel
def cone_covariance(outlook: Outlook, level: int) -> None:
    """After `look_spread`: that variance for any command, as a quadratic form in (1, u)."""
    loadings, n, r = outlook.loadings, len(outlook.x), outlook.influence.shape[1]
    keep = outlook.keep[level] if outlook.high_order[level] else 0.0
    clear(loadings)
    for s, i in enumerate(outlook.reads):
        slope = outlook.gradient[s, level]
        add(loadings[0], slope, outlook.transition[i])
        if keep:
            loadings[0, i] -= keep * outlook.now_gradient[s, level]
        for j in range(len(loadings)):
            add(loadings[j, n + j * r :], slope, outlook.influence[i])
    first = loadings.shape[1] - outlook.coefficients
    for a, k in enumerate(outlook.coefficient_reads):
        slope = outlook.gradient[len(outlook.reads) + a, level]
        loadings[0, first + k] += slope - keep * outlook.now_gradient[len(outlook.reads) + a, level]
        if r < outlook.coefficients - k <= 2 * r:  # a row's rest moves on at its rate
            loadings[0, first + k + r] += slope * outlook.seconds[0]
    sandwich(outlook.cone, loadings, outlook.belief.covariance, outlook.row)


@kernel
def _set_coefficients(outlook: Outlook) -> None:
    """The learned model's, as they will be after `seconds`."""
    if outlook.coefficients:
        basis, constants, mean = outlook.online.basis, outlook.constants, outlook.belief.mean
        first, r = len(constants) - outlook.coefficients, len(outlook.online.phi)
        copy(constants[first - len(basis.steps) :], basis.steps)
        copy(constants[first:], mean[len(mean) - outlook.coefficients :])
        add(constants[len(constants) - 2 * r :], outlook.seconds[0], mean[len(mean) - r :])


@kernel
def _differentiate(outlook: Outlook, x: Array, out: Array) -> None:
    width, reads = outlook.online.labeller.dynamics.width, outlook.reads
    copy(outlook.probe, x)
    for s, i in enumerate(reads):
        _difference(outlook, outlook.probe, i, _NUDGE * width[i], out[s])
    for a, k in enumerate(outlook.coefficient_reads):
        _difference(
            outlook,
            outlook.constants,
            len(outlook.constants) - outlook.coefficients + k,
            1e-3,
            out[len(reads) + a],
        )


@kernel
def _difference(outlook: Outlook, argument: Array, i: int, step: float, out: Array) -> None:
    middle, sides = argument[i], outlook.sides
    argument[i] = middle + step
    levels_at(outlook, outlook.probe, sides[0])
    argument[i] = middle - step
    levels_at(outlook, outlook.probe, sides[1])
    argument[i] = middle
    for level in range(len(out)):
        out[level] = (sides[0, level] - sides[1, level]) * (0.5 / step)


@kernel
def _any_sampled(outlook: Outlook) -> bool:
    found = False
    for high_order in outlook.high_order:
        found |= not high_order
    return found


@kernel
def _add_curvature(outlook: Outlook) -> None:
    """Second differences along the covariance's axes, each one standard deviation long."""
    axes, curvature, probe, side = outlook.axes[0], outlook.curvature, outlook.probe, outlook.sides[0]
    for s in range(len(axes)):
        copy(outlook.axes[1, s], outlook.covariance[s])
    root(axes, outlook.axes[1])
    for k in range(2 * len(axes)):
        for s, i in enumerate(outlook.reads):
            probe[i] = outlook.x[i] + (axes[k // 2, s] if k % 2 else -axes[k // 2, s])
        levels_at(outlook, probe, side)
        for level in range(len(side)):
            curvature[level] += outlook.next[level] - side[level]
    for level in range(len(side)):
        if outlook.high_order[level] or not curvature[level] > 0.0:
            curvature[level] = 0.0
