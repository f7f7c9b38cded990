"""The motors of a simulation that waits for nobody: a command acts from its arrival until the next one."""

from collections import deque

from probf_ros.support.arrays import Array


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
