"""Whether a path leads into space that no source has seen free of late."""

import math

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.struct import Struct, given, variable
from probf_ros.scene.floor.body import clearance_at
from probf_ros.scene.floor.free_space import CELL, FreeSpace, is_free
from probf_ros.scene.floor.images import BINS, BINS_A_RADIAN, in_sector, newest_row
from probf_ros.scene.footprint import Footprint
from probf_ros.support.arrays import Array

_INSET = 0.75 * CELL
"""Metres. The outline is probed this far inside, where no cell's middle is outside it."""
BEYOND = 3.0 * CELL
"""Metres by which a path is drawn on, which makes up for that inset and for the cells' size."""
_SPACING = 2.0 * CELL
"""Metres between the probes along the outline."""


class Lookout(Struct):
    space: FreeSpace
    probes: Array = given(
        "Q", 4
    )  # in the base's frame: x and y just inside the outline, and its outward normal
    blind_speed: float  # the most into unseen space, m/s
    watching: bool = variable(False)  # whether any source is on

    def __init__(self, space: FreeSpace, blind_speed: float) -> None:
        super().__init__(space=space, probes=_probes(space.footprint), blind_speed=blind_speed)


def _probes(footprint: Footprint) -> Array:
    if footprint.radius:
        normals = np.exp(
            1j * np.linspace(0, math.tau, math.ceil(math.tau * footprint.radius / _SPACING) + 4)
        )[1:]
        places = max(footprint.radius - _INSET, 0.0) * normals
    else:
        corners = footprint.corners @ (1, 1j)
        edges = np.roll(corners, -1) - corners
        outward = -1j * np.sign((corners.conj() * edges).imag.sum())
        sides = []
        for corner, edge in zip(corners, edges, strict=True):
            length, end = abs(edge), min(_INSET, abs(edge) / 2)
            along = np.linspace(end, length - end, math.ceil((length - 2 * end) / _SPACING) + 1)
            normal = outward * edge / (length or 1.0)
            sides.append(np.c_[corner + along * edge / (length or 1.0) - _INSET * normal, 0 * along + normal])
        places, normals = np.vstack(sides).T
    return np.c_[places.real, places.imag, normals.real, normals.imag]


@kernel
def looks_toward(space: FreeSpace, dx: float, dy: float) -> bool:
    """Whether a source's last scan covered this direction of the states' frame."""
    bearing, covered = (BINS_A_RADIAN * math.atan2(dy, dx)) % BINS, False
    for source in range(space.sources):
        if space.images.written[source]:
            covered |= in_sector(space.images.frames[source, newest_row(space.images, source)], bearing, 0.0)
    return covered


@kernel
def unseen_length(lookout: Lookout, states: Array, beyond: Array, sure: float) -> float:
    """How far the outline goes on along `states`, and then to `beyond`, after the first unseen place, m.

    After the first `sure` metres, a place need only have been glimpsed.
    """
    space, probes, start, now = lookout.space, lookout.probes, states[0], lookout.space.poses.now
    dx, dy = beyond[0] - start[0], beyond[1] - start[1]
    # Someone may have stepped behind a robot that has waited. It may still turn, and drive where it looks.
    kept = dx * dx + dy * dy < (0.5 * BEYOND) ** 2 or looks_toward(space, dx, dy)
    last, length = start, 0.0
    for k in range(1, len(states) + 1):
        pose = states[k] if k < len(states) else beyond
        dx, dy, turn = pose[0] - last[0], pose[1] - last[1], pose[2] - last[2]
        step = math.sqrt(dx * dx + dy * dy) + space.footprint.reach * abs(turn)
        if step < CELL and k < len(states):
            continue
        glimpsed, sure = sure < 0.0, sure - math.sqrt(dx * dx + dy * dy)
        last, cos, sin = pose, math.cos(pose[2]), math.sin(pose[2])
        ahead, left = cos * dx + sin * dy, cos * dy - sin * dx
        for i in range(0 if length else len(probes)):
            x, y = probes[i, 0], probes[i, 1]
            if (ahead - turn * y) * probes[i, 2] + (left + turn * x) * probes[i, 3] > 0.1 * step:
                x, y = pose[0] + cos * x - sin * y, pose[1] + sin * x + cos * y
                if (
                    not is_free(space, x, y, kept, glimpsed)
                    and clearance_at(space.footprint, now, x, y) >= 0.0
                ):
                    length = 1e-9
                    break
        length += step if length else 0.0
    return length
