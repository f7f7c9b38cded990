"""How the arm will answer the next efforts, as the learned model has it:  a = drift + gain·u, and its σ."""

import math

from probf_ros.arm.rigid_body import invert
from probf_ros.arm.stop.braking import Drives, plan_braking, share_effort
from probf_ros.learning.belief import Belief
from probf_ros.learning.view import (
    Readout,
    recent_variance,
    seconds_learned,
)
from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.linalg import add, clear, copy, copy_rows, dot
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array

PLANNED = 0.8
"""The share of what a joint can do that its stop is planned on. The rest corrects the model's errors."""
_SLOW = 0.2
"""Of a speed limit. Below it, an arm counts as near rest."""
_SHORTEST = 0.01
"""Seconds. Errors that come and go faster are the sensors', even in a fast move."""
_OF_BIAS = 0.5
"""σ for a measured bias, which δ = 3 then covers 1.5 times. A stuck joint's bias is the retreat that was
asked of it: a wider margin on that would feed itself, until the joint breaks loose and jumps."""
_CHANCE = 0.05
"""Of the errors' variance: what the square of their running mean reaches by chance."""
_INERTIA_SIGMA = 0.05
"""σ of the mass matrix, as a share. Gentle moves leave the weights too sure of a violent one."""
_FIRST_SIGMA, _FIRST_SECONDS = 0.25, 0.15
"""More of it, which fades over so many seconds of labels. Until the delay is known, violent moves mislead."""


class Response(Struct):
    """For n joints, at the moment when a new command starts to act."""

    belief: Belief
    bounds: Array  # (2, n) of the command
    drives: Drives
    limit: Array = given("n")  # the most that a stop may ask for
    columns: Array = array("n + 1", "n")  # the drift, and then the gain of each input
    inverse: Array = array("n", "n")  # u = inverse·(a - drift)
    braking: Array = given("n")  # the deceleration that the stop is planned on
    hardest: Array = array("n")  # the deceleration that the backup may use
    inertia_sigma: float = variable(0.0)  # of the mass matrix, as a share
    nominal: Array = array("n + 1", "n")  # `columns` before any learning
    u: Array = array("n")  # scratch


@kernel
def read_response(response: Response, readout: Readout, speeds: Array, lookahead: float) -> None:
    """From the belief, once it has been predicted. `speeds` are the joints' limits."""
    _discount_at_rest(response.belief, readout, speeds, lookahead)
    mean, columns, nominal, n = response.belief.mean, response.columns, response.nominal, len(response.limit)
    call(readout.affine, mean, mean, readout.dynamics.parameters, nominal)
    for k in range(n + 1):
        for j in range(n):
            columns[k, j] = nominal[k, j] + mean[(2 + k) * n + j]
    _add_lasting_error(response, readout, speeds)
    young = math.exp(-seconds_learned(readout) / _FIRST_SECONDS)
    response.inertia_sigma = _INERTIA_SIGMA + young * _FIRST_SIGMA
    if not _invert_gain(response):
        copy_rows(columns, nominal)
        _invert_gain(response)
    for j in range(n):
        response.braking[j] = PLANNED * response.limit[j]
        response.hardest[j] = speeds[j] / lookahead
        response.u[j] = -dot(response.inverse[j], columns[0])
    share_effort(response.inverse, response.u, response.bounds, response.braking)
    share_effort(response.inverse, response.u, response.bounds, response.hardest)
    plan_braking(response.drives, mean[:n], mean[n : 2 * n], lookahead, response.braking)
    for j in range(n):
        response.hardest[j] = max(response.hardest[j], response.braking[j])


@kernel
def _discount_at_rest(belief: Belief, readout: Readout, speeds: Array, lookahead: float) -> None:
    """The residual variance recalls the errors of fast moves. Near rest, what is left of it is flicker, which
    averages out over a lookahead, and a bias, which does not."""
    n, fastest = len(speeds), 0.0
    for j in range(n):
        fastest = max(fastest, abs(belief.mean[n + j]) / (_SLOW * speeds[j]))
    share = min(readout.dt / lookahead + min(fastest**2, 1.0) * min(readout.dt / _SHORTEST, 1.0), 1.0)
    for j in range(n):
        whole = belief.by_noise[2 * n + j, 2 * n + j] ** 2
        lasting = share * whole + (_OF_BIAS * readout.bias[j]) ** 2 + readout.floor[j]
        belief.covariance[2 * n + j, 2 * n + j] -= max(whole - lasting, 0.0)


@kernel
def _add_lasting_error(response: Response, readout: Readout, speeds: Array) -> None:
    """After a wild label σ is wide, and the weights hardly move. An error that keeps its sign meanwhile would
    eat up a joint's braking. At rest it is stiction, which more effort would only break loose."""
    n = len(speeds)
    for j in range(n):
        bias, moving = readout.bias[j], response.belief.mean[n + j] / (_SLOW * speeds[j])
        chance = _CHANCE * recent_variance(readout, j)
        if bias**2 > chance:
            response.columns[0, j] += min(moving**2, 1.0) * (bias - chance / bias)


@kernel
def _invert_gain(response: Response) -> bool:
    for i in range(len(response.inverse)):
        for j in range(len(response.inverse)):
            response.inverse[i, j] = response.columns[j + 1, i]
    return invert(response.inverse)


@entry
def acceleration(response: Response, u: Array, out: Array) -> None:
    copy(out, response.columns[0])
    for j in range(len(u)):
        add(out, u[j], response.columns[j + 1])


@kernel
def command_for(response: Response, a: Array, out: Array) -> None:
    for i in range(len(out)):
        u = dot(response.inverse[i], a) - dot(response.inverse[i], response.columns[0])
        out[i] = min(max(u, response.bounds[0, i]), response.bounds[1, i])


@kernel
def coupling_variance(response: Response, i: int, k: int) -> float:
    """Of joint i's acceleration, for a unit one of joint k. Heavy joints shake light ones."""
    gains = response.columns[1:]
    return response.inertia_sigma**2 * abs(gains[i, i] / gains[k, k])


@kernel
def acceleration_covariance(response: Response, u: Array, a: Array, out: Array) -> None:
    """(n, n) under the command `u`, whose mean acceleration is `a`."""
    covariance, n = response.belief.covariance, len(u)
    clear(out)
    for i in range(n):
        for k in range(n):
            out[i, i] += coupling_variance(response, i, k) * a[k] ** 2
    for k in range(n + 1):
        for other in range(n + 1):
            factor = (u[k - 1] if k else 1.0) * (u[other - 1] if other else 1.0)
            for i in range(n):
                for j in range(n):
                    out[i, j] += factor * covariance[(2 + k) * n + i, (2 + other) * n + j]


@kernel
def state_variance(response: Response, j: int, lever: float) -> float:
    """That of  q + lever·v,  for one joint."""
    covariance, v = response.belief.covariance, len(response.limit) + j
    return max(covariance[j, j] + 2.0 * lever * covariance[j, v] + lever**2 * covariance[v, v], 0.0)
