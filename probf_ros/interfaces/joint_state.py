"""`JointState`: the state `q` is the position of the joint named `q`, and `q_dot` its velocity."""

import math
from collections.abc import Sequence
from typing import Any

from probf_ros.interfaces.codec import Codec, Foreign, Unusable, numbers_like


class JointStateCodec(Codec):
    parameter, option, type_name = "state_type", "joint_state", "sensor_msgs/msg/JointState"

    def __init__(self, names: Sequence[str], config: Any) -> None:
        super().__init__(names, config)
        self._wanted = [(name.removesuffix("_dot"), name.endswith("_dot")) for name in names]
        self._joints = list(dict.fromkeys(joint for joint, _ in self._wanted))

    def read(self, message: Any) -> list[float]:
        names, fields = message.name, (message.position.tolist(), message.velocity.tolist())
        try:
            return [fields[speed][names.index(joint)] for joint, speed in self._wanted]
        except (ValueError, IndexError):
            theirs = f"; it has {', '.join(names[:40])}"
        if not set(names) & set(self._joints):
            raise Foreign(f"has none of the joints {', '.join(self._joints)}{theirs}")
        lacking = dict.fromkeys(
            f"the {'velocity' if speed else 'position'} of '{j}'" if j in names else f"the joint '{j}'"
            for j, speed in self._wanted
            if j not in names or names.index(j) >= len(fields[speed])
        )
        raise Unusable(f"lacks {' and '.join(lacking)}{theirs * (not set(names) >= set(self._joints))}")

    def fill(self, message: Any, values: Sequence[float]) -> None:
        known = dict(zip(self._wanted, values, strict=True))
        message.name = self._joints
        message.position, message.velocity = (
            numbers_like(message.position, [known.get((joint, speed), math.nan) for joint in self._joints])
            for speed in (False, True)
        )
