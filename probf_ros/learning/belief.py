"""What is believed about the moment when a new command starts to act, after those in flight.

The belief is a Gaussian over K numbers: the state then (n), the residual's (b, a) there ((m + 1)·r), and the
coefficients of the unmatched levels, if any. Each is linear in the weights and in independent noises.
"""

import math

from probf_ros.learning.gp.basis import evaluate_blocks, evaluate_features, features_for_input
from probf_ros.learning.history import command_at
from probf_ros.learning.labels import influence, limit
from probf_ros.learning.online.estimate import error_root
from probf_ros.learning.online.update import Online, lasting_variance
from probf_ros.learning.view import Readout
from probf_ros.model.integrate import differentiate, integrate, transition
from probf_ros.native.jit import call, kernel
from probf_ros.native.linalg import add, clear, combine, copy, copy_rows, dot, fill, finite, sandwich
from probf_ros.native.struct import Struct, array
from probf_ros.support.arrays import Array


class Belief(Struct):
    mean: Array = array("K")  # of the K numbers
    covariance: Array = array("K", "K")  # of the K numbers
    jacobian: Array = array("n", "n")  # ∂f/∂x at the mean state
    by_weights: Array = array("K", "N")  # the sensitivities to the weights
    by_noise: Array = array("K", "n + r")  # those to unit noises: the estimate's, and each row's lasting one
    unproven: Array = array("r", fill=1.0)  # the share of the weights' σ that `carry` takes, on each row
    features: Array = array("m + 1", "r", "N")  # scratch: Φ on the way
    transition: Array = array("n", "n")  # scratch: F over one command
    carried_weights: Array = array("n", "N")  # scratch: F·by_weights
    carried_noise: Array = array("n", "n + r")  # scratch: F·by_noise
    row: Array = array("N")  # scratch, for the covariance

    def __init__(self, readout: Readout, coefficients: int) -> None:
        (columns, r, weights), n = readout._online.features.shape, len(readout.measured)
        super().__init__(K=n + columns * r + coefficients, n=n, m=columns - 1, r=r, N=weights)


@kernel
def start_belief(belief: Belief, online: Online) -> None:
    """At the state that `online` has just estimated."""
    labeller, posteriors, best = online.labeller, online.posteriors, online.delays.best
    n, r, features = len(labeller.x), len(labeller.y), online.features
    copy(belief.mean, online.estimate.x)
    copy_rows(belief.jacobian, labeller.jacobian)
    clear(belief.by_noise)
    for i in range(n):
        fill(belief.by_weights[i], 0.0)
    error_root(online.estimate, labeller.noise, belief.by_noise)
    unmatched = len(belief.mean) > n + len(features) * r
    for row in range(r):
        variance = lasting_variance(online, row)
        if not unmatched:  # one tick also feels what is new on every tick
            variance = max(variance, posteriors.slow[best, row] + posteriors.floor[row])
        belief.by_noise[n + row, n + row] = math.sqrt(variance)


@kernel
def predict(belief: Belief, readout: Readout) -> None:
    """From that estimate, through the commands in flight."""
    online = readout._online
    labeller, posteriors, best = online.labeller, online.posteriors, online.delays.best
    n, r, features = len(labeller.x), len(labeller.y), online.features
    start_belief(belief, online)
    now, end = labeller.t - online.delays.seconds[best], labeller.t
    while end - now > labeller.commands.tolerance:
        until = command_at(labeller.commands, now, end, online.u)
        if not finite(online.u):
            copy(online.u, labeller.commands.resting)
        limit(labeller.limits, online.u)
        carry(belief, online, features, posteriors.mean[best], until - now)
        now, features = until, belief.features
    for j in range(len(features)):
        for row in range(r):
            copy(belief.by_weights[n + j * r + row], features[j, row])
    if len(belief.mean) > n + len(features) * r:
        _coefficients(belief, online, n + len(features) * r)
    for k in range(n, len(belief.mean)):
        belief.mean[k] = dot(belief.by_weights[k], posteriors.mean[best])
    sandwich(belief.covariance, belief.by_weights, posteriors.covariance[best], belief.row)
    for a in range(n + r):
        for b in range(n + r):
            belief.covariance[a, b] += dot(belief.by_noise[a], belief.by_noise[b])


