"""One stop: a candidate for its tick, and then the backup controller until rest, with the uncertainty.

Through the closed loop A, the sensitivity to the weights and the noise's covariance grow as

    S ← A·S + G·φ,    C ← A·C·A' + Q,    V = c·(S·P·S' + D·D' + C)·c,

where D is the sensitivity to a disturbance that lasts, and the diagonal c is the calibration's scale.
Under a rate limit, the input is a further state.
"""

import math

from probf_ros.learning.belief import Belief
from probf_ros.learning.calibration import Calibration
from probf_ros.learning.disturbance import LASTING, WHITE, Disturbance, rest_weight, speed, variance
from probf_ros.learning.gp.basis import features_for_input
from probf_ros.learning.linearised import advance, discretise, linearise_model
from probf_ros.learning.stop_forecast import RESOLUTION
from probf_ros.learning.view import times_covariance
from probf_ros.model.integrate import Integrator
from probf_ros.native.jit import call, kernel
from probf_ros.native.linalg import add, clear, combine, copy, dot, fill, multiply
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.safety.backup.rollout.regulator import Regulator, control
from probf_ros.support.arrays import Array, Indices

SLOW = 0.05
"""The robot is nearly at rest when each state's rate is below this share of its typical one."""
_FAR_FROM_REST = 2 * SLOW
"""A candidate's stop outlasts the backup's only while it is faster than this."""
_SOFT_BOUND = 0.5
"""Half-ranges of an input over which its feedback fades at a bound."""
_GROWTH = 2.0
"""Each step is this much longer than the last, from a tick up to `Rollout.longest`."""


class Rollout(Struct):
    """For n states, m inputs, B barriers, and N weights on r rows. The loop has `size` states: n or n + m."""

    regulator: Regulator  # the backup controller
    belief: Belief  # about the state when the candidate starts to act
    dynamics: Integrator  # the nominal model, for the longest step
    h_address: int  # of the barriers' native function
    jacobian_address: int  # of their Jacobian's
    places: Indices = given("B", "n")  # where each entry of ∂h/∂x stands in that function's output
    reads: Indices  # the states that the barriers depend on
    clearance: float  # taken off each barrier
    rate_max: Array  # (m,) how fast each input can change, per second; or empty
    last: Array = array("m")  # what the rate limit lets through now
    longest: float  # seconds in the longest step
    settling: float  # seconds that a stop goes on once it is nearly at rest
    disturbance: Disturbance  # what the weights do not explain
    calibration: Calibration  # what the errors over whole stops have shown
    learned: Array = array("N")  # the posterior's mean weights, even where they have been set aside
    estimate: Array = array("n", "n")  # the covariance of the state's estimate, which the backup feeds back
    steered: Array = given("size", "m")  # how the inputs move the next state
    fed: Array = array("m", "size")  # how the inputs depend on the state
    closed: Array = array("size", "size")  # A
    noise: Array = array("size", "size")  # C
    covariance: Array = array("n", "n")  # V
    product: Array = array("size", "size")  # scratch for C's step
    phi: Array = array("r", "N")  # the features φ at the step's state and command
    spread: Array = array("N")  # P·φ, for one row
    x: Array = array("n")  # the state in the middle of the step
    u: Array = array("m")  # the step's command
    applied: Array = array("m")  # what the rate limit lets through at its end
    jacobian: Array = array("n * B")  # the output of `jacobian_address`


class Path(Struct):
    """Up to K points of a stop, for B barriers. The first is where the candidate starts to act."""

    count: int = variable(0)  # points in use
    seconds: Array = array("K")  # the step from each point to the next
    u: Array = array("m")  # the candidate, past the rate limit
    x: Array = array("K", "n")  # the mean states
    sensitivity: Array = array("K", "size", "2 * N + 2 * r + m")
    """The columns of S, S·P and D, and those by the first step's residual and input."""
    h: Array = array("K", "B")  # the barriers, less the clearance
    sigma: Array = array("K", "B")  # their standard deviations
    gradient: Array = array("K", "B", "n")  # ∂h/∂x

    def __init__(self, rollout: Rollout, points: int) -> None:
        (barriers, n), (r, weights), (size, m) = (
            rollout.places.shape,
            rollout.phi.shape,
            rollout.steered.shape,
        )
        super().__init__(K=points, B=barriers, N=weights, n=n, m=m, r=r, size=size)


