"""Checking the measurements against each other, and against what the model expects of them.

Each uncertain state (a speed, as a rule) is judged together with the certain ones that integrate it (its
positions), so one joint among several is found too. Any such group is called a joint here.
"""

import math
from enum import IntEnum

import numpy as np

from probf_ros.learning.gp.posterior import UNKNOWN
from probf_ros.learning.labels import Labeller
from probf_ros.learning.online.sensors import Sensors
from probf_ros.model.compiled import TOLERANCE, CompiledRobot
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import fill
from probf_ros.native.struct import Struct, array, given
from probf_ros.options.sections import LearningConfig
from probf_ros.support.arrays import Array, Indices

_FRICTION = 0.2  # of the inputs' full effect: this much may be held by stiction
_DAMPED, _DEADBAND = 2.0, 0.1  # 1/s; a speed that settles faster may ignore this share of its top speed
_STEPS = 3.0  # of a sensor's resolution: a smaller motion may go unseen
_AT_REST = 0.003  # of a speed's range: real drives report a step or so of speed at rest
_OFFSET = 5.0  # steps of a speed's sensor. Beyond that, a creep that does not show counts as held
_UNSEEN = 0.002  # of a range: the resolution of a sensor that has yet to change
_PATIENCE = 0.05  # s for which a moving joint may repeat itself at first; it fades to two ticks
_MOST_PATIENCE = 0.2  # s, for a driver that has repeated itself before
_BRIEF = 0.035  # s; a shorter rest, or one of two ticks, may be a delay that is not yet known
_PATIENCE_READINGS = 100  # fresh ones, which show at any rate that a driver does not repeat itself
_WINDOW = 0.5  # s of motion over which positions are compared with speeds
_SLIP = 0.4  # of the distance travelled, for slipping wheels and a wrong scale
_LAG = 0.1  # s by which a filtered speed may trail its position
_SLACK, _SLACK_SECONDS = 0.01, 0.05  # always allowed: this share of a range, or this long at top speed
_TICKS = 3.0  # no fewer can make a contradiction, so a relocalisation does not
_TELEPORT = 3.0  # top speeds; a faster move is a jump, and no evidence
_AGREE = 0.1  # of a position's move: with a smaller error, it confirms a speed that has not changed


class Finding(IntEnum):
    NONE = 0
    HELD = 1
    """At rest, though the model says that it should move: a dead sensor, or a robot that is held."""
    FROZEN = 2
    """Its speed says that it moves, and nothing changes."""
    CONTRADICTORY = 3


