"""`Float64MultiArray`: the inputs, in the robot's order."""

from collections.abc import Sequence
from typing import Any

from probf_ros.interfaces.codec import Codec, Unusable, numbers_like


class ArrayCodec(Codec):
    parameter, option, type_name = "command_type", "array", "std_msgs/msg/Float64MultiArray"

    def read(self, message: Any) -> list[float]:
        if len(values := message.data.tolist()) != len(self.names):
            raise Unusable(f"has {len(values)} entries, not {len(self.names)}, for {', '.join(self.names)}")
        return values

    def fill(self, message: Any, values: Sequence[float]) -> None:
        message.data = numbers_like(message.data, values)


class Float32ArrayCodec(ArrayCodec):
    option, type_name = "", "std_msgs/msg/Float32MultiArray"
