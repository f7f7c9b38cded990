"""Where a command takes each level: its mean and its uncertainty at the end of the command's tick.

A *sampled* level is checked by its next value ψ⁺. An *unmatched* barrier is checked by the last step of its
chain, ψ⁺ - (1 - decay·dt)·ψ, at its top level alone, since the input has no hold on those below.
"""

import numpy as np

from probf_ros.barriers.derivatives import DIFFERENCE_STEP
from probf_ros.learning.belief import Belief
from probf_ros.learning.labels import influence
from probf_ros.learning.view import Readout
from probf_ros.model.integrate import integrate, transition
from probf_ros.native.jit import call, kernel
from probf_ros.native.linalg import add, clear, copy, copy_rows, dot, fill, root, sandwich
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.safety.one_step.levels import Levels
from probf_ros.support.arrays import Array, Indices

_COEFFICIENT_STEP = 1e-3
"""Of a central difference in a learned coefficient, in which the levels are nearly linear."""


class BarrierPrediction(Struct):
    """For L levels, which read S of the n states and A of the coefficients. The belief has `size` entries."""

    readout: Readout  # the learned model
    belief: Belief  # about the state when the command starts to act
    address: int  # of the levels' native function
    constants: Array  # its arguments, as `Levels` lists them
    coefficients: int  # how many of those, at the end, are learned
    reads: Indices = given("S")  # the states that the levels depend on
    coefficient_reads: Indices = given("A")  # the coefficients that they depend on
    top: Array = given("L", dtype=bool)  # whether a level is the last of its chain
    unmatched: Array = given("L", dtype=bool)  # whether its barrier is unmatched
    any_sampled: bool  # whether any barrier is not
    offsets: Array = given("L")  # what `clearance` takes off each level
    contraction: Array = given("L")  # 1 - decay·dt
    now: Array = array("L")  # the levels when the command starts to act
    now_gradient: Array = array("S + A", "L")  # their gradient
    seconds: float = variable(0.0)  # how long the command acts
    transition: Array = array("n", "n")  # ∂x⁺/∂x over that time
    influence: Array = array("n", "r")  # ∂x⁺/∂residual over that time
    x: Array = array("n")  # the mean state x⁺ at its end
    next: Array = array("L")  # the levels there
    gradient: Array = array("S + A", "L")  # their gradient
    covariance: Array = array("S", "S")  # of x⁺
    curvature: Array = array("L")  # max(0, -tr(∇²ψ·covariance)): a curved boundary is closer than its tangent
    cone: Array = array("m + 1", "m + 1")  # set by `cone_covariance`
    loadings: Array = array("m + 1", "size")  # scratch: a level's sensitivity to the belief, by (1, u)
    state_loadings: Array = array("S", "size")  # scratch: that of x⁺
    axes: Array = array(2, "S", "S")  # scratch: a root of `covariance`, and the copy that it is taken of
    probe: Array = array("n")  # scratch: a state in a finite difference
    sides: Array = array(2, "L")  # scratch: the levels on either side of it
    row: Array = array("size")  # scratch for `sandwich`

    def __init__(self, readout: Readout, levels: Levels, decays: Array, clearance: float) -> None:
        belief = Belief(readout, levels.coefficients)
        super().__init__(
            readout=readout,
            belief=belief,
            address=levels.address,
            constants=levels.constants(decays),
            coefficients=levels.coefficients,
            reads=levels.reads,
            coefficient_reads=levels.coefficient_reads,
            top=levels.top,
            unmatched=levels.unmatched,
            any_sampled=not levels.unmatched.all(),
            offsets=clearance * np.cumprod([1.0, *decays])[levels.depth],
            contraction=1.0 - np.minimum(1.0, decays[levels.depth] * readout.dt),
            n=len(readout.measured),
            m=len(readout.commands.resting),
            r=len(readout.uncertain),
            size=len(belief.mean),
        )


@kernel
def levels_at(prediction: BarrierPrediction, x: Array, out: Array) -> None:
    call(prediction.address, x, x, prediction.constants, out)
    add(out, -1.0, prediction.offsets)


@kernel
def evaluate_now(prediction: BarrierPrediction) -> None:
    """Once a tick, after `predict`."""
    x = prediction.belief.mean[: len(prediction.x)]
    prediction.seconds = 0.0
    _set_coefficients(prediction)
    levels_at(prediction, x, prediction.now)
    if prediction.coefficients:
        _differentiate(prediction, x, prediction.now_gradient)


@kernel
def set_horizon(prediction: BarrierPrediction, seconds: float) -> None:
    if prediction.seconds != seconds:
        readout = prediction.readout
        prediction.seconds = seconds
        transition(readout.dynamics, prediction.belief.jacobian, seconds, prediction.transition)
        influence(readout.uncertain, prediction.belief.jacobian, seconds, prediction.influence)
        _set_coefficients(prediction)


@kernel
def advance(prediction: BarrierPrediction, u: Array, x: Array) -> None:
    """Write into `x` the mean state that `u` leads to."""
    mean, n, r = prediction.belief.mean, len(x), prediction.influence.shape[1]
    copy(x, mean[:n])
    integrate(prediction.readout.dynamics, x, u, prediction.seconds)
    for row in range(r):
        residual = mean[n + row]
        for j in range(len(u)):
            residual += u[j] * mean[n + (j + 1) * r + row]
        for i in range(n):
            x[i] += prediction.influence[i, row] * residual


