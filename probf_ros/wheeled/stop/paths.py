"""The paths that the speed profiles may make, and the least value of every barrier and point along them.

A point or a barrier needs its margin, or else what stopping at once would leave it. So the stop is always
allowed, and so is driving away from what is too close. While the base moves it must be outside every track's
tube, and it may lead into unseen space only at `blind_speed`.
"""

import math

from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.linalg import copy, fill
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.scene.floor.images import MOST_SOURCES
from probf_ros.scene.footprint import box_distance
from probf_ros.scene.shapes import VACANT
from probf_ros.support.arrays import Array, Indices
from probf_ros.wheeled.drive.brakes import HIGH, LOW
from probf_ros.wheeled.drive.estimator import is_unfamiliar
from probf_ros.wheeled.stop.crawl import Crawl, crawling_speed
from probf_ros.wheeled.stop.profiles import MOST_STEPS, Profiles
from probf_ros.wheeled.stop.ride import reserve, time_to_ride
from probf_ros.wheeled.stop.roll import furthest, roll, spread, steps_to_rest
from probf_ros.wheeled.stop.tubes import Tubes, tube_slack
from probf_ros.wheeled.stop.unseen import BEYOND, Lookout, unseen_length
from probf_ros.wheeled.sweep import Nearby, sweep

MOST_TURNS = 5
"""Paths between the two extreme turns, those included: a post may stand between them."""
MOST_POSES = MOST_STEPS + 2
HORIZON = 0.05
"""A point's slack is never looked for beyond this, m."""
_SAME_PATH = 0.002
"""Two sides that stay this close, m, count as one."""
_AT_REST = 0.03
"""m/s. A slower base meets nobody: the promise says 0.05, and the rest is for the model's error."""
_FAR = 0.5
"""Metres from a tube, beyond which its clearance is not looked for."""
_LONGEST_PIECE, _MOST_PIECES = 0.1, 16
"""The barriers are looked at every so many metres, up to this many times from one pose to the next."""
_SWERVE = 0.05
"""Where the stop may touch a point, a command must pass it wider by this share of the way that it adds."""
_TIE = 1e-9
"""Metres. A command that leaves what the stop leaves is not refused for rounding."""


class Paths(Struct):
    """For n states, A axes of which the last turns, B barriers, and P points."""

    profiles: Profiles
    nearby: Nearby
    tubes: Tubes
    lookout: Lookout
    crawl: Crawl
    derivative: int  # the address of the robot's equations
    parameters: Array  # and their nominal parameters
    values: int  # the address of the barriers' values, without the points'
    speeds: Indices = given("A")  # the state that each axis drives
    scales: Array = given("A")  # its speed under a command of 1
    lever: float  # what makes a turn a length, m
    width: float  # paths that lie this close leave no gap between them, m
    sideways: float = variable(0.0)  # the margin all round a point, m
    onward: float = variable(0.0)  # how much longer each path is drawn, m
    hold: float = variable(0.0)  # for how long a command must be safe, s
    smooth_hold: float = variable(0.0)  # and for how long to ride smoothly, s
    recovery: float = variable(0.0)  # by how much a command must raise a negative h
    x: Array = array("n")  # now
    margins: Array = array("B")  # what each barrier keeps in hand
    h_now: Array = array("B")  # each one's value now
    stop_h: Array = array("B")  # its least along the stop
    least_h: Array = array("B")  # and along a candidate's paths
    stop_final: Array = array(2, "B")  # its least and its most where the stop ends
    final: Array = array(2, "B")  # and where a candidate's paths end
    stop_points: Array = array("P")  # each point's least clearance along the stop
    least_points: Array = array("P")  # and along a candidate's paths
    stop_length: float = variable(0.0)  # how far the stop goes, m
    length: float = variable(0.0)  # and the last `follow`'s paths
    slack: Array = array(
        f"B + {MOST_SOURCES} + 2"
    )  # set by `check`: the barriers', the sources', and the next two
    tube_slack: float = variable(0.0)  # set by `follow`: the least clearance to a track's tube, m
    unseen: float = variable(0.0)  # and the longest way through unseen space, m
    binding: Indices = array(MOST_SOURCES)  # each source's point that has it
    drawn: Array = array(f"{MOST_TURNS} << (A - 1)", MOST_POSES, 3)  # the last `follow`'s poses, for pictures
    drawn_count: int = variable(0)  # how many paths those are
    steps: int = variable(0)  # and how many steps each takes to come to rest
    states: Array = array(MOST_POSES, "n")  # scratch: the path in hand
    path_speeds: Array = array(MOST_POSES)  # scratch: how fast the footprint moves along it, m/s
    beyond: Array = array("n")  # scratch: where it would lead a little later
    shares: Array = array("A")  # scratch: where it lies between each axis's sides
    h: Array = array("B")  # scratch: the barriers at one state
    crossed: Array = array("B")  # scratch: their values since the path crossed them
    probe: Array = array("n")  # scratch: a state
    rate: Array = array("n")  # scratch: its derivative
    u: Array = array("A")  # scratch: a command
    zero: Array = array("A")  # the command that stops
    smallest: Array = array("min_points")  # scratch: a source's tightest slacks


