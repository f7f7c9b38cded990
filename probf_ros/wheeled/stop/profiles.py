"""Each axis's highest and lowest plausible speed: through the commands in flight, a candidate, and the stop.

The drive's equations are monotone, so the high profile is the one that rises at the fastest plausible rate
and falls at the slowest. It starts from the member whose stop would end furthest on its side.
"""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices
from probf_ros.wheeled.drive.brakes import HIGH, LOW, Brakes, bound_limits, stopping_travel
from probf_ros.wheeled.drive.estimator import pull
from probf_ros.wheeled.drive.prior import ESTIMATE, LONG_DELAY, LOW_JERK, MEMBERS
from probf_ros.wheeled.drive.response import (
    CEILING,
    DELAY,
    EASING,
    GAIN,
    JERK,
    LAG,
    STEP,
    limit,
    output,
    share_of_way,
)
from probf_ros.wheeled.drive.window import recent_commands

MOST_STEPS = 40
_FEWEST_STEPS = 12
_USUAL_STEP = 0.07
"""Seconds between the poses of a path, on average, until there are `MOST_STEPS`."""
_FINE_STEP, _COARSE_STEP = 0.02, 0.1
"""Of the integration, s: while the candidate acts, and afterwards."""
_MOST_SUBSTEPS = 100
_LONGEST_STOP = 1e3
"""Seconds. With `_MOST_SUBSTEPS`, it bounds the work whatever speed a broken sensor reports."""
_SETTLING_LAGS = 4.0
"""Time constants after which a stop is over. The last 2% of its travel is added to the last pose."""
_FEEDTHROUGH = 0.1
"""This share of a command's travel is added at once. Behind a limiter that is already braking, every small
command would otherwise look as good as zero, and the drive may well brake harder than it is trusted to."""
_LEAST_PULL, PULL_SECONDS = 0.004, 1.0
"""A slower creep, m/s, is noise. A faster one is planned for this long, in which a command can counter it."""
_NO_JERK = 25.0
"""m/s³. A higher limit reaches any command before that can be called off."""
_AT_ONCE = 3.0
"""m/s². A limiter that gets to this within a tick reaches its command as soon, and does not run on."""
_HEADROOM = 0.2
"""m/s. A rising command needs the room for a stop from up to this much above the speed."""
_FLICKER, _RIPPLE = 0.04, 1.5
"""From tick to tick a stop's length changes by about this many seconds of the speed; and behind a limit on
the jerk, which follows a falling command in waves, by this many times braking / jerk more."""
_RESTING = 1e-4
"""m and m/s. What is left of a stop below these is taken in one step."""
_DELAY, _EASING, _LAG, _JERK, _Z, _RATE, _Y, _SHIFT = range(8)
_RISING, _CALLED_OFF, _WHEN = range(3)


