"""What there is to draw of a wheeled robot's tick, and of a whole drive."""

import math
from typing import NamedTuple

import numpy as np

from probf_ros.support.arrays import Array

PERIOD = 0.1
"""Seconds from one picture to the next."""
UNSEEN_GRID = 0.1
"""Metres."""
_STOPS = 3
_APART = 0.7
"""Points that bind within this distance, m, are taken for one obstacle."""
_CELL = 0.03
"""Metres: the grid of the report's map."""
_NEAR = 4.0
"""The map holds points within this distance of the robot, m. Further ones smear as the odometry drifts."""
_MOST_CELLS = 200_000


class StopPicture(NamedTuple):
    """Positions are in the frame of the states. `scene.floor.points.to_world` puts the outline at a pose."""

    outline: Array
    """(V, 2) the footprint in the base's frame; a round robot's is a polygon of many corners."""
    pose: Array
    """(3,) x, y and yaw now."""
    points: dict[str, Array]
    """(N, 2) for each source, its last scan as the filter holds it."""
    paths: Array
    """(paths, steps, 3) the poses until rest, after the last command. The paths bound the plausible stops."""
    binding: Array | None
    """(2,) the point that held the desired command back, if one did."""
    remembered: Array = np.zeros((0, 2))
    """(N, 2) the points from earlier scans, which no beam has passed through since."""
    unseen: Array = np.zeros((0, 2))
    """(N, 2) the places near the robot that no source has seen free of late, on a grid of `UNSEEN_GRID`."""
    tracks: Array = np.zeros((0, 0, 3))
    """(tracks, times, 3) the tube of each thing that moves, from now on: circles of x, y and a radius."""


class DriveMap:
    """Where a robot went, what it saw, and its longest stops for different obstacles and for what moves."""

    def __init__(self) -> None:
        self.path: list[list[float]] = []
        self.tracked: list[list[float]] = []
        """Where things that move were."""
        self._cells: set[complex] = set()
        self._stops: list[tuple[float, StopPicture, float]] = []
        """With their times and weights. A long stop from a crawl, on unknown brakes, shows little."""
        self._longest: tuple[float, StopPicture] | None = None
        self._meeting: tuple[float, StopPicture] | None = None
        self._t = -math.inf

    def wants(self, t: float) -> bool:
        return abs(t - self._t) > 0.99 * PERIOD

    def add(self, t: float, picture: StopPicture | None) -> None:
        if picture is None or not np.isfinite(picture.pose).all():
            return
        self._t, place = t, picture.pose[:2]
        self.path.append(place.tolist())
        movers = picture.tracks[:, :1].reshape(-1, 3)
        self.tracked += movers[:, :2].tolist() if len(self.tracked) < _MOST_CELLS else []
        for points in picture.points.values() if len(self._cells) < _MOST_CELLS else ():
            near = points[np.hypot(*(points - place).T) < _NEAR]
            near = near[(_gaps(near, movers) > 0.0).all(axis=1)]
            self._cells.update((np.round(near / _CELL) @ (1, 1j)).tolist())
        if self._longest is None or reach(picture) > reach(self._longest[1]):
            self._longest = (t, picture)
        if _meets_a_tube(picture) and (self._meeting is None or reach(picture) > reach(self._meeting[1])):
            self._meeting = (t, picture)
        if picture.binding is not None and (_gaps(picture.binding[None], movers) > 0.0).all():
            rivals = [it for it in self._stops if math.dist(it[1].binding, picture.binding) < _APART]  # type: ignore[arg-type]
            others = [it for it in self._stops if not any(it is rival for rival in rivals)]
            weight = reach(picture) * (math.dist(place, self.path[-2:][0]) + 1e-6)
            best = max([*rivals, (t, picture, weight)], key=lambda it: it[2])
            self._stops = sorted([*others, best], key=lambda it: -it[2])[:_STOPS]

    @property
    def stops(self) -> list[tuple[float, StopPicture]]:
        """With their times, in order. Where nothing ever held the robot back, its longest stop."""
        stops = dict(it[:2] for it in [*self._stops, self._meeting] if it)
        return sorted(stops.items(), key=lambda it: it[0]) or ([self._longest] if self._longest else [])

    @property
    def seen(self) -> Array:
        """(N, 2) the points of all the pictures, on a grid, less those of what moved."""
        cells = np.sort(np.array(list(self._cells), complex))
        return _CELL * np.c_[cells.real, cells.imag]


def reach(picture: StopPicture) -> float:
    """How far the longest plausible stop leads, m."""
    return float(np.hypot(*(picture.paths[:, -1:, :2] - picture.pose[:2]).T).max(initial=0.0))


def _gaps(points: Array, circles: Array) -> Array:
    """(N, M) from each point to each circle of x, y and a radius."""
    return np.asarray(np.linalg.norm(points[:, None] - circles[:, :2], axis=2) - circles[:, 2])


def _meets_a_tube(picture: StopPicture) -> bool:
    """Whether a stop ends with the footprint's turning circle in the tube of something that comes nearer."""
    ends, radius = picture.paths[:, -1:, :2].reshape(-1, 2), np.hypot(*picture.outline.T).max()
    nearing = (
        tube for tube in picture.tracks if (tube[-1, :2] - tube[0, :2]) @ (picture.pose[:2] - tube[0, :2]) > 0
    )
    return any((_gaps(ends, tube) < radius).any() for tube in nearing)
