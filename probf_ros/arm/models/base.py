"""What the models of an arm share: positions and then speeds, of which the speeds are learned."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from probf_ros.model.compiled import evaluate
from probf_ros.model.dynamics import Dynamics, Priors
from probf_ros.support.arrays import Array

OFFSET_MEMORY = 10.0
"""Seconds. A joint's offset stands for an integrator's state, or a load that changes with the pose."""
_FLOOR = 0.1
"""Of the σ of what the model lacks: the least that is ever left, however well the labels fit."""
_TYPICAL = 10.0
"""Times that σ: the size of the whole error before any learning, with the parameters' share."""


class Parameter(NamedTuple):
    estimate: float
    sigma: float
    memory: float = math.inf


class ArmModel(Dynamics):
    """It has `priors`. Each address is bound to scratch space of its own, so threads never share any."""

    def __init__(self, table: Mapping[str, Parameter], coupled: np.ndarray) -> None:
        """`coupled` is (n, n): whether a joint's acceleration depends on another joint."""
        n, self.table = len(coupled), table
        self.uncertain = np.arange(n, 2 * n)
        self.reads = np.block([[np.zeros((n, n), bool), np.eye(n, dtype=bool)], [coupled, coupled]])
        self.driven = np.vstack([np.zeros((n, n), bool), coupled])

    def command(self, x: Array, a: Array, parameters: Array) -> Array:
        """The one that gives the acceleration `a`."""
        columns = evaluate(self.affine, x, (), parameters, len(a) * (len(a) + 1)).reshape(-1, len(a))
        return np.linalg.solve(columns[1:].T, a - columns[0])

    def _priors(self, rest: Array) -> Priors:
        _, steps, memories = np.array(list(self.table.values())).T
        return Priors(steps.copy(), memories.copy(), rest, _FLOOR * rest, _TYPICAL * rest)
