"""The `StopPredictor` of any robot that has none of its own."""

import math
from dataclasses import replace

import numpy as np

from probf_ros.barriers.derivatives import joined
from probf_ros.errors import ConfigError
from probf_ros.learning.belief import Belief, predict, start_from_prior
from probf_ros.learning.disturbance import Disturbance, rest_weight, speed, track
from probf_ros.learning.health import Health
from probf_ros.learning.history import command_at
from probf_ros.learning.linearised import Linearised, linearise_model
from probf_ros.learning.stop_forecast import StopForecasts, new_calibration
from probf_ros.learning.view import LearnedModel
from probf_ros.model.compiled import CompiledRobot
from probf_ros.native.jit import call, entry
from probf_ros.native.linalg import add, copy
from probf_ros.options.sections import FilterConfig
from probf_ros.safety.backup.predictor import Budget, Check, StopPredictor
from probf_ros.safety.backup.rollout.adaptation import Adaptation, adapt
from probf_ros.safety.backup.rollout.propagation import Path, Rollout
from probf_ros.safety.backup.rollout.regulator import Regulator, control
from probf_ros.safety.backup.rollout.rows import Conditions, add_rows, check_backup, check_candidate
from probf_ros.safety.backup.rollout.tuning import tune
from probf_ros.safety.feasibility import fastest_decay
from probf_ros.safety.socp.program import Socp
from probf_ros.support.arrays import Array

_DECAY_PER_SETTLING = 4.0
"""The derived `decay` is this over the backup's time to settle: about the backup's own slowest rate."""
_SERVO_DECAY_PER_SETTLING = 1.5
"""A robot that stops by itself gets half of its own rate, since more would overdrive its inner loops."""
_AIM, _SERVO_AIM, _HIGHEST_AIM = 4 / 3, 2.0, 3.0
"""The filter aims at this many times `delta`, so that noise about the aim is no alarm. The aim rises while a
resting robot's margin is nearly short, as where σ is small and restless, and sinks back. A servo's starts
higher, since σ leaps as its inner loops first show."""
_RAISES_AIM, _AIM_RISE, _AIM_SECONDS = 1.27, 8.0, 10.0
"""The aim rises under a margin of this many times `delta`, just below `_AIM`; by this much a second; and
sinks with this time constant, in seconds, which is long beside a stop."""
_SMALL = 0.003
"""Of the span of a barrier's values. Only a σ this small is multiplied further."""
_NEARLY_SHORT = 1.1
"""The margin condition's own multiple of `delta`, so that a solved command's error is no alarm."""
_DESIGN_STEP = 0.02
"""Seconds in the regulator's step, or a tick if that is longer. Shorter ones only cost time."""
_STEP_RADIANS = 0.5
"""A step of the rollout times the closed loop's bandwidth."""
_STEPS_A_RAMP = 64
"""Under a rate limit the stop depends on just when the ramps turn."""
_MOST_POINTS = 300
"""Of a stop, which bounds a tick's work."""
_HEADROOM = 2.5
"""A stop may take this many times as long as those of the nominal model did."""
_AVERAGING = (0.1, 0.5)
"""Seconds. Errors count as lasting over half of the time to settle, within these bounds."""


class NoBackup(ConfigError):
    """No controller was found that brings the robot to rest."""


