"""The trainer's copy of one robot's filter, which learns from that filter's samples. Free of ROS."""

import math

import numpy as np

from probf_ros.runtime.samples import Kind
from probf_ros.safety.filter import SafetyFilter
from probf_ros.support.arrays import Array


class ReplicaLearner:
    def __init__(self, shield: SafetyFilter) -> None:
        self.shield = shield
        shield.learn = True  # the filter marks the ticks on which it was frozen
        self._states = len(shield.robot.states)
        self._unknown = np.full(len(shield.robot.inputs), np.nan)
        self._expected = 0
        self.session = math.nan
        self.since = math.nan
        """The time of the session's last state."""
        self.fresh = 0
        """States since the last refit."""
        self.at_end = False
        """Whether the last thing heard since then was the end of an episode."""

    def ingest(self, session: float, number: int, rows: Array) -> None:
        """Learn from a batch. One that comes again, as after a cut link, is ignored."""
        shield = self.shield
        if session != self.session:
            self.session, self.since, self._expected = session, math.nan, 0
            shield.reset()
        if number < self._expected or not len(rows):
            return
        if number > self._expected:  # what was commanded in the lost batches is unknown
            shield.reset()
            shield.sent(rows[0, 2] - (shield.config.delay or 0.0) - shield.config.delay_doubt, self._unknown)
        self._expected = number + 1
        states, commands = rows[:, 3 : 3 + self._states].copy(), rows[:, 3 + self._states :].copy()
        for (kind, _, t), state, command in zip(rows[:, :3].tolist(), states, commands, strict=True):
            if kind == Kind.END:
                shield.reset()
                continue
            if kind == Kind.TICK:
                shield.observe(t, state)
                self.since = t
                self.fresh += 1
            shield.sent(t, command)
        self.at_end = rows[-1, 0] == Kind.END

    def refit(self) -> str:
        self.fresh, self.at_end = 0, False
        return self.shield.refit()
