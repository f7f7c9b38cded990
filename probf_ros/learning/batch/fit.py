"""From labelled intervals to a model whose σ covers its held-out errors."""

from dataclasses import replace

import numpy as np

from probf_ros.learning.batch.noise import Propagation, sensor_variances, shortfall
from probf_ros.learning.batch.priors import choose_prior
from probf_ros.learning.batch.regression import folds_of, held_out, labels_of, posterior, predict
from probf_ros.learning.batch.sample import Intervals
from probf_ros.learning.batch.stops import CLEARLY, LEAST_STOPS, Stops, Weights
from probf_ros.learning.gp.basis import Prior
from probf_ros.learning.learner import Learner
from probf_ros.learning.persistence.model import Model
from probf_ros.learning.store import ARCHIVE
from probf_ros.support.arrays import Array


def fit_model(learner: Learner, flexible: Prior, data: Intervals) -> tuple[Model, Array, Array, np.ndarray]:
    """The model, its held-out errors and their σ (N, n), and which rows were worth learning (r,)."""
    prior, fit, learned = choose_prior(learner, flexible, data)
    y, floor = labels_of(learner, data), learner.scales.floor
    # The other rows are taught zeros: they stay unsure far from the logs, and can still learn live.
    mean, covariance = posterior(*fit.regression(y * learned))
    by_fold, spreads = held_out(fit, y * learned, data)
    propagation = Propagation(learner._online.labeller, data)
    if not learner.robot.robot.family:  # a base and an arm predict their stops in their own ways
        stops = Stops(learner, prior, data, propagation.shares, folds_of(data))
        (mean, by_fold), learned = _best_over_stops(stops, Weights(mean, by_fold), learned)

    errors = data.errors - propagation.of_residuals(predict(fit, by_fold, data))
    noise, residual_variance = _calibrate(learner, data, errors, spreads + floor, propagation)
    sigma = np.sqrt(
        propagation.of_noise(noise**2) + propagation.of_variances(spreads + floor + residual_variance)
    )
    stride = -(-len(data) // ARCHIVE)
    model = replace(
        learner.snapshot(),
        prior=prior,
        mean=mean,
        covariance=covariance,
        fast=residual_variance,
        slow=residual_variance,
        labels=len(data),
        state_noise=noise,
        data=np.c_[data.t, data.x, data.u, y, fit.variances * (1.0 + fit.thetas**2)][::stride],
        stride=stride,
    )
    return model, errors, sigma, learned


@np.errstate(all="ignore")
def _best_over_stops(stops: Stops, by_ticks: Weights, learned: np.ndarray) -> tuple[Weights, np.ndarray]:
    """The fit to single ticks, that to whole stops, or the nominal mean; and the rows that it has learned."""
    if len(stops) < LEAST_STOPS:
        return by_ticks, learned
    rivals = [by_ticks, stops.fit(), Weights(0 * by_ticks.whole, 0 * by_ticks.by_fold)]
    best = int(np.argmin(stops.losses(rivals) * [CLEARLY, 1.0, 1.0]))
    return rivals[best], np.full(len(learned), best == 1) if best else learned


def _calibrate(
    learner: Learner, data: Intervals, errors: Array, spreads: Array, propagation: Propagation
) -> tuple[Array, Array]:
    """The sensors' standard deviations, and each uncertain row's residual variance."""
    robot, weights = learner.robot, data.shares
    noise = sensor_variances(errors, data.adjoining, propagation)
    known = propagation.of_noise(noise) + propagation.of_variances(spreads)
    residual_variance = np.array(
        [shortfall(errors[:, i], known[:, i], data.seconds**2, weights) for i in robot.uncertain]
    )
    known += propagation.of_variances(np.broadcast_to(residual_variance, spreads.shape))
    # The other rows have no residual: where they err more than this explains, the measurement does.
    # The filter never revises the noise, so it is that of the median log, and not of the worst.
    for i in np.setdiff1d(np.arange(len(noise)), robot.uncertain):
        unit = 1.0 + propagation.transitions[:, i, i] ** 2
        logs = (data.log == log for log in np.unique(data.log))
        noise[i] += np.median([shortfall(errors[at, i], known[at, i], unit[at], weights[at]) for at in logs])
    sizes = np.sqrt(noise) * (np.sqrt(noise) > 1e-7 * robot.width)
    return np.array([float(f"{size:.2g}") for size in sizes]), residual_variance
