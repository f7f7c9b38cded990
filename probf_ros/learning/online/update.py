"""One tick of learning: label the last interval, estimate the state, and update each delay's posterior."""

import math

from probf_ros.learning.gp.basis import Basis, evaluate_features, features_for_input
from probf_ros.learning.gp.posterior import (
    UNKNOWN,
    Posteriors,
    follow_errors,
    innovate,
    move_to_noise,
    residual_variance,
    update,
)
from probf_ros.learning.gp.whitening import open_interval
from probf_ros.learning.history import command_at
from probf_ros.learning.labels import Labeller, influence, label, label_noise, noisy
from probf_ros.learning.online import delay
from probf_ros.learning.online.change import (
    ChangeDetector,
    follow_bias,
    has_changed,
    is_proven,
    reset_after_change,
)
from probf_ros.learning.online.consistency import Consistency, Finding, check_joints
from probf_ros.learning.online.counters import Counters, score_forecast
from probf_ros.learning.online.estimate import Estimate, correct, restart
from probf_ros.learning.online.input_map import (
    InputMap,
    adopt_limit,
    allow_for_limits,
    restart_limits,
    weigh_limits,
)
from probf_ros.learning.online.outliers import FIRST_LABELS, GLITCH_TICKS, is_outlier, widen_prior
from probf_ros.learning.online.sensors import Sensors, suspect_noise, track_noise, track_resolution
from probf_ros.learning.online.timing import Timing, accepts, check_clock
from probf_ros.learning.store import Store, keep
from probf_ros.model.integrate import differentiate, wrap
from probf_ros.native.jit import background, call, entry, kernel
from probf_ros.native.linalg import copy, dot, fill, finite
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices

_SAME_CHANGE_SECONDS = 20.0  # alarms closer together are one change, which shows again in each new place
_NOISE_FLICKER = 4.0  # residual variance up to this many times a label's own may be that noise alone
_BIAS_WEIGHT = 2.0  # the mean error lags a growing one, so its square counts twice
_LIMIT_LABELS = 30
"""A delay at the end of the candidates that leads for this many suggests a true one beyond them."""


class Online(Struct):
    """All that is learned of a robot with n states, m inputs, r uncertain rows and N weights."""

    labeller: Labeller  # turns two states into a label
    basis: Basis  # the features
    posteriors: Posteriors  # the weights, for each candidate delay
    delays: delay.DelayBank  # those candidates
    store: Store  # the labels that are kept
    detector: ChangeDetector  # notices a changed robot
    counters: Counters  # for the operator
    timing: Timing  # the intervals between states
    sensors: Sensors  # their noise and resolution
    estimate: Estimate  # the Kalman filter on the state
    consistency: Consistency  # notices frozen and contradictory states
    input_map: InputMap  # finds saturation and deadbands
    dt: float  # the tick, s
    wrapped: Indices  # the angles that are brought into their range
    frozen: bool = variable(False)  # whether the model has learned, and does so no more
    sound: bool = variable(True)  # False while the filter doubts the sensors
    features: Array = array("m + 1", "r", "N")  # Φ at the estimate
    forecast: Array = array(3, "n", fill=math.nan)  # as `Readout.forecast`
    acted: Array = array("m")  # the mean input over the last interval, by the leading delay
    label_variance: Array = array("r")  # the sensors' share, and more where a label says less
    explained: Array = given("n")  # as `Actuator.explained`
    moved: Array = array("n")  # the last state minus the one before
    x: Array = array("n")  # scratch: the new state, with its angles wrapped
    u: Array = array("m")  # scratch: one command
    phi: Array = array("r", "N")  # scratch: the features under one command
    influence: Array = array("n", "r")  # scratch: G = ∂x⁺/∂y
    gain: Array = array("(m + 1) * r")  # scratch: the drift and each input's gain, row by row


