"""An arm's barriers: its joints' limits, and its whole body against its surroundings and itself."""

from collections.abc import Sequence

import numpy as np

from probf_ros.arm import geometry, hulls, limits
from probf_ros.arm.body.convex import PRECISION, Convex, separation
from probf_ros.arm.body.pairs import Pairs, pairs_holding
from probf_ros.arm.body.spheres import Body
from probf_ros.arm.geometry import Geometry, Group, squared_distance, to_ball
from probf_ros.arm.hulls import Hulls, Pose, middle_of
from probf_ros.arm.kinematics import place
from probf_ros.barriers.base import BarrierSet
from probf_ros.errors import ConfigError
from probf_ros.model.compiled import evaluate
from probf_ros.native.function import bind
from probf_ros.native.jit import background
from probf_ros.native.linalg import clear, copy
from probf_ros.native.vectors import take
from probf_ros.scene.cloud import Cloud
from probf_ros.scene.solids import read_solids
from probf_ros.scene.store import Scene
from probf_ros.support.arrays import Array

_BEYOND = 0.5
"""Metres past the arm's own reach, for what it may hold."""


class ArmBarriers(BarrierSet):
    scene: Scene

    def __init__(self, body: Body, scene: Scene, facing: Array, pairs: Pairs, exact: bool) -> None:
        """If `exact`, distances are those of the links' hulls, and otherwise of their spheres."""
        self.scene, self._exact = scene, exact
        self.geometry = Geometry(body, scene.shapes, facing, pairs)
        self.hulls = Hulls(self.geometry, body)
        self._load(body, facing, pairs)
        scene.points = Cloud(self.geometry.points, scene.shapes.planes, ArmOccupant(self.hulls, body))
        names = [Group(k).name.lower() for k in self.geometry.groups]
        super().__init__(names, range(2 * len(body.chain.joints)))

    @property
    def constraints(self) -> int:
        """How many barriers the groups hold between them."""
        limits, hulls = self.geometry.limits, self.hulls
        bodies, facing, pairs = self.body.bodies, self._facing.sum(), len(self._pairs.spheres)
        if self._exact:
            bodies, facing, pairs = hulls.bodies[: hulls.count], hulls.facing.sum(), hulls.apart.sum()
        against = np.count_nonzero(bodies) * self.scene.shapes.count
        return int(np.isfinite(limits[:2]).sum() + 2 * limits.shape[1] + facing + against + pairs)

    def attach(self, given: Sequence[Sequence[float]]) -> None:
        """In place of what is attached now. They are kept off every plane."""
        spheres, sides = read_solids(given)
        limits.check(len(spheres), limits.SHAPES_ON_A_LINK, "What is attached", "spheres", ConfigError)
        if sides.any():
            raise ConfigError("Only spheres can be attached: each is x, y, z and a radius.")
        body, own = self.body.holding(spheres), sum(len(link.spheres) for link in self.body.own_links)
        facing = np.c_[self._facing[:, :own], np.ones((len(self._facing), len(spheres)), bool)]
        self._load(body, facing, pairs_holding(body, self._pairs))

    def pose(self) -> Pose:
        return Pose(hulls=self.hulls, tree=self.body.chain.tree())

    def native_values(self) -> int:
        return (
            bind(hulls.clearances, self.pose()) if self._exact else bind(geometry.clearances, self.geometry)
        )

    def at_rest(self, poses: Array) -> Array:
        """(N, groups) h at each row of positions."""
        return evaluate(self.native_values(), np.c_[poses, 0 * poses], (), (), len(self.names))

    def describe(self, group: int, first: int, second: int) -> str:
        """One barrier, by the joint or the link and by what it nears."""
        shapes = self.scene.shapes
        if group in (Group.JOINT_LIMITS, Group.SPEED_LIMITS):
            limit = "speed" if group == Group.SPEED_LIMITS else ("lower", "upper")[second]
            return f"{self.body.chain.names[first]} at its {limit} limit"
        if group == Group.SELF_COLLISION:
            what = self._owners[second]
        elif group == Group.PLANES:
            what = f"plane {second + 1}"
        elif group == Group.POINTS:
            what = "the points at ({:.2f}, {:.2f}, {:.2f})".format(*self.geometry.points.balls[second, :3])
        elif second >= shapes.fixed:
            what = "the obstacle at ({:.2f}, {:.2f}, {:.2f})".format(*shapes.balls[second, :3])
        else:
            boxes = np.count_nonzero(shapes.sides[: second + 1].any(axis=(1, 2)))
            what = f"box {boxes}" if group == Group.BOXES else f"sphere {second + 1 - boxes}"
        return f"{self._owners[first]} against {what}"

    def name_least(self, index: int) -> str:
        """The barrier that gave an entry of the last h."""
        return self.describe(group := self.geometry.groups[index], *self.geometry.nearest[group])

    def _load(self, body: Body, facing: Array, pairs: Pairs) -> None:
        self.body, self._facing, self._pairs = body, facing, pairs
        self._owners = [k.name for k in body.links for _ in (k.shapes if self._exact else k.spheres)]
        self.geometry.load(body, facing, pairs)
        self.hulls.load(body, facing, pairs)


class ArmOccupant:
    """Finds the points that are the arm, or what it holds. With its own scratch, it works beside a tick."""

    def __init__(self, hulls: Hulls, body: Body) -> None:
        self._pose, self._convex = Pose(hulls=hulls, tree=body.chain.tree()), hulls.convex.twin()
        mounts = body.tree.origins[body.tree.parents == 0, :, 3]
        self.reach = float(np.linalg.norm(mounts, axis=1).max()) + body.length + _BEYOND

    def covers(self, state: Array, places: Array, within: float) -> np.ndarray:
        found = np.zeros(len(places), bool)
        _cover(self._pose, self._convex, state, np.ascontiguousarray(places), within, found)
        return found


@background
def _cover(pose: Pose, convex: Convex, q: Array, places: Array, within: float, found: np.ndarray) -> None:
    hulls = pose.hulls
    place(pose.tree, q)
    clear(convex.block)
    for hull in range(hulls.count):
        frame, middle, near = (
            pose.tree.frames[hulls.bodies[hull]],
            middle_of(pose, hull),
            within + hulls.rounding[hull],
        )
        for k in range(len(places)):
            if (
                not found[k]
                and squared_distance(take(places[k], 0), middle) < (hulls.bounds[hull, 3] + within) ** 2
            ):
                copy(convex.block[0], places[k])
                guess = to_ball(take(places[k], 0), 0.0, middle)[1]
                found[k] = separation(convex, hull, frame, -1, frame, guess, 0.0, near, PRECISION)[0] < near
