"""The conditions on a stop, two for each point and barrier, and the tightest of them as cones.

    margin:  h - δ·σ    >= 0
    decay:   h - aim·σ₀ >= (1 - decay·dt)·H

H is the least left side along the backup's own stop, and σ₀ is that stop's σ. The margin is so inside the
decay condition, and the sensors' noise comes back at `decay`, not at 1/dt. With σ₀ there, a command earns
nothing by lowering σ, and pays nothing for the motion that takes it away from a barrier.
Where the backup's own stop fails a condition, no command may do worse, and the rows are asked to rise.
"""

import math

from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import add, clear, dot, fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.safety.backup.rollout.propagation import Path, Rollout, roll
from probf_ros.safety.socp.program import DECAY, MARGIN, Socp, add_cone, open_program
from probf_ros.support.arrays import Array

_ALLOWANCE = 0.5
"""A solved command may let H fall faster by this share of `decay`, so that few need a search."""
_LEAST_ALLOWANCE = 0.1
"""Standard deviations added to H in that allowance, so that some is left where H is zero."""
_GENTLE, _URGENT = 0.7, 4.0
"""Recovery's rate over `decay`: where the margin is just short, and where even the mean leaves
the set. A hard push raises σ, and would call for a harder one."""
_MOST_LIFT = 0.9
"""The share of what the bounds allow that recovery asks for: a program needs an inside."""


class Conditions(Struct):
    """For K points and B barriers. A *row* is the decay condition's left side at one of each."""

    rollout: Rollout  # what predicts a stop
    program: Socp  # where the cones go
    aim: float = variable(0.0)  # standard deviations in the decay condition
    delta: float = variable(0.0)  # δ, those in the margin condition
    rate: float = variable(0.0)  # decay·dt, over the hold
    hold: float = variable(0.0)  # ticks for which the candidate acts
    least: Array = array("B")  # H
    shortfall: Array = array("B")  # the margin's least left side along the backup's stop, if negative
    missing: Array = array("B")  # the most σ by which that stop falls short of δ
    final: Array = array("B")  # the row at which the backup's stop ends
    urgency: Array = array("B")  # recovery's rate over `decay`
    tolerance: Array = array("B")  # the σ of H's row
    decay_slack: Array = array("K", "B")  # the decay condition's left side minus its right
    slack: Array = array("K", "B")  # the lesser of both conditions'
    authority: Array = array("K", "B")  # how far half of the inputs' ranges move a row
    slope: Array = array("K", "B", "m")  # ∂row/∂u
    loading: Array = array("columns")  # scratch: a row's share of each of `Path.sensitivity`'s columns
    cone: Array = array("m + 1", "m + 1")  # scratch: its covariance over (1, u)
    certain: Array = array("m + 1", "m + 1")  # zeros: the covariance of a condition on the mean
    flat: Array = array("m", "m")  # zeros: the Hessian of a row, which is taken as linear

    def __init__(self, rollout: Rollout, program: Socp, path: Path) -> None:
        (points, barriers), columns = path.h.shape, path.sensitivity.shape[2]
        super().__init__(
            rollout=rollout, program=program, K=points, B=barriers, m=len(path.u), columns=columns
        )


@entry
def check_backup(rows: Conditions, path: Path, u: Array) -> tuple[float, int, float]:
    """Roll the backup's own command out, which sets what all others are held to."""
    roll(rows.rollout, path, u, rows.hold, path.seconds[:0])
    slack = math.inf
    for b in range(len(rows.least)):
        rows.least[b], rows.shortfall[b], rows.missing[b] = math.inf, 0.0, 0.0
        for k in range(path.count):
            rows.final[b] = path.h[k, b] - rows.aim * path.sigma[k, b]
            if not math.isfinite(rows.final[b]):
                if k < 2:
                    return math.nan, b, 0.0
                path.count = k  # the model ends here, so the stop does
                return 0.0, b, -math.inf
            rows.shortfall[b] = min(rows.shortfall[b], path.h[k, b] - rows.delta * path.sigma[k, b])
            rows.missing[b] = max(rows.missing[b], rows.delta - path.h[k, b] / (path.sigma[k, b] + 1e-150))
            if rows.final[b] < rows.least[b]:
                rows.least[b], rows.tolerance[b] = rows.final[b], path.sigma[k, b]
        depth = min(max(-rows.least[b], 0.0) / (rows.aim * rows.tolerance[b] + 1e-150), 1.0)
        rows.urgency[b] = _GENTLE + (_URGENT - _GENTLE) * depth**4
        slack = min(slack, rows.rate * max(rows.least[b], 0.0) + _allowed(rows, b))
    barrier, margin = _least_margin(path)
    return slack, barrier, margin


@entry
def check_candidate(
    rows: Conditions, path: Path, stop: Path, u: Array, strict: bool
) -> tuple[float, int, float]:
    roll(rows.rollout, path, u, rows.hold, stop.seconds[: stop.count - 1])
    _set_slacks(rows, path, stop, 1.0 if strict else 0.0)
    slack = math.inf
    for b in range(len(rows.least)):
        allowed = _allowed(rows, b)
        for k in range(1, path.count):
            here = rows.slack[k, b] + (0.0 if strict else allowed) + 1e-12
            slack = min(slack, here) if math.isfinite(here) else -math.inf
    barrier, margin = _least_margin(path)
    return slack, barrier, margin


