"""`LaserScan`, as REP 117 has it. A beam of 0.0, which many drivers send, is no return."""

import math
from typing import Any

import numpy as np

from probf_ros.interfaces.codec import Unusable
from probf_ros.interfaces.sensor import Mount, Reading, SensorCodec, along_beams, fan


class LaserScanCodec(SensorCodec):
    option, type_name = "scan", "sensor_msgs/msg/LaserScan"

    def read(self, message: Any, mount: Mount) -> Reading | None:
        with np.errstate(invalid="ignore"):  # a signalling NaN
            ranges = np.asarray(message.ranges, float)
        first, step, count = float(message.angle_min), float(message.angle_increment), len(ranges)
        if not math.isfinite(first + step) or (count > 1 and not step):
            raise Unusable(f"has an angle_min of {first:g} and an angle_increment of {step:g}")
        # Limits that were never filled in must not turn every return into free space.
        nearest = message.range_min if message.range_min > 0 else 0.0
        farthest = message.range_max if message.range_max > nearest else math.inf
        measured = ((ranges >= nearest) & (ranges > 0)) | (ranges == -math.inf)
        if not measured.any():
            return None
        beams = np.flatnonzero(measured & (ranges <= farthest) & (ranges < math.inf))
        points = along_beams(ranges[beams], first + step * beams, nearest, mount)
        return Reading(points, fan(first + step * (count - 1) / 2, abs(step) * (count + 1), mount))
