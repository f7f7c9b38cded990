"""`constraint: continuous`: the paper's own formulation, and the baselines that share it.

For a barrier of relative degree r it requires  Σ_k c_k·h⁽ᵏ⁾ >= 0  at the measured state, which for r = 1 is
dh/dt + decay·h >= 0. A posterior per barrier gives that sum's residual, and changes only on a refit.
"""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from probf_ros.errors import ModelError
from probf_ros.learning.history import push
from probf_ros.learning.learner import Learner
from probf_ros.learning.online.update import observe_state
from probf_ros.learning.persistence.model import Model
from probf_ros.paper.continuous_terms import Terms
from probf_ros.paper.exact_gp import LEAST_LABELS, POINTS, ExactGP, Hyperparameters, fit_exact
from probf_ros.safety.cbf.levels import Levels
from probf_ros.safety.constraint import MARGIN_MISSED, MET, OUTSIDE, UNSAFE, UNUSABLE
from probf_ros.safety.socp.program import MARGIN, add_cone, make_program, open_program, read_command
from probf_ros.safety.socp.relaxation import project
from probf_ros.safety.socp.solvers import SOLVERS, OsqpSolver
from probf_ros.support.arrays import Array

_STORED = ("amplitudes", "lengthscales", "noise", "z", "u", "y", "nominal")


class Posterior(Protocol):
    def posterior(self, z: Array) -> tuple[Array, Array]:
        """The mean and covariance of (b, a)."""


class ContinuousConstraint:
    def __init__(
        self, learner: Learner, levels: Levels, decays: Array, variables: Array, model: Model | None
    ) -> None:
        config, m = learner.config, len(learner.config.input_min)
        self._learner, self.terms = learner, Terms(learner, levels, decays, variables)
        self.x, self.desired, self.command = np.zeros(len(learner.robot.width)), np.zeros(m), np.zeros(m)
        self.h = np.zeros(len(levels.chains))
        self._program = make_program(config.input_min, config.input_max, len(self.h))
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
        """As `OneStepConstraint.decide`. Once `delta` has been reduced, it stays so until `reset`."""
        online, program = self._learner.online, self._program
        observe_state(online, t, self.x, applied, learn)
        wanted, delta = delta, min(delta, self._reduced)
        open_program(program, self.desired, self._flat[0])
        z, cones = self.terms.coordinates(online.x[None])[0], []
        with np.errstate(all="ignore"):
            for b, derivatives in enumerate(self.terms.derivatives(online.x)):
                residual, covariance = self.posteriors[b].posterior(z)
                self.h[b], mean = derivatives[0], self.terms.nominal(b, derivatives) + residual
                cones.append((mean, covariance))
                if not add_cone(program, MARGIN, mean[0], mean[1:], self._flat, covariance, 0.0, delta):
                    return UNUSABLE, b, 0.0, False
            self.command[:] = np.clip(self.desired, program.low, program.high)
            if _margins(cones, self.command).min() < delta:
                delta = project(self.solver, delta)
                read_command(program, self.desired, self.command)
            verdict, barrier = MET, 0
            if delta < wanted:
                verdict = UNSAFE if delta < 0 else MARGIN_MISSED
                barrier = int(_margins(cones, self.command).argmin())
                delta = self._reduced = max(delta, 0.0)
        if verdict != UNSAFE and self.h.min() < 0:
            verdict, barrier = OUTSIDE, int(self.h.argmin())
        push(online.labeller.commands, t, self.command)
        return verdict, barrier, delta, bool((self.command == self.desired).all())

    def refit(self) -> str:
        labelled = [self.terms.labels(b, self._learner.recent()) for b in range(len(self.h))]
        if (count := min(len(y) for *_, y in labelled)) < LEAST_LABELS:
            return f"Nothing was fitted: there are {count} labels, and a fit needs {LEAST_LABELS}."
        self.posteriors = [
            self.fit(*labels, old) for labels, old in zip(labelled, self.posteriors, strict=True)
        ]
        return f"Fitted each barrier's residual, from {count} labels."

    def coverage(self, ticks: int) -> float:
        """The share of every tenth of the last labels that is inside ±2σ; NaN before any fit."""
        inside = []
        for b, gp in enumerate(self.posteriors):
            if isinstance(gp, ExactGP) and len(gp.y):
                for z, u, y in list(zip(*self.terms.labels(b, self._learner.recent(ticks)), strict=True))[
                    ::10
                ]:
                    (mean, covariance), factors = gp.posterior(z), np.r_[1.0, u]
                    variance = factors @ covariance @ factors + gp.hyperparameters.noise
                    inside.append((y - mean @ factors) ** 2 <= 4 * variance)
        return float(np.mean(inside)) if inside else math.nan

    def export(self) -> dict[str, Array]:
        arrays: dict[str, Array] = {}
        probes = self._learner.signature.probes[:, : len(self.x)]
        for b, gp in enumerate(self.posteriors):
            if isinstance(gp, ExactGP):
                known = vars(gp.hyperparameters) | vars(gp) | {"nominal": self.terms.fingerprint(b, probes)}
                arrays |= {f"{b}.{name}": np.asarray(known[name]) for name in _STORED}
        return arrays

    def restore(self, model: Model | None) -> list[Posterior]:
        """The posteriors in a model; the priors where there is none."""
        try:
            return [self._stored(b, model) if model else self.terms.prior(b) for b in range(len(self.h))]
        except (LookupError, ValueError):
            raise ModelError(
                "The model was not learned with 'constraint: continuous' on these barriers and this decay."
            ) from None

    def _stored(self, b: int, model: Model) -> ExactGP:
        amplitudes, lengthscales, noise, z, u, y, nominal = (model.exact[f"{b}.{name}"] for name in _STORED)
        parts, coordinates = len(self.command) + 1, model.prior.inducing.shape[1]
        shapes = [(parts,), (parts, coordinates), (), (y.size, coordinates), (y.size, parts - 1), (y.size,)]
        if (
            [array.shape for array in (amplitudes, lengthscales, noise, z, u, y)] != shapes
            or y.size > 10 * POINTS
            or lengthscales.min() <= 0
            or not np.allclose(nominal, self.terms.fingerprint(b, model.signature.probes[:, : len(self.x)]))
        ):
            raise ValueError(f"barrier {b}")
        return ExactGP(Hyperparameters(amplitudes, lengthscales, noise.item()), z, u, y)


def _margins(cones: list[tuple[Array, Array]], u: Array) -> Array:
    factors = np.concatenate([[1.0], u])
    return np.array(
        [mean @ factors / math.sqrt(max(factors @ spread @ factors, 1e-200)) for mean, spread in cones]
    )
