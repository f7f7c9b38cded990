"""The plain Python that owns the online learning's state."""

import math
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from probf_ros.errors import ModelError
from probf_ros.learning.actuator import Actuator
from probf_ros.learning.gp.basis import Basis, Prior, blank_features, evaluate_features, label_features
from probf_ros.learning.gp.posterior import FAST, UNKNOWN, Posteriors
from probf_ros.learning.gp.prior import default_prior
from probf_ros.learning.history import CommandHistory
from probf_ros.learning.labels import Labeller, no_limits
from probf_ros.learning.memory import EARLY
from probf_ros.learning.online.change import ChangeDetector
from probf_ros.learning.online.consistency import Consistency
from probf_ros.learning.online.counters import Counters
from probf_ros.learning.online.delay import DelayBank
from probf_ros.learning.online.estimate import Estimate
from probf_ros.learning.online.input_map import InputMap
from probf_ros.learning.online.load import LoadWatch, notice_load
from probf_ros.learning.online.sensors import Sensors
from probf_ros.learning.online.timing import Timing
from probf_ros.learning.online.update import Online, absorb, observe
from probf_ros.learning.persistence.model import Model, check_fits, sign
from probf_ros.learning.persistence.model_file import refusing_damage
from probf_ros.learning.store import RECENT, Labels, Store, recent_rows, split
from probf_ros.model.compiled import TOLERANCE, CompiledRobot
from probf_ros.options.config import Config
from probf_ros.support import limits
from probf_ros.support.arrays import Array

if TYPE_CHECKING:
    from probf_ros.learning.calibration import Calibration

_WORSE = 2.0
"""A model whose recent errors are this many times the current one's is refused."""
_SAME_RATE, _LOOSENING = 0.25, 0.25
"""A model of a rate further off than this share keeps its mean, and goes this far back to the prior."""


@dataclass
class Candidate:
    """A single posterior, apart from the one in use, so that any thread may work on it."""

    prior: Prior
    basis: Basis
    posteriors: Posteriors
    seen: int = 0
    """How many of the learner's labels it has had, or had no need of."""
    actuator: Any = None
    """What the learner's actuator has staged."""

    def absorb(self, rows: Array) -> float:
        """Learn rows of a `Store`. Returns their log-likelihood, each before it was learned."""
        features = blank_features(self.basis)
        return absorb(self.basis, self.posteriors, np.ascontiguousarray(rows), features, features[0].copy())

    def predict(self, labels: Labels) -> Array:
        """(N, r) the mean residual."""
        self.basis.weights[:] = self.posteriors.mean[0, : len(self.basis.weights)]
        return label_features(self.basis, labels.x, labels.u) @ self.posteriors.mean[0]


