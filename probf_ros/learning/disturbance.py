"""What the model's features do not explain, as it adds up over a stop.

Part of it is white, and part keeps its sign, as a gust does. Each has a size at rest, and one that grows with
the robot's activity, since a missing inner loop or inertia shows only in a hard stop:

    variance = still + moving·activity²
"""

import math

from probf_ros.learning.memory import EARLY
from probf_ros.learning.online.update import lasting_variance
from probf_ros.learning.view import Readout
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import finite
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array

WHITE, LASTING = range(2)

_ACTIVE = 0.15  # of the typical rates: the activity that parts the errors at rest from those in motion
_STILL_SECONDS, _MOVING_SECONDS = 1.5, 3.0  # each size remembers this much time spent at its own activity
_LEAST_ACTIVITY = 0.1  # of `_ACTIVE`; a robot that has hardly moved says nothing of its errors in motion
_PROOF = 3.0  # averaging times, before errors can show that the weights are better than the posterior holds
_STUCK = 0.002  # activity; below it, errors are the friction that holds the robot, and raise nothing
_GLITCH = 4.0  # σ, to which an error is clipped: one bad state is no gust
_SURPRISE = 0.25  # of the mean error's square: the least lasting variance, so that a new push is 2σ at most


class Disturbance(Struct):
    """For r uncertain rows, in the units of a label. An axis of 2 is `WHITE` and `LASTING`."""

    averaging: float  # s; errors that keep their sign this long count as lasting
    typical: Array  # the size of each state's rate, which is an activity of 1
    seconds: float = variable(0.0)  # of errors seen
    labels_before: int = variable(0)  # the count of labels before the first of them
    mean_activity: float = variable(0.0)  # over `averaging`
    rough: Array = array("r")  # the first of two averages: with one, noise would pass for a lasting error
    bias: Array = array("r")  # the second: the errors' mean over `averaging`
    tracked: Array = array(2, "r")  # the running mean of the variances at rest
    sums: Array = array(2, "r")  # the fading sums of what motion adds to them
    activity_sums: Array = array(2)  # those of activity²
    still: Array = array(2, "r")  # the variance at rest
    moving: Array = array(2, "r")  # the variance that a unit of activity² adds
    observed: float = variable(0.0)  # from 0 to 1: how far the robot has lately rested, with its errors seen
    proven: Array = array("r")  # the share of the weights' σ that the errors at rest show to be too much


@kernel
def variance(disturbance: Disturbance, part: int, row: int, activity: float) -> float:
    return disturbance.still[part, row] + disturbance.moving[part, row] * activity**2


@kernel
def speed(rate: Array, typical: Array) -> float:
    total = 0.0
    for i in range(len(rate)):
        total += (rate[i] / typical[i]) ** 2
    return math.sqrt(total)


@kernel
def rest_weight(activity: float) -> float:
    """1 at rest, and 0 in motion."""
    return 1.0 / (1.0 + (activity / _ACTIVE) ** 4)


@kernel
def track(disturbance: Disturbance, readout: Readout, activity: float, moved: float) -> None:
    """Take the last tick's errors, and the robot's activity during it: by its model, and as measured."""
    online = readout._online
    dt, tracked, still = online.dt, disturbance.tracked, disturbance.still
    seen, first = finite(online.forecast[1]) and math.isfinite(activity), disturbance.seconds == 0.0
    if first:
        disturbance.labels_before = online.posteriors.count
    fading = min(dt / disturbance.averaging, 1.0)
    stage = min(1.5 * fading, 1.0)
    if seen:
        disturbance.seconds += dt
        disturbance.mean_activity += fading * (activity - disturbance.mean_activity)
    # A frozen model stays as unsure as it was stored.
    learning = online.posteriors.count > disturbance.labels_before
    mean_activity, proof = disturbance.mean_activity, _PROOF * disturbance.averaging
    disturbance.observed = observed = rest_weight(mean_activity) * -math.expm1(-disturbance.seconds / proof)
    for row, i in enumerate(online.labeller.uncertain):
        # The floor is the integrator's tolerance. The first tick has it, and it does not add up.
        learned = max(lasting_variance(online, row) - online.posteriors.floor[row], 0.0)
        noise = online.labeller.label_variance[row]
        mean_noise = 0.15 * stage**3 * noise  # the errors hold each measurement twice, with opposite signs
        if first:
            tracked[WHITE, row] = tracked[LASTING, row] = learned
        if seen:
            limit = _GLITCH * online.forecast[2, i]
            if moved < _STUCK:
                limit = min(limit, math.sqrt(still[LASTING, row]) * dt)
            error = min(max(online.forecast[1, i], -limit), limit) / dt
            disturbance.rough[row] += stage * (error - disturbance.rough[row])
            disturbance.bias[row] += stage * (disturbance.rough[row] - disturbance.bias[row])
            _update(disturbance, WHITE, row, error**2 - noise, activity, dt)
            _update(disturbance, LASTING, row, disturbance.bias[row] ** 2 - mean_noise, mean_activity, dt)
        unexplained = disturbance.bias[row] ** 2 - disturbance.moving[LASTING, row] * mean_activity**2
        still[WHITE, row] = min(tracked[WHITE, row], learned)
        still[LASTING, row] = max(
            still[LASTING, row] * (1.0 - min(dt * _release(disturbance), 1.0)),
            tracked[LASTING, row],
            _SURPRISE * (unexplained - mean_noise),
            mean_noise,  # a lasting error of this size would not show
        )
        # Errors that do not add up are a sensor's, whose noise has not been learned.
        still[WHITE, row] = min(still[WHITE, row], 2.0 * still[LASTING, row] / fading)
        moving = disturbance.moving
        moving[WHITE, row] = min(moving[WHITE, row], 2.0 * moving[LASTING, row] / fading)
        believed = online.posteriors.variance[row] + 1e-300
        disturbance.proven[row] = (
            learning * observed * (1.0 - math.sqrt(min(still[LASTING, row] / believed, 1.0)))
        )


@kernel
def _release(disturbance: Disturbance) -> float:
    return max(1.0 / _STILL_SECONDS, EARLY / (disturbance.seconds + disturbance.averaging))


@kernel
def _update(disturbance: Disturbance, part: int, row: int, square: float, activity: float, dt: float) -> None:
    sums, squares = disturbance.sums[part], disturbance.activity_sums
    gap, fading = square - disturbance.tracked[part, row], min(dt * _release(disturbance), 1.0)
    # In motion the size at rest may still fall, since the errors at rest are no larger.
    step = fading * (gap if gap < 0.0 else rest_weight(activity) * gap)
    disturbance.tracked[part, row] = max(disturbance.tracked[part, row] + step, 0.0)
    fading = min(dt * (1.0 - rest_weight(activity)) / _MOVING_SECONDS, 1.0)
    sums[row] += fading * (gap - sums[row])
    if row == 0:
        squares[part] += fading * (activity**2 - squares[part])
    disturbance.moving[part, row] = max(sums[row], 0.0) / (squares[part] + (_LEAST_ACTIVITY * _ACTIVE) ** 2)
