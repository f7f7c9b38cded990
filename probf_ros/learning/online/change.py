"""Noticing that the robot has changed: its errors keep one sign, at a size that they have not had lately.

The filter acts on that at once, which costs little if it was only friction in a new place. It tells the
operator only once the weights from before have gone on being wrong.
"""

import math

import numpy as np

from probf_ros.learning.gp.basis import Prior
from probf_ros.learning.gp.posterior import BAND, UNKNOWN, Posteriors, inflate_covariance
from probf_ros.learning.memory import Memory
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import dot, fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array, Indices

_AVERAGED = 20  # labels in the mean error: they cut white noise to a sixth, and more would act later
_RATE = 1 / _AVERAGED
_BEFORE_RATE = 1 / 50  # a label: slower than that mean, so that the old weights have not followed the change
_SURPRISE = 3.5  # usual sizes of the mean error, for an alarm; noise alone passes it once in 2,000 means
_CLIP = 10.0  # usual sizes, to which each error is cut: a few wild labels alone are then no change
_OF_PEAK, _OF_WEIGHTS, _OF_FLOOR = 0.25, 0.05, 0.003
"""Shares that make the usual squared mean error: the band is far wider than a learned model's errors."""
_COVERED = 3.0  # after a change, σ is this many times the mean error, which still lags behind it
_MOST_LOOSENING = 0.1  # of the way back to the prior, for each alarm: see `reset_after_change`
_BLOCK = Memory(1.0, 25 * _AVERAGED)
"""The latest block is left out of what is usual, so that a slow change does not hide itself. The largest of
fewer means is no peak: stiction in a new place would pass for a change."""
_PEAK_SECONDS = 10.0  # for which a peak counts as usual: friction's next reversal comes sooner
_PROOF = Memory(0.1, 50)  # the shortest trial that proves a change, which outlasts a reversal of friction
_LONGEST_TRIAL = 10  # such proofs
_WRONG, _MOST_WRONG = 2.0, 6.0
"""Usual sizes of the old weights' mean error: more is evidence, up to the second, and less is against."""
_DISPROVEN = -0.15  # of a proof, which ends a trial
_OF_FLOOR_BEFORE = 0.1  # as `_OF_FLOOR`, in a trial: the operator is not told of what hardly moves σ


class ChangeDetector(Struct):
    """An alarm is  bias² > _SURPRISE²·usual,  on any of r rows. It opens a trial of the N old weights."""

    bias: Array = array("r")  # the recent mean error
    latest: Array = array("r")  # its largest square in this block
    peak: Array = array("r")  # that in the blocks before, fading; dry friction's reversals raise it
    labels: int = variable(0)  # seen so far
    before: Array = array("N")  # the weights of a little while ago, which stand still during a trial
    trial_left: int = variable(0)  # labels until the trial is given up; 0 outside one
    trial_error: Array = array("r")  # the mean error of `before`
    trial_usual: Array = array("r")  # its usual square
    evidence: float = variable(0.0)  # the trial's cumulative sum, in proofs
    offsets: Indices  # the weights that are an input's offset
    block: int  # labels in a block
    fading: float  # the share of `peak` that outlasts a block
    proof: int  # labels in the shortest proof

    def __init__(self, rows: int, prior: Prior, dt: float) -> None:
        block, proof = _BLOCK.length(dt), _PROOF.length(dt)
        fading = math.exp(-block * dt / _PEAK_SECONDS)
        offsets = prior.size - np.count_nonzero(prior.losses) + np.arange(np.count_nonzero(prior.losses[:1]))
        super().__init__(offsets=offsets, block=block, fading=fading, proof=proof, r=rows, N=prior.size)


