"""The interval at which states really come, which need not be that of `rate`."""

from dataclasses import dataclass

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array

FURTHEST = 10.0  # times longer or shorter than a tick; beyond it, the time or the rate is a mistake
_SPREAD = 2.5  # times the usual interval: a late tick still teaches, and a gap does not
_RATE = 1 / 50  # a tick
_DEPENDENCE = 0.25  # the share by which a residual changes when its interval doubles, for a lag of two ticks
_SAME = 0.01  # of the usual interval, for stamps that were rounded


@dataclass(frozen=True, eq=False)
class Pace(KernelStruct):
    dt: float
    usual: Array
    """(1,) seconds."""
    latest: Array
    """(1,) the last interval."""
    refused: Array
    """(1,) how many in a row were of no use."""


def make_pace(dt: float) -> Pace:
    return Pace(dt=dt, usual=np.full(1, dt), latest=np.full(1, dt), refused=np.zeros(1))


@kernel
def accepts(pace: Pace, interval: float) -> bool:
    """Take note of an interval, or of NaN before a first state. True where it may be learned from."""
    ratio = interval / pace.usual[0]
    possible = pace.dt / FURTHEST < interval < pace.dt * FURTHEST
    if possible:
        pace.usual[0] *= min(max(ratio, 1.0 / _SPREAD), _SPREAD) ** _RATE
    good = possible and 1.0 / _SPREAD < ratio < _SPREAD
    if interval == interval:
        pace.latest[0], pace.refused[0] = interval, 0.0 if good else pace.refused[0] + 1.0
    return good


@kernel
def mismatch(pace: Pace, residual: float) -> float:
    """The variance that a label gains because its interval is not the usual one."""
    return (_DEPENDENCE * residual * max(abs(pace.latest[0] / pace.usual[0] - 1.0) - _SAME, 0.0)) ** 2
