"""What the ticks between two reports amount to. A warning that lasts one tick must still be seen."""

import math
import threading
from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum

from probf_ros.runtime.supervisor import Decision
from probf_ros.safety.result import Status


class Level(IntEnum):
    """As in `diagnostic_msgs/DiagnosticStatus`."""

    OK = 0
    WARN = 1
    ERROR = 2


def level_of(tick: Decision) -> Level:
    status = tick.result.status
    if tick.unprotected or status is Status.INFEASIBLE:
        return Level.ERROR
    return Level.OK if tick.parked or status in (Status.PASSED, Status.MODIFIED) else Level.WARN


@dataclass
class Span:
    """The ticks since the last report."""

    level: Level = Level.OK
    reason: str = ""
    least_h: float = math.inf
    least_delta: float = math.inf
    seconds: list[float] = field(default_factory=list)


class DiagnosticWindow:
    def __init__(self) -> None:
        self._span = Span()
        self._level = Level.OK
        self.counts: Counter[Status] = Counter()
        self.news = threading.Event()
        """Set when the level changes, so that a report need not wait for its turn."""

    def note(self, tick: Decision) -> None:
        span, level, result = self._span, level_of(tick), tick.result
        self.counts[result.status] += 1
        if level and level >= span.level:
            span.level, span.reason = level, result.reason
        if tick.stamp is not None:
            span.least_h = min(span.least_h, *result.h.tolist())
            span.least_delta = min(span.least_delta, result.delta)
            span.seconds.append(tick.seconds)
        if level != self._level:
            self._level = level
            self.news.set()

    def take(self) -> Span:
        span, self._span = self._span, Span()
        return span
