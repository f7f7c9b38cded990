"""Judging one command against the true, unlinearised constraints. Every status comes from here."""

import math

from probf_ros.native.jit import kernel
from probf_ros.safety.cbf.propagation import Outlook, look_mean, look_spread, set_horizon, variance
from probf_ros.safety.constraint import (
    DECAY_MISSED,
    LEVEL_NEGATIVE,
    MARGIN_MISSED,
    MET,
    OUTSIDE,
    UNSAFE,
    UNUSABLE,
)
from probf_ros.support.arrays import Array

ALLOWANCE = 0.03
"""Programs are solved for this much more margin than is asked, and may miss the decay by as much, so that
their linearisation seldom costs a second pass."""


@kernel
def is_guarded(outlook: Outlook, level: int, held: bool) -> bool:
    """Whether the level must keep a margin: over one tick or, if `held`, over a longer hold."""
    if outlook.high_order[level]:
        return outlook.top[level] and not held
    # Below the top, a negative level cannot be mended in a tick. The levels above lead it back.
    return outlook.top[level] or outlook.now[level] >= 0.0


@kernel
def decay_room(outlook: Outlook, level: int) -> float:
    return outlook.next[level] - outlook.keep[level] * outlook.now[level]


@kernel
def guarded_mean(outlook: Outlook, level: int) -> float:
    return decay_room(outlook, level) if outlook.high_order[level] else outlook.next[level]


@kernel
def judge(outlook: Outlook, u: Array, delta: float, hold: float, strict: bool) -> tuple[int, int, float]:
    """The verdict on `u`, the level that it is about, and the margin reached, which is negative for `UNSAFE`.

    A `strict` judgement allows nothing on the decay, and stops at the first fault that the mean shows.
    """
    verdict, culprit, least = MET, 0, delta
    for held in range(2 if hold > 1.0 else 1):
        set_horizon(outlook, outlook.online.dt * (hold if held else 1.0))
        look_mean(outlook, u)
        if strict and not held:
            for level in range(len(outlook.next)):
                if outlook.top[level] and decay_room(outlook, level) < 0.0:
                    return DECAY_MISSED, level, 0.0
        look_spread(outlook, u)
        for level in range(len(outlook.next)):
            if not math.isfinite(outlook.now[level] + outlook.next[level]):
                return UNUSABLE, level, -math.inf
            if not is_guarded(outlook, level, held == 1):
                continue
            sigma = math.sqrt(variance(outlook, level, u))
            if not math.isfinite(sigma):
                return UNUSABLE, level, -math.inf
            reached = _margin(guarded_mean(outlook, level), sigma, outlook.curvature[level])
            if held:
                reached = max(reached, 0.0)  # the next sample itself may well be safe
            if reached < least:
                verdict, culprit, least = UNSAFE if reached < 0.0 else MARGIN_MISSED, level, reached
            elif verdict == MET and not held and outlook.top[level]:
                allowed = (1.0 - outlook.keep[level]) * abs(outlook.now[level]) + sigma
                if decay_room(outlook, level) < -ALLOWANCE * allowed:
                    verdict, culprit = DECAY_MISSED, level
    return verdict, culprit, least


@kernel
def _margin(mean: float, sigma: float, curvature: float) -> float:
    """The δ at which  mean = δ·sigma + ½δ²·curvature."""
    if mean < 0.0:
        return mean / (sigma + 1e-150)
    scale = sigma + math.sqrt(sigma**2 + 2.0 * curvature * mean)
    return 2.0 * mean / scale if scale > 0.0 else math.inf


@kernel
def judge_state(outlook: Outlook) -> tuple[int, int]:
    """The verdict that no command can change: on the levels below the top."""
    verdict, culprit = MET, 0
    for level in range(len(outlook.now)):
        if not outlook.top[level] and outlook.now[level] < 0.0:
            found = OUTSIDE if level == 0 or outlook.top[level - 1] else LEVEL_NEGATIVE
            if found > verdict:
                verdict, culprit = found, level
    return verdict, culprit
