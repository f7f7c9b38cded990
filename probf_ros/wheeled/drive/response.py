"""The equations of one axis of a drive, for many sets of parameters at once.

A command is delayed, passes a limiter, and then a lag:

    ż = clip((u(t - delay) - z) / easing, by `up` away from zero, by `down` toward it)
    ẏ = (z - y) / lag
    speed = gain·y + pull

As in ros2_control's `diff_drive_controller`, the limits forward and in reverse are apart, and `jerk` bounds
ż's change unless that only eases it. A driver that ramps its set-point has no easing. A speed loop that runs
out of torque has easing, and no lag. Commands above `ceiling` act as that one, and `pull` is the creep on a
slope.
"""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy
from probf_ros.native.struct import Struct, array
from probf_ros.support.arrays import Array

DELAY, LAG, EASING, JERK, UP, DOWN, STOP, CEILING, GAIN, PULL, PARAMETERS = (
    0,
    1,
    2,
    3,
    4,
    6,
    8,
    10,
    11,
    12,
    13,
)
"""`UP`, `DOWN` and `STOP` are forward, and the next of each is in reverse. `STOP` is the braking in a descent
that ends at rest, which may be the work of a protective stop and not of our commands."""
STEP = 0.025
"""Of the integration, s."""
STEPS = 200
"""The most that are kept: five seconds."""
SHORT = 0.1
"""Seconds. A time's coordinate is log(time + SHORT): what is much shorter than this hardly shows."""
_INSTANT = 1e-3
"""Seconds: the shortest time in which a limit lets the unit of speed pass."""
GAIN_UNIT, PULL_UNIT = 0.15, 0.015
"""What a coordinate of 1 is: of the gain's logarithm, and of the unit of speed."""
_NEGLIGIBLE = 1e-9
"""Smaller speeds are zero: a decay would end in subnormal numbers, which are slow."""
_MOST_SETS = 96
_EASED, _LAGGED, _SLACK, _Z, _RATE, _Y, _TABLE = range(PARAMETERS, PARAMETERS + 7)
"""A run's table has rows of `_MOST_SETS`: the parameters; the share of the way that the easing and the lag go
in a step; 1 / jerk; and the state. At fixed distances in one array, the compiler sees that none overlap."""


class Responses(Struct):
    """L sets of parameters, up to 96, on each of A axes. They run without their delay, which is a shift."""

    values: Array = array("A", PARAMETERS, "L")  # in seconds, and in the commands' units
    table: Array = array(_TABLE * _MOST_SETS)  # scratch
    z: Array = array("A", "L")  # the limiter's output, now
    rate: Array = array("A", "L")  # ż
    y: Array = array("A", "L")  # the lag's output
    rows: Array = array("A", STEPS + 1, "L")  # `y` at each step


@kernel
def decode(coordinate: float, p: int, unit: float) -> float:
    """A parameter's value. A limit's coordinate is that of the time it takes to reach the `unit` of speed."""
    if p >= CEILING:
        if p == PULL:
            return PULL_UNIT * unit * coordinate
        return unit * math.exp(coordinate) if p == CEILING else math.exp(GAIN_UNIT * coordinate)
    seconds = max(math.exp(coordinate) - SHORT, 0.0)
    if p < JERK:
        return seconds
    return unit / max(seconds, _INSTANT) ** (2 if p == JERK else 1)


@kernel
def share_of_way(seconds: float, time_constant: float) -> float:
    """Padé's approximation of 1 - exp(-seconds / time_constant)."""
    return min(seconds / (time_constant + 0.5 * seconds), 1.0)


@kernel
def limit(
    z: float, rate: float, wanted: float, up: float, down: float, jerk: float, slack: float, seconds: float
) -> tuple[float, float]:
    """One step of the limiter toward the `wanted` rate: the new z and ż. `slack` is 1 / `jerk`."""
    most = down if wanted * z < 0.0 else up
    wanted = min(max(wanted, -most), most)
    grows = (wanted - rate) * wanted > 0.0
    change = min(max(wanted - rate, -jerk * seconds), jerk * seconds) if grows else wanted - rate
    new = z + (rate + change) * seconds - (0.5 * change * abs(change) * slack if grows else 0.0)
    return 0.0 if new * z < 0.0 or abs(new) < _NEGLIGIBLE else new, rate + change


