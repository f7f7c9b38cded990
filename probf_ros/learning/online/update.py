"""One tick of learning: label the last interval, score each candidate delay, update its posterior."""

import math
from dataclasses import dataclass

from probf_ros.learning.gp.basis import Basis, evaluate_features, features_for_input
from probf_ros.learning.gp.posterior import Posteriors, innovate, residual_variance, update
from probf_ros.learning.history import command_at
from probf_ros.learning.labels import Labeller, influence, label, label_noise
from probf_ros.learning.online import delay
from probf_ros.learning.online.change import ChangeDetector, has_changed, reset_after_change
from probf_ros.learning.online.counters import Counters
from probf_ros.learning.store import Store, keep
from probf_ros.model.integrate import differentiate, wrap
from probf_ros.native.jit import background, call, entry, kernel
from probf_ros.native.linalg import copy, dot, fill, finite
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array, Indices

_GLITCH_TICKS = 2
"""One bad state spoils two labels. More outliers in a row than that are the robot, not the sensor."""
_OUTLIER = 6.0  # of the prior's σ; a label beyond is no model error
_MOST_PRIOR = 100.0  # typical variances, since a glitch in the state inflates its own features
_WIDEST = 1e4  # typical variances; a model that is a hundred times worse than declared is past mending
_JITTER = 0.25  # of a tick; the residual depends on the interval, so labels of another length are dropped
_SAME_CHANGE_TICKS = 500  # alarms closer together are one change
_COVERAGE_RATE = 1 / 500  # a tick
_LIMIT_TICKS = 30
"""A delay at the end of the candidates that leads for this long suggests a true one beyond them."""


@dataclass(frozen=True, eq=False)
class Online(KernelStruct):
    labeller: Labeller
    basis: Basis
    posteriors: Posteriors
    delays: delay.DelayBank
    store: Store
    dt: float
    wrapped: Indices
    """The angles that are brought into their range."""
    features: Array
    """(m + 1, r, N) Φ at the labeller's state."""
    forecast: Array
    """(3, n) the last state minus its nominal prediction, minus its learned one, and that one's σ."""
    detector: ChangeDetector
    counters: Counters
    x: Array
    """(n,) scratch, as are the rest."""
    u: Array
    phi: Array
    influence: Array
    gain: Array


@kernel
def observe(online: Online, t: float, state: Array, applied: Array, learn: bool) -> None:
    """Take a finite state at a finite time. `applied` is what acted since the last one, or empty."""
    labeller, x = online.labeller, online.x
    copy(x, state)
    for i in online.wrapped:
        offset = x[i] - labeller.dynamics.centre[i]
        if abs(offset) > math.pi:
            x[i] = labeller.dynamics.centre[i] + wrap(offset)
    for k in range(3):
        fill(online.forecast[k], math.nan)
    interval = t - labeller.t[0]
    if abs(interval - online.dt) <= _JITTER * online.dt:
        _learn(online, t, applied, learn)
    elif interval > labeller.commands.tolerance:
        online.counters.dropped[0] += 1
    labeller.t[0] = t
    copy(labeller.x, x)
    command_at(labeller.commands, t, t, online.u)
    differentiate(
        labeller.dynamics, x, online.u if finite(online.u) else labeller.commands.resting, labeller.jacobian
    )
    evaluate_features(online.basis, x, online.features)


