"""The features of the online Gaussian process.

The residual of uncertain row i is  Σ_j u_j·Φ[j, i](x)·w,  with u_0 = 1 and weights w ~ N(0, I). The first
weights move the robot's parameters. The rest come in blocks, one per row and input, each a Matérn-5/2
process on a few inducing points: amplitude·L⁻¹k(Z, z), where LL' = k(Z, Z). Then comes viscous friction,
which most models leave out: each adds a multiple of one speed to one row. The last are *losses*, which an
input must overcome before it acts: an offset, a spring, or friction at the motor.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from probf_ros.model.compiled import CompiledRobot
from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.linalg import add, copy, copy_rows, dot, fill
from probf_ros.native.struct import Struct, array, given
from probf_ros.support.arrays import Array, Indices

_REACH = 1.0
"""States count as no further from their range's middle than this many widths, so features never fade."""
_STICKING = 0.05
"""Dry friction builds up over this share of a speed's range: a sharp step would pass the speed's noise on."""


@dataclass(frozen=True)
class Prior:
    """The hyperparameters, for r uncertain rows, B blocks, and M inducing points of D coordinates."""

    steps: Array  # (parameters,) what a weight of 1 adds to each parameter
    blocks: Indices  # (B, 2) each block's uncertain row, and its input: 0 for the drift, j + 1 for input j
    amplitudes: Array  # (B,) of each block's kernel
    lengthscales: Array  # (B, D) of each block's kernel
    inducing: Array  # (M, D) the points Z
    centre: Array  # (n,) a state's coordinate is (x - centre) / width; an angle has two, on a circle
    width: Array  # (n,) of each state's range
    trim: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """(m, 1 + n) or empty: a block multiplies u_j - trim[j]·(1, x), as a servo acts on its error."""
    damping: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """(r, n) or empty: what a weight of 1 adds to a row for a unit of a state. A zero has no weight."""
    losses: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """(1 + 2n, m) or empty: what a weight of 1 takes from an input. The rows are an offset; a term in each
    state, at the end of its range; and one in each state's sign. A zero has no weight."""

    @property
    def size(self) -> int:
        """The number of weights."""
        single = int(np.count_nonzero(self.damping) + np.count_nonzero(self.losses))
        return len(self.steps) + len(self.blocks) * len(self.inducing) + single

    def is_like(self, other: "Prior") -> bool:
        """Whether its weights can take the places of another's."""
        alike = self.size == other.size and self.inducing.shape == other.inducing.shape
        return alike and np.array_equal(self.blocks, other.blocks)


class Basis(Struct):
    """A `Prior` for kernels, with P parameters. It holds scratch space: one thread at a time."""

    affine: int  # the address of the nominal drift and gains
    features: int  # that of `Priors.features`, or 0
    unmodelled: int  # that of `Priors.unmodelled`, or 0
    weights: Array = array("P")  # the parameters' weights, about which `features` are taken
    parameters: Array  # their nominal values
    steps: Array = given("P")  # what a weight of 1 adds to each
    blocks: Indices  # (B, 2) each block's row and input
    inverse_lengthscales: Array  # (B, D)
    whitening: Array  # (B, M, M) amplitude·L⁻¹
    inducing: Array = given("D", "M")  # Z, by column
    centre: Array  # (n,) of each state's range
    width: Array  # (n,) of each state's range
    trim: Array  # (m, 1 + n) as the prior's, or zeros
    damped: Indices  # (F, 2) the row and the state of each weight of the friction
    damping: Array  # (F,) and its entry in the prior's
    lost: Indices  # (L, 2) the term and the input of each loss
    losses: Array  # (L,) and its entry in the prior's
    dry: int  # how many of those, the last, are dry friction
    angles: Indices  # the states that have two coordinates
    moved: Array  # scratch: the parameters, one step off
    sides: Array = array(2, "m + 1", "r")  # scratch: the drift and gains, a step above and below
    tangents: Array = array("m + 1", "r", "P")  # scratch: what `features` writes
    z: Array = array("D")  # scratch: a state's coordinates
    k: Array = array("M")  # scratch: k(Z, z)

    def __init__(self, robot: CompiledRobot, prior: Prior) -> None:
        grams = [matern(prior.inducing, prior.inducing, scales) for scales in prior.lengthscales]
        roots = np.linalg.cholesky(np.array(grams) + 1e-8 * np.eye(len(prior.inducing)))
        priors, m = robot.priors(), len(robot.robot.inputs)
        super().__init__(
            affine=robot.model.affine,
            features=priors.features if priors else 0,
            unmodelled=priors.unmodelled if priors else 0,
            parameters=robot.parameters.copy(),
            steps=prior.steps.copy(),
            blocks=prior.blocks.copy(),
            inverse_lengthscales=np.ascontiguousarray(1.0 / prior.lengthscales),
            whitening=np.ascontiguousarray(prior.amplitudes[:, None, None] * np.linalg.inv(roots)),
            inducing=prior.inducing.T.copy(),
            centre=prior.centre.copy(),
            width=prior.width.copy(),
            trim=prior.trim.copy() if prior.trim.size else np.zeros((m, 1 + len(prior.centre))),
            damped=np.ascontiguousarray(np.argwhere(prior.damping)),
            damping=prior.damping[prior.damping != 0],
            lost=np.ascontiguousarray(np.argwhere(prior.losses)),
            losses=prior.losses[prior.losses != 0],
            dry=int(np.count_nonzero(prior.losses[1 + len(prior.centre) :])),
            angles=robot.angles.copy(),
            moved=robot.parameters.copy(),
            m=m,
            r=len(robot.uncertain),
        )


