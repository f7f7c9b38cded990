"""Choosing the backup controller at load: the one that stops the most states safely on a wrong model."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from probf_ros.learning.disturbance import speed
from probf_ros.learning.view import LearnedModel
from probf_ros.model.compiled import CompiledRobot, spread_points
from probf_ros.model.integrate import Integrator, integrate
from probf_ros.native.jit import call, entry
from probf_ros.native.linalg import copy
from probf_ros.native.struct import Struct, array, given
from probf_ros.safety.backup.rollout.propagation import SLOW
from probf_ros.safety.backup.rollout.regulator import Regulator, control, refine
from probf_ros.support.arrays import Array

_SAMPLES = 64
"""Safe states from which each controller is tried."""
_STEPS = 600
"""A stop that takes more steps of the design than this is none."""
_STILL = SLOW / 20
"""Of each state's typical rate: at rest."""
_EFFORTS = (1e3, 30.0, 5.0, 1.0, 0.2, 0.04, 0.008)
"""From the gentlest, which only holds the equilibrium, to one that brakes at the bounds."""
_EMPHASIS = 20.0
"""It is tried on the states that a barrier reads, and on the speeds at which the robot drifts."""
_FASTEST = 40.0
"""1/s. A quicker loop leans on a model that no real actuator follows."""
_GOOD_ENOUGH = 0.9
"""Of those that stop this share of the best one's states, the one that settles soonest for its gain
is taken."""
_RINGING = 1.3
"""A controller whose stops take this many times the quickest one's is ringing."""
_PROMPT = 0.25
"""Seconds of settling. Less is not worth the noise that it feeds back."""
_STOPS_ITSELF, _PATIENCE = 0.6, 5.0
"""One with no feedback needs no model of the actuator's inner loops, so it may stop fewer, and
more slowly."""


class Tuning(NamedTuple):
    costs: Array
    anchor: Array
    value: Array
    bandwidth: float
    """The closed loop's quickest rate, 1/s."""
    feedback: float
    """And that of its feedback alone, which a step that holds the command must not outrun."""
    stopped: float = 0.0
    """The share of the sampled safe states that it stops safely."""
    longest: float = 0.0
    """Seconds in the slowest of those stops."""
    settling: float = 0.0
    """Seconds from nearly at rest to rest."""
    passive: bool = False
    """Whether the robot stops by itself, as a servo does."""


class _Trial(Struct):
    """One simulated stop."""

    regulator: Regulator  # the controller on trial
    h_address: int  # of the barriers' native function
    typical: Array = given("n")  # the size of each state's rate
    rate_max: Array  # (m,) how fast each input can change, per second; or empty
    x: Array = array("n")  # the state
    rate: Array = array("n")  # its derivative
    u: Array = array("m")  # the step's command
    before: Array = array("m")  # the last step's
    h: Array = array("B")  # the barriers at x


def tune(model: LearnedModel, regulator: Regulator, typical: Array, rate_max: Array) -> Tuning | None:
    """None where no controller brings a safe state to rest."""
    robot, config = model.robot, model.config
    n, m = len(robot.width), len(config.input_min)
    sizes = {"m": m, "B": len(robot.barrier_names)}
    trial = _Trial(
        regulator=regulator, h_address=robot.h_address, typical=typical, rate_max=rate_max, **sizes
    )
    substeps = robot.substeps(regulator.step, config.input_min, config.input_max)
    nominal = robot.dynamics(regulator.step / substeps)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(robot.parameters))
    error = min(config.model_error, 0.5)
    plants = [replace(nominal, parameters=robot.parameters * (1 + error) ** (s * signs / 2)) for s in (1, -1)]

    even, bounded = np.ones(n), np.isin(range(n), robot.barrier_reads)
    drifting = robot.model.reads[regulator.unread].any(axis=0)
    emphases = np.unique(
        [np.where(chosen, _EMPHASIS, 1.0) for chosen in (even < 0, bounded, drifting)], axis=0
    )

    def attempt(home: Array, effort: float, emphasis: Array) -> Tuning:
        regulator.costs[:] = np.r_[emphasis, effort]
        regulator.anchor[:], regulator.value[:] = home, 0.0
        refine(regulator, home[:n], 1, _STEPS)
        found = Tuning(regulator.costs.copy(), home, regulator.value.copy(), *_bandwidths(robot, regulator))
        if not regulator.own and not found.bandwidth < max(_FASTEST, 1.5 * natural):
            return found
        times = []
        for k, x in enumerate(safe_states(robot, home[:n])):
            regulator.anchor[:], regulator.value[:] = home, found.value
            refine(regulator, x, 5, 10)
            times.append([_stop(trial, nominal, x, 0.0), _stop(trial, plants[k % 2], x, 0.5)])
        seconds = np.array(times).reshape(-1, 2, 2)
        safe = np.isfinite(seconds[:, :, 0])
        if not safe[:, 0].any():
            return found
        longest, settling = seconds[safe[:, 0], 0].T
        return found._replace(
            stopped=safe.mean(), longest=np.percentile(longest, 90), settling=float(np.median(settling))
        )

    if regulator.own:
        natural, home = 0.0, np.r_[safe_states(robot, robot.centre)[:1].ravel(), np.zeros(m)]
        return found if len(home) > m and (found := attempt(home, 1.0, even)).stopped else None
    natural, homes = math.inf, _equilibria(robot, regulator)
    if not homes:
        return None
    home = max(homes, key=lambda home: round(attempt(home, 1.0, even).stopped, 1)) if homes[1:] else homes[0]
    gentlest = attempt(home, _EFFORTS[0], even)
    natural = gentlest.bandwidth
    tried = [
        gentlest,
        *(attempt(home, effort, emphasis) for effort in _EFFORTS[1:] for emphasis in emphases),
    ]
    if not (best := max(each.stopped for each in tried)):
        return None
    good = [each for each in tried if each.stopped >= _GOOD_ENOUGH * best]
    # Under a rate limit a quick loop rings: it settles at once, but only after a long while.
    quickest = min(each.longest for each in good)
    good = [each for each in good if each.longest <= _RINGING * quickest + _PROMPT]
    chosen = min(good, key=lambda each: max(each.settling, _PROMPT) * math.sqrt(each.bandwidth))
    prompt = gentlest.settling <= _PATIENCE * max(chosen.settling, _PROMPT)
    return gentlest._replace(passive=True) if prompt and gentlest.stopped >= _STOPS_ITSELF * best else chosen


