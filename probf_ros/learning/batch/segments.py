"""Runs of ticks as arrays: the nominal model's errors on them under any delay, and an actuator's output."""

import math
from typing import NamedTuple

import numpy as np

from probf_ros.learning.actuator import Actuator
from probf_ros.learning.history import CommandHistory, push
from probf_ros.learning.labels import Labeller, label
from probf_ros.learning.learner import Learner
from probf_ros.native.jit import entry
from probf_ros.native.linalg import copy
from probf_ros.support.arrays import Array


class Segment(NamedTuple):
    """N ticks, after the one before them."""

    t: Array
    """(N + 1,)"""
    x: Array
    """(N + 1, n)"""
    fresh: Array
    """(N,) 1 where a gap comes before the tick."""
    commands: Array
    """(K, 1 + m) each applied command that may act in it, after its time."""


def nominal_errors(learner: Learner, segment: Segment, delay: float) -> tuple[Array, Array]:
    """Each state minus its prediction (N, n), and the mean command (N, m). NaN where either is unknown.

    This overwrites the learner's last state and commands, so it must be no filter's own.
    """
    count, labeller = len(segment.fresh), learner._online.labeller
    errors, u = np.full((count, len(labeller.x)), math.nan), np.full((count, len(labeller.u)), math.nan)
    labeller.commands.clear()
    labeller.commands.resting[:] = math.nan
    _label_each(labeller, *segment, float(delay), errors, u)
    return errors, u


def actuator_outputs(actuator: Actuator, history: CommandHistory, segment: Segment, learn: bool) -> Array:
    """(N, m) the actuator's output over each interval; NaN where that is unknown."""
    sent = 0
    outputs = np.full((len(segment.fresh), len(history.resting)), math.nan)
    history.clear()
    history.resting[:] = math.nan
    for k, t in enumerate(segment.t.tolist()):
        while sent < len(segment.commands) and segment.commands[sent, 0] < t:
            push(history, segment.commands[sent, 0], segment.commands[sent, 1:].copy())
            sent += 1
        if len(output := actuator.observe(t, segment.x[k], np.zeros(0), learn)) and k:
            outputs[k - 1] = output
    return outputs


@entry
def _label_each(
    labeller: Labeller,
    t: Array,
    x: Array,
    fresh: Array,
    commands: Array,
    delay: float,
    errors: Array,
    u: Array,
) -> None:
    sent = 0
    for k in range(len(fresh)):
        while sent < len(commands) and commands[sent, 0] < t[k + 1] - delay:
            push(labeller.commands, commands[sent, 0], commands[sent, 1:])
            sent += 1
        labeller.t = t[k]
        copy(labeller.x, x[k])
        if not fresh[k] and label(labeller, t[k + 1], x[k + 1], delay, t[:0]):
            copy(errors[k], labeller.prediction_error)
            copy(u[k], labeller.u)