@entry
def observe(
    online: Online, t: float, state: Array, applied: Array, learn: bool, frozen: bool, sound: bool
) -> None:
    """Take a finite state at a finite time. `applied` is what acted since the last one, or empty.

    A `frozen` model learns nothing, but its σ still widens to hold its errors.
    """
    labeller, x, online.frozen, online.sound = online.labeller, online.x, frozen, sound
    copy(x, state)
    for i in online.wrapped:
        offset = x[i] - labeller.dynamics.centre[i]
        if abs(offset) > math.pi:
            x[i] = labeller.dynamics.centre[i] + wrap(offset)
    for k in range(3):
        fill(online.forecast[k], math.nan)
    interval, estimate, repeated = t - labeller.t, online.estimate, True
    for i in range(len(x)):
        online.moved[i] = x[i] - labeller.x[i]
        repeated &= online.moved[i] == 0.0
    for i in labeller.dynamics.angles:
        online.moved[i] = wrap(online.moved[i])
    if accepts(online.timing, interval) and _forecast(online, t, applied):
        _estimate_state(online)
        _weigh_label(online, len(applied) > 0)
        if _check_sensors(online, interval):
            if learn and sound:
                _learn(online, t, applied)
            elif frozen and sound:
                _hold_errors(online)
    elif not (repeated and abs(interval) <= labeller.commands.tolerance):  # or it is the same state again
        online.counters.dropped += interval > labeller.commands.tolerance
        online.sensors.unbroken = False
        restart(estimate, labeller.noise)
    labeller.t = t
    for i in range(len(x)):
        labeller.x[i], estimate.x[i] = x[i], x[i] + estimate.offset[i]
    command_at(labeller.commands, t, t, online.u)
    u = online.u if finite(online.u) else labeller.commands.resting
    differentiate(labeller.dynamics, estimate.x, u, labeller.jacobian)
    copy(online.basis.weights, online.posteriors.mean[online.delays.best, : len(online.basis.weights)])
    evaluate_features(online.basis, estimate.x, online.features)


@kernel
def lasting_variance(online: Online, row: int) -> float:
    """What a prediction that is affine in the command must allow for, beside the weights."""
    return _steady_variance(online, row) + online.input_map.variance[row]


@kernel
def _steady_variance(online: Online, row: int) -> float:
    """The residual variance, without its flicker under noisy labels. With exact sensors it is all of it.

    What hides beneath the sensors' noise counts only as far as the errors keep one sign.
    """
    whole = residual_variance(online.posteriors, online.delays.best, row)
    steady = online.posteriors.floor[row] + _BIAS_WEIGHT * online.detector.bias[row] ** 2
    return max(whole - _NOISE_FLICKER * online.labeller.label_variance[row], min(whole, steady))


@kernel
def _estimate_state(online: Online) -> None:
    estimate, posteriors = online.estimate, online.posteriors
    if not noisy(online.labeller):
        restart(estimate, online.labeller.noise)
        return
    for row in range(len(estimate.white)):
        estimate.white[row] = posteriors.slow[online.delays.best, row]
        estimate.lasting[row] = posteriors.variance[row] + _steady_variance(online, row)
    correct(estimate, online.labeller, online.influence, online.forecast[1])
    if not (finite(estimate.offset) and finite(estimate.lag)):
        restart(estimate, online.labeller.noise)


@kernel
def _weigh_label(online: Online, told: bool) -> None:
    """Set `label_variance`. Where the filter is `told` what acted, the actuators' limits are in that."""
    labeller, posteriors, variance = online.labeller, online.posteriors, online.label_variance
    fill(variance, 0.0)
    if online.basis.unmodelled:
        call(online.basis.unmodelled, labeller.x, labeller.x, labeller.x, variance)
    for row in range(len(variance)):
        variance[row] += labeller.label_variance[row]
        variance[row] = variance[row] if variance[row] < UNKNOWN else UNKNOWN  # or no file would hold it
    if not told:
        evaluate_gains(online)
        allow_for_limits(online.input_map, labeller, online.gain, posteriors.fast_rate, variance)


