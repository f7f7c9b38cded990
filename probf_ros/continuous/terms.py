"""One side of the paper's constraint,  Σ_k c_k·h⁽ᵏ⁾ >= 0:  its nominal value, and labels of its residual."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import BSpline

from probf_ros.barriers.derivatives import DIFFERENCE_STEP
from probf_ros.continuous.exact_gp import ExactGP
from probf_ros.learning.gp.hyperparameters import Hyperparameters
from probf_ros.learning.view import Labels, LearnedModel
from probf_ros.model.compiled import CompiledRobot, evaluate
from probf_ros.safety.one_step.levels import Levels
from probf_ros.support.arrays import Array

_NOISY_STRIDE = 40
"""Ticks between the samples of a repeated difference, where the sensors are noisy."""


class Terms:
    def __init__(self, model: LearnedModel, levels: Levels, decays: Array, gain: float | None) -> None:
        self._model, self._levels, self._chains = model, levels, levels.chains
        self._no_decay, self._arguments = levels.constants(0 * decays), (decays, gain)
        self._starts = np.cumsum([0, *(chain.degree for chain in self._chains)])
        self._coefficients = [
            np.poly(-decays[: chain.degree])[::-1]
            if gain is None
            else np.r_[gain, np.zeros(chain.degree - 1), 1.0]
            for chain in self._chains
        ]

    @cached_property
    def _pristine(self) -> "Terms":
        return Terms(self._model, Levels(CompiledRobot(self._model.robot.robot)), *self._arguments)

    def derivatives(self, x: Array) -> list[Array]:
        """For each barrier: h and its derivatives under no input, and then the last one's gains."""
        robot, levels, rows = self._model.robot, self._levels, np.atleast_2d(x)
        inputs = np.eye(len(robot.robot.inputs) + 1)[:, 1:]
        fields = robot.derivative(np.tile(rows, (len(inputs), 1)), inputs.repeat(len(rows), axis=0))
        fields = fields.reshape(len(inputs), *rows.shape)
        fields[1:] -= fields[0]
        # With no decay the levels are the derivatives. The last one's rates are differences along each field.
        seconds = DIFFERENCE_STEP / np.maximum(np.abs(fields / robot.width).max(axis=2, keepdims=True), 1e-9)
        points = np.concatenate([rows[None], rows + seconds * fields, rows - seconds * fields])
        values = evaluate(
            levels.address, points.reshape(-1, rows.shape[1]), (), self._no_decay, len(levels.top)
        )
        values = values.reshape(len(points), len(rows), len(levels.top))
        rates = (values[1 : len(inputs) + 1] - values[len(inputs) + 1 :]) / (2 * seconds)
        found = [
            np.hstack([values[0, :, start:end], rates[:, :, end - 1].T])
            for start, end in pairwise(self._starts)
        ]
        return [each[0] for each in found] if x.ndim == 1 else found

    def nominal(self, b: int, derivatives: Array) -> Array:
        """(..., m + 1) the constraint's constant, and its gains."""
        count = len(self._coefficients[b])
        constant = derivatives[..., :count] @ self._coefficients[b]
        return np.concatenate([constant[..., None], derivatives[..., count:]], axis=-1)

    def fingerprint(self, b: int, x: Array) -> Array:
        """Numbers that change with the barrier and the decay, at the variables' first values."""
        return np.nan_to_num(self.nominal(b, self._pristine.derivatives(x)[b]))

    def prior(self, b: int) -> ExactGP:
        config = self._model.config
        x, u = self._model.robot.samples(config.input_min, config.input_max)
        last = np.nan_to_num(self.derivatives(x)[b][:, -1 - u.shape[1] :])
        amplitudes, z = config.model_error * np.sqrt(np.mean(last**2, axis=0)), self._model.coordinates(x[:0])
        return ExactGP(
            Hyperparameters(amplitudes, np.ones((len(amplitudes), z.shape[1])), 0.0), z, u[:0], np.zeros(0)
        )

    def labels(self, b: int, samples: Labels) -> tuple[Array, Array, Array]:
        """(z, u, y), from differences of the last derivative that the state gives by itself."""
        model, chain = self._model, self._chains[b]
        order, x = chain.degree - chain.disturbance_degree + 1, samples.x.copy()
        x[:, model.robot.wrapped] = np.unwrap(x[:, model.robot.wrapped], axis=0)
        stride = _NOISY_STRIDE if order > 1 and model.state_noise.any() else 1
        signal = self.derivatives(samples.x)[b][:, chain.disturbance_degree - 1]
        x, u, measured = difference(samples.t, x, samples.u, signal, order, stride, model.config.dt)
        nominal = self.derivatives(model.robot.wrap(x))[b][:, chain.disturbance_degree :]
        y = (measured - nominal[:, :order]) @ self._coefficients[b][chain.disturbance_degree :]
        y -= (nominal[:, order:] * u).sum(axis=1)
        good = np.isfinite(y)
        return self._model.coordinates(x[good]), u[good], y[good]


def input_weights(order: int, stride: int) -> Array:
    """How much each tick's command counts in a finite difference: a B-spline, such as (1, 4, 1) / 6."""
    weights = BSpline.basis_element(np.arange(order + 2))(np.arange(1, order + 1))
    for _ in range(order):
        weights = np.convolve(weights, np.ones(stride))
    return weights / weights.sum()


def difference(
    t: Array, x: Array, u: Array, signal: Array, order: int, stride: int, dt: float
) -> tuple[Array, Array, Array]:
    """For each unbroken window of samples: the middle state, the mean command, and `signal`'s derivatives.

    `u[k]` acted from sample k to the next. The derivatives are (windows, order), from the first up.
    """
    span = order * stride
    if len(t) <= span:
        return x[:0], u[:0], np.zeros((0, order))
    whole = sliding_window_view(np.abs(np.diff(t) - dt) <= 0.25 * dt, span).all(axis=1)
    first = np.flatnonzero(whole)
    middle = (x[first + span // 2] + x[first + (span + 1) // 2]) / 2
    command = (sliding_window_view(u[:-1], span, axis=0) @ input_weights(order, stride))[first]
    nodes = np.arange(order + 1) - order / 2
    taylor = np.array([nodes**k / math.factorial(k) for k in range(order + 1)])
    values = signal[first[:, None] + stride * np.arange(order + 1)]
    spacing = (t[first + span] - t[first]) / order
    return (
        middle,
        command,
        (values @ np.linalg.inv(taylor))[:, 1:] / spacing[:, None] ** np.arange(1, order + 1),
    )
