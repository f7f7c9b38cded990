"""Effort commands:  (M + armature)·a + bias + friction + offset = u,  with a payload in M and bias."""

import math

import numpy as np

from probf_ros.arm.body.spheres import Body
from probf_ros.arm.description.chain import Chain
from probf_ros.arm.models.base import OFFSET_MEMORY, ArmModel, Parameter
from probf_ros.arm.rigid_body import RigidBodies, equation_of_motion, invert
from probf_ros.model.dynamics import Load, Priors
from probf_ros.native.function import Pointer, bind, view
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import add, copy, copy_rows, dot, fill
from probf_ros.native.struct import Struct, array, given
from probf_ros.support.arrays import Array

ARMATURE, DRY, VISCOUS, OFFSET, PAYLOAD = range(5)
"""The parameters come in this order: n of each kind, and then the payload's five."""
PAYLOAD_NAMES = ("mass", "moment_x", "moment_y", "moment_z", "inertia")
STUCK = 0.02
"""Of a speed limit of π rad/s. Dry friction turns over within this, and below it may be anything."""

# A URDF knows nothing of motors and gears. Their inertia and friction grow with the effort that they give.
ARMATURE_SHARE = 0.004
"""s², times the effort limit."""
_ARMATURE_SPREAD = 0.5
"""In its logarithm."""
_FRICTION = 0.015
"""Of the effort limit: dry, and viscous at a third of the speed limit."""
_OFFSET = 0.005
"""Of the effort limit: the spread of a steady torque that the URDF lacks, such as a cable's."""
PAYLOAD_SHARE = 0.1
"""Of the arm's moving mass."""
_LEVER = 0.05
"""Of the arm's length: how far the payload may be from where it is expected."""
_REST = 0.1
"""The acceleration that the model lacks, in speed limits a second."""


class Effort(Struct):
    """For n joints. `solve_motion` sets `columns`."""

    bodies: RigidBodies
    hand: int  # the body that carries the payload
    bare: Array  # (10,) its inertia without one
    units: Array  # (5, 10) the inertia of a unit of each of the payload's parameters
    lightest: float  # kg: a lighter payload is taken to be spread out, and not a speck on a long lever
    stuck: Array = given("n")  # the speed below which a joint may be held by its friction
    columns: Array = array("n + 1", "n")  # the drift, and then the rows of the inverse mass matrix
    torque: Array = array("n")  # scratch


class EffortModel(ArmModel):
    def __init__(self, body: Body) -> None:
        self._chain = chain = body.chain
        self._units, joints = body.payload_units, chain.joints
        mass = PAYLOAD_SHARE * max(float(chain.tree().inertias[1:, 0].sum()), 0.1)
        self._mass, lever = mass, _LEVER * body.length
        kinds = {
            "armature": [
                Parameter(ARMATURE_SHARE * j.effort, _ARMATURE_SPREAD * ARMATURE_SHARE * j.effort)
                for j in joints
            ],
            # A URDF's friction is often there to steady a simulator. To count on it is to push too hard.
            "dry_friction": [Parameter(0.0, size) for size in friction_of(chain).tolist()],
            "damping": [
                Parameter(0.0, max(3 * _FRICTION * j.effort / j.speed, j.damping / 2)) for j in joints
            ],
            "offset": [Parameter(0.0, _OFFSET * j.effort, OFFSET_MEMORY) for j in joints],
        }
        table = {
            f"{j.name}_{kind}": each
            for kind, row in kinds.items()
            for j, each in zip(joints, row, strict=True)
        }
        for name, power in zip(PAYLOAD_NAMES, (0, 1, 1, 1, 2), strict=True):
            table[f"payload_{name}"] = Parameter(0.0, mass * lever**power)
        super().__init__(table, np.ones((len(joints), len(joints)), bool))
        self._speeds = np.array([joint.speed for joint in joints])

    @property
    def derivative(self) -> int:
        return bind(_derivative, self.effort())

    @property
    def affine(self) -> int:
        return bind(_affine, self.effort())

    @property
    def jacobian(self) -> int:
        return bind(_jacobian, self.effort())

    def priors(self, parameters: Array) -> Priors:
        from probf_ros.arm.models.regressor import bind_regressor

        features, stiction = bind_regressor(self.effort(), parameters, friction_of(self._chain))
        priors = self._priors(_REST * self._speeds)
        # An early surprise is mostly the unknown delay, which must not be learned as a huge inertia.
        mass = PAYLOAD * len(self._speeds)
        load = Load(range(mass, mass + len(PAYLOAD_NAMES)), friction_of(self._chain))
        return priors._replace(features=features, unmodelled=stiction, unbounded=(mass,), load=load)

    def effort(self) -> Effort:
        bodies = RigidBodies(self._chain.tree())
        return Effort(
            bodies=bodies,
            hand=self._chain.hand,
            bare=bodies.tree.inertias[self._chain.hand].copy(),
            units=self._units,
            lightest=self._mass / 2,
            stuck=STUCK * self._speeds / math.pi,
        )


