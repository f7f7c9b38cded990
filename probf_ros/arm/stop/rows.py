"""One barrier at one point z of the stopping path is a row:

    h(z) + T·∇h·(v + lever·a) - clearance  >=  δ·σ(a)

It is the decay condition on h(z), with the margin inside it. A margin on the next tick instead would feed the
sensors' noise back at a gain of 1/dt. Of thousands of rows, only the tightest few are kept.
"""

import math
from dataclasses import dataclass

import numpy as np

from probf_ros.arm.geometry import Geometry
from probf_ros.arm.stop.path import Path
from probf_ros.arm.stop.response import Response, state_variance
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array, Indices

KEPT = 12
_ALIKE = 3
"""Rows of one link and one obstacle, at most: more would be near copies, and crowd the others out."""

DELTA, LOOKAHEAD, AGE, EXCUSED, WANTED = range(5)
"""A trial's settings: δ; T; the seconds from the obstacles' sighting until the command acts; the share of the
backup's shortfall that is excused; and the slack below which a row is kept."""

Key = tuple[int, int, int, int]
"""A row's group, its point on the path, and its two members: joint and side, or sphere and obstacle."""


SLACK, SIGMA, SHORTFALL, CLEARANCE, VALUE, VARIANCE, SLOPE = range(7)
"""A row is  value + slope·a >= δ·σ,  with  σ² = slope'·Cov(a)·slope + variance.  Its slack and σ are those of
the command on trial, its shortfall is the backup's command's, and its clearance is h(z)."""


@dataclass(frozen=True, eq=False)
class Rows(KernelStruct):
    count: Indices
    keys: Indices
    """Each row's `Key`, and its family."""
    numbers: Array


def make_rows(capacity: int, n: int) -> Rows:
    return Rows(np.zeros(1, np.int64), np.zeros((capacity, 5), np.int64), np.zeros((capacity, SLOPE + n)))


@dataclass(frozen=True, eq=False)
class Trial(KernelStruct):
    """A command on trial."""

    geometry: Geometry
    response: Response
    path: Path
    rows: Rows
    clearance: float
    settings: Array
    """By the indices `DELTA` to `WANTED`."""
    a: Array
    covariance: Array
    """(n, n) of `a`."""
    backup_a: Array
    backup_covariance: Array
    leads: Array
    """(n,) at the point in hand:  a row is h + ∇h·(leads + T·lever·a)."""
    variances: Array
    """(n,) there: the state's share in the variance of that step, and a bound on all of its doubt."""
    doubts: Array
    gradient: Array
    """(n,) of the row in hand."""
    steps: Array
    """(B, 6) how that step moves each body."""


def make_trial(geometry: Geometry, response: Response, path: Path, clearance: float) -> Trial:
    n = len(response.limit)
    return Trial(
        geometry=geometry,
        response=response,
        path=path,
        rows=make_rows(KEPT, n),
        clearance=clearance,
        settings=np.zeros(5),
        a=np.zeros(n),
        covariance=np.zeros((n, n)),
        backup_a=np.zeros(n),
        backup_covariance=np.zeros((n, n)),
        leads=np.zeros(n),
        variances=np.zeros(n),
        doubts=np.zeros(n),
        gradient=np.zeros(n),
        steps=np.zeros(geometry.tree.twists.shape),
    )


@kernel
def enter_point(trial: Trial, point: int) -> None:
    response, delta, lookahead, n = (
        trial.response,
        trial.settings[DELTA],
        trial.settings[LOOKAHEAD],
        len(trial.a),
    )
    for j in range(n):
        lever, a = trial.path.levers[point, j], trial.a[j]
        trial.leads[j] = (1.0 if point else 2.0) * lookahead * response.belief.mean[n + j]
        trial.variances[j] = state_variance(response, j, lever + lookahead)
        sigma = math.sqrt((lookahead * lever) ** 2 * max(trial.covariance[j, j], 0.0) + trial.variances[j])
        beyond = max(abs(a) - response.limit[j], 0.0) if response.servo else 0.0
        trial.doubts[j] = (
            delta * sigma + lookahead * lever * beyond + (lever + lookahead) * abs(response.excess[j])
        )


@kernel
def offer_barrier(trial: Trial, key: Key, family: int, h: float, allowance: float) -> None:
    """A barrier on the pose, with the gradient in `trial.gradient`, and `allowance` kept in hand."""
    gradient, lookahead, value, variance = trial.gradient, trial.settings[LOOKAHEAD], h - allowance, 0.0
    for j in range(len(gradient)):
        lever = trial.path.levers[key[1], j]
        value += gradient[j] * trial.leads[j]
        value -= max(gradient[j] * (lever + lookahead) * trial.response.excess[j], 0.0)
        variance += gradient[j] ** 2 * trial.variances[j]
        gradient[j] *= lookahead * lever
    offer(trial, key, family, h, value, variance)


@kernel
def offer(trial: Trial, key: Key, family: int, h: float, value: float, variance: float) -> None:
    """Keep the row whose slope is in `trial.gradient`, if it is among the tightest."""
    slack, sigma, backup_slack = _slacks(trial, value, variance)
    if slack >= trial.settings[WANTED]:
        return
    shortfall = max(-backup_slack, 0.0)
    slack += trial.settings[EXCUSED] * shortfall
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
    slope, response, backup_value, backup_variance = trial.gradient, trial.response, value, variance
    for j in range(len(slope)):
        if slope[j] != 0.0:
            # A servo may do more than its limit, or not: that counts only where it harms.
            most = abs(slope[j]) * response.limit[j] if response.servo else math.inf
            value += min(slope[j] * trial.a[j], most)
            backup_value += min(slope[j] * trial.backup_a[j], most)
            for k in range(j + 1):
                both = slope[j] * slope[k] * (1.0 if k == j else 2.0)
                variance += both * trial.covariance[j, k]
                backup_variance += both * trial.backup_covariance[j, k]
    sigma, delta = math.sqrt(max(variance, 0.0)), trial.settings[DELTA]
    return value - delta * sigma, sigma, backup_value - delta * math.sqrt(max(backup_variance, 0.0))


@kernel
def _place(rows: Rows, family: int, slack: float) -> int:
    """A free one, or that of a looser row; or -1."""
    slacks, alike, loosest, loosest_alike = rows.numbers[:, SLACK], 0, 0, -1
    for k in range(rows.count[0]):
        if slacks[k] > slacks[loosest]:
            loosest = k
        if rows.keys[k, 4] == family:
            alike += 1
            if loosest_alike < 0 or slacks[k] > slacks[loosest_alike]:
                loosest_alike = k
    if alike < _ALIKE and rows.count[0] < len(slacks):
        rows.count[0] += 1
        return rows.count[0] - 1
    place = loosest_alike if alike == _ALIKE else loosest
    return place if slack < slacks[place] else -1
