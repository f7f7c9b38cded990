"""Each axis's highest and lowest plausible speed: through the commands in flight, a candidate, and the stop.

The drive's equations are monotone, so the high profile is the one that rises at the fastest plausible rate
and falls at the slowest. It starts from the member whose stop would end furthest on its side.
"""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices
from probf_ros.wheeled.drive.brakes import HIGH, LOW, Brakes, bound_limits, stopping_travel
from probf_ros.wheeled.drive.estimator import delayed_output, pull
from probf_ros.wheeled.drive.prior import ESTIMATE, LONG_DELAY, LOW_JERK, MEMBERS
from probf_ros.wheeled.drive.response import (
    CEILING,
    DELAY,
    EASING,
    GAIN,
    JERK,
    LAG,
    STEP,
    output,
)
from probf_ros.wheeled.drive.window import recent_commands
from probf_ros.wheeled.stop.lead import Lead

MOST_STEPS = 40
_FEWEST_STEPS = 12
_USUAL_STEP = 0.07
"""Seconds between the poses of a path, on average, until there are `MOST_STEPS`."""
MOST_SUBSTEPS = 100
_LONGEST_STOP = 1e3
"""Seconds. With `MOST_SUBSTEPS`, it bounds the work whatever speed a broken sensor reports."""
_SETTLING_LAGS = 4.0
"""Time constants after which a stop is over. The last 2% of its travel is added to the last pose."""
_LEAST_PULL, PULL_SECONDS = 0.004, 1.0
"""A slower creep, m/s, is noise. A faster one is planned for this long, in which a command can counter it."""
NO_JERK = 25.0
"""m/s³. A higher limit reaches any command before that can be called off."""
AT_ONCE = 3.0
"""m/s². A limiter that gets to this within a tick reaches its command as soon, and does not run on."""
START_DELAY, START_EASING, START_LAG, START_JERK, START_Z, START_RATE, START_Y, START_SHIFT = range(8)
RISING, CALLED_OFF, WHEN, FROM = range(4)


class Profiles(Struct):
    """For A axes, each with the sides `LOW` and `HIGH`. Speeds are in the commands' units."""

    brakes: Brakes
    lead: Lead
    levers: Array = given("A")  # how fast the outline moves under a command of 1, m/s
    steps: int = variable(0)  # how many of `times` follow the first
    times: Array = array(MOST_STEPS + 1)  # seconds from now
    pull: Array = array("A")  # the creep under a command of zero
    measured: Array = array("A")  # the speed now, less that
    unshown: Array = array("A")  # the seconds for which a command may not have shown in it
    asked: Array = array("A", 2)  # the most that such commands ask for, toward each side
    surge: Array = array("A", 2, 4)  # a rise: its size, the last called off, when, and the speed before it
    last: Array = array("A")  # the command of the tick before
    bare: Array = array("A", 2)  # the estimate's travel to rest, with no reserve
    flown: Array = array("A", 2, MEMBERS)  # each one's travel toward that side, under the commands in flight
    member: Indices = array("A", 2)  # the one that each side starts from
    start: Array = array("A", 2, 8)  # its times and jerk; its state after the commands in flight; its shift
    flight: Array = array("A", 2, MOST_STEPS + 1, 2)  # the travel and the speed that those bring about
    onward: float = variable(0.0)  # by how much each candidate's path will be drawn on, m
    peaks: Array = array("A")  # scratch: the speed from which each axis stops
    braked_from: Array = array("A", 2)  # set by `roll`: the highest speed of each side's stop
    travel: Array = array("A", 2, MOST_STEPS + 1)  # set by `roll`
    speed: Array = array("A", 2, MOST_STEPS + 1)  # set by `roll`