@entry
def check(paths: Paths, u: Array, horizon: float, thorough: bool) -> tuple[float, int]:
    """The least slack under `u`, and its row of `slack`. Unless `thorough`, it returns at the first below 0.

    A point's slack counts only up to `horizon`, which saves time where its sign is all that matters.
    The longer hold alone would do for a straight line, but a turn that is held may clear what a stop hits.
    """
    fill(paths.slack, math.inf)
    least, row = math.inf, 0
    for k in range(2 if paths.smooth_hold > paths.hold else 1):
        hold = paths.hold if k else max(paths.smooth_hold, paths.hold)
        straight = follow(paths, u, hold, horizon, paths.least_h, paths.least_points, thorough)
        if paths.tube_slack < 0.0 and not thorough:
            paths.slack[-1] = paths.tube_slack
            return paths.tube_slack, len(paths.slack) - 1
        _take_slack(paths, paths.recovery if k == 0 else 0.0)
        crawl = paths.lookout.blind_speed - crawling_speed(paths.crawl, u)
        paths.slack[-2] = min(paths.slack[-2], max(-paths.unseen, crawl) if paths.unseen else math.inf)
        paths.slack[-1] = min(paths.slack[-1], paths.tube_slack)
        for b in range(len(paths.slack)):
            if not paths.slack[b] >= least:
                least, row = paths.slack[b], b
                if least != least:
                    return least, row
        if (least < 0.0 and not thorough) or (straight and u[0] * paths.x[paths.speeds[0]] > 0.0):
            break
    return least, row


@kernel
def _take_slack(paths: Paths, recovery: float) -> None:
    onward = paths.onward
    for b in range(len(paths.margins)):
        slack = paths.least_h[b] - min(paths.margins[b], paths.stop_h[b] - _TIE)
        if recovery > 0.0 and paths.h_now[b] < 0.0 and paths.stop_final[LOW, b] < paths.margins[b] + recovery:
            # A drive that is not yet known may be too slow to promise anything, so the quickest counts.
            slack = paths.final[HIGH, b] - paths.stop_final[HIGH, b] - onward - recovery + min(slack, 0.0)
        if not slack >= paths.slack[b]:
            paths.slack[b] = slack
    rank_points(paths, paths.least_points, True)


