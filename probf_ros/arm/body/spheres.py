"""An arm's body as spheres, link by link."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from probf_ros.arm.body.cache import cached_cover
from probf_ros.arm.body.cover import Sphere, exact
from probf_ros.arm.description.chain import Chain
from probf_ros.arm.description.shapes import Shape
from probf_ros.arm.kinematics import frames_at
from probf_ros.support.arrays import Array

_TOLERANCE = 0.025
"""How far spheres may stand proud, as a share of the arm's length: about 30 mm for a UR5."""
_TOLERANCE_RANGE = (0.005, 0.06)
"""Metres. A closer fit takes too many spheres, and a looser one too much room."""
_POSES = 16384
"""Random poses, by which is judged what can touch what. Over two joints they are 0.05 rad apart."""


@dataclass(frozen=True)
class CoveredLink:
    name: str
    body: int
    shapes: tuple[Shape, ...]
    spheres: list[Sphere]
    first: int
    """The index of its first sphere among the arm's."""

    @property
    def indices(self) -> range:
        return range(self.first, self.first + len(self.spheres))

    @property
    def proud(self) -> float:
        return max(sphere.proud for sphere in self.spheres)


class Body:
    """S spheres, each in the frame of its body. `attached` holds (x, y, z, radius) on the last link."""

    def __init__(self, chain: Chain, attached: Array) -> None:
        self.chain, self.tree = chain, chain.tree()
        self.length = _length(chain, self.tree.origins)
        tolerance = float(np.clip(round(_TOLERANCE * self.length, 3), *_TOLERANCE_RANGE))
        self.links: list[CoveredLink] = []
        self.spheres: list[Sphere] = []
        for part in chain.parts.values():
            self._add(
                part.name, part.body, part.shapes, cached_cover(part.shapes, _finer(part.shapes, tolerance))
            )
        self.own_links = list(self.links)
        """All but the one of what is attached."""
        self.attach(attached)

    def holding(self, attached: Array) -> "Body":
        """The same arm, with these spheres attached in place of its own."""
        other = copy.copy(self)
        other.attach(attached)
        return other

    def attach(self, attached: Array) -> None:
        chain, self.links = self.chain, list(self.own_links)
        self.spheres = [sphere for link in self.own_links for sphere in link.spheres]
        held = tuple(Shape(row[None, :3], row[3]).moved(chain.tool.frame) for row in attached)
        self._add("attached", chain.tool.body, held, [exact(ball.points[0], ball.radius) for ball in held])
        self.centres = np.reshape([sphere.centre for sphere in self.spheres], (-1, 3))
        self.radii = np.array([sphere.radius for sphere in self.spheres], float)
        self.bodies = np.array([link.body for link in self.links for _ in link.spheres], np.int64)

    def centres_at(self, q: Array) -> Array:
        """(S, 3) in the root link's frame."""
        frames = frames_at(self.tree, q)[0, self.bodies]
        return np.einsum("sij,sj->si", frames[:, :, :3], self.centres) + frames[:, :, 3]

    @cached_property
    def poses(self) -> Array:
        """(N, B, 3, 4) the frames at random positions. Extremes lie at the limits, so many stand on one."""
        low, high = self.chain.span()
        shares = np.random.default_rng(0).uniform(-0.02, 1.02, (_POSES, len(low)))
        return frames_at(self.tree, low + np.clip(shares, 0.0, 1.0) * (high - low))

    @cached_property
    def grip(self) -> Array:
        """Where a payload is expected, in the frame of the body `chain.hand`: among its outermost spheres."""
        return self.outermost(self.chain.hand, self.bodies >= self.chain.hand)

    @cached_property
    def payload_units(self) -> Array:
        """(5, 10) the inertia of one unit of each of a payload's parameters, with moments about `grip`."""

        def second_moments(a: Array, b: Array) -> Array:
            return (a @ b * np.eye(3) - (np.outer(a, b) + np.outer(b, a)) / 2)[np.triu_indices(3)]

        moments = [np.r_[0.0, axis, 2 * second_moments(axis, self.grip)] for axis in np.eye(3)]
        spread = np.r_[np.zeros(4), np.eye(3)[np.triu_indices(3)]]
        return np.array([np.r_[1.0, self.grip, second_moments(self.grip, self.grip)], *moments, spread])

    def outermost(self, body: int, among: np.ndarray) -> Array:
        """In a body's frame: the middle of those spheres, `among` all, that are furthest from its origin."""
        middle = np.mean(self.chain.span(), axis=0)
        frame = frames_at(self.tree, middle)[0, body]
        own = (self.centres_at(middle)[among] - frame[:, 3]) @ frame[:, :3]
        distances = np.linalg.norm(own, axis=1)
        return own[distances >= np.quantile(distances, 0.75)].mean(axis=0) if len(own) else np.zeros(3)

    def joints_between(self, first: int, second: int) -> int:
        """Commanded ones, that is: two fingers that mimic each other have one between them."""
        return len(self.leaders_between(first, second))

    def leaders_between(self, first: int, second: int) -> set[int]:
        leaders = set()
        while first != second:
            leaders.add(self.tree.leaders[max(first, second)])
            first, second = min(first, second), int(self.tree.parents[max(first, second)])
        return leaders

    def _add(self, name: str, body: int, shapes: tuple[Shape, ...], spheres: list[Sphere]) -> None:
        if spheres:
            self.links.append(CoveredLink(name, body, shapes, spheres, len(self.spheres)))
            self.spheres += spheres


def _finer(shapes: tuple[Shape, ...], tolerance: float) -> float:
    """Small links, as in a wrist, pass close by one another, and a closer fit costs them few spheres."""
    size = np.ptp(np.vstack([shape.points for shape in shapes]), axis=0).max() if shapes else 0.0
    return float(np.clip(size / 8, tolerance / 2, tolerance))


def _length(chain: Chain, origins: Array) -> float:
    """From the first joint to the furthest geometry, along the links."""
    parents, along = chain.tree().parents, np.zeros(len(origins))
    for body, joint in enumerate(chain.moving, 1):
        offset = np.linalg.norm(origins[body, :, 3]) if parents[body] else 0.0
        travel = max(abs(joint.lower), abs(joint.upper)) if joint.slides else 0.0
        along[body] = along[parents[body]] + offset + (travel if np.isfinite(travel) else 0.0)
    ends = [
        along[part.body] + np.linalg.norm(shape.points, axis=1).max() + shape.radius
        for part in chain.parts.values()
        for shape in part.shapes
        if part.body
    ]
    return float(max(along.max(), *ends, 0.1))
