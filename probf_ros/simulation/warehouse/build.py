"""What distinguishes one simulated base from another."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from probf_ros.support.arrays import Array


@dataclass(frozen=True)
class Build:
    """Lengths are in metres, from the middle of the axle. Pairs are (forward, turning)."""

    front: float = 0.30
    rear: float = 0.20
    width: float = 0.40
    mass: float = 20.0
    top_speed: tuple[float, float] = (0.8, 1.5)
    deadband: float = 0.02
    """A wheel that is asked for less than this speed stands still, m/s."""
    wheel_errors: tuple[float, float] = (0.01, 0.006)
    """By what share the left and the right wheel are larger than the driver believes."""
    odometry_rate: float = 20.0
    averaged: float = 0.1
    """The odometry's speeds are the mean over this many seconds."""
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The odometry's pose when a drive starts."""
    lidar_x: float = 0.1
    lidar_rate: float = 10.0
    beams: int = 360
    lidar_noise: float = 0.01
    lidar_range: float = 12.0
    lidar_blind: float = 0.0
    """Nothing nearer returns a beam."""
    lidar_view: float = math.tau
    """The width of the sector that the beams cover, about straight ahead, rad."""

    @property
    def angles(self) -> Array:
        """The beams' directions."""
        half = self.lidar_view / 2
        return np.linspace(-half, half, self.beams, endpoint=half < math.pi)

    @property
    def view(self) -> dict[str, Any]:
        """What a scan's message says of the lidar, as `SafetyFilter.set_points` takes it."""
        first, second = self.angles[:2].tolist()
        return {
            "sector": (first, -first),
            "origin": (self.lidar_x, 0.0),
            "min_range": self.lidar_blind,
            "max_range": self.lidar_range,
            "beam_angle": second - first,
        }
