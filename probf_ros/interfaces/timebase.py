"""From the states' stamps to the model's time, live and in logs. Each stamp is judged by the one before."""

from enum import Enum

LATE_TICKS = 1.5
"""From here on an interval is nearer to two ticks than to one: a tick was missed, and it is no jitter."""

Step = Enum("Step", "NEXT REPEATED OVERTAKEN JUMPED")
"""A state follows the last one; has the same stamp; was overtaken by it; or is no sequel to it at all."""


class Timebase:
    """A time that starts at 0 and never goes back, so that one number dates a sample across episodes."""

    def __init__(self, dt: float, pause: float = 0.0, reorder: float = 0.0, leap: float = 3600.0) -> None:
        """`pause` stands in for a step of `leap` seconds forward, or of `reorder` back."""
        self._dt, self._reorder, self._leap = dt, reorder * 1e9, leap * 1e9
        self._pause = round((pause or max(10.0, 1000 * dt)) * 1e9)
        self._elapsed = self._repeats = self.jumps = 0
        self._stamp: int | None = None
        self._arrival = 0.0
        self.interval = dt
        """The usual seconds from one state to the next."""

    @property
    def t(self) -> float:
        return self._elapsed / 1e9

    def place(self, stamp: int, arrival: float) -> Step:
        """Date a state. States without stamps go by their arrival."""
        before, waited = self._stamp, round((arrival - self._arrival) * 1e9)
        # A clock that starts at zero is no jump, but one zero among the wall clock's stamps is.
        step = 0 if before is None else stamp - before if stamp or before else waited
        if -self._reorder < step < 0:
            return Step.OVERTAKEN
        self._stamp, self._arrival = stamp, arrival
        self._repeats = self._repeats + 1 if step == 0 and before is not None else 0
        if not 0 <= step <= self._leap:
            self._elapsed, self.jumps = self._elapsed + self._pause, self.jumps + 1
            return Step.JUMPED
        if step:
            self._elapsed += step
            self.interval += 0.1 * (min(step * 1e-9, 3 * self.interval) - self.interval)
        return Step.REPEATED if self._repeats else Step.NEXT

    def pause(self) -> None:
        """The next state starts an episode, whatever its stamp."""
        self._stamp = None
        self._elapsed += self._pause

    def too_early(self, answered: float) -> bool:
        """Whether states come much faster than ticks, and the next one will be nearer to the tick."""
        fast = self.interval < 0.6 * self._dt and not self._repeats
        return fast and self.t - answered < self._dt - 0.5 * self.interval - 1e-9

    def warnings(self) -> list[str]:
        if self._stamp == 0:
            return ["The states' stamps are zero, so they are dated by their arrival."]
        if self._repeats >= 3:
            return ["The states' stamps stand still, so nothing is learned."]
        if self.interval > LATE_TICKS * self._dt:
            return [f"States come at {1 / self.interval:.3g} Hz, but 'rate' is {1 / self._dt:g}."]
        return []
