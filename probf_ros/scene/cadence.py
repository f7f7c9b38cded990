"""Whether a topic's messages are a stream, and how long a silence means that its sender has died."""

import math
from collections import deque

_BEAT = 0.1
"""Seconds. Messages that lie closer count as one, so that neither a burst nor a copy makes a stream."""
_LONGEST_GAP, _FEWEST_GAPS, _SHORTEST_STREAM = 2.5, 3, 1.0
"""Seconds, a count, and seconds. Messages that are rarer, fewer or briefer may have been sent by hand."""
_SHORTEST_SILENCE = 0.5
"""Seconds. A busy computer holds a fast stream up for less."""
_MISSED = 2.5
"""Gaps of silence, after which two messages have been missed."""


class Cadence:
    def __init__(self) -> None:
        self.heard = self._beat = self._since = -math.inf
        self._gaps: deque[float] = deque(maxlen=20)
        self.timeout = math.inf
        """Seconds. It is infinite until there has been a stream, and never again."""

    def note(self, now: float) -> None:
        gap, self.heard = now - self.heard, now
        if not 0 <= gap <= _LONGEST_GAP:
            self._beat = self._since = now
            self._gaps.clear()
        elif now - self._beat >= _BEAT:
            self._beat = now
            self._gaps.append(gap)
            if len(self._gaps) >= _FEWEST_GAPS and now - self._since >= _SHORTEST_STREAM:
                usual = sorted(self._gaps)[-2]  # one long gap is an outage, and two are a habit
                self.timeout = max(_MISSED * usual, _SHORTEST_SILENCE)