@kernel
def start_profiles(profiles: Profiles, speeds: Array, hold: float) -> None:
    """Once a tick, from the `speeds` now, for candidates that are held for up to `hold` seconds."""
    brakes, duration = profiles.brakes, 0.0
    bound_limits(brakes)
    for a in range(len(speeds)):
        creep = pull(brakes.estimator, a)
        profiles.pull[a] = (
            creep if a < len(speeds) - 1 and abs(creep) * brakes.scales[a] > _LEAST_PULL else 0.0
        )
        values = brakes.estimator.present.values[a]
        profiles.measured[a] = speeds[a] - profiles.pull[a]
        profiles.unshown[a] = values[DELAY, LONG_DELAY] + values[LAG, LONG_DELAY]
        low, high = recent_commands(brakes.estimator.window, a, values[DELAY, LONG_DELAY])
        for side, asked in enumerate((-low, high)):
            profiles.asked[a, side] = values[GAIN, ESTIMATE] * asked
            _follow_surge(profiles, a, side)
            _choose_member(profiles, a, side, profiles.measured[a])
        profiles.last[a] = brakes.estimator.window.u[a]
    for way in range(2):
        find_peaks(profiles, brakes.estimator.top, 1.0 - 2.0 * way, hold)
        for a in range(len(speeds)):
            for side in (LOW, HIGH):
                start, down = profiles.start[a, side], least_braking(profiles, a, way, profiles.peaks[a])
                jerk, lags = start[START_JERK], _SETTLING_LAGS * (start[START_EASING] + start[START_LAG])
                rise = abs(start[START_RATE]) + min(jerk * hold, brakes.up[a, way, HIGH])
                jerk = min(jerk, brakes.estimator.present.values[a, JERK, LOW_JERK])
                rise = min(
                    rise, math.sqrt(2.0 * jerk * profiles.peaks[a])
                )  # a run-on at most doubles the speed
                peak = profiles.peaks[a] + 0.5 * rise**2 / jerk
                stop = lags + peak / down + (rise + down) / jerk
                stop = stop if stop < _LONGEST_STOP else _LONGEST_STOP
                duration = max(duration, start[START_DELAY] + hold + stop)
    steps = profiles.steps = int(max(_FEWEST_STEPS, min(MOST_STEPS, duration / _USUAL_STEP)))
    growth = 1.2 + max(1.2 * math.log(duration / (steps * _USUAL_STEP)), 0.0)  # the first steps stay short
    for k in range(steps + 1):
        profiles.times[k] = duration * math.expm1(growth * k / steps) / math.expm1(growth)
    for a in range(len(speeds)):
        for side in (LOW, HIGH):
            _trace_flight(profiles, a, side)


@kernel
def _follow_surge(profiles: Profiles, a: int, side: int) -> None:
    """A rise runs on only if it is called off before every plausible limiter has reached it.

    Where the speed is measured behind a member's, the limiter may be as far behind.
    """
    estimator, surge, sign = profiles.brakes.estimator, profiles.surge[a, side], 2.0 * side - 1.0
    present, u, t = (
        estimator.present,
        estimator.window.u[a],
        estimator.window.start + estimator.window.seconds,
    )
    if not 0.0 <= t - surge[WHEN] <= profiles.unshown[a]:
        surge[CALLED_OFF] = 0.0
    if sign * estimator.gaining[a] <= 0.0:
        surge[FROM] = sign * profiles.measured[a]
    rising, reached, surge[RISING] = surge[RISING], -math.inf, 0.0
    for m in range(MEMBERS):
        ceiling, jerk = present.values[a, CEILING, m], present.values[a, JERK, m]
        gained = 0.5 * max(sign * present.rate[a, m], 0.0) ** 2 / jerk
        shown = delayed_output(estimator, a, m)
        behind = max(sign * (shown - profiles.measured[a] / present.values[a, GAIN, m]), 0.0)
        left = min(sign * u, ceiling) - sign * present.z[a, m] + behind
        surge[RISING] = max(surge[RISING], max(left, 0.0) + gained)
        reached = max(reached, sign * present.z[a, m])
    if sign * u < min(sign * profiles.last[a], reached) and rising > surge[CALLED_OFF] / 2.0:
        surge[CALLED_OFF], surge[WHEN] = max(rising, surge[CALLED_OFF]), t


