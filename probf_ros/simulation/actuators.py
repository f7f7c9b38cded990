"""Between a command and the plant: a delay, saturation, a rate limit and a deadband, in that order."""

from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.config import Config
from probf_ros.errors import ConfigError
from probf_ros.simulation.truth import one_each
from probf_ros.support.arrays import Array

_RAMP_SLICES = 8
"""A ramp reaches the plant as this many steps a tick, each at the ramp's value halfway through it."""


class Actuators:
    def __init__(self, config: Config, inputs: Sequence[str]) -> None:
        each = partial(one_each, config, inputs)
        self._dt = config.dt
        self._low = np.maximum(config.input_min, each("input_min", -np.inf))
        self._high = np.minimum(config.input_max, each("input_max", np.inf))
        if (self._low >= self._high).any():
            raise ConfigError("'simulator.input_min' and 'simulator.input_max' leave an input no range.")
        self._up = each("input_rate_max", config.input_rate_max or np.inf)
        self._down = each("input_rate_down", self._up)
        self._limited = bool(np.isfinite([self._up, self._down]).any())
        self._deadband = each("deadband", 0.0) if config.simulator.deadband else None

    def reset(self, resting: Array, delay: float) -> None:
        """`resting` has been the command for as long as matters."""
        whole, self._fraction = divmod(round(delay / self._dt, 6), 1.0)
        self._output = self._saturate(resting)
        self._in_flight = deque([self._output] * (int(whole) + 2), maxlen=int(whole) + 2)

    def tick(self, command: ArrayLike) -> Iterator[tuple[Array, float]]:
        """Take a command. Yields what acts on the plant during this tick, and for how many seconds."""
        if np.shape(command) != self._low.shape:
            raise ValueError(
                f"A command needs {len(self._low)} numbers, but has the shape {np.shape(command)}."
            )
        self._in_flight.append(self._saturate(command))
        for target, share in ((self._in_flight[0], self._fraction), (self._in_flight[1], 1 - self._fraction)):
            if share:
                for u, seconds in self._follow(target, share * self._dt):
                    yield u if self._deadband is None else np.where(abs(u) < self._deadband, 0.0, u), seconds

    def _saturate(self, command: ArrayLike) -> Array:
        return np.minimum(np.maximum(command, self._low), self._high)

    def _follow(self, target: Array, seconds: float) -> Iterator[tuple[Array, float]]:
        if not self._limited or np.array_equal(target, self._output):
            yield target, seconds
            return
        step = seconds / _RAMP_SLICES
        times = np.append(np.arange(0.5, _RAMP_SLICES), _RAMP_SLICES)[:, None] * step
        *middles, self._output = ramp(self._output, target, self._up, self._down, times)
        yield from ((u, step) for u in middles)


def ramp(start: Array, target: Array, up: Array, down: Array, seconds: Array) -> Array:
    """A limiter's output after `seconds` > 0. It moves toward zero at `down`, and away at `up`."""
    turn = np.clip(0.0, np.minimum(start, target), np.maximum(start, target))
    braking = np.abs(turn - start) / down
    with np.errstate(invalid="ignore"):  # an infinite rate for no time, in the branch that is not taken
        moved = np.where(seconds <= braking, down * seconds, np.abs(turn - start) + up * (seconds - braking))
    return np.where(moved >= np.abs(target - start), target, start + np.copysign(moved, target - start))
