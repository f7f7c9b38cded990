"""What `probf check` says of an arm: its body, what it leaves out, and whether it can stop and still work."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from probf_ros.arm.body.pairs import Omission
from probf_ros.arm.robot import Arm
from probf_ros.arm.servo.tracking import PLANNED
from probf_ros.arm.stop.braking import overloaded
from probf_ros.cli.check_reach import Reaches
from probf_ros.cli.formatting import columns
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.model.compiled import spread_points

_POSES = 2000


def review_arm(shield: SafetyFilter, pose: Sequence[float] | None = None) -> tuple[dict[str, Any], list[str]]:
    """As data, and as lines to print ahead of its notes and weaknesses."""
    arm = shield.robot
    assert isinstance(arm, Arm)
    poses = spread_points(_POSES, *arm.chain.span())
    h = shield.compiled.h(np.c_[poses, 0 * poses])
    free, weaknesses = h.min(axis=1) >= 0, _weak_joints(arm)
    if not free.any():
        weaknesses.append("No sampled pose is safe: look at the signs of 'planes', and at 'spheres'.")
    reaches = Reaches(shield)
    gaps = [reaches.nearest_to(k) for k in range(len(arm.planes))]
    asked, answers, faults = reaches.ask(pose) if pose else ({}, [], [])
    weaknesses += [*reaches.blocked(), *faults]
    exempt = [[link.name for link in arm.body.links if not row[link.indices].any()] for row in arm.facing]
    data = {
        "ok": not weaknesses,
        "decay": shield.decay,
        "constraints": arm.barrier_sets()[0].constraints,
        "barriers": {
            name: {"constraint": shield.constraint.kind(b), "forbids": float(np.mean(h[:, b] < 0))}
            for b, name in enumerate(shield.barrier_names)
        },
        "spheres": {link.name: {"count": len(link.spheres), "proud": link.proud} for link in arm.body.links},
        "left_out": [[*names, why.value] for names, why in arm.pairs.omitted.items()],
        "exempt": exempt,
        "plane_gaps": gaps,
        "pose": asked,
        "notes": _notes(arm),
        "weaknesses": weaknesses,
    }
    lines = [
        f"{arm.chain.description.title} at {shield.config.rate:g} Hz, under {arm.interface} commands",
        f"joints: {', '.join(arm.chain.names)}",
        f"{data['constraints']} constraints, in {', '.join(shield.barrier_names)}",
        f"they allow {free.mean():.0%} of all poses",
        "",
        *_body(arm),
        "",
    ]
    for why in Omission:
        if pairs := [" and ".join(names) for names, reason in arm.pairs.omitted.items() if reason is why]:
            lines.append(f"Left out, as {why.value}: {'; '.join(pairs)}.")
    lines += [f"Exempt from plane {k}: {', '.join(names)}." for k, names in enumerate(exempt, 1) if names]
    for k, gap in enumerate(gaps, 1):
        if gap is not None:
            lines.append(f"Pressed on plane {k}, the nominal arm comes within {1e3 * gap:.1f} mm of it.")
    return data, lines + answers


def _body(arm: Arm) -> list[str]:
    links = arm.body.links
    if arm.interface != "effort":
        return columns([("link", "convex hulls"), *((k.name, str(len(k.shapes))) for k in links)], left=2)
    rows = [(k.name, str(len(k.spheres)), f"{1e3 * k.proud:.0f} mm") for k in links]
    return columns([("link", "spheres", "proud of its convex hull, at most"), *rows], left=3)


def _notes(arm: Arm) -> list[str]:
    chain, notes = arm.chain, list[str]()
    if bare := [joint.child for joint in chain.moving if not chain.parts[joint.child].shapes]:
        notes.append(f"Nothing protects the links with no <collision> or <visual>: {', '.join(bare)}.")
    if drawn := [link.name for link in chain.description.links.values() if link.by_visual]:
        notes.append(f"These links have no <collision>, so their <visual> stands in: {', '.join(drawn)}.")
    if endless := [joint.name for joint in chain.joints if np.isinf(joint.upper)]:
        notes.append(f"These joints are continuous, and may turn without end: {', '.join(endless)}.")
    for file, unread in (("URDF", chain.description.unread), ("SRDF", arm.srdf.unread if arm.srdf else ())):
        if unread:
            notes.append(f"Not read in the {file}: {', '.join(unread)}.")
    every = chain.description.joints.values()
    if loose := [joint.name for joint in every if joint.kind != "fixed" and joint.leader not in chain.names]:
        notes.append(
            f"These joints are not commanded, and are covered over their travel: {', '.join(loose)}."
        )
    if arm.interface != "effort":
        speeds = np.array([joint.speed for joint in chain.joints])
        travel = speeds**2 / (2 * PLANNED * arm.limit)
        notes.append(
            f"From full speed, '{chain.names[travel.argmax()]}' is planned to brake over {travel.max():.2g} "
            "rad or m. The filter cannot check 'max_acceleration': the servo must reach two thirds of it, "
            "under its load."
        )
    return notes


def _weak_joints(arm: Arm) -> list[str]:
    if arm.interface != "effort":
        return []
    if not arm.body.tree.inertias[1:, 0].any():
        return ["No moving link has a mass, so under effort commands the filter knows nothing of gravity."]
    return [
        f"Gravity alone exceeds the effort limit of '{name}' in {share:.1%} of all poses."
        for name, share in zip(arm.chain.names, overloaded(arm.chain), strict=True)
        if share
    ]