@kernel
def _check_sensors(online: Online, interval: float) -> bool:
    """Score the forecast where they are sound. False where no row is left to learn from."""
    labeller, posteriors, variance = online.labeller, online.posteriors, online.label_variance
    check, sensors, errors = online.consistency, online.sensors, online.forecast[1]
    track_resolution(sensors, online.moved)
    seconds = check_clock(online.timing, online.moved, errors, check.weights)
    check_joints(
        check, sensors, labeller, online.moved, online.timing.errors, seconds, posteriors.variance, variance
    )
    if seconds != interval:
        fill(variance, UNKNOWN)
        restart(online.estimate, labeller.noise)
    usable = False
    for row in range(len(variance)):
        usable |= variance[row] < UNKNOWN and check.worst[0] <= Finding.HELD.value
    online.counters.dropped += not usable
    for row, i in enumerate(labeller.uncertain):
        floor = posteriors.floor[row] * interval**2 + labeller.prediction_noise[i]
        if variance[row] < UNKNOWN:
            nominal, sigma = online.forecast[0, i], online.forecast[2, i]
            added = posteriors.shown[row] * interval**2
            score_forecast(online.counters, row, nominal, errors[i], sigma, added, floor)
    return usable


@kernel
def _learn_noise(online: Online, interval: float) -> None:
    labeller, before = online.labeller, online.estimate.row  # scratch, between two corrections
    copy(before, labeller.label_variance)
    if track_noise(
        online.sensors, online.forecast[1], online.moved, labeller.jacobian, interval, labeller.noise
    ):
        label_noise(labeller, interval)
        for row, variance in enumerate(labeller.label_variance):
            online.label_variance[row] = min(online.label_variance[row] + variance - before[row], UNKNOWN)
            move_to_noise(online.posteriors, row, max(variance - before[row], 0.0))


@kernel
def _allow_for_surprise(online: Online, t: float, told: bool) -> None:
    if online.posteriors.count >= FIRST_LABELS:
        return
    errors, left = online.posteriors.error, online.estimate.row  # scratch, between two corrections
    copy(left, errors)
    if not told:
        delay.explain(online.delays, online.labeller, online.gain, t, errors, left)
    if widen_prior(online.posteriors, online.delays.best, left, online.label_variance):
        innovate(online.posteriors, online.delays.best, online.phi, online.labeller.y)


@kernel
def _hold_errors(online: Online) -> None:
    posteriors, noise, best = online.posteriors, online.label_variance, online.delays.best
    if not is_outlier(posteriors, best, online.phi, noise, online.counters, posteriors.shown):
        follow_errors(posteriors, noise)


@kernel
def _learn(online: Online, t: float, applied: Array) -> None:
    labeller, posteriors, delays = online.labeller, online.posteriors, online.delays
    best = delays.best
    fill(posteriors.shown, 0.0)
    errors, suspected = online.forecast[1], posteriors.suspected
    suspect_noise(online.sensors, posteriors.count, labeller.uncertain, errors, online.influence, suspected)
    if online.counters.outliers_in_a_row >= GLITCH_TICKS:
        _allow_for_surprise(online, t, len(applied) > 0)
    if is_outlier(
        posteriors, best, online.phi, online.label_variance, online.counters, posteriors.fast[best]
    ):
        online.counters.dropped += 1
        online.sensors.unbroken = False
        return
    _allow_for_surprise(online, t, len(applied) > 0)
    if not online.sensors.declared:
        _learn_noise(online, t - labeller.t)
    if _delay_challenged(online, t, applied):
        delay.reopen(delays, posteriors)
        innovate(posteriors, best, online.phi, labeller.y)
    elif has_changed(online.detector, posteriors, best, online.label_variance):
        reset_after_change(online.detector, posteriors, best, online.phi)
        innovate(posteriors, best, online.phi, labeller.y)
    elif follow_bias(online.detector, posteriors, online.phi, online.label_variance):
        innovate(posteriors, best, online.phi, labeller.y)
    if is_proven(online.detector, posteriors, best, online.phi, labeller.y, online.label_variance):
        since = (posteriors.count - online.counters.changed_at) * online.dt
        online.counters.changes += online.counters.changes == 0 or since > _SAME_CHANGE_SECONDS
        online.counters.changed_at = posteriors.count
    _store_label(online, t)
    open_interval(posteriors.whitening, labeller.t, t)
    baseline = update(posteriors, best, online.phi, labeller.y, online.label_variance)
    winner = -1
    if not len(applied):
        winner = weigh_limits(online.input_map, labeller, posteriors, best, online.features, online.gain)
    for c in range(len(delays.seconds)):
        if c != best and delay.is_open(delays, c) and _predict_label(online, c, t, applied):
            delays.score[c] += delays.weight[c] * (
                update(posteriors, c, online.phi, labeller.y, online.label_variance) - baseline
            )
    posteriors.count += 1
    delay.select_best(delays)
    if delays.best != best:
        restart_limits(online.input_map)
    elif winner >= 0:
        adopt_limit(online.input_map, labeller, posteriors, winner)
        online.store.archived = online.detector.trial_left = 0  # those labels, and that alarm, were mistaken
    if delays.led >= _LIMIT_LABELS and delay.leads_at_limit(delays):
        online.counters.at_limit_at = posteriors.count


