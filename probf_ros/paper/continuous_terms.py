"""One side of the paper's constraint,  Σ_k c_k·h⁽ᵏ⁾ >= 0:  its nominal value, and labels of its residual."""

import numpy as np
from sympy import flatten

from probf_ros.learning.gp.basis import coordinates
from probf_ros.learning.learner import Learner
from probf_ros.learning.store import Labels
from probf_ros.model.compiled import evaluate
from probf_ros.model.symbolic.codegen import native
from probf_ros.model.symbolic.hocbf import lie_derivative
from probf_ros.paper.derivative_labels import difference
from probf_ros.paper.exact_gp import ExactGP, Hyperparameters
from probf_ros.safety.cbf.levels import Levels
from probf_ros.support.arrays import Array

_NOISY_STRIDE = 40
"""Ticks between the samples of a repeated difference, where the sensors are noisy."""


class Terms:
    def __init__(self, learner: Learner, levels: Levels, decays: Array, variables: Array) -> None:
        self._learner, self._chains, self._variables = learner, levels.chains, variables
        equations, gain = learner.robot.equations, learner.config.paper_gain
        fields = [dict(zip(equations.x, rows, strict=True)) for rows in (equations.drift, *equations.gains)]
        outputs = [
            [*chain.derivatives, *(lie_derivative(chain.derivatives[-1], field) for field in fields)]
            for chain in self._chains
        ]
        self._address = native([equations.x, equations.variables, equations.p], flatten(outputs))
        self._starts = np.cumsum([0, *map(len, outputs)])
        self._coefficients = [
            np.poly(-decays[: chain.degree])[::-1]
            if gain is None
            else np.r_[gain, np.zeros(chain.degree - 1), 1.0]
            for chain in self._chains
        ]

    def derivatives(self, x: Array, variables: Array | None = None) -> list[Array]:
        """For each barrier: h and its derivatives under no input, and then the last one's gains."""
        variables = self._variables if variables is None else variables
        values = evaluate(self._address, x, variables, self._learner.robot.parameters, self._starts[-1])
        return [values[..., start:end] for start, end in zip(self._starts, self._starts[1:], strict=False)]

    def nominal(self, b: int, derivatives: Array) -> Array:
        """(..., m + 1) the constraint's constant, and its gains."""
        count = len(self._coefficients[b])
        constant = derivatives[..., :count] @ self._coefficients[b]
        return np.concatenate([constant[..., None], derivatives[..., count:]], axis=-1)

    def fingerprint(self, b: int, x: Array) -> Array:
        """Numbers that change with the barrier and the decay."""
        return np.nan_to_num(self.nominal(b, self.derivatives(x, self._learner.robot.variables)[b]))

    def coordinates(self, x: Array) -> Array:
        prior = self._learner.prior
        return coordinates(x, prior.centre, prior.width, self._learner.robot.angles)

    def prior(self, b: int) -> ExactGP:
        config = self._learner.config
        x, u = self._learner.robot.samples(config.input_min, config.input_max)
        last = np.nan_to_num(self.derivatives(x)[b][:, -1 - u.shape[1] :])
        amplitudes, z = config.model_error * np.sqrt(np.mean(last**2, axis=0)), self.coordinates(x[:0])
        return ExactGP(
            Hyperparameters(amplitudes, np.ones((len(amplitudes), z.shape[1])), 0.0), z, u[:0], np.zeros(0)
        )

    def labels(self, b: int, samples: Labels) -> tuple[Array, Array, Array]:
        """(z, u, y), from differences of the last derivative that the state gives by itself."""
        learner, chain = self._learner, self._chains[b]
        order, x = chain.degree - chain.disturbance_degree + 1, samples.x.copy()
        x[:, learner.robot.wrapped] = np.unwrap(x[:, learner.robot.wrapped], axis=0)
        stride = _NOISY_STRIDE if order > 1 and learner.state_noise.any() else 1
        signal = self.derivatives(samples.x)[b][:, chain.disturbance_degree - 1]
        x, u, measured = difference(samples.t, x, samples.u, signal, order, stride, learner.config.dt)
        nominal = self.derivatives(learner.robot.wrap(x))[b][:, chain.disturbance_degree :]
        y = (measured - nominal[:, :order]) @ self._coefficients[b][chain.disturbance_degree :]
        y -= (nominal[:, order:] * u).sum(axis=1)
        good = np.isfinite(y)
        return self.coordinates(x[good]), u[good], y[good]
