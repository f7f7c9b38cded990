"""The learned model in continuous time, dx/dt = f(x, u) + residual(x, u), and its linearisation."""

from probf_ros.learning.gp.basis import evaluate_features
from probf_ros.learning.view import Readout
from probf_ros.model.integrate import Integrator, differentiate, integrate_pushed
from probf_ros.native.jit import call, kernel
from probf_ros.native.linalg import add, clear, copy, copy_rows, dot, fill, multiply
from probf_ros.native.struct import Struct, array
from probf_ros.support.arrays import Array

_SECANT = 0.01  # of a state's range, as for the nominal model's Jacobian
_STIFF = 0.7  # fits the share in `advance` to the exact one of a damped row, and keeps any step stable
_SERIES_REACH = 0.5  # the norm of A·seconds up to which a third-order series gives exp(A·seconds) to 0.3%


class Linearised(Struct):
    """For n states, m inputs, r uncertain rows and N weights. Each member holds what was last evaluated."""

    readout: Readout  # the learned model
    weights: Array = array("N")  # zeros give the nominal model
    per_label: Array = array("r", fill=1.0)
    """The rate that a label of 1 stands for: within its tick, a damped row forgets part of a push."""
    features: Array = array("m + 1", "r", "N")  # Φ
    columns: Array = array("m + 1", "r")  # the residual's drift and gains
    rate: Array = array("n")  # dx/dt
    a: Array = array("n", "n")  # its ∂/∂x
    b: Array = array("n", "m")  # its ∂/∂u
    residual_slope: Array = array("n", "n")  # the residual's share of `a`, kept since it is dear
    transition: Array = array("n", "n")  # exp(a·seconds)
    integral: Array = array("n", "n")  # its integral over those seconds
    x: Array = array("n")  # scratch: a state, or its move
    u: Array = array("m")  # scratch: a command
    side: Array = array("n")  # scratch: a rate
    square: Array = array("n", "n")  # scratch: a product of matrices

    def __init__(self, readout: Readout) -> None:
        columns, r, weights = readout._online.features.shape
        super().__init__(readout=readout, n=len(readout.measured), m=columns - 1, r=r, N=weights)


@kernel
def evaluate_residual(model: Linearised, x: Array) -> None:
    evaluate_features(model.readout._online.basis, x, model.features)
    for j in range(len(model.columns)):
        for row in range(len(model.per_label)):
            model.columns[j, row] = model.per_label[row] * dot(model.features[j, row], model.weights)


@kernel
def residual_at(model: Linearised, u: Array, row: int) -> float:
    total = model.columns[0, row]
    for j in range(len(u)):
        total += u[j] * model.columns[j + 1, row]
    return total


@kernel
def differentiate_residual(model: Linearised, x: Array, u: Array) -> None:
    readout = model.readout
    clear(model.residual_slope)
    copy(model.x, x)
    for k in range(2 * len(x)):
        j, step = k // 2, (1 - 2 * (k % 2)) * _SECANT * readout.dynamics.width[k // 2]
        model.x[j] = x[j] + step
        evaluate_residual(model, model.x)
        model.x[j] = x[j]
        for row, i in enumerate(readout.uncertain):
            model.residual_slope[i, j] += residual_at(model, u, row) / (2.0 * step)


@kernel
def linearise_model(model: Linearised, x: Array, u: Array) -> None:
    """Set `rate`, `a` and `b`, and the residual's features."""
    readout = model.readout
    dynamics = readout.dynamics
    evaluate_residual(model, x)
    differentiate(dynamics, x, u, model.a)
    call(dynamics.derivative, x, u, dynamics.parameters, model.rate)
    copy(model.u, u)
    for j in range(len(u)):
        model.u[j] = u[j] + 1.0
        call(dynamics.derivative, x, model.u, dynamics.parameters, model.side)
        model.u[j] = u[j]
        for i in range(len(x)):
            model.b[i, j] = model.side[i] - model.rate[i]
    for row, i in enumerate(readout.uncertain):
        model.rate[i] += residual_at(model, u, row)
        add(model.a[i], 1.0, model.residual_slope[i])
        for j in range(len(u)):
            model.b[i, j] += model.columns[j + 1, row]


@kernel
def advance(model: Linearised, dynamics: Integrator, x: Array, u: Array, seconds: float, out: Array) -> None:
    """One step, after `discretise`. The residual is inside the integration, so that rest stays rest however
    large it is. What its slope adds on the way comes after."""
    uncertain, push, moved = model.readout.uncertain, model.side, model.x
    fill(push, 0.0)
    for row, i in enumerate(uncertain):
        push[i] = residual_at(model, u, row)
    copy(out, x)
    integrate_pushed(dynamics, out, u, push, seconds)
    for i in range(len(x)):
        moved[i] = out[i] - x[i]
    for j in uncertain:
        # Half of the move counts on average, and nearly all of it under stiff friction.
        share = 1.0 - 1.0 / (2.0 + _STIFF * max(-model.residual_slope[j, j], 0.0) * seconds)
        change = share * dot(model.residual_slope[j], moved)
        for i in range(len(x)):
            out[i] += model.integral[i, j] * change


@kernel
def discretise(model: Linearised, a: Array, seconds: float) -> None:
    """Set `transition` and `integral` for the matrix `a`, by a series with scaling and squaring."""
    transition, integral, square = model.transition, model.integral, model.square
    width, n, size, halvings = model.readout.dynamics.width, len(a), 0.0, 0
    for i in range(n):
        for j in range(n):
            size = max(size, abs(a[i, j]) * width[j] / width[i] * seconds)
    while size > _SERIES_REACH and halvings < 30:
        size, seconds, halvings = size / 2.0, seconds / 2.0, halvings + 1
    multiply(square, a, a)
    for i in range(n):
        for j in range(n):
            integral[i, j] = seconds**2 * (a[i, j] / 2.0 + seconds * square[i, j] / 6.0)
        integral[i, i] += seconds
    multiply(transition, a, integral)
    for i in range(n):
        transition[i, i] += 1.0
    for _ in range(halvings):
        multiply(square, transition, integral)
        for i in range(n):
            add(integral[i], 1.0, square[i])
        multiply(square, transition, transition)
        copy_rows(transition, square)
