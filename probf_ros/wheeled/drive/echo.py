"""Odometry that only echoes the command measures nothing. `diff_drive_controller`'s does, with `open_loop`.

It gives itself away by arriving at a command exactly, and staying there. The scans are then the witness of
the speeds. Until they have been, the base is taken to follow the echo with a long lag.
"""

import math

from probf_ros.learning.history import command_at
from probf_ros.native.jit import entry, kernel
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.estimator import Estimator
from probf_ros.wheeled.drive.window import add_sample

_EXACT, _MOVED = 1e-7, 1e-4
"""Of the speed, which single precision keeps, and of the top speed. No lag gets from the second to the first
within a tick."""
_HEARD, _AGAINST, _MOST = 4, 3, 50
"""Ticks of evidence: how many make an echo, what one that no echo would give takes away, and the most."""
_UNSEEN_LAG = 0.5
"""Seconds: about the longest that a driven wheel lags behind its driver."""


class Echo(Struct):
    estimator: Estimator
    top: Array = given("A")  # the largest command
    heard: bool = variable(False)  # whether the odometry is an echo
    evidence: int = variable(0)  # for that, in ticks
    refuted: bool = variable(False)  # whether the scans have just shown what no drive does
    last: Array = array("A")  # the last speeds
    matched: Array = array("A")  # the last that were a command
    lagged: Array = array("A")  # those after `_UNSEEN_LAG`
    slowest: Array = array("A")  # and after three times that


@entry
def listen(echo: Echo, t: float, speeds: Array, seconds: float) -> bool:
    """After the estimator has taken these speeds. True when what it has learned turns out false."""
    estimator, before, echo.refuted = echo.estimator, echo.heard and not echo.refuted, False
    for a in range(len(speeds)):
        if seconds > 0.0 and abs(speeds[a]) > _MOVED * echo.top[a]:
            echo.evidence = min(max(echo.evidence + _testimony(echo, a, t, speeds[a], seconds), 0), _MOST)
        for state, lag in ((echo.lagged, _UNSEEN_LAG), (echo.slowest, 3.0 * _UNSEEN_LAG)):
            state[a] += (speeds[a] - state[a]) * (-math.expm1(-seconds / lag) if seconds else 1.0)
        echo.last[a] = speeds[a]
    echo.heard = echo.evidence >= (1 if before else _HEARD)
    estimator.measuring = not echo.heard
    for a in range(len(speeds) if echo.heard else 0):
        if not before:
            estimator.window.counts[a], estimator.noise[a], estimator.error[a] = 0, 0.0, 0.0
        elif seconds > 0.0 and estimator.travel[a] == 0.0:
            add_sample(estimator.window, a, t, echo.lagged[a], seconds, 0.0)
    return echo.heard and not before


@kernel
def _testimony(echo: Echo, a: int, t: float, speed: float, seconds: float) -> int:
    """An encoder's steps meet a command by chance, and linger there. So a fleeting one counts only once."""
    window, last = echo.estimator.window, echo.last[a]
    low, high, held, now = last, last, 0.0, t - window.reach
    while now < t:
        since, now = now, command_at(window.history, now, t, window.u)
        low, high = min(low, window.u[a]), max(high, window.u[a])
        held += (now - since) * (abs(window.u[a] - speed) < _EXACT * abs(speed))
    if not held:
        return 0 if low < speed < high and speed != last else -_AGAINST
    counts, echo.matched[a] = speed != echo.matched[a] or held > _HEARD * seconds, speed
    return int(counts and (echo.evidence > 0 or abs(speed - last) > _MOVED * echo.top[a]))
