"""Putting a log's commands, which have no stamps, on the clock of its states, which is kept going."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from probf_ros.interfaces.timebase import Step, Timebase
from probf_ros.logs.sources import EntryKind, LogEntry

MOST_COMMANDS = 100_000
"""Kept between two states. More come only in a gap, across which nothing is learned."""
_AGES = 1e9
"""Seconds. A log keeps its gaps, however long; but from a stamp of zero to today is none."""


class Event(NamedTuple):
    kind: EntryKind
    t: float
    """Seconds from the first state. It never goes back."""
    values: list[float]
    jumped: bool = False
    """The stamps jumped back before this state, and a pause was put in their place."""
    received: float = 0.0
    stamp: int = 0
    """A state's, as in `LogEntry`; 0 where it is missing or stuck."""


def timeline(records: Iterable[LogEntry], dt: float, paired: bool) -> Iterator[Event]:
    """The records in the order of one clock.

    A command lies between two states as it did when it was recorded, so neither an offset between the two
    clocks nor the speed of a simulation matters. A `paired` command takes the time of the state that it
    answers, as it does in the filter: the time spent on computing it is part of `delay`.
    """
    waiting: deque[LogEntry] = deque(maxlen=MOST_COMMANDS)
    timebase, heard = Timebase(dt, pause=max(1.0, 10 * dt), leap=_AGES), None
    last: tuple[int, list[float]] | None = None
    for record in records:
        if record.kind is not EntryKind.STATE:
            waiting.append(record)
            continue
        if (
            record.stamp and (record.stamp, record.values) == last
        ):  # no new measurement, however late it comes
            continue
        stamp = 0 if last and last[0] == record.stamp else record.stamp
        last = (record.stamp, record.values)
        before, step = timebase.t, timebase.place(record.stamp, record.received)
        if step in (Step.REPEATED, Step.OVERTAKEN):
            continue
        for kind, received, _, values in waiting:
            if heard is None:
                t = min(received - record.received, 0.0)
            elif step is Step.NEXT and received >= record.received > heard:
                t = timebase.t
            elif step is Step.NEXT and record.received > received > heard and not paired:
                t = before + (received - heard) * (timebase.t - before) / (record.received - heard)
            else:
                t = before
            yield Event(kind, t, values)
        waiting.clear()
        heard = record.received
        yield Event(EntryKind.STATE, timebase.t, record.values, step is Step.JUMPED, heard, stamp)
    if heard is not None:
        for kind, received, _, values in waiting:
            yield Event(kind, timebase.t + (0.0 if paired else max(received - heard, 0.0)), values)


def with_expiry(events: Iterable[Event], hold: float | None) -> Iterator[Event]:
    """Make a command unknown, NaN, once it is `hold` seconds old or the stamps have jumped back."""
    standing: dict[EntryKind, Event] = {}
    for event in events:
        if event.jumped or hold is not None:
            for kind, old in list(standing.items()):
                end = old.t + (math.inf if hold is None else hold)
                if end < event.t or event.jumped:
                    before = math.nextafter(event.t, -math.inf)
                    yield Event(kind, min(end, before), [math.nan] * len(old.values))
                    del standing[kind]
        if event.kind is not EntryKind.STATE:
            standing[event.kind] = event
        yield event
