"""Splitting held-out errors into the sensors' noise and what the model leaves over.

An error is  n' - F·n + the model's own,  with n the noise and F the one-tick Jacobian. The model's own
changes slowly, so the difference of two errors in a row is  n'' - (I + F)·n' + F·n,  which gives the noise.
The rest is then sized so that ±2σ covers the share of errors that it promises, whatever their distribution.
"""

import math

import numpy as np
from scipy.optimize import nnls

from probf_ros.learning.batch.sample import Intervals
from probf_ros.learning.calibration import COVERAGE
from probf_ros.learning.labels import Labeller, influence
from probf_ros.model.integrate import differentiate, transition
from probf_ros.native.jit import entry
from probf_ros.support.arrays import Array

_RUN = 5  # errors in a row that say the same thing
_MOST_AIM = 0.985  # beyond this, outliers would size σ
_CLIP = 3.5  # σ; a larger change is a spike, and no noise
_LEAST_SHARE = 0.1  # where another state's noise could explain it all, this one's is still not nothing


class Propagation:
    """How noise and residuals reach the state a tick later, for N intervals."""

    def __init__(self, labeller: Labeller, data: Intervals) -> None:
        count, n = data.x.shape
        self.transitions = np.zeros((count, n, n))
        self.shares = np.zeros((count, n, len(labeller.uncertain)))
        _propagate(labeller, data.x, data.u, data.seconds, self.transitions, self.shares)

    def of_residuals(self, residuals: Array) -> Array:
        return np.einsum("kir,kr->ki", self.shares, residuals)

    def of_variances(self, variances: Array) -> Array:
        return np.einsum("kir,kr->ki", self.shares**2, variances)

    def of_noise(self, noise: Array) -> Array:
        """(N, n) R + FRF', from the sensors' variances."""
        return noise + self.transitions**2 @ noise


def sensor_variances(errors: Array, pairs: np.ndarray, propagation: Propagation) -> Array:
    """(n,) from errors (N, n), of which `pairs` (N - 1,) says which adjoin the next."""
    if not pairs.any():
        return np.zeros(errors.shape[1])
    changes = _robust_variance(np.diff(errors, axis=0)[pairs])
    typical, same = np.median(propagation.transitions, axis=0), np.eye(errors.shape[1])
    mixing = same + (same + typical) ** 2 + typical**2
    alone = changes / np.diagonal(mixing) + 1e-100
    shares = nnls(mixing * alone / (alone * np.diagonal(mixing))[:, None], np.ones(len(alone)))[0]
    return alone * np.maximum(shares, _LEAST_SHARE)


def shortfall(errors: Array, variances: Array, unit: Array, weights: Array) -> float:
    """The least s for which ±2·√(variances + s·unit) covers `COVERAGE` of errors like these weighted ones."""
    weights = weights / weights.sum()
    # Errors come in runs, and few of them say little about the tail: aim one standard error higher.
    aim = min(COVERAGE + math.sqrt(COVERAGE * (1.0 - COVERAGE) * _RUN * np.sum(weights**2)), _MOST_AIM)
    needed = (errors**2 / 4.0 - variances) / unit
    order = np.argsort(needed)
    reached = np.cumsum(weights[order])
    return max(float(needed[order][np.searchsorted(reached, aim)]), 0.0)


def _robust_variance(values: Array) -> Array:
    """The mean square, without what lies far outside it."""
    squares = values**2
    variance = np.quantile(squares, 0.8, axis=0) / 1.64  # that quantile of a unit normal's square
    for _ in range(3):
        inside = squares <= _CLIP**2 * variance
        variance = (squares * inside).sum(axis=0) / np.maximum(inside.sum(axis=0), 1)
    return variance


@entry
def _propagate(
    labeller: Labeller, x: Array, u: Array, seconds: Array, transitions: Array, shares: Array
) -> None:
    for k in range(len(x)):
        differentiate(labeller.dynamics, x[k], u[k], labeller.jacobian)
        transition(labeller.dynamics, labeller.jacobian, seconds[k], transitions[k])
        influence(labeller.uncertain, labeller.jacobian, seconds[k], shares[k])
