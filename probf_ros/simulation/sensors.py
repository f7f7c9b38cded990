"""Between the plant and a measurement: a moving average, a low-pass filter, noise and then rounding."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from probf_ros.config import Config
from probf_ros.errors import ConfigError
from probf_ros.simulation.truth import one_each
from probf_ros.support import limits
from probf_ros.support.arrays import Array


class Sensors:
    """They see the state once a tick, and take it to move in a straight line in between."""

    def __init__(self, config: Config, states: Sequence[str]) -> None:
        truth, each = config.simulator, partial(one_each, config, states)
        self.noise = each("noise", config.state_noise or 0.0)
        self._noisy, self._smoothed = bool(self.noise.any()), bool(truth.average or truth.lowpass)
        if (window := each("average", 0.0) * config.rate).max() > limits.DELAY_TICKS:
            raise ConfigError(f"'simulator.average' is over the limit of {limits.DELAY_TICKS} ticks.")
        self._weights = _window(window)
        self._lag = each("lowpass", 0.0) * config.rate
        with np.errstate(divide="ignore"):
            self._kept = np.exp(-1.0 / self._lag)
        resolution = each("resolution", 0.0)
        self._rounded = np.flatnonzero(resolution)
        self._steps = resolution[self._rounded]

    def reset(self, state: Array, rng: np.random.Generator) -> None:
        self._rng, self._mean, self._value = rng, state, state
        self._history = np.tile(state, (len(self._weights), 1))

    def update(self, state: Array) -> None:
        """A tick has passed."""
        if not self._smoothed:
            self._value = state
            return
        self._history = np.vstack([state, self._history[:-1]])
        before, self._mean = self._mean, (self._weights * self._history).sum(axis=0)
        # A first-order filter's exact answer to a ramp: it settles `trail` behind.
        trail = self._lag * (self._mean - before)
        self._value = self._mean - trail + self._kept * (self._value - before + trail)

    def measure(self) -> Array:
        value = self._value.copy()
        if self._noisy:
            value += self.noise * self._rng.standard_normal(len(value))
        if len(self._rounded):
            value[self._rounded] = np.round(value[self._rounded] / self._steps) * self._steps
        return value


def _window(ticks: Array) -> Array:
    """The weight of each past sample, the newest first, in each state's mean over its last `ticks`."""
    ticks = np.maximum(ticks, 1e-300)
    covered = np.clip(ticks - np.arange(math.ceil(ticks.max()))[:, None], 0.0, 1.0)
    weights = np.zeros((len(covered) + 1, len(ticks)))
    weights[:-1] += covered - covered**2 / 2
    weights[1:] += covered**2 / 2
    return weights / ticks