@kernel
def _predict_label(online: Online, c: int, t: float, applied: Array) -> bool:
    labeller, posteriors = online.labeller, online.posteriors
    if not label(labeller, t, online.x, online.delays.seconds[c], applied):
        return False
    features_for_input(online.features, labeller.u, online.phi)
    innovate(posteriors, c, online.phi, labeller.y)
    size = dot(posteriors.error, posteriors.error) + dot(posteriors.variance, posteriors.variance)
    return math.isfinite(size) and finite(labeller.label_variance)


@kernel
def _forecast(online: Online, t: float, applied: Array) -> bool:
    """Label the interval, and write `forecast`. False where that cannot be done."""
    labeller, posteriors, forecast = online.labeller, online.posteriors, online.forecast
    c, interval = online.delays.best, t - labeller.t
    label_noise(labeller, interval)
    if not _predict_label(online, c, t, applied):
        return False
    copy(online.acted, labeller.u)
    influence(labeller.uncertain, labeller.jacobian, interval, online.influence)
    for i in range(len(labeller.prediction_error)):
        error, variance = labeller.prediction_error[i], labeller.prediction_noise[i]
        for row in range(len(labeller.y)):
            share = online.influence[i, row]
            error -= share * (labeller.y[row] - posteriors.error[row])
            variance += share**2 * (posteriors.variance[row] + residual_variance(posteriors, c, row))
        forecast[0, i], forecast[1, i] = labeller.prediction_error[i] + online.explained[i], error
        forecast[2, i] = math.sqrt(variance)
    return True


@kernel
def evaluate_gains(online: Online) -> None:
    """Set `gain`: of each input on each row, by the learned model."""
    gain, rows, weights = online.gain, len(online.phi), online.posteriors.mean[online.delays.best]
    call(online.basis.affine, online.labeller.x, online.labeller.x, online.basis.parameters, gain)
    for j in range(1, len(online.features)):
        for i in range(rows):
            gain[j * rows + i] += dot(online.features[j, i], weights)


@kernel
def _delay_challenged(online: Online, t: float, applied: Array) -> bool:
    if len(online.delays.seconds) == 1:
        return False
    if len(applied):
        return delay.score_applied(online.delays, online.labeller, applied, t)
    return delay.score_delays(online.delays, online.labeller, online.posteriors, online.gain, t)


@kernel
def _store_label(online: Online, t: float) -> None:
    labeller, row = online.labeller, online.store.row
    row[0], at = t, 1
    for part in (labeller.x, labeller.u, labeller.y, online.label_variance):
        copy(row[at:], part)
        at += len(part)
    keep(online.store)


@background
def absorb(basis: Basis, posteriors: Posteriors, rows: Array, features: Array, phi: Array) -> float:
    """Teach the first posterior some rows of a `Store`. Returns the log-likelihood of each before it was."""
    y_at = 1 + len(basis.centre) + len(features) - 1
    likelihood = 0.0
    for k in range(len(rows)):
        row = rows[k]
        copy(basis.weights, posteriors.mean[0, : len(basis.weights)])
        evaluate_features(basis, row[1 : 1 + len(basis.centre)], features)
        features_for_input(features, row[1 + len(basis.centre) : y_at], phi)
        innovate(posteriors, 0, phi, row[y_at : y_at + len(phi)])
        open_interval(posteriors.whitening, row[0] - posteriors.whitening.dt, row[0])
        likelihood += update(posteriors, 0, phi, row[y_at : y_at + len(phi)], row[y_at + len(phi) :])
        posteriors.count += 1
    return likelihood
