"""The clock that watchdogs and lifetimes run on, and whether commands keep to it."""

import math
import time
from collections import deque

from probf_ros.interfaces.timebase import LATE_TICKS

_STALL_SECONDS = 0.5
"""For how long new states may come under one reading of `/clock`, unless it is always so slow."""
KEPT_READINGS = 64
"""Of `/clock`. They date the messages that queued up while the node was busy."""


class SteadyClock:
    """Seconds that never go back."""

    simulated = False
    grain = 0.0
    """How much older than they are things may seem, since the clock moves in steps."""

    def now(self) -> float:
        return time.monotonic()

    def arrival(self, steady: float) -> float:
        """The time of a message that came at `time.monotonic() == steady`."""
        return steady

    def stamp(self, steady: float) -> int:
        """The same moment in ROS's time, ns."""
        return time.time_ns() - round((time.monotonic() - steady) * 1e9)

    def world_moved(self, steady: float) -> None:
        """A state has come that differs from the last."""

    def review(self, now: float) -> str:
        """As one of the supervisor's `sources`: the age of everything else rests on the clock."""
        return ""


class SimulatedClock(SteadyClock):
    """Adds up the forward steps of `/clock`, so that a bag that loops ages nothing and revives nothing."""

    simulated = True

    def __init__(self) -> None:
        self._running = False
        self._moves: list[float] = []  # when the world first and last moved under this reading
        self._stalls = (0.0, 0.0)  # for how long it did under the two before
        self._step = 0
        self._past = deque([(-math.inf, 0, 0)], KEPT_READINGS)  # when each came, the elapsed time, and itself

    def set(self, nanoseconds: int, steady: float = -math.inf) -> None:
        _, elapsed, reading = self._past[-1]
        step = nanoseconds - reading
        if step:
            self._stalls, self._moves = (self._stalls[1], self._stall), []
        if self._running and step > 0:
            # A leap is no coarse clock: only a step that the one before it bears out counts as grain.
            self.grain = min(step, self._step) * 1e-9
            elapsed += step
            self._step = step
        self._running = self._running or nanoseconds > 0
        self._past.append((steady, elapsed, nanoseconds))

    def now(self) -> float:
        return self._past[-1][1] * 1e-9

    def arrival(self, steady: float) -> float:
        return self._as_of(steady)[1] * 1e-9

    def stamp(self, steady: float) -> int:
        return self._as_of(steady)[2]

    def _as_of(self, steady: float) -> tuple[float, int, int]:
        return next((each for each in reversed(self._past) if each[0] <= steady), self._past[0])

    def world_moved(self, steady: float) -> None:
        self._moves = [*(self._moves or [steady])[:1], steady]

    def review(self, now: float) -> str:
        if self._stall <= max(_STALL_SECONDS, 3 * min(self._stalls)):
            return ""
        clock = "/clock has stopped" if self._running else "there is no /clock"
        return f"'use_sim_time' is set and states keep coming, but {clock}: no watchdog can act."

    @property
    def _stall(self) -> float:
        return self._moves[1] - self._moves[0] if self._moves else 0.0


_GAP = 20.0
"""Ticks. A longer gap between two answers is an outage, and not a late tick."""


class DeadlineMonitor:
    """Compares the times at which commands go out with the times of their states."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._last: tuple[float, float] | None = None
        self._wall = self._model = 0.0
        self.late = 0

    def slept(self, seconds: float) -> None:
        """The filter itself did not run for so long. Other long gaps are the sensor's, and do not count."""
        self.late += seconds > _GAP * self._dt

    def answered(self, t: float, now: float) -> float:
        """The ticks for which the last command was held, where that was too long; else 0."""
        last, self._last = self._last, (t, now)
        if last is None or max(t - last[0], now - last[1]) > _GAP * self._dt:
            return 0.0
        # A simulator that waits for each command has stamps that run at their own speed, and is never late.
        real_time = self._model > 20 * self._dt and abs(self._wall - self._model) < 0.1 * self._model
        self._model = 0.99 * self._model + t - last[0]
        self._wall = 0.99 * self._wall + now - last[1]
        held = (now - last[1]) / self._dt
        if not real_time or held < LATE_TICKS:
            return 0.0
        self.late += 1
        return held
