"""The fallback under effort commands: it brakes, and then holds, by the learned model."""

import math

import numpy as np

from probf_ros.arm.stop.response import Response
from probf_ros.learning.history import CommandHistory, push
from probf_ros.learning.view import LearnedModel
from probf_ros.options.sections import FilterConfig
from probf_ros.safety.fallback import Fallback
from probf_ros.support.arrays import Array

_STIFFNESS = 5.0
"""1/s, of the critically damped hold: soft enough for a delay of 50 ms."""
_LONGEST_STEP = 0.01
"""Seconds, of the model that stands in for a lost state."""
_LONGEST_GAP = 1.0
"""Seconds under one command that it follows. After a longer one, it has no idea where the arm is anyway."""


class ArmFallback(Fallback):
    """An effort cannot hold an arm by itself. Without a state it is the learned model's, in open loop."""

    def __init__(
        self, model: LearnedModel, config: FilterConfig, response: Response, lookahead: float
    ) -> None:
        self._model, self._response, self._lookahead = model, response, lookahead
        self._n, self._dt, self._commands = len(config.input_min), config.dt, model.readout.commands
        self._blind: Array | None = None
        """The model's state, while there is no other."""
        self._t = self._answered = math.nan
        super().__init__(model.robot, config)

    def note(self, t: float, state: Array) -> None:
        self.state[:], self._t, self._blind = state, t, None

    def at(self, state: Array) -> Array:
        if not np.isfinite(state).all():
            return self._constant.copy()
        return self._command(np.r_[state[: self._n], np.zeros(self._n)], np.zeros(self._n))

    def stand_in(self, state: Array) -> Array:
        if self.latched is None:
            self.latched = self._stop(state)
        error, braking = self.latched - state[: self._n], self._response.braking
        turning = self._model.robot.angles
        error[turning] = (error[turning] + math.pi) % math.tau - math.pi
        a = _STIFFNESS**2 * error - 2 * _STIFFNESS * state[self._n :]
        return self._command(state, np.clip(a, -braking, braking))

    def blind(self, suspect: Array | None = None) -> Array:
        return self._open_loop() if np.isfinite(self.state).all() else self._constant.copy()

    def _stop(self, state: Array) -> Array:
        q, v = np.split(state, 2)
        return q + v * (self._lookahead + np.abs(v) / (2 * self._response.braking))

    def _open_loop(self) -> Array:
        """The model's clock is that of sending, on which there is no delay. It runs one tick past the last
        command, and counts its own as sent."""
        if self._blind is None:
            self._blind, self._answered = self.state.copy(), self._t - self._model.delay
        x, (times, commands) = self._blind, _sent_since(self._commands, self._answered)
        times = np.r_[times, max(times[-1], self._t) + self._dt]
        for start, seconds, u in zip(times, np.minimum(np.diff(times), _LONGEST_GAP), commands, strict=False):
            # The last command may yet be replaced, so the model is kept as it was before that.
            self._blind = x
            x = self._flow(x, u if np.isfinite(u).all() else self.at(x), seconds, start > self._t)
        self._answered, braking, (q, v) = times[-2], self._response.braking, np.split(x, 2)
        # As at rest, so that friction is not made up for: it is all that holds the true arm.
        command = self._command(np.r_[q, 0 * v], np.clip(-v / self._lookahead, -braking, braking))
        push(self._commands, times[-1], command)
        return command

    def _flow(self, x: Array, u: Array, seconds: float, braking: bool) -> Array:
        """While `braking`, a joint that comes to rest sticks."""
        steps, (q, v) = max(math.ceil(seconds / _LONGEST_STEP - 1e-6), 1), np.split(x, 2)
        for _ in range(steps):
            after = v + seconds / steps * np.r_[1.0, u] @ self._columns(np.r_[q, v])
            after[braking & (after * v <= 0)] = 0.0
            q, v = q + seconds / steps * (v + after) / 2, after
        return np.r_[q, v]

    def _columns(self, x: Array) -> Array:
        """(n + 1, n) the learned drift and gains."""
        return self._model.robot.columns(x[None])[0] + self._model.residual(x)

    def _command(self, x: Array, a: Array) -> Array:
        with np.errstate(all="ignore"):
            columns = self._columns(x)
            if np.isfinite(columns).all() and (np.diag(columns[1:]) > 0).all():
                return np.clip(np.linalg.lstsq(columns[1:].T, a - columns[0], rcond=None)[0], *self._bounds)
        return super().at(x)


def _sent_since(history: CommandHistory, start: float) -> tuple[Array, Array]:
    """The commands from the one in force at `start`, and from when each was."""
    first, end = history.first, history.end
    k, size = end, len(history.times)
    while k > first and history.times[(k - 1) % size] > start + history.tolerance:
        k -= 1
    later, before = np.arange(k, end) % size, history.values[(k - 1) % size] if k > first else history.resting
    return np.r_[start, history.times[later]], np.vstack([before, history.values[later]])
