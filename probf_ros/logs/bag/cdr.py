"""States and commands as CDR. Each kind is serialised once, and then only its numbers are filled in."""

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from probf_ros.config import Config
from probf_ros.logs.bag.writer import standard_types
from probf_ros.logs.decoding import (
    ARRAY,
    JOINT_STATE,
    ODOMETRY,
    ODOMETRY_STATES,
    TWIST,
    TWIST_STAMPED,
    joint_of,
)
from probf_ros.model.robot import Robot

_STAMP, _NUMBER = struct.Struct("<iI"), struct.Struct("<d")


class Form:
    """A message with `count` blanks. `build` makes it from that many numbers."""

    def __init__(self, count: int, build: Callable[..., Any]) -> None:
        marks = [math.pi * (at + 1) for at in range(count)]
        message = build(*marks)
        self.kind: str = message.__msgtype__
        self._stamped = hasattr(message, "header")
        self._content = bytearray(standard_types().serialize_cdr(message, self.kind, little_endian=True))
        self._places = [self._content.index(_NUMBER.pack(mark)) for mark in marks]

    def fill(self, stamp_ns: int, values: Sequence[float]) -> bytes:
        if self._stamped:
            _STAMP.pack_into(self._content, 4, stamp_ns // 10**9 % 2**31, stamp_ns % 10**9)
        for place, value in zip(self._places, values, strict=True):
            _NUMBER.pack_into(self._content, place, value)
        return bytes(self._content)


class _OdometryForm(Form):
    def __init__(self, states: Sequence[str], frame: str) -> None:
        def build(x: float, y: float, z: float, w: float, v: float, omega: float) -> Any:
            pose = _shape("Pose", _shape("Point", x, y, 0.0), _shape("Quaternion", 0.0, 0.0, z, w))
            place = _shape("PoseWithCovariance", pose, np.zeros(36))
            return _make(
                ODOMETRY,
                _header(frame),
                "",
                place,
                _shape("TwistWithCovariance", _twist(v, omega), np.zeros(36)),
            )

        super().__init__(6, build)
        self._states = states

    def fill(self, stamp_ns: int, values: Sequence[float]) -> bytes:
        named = dict(zip(self._states, values, strict=True))
        x, y, yaw, v, omega = (named.get(name, 0.0) for name in ODOMETRY_STATES)
        half = yaw / 2 if math.isfinite(yaw) else math.nan
        return super().fill(stamp_ns, (x, y, math.sin(half), math.cos(half), v, omega))


def state_form(config: Config, robot: Robot) -> Form:
    if config.state_type == "odometry" and set(robot.states) <= set(ODOMETRY_STATES):
        return _OdometryForm(robot.states, config.frame_id)
    places = [joint_of(state) for state in robot.states]
    joints = list(dict.fromkeys(joint for joint, _ in places))

    def build(*state: float) -> Any:
        values = dict(zip(places, state, strict=True))
        fields = (
            np.array([values.get((j, field), math.nan) for j in joints]) for field in ("position", "velocity")
        )
        return _make(JOINT_STATE, _header(config.frame_id), joints, *fields, np.zeros(0))

    return Form(len(places), build)


def command_form(config: Config, robot: Robot) -> Form:
    if config.command_type == "array" or len(robot.inputs) != 2:
        return array_form(len(robot.inputs))
    if config.command_type == "twist":
        return Form(2, _twist)
    return Form(2, lambda *command: _make(TWIST_STAMPED, _header(config.frame_id), _twist(*command)))


def array_form(count: int) -> Form:
    return Form(
        count, lambda *values: _make(ARRAY, _make("std_msgs/msg/MultiArrayLayout", [], 0), np.array(values))
    )


def _make(kind: str, *fields: Any) -> Any:
    return standard_types().types[kind](*fields)


def _shape(name: str, *fields: Any) -> Any:
    return _make(f"geometry_msgs/msg/{name}", *fields)


def _header(frame: str) -> Any:
    return _make("std_msgs/msg/Header", _make("builtin_interfaces/msg/Time", 0, 0), frame)


def _twist(v: float, omega: float) -> Any:
    return _make(TWIST, _shape("Vector3", v, 0.0, 0.0), _shape("Vector3", 0.0, 0.0, omega))
