"""From the states' stamps to the model's time, live and in logs. Each stamp is judged by the one before."""

from enum import Enum

LATE_TICKS = 1.5
"""From here on an interval is nearer to two ticks than to one: a tick was missed, and it is no jitter."""
LONGEST_GAP = 3600.0
"""Seconds. Stamps that lie further apart are taken to be on different clocks."""
_REORDER_TICKS = 2.0
"""A stamp that goes back by less was overtaken on its way. By more, time itself went back."""
_STANDING = 3.0
"""Intervals for which a stamp may repeat, as that of a message sent twice, until it is taken to be stuck."""

Step = Enum("Step", "NEXT REPEATED OVERTAKEN JUMPED")
"""A state follows the last one; has the same stamp; was overtaken by it; or is no sequel to it at all."""


class Timebase:
    """A time that starts at 0 and never goes back, so that one number dates a sample across episodes."""

    def __init__(self, dt: float, pause: float = 0.0, leap: float = LONGEST_GAP) -> None:
        """`pause` seconds stand in for a jump: one back, or one of `leap` seconds forward."""
        self._dt, self._leap = dt, leap * 1e9
        self._pause = round((pause or max(10.0, 1000 * dt)) * 1e9)
        self._elapsed = self.jumps = 0
        self._by_arrival = 0  # the time that has passed under the last stamp
        self._repeated = False
        self._stamp: int | None = None
        self._arrival = 0.0
        self.interval = dt
        """The usual seconds from one state to the next."""

    @property
    def t(self) -> float:
        return self._elapsed / 1e9

    def place(self, stamp: int, arrival: float) -> Step:
        """Date a state. Where stamps are missing or stuck, time goes by arrival: it must not stand still."""
        before, waited = self._stamp, max(round((arrival - self._arrival) * 1e9), 0)
        step = 0 if before is None else stamp - before
        if -_REORDER_TICKS * self._dt * 1e9 < step < 0:
            return Step.OVERTAKEN
        patience = _STANDING * max(self.interval, self._dt) * 1e9 if stamp and not self._by_arrival else 0
        self._repeated = stamp == before and waited <= patience
        if self._repeated:
            return Step.REPEATED
        self._stamp, self._arrival = stamp, arrival
        if stamp == before:
            step, self._by_arrival = waited, self._by_arrival + waited
            self._elapsed += waited
        elif 0 <= step <= self._leap:
            self._elapsed, self._by_arrival = self._elapsed + max(step - self._by_arrival, 0), 0
        else:
            self._elapsed, self._by_arrival, self.jumps = self._elapsed + self._pause, 0, self.jumps + 1
            return Step.JUMPED
        if step:
            self.interval += 0.1 * (min(step * 1e-9, 3 * self.interval) - self.interval)
        return Step.NEXT

    def date(self, stamp: int, arrival: float) -> float:
        """The time of another sensor's message: by its stamp, or by its arrival where stamps say nothing."""
        if stamp and self._stamp and not self._by_arrival:
            return self.t + (stamp - self._stamp) * 1e-9
        return self.t + arrival - self._arrival

    def pause(self) -> None:
        """The next state starts an episode, whatever its stamp."""
        self._stamp, self._by_arrival = None, 0
        self._elapsed += self._pause

    def too_early(self, answered: float) -> bool:
        """Whether states come much faster than ticks, and the next one will be nearer to the tick."""
        fast = self.interval < 0.6 * self._dt and not self._repeated
        return fast and self.t - answered < self._dt - 0.5 * self.interval - 1e-9

    def warnings(self) -> list[str]:
        if self._stamp == 0:
            return ["The states' stamps are zero, so they are dated by their arrival."]
        if self._by_arrival:
            return ["The states' stamps stand still, so they are dated by their arrival."]
        if self.interval > LATE_TICKS * self._dt:
            return [f"States come at {1 / self.interval:.3g} Hz, but 'rate' is {1 / self._dt:g}."]
        return []
