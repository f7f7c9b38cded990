"""One tick of learning: label the last interval, score each candidate delay, update its posterior."""

import math
from dataclasses import dataclass

from probf_ros.learning.gp.basis import Basis, contract, describe
from probf_ros.learning.gp.posterior import Posteriors, innovate, leftover, outlier_bound, update
from probf_ros.learning.history import acting
from probf_ros.learning.labels import Labeller, influence, label, label_noise
from probf_ros.learning.online.change import Watch, has_changed, reconsider
from probf_ros.learning.online.delay import (
    Delays,
    is_open,
    leads_at_limit,
    rank,
    reopen,
    weigh,
    weigh_applied,
)
from probf_ros.learning.store import Store, keep
from probf_ros.model.integrate import differentiate, wrap
from probf_ros.native.jit import background, call, entry, kernel
from probf_ros.native.linalg import copy, dot, fill, finite
from probf_ros.native.struct import Record
from probf_ros.support.arrays import Array, Indices

DROPPED, OUTLIERS_IN_A_ROW, CHANGES, CHANGED_AT, COVERED, JUDGED, AT_LIMIT_AT = range(7)
"""The entries of `Online.tally`."""

_GLITCH_TICKS = 2
"""One bad state spoils two labels. More outliers in a row than that are the robot, not the sensor."""
_SAME_CHANGE_TICKS = 500
_COVERAGE_RATE = 0.002
_LIMIT_TICKS = 30
"""A delay at the end of the candidates that leads for this long suggests a true one beyond them."""


@dataclass(frozen=True, eq=False)
class Online(Record):
    labeller: Labeller
    basis: Basis
    posteriors: Posteriors
    delays: Delays
    store: Store
    dt: float
    wrapped: Indices
    """The angles that are brought into their range."""
    features: Array
    """(m + 1, r, N) Φ at the labeller's state."""
    forecast: Array
    """(3, n) the last state minus its nominal prediction, minus its learned one, and that one's σ."""
    watch: Watch
    tally: Array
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
        online.tally[DROPPED] += 1
    labeller.t[0] = t
    copy(labeller.x, x)
    acting(labeller.commands, t, t, online.u)
    differentiate(
        labeller.dynamics, x, online.u if finite(online.u) else labeller.commands.resting, labeller.jacobian
    )
    describe(online.basis, x, online.features)


@kernel
def _learn(online: Online, t: float, applied: Array, learn: bool) -> None:
    labeller, posteriors, delays = online.labeller, online.posteriors, online.delays
    leader, interval = delays.leader[0], t - labeller.t[0]
    label_noise(labeller, interval)
    if not _predict_label(online, leader, t, applied):
        online.tally[DROPPED] += 1
        return
    _write_forecast(online, leader, interval)
    if not learn or _is_outlier(online, leader):
        return
    if _delay_in_doubt(online, leader, t, applied):
        reopen(delays, posteriors)
        innovate(posteriors, leader, online.phi, labeller.y)
    elif has_changed(online.watch, posteriors, leader, labeller.sensor):
        since = posteriors.count[0] - online.tally[CHANGED_AT]
        online.tally[CHANGES] += online.tally[CHANGES] == 0 or since > _SAME_CHANGE_TICKS
        online.tally[CHANGED_AT] = posteriors.count[0]
        reconsider(online.watch, posteriors, leader, online.phi)
        innovate(posteriors, leader, online.phi, labeller.y)
    _store_label(online, t)
    baseline = update(posteriors, leader, online.phi, labeller.sensor)
    for c in range(len(delays.seconds)):
        if c != leader and is_open(delays, c) and _predict_label(online, c, t, applied):
            delays.score[c] += delays.weight[c] * (
                update(posteriors, c, online.phi, labeller.sensor) - baseline
            )
    posteriors.count[0] += 1
    rank(delays)
    if delays.leader[1] >= _LIMIT_TICKS and leads_at_limit(delays):
        online.tally[AT_LIMIT_AT] = posteriors.count[0]


