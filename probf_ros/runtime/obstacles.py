"""Hands the filter the obstacles in force, or says why they are not known: none may be dropped."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.interfaces.codec import nanoseconds
from probf_ros.scene.frames import Frames
from probf_ros.scene.markers import MarkerStore, Obstacle
from probf_ros.support.arrays import Array


class Obstacles:
    """What is seen from the robot is placed once, as of its stamp. All else stays put in its own frame."""

    def __init__(self, shield: SafetyFilter, store: MarkerStore, frames: Frames) -> None:
        self._config, self._store, self._frames = shield.config, store, frames
        self._apply, self._axes = shield.set_obstacles, shield.scene.axes
        self._reviewed: tuple[int, str] | None = None
        self._review_at = -math.inf
        self.in_force: list[tuple[float, ...]] = []

    def review(self, now: float) -> str:
        store, topic, timeout = self._store, self._config.obstacle_topic, self._timeout
        if now < store.awaited_until:
            return f"The latched obstacles on '{topic}' have not arrived yet."
        if now - store.cadence.heard > timeout:
            return f"Nothing has arrived on '{topic}' within 'obstacle_timeout', {timeout:.3g} s."
        if now < self._review_at and self._reviewed == (store.messages, self._frames.world):
            return ""
        self._review_at = -math.inf
        # With a time-out, silence is never free space: only a detector that still speaks lets markers expire.
        store.expire(store.cadence.heard if timeout < math.inf else now)
        return self._hand_over(now)

    def warnings(self, now: float) -> list[str]:
        if self._timeout < math.inf or not self._store.lapsed(now):
            return []
        return [
            f"The detector on '{self._config.obstacle_topic}' has fallen silent, so obstacles may be "
            "missing; with 'obstacle_timeout', that would stop the robot."
        ]

    @property
    def _timeout(self) -> float:
        given = self._config.obstacle_timeout
        return self._store.cadence.timeout if given is None else given or math.inf

    def _hand_over(self, now: float) -> str:
        present, capacity = self._store.present, self._config.max_obstacles
        if (count := sum(obstacle.count for obstacle in present.values())) > capacity:
            return f"There are {count} obstacles, but 'max_obstacles' is {capacity}."
        pose, following = cache(lambda frame, stamp: self._frames.pose(frame, stamp, now)), False
        for (ns, number), obstacle in present.items():
            try:
                following |= self._place(obstacle, pose)
            except LookupError as phrase:
                return f"The obstacle '{ns}/{number}' {phrase}."
        if (found := [each for obstacle in present.values() for each in obstacle.cover]) != self.in_force:
            try:
                self._apply(found)
            except ValueError as error:
                return str(error)
        self.in_force, self._reviewed = found, (self._store.messages, self._frames.world)
        if not following:
            self._review_at = min((obstacle.expires for obstacle in present.values()), default=math.inf)
        return ""

    def _place(self, obstacle: Obstacle, pose: Callable[[str, int], Array]) -> bool:
        """True if it follows its frame, and so must be placed anew for each tick."""
        marker, frames, frame = obstacle.marker, self._frames, obstacle.marker.header.frame_id
        if obstacle.pose is None or obstacle.world != frames.world:
            stamp = 0 if marker.frame_locked else nanoseconds(marker.header.stamp)
            obstacle.place(pose(frame, stamp), frames.world, self._axes)
        follows = marker.frame_locked or not frames.rides(frame)
        if follows and obstacle.pose is not None and not np.array_equal(obstacle.pose, pose(frame, 0)):
            obstacle.place(pose(frame, 0), frames.world, self._axes)
        return bool(follows)