@kernel
def _choose_member(profiles: Profiles, a: int, side: int, measured: float) -> None:
    """A robot that is measured beyond a member, as when it is pushed, takes that member with it.

    Whether a limiter on the jerk has just reached its command, or just missed it and runs on, is a matter of
    milliseconds. So the speed that is being gained runs on, and braking that has begun may have to begin
    again.
    """
    brakes, start, sign, furthest = profiles.brakes, profiles.start[a, side], 2.0 * side - 1.0, -math.inf
    present, now = brakes.estimator.present, brakes.estimator.window.seconds
    values, gaining = (
        present.values[a],
        min(max(sign * brakes.estimator.gaining[a], 0.0), brakes.up[a, 1 - side, HIGH]),
    )
    for m in range(MEMBERS):
        delay, lag, jerk, gain = values[DELAY, m], values[LAG, m], values[JERK, m], values[GAIN, m]
        z, rate, y = gain * present.z[a, m], gain * present.rate[a, m], gain * present.y[a, m]
        shift = max(sign * (measured - gain * delayed_output(brakes.estimator, a, m)), 0.0)
        if sign * z + shift >= 0.0:
            rate = max(sign * rate, gaining - jerk * (delay + lag), 0.0)
            run_on = 0.5 * (gaining**2 - rate**2) / jerk
            shift, rate = max(shift, min(sign * (measured - z), 0.0) + run_on), sign * rate
        delay = max(delay - profiles.lead.seconds, 0.0)  # the pose has shown that much already
        z, y, shift = z + sign * shift, y + sign * shift, sign * shift
        travel, pieces = lag * y + shift * delay, math.ceil(delay / STEP)
        for k in range(pieces):
            travel += gain * output(present, a, m, now - delay * (k + 0.5) / pieces) * delay / pieces
        profiles.flown[a, side, m] = sign * travel
        down = brakes.planned[a, int(z < 0.0)] if sign * z > 0.0 else brakes.down[a, int(z < 0.0), HIGH]
        if m == ESTIMATE:
            least = brakes.down[a, int(z < 0.0), LOW] if sign * z > 0.0 else down
            profiles.bare[a, side] = travel + stopping_travel(z, rate, values[EASING, m], least, jerk)
        travel += stopping_travel(z, rate, values[EASING, m], down, jerk)
        travel = sign * (travel + 1e-9 * (delay + lag))  # at rest: the latest member, and the soonest
        if travel > furthest or m == 0:
            furthest, profiles.member[a, side] = travel, m
            start[START_DELAY], start[START_EASING], start[START_LAG], start[START_JERK] = (
                delay,
                values[EASING, m],
                lag,
                jerk,
            )
            start[START_Z], start[START_RATE], start[START_Y], start[START_SHIFT] = z, rate, y, shift


@kernel
def _trace_flight(profiles: Profiles, a: int, side: int) -> None:
    estimator, flight, m = profiles.brakes.estimator, profiles.flight[a, side], profiles.member[a, side]
    present, delay, shift = (
        estimator.present,
        profiles.start[a, side, START_DELAY],
        profiles.start[a, side, START_SHIFT],
    )
    gain, since = present.values[a, GAIN, m], estimator.window.seconds - delay
    now, travel, speed = 0.0, 0.0, gain * output(present, a, m, since) + shift
    for k in range(profiles.steps + 1):
        while now < min(profiles.times[k], delay):
            until = min(now + STEP, profiles.times[k], delay)
            reached = gain * output(present, a, m, since + until) + shift
            now, travel, speed = until, travel + 0.5 * (speed + reached) * (until - now), reached
        flight[k, 0], flight[k, 1] = travel, speed


@kernel
def find_peaks(profiles: Profiles, u: Array, factor: float, hold: float) -> None:
    """For a stop after the command `factor`·u."""
    for a in range(len(u)):
        reach = _fastest(profiles, a) + hold * profiles.brakes.up[a, int(factor * u[a] < 0.0), HIGH]
        profiles.peaks[a] = max(_fastest(profiles, a), min(reach, profiles.brakes.gain[a, HIGH] * abs(u[a])))


@kernel
def _fastest(profiles: Profiles, a: int) -> float:
    return max(abs(profiles.start[a, LOW, START_Z]), abs(profiles.start[a, HIGH, START_Z]))


@kernel
def least_braking(profiles: Profiles, a: int, way: int, speed: float) -> float:
    """The least with which an axis stops from this speed, while the others stop from their `peaks`.

    The limits may be the wheels', which all axes share. So each straight axis brakes only with its share of
    the wheels' speed, and a turn may last for as long as they do. A slight turn takes from one wheel what it
    gives to the other, and counts by its square.
    """
    brakes, turning, speed = profiles.brakes, len(profiles.peaks) - 1, max(speed, 1e-9)
    wheels, squares, seconds = 0.0, 0.0, 1e-300
    for other in range(turning):
        peak = speed if other == a else profiles.peaks[other]
        part = profiles.levers[other] * peak
        backward = profiles.start[other, LOW, START_Z] + profiles.start[other, HIGH, START_Z] < 0.0
        wheels, squares = wheels + part, squares + part**2
        seconds += peak / brakes.trusted[other, int(backward)]
    if a == turning:
        return min(brakes.planned[a, way], speed / seconds)
    part, turn = profiles.levers[a] * speed, profiles.levers[turning] * _fastest(profiles, turning)
    wheels += turn * min(turn / wheels, 1.0)
    return part * min(brakes.trusted[a, way] / wheels, brakes.planned[a, way] / math.sqrt(squares))
