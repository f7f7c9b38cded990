"""The `StopPredictor` of an arm under effort commands."""

import math
from typing import Any

import numpy as np

from probf_ros.arm.barriers import ArmBarriers
from probf_ros.arm.stop.braking import Drives
from probf_ros.arm.stop.cones import Cones, add_bounds, add_row, collect, relax
from probf_ros.arm.stop.hold import ArmFallback
from probf_ros.arm.stop.path import StopPath, trace_path
from probf_ros.arm.stop.response import (
    PLANNED,
    Response,
    acceleration,
    acceleration_covariance,
    command_for,
    read_response,
)
from probf_ros.arm.stop.rows import CLEARANCE, KEPT, SHORTFALL, SIGMA, SLACK, StopRows, Trial
from probf_ros.arm.stop.search import search
from probf_ros.learning.belief import Belief, predict
from probf_ros.learning.view import LearnedModel, Readout, delay
from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.struct import Struct, array, variable
from probf_ros.options.sections import FilterConfig
from probf_ros.safety.backup.predictor import Budget, Check, StopPredictor
from probf_ros.safety.socp.program import open_program
from probf_ros.support.arrays import Array

_ALLOWANCE = 0.002
"""Metres, for what σ leaves out: the rows' curvature, the gaps between their points, and rounding."""
_TOLERANCE = 1e-6
"""Metres or radians by which the solver's answer may miss a row."""
_TIGHT = 0.002
"""Rows with less slack than this, under the best guess, go into the program from the start."""
_INDICES = 1 << 20
"""A `Check`'s barrier is a row's group and its two members, as digits to this base."""


class _Stop(Struct):
    readout: Readout
    trial: Trial
    cones: Cones
    h_address: int  # of the barriers' function
    command: Array = array("n")  # the backup's
    previous: Array = array("n")  # the acceleration that the last command asked for
    filled: int = variable(0)  # how many rows are in the program; -1 before it is opened
    relaxation: float = variable(0.0)  # the share of their shortfall that those need not make up
    u: Array = array("n")  # scratch


class ArmStop(StopPredictor):
    budgets = (Budget(6, 4), Budget(2, 2), Budget(1, 1))

    def __init__(
        self, model: LearnedModel, barriers: ArmBarriers, config: FilterConfig, decay: float
    ) -> None:
        super().__init__(model, config)
        arm: Any = model.robot.robot
        self._barriers, self.decay, self._lookahead, self._dt = (
            barriers,
            np.array([decay]),
            1.0 / decay,
            config.dt,
        )
        geometry, n = barriers.geometry, len(arm.limit)
        self.response = Response(
            belief=Belief(model.readout, 0),
            bounds=np.array([config.input_min, config.input_max]),
            drives=Drives(arm.body),
            limit=arm.limit,
            braking=PLANNED * arm.limit,
        )
        trial = Trial(
            geometry=geometry,
            response=self.response,
            path=StopPath(geometry, [joint.slides for joint in arm.chain.joints]),
            rows=StopRows(capacity=KEPT, n=n),
            clearance=(config.clearance or 0.0) + _ALLOWANCE,
            n=n,
            bodies=len(geometry.tree.parents),
        )
        # The speed limits' rows allow no more acceleration than this anyway.
        cones = Cones(
            4.0 * geometry.limits[2] / self._lookahead, np.array(config.input_weights or np.ones(n))
        )
        self._stop = _Stop(
            readout=model.readout, trial=trial, cones=cones, h_address=model.robot.h_address, n=n
        )
        self.program, self.command = cones.program, self._stop.command
        if config.fallback_command is None:
            self.fallback = ArmFallback(model, config, self.response, self._lookahead)

    def prepare(self, t: float, desired: Array, delta: float, hold: float, h: Array) -> Check:
        lookahead = max(self._lookahead, 2.0 * hold * self._dt)
        return Check(*_prepare(self._stop, delta, lookahead, self._barriers.scene.balls_age, h))

    def check(self, u: Array, strict: bool) -> Check:
        return Check(*_check(self._stop, u, strict, strict))

    def check_briefly(self, u: Array, strict: bool) -> Check:
        return Check(*_check(self._stop, u, strict, True))

    def linearise(self, desired: Array, first: bool, recovery: float) -> float:
        return _linearise(self._stop, desired, 1.0 - recovery)

    def read(self, desired: Array, out: Array) -> None:
        _read(self._stop, out)

    def sent(self, t: float, u: Array) -> None:
        acceleration(self.response, u, self._stop.previous)

    def name_outside(self, index: int) -> str:
        return self._barriers.name_least(index)

    def name(self, barrier: int) -> str:
        rest, second = divmod(barrier, _INDICES)
        return self._barriers.describe(*divmod(rest, _INDICES), second)


