"""Learning the delay: a posterior per candidate, scored by how well each predicts.

Candidates are closed when they fall behind, or when the leader has long gone unchallenged, so a known delay
costs one posterior. The closed ones are still watched through the leader's posterior, which is cheap, and all
are reopened when one of them does better.
"""

import math

import numpy as np

from probf_ros.learning.gp.posterior import Posteriors, clone, inflate_covariance, residual_variance, surprise
from probf_ros.learning.history import average
from probf_ros.learning.labels import Labeller, limit
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import finite
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array

_MOST_EACH_SIDE = 32  # candidates, since each open one costs a posterior's update
_BEHIND = 30.0  # nats behind the leader that close a candidate; errors come in runs, so far beyond chance
_AHEAD = 0.5  # nats ahead that take the lead, so that equals do not swap on every tick
_SETTLED_LABELS = 100  # with one leader, which close all others: evidence comes by the label, at any rate
_CUSUM_LIMIT = 10.0  # nats that a closed candidate would have gained, which reopen the question
_CUSUM_LEAK = 1 / _SETTLED_LABELS  # so that only the evidence of as many labels counts
_TELLING = 0.08
"""A tick tells two delays apart where their commands' effects differ by this share of the prior's σ."""
_LEAST_TELLING = 0.01  # below this a tick's weight is under 1e-4, and not worth a logarithm
_RESEMBLES, _BLUR = 0.01, 1e-4
"""Shares of the worst candidate's squared distance to the applied command: a match, and rounding."""
_LOOSENING = 0.01  # of the way back to the prior: the weights have absorbed a wrong delay


class DelayBank(Struct):
    """C candidates a quarter of a tick apart, within `error` of the declared delay, which leads at first."""

    seconds: Array = given("C")  # the candidates
    score: Array = array("C")  # log-likelihood relative to the leader; minus infinity once closed
    cusum: Array = array("C")  # for the closed: a cumulative sum of the evidence for them
    best: int = variable(0)  # the leader's index
    led: int = variable(0)  # for how many labels it has led
    weight: Array = array("C")  # how much this tick says about each, against the leader
    u: Array = array("m")  # scratch: the mean command under one candidate

    def __init__(self, declared: float, error: float, dt: float, inputs: int) -> None:
        step = max(dt / 4, error / _MOST_EACH_SIDE)
        reach = math.ceil(error / step - 1e-6)
        offsets = np.clip(step * np.arange(-reach, reach + 1), -error, error)
        seconds = np.unique(np.where(declared + offsets < 1e-3 * dt, 0.0, declared + offsets))
        super().__init__(seconds=seconds, best=np.argmin(np.abs(seconds - declared)), m=inputs)


@kernel
def is_open(delays: DelayBank, c: int) -> bool:
    return delays.score[c] > -math.inf


@kernel
def leads_at_limit(delays: DelayBank) -> bool:
    """No delay lies below zero, so that is no limit."""
    best, last = delays.best, len(delays.seconds) - 1
    return last > 0 and delays.seconds[best] > 0.0 and (best == 0 or best == last)


@kernel
def score_delays(
    delays: DelayBank, labeller: Labeller, posteriors: Posteriors, gains: Array, t: float
) -> bool:
    """Set `weight` from the leader's label and innovation, and the learned `gains` of (1, u), row by row.

    While the command barely changes, any model error looks a little like a delay, and would in time outvote
    the steps that really show it. True where a closed candidate has earned another hearing.
    """
    best, rows, challenged = delays.best, len(labeller.y), False
    for c in range(len(delays.seconds)):
        _set_command(delays, c, labeller, t)
        telling = evidence = 0.0
        for i in range(rows):
            effect, error = _effect(delays, labeller, gains, i), posteriors.error[i]
            telling += effect**2 / (_TELLING**2 * posteriors.typical[i] + posteriors.floor[i])
            spread = posteriors.variance[i] + labeller.label_variance[i]
            spread += residual_variance(posteriors, best, i)
            evidence += 0.5 * (surprise(error, spread) - surprise(error - effect, spread))
        usable = math.isfinite(evidence) and telling > _LEAST_TELLING
        delays.weight[c] = 1.0 - 1.0 / (1.0 + telling**2) if usable else 0.0
        if not is_open(delays, c):
            challenged |= _suspect(delays, c, delays.weight[c] * evidence if usable else 0.0)
    return challenged


