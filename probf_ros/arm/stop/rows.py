"""One barrier at one point z of the stopping path is a row:

    h(z) + T·∇h·(v + lever·a) - clearance  >=  δ·σ(a)

It is the decay condition on h(z), with the margin inside it. A margin on the next tick instead would feed the
sensors' noise back at a gain of 1/dt. Of thousands of rows, only the tightest few are kept.
"""

import math

from probf_ros.arm.geometry import Geometry
from probf_ros.arm.stop.path import StopPath
from probf_ros.arm.stop.response import Response, state_variance
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array, Indices

KEPT = 12
_ALIKE = 3
"""Rows of one link and one obstacle, at most: more would be near copies, and crowd the others out."""

Key = tuple[int, int, int, int]
"""A row's group, its point on the path, and its two members: joint and side, or sphere and obstacle."""


SLACK, SIGMA, SHORTFALL, CLEARANCE, VALUE, VARIANCE, SLOPE = range(7)
"""A row is  value + slope·a >= δ·σ,  with  σ² = slope'·Cov(a)·slope + variance.  Its slack and σ are those of
the command on trial, its shortfall is the backup's command's, and its clearance is h(z)."""


class StopRows(Struct):
    count: int = variable(0)  # the rows in use
    keys: Indices = array("capacity", 5)  # each row's `Key`, and its family
    numbers: Array = array("capacity", f"{SLOPE} + n")  # by the indices `SLACK` to `SLOPE`


class Trial(Struct):
    """A command on trial. At a point of the path, a row is  h + ∇h·(leads + T·lever·a)."""

    geometry: Geometry
    response: Response
    path: StopPath
    rows: StopRows  # the tightest
    clearance: float  # metres that the body keeps in hand
    delta: float = variable(0.0)  # δ
    lookahead: float = variable(0.0)  # T, s
    age: float = variable(0.0)  # seconds from the obstacles' sighting until the command acts
    relaxation: float = variable(0.0)  # the share of the backup's shortfall that a row need not make up
    wanted: float = variable(0.0)  # the slack below which a row is kept
    a: Array = array("n")  # the acceleration under the command
    covariance: Array = array("n", "n")  # of `a`
    backup_a: Array = array("n")  # the acceleration under the backup's command
    backup_covariance: Array = array("n", "n")  # of `backup_a`
    leads: Array = array("n")  # at the point in hand: each joint's step if it did not accelerate
    variances: Array = array("n")  # the state's share in the variance of that step
    margins: Array = array("n")  # a bound on all that a row keeps in hand for that step
    gradient: Array = array("n")  # of the row in hand
    steps: Array = array("bodies", 6)  # how the step moves each body


@kernel
def enter_point(trial: Trial, point: int) -> None:
    response, delta, lookahead, n = trial.response, trial.delta, trial.lookahead, len(trial.a)
    for j in range(n):
        lever = trial.path.levers[point, j]
        trial.leads[j] = (1.0 if point else 2.0) * lookahead * response.belief.mean[n + j]
        trial.variances[j] = state_variance(response, j, lever + lookahead)
        sigma = math.sqrt((lookahead * lever) ** 2 * max(trial.covariance[j, j], 0.0) + trial.variances[j])
        trial.margins[j] = delta * sigma


@kernel
def offer_barrier(trial: Trial, key: Key, family: int, h: float, allowance: float) -> None:
    """A barrier on the pose, with the gradient in `trial.gradient`, and `allowance` kept in hand."""
    gradient, lookahead, value, variance = trial.gradient, trial.lookahead, h - allowance, 0.0
    for j in range(len(gradient)):
        lever = trial.path.levers[key[1], j]
        value += gradient[j] * trial.leads[j]
        variance += gradient[j] ** 2 * trial.variances[j]
        gradient[j] *= lookahead * lever
    offer(trial, key, family, h, value, variance)


@kernel
def offer(trial: Trial, key: Key, family: int, h: float, value: float, variance: float) -> None:
    """Keep the row whose slope is in `trial.gradient`, if it is among the tightest."""
    slack, sigma, backup_slack = _slacks(trial, value, variance)
    if slack >= trial.wanted:
        return
    shortfall = max(-backup_slack, 0.0)
    slack += trial.relaxation * shortfall
    place = _place(trial.rows, family, slack)
    if place >= 0:
        keys, numbers = trial.rows.keys[place], trial.rows.numbers[place]
        keys[0], keys[1], keys[2], keys[3] = key
        keys[4], numbers[SLACK], numbers[SIGMA], numbers[SHORTFALL] = family, slack, sigma, shortfall
        numbers[CLEARANCE], numbers[VALUE], numbers[VARIANCE] = h, value, variance
        copy(numbers[SLOPE:], trial.gradient)


@kernel
def _slacks(trial: Trial, value: float, variance: float) -> tuple[float, float, float]:
    """The slack and σ of the command on trial, and the slack of the backup's."""
    slope, backup_value, backup_variance = trial.gradient, value, variance
    for j in range(len(slope)):
        if slope[j] != 0.0:
            value += slope[j] * trial.a[j]
            backup_value += slope[j] * trial.backup_a[j]
            for k in range(j + 1):
                both = slope[j] * slope[k] * (1.0 if k == j else 2.0)
                variance += both * trial.covariance[j, k]
                backup_variance += both * trial.backup_covariance[j, k]
    sigma, delta = math.sqrt(max(variance, 0.0)), trial.delta
    return value - delta * sigma, sigma, backup_value - delta * math.sqrt(max(backup_variance, 0.0))


@kernel
def _place(rows: StopRows, family: int, slack: float) -> int:
    """A free one, or that of a looser row; or -1."""
    slacks, alike, loosest, loosest_alike = rows.numbers[:, SLACK], 0, 0, -1
    for k in range(rows.count):
        if slacks[k] > slacks[loosest]:
            loosest = k
        if rows.keys[k, 4] == family:
            alike += 1
            if loosest_alike < 0 or slacks[k] > slacks[loosest_alike]:
                loosest_alike = k
    if alike < _ALIKE and rows.count < len(slacks):
        rows.count += 1
        return rows.count - 1
    place = loosest_alike if alike == _ALIKE else loosest
    return place if slack < slacks[place] else -1
