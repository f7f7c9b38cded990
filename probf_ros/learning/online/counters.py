"""What the learning counts for the operator. Each is an array of one, and a moment is a count of labels."""

from dataclasses import dataclass, field

import numpy as np

from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Counters(KernelStruct):
    dropped: Array = field(default_factory=lambda: np.zeros(1))
    outliers_in_a_row: Array = field(default_factory=lambda: np.zeros(1))
    changes: Array = field(default_factory=lambda: np.zeros(1))
    changed_at: Array = field(default_factory=lambda: np.zeros(1))
    at_limit_at: Array = field(default_factory=lambda: np.zeros(1))
    """When the delay last led at the end of its candidates."""
    scored: Array = field(default_factory=lambda: np.zeros(1))
    """A fading count of forecasts, and `covered` of those whose ±2σ held."""
    covered: Array = field(default_factory=lambda: np.zeros(1))
