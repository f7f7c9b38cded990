"""`Odometry`: a pose, and a twist in the body's frame. The robot takes those states that it names."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from probf_ros.errors import ConfigError
from probf_ros.interfaces.codec import Codec
from probf_ros.support.arrays import Array

_PLACE, _ANGLES = ("x", "y", "z"), ("roll", "pitch", "yaw")
_BODY, _WORLD = ("v", "vy", "vz"), ("x_dot", "y_dot", "z_dot")
_STATES = (*_PLACE, *_ANGLES, *_BODY, "omega", *_WORLD)


def rotation_of(q: Any) -> Array:
    """The matrix of a quaternion of any length; NaN for one of length zero, which says nothing."""
    w, x, y, z = q.w, q.x, q.y, q.z
    s = 2 / norm if (norm := w * w + x * x + y * y + z * z) else math.nan
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)],
            [s * (x * y + w * z), 1 - s * (x * x + z * z), s * (y * z - w * x)],
            [s * (x * z - w * y), s * (y * z + w * x), 1 - s * (x * x + y * y)],
        ]
    )


class OdometryCodec(Codec):
    parameter, option, type_name = "state_type", "odometry", "nav_msgs/msg/Odometry"

    def __init__(self, names: Sequence[str], config: Any) -> None:
        super().__init__(names, config)
        if unknown := [name for name in names if name not in _STATES]:
            raise ConfigError(f"An Odometry gives {', '.join(_STATES)}, but not the state '{unknown[0]}'.")
        self._order = [_STATES.index(name) for name in names]

    def read(self, message: Any) -> list[float]:
        p, q, twist = message.pose.pose.position, message.pose.pose.orientation, message.twist.twist
        v, r = twist.linear, rotation_of(q).tolist()
        self.remark = "" if q.w or q.x or q.y or q.z else "has a quaternion of zeros, which is no orientation"
        pitch = math.atan2(-r[2][0], math.hypot(r[2][1], r[2][2]))
        angles = (math.atan2(r[2][1], r[2][2]), pitch, math.atan2(r[1][0], r[0][0]))
        world = (a * v.x + b * v.y + c * v.z for a, b, c in r)
        values = (p.x, p.y, p.z, *angles, v.x, v.y, v.z, twist.angular.z, *world)
        return [values[index] for index in self._order]

    def fill(self, message: Any, values: Sequence[float]) -> None:
        known, twist = dict(zip(self.names, values, strict=True)), message.twist.twist
        p, q, v = message.pose.pose.position, message.pose.pose.orientation, twist.linear
        message.child_frame_id, twist.angular.z = "base_link", known.get("omega", 0.0)
        p.x, p.y, p.z = (known.get(name, 0.0) for name in _PLACE)
        with np.errstate(invalid="ignore"):
            halves = np.array([known.get(name, 0.0) for name in _ANGLES]) / 2
            (cr, cp, cy), (sr, sp, sy) = np.cos(halves).tolist(), np.sin(halves).tolist()
            q.w, q.x = cr * cp * cy + sr * sp * sy, sr * cp * cy - cr * sp * sy
            q.y, q.z = cr * sp * cy + sr * cp * sy, cr * cp * sy - sr * sp * cy
            body = rotation_of(q).T @ [known.get(name, 0.0) for name in _WORLD]
        v.x, v.y, v.z = (known.get(name, speed) for name, speed in zip(_BODY, body.tolist(), strict=True))
