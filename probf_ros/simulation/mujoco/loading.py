"""From a model file to MuJoCo's model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mujoco
from lxml import etree

from probf_ros.arm.description.resources import Resources, read_xml
from probf_ros.errors import ConfigError, RobotError, one_line

SCALAR_JOINTS = (int(mujoco.mjtJoint.mjJNT_HINGE), int(mujoco.mjtJoint.mjJNT_SLIDE))


def load_spec(path: Path, options: Mapping[str, Any]) -> mujoco.MjSpec:
    """An MJCF, URDF or xacro file. `options` are the robot's, which for an arm say how to expand xacro."""
    if not path.is_file():
        raise ConfigError(f"The file {path} of 'simulator.model' does not exist.")
    try:
        document = read_xml(path, str(path))
    except RobotError:
        with _refusing(path):
            return mujoco.MjSpec.from_file(str(path))  # its parser takes more, such as "--" in a comment
    if is_xacro := any("xacro}" in str(element.tag) for element in document.iter()):
        prefix = "xacro_arguments."
        arguments = {n.removeprefix(prefix): value for n, value in options.items() if n.startswith(prefix)}
        document = read_xml(Resources(path, options.get("package_paths", ())).expand(arguments), path.name)
    if is_urdf := document.tag == "robot":
        # Only the masses move the robot, and MuJoCo cannot find or read most packages' meshes.
        for part in document.xpath("link/visual | link/collision[geometry/mesh]"):
            part.getparent().remove(part)
    with _refusing(path):
        if not is_urdf and not is_xacro and path.suffix == ".xml":
            return mujoco.MjSpec.from_file(str(path))  # only so does it find what the file includes
        spec = mujoco.MjSpec.from_string(etree.tostring(document, encoding="unicode"))
    spec.modelfiledir = f"{path.parent}/"
    if is_urdf:
        spec.compiler.balanceinertia = True
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        if all(int(joint.type) in SCALAR_JOINTS for joint in spec.joints):
            # It stands on nothing, and its links' shapes overlap where they join.
            spec.option.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONTACT)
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