class Consistency(Struct):
    """The evidence on each of r joints, of a robot with n states."""

    positions: np.ndarray = given("r", "n", dtype=bool)  # whether a state is one of the joint's positions
    weights: Array = given("n")  # one over the range of each position, and 0 for the other states
    top_speed: Array = given("r")  # of the positions
    slack: Array = given("r")  # the gap between positions and speeds that is always allowed
    authority: Array = given("r")  # the inputs' full effect on the speed's rate
    stiction: Array = given("r")  # the part of that which friction may hold
    findings: Indices = array("r")  # each a `Finding`
    worst: Indices = array(1)  # the gravest: an array, so that the filter can hold a read-only view of it
    still: Array = array("r")  # seconds for which nothing has changed
    patience: Array = array("r", fill=_PATIENCE)  # seconds for which a moving joint may repeat itself
    missed: Array = array("r")  # the change in speed that the model has expected since it last changed
    excess: Array = array("r")  # the part of that which neither stiction nor a wrong model explains
    overdue: Array = array("r")  # how far the positions should have gone while still, in visible steps
    crept: Array = array("r")  # the same, at speeds so low that they may be a sensor's offset
    unshown: Array = array("r")  # how far the speed says that the positions have gone since they last changed
    unexplained: Array = array("n")  # the part of each position's last error that no speed explains
    gap: Array = array("r", "n")  # the fading sum of the positions' errors
    travel: Array = array("r")  # the fading sum of their moves
    peak: Array = array("r")  # their fading top speed

    def __init__(self, robot: CompiledRobot, config: LearningConfig) -> None:
        x, u = robot.samples(config.input_min, config.input_max, 32)
        rows, half, f = robot.uncertain, robot.width / 2, robot.derivative
        positions = np.ascontiguousarray(robot.model.reads[:, rows].T)
        positions[:, rows] = False
        slopes = np.nan_to_num([(f(x + s, u) - f(x - s, u)) / 0.02 for s in 0.01 * np.diag(half)[rows]])
        top_speed = np.linalg.norm(slopes * positions[:, None], axis=2).max(axis=1)
        damping = -np.median(slopes, axis=1)[range(len(rows)), rows]
        gains = np.abs(robot.columns(x)[:, 1:]).mean(axis=0)
        authority = (np.subtract(config.input_max, config.input_min)[:, None] / 2 * gains).max(axis=0)
        stiction = np.where(damping > _DAMPED * half[rows], _DEADBAND * damping, np.inf)
        super().__init__(
            positions=positions,
            weights=positions.any(axis=0) / robot.width,
            top_speed=top_speed,
            slack=np.minimum(_SLACK * (positions * robot.width).max(axis=1), _SLACK_SECONDS * top_speed),
            authority=np.where(authority > 0, authority, np.inf),
            stiction=np.minimum(stiction, _FRICTION * authority),
        )

    def forget(self) -> None:
        for evidence in (self.findings, self.worst, self.still, self.missed, self.excess, self.overdue):
            evidence[:] = 0
        self.gap[:] = self.crept[:] = self.unshown[:] = self.travel[:] = self.peak[:] = 0.0


@kernel
def check_joints(
    check: Consistency,
    sensors: Sensors,
    labeller: Labeller,
    moved: Array,
    errors: Array,
    seconds: float,
    model_variance: Array,
    label_variance: Array,
) -> None:
    """Set `findings` from one interval, and `label_variance` to `UNKNOWN` where a row must teach nothing."""
    check.worst[0] = 0
    _compare_with_speeds(labeller, moved, errors, seconds, check.unexplained)
    for row, i in enumerate(labeller.uncertain):
        travelled = expected = error = noise = overdue = 0.0
        for j in range(len(moved)):
            if check.positions[row, j]:
                travelled += moved[j] ** 2
                expected += (moved[j] - errors[j]) ** 2
                error += errors[j] ** 2
                noise += labeller.prediction_noise[j] + sensors.resolution[j] ** 2 * (moved[j] == 0.0)
                move = min(abs(labeller.jacobian[j, i] * labeller.x[i]) * seconds, abs(errors[j]))
                overdue = max(overdue, move / _visible(sensors, j))
        travelled, expected, noise = math.sqrt(travelled), math.sqrt(expected), _STEPS * math.sqrt(noise)
        finding = Finding.NONE
        if moved[i] == 0.0 and travelled == 0.0:
            blur = max(1.5 * sensors.resolution[i], _STEPS * math.sqrt(labeller.noise[i]))
            moving = abs(labeller.x[i]) > max(blur, _AT_REST * sensors.width[i])
            check.overdue[row] += overdue if moving else 0.0
            check.crept[row] += overdue if abs(labeller.x[i]) > _OFFSET * sensors.resolution[i] > 0.0 else 0.0
            finding = _check_still(check, sensors, row, i, -errors[i], seconds, model_variance[row])
        else:
            _note_change(check, row)
        contradicts = _contradicts(check, row, travelled, expected, noise, seconds)
        # At rest nothing contradicts. But a position that has ignored a whole move is dead until it changes.
        check.unshown[row] = 0.0 if travelled else check.unshown[row] + expected * (moved[i] != 0.0)
        if check.findings[row] == Finding.CONTRADICTORY.value:
            contradicts |= check.unshown[row] > check.slack[row] + noise
        if contradicts and finding != Finding.FROZEN:
            finding = Finding.CONTRADICTORY
        check.missed[row] = check.missed[row] - errors[i] if moved[i] == 0.0 else 0.0
        # Stuck or dead, a speed that stands still against the model says nothing about free motion.
        unseen = abs(check.missed[row]) > _STEPS * sensors.resolution[i] + TOLERANCE * sensors.width[i]
        confirmed = travelled > 0.0 and math.sqrt(error) < _AGREE * travelled + noise
        if (unseen and not confirmed) or check.overdue[row] > 1.0 or finding != Finding.NONE:
            label_variance[row] = UNKNOWN
        check.findings[row] = finding.value
        check.worst[0] = max(check.worst[0], finding.value)


