"""A URDF as plain data, with whatever is missing from it named."""

import contextlib
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree
from scipy.spatial.transform import Rotation
from urdf_parser_py import urdf

from probf_ros.arm.description import shapes
from probf_ros.arm.description.resources import Resources, read_xml
from probf_ros.arm.description.shapes import Shape
from probf_ros.errors import RobotError, one_line
from probf_ros.support.arrays import Array

_READ = {"inertial", "collision", "origin", "axis", "parent", "child", "limit", "dynamics", "mimic"}
"""The parts of links and joints that matter here. A flaw in any other must not stop the robot."""


@dataclass(frozen=True)
class Link:
    name: str
    mass: float
    centre: Array
    inertia: Array
    """(3, 3) about the centre of mass, along the link's axes."""
    shapes: tuple[Shape, ...]


@dataclass(frozen=True)
class Joint:
    name: str
    kind: str
    parent: str
    child: str
    origin: Array
    """(4, 4) the child's frame in the parent's, at position 0."""
    axis: Array
    lower: float
    upper: float
    """Infinite for a continuous joint."""
    speed: float
    effort: float
    """Like `speed`, 0 where the URDF gives none."""
    damping: float
    friction: float
    leader: str
    """The position is `multiplier` times this joint's, plus `offset`. Its own name, unless it mimics."""
    multiplier: float = 1.0
    offset: float = 0.0

    @property
    def slides(self) -> bool:
        return self.kind == "prismatic"

    def frame(self, position: float) -> Array:
        """(4, 4) the child's frame in the parent's."""
        motion = np.eye(4)
        if self.slides:
            motion[:3, 3] = position * self.axis
        else:
            motion[:3, :3] = Rotation.from_rotvec(position * self.axis).as_matrix()
        return self.origin @ motion


@dataclass(frozen=True)
class Description:
    title: str
    root: str
    links: Mapping[str, Link]
    joints: Mapping[str, Joint]
    """From the root outward, depth first."""


def read_urdf(
    path: Path,
    package_paths: Sequence[str] = (),
    xacro_arguments: Mapping[str, str] | None = None,
    geometry: bool = True,
) -> Description:
    resources, title = Resources(path, package_paths), path.name
    document = read_xml(path, str(path))
    if path.suffix == ".xacro" or any("xacro}" in str(element.tag) for element in document.iter()):
        document = read_xml(resources.expand(xacro_arguments or {}), title)
    if document.tag != "robot":
        raise RobotError(f"{title} is no URDF: its outermost element is not <robot>.")
    if not geometry:
        etree.strip_elements(document, "collision")
    links = [_link(_parse(urdf.Link, each, title), resources) for each in document.findall("link")]
    joints = [_joint(_parse(urdf.Joint, each, title), title) for each in document.findall("joint")]
    for names in ([link.name for link in links], [joint.name for joint in joints]):
        if twice := [name for name in names if names.count(name) > 1]:
            raise RobotError(f"{title} uses the name '{twice[0]}' twice.")
    root, ordered = _outward([link.name for link in links], joints, title)
    followed = {name: _follow(joint, ordered, title) for name, joint in ordered.items()}
    return Description(title, root, {link.name: link for link in links}, followed)


def read_srdf(path: Path) -> set[frozenset[str]]:
    """The pairs of links whose collisions an SRDF disables."""
    pairs = read_xml(path, str(path)).iter("disable_collisions")
    return {frozenset((pair.get("link1", ""), pair.get("link2", ""))) for pair in pairs}


def _parse(kind: Any, element: etree._Element, title: str) -> Any:
    for part in list(element):
        if part.tag not in _READ:
            element.remove(part)
    for limit in element.findall("limit"):
        for name in ("effort", "velocity"):  # whether one is needed depends on the interface
            limit.set(name, limit.get(name, "0"))
    for part in element.iter("origin", "axis", "box", "mesh"):
        for name in {"xyz", "rpy", "size", "scale"}.intersection(part.keys()):
            part.set(name, " ".join(part.get(name).split()))
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # the parser remarks on each vendor's attributes
            return kind.from_xml_string(etree.tostring(element))
    except Exception as error:  # it raises bare Exceptions, and failed assertions
        cause = one_line(getattr(error, "e", error))
        raise RobotError(f"{title}'s {element.tag} '{element.get('name')}' is not valid: {cause}.") from None


def _frame(origin: Any) -> Array:
    frame = np.eye(4)
    if origin is not None:
        frame[:3, :3] = Rotation.from_euler("xyz", origin.rpy or (0, 0, 0)).as_matrix()
        frame[:3, 3] = origin.xyz or 0.0
    return frame


def _link(parsed: Any, resources: Resources) -> Link:
    where = f"{resources.path.name}'s link '{parsed.name}'"
    try:
        inertial = parsed.inertial or urdf.Inertial()
        frame = _frame(inertial.origin)
        inertia = frame[:3, :3] @ np.array((inertial.inertia or urdf.Inertia()).to_matrix()) @ frame[:3, :3].T
        found = [_shape(each.geometry, resources).moved(_frame(each.origin)) for each in parsed.collisions]
        numbers = [inertial.mass, frame, inertia, *(shape.points for shape in found)]
        if inertial.mass < 0 or not all(np.isfinite(each).all() for each in numbers):
            raise ValueError("its mass is negative, or a number is not finite")
    except (ValueError, RuntimeError) as error:
        raise RobotError(f"{where} cannot be used: {one_line(error)}.") from None
    return Link(parsed.name, inertial.mass, frame[:3, 3], inertia, tuple(found))


