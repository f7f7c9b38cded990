"""An arm's equation of motion,  M(q)·a + bias(q, v) = torque.

M comes from composite rigid bodies, and the bias from the recursive Newton-Euler algorithm. In the root's
frame both are plain sums along the tree.
"""

import math

from probf_ros.arm.kinematics import Tree, place
from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import add, clear, dot, fill
from probf_ros.native.struct import Struct, array
from probf_ros.native.vectors import Vector, column, cross, inner, plus, put, rotate, take, times
from probf_ros.support.arrays import Array

GRAVITY = 9.81
"""m/s², down the root link's z axis."""


class RigidBodies(Struct):
    """A tree of B bodies and n commanded joints in motion. `equation_of_motion` sets all but the tree."""

    tree: Tree
    mass_matrix: Array = array("n", "n")  # M
    bias: Array = array("n")  # the efforts of gravity and of the velocities
    velocities: Array = array("B", 6)  # each body's twist
    accelerations: Array = array("B", 6)  # with no joint accelerating, and the base rising at g
    wrenches: Array = array("B", 6)  # that each body needs, with all that it carries
    composites: Array = array("B", 10)  # the inertia of each body, with all that it carries

    def __init__(self, tree: Tree) -> None:
        super().__init__(tree=tree, B=len(tree.parents), n=tree.leaders.max() + 1)
        self.accelerations[0, 5] = GRAVITY


@entry
def equation_of_motion(bodies: RigidBodies, q: Array, v: Array) -> None:
    tree, composites, wrenches, matrix = bodies.tree, bodies.composites, bodies.wrenches, bodies.mass_matrix
    place(tree, q)
    for b in range(1, len(tree.parents)):
        speed, twist = v[tree.leaders[b]], tree.twists[b]
        above, rising = bodies.velocities[tree.parents[b]], bodies.accelerations[tree.parents[b]]
        turn, slide = times(speed, take(twist, 0)), times(speed, take(twist, 3))
        angular, linear = plus(take(above, 0), 1.0, turn), plus(take(above, 3), 1.0, slide)
        put(bodies.velocities[b], 0, angular)
        put(bodies.velocities[b], 3, linear)
        put(bodies.accelerations[b], 0, plus(take(rising, 0), 1.0, cross(angular, turn)))
        swept = plus(cross(angular, slide), 1.0, cross(linear, turn))
        put(bodies.accelerations[b], 3, plus(take(rising, 3), 1.0, swept))
        inertia_in_root(tree.frames[b], tree.inertias[b], composites[b])
        moment, force = newton_euler(composites[b], bodies.velocities[b], bodies.accelerations[b])
        put(wrenches[b], 0, moment)
        put(wrenches[b], 3, force)
    clear(matrix)
    fill(bodies.bias, 0.0)
    for b in range(len(tree.parents) - 1, 0, -1):
        j, parent = tree.leaders[b], tree.parents[b]
        bodies.bias[j] += dot(tree.twists[b], wrenches[b])
        moment, force = momentum(composites[b], tree.twists[b])
        ancestor = b
        while ancestor > 0:
            twist, i = tree.twists[ancestor], tree.leaders[ancestor]
            coupling = inner(take(twist, 0), moment) + inner(take(twist, 3), force)
            matrix[i, j] += coupling
            if ancestor != b:
                matrix[j, i] += coupling
            ancestor = tree.parents[ancestor]
        if parent > 0:
            add(wrenches[parent], 1.0, wrenches[b])
            add(composites[parent], 1.0, composites[b])


@kernel
def inertia_in_root(frame: Array, own: Array, out: Array) -> None:
    """A body's ten inertial parameters, from its own frame to the root's. Linear in them, for any mass."""
    mass, at, moment = own[0], column(frame, 3), rotate(frame, take(own, 1))
    out[0] = mass
    put(out, 1, plus(moment, mass, at))
    half = plus(moment, 0.5 * mass, at)
    k = 4
    for i in range(3):
        row = rotate(frame, _spin(own, take(frame[i], 0)))
        for j in range(i, 3):
            out[k] = row[j] - at[i] * half[j] - half[i] * at[j] + (2.0 * inner(at, half) if i == j else 0.0)
            k += 1


@kernel
def _spin(inertia: Array, w: Vector) -> Vector:
    return (
        inertia[4] * w[0] + inertia[5] * w[1] + inertia[6] * w[2],
        inertia[5] * w[0] + inertia[7] * w[1] + inertia[8] * w[2],
        inertia[6] * w[0] + inertia[8] * w[1] + inertia[9] * w[2],
    )


@kernel
def momentum(inertia: Array, twist: Array) -> tuple[Vector, Vector]:
    """I·twist"""
    angular, linear, moment = take(twist, 0), take(twist, 3), take(inertia, 1)
    return (
        plus(_spin(inertia, angular), 1.0, cross(moment, linear)),
        plus(cross(angular, moment), inertia[0], linear),
    )


@kernel
def newton_euler(inertia: Array, velocity: Array, acceleration: Array) -> tuple[Vector, Vector]:
    """The wrench  I·acceleration + velocity ×* I·velocity."""
    spin, push = momentum(inertia, velocity)
    moment, force = momentum(inertia, acceleration)
    angular, linear = take(velocity, 0), take(velocity, 3)
    return (
        plus(plus(moment, 1.0, cross(angular, spin)), 1.0, cross(linear, push)),
        plus(force, 1.0, cross(angular, push)),
    )


@kernel
def invert(matrix: Array) -> bool:
    """Invert a symmetric matrix in place, by Gauss-Jordan sweeps. False unless it is positive definite."""
    size = len(matrix)
    for k in range(size):
        pivot = matrix[k, k]
        if not 0.0 < pivot < math.inf:
            return False
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return True
