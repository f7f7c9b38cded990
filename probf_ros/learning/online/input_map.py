"""Learning where an input saturates, and its deadband. A model that is affine in the command would take
either for a weak motor, and be sure of it.

Each hypothesis changes one of the labeller's `limits`. The posterior's mean is linear in the labels, so the
mean under a hypothesis is the leader's plus a shift, which the leader's own Kalman gains update (Willsky and
Jones's likelihood ratio test). One that falls behind starts again from the leader, and so costs little.
"""

import math

import numpy as np

from probf_ros.learning.gp.posterior import BAND, UNKNOWN, Posteriors, surprise
from probf_ros.learning.labels import DEADBAND, HIGH, LOW, Labeller, through
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import add, clear, dot, fill
from probf_ros.native.struct import Struct, array, given
from probf_ros.support.arrays import Array, Indices

_STEP = 0.05  # of the way from rest to a bound, between two limits
_RATIO = 1.3  # between two deadbands, so the true edge lies within this factor of the one found
_DEADBANDS = 0.25 / _RATIO ** np.arange(14)[::-1]  # of the largest input; a smaller one hides in σ
_DECISIVE, _HOPELESS = 25.0, -2.0  # nats; errors come in runs, so the first is far beyond mere chance
_LEAK = 1 / 1000  # a label, as the score counts nats a label: a gain of under 0.025 each never wins


class InputMap(Struct):
    """K hypotheses, for m inputs, r uncertain rows and N weights."""

    places: Indices = given("K", 2)  # the entry of `limits` that each changes
    values: Array = given("K")  # what it puts there
    score: Array = array("K")  # the log-likelihood over the leader's; exactly 0 where the shift is
    shift: Array = array("K", "N")  # the mean of the weights, minus the leader's
    effects: Array = array("K", "r")  # on the labels, filtered as those are
    bounds: Array = given("m")  # the largest size of each input
    variance: Array = array("r")  # of what the constraint gets wrong, as it takes each command at its word

    def __init__(self, low: Array, high: Array, free: np.ndarray, rows: int, weights: int) -> None:
        """An input that is not `free` of a trim is a set-point, whose zero means nothing."""
        rest, bounds, hypotheses = np.clip(0.0, low, high), np.maximum(np.abs(low), np.abs(high)), []
        shares = np.arange(1.0 - _STEP, 0.15, -_STEP)
        for j in np.flatnonzero(free):
            for kind, bound, none in ((LOW, low[j], -math.inf), (HIGH, high[j], math.inf)):
                limits = rest[j] + shares * (bound - rest[j]) if bound != rest[j] else []
                hypotheses += [(kind, j, limit) for limit in (none, *limits)]
            hypotheses += [(DEADBAND, j, size) for size in (0.0, *bounds[j] * _DEADBANDS)]
        table = np.array(hypotheses, float).reshape(-1, 3)
        places, values = table[:, :2].astype(np.int64), table[:, 2].copy()
        super().__init__(places=places, values=values, bounds=bounds, r=rows, N=weights)


@kernel
def allow_for_limits(
    bank: InputMap, labeller: Labeller, gains: Array, fading: float, label_variance: Array
) -> None:
    """Set `variance`, and discount a label as far as it depends on just where a limit lies.

    The whole of the affine model's error lies within `BAND` σ.
    """
    rows = len(label_variance)
    for i in range(rows):
        variance = 0.0
        for j, asked in enumerate(labeller.asked):
            gain, deadband = gains[(j + 1) * rows + i], labeller.limits[DEADBAND, j]
            variance += (gain * max(deadband, abs(asked - labeller.u[j])) / BAND) ** 2
            if gain and deadband / _RATIO < abs(asked) < deadband * _RATIO:
                label_variance[i] = UNKNOWN
            elif not labeller.limits[LOW, j] <= asked <= labeller.limits[HIGH, j]:
                label_variance[i] = min(label_variance[i] + (gain * _STEP * bank.bounds[j]) ** 2, UNKNOWN)
        bank.variance[i] = max(variance, (1.0 - fading) * bank.variance[i])


@kernel
def weigh_limits(
    bank: InputMap, labeller: Labeller, posteriors: Posteriors, c: int, features: Array, gains: Array
) -> int:
    """After the leader's `update`. Returns a hypothesis that has won, or -1."""
    phi, thetas = posteriors.whitening.features[c], posteriors.whitening.theta[c]
    limits, rows, winner = labeller.limits, len(phi), -1
    for k in range(len(bank.values)):
        kind, j, shift = bank.places[k, 0], bank.places[k, 1], bank.shift[k]
        held, ours = limits[kind, j], through(limits, j, labeller.asked[j])
        limits[kind, j] = bank.values[k]
        change, limits[kind, j] = through(limits, j, labeller.asked[j]) - ours, held
        if change == 0.0 and bank.score[k] == 0.0:
            continue
        score, shifted = (1.0 - _LEAK) * bank.score[k], bank.score[k] != 0.0
        for i in range(rows):
            scale, error = posteriors.scales[i], posteriors.error[i]
            effect = change * gains[(j + 1) * rows + i]
            if shifted:
                effect += thetas[i] * bank.effects[k, i]
                effect += change * dot(features[j + 1, i], shift) if change else 0.0
            bank.effects[k, i] = effect
            effect += dot(phi[i], shift) if shifted else 0.0
            score += 0.5 * (surprise(scale * error, 1.0) - surprise(scale * (error - effect), 1.0))
            if score > _HOPELESS:
                add(shift, -effect * scale, posteriors.gains[i])
                shifted = True
        bank.score[k] = score if score > _HOPELESS else 0.0
        if shifted and bank.score[k] == 0.0:
            fill(shift, 0.0)
        if score > (_DECISIVE if winner < 0 else bank.score[winner]):
            winner = k
    return winner


@kernel
def adopt_limit(bank: InputMap, labeller: Labeller, posteriors: Posteriors, winner: int) -> None:
    labeller.limits[bank.places[winner, 0], bank.places[winner, 1]] = bank.values[winner]
    for c in range(len(posteriors.mean)):
        add(posteriors.mean[c], 1.0, bank.shift[winner])
    restart_limits(bank)


@kernel
def restart_limits(bank: InputMap) -> None:
    fill(bank.score, 0.0)
    clear(bank.shift)
