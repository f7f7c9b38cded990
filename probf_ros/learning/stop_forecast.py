"""Scoring the prediction over a stop's length: from one tick's estimate, under the commands that acted."""

import math

import numpy as np

from probf_ros.learning.belief import Belief, carry, follow_commands, start_belief
from probf_ros.learning.calibration import (
    BASELINE,
    ERROR,
    LEARNED,
    NOMINAL,
    SIGMA,
    Calibration,
    choose_model,
    rescale,
)
from probf_ros.learning.disturbance import LASTING, WHITE, Disturbance, rest_weight, speed, variance
from probf_ros.learning.online.update import Online
from probf_ros.learning.view import Finding, LearnedModel
from probf_ros.model.integrate import integrate, wrap
from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import clear, combine, copy, copy_rows, dot, finite, multiply
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array

RESOLUTION = 2.5e-5
"""Of a state's range: no stop is predicted more finely, however well the model fits."""
_BRAKINGS = 3.0  # times what the full input needs to take away the top speed, as a stop ends gently
_SHORTEST, _LONGEST = 0.25, 2.0  # s
_STARTS_APART = 25  # ticks; shorter stops overlap, up to four at a time, so that a short log has enough
_MOST_AT_ONCE = 4


def stop_ticks(model: LearnedModel) -> int:
    half_ranges = model.robot.width[model.robot.uncertain] / 2
    seconds = _BRAKINGS * np.max(half_ranges / model._online.consistency.authority) + model.delay
    return max(round(np.clip(seconds, _SHORTEST, _LONGEST) * model.config.rate), 2)


class Prediction(Struct):
    """It keeps all that was known when it started, so that it learns nothing of its own future."""

    online: Online  # what is scored
    calibration: Calibration  # the filter's, or a blank one
    as_rollout: bool  # whether σ is the backup's, from `calibration`, and not from the residual variance
    ticks: int  # in a stop
    first_age: int  # after a gap: negative, so that the predictions start in turn
    age: int = variable(0)  # ticks since its start
    t: float = variable(math.nan)  # of the last state that it saw
    belief: Belief  # the state by the learned model
    weights: Array = array("N")  # the posterior's mean
    covariance: Array = array("N", "N")  # its covariance
    disturbance: Disturbance  # of which only the sizes are kept
    scale: Array = array("n", fill=1.0)  # as `Calibration.scale`
    on_prior: bool = variable(False)  # as `Calibration.on_prior`
    white: Array = array("n", "n")  # the covariance from white errors
    nominal: Array = array("n")  # the state by the config's model and delay
    baseline: Array = array("n")  # the same, under the caller's commands
    rate: Array = array("n")  # the learned model's, over the last tick
    product: Array = array("n", "n")  # scratch
    scored: Array = array(5, "n")  # the last stop that ended


class StopForecasts:
    def __init__(self, model: LearnedModel, calibration: Calibration | None) -> None:
        """With a `calibration`, σ is that of the stops that the filter plans."""
        robot, self.ticks = model.robot, stop_ticks(model)
        count = min(_MOST_AT_ONCE if calibration or self.ticks <= _STARTS_APART else 1, self.ticks)

        def blank() -> Disturbance:
            return Disturbance(r=len(robot.uncertain), averaging=1.0, typical=robot.width)

        self._predictions = [
            Prediction(
                online=model._online,
                calibration=calibration or new_calibration(model, blank()),
                as_rollout=calibration is not None,
                ticks=self.ticks,
                first_age=-1 - k * self.ticks // count,
                belief=Belief(model.readout, 0),
                disturbance=blank(),
                N=model.readout.weights,
                n=len(robot.width),
            )
            for k in range(count)
        ]
        self._acted = model._online.acted

    def add(self, baseline_command: Array) -> list[Array]:
        """After each state: the (3, n) errors of the stops that end now, as in a `forecast`."""
        return [it.scored[:3].copy() for it in self._predictions if _follow(it, baseline_command, False)]

    def calibrate(self) -> None:
        """In place of `add`: the calibration takes those stops."""
        for prediction in self._predictions:
            _follow(prediction, self._acted, True)

    def reset(self) -> None:
        """A new episode may start at the very time at which the last one ended."""
        for prediction in self._predictions:
            prediction.t = math.nan


def new_calibration(model: LearnedModel, disturbance: Disturbance, servo: bool = False) -> Calibration:
    reads, delay = np.array(model.robot.barrier_reads, np.int64), model.config.delay or 0.0
    return Calibration(
        disturbance=disturbance, reads=reads, width=model.robot.width, delay=delay, servo=servo
    )


