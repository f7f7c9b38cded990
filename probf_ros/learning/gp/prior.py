"""The prior that follows from a robot's parameters, ranges and bounds, with no tuning."""

from dataclasses import dataclass

import numpy as np

from probf_ros.config.sections import LearningConfig
from probf_ros.learning.gp.basis import Prior, coordinates, label_features, make_basis
from probf_ros.model.compiled import TOLERANCE, CompiledRobot, evaluate, spread_points
from probf_ros.support.arrays import Array

_SHARE = 0.25
"""How much of the model's error is expected to lie outside its parameters."""
_LEAST_DRIFT = 0.1  # of the inputs' full effect: a model with no drift still lacks friction and offsets
_LONGEST_STEP = 0.75  # of a parameter, since a step must not take a mass to zero
_WEIGHT_BUDGET = 256
"""A tick costs the square of the weights, so robots with many blocks get fewer inducing points."""


@dataclass(frozen=True)
class Scales:
    """Variances of a label, one per uncertain row."""

    residual_variance: Array
    """What the features cannot express, before any data."""
    floor: Array
    """The least that the filter ever assumes: the integrator's own tolerance."""
    typical: Array
    """The prior's, averaged over the ranges and bounds."""


def default_prior(robot: CompiledRobot, config: LearningConfig) -> tuple[Prior, Scales]:
    x, u = robot.samples(config.input_min, config.input_max)
    rows, inputs = len(robot.uncertain), len(config.input_min)
    columns = evaluate(robot.model.affine, x, (), robot.parameters, (inputs + 1) * rows)
    sizes = np.sqrt(np.mean(columns**2, axis=0)).reshape(inputs + 1, rows)
    half_spans = (np.array(config.input_max) - config.input_min) / 2
    sizes[0] = np.maximum(sizes[0], _LEAST_DRIFT * np.linalg.norm(sizes[1:] * half_spans[:, None], axis=0))
    # A row that the model holds at zero, such as a wind, is given the pace of one range a second.
    sizes[0] = np.where(sizes[0] > 0, sizes[0], robot.width[robot.uncertain])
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
    inducing = coordinates(
        spread_points(points, robot.low, robot.high), robot.centre, robot.width, robot.angles
    )
    prior = Prior(
        steps=min(config.model_error, _LONGEST_STEP) * np.abs(robot.parameters),
        blocks=blocks,
        amplitudes=sizes[blocks[:, 1], blocks[:, 0]],
        lengthscales=np.ones((len(blocks), inducing.shape[1])),
        inducing=inducing,
        centre=robot.centre,
        width=robot.width,
    )
    spread = label_features(make_basis(robot, prior), x[:64], u[:64])
    floor = (TOLERANCE * robot.width[robot.uncertain] * config.rate) ** 2
    return prior, Scales(
        residual_variance=sizes[0] ** 2, floor=floor, typical=np.mean(spread**2, axis=0).sum(axis=1)
    )
