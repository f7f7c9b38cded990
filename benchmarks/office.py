"""Deliveries in an office in IR-SIM, among people who do not look: behind the filter, and Nav2's guards.

    python benchmarks/office.py [--deliveries 100] [--seed 0] [--people 4] [--guards NAME ...] [--views 180]

The deliveries are shared among the lidar's views, and those of one view follow one another behind one guard.
The planner knows the walls and the furniture. It does not know the people, nor the parcel on every fourth
path, from 10 cm inside the base's way to 10 cm beside it. People never give way, and walk through the base.
"""

import argparse
import cmath
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from drives import Build, Guard
from plants.office_base import PARCEL, OfficeBase
from plants.office_floor import LEG, STATIONS, plan, walk
from warehouse import ApproachModel, first_drive

from probf_ros.support.arrays import Array

DT = 0.05
AT_REST, ROOM = 0.05, 0.03
"""The speed of a base at rest, m/s; and the least room, m, of a path that must be completed."""
_NOTICE = 0.5
"""Someone was seen in time if that was this long, and a stop from full speed, before the contact, s."""
_LOADING, _PATIENCE, _LONGEST = 2.0, 25.0, 90.0
"""Seconds: at each station; without 10 cm of progress, longer than anyone stays; and of a delivery."""
_FORESEEN = 5.0
"""Metres. Nobody who is further off can meet a stop."""
_LOOKAHEAD, _ARRIVED = 0.5, 0.1
"""Metres."""
_OUTSIDE = -5.0 + 0j


def office_build(degrees: int) -> Build:
    """A base of 60 by 50 cm, whose lidar is at its front and has a beam every half degree."""
    return Build(
        front=0.3,
        rear=0.3,
        width=0.5,
        top_speed=(0.7, 1.2),
        speeding_up=(0.8, 2.5),
        braking=(0.8, 2.5),
        delay=0.1,
        lidar_x=0.28,
        lidar_view=math.radians(degrees),
        lidar_blind=0.05,
        lidar_range=10.0,
        beams=2 * degrees + 1,
    )


class Zones:
    """Nav2's collision monitor with a `stop` and a `slowdown` polygon, from its manual: not Nav2's code.

    Four points in a zone set it off. The outer one halves the command, and is long enough to slow down in.
    The inner one is long enough to stop from that, and narrow enough for the office's tightest place.
    """

    def __init__(self, build: Build) -> None:
        self._build = build
        self.reset()

    def reset(self) -> None:
        self._share = 1.0

    def set_points(self, t: float, points: Array, **view: Any) -> None:
        ahead, aside = points[:, 0] - self._build.front, np.abs(points[:, 1]) - self._build.width / 2
        stop, slow = (((ahead < x) & (aside < y)).sum() >= 4 for x, y in ((0.2, 0.01), (0.8, 0.15)))
        self._share = 0.0 if stop else 0.5 if slow else 1.0

    def step(self, t: float, x: Array, u_desired: Array) -> tuple[Array]:
        return (self._share * u_desired,)


GUARDS: dict[str, Callable[[Build], Guard | None]] = {
    "none": lambda build: None,
    "probf": first_drive(),
    "zones": Zones,
    "approach": lambda build: ApproachModel(build, 1.2),
}


class Follower:
    """Pure pursuit from the true pose. It slows in bends and at the end, and may turn on the spot."""

    def __init__(self, build: Build, path: Array) -> None:
        self._build, self._path, self._turning = build, path, True
        self._along = np.r_[0.0, np.abs(np.diff(path)).cumsum()]
        self._nearest = 0

    @property
    def left(self) -> float:
        return self._along[-1] - self._along[self._nearest]

    def __call__(self, place: complex, yaw: float) -> Array:
        self._nearest += int(np.abs(self._path[self._nearest : self._nearest + 20] - place).argmin())
        aim = np.interp(self._along[self._nearest] + _LOOKAHEAD, self._along, self._path)
        distance, bearing = cmath.polar((aim - place) * cmath.exp(-1j * yaw))
        speed, turning = self._build.top_speed
        self._turning = abs(bearing) > (0.2 if self._turning else 1.0)
        if self._turning:
            return np.array([0.0, min(max(2.0 * bearing, -turning), turning)])
        curvature = 2.0 * math.sin(bearing) / max(distance, _LOOKAHEAD)
        speed = min(speed / max(0.9 * abs(curvature), 1.0), math.sqrt(0.6 * self.left))
        return np.array([speed, speed * curvature])


@dataclass
class Delivery:
    seconds: float = math.inf
    """`inf` unless it was completed."""
    room: float = math.inf
    """The least gap to what stands still, m. A hit leaves none, and fails the delivery."""
    contacts: list[bool] = field(default_factory=list)
    """For each with a person while the base moved, and not away: whether they could be seen in time."""


