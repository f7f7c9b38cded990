"""The profiles under one candidate command, and the stop after it."""

import math

from probf_ros.native.jit import kernel
from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.brakes import HIGH, LOW, stopping_travel
from probf_ros.wheeled.drive.estimator import FALL_SECONDS
from probf_ros.wheeled.drive.prior import LOW_JERK
from probf_ros.wheeled.drive.response import (
    JERK,
    limit,
    share_of_way,
)
from probf_ros.wheeled.stop.profiles import (
    AT_ONCE,
    CALLED_OFF,
    FROM,
    MOST_SUBSTEPS,
    NO_JERK,
    PULL_SECONDS,
    RISING,
    START_DELAY,
    START_EASING,
    START_JERK,
    START_LAG,
    START_RATE,
    START_Y,
    START_Z,
    Profiles,
    find_peaks,
    least_braking,
)
from probf_ros.wheeled.stop.ride import play_of_stop, room_to_ride

_FINE_STEP, _COARSE_STEP = 0.02, 0.1
"""Of the integration, s: while the candidate acts, and afterwards."""
_FEEDTHROUGH = 0.1
"""This share of a command's travel is added at once. Behind a limiter that is already braking, every small
command would otherwise look as good as zero, and the drive may well brake harder than it is trusted to."""
_RESTING = 1e-4
"""m and m/s. What is left of a stop below these is taken in one step."""


@kernel
def roll(profiles: Profiles, u: Array, hold: float) -> None:
    """Set `travel` and `speed`, for the command `u` during `hold` seconds, and zero from then on."""
    find_peaks(profiles, u, 1.0, hold)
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
    delay, easing, lag, jerk = start[START_DELAY], start[START_EASING], start[START_LAG], start[START_JERK]
    z, rate, y, sign = start[START_Z], start[START_RATE], start[START_Y], 2.0 * side - 1.0
    target = u * brakes.gain[a, HIGH if sign * u > 0.0 else LOW]
    extra = _FEEDTHROUGH * u if sign * u > 0.0 else 0.0
    creep = profiles.pull[a] if sign * profiles.pull[a] > 0.0 else 0.0
    fine = max(_FINE_STEP, hold / MOST_SUBSTEPS)
    coarse = max(_COARSE_STEP, profiles.times[steps] / MOST_SUBSTEPS)
    now, moved, slack, unit = 0.0, 0.0, 1.0 / jerk, brakes.estimator.ensemble.units[a]
    least = least_braking(profiles, a, 1 - side, sign * z)
    profiles.braked_from[a, side] = max(sign * z, 0.0)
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
                changed = sign * max(min(sign * changed, AT_ONCE * unit), sign * rate - jerk * seconds, 0.0)
                new = z + min(max(wanted, -up), up) * seconds if rising else new
                if sign * rate > jerk * seconds:
                    new = sign * max(sign * new, sign * (z + 0.5 * (rate + changed) * seconds))
            rate = changed if acting or new != 0.0 else 0.0
            y += (0.5 * (z + new) - y) * share_of_way(seconds, lag)
            moved += (0.5 * (z + new) + (extra if acting else 0.0)) * seconds
            now, z = until, new
            if now == hold and sign * z >= 0.0:
                z, rate, jerk = _call_off(profiles, a, side, sign * target, hold, sign * z, sign * rate, jerk)
                profiles.braked_from[a, side] = z + 0.5 * rate**2 / jerk
                least = least_braking(profiles, a, 1 - side, profiles.braked_from[a, side])
                z, rate, slack = sign * z, sign * rate, 1.0 / jerk
        # ∫y = ∫z - lag·Δy, so what has not decayed by the last time is still counted.
        rest = stopping_travel(z, rate, easing, least, jerk) if k == steps and sign * z > 0.0 else 0.0
        rest = rest if k == steps else -lag * y
        travel = flight[k, 0] + (moved + lag * start[START_Y] + rest if end > 0.0 else 0.0)
        profiles.travel[a, side, k] = travel + creep * min(profiles.times[k], delay + PULL_SECONDS)
        profiles.speed[a, side, k] = y if end > 0.0 else flight[k, 1]
    travel_along, total = profiles.travel[a, side], sign * profiles.travel[a, side, steps]
    if a == len(profiles.peaks) - 1 or not total > 0.0:
        return
    if sign * u > 0.0:
        more = room_to_ride(profiles, a, side, sign * target, hold, sign * (moved + rest))
    else:  # or a command that brakes gently would look better than the stop itself
        more = -play_of_stop(profiles, a, side)
    for k in range(steps + 1):
        travel_along[k] += sign * max(more / total, -1.0) * max(sign * travel_along[k], 0.0)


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
    rise = min(rise, max(surge[RISING] + step, surge[CALLED_OFF]))
    if rise <= 0.0 or lowest > NO_JERK * estimator.ensemble.units[a]:
        return z, rate, jerk
    worst = max(lowest, min(2.0 * (rise - gaining * seconds) / seconds, up) / seconds)
    missed = lowest * FALL_SECONDS  # by the measured rate, which is smoothed, of one that grows
    gaining = min(gaining + min(missed, math.sqrt(2.0 * missed * gaining)), up)
    gained = min(math.sqrt(gaining**2 + 2.0 * worst * rise), gaining + worst * seconds, up)
    # This member may have gained more by now than such a limiter would.
    ahead = max(z - measured - 0.5 * (gaining + gained) * seconds, 0.0)
    run_on = min(0.5 * gained**2 / worst, max(measured, 0.0) + rise - surge[FROM]) - ahead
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
def spread(profiles: Profiles, a: int) -> float:
    """How far the two sides' travels get apart."""
    most = 0.0
    for k in range(profiles.steps + 1):
        most = max(most, abs(profiles.travel[a, HIGH, k] - profiles.travel[a, LOW, k]))
    return most
