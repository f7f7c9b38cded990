"""What the filter does about a state that is frozen, or that contradicts itself.

A dead sensor and a robot that is held look the same. Commands go on while they are safe for both. Then the
fallback takes over, and lets a short probe through now and then, so that a robot that is released shows it.
"""

import math
from typing import NamedTuple

import numpy as np

from probf_ros.learning.view import Finding, LearnedModel
from probf_ros.safety.dead_reckoning import DeadReckoning
from probf_ros.safety.fallback import Fallback
from probf_ros.safety.result import Cause
from probf_ros.support.arrays import Array

_ALARM, _RESERVE = 0.6, 0.3
"""Shares of the clearance that are left: at the alarm, and after all probes. The model may be 40% slow."""
_CHECK_SECONDS = 0.02
_PROBE_SECONDS = 0.05  # at most, or a tick
_PROBE_SHARE = 0.25  # of what may be spent, for the first. They shrink as its square, so it never runs out
_LEAST_PAUSE, _PAUSE_SHARE = 0.5, 0.1  # s between probes, or this share of the time so far
_DISTRUST, _ESCALATION = 1.0, 8.0  # s after a contradiction, and how many times longer after each further one
_FORGIVEN = 60.0  # s of trust, after which contradictions count from one again
_SAME_CALLS = 8  # with one time, state and command; a controller may run a few times faster than its sensor


class Alarm(NamedTuple):
    cause: Cause
    reason: str


class SensorWatch:
    def __init__(self, model: LearnedModel, fallback: Fallback, safe_if_held: bool = False) -> None:
        """If `safe_if_held`, a joint that stands still is left to the constraint."""
        self._safe_if_held = safe_if_held
        self._model, self._fallback, self._check = model, fallback, model.evidence
        self._members = self._check.positions.copy()
        self._members[range(len(self._members)), model.robot.uncertain] = True
        self.reset()

    def reset(self) -> None:
        self.alarm: Alarm | None = None
        self.active = False
        """Whether `review` must be called even on a tick with no finding."""
        self._reckoning: DeadReckoning | None = None
        self._checked = self._distrusted_until = self._since = self._probe_at = -math.inf
        self._probe_until, self._probe_share = -math.inf, 0.0
        self._strikes = self._same_calls = 0
        self._desired = np.zeros(0)

    def review(self, t: float, desired: Array, command: Array) -> Array:
        """After a tick's learning: sets `alarm`, and returns what replaces `command` under one."""
        seconds, worst = self._model.last_interval, self._check.worst[0]
        repeated = seconds == 0 and not self._model.readout.moved.any()
        self._same_calls = self._same_calls + 1 if repeated and np.array_equal(desired, self._desired) else 0
        self._desired, resting = desired.copy(), self._fallback.at(self._model.readout.measured)
        share = 0.0
        if worst == Finding.CONTRADICTORY:
            self._distrust(t)
        elif worst == Finding.FROZEN:
            self.alarm = self._alarm(worst, "does not change, though its speed says that it moves")
        elif self._same_calls >= _SAME_CALLS and (self.alarm or self._would_move(command)):
            self.alarm = Alarm(Cause.STATE_FROZEN, "The state and its time no longer change.")
        elif t < self._distrusted_until or (repeated and self.alarm):
            pass
        elif worst == Finding.HELD and not self._safe_if_held:
            share = self._follow(t, seconds, command, resting)
        else:
            self.alarm = self._reckoning = None
        self.active = bool(self.alarm or self._reckoning)
        if self.alarm:
            resting = self._fallback.blind(self._model.readout.measured)
        return resting + share * (command - resting) if share else resting

    def compile(self) -> None:
        DeadReckoning(self._model, self._fallback).share_left(self._model.evidence.acted, 0.0)

    def _distrust(self, t: float) -> None:
        """Time ends it, unless a position is dead, and each retry may move the robot blindly."""
        if t > self._distrusted_until:
            self._strikes = 1 if t > self._distrusted_until + _FORGIVEN else self._strikes + 1
            self.alarm = self._alarm(
                Finding.CONTRADICTORY,
                "contradicts itself: the position does not move as the speed says. One of them may be "
                "frozen, or in another frame or unit",
            )
        self._distrusted_until = t + _DISTRUST * _ESCALATION ** min(self._strikes - 1, 9)

    def _follow(self, t: float, seconds: float, command: Array, resting: Array) -> float:
        """Move the dead reckoning on. Returns the share of the command that may go out under an alarm."""
        if self._reckoning is None:
            self._reckoning, self.alarm, self._checked = (
                DeadReckoning(self._model, self._fallback),
                None,
                -math.inf,
            )
        elif np.isfinite(self._model.readout.forecast[0, 0]):
            self._reckoning.follow(seconds, self._members[self._check.still > 0].sum(axis=0) > 0)
        dt = self._model.config.dt
        if not self.alarm and t >= self._checked + _CHECK_SECONDS - dt / 2:
            self._checked, ahead = t, max(_CHECK_SECONDS, dt) + self._model.delay
            if self._reckoning.share_left(command, ahead) < _ALARM:
                self._since, self._probe_at = t, t + _LEAST_PAUSE
                self.alarm = self._alarm(
                    Finding.HELD,
                    "has not changed, though the commands should have moved the robot: a sensor is frozen, "
                    "or the robot is held. Short probes go out until it moves",
                )
        if self.alarm and t >= self._probe_at:
            self._plan_probe(t, self._reckoning, command, resting)
        return self._probe_share if t < self._probe_until else 0.0

    def _plan_probe(self, t: float, reckoning: DeadReckoning, command: Array, resting: Array) -> None:
        """Shorter before weaker, since only a whole command may break stiction."""
        dt = self._model.config.dt
        before, longest = reckoning.share_left(resting, 0.0), max(_PROBE_SECONDS, dt)
        left, cost = max(before - _RESERVE, 0.0), before - reckoning.share_left(command, longest)
        allowed = min(_PROBE_SHARE * left**2 / (_ALARM - _RESERVE), left)
        ticks = longest / dt * (1.0 if cost <= allowed else allowed / cost if cost > 0 else 0.0)
        self._probe_until, self._probe_share = t + (max(int(ticks), 1) - 0.5) * dt, min(ticks, 1.0)
        self._probe_at = t + max(_LEAST_PAUSE, _PAUSE_SHARE * (t - self._since))

    def _would_move(self, command: Array) -> bool:
        robot, x = self._model.robot, self._model.readout.measured
        rates = np.abs(robot.derivative(x, command))
        return bool(
            (rates[robot.uncertain] > self._check.stiction).any()
            or rates[self._check.positions.any(axis=0)].any()
        )

    def _alarm(self, finding: int, predicate: str) -> Alarm:
        members = self._members[self._check.findings == finding].any(axis=0)
        names = ", ".join(
            f"'{name}'" for name, member in zip(self._model.signature.states, members, strict=True) if member
        )
        cause = Cause.STATE_CONTRADICTORY if finding == Finding.CONTRADICTORY else Cause.STATE_FROZEN
        return Alarm(cause, f"The state in {names} {predicate}.")