@kernel
def predict_mean(prediction: BarrierPrediction, u: Array) -> None:
    advance(prediction, u, prediction.x)
    levels_at(prediction, prediction.x, prediction.next)


@kernel
def predict_covariance(prediction: BarrierPrediction, u: Array) -> None:
    """After `predict_mean`: sets `gradient`, `covariance` and `curvature`."""
    loadings, n, r = prediction.state_loadings, len(prediction.x), prediction.influence.shape[1]
    _differentiate(prediction, prediction.x, prediction.gradient)
    for s, i in enumerate(prediction.reads):
        copy(loadings[s], prediction.transition[i])
        for j in range(len(u) + 1):
            for row in range(r):
                loadings[s, n + j * r + row] = prediction.influence[i, row] * (u[j - 1] if j else 1.0)
    sandwich(prediction.covariance, loadings, prediction.belief.covariance, prediction.row)
    fill(prediction.curvature, 0.0)
    if prediction.any_sampled:
        _add_curvature(prediction)


@kernel
def variance(prediction: BarrierPrediction, level: int, u: Array) -> float:
    """After `predict_covariance`: of what the level is judged by."""
    total = 0.0
    if prediction.unmatched[level]:
        cone_covariance(prediction, level)
        for j in range(len(u) + 1):
            total += (u[j - 1] if j else 1.0) * (prediction.cone[j, 0] + dot(u, prediction.cone[j, 1:]))
    else:
        for a in range(len(prediction.reads)):
            for b in range(len(prediction.reads)):
                total += (
                    prediction.gradient[a, level]
                    * prediction.covariance[a, b]
                    * prediction.gradient[b, level]
                )
    return 0.0 if total < 0.0 else total


@kernel
def cone_covariance(prediction: BarrierPrediction, level: int) -> None:
    """After `predict_covariance`: that variance for any command, as a quadratic form in (1, u)."""
    loadings, n, r = prediction.loadings, len(prediction.x), prediction.influence.shape[1]
    contraction = prediction.contraction[level] if prediction.unmatched[level] else 0.0
    clear(loadings)
    for s, i in enumerate(prediction.reads):
        slope = prediction.gradient[s, level]
        add(loadings[0], slope, prediction.transition[i])
        if contraction:
            loadings[0, i] -= contraction * prediction.now_gradient[s, level]
        for j in range(len(loadings)):
            add(loadings[j, n + j * r :], slope, prediction.influence[i])
    first = loadings.shape[1] - prediction.coefficients
    for a, k in enumerate(prediction.coefficient_reads):
        slope = prediction.gradient[len(prediction.reads) + a, level]
        loadings[0, first + k] += (
            slope - contraction * prediction.now_gradient[len(prediction.reads) + a, level]
        )
        if r < prediction.coefficients - k <= 2 * r:  # a row's rest moves on at its rate
            loadings[0, first + k + r] += slope * prediction.seconds
    sandwich(prediction.cone, loadings, prediction.belief.covariance, prediction.row)


@kernel
def _set_coefficients(prediction: BarrierPrediction) -> None:
    """The learned model's, as they will be after `seconds`."""
    if prediction.coefficients:
        steps, constants, mean = prediction.readout.steps, prediction.constants, prediction.belief.mean
        first, r = len(constants) - prediction.coefficients, len(prediction.readout.uncertain)
        copy(constants[first - len(steps) :], steps)
        copy(constants[first:], mean[len(mean) - prediction.coefficients :])
        add(constants[len(constants) - 2 * r :], prediction.seconds, mean[len(mean) - r :])


@kernel
def _differentiate(prediction: BarrierPrediction, x: Array, out: Array) -> None:
    width, reads = prediction.readout.dynamics.width, prediction.reads
    copy(prediction.probe, x)
    for s, i in enumerate(reads):
        _difference(prediction, prediction.probe, i, DIFFERENCE_STEP * width[i], out[s])
    for a, k in enumerate(prediction.coefficient_reads):
        _difference(
            prediction,
            prediction.constants,
            len(prediction.constants) - prediction.coefficients + k,
            _COEFFICIENT_STEP,
            out[len(reads) + a],
        )


@kernel
def _difference(prediction: BarrierPrediction, argument: Array, i: int, step: float, out: Array) -> None:
    middle, sides = argument[i], prediction.sides
    argument[i] = middle + step
    levels_at(prediction, prediction.probe, sides[0])
    argument[i] = middle - step
    levels_at(prediction, prediction.probe, sides[1])
    argument[i] = middle
    for level in range(len(out)):
        out[level] = (sides[0, level] - sides[1, level]) * (0.5 / step)


@kernel
def _add_curvature(prediction: BarrierPrediction) -> None:
    """Second differences along the covariance's axes, each one standard deviation long."""
    axes, curvature = prediction.axes[0], prediction.curvature
    probe, side = prediction.probe, prediction.sides[0]
    copy_rows(prediction.axes[1], prediction.covariance)
    root(axes, prediction.axes[1])
    for k in range(2 * len(axes)):
        for s, i in enumerate(prediction.reads):
            probe[i] = prediction.x[i] + (axes[k // 2, s] if k % 2 else -axes[k // 2, s])
        levels_at(prediction, probe, side)
        for level in range(len(side)):
            curvature[level] += prediction.next[level] - side[level]
    for level in range(len(side)):
        if prediction.unmatched[level] or not curvature[level] > 0.0:
            curvature[level] = 0.0
