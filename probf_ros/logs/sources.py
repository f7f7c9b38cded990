"""A bag or a table as one stream of states and commands."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from probf_ros.config import Config
from probf_ros.interfaces.codec import Codec, Foreign, Unusable, codecs
from probf_ros.logs import LogError, progress_bar
from probf_ros.logs.bag.cdr import parse
from probf_ros.logs.bag.files import is_bag
from probf_ros.logs.bag.reader import Bag, open_bag
from probf_ros.logs.csv.layout import fold
from probf_ros.logs.csv.table import Table
from probf_ros.logs.summary import unit_hint
from probf_ros.model.robot import Robot
from probf_ros.runtime.playback import Playback

STATUS = "safety_filter/status"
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
    stamp: int
    """For a state, nanoseconds on the robot's clock; 0 where it has none."""
    values: list[float]


@contextmanager
def open_source(path: Path, config: Config, robot: Robot, desired: bool = False) -> Iterator["LogSource"]:
    """Open a log and check its topics or columns. Desired commands are read only if asked for."""
    if is_bag(path):
        with open_bag(path) as bag:
            yield BagSource(bag, config, robot, desired)
    else:
        yield TableSource(path, config, robot)


class BagSource:
    def __init__(self, bag: Bag, config: Config, robot: Robot, desired: bool) -> None:
        self.bag, self.path, self.warnings = bag, bag.path, bag.warnings
        self.origin_ns = 0
        """The first state's stamp, once it has been read."""
        self.start_ns = 0
        """When the first entry was recorded, once it has been read."""
        self.state = state = bag.require(config.state_topic, "state_topic")
        parameter = "applied_topic" if config.applied_topic else "safe_topic"
        self.own = desired and any(f"/{topic}".endswith(f"/{STATUS}") for topic in bag.topics)
        """It is replayed, and holds what a filter said: that is worth showing, even where nothing moved."""
        sent = getattr(config, parameter)
        applied = bag.find(sent) if self.own else bag.require(sent, parameter)
        if applied is None:
            self.warnings.append(f"The bag has no command on '{sent}', the config's '{parameter}'.")
        wish = bag.find(config.desired_topic) if desired else None
        self.has_desired = wish not in (None, applied)
        """Otherwise the applied command stands for the desired one."""
        self.paired = abs(bag.counts[state] - bag.counts[applied or ""]) <= 0.02 * bag.counts[state]
        """Whether there is one command for each state, which answers it."""
        self.states = states = self._codec(state, "state_type", robot.states, config)
        states.speeds_optional, self._topics = robot.speeds_optional, {state: (EntryKind.STATE, states)}
        for topic, kind in ((wish, EntryKind.DESIRED), (applied, EntryKind.APPLIED)):
            if topic:
                self._topics[topic] = (kind, self._codec(topic, "command_type", robot.inputs, config))
        self._playbacks = {it: Playback(self._topics[it][1], robot.states) for it in (wish, applied) if it}

    def _codec(self, topic: str, parameter: str, names: Sequence[str], config: Config) -> Codec:
        """The bag's own type counts, whatever the config says."""
        known, kind = codecs(parameter, "type_name"), self.bag.topics[topic]
        if kind not in known:
            kinds = " or ".join(name.rpartition("/")[2] for name in known)
            raise LogError(f"The messages on {topic} must be {kinds}, not {kind}.")
        return known[kind](names, config)

    def records(self) -> Iterator[LogEntry]:
        unusable: Counter[str] = Counter()
        causes: dict[str, Unusable] = {}
        remarks: dict[str, str] = {}
        start, unstamped = None, 0
        total = sum(self.bag.counts[topic] for topic in self._topics)
        for topic, received, data in progress_bar(self.path, total, self.bag.messages(self._topics)):
            self.start_ns = start = received if start is None else start
            (kind, codec), stamp = self._topics[topic], 0
            try:
                message, arrival = parse(data, codec.type_name), (received - start) / 1e9
                if topic in self._playbacks and self._playbacks[topic].takes(message, arrival):
                    continue
                stamp, values = codec.take(message, arrival)
            except Unusable as error:
                unusable[topic] += 1
                if topic not in causes or isinstance(causes[topic], Foreign):
                    causes[topic] = error
                if kind is EntryKind.STATE:
                    continue
                values = [math.nan] * len(codec.names)
            if codec.remark:
                remarks.setdefault(topic, f"A message on {topic} {codec.remark}.")
            if kind is EntryKind.STATE:
                # A simulation's first stamp is a true zero; only a second one shows that they are missing.
                unstamped += not stamp
                self.origin_ns = self.origin_ns or (start if unstamped > 1 else 0 if unstamped else stamp)
            yield LogEntry(kind, (received - start) / 1e9, stamp, values)
            for other, playback in self._playbacks.items() if kind is EntryKind.STATE else ():
                if setpoint := playback.at(stamp, arrival, values):
                    yield LogEntry(self._topics[other][0], arrival, 0, setpoint)
        found = [f"{next(iter(self._topics))} has states without stamps; their times of recording were used."]
        found *= unstamped > 1
        for topic, cause in causes.items():
            if unusable[topic] == self.bag.counts[topic]:
                raise LogError(f"No message on {topic} in {self.path} can be used: one {cause}.")
            if not isinstance(cause, Foreign):
                found.append(f"{unusable[topic]:,} messages on {topic} were left out: one {cause}.")
        self.warnings += [
            sentence for sentence in (*found, *remarks.values()) if sentence not in self.warnings
        ]


class TableSource:
    paired = has_desired = own = False

    def __init__(self, path: Path, config: Config, robot: Robot) -> None:
        names = {name: config.csv.columns.get(name, name) for name in (*robot.states, *robot.inputs)}
        self._table = table = Table(path, config.csv, list(names.values()))
        self.path, self.warnings, self.origin_ns = path, table.warnings, 0
        self._time = table.column(config.csv.time, "csv.time")
        speeds = robot.states[len(robot.states) // 2 :] if robot.speeds_optional else ()
        named = any(name in config.csv.columns or fold(name) in map(fold, table.names) for name in speeds)
        self._absent = [] if named else [0.0] * len(speeds)
        names = {name: column for name, column in names.items() if named or name not in speeds}
        self._columns = [table.column(column, f"csv.columns.{name}") for name, column in names.items()]
        self._states = len(robot.states) - len(self._absent)

    def records(self) -> Iterator[LogEntry]:
        origin, count = None, self._states
        for seconds, cells, _ in self._table.rows(self._time, self._columns):
            if origin is None:
                origin, self.origin_ns = seconds, round(seconds * 1e9) if 0 < seconds < _LONGEST else 0
            if abs(t := seconds - origin) > _LONGEST:
                raise LogError(
                    f"{self.path} has times {abs(t):.3g} s apart; "
                    "mend the time column, or set 'csv.time_scale' if it is not in seconds."
                    + unit_hint(origin)
                )
            for kind, part in ((EntryKind.STATE, cells[:count]), (EntryKind.APPLIED, cells[count:])):
                if part.count(None) < len(part):  # exports of several topics leave a row's other cells empty
                    values = [math.nan if it is None else it for it in part]
                    yield LogEntry(kind, t, round(t * 1e9), values + self._absent * (kind is EntryKind.STATE))


LogSource = BagSource | TableSource