class Profiles(Struct):
    """For A axes, each with the sides `LOW` and `HIGH`. Speeds are in the commands' units."""

    brakes: Brakes
    levers: Array = given("A")  # how fast the outline moves under a command of 1, m/s
    steps: int = variable(0)  # how many of `times` follow the first
    times: Array = array(MOST_STEPS + 1)  # seconds from now
    pull: Array = array("A")  # the creep under a command of zero
    measured: Array = array("A")  # the speed now, less that
    unshown: Array = array("A")  # the seconds for which a command may not have shown in it
    asked: Array = array("A", 2)  # the most that such commands ask for, toward each side
    surge: Array = array("A", 2, 3)  # the rise that a limiter is in, the last that was called off, and when
    last: Array = array("A")  # the command of the tick before
    bare: Array = array("A", 2)  # the estimate's travel to rest, with no reserve
    member: Indices = array("A", 2)  # the one that each side starts from
    start: Array = array("A", 2, 8)  # its times and jerk; its state after the commands in flight; its shift
    flight: Array = array("A", 2, MOST_STEPS + 1, 2)  # the travel and the speed that those bring about
    onward: float = variable(0.0)  # by how much each candidate's path will be drawn on, m
    peaks: Array = array("A")  # scratch: the speed from which each axis stops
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
        _find_peaks(profiles, brakes.estimator.top, 1.0 - 2.0 * way, hold)
        for a in range(len(speeds)):
            for side in (LOW, HIGH):
                start, down = profiles.start[a, side], _braking(profiles, a, way, profiles.peaks[a])
                jerk, lags = start[_JERK], _SETTLING_LAGS * (start[_EASING] + start[_LAG])
                rise = abs(start[_RATE]) + min(jerk * hold, brakes.up[a, way, HIGH])
                jerk = min(jerk, brakes.estimator.present.values[a, JERK, LOW_JERK])
                rise = min(
                    rise, math.sqrt(2.0 * jerk * profiles.peaks[a])
                )  # a run-on at most doubles the speed
                peak = profiles.peaks[a] + 0.5 * rise**2 / jerk
                stop = lags + peak / down + (rise + down) / jerk
                stop = stop if stop < _LONGEST_STOP else _LONGEST_STOP
                duration = max(duration, start[_DELAY] + hold + stop)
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
    if not 0.0 <= t - surge[_WHEN] <= profiles.unshown[a]:
        surge[_CALLED_OFF] = 0.0
    rising, reached, surge[_RISING] = surge[_RISING], -math.inf, 0.0
    for m in range(MEMBERS):
        ceiling, jerk = present.values[a, CEILING, m], present.values[a, JERK, m]
        gained = 0.5 * max(sign * present.rate[a, m], 0.0) ** 2 / jerk
        shown = output(present, a, m, estimator.window.seconds - present.values[a, DELAY, m])
        behind = max(sign * (shown - profiles.measured[a] / present.values[a, GAIN, m]), 0.0)
        left = min(sign * u, ceiling) - sign * present.z[a, m] + behind
        surge[_RISING] = max(surge[_RISING], max(left, 0.0) + gained)
        reached = max(reached, sign * present.z[a, m])
    if sign * u < min(sign * profiles.last[a], reached) and rising > surge[_CALLED_OFF] / 2.0:
        surge[_CALLED_OFF], surge[_WHEN] = max(rising, surge[_CALLED_OFF]), t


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
        shift = max(sign * (measured - gain * output(present, a, m, now - delay)), 0.0)
        if sign * z + shift >= 0.0:
            rate = max(sign * rate, gaining - jerk * (delay + lag), 0.0)
            run_on = 0.5 * (gaining**2 - rate**2) / jerk
            shift, rate = max(shift, min(sign * (measured - z), 0.0) + run_on), sign * rate
        z, y, shift = z + sign * shift, y + sign * shift, sign * shift
        travel, pieces = lag * y + shift * delay, math.ceil(delay / STEP)
        for k in range(pieces):
            travel += gain * output(present, a, m, now - delay * (k + 0.5) / pieces) * delay / pieces
        down = brakes.planned[a, int(z < 0.0)] if sign * z > 0.0 else brakes.down[a, int(z < 0.0), HIGH]
        if m == ESTIMATE:
            least = brakes.down[a, int(z < 0.0), LOW] if sign * z > 0.0 else down
            profiles.bare[a, side] = travel + stopping_travel(z, rate, values[EASING, m], least, jerk)
        travel += stopping_travel(z, rate, values[EASING, m], down, jerk)
        travel = sign * (travel + 1e-9 * (delay + lag))  # at rest: the latest member, and the soonest
        if travel > furthest or m == 0:
            furthest, profiles.member[a, side] = travel, m
            start[_DELAY], start[_EASING], start[_LAG], start[_JERK] = delay, values[EASING, m], lag, jerk
            start[_Z], start[_RATE], start[_Y], start[_SHIFT] = z, rate, y, shift


