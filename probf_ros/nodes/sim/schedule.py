"""A simulation's stamps. They never go back, so that its bag plays; a pause marks each new episode."""

import math

from probf_ros.config import Config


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
