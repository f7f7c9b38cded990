"""Noticing a payload that is picked up or put down, under effort commands.

The learner's own detector waits for errors that last, and by then the joints' offsets have swallowed the
load, which is right only in that pose. This test asks just whether the errors look like a change of mass.
"""

import math
from dataclasses import dataclass

import numpy as np

from probf_ros.arm.models.effort import PAYLOAD, PAYLOAD_NAMES
from probf_ros.learning.gp.basis import features_for_input
from probf_ros.learning.online.update import Online
from probf_ros.native.jit import kernel
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array

_SIGNIFICANT = 4.0
"""σ, of the change of mass that best explains the errors."""
_LEAST = 0.2
"""Of the prior's σ: a smaller change may be friction that turns over."""
_SECONDS, _TICKS = 0.03, 3
"""For which the errors must keep saying so. A glitch in the state spoils two ticks, in opposite ways."""
_SETTLING = 0.5
"""Seconds of learning, from the start or from a change, in which the payload is still being found."""
_WEIGHTS = len(PAYLOAD_NAMES)


@dataclass(frozen=True, eq=False)
class PayloadWatch(KernelStruct):
    run: Array
    """(3,) for how many ticks the errors have kept one sign, and their summed score and information."""
    labels: Array
    """(1,) the learner's count on the last tick."""


def make_payload_watch() -> PayloadWatch:
    return PayloadWatch(np.zeros(3), np.zeros(1))


@kernel
def notice_payload(watch: PayloadWatch, online: Online) -> None:
    """After the learner has had a state. A change is counted, and the payload's weights are set free."""
    posteriors, counters, run, n = online.posteriors, online.counters, watch.run, len(online.phi)
    learning = posteriors.count[0] > watch.labels[0] or counters.outliers_in_a_row[0] > 0
    watch.labels[0] = posteriors.count[0]
    if not learning or (posteriors.count[0] - counters.changed_at[0]) * online.dt < _SETTLING:
        run[0] = run[1] = run[2] = 0.0
        return
    features_for_input(online.features, online.labeller.u, online.phi)
    score, information = 0.0, 0.0
    for i in range(n):
        usual = posteriors.slow[online.delays.best[0], i] + posteriors.floor[i] + online.label_variance[i]
        score += online.phi[i, PAYLOAD * n] * online.forecast[1, n + i] / online.dt / usual
        information += online.phi[i, PAYLOAD * n] ** 2 / usual
    if not (abs(score) > _LEAST * information and score * run[1] >= 0.0):
        run[0] = run[1] = run[2] = 0.0
        return
    run[0], run[1], run[2] = run[0] + 1.0, run[1] + score, run[2] + information
    # Errors in a row are far from independent, so it is the mean one that must be significant.
    if run[0] >= max(_TICKS, _SECONDS / online.dt) and abs(run[1]) > _SIGNIFICANT * math.sqrt(
        run[2] * run[0]
    ):
        counters.changes[0], counters.changed_at[0] = counters.changes[0] + 1, posteriors.count[0]
        for c in range(len(posteriors.covariance)):
            for k in range(PAYLOAD * n, PAYLOAD * n + _WEIGHTS):
                posteriors.covariance[c, k, k] += 1.0
