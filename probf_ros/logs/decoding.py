"""The states and commands in a bag's messages, in the robot's order."""

import math
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from probf_ros.logs import LogError
from probf_ros.logs.bag.writer import standard_types
from probf_ros.model.robot import Robot

JOINT_STATE = "sensor_msgs/msg/JointState"
ODOMETRY = "nav_msgs/msg/Odometry"
ARRAY = "std_msgs/msg/Float64MultiArray"
TWIST = "geometry_msgs/msg/Twist"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
ODOMETRY_STATES = ("x", "y", "yaw", "v", "omega")


class Incomplete(Exception):
    """A message cannot be used. Carries a phrase that says why."""


class Foreign(Incomplete):
    """A message is about other joints, from another publisher on the same topic."""


def joint_of(state: str) -> tuple[str, str]:
    """The joint and the `JointState` field that hold a state."""
    return (state.removesuffix("_dot"), "velocity") if state.endswith("_dot") else (state, "position")


def state_decoder(topic: str, kind: str, robot: Robot) -> Callable[[bytes], tuple[int, list[float]]]:
    """From CDR to the stamp in nanoseconds and the state."""
    if kind not in (JOINT_STATE, ODOMETRY):
        raise LogError(f"The state on {topic} must be a JointState or an Odometry, not {kind}.")
    if kind == ODOMETRY and not set(robot.states) <= set(ODOMETRY_STATES):
        raise LogError(
            f"{topic} is an Odometry, which gives {', '.join(ODOMETRY_STATES)}, "
            f"but the robot's states are {', '.join(robot.states)}."
        )
    parse = _parser(kind)
    pick = _from_joints(robot.states) if kind == JOINT_STATE else _from_odometry(robot.states)

    def decode(data: bytes) -> tuple[int, list[float]]:
        message = parse(data)
        return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec, pick(message)

    return decode


def command_decoder(topic: str, kind: str, robot: Robot) -> Callable[[bytes], list[float]]:
    """From CDR to the command. The bag's own type counts, whatever `command_type` says."""
    if kind not in (ARRAY, "std_msgs/msg/Float32MultiArray", TWIST, TWIST_STAMPED):
        raise LogError(
            f"The commands on {topic} must be a Float64MultiArray, Twist or TwistStamped, not {kind}."
        )
    parse, inputs = _parser(kind), len(robot.inputs)
    # Nearly every array is little-endian and has no layout, and is then read ten times as fast.
    plain, numbers = b"\0\1\0\0" + struct.pack("<3I", 0, 0, inputs), struct.Struct(f"<20x{inputs}d")

    def decode(data: bytes) -> list[float]:
        if kind == ARRAY and len(data) == numbers.size and data.startswith(plain):
            return list(numbers.unpack(data))
        message = parse(data)
        if kind in (TWIST, TWIST_STAMPED):
            twist = message if kind == TWIST else message.twist
            values = [twist.linear.x, twist.angular.z]
        else:
            values = message.data.tolist()
        if len(values) != inputs:
            raise Incomplete(
                f"has {len(values)} values, but the robot's inputs are {', '.join(robot.inputs)}"
            )
        return values

    return decode


def tidy(data: bytes, kind: str) -> bytes:
    """The same message as any reader takes it: rclpy leaves stray memory in the gaps, and after the end."""
    return bytes(standard_types().serialize_cdr(_parser(kind)(data), kind))


def _parser(kind: str) -> Callable[[bytes], Any]:
    deserialise = standard_types().deserialize_cdr

    def parse(data: bytes) -> Any:
        # Fast DDS may write its whole estimate of the size, which is too large after an empty sequence.
        for spare in range(0, min(len(data), 20), 4):
            with suppress(Exception):  # the library's generated code raises many kinds
                return deserialise(data[: len(data) - spare], kind)
        raise Incomplete(f"is not a well-formed {kind}")

    return parse


def _from_joints(states: Sequence[str]) -> Callable[[Any], list[float]]:
    places = [joint_of(state) for state in states]

    def pick(message: Any) -> list[float]:
        names = message.name
        fields = {"position": message.position.tolist(), "velocity": message.velocity.tolist()}
        try:
            return [fields[field][names.index(joint)] for joint, field in places]
        except ValueError:
            missing = [joint for joint, _ in places if joint not in names]
            if len(missing) == len(places):
                ours = ", ".join(dict.fromkeys(missing))
                raise Foreign(f"has none of the joints {ours}; it has {', '.join(names[:40])}") from None
            raise Incomplete(f"has no joint '{missing[0]}'; it has {', '.join(names[:40])}") from None
        except IndexError:
            joint, field = next((j, f) for j, f in places if j in names and names.index(j) >= len(fields[f]))
            raise Incomplete(f"has no {field} for the joint '{joint}'") from None

    return pick


def _from_odometry(states: Sequence[str]) -> Callable[[Any], list[float]]:
    order = [ODOMETRY_STATES.index(state) for state in states]

    def pick(message: Any) -> list[float]:
        place, q, twist = message.pose.pose.position, message.pose.pose.orientation, message.twist.twist
        yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)
        values = (place.x, place.y, yaw, twist.linear.x, twist.angular.z)
        return [values[at] for at in order]

    return pick
