"""What a smooth ride adds to the length of a stop, and what it may take from the reserve."""

import math

from probf_ros.native.jit import kernel
from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.brakes import HIGH, LOW, stopping_travel
from probf_ros.wheeled.drive.estimator import has_gentle_jerk
from probf_ros.wheeled.drive.prior import LOW_JERK, MEMBERS
from probf_ros.wheeled.drive.response import EASING, GAIN, JERK
from probf_ros.wheeled.stop.profiles import (
    AT_ONCE,
    NO_JERK,
    START_EASING,
    START_JERK,
    START_SHIFT,
    START_Z,
    Profiles,
    least_braking,
)

_HEADROOM = 0.2
"""m/s. A rising command needs the room for a stop from up to this much above the speed."""
_SPARE = 0.2
"""Seconds. From scan to scan, the time at which a tube arrives changes by up to this much."""
_FLICKER, _RIPPLE = 0.04, 1.5
"""From tick to tick a stop's length changes by about this many seconds of the speed; and behind a limit on
the jerk, which follows a falling command in waves, by this many times braking / jerk more."""


@kernel
def _waves(speed: float, down: float, jerk: float) -> float:
    """By how much the length of a stop from this speed changes from tick to tick."""
    return speed * (_FLICKER + _RIPPLE * down / jerk)


@kernel
def play_of_stop(profiles: Profiles, a: int, side: int) -> float:
    """By how much a stop may be too long under a command that brakes: its waves, within the reserve.

    Behind a gentle jerk the reserve is small, and a command of zero would swing the limiter for nothing.
    """
    speed = max((2.0 * side - 1.0) * profiles.start[a, side, START_Z], 0.0)
    jerk = profiles.brakes.estimator.present.values[a, JERK, LOW_JERK]
    waves = _waves(speed, least_braking(profiles, a, 1 - side, speed), jerk)
    if has_gentle_jerk(profiles.brakes.estimator, a):
        return waves
    return min(waves, reserve(profiles, a, side, speed))


@kernel
def room_to_ride(profiles: Profiles, a: int, side: int, aim: float, hold: float, ramp: float) -> float:
    """How much further the stop goes if it is one from the speed `aim`. `ramp` is the limiter's travel in it.

    The planned braking is slower than the drive's, so every command below the speed makes the same stop. With
    no room left, the command would drop to zero, and jump back once the drive had braked harder than planned.
    But a limiter either reaches a lower command, or brakes as it does under zero. So such a command may make
    up for a stop that has become a little too long.
    """
    brakes, start, present = profiles.brakes, profiles.start[a, side], profiles.brakes.estimator.present
    sign, unit = 2.0 * side - 1.0, brakes.estimator.ensemble.units[a]
    z, lowest = max(sign * start[START_Z], 0.0), present.values[a, JERK, LOW_JERK]
    up = min(brakes.up[a, 1 - side, HIGH], AT_ONCE * unit) if lowest < NO_JERK * unit else 0.0
    cruise = min(aim, z + max(_HEADROOM * unit, up**2 / lowest))
    down, flown = least_braking(profiles, a, 1 - side, cruise), profiles.flown[a, side]
    stop, peak = 0.0, cruise
    for m in range(MEMBERS):  # the one with the longest stop from now need not have it from `cruise`
        steady = stopping_travel(cruise, 0.0, present.values[a, EASING, m], down, present.values[a, JERK, m])
        stop = max(stop, flown[m] - flown[profiles.member[a, side]] + steady)
    if cruise > z * brakes.gain[a, HIGH] / brakes.gain[a, LOW]:  # a rise may be called off as it ends
        gain = present.values[a, GAIN, LOW_JERK]
        gained = max(sign * gain * present.rate[a, LOW_JERK], 0.0)
        rise = gain * (cruise / brakes.gain[a, HIGH] - max(sign * present.z[a, LOW_JERK], 0.0))
        rate = min(math.sqrt(gained**2 + 2.0 * lowest * max(rise, 0.0)), up)
        called_off = stopping_travel(cruise, rate, start[START_EASING], down, lowest)
        stop = max(stop, cruise * max(rate - gained, 0.0) / lowest + called_off)
        peak += 0.5 * rate**2 / lowest
    play = profiles.onward / brakes.scales[a] + play_of_stop(profiles, a, side)
    more = max(0.5 * _waves(cruise, down, lowest) - play, 0.0) + cruise * hold + stop - ramp
    if more > 0.0:
        profiles.braked_from[a, side] = peak
    # As planned, on any of the drives. A speed beyond the member's is no limiter that has yet to come down.
    braking = cruise < z - sign * start[START_SHIFT] - down * (0.5 * hold + brakes.easing[a, HIGH])
    return max(more, -play if braking else 0.0)


@kernel
def time_to_ride(profiles: Profiles, u: Array) -> float:
    """By how many seconds the stop after `u` must end before a tube arrives.

    That is less for a lower command, and more for a higher one. So the command follows a tube's noise by
    degrees, where it would else drop to zero and jump back, and no start is made only to be called off.
    """
    a = 0
    for other in range(len(u)):
        a = other if profiles.levers[other] * abs(u[other]) > profiles.levers[a] * abs(u[a]) else a
    brakes, side = profiles.brakes, int(u[a] >= 0.0)
    rise = brakes.gain[a, HIGH] * abs(u[a]) - (2.0 * side - 1.0) * profiles.start[a, side, START_Z]
    return _SPARE + min(max(rise / brakes.planned[a, 1 - side], -_SPARE), _SPARE)


@kernel
def reserve(profiles: Profiles, a: int, side: int, speed: float) -> float:
    """At least this much of a stop from that speed is beyond one on the least plausible brakes."""
    brakes = profiles.brakes
    jerk = profiles.start[a, side, START_JERK]
    planned = stopping_travel(speed, 0.0, 0.0, brakes.planned[a, 1 - side], jerk)
    return planned - stopping_travel(speed, 0.0, 0.0, brakes.down[a, 1 - side, LOW], jerk)
