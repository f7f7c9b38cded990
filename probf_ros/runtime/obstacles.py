"""Keep-out discs from markers, which appear, move and expire as they do in RViz."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from probf_ros.interfaces.codec import nanoseconds
from probf_ros.runtime.frames import Transform, transform_of

Disc = tuple[float, float, float]

# As in `visualization_msgs/Marker`.
CUBE, SPHERE, CYLINDER, CUBE_LIST, SPHERE_LIST, POINTS, TEXT = 1, 2, 3, 6, 7, 8, 9
DELETE, DELETEALL = 2, 3
_LISTS = (SPHERE_LIST, CUBE_LIST, POINTS)


@dataclass
class _Obstacle:
    marker: Any
    expires: float
    discs: list[Disc] | None = None
    """In the state's frame, once they are known."""


class Obstacles:
    """One of the supervisor's `sources`."""

    def __init__(
        self, capacity: int, lookup: Callable[[str, int], Transform], apply: Callable[[list[Disc]], None]
    ) -> None:
        self._capacity, self._lookup, self._apply = capacity, lookup, apply
        self._present: dict[tuple[str, int], _Obstacle] = {}
        self._review_at = math.inf
        self.discs: list[Disc] = []
        """Those that the filter has."""

    def receive(self, markers: Iterable[Any], now: float) -> None:
        self._review_at = -math.inf
        for marker in markers:
            key = (marker.ns, marker.id)
            if marker.action == DELETEALL:
                self._present = {k: v for k, v in self._present.items() if marker.ns and k[0] != marker.ns}
            elif marker.action == DELETE or marker.type == TEXT:
                self._present.pop(key, None)
            else:
                lifetime = nanoseconds(marker.lifetime) * 1e-9
                self._present[key] = _Obstacle(marker, now + lifetime if lifetime > 0 else math.inf)

    def review(self, now: float) -> str:
        """Hand over all that are in force; or else say why they are not known, since none may be dropped."""
        if now < self._review_at:
            return ""
        self._present = {key: it for key, it in self._present.items() if it.expires > now}
        found: list[Disc] = []
        for (ns, number), obstacle in self._present.items():
            if obstacle.discs is None or obstacle.marker.frame_locked:
                try:
                    obstacle.discs = self._place(obstacle.marker)
                except LookupError as phrase:
                    return f"The obstacle '{ns}/{number}' {phrase}."
            found += obstacle.discs
        if len(found) > self._capacity:
            return f"There are {len(found)} obstacles, but 'max_obstacles' is {self._capacity}."
        if found != self.discs:
            try:
                self._apply(found)
            except ValueError as error:
                return str(error)
        ends = (-math.inf if it.marker.frame_locked else it.expires for it in self._present.values())
        self.discs, self._review_at = found, min(ends, default=math.inf)
        return ""

    def _place(self, marker: Any) -> list[Disc]:
        if marker.type not in (SPHERE, CYLINDER, CUBE, *_LISTS):
            raise LookupError(f"has type {marker.type}, which is no cylinder, sphere, cube or list of points")
        to_frame = transform_of(marker.pose.position, marker.pose.orientation)
        stamp = 0 if marker.frame_locked else nanoseconds(marker.header.stamp)
        to_world = self._lookup(marker.header.frame_id, stamp)
        width, depth = abs(marker.scale.x), abs(marker.scale.y)
        square = marker.type in (CUBE, CUBE_LIST, POINTS)
        radius = (math.hypot(width, depth) if square else max(width, depth)) / 2
        points = [(p.x, p.y, p.z) for p in marker.points] if marker.type in _LISTS else [(0.0, 0.0, 0.0)]
        discs = [(*to_world(to_frame(point))[:2], radius) for point in points]
        if not math.isfinite(width + depth + sum(map(sum, discs))):
            raise LookupError("has a position or a size that is not finite")
        return discs
