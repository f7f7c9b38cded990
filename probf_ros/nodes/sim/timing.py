"""Time in a simulation: the stamps of its states, and when its commands act."""

import math
from collections import deque

from probf_ros.config import Config
from probf_ros.support.arrays import Array


class Schedule:
    def __init__(self, config: Config) -> None:
        self._rate = config.rate
        self._pause = math.ceil(max(1.0, 50 * config.dt)) * 1_000_000_000
        self._period = math.ceil(config.episode_seconds + config.dt) * 1_000_000_000 + self._pause

    def stamp(self, episode: int, tick: int) -> int:
        """In nanoseconds. The first is not zero, which would mean no stamp."""
        return self._pause + episode * self._period + round(tick * 1e9 / self._rate)

    def tick(self, episode: int, seconds: float) -> int:
        """The inverse of `stamp`, from seconds."""
        return round((seconds - self.stamp(episode, 0) * 1e-9) * self._rate)

    def starts_episode(self, stamp: int, before: int | None) -> bool:
        return before is None or not 0 <= stamp - before < self._pause


class Motors:
    def __init__(self, first: Array, dt: float) -> None:
        self._held, self._dt = first, dt
        self._coming: deque[tuple[float, Array]] = deque()

    def receive(self, command: Array, arrival: float) -> None:
        self._coming.append((arrival, command))

    def over(self, start: float) -> tuple[Array, bool]:
        """The mean command over the tick from `start` on, and whether any came in time for it."""
        mean, punctual = self._held, False
        while self._coming and self._coming[0][0] < start + self._dt:
            arrival, command = self._coming.popleft()
            mean = mean + (command - self._held) * min(1 - (arrival - start) / self._dt, 1.0)
            self._held, punctual = command, True
        return mean, punctual