def friction_of(chain: Chain) -> Array:
    """The size of each joint's dry friction, before any is learned."""
    return np.array([max(joint.friction, _FRICTION * joint.effort) for joint in chain.joints])


def loaded_bodies(body: Body, share: float = PAYLOAD_SHARE) -> RigidBodies:
    """With a payload of this share of the arm's moving mass."""
    tree = body.chain.tree()
    tree.inertias[body.chain.hand] += share * tree.inertias[1:, 0].sum() * body.payload_units[0]
    return RigidBodies(tree)


@kernel
def sliding(effort: Effort, j: int, v: float) -> float:
    """The sign of a joint's speed, smoothed."""
    return v / math.sqrt(v * v + (0.5 * effort.stuck[j]) ** 2)


@kernel
def solve_motion(effort: Effort, x: Array, p: Array) -> None:
    n, bodies, inverse = len(effort.torque), effort.bodies, effort.columns[1:]
    for attempt in range(2):
        _load(effort, p[PAYLOAD * n :], attempt == 0)  # an estimate may be a payload that cannot exist
        equation_of_motion(bodies, x[:n], x[n:])
        copy_rows(inverse, bodies.mass_matrix)
        for j in range(n):
            inverse[j, j] += p[ARMATURE * n + j]
        if invert(inverse):
            break
    for j in range(n):
        friction = p[DRY * n + j] * sliding(effort, j, x[n + j]) + p[VISCOUS * n + j] * x[n + j]
        effort.torque[j] = bodies.bias[j] + friction + p[OFFSET * n + j]
    for i in range(n):
        effort.columns[0, i] = -dot(inverse[i], effort.torque)


@kernel
def _load(effort: Effort, payload: Array, loaded: bool) -> None:
    inertia, k = effort.bodies.tree.inertias[effort.hand], 4
    copy(inertia, effort.bare)
    if not loaded:
        return
    for unit in range(len(effort.units)):
        add(inertia, max(payload[unit], 0.0) if unit == 4 else payload[unit], effort.units[unit])
    moment, mass = payload[1:4], max(payload[0], effort.lightest)
    for i in range(3):
        for j in range(i, 3):
            inertia[k] += ((dot(moment, moment) if i == j else 0.0) - moment[i] * moment[j]) / mass
            k += 1


def _derivative(effort: Effort, x: Pointer, u: Pointer, p: Pointer, out: Pointer) -> None:
    n = len(effort.torque)
    solve_motion(effort, view(x, 2 * n), view(p, PAYLOAD * n + 5))
    for j in range(n):
        out[j], out[n + j] = x[n + j], effort.columns[0, j] + dot(effort.columns[j + 1], view(u, n))


def _jacobian(effort: Effort, _: Pointer, __: Pointer, ___: Pointer, out: Pointer) -> None:
    """A double integrator's. Over a few ticks the rest adds little to σ, and would cost half of each tick."""
    n = len(effort.torque)
    fill(view(out, 4 * n * n), 0.0)
    for j in range(n):
        out[2 * n * j + n + j] = 1.0


def _affine(effort: Effort, x: Pointer, _: Pointer, p: Pointer, out: Pointer) -> None:
    n = len(effort.torque)
    solve_motion(effort, view(x, 2 * n), view(p, PAYLOAD * n + 5))
    for k in range(n + 1):
        copy(view(out, (n + 1) * n)[k * n :], effort.columns[k])
