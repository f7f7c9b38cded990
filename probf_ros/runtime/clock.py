"""The clock that watchdogs and lifetimes run on: steady, or the ROS clock under `use_sim_time`."""

import time


class SteadyClock:
    """Seconds that never go back."""

    simulated = False
    running = True
    grain = 0.0
    """How much older than they are things may seem, since the clock moves in steps."""

    def now(self) -> float:
        return time.monotonic()

    def arrival(self, steady: float) -> float:
        """The time of a message that came at `time.monotonic() == steady`."""
        return steady


class SimulatedClock(SteadyClock):
    """Adds up the forward steps of `/clock`, so that a bag that loops ages nothing and revives nothing."""

    simulated = True

    def __init__(self) -> None:
        self.running = False
        self._reading = 0
        self._elapsed = 0
        self._step = 0

    def set(self, nanoseconds: int) -> None:
        step = nanoseconds - self._reading
        if self.running and step > 0:
            # A leap is no coarse clock: only a step that the one before it bears out counts as grain.
            self.grain = min(step, self._step) * 1e-9
            self._elapsed += step
            self._step = step
        self._reading = nanoseconds
        self.running = self.running or nanoseconds > 0

    def now(self) -> float:
        return self._elapsed * 1e-9

    def arrival(self, steady: float) -> float:
        return self.now()
