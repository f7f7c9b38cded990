"""The status, samples, model and pictures, packed into standard messages so that any bag opens anywhere."""

import io
import math
import struct
from array import array
from collections.abc import Sequence
from typing import Any, get_origin

import numpy as np
from std_msgs.msg import Float64MultiArray, MultiArrayDimension, UInt8MultiArray

from probf_ros.model.robot import Robot
from probf_ros.runtime.decision import Decision
from probf_ros.safety.trace import Trace
from probf_ros.scene.picture import StopPicture
from probf_ros.support.arrays import Array

_MODEL_HEADER = struct.Struct("<dd")
_SUMMARY = ("stamp", "status", "delta", "least_h", "change", "step_seconds")


class StatusFormat:
    """One row of numbers per command. The layout's label names them, with commas between."""

    def __init__(self, robot: Robot, barriers: Sequence[str]) -> None:
        groups = {"desired": robot.inputs, "command": robot.inputs, "h": barriers}
        groups |= dict.fromkeys(("nominal_error", "learned_error", "sigma"), robot.states)
        names = [*_SUMMARY, *(f"{group}.{name}" for group, members in groups.items() for name in members)]
        self._inputs = len(robot.inputs)
        self._message = Float64MultiArray()
        self._message.layout.dim = [_dimension(",".join(names), len(names), len(names))]

    def write(self, decision: Decision, forecast: Array) -> Float64MultiArray:
        """The message is reused: publish it before the next call."""
        stamp, result = math.nan if decision.stamp is None else decision.stamp * 1e-9, decision.result
        wanted, command, h = decision.desired.tolist(), result.command.tolist(), result.h.tolist()
        least, change = min(h, default=math.inf), math.dist(wanted, command)
        summary = [stamp, result.status.code, result.delta, least, change, decision.seconds]
        data = array("d", summary + wanted + command + h)
        data.frombytes((forecast * math.nan if decision.stamp is None else forecast).tobytes())
        self._message.data = data
        return self._message

    def read(self, message: Float64MultiArray, trace: Trace, tick: int) -> None:
        """Fill in a tick's decision. The message's first entry is the state's stamp, or a watchdog's NaN."""
        _, trace.status[tick], trace.delta[tick], _, _, trace.seconds[tick], *rest = message.data
        m = self._inputs
        trace.desired[tick], trace.command[tick] = rest[:m], rest[m : 2 * m]
        trace.forecast[tick].flat = rest[-trace.forecast[tick].size :]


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


def read_samples(message: Float64MultiArray, columns: Sequence[str]) -> tuple[float, int, Array] | None:
    """The filter's session, the batch's number in it, and the rows; None unless they have these columns."""
    data, labels = np.array(message.data), [dimension.label for dimension in message.layout.dim]
    if labels != ["samples", ",".join(columns)] or len(data) < 2 or (len(data) - 2) % len(columns):
        return None
    rows = data[2:].reshape(-1, len(columns))
    if not (np.isfinite(data[:2]).all() and np.isfinite(rows[:, :3]).all()):
        return None
    return float(data[0]), int(data[1]), rows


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


def write_picture(seconds: float, picture: StopPicture) -> UInt8MultiArray:
    """An `.npz` of the stamp and the fields: a dict's entries as `FIELD/KEY`, and nothing for None."""
    arrays: dict[str, Any] = {"stamp": seconds}
    for field, value in picture._asdict().items():
        if isinstance(value, dict):
            arrays |= {f"{field}/{key}": each for key, each in value.items()}
        elif value is not None:
            arrays[field] = value
    np.savez(content := io.BytesIO(), **arrays)
    return UInt8MultiArray(data=array("B", content.getvalue()))


def read_picture(message: UInt8MultiArray) -> tuple[float, StopPicture]:
    kinds = StopPicture.__annotations__
    fields: dict[str, Any] = {
        field: {} if get_origin(kind) is dict else None for field, kind in kinds.items()
    }
    for name, value in np.load(io.BytesIO(message.data), allow_pickle=False).items():
        field, nested, key = name.partition("/")
        fields[field] = fields[field] | {key: value} if nested else value
    return float(fields.pop("stamp")), StopPicture(**fields)


def _dimension(label: str, size: int, stride: int) -> MultiArrayDimension:
    return MultiArrayDimension(label=label, size=size, stride=stride)
