"""Drives of many MuJoCo bases, behind the filter, behind parts of it, and behind Nav2's approach model.

    python benchmarks/warehouse.py [--bases 50] [--first 0] [--guards NAME ...] [--courses NAME ...]

Nothing about a base is declared but its footprint and its top speeds. The driver weaves toward the wall,
the leg and the door.
"""

import argparse
import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from drives import COURSES, Build, Course, Guard, Outcome, draw_build, drive, laden

from probf_ros import SafetyFilter
from probf_ros.config import parse_config
from probf_ros.learning.persistence.model import Model
from probf_ros.support.arrays import Array

_STOPS = 0.25
"""How many true stops a second are compared with the planned ones."""
_ROOM = 0.02
"""Metres. A driver who passes a post more closely with no filter is within the clearance and its noise."""


class ApproachModel:
    """Nav2's collision monitor with one `approach` polygon, rewritten from its manual: not Nav2's code.

    The desired speeds are projected ahead as if they acted at once, and scaled so that the time until a
    point is inside the footprint is at least `seconds`. One point is enough, or it would miss a table leg.
    The footprint is padded by the filter's own clearance: 3 cm at each end, and 1 cm at each side.
    """

    def __init__(self, build: Build, seconds: float, step: float = 0.1) -> None:
        self._build, self._seconds, self._times = build, seconds, np.arange(0.0, seconds + step / 2, step)
        self.reset()

    def reset(self) -> None:
        self._points, self._fresh = np.zeros(0, complex), False

    def set_points(self, t: float, points: Array, **view: Any) -> None:
        self._points, self._fresh = points @ (1, 1j), True

    def step(self, t: float, x: Array, u_desired: Array) -> tuple[Array]:
        position, heading, build = complex(*x[:2]), np.exp(1j * x[2]), self._build
        if self._fresh:
            self._points, self._fresh = position + heading * self._points, False
        turns = u_desired[1] * self._times
        ahead = u_desired[0] * self._times * np.sinc(turns / math.tau) * np.exp(0.5j * turns)
        seen = ((self._points - position) / heading - ahead[:, None]) * np.exp(-1j * turns)[:, None]
        along = (-build.rear - 0.03 < seen.real) & (seen.real < build.front + 0.03)
        inside = along & (np.abs(seen.imag) < build.width / 2 + 0.01)
        struck = self._times[inside.any(axis=1)]
        return (u_desired * (min(struck[0] / self._seconds, 1.0) if len(struck) else 1.0),)


def first_drive(**parameters: Any) -> Callable[[Build], Guard]:
    return lambda build: SafetyFilter(parse_config(build.parameters() | parameters))


def declared(build: Build) -> Guard:
    """One limit an axis can be declared, so it is the lower of the two."""
    return first_drive(input_rate_max=np.minimum(build.speeding_up, build.braking))(build)


@functools.cache
def experience(build: Build, refit: bool) -> Model:
    """What three earlier drives at other walls have taught."""
    shield = SafetyFilter(parse_config(build.parameters()))
    for earlier in range(3):
        drive(
            build, COURSES["wall"](build, np.random.default_rng([earlier, 2])), shield, earlier, weaving=True
        )
    if refit:
        shield.refit()
    return shield.model()


def trained(refit: bool = False, **parameters: Any) -> Callable[[Build], Guard]:
    return lambda build: SafetyFilter(parse_config(build.parameters() | parameters), experience(build, refit))


GUARDS: dict[str, Callable[[Build], Guard]] = {
    "first": first_drive(),
    "trained": trained(),
    "refitted": trained(refit=True),
    "declared": declared,
    "no-learning": first_drive(learn=False),
    "delta-0": first_drive(delta=0.0),
    "people": trained(time_before_collision=1.2),
    "no-reserve": trained(max_braking=3.0),
    "approach-1.2": lambda build: ApproachModel(build, 1.2),
    "approach-2.0": lambda build: ApproachModel(build, 2.0),
}


