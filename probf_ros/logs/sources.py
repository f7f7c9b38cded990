"""A bag or a table as one stream of states and commands."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from probf_ros.config import Config
from probf_ros.logs import LogError
from probf_ros.logs.bag.files import is_bag
from probf_ros.logs.bag.reader import Bag, open_bag
from probf_ros.logs.csv.table import Table
from probf_ros.logs.decoding import Foreign, Incomplete, command_decoder, state_decoder
from probf_ros.logs.progress import progress_bar
from probf_ros.model.robot import Robot

_BAR_EVERY = 256
_LONGEST = 2.0**31
"""Seconds. No stamp holds more, and far beyond it a float cannot count ticks."""


class EntryKind(Enum):
    STATE = "state"
    DESIRED = "desired"
    APPLIED = "applied"


class LogEntry(NamedTuple):
    kind: EntryKind
    received: float
    """Seconds on the recorder's clock, from an origin of its own."""
    stamp: float
    """For a state, seconds on the robot's clock, from the first state."""
    values: list[float]


class Source(Protocol):
    path: Path
    warnings: list[str]
    origin_ns: int
    """The first state's stamp, once it has been read."""
    paired: bool
    """Whether there is one command for each state, which answers it."""
    has_desired: bool
    """Otherwise the applied command stands for the desired one."""

    def records(self) -> Iterator[LogEntry]: ...


@contextmanager
def open_source(path: Path, config: Config, robot: Robot, desired: bool = False) -> Iterator[Source]:
    """Open a log and check its topics or columns. Desired commands are read only if asked for."""
    if is_bag(path):
        with open_bag(path) as bag:
            yield _BagSource(bag, config, robot, desired)
    else:
        yield _TableSource(path, config, robot)


class _BagSource:
    def __init__(self, bag: Bag, config: Config, robot: Robot, desired: bool) -> None:
        self.path, self.warnings, self.origin_ns = bag.path, bag.warnings, 0
        self._bag = bag
        state = bag.require(config.state_topic, "state_topic")
        parameter = "applied_topic" if config.applied_topic else "safe_topic"
        applied = bag.require(getattr(config, parameter), parameter)
        wish = bag.find(config.desired_topic) if desired else None
        self.has_desired = wish not in (None, applied)
        self.paired = abs(bag.counts[state] - bag.counts[applied]) <= 0.02 * bag.counts[state]
        self._topics: dict[str, tuple[EntryKind, Callable[[bytes], Any]]] = {
            state: (EntryKind.STATE, state_decoder(state, bag.topics[state], robot))
        }
        for topic, kind in ((wish, EntryKind.DESIRED), (applied, EntryKind.APPLIED)):
            if topic:
                self._topics[topic] = (kind, command_decoder(topic, bag.topics[topic], robot))
        self._unknown = [math.nan] * len(robot.inputs)

    def records(self) -> Iterator[LogEntry]:
        unusable: Counter[str] = Counter()
        causes: dict[str, Incomplete] = {}
        start, origin, unstamped = None, None, 0
        with progress_bar(self.path, sum(self._bag.counts[topic] for topic in self._topics)) as bar:
            for count, (topic, received, data) in enumerate(self._bag.messages(self._topics), 1):
                if not count % _BAR_EVERY:
                    bar.update(_BAR_EVERY)
                start = received if start is None else start
                kind, decode = self._topics[topic]
                try:
                    content = decode(data)
                except Incomplete as error:
                    unusable[topic] += 1
                    if topic not in causes or isinstance(causes[topic], Foreign):
                        causes[topic] = error
                    if kind is EntryKind.STATE:
                        continue
                    content = self._unknown
                if kind is not EntryKind.STATE:
                    yield LogEntry(kind, (received - start) / 1e9, math.nan, content)
                    continue
                stamp, state = content
                # A simulation's first stamp is a true zero; only a second one shows that they are missing.
                unstamped = 0 if stamp else unstamped + 1
                if unstamped == 2:
                    self._warn(f"{topic} has states without stamps; their times of recording were used.")
                stamp = received if unstamped > 1 else stamp
                if origin is None:
                    origin = self.origin_ns = stamp
                elif unstamped == 2 and origin == 0:
                    origin = self.origin_ns = start
                yield LogEntry(kind, (received - start) / 1e9, (stamp - origin) / 1e9, state)
            bar.update(bar.total - bar.n)
        for topic, cause in causes.items():
            if unusable[topic] == self._bag.counts[topic]:
                raise LogError(f"No message on {topic} in {self.path} can be used: one {cause}.")
            if not isinstance(cause, Foreign):
                self._warn(f"{unusable[topic]:,} messages on {topic} were left out: one {cause}.")

    def _warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)


class _TableSource:
    paired = has_desired = False

    def __init__(self, path: Path, config: Config, robot: Robot) -> None:
        names = {name: config.csv.columns.get(name, name) for name in (*robot.states, *robot.inputs)}
        self._table = table = Table(path, config.csv, list(names.values()))
        self.path, self.warnings, self.origin_ns = path, table.warnings, 0
        self._time = table.column(config.csv.time, "csv.time")
        self._columns = [
            table.column(names[name], f"csv.columns.{name}") for name in (*robot.states, *robot.inputs)
        ]
        self._states = len(robot.states)

    def records(self) -> Iterator[LogEntry]:
        origin = None
        with progress_bar(self.path, self.path.stat().st_size) as bar:
            for count, (seconds, cells, _) in enumerate(self._table.rows(self._time, self._columns)):
                if not count % _BAR_EVERY:
                    bar.update(self._table.progress - bar.n)
                if origin is None:
                    origin = seconds
                    self.origin_ns = round(seconds * 1e9) if 0 < seconds < _LONGEST else 0
                if abs(seconds - origin) > _LONGEST:
                    raise LogError(
                        f"{self.path} has times {abs(seconds - origin):.3g} s apart; "
                        "mend the time column, or set 'csv.time_scale' if it is not in seconds."
                    )
                # Exports of several topics leave a row's other cells empty.
                for kind, part in (
                    (EntryKind.STATE, cells[: self._states]),
                    (EntryKind.APPLIED, cells[self._states :]),
                ):
                    if part.count(None) < len(part):
                        values = [math.nan if cell is None else cell for cell in part]
                        yield LogEntry(kind, seconds - origin, seconds - origin, values)
            bar.update(max(bar.total - bar.n, 0))
