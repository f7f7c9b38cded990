"""Making the paths' workspace, and readying it for a tick."""

import math

import numpy as np

from probf_ros.barriers.derivatives import joined
from probf_ros.model.compiled import CompiledRobot
from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.linalg import copy, copy_rows, fill
from probf_ros.scene.floor.images import newest_row, resolution
from probf_ros.scene.floor.poses import YAW, T
from probf_ros.scene.floor.store import Floor, leeway
from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.brakes import HIGH, LOW
from probf_ros.wheeled.drive.drive import Drive
from probf_ros.wheeled.drive.estimator import NOISE_FLOOR, SPREAD
from probf_ros.wheeled.stop.crawl import Crawl, follow_crawl
from probf_ros.wheeled.stop.lead import Lead, follow_lead
from probf_ros.wheeled.stop.paths import (
    HORIZON,
    MOST_POSES,
    Paths,
    follow,
    linear_travel,
    rank_points,
)
from probf_ros.wheeled.stop.profiles import Profiles, start_profiles
from probf_ros.wheeled.stop.roll import furthest, roll, spread
from probf_ros.wheeled.stop.tubes import Tubes, lay_tubes
from probf_ros.wheeled.stop.unseen import Lookout
from probf_ros.wheeled.sweep import Nearby, enclose_chunks, gather

_SHORTEST_LEVER = 0.3
"""Metres. Even a small robot's turn moves the end of its stop by about this much a radian."""
_NARROWEST = 0.1
"""Metres. Paths need lie no closer, even for a robot with no width."""
_NEARBY = 65_536
"""Points within reach at once: 16 sources with their memory full, or all with their scans alone."""
_ERROR_SECONDS, _MOST_SPREAD = 0.2, 0.007
"""Even the shortest stop is uncertain by the estimate's error in the speed over this time, up to this, m."""
_SIDEWAYS_SPREAD = 0.7
"""And by this share of that in any direction, which counts where it grazes a barrier."""


def make_paths(
    drive: Drive, floor: Floor, robot: CompiledRobot, min_points: int, blind_speed: float
) -> Paths:
    sets, footprint = [each for each in robot.barrier_sets if not each.grows], floor.footprint
    sizes, capacity = [len(each.names) for each in sets], _NEARBY
    lever = max(footprint.reach, _SHORTEST_LEVER)
    levers = drive.axes.scales * np.append(np.ones(len(drive.speeds) - 1), lever)
    profiles = Profiles(brakes=drive.brakes, lead=Lead(), levers=levers)
    return Paths(
        profiles=profiles,
        crawl=Crawl(profiles=profiles, A=len(levers)),
        nearby=Nearby(footprint=footprint, P=capacity, K=MOST_POSES),
        tubes=Tubes(tracks=floor.tracks, footprint=footprint, K=MOST_POSES),
        lookout=Lookout(floor.space, blind_speed),
        derivative=robot.model.derivative,
        parameters=robot.parameters,
        values=joined([each.native_values() for each in sets], sizes) if sets else 0,
        speeds=drive.axes.speeds,
        scales=drive.axes.scales,
        lever=lever,
        width=max(float(footprint.box[1].min()), _NARROWEST),
        n=len(robot.width),
        B=sum(sizes),
        P=capacity,
        min_points=min_points,
    )


@entry
def begin_tick(paths: Paths, floor: Floor, deviations: Array, delta: float, clearance: float) -> None:
    """From `paths.x` and the paths' settings. `deviations` are the state's, and `clearance` the barriers'."""
    profiles = paths.profiles
    for a, i in enumerate(paths.speeds):
        paths.u[a] = paths.x[i] / paths.scales[a]
    estimator = profiles.brakes.estimator
    follow_lead(profiles.lead, estimator, paths.x, paths.x[paths.speeds[0]], paths.scales[0])
    error = math.sqrt(estimator.noise[0] + (NOISE_FLOOR * estimator.top[0]) ** 2)
    spread_of_travel = min(_ERROR_SECONDS * paths.scales[0] * error, _MOST_SPREAD)
    paths.onward = profiles.onward = max(paths.onward, delta * spread_of_travel)
    hold = max(paths.hold, paths.smooth_hold)
    start_profiles(profiles, paths.u, hold)
    follow_crawl(paths.crawl, paths.lookout.blind_speed, delta)
    _set_margins(paths, deviations, _SIDEWAYS_SPREAD * spread_of_travel, delta, clearance)
    _gather(paths, floor, hold, delta)
    follow(paths, paths.zero, paths.hold, 0.0, paths.stop_h, paths.stop_points, True)
    copy_rows(paths.stop_final, paths.final)
    paths.stop_length = paths.length


