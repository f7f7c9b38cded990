"""Keeping the backup controller fitted to the learned model, without trusting that model blindly.

In its first ticks, a robot with a lag that the model lacks looks as if its inputs did nothing. A controller
designed on that would answer any drift with full effort, in either direction.
"""

import numpy as np

from probf_ros.learning.linearised import differentiate_residual, evaluate_residual, residual_at
from probf_ros.learning.view import copy_weights, take_dry_friction
from probf_ros.native.jit import call, kernel
from probf_ros.native.linalg import copy, copy_rows, dot, fill, finite
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.safety.backup.rollout.regulator import Regulator, refine
from probf_ros.safety.backup.rollout.tuning import Tuning
from probf_ros.support.arrays import Array

_LEAST_AUTHORITY, _LEAST_SERVO_AUTHORITY = 0.3, 0.5
"""Of the nominal model's. What has been learned counts only so far as it leaves each input this much."""
_TRIM_SECONDS, _MOST_TRIM = 0.5, 0.2
"""The time constant, in seconds, with which a servo's trim follows the learned push; its limit in
half-ranges. Both keep a model that is still wrong from driving the robot."""


class Adaptation(Struct):
    regulator: Regulator  # what is adapted
    home: Array  # its anchor at the start
    home_value: Array  # its Riccati matrix at the start
    fresh: bool = variable(True)  # whether to start from there
    bounds: Array = given(2, "m")  # the config's
    gains: Array = array("m + 1", "r")  # the nominal drift and gains, in ranges a second
    authority: Array = array("m", fill=1.0)  # each input's learned effect over its nominal one
    learned: Array = array("N")  # the posterior's mean weights, but for dry friction's

    def __init__(self, regulator: Regulator, tuning: Tuning) -> None:
        regulator.costs[:], regulator.passive = tuning.costs, tuning.passive
        readout, bounds = regulator.model.readout, np.array([regulator.low, regulator.high])
        sizes = {"r": len(readout.uncertain), "N": readout.weights}
        super().__init__(
            regulator=regulator, home=tuning.anchor, home_value=tuning.value, bounds=bounds, **sizes
        )


@kernel
def adapt(adaptation: Adaptation, x: Array, at_rest: float, on_prior: bool) -> None:
    """Once a tick: set the model's weights, and refine the regulator. `at_rest` is from 0 to 1."""
    regulator, model = adaptation.regulator, adaptation.regulator.model
    readout, n = model.readout, len(x)
    for j in range(len(regulator.low)):  # where the actuator has been seen to saturate, the backup does too
        regulator.low[j] = max(adaptation.bounds[0, j], readout.limits[0, j])
        regulator.high[j] = min(adaptation.bounds[1, j], readout.limits[1, j])
    learned = adaptation.learned
    copy_weights(readout, learned)
    take_dry_friction(readout, x, learned, regulator.friction)
    copy(model.weights, learned)
    trust = _trust(adaptation, x) * (not on_prior)
    for j in range(len(regulator.friction)):
        regulator.friction[j] *= trust / adaptation.authority[j]
    for k in range(len(learned)):
        model.weights[k] = 0.0 if regulator.passive else trust * learned[k]
    if not adaptation.fresh:
        refine(regulator, x, 1, 3)
    if adaptation.fresh or not (finite(regulator.anchor) and finite(regulator.gain[0])):
        copy(regulator.anchor, adaptation.home)
        copy_rows(regulator.value, adaptation.home_value)
        fill(regulator.trim, 0.0)
        refine(regulator, x, 8, 30)
        adaptation.fresh = False
    if regulator.passive:
        for k in range(len(learned)):
            model.weights[k] = trust * learned[k]
        differentiate_residual(model, regulator.anchor[:n], regulator.anchor[n:])
        _follow_push(adaptation, min(at_rest * readout.dt / _TRIM_SECONDS, 1.0))


@kernel
def _trust(adaptation: Adaptation, x: Array) -> float:
    """The share of the learned weights that leaves every input `_LEAST_AUTHORITY`."""
    model, gains, trust = adaptation.regulator.model, adaptation.gains, 1.0
    readout = model.readout
    least = _LEAST_SERVO_AUTHORITY if adaptation.regulator.passive else _LEAST_AUTHORITY
    call(model.readout.affine, x, x, readout.dynamics.parameters, gains)
    evaluate_residual(model, x)
    for j in range(1, len(gains)):
        along = 0.0
        for row, i in enumerate(readout.uncertain):
            gains[j, row] /= readout.dynamics.width[i]
            along += gains[j, row] * model.columns[j, row] / readout.dynamics.width[i]
        change = along / (dot(gains[j], gains[j]) + 1e-100)
        adaptation.authority[j - 1] = max(1.0 + change, least)
        if change < least - 1.0:
            trust = min(trust, (least - 1.0) / change)
    return trust


@kernel
def _follow_push(adaptation: Adaptation, share: float) -> None:
    regulator, model, gains = adaptation.regulator, adaptation.regulator.model, adaptation.gains
    readout, n = model.readout, len(model.rate)
    evaluate_residual(model, regulator.anchor[:n])
    for j in range(len(regulator.trim)):
        push, most = 0.0, _MOST_TRIM * regulator.scale[n + j]
        for row, i in enumerate(readout.uncertain):
            push += (
                gains[j + 1, row] * residual_at(model, regulator.anchor[n:], row) / readout.dynamics.width[i]
            )
        wanted = -push / (adaptation.authority[j] * dot(gains[j + 1], gains[j + 1]) + 1e-100)
        if wanted == wanted:
            regulator.trim[j] += share * (min(max(wanted, -most), most) - regulator.trim[j])