@kernel
def has_changed(detector: ChangeDetector, posteriors: Posteriors, c: int, label_variance: Array) -> bool:
    """After `innovate` on posterior `c`."""
    bias, changed = detector.bias, False
    detector.labels += 1
    blocks, within = divmod(detector.labels, detector.block)
    for i in range(len(bias)):
        if label_variance[i] >= UNKNOWN:
            continue
        if blocks < 2:  # with no history yet, only an error beyond the whole band counts
            usual = BAND**2 * (posteriors.variance[i] + posteriors.slow[c, i] + posteriors.floor[i])
        else:
            usual = _OF_PEAK * detector.peak[i] + _OF_WEIGHTS * posteriors.variance[i]
            usual += _OF_FLOOR * posteriors.floor[i]
        limit = _CLIP * math.sqrt(usual + label_variance[i])
        bias[i] += _RATE * (min(max(posteriors.error[i], -limit), limit) - bias[i])
        changed |= bias[i] ** 2 > _SURPRISE**2 * (usual + 0.5 * _RATE * label_variance[i])
        detector.latest[i] = max(detector.latest[i], bias[i] ** 2)
        if within == 0:  # the first block holds the errors of the prior
            detector.peak[i] = (
                max(detector.fading * detector.peak[i], detector.latest[i]) if blocks > 1 else 0.0
            )
            detector.latest[i] = 0.0
    return changed


@kernel
def follow_bias(detector: ChangeDetector, posteriors: Posteriors, features: Array, noise: Array) -> bool:
    """After `innovate`: loosen each input's offset by what the mean errors show of it. True where one was.

    A push that is small beside the errors of the past raises no alarm. It would pass for noise, which teaches
    nothing, while a robot that balances creeps through its barrier.
    """
    loosened = False
    for k in detector.offsets:
        pull = information = 0.0
        for i in range(len(noise)):
            chance = 0.5 * (_SURPRISE * _RATE) ** 2 * noise[i]  # which cancels in a mean, but for its ends
            weight = features[i, k] / (posteriors.variance[i] + posteriors.floor[i] + chance)
            pull, information = pull + weight * detector.bias[i], information + weight * features[i, k]
        if pull**2 > information > 0.0:
            share = min((pull**2 - information) / information**2, _MOST_LOOSENING)
            for covariance in posteriors.covariance:
                covariance[k, k] += share * max(1.0 - covariance[k, k], 0.0)
            loosened = True
    return loosened


@kernel
def is_proven(
    detector: ChangeDetector, posteriors: Posteriors, c: int, features: Array, label: Array, noise: Array
) -> bool:
    """On every tick that learns. True once for a trial that `reset_after_change` has opened."""
    if not detector.trial_left:
        for k in range(len(detector.before)):
            detector.before[k] += _BEFORE_RATE * (posteriors.mean[c, k] - detector.before[k])
        return False
    errors, usual, worst = detector.trial_error, detector.trial_usual, 0.0
    for i in range(len(errors)):
        if noise[i] < UNKNOWN:
            errors[i] += _RATE * (label[i] - dot(features[i], detector.before) - errors[i])
            worst = max(worst, abs(errors[i]) / math.sqrt(usual[i] + 0.5 * _RATE**2 * noise[i]))
    detector.evidence += (min(worst, _MOST_WRONG) - _WRONG) / ((_MOST_WRONG - _WRONG) * detector.proof)
    detector.trial_left = detector.trial_left - 1 if _DISPROVEN < detector.evidence < 1.0 else 0
    return detector.evidence >= 1.0


@kernel
def reset_after_change(detector: ChangeDetector, posteriors: Posteriors, c: int, features: Array) -> None:
    """Widen the band, and loosen the weights as far as the error needs.

    No further: while the filter holds the robot at its boundary, a battery that sags looks just like an
    input that does nothing, and loose weights would learn that.
    """
    share, opening = 0.0, detector.trial_left == 0
    if opening:
        detector.trial_left, detector.evidence = _LONGEST_TRIAL * detector.proof, 0.0
    for i in range(len(detector.bias)):
        if opening:
            usual = posteriors.slow[c, i] + detector.peak[i] + _OF_FLOOR_BEFORE * posteriors.floor[i]
            detector.trial_error[i] = detector.bias[i]
            detector.trial_usual[i] = usual + _OF_WEIGHTS * posteriors.variance[i]
        unexplained = (_COVERED * detector.bias[i]) ** 2
        posteriors.fast[c, i] = max(posteriors.fast[c, i], posteriors.slow[c, i] + unexplained)
        share = max(share, unexplained / (dot(features[i], features[i]) + posteriors.typical[i] + 1e-300))
    inflate_covariance(posteriors, c, min(share, _MOST_LOOSENING))
    fill(detector.bias, 0.0)
