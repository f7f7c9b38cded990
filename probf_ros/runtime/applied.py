"""What reaches the motors, where that need not be the filter's command."""

import math
from collections import deque

import numpy as np

from probf_ros.config import Config
from probf_ros.support.arrays import Array


class AppliedCommandMonitor:
    """Follows `applied_topic`, or in shadow whoever else commands the robot.

    A multiplexer mostly echoes our own commands, a little later. An echo says nothing new, and dating it by
    its arrival would only add jitter; anything else is an override, which stays in force until the next echo.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._ours: deque[list[float]] = deque(maxlen=3)
        self._unknown = np.full(len(config.input_min), np.nan)
        self._override: Array | None = None
        self._heard = -math.inf
        self._interval = config.dt

    def hear(self, command: Array, arrival: float) -> bool:
        """True where this changes what is taken to act."""
        if (waited := arrival - self._heard) < self._config.desired_timeout:
            self._interval += 0.2 * (waited - self._interval)
        self._heard = arrival
        values = command.tolist()
        echo = any(
            all(math.isclose(a, b, rel_tol=1e-6, abs_tol=1e-9) for a, b in zip(values, ours, strict=True))
            for ours in self._ours
        )
        changed = not echo or self._override is not None
        self._override = None if echo else command
        return changed

    def acting(self, ours: Array | None, now: float) -> Array:
        """What acts once we have published `ours`; NaN where nobody knows."""
        if ours is not None and not self._config.shadow:
            self._ours.append(ours.tolist())
        if self._silent(now):
            self._override = self._unknown
        if self._override is not None:
            return self._override
        return self._unknown if ours is None else ours

    def _silent(self, now: float) -> bool:
        """A multiplexer that is locked publishes nothing, and then our commands do not act."""
        if self._config.shadow:
            return now - self._heard >= (self._config.command_hold or math.inf)
        return now - self._heard > 2.5 * max(self._interval, self._config.dt)

    def warnings(self) -> list[str]:
        topic = self._config.applied_topic or self._config.safe_topic
        if self._override is self._unknown:
            return [f"Nothing arrives on '{topic}', so what acts is unknown and nothing is learned."]
        if self._override is not None and not self._config.shadow:
            return [f"The command on '{topic}' is not the filter's: something downstream overrides it."]
        return []