@kernel
def start(responses: Responses, a: int, state: Array) -> None:
    """Give every set the same z, ż and y."""
    for i in range(responses.z.shape[1]):
        responses.z[a, i], responses.rate[a, i] = state[0], state[1]
        responses.y[a, i] = responses.rows[a, 0, i] = state[2]


@kernel
def run(responses: Responses, a: int, commands: Array, stopping: Array, seconds: float, age: float) -> None:
    """Follow the `commands` of each step for this long, up to a moment that is `age` seconds ago.

    The last step may be short, and its row is then extrapolated. Where it is `stopping`, `STOP` stands in for
    `DOWN`, as far as the outcome has been measured.
    """
    values, table = responses.values[a], responses.table
    steps, count = min(math.ceil(seconds / STEP - 1e-6), len(commands)), values.shape[1]
    for p in range(CEILING + 1):
        copy(table[_at(p, 0) : _at(p, count)], values[p])
    for i in range(count):
        table[_at(_Z, i)], table[_at(_Y, i)] = responses.z[a, i], responses.y[a, i]
        table[_at(_RATE, i)], table[_at(_SLACK, i)] = responses.rate[a, i], 1.0 / values[JERK, i]
    for k in range(steps):
        step = min(seconds - k * STEP, STEP)
        if k == 0 or k == steps - 1:
            for i in range(count):
                table[_at(_EASED, i)] = share_of_way(step, values[EASING, i]) / step
                table[_at(_LAGGED, i)] = share_of_way(step, values[LAG, i])
        stopped_ago = age + seconds - k * STEP if stopping[k] else -1.0
        _step(table, responses.rows[a, k + 1], commands[k], stopped_ago, step)
    for i in range(count):
        responses.z[a, i], responses.y[a, i] = table[_at(_Z, i)], table[_at(_Y, i)]
        responses.rate[a, i] = table[_at(_RATE, i)]


@kernel
def _step(table: Array, row: Array, u: float, stopped_ago: float, seconds: float) -> None:
    onward = STEP / seconds
    for i in range(min(len(row), _MOST_SETS)):
        z, y, ceiling = table[_at(_Z, i)], table[_at(_Y, i)], table[_at(CEILING, i)]
        wanted = (min(max(u, -ceiling), ceiling) - z) * table[_at(_EASED, i)]
        up = _either(wanted > 0.0, table[_at(UP, i)], table[_at(UP + 1, i)])
        down = _either(z > 0.0, table[_at(DOWN, i)], table[_at(DOWN + 1, i)])
        stop = _either(z > 0.0, table[_at(STOP, i)], table[_at(STOP + 1, i)])
        down = _either(stopped_ago > table[_at(DELAY, i)], stop, down)
        jerk, slack = table[_at(JERK, i)], table[_at(_SLACK, i)]
        new, table[_at(_RATE, i)] = limit(z, table[_at(_RATE, i)], wanted, up, down, jerk, slack, seconds)
        change = (0.5 * (z + new) - y) * table[_at(_LAGGED, i)]
        table[_at(_Z, i)], table[_at(_Y, i)] = new, 0.0 if abs(y + change) < _NEGLIGIBLE else y + change
        row[i] = y + onward * change


@kernel
def _at(row: int, i: int) -> int:
    return row * _MOST_SETS + i


@kernel
def _either(first: bool, one: float, other: float) -> float:
    """Both are read, so that the loop vectorises."""
    return one if first else other


@kernel
def output(responses: Responses, a: int, i: int, seconds: float) -> float:
    """One set's `y`, this long after the start."""
    place = min(max(seconds * (1.0 / STEP), 0.0), STEPS - 1e-9)
    k = int(place)
    return responses.rows[a, k, i] + (place - k) * (responses.rows[a, k + 1, i] - responses.rows[a, k, i])


@kernel
def speed(responses: Responses, a: int, i: int, seconds: float) -> float:
    """What one set makes of the speed, this long after the start."""
    values = responses.values[a]
    return values[GAIN, i] * output(responses, a, i, seconds - values[DELAY, i]) + values[PULL, i]