@entry
def _follow(prediction: Prediction, baseline_command: Array, calibrating: bool) -> bool:
    """True where it has ended. A gap, an unknown command or a state that cannot be believed voids it."""
    online = prediction.online
    seconds, prediction.t = online.labeller.t - prediction.t, online.labeller.t
    if seconds == 0.0:
        return False
    known = finite(online.forecast[1]) and online.consistency.worst[0] <= Finding.HELD.value
    if not (known and seconds == online.timing.latest and finite(baseline_command)):
        prediction.age = prediction.first_age
    prediction.age += 1
    if prediction.age > 0:
        if not calibrating:  # which never reads the baseline
            integrate(online.labeller.dynamics, prediction.baseline, baseline_command, seconds)
        _advance(prediction, seconds)
    ended = prediction.age == prediction.ticks
    if ended:
        _score(prediction)
        if calibrating and finite(prediction.scored[SIGMA]) and finite(prediction.scored[NOMINAL]):
            choose_model(prediction.calibration, prediction.scored, online.frozen)
            if online.sound:
                rescale(prediction.calibration, prediction.scored)
    if ended or prediction.age == 0:
        _start(prediction)
    return ended


@kernel
def _start(prediction: Prediction) -> None:
    online, calibration, belief = prediction.online, prediction.calibration, prediction.belief
    prediction.age, prediction.on_prior = 0, calibration.on_prior
    start_belief(belief, online)
    for j in range(len(online.features)):
        copy_rows(belief.features[j], online.features[j])
    copy(prediction.weights, online.posteriors.mean[online.delays.best])
    copy_rows(prediction.covariance, online.posteriors.covariance[online.delays.best])
    copy(prediction.nominal, online.labeller.x)
    copy(prediction.baseline, online.labeller.x)
    copy(prediction.scale, calibration.scale)
    copy_rows(prediction.disturbance.still, calibration.disturbance.still)
    copy_rows(prediction.disturbance.moving, calibration.disturbance.moving)
    copy(prediction.disturbance.proven, calibration.disturbance.proven)
    for i in range(len(prediction.rate)):
        prediction.rate[i] = online.moved[i] / online.dt
    clear(prediction.white)
    for row, i in enumerate(online.labeller.uncertain):
        prediction.white[i, i] = prediction.as_rollout * online.posteriors.floor[row] * online.dt**2


@kernel
def _advance(prediction: Prediction, seconds: float) -> None:
    """As `propagation.roll` does, but with no feedback."""
    online, belief, disturbance = prediction.online, prediction.belief, prediction.disturbance
    n, rate, white = len(prediction.rate), prediction.rate, prediction.white
    activity = speed(rate, prediction.calibration.disturbance.typical)
    for row in range(len(online.phi) if prediction.as_rollout else 0):
        belief.by_noise[n + row, n + row] = math.sqrt(variance(disturbance, LASTING, row, activity))
        belief.unproven[row] = 1.0 - rest_weight(activity) * disturbance.proven[row]
    copy(rate, belief.mean[:n])
    sent = prediction.t - prediction.calibration.delay
    follow_commands(online, prediction.nominal, sent - seconds, sent)
    copy(online.u, online.acted)
    carry(belief, online, belief.features, prediction.weights, seconds)
    multiply(prediction.product, belief.transition, white)
    for i in range(n):
        rate[i] = (belief.mean[i] - rate[i]) / seconds
        for j in range(n):
            white[i, j] = dot(prediction.product[i], belief.transition[j])
            for row in range(len(online.phi)):
                shares = online.influence[i, row] * online.influence[j, row]
                white[i, j] += shares * variance(disturbance, WHITE, row, activity)


@kernel
def _score(prediction: Prediction) -> None:
    labeller, belief, scored = prediction.online.labeller, prediction.belief, prediction.scored
    for i, x in enumerate(labeller.x):
        scored[BASELINE, i], scored[NOMINAL, i] = x - prediction.baseline[i], x - prediction.nominal[i]
        scored[LEARNED, i] = x - belief.mean[i]
    for i in labeller.dynamics.angles:
        for row in range(len(scored)):
            scored[row, i] = wrap(scored[row, i])
    copy(scored[ERROR], scored[NOMINAL if prediction.on_prior else LEARNED])
    for i in range(len(labeller.x)):
        combine(belief.row, belief.by_weights[i], prediction.covariance)
        total = dot(belief.row, belief.by_weights[i]) + dot(belief.by_noise[i], belief.by_noise[i])
        total += prediction.white[i, i] + (RESOLUTION * labeller.dynamics.width[i]) ** 2
        total += (scored[ERROR, i] - scored[LEARNED, i]) ** 2
        scored[SIGMA, i] = prediction.scale[i] * math.sqrt(total + labeller.noise[i])