class Day:
    """One base, one guard, and the people."""

    def __init__(self, build: Build, guard: Guard | None, deliveries: int, people: int, seed: int) -> None:
        self.build, self.guard, self._count, self._seed = build, guard, deliveries, seed
        self.base, ticks = (
            OfficeBase(build, 2 * people, seed),
            round(deliveries * (2 * _LONGEST + _LOADING) / DT),
        )
        walks = [walk(np.random.default_rng([seed, 1, who]), ticks + 1, DT) for who in range(people)]
        self.legs = np.array([legs for legs, _ in walks]).reshape(people, ticks + 1, 2)
        self._walking, self._touching = [walking for _, walking in walks], np.zeros(people, bool)
        self._poses: list[tuple[complex, float]] = []
        self._scan: tuple[float, Array] | None = None

    def run(self) -> Iterator[Delivery]:
        rng, here = np.random.default_rng([self._seed, 0]), STATIONS[0]
        self.base.put(here, 0.0)
        for number in range(self._count):
            goal = rng.choice([station for station in STATIONS if station != here])
            path, here = plan(here, goal, self.build.width / 2, 0.9), goal
            at, aside = round(rng.uniform(0.3, 0.7) * len(path)), rng.uniform(-0.1, 0.1)
            heading = cmath.phase(path[at + 1] - path[at])
            offset = (
                rng.choice([-1j, 1j]) * ((self.build.width + PARCEL) / 2 + aside) * cmath.exp(1j * heading)
            )
            self.base.leave_parcel(path[at] + offset if number % 4 == 3 else _OUTSIDE, heading)
            yield self._deliver(path)

    def _deliver(self, path: Array) -> Delivery:
        """One that fails goes on without the parcel. If that fails too, the base is carried to its goal."""
        delivery, follower = Delivery(), Follower(self.build, path)
        for _ in range(round(_LOADING / DT)):
            self.tick(np.zeros(2), delivery)
        delivery.seconds = self._follow(follower, delivery)
        if delivery.seconds == math.inf:
            self.base.leave_parcel(_OUTSIDE, 0.0)
            if self._follow(follower, rest := Delivery()) == math.inf:
                self._carry(path[-1], cmath.phase(path[-1] - path[-20]))
            delivery.room, delivery.contacts = (
                min(delivery.room, rest.room),
                delivery.contacts + rest.contacts,
            )
        return delivery

    def _follow(self, follower: Follower, delivery: Delivery) -> float:
        """The seconds until the base has arrived; `inf` where it hits something, or gets no further."""
        mark, marked_at = follower.left, 0.0
        for t in np.arange(0.0, _LONGEST, DT).tolist():
            if follower.left < _ARRIVED:
                return t
            if follower.left < mark - 0.1:
                mark, marked_at = follower.left, t
            if delivery.room == 0.0 or t - marked_at > _PATIENCE:
                break
            self.tick(follower(self.base.place, self.base.yaw), delivery)
        return math.inf

    def _carry(self, place: complex, yaw: float) -> None:
        self.base.put(place, yaw)
        if self.guard:
            self.guard.reset()
            self._scan = len(self._poses) * DT, self.base.scan(self.legs[:, len(self._poses)].ravel())

    def tick(self, desired: Array, delivery: Delivery) -> None:
        """A scan is taken on every other one, and arrives on the next."""
        base, k, command = self.base, len(self._poses), desired
        self._poses.append((base.place, base.yaw))
        if self.guard:
            if self._scan:
                self.guard.set_points(*self._scan, **self.build.view)
            self._scan = None if k % 2 else (k * DT, base.scan(self.legs[:, k].ravel()))
            command = self.guard.step(k * DT, base.odometry(), desired)[0]
        base.advance(command)
        if base.speeds.any():
            delivery.room = min(delivery.room, base.gap())
        delivery.contacts += [self._seen_in_time(who, k) for who in self._struck(self.legs[:, k + 1])]

    def _struck(self, legs: Array) -> Iterator[int]:
        """Those who have just met a base that moves, and not away. Each counts once as they pass."""
        base, build, (speed, turning) = self.base, self.build, self.base.speeds
        legs = (legs - base.place) * cmath.exp(-1j * base.yaw)
        nearest = legs.real.clip(-build.rear, build.front) + 1j * legs.imag.clip(
            -build.width / 2, build.width / 2
        )
        gaps, before = np.abs(legs - nearest), self._touching
        self._touching = gaps.min(axis=1) < np.where(before, 0.4, LEG)
        for who in np.flatnonzero(self._touching & ~before):
            leg, point = legs[who, gaps[who].argmin()], nearest[who, gaps[who].argmin()]
            velocity = speed + 1j * turning * point
            away = abs(cmath.phase((leg - point or leg) * velocity.conjugate())) > math.radians(135)
            if abs(velocity) > AT_REST and not away:
                yield who

    def _seen_in_time(self, who: int, k: int) -> bool:
        """Whether a leg was in sight in the 2 s before it was too late. A walker must have been walking."""
        build = self.build
        late = k - round((build.delay + build.top_speed[0] / build.braking[0] + _NOTICE) / DT)
        return any(
            self._walking[who][then] >= self._walking[who][k] and self._in_sight(who, then)
            for then in range(max(late - round(2.0 / DT), 0), late)
        )

    def _in_sight(self, who: int, k: int) -> bool:
        build, (place, yaw) = self.build, self._poses[k]
        eye = place + build.lidar_x * cmath.exp(1j * yaw)
        for leg in self.legs[who, k]:
            distance, bearing = cmath.polar((leg - eye) * cmath.exp(-1j * yaw))
            if distance < build.lidar_range and abs(bearing) < build.lidar_view / 2:
                sight = shapely.LineString([(eye.real, eye.imag), (leg.real, leg.imag)])
                if not self.base.standing.intersects(sight):
                    return True
        return False