@kernel
def _predict_label(online: Online, c: int, t: float, applied: Array) -> bool:
    labeller, posteriors = online.labeller, online.posteriors
    if not label(labeller, t, online.x, online.delays.seconds[c], applied):
        return False
    contract(online.features, labeller.u, online.phi)
    innovate(posteriors, c, online.phi, labeller.y)
    size = dot(posteriors.error, posteriors.error) + dot(posteriors.variance, posteriors.variance)
    return math.isfinite(size) and finite(labeller.sensor)


@kernel
def _write_forecast(online: Online, c: int, interval: float) -> None:
    labeller, posteriors, forecast, tally = online.labeller, online.posteriors, online.forecast, online.tally
    influence(labeller.uncertain, labeller.jacobian, interval, online.influence)
    for i in range(len(labeller.miss)):
        error, variance = labeller.miss[i], labeller.miss_noise[i]
        for row in range(len(labeller.y)):
            share = online.influence[i, row]
            error -= share * (labeller.y[row] - posteriors.error[row])
            variance += share**2 * (posteriors.variance[row] + leftover(posteriors, c, row))
        forecast[0, i], forecast[1, i], forecast[2, i] = labeller.miss[i], error, math.sqrt(variance)
    for i in labeller.uncertain:
        tally[COVERED] = (1.0 - _COVERAGE_RATE) * tally[COVERED] + (
            abs(forecast[1, i]) <= 2.0 * forecast[2, i]
        )
        tally[JUDGED] = (1.0 - _COVERAGE_RATE) * tally[JUDGED] + 1.0


@kernel
def _is_outlier(online: Online, c: int) -> bool:
    posteriors, tally = online.posteriors, online.tally
    outlier = False
    for i in range(len(online.phi)):
        bound = outlier_bound(posteriors, c, i, online.phi[i], online.labeller.sensor[i])
        if posteriors.error[i] ** 2 > bound:
            outlier = True
            if tally[OUTLIERS_IN_A_ROW] >= _GLITCH_TICKS:
                # The model is far worse than declared. Widen, until its labels are let in.
                widest = 1e4 * (posteriors.typical[i] + posteriors.floor[i])
                posteriors.fast[c, i] = min(bound / 18.0, widest)
    if outlier:
        tally[OUTLIERS_IN_A_ROW] += 1
        tally[DROPPED] += 1
        return True
    # The label after a lone outlier starts from the bad state, however plausible it looks.
    tainted = tally[OUTLIERS_IN_A_ROW] == 1
    tally[OUTLIERS_IN_A_ROW] = 0
    tally[DROPPED] += tainted
    return tainted


@kernel
def _delay_in_doubt(online: Online, leader: int, t: float, applied: Array) -> bool:
    labeller, delays, gain, rows = online.labeller, online.delays, online.gain, len(online.phi)
    if len(delays.seconds) == 1:
        return False
    if len(applied):
        return weigh_applied(delays, labeller, applied, t)
    call(online.basis.affine, labeller.x, labeller.x, online.basis.parameters, gain)
    for j in range(1, len(online.features)):
        for i in range(rows):
            gain[j * rows + i] += dot(online.features[j, i], online.posteriors.mean[leader])
    return weigh(delays, labeller, online.posteriors, gain, t)


@kernel
def _store_label(online: Online, t: float) -> None:
    labeller, row = online.labeller, online.store.row
    row[0], at = t, 1
    for part in (labeller.x, labeller.u, labeller.y, labeller.sensor):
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
        describe(basis, row[1 : 1 + len(basis.centre)], features)
        contract(features, row[1 + len(basis.centre) : y_at], phi)
        innovate(posteriors, 0, phi, row[y_at : y_at + len(phi)])
        likelihood += update(posteriors, 0, phi, row[y_at + len(phi) :])
        posteriors.count[0] += 1
    return likelihood
