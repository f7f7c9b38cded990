"""A link's collision geometry, as balls and convex hulls that contain it."""

import contextlib
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from probf_ros.support.arrays import Array, Indices

_SIDES = 24
"""Of the prism around a cylinder, which then stands under 1% of the radius proud."""
_THICKNESS = 1e-4
"""Metres added around flat geometry, which has no hull."""
_DETAIL = 256
_GROWTH = 1.01
"""A hull with more than `_DETAIL` corners may grow by this factor, to have fewer."""
_DENSE = 20_000
"""Points, from which they are thinned before a hull is taken: a round mesh has all of them as corners."""
_CORNERS = np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


@dataclass(frozen=True)
class Shape:
    """All within `radius` of the convex hull of `points`. A ball has one point, and a hull no radius."""

    points: Array
    radius: float = 0.0

    @property
    def is_ball(self) -> bool:
        return self.radius > 0.0

    def moved(self, frame: Array) -> "Shape":
        return Shape(self.points @ frame[:3, :3].T + frame[:3, 3], self.radius)

    def bounding_ball(self) -> tuple[Array, float]:
        middle = (self.points.min(axis=0) + self.points.max(axis=0)) / 2
        return middle, np.linalg.norm(self.points - middle, axis=1).max() + self.radius

    def corners(self) -> Array:
        """Points whose hull contains the shape."""
        if not self.is_ball:
            return self.points
        around = np.array([each for each in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(each)])
        around /= np.linalg.norm(around, axis=1, keepdims=True)
        inradius = -ConvexHull(around).equations[:, 3].max()
        return hull((self.points[:, None] + self.radius / inradius * around).reshape(-1, 3)).points


def hull(points: Array) -> Shape:
    if len(points) > _DENSE and len(few := _simplified(points)) < len(points):
        return Shape(few[ConvexHull(few).vertices])
    try:
        corners = points[ConvexHull(points).vertices]
    except QhullError:
        thick = (points[:, None] + _THICKNESS * _CORNERS).reshape(-1, 3)
        corners = thick[ConvexHull(thick).vertices]
    return Shape(corners if len(corners) <= _DETAIL else _simplified(corners))


def _simplified(corners: Array) -> Array:
    """Some of the corners, scaled about their middle until their hull holds all of them."""
    middle = (corners.mean(axis=0) + corners[np.r_[corners.argmax(0), corners.argmin(0)]].mean(axis=0)) / 2
    offsets = corners - middle
    kept = np.unique(
        np.r_[np.arange(0, len(corners), len(corners) // 32), offsets.argmax(0), offsets.argmin(0)]
    )
    outside = np.arange(len(corners))
    with contextlib.suppress(QhullError):  # a flat choice of a thin hull's corners
        while (faces := ConvexHull(offsets[kept]).equations)[:, 3].max() < 0:
            growth, face = _growth(offsets[outside], faces)
            if growth.max() <= _GROWTH:
                return middle + _growth(offsets, faces)[0].max() * offsets[kept]
            furthest_first = np.argsort(-growth)[: np.count_nonzero(growth > _GROWTH)]
            outside = outside[furthest_first]
            kept = np.union1d(kept, outside[np.unique(face[furthest_first], return_index=True)[1]])
    return corners


def _growth(points: Array, faces: Array) -> tuple[Array, Indices]:
    """By what factor a hull about the origin must grow to hold each point, and at which of its faces."""
    slopes = faces[:, :3] / -faces[:, 3:]
    batches = np.array_split(points, 1 + len(points) // 512)
    face = np.concatenate([(batch @ slopes.T).argmax(axis=1) for batch in batches])
    return np.einsum("ki,ki->k", points, slopes[face]), face


def box(size: Array) -> Shape:
    return hull(_CORNERS * size / 2)


def cylinder(radius: float, length: float) -> Shape:
    angles = np.arange(_SIDES) * math.tau / _SIDES
    ring = radius / math.cos(math.pi / _SIDES) * np.c_[np.cos(angles), np.sin(angles)]
    return hull(np.array([(x, y, z) for x, y in ring for z in (-length / 2, length / 2)]))


def capsule(radius: float, length: float) -> Shape:
    """`length` lies between the centres of its caps."""
    turns, rises = np.meshgrid(np.arange(_SIDES), np.arange(-_SIDES // 4, _SIDES // 4 + 1))
    turns, rises = (each.ravel() * math.tau / _SIDES for each in (turns, rises))
    globe = np.c_[np.cos(rises) * np.cos(turns), np.cos(rises) * np.sin(turns), np.sin(rises)]
    globe *= radius / -ConvexHull(globe).equations[:, 3].max()
    return hull(np.vstack([globe + np.array([0.0, 0.0, z]) for z in (-length / 2, length / 2)]))
