"""A bag's scans, obstacles and tf, handed to the filter tick by tick by the node's own logic."""

import math
from collections import Counter
from collections.abc import Iterator
from enum import Enum
from typing import Any, NamedTuple

from probf_ros.config import Config
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.interfaces.codec import Unusable
from probf_ros.interfaces.sensor import SENSORS
from probf_ros.logs import LogError
from probf_ros.logs.bag.cdr import parse
from probf_ros.logs.bag.reader import Bag
from probf_ros.logs.bag.writer import MARKERS, TRANSFORMS
from probf_ros.logs.resample import Sample
from probf_ros.logs.sources import BagSource, LogSource
from probf_ros.runtime.clouds import point_sources
from probf_ros.runtime.layout import GRID, LayoutFeed, layout_topics
from probf_ros.runtime.obstacles import Obstacles
from probf_ros.runtime.supervisor import BarrierSource
from probf_ros.scene.frames import Frames
from probf_ros.scene.markers import MarkerStore
from probf_ros.scene.sources import read_sources
from probf_ros.scene.transforms import TransformTree

Role = Enum("Role", "POINTS OBSTACLES LAYOUT TF STATIC_TF")
_MOST_REASONS = 3


class Channel(NamedTuple):
    role: Role
    recorded: str
    """The topic as the bag has it."""
    topic: str
    """As the config has it."""
    type_name: str
    source: str = ""
    """A source's name, or the parameter of a footprint's or a mask's topic."""


def find_channels(bag: Bag, config: Config) -> list[Channel]:
    """What the bag holds of a config's surroundings. A source that is switched on must be there."""
    found = []
    for source in read_sources(config.options):
        if source.enabled or bag.find(source.topic):  # it may have been switched on meanwhile
            recorded = bag.require(source.topic, f"{source.name}.topic")
            if (kind := bag.topics[recorded]) not in {codec.type_name for codec in SENSORS.values()}:
                raise LogError(
                    f"The messages on {recorded} must be LaserScan, PointCloud2 or Range, not {kind}."
                )
            found.append(Channel(Role.POINTS, recorded, source.topic, kind, source.name))
    for name, (topic, kind) in layout_topics(config.options).items():
        if kind == GRID or bag.find(topic):  # without a footprint, the config's holds
            if bag.topics[recorded := bag.require(topic, name)] != kind:
                raise LogError(f"The messages on {recorded} must be {kind}, not {bag.topics[recorded]}.")
            found.append(Channel(Role.LAYOUT, recorded, topic, kind, name))
    markers = config.obstacle_topic and bag.find(config.obstacle_topic)
    if markers and bag.topics[markers] == MARKERS:
        found.append(Channel(Role.OBSTACLES, markers, config.obstacle_topic, MARKERS))
    for role, topic in ((Role.TF, "/tf"), (Role.STATIC_TF, "/tf_static")) if found else ():
        if transforms := _nearest(bag, bag.require(config.state_topic, "state_topic"), topic):
            found.append(Channel(role, transforms, topic, TRANSFORMS))
    return found


def _nearest(bag: Bag, state: str, topic: str) -> str | None:
    """A robot in a namespace may have a tf of its own there."""
    while state:
        state = state.rpartition("/")[0]
        if found := bag.find(f"/{state.lstrip('/')}{topic}"):
            return found
    return None