@kernel
def roll(rollout: Rollout, path: Path, u: Array, hold: float, steps: Array) -> None:
    """After `predict`. The candidate acts for `hold` ticks.

    With the `steps` of another stop it takes those, and more only while it is far from rest: σ grows with
    time, so stops of different lengths cannot be compared.
    """
    model, n = rollout.regulator.model, len(rollout.x)
    dt = model.readout.dt
    _start(rollout, path)
    seconds, settled, k, last = hold * dt, 0.0, 0, False
    while k + 1 < len(path.x) and seconds > 0.0:
        path.seconds[k] = seconds
        # The command of the step's middle tick stands for all of its ticks.
        copy(rollout.x, path.x[k])
        if k:
            add(rollout.x, 0.5 * max(seconds - dt, 0.0), model.rate)
            control(rollout.regulator, rollout.x, rollout.u, True)
            _limit(rollout, seconds, True)
        else:
            copy(rollout.u, u)
            _limit(rollout, seconds, False)
            copy(path.u, rollout.u)
            add(rollout.u, -1.0, rollout.regulator.friction)
            linearise_model(model, rollout.x, rollout.u)
        discretise(model, model.a, seconds)
        advance(model, rollout.dynamics, path.x[k], rollout.u, seconds, path.x[k + 1])
        for i in range(n):
            model.rate[i] = (path.x[k + 1, i] - path.x[k, i]) / seconds
        activity = speed(model.rate, rollout.disturbance.typical)
        _close_loop(rollout)
        _carry_sensitivity(rollout, path, k, activity)
        _carry_noise(rollout, seconds, activity)
        k += 1
        _measure(rollout, path, k)
        if not math.isfinite(activity):
            break
        if len(steps):
            seconds = steps[k] if k < len(steps) else rollout.longest * (activity > _FAR_FROM_REST)
        else:
            # Time at rest accrues smoothly, and the last step is cut short, so that no margin jumps.
            share = 1.0 / (1.0 + (activity / SLOW) ** 4) + 1e-9
            settled = rollout.settling if last else settled + share * seconds
            left = (rollout.settling - settled) / share
            seconds = min(dt if k == 1 else _GROWTH * seconds, rollout.longest)
            seconds, last = min(seconds, left), left <= seconds
    path.count = k + 1


@kernel
def _start(rollout: Rollout, path: Path) -> None:
    belief, readout, n = rollout.belief, rollout.regulator.model.readout, len(rollout.x)
    first, weights = path.sensitivity[0], rollout.phi.shape[1]
    copy(path.x[0], belief.mean[:n])
    copy(rollout.applied, rollout.last)
    clear(rollout.noise)
    for i in range(n):
        copy(first[i], belief.by_weights[i])
        times_covariance(readout, belief.by_weights[i], first[i, weights : 2 * weights])
    for i in range(n):
        for j in range(n):
            rollout.noise[i, j] = belief.covariance[i, j] - dot(belief.by_weights[i], first[j, weights:])
            rollout.estimate[i, j] = rollout.noise[i, j]
    for row, i in enumerate(readout.uncertain):
        rollout.noise[i, i] += readout.floor[row] * readout.dt**2
    _measure(rollout, path, 0)


@kernel
def _limit(rollout: Rollout, seconds: float, feedback: bool) -> None:
    """Bring `u` inside its bounds and rates. Set `fed`: how each input then depends on the states."""
    regulator, u, n = rollout.regulator, rollout.u, len(rollout.x)
    dt = regulator.model.readout.dt
    clear(rollout.fed)
    for j in range(len(u)):
        wanted = min(max(u[j], regulator.low[j]), regulator.high[j])
        # Feedback fades across a limit, as it does on average under noise, so that σ does not jump.
        inside = min(u[j] - regulator.low[j], regulator.high[j] - u[j]) / regulator.scale[n + j]
        free, u[j] = feedback * _ramp(inside / _SOFT_BOUND), wanted
        if len(rollout.rate_max):
            before, reach = rollout.applied[j], rollout.rate_max[j] * seconds
            rollout.applied[j] = min(max(wanted, before - reach), before + reach)
            reach = rollout.rate_max[j] * 0.5 * (seconds + min(seconds, dt))
            u[j] = min(max(wanted, before - reach), before + reach)
            rollout.fed[j, n + j] = feedback * _ramp(abs(wanted - before) / reach - 1.0)
            free *= 1.0 - rollout.fed[j, n + j]
        add(rollout.fed[j], -free, regulator.local_gain[j])


@kernel
def _ramp(value: float) -> float:
    return min(max(0.5 + value, 0.0), 1.0)


