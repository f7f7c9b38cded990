"""Which spheres are kept from which, and from which planes.

Spheres stand proud, so near a joint they overlap where the links do not. There, with at most two joints to
search over, the true geometry decides.
"""

import itertools
from collections.abc import Set
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from probf_ros.arm.body.convex import PRECISION, Convex, separation
from probf_ros.arm.body.spheres import Body, CoveredLink
from probf_ros.errors import ConfigError
from probf_ros.native.jit import entry
from probf_ros.support.arrays import Array, Indices

_SEARCHABLE = 2
"""Joints, over which `Body.poses` lie closely enough to show that something never happens."""
_SEARCHABLE_PAIRS = 3072
"""Of two links' spheres. A search over more would take gigabytes, so all of them are kept apart."""
_NEAR = 0.003
"""Of the arm's length. Geometry this near in one of those poses may touch between them."""
_NEARLY_ALWAYS = 0.9
"""The share of poses. To keep links apart whose spheres overlap in so many would stop the arm."""
_HINDRANCE = 0.05
"""The share of free poses that a pair of spheres may forbid, before it is asked whether it is needed."""
_ROUGH_POSES = 512


class Omission(Enum):
    """Why two links are not kept apart."""

    NEIGHBOURS = "neighbours"
    SRDF = "named in the SRDF"
    OUT_OF_REACH = "unable to touch"
    OVERLAPPING = "nearly always overlapping"


class Pairs(NamedTuple):
    spheres: Indices
    """(P, 2)"""
    distances: Array
    """(P,) how far apart their centres must stay."""
    omitted: dict[tuple[str, str], Omission]
    wanted: bool = True
    """False where no link is kept from any other."""


def self_pairs(body: Body, disabled: Set[frozenset[str]] | None) -> Pairs:
    """`disabled` holds an SRDF's pairs of links, if there is one."""
    spheres, distances, omitted = [np.zeros((0, 2), np.int64)], [np.zeros(0)], {}
    for first, second in itertools.combinations(body.links, 2):
        names, joints = (first.name, second.name), body.joints_between(first.body, second.body)
        if joints == 0:
            continue
        if disabled is None and joints == 1:
            omitted[names] = Omission.NEIGHBOURS
        elif disabled is not None and frozenset(names) in disabled:
            omitted[names] = Omission.SRDF
        else:
            both = np.array(list(itertools.product(first.indices, second.indices)))
            needed = _distances_needed(body, first, second, body.radii[both].sum(axis=1))
            if isinstance(needed, Omission):
                omitted[names] = needed
            else:
                spheres.append(both[needed > 0])
                distances.append(needed[needed > 0])
    return Pairs(np.vstack(spheres), np.concatenate(distances), omitted)


def pairs_holding(body: Body, pairs: Pairs) -> Pairs:
    """For a `body` that now holds something else. That is kept from all but the hand and its neighbours."""
    own, grippers = sum(len(link.spheres) for link in body.own_links), body.chain.grippers
    kept = pairs.spheres[:, 1] < own
    spheres, distances = [pairs.spheres[kept]], [pairs.distances[kept]]
    omitted = {names: why for names, why in pairs.omitted.items() if names[1] != "attached"}
    for held, link in itertools.product(body.links[len(body.own_links) :], body.own_links):
        if np.count_nonzero(~grippers[list(body.leaders_between(link.body, held.body))]) <= 1:
            omitted[link.name, held.name] = Omission.NEIGHBOURS
        elif pairs.wanted:
            spheres.append(np.array(list(itertools.product(link.indices, held.indices))))
            distances.append(body.radii[spheres[-1]].sum(axis=1))
    return Pairs(np.vstack(spheres), np.concatenate(distances), omitted, pairs.wanted)