@kernel
def _compare_with_speeds(labeller: Labeller, moved: Array, errors: Array, seconds: float, out: Array) -> None:
    """A position may have moved at the speed measured before the interval, at the one after it, or as the
    model says. A driver may report the mean over the last interval, and the model may be wrong about it."""
    for j in range(len(out)):
        before = after = 0.0
        for i in labeller.uncertain:
            predicted_mean = 0.5 * (moved[i] - errors[i])
            before -= labeller.jacobian[j, i] * predicted_mean * seconds
            after += labeller.jacobian[j, i] * (moved[i] - predicted_mean) * seconds
        out[j] = errors[j] - min(max(errors[j], min(before, after, 0.0)), max(before, after, 0.0))


@kernel
def _visible(sensors: Sensors, i: int) -> float:
    return _STEPS * (sensors.resolution[i] or _UNSEEN * sensors.width[i]) + TOLERANCE * sensors.width[i]


@kernel
def _check_still(
    check: Consistency, sensors: Sensors, row: int, i: int, expected: float, seconds: float, variance: float
) -> Finding:
    check.still[row] += seconds
    if check.overdue[row] > 1.0 and check.still[row] > max(check.patience[row], 1.5 * seconds):
        return Finding.FROZEN
    # A model that is 1σ off may be at rest where it should not, but no error cancels half of the inputs.
    explained = max(check.stiction[row], min(math.sqrt(variance), 0.5 * check.authority[row])) * seconds
    check.excess[row] += math.copysign(max(abs(expected) - explained, 0.0), expected)
    held = abs(check.excess[row]) > _visible(sensors, i) and check.still[row] > max(_BRIEF, 2.5 * seconds)
    held |= check.crept[row] > 1.0 and not check.overdue[row]
    return Finding.HELD if held or check.findings[row] == Finding.HELD.value else Finding.NONE


@kernel
def _note_change(check: Consistency, row: int) -> None:
    """A driver that publishes faster than it measures repeats itself, and that is forgiven once seen."""
    repeated = 2.0 * check.still[row] if check.overdue[row] > 1.0 else 0.0
    check.patience[row] *= 1.0 - 1.0 / _PATIENCE_READINGS
    if repeated <= _MOST_PATIENCE:
        check.patience[row] = max(check.patience[row], repeated)
    check.still[row] = check.excess[row] = check.overdue[row] = check.crept[row] = 0.0


@kernel
def _contradicts(
    check: Consistency,
    row: int,
    travelled: float,
    expected: float,
    noise: float,
    seconds: float,
) -> bool:
    gap, kept = check.gap[row], math.exp(-seconds / _WINDOW)
    if not max(travelled, expected) < _TELEPORT * check.top_speed[row] * seconds + noise:
        fill(gap, 0.0)
        return False
    check.travel[row] = kept * check.travel[row] + max(travelled, expected)
    check.peak[row] = max(kept * check.peak[row], expected / seconds)
    allowed = _SLIP * check.travel[row] + (_LAG + seconds) * check.peak[row] + check.slack[row] + noise
    size = 0.0
    for j in range(len(gap)):
        # A joint that stands still has only the model's word against it, which `_check_still` weighs.
        if check.positions[row, j]:
            error = 0.0 if check.still[row] else check.unexplained[j]
            gap[j] = kept * gap[j] + min(max(error, -allowed / _TICKS), allowed / _TICKS)
            size += gap[j] ** 2
    return size > allowed**2