@kernel
def rank_points(paths: Paths, least: Array, candidate: bool) -> None:
    """Lower each source's `slack` to the value of its `min_points`-th tightest point.

    One that was seen again in its place is no speck, and counts by itself.
    For a `candidate` the value is less what the point needs. For the stop, whose margin raises the alarm,
    it is the point's clearance, and one stray return does not count.
    """
    smallest, sources, count = paths.smallest, paths.nearby.source, paths.nearby.count
    slacks, sideways = paths.slack[len(paths.margins) :], paths.sideways
    fill(smallest, math.inf)
    for i in range(count):
        source = sources[i]
        if least[i] - sideways < slacks[source] - 2.0 * _TIE:  # which most are not
            _rank_point(paths, i, least[i], candidate, slacks)
        if i == count - 1 or sources[i + 1] != source:
            slacks[source] = min(slacks[source], smallest[-1])
            fill(smallest, math.inf)


@kernel
def _rank_point(paths: Paths, i: int, least: float, candidate: bool, slacks: Array) -> None:
    smallest, source, sure = paths.smallest, paths.nearby.source[i], paths.nearby.sure[i]
    if candidate:
        slack = least - min(paths.sideways, _left_by_the_stop(paths, i))
    else:
        slack = least + paths.nearby.blur[i] if sure else math.inf
    if slack < min(smallest[0], slacks[source]):
        paths.binding[source] = i
    if sure:
        slacks[source] = min(slacks[source], slack)
    elif slack < smallest[-1]:
        for k in range(len(smallest)):
            slack, smallest[k] = max(slack, smallest[k]), min(slack, smallest[k])


@kernel
def _left_by_the_stop(paths: Paths, i: int) -> float:
    """Driving on past a point comes no nearer than a stop abreast of it, but gives up the chance to halt."""
    left, (x, y) = paths.stop_points[i] - _TIE, paths.nearby.points[i]
    if left < 0.0 and box_distance(paths.nearby.footprint, x, y, x, y) > paths.nearby.blur[i]:
        return left + _SWERVE * max(paths.length - paths.stop_length, 0.0)
    return left


@entry
def follow(
    paths: Paths, u: Array, hold: float, horizon: float, least_h: Array, least_points: Array, thorough: bool
) -> bool:
    """Write the least values over every path on which `u` acts for `hold` seconds, and then zero.

    Returns whether those are all one straight line. Unless `thorough`, it gives up on meeting a tube.
    """
    profiles, shares, turning = paths.profiles, paths.shares, len(u) - 1
    roll(profiles, u, hold)
    paths.steps = steps_to_rest(profiles)
    fill(least_h, math.inf)
    fill(paths.final[LOW], math.inf)
    fill(paths.final[HIGH], -math.inf)
    fill(least_points[: paths.nearby.count], paths.sideways + horizon)
    paths.length = linear_travel(paths)
    arm = paths.lever + 0.5 * paths.length
    fan = arm * paths.scales[turning] * spread(profiles, turning)
    turns = int(min(2.0 + fan / paths.width, MOST_TURNS)) if _SAME_PATH < fan < math.inf else 1
    straight = turning == 1 and arm * paths.scales[turning] * furthest(profiles, turning) < _SAME_PATH
    paths.drawn_count, paths.tube_slack, paths.unseen = 0, math.inf, 0.0
    moves = _speed(paths, u) > 0.0  # the stop itself is always allowed
    timed = moves and paths.tubes.count > 0
    spare = time_to_ride(profiles, u) if timed else 0.0
    both, vacant = timed or not straight, True
    for h in paths.h_now:
        both |= h < 0.0  # a recovery is over only when the shorter stop has ended inside too
        vacant &= h == VACANT
    for corner in range(1 << turning):
        wanted = True
        for a in range(turning):
            shares[a] = (corner >> a) & 1
            wanted &= _adds_a_path(paths, a, (corner >> a) & 1, not both)
        for turn in range(turns if wanted else 0):
            shares[turning] = turn / (turns - 1) if turns > 1 else 0.5
            states = paths.states[: _integrate(paths, u, paths.onward)]
            if timed:
                _pass_tubes(paths, states, spare)
            if paths.tube_slack < 0.0 and not thorough:
                return False
            if len(least_h):
                _lower_barriers(paths, states[:1] if vacant else states, least_h)
            if paths.nearby.count:
                sweep(paths.nearby, states, paths.sideways + horizon, least_points)
            if moves and paths.lookout.watching:
                _look_ahead(paths, u, states[: paths.steps + 1])
            _keep_for_pictures(paths, states)
    return straight and paths.drawn_count == 1