@entry
def _prepare(stop: _Stop, delta: float, lookahead: float, age: float, h: Array) -> tuple[float, int, float]:
    readout, trial, response, n = stop.readout, stop.trial, stop.trial.response, len(stop.u)
    call(stop.h_address, readout.measured, readout.measured, readout.measured, h)
    predict(response.belief, readout)
    read_response(response, readout, trial.geometry.limits[2], lookahead)
    q, v = response.belief.mean[:n], response.belief.mean[n : 2 * n]
    trial.delta, trial.lookahead, trial.age = delta, lookahead, age + delay(readout)
    _set_backup(stop)
    for j in range(n):
        if not math.isfinite(q[j] + v[j] * v[j] + trial.backup_a[j] + trial.backup_covariance[j, j]):
            return math.nan, 0, 0.0
    trace_path(trial.path, trial.geometry, q, v, response.braking, lookahead)
    stop.cones.rows.count, stop.filled, stop.relaxation = 0, -1, 1.0
    return _check(stop, stop.command, False, False)


@kernel
def _set_backup(stop: _Stop) -> None:
    trial, response, n = stop.trial, stop.trial.response, len(stop.u)
    for j in range(n):
        most = response.hardest[j]
        trial.backup_a[j] = min(max(-response.belief.mean[n + j] / trial.lookahead, -most), most)
    command_for(response, trial.backup_a, stop.command)
    acceleration(response, stop.command, trial.backup_a)
    acceleration_covariance(response, stop.command, trial.backup_a, trial.backup_covariance)


@entry
def _check(stop: _Stop, u: Array, strict: bool, briefly: bool) -> tuple[float, int, float]:
    trial, rows, delta = stop.trial, stop.trial.rows, stop.trial.delta
    relaxation = trial.relaxation = 0.0 if strict else stop.relaxation
    trial.wanted = 0.0 if strict else _TOLERANCE
    search(trial, u, briefly)
    slack, margin, barrier, tightest = 0.0, delta, 0, math.inf
    for k in range(rows.count):
        row, key = rows.numbers[k], rows.keys[k]
        slack, own = min(slack, row[SLACK]), row[SLACK] - relaxation * row[SHORTFALL]
        reached = delta
        if own < -_TOLERANCE:
            # A row that is missed has used up its margin. Only a stop that ends outside is unsafe.
            reached = -1.0 if row[CLEARANCE] < 0.0 else max(delta + own / row[SIGMA], 0.0)
        if reached < margin or (reached == margin and own < tightest):
            margin, tightest, barrier = reached, own, (key[0] * _INDICES + key[2]) * _INDICES + key[3]
    return slack + (0.0 if strict else _TOLERANCE), barrier, margin


@entry
def _linearise(stop: _Stop, desired: Array, relaxation: float) -> float:
    trial, cones, response = stop.trial, stop.cones, stop.trial.response
    collect(trial.rows, cones.rows)
    if stop.filled < 0:
        # The last tick's answer is the best guess at this one, and at the rows that will bind.
        command_for(response, stop.previous, stop.u)
        trial.relaxation, trial.wanted = 0.0, _TIGHT
        search(trial, stop.u, False)
        collect(trial.rows, cones.rows)
        _open(stop, desired)
        stop.filled, stop.relaxation = 0, relaxation
    relax(cones, relaxation - stop.relaxation)
    stop.relaxation = relaxation
    for k in range(stop.filled, cones.rows.count):
        if not add_row(cones, response, cones.rows.numbers[k], trial.delta, relaxation):
            return math.nan
    stop.filled = cones.rows.count
    return trial.delta


@kernel
def _open(stop: _Stop, desired: Array) -> None:
    program, response, wanted = stop.cones.program, stop.trial.response, stop.trial.a
    for j in range(len(desired)):
        stop.u[j] = min(max(desired[j], response.bounds[0, j]), response.bounds[1, j])
    acceleration(response, stop.u, wanted)
    open_program(program, wanted, stop.cones.flat[0])
    add_bounds(stop.cones, response)


@entry
def _read(stop: _Stop, out: Array) -> None:
    program, response = stop.cones.program, stop.trial.response
    for j in range(len(out)):
        stop.u[j] = program.low[j] + (program.z[j] + 1.0) * program.half[j]
    command_for(response, stop.u, out)
