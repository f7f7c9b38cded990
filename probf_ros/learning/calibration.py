"""What the errors over whole stops say of the model: how wide σ must be, and whether it beats no learning.

Each state's σ has a factor that follows adaptive conformal prediction (Gibbs and Candès, 2021):

    log scale ← log scale + step·(missed - (1 - COVERAGE)),     missed = |error| > 2σ

So in the long run ±2σ holds what it promises, whatever the errors' distribution. The factor stays at least 1:
that the stops so far were predicted well says nothing of one that the robot has never made.
"""

import math

from probf_ros.learning.disturbance import Disturbance
from probf_ros.native.jit import kernel
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices

COVERAGE = 0.9545
"""Of ±2σ."""
BASELINE, ERROR, SIGMA, LEARNED, NOMINAL = range(5)
"""The rows of a scored stop. As in a `forecast`, the first three are the error of the config's model, that of
the model that the filter plans on, and the latter's σ. The last two are the errors of its two choices."""

_STEP = 0.1  # for each stop that is scored: seven misses in a row double σ
_STOPS = 200  # in the reported coverage, which they give to 1.5%
_CHOICE_STOPS = (
    1000  # in each model's squared errors: a minute or more, so that a rest does not undo a choice
)


class Calibration(Struct):
    """For n states."""

    disturbance: Disturbance  # what the weights do not explain
    reads: Indices  # the states that the barriers depend on
    width: Array = given("n")  # of each state's range
    delay: float  # the config's, s
    servo: bool  # whether the robot stops by itself, through loops that the model leaves out
    scale: Array = array("n", fill=1.0)  # the factor on each state's σ
    scored: float = variable(0.0)  # the fading count of stops
    covered: Array = array("n")  # that of those whose ±2σ held
    excess: float = variable(0.0)  # the fading sum of the learned model's squared errors, less the nominal's
    on_prior: bool = variable(False)  # whether the filter plans on the nominal model, and not a frozen one


@kernel
def rescale(calibration: Calibration, stop: Array) -> None:
    """Take a stop that has been scored."""
    scale, covered = calibration.scale, calibration.covered
    calibration.scored += 1.0 - calibration.scored / _STOPS
    for i in range(len(scale)):
        held = abs(stop[ERROR, i]) <= 2.0 * stop[SIGMA, i]
        covered[i] += held - covered[i] / _STOPS
        scale[i] = max(scale[i] * math.exp(_STEP * (COVERAGE - held)), 1.0)


@kernel
def choose_model(calibration: Calibration, stop: Array, frozen: bool) -> None:
    """Follow whichever has predicted better. A model that still learns mends itself, and always stays."""
    excess = calibration.excess * (1.0 - 1.0 / _CHOICE_STOPS)
    for i in calibration.reads:
        learned, nominal = stop[LEARNED, i] / calibration.width[i], stop[NOMINAL, i] / calibration.width[i]
        excess += min(learned**2, 1.0) - min(nominal**2, 1.0)  # one that is a whole range off has just failed
    calibration.excess = excess if frozen else 0.0
    calibration.on_prior = calibration.excess > 0.0