class Surroundings:
    """Reads the bag a second time, beside the ticks, so that no more than one tick's clouds are in memory."""

    def __init__(self, source: LogSource, shield: SafetyFilter) -> None:
        config, self._source, self._tree, self._store = shield.config, source, TransformTree(), MarkerStore()
        self._channels = find_channels(source.bag, config) if isinstance(source, BagSource) else []
        options = {codec.type_name: option for option, codec in SENSORS.items()}
        types = {it.source: options[it.type_name] for it in self._channels if it.role is Role.POINTS}
        for each in read_sources(config.options):
            if each.enabled and each.name not in types:
                raise LogError(
                    f"{source.path} is a table, and has no points: set '{each.name}.enabled' to false."
                )
        self.frames = Frames(config.frame_id, self._tree, getattr(shield.robot, "root_link", ""))
        self._points = point_sources(shield, self.frames, self._date, types)
        self._reviewed: list[BarrierSource] = [self._points] * bool(types)
        self._layout = LayoutFeed(shield, self.frames)
        self._reviewed += [self._layout] * any(it.role is Role.LAYOUT for it in self._channels)
        if shield.scene.axes and any(it.role is Role.OBSTACLES for it in self._channels):
            self._reviewed.append(Obstacles(shield, self._store, self.frames))
        self.has_points = bool(types)
        self.heard: list[tuple[Channel, Any]] = []
        """The messages that came before the last tick, and after the one before it."""
        self._messages = self._read()
        self._next: tuple[str, float, bytes] | None = None
        self._tick = Sample(-math.inf, [], True, [], [])
        self._unknown: list[tuple[float, str]] = []
        self._unknown_ticks, self._why = 0, ""
        self._malformed: Counter[str] = Counter()

    def review(self, tick: Sample) -> str:
        """Hand the filter what had been recorded by this tick. Says why the barriers are unknown, if so."""
        if not self._reviewed:
            return ""
        since, self._tick, self.heard = tick.t - self._tick.t, tick, []
        while (upcoming := self._next or next(self._messages, None)) and upcoming[1] <= tick.received:
            self._next, (topic, received, content) = None, upcoming
            try:  # on the model's time, since a simulation may have been recorded at any speed
                self._hear(topic, content, tick.t - min(tick.received - received, since))
            except Unusable:
                self._malformed[topic] += 1
        self._next = upcoming
        why = " ".join(filter(None, [each.review(tick.t) for each in self._reviewed]))
        if why and not self._why and len(self._unknown) < _MOST_REASONS:
            self._unknown.append((tick.t, why))
        self._why, self._unknown_ticks = why, self._unknown_ticks + bool(why)
        return why

    @property
    def warnings(self) -> list[str]:
        found = [
            f"{count:,} malformed messages on {topic} were left out."
            for topic, count in self._malformed.items()
        ]
        if self._unknown:
            reasons = [f"From {t:.2f} s: {why}" for t, why in self._unknown]
            if self._why and self._why != self._unknown[-1][1]:
                reasons.append(f"At the end: {self._why}")
            ticks = f"{self._unknown_ticks:,} tick{'s' * (self._unknown_ticks > 1)}"
            found.append(f"On {ticks} the obstacles were unknown, which stops the robot. {' '.join(reasons)}")
        return found

    def _read(self) -> Iterator[tuple[str, float, bytes]]:
        source = self._source
        assert isinstance(source, BagSource)
        for topic, received, content in source.bag.messages(
            [source.state, *(it.recorded for it in self._channels)]
        ):
            yield topic, (received - source.start_ns) / 1e9, content

    def _hear(self, topic: str, content: bytes, arrival: float) -> None:
        assert isinstance(self._source, BagSource)
        if topic == self._source.state:
            state = parse(content, self._source.states.type_name)
            # A pose that is not finite would misplace what is seen from the robot.
            if not hasattr(state, "pose") or math.isfinite(sum(self._source.states.read(state))):
                self.frames.see(state)
        message = None
        for channel in (it for it in self._channels if it.recorded == topic):
            if message is None:
                self.heard.append((channel, message := parse(content, channel.type_name)))
            if channel.role is Role.POINTS:
                self._points.receive(channel.source, message, arrival)
            elif channel.role is Role.LAYOUT:
                self._layout.receive(channel.source, message)
            elif channel.role is Role.OBSTACLES:
                self._store.receive(message.markers, arrival)
            else:
                for transform in message.transforms:
                    self._tree.add(transform, channel.role is Role.STATIC_TF)

    def _date(self, stamp: int, arrival: float) -> float:
        tick = self._tick
        return tick.t + (stamp - tick.stamp) * 1e-9 if stamp and tick.stamp else arrival