@kernel
def linear_travel(paths: Paths) -> float:
    """After `roll`: the most that the straight axes travel together, m."""
    travel = 0.0
    for a in range(len(paths.u) - 1):
        travel += paths.scales[a] * furthest(paths.profiles, a)
    return travel


@kernel
def _pass_tubes(paths: Paths, states: Array, spare: float) -> None:
    """At each moment at which the base moves, and `spare` seconds after the last.

    A crawl counts too, where that is all that it does.
    """
    speeds, times, peak = paths.path_speeds, paths.profiles.times[: paths.profiles.steps + 1], 0.0
    for k in range(paths.steps + 1):
        for a, i in enumerate(paths.speeds):
            paths.u[a] = states[k, i] / paths.scales[a]
        speeds[k] = _speed(paths, paths.u)
        peak = max(peak, speeds[k])
    least, last, way, resting = min(paths.tube_slack, _FAR), -1, (0.0, 0.0), min(_AT_REST, 0.25 * peak)
    for k in range(paths.steps + 1):
        if speeds[k] > resting:
            before, after = states[max(k - 1, 0)], states[min(k + 1, paths.steps)]
            last, way = k, (after[0] - before[0], after[1] - before[1])
            paths.tube_slack = least = tube_slack(paths.tubes, 1.0 * k, states[k], way, least)
    if 0 <= last < paths.steps:
        share = (speeds[last] - resting) / (speeds[last] - speeds[last + 1])
        end, k = times[last] + share * (times[last + 1] - times[last]) + spare, last
        while k + 2 < len(times) and times[k + 1] < end:
            k += 1
        when = k + (end - times[k]) / (times[k + 1] - times[k])
        paths.tube_slack = tube_slack(paths.tubes, when, states[last + 1], way, least)


@kernel
def _look_ahead(paths: Paths, u: Array, states: Array) -> None:
    copy(paths.u, u)
    _step(paths, states[-1], BEYOND / _speed(paths, u), paths.beyond)
    profiles = paths.profiles
    sure = BEYOND  # the part of the way that is neither the brakes' reserve nor a limiter's run-on
    for a in range(len(u) - 1):
        side, brakes = int(u[a] >= 0.0), profiles.brakes
        peak, cruise = profiles.braked_from[a, side], max(brakes.gain[a, HIGH] * abs(u[a]), profiles.peaks[a])
        run_on = max(peak**2 - cruise**2, 0.0) / (2.0 * brakes.down[a, 1 - side, LOW])
        if is_unfamiliar(brakes.estimator, a):
            run_on = 0.0  # a jerk that has not shown yet may add more
        sure += paths.scales[a] * (furthest(profiles, a) - reserve(profiles, a, side, peak) - run_on)
    paths.unseen = max(paths.unseen, unseen_length(paths.lookout, states, paths.beyond, sure))


@kernel
def _adds_a_path(paths: Paths, a: int, side: int, straight: bool) -> bool:
    """The shorter side adds nothing where it is the longer one, or a part of it."""
    travel, last = paths.profiles.travel[a], paths.profiles.steps
    longer = HIGH if travel[HIGH, last] + travel[LOW, last] >= 0.0 else LOW
    if side == longer:
        return True
    backward = 0.0
    for k in range(last + 1):
        backward = max(backward, -travel[LOW, k] if longer == HIGH else travel[HIGH, k])
    if straight and backward == 0.0:
        return False
    return backward > 0.0 or paths.scales[a] * spread(paths.profiles, a) > _SAME_PATH