@kernel
def start_from_prior(belief: Belief, readout: Readout, delay: float) -> None:
    """After `predict`: take the state by the config's model and `delay`. The learned one stays within 1σ."""
    online = readout._online
    x, learned = online.x, belief.mean
    copy(x, online.estimate.x)
    follow_commands(online, x, online.labeller.t - delay, online.labeller.t)
    for a in range(len(x)):
        for b in range(len(x)):
            belief.covariance[a, b] += (learned[a] - x[a]) * (learned[b] - x[b])
    copy(learned, x)


@kernel
def follow_commands(online: Online, x: Array, now: float, end: float) -> None:
    """Move `x` by the nominal model, under the commands that were sent between those times."""
    labeller = online.labeller
    while end - now > labeller.commands.tolerance:
        until = command_at(labeller.commands, now, end, online.u)
        integrate(
            labeller.dynamics, x, online.u if finite(online.u) else labeller.commands.resting, until - now
        )
        now = until


@kernel
def carry(belief: Belief, online: Online, features: Array, weights: Array, seconds: float) -> None:
    """Move the state and its sensitivities on, under `online.u`."""
    labeller, n, shares = online.labeller, len(online.x), online.influence
    x = belief.mean[:n]
    features_for_input(features, online.u, online.phi)
    influence(labeller.uncertain, belief.jacobian, seconds, shares)
    transition(labeller.dynamics, belief.jacobian, seconds, belief.transition)
    integrate(labeller.dynamics, x, online.u, seconds)
    for i in range(n):
        combine(belief.carried_weights[i], belief.transition[i], belief.by_weights)
        combine(belief.carried_noise[i], belief.transition[i], belief.by_noise)
    copy_rows(belief.by_weights, belief.carried_weights)
    copy_rows(belief.by_noise, belief.carried_noise)
    for row in range(len(online.phi)):
        residual = dot(online.phi[row], weights)
        for i in range(n):
            if shares[i, row] != 0.0:
                x[i] += shares[i, row] * residual
                add(belief.by_weights[i], belief.unproven[row] * shares[i, row], online.phi[row])
                belief.by_noise[i, n + row] += shares[i, row] * belief.by_noise[n + row, n + row]
    differentiate(labeller.dynamics, x, online.u, belief.jacobian)
    evaluate_features(online.basis, x, belief.features)


@kernel
def _coefficients(belief: Belief, online: Online, first: int) -> None:
    """The parameters' weights, the Matérn part of each row's drift, and that part's rate along the motion."""
    basis, dynamics, n, r = online.basis, online.labeller.dynamics, len(online.x), len(online.phi)
    parameters, step, ahead = len(basis.steps), 0.01 * online.dt, dynamics.stages[0]
    u = online.u if finite(online.u) else online.labeller.commands.resting
    call(dynamics.derivative, belief.mean, u, dynamics.parameters, ahead)
    for row, i in enumerate(online.labeller.uncertain):
        ahead[i] += dot(belief.by_weights[n + row], online.posteriors.mean[online.delays.best])
    for i in range(n):
        ahead[i] = belief.mean[i] + step * ahead[i]
    evaluate_blocks(basis, ahead, belief.features)
    for k in range(parameters):
        belief.by_weights[first + k, k] = 1.0
    for row in range(r):
        rest = belief.by_weights[first + parameters + row]
        rate = belief.by_weights[first + parameters + r + row]
        for k in range(parameters, len(rest)):
            rest[k] = belief.by_weights[n + row, k]
            rate[k] = (belief.features[0, row, k] - rest[k]) / step
