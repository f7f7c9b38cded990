"""The plain Python that owns what a base knows of the floor."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.errors import ModelError
from probf_ros.scene.floor import memory, scan
from probf_ros.scene.floor.returns import KEPT, keep_points, regular_angle, thin
from probf_ros.scene.floor.store import Floor, advance, follow_discs
from probf_ros.scene.footprint import Footprint
from probf_ros.scene.point_store import PointStore
from probf_ros.scene.sources import Source, View, read_view
from probf_ros.support.arrays import Array

_STILL = 0.005
"""Metres. A disc that is this near to where one was before has not moved."""


class FloorPoints(PointStore):
    """For a robot whose first three states are x, y and yaw."""

    def __init__(
        self, footprint: Footprint, top_speed: float, declared: Mapping[str, Source], tracking: bool
    ) -> None:
        """`top_speed` is that of any part of the outline, m/s. `declared` are the config's sources."""
        self.store, self.names = Floor(footprint, top_speed), tuple[str, ...]()
        self._declared, self._tracking = declared, tracking
        self._scratch, self._discs = np.zeros((KEPT, 2)), np.zeros((0, 3))
        # So that no tick waits for the compiler.
        self._keep(thin(footprint, np.full((KEPT + 1, 2), math.nan)), 0)
        regular_angle(np.zeros((KEPT, 2)), 0.0, 0.0)
        follow_discs(self.store.tracks, 0.0, self._discs)

    def read(self, points: ArrayLike, view: View) -> tuple[Array, View]:
        """(N, 2), as the kernels were compiled for."""
        try:
            array = np.require(points, float, ["C", "W", "A", "E"])
        except (TypeError, ValueError):
            raise ValueError("The points must be numbers, in the shape (N, 2).") from None
        if array.size and (array.ndim != 2 or array.shape[1] != 2):
            raise ValueError(f"The points must have the shape (N, 2), not {array.shape}.")
        return array.reshape(-1, 2), read_view(*view)

    def add(self, name: str, enabled: bool = True) -> None:
        self.store.space.enabled[len(self.names)] = enabled
        self.names += (name,)
        self.store.space.sources += 1

    def thin(self, name: str, points: Array) -> Array:
        """Those of a source's points that `take` would keep. Any thread may ask."""
        return thin(self.store.footprint, points)

    def take(self, name: str, t: float, points: Array, view: View) -> None:
        """It waits for the next state, by which it is placed."""
        at, inbox, declared = self.names.index(name), self.store.inbox, self._declared.get(name)
        x, y = view.origin or (declared.pose[:2] if declared and declared.pose else (0.0, 0.0))
        first, last = view.sector or (-math.pi, math.pi)
        # A scan with few returns says nothing of its beams, which are then as they were.
        beam = view.beam_angle if view.beam_angle is not None else regular_angle(points, float(x), float(y))
        beam = beam if beam == beam else np.nan_to_num(inbox.views[at, scan.BEAM])
        tracked = self._tracking and not (declared and declared.type == "range")
        inbox.views[at] = t, x, y, first, last - first, view.min_range, view.max_range, beam, tracked
        inbox.hidden[at] = 0.0 if view.hidden_within is None else view.hidden_within
        inbox.counts[at], inbox.waiting[at] = self._keep(self.thin(name, points), at), 1

    def enable(self, name: str, enabled: bool) -> None:
        """Either way the source starts anew, from its last scan."""
        at, store = self.names.index(name), self.store
        if enabled != store.space.enabled[at]:
            store.space.enabled[at], store.inbox.waiting[at] = enabled, self._has_looked(at)
            store.memory.counts[at] = store.memory.latest[at] = store.images.written[at] = 0

    def advance(self, t: float, x: Array) -> None:
        advance(self.store, t, x)

    def follow_discs(self, t: float, discs: Array) -> bool:
        if self._tracking:
            moves = np.linalg.norm(discs[:, None, :2] - self._discs[None, :, :2], axis=2)
            follow_discs(self.store.tracks, t, discs[moves.min(axis=1, initial=math.inf) > _STILL])
            self._discs = discs
        return True

    def forget(self) -> None:
        """Time starts again, or the robot was put somewhere else. Each source's last scan stays."""
        self.store.poses.written = 0

    @property
    def watching(self) -> bool:
        """Whether any source is switched on. A robot with none is not expected to see where it drives."""
        return 1 in self.store.space.enabled.tolist()

    def placed(self, name: str) -> tuple[Array, Array]:
        """(N, 2) a source's last scan, and its older points, in the states' frame as of the last tick."""
        at, kept = self.names.index(name), self.store.memory
        points = kept.points[at, : kept.counts[at], [memory.X, memory.Y]].T
        return points[: kept.latest[at]], points[kept.latest[at] :]

    def export(self) -> dict[str, Array]:
        tracks = self.store.tracks
        learned = tracks.scale, tracks.errors, tracks.covered, tracks.reach_scale
        return {"tracks": np.array(learned)} if tracks.errors else {}

    def stage(self, saved: Mapping[str, Array]) -> Array | None:
        found = saved.get("tracks")
        if found is not None and not (
            found.shape == (4,) and all(0.1 < scale < 100 for scale in found[::3]) and 0 <= found[2] <= 1
        ):
            raise ModelError("The model is damaged: 'scene.tracks' is no scale, count, share and scale.")
        return found

    def adopt(self, staged: Array | None) -> None:
        """Take the tracks' scales over, if they were learned from more errors than ours."""
        tracks = self.store.tracks
        if staged is not None and staged[1] > tracks.errors:
            tracks.scale, tracks.errors, tracks.covered, tracks.reach_scale = staged.tolist()

    def _has_looked(self, at: int) -> bool:
        return math.isfinite(self.store.inbox.views[at, scan.STAMP])

    def _keep(self, points: Array, at: int) -> int:
        inbox = self.store.inbox
        eye = inbox.views[at, scan.EYE_X : scan.EYE_Y + 1]
        return keep_points(points, eye, self._scratch, inbox.points[at])


def to_world(pose: Array, points: Array) -> Array:
    """(N, 2) points of the base's frame, with the base at this x, y and yaw."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return pose[:2] + points @ np.array([[cos, sin], [-sin, cos]])
