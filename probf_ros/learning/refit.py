"""Fitting the online GP anew, and keeping that only where it predicts better."""

from dataclasses import replace

import numpy as np

from probf_ros.errors import require
from probf_ros.learning.batch.noise import Propagation, shortfall
from probf_ros.learning.batch.regression import FOLDS, held_out, posterior, predict, robust_fit
from probf_ros.learning.batch.sample import Intervals
from probf_ros.learning.batch.stops import CLEARLY, LEAST_STOPS, Stops
from probf_ros.learning.gp.basis import Prior, coordinates, label_features
from probf_ros.learning.gp.hyperparameters import LEAST_LABELS, POINTS, Hyperparameters, well_spread
from probf_ros.learning.gp.posterior import UNKNOWN
from probf_ros.learning.learner import Candidate, Learner
from probf_ros.learning.persistence.model import Model
from probf_ros.learning.store import Labels
from probf_ros.model.compiled import TOLERANCE

_GAIN = 0.02
"""Nats a label that new hyperparameters must gain: the rebuilt posterior has seen only the archive."""


def refit(learner: Learner) -> str:
    """Returns a sentence that says what became of the fit."""
    require("gpytorch", "refit", "A refit")
    rows = learner.archive
    if len(rows) < LEAST_LABELS:
        return f"Nothing was fitted: there are {len(rows)} labels, and a fit needs {LEAST_LABELS}."
    prior, model = fit_prior(learner, learner.split(rows)), learner.snapshot()
    fitted = learner.candidate(prior)
    better, verdict = _fit_at_once(learner, model, fitted) or _fit_in_turn(learner, model, fitted)
    if not better:
        return f"Kept the model: a fitted one predicts no better ({verdict})."
    fitted.posteriors.fast[0] = model.fast  # the robot may have changed a moment ago
    learner.adopt(fitted)
    return f"Took the fitted model: it predicts better ({verdict})."


@np.errstate(all="ignore")
def _fit_at_once(learner: Learner, model: Model, fitted: Candidate) -> tuple[bool, str] | None:
    """The online update had to take its first errors for noise, and so has learned too little.

    The latest stops decide: the model in use has learned from them, and its rival has not. None where they
    are too few, and for a base or an arm, which predict their stops in their own ways.
    """
    robot, count = learner.robot, len(model.data)
    labels, data = _intervals(learner, learner.split(model.data))
    live, latest = _intervals(learner, learner.recent(min(count * model.stride // FOLDS, count)))
    if robot.robot.family or min(len(data), len(latest)) < LEAST_STOPS:
        return None
    shares = Propagation(learner._online.labeller, latest).shares
    new, old = (Stops(learner, prior, latest, shares, latest.log) for prior in (fitted.prior, model.prior))
    if len(new) < LEAST_STOPS:
        return None
    fit, found = robust_fit(learner, fitted.prior, data), fitted.posteriors
    by_fold, spreads = held_out(fit, labels.y, data)
    found.mean[0], found.covariance[0] = posterior(*fit.regression(labels.y))
    errors, ones = labels.y - predict(fit, by_fold, data), np.ones(len(data))
    # A label from a log has all of its error's variance, and not the sensors' share alone.
    noise = np.minimum(labels.label_variance, np.median(live.label_variance, axis=0))
    known = spreads + noise + learner.scales.floor
    found.slow[0] = [shortfall(*columns, ones, ones) for columns in zip(errors.T, known.T, strict=True)]
    ours, theirs = (
        np.mean(stops.roll(weights)[0] ** 2, axis=0) + (TOLERANCE * robot.width) ** 2
        for stops, weights in ((new, by_fold[-1]), (old, model.mean))
    )
    loss = np.mean((ours / theirs)[:, robot.barrier_reads])
    return bool(loss < CLEARLY), f"{np.sqrt(loss):.2f} times the error over held-out stops"


def _fit_in_turn(learner: Learner, model: Model, fitted: Candidate) -> tuple[bool, str]:
    """As the online update does, and scored on each label before it is learned."""
    gain = (fitted.absorb(model.data) - learner.candidate(model.prior).absorb(model.data)) / len(model.data)
    # The archive is thinned, and replays old surprises: the residual variance of today stays.
    fitted.posteriors.slow[0] = model.slow
    return gain > _GAIN, f"{gain:+.3f} nats a label"


def _intervals(learner: Learner, labels: Labels) -> tuple[Labels, Intervals]:
    """Those labels that teach every row. Of a certain row's error, they know what the next state shows."""
    robot, dt = learner.robot, learner.config.dt
    labels = Labels(*(part[(labels.label_variance < UNKNOWN).all(axis=1)] for part in labels))
    errors = np.roll(labels.x, -1, axis=0) - robot.flow(labels.x, labels.u, dt, learner.substeps)
    errors[:, robot.angles] = (errors[:, robot.angles] + np.pi) % (2 * np.pi) - np.pi
    errors[:, robot.uncertain] = labels.y * dt
    follows = np.abs(np.diff(labels.t, append=np.inf) - dt) < dt / 2
    errors[np.ix_(~follows, np.setdiff1d(np.arange(len(robot.width)), robot.uncertain))] = 0.0
    # Whole ticks, with a gap wherever the next label does not follow.
    t, count = dt * np.cumsum(np.r_[0, 2 - follows])[:-1], len(errors)
    return labels, Intervals(np.zeros(count, np.int64), t, np.full(count, dt), labels.x, labels.u, errors)


def fit_prior(learner: Learner, labels: Labels) -> Prior:
    """Amplitudes within 4 times and lengthscales within 2 times the default prior's, row by row."""
    from probf_ros.learning.gp.fit import fit

    prior, default = learner.prior, learner.default_prior
    z = coordinates(labels.x, prior.centre, prior.width, learner.robot.angles)
    chosen = well_spread(np.c_[z, labels.u], POINTS)
    ones = np.ones(len(chosen))
    factors = np.c_[ones, labels.u[chosen] - np.c_[ones, labels.x[chosen]] @ learner._online.basis.trim.T]
    features = label_features(learner._online.basis, labels.x[chosen], labels.u[chosen])
    matern = len(prior.steps) + np.arange(len(prior.blocks) * len(prior.inducing))
    amplitudes, lengthscales = prior.amplitudes.copy(), prior.lengthscales.copy()
    for row, floor in enumerate(learner.scales.floor):
        blocks = np.flatnonzero(prior.blocks[:, 0] == row)
        if not (np.array_equal(prior.blocks, default.blocks) and default.amplitudes[blocks].all()):
            continue
        unit = np.sqrt(np.mean(labels.y[chosen, row] ** 2) + floor)
        parametric = np.delete(features[:, row], matern, axis=1) / unit
        best = fit(
            np.c_[z[chosen], factors[:, prior.blocks[blocks, 1]], parametric],
            labels.y[chosen, row] / unit,
            (labels.label_variance[chosen, row] + floor) / unit**2 + 1e-6,
            Hyperparameters(default.amplitudes[blocks] / unit, default.lengthscales[blocks], 1e-3),
            amplitude_range=4.0,
            lengthscale_range=2.0,
        )
        amplitudes[blocks], lengthscales[blocks] = best.amplitudes * unit, best.lengthscales
    return replace(prior, amplitudes=amplitudes, lengthscales=lengthscales)
