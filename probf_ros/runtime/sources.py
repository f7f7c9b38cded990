"""Hands the filter each source's latest points, or says why they are not known."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from probf_ros.barriers.sources import Source
from probf_ros.interfaces.codec import Unusable, stamp_of
from probf_ros.interfaces.sensor import SENSORS, Mount, Reading, SensorCodec
from probf_ros.robots.wheeled import Wheeled
from probf_ros.runtime.frames import Frames
from probf_ros.safety.filter import SafetyFilter
from probf_ros.support.arrays import Array

Dating = Callable[[int, float], float]
"""From a message's stamp and its arrival to the model's time."""


def sources_of(robot: object) -> list[Source]:
    return robot.sources if isinstance(robot, Wheeled) else []


@dataclass
class _Feed:
    source: Source
    codec: SensorCodec
    enabled: bool
    message: Any = None
    """The latest, until it has been read."""
    arrival: float = -math.inf
    reading: tuple[Reading, int, float] | None = None
    """With its stamp and its arrival, until the filter has it."""
    t: float = -math.inf
    """The model's time of the points that the filter has."""
    lag: float = 0.0
    """How old they were as they arrived, s."""
    problem: str = ""
    """Why the latest message cannot be used, as a phrase."""
    blank: bool = False
    """Whether the latest message measured nothing."""


class PointSources:
    """One of the supervisor's `sources`. The filter itself judges whether a source has fallen silent."""

    def __init__(
        self, shield: SafetyFilter, frames: Frames, date: Dating, types: Mapping[str, str] | None = None
    ) -> None:
        """`types` stand in for the config's `NAME.type`, by name."""
        self._shield, self._frames, self._date, robot = shield, frames, date, shield.robot
        self._feeds = {
            source.name: _Feed(source, SENSORS[(types or {}).get(source.name, source.type)](), source.enabled)
            for source in sources_of(robot)
        }
        if isinstance(robot, Wheeled):
            self._timeout, self._outline = robot.settings["source_timeout"], _outline(robot)
        self._begun = False

    def receive(self, name: str, message: Any, arrival: float) -> None:
        """It is read at once where it can be, so that the next tick need not wait for that."""
        feed = self._feeds[name]
        feed.message, feed.arrival = message, arrival
        if feed.enabled and self._begun:  # only a state says which frame is the base's
            self._read(feed, arrival)

    def enable(self, name: str, enabled: bool) -> None:
        self._shield.enable_source(name, enabled)
        self._feeds[name].enabled = enabled

    def review(self, now: float) -> str:
        self._begun, found = True, []
        for name, feed in self._feeds.items():
            if not feed.enabled:
                continue
            if feed.message is not None:
                self._read(feed, now)
            if feed.reading is not None:
                (reading, stamp, arrival), feed.reading = feed.reading, None
                feed.t = self._date(stamp, arrival)
                feed.lag = self._date(0, arrival) - feed.t
                self._shield.set_points(feed.t, reading.points, name, reading.sector)
            if why := self._why_unknown(feed, now):
                found.append(f"The source '{name}' on '{feed.source.topic}' {why}.")
        return " ".join(found)

    def warnings(self, now: float) -> list[str]:
        return []

    def _read(self, feed: _Feed, now: float) -> None:
        source, message = feed.source, feed.message
        try:
            pose, stamp = self._place(source, message, now)
            reading = feed.codec.read(
                message, Mount(pose, (source.min_height, source.max_height), self._outline)
            )
        except LookupError as phrase:  # the message is kept, since tf may yet come
            feed.problem = f"cannot be placed without tf or '{source.name}.pose': it {phrase}"
            return
        except Unusable as phrase:
            feed.problem = f"cannot be used: a message {phrase}"
        else:
            feed.problem, feed.blank = "", reading is None
            if reading is not None:
                feed.reading = (reading, stamp, feed.arrival)
        feed.message = None

    def _place(self, source: Source, message: Any, now: float) -> tuple[Array, int]:
        if source.pose is None:
            pose, stamp = self._frames.mount_at(message.header.frame_id, stamp_of(message), now)
            if not np.isfinite(pose).all():
                raise LookupError("has a transform that is not finite")
            return pose, stamp
        (x, y, yaw), pose = source.pose, np.eye(4)
        pose[:2] = (math.cos(yaw), -math.sin(yaw), 0.0, x), (math.sin(yaw), math.cos(yaw), 0.0, y)
        return pose, stamp_of(message)

    def _why_unknown(self, feed: _Feed, now: float) -> str:
        """What the filter cannot tell, since it sees no messages."""
        age, heard = self._date(0, now) - feed.t, now - feed.arrival <= self._timeout
        if feed.problem and heard:
            return feed.problem
        if feed.arrival == -math.inf:
            return "has sent nothing yet"
        if not heard:
            return f"has been silent for over {self._timeout:g} s"
        if feed.blank and age > self._timeout:
            return "is silent: its messages hold nothing but zeros or NaN"
        if min(abs(age), abs(feed.lag)) > self._timeout:
            side = "before" if feed.lag > 0 else "after"
            return f"is stamped {abs(feed.lag):.3g} s {side} the state, which is over 'source_timeout'"
        return ""


def _outline(robot: Wheeled) -> Array:
    if robot.polygon:
        return np.reshape(robot.polygon, (-1, 2))
    around = np.linspace(0.0, math.tau, 64, endpoint=False)
    return robot.radius * np.c_[np.cos(around), np.sin(around)]