class Foresight(Day):
    """No guard could be this: it knows where each leg will be, of all who were in sight in the last 2 s.

    It scales the command until a stop, on half of the base's brakes, meets none of them. So its time is what
    stopping for these people costs with no margin at all. It ignores what stands still.
    """

    def __init__(self, build: Build, deliveries: int, people: int, seed: int) -> None:
        super().__init__(build, None, deliveries, people, seed)
        self._seen_at, self._sent = np.full(people, -math.inf), [np.zeros(2)] * round(build.delay / DT)

    def tick(self, desired: Array, delivery: Delivery) -> None:
        k = len(self._poses)
        near = np.abs(self.legs[:, k, 0] - self.base.place) < _FORESEEN
        self._seen_at[[who for who in np.flatnonzero(near) if k and self._in_sight(who, k - 1)]] = k * DT
        commands, heeded = np.outer(np.linspace(1.0, 0.0, 21), desired), near & (k * DT - self._seen_at < 2.0)
        if heeded.any():
            commands[:-1][self._meets(commands[:-1], self.legs[heeded, k + 1 :])] = np.nan
        self._sent = [*self._sent[1:], commands[~np.isnan(commands[:, 0])][0]]
        super().tick(self._sent[-1], delivery)

    def _meets(self, commands: Array, legs: Array) -> Array:
        """For each command: whether it and then a stop meet one of the (people, ticks, 2) legs to come."""
        build, speeds = self.build, [np.broadcast_to(self.base.speeds, commands.shape)]
        most = DT * np.array(build.braking)
        for command in (*self._sent, commands):
            speeds.append(speeds[-1] + (command - speeds[-1]).clip(-most, most))
        most[0] /= 2.0
        while speeds[-1].any():
            speeds.append(speeds[-1] - speeds[-1].clip(-most, most))
        forward, turning = np.array(speeds[1:]).T[..., None]
        heading = np.exp(1j * (self.base.yaw + DT * turning.cumsum(axis=1)))
        places = self.base.place + DT * (forward * heading).cumsum(axis=1)
        legs = (np.hstack(legs[:, : len(speeds) - 1]) - places) / heading
        ahead, aside = np.abs(legs.real) - build.front, np.abs(legs.imag) - build.width / 2
        touches = np.hypot(ahead.clip(0.0), aside.clip(0.0)) < LEG
        moves = np.abs(forward + 1j * turning * legs) > AT_REST
        away = (legs.real < -build.rear) & (forward > np.abs(turning * legs))
        return (touches & moves & ~away)[:, len(self._sent) :].any(axis=(1, 2))


def row(guard: str, view: int, guarded: list[Delivery], alone: list[Delivery]) -> str:
    """A path's room, and its time, are those of the drive with no guard."""
    pairs = list(zip(guarded, alone, strict=True))
    roomy = [each.seconds for each, free in pairs if free.room >= ROOM]
    both = np.array(
        [(each.seconds, free.seconds) for each, free in pairs if each.seconds + free.seconds < math.inf]
    )
    contacts = [seen for each in guarded for seen in each.contacts]
    cells = [
        guard,
        f"{view}°",
        sum(each.room == 0.0 for each in guarded),
        sum(contacts),
        len(contacts) - sum(contacts),
        f"{sum(each.seconds < math.inf for each in guarded)} of {len(guarded)}",
        f"{np.isfinite(roomy).sum()} of {len(roomy)}",
        f"{both[:, 0].sum() / both[:, 1].sum() - 1:+.1%}" if len(both) else "",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser, names = argparse.ArgumentParser(description=__doc__), [*GUARDS, "foresight"]
    parser.add_argument("--deliveries", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--people", type=int, default=4)
    parser.add_argument("--guards", nargs="+", choices=names, default=names)
    parser.add_argument("--views", nargs="+", type=int, default=[180, 270], help="of the lidar, in degrees")
    args = parser.parse_args()
    print("| guard | lidar | hits | people met | and too sudden | completed | with 3 cm of room | time |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for view in args.views:
        build, day = (
            office_build(view),
            (args.deliveries // len(args.views), args.people, 1000 * args.seed + view),
        )
        alone = list(Day(build, None, *day).run())
        for name in args.guards:
            guarded = Foresight(build, *day) if name == "foresight" else Day(build, GUARDS[name](build), *day)
            print(row(name, view, alone if name == "none" else list(guarded.run()), alone), flush=True)


if __name__ == "__main__":
    main()
