"""What the learning counts for the operator. A moment is a count of labels."""

from dataclasses import dataclass, field

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array

_FADING = 1 / 500  # a tick
_NEGLIGIBLE = 0.3  # of σ. At rest the nominal model is exact, and any trace of an error would count as worse


def _number() -> Array:
    return np.zeros(1)


@dataclass(frozen=True, eq=False)
class Counters(KernelStruct):
    covered: Array
    """(r,) fading counts, by row: of forecasts whose ±2σ held,"""
    worse: Array
    """(r,) and of how far each was worse than the nominal one, from -1 to 1,"""
    scored: Array
    """(r,) out of this many,"""
    compared: Array
    """(r,) of which this many had errors large enough to tell the two apart."""
    dropped: Array = field(default_factory=_number)
    outliers_in_a_row: Array = field(default_factory=_number)
    calm: Array = field(default_factory=lambda: np.full(1, np.inf))
    """Labels since the last surprise."""
    keep_surprises: Array = field(default_factory=_number)
    """1 where only a label that the prior rules out is a glitch."""
    changes: Array = field(default_factory=_number)
    changed_at: Array = field(default_factory=_number)
    at_limit_at: Array = field(default_factory=_number)
    """When the delay last led at the end of its candidates."""


@kernel
def score_forecast(
    counters: Counters, row: int, nominal: float, learned: float, sigma: float, floor: float
) -> None:
    """Errors whose squares are below `floor` are too small to be better or worse."""
    floor += (_NEGLIGIBLE * sigma) ** 2
    size = learned**2 + nominal**2 + floor
    worse = 1.0 - (2.0 * nominal**2 + floor) / size
    counters.compared[row] += (size > 2.0 * floor) - _FADING * counters.compared[row]
    counters.covered[row] += (abs(learned) <= 2.0 * sigma) - _FADING * counters.covered[row]
    counters.worse[row] += (worse if abs(worse) <= 1.0 else 0.0) - _FADING * counters.worse[row]
    counters.scored[row] += 1.0 - _FADING * counters.scored[row]
