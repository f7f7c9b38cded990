"""Notices commands that stayed in force for longer than a tick."""

_LATE = 1.5
_GAP = 20.0


class DeadlineMonitor:
    """Compares the times at which commands go out with the times of their states."""

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._last: tuple[float, float] | None = None
        self._wall = self._model = 0.0
        self.late = 0

    def answered(self, t: float, now: float) -> float:
        """The ticks for which the last command was held, where that was too long; else 0."""
        last, self._last = self._last, (t, now)
        if last is None or max(t - last[0], now - last[1]) > _GAP * self._dt:
            return 0.0
        # A simulator that waits for each command has stamps that do not keep pace, and is never late.
        paced = self._model > 20 * self._dt and abs(self._wall - self._model) < 0.1 * self._model
        self._model = 0.99 * self._model + t - last[0]
        self._wall = 0.99 * self._wall + now - last[1]
        held = (now - last[1]) / self._dt
        if not paced or held < _LATE:
            return 0.0
        self.late += 1
        return held
