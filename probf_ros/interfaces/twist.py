"""`Twist` and `TwistStamped`: the inputs are `linear.x` and `angular.z`."""

from collections.abc import Sequence
from typing import Any

from probf_ros.errors import ConfigError
from probf_ros.interfaces.codec import Codec


class TwistCodec(Codec):
    parameter, option, type_name, parks = "command_type", "twist", "geometry_msgs/msg/Twist", True

    def __init__(self, names: Sequence[str], config: Any) -> None:
        super().__init__(names, config)
        if (count := len(names)) != 2:
            raise ConfigError(
                f"A Twist carries linear.x and angular.z, but the robot has {count} input{'s' * (count > 1)}."
            )

    def read(self, message: Any) -> list[float]:
        return [message.linear.x, message.angular.z]

    def fill(self, message: Any, values: Sequence[float]) -> None:
        message.linear.x, message.angular.z = values


class TwistStampedCodec(TwistCodec):
    option, type_name = "twist_stamped", "geometry_msgs/msg/TwistStamped"

    def read(self, message: Any) -> list[float]:
        self.frame = message.header.frame_id  # answers go out in the same frame
        return super().read(message.twist)

    def fill(self, message: Any, values: Sequence[float]) -> None:
        super().fill(message.twist, values)
