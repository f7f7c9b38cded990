"""The prior that follows from a robot's parameters, ranges and bounds, with no tuning."""

from dataclasses import dataclass, field, replace

import numpy as np

from probf_ros.learning.gp.basis import Basis, Prior, coordinates, label_features
from probf_ros.model.compiled import TOLERANCE, CompiledRobot, spread_points
from probf_ros.model.dynamics import Priors
from probf_ros.options.sections import LearningConfig
from probf_ros.support.arrays import Array, Indices

_SHARE = 0.25
"""How much of the model's error is expected to lie outside its parameters."""
_LEAST_DRIFT = 0.1  # of the inputs' full effect: a model with no drift still lacks friction and offsets
_OWN_DAMPING = 4.0  # times another speed's: models leave a joint's own friction out whole, however large
_DRY = 0.25  # of the other losses: at rest its weight is a steep slope, and a wrong one makes the robot hunt
_LONGEST_STEP = 0.75  # of a parameter, since a step must not take a mass to zero
_SERVO_ERROR = 2.0  # times the error that balances the drift's usual size
_LEAST_SERVO_ERROR = 0.05  # of the bounds, so that a step from one to the other is no outlier
_ZERO_SIZE = 0.5  # of the dynamics: what a parameter that is estimated as 0 is taken to be able to add
_DECLARED_POINTS = 3
"""Inducing points, beside parameters that were chosen to express the error."""
_WEIGHT_BUDGET = 256
"""A tick costs the square of the weights, so robots with many blocks get fewer inducing points."""
_CANCELS = 0.3  # the share of the input's effect that may be left over, for gravity and the like
_STIFF = 5.0  # ranges a second that the full input gives: no spring is that stiff by chance
_FAR = 5.0  # half-spans of the bounds, from zero


@dataclass(frozen=True)
class Scales:
    """Variances of a label, one per uncertain row."""

    residual_variance: Array
    """What the features cannot express, before any data."""
    floor: Array
    """The least that the filter ever assumes: the integrator's own tolerance."""
    typical: Array
    """The prior's, averaged over the ranges and bounds."""
    wander: Array = field(default_factory=lambda: np.zeros(0))
    """Unlike those, for the first weights: the share of the prior's variance that returns each second."""
    unbounded: tuple[int, ...] | None = None
    """The weights whose prior may be widened, or None for all."""


def _over_ranges(robot: CompiledRobot, count: int, blocks: Indices, amplitudes: Array, steps: Array) -> Prior:
    """With its inducing points spread over the ranges, and lengthscales of a whole range."""
    states = spread_points(count, robot.low, robot.high)
    inducing = coordinates(states, robot.centre, robot.width, robot.angles)
    lengthscales = np.ones((len(blocks), inducing.shape[1]))
    return Prior(steps, blocks, amplitudes, lengthscales, inducing, robot.centre, robot.width)


def _declared_prior(robot: CompiledRobot, priors: Priors, scale: float) -> tuple[Prior, Scales]:
    """The parameters hold what the inputs do, so the Matérn blocks are the drift's alone."""
    blocks = np.array([(row, 0) for row in range(len(robot.uncertain))], np.int64)
    prior = _over_ranges(robot, _DECLARED_POINTS, blocks, scale * priors.rest, scale * priors.steps)
    return prior, Scales(
        (scale * priors.rest) ** 2,
        priors.floor**2,
        (scale * priors.typical) ** 2,
        1.0 / priors.memories,
        priors.unbounded,
    )


