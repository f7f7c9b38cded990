"""URDFs for the tests, as text."""

from pathlib import Path

from probf_ros import SafetyFilter
from probf_ros.config import parse_config

LIMIT = '<limit lower="-2" upper="2" velocity="2" effort="30"/>'


def numbers(values):
    return " ".join(repr(float(value)) for value in values)


def link(name, *collisions, mass=1.0):
    """Each collision is a geometry's element, or that and its place."""
    placed = [each if isinstance(each, tuple) else (each, "0 0 0") for each in collisions]
    parts = [
        f'<collision><origin xyz="{at}"/><geometry>{shape}</geometry></collision>' for shape, at in placed
    ]
    inertia = '<inertia ixx="0.01" iyy="0.01" izz="0.01" ixy="0" ixz="0" iyz="0"/>'
    inertial = f'<inertial><origin xyz="0.1 0 0"/><mass value="{mass}"/>{inertia}</inertial>' if mass else ""
    return f'<link name="{name}">{inertial}{"".join(parts)}</link>'


def joint(name, parent, child, kind="revolute", at="0.3 0 0", axis="0 1 0", more=LIMIT):
    ends = f'<parent link="{parent}"/><child link="{child}"/>'
    return f'<joint name="{name}" type="{kind}">{ends}<origin xyz="{at}"/><axis xyz="{axis}"/>{more}</joint>'


def write(folder, *parts, name="arm.urdf"):
    path = Path(folder) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(
        f'<robot name="made" xmlns:xacro="http://www.ros.org/wiki/xacro">{"".join(parts)}</robot>'
    )
    return path


def two_links(folder, tip='<sphere radius="0.05"/>', elbow=LIMIT, more=()):
    """A shoulder 0.5 m up, and two links of 0.3 m along x."""
    return write(
        folder,
        link("base", mass=0),
        joint("shoulder", "base", "upper", at="0 0 0.5"),
        link("upper"),
        joint("elbow-1", "upper", "fore", more=elbow),
        link("fore", (tip, "0.3 0 0")),
        *more,
    )


def config_for(path, interface="velocity", **more):
    given = {"robot": str(path), "command_interface": interface, "max_acceleration": 10, "rate": 100}
    return parse_config(given | more)


def filter_for(path, interface="velocity", **more):
    return SafetyFilter(config_for(path, interface, **more))