def safe_states(robot: CompiledRobot, home: Array) -> Array:
    """Drawn towards `home`, since few of an unstable robot's states can be saved."""
    points = spread_points(32 * _SAMPLES, np.r_[robot.low, 0.0], np.r_[robot.high, 1.0])
    states = home + (points[:, :-1] - home) * np.sqrt(points[:, -1:])
    return np.ascontiguousarray(states[(robot.h(states) >= 0).all(axis=1)][:_SAMPLES])


def _equilibria(robot: CompiledRobot, regulator: Regulator) -> list[Array]:
    """A safe one on each branch that the bounds can hold, as far as a few starts find them."""
    n, found = len(robot.width), list[Array]()
    for start in [robot.centre, *safe_states(robot, robot.centre)[:6]]:
        regulator.anchor[:] = np.r_[start, (regulator.low + regulator.high) / 2]
        refine(regulator, start, 25, 0)
        home, offset = regulator.anchor.copy(), np.full(1, np.inf)
        x, u = home[:n], home[n:]
        at_rest = np.abs(robot.derivative(x, u) / robot.width).max() < 1e-3
        if not (
            at_rest and robot.h(x).min() >= 0 and (regulator.low <= u).all() and (u <= regulator.high).all()
        ):
            continue
        for known in found:
            regulator.anchor[:] = known
            refine(regulator, x, 25, 0)
            offset = np.append(offset, np.abs((regulator.anchor[:n] - x) / robot.width).max())
        if offset.min() > 0.01:
            found.append(home)
    return found


def _bandwidths(robot: CompiledRobot, regulator: Regulator) -> tuple[float, float]:
    n = len(robot.width)
    x, steps = regulator.anchor[:n].copy(), np.diag(0.01 * robot.width)
    points = np.r_[x + steps, x - steps]
    commands = np.zeros((2 * n, len(regulator.low)))
    for point, u in zip(points, commands, strict=True):
        control(regulator, point, u, False)
    radii = []
    for states in (points, np.tile(x, (2 * n, 1))):
        rates = robot.derivative(states, commands)
        matrix = (rates[:n] - rates[n:]) / (2 * steps.sum(axis=1))[:, None]
        radii.append(np.abs(np.linalg.eigvals(matrix)).max() if np.isfinite(matrix).all() else math.inf)
    return float(radii[0]), float(radii[1])


@entry
def _stop(trial: _Trial, plant: Integrator, start: Array, lateness: float) -> tuple[float, float]:
    """Seconds until rest, and since it was nearly so; infinite where it is unsafe or never comes.

    Each command acts `lateness` of a step late. A wrong plant may creep, so nearly at rest does for it.
    """
    regulator, x, rate, step = trial.regulator, trial.x, trial.rate, trial.regulator.step
    u, before = trial.u, trial.before
    copy(x, start)
    copy(before, regulator.anchor[len(x) :])
    moving = 0.0
    for k in range(_STEPS):
        control(regulator, x, u, False)
        for j in range(len(u)):
            reach = trial.rate_max[j] * step if len(trial.rate_max) else math.inf
            u[j] = min(max(u[j], regulator.low[j], before[j] - reach), regulator.high[j], before[j] + reach)
        if lateness:
            integrate(plant, x, before, lateness * step)
        integrate(plant, x, u, (1.0 - lateness) * step)
        copy(before, u)
        call(trial.h_address, x, x, x, trial.h)
        for h in trial.h:
            if not h >= 0.0:
                return math.inf, math.inf
        call(plant.derivative, x, u, plant.parameters, rate)
        now = speed(rate, trial.typical)
        if now < (4.0 * SLOW if lateness else _STILL):
            return (k + 1) * step, (k + 1) * step - moving
        if now > SLOW:
            moving = (k + 1) * step
    return math.inf, math.inf
