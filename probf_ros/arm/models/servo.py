"""Joints behind a servo:  a = gain·(target speed - v) + offset.

The target speed is the command, or for position commands  (u - q) / lag.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from probf_ros.arm.description.urdf import Joint
from probf_ros.arm.models.base import OFFSET_MEMORY, ArmModel, Parameter
from probf_ros.model.dynamics import Doubts
from probf_ros.native.function import Pointer, bind
from probf_ros.native.jit import kernel
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array

GAIN, LAG = 30.0, 0.1
"""1/s and s: between the soft servo of a light arm, and the stiff one of an industrial arm."""
_SPREAD = 0.2
"""Of each, for all joints together and again for each one. Together they stay under 1/δ: with more, the
filter would doubt that braking brakes."""
_OFFSET = 0.5
"""The acceleration by which a load makes a joint sag, in speed limits a second."""
_REST = 0.1
"""And all that the model lacks, likewise."""


@dataclass(frozen=True, eq=False)
class _Servos(KernelStruct):
    position: bool
    limit: Array
    nominal: Array


class ServoModel(ArmModel):
    def __init__(self, joints: Sequence[Joint], position: bool, limit: Array) -> None:
        self._position, self._limit = position, limit
        self._speeds = np.array([joint.speed for joint in joints])
        table = {"gain": Parameter(GAIN, _SPREAD * GAIN)}
        table |= {f"{joint.name}_gain": Parameter(1.0, _SPREAD) for joint in joints}
        table |= {
            f"{joint.name}_offset": Parameter(0.0, _OFFSET * joint.speed, OFFSET_MEMORY) for joint in joints
        }
        if position:
            table |= {"lag": Parameter(LAG, _SPREAD * LAG)}
            table |= {f"{joint.name}_lag": Parameter(1.0, _SPREAD) for joint in joints}
        super().__init__(table, np.eye(len(joints), dtype=bool))
        self.reads[len(joints) :, : len(joints)] &= position

    @property
    def derivative(self) -> int:
        return bind(_derivative, self._servos())

    @property
    def affine(self) -> int:
        return bind(_affine, self._servos())

    def doubts(self, parameters: Array) -> Doubts:
        return self._doubts(_REST * self._speeds, unmodelled=bind(_saturation, self._servos(parameters)))

    def _servos(self, parameters: Array | None = None) -> _Servos:
        return _Servos(self._position, self._limit, np.zeros(0) if parameters is None else parameters.copy())


@kernel
def _terms(servos: _Servos, x: Pointer, p: Pointer, j: int) -> tuple[float, float]:
    """Joint j's drift and gain."""
    n = len(servos.limit)
    gain = p[0] * p[1 + j]
    drift = p[1 + n + j] - gain * x[n + j]
    if servos.position:
        gain /= p[1 + 2 * n] * p[2 + 2 * n + j]
        drift -= gain * x[j]
    return drift, gain


def _derivative(servos: _Servos, x: Pointer, u: Pointer, p: Pointer, out: Pointer) -> None:
    n = len(servos.limit)
    for j in range(n):
        drift, gain = _terms(servos, x, p, j)
        out[j], out[n + j] = x[n + j], drift + gain * u[j]


def _affine(servos: _Servos, x: Pointer, _: Pointer, p: Pointer, out: Pointer) -> None:
    n = len(servos.limit)
    for k in range(n, n * (n + 1)):
        out[k] = 0.0
    for j in range(n):
        out[j], out[(j + 1) * n + j] = _terms(servos, x, p, j)


def _saturation(servos: _Servos, x: Pointer, u: Pointer, residual: Pointer, out: Pointer) -> None:
    """Beyond its limit a servo may saturate, and would teach a gain that is too low."""
    for j in range(len(servos.limit)):
        drift, gain = _terms(servos, x, servos.nominal, j)
        out[j] = max(math.fabs(drift + gain * u[j] + residual[j]) - servos.limit[j], 0.0) ** 2
