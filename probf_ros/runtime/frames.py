"""Transforms into the state's frame: from the odometry itself where it suffices, and else from tf."""

from collections import deque
from collections.abc import Callable
from typing import Any

from probf_ros.interfaces.codec import nanoseconds

Point = tuple[float, float, float]
Transform = Callable[[Point], Point]
Tf = Callable[[str, str, int], Any]
"""The `TransformStamped` to one frame from another at a stamp, 0 for the latest. Raises LookupError."""

_NEAR = 500_000_000
"""Nanoseconds. A detection is often a little newer than the last transform."""


def transform_of(position: Any, q: Any) -> Transform:
    """A rigid motion. A quaternion of zeros, which many publishers leave, stands for no rotation."""
    norm = q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z
    scale = 2 / norm if norm else 0.0

    def move(point: Point) -> Point:
        x, y, z = point
        a, b, c = q.y * z - q.z * y, q.z * x - q.x * z, q.x * y - q.y * x
        return (
            position.x + x + scale * (q.w * a + q.y * c - q.z * b),
            position.y + y + scale * (q.w * b + q.z * a - q.x * c),
            position.z + z + scale * (q.w * c + q.x * b - q.y * a),
        )

    return move


class Frames:
    def __init__(self, default: str, tf: Tf) -> None:
        self.world, self._tf = default, tf
        """The frame that the state is given in."""
        self._odometry: deque[Any] = deque(maxlen=200)

    def see(self, state: Any) -> None:
        self.world = state.header.frame_id.lstrip("/") or self.world
        if hasattr(state, "child_frame_id"):
            self._odometry.append(state)

    def lookup(self, frame: str, stamp: int) -> Transform:
        """From a frame at a stamp, 0 for the latest. Raises LookupError, with a phrase that says why."""
        frame = frame.lstrip("/")
        if frame in ("", self.world):
            return lambda point: point
        if self._odometry and frame == (seen := self._odometry[-1]).child_frame_id.lstrip("/"):
            if stamp:
                seen = min(reversed(self._odometry), key=lambda it: abs(nanoseconds(it.header.stamp) - stamp))
            return transform_of(seen.pose.pose.position, seen.pose.pose.orientation)
        try:
            found = self._from_tf(frame, max(stamp, 0)).transform
        except LookupError as why:
            raise LookupError(
                f"is in the frame '{frame}', with no transform to '{self.world}': {why}"
            ) from None
        return transform_of(found.translation, found.rotation)

    def _from_tf(self, frame: str, stamp: int) -> Any:
        try:
            return self._tf(self.world, frame, stamp)
        except LookupError:
            if abs(nanoseconds((latest := self._tf(self.world, frame, 0)).header.stamp) - stamp) > _NEAR:
                raise
            return latest