@kernel
def _trace_flight(profiles: Profiles, a: int, side: int) -> None:
    estimator, flight, m = profiles.brakes.estimator, profiles.flight[a, side], profiles.member[a, side]
    present, delay, shift = (
        estimator.present,
        profiles.start[a, side, _DELAY],
        profiles.start[a, side, _SHIFT],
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
def _find_peaks(profiles: Profiles, u: Array, factor: float, hold: float) -> None:
    """For a stop after the command `factor`·u."""
    for a in range(len(u)):
        reach = _fastest(profiles, a) + hold * profiles.brakes.up[a, int(factor * u[a] < 0.0), HIGH]
        profiles.peaks[a] = max(_fastest(profiles, a), min(reach, profiles.brakes.gain[a, HIGH] * abs(u[a])))


@kernel
def _fastest(profiles: Profiles, a: int) -> float:
    return max(abs(profiles.start[a, LOW, _Z]), abs(profiles.start[a, HIGH, _Z]))


@kernel
def _braking(profiles: Profiles, a: int, way: int, speed: float) -> float:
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
        backward = profiles.start[other, LOW, _Z] + profiles.start[other, HIGH, _Z] < 0.0
        wheels, squares = wheels + part, squares + part**2
        seconds += peak / brakes.trusted[other, int(backward)]
    if a == turning:
        return min(brakes.planned[a, way], speed / seconds)
    part, turn = profiles.levers[a] * speed, profiles.levers[turning] * _fastest(profiles, turning)
    wheels += turn * min(turn / wheels, 1.0)
    return part * min(brakes.trusted[a, way] / wheels, brakes.planned[a, way] / math.sqrt(squares))


@kernel
def roll(profiles: Profiles, u: Array, hold: float) -> None:
    """Set `travel` and `speed`, for the command `u` during `hold` seconds, and zero from then on."""
    _find_peaks(profiles, u, 1.0, hold)
    for a in range(len(u)):
        for side in (LOW, HIGH):
            _roll_side(profiles, a, side, u[a], hold)


@kernel
def _roll_side(profiles: Profiles, a: int, side: int, u: float, hold: float) -> None:
    brakes, start, flight, steps = (
        profiles.brakes,
        profiles.start[a, side],
        profiles.flight[a, side],
        profiles.steps,
    )
    delay, easing, lag, jerk = start[_DELAY], start[_EASING], start[_LAG], start[_JERK]
    z, rate, y, sign = start[_Z], start[_RATE], start[_Y], 2.0 * side - 1.0
    target = u * brakes.gain[a, HIGH if sign * u > 0.0 else LOW]
    extra = _FEEDTHROUGH * u if sign * u > 0.0 else 0.0
    creep = profiles.pull[a] if sign * profiles.pull[a] > 0.0 else 0.0
    fine = max(_FINE_STEP, hold / _MOST_SUBSTEPS)
    coarse = max(_COARSE_STEP, profiles.times[steps] / _MOST_SUBSTEPS)
    now, moved, slack, unit = 0.0, 0.0, 1.0 / jerk, brakes.estimator.ensemble.units[a]
    least = _braking(profiles, a, 1 - side, sign * z)
    for k in range(steps + 1):
        end = profiles.times[k] - delay
        while now < end and (now < hold or z != 0.0 or abs(y) > 0.01 * _RESTING):
            acting = now < hold
            until = min(now + fine, hold, end) if acting else min(now + coarse, end)
            aim = target if acting else 0.0
            way = int((z if z != 0.0 else aim) < 0.0)
            outward = way != side
            up = brakes.up[a, way, HIGH if outward else LOW]
            down = least if outward else brakes.down[a, way, HIGH]
            if not acting and z != 0.0 and abs(z) > down * easing:  # end the step where the ramp ends
                until = min(until, now + max(abs(z) / down, coarse / 8.0))
            seconds, rising = until - now, outward and sign * (aim - z) > 0.0
            wanted = (aim - z) * share_of_way(seconds, brakes.easing[a, LOW] if rising else easing) / seconds
            new, changed = limit(z, rate, wanted, up, down, jerk, slack, seconds)
            if outward and acting:  # as in `_choose_member`; and another member may have no limit on its jerk
                changed = sign * max(min(sign * changed, _AT_ONCE * unit), sign * rate - jerk * seconds, 0.0)
                new = z + min(max(wanted, -up), up) * seconds if rising else new
                if sign * rate > jerk * seconds:
                    new = sign * max(sign * new, sign * (z + 0.5 * (rate + changed) * seconds))
            rate = changed if acting or new != 0.0 else 0.0
            y += (0.5 * (z + new) - y) * share_of_way(seconds, lag)
            moved += (0.5 * (z + new) + (extra if acting else 0.0)) * seconds
            now, z = until, new
            if now == hold and sign * z >= 0.0:
                z, rate, jerk = _call_off(profiles, a, side, sign * target, hold, sign * z, sign * rate, jerk)
                least = _braking(profiles, a, 1 - side, z + 0.5 * rate**2 / jerk)
                z, rate, slack = sign * z, sign * rate, 1.0 / jerk
        # ∫y = ∫z - lag·Δy, so what has not decayed by the last time is still counted.
        rest = stopping_travel(z, rate, easing, least, jerk) if k == steps and sign * z > 0.0 else 0.0
        rest = rest if k == steps else -lag * y
        travel = flight[k, 0] + (moved + lag * start[_Y] + rest if end > 0.0 else 0.0)
        profiles.travel[a, side, k] = travel + creep * min(profiles.times[k], delay + PULL_SECONDS)
        profiles.speed[a, side, k] = y if end > 0.0 else flight[k, 1]
    travel_along, total = profiles.travel[a, side], sign * profiles.travel[a, side, steps]
    if a == len(profiles.peaks) - 1 or not total > 0.0:
        return
    if sign * u > 0.0:
        more = _room_to_ride(profiles, a, side, sign * target, hold, sign * (moved + rest))
    else:  # or a command that brakes gently would look better than the stop itself
        more = -_play(profiles, a, side)
    for k in range(steps + 1):
        travel_along[k] += sign * max(more / total, -1.0) * max(sign * travel_along[k], 0.0)


@kernel
def _waves(speed: float, down: float, jerk: float) -> float:
    """By how much the length of a stop from this speed changes from tick to tick."""
    return speed * (_FLICKER + _RIPPLE * down / jerk)


@kernel
def _play(profiles: Profiles, a: int, side: int) -> float:
    """By how much a stop may be too long under a command that brakes: its waves, within the reserve."""
    sign = 2.0 * side - 1.0
    speed = max(sign * profiles.start[a, side, _Z], 0.0)
    jerk = profiles.brakes.estimator.present.values[a, JERK, LOW_JERK]
    return min(_waves(speed, _braking(profiles, a, 1 - side, speed), jerk), reserve(profiles, a, sign))


@kernel
def _room_to_ride(profiles: Profiles, a: int, side: int, aim: float, hold: float, ramp: float) -> float:
    """How much further the stop goes if it is one from the speed `aim`. `ramp` is the limiter's travel in it.

    The planned braking is slower than the drive's, so every command below the speed makes the same stop. With
    no room left, the command would drop to zero, and jump back once the drive had braked harder than planned.
    But a limiter either reaches a lower command, or brakes as it does under zero. So such a command may make
    up for a stop that has become a little too long.
    """
    brakes, start = profiles.brakes, profiles.start[a, side]
    sign, unit, onward = (
        2.0 * side - 1.0,
        brakes.estimator.ensemble.units[a],
        profiles.onward / brakes.scales[a],
    )
    z, gained = max(sign * start[_Z], 0.0), max(sign * start[_RATE], 0.0)
    jerk = brakes.estimator.present.values[a, JERK, LOW_JERK]
    up = min(brakes.up[a, 1 - side, HIGH], _AT_ONCE * unit) if jerk < _NO_JERK * unit else 0.0
    cruise = min(aim, z + max(_HEADROOM * unit, up**2 / jerk))
    rise = cruise - z * brakes.gain[a, HIGH] / brakes.gain[a, LOW]
    rate = min(math.sqrt(gained**2 + 2.0 * jerk * rise), up) if rise > 0.0 else 0.0
    down = _braking(profiles, a, 1 - side, cruise)
    play = onward + _play(profiles, a, side)
    room = max(_waves(cruise, down, jerk) - play, 0.0) + cruise * (hold + max(rate - gained, 0.0) / jerk)
    more = room + stopping_travel(cruise, rate, start[_EASING], down, jerk) - ramp
    # As planned, on any of the drives. A speed beyond the member's is no limiter that has yet to come down.
    braking = cruise < z - sign * start[_SHIFT] - down * (0.5 * hold + brakes.easing[a, HIGH])
    return max(more, -play if braking else 0.0)


@kernel
def _call_off(
    profiles: Profiles, a: int, side: int, aim: float, hold: float, z: float, rate: float, jerk: float
) -> tuple[float, float, float]:
    """The limiter's state and jerk, or worse ones where a rise that has not shown yet may run on.

    Behind a limit on the jerk, a command that is called off just before it is reached is overshot by as much
    again. The worst jerk is the one that would be about to reach it. All is counted toward this side.
    """
    estimator, sign = profiles.brakes.estimator, 2.0 * side - 1.0
    values, gaining = estimator.present.values[a], max(sign * estimator.gaining[a], 0.0)
    up, lowest = profiles.brakes.up[a, 1 - side, HIGH], values[JERK, LOW_JERK]
    measured, seconds = sign * profiles.measured[a], profiles.unshown[a] + hold
    rise = min(max(aim, profiles.asked[a, side]) - max(measured, 0.0), up * seconds)
    surge, step = (
        profiles.surge[a, side],
        max(aim / profiles.brakes.gain[a, HIGH] - sign * profiles.last[a], 0.0),
    )
    rise = min(rise, max(surge[_RISING] + step, surge[_CALLED_OFF]))
    if rise <= 0.0 or lowest > _NO_JERK * estimator.ensemble.units[a]:
        return z, rate, jerk
    worst = max(lowest, min(2.0 * (rise - gaining * seconds) / seconds, up) / seconds)
    gained = min(math.sqrt(gaining**2 + 2.0 * worst * rise), gaining + worst * seconds, up)
    # This member may have gained more by now than such a limiter would.
    ahead = max(z - measured - 0.5 * (gaining + gained) * seconds, 0.0)
    run_on = 0.5 * gained**2 / worst - ahead
    return (z, math.sqrt(2.0 * worst * run_on), worst) if run_on > 0.5 * rate**2 / jerk else (z, rate, jerk)


@kernel
def steps_to_rest(profiles: Profiles) -> int:
    """After `roll`. The times serve the longest stop of any command, and most are over far sooner."""
    last, steps = profiles.steps, 1
    for a in range(len(profiles.levers)):
        least = _RESTING / profiles.levers[a]
        for side in (LOW, HIGH):
            travel, speed, k = profiles.travel[a, side], profiles.speed[a, side], last
            while k > steps and abs(travel[last] - travel[k - 1]) < least and abs(speed[k - 1]) < least:
                k -= 1
            steps = k
    return steps


@kernel
def furthest(profiles: Profiles, a: int) -> float:
    """How far from its start the axis gets, on either side."""
    most = 0.0
    for side in (LOW, HIGH):
        for k in range(profiles.steps + 1):
            most = max(most, abs(profiles.travel[a, side, k]))
    return most


@kernel
def reserve(profiles: Profiles, a: int, u: float) -> float:
    """After `roll`: at least this much of the travel is beyond a stop on the least plausible brakes."""
    brakes, way = profiles.brakes, int(u < 0.0)
    speed = max(math.copysign(1.0, u) * profiles.start[a, 1 - way, _Z], 0.0)
    return 0.5 * speed**2 * (1.0 / brakes.planned[a, way] - 1.0 / brakes.down[a, way, LOW])


@kernel
def spread(profiles: Profiles, a: int) -> float:
    """How far the two sides' travels get apart."""
    most = 0.0
    for k in range(profiles.steps + 1):
        most = max(most, abs(profiles.travel[a, HIGH, k] - profiles.travel[a, LOW, k]))
    return most
