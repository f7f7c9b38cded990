"""Hands an arm's filter each source's clouds, in the frame of its root link."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from probf_ros.arm.robot import Arm
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.interfaces.codec import stamp_of
from probf_ros.interfaces.point_cloud import returns_of
from probf_ros.interfaces.sensor import placement
from probf_ros.runtime.sources import Dating, PointSources, SourceFeed
from probf_ros.scene.frames import Frames
from probf_ros.support.arrays import Array


def point_sources(
    shield: SafetyFilter, frames: Frames, date: Dating, types: Mapping[str, str] | None = None
) -> PointSources:
    """Those of the filter's kind of robot."""
    return (CloudSources if isinstance(shield.robot, Arm) else PointSources)(shield, frames, date, types)


class CloudSources(PointSources):
    """An arm's scene takes a cloud in any thread, so that is a part of reading it."""

    def _prepare(self, feed: SourceFeed, now: float) -> tuple[Callable[[], Any], int]:
        stamp, pose = stamp_of(feed.message), self._pose_of(feed, now)
        t = self._date(stamp, feed.arrival)
        return partial(self._take_in, feed.source.name, t, feed.message, pose), stamp

    def _hand_over(self, feed: SourceFeed, read: Any) -> None:
        """The filter has it already."""

    def _pose_of(self, feed: SourceFeed, now: float) -> Array:
        frame, given = feed.message.header.frame_id, feed.source.pose
        if not (frame or given):
            raise LookupError("has no frame_id")
        pose = placement(*given) if given else self._frames.pose(frame, stamp_of(feed.message), now)
        if not np.isfinite(pose).all():
            raise LookupError("has a transform that is not finite")
        return pose

    def _take_in(self, name: str, t: float, message: Any, pose: Array) -> Array | None:
        if (points := returns_of(message)) is None:
            return None
        # A cloud that has been moved into the root link's frame no longer says where its sensor is.
        origin = pose[:3, 3] if pose[:3, 3].any() else None
        self._shield.set_points(t, points @ pose[:3, :3].T + pose[:3, 3], name, origin=origin)
        return points