@kernel
def _close_loop(rollout: Rollout) -> None:
    """Set `steered`, how the inputs move the next state, and `closed` = transition + steered·fed."""
    model, steered, n = rollout.regulator.model, rollout.steered, len(rollout.x)
    multiply(steered[:n], model.integral, model.b)
    multiply(rollout.closed, steered, rollout.fed)
    for i in range(n):
        add(rollout.closed[i], 1.0, model.transition[i])


@kernel
def _carry_sensitivity(rollout: Rollout, path: Path, k: int, activity: float) -> None:
    model, after, (r, weights) = rollout.regulator.model, path.sensitivity[k + 1], rollout.phi.shape
    readout = model.readout
    multiply(after, rollout.closed, path.sensitivity[k])
    features_for_input(model.features, rollout.u, rollout.phi)
    for row, j in enumerate(readout.uncertain):
        times_covariance(readout, rollout.phi[row], rollout.spread)
        unproven = 1.0 - rest_weight(activity) * rollout.disturbance.proven[row]
        lasting = variance(rollout.disturbance, LASTING, row, activity)
        if rollout.calibration.on_prior:  # the stored model may yet be the right one
            lasting += dot(rollout.phi[row], rollout.learned) ** 2
        lasting = math.sqrt(lasting)
        for i in range(len(rollout.x)):
            share = model.integral[i, j] * model.per_label[row]
            add(after[i], unproven * share, rollout.phi[row])
            add(after[i, weights:], unproven * share, rollout.spread)
            after[i, 2 * weights + row] += share * lasting
            if k == 0:
                after[i, 2 * weights + r + row] = share
    if k == 0:
        for i in range(len(after)):
            copy(after[i, 2 * weights + 2 * r :], rollout.steered[i])


@kernel
def _carry_noise(rollout: Rollout, seconds: float, activity: float) -> None:
    model, noise, product, n = rollout.regulator.model, rollout.noise, rollout.product, len(rollout.x)
    closed, moved = rollout.closed, rollout.x
    multiply(product, closed, noise)
    for i in range(len(noise)):
        for j in range(len(noise)):
            noise[i, j] = dot(product[i], closed[j])
    multiply(product, rollout.steered, rollout.fed)
    ticks = max(seconds / model.readout.dt, 1.0)
    for i in range(n):
        combine(moved, product[i, :n], rollout.estimate)
        for j in range(n):
            noise[i, j] += dot(moved, product[j]) / ticks
            for row, k in enumerate(model.readout.uncertain):
                shares = model.integral[i, k] * model.integral[j, k] * model.per_label[row] ** 2
                noise[i, j] += shares * variance(rollout.disturbance, WHITE, row, activity) / ticks


@kernel
def _measure(rollout: Rollout, path: Path, k: int) -> None:
    """Each barrier's mean, gradient and σ at a point."""
    x, sensitivity, covariance = path.x[k], path.sensitivity[k], rollout.covariance
    (r, weights), scale = rollout.phi.shape, rollout.calibration.scale
    for i in rollout.reads:
        lasting = sensitivity[i, 2 * weights : 2 * weights + r]
        for j in rollout.reads:
            covariance[i, j] = rollout.noise[i, j] + dot(sensitivity[i, :weights], sensitivity[j, weights:])
            covariance[i, j] += dot(lasting, sensitivity[j, 2 * weights :])
            covariance[i, j] *= scale[i] * scale[j]
    call(rollout.h_address, x, x, x, path.h[k])
    call(rollout.jacobian_address, x, x, x, rollout.jacobian)
    for b in range(path.h.shape[1]):
        gradient, total = path.gradient[k, b], 0.0
        fill(gradient, 0.0)
        for i in rollout.reads:
            gradient[i] = rollout.jacobian[rollout.places[b, i]]
        for i in rollout.reads:
            total += gradient[i] * dot(covariance[i], gradient)
            total += (RESOLUTION * rollout.dynamics.width[i] * scale[i] * gradient[i]) ** 2
        path.h[k, b] -= rollout.clearance
        total += _sag(path, k, b, rollout.regulator.model.readout.dt) ** 2
        path.sigma[k, b] = 0.0 if total < 0.0 else math.sqrt(total)


@kernel
def _sag(path: Path, k: int, b: int, dt: float) -> float:
    """How far a barrier may dip between two points that are more than a tick apart: h''·Δ²/8."""
    if k < 2:
        return 0.0
    h, before, last = path.h, path.seconds[k - 2], path.seconds[k - 1]
    curvature = (
        2.0 * ((h[k, b] - h[k - 1, b]) / last - (h[k - 1, b] - h[k - 2, b]) / before) / (before + last)
    )
    return max(curvature, 0.0) * max(max(before, last) ** 2 - dt**2, 0.0) / 8.0