def matern(a: Array, b: Array, lengthscales: Array) -> Array:
    """The Matérn-5/2 kernel between each row of `a` and each row of `b`."""
    distance = math.sqrt(5.0) * np.linalg.norm((a[:, None] - b[None]) / lengthscales, axis=2)
    return (1.0 + distance + distance**2 / 3.0) * np.exp(-distance)


def blank_features(basis: Basis) -> Array:
    """(m + 1, r, weights) zeros, for `evaluate_features` to fill."""
    weights = len(basis.steps) + len(basis.blocks) * len(basis.k) + len(basis.damping) + len(basis.losses)
    return np.zeros((*basis.sides.shape[1:], weights))


def label_features(basis: Basis, x: Array, u: Array) -> Array:
    """(N, r, weights) the features of the residual at each row of `x`, under that row of `u`."""
    features = blank_features(basis)
    out = np.zeros((len(x), *features.shape[1:]))
    _label_features_each(basis, np.array(x, float, order="C"), np.array(u, float, order="C"), features, out)
    return out


def coordinates(x: Array, centre: Array, width: Array, angles: Indices) -> Array:
    """(N, D) where the kernel sees each row of `x`."""
    states = np.array(x, float, order="C")
    out = np.zeros((len(states), len(centre) + len(angles)))
    for state, z in zip(states, out, strict=True):
        _embed(state, centre, width, angles, z)
    return out


@entry
def _embed(x: Array, centre: Array, width: Array, angles: Indices, z: Array) -> None:
    for i in range(len(x)):
        z[i] = min(max((x[i] - centre[i]) / width[i], -_REACH), _REACH)
    for extra, i in enumerate(angles):
        radius = 1.0 / min(width[i], math.tau)
        z[i], z[len(x) + extra] = radius * math.sin(x[i]), radius * math.cos(x[i])


@entry
def evaluate_features(basis: Basis, x: Array, out: Array) -> None:
    """Write Φ(x) into `out`, from `blank_features`. Entries that no feature owns stay zero."""
    moved, steps, above, below = basis.moved, basis.steps, basis.sides[0], basis.sides[1]
    if basis.features:
        call(basis.features, x, basis.weights, steps, basis.tangents)
        for j in range(len(out)):
            copy_rows(out[j], basis.tangents[j])
    for k in range(0 if basis.features else len(steps)):
        moved[k] = basis.parameters[k] + steps[k]
        call(basis.affine, x, x, moved, above)
        moved[k] = basis.parameters[k] - steps[k]
        call(basis.affine, x, x, moved, below)
        moved[k] = basis.parameters[k]
        for j in range(len(out)):
            for i in range(out.shape[1]):
                change = 0.5 * (above[j, i] - below[j, i])
                out[j, i, k] = change if math.isfinite(change) else 0.0
    evaluate_blocks(basis, x, out)
    if len(basis.losses):
        call(basis.affine, x, x, basis.parameters, above)
    for a in range(len(basis.losses)):
        taken = loss(basis, a, x)
        for i in range(out.shape[1]):
            out[0, i, out.shape[2] - len(basis.losses) + a] = -taken * above[1 + basis.lost[a, 1], i]


@kernel
def loss(basis: Basis, a: int, x: Array) -> float:
    """What loss `a` takes from its input, at a weight of 1."""
    if basis.lost[a, 0] == 0:
        return basis.losses[a]
    dry, i = divmod(basis.lost[a, 0] - 1, len(basis.width))
    if dry:
        return basis.losses[a] * math.tanh(x[i] / (_STICKING * basis.width[i]))
    return basis.losses[a] * 2.0 * min(max((x[i] - basis.centre[i]) / basis.width[i], -_REACH), _REACH)


@kernel
def evaluate_blocks(basis: Basis, x: Array, out: Array) -> None:
    """All of `evaluate_features` but the parameters' part and the losses."""
    z, k, inducing, scales = basis.z, basis.k, basis.inducing, basis.inverse_lengthscales
    _embed(x, basis.centre, basis.width, basis.angles, z)
    points = len(k)
    for block in range(len(scales)):
        same = block > 0
        for d in range(len(z)):
            same = same and scales[block, d] == scales[block - 1, d]
        if not same:
            fill(k, 0.0)
            for d in range(len(z)):
                for a in range(points):
                    k[a] += ((z[d] - inducing[d, a]) * scales[block, d]) ** 2
            for a in range(points):
                distance = math.sqrt(5.0 * k[a])
                k[a] = (1.0 + distance + distance * distance / 3.0) * math.exp(-distance)
        row, column, first = basis.blocks[block, 0], basis.blocks[block, 1], len(basis.steps) + block * points
        trim = basis.trim[column - 1, 0] + dot(basis.trim[column - 1, 1:], x) if column else 0.0
        for a in range(points):
            value = dot(basis.whitening[block, a], k)
            out[0, row, first + a] = -trim * value
            out[column, row, first + a] = value
    for a, damping in enumerate(basis.damping):
        row, i = basis.damped[a, 0], basis.damped[a, 1]
        speed = basis.centre[i] + basis.width[i] * z[i]
        out[0, row, len(basis.steps) + len(scales) * points + a] = damping * speed


@kernel
def features_for_input(features: Array, u: Array, out: Array) -> None:
    """(r, weights) the features of the residual under the command `u`."""
    for i in range(len(out)):
        copy(out[i], features[0, i])
        for j in range(len(u)):
            add(out[i], u[j], features[j + 1, i])


@entry
def _label_features_each(basis: Basis, x: Array, u: Array, features: Array, out: Array) -> None:
    for k in range(len(x)):
        evaluate_features(basis, x[k], features)
        features_for_input(features, u[k], out[k])
