"""Between a robot's states and MuJoCo's: joints as in a `JointState`, and a base as in an `Odometry`."""

import math
from collections.abc import Callable, Sequence

import mujoco
import numpy as np

from probf_ros.errors import ConfigError, suggest
from probf_ros.simulation.mujoco.loading import SCALAR_JOINTS
from probf_ros.support.arrays import Array, Indices

_POSE = ("x", "y", "z", "roll", "pitch", "yaw")
_BASE = (*_POSE, "v", "vy", "vz", "omega", "x_dot", "y_dot", "z_dot")
_ANGLES = ("roll", "pitch", "yaw")
_NUDGE = 1e-6
"""The step of the differences by which a base is put at its start."""


class StateMap:
    def __init__(self, model: mujoco.MjModel, states: Sequence[str]) -> None:
        self._model, self._size = model, len(states)
        self.base = find_base(model)
        """The body that the `Odometry` names describe, if there is one."""
        joints = [model.joint(i) for i in range(model.njnt) if model.jnt_type[i] in SCALAR_JOINTS]
        positions = {joint.name: int(joint.qposadr[0]) for joint in joints if joint.name}
        speeds = {f"{joint.name}_dot": int(joint.dofadr[0]) for joint in joints if joint.name}
        of_base = {} if self.base is None else {name: i for i, name in enumerate(_BASE)}
        known = positions | speeds
        of_base = {name: i for name, i in of_base.items() if name not in known}
        for name in states:
            if name not in known and name not in of_base:
                lack = "no joint and no free or planar base" if name in _BASE else "no hinge or slide joint"
                raise ConfigError(
                    f"'simulator.model' has {lack} for the state '{name}'{suggest(name, known | of_base)}"
                )
        self._positions, self._speeds, self._of_base = (
            np.array([(i, group[name]) for i, name in enumerate(states) if name in group], int)
            .reshape(-1, 2)
            .T
            for group in (positions, speeds, of_base)
        )
        self._angles = [i for i, name in enumerate(states) if name in _ANGLES and name in of_base]

    def read(self, data: mujoco.MjData, near: Array | None = None) -> Array:
        """The base's angles are those within half a turn of `near`'s."""
        state = np.empty(self._size)
        state[self._positions[0]] = data.qpos[self._positions[1]]
        state[self._speeds[0]] = data.qvel[self._speeds[1]]
        if self._of_base.size:
            state[self._of_base[0]] = self._odometry(data)[self._of_base[1]]
        if near is not None:
            for i in self._angles:
                state[i] = near[i] + math.remainder(state[i] - near[i], math.tau)
        return state

    def write(self, data: mujoco.MjData, state: Array) -> None:
        """What the states leave open stays as it is, such as a wheeled base's height."""
        data.qpos[self._positions[1]] = state[self._positions[0]]
        data.qvel[self._speeds[1]] = state[self._speeds[0]]
        if self._of_base.size:
            rows, posed = self._of_base[0], self._of_base[1] < len(_POSE)
            model = self._model
            self._reach(data, state, rows[posed], lambda d: mujoco.mj_integratePos(model, data.qpos, d, 1.0))
            self._reach(data, state, rows[~posed], lambda d: np.add(data.qvel, d, out=data.qvel))

    def _reach(
        self, data: mujoco.MjData, state: Array, rows: Indices, move: Callable[[Array], object]
    ) -> None:
        """Newton's method on the base's joints, whichever kinds they are."""
        directions = np.eye(self._model.nv)[_dofs_above(self._model, self.base or 0)]
        for _ in range(20):
            now = self.read(data, state)
            if np.abs(miss := (state - now)[rows]).max(initial=0.0) < 1e-12:
                return
            slopes = []
            for direction in directions:
                move(_NUDGE * direction)
                slopes.append((self.read(data, now) - now)[rows] / _NUDGE)
                move(-_NUDGE * direction)
            move(np.linalg.lstsq(np.transpose(slopes), miss, rcond=1e-4)[0] @ directions)

    def _odometry(self, data: mujoco.MjData) -> Array:
        model, twist = self._model, np.empty(6)
        for update in (mujoco.mj_kinematics, mujoco.mj_comPos, mujoco.mj_comVel):
            update(model, data)  # a step leaves these as they were before it
        mujoco.mj_objectVelocity(model, data, mujoco.mjtObj.mjOBJ_XBODY, self.base, twist, 1)
        r = data.xmat[self.base].reshape(3, 3)
        roll, yaw = math.atan2(r[2, 1], r[2, 2]), math.atan2(r[1, 0], r[0, 0])
        pitch = math.atan2(-r[2, 0], math.hypot(r[0, 0], r[1, 0]))
        return np.array([*data.xpos[self.base], roll, pitch, yaw, *twist[3:], twist[2], *r @ twist[3:]])


def find_base(model: mujoco.MjModel) -> int | None:
    """The first body that is free, or that two slides and a hinge carry."""
    for body in range(1, model.nbody):
        kinds = [model.jnt_type[model.dof_jntid[dof]] for dof in _dofs_above(model, body)]
        slides = kinds.count(int(mujoco.mjtJoint.mjJNT_SLIDE))
        if int(mujoco.mjtJoint.mjJNT_FREE) in kinds or 2 <= slides < len(kinds):
            return body
    return None


def _dofs_above(model: mujoco.MjModel, body: int) -> list[int]:
    """The degrees of freedom that move a body."""
    dofs: list[int] = []
    while body:
        dofs += range(model.body_dofadr[body], model.body_dofadr[body] + model.body_dofnum[body])
        body = model.body_parentid[body]
    return dofs