@kernel
def explain(delays: DelayBank, labeller: Labeller, gains: Array, t: float, errors: Array, out: Array) -> None:
    """Lower `out` to the least that any open candidate's command would leave of the leader's `errors`."""
    for c in range(len(delays.seconds)):
        if c != delays.best and is_open(delays, c):
            _set_command(delays, c, labeller, t)
            for i in range(len(out)):
                out[i] = min(abs(out[i]), abs(errors[i] - _effect(delays, labeller, gains, i)))


@kernel
def _set_command(delays: DelayBank, c: int, labeller: Labeller, t: float) -> None:
    average(labeller.commands, labeller.t - delays.seconds[c], t - delays.seconds[c], delays.u)
    limit(labeller.limits, delays.u)


@kernel
def _effect(delays: DelayBank, labeller: Labeller, gains: Array, i: int) -> float:
    """On row i, of that command in place of the leader's."""
    effect = 0.0
    for j in range(len(delays.u)):
        effect += gains[(j + 1) * len(labeller.y) + i] * (delays.u[j] - labeller.u[j])
    return effect


@kernel
def score_applied(delays: DelayBank, labeller: Labeller, applied: Array, t: float) -> bool:
    """As `score_delays`, when told what acted: the delay is the age of the command that it resembles."""
    distances, best = delays.weight, delays.best
    nearest, furthest, challenged = math.inf, 0.0, False
    for c in range(len(distances)):
        average(labeller.commands, labeller.t - delays.seconds[c], t - delays.seconds[c], delays.u)
        distances[c] = 0.0
        for j in range(len(applied)):
            distances[c] += (delays.u[j] - applied[j]) ** 2
        nearest, furthest = min(nearest, distances[c]), max(furthest, distances[c])
    # An override resembles none of them, and says nothing.
    telling = finite(distances) and nearest < _RESEMBLES * furthest
    blur, leaders = _BLUR * furthest, distances[best]
    for c in range(len(distances)):
        evidence = math.log((leaders + blur) / (distances[c] + blur)) if telling else 0.0
        delays.weight[c] = 0.0
        delays.score[c] += evidence
        challenged |= not is_open(delays, c) and _suspect(delays, c, evidence)
    return challenged


@kernel
def _suspect(delays: DelayBank, c: int, evidence: float) -> bool:
    delays.cusum[c] = max((1.0 - _CUSUM_LEAK) * delays.cusum[c] + evidence, 0.0)
    return delays.cusum[c] > _CUSUM_LIMIT


@kernel
def select_best(delays: DelayBank) -> None:
    """After a tick's scores: choose the leader, and close those that are out of the running."""
    score, highest = delays.score, delays.best
    for c in range(len(score)):
        if score[c] > score[highest]:
            highest = c
    delays.led += 1
    if score[highest] > score[delays.best] + _AHEAD:
        delays.best, delays.led = highest, 0
    top = score[delays.best]
    for c in range(len(score)):
        running = c == delays.best or (score[c] > top - _BEHIND and delays.led < _SETTLED_LABELS)
        score[c] = score[c] - top if running else -math.inf


@kernel
def reopen(delays: DelayBank, posteriors: Posteriors) -> None:
    """Start every closed candidate from the leader, loosened."""
    best, delays.led = delays.best, 0
    inflate_covariance(posteriors, best, _LOOSENING)
    for c in range(len(delays.score)):
        if not is_open(delays, c):
            clone(posteriors, c, best)
            delays.score[c] = delays.score[best]
        delays.cusum[c] = 0.0