class RolloutPredictor(StopPredictor):
    fallback_stops = False
    budgets = (Budget(1, 4),) * 3

    def __init__(self, model: LearnedModel, config: FilterConfig) -> None:
        super().__init__(model, config)
        robot, readout = model.robot, model.readout
        low, high, rate_max = (
            np.array(v or (), float) for v in (config.input_min, config.input_max, config.input_rate_max)
        )
        n, m, r = len(robot.width), len(low), len(robot.uncertain)
        if config.input_rate_max:
            readout.commands.rate_max[:] = rate_max
        regulator = Regulator(robot, Linearised(readout), low, high, max(config.dt, _DESIGN_STEP))
        typical = np.sqrt(np.mean(robot.derivative(*robot.samples(low, high)) ** 2, axis=0))
        typical = np.where(typical > 0, typical, robot.width)
        with np.errstate(all="ignore"):
            tuning = tune(model, regulator, typical, rate_max)
        if not tuning:
            raise NoBackup(
                f"{robot.title}.backup brings no safe state to rest inside the barriers."
                if regulator.own
                else f"No controller was found that brings {robot.title} to rest inside its barriers: "
                "give it a method `backup`, or widen the input bounds."
            )
        self.tuning, self._adaptation = tuning, Adaptation(regulator, tuning)
        longest = max(
            config.dt, min(_STEP_RADIANS / max(tuning.bandwidth, tuning.feedback, 1e-9), tuning.longest / 20)
        )
        if len(rate_max):
            longest = max(config.dt, min(longest, ((high - low) / rate_max).min() / _STEPS_A_RAMP))
        longest = max(longest, _HEADROOM * tuning.longest / _MOST_POINTS)
        points = min(math.ceil(_HEADROOM * tuning.longest / longest), _MOST_POINTS) + 10
        jacobian, places = _jacobian(robot)
        averaging = float(np.clip(tuning.settling / 2, *_AVERAGING))
        disturbance = Disturbance(r=r, averaging=averaging, typical=typical)
        self.calibration = new_calibration(model, disturbance, tuning.passive)
        self._forecasts = StopForecasts(model, self.calibration)
        self.rollout = Rollout(
            regulator=regulator,
            belief=Belief(readout, 0),
            dynamics=robot.dynamics(longest / robot.substeps(longest, low, high)),
            h_address=robot.h_address,
            jacobian_address=jacobian,
            places=places,
            reads=np.array(robot.barrier_reads, np.int64),
            clearance=config.clearance or 0.0,
            rate_max=rate_max,
            longest=longest,
            settling=max(tuning.settling, 2 * config.dt),
            disturbance=disturbance,
            calibration=self.calibration,
            learned=self._adaptation.learned,
            steered=np.eye(n + len(rate_max), m, -n),
            n=n,
            r=r,
            N=readout.weights,
        )
        self.stop, self._trial = Path(self.rollout, points), Path(self.rollout, points)
        """The backup's own stop from now."""
        self.command, self.program = np.zeros(m), Socp(low, high, 4 * m + 4)
        derived = (_SERVO_DECAY_PER_SETTLING if tuning.passive else _DECAY_PER_SETTLING) / tuning.settling
        self.decay = np.array([min(config.decay or (derived, fastest_decay(config)))])
        self._conditions = Conditions(self.rollout, self.program, self.stop)
        self._metric = np.sqrt(config.input_weights or np.ones(m))
        self._aim, self._cut = _SERVO_AIM if tuning.passive else _AIM, np.zeros(m)
        self._small = _SMALL * np.ptp(robot.h(robot.samples(low, high)[0]), axis=0) + 1e-12
        self._slew = (high - low) / 2 * config.dt / tuning.settling
        self._rate = float(self.decay[0]) * config.dt

    def prepare(self, t: float, desired: Array, delta: float, hold: float, h: Array) -> Check:
        self._desired = desired
        rows = self._conditions
        rows.aim, rows.delta = self._aim * delta, _NEARLY_SHORT * delta
        rows.rate, rows.hold = min(self._rate * hold, 0.5), hold
        self._forecasts.calibrate()
        _prepare(rows, self._adaptation, self._metric, t, h, self.command)
        found, dt = Check(*check_backup(rows, self.stop, self.command)), self.config.dt
        if found.margin < _RAISES_AIM * delta and h.min() >= 0.0:
            small = 1.0 / (1.0 + (rows.tolerance[found.barrier] / self._small[found.barrier]) ** 2)
            rise = _AIM_RISE * dt * small * self.rollout.disturbance.observed
            self._aim = min(self._aim + rise, _HIGHEST_AIM)
        self._aim -= (self._aim - _AIM) * min(dt / _AIM_SECONDS, 1.0)
        return found

    def target(self, desired: Array) -> Array:
        """A servo's input that was held back returns slowly: pulses would ring its inner loops."""
        if not self.tuning.passive:
            return desired
        cut, last = self._cut, self.rollout.last
        # Up to the backup's command there is nothing to hold back.
        furthest = np.maximum(cut * last, cut * self.command) + self._slew
        return np.where(cut * desired > furthest, cut * furthest, desired)

    def sent(self, t: float, u: Array) -> None:
        if self.tuning.passive:
            self._cut = np.sign(np.clip(self._desired, *self._adaptation.bounds) - u)

    def check(self, u: Array, strict: bool) -> Check:
        return Check(*check_candidate(self._conditions, self._trial, self.stop, u, strict))

    def linearise(self, desired: Array, first: bool, recovery: float) -> float:
        usable = add_rows(self._conditions, self.stop if first else self._trial, desired, recovery)
        return self._conditions.delta if usable else math.nan

    def report(self, health: Health) -> Health:
        found, warnings = self.rollout.calibration, health.warnings
        if found.on_prior:
            warnings += (
                "The frozen model predicts stops worse than no learning, so they are planned without it.",
            )
        return replace(
            health,
            stop_coverage=float(found.covered[found.reads].min()) / (found.scored or math.nan),
            stop_scale=float(found.scale[found.reads].max()),
            warnings=warnings,
        )

    def reset(self) -> None:
        self._cut[:] = 0.0
        self._forecasts.reset()
        self._adaptation.fresh, self.rollout.disturbance.bias[:] = True, 0.0
        self.rollout.disturbance.rough[:] = 0.0


