"""The labeller: (measured state - the nominal model's prediction) / interval, on the uncertain rows."""

from dataclasses import dataclass

from probf_ros.learning.history import CommandHistory, average, command_at
from probf_ros.model.integrate import Integrator, integrate, transition, wrap
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import clear, copy, fill, finite
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Labeller(KernelStruct):
    """For a robot with n states, m inputs and r uncertain rows."""

    dynamics: Integrator
    commands: CommandHistory
    uncertain: Indices
    noise: Array
    """(n,) the sensors' variances."""
    t: Array
    """(1,) the last state's time; NaN where there is none."""
    x: Array
    """(n,) that state."""
    jacobian: Array
    """(n, n) ∂f/∂x at its estimate."""
    u: Array
    """(m,) set by `label`: the mean command over the interval."""
    prediction_error: Array
    """(n,) set by `label`: the measured state minus the nominal prediction."""
    y: Array
    """(r,) set by `label`."""
    prediction_noise: Array
    """(n,) set by `label_noise`: the sensors' variance in `prediction_error`."""
    label_variance: Array
    """(r,) and in `y`."""
    matrix: Array
    """(n, n) and F, where there is noise."""


@kernel
def label(labeller: Labeller, t: float, x: Array, delay: float, applied: Array) -> bool:
    """Label the interval that ends in `x`. `applied` is what acted, or empty. False where not finite."""
    miss, u, start = labeller.prediction_error, labeller.u, labeller.t[0]
    copy(miss, labeller.x)
    if len(applied):
        copy(u, applied)
        integrate(labeller.dynamics, miss, u, t - start)
    else:
        now, end = start - delay, t - delay
        while now < end:
            until = command_at(labeller.commands, now, end, u)
            integrate(labeller.dynamics, miss, u, until - now)
            now = until
        average(labeller.commands, start - delay, end, u)
    for i in range(len(x)):
        miss[i] = x[i] - miss[i]
    for i in labeller.dynamics.angles:
        miss[i] = wrap(miss[i])
    for row, i in enumerate(labeller.uncertain):
        labeller.y[row] = miss[i] / (t - start)
    return finite(miss) and finite(u) and finite(labeller.y)


@kernel
def label_noise(labeller: Labeller, seconds: float) -> None:
    """R + FRF': both ends of the interval were measured."""
    noise, matrix = labeller.noise, labeller.matrix
    if not noisy(labeller):
        fill(labeller.prediction_noise, 0.0)
        fill(labeller.label_variance, 0.0)
        return
    transition(labeller.dynamics, labeller.jacobian, seconds, matrix)
    for i in range(len(noise)):
        labeller.prediction_noise[i] = noise[i]
        for j in range(len(noise)):
            labeller.prediction_noise[i] += matrix[i, j] ** 2 * noise[j]
    for row, i in enumerate(labeller.uncertain):
        labeller.label_variance[row] = labeller.prediction_noise[i] / seconds**2


@kernel
def noisy(labeller: Labeller) -> bool:
    total = 0.0
    for variance in labeller.noise:
        total += variance
    return total > 0.0


@kernel
def influence(uncertain: Indices, jacobian: Array, seconds: float, out: Array) -> None:
    """(n, r) how residuals that last `seconds` move the state: their own rows, and so the others."""
    clear(out)
    for row, j in enumerate(uncertain):
        for i in range(len(out)):
            out[i, row] = 0.5 * seconds**2 * jacobian[i, j]
        for i in uncertain:
            out[i, row] = seconds if i == j else 0.0
