"""The last few seconds of commands and measured speeds, which the ensemble is fitted to."""

import math

import numpy as np

from probf_ros.learning.history import CommandHistory, average
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy, fill, finite
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array, Indices
from probf_ros.wheeled.drive.response import STEP, STEPS

_APART = 0.045
"""Seconds. Measurements that come closer together are averaged into one sample."""
SAMPLES = 128
_CORRELATION_SECONDS = 0.1
"""Errors within this time of each other count as one."""
TIME, SPEED, SECONDS, VARIANCE = range(4)
"""A sample: when, after the window's start; the speed; how long it stands for; and any variance of its
own."""
SETTLING = 0.2
"""Seconds beyond the longest delay, until a command must have shown."""


class Window(Struct):
    """For A axes. Step k has the mean command from `start` + k·STEP on."""

    history: CommandHistory
    reach: float  # seconds until a command must have shown
    start: float = variable(math.nan)  # a time
    seconds: float = variable(0.0)  # from then until the last state
    commands: Array = array("A", STEPS)  # of each step
    stopping: Array = array(STEPS, dtype=np.bool_)  # whether it led to a descent that may end at rest
    initial: Array = array("A", 3)  # z, ż and y at the start
    samples: Array = array("A", SAMPLES, 4)  # in the order of time
    counts: Indices = array("A")  # how many
    u: Array = array("A")  # scratch

    def __init__(self, history: CommandHistory, longest_delay: float, axes: int) -> None:
        super().__init__(history=history, reach=min(longest_delay + SETTLING, STEP * STEPS / 2), A=axes)


@kernel
def restart(window: Window, t: float, held: Array) -> None:
    """As if these commands had long been `held`."""
    window.start, window.seconds = t - window.reach, window.reach
    mark_stopping(window, window.start, True)
    for a in range(len(held)):
        cut(window, a, held[a], 0.0)


@kernel
def cut(window: Window, a: int, held: float, kept: float) -> None:
    """Forget one axis's samples, as if one command had been `held` until `kept` seconds ago."""
    window.initial[a, 0], window.initial[a, 1], window.initial[a, 2], window.counts[a] = held, 0.0, held, 0
    fill(window.commands[a, : int((window.seconds - kept) / STEP) + 1], held)


@kernel
def extend(window: Window, t: float) -> bool:
    """Take the commands up to `t`. False where one is not known."""
    first, window.seconds = int(window.seconds / STEP), t - window.start
    for k in range(first, min(int(window.seconds / STEP) + 1, STEPS)):
        since = window.start + k * STEP
        average(window.history, since, max(min(since + STEP, t), since + window.history.tolerance), window.u)
        if not finite(window.u):
            return False
        for a in range(len(window.u)):
            window.commands[a, k] = window.u[a]
    return True


@kernel
def add_sample(window: Window, a: int, t: float, speed: float, seconds: float, variance: float) -> None:
    count = window.counts[a]
    if not (count and window.samples[a, count - 1, SECONDS] < _APART):
        if count == SAMPLES:
            return
        fill(window.samples[a, count], 0.0)
        count = window.counts[a] = count + 1
    sample = window.samples[a, count - 1]
    sample[SECONDS] += seconds
    share = seconds / sample[SECONDS]
    sample[TIME] += share * (t - window.start - sample[TIME])
    sample[SPEED] += share * (speed - sample[SPEED])
    sample[VARIANCE] += share * (variance - sample[VARIANCE])


@kernel
def weight(sample: Array, variance: float) -> float:
    return min(sample[SECONDS] / _CORRELATION_SECONDS, 1.0) / (variance + sample[VARIANCE])


@kernel
def steepest_fall(window: Window, a: int, sign: float) -> float:
    """The quickest loss of a speed of this sign, over a sample and its two neighbours. Always above zero."""
    samples, most = window.samples[a], 1e-9
    for i in range(2, window.counts[a]):
        lost = sign * samples[i - 2, SPEED] - max(sign * samples[i, SPEED], 0.0)
        most = max(most, lost / (samples[i, TIME] - samples[i - 2, TIME]))
    return most


@kernel
def drop(window: Window, steps: int) -> None:
    """Let the oldest steps go, with the samples that they bear on. The caller has moved `initial` on."""
    seconds = steps * STEP
    window.start, window.seconds = window.start + seconds, window.seconds - seconds
    for k in range(STEPS):
        window.stopping[k] = k + steps < STEPS and window.stopping[k + steps]
    for a in range(len(window.counts)):
        copy(window.commands[a], window.commands[a, steps:])
        samples, kept = window.samples[a], 0
        for i in range(window.counts[a]):
            if samples[i, TIME] >= seconds + window.reach - SETTLING:
                copy(samples[kept], samples[i])
                samples[kept, TIME] -= seconds
                kept += 1
        window.counts[a] = kept


@kernel
def mark_stopping(window: Window, since: float, stopping: bool) -> None:
    for k in range(int(max(since - window.start, 0.0) / STEP), STEPS):
        window.stopping[k] = stopping


@kernel
def recent_commands(window: Window, a: int, seconds: float) -> tuple[float, float]:
    """The least and the most of those in the last `seconds`."""
    low, high, end = math.inf, -math.inf, min(math.ceil(window.seconds / STEP - 1e-6), STEPS)
    for k in range(max(end - int(seconds / STEP + 1.0), 0), end):
        low, high = min(low, window.commands[a, k]), max(high, window.commands[a, k])
    return low, high