def spread(values: Iterable[float], scale: float = 1.0, digits: int = 2) -> str:
    """The median, and the range."""
    known = [scale * value for value in values if math.isfinite(value)]
    return (
        "{1:.{3}f} ({0:.{3}f} to {2:.{3}f})".format(*np.percentile(known, [0, 50, 100]), digits)
        if known
        else ""
    )


def struck(outcome: Outcome) -> bool:
    """Someone who walks into a base that stands still has not been hit by it."""
    return outcome.hit and outcome.speed > 0.02


def off_line(outcome: Outcome) -> int:
    """How many commands were not k·desired, with k in [0, 1]."""
    shares = outcome.commands[:, :1] / outcome.desired[:, :1]
    along = np.abs(outcome.commands - shares * outcome.desired).max(axis=1) < 1e-9
    return int((~along | (shares[:, 0] < 0) | (shares[:, 0] > 1)).sum())


def run(name: str, seed: int, build: Build, course: Course, guard: Guard | None) -> Outcome:
    stops = _STOPS if isinstance(guard, SafetyFilter) and not course.people else 0.0
    plant = laden(build) if name == "loaded" else build
    return drive(plant, course, guard, seed, name in ("wall", "leg", "door"), stops)


def report(guard: str, name: str, cases: list[tuple[int, Build, Course]], free: list[Outcome]) -> str:
    outcomes = [run(name, seed, build, course, GUARDS[guard](build)) for seed, build, course in cases]
    overshoots = [overshoot for each in outcomes for overshoot in each.overshoots]
    hits = [
        seed
        for (seed, *_), each in zip(cases, outcomes, strict=True)
        if (struck(each) if name == "person" else each.hit)
    ]
    clear = [(each, alone) for each, alone in zip(outcomes, free, strict=True) if not each.hit]
    stops = cases[0][2].finish == math.inf
    plain = [
        (each, alone)
        for (_, build, _), each, alone in zip(cases, outcomes, free, strict=True)
        if build.jerk[0] == math.inf
    ]
    roomy = [each.through for each, alone in clear if alone.gap >= _ROOM and alone.through]
    cells = [
        guard,
        name,
        f"{len(hits)} of {len(cases)}",
        str(sum(math.isfinite(each.seconds) for each, _ in clear)),
        "" if stops else f"{sum(roomy)} of {len(roomy)}",
        spread((each.gap for each, _ in clear if name != "leg" or each.travel < 9), 100, 1) if stops else "",
        spread(each.seconds - alone.seconds for each, alone in clear),
        spread(each.seconds - alone.seconds for each, alone in plain if not each.hit),
        f"{sum(each > 0.0 for each in overshoots)} of {len(overshoots)}",
        str(sum(map(off_line, outcomes))),
        " ".join(map(str, hits[:5])),
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bases", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, help="the first base's seed")
    parser.add_argument("--guards", nargs="+", choices=GUARDS, default=["first"])
    parser.add_argument("--courses", nargs="+", choices=COURSES, default=["wall", "leg", "door", "aisle"])
    args = parser.parse_args()
    builds = {seed: draw_build(seed) for seed in range(args.first, args.first + args.bases)}
    figures = "hits", "arrived", "with room", "gap, cm", "lost, s", "with no jerk", "overshot", "off line"
    print(f"| guard | course | {' | '.join(figures)} | hit |\n|---|---|{'--:|' * len(figures)}---|")
    for name in args.courses:
        cases = [
            (seed, build, COURSES[name](build, np.random.default_rng([seed, 1])))
            for seed, build in builds.items()
        ]
        free = [run(name, seed, build, course, None) for seed, build, course in cases]
        if name == "wall":
            least = spread(build.top_speed[0] / (2 * build.braking[0]) for build in builds.values())
            print(f"| full braking, with no margin, until contact | wall | | | | | {least} | | | | |")
        for guard in args.guards:
            print(report(guard, name, cases, free), flush=True)


if __name__ == "__main__":
    main()
