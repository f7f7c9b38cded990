"""Transforms into the state's frame: from the odometry itself where it suffices, and else from tf."""

from collections import deque
from typing import Any

from rclpy.node import Node
from rclpy.time import Time

from probf_ros.errors import one_line
from probf_ros.nodes.ros.messages import nanoseconds
from probf_ros.runtime.obstacles import Transform, transform_of


class Frames:
    def __init__(self, node: Node, default: str) -> None:
        self._node = node
        self.world = default
        """The frame that the state is given in."""
        self._odometry: deque[Any] = deque(maxlen=200)
        self._listener: Any = None

    def see(self, state: Any) -> None:
        self.world = state.header.frame_id.lstrip("/") or self.world
        if hasattr(state, "child_frame_id"):
            self._odometry.append(state)

    def lookup(self, frame: str, stamp: int) -> Transform:
        frame = frame.lstrip("/")
        if frame in ("", self.world):
            return lambda point: point
        if self._odometry and frame == (seen := self._odometry[-1]).child_frame_id.lstrip("/"):
            if stamp:
                seen = min(reversed(self._odometry), key=lambda it: abs(nanoseconds(it.header.stamp) - stamp))
            return transform_of(seen.pose.pose.position, seen.pose.pose.orientation)
        try:
            found = self._from_tf(frame, stamp)
        except ImportError:
            reason = "tf2_ros is not installed"
        except Exception as error:  # tf2's own classes cannot be named where it is missing
            reason = one_line(error)
        else:
            return transform_of(found.translation, found.rotation)
        raise LookupError(f"is in the frame '{frame}', with no transform to '{self.world}': {reason}")

    def close(self) -> None:
        if self._listener is not None:
            self._listener.unregister()

    def _from_tf(self, frame: str, stamp: int) -> Any:
        # /tf is busy, so it is only listened to once an obstacle needs it.
        import tf2_ros

        if self._listener is None:
            self._buffer = tf2_ros.Buffer()
            self._listener = tf2_ros.TransformListener(self._buffer, self._node)
        try:
            return self._buffer.lookup_transform(self.world, frame, Time(nanoseconds=max(stamp, 0))).transform
        except tf2_ros.ExtrapolationException:
            # A detection is often a little newer than the last transform.
            latest = self._buffer.lookup_transform(self.world, frame, Time())
            if abs(nanoseconds(latest.header.stamp) - stamp) > 500_000_000:
                raise
            return latest.transform
