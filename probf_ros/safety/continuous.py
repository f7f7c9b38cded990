"""`constraint: continuous`: the paper's own formulation, and the baselines that share it.

For a barrier of relative degree r it requires  Σ_k c_k·h⁽ᵏ⁾ >= 0  at the measured state, which for r = 1 is
dh/dt + decay·h >= 0. A posterior per barrier gives that sum's residual, and changes only on a refit.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
from sympy import flatten

from probf_ros.arrays import Array
from probf_ros.errors import ModelError
from probf_ros.learning.basis import coordinates
from probf_ros.learning.commands import record
from probf_ros.learning.derivative_labels import difference
from probf_ros.learning.exact import LEAST_LABELS, ExactGP, Hyperparameters, fit_exact
from probf_ros.learning.learner import Learner
from probf_ros.learning.model import Model
from probf_ros.learning.online import observe_state
from probf_ros.robots.chain import along
from probf_ros.robots.codegen import native
from probf_ros.robots.compiled import evaluate
from probf_ros.safety.levels import Levels
from probf_ros.safety.program import MARGIN, add_cone, make_program, open_program, read_command
from probf_ros.safety.projection import project
from probf_ros.safety.solvers import SOLVERS, OsqpSolver
from probf_ros.safety.verdict import MARGIN_MISSED, MET, OUTSIDE, UNSAFE, UNUSABLE

_NOISY_STRIDE = 40
"""Ticks between the samples of a repeated difference, where the sensors are noisy."""
_STORED = ("amplitudes", "lengthscales", "noise", "z", "u", "y", "nominal")


class Posterior(Protocol):
    def posterior(self, z: Array) -> tuple[Array, Array]:
        """The mean and covariance of (b, a)."""


class ContinuousConstraint:
    def __init__(
        self, learner: Learner, levels: Levels, decays: Array, variables: Array, model: Model | None
    ) -> None:
        self._learner, self._chains, self._variables = learner, levels.chains, variables
        config, robot, equations = learner.config, learner.robot, learner.robot.equations
        m, barriers = len(config.input_min), len(levels.chains)
        self.x, self.desired, self.command, self.h = (
            np.zeros(len(robot.width)),
            np.zeros(m),
            np.zeros(m),
            np.zeros(barriers),
        )
        # Each barrier gives h and its derivatives under no input, and then the last one's gains.
        fields = [dict(zip(equations.x, rows, strict=True)) for rows in (equations.drift, *equations.gains)]
        outputs = [
            [*chain.derivatives, *(along(chain.derivatives[-1], field) for field in fields)]
            for chain in self._chains
        ]
        self._address = native([equations.x, equations.variables, equations.p], list(flatten(outputs)))
        self._starts = np.cumsum([0, *map(len, outputs)])
        self._coefficients = [
            np.poly(-decays[: chain.degree])[::-1]
            if config.paper_gain is None
            else np.r_[config.paper_gain, np.zeros(chain.degree - 1), 1.0]
            for chain in self._chains
        ]
        self._program = make_program(config.input_min, config.input_max, barriers)
        self._flat = np.zeros((m, m))
        self.solver = (OsqpSolver if config.margin == 0 else SOLVERS[config.solver])(self._program)
        self.fit: Callable[[Array, Array, Array, Posterior], Posterior] = fit_exact
        """Makes a barrier's posterior from its labels (z, u, y) and the one before."""
        self.posteriors = self.restore(model)
        self.reset()

    def reset(self) -> None:
        self._reduced = math.inf

    def compile(self) -> None:
        read_command(self._program, self.desired, self.command)

    def decide(
        self, t: float, applied: Array, learn: bool, delta: float, hold: float
    ) -> tuple[int, int, float, bool]:
        """As `LearnedConstraint.decide`. Once `delta` has been reduced, it stays so until `reset`."""
        online, program = self._learner.online, self._program
        observe_state(online, t, self.x, applied, learn)
        wanted, delta = delta, min(delta, self._reduced)
        values, z = self._derivatives(online.x), self._coordinates(online.x[None])[0]
        self.h[:] = values[self._starts[:-1]]
        open_program(program, self.desired, self._flat[0])
        with np.errstate(all="ignore"):
            cones = [self._cone(b, values, z) for b in range(len(self.h))]
            if not all(
                add_cone(program, MARGIN, mean[0], mean[1:], self._flat, covariance, 0.0, delta)
                for mean, covariance in cones
            ):
                return UNUSABLE, 0, 0.0, False
            self.command[:] = np.clip(self.desired, program.low, program.high)
            if _margins(cones, self.command).min() < delta:
                delta = project(self.solver, delta)
                read_command(program, self.desired, self.command)
            verdict, barrier = MET, 0
            if delta < wanted:
                verdict, barrier = (
                    UNSAFE if delta < 0 else MARGIN_MISSED,
                    int(_margins(cones, self.command).argmin()),
                )
                delta = self._reduced = max(delta, 0.0)
        if verdict != UNSAFE and self.h.min() < 0:
            verdict, barrier = OUTSIDE, int(self.h.argmin())
        record(online.labeller.commands, t, self.command)
        return verdict, barrier, delta, bool((self.command == self.desired).all())

    def refit(self) -> str:
        labelled = [self._labels(b) for b in range(len(self.h))]
        if (count := min(len(y) for *_, y in labelled)) < LEAST_LABELS:
            return f"Nothing was fitted: there are {count} labels, and a fit needs {LEAST_LABELS}."
        self.posteriors = [
            self.fit(z, u, y, old) for (z, u, y), old in zip(labelled, self.posteriors, strict=True)
        ]
        return f"Fitted each barrier's residual, from {count} labels."

    def export(self) -> dict[str, Array]:
        arrays = {}
        for b, gp in enumerate(self.posteriors):
            if isinstance(gp, ExactGP):
                known = (
                    vars(gp.hyperparameters)
                    | vars(gp)
                    | {"nominal": self._fingerprint(b, self._learner.signature.probes)}
                )
                arrays |= {f"{b}.{name}": np.asarray(known[name]) for name in _STORED}
        return arrays

    def restore(self, model: Model | None) -> list[Posterior]:
        """The posteriors in a model; the priors where there is none."""
        if model is None:
            return [self._prior(b) for b in range(len(self.h))]
        posteriors: list[Posterior] = []
        try:
            for b in range(len(self.h)):
                amplitudes, lengthscales, noise, z, u, y, nominal = (
                    model.exact[f"{b}.{name}"] for name in _STORED
                )
                if not np.allclose(nominal, self._fingerprint(b, model.signature.probes)) or len(y) > 10_000:
                    raise ValueError
                posteriors.append(
                    gp := ExactGP(Hyperparameters(amplitudes, lengthscales, noise.item()), z, u, y)
                )
                if gp.posterior(self._coordinates(self._learner.robot.centre[None])[0])[0].shape != (
                    len(self.command) + 1,
                ):
                    raise ValueError
        except (LookupError, ValueError):
            raise ModelError(
                "The model was not learned with 'constraint: continuous' on these barriers and this decay."
            ) from None
        return posteriors

    def _derivatives(self, x: Array) -> Array:
        return evaluate(self._address, x, self._variables, self._learner.robot.parameters, self._starts[-1])

    def _coordinates(self, x: Array) -> Array:
        prior = self._learner.prior
        return coordinates(x, prior.centre, prior.width, self._learner.robot.angles)

    def _nominal(self, b: int, values: Array) -> Array:
        """(..., m + 1) the nominal constraint's constant, and its gains."""
        own, terms = values[..., self._starts[b] : self._starts[b + 1]], len(self._coefficients[b])
        return np.concatenate(
            [(own[..., :terms] @ self._coefficients[b])[..., None], own[..., terms:]], axis=-1
        )

    def _fingerprint(self, b: int, probes: Array) -> Array:
        robot = self._learner.robot
        values = evaluate(
            self._address, probes[:, : len(self.x)], robot.variables, robot.parameters, self._starts[-1]
        )
        return np.nan_to_num(self._nominal(b, values))

    def _cone(self, b: int, values: Array, z: Array) -> tuple[Array, Array]:
        mean, covariance = self.posteriors[b].posterior(z)
        return self._nominal(b, values) + mean, covariance

    def _prior(self, b: int) -> ExactGP:
        config, robot = self._learner.config, self._learner.robot
        x, u = robot.samples(config.input_min, config.input_max)
        last = self._derivatives(x)[:, self._starts[b + 1] - u.shape[1] - 1 : self._starts[b + 1]]
        amplitudes, z = (
            config.model_error * np.sqrt(np.mean(np.nan_to_num(last) ** 2, axis=0)),
            self._coordinates(x[:0]),
        )
        return ExactGP(
            Hyperparameters(amplitudes, np.ones((len(amplitudes), z.shape[1])), 1.0), z, u[:0], np.zeros(0)
        )

    def _labels(self, b: int) -> tuple[Array, Array, Array]:
        """Differences of the last derivative that the state gives by itself."""
        learner, chain, start = self._learner, self._chains[b], self._starts[b]
        samples, order = learner.recent(), chain.degree - chain.certain + 1
        x = samples.x.copy()
        x[:, learner.robot.wrapped] = np.unwrap(x[:, learner.robot.wrapped], axis=0)
        stride = _NOISY_STRIDE if order > 1 and learner.state_noise.any() else 1
        signal = self._derivatives(samples.x)[:, start + chain.certain - 1]
        x, u, measured = difference(samples.t, x, samples.u, signal, order, stride, learner.config.dt)
        values = self._derivatives(learner.robot.wrap(x))[:, start + chain.certain : self._starts[b + 1]]
        y = (measured - values[:, :order]) @ self._coefficients[b][chain.certain :] - (
            values[:, order:] * u
        ).sum(axis=1)
        good = np.isfinite(y)
        return self._coordinates(x[good]), u[good], y[good]


def _margins(cones: list[tuple[Array, Array]], u: Array) -> Array:
    factors = np.concatenate([[1.0], u])
    return np.array(
        [
            mean @ factors / math.sqrt(max(factors @ covariance @ factors, 1e-200))
            for mean, covariance in cones
        ]
    )
