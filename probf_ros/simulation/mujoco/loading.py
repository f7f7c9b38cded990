"""From a model file to MuJoCo's model, and from a robot's inputs to its actuators."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import mujoco
import numpy as np

from probf_ros.errors import ConfigError, one_line
from probf_ros.support.arrays import Indices

SCALAR_JOINTS = (int(mujoco.mjtJoint.mjJNT_HINGE), int(mujoco.mjtJoint.mjJNT_SLIDE))


def load_spec(path: Path) -> mujoco.MjSpec:
    """An MJCF or URDF file, whatever its name ends in."""
    if not path.is_file():
        raise ConfigError(f"The file {path} of 'simulator.model' does not exist.")
    with _refusing(path):
        if path.suffix in (".xml", ".urdf"):
            return mujoco.MjSpec.from_file(str(path))
        spec = mujoco.MjSpec.from_string(path.read_text(encoding="utf-8-sig"))
        spec.modelfiledir = f"{path.parent}/"
        return spec


def compile_spec(spec: mujoco.MjSpec, path: Path) -> mujoco.MjModel:
    with _refusing(path):
        return spec.compile()


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ConfigError(f"MuJoCo cannot load {path}: {one_line(error)}.") from None


def add_motors(spec: mujoco.MjSpec, inputs: Sequence[str]) -> None:
    """A URDF has no actuators, so each input is the effort on a joint.

    That is the joint of its name; else, in order, the movable joints, or those with a limit on their effort.
    """
    movable = [joint for joint in spec.joints if int(joint.type) in SCALAR_JOINTS and joint.name]
    names = [joint.name for joint in movable]
    powered = [joint.name for joint in movable if joint.actfrcrange[1] > 0]
    choices = [list(inputs)] if set(inputs) <= set(names) else [names, powered]
    driven = next((choice for choice in choices if len(choice) == len(inputs)), None)
    if driven is None:
        raise ConfigError(
            f"'simulator.model' has no actuators, so name each input ({', '.join(inputs)}) after the joint "
            f"that it drives: {', '.join(names) or 'none has a name'}."
        )
    for name in driven:
        spec.add_actuator(name=name, target=name, trntype=mujoco.mjtTrn.mjTRN_JOINT)


def find_controls(model: mujoco.MjModel, inputs: Sequence[str]) -> Indices:
    """Each input's place among the controls: by its actuator's name, or else in order."""
    names = [model.actuator(i).name for i in range(model.nactuator)]
    if set(inputs) <= set(names):
        places = [names.index(name) for name in inputs]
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
