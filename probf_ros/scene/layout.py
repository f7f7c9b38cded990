"""What a base is told of the floor, beside what it sees: its own outline, what to overlook, and keep-outs."""

import cmath
import math
from collections.abc import Mapping, Sequence

import numpy as np

from probf_ros.errors import ConfigError, suggest
from probf_ros.native.jit import background, entry, kernel
from probf_ros.native.linalg import copy, fill
from probf_ros.scene.floor import memory, poses
from probf_ros.scene.floor.images import MOST_SOURCES
from probf_ros.scene.floor.points import FloorPoints
from probf_ros.scene.floor.store import Floor
from probf_ros.scene.footprint import Footprint, box_distance, signed_distance
from probf_ros.scene.masks import KINDS, LETHAL, Mask
from probf_ros.scene.shapes import VACANT
from probf_ros.scene.sources import Source
from probf_ros.support.arrays import Array

KEEPOUT = "keepout mask"
"""Its name among the barriers. The points of its edge are kept as a source's are, of one that never looks."""


class Layout(FloorPoints):
    def __init__(
        self, footprint: Footprint, top_speed: float, declared: Mapping[str, Source], tracking: bool
    ) -> None:
        super().__init__(footprint, top_speed, declared, tracking)
        self.masks: dict[str, Mask] = {}
        self.way_out: complex | None = None
        """In the base's frame, while its outline is in a keep-out."""
        self._excluded: dict[str, Footprint] = {}
        self.exclude(list(declared.values()))
        # So that no tick waits for the compiler.
        _are_outside(footprint, np.zeros((0, 2)), np.zeros(0, bool))
        _forget_within(self.store, 0, footprint, np.zeros(3))
        _lay_edge(self.store, 0, np.zeros(0, complex), 0j, 1j, np.zeros(3))
        self.store.clearances[0] = VACANT
        count_within(self.store, 0, footprint)

    def add(self, name: str, enabled: bool = True) -> None:
        if len(self.names) == MOST_SOURCES:
            raise ConfigError(f"There may be {MOST_SOURCES} sources, of which a keep-out mask is one.")
        super().add(name, enabled)

    def exclude(self, sources: Sequence[Source]) -> None:
        self._excluded = {it.name: Footprint(it.exclude, 0.0) for it in sources if it.exclude}

    def reshape(self, polygon: Sequence[float], radius: float) -> None:
        """What lies within the new outline is the robot, as at the start: a pallet's feet are no obstacle."""
        store, count = self.store, len(self.names)
        store.footprint.reshape(polygon, radius)
        store.poses.reach = store.footprint.reach
        store.body.cells[:count] = store.body.ages[:count] = 0.0
        for at in range(count):
            _forget_within(store, at, store.footprint, store.poses.now[poses.X : poses.YAW + 1])

    def set_mask(self, kind: str, mask: Mask) -> None:
        if kind not in KINDS:
            raise ConfigError(f"A mask is for 'keepout' or 'speed', not '{kind}'{suggest(kind, KINDS)}")
        if kind == "keepout":
            mask.edge_near(0j, memory.CAPACITY)  # so that no tick waits for a large one's edge
            if KEEPOUT not in self.names:
                self.add(KEEPOUT, False)
        self.masks[kind] = mask

    def thin(self, name: str, points: Array) -> Array:
        if shape := self._excluded.get(name):
            _are_outside(shape, points, outside := np.empty(len(points), bool))
            points = points[outside]
        return super().thin(name, points)

    def advance(self, t: float, x: Array) -> None:
        for name, shape in self._excluded.items():
            _forget_within(self.store, self.names.index(name), shape, x)
        super().advance(t, x)
        if mask := self.masks.get("keepout"):
            self._keep_out(mask, x)

    def _keep_out(self, mask: Mask, x: Array) -> None:
        """An edge would hold a robot in as well as out, so one that is on it or inside gets `way_out`."""
        store, at, base = self.store, self.names.index(KEEPOUT), complex(x[0], x[1])
        nearest = _lay_edge(store, at, mask.edge_near(base, memory.CAPACITY), mask.corner, mask.turn, x)
        inside, self.way_out = mask.at(np.array(base)) == LETHAL, None
        if inside or store.clearances[at] < 0.0:
            store.memory.counts[at] = 0
            self.way_out = (nearest if inside else -nearest) if cmath.isfinite(nearest) else 0j
        if inside:
            store.clearances[at] = -abs(self.way_out or 0.0) - store.footprint.reach


@kernel
def _contains(shape: Footprint, x: float, y: float) -> bool:
    return box_distance(shape, x, y, x, y) < 0.0 and signed_distance(shape, x, y) < 0.0


@kernel
def _holds(shape: Footprint, x: float, y: float, cos: float, sin: float, point: Array) -> bool:
    """Whether a remembered point lies in a shape on a base at this place and heading."""
    dx, dy = point[memory.X] - x, point[memory.Y] - y
    return _contains(shape, cos * dx + sin * dy, cos * dy - sin * dx)


@entry
def count_within(floor: Floor, source: int, shape: Footprint) -> int:
    """How many points of a source's latest scan now lie in a shape on the base."""
    now, count = floor.poses.now, 0
    cos, sin = math.cos(now[poses.YAW]), math.sin(now[poses.YAW])
    for i in range(floor.memory.latest[source]):
        count += _holds(shape, now[poses.X], now[poses.Y], cos, sin, floor.memory.points[source, i])
    return count


@background
def _are_outside(shape: Footprint, points: Array, out: Array) -> None:
    for i in range(len(points)):
        out[i] = not _contains(shape, points[i, 0], points[i, 1])


@entry
def _forget_within(floor: Floor, source: int, shape: Footprint, pose: Array) -> None:
    points, cos, sin, kept, latest = floor.memory.points[source], math.cos(pose[2]), math.sin(pose[2]), 0, 0
    for i in range(floor.memory.counts[source]):
        if not _holds(shape, pose[0], pose[1], cos, sin, points[i]):
            copy(points[kept], points[i])
            kept, latest = kept + 1, latest + (i < floor.memory.latest[source])
    floor.memory.counts[source], floor.memory.latest[source] = kept, latest


@entry
def _lay_edge(floor: Floor, source: int, edge: Array, corner: complex, turn: complex, pose: Array) -> complex:
    """Make these places of a mask a source's points. Returns the closest, in the base's frame."""
    base, back = complex(pose[0], pose[1]), complex(math.cos(pose[2]), -math.sin(pose[2]))
    least, nearest = VACANT, complex(math.inf, 0.0)
    for i in range(len(edge)):
        point, place = floor.memory.points[source, i], corner + turn * edge[i]
        fill(point, 0.0)
        point[memory.X], point[memory.Y], point[memory.SURE] = place.real, place.imag, 1.0
        point[memory.TRAVEL], at = floor.poses.now[poses.TRAVEL], (place - base) * back
        nearest = at if at.real**2 + at.imag**2 < nearest.real**2 + nearest.imag**2 else nearest
        if box_distance(floor.footprint, at.real, at.imag, at.real, at.imag) < least:
            least = min(least, signed_distance(floor.footprint, at.real, at.imag))
    floor.memory.counts[source], floor.clearances[source] = len(edge), least
    return nearest
