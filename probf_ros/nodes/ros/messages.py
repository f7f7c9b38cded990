"""States and commands, to and from the standard messages that carry them."""

import math
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from probf_ros.config import Config
from probf_ros.errors import ConfigError
from probf_ros.support.arrays import Array

STATE_TYPES = {"joint_state": JointState, "odometry": Odometry}
COMMAND_TYPES = {"array": Float64MultiArray, "twist": Twist, "twist_stamped": TwistStamped}
_ODOMETRY = ("x", "y", "yaw", "v", "omega")

Reading = tuple[Array, str]
"""The values, NaN where they are missing; and a sentence about what is missing, or nothing."""


def type_name(kind: type) -> str:
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


def nanoseconds(stamp: Time) -> int:
    return int(stamp.sec * 1_000_000_000 + stamp.nanosec)


def time_message(stamp: int) -> Time:
    return Time(sec=stamp // 1_000_000_000, nanosec=stamp % 1_000_000_000)


def yaw_of(q: Any) -> float:
    """The heading of a quaternion of any length; NaN for one of length zero, which says nothing."""
    sine, cosine = 2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
    return math.atan2(sine, cosine) if sine or cosine else math.nan


class JointStates:
    """The state `q` is the position of the joint named `q`, and `q_dot` its velocity."""

    kind = JointState

    def __init__(self, states: Sequence[str]) -> None:
        self._wanted = [(name.removesuffix("_dot"), name.endswith("_dot")) for name in states]
        self.joints = list(dict.fromkeys(joint for joint, _ in self._wanted))
        self._names: list[str] = []
        self._places: list[tuple[int, bool]] = []

    def read(self, message: JointState) -> Reading | None:
        """None for a message with none of our joints."""
        if message.name != self._names or not self._places:
            names = list(message.name)
            if not any(joint in names for joint in self.joints):
                return None
            self._names = names
            absent = 2**32  # an index past any field's end
            self._places = [(names.index(j) if j in names else absent, speed) for j, speed in self._wanted]
        fields = (message.position, message.velocity)
        try:
            return np.array([fields[speed][index] for index, speed in self._places]), ""
        except IndexError:
            lacking = [
                f"the {'velocity' if speed else 'position'} of '{joint}'"
                if joint in self._names
                else f"the joint '{joint}'"
                for (joint, speed), (index, _) in zip(self._wanted, self._places, strict=True)
                if index >= len(fields[speed])
            ]
            sentence = f"The state lacks {' and '.join(dict.fromkeys(lacking))}."
            return np.full(len(self._wanted), np.nan), sentence

    def write(self, state: Array, stamp: int, frame: str) -> JointState:
        values = dict(zip(self._wanted, state.tolist(), strict=True))
        message = JointState(name=self.joints)
        message.header.stamp, message.header.frame_id = time_message(stamp), frame
        message.position = array("d", [values.get((joint, False), math.nan) for joint in self.joints])
        message.velocity = array("d", [values.get((joint, True), math.nan) for joint in self.joints])
        return message


class Odometries:
    """`x, y, yaw, v, omega`, or those of them that the robot has."""

    kind = Odometry

    def __init__(self, states: Sequence[str]) -> None:
        if unknown := [name for name in states if name not in _ODOMETRY]:
            raise ConfigError(
                f"'state_type: odometry' gives {', '.join(_ODOMETRY)}, but not the state '{unknown[0]}'."
            )
        self._order = [_ODOMETRY.index(name) for name in states]

    def read(self, message: Odometry) -> Reading | None:
        pose, twist = message.pose.pose, message.twist.twist
        values = (pose.position.x, pose.position.y, yaw_of(pose.orientation), twist.linear.x, twist.angular.z)
        return np.array([values[index] for index in self._order]), ""

    def write(self, state: Array, stamp: int, frame: str) -> Odometry:
        values = dict(zip(self._order, state.tolist(), strict=True))
        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = time_message(stamp), frame
        pose, twist = message.pose.pose, message.twist.twist
        pose.position.x, pose.position.y, yaw, twist.linear.x, twist.angular.z = (
            values.get(index, 0.0) for index in range(len(_ODOMETRY))
        )
        pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        return message


def states_for(config: Config, states: Sequence[str]) -> JointStates | Odometries:
    return Odometries(states) if config.state_type == "odometry" else JointStates(states)


class Commands:
    """An array in the robot's order, or `linear.x` and `angular.z` of a twist."""

    def __init__(self, config: Config) -> None:
        self.kind = COMMAND_TYPES[config.command_type]
        self.stamped = self.kind is TwistStamped
        self._size = len(config.input_min)
        if self.kind is not Float64MultiArray and self._size != 2:
            raise ConfigError(
                f"'command_type: {config.command_type}' carries linear.x and angular.z, "
                f"but the robot has {self._size} input{'s' * (self._size > 1)}."
            )
        self._message = self.kind()

    def read(self, message: Any) -> Reading:
        if self.kind is not Float64MultiArray:
            twist = message.twist if self.stamped else message
            if self.stamped:
                self._message.header.frame_id = message.header.frame_id  # answers go out in the same frame
            return np.array([twist.linear.x, twist.angular.z]), ""
        if len(message.data) != self._size:
            return np.full(self._size, np.nan), f"has {len(message.data)} entries, not {self._size}"
        return np.array(message.data), ""

    def write(self, command: Array, stamp: int = 0) -> Any:
        """The message is reused: publish it before the next call."""
        message = self._message
        if self.kind is Float64MultiArray:
            message.data = array("d", command.tobytes())
        else:
            twist = message.twist if self.stamped else message
            twist.linear.x, twist.angular.z = command.tolist()
            if self.stamped:
                message.header.stamp = time_message(stamp)
        return message
