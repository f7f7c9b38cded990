"""The online posterior over the weights: one Kalman update a tick, at a cost that does not grow.

A label is  y_i = φ_i·w + noise.  The noise is the sensors', plus a *residual* variance that is learned too,
and keeps σ honest about what the features cannot express.
"""

import math

import numpy as np

from probf_ros.learning.gp.prior import Scales
from probf_ros.learning.gp.whitening import Whitening, clone_whitening, compete, whiten
from probf_ros.learning.memory import Memory
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import add, combine, copy, copy_rows, dot
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array

MEMORY_SECONDS = 1000.0
"""The weights drift back to the prior over this time, so the posterior never stops listening."""
UNKNOWN = 1e18
"""As a label's variance: this row teaches nothing, and leaves the residual variance as it is."""
DEGREES = 4.0  # of the Student's t that scores a label: tails so heavy that no single one decides
FAST = Memory(0.1, 50)  # of the residual variance: it outlasts a transient, and 50 labels give σ to 10%
_SLOW = Memory(2.0, 1000)  # a second one: it outlasts a manoeuvre, and holds some labels beyond 3σ
_PRIOR_LABELS = 100.0  # what the prior's residual variance counts for, in the slow average
BAND = 2.0  # σ; a label outside it widens the band to reach it, before it is learned
_MOST_FALL = 3.0  # variances that one lucky label may take off the average


class Posteriors(Struct):
    """w ~ N(mean, covariance), for C candidate delays side by side, over N weights and r rows."""

    whitening: Whitening  # of the labels, for each
    mean: Array = array("C", "N")  # of the weights
    covariance: Array = given("C", "N", "N")  # of the weights
    fast: Array = array("C", "r")  # the residual variance, by the short memory
    slow: Array = given("C", "r")  # the residual variance, by the long memory
    suspected: Array = array("r")  # set before `update`: noise that is not yet proven, for the weights alone
    pending: Array = array("r")  # the variance of a surprise that may yet prove a glitch
    shown: Array = array("r")  # the residual variance of a frozen model's latest errors, which is not saved
    count: int = variable(0)  # labels so far
    floor: Array  # (r,) the least residual variance
    typical: Array  # (r,) a label's variance under the prior
    forgetting: float = variable(0.0)  # the share of the way back to the prior that each label takes
    fast_rate: float  # a label's share in `fast`
    slow_rate: float  # a label's least share in `slow`
    early: float = variable(1.0)  # at first `slow` forgets as 1/t to this power: 1 gives a plain mean
    wander: Array  # the first weights forget this much more
    unbounded: np.ndarray  # (N,) whether a weight's prior may be widened
    adaptive: bool = variable(True)  # False holds the residual variance still, as in a plain GP
    error: Array = array("r")  # set by `innovate`: the label minus its prediction
    variance: Array = array("r")  # set by `innovate`: the weights' share of that prediction's variance
    gains: Array = array("r", "N")  # set by `innovate`: covariance·φ
    noise: Array = array("r")  # set by `update`: each label's variance, beside the weights'
    scales: Array = array("r")  # set by `update`: one over each row's σ, or 0; its step is error·scale·gains

    def __init__(self, candidates: int, weights: int, scales: Scales, dt: float) -> None:
        every = np.arange(weights)
        super().__init__(
            whitening=Whitening(dt=dt, C=candidates, r=len(scales.floor), N=weights),
            covariance=np.tile(np.eye(weights), (candidates, 1, 1)),
            slow=np.tile(scales.residual_variance, (candidates, 1)),
            floor=scales.floor,
            typical=scales.typical,
            forgetting=dt / MEMORY_SECONDS,
            fast_rate=1 / FAST.length(dt),
            slow_rate=1 / _SLOW.length(dt),
            wander=dt * scales.wander,
            unbounded=np.isin(every, every if scales.unbounded is None else scales.unbounded),
        )


@kernel
def residual_variance(posteriors: Posteriors, c: int, row: int) -> float:
    learned = max(posteriors.fast[c, row], posteriors.slow[c, row])
    return max(learned, posteriors.pending[row], posteriors.shown[row]) + posteriors.floor[row]


@kernel
def surprise(error: float, variance: float) -> float:
    """Twice the negative log-density of Student's t, but for its scale."""
    return (DEGREES + 1.0) * math.log(1.0 + error**2 / (DEGREES * variance))


@kernel
def innovate(posteriors: Posteriors, c: int, features: Array, label: Array) -> None:
    """Predict a label before learning it: sets `error`, `variance` and `gains`."""
    for i in range(len(label)):
        combine(posteriors.gains[i], features[i], posteriors.covariance[c])
        posteriors.variance[i] = max(dot(features[i], posteriors.gains[i]), 0.0)
        posteriors.error[i] = label[i] - dot(features[i], posteriors.mean[c])


@kernel
def update(posteriors: Posteriors, c: int, features: Array, label: Array, label_variance: Array) -> float:
    """Learn the label that `innovate` last saw. Returns its log-likelihood, by Student's t."""
    whitening, error, noise = posteriors.whitening, posteriors.error, posteriors.noise
    likelihood, filtered = 0.0, False
    for i in range(len(error)):
        usual = label_variance[i] + posteriors.slow[c, i] + posteriors.floor[i]
        filtered |= whiten(whitening, c, i, features[i], label[i], usual) > 0.0
        noise[i] = label_variance[i]
        if label_variance[i] < UNKNOWN:
            likelihood += _judge(posteriors, c, i, label_variance[i])
    if filtered:
        innovate(posteriors, c, whitening.features[c], whitening.labels[c])
    _learn(posteriors, c)
    for i in range(len(error)):
        if label_variance[i] < UNKNOWN and posteriors.adaptive:
            compete(whitening, c, i, label[i] - dot(features[i], posteriors.mean[c]), noise[i])
    return likelihood


