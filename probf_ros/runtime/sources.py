"""Hands the filter each source's latest points, or says why they are not known."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from probf_ros.arm.robot import Arm
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.interfaces.codec import Unusable
from probf_ros.interfaces.point_cloud import PointCloudCodec
from probf_ros.interfaces.sensor import SENSORS, Mount, Reading, SensorCodec
from probf_ros.runtime.mounts import Mounts
from probf_ros.scene.cadence import Cadence
from probf_ros.scene.frames import Frames
from probf_ros.scene.layout import Layout
from probf_ros.scene.sources import LONGEST_SILENCE, Source
from probf_ros.wheeled.robot import Wheeled

_ON_THE_BASE = 3.0
"""Metres. A frame whose origin is further off, as a map's, does not say where its sensor is."""
Dating = Callable[[int, float], float]
"""From a message's stamp and its arrival to the model's time."""


def sources_of(robot: object) -> list[Source]:
    return robot.sources if isinstance(robot, Wheeled | Arm) else []


@dataclass
class SourceFeed:
    source: Source
    codec: SensorCodec
    message: Any = None
    """The latest, until it has been read."""
    arrival: float = -math.inf
    job: tuple[Future[Any], Any, int, float] | None = None
    """The reading of a cloud beside the ticks, with that message, its stamp and its arrival."""
    reading: tuple[Any, int, float] | None = None
    """With its stamp and its arrival, until the filter has it."""
    t: float = -math.inf
    """The model's time of the points that the filter has."""
    lag: float = 0.0
    """How old they were as they arrived, s."""
    problem: str = ""
    """Why the latest message cannot be used, as a phrase."""
    blank: bool = False
    """Whether the latest message measured nothing."""
    cadence: Cadence = field(default_factory=Cadence)
    """Of the messages that measured something, by the model's time of their arrival."""


class PointSources:
    """One of the supervisor's `sources`. The filter itself judges whether a source has fallen silent."""

    def __init__(
        self, shield: SafetyFilter, frames: Frames, date: Dating, types: Mapping[str, str] | None = None
    ) -> None:
        """`types` stand in for the config's `NAME.type`, by name."""
        self._shield, self._date, robot = shield, date, shield.robot
        self._feeds = {
            source.name: SourceFeed(source, SENSORS[(types or {}).get(source.name, source.type)]())
            for source in sources_of(robot)
        }
        self._frames, self._timeout = frames, shield.config.options.get("source_timeout")
        if isinstance(robot, Wheeled):
            self._timeout, self._mounts = robot.settings["source_timeout"], Mounts(robot, frames)
        self._begun = False
        self.worker: Executor | None = None
        """A cloud takes longer than a tick. With this it is read beside the ticks, one at a time."""

    def receive(self, name: str, message: Any, arrival: float) -> None:
        """It is read at once where it can be, so that the next tick need not wait for that."""
        feed = self._feeds[name]
        feed.message, feed.arrival = message, arrival
        # Only a state says which frame is the base's.
        if self._shield.scene.sources[name].enabled and self._begun:
            self._read(feed, arrival)

    def review(self, now: float) -> str:
        self._begun, found = True, []
        for name, feed in self._feeds.items():
            if not self._shield.scene.sources[name].enabled:
                continue
            if feed.message is not None:
                self._read(feed, now)
            if feed.reading is not None:
                (reading, stamp, arrival), feed.reading = feed.reading, None
                self._note_times(feed, stamp, arrival)
                self._hand_over(feed, reading)
            if why := self._why_unknown(feed, now):
                found.append(f"The source '{name}' on '{feed.source.topic}' {why}.")
        return " ".join(found)

    def _read(self, feed: SourceFeed, now: float) -> None:
        """The message is kept while a job runs, so each tick asks again."""
        while feed.message is not None and not (feed.job and not feed.job[0].done()):
            message, arrival = feed.message, feed.arrival
            try:
                if feed.job:
                    (job, message, stamp, arrival), feed.job = feed.job, None
                    reading = job.result()
                else:
                    work, stamp = self._prepare(feed, now)
                    if self.worker and isinstance(feed.codec, PointCloudCodec):
                        feed.job = self.worker.submit(work), message, stamp, arrival
                        return
                    reading = work()
            except LookupError as phrase:  # the message is kept, since tf may yet come
                feed.problem = f"cannot be placed without tf or '{feed.source.name}.pose': it {phrase}"
                return
            except Unusable as phrase:
                feed.problem = f"cannot be used: a message {phrase}"
            else:
                feed.problem, feed.blank = "", reading is None
                feed.reading = feed.reading if feed.blank else (reading, stamp, arrival)
            if message is feed.message:
                feed.message = None

    def _prepare(self, feed: SourceFeed, now: float) -> tuple[Callable[[], Any], int]:
        """What reads the feed's message in any thread, and its stamp. That gives None for no measurement.

        Raises `LookupError` or `Unusable`.
        """
        is_cloud = isinstance(feed.codec, PointCloudCodec)
        mount, stamp = self._mounts.find(feed.source, is_cloud, feed.message, now)
        return partial(self._read_points, feed, feed.message, mount), stamp

    def _read_points(self, feed: SourceFeed, message: Any, mount: Mount) -> tuple[Reading, Any] | None:
        if (reading := feed.codec.read(message, mount)) is None:
            return None
        floor, (x, y) = self._shield.scene.points, mount.pose[:2, 3].tolist()
        assert isinstance(floor, Layout)
        origin = (x, y) if math.hypot(x, y) < _ON_THE_BASE else (0.0, 0.0)
        points = floor.thin(feed.source.name, reading.points).copy()  # the codec uses its own again
        return reading._replace(points=points), origin

    def _hand_over(self, feed: SourceFeed, read: Any) -> None:
        (points, sector, *view), origin = read
        self._shield.set_points(feed.t, points, feed.source.name, sector, origin, *view)

    def _note_times(self, feed: SourceFeed, stamp: int, arrival: float) -> None:
        feed.t = self._date(stamp, arrival)
        feed.cadence.note(self._date(0, arrival))
        feed.lag = feed.cadence.heard - feed.t

    def _why_unknown(self, feed: SourceFeed, now: float) -> str:
        """What the filter cannot tell, since it sees no messages."""
        t, timeout = self._date(0, now), self._timeout or LONGEST_SILENCE
        age, heard = t - feed.t, now - feed.arrival <= timeout
        ceased = self._timeout is None and t - feed.cadence.heard > feed.cadence.timeout
        in_vain = heard and (ceased or age > timeout)  # until then, the last good message stands
        if feed.problem and in_vain:
            return feed.problem
        if feed.arrival == -math.inf:
            return "has sent nothing yet"
        if feed.blank and in_vain:
            return "is silent: its messages hold nothing but zeros or NaN"
        if ceased or not heard:
            seconds = min(feed.cadence.timeout, timeout) if ceased else timeout
            return f"has been silent for over {seconds:.3g} s"
        if min(abs(age), abs(feed.lag)) > timeout:
            side = "before" if feed.lag > 0 else "after"
            return f"is stamped {abs(feed.lag):.3g} s {side} the state, which is over 'source_timeout'"
        return ""