@kernel
def _learn(online: Online, t: float, applied: Array, learn: bool) -> None:
    labeller, posteriors, delays = online.labeller, online.posteriors, online.delays
    best, interval = delays.best[0], t - labeller.t[0]
    label_noise(labeller, interval)
    if not _predict_label(online, best, t, applied):
        online.counters.dropped[0] += 1
        return
    _write_forecast(online, best, interval)
    if not learn or _is_outlier(online, best):
        return
    if _delay_in_doubt(online, best, t, applied):
        delay.reopen(delays, posteriors)
        innovate(posteriors, best, online.phi, labeller.y)
    elif has_changed(online.detector, posteriors, best, labeller.label_variance):
        since = posteriors.count[0] - online.counters.changed_at[0]
        online.counters.changes[0] += online.counters.changes[0] == 0 or since > _SAME_CHANGE_TICKS
        online.counters.changed_at[0] = posteriors.count[0]
        reset_after_change(online.detector, posteriors, best, online.phi)
        innovate(posteriors, best, online.phi, labeller.y)
    _store_label(online, t)
    baseline = update(posteriors, best, online.phi, labeller.label_variance)
    for c in range(len(delays.seconds)):
        if c != best and delay.is_open(delays, c) and _predict_label(online, c, t, applied):
            delays.score[c] += delays.weight[c] * (
                update(posteriors, c, online.phi, labeller.label_variance) - baseline
            )
    posteriors.count[0] += 1
    delay.select_best(delays)
    if delays.best[1] >= _LIMIT_TICKS and delay.leads_at_limit(delays):
        online.counters.at_limit_at[0] = posteriors.count[0]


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
def _write_forecast(online: Online, c: int, interval: float) -> None:
    labeller, posteriors, forecast = online.labeller, online.posteriors, online.forecast
    influence(labeller.uncertain, labeller.jacobian, interval, online.influence)
    for i in range(len(labeller.prediction_error)):
        error, variance = labeller.prediction_error[i], labeller.prediction_noise[i]
        for row in range(len(labeller.y)):
            share = online.influence[i, row]
            error -= share * (labeller.y[row] - posteriors.error[row])
            variance += share**2 * (posteriors.variance[row] + residual_variance(posteriors, c, row))
        forecast[0, i], forecast[1, i] = labeller.prediction_error[i], error
        forecast[2, i] = math.sqrt(variance)
    covered, scored = online.counters.covered, online.counters.scored
    for i in labeller.uncertain:
        covered[0] = (1.0 - _COVERAGE_RATE) * covered[0] + (abs(forecast[1, i]) <= 2.0 * forecast[2, i])
        scored[0] = (1.0 - _COVERAGE_RATE) * scored[0] + 1.0


@kernel
def _is_outlier(online: Online, c: int) -> bool:
    posteriors, counters = online.posteriors, online.counters
    outlier = False
    for i in range(len(online.phi)):
        typical = posteriors.typical[i]
        prior = min(max(dot(online.phi[i], online.phi[i]), typical), _MOST_PRIOR * typical)
        variance = prior + online.labeller.label_variance[i] + residual_variance(posteriors, c, i)
        if posteriors.error[i] ** 2 > _OUTLIER**2 * variance:
            outlier = True
            if counters.outliers_in_a_row[0] >= _GLITCH_TICKS:
                # The model is far worse than declared. Double, until its labels are let in.
                posteriors.fast[c, i] = min(2.0 * variance, _WIDEST * (typical + posteriors.floor[i]))
    if outlier:
        counters.outliers_in_a_row[0] += 1
        counters.dropped[0] += 1
        return True
    # The label after a lone outlier starts from the bad state, however plausible it looks.
    tainted = counters.outliers_in_a_row[0] == 1
    counters.outliers_in_a_row[0] = 0
    counters.dropped[0] += tainted
    return tainted


@kernel
def _delay_in_doubt(online: Online, best: int, t: float, applied: Array) -> bool:
    labeller, delays, gain, rows = online.labeller, online.delays, online.gain, len(online.phi)
    if len(delays.seconds) == 1:
        return False
    if len(applied):
        return delay.score_applied(delays, labeller, applied, t)
    call(online.basis.affine, labeller.x, labeller.x, online.basis.parameters, gain)
    for j in range(1, len(online.features)):
        for i in range(rows):
            gain[j * rows + i] += dot(online.features[j, i], online.posteriors.mean[best])
    return delay.score_delays(delays, labeller, online.posteriors, gain, t)


@kernel
def _store_label(online: Online, t: float) -> None:
    labeller, row = online.labeller, online.store.row
    row[0], at = t, 1
    for part in (labeller.x, labeller.u, labeller.y, labeller.label_variance):
        copy(row[at:], part)
        at += len(part)
    keep(online.store)


@entry
def observe_state(online: Online, t: float, state: Array, applied: Array, learn: bool) -> None:
    observe(online, t, state, applied, learn)


@background
def absorb(basis: Basis, posteriors: Posteriors, rows: Array, features: Array, phi: Array) -> float:
    """Teach the first posterior some rows of a `Store`. Returns the log-likelihood of each before it was."""
    y_at = 1 + len(basis.centre) + len(features) - 1
    likelihood = 0.0
    for k in range(len(rows)):
        row = rows[k]
        evaluate_features(basis, row[1 : 1 + len(basis.centre)], features)
        features_for_input(features, row[1 + len(basis.centre) : y_at], phi)
        innovate(posteriors, 0, phi, row[y_at : y_at + len(phi)])
        likelihood += update(posteriors, 0, phi, row[y_at + len(phi) :])
        posteriors.count[0] += 1
    return likelihood
