"""From a robot's inputs to a model's actuators, which are added where it has none, as in a URDF."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mujoco
import numpy as np

from probf_ros.errors import ConfigError
from probf_ros.simulation.mujoco.loading import SCALAR_JOINTS, compile_spec
from probf_ros.support.arrays import Array, Indices

_HINGE = int(mujoco.mjtJoint.mjJNT_HINGE)
_BANDWIDTH = 20.0
"""rad/s of a critically damped servo, under its greatest load: a position follows its command 0.1 s late."""


def find_controls(model: mujoco.MjModel, inputs: Sequence[str]) -> Indices:
    """Each input's place among the controls: by its actuator's name or its joint's, or else in order."""
    names = [model.actuator(i).name for i in range(model.nactuator)]
    on_joint = model.actuator_trntype == int(mujoco.mjtTrn.mjTRN_JOINT)
    joints = [model.joint(model.actuator_trnid[i, 0]).name if on_joint[i] else "" for i in range(len(names))]
    if set(inputs) <= set(names):
        places = [names.index(name) for name in inputs]
    elif all(joints.count(_joint_of(name)) == 1 for name in inputs):
        places = [joints.index(_joint_of(name)) for name in inputs]
    elif len(inputs) == len(names) and all(names.index(n) == i for i, n in enumerate(inputs) if n in names):
        places = list(range(len(names)))
    else:
        raise ConfigError(
            f"The inputs ({', '.join(inputs)}) match the actuators of 'simulator.model' "
            f"({', '.join(name or 'unnamed' for name in names)}) neither by name nor in order."
        )
    if len(names) != model.nu:
        raise ConfigError("Each actuator of 'simulator.model' must take one control, but one takes several.")
    return np.array(places, np.int64)


def add_actuators(spec: mujoco.MjSpec, path: Path, states: Sequence[str], inputs: Sequence[str]) -> None:
    """A motor for each input, or a servo for one named JOINT_position or JOINT_velocity.

    A joint that is neither driven nor a state, such as a gripper's, is held.
    """
    model = compile_spec(spec, path)
    inertias = _greatest_inertias(model)
    followers = {equality.name1 for equality in spec.equalities}
    joints = {
        j.name: j for j in spec.joints if int(j.type) in SCALAR_JOINTS and j.name not in {"", *followers}
    }
    driven = _driven(joints, inputs)
    kinds = [name.removeprefix(joint) for name, joint in zip(inputs, driven, strict=True)]
    known = {*driven, *(name.removesuffix("_dot") for name in states)}
    held = [name for name in joints if name not in known] if known <= joints.keys() else []
    for name, kind, joint in zip(
        [*inputs, *held], kinds + ["_position"] * len(held), driven + held, strict=True
    ):
        actuator = spec.add_actuator(name=name, target=joint, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        inertia = float(inertias[model.joint(joint).dofadr[0]])
        if kind == "_position":
            actuator.set_to_position(kp=_BANDWIDTH**2 * inertia, kv=2 * _BANDWIDTH * inertia)
        elif kind == "_velocity":
            actuator.set_to_velocity(kv=2 * _BANDWIDTH * inertia)
    if {"_position", "_velocity"} & set(kinds):
        for body in spec.bodies[1:]:
            body.gravcomp = 1.0  # as a servo's integrator would
    # A held joint's control is 0, which must be inside its limits.
    for name in held:
        if (span := joints[name].range)[0] < span[1]:
            spec.actuator(name).ctrlrange = np.array(span)


def _greatest_inertias(model: mujoco.MjModel) -> Array:
    """What each degree of freedom has to move, at the worst of some poses."""
    data, greatest, column = mujoco.MjData(model), np.zeros(model.nv), np.zeros(model.nv)
    for turn in np.random.default_rng(0).uniform(-np.pi, np.pi, (32, model.nv)):
        data.qpos[:] = model.qpos0
        mujoco.mj_integratePos(model, data.qpos, turn * (model.jnt_type[model.dof_jntid] == _HINGE), 1.0)
        mujoco.mj_fwdPosition(model, data)
        for dof, unit in enumerate(np.eye(model.nv)):
            mujoco.mj_mulM(model, data, column, unit)
            greatest[dof] = max(greatest[dof], column[dof])
    return greatest


def _driven(joints: Mapping[str, Any], inputs: Sequence[str]) -> list[str]:
    """Each input's joint: by name; else, in order, the movable ones, or those with an effort limit."""
    named = [name if name in joints else _joint_of(name) for name in inputs]
    if set(named) <= joints.keys():
        return named
    for choice in (list(joints), [name for name, joint in joints.items() if joint.actfrcrange[1] > 0]):
        if len(choice) == len(inputs):
            return choice
    raise ConfigError(
        f"'simulator.model' has no actuators, so name each input ({', '.join(inputs)}) after the joint "
        f"that it drives: {', '.join(joints) or 'none has a name'}."
    )


def _joint_of(name: str) -> str:
    return re.sub("_(position|velocity|effort)$", "", name)