@entry
def add_rows(rows: Conditions, path: Path, desired: Array, recovery: float) -> bool:
    """Fill the program with the rows that the least change of command would break."""
    program, slack, count = rows.program, rows.slack, path.count
    open_program(program, desired, path.u)
    _set_slacks(rows, path, path, recovery)
    for b in range(slack.shape[1]):
        before = math.inf
        for k in range(1, count):
            slack[k, b] /= rows.authority[k, b] + 1e-100
        for k in range(1, count):  # neighbours say nearly the same, so only local minima compete
            here = slack[k, b]
            if k + 1 < count and (here > before or here >= slack[k + 1, b]):
                slack[k, b] = math.inf
            before = here
    for _ in range(len(program.offset) // 2):
        point, barrier, least = 0, 0, 2.0
        for k in range(1, count):
            for b in range(slack.shape[1]):
                if slack[k, b] < least and rows.authority[k, b] > 0.0:
                    point, barrier, least = k, b, slack[k, b]
        if not point:
            break
        slack[point, barrier] = math.inf
        _set_cone(rows, path, point, barrier)
        value = path.h[point, barrier] - _shortfall(rows, barrier, path.sigma[point, barrier])
        slope = rows.slope[point, barrier]
        value += _allowed(rows, barrier) if rows.shortfall[barrier] < 0.0 else 0.0
        usable = add_cone(program, MARGIN, value, slope, rows.flat, rows.cone, 0.0, rows.delta)
        value = rows.decay_slack[point, barrier]
        if not (usable and add_cone(program, DECAY, value, slope, rows.flat, rows.certain, 0.0, 0.0)):
            return False
    return True


@kernel
def _allowed(rows: Conditions, b: int) -> float:
    return _ALLOWANCE * rows.rate * (max(rows.least[b], 0.0) + _LEAST_ALLOWANCE * rows.tolerance[b])


@kernel
def _shortfall(rows: Conditions, b: int, sigma: float) -> float:
    """What the margin may lack at a point: no more than the backup's does, as a distance and in σ.

    By the distance alone, a wide σ at the stop's end would let its first points cross the barrier.
    """
    return max(rows.shortfall[b], -rows.missing[b] * sigma)


@kernel
def _least_margin(path: Path) -> tuple[int, float]:
    barrier, least = 0, math.inf
    for k in range(1, path.count):
        for b in range(path.h.shape[1]):
            margin = path.h[k, b] / (path.sigma[k, b] + 1e-150)
            if not margin >= least:
                barrier, least = b, margin if margin == margin else -math.inf
    return barrier, least


@kernel
def _set_slacks(rows: Conditions, path: Path, stop: Path, recovery: float) -> None:
    program, rate, m, count = rows.program, rows.rate, len(path.u), path.count
    first = path.sensitivity.shape[2] - m
    for b in range(len(rows.least)):
        strongest, least = 1e-100, rows.least[b]
        for k in range(1, count):
            rows.authority[k, b] = 0.0
            for j in range(m):
                total = 0.0
                for i in rows.rollout.reads:
                    total += path.gradient[k, b, i] * path.sensitivity[k, i, first + j]
                rows.slope[k, b, j] = total
                rows.authority[k, b] += abs(total) * program.half[j]
            strongest = max(strongest, rows.authority[k, b])
        for k in range(1, count):
            sigma = stop.sigma[k, b] if k < stop.count else stop.sigma[stop.count - 1, b]
            row, floor = path.h[k, b] - rows.aim * sigma, (1.0 - rate) * least
            if least < 0.0:
                urgency, authority = rows.urgency[b], rows.authority[k, b]
                lift = min(urgency * rate, 1.0) * authority / strongest * -least
                lift = recovery * min(lift, urgency / _URGENT * authority)
                wanted = (rows.final[b] if recovery and k == count - 1 else least) + lift
                highest = row
                for j in range(m):
                    bound = program.high[j] if rows.slope[k, b, j] > 0.0 else program.low[j]
                    highest += _MOST_LIFT * rows.slope[k, b, j] * (bound - path.u[j])
                floor = max(least, min(wanted, highest))
            margin = path.h[k, b] - rows.delta * path.sigma[k, b] - _shortfall(rows, b, sigma)
            rows.decay_slack[k, b] = row - floor
            rows.slack[k, b] = min(row - floor, margin) if margin == margin else -math.inf


@kernel
def _set_cone(rows: Conditions, path: Path, k: int, b: int) -> None:
    """A row's variance as a quadratic form in (1, u): the first step's residual is a·u + b."""
    belief, loading, cone, u = rows.rollout.belief, rows.loading, rows.cone, path.u
    (r, weights), n = rows.rollout.phi.shape, path.x.shape[1]
    fill(loading, 0.0)
    for i in rows.rollout.reads:
        add(loading, path.gradient[k, b, i] * rows.rollout.calibration.scale[i], path.sensitivity[k, i])
    shares = loading[2 * weights + r :]
    clear(cone)
    for j in range(len(u)):
        for row in range(r):
            at = n + (j + 1) * r + row
            cone[0, j + 1] += shares[row] * dot(belief.by_weights[at], loading[weights:])
            for other in range(len(u)):
                start = n + (other + 1) * r
                cone[j + 1, other + 1] += shares[row] * dot(belief.covariance[at, start : start + r], shares)
    cone[0, 0] = path.sigma[k, b] ** 2
    for j in range(len(u)):
        pull = dot(u, cone[j + 1, 1:])
        cone[0, 0] += u[j] * (pull - 2.0 * cone[0, j + 1])
        cone[0, j + 1] = cone[j + 1, 0] = cone[0, j + 1] - pull
