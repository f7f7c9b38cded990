"""One tick of learning: label the last interval, score each candidate delay, update its posterior."""

import math
from dataclasses import dataclass

from probf_ros.learning.gp.basis import Basis, evaluate_features, features_for_input
from probf_ros.learning.gp.posterior import Posteriors, innovate, outlier_bound, residual_variance, update
from probf_ros.learning.history import command_at
from probf_ros.learning.labels import Labeller, influence, label, label_noise
from probf_ros.learning.online.change import ChangeDetector, has_changed, reset_after_change
from probf_ros.learning.online.delay import (
    DelayBank,
    is_open,
    leads_at_limit,
    reopen,
    score_applied,
    score_delays,
    select_best,
)
from probf_ros.learning.store import Store, keep
from probf_ros.model.integrate import differentiate, wrap
from probf_ros.native.jit import background, call, entry, kernel
from probf_ros.native.linalg import copy, dot, fill, finite
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array, Indices

DROPPED, OUTLIERS_IN_A_ROW, CHANGES, CHANGED_AT, COVERED, SCORED, AT_LIMIT_AT = range(7)
"""The entries of `Online.counters`."""

_GLITCH_TICKS = 2
"""One bad state spoils two labels. More outliers in a row than that are the robot, not the sensor."""
_SAME_CHANGE_TICKS = 500
_COVERAGE_RATE = 0.002
_LIMIT_TICKS = 30
"""A delay at the end of the candidates that leads for this long suggests a true one beyond them."""


@dataclass(frozen=True, eq=False)
class Online(KernelStruct):
    labeller: Labeller
    basis: Basis
    posteriors: Posteriors
    delays: DelayBank
    store: Store
    dt: float
    wrapped: Indices
    """The angles that are brought into their range."""
    features: Array
    """(m + 1, r, N) Φ at the labeller's state."""
    forecast: Array
    """(3, n) the last state minus its nominal prediction, minus its learned one, and that one's σ."""
    detector: ChangeDetector
    counters: Array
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
    if abs(interval - online.dt) <= 0.25 * online.dt:
        _learn(online, t, applied, learn)
    elif interval > labeller.commands.tolerance:
        online.counters[DROPPED] += 1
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
        online.counters[DROPPED] += 1
        return
    _write_forecast(online, best, interval)
    if not learn or _is_outlier(online, best):
        return
    if _delay_in_doubt(online, best, t, applied):
        reopen(delays, posteriors)
        innovate(posteriors, best, online.phi, labeller.y)
    elif has_changed(online.detector, posteriors, best, labeller.label_variance):
        since = posteriors.count[0] - online.counters[CHANGED_AT]
        online.counters[CHANGES] += online.counters[CHANGES] == 0 or since > _SAME_CHANGE_TICKS
        online.counters[CHANGED_AT] = posteriors.count[0]
        reset_after_change(online.detector, posteriors, best, online.phi)
        innovate(posteriors, best, online.phi, labeller.y)
    _store_label(online, t)
    baseline = update(posteriors, best, online.phi, labeller.label_variance)
    for c in range(len(delays.seconds)):
        if c != best and is_open(delays, c) and _predict_label(online, c, t, applied):
            delays.score[c] += delays.weight[c] * (
                update(posteriors, c, online.phi, labeller.label_variance) - baseline
            )
    posteriors.count[0] += 1
    select_best(delays)
    if delays.best[1] >= _LIMIT_TICKS and leads_at_limit(delays):
        online.counters[AT_LIMIT_AT] = posteriors.count[0]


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
    labeller, posteriors, forecast, counters = (
        online.labeller,
        online.posteriors,
        online.forecast,
        online.counters,
    )
    influence(labeller.uncertain, labeller.jacobian, interval, online.influence)
    for i in range(len(labeller.prediction_error)):
        error, variance = labeller.prediction_error[i], labeller.prediction_noise[i]
        for row in range(len(labeller.y)):
            share = online.influence[i, row]
            error -= share * (labeller.y[row] - posteriors.error[row])
            variance += share**2 * (posteriors.variance[row] + residual_variance(posteriors, c, row))
        forecast[0, i], forecast[1, i], forecast[2, i] = (
            labeller.prediction_error[i],
            error,
            math.sqrt(variance),
        )
    for i in labeller.uncertain:
        counters[COVERED] = (1.0 - _COVERAGE_RATE) * counters[COVERED] + (
            abs(forecast[1, i]) <= 2.0 * forecast[2, i]
        )
        counters[SCORED] = (1.0 - _COVERAGE_RATE) * counters[SCORED] + 1.0


@kernel
def _is_outlier(online: Online, c: int) -> bool:
    posteriors, counters = online.posteriors, online.counters
    outlier = False
    for i in range(len(online.phi)):
        bound = outlier_bound(posteriors, c, i, online.phi[i], online.labeller.label_variance[i])
        if posteriors.error[i] ** 2 > bound:
            outlier = True
            if counters[OUTLIERS_IN_A_ROW] >= _GLITCH_TICKS:
                # The model is far worse than declared. Widen, until its labels are let in.
                widest = 1e4 * (posteriors.typical[i] + posteriors.floor[i])
                posteriors.fast[c, i] = min(bound / 18.0, widest)
    if outlier:
        counters[OUTLIERS_IN_A_ROW] += 1
        counters[DROPPED] += 1
        return True
    # The label after a lone outlier starts from the bad state, however plausible it looks.
    tainted = counters[OUTLIERS_IN_A_ROW] == 1
    counters[OUTLIERS_IN_A_ROW] = 0
    counters[DROPPED] += tainted
    return tainted


@kernel
def _delay_in_doubt(online: Online, best: int, t: float, applied: Array) -> bool:
    labeller, delays, gain, rows = online.labeller, online.delays, online.gain, len(online.phi)
    if len(delays.seconds) == 1:
        return False
    if len(applied):
        return score_applied(delays, labeller, applied, t)
    call(online.basis.affine, labeller.x, labeller.x, online.basis.parameters, gain)
    for j in range(1, len(online.features)):
        for i in range(rows):
            gain[j * rows + i] += dot(online.features[j, i], online.posteriors.mean[best])
    return score_delays(delays, labeller, online.posteriors, gain, t)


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