@kernel
def _set_margins(paths: Paths, deviations: Array, drift: float, delta: float, clearance: float) -> None:
    """clearance + δ·σ, where σ is what the state's uncertainty and the position's `drift` make of each h."""
    margins, probe = paths.margins, paths.probe
    if not len(margins):
        return
    call(paths.values, paths.x, paths.x, paths.x, paths.h_now)
    fill(margins, 0.0)
    copy(probe, paths.x)
    for i in range(len(probe)):
        variance = deviations[i] ** 2 + (drift**2 if i < 2 else 0.0)
        if variance > 0.0:
            probe[i] += math.sqrt(variance)
            call(paths.values, probe, probe, probe, paths.h)
            probe[i] = paths.x[i]
            for b in range(len(margins)):
                margins[b] += (paths.h[b] - paths.h_now[b]) ** 2
    for b in range(len(margins)):
        margins[b] = clearance + delta * math.sqrt(margins[b])


@kernel
def _gather(paths: Paths, floor: Floor, hold: float, delta: float) -> None:
    """The points and tubes that any command may reach. Too close to a wall, the margin is what is left."""
    profiles, nearby, x, now = paths.profiles, paths.nearby, paths.x, floor.poses.now
    nearby.count, nearby.chunks, paths.tubes.count, reach = 0, 0, 0, 0.0
    if not (floor.space.sources or floor.tracks.used):
        return
    for sign in (-1.0, 1.0):
        for a in range(len(paths.u)):
            paths.u[a] = sign * profiles.brakes.estimator.top[a]
        roll(profiles, paths.u, hold)
        reach = max(reach, linear_travel(paths))
    reach += nearby.footprint.reach + paths.sideways + paths.onward + HORIZON
    for source in range(floor.space.sources):
        points = floor.memory.points[source, : floor.memory.counts[source]]
        # The specks of several scans must not add up to `min_points`.
        trusted = len(points) if len(paths.smallest) == 1 else floor.memory.latest[source]
        beam = resolution(floor.images.frames[source, newest_row(floor.images, source)])
        room = leeway(floor, source)
        paths.sideways = min(paths.sideways, max(room - 1e-6, 1e-5))
        spare = max(room - paths.sideways, 0.0)
        gather(nearby, source, points, beam, spare, now, reach, trusted)
    enclose_chunks(nearby)
    forward, left = x[paths.speeds[0]], x[paths.speeds[1]] if len(paths.speeds) > 2 else 0.0
    cos, sin = math.cos(now[YAW]), math.sin(now[YAW])
    velocity = cos * forward - sin * left, sin * forward + cos * left
    lay_tubes(paths.tubes, now[T], x, velocity, profiles.times[: profiles.steps + 1], delta, reach)


@entry
def stop_margin(paths: Paths, delta: float) -> tuple[float, int]:
    """After `begin_tick`: by how many standard deviations the stop clears everything, and its tightest row.

    The reserve is there to be used, whenever the members change their mind. So the stop on the least
    plausible brakes lies at δ, and the one halfway to the best at 0.
    """
    least, row, barriers = math.inf, 0, len(paths.stop_h)
    for b in range(barriers):
        if paths.stop_h[b] != paths.stop_h[b]:
            return math.nan, b
        if paths.stop_h[b] < least:
            least, row = paths.stop_h[b], b
    fill(paths.slack, math.inf)
    rank_points(paths, paths.stop_points, False)
    for b in range(barriers, len(paths.slack)):
        if paths.slack[b] < least:
            least, row = paths.slack[b], b
    profiles, turning = paths.profiles, len(paths.u) - 1
    band = paths.lever * paths.scales[turning] * spread(profiles, turning)
    overshoot = -least - 0.5 * band
    for a in range(turning):
        bare = profiles.bare[a]
        spare = furthest(profiles, a) - math.exp(-2.0 * delta * SPREAD) * max(bare[HIGH], -bare[LOW])
        overshoot, band = (
            overshoot - paths.scales[a] * spare,
            band + paths.scales[a] * (bare[HIGH] - bare[LOW]),
        )
    if overshoot <= 0.0:
        return math.inf, row
    return max(delta, 1e-9) * (1.0 - overshoot / (0.5 * band + 1e-9)), row


@entry
def measure(paths: Paths, floor: Floor, x: Array, h: Array) -> None:
    """Once the floor has advanced: each barrier's value at the measured `x`, then each source's clearance."""
    if len(paths.h):
        call(paths.values, x, x, x, h)
    copy(h[len(paths.h) :], floor.clearances[: floor.space.sources])
