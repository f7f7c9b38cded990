"""Learning the delay: a posterior per candidate, scored by how well each predicts.

Candidates that fall behind are closed, so a known delay costs one posterior. The closed ones are still
watched through the leader's posterior, which is cheap, and all are reopened when one of them does better.
"""

import math
from dataclasses import dataclass

import numpy as np

from probf_ros.arrays import Array, Indices
from probf_ros.jit import kernel
from probf_ros.learning.posterior import Posteriors, clone, loosen
from probf_ros.record import Record

_MOST_EACH_SIDE = 32
_FORGETTING = 0.001
_BEHIND = 40.0
"""A candidate this many nats behind the leader is closed."""
_AHEAD = 0.5
"""And one this far ahead takes the lead."""
_DOUBT = 15.0
"""A closed candidate that would have gained this many nats reopens the question."""


@dataclass(frozen=True, eq=False)
class Delays(Record):
    seconds: Array
    """(C,) the candidates."""
    score: Array
    """(C,) log-likelihood relative to the leader; minus infinity once closed."""
    doubt: Array
    """(C,) for the closed: a cumulative sum of the evidence for them."""
    leader: Indices
    """(1,)"""


def make_delays(declared: float, error: float, dt: float) -> Delays:
    """Candidates a quarter of a tick apart, within `error` of the declared delay, which leads."""
    step = max(dt / 4, error / _MOST_EACH_SIDE)
    reach = math.ceil(error / step - 1e-6)
    offsets = np.clip(step * np.arange(-reach, reach + 1), -error, error)
    seconds = np.unique(np.where(declared + offsets < 1e-3 * dt, 0.0, declared + offsets))
    return Delays(
        seconds=seconds,
        score=np.zeros(len(seconds)),
        doubt=np.zeros(len(seconds)),
        leader=np.array([np.argmin(np.abs(seconds - declared))], np.int64),
    )


@kernel
def is_open(delays: Delays, c: int) -> bool:
    return delays.score[c] > -math.inf


@kernel
def rank(delays: Delays) -> None:
    """After a tick's scores: choose the leader, and close those far behind it."""
    score, leader = delays.score, delays.leader[0]
    best = leader
    for c in range(len(score)):
        if score[c] > score[best]:
            best = c
    if score[best] > score[leader] + _AHEAD:
        leader = delays.leader[0] = best
    top = score[leader]
    for c in range(len(score)):
        score[c] = (1.0 - _FORGETTING) * (score[c] - top) if score[c] > top - _BEHIND else -math.inf


@kernel
def suspect(delays: Delays, c: int, evidence: float) -> bool:
    """Add a tick's evidence for a closed candidate. True where the question must be reopened."""
    delays.doubt[c] = max((1.0 - 10.0 * _FORGETTING) * delays.doubt[c] + evidence, 0.0)
    return delays.doubt[c] > _DOUBT


@kernel
def reopen(delays: Delays, posteriors: Posteriors) -> None:
    """Start every closed candidate from the leader, loosened: its weights have absorbed a wrong delay."""
    leader = delays.leader[0]
    loosen(posteriors, leader, 0.01)
    for c in range(len(delays.score)):
        if not is_open(delays, c):
            clone(posteriors, c, leader)
            delays.score[c] = delays.score[leader]
        delays.doubt[c] = 0.0
