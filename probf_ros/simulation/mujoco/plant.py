"""A plant that MuJoCo runs, and that shares no equation with the filter."""

import logging
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import mujoco
import numpy as np

from probf_ros.config import Config
from probf_ros.errors import ConfigError, ConfigWarning
from probf_ros.model.robot import Robot
from probf_ros.simulation.mujoco.inputs import add_actuators, find_controls
from probf_ros.simulation.mujoco.loading import compile_spec, load_spec
from probf_ros.simulation.mujoco.states import StateMap
from probf_ros.simulation.plant import Plant
from probf_ros.support.arrays import Array

_OF_THE_EQUATIONS = ("parameters", "spread", "friction", "dry_friction", "change")
_UNSTABLE = [int(getattr(mujoco.mjtWarning, f"mjWARN_BAD{name}")) for name in ("QPOS", "QVEL", "QACC")]


class MujocoPlant(Plant):
    """With no `inputs`, a subclass sets the controls itself, in `drive`."""

    def __init__(self, model: mujoco.MjModel, states: Sequence[str], inputs: Sequence[str] = ()) -> None:
        self.model, self.data = model, mujoco.MjData(model)
        self._states = StateMap(model, states)
        self._controls = find_controls(model, inputs)
        self._timestep = float(model.opt.timestep)
        if mujoco.get_mju_user_warning() is None:  # else MuJoCo leaves a log file in the working folder
            mujoco.set_mju_user_warning(logging.getLogger("mujoco").warning)

    @classmethod
    def from_config(cls, robot: Robot, config: Config) -> "MujocoPlant":
        if unused := [f"'simulator.{name}'" for name in _OF_THE_EQUATIONS if getattr(config.simulator, name)]:
            text = f"The plant in 'simulator.model' is not changed by {', '.join(unused)}."
            warnings.warn(text, ConfigWarning, stacklevel=1)
        path = Path(config.simulator.model)
        spec = load_spec(path, config.options)
        if not spec.actuators:
            add_actuators(spec, path, robot.states, robot.inputs)
        return cls(compile_spec(spec, path), robot.states, robot.inputs)

    def reset(self, start: Array | None, rng: np.random.Generator) -> None:
        """The rest pose is the model's first keyframe, where it has one."""
        mujoco.mj_resetData(self.model, self.data)
        if self.model.nkey:
            mujoco.mj_resetDataKeyframe(self.model, self.data, 0)
        if start is not None:
            self._states.write(self.data, start)
        mujoco.mj_forward(self.model, self.data)
        self.state = self._states.read(self.data, start)

    def drive(self, u: Array) -> None:
        """Runs before each of MuJoCo's steps, which lasts `model.opt.timestep`."""
        self.data.ctrl[self._controls] = u

    def flow(self, u: Array, seconds: float) -> None:
        steps = max(1, math.ceil(seconds / self._timestep - 1e-6))
        self.model.opt.timestep = seconds / steps
        for _ in range(steps):
            self.drive(u)
            mujoco.mj_step(self.model, self.data)
        if self.data.warning.number[_UNSTABLE].any():
            # MuJoCo has put the robot back at its rest pose, which would pass for safe.
            raise ConfigError(
                "MuJoCo's simulation of 'simulator.model' became unstable: give it a shorter timestep, "
                "or the integrator 'implicitfast'."
            )
        self.state = self._states.read(self.data, self.state)
