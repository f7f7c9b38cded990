"""What the learning counts for the operator. A moment is a count of labels."""

import math

from probf_ros.learning.memory import Memory
from probf_ros.native.jit import kernel
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array

_RECENT = Memory(1.0, 500)  # from one diagnostic to the next; 500 forecasts give the coverage to 1%
_NEGLIGIBLE = 0.3  # of σ. At rest the nominal model is exact, and any trace of an error would count as worse


class Counters(Struct):
    scored: Array = array("r")  # the fading count of each row's forecasts
    covered: Array = array("r")  # that of those whose ±2σ held
    worse: Array = array("r")  # the fading sum of how far each was worse than the nominal one, from -1 to 1
    compared: Array = array("r")  # the fading count of those with errors large enough to tell the two apart
    widened: Array = array("r")  # that of those in which a frozen model's errors had doubled its σ
    dropped: int = variable(0)  # intervals that were not learned from
    outliers_in_a_row: int = variable(0)  # up to the last label
    since_surprise: float = variable(math.inf)  # labels since the last one far outside the posterior
    keep_surprises: bool  # whether only a label that the prior rules out is a glitch
    changes: int = variable(0)  # how often the robot was found to have changed
    changed_at: int = variable(0)  # the moment of the last change
    at_limit_at: int = variable(0)  # the moment when the delay last led at the end of its candidates
    fading: float  # the share of those counts that each forecast replaces

    def __init__(self, rows: int, dt: float, keep_surprises: bool) -> None:
        super().__init__(r=rows, fading=1 / _RECENT.length(dt), keep_surprises=keep_surprises)


@kernel
def score_forecast(
    counters: Counters, row: int, nominal: float, learned: float, sigma: float, added: float, floor: float
) -> None:
    """Errors whose squares are below `floor` are too small to be better or worse.

    `added` is the part of sigma² that a frozen model's errors have asked for.
    """
    floor += (_NEGLIGIBLE * sigma) ** 2
    size = learned**2 + nominal**2 + floor
    worse = 1.0 - (2.0 * nominal**2 + floor) / size
    counters.compared[row] += (size > 2.0 * floor) - counters.fading * counters.compared[row]
    counters.covered[row] += (abs(learned) <= 2.0 * sigma) - counters.fading * counters.covered[row]
    counters.worse[row] += (worse if abs(worse) <= 1.0 else 0.0) - counters.fading * counters.worse[row]
    counters.widened[row] += (added > 0.75 * sigma**2) - counters.fading * counters.widened[row]
    counters.scored[row] += 1.0 - counters.fading * counters.scored[row]
