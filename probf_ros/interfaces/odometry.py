"""`Odometry`: `x, y, yaw, v, omega`, or those of them that the robot has."""

import math
from collections.abc import Sequence
from typing import Any

from probf_ros.errors import ConfigError
from probf_ros.interfaces.codec import Codec

_STATES = ("x", "y", "yaw", "v", "omega")


class OdometryCodec(Codec):
    parameter, option, type_name = "state_type", "odometry", "nav_msgs/msg/Odometry"

    def __init__(self, names: Sequence[str], config: Any) -> None:
        super().__init__(names, config)
        if unknown := [name for name in names if name not in _STATES]:
            raise ConfigError(f"An Odometry gives {', '.join(_STATES)}, but not the state '{unknown[0]}'.")
        self._order = [_STATES.index(name) for name in names]

    def read(self, message: Any) -> list[float]:
        place, q, twist = message.pose.pose.position, message.pose.pose.orientation, message.twist.twist
        sine, cosine = 2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
        yaw = math.atan2(sine, cosine) if sine or cosine else math.nan  # a quaternion of zeros says nothing
        values = (place.x, place.y, yaw, twist.linear.x, twist.angular.z)
        return [values[index] for index in self._order]

    def fill(self, message: Any, values: Sequence[float]) -> None:
        known, pose, twist = (
            dict(zip(self.names, values, strict=True)),
            message.pose.pose,
            message.twist.twist,
        )
        message.child_frame_id = "base_link"
        pose.position.x, pose.position.y, yaw, twist.linear.x, twist.angular.z = (
            known.get(name, 0.0) for name in _STATES
        )
        half = yaw / 2 if math.isfinite(yaw) else math.nan
        pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
