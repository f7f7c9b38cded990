"""`Twist` and `TwistStamped`: the inputs are the parts that `command_fields` names."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

from probf_ros.errors import ConfigError
from probf_ros.interfaces.codec import Codec

FIELDS = tuple(f"{vector}.{axis}" for vector in ("linear", "angular") for axis in "xyz")
PLANAR = ("linear.x", "angular.z")
_all_fields = attrgetter(*FIELDS)


class TwistCodec(Codec):
    parameter, option, type_name, parks = "command_type", "twist", "geometry_msgs/msg/Twist", True

    def __init__(self, names: Sequence[str], config: Any) -> None:
        super().__init__(names, config)
        self._fields = config.command_fields
        if not len(names) == len(self._fields) == len(set(self._fields)):
            raise ConfigError(
                f"The robot has {len(names)} input{'s' * (len(names) > 1)}, so 'command_fields' must name "
                f"as many different parts of a Twist, but it is [{', '.join(self._fields)}]."
            )

    def read(self, message: Any) -> list[float]:
        parts = dict(zip(FIELDS, _all_fields(message), strict=True))
        values = [parts.pop(field) for field in self._fields]
        dropped = ", ".join(field for field, value in parts.items() if value)
        self.remark = dropped and f"has {dropped}, which is dropped: it is not among 'command_fields'"
        return values

    def fill(self, message: Any, values: Sequence[float]) -> None:
        for field, value in zip(self._fields, values, strict=True):
            setattr(getattr(message, field[:-2]), field[-1], value)


class TwistStampedCodec(TwistCodec):
    option, type_name = "twist_stamped", "geometry_msgs/msg/TwistStamped"

    def read(self, message: Any) -> list[float]:
        self.frame = message.header.frame_id  # answers go out in the same frame
        return super().read(message.twist)

    def fill(self, message: Any, values: Sequence[float]) -> None:
        super().fill(message.twist, values)
