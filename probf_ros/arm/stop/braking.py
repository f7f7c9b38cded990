"""How hard the joints can all accelerate at once, whichever way each does, within their efforts."""

from dataclasses import dataclass

import numpy as np

from probf_ros.arm.description.chain import Chain
from probf_ros.arm.models.effort import ARMATURE_SHARE, PAYLOAD_SHARE
from probf_ros.arm.rigid_body import RigidBodies, equation_of_motion, make_rigid_bodies
from probf_ros.model.compiled import spread_points
from probf_ros.native.jit import kernel
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array

_LEAST_HEADROOM = 0.05
"""Of a joint's effort limit: what braking is planned on, even where gravity seems to leave nothing."""
_PLACEHOLDER = 0.02
"""An effort limit that gravity exceeds in more of the poses than this is taken for a made-up number."""


@dataclass(frozen=True, eq=False)
class Drives(KernelStruct):
    """What the URDF says of the motors behind the servos, under the payload that the prior allows for."""

    bodies: RigidBodies
    efforts: Array
    """(2, n) the bounds; infinite where they are not known."""
    armature: Array


def overloaded(chain: Chain, count: int = 500) -> Array:
    """(n,) the share of poses in which gravity alone exceeds each joint's effort limit."""
    bodies, efforts = make_rigid_bodies(chain.tree()), np.array([joint.effort for joint in chain.joints])
    total = np.zeros(len(efforts))
    for q in spread_points(count, *chain.span()):
        equation_of_motion(bodies, q, 0 * q)
        total += np.abs(bodies.bias) >= efforts
    return total / count


def make_drives(chain: Chain) -> Drives:
    tree, efforts = chain.tree(), np.array([joint.effort for joint in chain.joints])
    tree.inertias[chain.hand, 0] += PAYLOAD_SHARE * tree.inertias[1:, 0].sum()
    known = np.where(overloaded(chain) > _PLACEHOLDER, np.inf, efforts)
    return Drives(make_rigid_bodies(tree), np.array([-known, known]), ARMATURE_SHARE * efforts)


@kernel
def servo_limits(drives: Drives, q: Array, v: Array, declared: Array, out: Array) -> None:
    """A servo does what was declared only as far as its motor can."""
    bodies = drives.bodies
    equation_of_motion(bodies, q, v)
    for j in range(len(q)):
        bodies.mass_matrix[j, j] += drives.armature[j]
    share_effort(bodies.mass_matrix, bodies.bias, drives.efforts, declared, out)


@kernel
def share_effort(mass_matrix: Array, holding: Array, bounds: Array, most: Array, out: Array) -> None:
    """`holding` is the effort under which nothing accelerates, and is overwritten."""
    headroom, share = holding, 1.0
    for i in range(len(out)):
        room, load = min(bounds[1, i] - holding[i], holding[i] - bounds[0, i]), 1e-12
        headroom[i] = max(room, _LEAST_HEADROOM * (bounds[1, i] - bounds[0, i]) / 2.0)
        for j in range(len(out)):
            load += abs(mass_matrix[i, j])
        out[i] = min(headroom[i] / load, most[i])
    # A light joint may be left with more than a heavy one, whose motor then carries part of that.
    for i in range(len(out)):
        others = 0.0
        for j in range(len(out)):
            others += abs(mass_matrix[i, j]) * out[j]
        share = min(share, headroom[i] / max(others, 1e-12))
    for j in range(len(out)):
        out[j] *= share
