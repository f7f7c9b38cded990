"""Telling a glitch of the sensor from the robot's own doing. One bad state spoils two labels."""

import math

from probf_ros.learning.gp.posterior import BAND, Posteriors, residual_variance
from probf_ros.learning.online.counters import Counters
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import dot, fill
from probf_ros.support.arrays import Array

GLITCH_TICKS = 2  # more outliers in a row than that are the robot
_OUTLIER = 6.0  # σ: of the prior, for a label that is no model error, and of the posterior, for a surprise
_MOST_PRIOR = 100.0  # typical variances, since a glitch in the state inflates its own features
_WIDEST = 1e4  # typical variances; a model that is a hundred times worse than declared is past mending
_RARE = 200  # labels, as glitches come by the sample; more frequent surprises, as friction's, belong in σ
_TOO_NARROW = 4.0  # σ
FIRST_LABELS = 30  # that may widen the prior; a later surprise is more often friction in a new place
_WIDEST_PRIOR = 36.0  # in variance, for a gain that is ten times off


@kernel
def is_outlier(
    posteriors: Posteriors, c: int, features: Array, noise: Array, counters: Counters, widened: Array
) -> bool:
    """After `innovate`. A rare surprise widens σ for two ticks, and leaves no trace unless it goes on.

    `widened` is the residual variance that follows the errors.
    """
    streak, wild, surprised, rare = counters.outliers_in_a_row, False, False, False
    if streak != 1:
        fill(posteriors.pending, 0.0)
    for i in range(len(features)):
        typical, squared = posteriors.typical[i], posteriors.error[i] ** 2
        prior = min(
            max(dot(features[i], features[i]), posteriors.variance[i], typical), _MOST_PRIOR * typical
        )
        rest = noise[i] + residual_variance(posteriors, c, i)
        if squared > _OUTLIER**2 * (prior + rest):
            wild = True
            if streak >= GLITCH_TICKS:  # the model is far worse than declared: double, until it is let in
                widened[i] = min(2.0 * (prior + rest), _WIDEST * (typical + posteriors.floor[i]))
        elif squared > _OUTLIER**2 * (posteriors.variance[i] + rest):
            surprised = True
            if counters.since_surprise >= _RARE and not streak and not counters.keep_surprises:
                posteriors.pending[i], rare = squared / BAND**2, True
    outlier = wild or rare
    # The label after a lone outlier starts from the bad state, however plausible it looks.
    dropped = outlier or streak == 1
    counters.since_surprise = 0.0 if surprised else counters.since_surprise + 1.0
    counters.outliers_in_a_row = streak + 1 if outlier else 0
    return dropped


@kernel
def widen_prior(posteriors: Posteriors, c: int, errors: Array, noise: Array) -> bool:
    """After `innovate`, on one of the `FIRST_LABELS`, if no glitch. True where the prior is too narrow.

    Where the weights are most of σ, a large error is theirs. Taken for noise, it would teach nothing, and a
    wrong delay would explain it better. `errors` are what no delay that is still in question explains.
    """
    factor, widest = 1.0, 0.0
    for i in range(len(noise)):
        variance = posteriors.variance[i]
        squared, rest = errors[i] ** 2, noise[i] + residual_variance(posteriors, c, i)
        rest = max(rest, posteriors.suspected[i])
        if variance > rest and squared > _TOO_NARROW**2 * (variance + rest):
            factor = max(factor, squared / variance)
    if factor == 1.0:
        return False
    for covariance in posteriors.covariance:
        for a in range(len(covariance)):
            widest = max(widest, covariance[a, a] * posteriors.unbounded[a])
    if widest == 0.0:
        return False
    root, free = math.sqrt(max(min(factor, _WIDEST_PRIOR / widest), 1.0)), posteriors.unbounded
    for covariance in posteriors.covariance:
        for a in range(len(covariance)):
            for b in range(len(covariance)):
                covariance[a, b] *= (root if free[a] else 1.0) * (root if free[b] else 1.0)
    return True