@kernel
def _integrate(paths: Paths, u: Array, onward: float) -> int:
    """The robot's own equations under the speeds that `shares` picks. Returns how many states that made.

    The last one goes `onward` metres further: a margin along the way costs no room beside a wall.
    The stop itself gets none, or it would look worse than it is, and excuse commands that are no better.
    """
    profiles, states, shares, steps = paths.profiles, paths.states, paths.shares, paths.steps
    copy(states[0], paths.x)
    for k in range(steps):
        end = k + 1 if k + 1 < steps else profiles.steps
        seconds = profiles.times[end] - profiles.times[k]
        for a in range(len(u)):
            paths.u[a] = (
                _between(profiles.travel[a], end, shares[a]) - _between(profiles.travel[a], k, shares[a])
            ) / seconds
        _step(paths, states[k], seconds, states[k + 1])
        for a, i in enumerate(paths.speeds):
            states[k + 1, i] = paths.scales[a] * _between(profiles.speed[a], end, shares[a])
    speed = _speed(paths, u)
    copy(paths.u, u)
    if not speed * onward > 0.0:
        return steps + 1
    _step(paths, states[steps], onward / speed, states[steps + 1])
    for i in range(3, states.shape[1]):
        states[steps + 1, i] = states[steps, i]
    return steps + 2


@kernel
def _between(sides: Array, k: int, share: float) -> float:
    return sides[LOW, k] + share * (sides[HIGH, k] - sides[LOW, k])


@kernel
def _speed(paths: Paths, u: Array) -> float:
    """How fast the footprint moves under `u`, m/s."""
    squares = 0.0
    for a in range(len(u)):
        squares += (paths.scales[a] * u[a] * (paths.lever if a == len(u) - 1 else 1.0)) ** 2
    return math.sqrt(squares)


@kernel
def _step(paths: Paths, x: Array, seconds: float, out: Array) -> None:
    """The midpoint rule, at the constant speeds of the command `paths.u`."""
    probe, rate = paths.probe, paths.rate
    copy(probe, x)
    for share in (0.5, 1.0):
        for a, i in enumerate(paths.speeds):
            probe[i] = paths.scales[a] * paths.u[a]
        call(paths.derivative, probe, paths.u, paths.parameters, rate)
        for i in range(len(x)):
            out[i] = probe[i] = x[i] + share * seconds * rate[i]


@kernel
def _lower_barriers(paths: Paths, states: Array, least: Array) -> None:
    """Once a barrier is crossed, the path that is still to come counts against it: h alone may rise again."""
    h, crossed = paths.h, paths.crossed
    fill(crossed, math.inf)
    for k in range(len(states)):
        before, after = states[max(k - 1, 0)], states[k]
        step = math.sqrt((after[0] - before[0]) ** 2 + (after[1] - before[1]) ** 2)
        pieces = int(1.0 + step / _LONGEST_PIECE) if step < _MOST_PIECES * _LONGEST_PIECE else _MOST_PIECES
        for piece in range(1, pieces + 1):
            for i in range(len(after)):
                paths.probe[i] = before[i] + (after[i] - before[i]) * piece / pieces
            call(paths.values, paths.probe, paths.probe, paths.probe, h)
            for b in range(len(h)):
                if crossed[b] < math.inf:
                    h[b] = crossed[b] = min(h[b], crossed[b] - step / pieces)
                elif h[b] < min(paths.h_now[b], 0.0) - _SAME_PATH:
                    crossed[b] = h[b]
                if h[b] < least[b] or h[b] != h[b]:
                    least[b] = h[b]
    for b in range(len(h)):
        paths.final[LOW, b], paths.final[HIGH, b] = (
            min(paths.final[LOW, b], h[b]),
            max(paths.final[HIGH, b], h[b]),
        )


@kernel
def _keep_for_pictures(paths: Paths, states: Array) -> None:
    for k in range(len(states)):
        for i in range(3):
            paths.drawn[paths.drawn_count, k, i] = states[k, i]
    paths.drawn_count += 1