class Learner:
    """Learns a robot's residual and its delay from states and commands. It alone writes the model."""

    def __init__(self, robot: CompiledRobot, config: Config, model: Model | None = None) -> None:
        self.robot, self.config = robot, config
        self.commands, family = CommandHistory(len(config.input_min), config.dt), robot.robot.family
        self.actuator: Actuator | None = family and family.actuator(robot, config, self.commands, model)
        self._ahead = None if self.actuator and self.actuator.beside else self.actuator
        """The actuator, where the Gaussian process learns from its output."""
        self.default_prior, self.scales = default_prior(robot, config)
        self.signature = sign(robot, *robot.samples(config.input_min, config.input_max, 16))
        if model:
            check_fits(model, robot, self.signature)
        self.prior = model.prior if model else self.default_prior
        noise = model.state_noise if model else np.zeros(len(robot.width))
        noise = noise if config.state_noise is None else np.array(config.state_noise)
        self.declared_delay = (model.delay if model else 0.0) if config.delay is None else config.delay
        if self.declared_delay * config.rate > limits.DELAY_TICKS:
            raise ModelError(f"The model's delay is over the limit of {limits.DELAY_TICKS} ticks.")
        self.substeps = robot.substeps(config.dt, config.input_min, config.input_max)
        self._online = self._make_online(noise)
        priors = robot.priors()
        self._load = LoadWatch(priors.load) if priors and priors.load else None
        if self._ahead and config.delay is None:
            self.declared_delay = math.nan  # the delay is there to be learned, and no news to the operator
        evaluate_features(self._online.basis, robot.centre, self._online.features)  # or a swap compiles it
        if model:
            self._resume(model)

    @property
    def delay(self) -> float:
        return (
            self._ahead.delay if self._ahead else float(self._online.delays.seconds[self._online.delays.best])
        )

    @property
    def delay_settled(self) -> bool:
        return self._ahead.delay_settled if self._ahead else len(self._open) == 1

    @property
    def state_noise(self) -> Array:
        """The sensors' standard deviations, as declared or as learned."""
        return np.sqrt(self._online.labeller.noise)

    @property
    def label_count(self) -> int:
        return self._online.posteriors.count

    @property
    def archive(self) -> Array:
        return self._online.store.archive[: self._online.store.archived].copy()

    def recent(self, count: int = RECENT) -> Labels:
        end = self._online.store.added
        return self.split(recent_rows(self._online.store, end - count, end))

    def split(self, rows: Array) -> Labels:
        return split(rows, len(self.robot.width), len(self.config.input_min))

    def observe(self, t: float, x: Array, applied: Array, learn: bool, sound: bool = True) -> None:
        """Take a finite state at a finite time. `applied` is what acted since the last one, or is empty.

        A state that is not known to be `sound` changes neither the model nor its σ.
        """
        if self.actuator:
            applied = self.actuator.observe(t, x, applied, learn and sound)
        # A prior stays as it was declared, and an actuator answers for its own σ.
        frozen = not learn and not self.actuator and self.label_count > 0
        observe(self._online, t, x, applied, learn, frozen, sound)
        if self._load:
            notice_load(self._load, self._online)

    def rely_on(self, calibration: "Calibration | None") -> None:
        """Where that checks σ over whole stops, the residual variance need not keep its first errors.

        Those were the prior's: taken for noise, they make every later label count for too little. A servo's
        are those of its inner loops, which come back with each manoeuvre.
        """
        if calibration and not calibration.servo:
            self._online.posteriors.early = EARLY

    def forget_state(self) -> None:
        """No label will start from the last state."""
        self._online.labeller.t = math.nan
        self._online.forecast[:] = math.nan

    def reset(self) -> None:
        self.forget_state()
        self.commands.clear()
        self._online.detector.bias[:] = self._online.posteriors.pending[:] = 0.0
        self._online.consistency.forget()
        if self.actuator:
            self.actuator.reset()

    def snapshot(self) -> Model:
        posteriors, best = self._online.posteriors, self._online.delays.best
        return Model(
            signature=self.signature,
            prior=self.prior,
            mean=posteriors.mean[best].copy(),
            covariance=posteriors.covariance[best].copy(),
            fast=posteriors.fast[best].copy(),
            slow=posteriors.slow[best].copy(),
            labels=self.label_count,
            rate=self.config.rate,
            delay=self.delay,
            delay_settled=self.delay_settled,
            state_noise=self.state_noise,
            limits=np.clip(self._online.labeller.limits, -UNKNOWN, UNKNOWN),
            data=self.archive,
            stride=self._online.store.stride,
            actuator=self.actuator.export() if self.actuator else {},
        )

    def candidate(self, prior: Prior) -> Candidate:
        """A posterior that has seen nothing, and needs none of the labels so far."""
        posteriors = Posteriors(1, prior.size, self.scales, self.config.dt)
        posteriors.early = self._online.posteriors.early
        return Candidate(prior, Basis(self.robot, prior), posteriors, self._online.store.added)

    def stage(self, model: Model, since: float | None) -> Candidate:
        """Check a model, and teach it the labels after `since`. Another thread may tick meanwhile."""
        check_fits(model, self.robot, self.signature)
        model = model if model.prior.damping.size else model.with_friction(self.prior)
        if not model.prior.is_like(self.prior):
            raise ModelError(
                "The model has other features than the one in use: start the filter from its file."
            )
        incoming = self._candidate_from(model)
        if since is not None:
            kept = np.arange(max(incoming.seen - RECENT, 0), incoming.seen) % RECENT
            times = self._online.store.recent[kept, 0]
            # Time may have started again: only the last unbroken run counts as after `since`.
            older = (times <= since + self.commands.tolerance) | (np.diff(times, append=np.inf) <= 0)
            incoming.seen -= len(times) - (np.flatnonzero(older)[-1] + 1 if older.any() else 0)
        self._catch_up(incoming)
        self._refuse_if_worse(incoming)
        self._catch_up(incoming)
        return incoming

    def adopt(self, incoming: Candidate) -> None:
        """Swap a posterior in, between two ticks."""
        self._catch_up(incoming)
        if self.actuator and incoming.actuator is not None:
            self.actuator.adopt(incoming.actuator)
        self.prior, online = incoming.prior, self._online
        for member in fields(Basis):
            if isinstance(array := getattr(online.basis, member.name), np.ndarray):
                array[...] = getattr(incoming.basis, member.name)
        for name in ("mean", "covariance", "fast", "slow"):
            getattr(online.posteriors, name)[self._open] = getattr(incoming.posteriors, name)
        online.posteriors.shown[:] = 0.0
        online.detector.before[:], online.detector.trial_left = incoming.posteriors.mean[0], 0
        online.input_map.score[:] = online.input_map.shift[:] = 0.0
        online.posteriors.count = max(online.posteriors.count, incoming.posteriors.count)
        online.basis.weights[:] = incoming.posteriors.mean[0, : len(online.basis.weights)]
        evaluate_features(online.basis, online.estimate.x, online.features)

    @property
    def _open(self) -> np.ndarray:
        return np.flatnonzero(self._online.delays.score > -math.inf)

    def _catch_up(self, incoming: Candidate) -> None:
        end = self._online.store.added
        incoming.absorb(recent_rows(self._online.store, incoming.seen, end))
        incoming.seen = end

    def _refuse_if_worse(self, incoming: Candidate) -> None:
        labels = self.recent(200)
        if len(labels.t) < 20:
            return
        current = self.candidate(self.prior)
        current.posteriors.mean[0] = self._online.posteriors.mean[self._online.delays.best]
        # The current one has just followed these labels. What it cannot explain in general is no fault.
        unexplained = self.scales.floor + self._online.posteriors.slow[self._online.delays.best]
        with np.errstate(all="ignore"):
            theirs, ours = (
                np.mean((labels.y - one.predict(labels)) ** 2, axis=0) + unexplained
                for one in (incoming, current)
            )
            ratio = math.sqrt(np.max(theirs / ours))
        if not ratio <= _WORSE:
            raise ModelError(f"The model is worse than the one in use, by {ratio:.3g} times.")

    def _candidate_from(self, model: Model) -> Candidate:
        incoming = self.candidate(model.prior)
        if self.actuator and model.actuator:
            with refusing_damage("The model"):
                incoming.actuator = self.actuator.stage(model.actuator)
        posteriors = incoming.posteriors
        posteriors.mean[0] = model.mean
        if math.isclose(model.rate, self.config.rate, rel_tol=_SAME_RATE):
            posteriors.covariance[0], posteriors.count = model.covariance, model.labels
            posteriors.fast[0], posteriors.slow[0] = model.fast, model.slow
        else:
            # A residual depends on the length of a tick: the mean carries over, the confidence not.
            posteriors.covariance[0] = (1 - _LOOSENING) * model.covariance + _LOOSENING * np.eye(
                len(model.mean)
            )
        return incoming

    def _resume(self, model: Model) -> None:
        delays, store = self._online.delays, self._online.store
        nearest = np.argmin(np.abs(delays.seconds - model.delay))
        overruled = self.config.delay not in (None, model.delay)
        if not overruled and abs(delays.seconds[nearest] - model.delay) <= self.config.dt / 8:
            delays.best = int(nearest)
            if model.delay_settled:
                delays.score[:] = -math.inf
                delays.score[nearest] = 0.0
        self.adopt(self._candidate_from(model))
        if model.limits.size:
            self._online.labeller.limits[:] = np.where(
                np.abs(model.limits) < UNKNOWN, model.limits, no_limits(1)
            )
        store.archive[: len(model.data)] = model.data
        store.archived, store.stride = len(model.data), model.stride

    def _make_online(self, noise: Array) -> Online:
        robot, config, dt, weights = self.robot, self.config, self.config.dt, self.prior.size
        n, m, r = len(robot.width), len(config.input_min), len(robot.uncertain)
        basis, low, high = Basis(robot, self.prior), np.array(config.input_min), np.array(config.input_max)
        explained = self.actuator.explained if self.actuator else None
        servo = self.actuator is not self._ahead  # its inputs are set-points
        free = (np.count_nonzero(basis.trim, axis=1) == 0) & (not servo)
        delays = DelayBank(self.declared_delay, 0.0 if self._ahead else config.delay_uncertainty, dt, m)
        labeller = Labeller(
            dynamics=robot.dynamics(dt / self.substeps),
            commands=self.commands,
            uncertain=robot.uncertain,
            noise=noise**2,
            x=robot.centre.copy(),
            limits=no_limits(m),
        )
        return Online(
            labeller=labeller,
            basis=basis,
            posteriors=Posteriors(len(delays.seconds), weights, self.scales, dt),
            delays=delays,
            store=Store(columns=1 + n + m + 2 * r),
            detector=ChangeDetector(r, self.prior, dt),
            # What surprises this GP is a jump of the command, the one label that shows the paper's the gain.
            counters=Counters(r, dt, keep_surprises=config.constraint == "continuous"),
            timing=Timing(dt=dt, usual=dt, latest=dt, n=n),
            sensors=Sensors(noise, config.state_noise is not None, robot.width),
            estimate=Estimate(floor=(TOLERANCE * robot.width) ** 2, persistence=1 - 1 / FAST.length(dt), r=r),
            consistency=Consistency(robot, config),
            input_map=InputMap(low, high, free, r, weights),
            dt=dt,
            wrapped=robot.wrapped,
            explained=np.zeros(n) if explained is None else explained,
            m=m,
            r=r,
            N=weights,
        )