def _shape(geometry: Any, resources: Resources) -> Shape:
    if isinstance(geometry, urdf.Sphere):
        if not 0.0 <= geometry.radius < math.inf:
            raise ValueError("a sphere's radius is negative or not finite")
        return Shape(np.zeros((1, 3)), geometry.radius) if geometry.radius else shapes.box(np.zeros(3))
    if isinstance(geometry, urdf.Box):
        return shapes.box(np.array(geometry.size))
    if isinstance(geometry, urdf.Cylinder):
        return shapes.cylinder(geometry.radius, geometry.length)
    if (path := resources.file(geometry.filename)) is None:
        hint = "; add its package's folder to 'package_paths'" * geometry.filename.startswith("package://")
        raise ValueError(f"the mesh {geometry.filename} was not found{hint}")
    try:
        return shapes.mesh(path, np.array(geometry.scale or 1.0))
    except Exception as error:  # each format's reader has errors of its own
        raise ValueError(f"the mesh {geometry.filename} cannot be read: {one_line(error)}") from None


def _joint(parsed: Any, title: str) -> Joint:
    where, kind = f"{title}'s joint '{parsed.name}'", parsed.type
    if kind not in ("fixed", "revolute", "continuous", "prismatic"):
        raise RobotError(f"{where} is {kind}, but an arm needs a fixed base, and joints of one axis.")
    mimic = parsed.mimic if kind != "fixed" else None
    if kind in ("revolute", "prismatic") and parsed.limit is None and mimic is None:
        raise RobotError(f"{where} has no <limit>.")
    limit, dynamics = parsed.limit or urdf.JointLimit(), parsed.dynamics or urdf.JointDynamics()
    bounded = kind != "continuous" and parsed.limit is not None
    axis = np.array(parsed.axis if parsed.axis and kind != "fixed" else (1.0, 0.0, 0.0))
    multiplier = mimic.multiplier if mimic and mimic.multiplier is not None else 1.0
    offset = (mimic and mimic.offset) or 0.0
    sizes = [abs(each or 0.0) for each in (limit.velocity, limit.effort, dynamics.damping, dynamics.friction)]
    placement = [*parsed.origin.xyz, *parsed.origin.rpy] if parsed.origin else []
    numbers = [*axis, *placement, *sizes, multiplier, offset, limit.lower or 0.0, limit.upper or 0.0]
    if not np.isfinite(numbers).all() or not axis.any():
        raise RobotError(f"{where} has an axis of zero, or a number that is not finite.")
    return Joint(
        name=parsed.name,
        kind=kind,
        parent=parsed.parent,
        child=parsed.child,
        origin=_frame(parsed.origin),
        axis=axis / np.linalg.norm(axis),
        lower=float(limit.lower or 0.0) if bounded else -math.inf,
        upper=float(limit.upper or 0.0) if bounded else math.inf,
        speed=sizes[0],
        effort=sizes[1],
        damping=sizes[2],
        friction=sizes[3],
        leader=mimic.joint if mimic else parsed.name,
        multiplier=multiplier,
        offset=offset,
    )


def _outward(links: list[str], joints: list[Joint], title: str) -> tuple[str, dict[str, Joint]]:
    children = [joint.child for joint in joints]
    for joint in joints:
        for link in (joint.parent, joint.child):
            if link not in links:
                raise RobotError(f"{title}'s joint '{joint.name}' names the link '{link}', which is missing.")
        if children.count(joint.child) > 1:
            raise RobotError(f"{title}'s link '{joint.child}' is the child of two joints.")
    roots = [link for link in links if link not in children]
    if len(roots) != 1:
        raise RobotError(f"{title} must have one root link, but has {', '.join(roots) or 'none'}.")
    ordered: dict[str, Joint] = {}
    waiting = [joint for joint in joints if joint.parent == roots[0]]
    while waiting:
        ordered[waiting[0].name] = waiting[0]
        waiting[:1] = [joint for joint in joints if joint.parent == waiting[0].child]
    if loop := [joint.name for joint in joints if joint.name not in ordered]:
        raise RobotError(f"{title}'s joint '{loop[0]}' is in a loop that the root does not reach.")
    return roots[0], ordered


def _follow(joint: Joint, joints: Mapping[str, Joint], title: str) -> Joint:
    """The joint, led by one that mimics none."""
    for _ in joints:
        if (leader := joints.get(joint.leader)) is None:
            raise RobotError(f"{title}'s joint '{joint.name}' mimics '{joint.leader}', which is missing.")
        if leader.leader == leader.name:
            return joint
        multiplier, offset = joint.multiplier * leader.multiplier, joint.multiplier * leader.offset
        joint = replace(joint, leader=leader.leader, multiplier=multiplier, offset=joint.offset + offset)
    raise RobotError(f"{title}'s joint '{joint.name}' mimics itself, through others.")
