"""The members of the ensemble, and where each starts: at one edge of what a drive may be."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.response import (
    CEILING,
    DELAY,
    DOWN,
    EASING,
    GAIN,
    GAIN_UNIT,
    JERK,
    LAG,
    PARAMETERS,
    PULL,
    SHORT,
    STOP,
    UP,
)

ESTIMATE, WEAK_BRAKES, LONG_DELAY, LONG_LAG, LONG_EASING, LOW_JERK, SLOW, BRISK, MEMBERS = range(9)
_LIMITS = list(range(UP, CEILING))
SIDES = np.zeros((MEMBERS, PARAMETERS))
"""1 where a member keeps a coordinate as high as the data allow, -1 as low, and 0 where it does not care."""
SIDES[WEAK_BRAKES, [DOWN, DOWN + 1]] = SIDES[LONG_DELAY, [DELAY, GAIN]] = SIDES[LONG_LAG, LAG] = 1
SIDES[LONG_EASING, EASING] = SIDES[LOW_JERK, JERK] = SIDES[SLOW, [UP, UP + 1]] = SIDES[BRISK, CEILING] = 1
SIDES[LOW_JERK, [UP, UP + 1]] = SIDES[SLOW, [CEILING, GAIN]] = -1
SIDES[BRISK, [DELAY, JERK, UP, UP + 1, DOWN, DOWN + 1]] = -1

TURNING_UNIT = 2.5
"""The rad/s that stand for 1 m/s: the wheels of a usual base run as fast for either."""
_USUAL_LIMIT, WEAKEST_LIMIT, _LEAST_LIMIT = 1.0, 0.12, 0.02
"""In m/s²: where a member starts; where a pessimist does, below a loaded tugger's; the least to be
learned."""
_USUAL_JERK, _LOWEST_JERK, _LEAST_JERK = 400.0, 0.5, 0.05
"""The same in m/s³. Most drivers have no such limit."""
_USUAL_LAG, _LONGEST_LAG, _LONGEST_EASING, _MOST_LAG = 0.5, 6.0, 3.0, 20.0
"""Multiples of the robot's nominal lag."""
DELAY_REACH = 0.6
"""How far beyond `delay` the true one is sought, s. Odometry that is averaged looks like more delay."""
_USUAL_DELAY = 0.1
"""Seconds, where the estimate starts: a tick, a bus and a short average of the odometry."""
_GAIN_SPREAD, _MOST_GAIN = 1.3, 2.0
"""Factors either way: of the prior, and of all that can be learned."""
_LOWEST_CEILING = 0.3
"""Of the top speed."""
_MOST_PULL = 20.0
"""As a coordinate: 0.3 m/s."""


class Prior(NamedTuple):
    """Coordinates, on A axes."""

    starts: Array
    """(A, MEMBERS, PARAMETERS)"""
    bounds: Array
    """(A, 2, PARAMETERS) the least and the most."""


def of_time(seconds: ArrayLike) -> Any:
    return np.log(np.add(seconds, SHORT))


def of_gain(gain: ArrayLike) -> Any:
    return np.log(gain) / GAIN_UNIT


def make_prior(
    lags: Array, tops: Array, limits: Sequence[float] | None, delay: float, delay_error: float | None
) -> Prior:
    """From the nominal lags, and the top speeds and any declared limits in each axis's unit of speed."""
    starts, bounds = np.zeros((len(lags), MEMBERS, PARAMETERS)), np.zeros((len(lags), 2, PARAMETERS))
    reach = DELAY_REACH if delay_error is None else delay_error
    for a, (lag, top) in enumerate(zip(lags.tolist(), tops.tolist(), strict=True)):
        usual, lowest, highest = np.zeros((3, PARAMETERS))
        least, most = bounds[a]
        lowest[:CEILING] = least[:CEILING] = of_time(0.0)
        usual[DELAY] = of_time(max(delay, min(_USUAL_DELAY, delay + reach)))
        lowest[DELAY] = least[DELAY] = of_time(max(delay - reach, 0.0))
        highest[DELAY] = most[DELAY] = of_time(delay + reach)
        usual[LAG], highest[LAG] = of_time(_USUAL_LAG * lag), of_time(_LONGEST_LAG * lag)
        usual[EASING], highest[EASING] = of_time(0.0), of_time(_LONGEST_EASING * lag)
        most[[LAG, EASING]] = of_time(_MOST_LAG * lag)
        usual[JERK], highest[JERK], most[JERK] = (
            of_time(jerk**-0.5) for jerk in (_USUAL_JERK, _LOWEST_JERK, _LEAST_JERK)
        )
        usual[_LIMITS], highest[_LIMITS], most[_LIMITS] = (
            of_time(1.0 / limit) for limit in (_USUAL_LIMIT, WEAKEST_LIMIT, _LEAST_LIMIT)
        )
        usual[CEILING] = highest[CEILING] = most[CEILING] = math.log(top)
        lowest[CEILING], least[CEILING] = math.log(_LOWEST_CEILING * top), math.log(_LOWEST_CEILING**2 * top)
        lowest[GAIN], highest[GAIN] = -of_gain(_GAIN_SPREAD), of_gain(_GAIN_SPREAD)
        least[GAIN], most[GAIN] = -of_gain(_MOST_GAIN), of_gain(_MOST_GAIN)
        least[PULL], most[PULL] = -_MOST_PULL, _MOST_PULL
        starts[a] = np.where(SIDES > 0, highest, np.where(SIDES < 0, lowest, usual))
        if limits is not None:  # of the speed, whatever the gain
            seconds = np.exp(GAIN_UNIT * starts[a, :, GAIN, None]) / limits[a]
            starts[a, :, UP:CEILING] = np.minimum(of_time(seconds), most[UP])
    starts[:, :, STOP:CEILING] = np.minimum(starts[:, :, DOWN:STOP], starts[:, :, STOP:CEILING])
    return Prior(starts, bounds)