def default_prior(robot: CompiledRobot, config: LearningConfig) -> tuple[Prior, Scales]:
    if priors := robot.priors():
        return _declared_prior(
            robot, priors, min(config.model_error, _LONGEST_STEP) / LearningConfig.model_error
        )
    x, u = robot.samples(config.input_min, config.input_max)
    inputs, ranges = len(config.input_min), robot.width[robot.uncertain]
    half_spans = (np.array(config.input_max) - config.input_min) / 2
    trim, columns = find_trim(robot, x, u), robot.columns(x)
    origins = np.c_[np.ones(len(x)), x] @ trim.T
    columns[:, 0] += np.einsum("kj,kji->ki", origins, columns[:, 1:])
    sizes = np.sqrt(np.mean(columns**2, axis=0))
    for j in np.flatnonzero(trim[:, 1:].any(axis=1)):
        # A servo's set-point stays near its state: about as near as drives it at its top speed.
        reach = _SERVO_ERROR / np.max(sizes[j + 1] / np.maximum(sizes[0], ranges))
        share = np.clip(reach / half_spans[j], _LEAST_SERVO_ERROR, 1.0)
        u[:, j] = origins[:, j] + share * (u[:, j] - config.input_min[j] - half_spans[j])
        half_spans[j] *= share
    sizes[0] = np.maximum(sizes[0], _LEAST_DRIFT * np.linalg.norm(sizes[1:] * half_spans[:, None], axis=0))
    # A row that the model holds at zero, such as a wind, is given the rate of one range a second.
    sizes[0] = np.where(sizes[0] > 0, sizes[0], ranges)
    damping, losses = (config.model_error * part for part in _friction(robot, sizes, half_spans))
    sizes *= _SHARE * config.model_error

    blocks = np.array(
        [
            (i, j)
            for i, row in enumerate(robot.uncertain)
            for j in range(inputs + 1)
            if j == 0 or robot.model.driven[row, j - 1]
        ],
        np.int64,
    )
    points = int(np.clip(_WEIGHT_BUDGET // len(blocks), 2, 16))
    steps = min(config.model_error, _LONGEST_STEP) * _parameter_sizes(robot, x, u)
    prior = _over_ranges(robot, points, blocks, sizes[blocks[:, 1], blocks[:, 0]], steps)
    prior = replace(prior, trim=trim, damping=damping, losses=losses)
    spread = label_features(Basis(robot, prior), x[:64], u[:64])
    floor = (TOLERANCE * robot.width[robot.uncertain] * config.rate) ** 2
    return prior, Scales(
        residual_variance=sizes[0] ** 2, floor=floor, typical=np.mean(spread**2, axis=0).sum(axis=1)
    )


def _friction(robot: CompiledRobot, sizes: Array, half_spans: Array) -> tuple[Array, Array]:
    """`Prior.damping` and `Prior.losses` for a `model_error` of 1, from the `sizes` of the drift and gains.

    A speed is an uncertain state that a certain one integrates, and its friction reaches the rows that share
    an input with it. A family has its own word on friction.
    """
    rows, driven, reads = robot.uncertain, robot.model.driven, robot.model.reads
    uncertain = np.isin(range(len(robot.width)), rows)
    speeds = uncertain & reads[~uncertain].any(axis=0) & (not robot.robot.family)
    speeds[robot.angles] = False
    damping = np.outer(sizes[0], 2.0 / robot.width) * ((driven[rows] @ driven.T > 0) & speeds)
    # With an input for each row, a robot brakes whatever small force acts on it. One that balances must lean
    # to brake: a force that it does not know makes it creep for ever, or fall.
    if driven.any(axis=1).sum() <= driven.shape[1]:
        return damping, np.zeros((0, 0))
    damping[range(len(rows)), rows] *= _OWN_DAMPING
    moved = driven & speeds[:, None]
    positions = (reads @ moved > 0) & ~uncertain[:, None]
    positions[robot.angles] = False
    # A motor that is stronger than the ranges need has no more friction for that.
    slowest = np.min(sizes[1:] / robot.width[rows], axis=1, where=sizes[1:] > 0, initial=np.inf)
    needed = np.minimum(half_spans, _STIFF / slowest)
    return damping, _SHARE * needed * np.vstack([moved.any(axis=0), positions | moved, _DRY * moved])


def _parameter_sizes(robot: CompiledRobot, x: Array, u: Array) -> Array:
    """Each estimate's own size. One of 0 has none, and is sized by what it would do."""
    sizes, rates = np.abs(robot.parameters), robot.derivative(x, u)[:, robot.uncertain]
    usual = np.sqrt(np.mean(rates**2, axis=0))
    usual = np.where(usual > 0, usual, robot.width[robot.uncertain])
    for k in np.flatnonzero(sizes == 0):
        nudged = robot.derivative(x, u, robot.parameters + 1e-6 * (np.arange(len(sizes)) == k))
        effect = np.max(np.sqrt(np.mean((nudged[:, robot.uncertain] - rates) ** 2, axis=0)) / usual) / 1e-6
        sizes[k] = _ZERO_SIZE / effect if effect > 1e-5 else 0.0
    return sizes


def find_trim(robot: CompiledRobot, x: Array, u: Array) -> Array:
    """(m, 1 + n) see `Prior.trim`, from samples over the ranges and bounds.

    In a servo's  kp·u - kp·q  the two terms are large, and wrong by the same factor. A prior that sized them
    apart would be unsure whether the servo can hold still, and freeze it.
    """
    trim = np.zeros((u.shape[1], 1 + x.shape[1]))
    centres, half_spans = (u.max(axis=0) + u.min(axis=0)) / 2, np.ptp(u, axis=0) / 2
    nominal = _left_over(robot, x[:32], u[:32], robot.parameters)
    others = robot.parameters * 2.0 ** np.linspace(-1.0, 1.0, len(robot.parameters) + 1)[1:]
    by_structure = _left_over(robot, x[:32], u[:32], others) < _CANCELS / 3
    effects = np.abs(robot.columns(x[:32])[:, 1:]).mean(axis=0) * half_spans[:, None]
    stiff = (effects > _STIFF * robot.width[robot.uncertain]).any(axis=1)
    for j, i in enumerate(np.argmin(nominal, axis=1)):
        if nominal[j, i] < _CANCELS and (by_structure[j, i] or (stiff[j] and i not in robot.uncertain)):
            trim[j, 1 + i] = 1.0
        elif abs(centres[j]) > _FAR * half_spans[j]:
            trim[j, 0] = centres[j]
    return trim


def _left_over(robot: CompiledRobot, x: Array, u: Array, parameters: Array) -> Array:
    """(m, n) how much of the effect of moving input j is left when state i moves with it."""

    def slope(across: Array | float, up: Array | float) -> Array:
        ahead, behind = (robot.derivative(x + sign * across, u + sign * up, parameters) for sign in (1, -1))
        return (ahead - behind)[:, robot.uncertain] / (2 * (np.sum(across) + np.sum(up)))

    by_state = np.array([slope(step, 0.0) for step in np.diag(1e-3 * robot.width)])
    by_input = np.array([slope(0.0, step) for step in np.eye(u.shape[1])])[:, None]
    with np.errstate(all="ignore"):
        shares = np.linalg.norm(by_input + by_state, axis=(2, 3)) / np.linalg.norm(by_input, axis=(2, 3))
    return np.nan_to_num(shares, nan=np.inf)
