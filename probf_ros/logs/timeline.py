"""Putting a log's commands, which have no stamps, on the clock of its states, which is kept going."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from probf_ros.logs.sources import EntryKind, LogEntry

MOST_COMMANDS = 100_000
"""Kept between two states. More come only in a gap, across which nothing is learned."""


class Event(NamedTuple):
    kind: EntryKind
    t: float
    """Seconds from the first state. It never goes back."""
    values: list[float]
    jumped: bool = False
    """The stamps jumped back before this state, and a pause was put in their place."""


def timeline(records: Iterable[LogEntry], dt: float, paired: bool) -> Iterator[Event]:
    """The records in the order of one clock.

    A command lies between two states as it did when it was recorded, so neither an offset between the two
    clocks nor the speed of a simulation matters. A `paired` command takes the time of the state that it
    answers, as it does in the filter: the time spent on computing it is part of `delay`.
    """
    waiting: deque[LogEntry] = deque(maxlen=MOST_COMMANDS)
    last: LogEntry | None = None
    shift = 0.0
    for record in records:
        if record.kind is not EntryKind.STATE:
            waiting.append(record)
            continue
        if last is None:
            shift = -record.stamp
            yield from (Event(c.kind, min(c.received - record.received, 0.0), c.values) for c in waiting)
            jumped = False
        else:
            step, wait = record.stamp - last.stamp, record.received - last.received
            if -2 * dt < step <= 0:  # sent twice, or overtaken on the way
                continue
            jumped = step < 0
            speed = 0.0 if paired or jumped or wait <= 0 else step / wait
            for command in waiting:
                stamp = last.stamp + max(command.received - last.received, 0.0) * speed
                if not jumped and (
                    stamp > record.stamp or command.received >= record.received > last.received
                ):
                    stamp = record.stamp
                yield Event(command.kind, stamp + shift, command.values)
            if jumped:
                shift += max(1.0, 10 * dt) - step
        waiting.clear()
        last = record
        yield Event(EntryKind.STATE, record.stamp + shift, record.values, jumped)
    for command in waiting if last else ():
        assert last is not None
        after = 0.0 if paired else max(command.received - last.received, 0.0)
        yield Event(command.kind, last.stamp + shift + after, command.values)


def with_expiry(events: Iterable[Event], hold: float | None) -> Iterator[Event]:
    """Make a command unknown, NaN, once it is `hold` seconds old or the stamps have jumped back."""
    standing: dict[EntryKind, Event] = {}
    for event in events:
        if event.jumped or hold is not None:
            for kind, old in list(standing.items()):
                end = old.t + (math.inf if hold is None else hold)
                if end < event.t or event.jumped:
                    yield Event(
                        kind, min(end, math.nextafter(event.t, -math.inf)), [math.nan] * len(old.values)
                    )
                    del standing[kind]
        if event.kind is not EntryKind.STATE:
            standing[event.kind] = event
        yield event