def _jacobian(robot: CompiledRobot) -> tuple[int, np.ndarray]:
    n, sizes = len(robot.width), [len(each.names) for each in robot.barrier_sets]
    address = joined(
        [each.native_jacobian(robot.width) for each in robot.barrier_sets], [n * size for size in sizes]
    )
    starts = n * np.cumsum([0, *sizes])
    places = [
        start + np.arange(n * size).reshape(n, size).T for start, size in zip(starts, sizes, strict=False)
    ]
    return address, np.ascontiguousarray(np.vstack(places))


@entry
def _prepare(
    rows: Conditions, adaptation: Adaptation, metric: Array, t: float, h: Array, command: Array
) -> None:
    rollout, program = rows.rollout, rows.program
    regulator, model = rollout.regulator, rollout.regulator.model
    readout, x = model.readout, rollout.belief.mean[: len(rollout.x)]
    call(rollout.h_address, readout.measured, readout.measured, readout.measured, h)
    predict(rollout.belief, readout)
    if rollout.calibration.on_prior:
        start_from_prior(rollout.belief, readout, rollout.calibration.delay)
    for row, i in enumerate(readout.uncertain):
        damping = rollout.belief.jacobian[i, i] * readout.dt
        model.per_label[row] = damping / math.expm1(damping) if abs(damping) > 1e-9 else 1.0
    command_at(readout.commands, t - 0.5 * readout.dt, t, rollout.last)
    copy(rollout.u, rollout.last)
    add(rollout.u, -1.0, regulator.friction)
    linearise_model(model, x, rollout.u)
    track(
        rollout.disturbance,
        readout,
        speed(model.rate, rollout.disturbance.typical),
        speed(readout.moved, rollout.disturbance.typical) / readout.dt,
    )
    adapt(adaptation, x, rest_weight(0.5 * rollout.disturbance.mean_activity), rollout.calibration.on_prior)
    control(regulator, x, command, False)
    add(command, 1.0, regulator.friction)
    widest = 0.0
    for j in range(len(command)):
        if len(rollout.rate_max):
            last = rollout.last[j] if math.isfinite(rollout.last[j]) else readout.commands.resting[j]
            last = rollout.last[j] = min(max(last, regulator.low[j]), regulator.high[j])
            program.low[j] = max(regulator.low[j], last - rollout.rate_max[j] * readout.dt)
            program.high[j] = min(regulator.high[j], last + rollout.rate_max[j] * readout.dt)
            program.half[j] = 0.5 * (program.high[j] - program.low[j])
        command[j] = (
            min(max(command[j], program.low[j]), program.high[j]) if command[j] == command[j] else math.nan
        )
        widest = max(widest, program.half[j] * metric[j])
    for j in range(len(command)):
        program.metric[j] = program.half[j] * metric[j] / widest
