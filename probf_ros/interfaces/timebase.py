"""From the states' stamps to the model's time. Each stamp is judged against the one before it."""

_LONGEST_GAP = 3600.0


class Timebase:
    """A time that starts at 0 and never goes back, so that one number dates a sample across episodes."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._pause = round(max(10.0, 1000 * dt) * 1e9)
        self._elapsed = 0
        self._stamp: int | None = None
        self._arrival = 0.0
        self.t = 0.0
        self.interval = dt
        """The usual seconds from one state to the next."""
        self.jumps = 0
        self._repeats = 0

    def place(self, stamp: int, arrival: float) -> bool:
        """Date a state. True where time went back or leapt, so that what came before says nothing of it."""
        before, self._stamp = self._stamp, stamp
        waited, self._arrival = arrival - self._arrival, arrival
        if before is None:
            return False
        step = stamp - before if stamp or before else round(waited * 1e9)
        # A clock that starts at zero is no jump, but one zero among the wall clock's stamps is.
        jumped = not 0 <= step <= _LONGEST_GAP * 1e9
        self._elapsed += self._pause if jumped else step
        self.t = self._elapsed * 1e-9
        self.jumps += jumped
        self._repeats = self._repeats + 1 if step == 0 else 0
        if step and not jumped:
            self.interval += 0.1 * (min(step * 1e-9, 3 * self.interval) - self.interval)
        return jumped

    def pause(self) -> None:
        """The next state starts an episode, whatever its stamp."""
        self._stamp = None
        self._elapsed += self._pause
        self.t = self._elapsed * 1e-9

    def too_early(self, answered: float) -> bool:
        """Whether states come much faster than ticks, and the next one will be nearer to the tick."""
        fast = self.interval < 0.6 * self._dt and not self._repeats
        return fast and self.t - answered < self._dt - 0.5 * self.interval - 1e-9

    def warnings(self) -> list[str]:
        if self._stamp == 0:
            return ["The states' stamps are zero, so they are dated by their arrival."]
        if self._repeats >= 3:
            return ["The states' stamps stand still, so nothing is learned."]
        if self.interval > 1.5 * self._dt:
            return [f"States come at {1 / self.interval:.3g} Hz, but 'rate' is {1 / self._dt:g}."]
        return []
