"""The posterior over the filter's weights from all labels at once, and its errors on held-out stretches.

The online update must judge each label as it comes. In a batch, a label's variance can follow the errors
around it, so chatter and unseen pushes count for little, wherever in the logs they are.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_banded
from scipy.ndimage import median_filter

from probf_ros.learning.batch.sample import Intervals
from probf_ros.learning.gp.basis import Basis, Prior, label_features
from probf_ros.learning.gp.whitening import THETAS
from probf_ros.learning.learner import Learner
from probf_ros.support.arrays import Array, Indices

FOLDS = 5
DEGREES = 8.0
"""Of the Student's t that errors are taken to follow."""
_WINDOW = 21  # labels that are near enough to share a variance
_PASSES = 6
_OUTLIER = 6.0  # σ
_MEDIAN_SQUARE = 0.455
"""Of a unit normal."""


class Fit(NamedTuple):
    """For N labels of r rows."""

    features: Array
    residuals: Array
    """(N, r) filtered by `thetas`, as in `whitening`. The variances are of those too."""
    usual: Array
    """(N, r) the variance of the errors around each label."""
    variances: Array
    """(N, r) the variance that each label was given."""
    thetas: Array

    def regression(self, y: Array) -> tuple[Array, Array, Array]:
        """The arguments of `posterior`, for these labels."""
        return _whitened(self.features, self.thetas), _whitened(y, self.thetas), self.variances


def labels_of(learner: Learner, data: Intervals) -> Array:
    return data.errors[:, learner.robot.uncertain] / data.seconds[:, None]


def sound(learner: Learner, data: Intervals) -> np.ndarray:
    """(N,) which labels are known and no outliers: beyond both the prior and the errors around them."""
    known, y = data.known, labels_of(learner, data)
    wild = np.zeros(len(data), bool)
    if known.any():
        bound = _OUTLIER**2 * (learner.scales.typical + _usual_variance(y[known], learner.scales.floor))
        wild[known] = (y[known] ** 2 > bound).any(axis=1)
    # The label after an outlier starts from the bad state, however plausible it looks.
    return known & ~wild & ~np.r_[False, wild[:-1] & data.adjoining]


def robust_fit(learner: Learner, prior: Prior, data: Intervals) -> Fit:
    """Iteratively reweighted, from the nominal model's errors. Features that follow the estimate do so."""
    basis = Basis(learner.robot, prior)
    features = label_features(basis, data.x, data.u)
    residuals = y = labels_of(learner, data)
    for done in range(_PASSES):
        if done and basis.features:
            features = label_features(basis, data.x, data.u)
        thetas = _best_thetas(residuals, learner.scales.floor)
        left = _whitened(residuals, thetas)
        usual = _usual_variance(left, learner.scales.floor)
        variances = (DEGREES * usual + left**2) / (DEGREES + 1.0)
        if done == _PASSES - 1:
            variances = variances * _redundancy(left / np.sqrt(variances))
        fit = Fit(features, left, usual, variances, thetas)
        mean = posterior(*fit.regression(y))[0]
        basis.weights[:], residuals = mean[: len(basis.weights)], y - features @ mean
    return fit._replace(residuals=_whitened(residuals, thetas))


def posterior(features: Array, y: Array, variances: Array) -> tuple[Array, Array]:
    """The mean and covariance of weights that were N(0, I)."""
    return _solve(*_information(features, y, variances))


def _solve(information: Array, evidence: Array) -> tuple[Array, Array]:
    prior = np.eye(len(evidence))
    covariance = cho_solve(cho_factor(prior * (1.0 + 1e-13 * information.trace()) + information), prior)
    return covariance @ evidence, (covariance + covariance.T) / 2


def folds_of(data: Intervals) -> Indices:
    """(N,) every log is cut into `FOLDS` stretches: neighbours are too alike to test each other."""
    counts = np.bincount(data.log)
    place = np.arange(len(data)) - (np.cumsum(counts) - counts)[data.log]
    return (place * FOLDS // counts[data.log] + data.log) % FOLDS


def fold_posteriors(features: Array, y: Array, variances: Array, folds: Indices) -> list[tuple[Array, Array]]:
    """For each fold, the `posterior` of all the others."""
    parts = [_information(features[folds == k], y[folds == k], variances[folds == k]) for k in range(FOLDS)]
    others = (zip(*parts[:k], *parts[k + 1 :], strict=True) for k in range(FOLDS))
    return [_solve(*(np.sum(terms, axis=0) for terms in each)) for each in others]


def held_out(fit: Fit, y: Array, data: Intervals) -> tuple[Array, Array]:
    """Each fold's weights by the other folds, and under those each label's variance (N, r)."""
    folds, spreads = folds_of(data), np.zeros_like(y)
    posteriors = fold_posteriors(*fit.regression(y), folds)
    for k, (_, covariance) in enumerate(posteriors):
        inside = fit.features[folds == k]
        spreads[folds == k] = np.sum(inside @ covariance * inside, axis=2)
    return np.array([mean for mean, _ in posteriors]), spreads


def predict(fit: Fit, weights: Array, data: Intervals) -> Array:
    """(N, r) each label's mean under its fold's weights."""
    return (fit.features @ weights[folds_of(data), :, None])[..., 0]


def _information(features: Array, y: Array, variances: Array) -> tuple[Array, Array]:
    scales = 1.0 / np.sqrt(variances)
    scaled = (features * scales[:, :, None]).reshape(-1, features.shape[2])
    return scaled.T @ scaled, scaled.T @ (y * scales).ravel()


def _whitened(values: Array, thetas: Array) -> Array:
    """Of (N, r, ...). Across a gap the noise does not cancel, but the equation still holds."""
    return np.stack([_summed(values[:, i], it) for i, it in enumerate(thetas)], axis=1)


def _summed(values: Array, theta: float) -> Array:
    """y ← y + θ·y_before, along the first axis."""
    return solve_banded((1, 0), np.outer([1.0, -theta], np.ones(len(values))), values, check_finite=False)


def _best_thetas(residuals: Array, floor: Array) -> Array:
    spread = DEGREES * _usual_variance(residuals, floor)
    costs = [np.log1p(_summed(residuals, it) ** 2 / spread).sum(axis=0) for it in THETAS]
    return np.take(THETAS, np.argmin(costs, axis=0))


def _usual_variance(residuals: Array, floor: Array) -> Array:
    local = median_filter(residuals**2, size=(_WINDOW, 1), mode="reflect") / _MEDIAN_SQUARE
    # A robot that stands still has no errors, which must not make the rest look like outliers.
    return np.maximum(local, np.quantile(local, 0.6, axis=0) + floor)


def _redundancy(scaled: Array) -> Array:
    """(r,) how many labels in a row say the same thing: the integrated autocorrelation, at least 1."""
    power = np.abs(np.fft.rfft(scaled, 2 * len(scaled), axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: min(_WINDOW, len(scaled))]
    return np.maximum(2.0 * covariances.sum(axis=0) / (covariances[0] + 1e-300) - 1.0, 1.0)
