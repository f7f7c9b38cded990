"""Taking the sensors' noise out of the labels, before the weights learn from them.

A label is a difference of two measurements, so its noise is  n' - n,  and the command that acted was made
from n. A plain regression takes that for the command's effect: a robot that is held at a barrier would learn
a gain several times too high. But the noise cancels in a sum of labels. So both sides of the equation are
filtered,  y ← y + θ·y_before,  by the θ that has lately left the least errors. With exact sensors that is 0.
"""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy_rows, fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array

THETAS = (0.0, 1 / 2, 3 / 4, 7 / 8, 15 / 16, 31 / 32)  # that compete
_FADING = 1 / 100  # a label, of their costs: noise is new in each label, so this is a count at any rate
_MOST_COST = 16.0  # variances, so that no single label decides


class Whitening(Struct):
    """For C posteriors, over r rows and N weights."""

    dt: float  # the tick, s
    until: float = variable(math.nan)  # the end of the last label's interval
    theta: Array = array("C", "r")  # of the last label
    variance: Array = array("C", "r", fill=math.inf)  # that label's own; infinite where none adjoins the next
    labels: Array = array("C", "r")  # filtered
    features: Array = array("C", "r", "N")  # filtered
    errors: Array = array("C", "r", len(THETAS))  # filtered by each of the competitors
    costs: Array = array("C", "r", len(THETAS))  # the fading sums of their squares, in variances


@kernel
def whiten(whitening: Whitening, c: int, i: int, features: Array, label: float, variance: float) -> float:
    """Take row i's next label, of this usual `variance`. Returns its θ."""
    costs, best = whitening.costs[c, i], 0
    for k in range(len(THETAS)):
        best = k if costs[k] < min(costs[best], costs[0] - 1.0) else best  # negligible errors choose nothing
    # As in a Kalman filter, the sum grows by one label at a time, and a poorer label counts for less in it.
    theta = min(THETAS[best], 1.0 / (2.0 - whitening.theta[c, i]), variance / whitening.variance[c, i])
    whitening.theta[c, i], whitening.variance[c, i] = theta, variance
    whitening.labels[c, i] = label + theta * whitening.labels[c, i]
    filtered = whitening.features[c, i]
    for k in range(len(features)):
        filtered[k] = features[k] + theta * filtered[k]
    return theta


@kernel
def compete(whitening: Whitening, c: int, i: int, error: float, variance: float) -> None:
    """Take what is left of row i's error, once the weights have learned from it."""
    errors, costs = whitening.errors[c, i], whitening.costs[c, i]
    for k in range(len(THETAS)):
        errors[k] = error + THETAS[k] * errors[k]
        costs[k] += min(errors[k] ** 2 / variance, _MOST_COST) - _FADING * costs[k]


@kernel
def open_interval(whitening: Whitening, start: float, end: float) -> None:
    """Before each label. A sum ends where that does not start as the last one ended."""
    for c in range(0 if abs(start - whitening.until) < whitening.dt / 2 else len(whitening.variance)):
        fill(whitening.variance[c], math.inf)
    whitening.until = end


@kernel
def clone_whitening(whitening: Whitening, target: int, source: int) -> None:
    fill(whitening.variance[target], math.inf)
    copy_rows(whitening.errors[target], whitening.errors[source])
    copy_rows(whitening.costs[target], whitening.costs[source])
