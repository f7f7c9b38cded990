"""What has been learned, to be read and never written: the only way into `learning/` from a constraint.

The model is  dx/dt = f(x, u) + Σ_j u_j·Φ[j](x)·w  on r uncertain rows, with u_0 = 1 and N Gaussian weights w.
`belief`, `linearised` and `disturbance` compute on it.
"""

from typing import NamedTuple

import numpy as np

from probf_ros.learning.gp.basis import blank_features, coordinates, evaluate_features, loss
from probf_ros.learning.history import CommandHistory
from probf_ros.learning.learner import Learner
from probf_ros.learning.online.consistency import Finding as Finding
from probf_ros.learning.online.update import Online
from probf_ros.learning.store import RECENT
from probf_ros.learning.store import Labels as Labels
from probf_ros.model.integrate import Integrator
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import combine, copy, fill
from probf_ros.native.struct import Struct
from probf_ros.support.arrays import Array, Indices


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


class Readout(Struct):
    """For kernels, as of the last state. Its arrays are read-only: a write does not compile."""

    _online: Online  # for the kernels of `learning/` alone
    dt: float  # the tick, s
    weights: int  # N
    uncertain: Indices  # (r,) the states whose derivatives are learned
    dynamics: Integrator  # the nominal model f
    affine: int  # the address of its drift and gains, as `Dynamics.affine`
    steps: Array  # what a weight of 1 adds to each of its parameters
    commands: CommandHistory  # those that were sent. A constraint appends its answer
    limits: Array  # (3, m) where each input has been seen to saturate, below and above, and its deadband
    measured: Array  # (n,) the state, with its angles brought into their ranges
    estimate: Array  # (n,) the state, less the sensors' noise
    moved: Array  # (n,) the measured state minus the one before
    noise: Array  # (n,) the sensors' variances
    forecast: Array
    """(3, n) the state minus its nominal prediction, minus its learned one, and that one's σ; or NaN."""
    bias: Array  # (r,) the running mean of the labels' errors
    floor: Array  # (r,) the least residual variance that is ever assumed


@kernel
def delay(readout: Readout) -> float:
    """Seconds from a state until its command acts."""
    return readout._online.delays.seconds[readout._online.delays.best]


@kernel
def seconds_learned(readout: Readout) -> float:
    return readout._online.posteriors.count * readout.dt


@kernel
def recent_variance(readout: Readout, row: int) -> float:
    """That of a row's latest errors, beyond what the weights and the sensors explain."""
    return readout._online.posteriors.fast[readout._online.delays.best, row]


@kernel
def copy_weights(readout: Readout, out: Array) -> None:
    """(N,) E[w]"""
    copy(out, readout._online.posteriors.mean[readout._online.delays.best])


@kernel
def times_covariance(readout: Readout, phi: Array, out: Array) -> None:
    """(N,) Cov(w)·phi"""
    combine(out, phi, readout._online.posteriors.covariance[readout._online.delays.best])


@kernel
def take_dry_friction(readout: Readout, x: Array, weights: Array, out: Array) -> None:
    """(m,) what each input loses to it at `x`, by those `weights`, which are left without it."""
    basis = readout._online.basis
    fill(out, 0.0)
    for a in range(len(basis.losses) - basis.dry, len(basis.losses)):
        k = len(weights) - len(basis.losses) + a
        out[basis.lost[a, 1]] += weights[k] * loss(basis, a, x)
        weights[k] = 0.0


class SensorEvidence(NamedTuple):
    """Whether the measurements agree with each other, for each of r joints: a speed and its positions."""

    findings: Indices  # each a `Finding`
    worst: Indices  # (1,) the gravest of them
    positions: np.ndarray  # (r, n) whether a state is one of the joint's positions
    still: Array  # seconds for which nothing has changed
    missed: Array  # the change of speed that the model has expected meanwhile
    crept: Array  # how far the positions should have crept meanwhile, in steps that would show
    stiction: Array  # the acceleration that friction may hold
    acted: Array  # (m,) the mean input over the last interval
    jacobian: Array  # (n, n) ∂f/∂x at the estimate


class LearnedModel:
    """For plain Python. It follows its learner, and has no way to change it."""

    def __init__(self, learner: Learner) -> None:
        online = learner._online
        labeller, check = online.labeller, online.consistency
        self._learner, self._online = learner, online
        self.robot, self.config, self.signature = learner.robot, learner.config, learner.signature
        self.substeps, self.commands = learner.substeps, labeller.commands
        self.longest_delay = float(online.delays.seconds.max())
        arrays = {
            "uncertain": labeller.uncertain,
            "steps": online.basis.steps,
            "limits": labeller.limits,
            "measured": labeller.x,
            "estimate": online.estimate.x,
            "moved": online.moved,
            "noise": labeller.noise,
            "forecast": online.forecast,
            "bias": online.detector.bias,
            "floor": online.posteriors.floor,
        }
        self.readout = Readout(
            _online=online,
            dt=online.dt,
            weights=learner.prior.size,
            dynamics=self.robot.dynamics(labeller.dynamics.substep),
            affine=online.basis.affine,
            commands=self.commands,
            **{name: _read_only(array) for name, array in arrays.items()},
        )
        evidence = (getattr(check, name) for name in SensorEvidence._fields[:-2])
        self.evidence = SensorEvidence(*map(_read_only, (*evidence, labeller.u, labeller.jacobian)))

    @property
    def delay(self) -> float:
        """Seconds from a state until its command acts."""
        return self._learner.delay

    @property
    def state_noise(self) -> Array:
        """The sensors' standard deviations, as declared or as learned."""
        return self._learner.state_noise

    @property
    def last_interval(self) -> float:
        """Seconds between the last two states."""
        return self._online.timing.latest

    @property
    def usual_interval(self) -> float:
        return self._online.timing.usual

    def residual(self, x: Array) -> Array:
        """(m + 1, r) the mean of the residual's drift, and of its gain for each input."""
        online, features = self._online, blank_features(self._online.basis)
        evaluate_features(online.basis, np.array(x, float), features)
        return features @ online.posteriors.mean[online.delays.best]

    def coordinates(self, x: Array) -> Array:
        """(N, D) where a kernel sees each row of `x`."""
        prior = self._learner.prior
        return coordinates(x, prior.centre, prior.width, self.robot.angles)

    def recent(self, count: int = RECENT) -> Labels:
        """A copy of the latest labels."""
        return self._learner.recent(count)