@kernel
def _judge(posteriors: Posteriors, c: int, i: int, label_variance: float) -> float:
    """Set one row's `noise`, and learn its residual variance. Returns its log-likelihood."""
    error, known = posteriors.error[i], posteriors.variance[i] + label_variance
    expected = known + residual_variance(posteriors, c, i)
    if posteriors.adaptive:
        posteriors.fast[c, i] = max(posteriors.fast[c, i], (error / BAND) ** 2 - known)
    posteriors.noise[i] = max(label_variance + residual_variance(posteriors, c, i), posteriors.suspected[i])
    if posteriors.adaptive:
        _track_residual_variance(posteriors, c, i, error**2, known, label_variance)
    return -0.5 * (math.log(expected) + surprise(error, expected))


@kernel
def _learn(posteriors: Posteriors, c: int) -> None:
    """Kalman's update, a row at a time, by the filtered label."""
    gains, error, variance = posteriors.gains, posteriors.error, posteriors.variance
    features, thetas = posteriors.whitening.features[c], posteriors.whitening.theta[c]
    for i in range(len(error)):
        total = max(variance[i], 0.0) + posteriors.noise[i] / (1.0 + thetas[i] ** 2)
        total = max(total, (error[i] / BAND) ** 2 * (thetas[i] > 0.0))
        scale = posteriors.scales[i] = (posteriors.noise[i] < UNKNOWN) / math.sqrt(total)
        for k in range(gains.shape[1]):
            gains[i, k] *= scale
        add(posteriors.mean[c], error[i] * scale, gains[i])
        for later in range(i + 1, len(error)):
            shared = dot(features[later], gains[i])
            add(gains[later], -shared, gains[i])
            variance[later] -= shared * shared
            error[later] -= shared * error[i] * scale
    _shrink(posteriors.covariance[c], gains, posteriors.forgetting)
    for k in range(len(posteriors.wander)):
        posteriors.covariance[c, k, k] += posteriors.wander[k] * max(
            1.0 - posteriors.covariance[c, k, k], 0.0
        )


@kernel
def follow_errors(posteriors: Posteriors, label_variance: Array) -> None:
    """In place of `update`, for a frozen model: its band widens as the short memory's would."""
    shown = posteriors.shown
    for i in range(len(shown)):
        if label_variance[i] < UNKNOWN:
            squared, known = posteriors.error[i] ** 2, posteriors.variance[i] + label_variance[i]
            shown[i] = max(shown[i], squared / BAND**2 - known)
            shown[i] = max(shown[i] + posteriors.fast_rate * (squared - known - shown[i]), 0.0)


@kernel
def _shrink(covariance: Array, gains: Array, forgetting: float) -> None:
    """P ← P - Σ gain·gain', and then P ← P + forgetting·(I - P), in one pass for every two rows."""
    size, rows = len(covariance), len(gains)
    for i in range(0, rows, 2):
        j = min(i + 1, rows - 1)
        keep = 1.0 - forgetting if j == rows - 1 else 1.0
        for a in range(size):
            first, second = gains[i, a], gains[j, a] if j > i else 0.0
            for b in range(size):
                covariance[a, b] = keep * (covariance[a, b] - first * gains[i, b] - second * gains[j, b])
    for a in range(size):
        covariance[a, a] += forgetting


@kernel
def _track_residual_variance(
    posteriors: Posteriors, c: int, i: int, squared: float, known: float, label_variance: float
) -> None:
    fast, slow = posteriors.fast[c, i], posteriors.slow[c, i]
    sample = max(squared - known, -_MOST_FALL * (label_variance + residual_variance(posteriors, c, i)))
    posteriors.fast[c, i] = max(fast + posteriors.fast_rate * (sample - fast), 0.0)
    rate = max(posteriors.slow_rate, posteriors.early / (posteriors.count + _PRIOR_LABELS))
    posteriors.slow[c, i] = max(slow + rate * (sample - slow), 0.0)


@kernel
def move_to_noise(posteriors: Posteriors, row: int, variance: float) -> None:
    """The sensors' share of a label's variance has grown by this much, so the residual's shrinks."""
    for c in range(len(posteriors.fast)):
        posteriors.fast[c, row] = max(posteriors.fast[c, row] - variance, 0.0)
        posteriors.slow[c, row] = max(posteriors.slow[c, row] - variance, 0.0)


@kernel
def inflate_covariance(posteriors: Posteriors, c: int, share: float) -> None:
    """P ← P + share·(I - P)"""
    covariance = posteriors.covariance[c]
    for a in range(len(covariance)):
        for b in range(len(covariance)):
            covariance[a, b] *= 1.0 - share
        covariance[a, a] += share


@kernel
def clone(posteriors: Posteriors, target: int, source: int) -> None:
    copy(posteriors.mean[target], posteriors.mean[source])
    copy_rows(posteriors.covariance[target], posteriors.covariance[source])
    copy(posteriors.fast[target], posteriors.fast[source])
    copy(posteriors.slow[target], posteriors.slow[source])
    clone_whitening(posteriors.whitening, target, source)