def _distances_needed(
    body: Body, first: CoveredLink, second: CoveredLink, touching: Array
) -> Array | Omission:
    """For each pair of the two links' spheres, which touch at `touching`; 0 for a pair that is not needed."""
    searched = body.joints_between(first.body, second.body) <= _SEARCHABLE and first.proud + second.proud > 0
    searched = searched and len(touching) <= _SEARCHABLE_PAIRS
    poses = body.poses[: None if searched else _ROUGH_POSES]
    relative = _relative(poses[:, first.body], poses[:, second.body])
    theirs = np.c_[body.centres[second.indices], np.ones(len(second.spheres))] @ relative.reshape(-1, 4).T
    apart = cdist(body.centres[first.indices], theirs.reshape(-1, 3)).reshape(len(touching), len(poses))
    needed = touching
    if searched:
        margin = _NEAR * body.length
        close = (apart < touching[:, None] + margin).any(axis=0)
        close[close] = _near(first, second, relative[close], margin)
        if not close.any():
            return Omission.OUT_OF_REACH
        needed = _shrink(touching, apart[:, close], apart[:, ~close], margin)
    return Omission.OVERLAPPING if (apart < needed[:, None]).any(axis=0).mean() >= _NEARLY_ALWAYS else needed


def _shrink(touching: Array, close: Array, free: Array, margin: float) -> Array:
    """Ask of each pair that hinders free poses only what the close ones, that no other guards, need."""
    needed = touching.copy()
    guards = close < touching[:, None] - margin
    watchers, hindered = guards.sum(axis=0), (free < touching[:, None] + 2 * margin).sum(axis=1)
    for k in np.argsort(-hindered)[: np.sum(hindered > _HINDRANCE * free.shape[1])]:
        watchers -= guards[k]
        alone = close[k, (watchers == 0) & (close[k] < touching[k])]
        needed[k] = min(alone.max() + margin, touching[k]) if len(alone) else 0.0
        watchers += close[k] <= needed[k] - margin
    return needed


def spheres_against(body: Body, plane: Array) -> list[int]:
    """The spheres that must stay where n·p >= offset: all but those that cannot leave it, or reach it."""
    kept, near, stuck = [], _NEAR * body.length, []
    for link in body.links:
        searched = body.joints_between(0, link.body) <= _SEARCHABLE
        rows = plane[:3] @ body.poses[:, link.body]  # the height of a point p is row·(p, 1)
        for index, sphere in zip(link.indices, link.spheres, strict=True):
            clearances = rows @ np.r_[sphere.centre, 1.0] - sphere.radius - plane[3]
            if clearances.max() < 0:
                stuck.append(index)
            elif np.ptp(clearances) > 1e-9:
                fitted = searched and len(sphere.patch) and clearances.min() < near
                if not (fitted and (rows[:, :3] @ sphere.patch.T + rows[:, 3:]).min() > plane[3] + near):
                    kept.append(index)
    if body.links and set(max(body.links, key=lambda link: link.body).indices) <= set(stuck):
        raise ConfigError(
            f"In no pose is the arm on the safe side of the plane {plane.round(3).tolist()}: "
            "it stays where n·p >= offset."
        )
    return kept


def _relative(first: Array, second: Array) -> Array:
    """(N, 3, 4) the second frames, in the first."""
    shifted = second.copy()
    shifted[:, :, 3] -= first[:, :, 3]
    return first[:, :, :3].transpose(0, 2, 1) @ shifted


def _near(first: CoveredLink, second: CoveredLink, relative: Array, within: float) -> NDArray[np.bool_]:
    """(N,) where the links' true geometry is less than `within` apart."""
    near, convex = np.zeros(len(relative), bool), Convex([*first.shapes, *second.shapes], 0)
    middles, sizes = map(np.array, zip(*(shape.bounding_ball() for shape in first.shapes), strict=True))
    for k, theirs in enumerate(second.shapes, len(first.shapes)):
        middle, size = theirs.bounding_ball()
        close = cdist(middles, np.tensordot(relative, np.r_[middle, 1.0], 1)) < sizes[:, None] + size + within
        for i, ours in enumerate(first.shapes):
            poses = np.flatnonzero(close[i] & ~near)
            frames, found = np.ascontiguousarray(relative[poses]), near[poses]
            _mark_near(convex, i, np.eye(3, 4), k, frames, within + ours.radius + theirs.radius, found)
            near[poses] = found
    return near


@entry
def _mark_near(
    convex: Convex, ours: int, frame: Array, theirs: int, frames: Array, within: float, near: np.ndarray
) -> None:
    for k in range(len(frames)):
        found = separation(convex, ours, frame, theirs, frames[k], (0.0, 0.0, 1.0), 0.0, within, PRECISION)
        near[k] = found[0] < within
