"""Keep-out discs from markers, which appear, move and expire as they do in RViz."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from visualization_msgs.msg import Marker

from probf_ros.nodes.ros.messages import nanoseconds

Point = tuple[float, float, float]
Disc = tuple[float, float, float]
Transform = Callable[[Point], Point]
Lookup = Callable[[str, int], Transform]
"""From a frame at a stamp (0 for the latest) into the state's frame. Raises LookupError with the reason."""

_SINGLE = (Marker.SPHERE, Marker.CYLINDER, Marker.CUBE)
_LISTS = (Marker.SPHERE_LIST, Marker.CUBE_LIST, Marker.POINTS)
_SQUARE = (Marker.CUBE, Marker.CUBE_LIST, Marker.POINTS)


def transform_of(position: Any, q: Any) -> Transform:
    """A rigid motion. A quaternion of zeros, which many publishers leave, stands for no rotation."""
    norm = q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z
    scale = 2 / norm if norm else 0.0

    def move(point: Point) -> Point:
        x, y, z = point
        a, b, c = q.y * z - q.z * y, q.z * x - q.x * z, q.x * y - q.y * x
        return (
            position.x + x + scale * (q.w * a + q.y * c - q.z * b),
            position.y + y + scale * (q.w * b + q.z * a - q.x * c),
            position.z + z + scale * (q.w * c + q.x * b - q.y * a),
        )

    return move


@dataclass
class _Obstacle:
    marker: Marker
    expires: float
    discs: list[Disc] | None = None
    """In the state's frame, once they are known."""


class Obstacles:
    def __init__(self, capacity: int, lookup: Lookup) -> None:
        self._capacity, self._lookup = capacity, lookup
        self._present: dict[tuple[str, int], _Obstacle] = {}
        self.review_at = math.inf
        """From when on `discs` may give another answer."""

    def receive(self, markers: Iterable[Marker], now: float) -> None:
        self.review_at = -math.inf
        for marker in markers:
            key = (marker.ns, marker.id)
            if marker.action == Marker.DELETEALL:
                self._present = {k: v for k, v in self._present.items() if marker.ns and k[0] != marker.ns}
            elif marker.action == Marker.DELETE or marker.type == Marker.TEXT_VIEW_FACING:
                self._present.pop(key, None)
            else:
                lifetime = nanoseconds(marker.lifetime) * 1e-9
                self._present[key] = _Obstacle(marker, now + lifetime if lifetime > 0 else math.inf)

    def discs(self, now: float) -> tuple[list[Disc], str]:
        """All that are in force; or else a sentence on why they are not known, since none may be dropped."""
        self._present = {key: it for key, it in self._present.items() if it.expires > now}
        self.review_at = min((it.expires for it in self._present.values()), default=math.inf)
        found: list[Disc] = []
        for (ns, number), obstacle in self._present.items():
            if obstacle.discs is None or obstacle.marker.frame_locked:
                try:
                    obstacle.discs = self._place(obstacle.marker)
                except LookupError as reason:
                    self.review_at = -math.inf
                    return [], f"The obstacle '{ns}/{number}' {reason.args[0]}."
                if obstacle.marker.frame_locked:
                    self.review_at = -math.inf
            found += obstacle.discs
        if len(found) > self._capacity:
            return [], f"There are {len(found)} obstacles, but 'max_obstacles' is {self._capacity}."
        return found, ""

    def _place(self, marker: Marker) -> list[Disc]:
        if marker.type not in _SINGLE + _LISTS:
            raise LookupError(f"has type {marker.type}, which is no cylinder, sphere, cube or list of points")
        to_frame = transform_of(marker.pose.position, marker.pose.orientation)
        stamp = 0 if marker.frame_locked else nanoseconds(marker.header.stamp)
        to_world = self._lookup(marker.header.frame_id, stamp)
        width, depth = abs(marker.scale.x), abs(marker.scale.y)
        radius = (math.hypot(width, depth) if marker.type in _SQUARE else max(width, depth)) / 2
        points = [(p.x, p.y, p.z) for p in marker.points] if marker.type in _LISTS else [(0.0, 0.0, 0.0)]
        discs = [(*to_world(to_frame(point))[:2], radius) for point in points]
        if not math.isfinite(width + depth + sum(map(sum, discs))):
            raise LookupError("has a position or a size that is not finite")
        return discs
