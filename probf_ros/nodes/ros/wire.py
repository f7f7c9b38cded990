"""The status, the samples and the model, packed into standard messages so that every bag opens anywhere."""

import math
import struct
from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, UInt8MultiArray

from probf_ros.model.robot import Robot
from probf_ros.safety.result import Result
from probf_ros.support.arrays import Array

_MODEL_HEADER = struct.Struct("<dd")
_SUMMARY = ("stamp", "status", "delta", "least_h", "change", "step_seconds")


class StatusRow(NamedTuple):
    stamp: float
    """The state's, in seconds; NaN where a watchdog acted."""
    status: int
    delta: float
    seconds: float
    desired: Array
    command: Array
    h: Array
    forecast: Array


class StatusFormat:
    """One row of numbers per command. The layout's label names them, with commas between."""

    def __init__(self, robot: Robot, barriers: Sequence[str]) -> None:
        groups = {"desired": robot.inputs, "command": robot.inputs, "h": barriers}
        groups |= dict.fromkeys(("nominal_error", "learned_error", "sigma"), robot.states)
        names = [*_SUMMARY, *(f"{group}.{name}" for group, members in groups.items() for name in members)]
        self._inputs, self._barriers = len(robot.inputs), len(barriers)
        self._message = Float64MultiArray()
        self._message.layout.dim = [_dimension(",".join(names), len(names), len(names))]

    def write(
        self, stamp: int | None, desired: Array, result: Result, seconds: float, forecast: Array
    ) -> Float64MultiArray:
        """The message is reused: publish it before the next call."""
        wanted, command, h = desired.tolist(), result.command.tolist(), result.h.tolist()
        summary = [
            math.nan if stamp is None else stamp * 1e-9,
            result.status.code,
            result.delta,
            min(h, default=math.inf),
            math.dist(wanted, command),
            seconds,
        ]
        data = array("d", summary + wanted + command + h)
        data.frombytes(forecast.tobytes())
        self._message.data = data
        return self._message

    def read(self, message: Float64MultiArray) -> StatusRow:
        stamp, status, delta, _, _, seconds = message.data[: len(_SUMMARY)]
        rest, m = np.array(message.data[len(_SUMMARY) :]), self._inputs
        end = 2 * m + self._barriers
        desired, command, h, forecast = rest[:m], rest[m : 2 * m], rest[2 * m : end], rest[end:]
        return StatusRow(stamp, int(status), delta, seconds, desired, command, h, forecast.reshape(3, -1))


class Samples(NamedTuple):
    session: float
    """Drawn when the filter is configured: times of different sessions do not compare."""
    number: int
    """Counts the batches of a session."""
    rows: Array


def write_samples(
    session: float, number: int, columns: Sequence[str], rows: "array[float]"
) -> Float64MultiArray:
    message = Float64MultiArray(data=array("d", (session, number)) + rows)
    message.layout.data_offset = 2
    message.layout.dim = [
        _dimension("samples", len(rows) // len(columns), len(rows)),
        _dimension(",".join(columns), len(columns), len(columns)),
    ]
    return message


def read_samples(message: Float64MultiArray, columns: Sequence[str]) -> Samples | None:
    """None unless the message holds samples with just these columns."""
    data, labels = np.array(message.data), [dimension.label for dimension in message.layout.dim]
    if labels != ["samples", ",".join(columns)] or len(data) < 2 or (len(data) - 2) % len(columns):
        return None
    rows = data[2:].reshape(-1, len(columns))
    if not (np.isfinite(data[:2]).all() and np.isfinite(rows[:, :3]).all()):
        return None
    return Samples(float(data[0]), int(data[1]), rows)


def write_model(blob: bytes, session: float, since: float) -> UInt8MultiArray:
    """The content of a model file, after the session and the time of the last sample that it has seen."""
    message = UInt8MultiArray(data=array("B", _MODEL_HEADER.pack(session, since) + blob))
    message.layout.data_offset = _MODEL_HEADER.size
    return message


def read_model(message: UInt8MultiArray, session: float) -> tuple[bytes, float | None]:
    """The file's content, and the time up to which it has seen the samples of `session`, if any."""
    content, start = bytes(message.data), message.layout.data_offset
    if start != _MODEL_HEADER.size or len(content) < start:
        return content[start:], None
    theirs, since = _MODEL_HEADER.unpack_from(content)
    return content[start:], since if theirs == session and math.isfinite(since) else None


def _dimension(label: str, size: int, stride: int) -> MultiArrayDimension:
    return MultiArrayDimension(label=label, size=size, stride=stride)
