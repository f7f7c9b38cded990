"""`JointTrajectory` of one point: the input `q_position`, `q_velocity` or `q_effort` is that of joint `q`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from probf_ros.errors import ConfigError
from probf_ros.interfaces.codec import Codec, Unusable, numbers_like

_FIELDS = {"position": "positions", "velocity": "velocities", "effort": "effort"}
_ALL = ("positions", "velocities", "accelerations", "effort")


class JointTrajectoryCodec(Codec):
    """Each message goes out to be reached one tick from its arrival, whatever time the desired one gave."""

    parameter, option, type_name = "command_type", "joint_trajectory", "trajectory_msgs/msg/JointTrajectory"

    def __init__(self, names: Sequence[str], config: Any) -> None:
        super().__init__(names, config)
        self._joints, _, kinds = map(list, zip(*(name.rpartition("_") for name in names), strict=True))
        if len(set(kinds)) > 1 or kinds[0] not in _FIELDS:
            raise ConfigError(
                "'command_type: joint_trajectory' needs an arm, or inputs that are all named JOINT_position, "
                f"JOINT_velocity or JOINT_effort, but they are {', '.join(names)}."
            )
        self._field, self._tick = _FIELDS[kinds[0]], divmod(round(config.dt * 1e9), 10**9)

    def read(self, message: Any) -> list[float]:
        if (count := len(message.points)) != 1:
            why = ": only the next command can be filtered, so send one point at a time" * (count > 1)
            raise Unusable(f"has {count} points, not 1{why}")
        names, point = list(message.joint_names), message.points[0]
        if len(values := getattr(point, self._field).tolist()) != len(names):
            raise Unusable(f"has {len(names)} joint names, but {len(values)} values of {self._field}")
        for joint in self._joints:
            if (count := names.count(joint)) != 1:
                raise Unusable(
                    f"names the joint '{joint}' {count} times" if count else f"lacks the joint '{joint}'"
                )
        others = [name for name in names if name not in self._joints]
        self.remark = f"has {', '.join(others[:8])}, which 'joints' lacks, and which is dropped" * bool(
            others
        )
        return [values[names.index(joint)] for joint in self._joints]

    def fill(self, message: Any, values: Sequence[float]) -> None:
        message.joint_names = self._joints
        if not message.points:
            message.points = [_blank_point(message)]
        point = message.points[0]
        setattr(point, self._field, numbers_like(getattr(point, self._field), values))
        point.time_from_start.sec, point.time_from_start.nanosec = self._tick

    def write(self, message: Any, values: Sequence[float], stamp: int = 0) -> Any:
        """With no stamp, which means now: a controller drops a trajectory that ends in its past."""
        return super().write(message, values, 0)


def _blank_point(message: Any) -> Any:
    """Of the same library as the message."""
    if hasattr(message, "__msgtype__"):
        from rosbags.typesys import Stores, get_typestore

        types = get_typestore(Stores.ROS2_JAZZY).types
        duration = types["builtin_interfaces/msg/Duration"](0, 0)
        return types["trajectory_msgs/msg/JointTrajectoryPoint"](*(np.zeros(0) for _ in _ALL), duration)
    from trajectory_msgs.msg import JointTrajectoryPoint

    return JointTrajectoryPoint()
