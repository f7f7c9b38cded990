"""Noticing that the robot has changed: its errors keep one sign, at a size that they have not had lately."""

import math
from dataclasses import dataclass

import numpy as np

from probf_ros.learning.gp.posterior import BAND, UNKNOWN, Posteriors, inflate_covariance
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import dot, fill
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array, Indices

_RATE = 1 / 20  # a tick: long enough to average noise out, and short enough to act in time
_SURPRISE = 3.5  # how many times its usual size the mean error must be
_CLIP = 10.0  # usual sizes; with that rate, a few wild labels alone are no change
_OF_PEAK, _OF_WEIGHTS, _OF_FLOOR = 0.25, 0.05, 0.003
"""Shares that make the usual squared mean error: the band is far wider than a learned model's errors."""
_COVERED = 3.0  # after a change, σ is this many times the mean error, which still lags behind it
_MOST_LOOSENING = 0.1  # of the way back to the prior
_BLOCK = 500
"""Ticks. The latest ones are left out of what is usual, so that a slow change does not hide itself."""
_FADING = 0.9  # a block


@dataclass(frozen=True, eq=False)
class ChangeDetector(KernelStruct):
    bias: Array
    """(r,) the recent mean error."""
    latest: Array
    """(r,) its largest square in this block."""
    peak: Array
    """(r,) and in those before, fading. Dry friction's reversals, which come again and again, raise it."""
    ticks: Indices
    """(1,)"""


def make_change_detector(rows: int) -> ChangeDetector:
    return ChangeDetector(
        bias=np.zeros(rows), latest=np.zeros(rows), peak=np.zeros(rows), ticks=np.zeros(1, np.int64)
    )


@kernel
def has_changed(detector: ChangeDetector, posteriors: Posteriors, c: int, label_variance: Array) -> bool:
    """After `innovate` on posterior `c`."""
    bias, changed = detector.bias, False
    detector.ticks[0] += 1
    blocks, within = divmod(detector.ticks[0], _BLOCK)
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
            detector.peak[i] = max(_FADING * detector.peak[i], detector.latest[i]) if blocks > 1 else 0.0
            detector.latest[i] = 0.0
    return changed


@kernel
def reset_after_change(detector: ChangeDetector, posteriors: Posteriors, c: int, features: Array) -> None:
    """Widen the band, and loosen the weights as far as the error needs.

    No further: while the filter holds the robot at its boundary, a battery that sags looks just like an
    input that does nothing, and loose weights would learn that.
    """
    share = 0.0
    for i in range(len(detector.bias)):
        unexplained = (_COVERED * detector.bias[i]) ** 2
        posteriors.fast[c, i] = max(posteriors.fast[c, i], posteriors.slow[c, i] + unexplained)
        share = max(share, unexplained / (dot(features[i], features[i]) + posteriors.typical[i] + 1e-300))
    inflate_covariance(posteriors, c, min(share, _MOST_LOOSENING))
    fill(detector.bias, 0.0)
