"""How each joint follows its set-point u: a Gaussian process in weight space, learned by a Kalman filter.

    q - u = w·(g, p, tanh(g/0.05), 1) - T·v - m·a - d·(du/dt - v) - f·sign(v) + ε

g and p are the torques of the arm's own weight and of a load at the tool, scaled to ±1. The first term is
the sag, with the play of the gears; T is the lag, with the delay in it. d is half of that delay, as in Padé's
approximation, and f is the friction: what the equation lacked would be taken for sag. A velocity servo's
error v - u is its drift less T·a, and is learned likewise, as the distance that it makes in `SPAN` seconds.

Both sides go through one low-pass filter, which keeps the equation, and gives v and a from the positions.
"""

import math

import numpy as np

from probf_ros.arm.body.spheres import Body
from probf_ros.arm.kinematics import Tree, add_torques, place
from probf_ros.arm.stop.braking import Drives, plan_braking
from probf_ros.model.compiled import spread_points
from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import add, combine, dot, fill
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.native.vectors import column, cross, plus, rotate, take, transform
from probf_ros.support.arrays import Array, Indices

WEIGHT, LOAD, PLAY, OFFSET, LAG, INERTIA, DELAY, FRICTION = range(8)
"""The order of a joint's weights. Those before `LAG` make its sag."""
SPAN = 0.1
"""Seconds: about a servo's lag. It makes a distance of an error in speed, so both kinds share one prior."""
PATIENCE = 0.25
"""Seconds, beyond its delay, in which any servo has begun to move."""
PLANNED = 0.6
"""The share of `max_acceleration` that is counted on, so that it may be overstated by half."""

_PAYLOAD = 0.2
"""Of the arm's moving mass: the load under which a stop is planned. A stiff servo does not show its load
until a motor saturates, and it is then too late."""
_PRIOR = np.array([0.03, 0.03, 0.005, 0.002, 0.07, 0.008, 0.0, 0.002])
"""σ: rad for the sag and the friction, as a hobby servo or a compliant arm has; s for lags of 0 to 0.3 s; s²
for m. The delay adds to those of T, m and d."""
_SLIDING = 0.05
"""rad/s, from which friction has its full size."""
_PLAY = 0.05
"""Of the greatest torque of the weight: enough to press the gears to one side."""
_SMOOTHING = 0.04
"""Seconds, of each of the filter's two stages."""
_CORRELATED = 0.1
"""Seconds. The labels of so long count as one."""
_FIRST_NOISE, _LEAST_NOISE, MOST_NOISE = 0.0015, 0.0005, 0.02
"""σ of ε, rad."""
_NOISE_SECONDS, _RESTING = 3.0, 0.05
"""The memory of ε's variance, and the share of that rate at which it falls at rest, where any model fits."""
_MOVING = 0.1
"""rad/s, from which a joint counts as wholly in motion."""
_PER_SPEED, _PER_ACCELERATION = 0.005, 0.001
"""s and s²: what the equation misses of a joint in motion. A delay d adds d²/4 to the second."""
_SATURATED, _SATURATES = 0.1, 1.15
"""What it misses, rad, at this many times `braking`: a servo may saturate. It grows as the 8th power."""
_STALL, _STALL_SECONDS = 0.04, 0.015
"""A joint has stalled if it stands still while its command moves by more than friction and play explain: by
these radians, or by as much as it can move in these seconds, if that is less."""
_BLOCKED = 0.06
"""rad. A label that is off by this and 3σ is of a joint that something holds, as in a grip; unless
a load explains it."""
_MEMORY, _LOAD_SECONDS = 1000.0, 0.05
"""Seconds over which the weights' variance returns to the prior's; and the load's, under errors beyond 3σ."""
_MISFIT_SECONDS = 0.3
"""The memory of `misfit`: a servo's integrator, or a swing of the arm, takes about so long to die away."""
_DOWN = (0.0, 0.0, -1.0)


class Tools(Struct):
    """Where an arm does its work: one for each of its branches."""

    bodies: Indices  # the last of each, short of a gripper's fingers
    points: Array  # (tools, 3) among the outermost geometry that each carries, in its frame

    def __init__(self, body: Body) -> None:
        tree, carriers = body.tree, np.arange(len(body.tree.parents))
        for b in carriers[1:]:
            if body.chain.grippers[tree.leaders[b]]:
                carriers[b] = carriers[tree.parents[b]]
        arm = np.unique(carriers)[1:]
        ends = np.setdiff1d(arm, tree.parents[arm])
        points = [body.outermost(end, carriers[body.bodies] == end) for end in ends]
        super().__init__(bodies=ends, points=np.array(points))


class Tracking(Struct):
    """For n joints."""

    tree: Tree
    tools: Tools
    drives: Drives
    position: bool  # whether commands are positions; otherwise they are velocities
    grippers: np.ndarray  # whether each joint works one
    limit: Array = given("n")  # `max_acceleration`
    braking: Array = array("n")  # the acceleration that is counted on here, within the motors' efforts
    per_acceleration: float  # what the equation misses, with the longest delay, s²
    units: Array  # what stands for a radian: 1, or some metres of a sliding joint
    prior: Array  # (n, 8) the weights' σ
    mean: Array  # (n, 8) the weights
    covariance: Array  # (n, 8, 8)
    noise: Array  # the variance of ε
    scales: Array = array("n", 2, fill=1.0)  # one over the greatest of g and of p
    features: Array = array("n", len(_PRIOR))  # of the last pose or label
    torques: Array = array(2, "n")  # scratch: g and p
    gain: Array = array(len(_PRIOR))  # scratch: the Kalman gain
    positions: Array = array(2, "n")  # the filter's two stages, of q
    commands: Array = array(2, "n")  # and of u
    unknown: Array = array(2, "n")  # and of a bound on the error of what u was before the first command
    strain: Array = array("n")  # the recent peak of the acceleration, measured or asked for
    misfit: Array = array("n")  # the recent peak of the labels' errors
    stall: Array  # how far a command may move while its joint stands still
    still_at: Array = array(2, "n")  # each joint's position, and its command when that last changed
    stalled: Array = array("n")  # for how many seconds it has stalled
    running: bool = variable(False)  # whether the filter holds anything
    scored: float = variable(0.0)  # a fading count of the labels
    covered: float = variable(0.0)  # and of those inside ±2σ

    def __init__(self, body: Body, position: bool, limit: Array, lag: Array, longest_delay: float) -> None:
        chain, n = body.chain, len(limit)
        low, high = chain.span()
        units = np.where([joint.slides for joint in chain.joints], np.minimum(high - low, 1.0) / math.pi, 1.0)
        prior, mean = np.tile(_PRIOR, (n, 1)), np.zeros((n, len(_PRIOR)))
        prior[:, [*range(LAG), FRICTION]] *= units[:, None]
        delayed = np.array([1.0, 2.0 * lag.mean(), 1.0]) * longest_delay / 2
        prior[:, LAG:FRICTION] = np.hypot(prior[:, LAG:FRICTION], delayed)
        prior[chain.grippers, :PLAY] *= 0.1  # fingers weigh little, and what they grip is no sag
        mean[:, LAG], mean[:, INERTIA] = lag, lag**2 / 2
        super().__init__(
            tree=chain.tree(),
            tools=Tools(body),
            drives=Drives(body, _PAYLOAD),
            position=position,
            grippers=chain.grippers,
            limit=limit,
            per_acceleration=_PER_ACCELERATION + longest_delay**2 / 4,
            units=units,
            stall=np.minimum(_STALL * units, [_STALL_SECONDS * joint.speed for joint in chain.joints]),
            prior=prior,
            mean=mean,
            covariance=prior[:, None] ** 2 * np.eye(len(_PRIOR)),
            noise=(_FIRST_NOISE * units) ** 2,
        )
        greatest = np.zeros((n, 2))
        for q in spread_points(200, low, high):
            set_features(self, q)
            greatest = np.maximum(greatest, np.abs(self.features[:, :PLAY]))
        self.scales[:] = 1.0 / np.maximum(greatest, 1e-3 * greatest.max(axis=0) + 1e-9)


@entry
def set_features(tracking: Tracking, q: Array) -> None:
    """Those of the sag."""
    tree, tools, (weight, load) = tracking.tree, tracking.tools, (tracking.torques[0], tracking.torques[1])
    place(tree, q)
    fill(weight, 0.0)
    fill(load, 0.0)
    for b in range(1, len(tree.parents)):
        frame, mass = tree.frames[b], tree.inertias[b, 0]
        moment = plus(rotate(frame, take(tree.inertias[b], 1)), mass, column(frame, 3))
        add_torques(tree, tree.twists, b, 0, cross(moment, _DOWN), (0.0, 0.0, -mass), weight)
    for k, b in enumerate(tools.bodies):
        at = transform(tree.frames[b], take(tools.points[k], 0))
        add_torques(tree, tree.twists, b, 0, cross(at, _DOWN), _DOWN, load)
    for j in range(len(q)):
        own = tracking.features[j]
        fill(own, 0.0)
        own[WEIGHT], own[LOAD] = weight[j] * tracking.scales[j, 0], load[j] * tracking.scales[j, 1]
        own[PLAY], own[OFFSET] = math.tanh(own[WEIGHT] / _PLAY), 1.0


@entry
def predict_sag(tracking: Tracking, q: Array, sag: Array, sigma: Array) -> None:
    """Of an arm at rest near `q`."""
    set_features(tracking, q)
    for j in range(len(q)):
        own = tracking.features[j]
        combine(tracking.gain, own, tracking.covariance[j])
        sag[j] = dot(own, tracking.mean[j])
        sigma[j] = math.sqrt(max(dot(own, tracking.gain), 0.0) + tracking.noise[j])


@kernel
def set_braking(tracking: Tracking, q: Array, v: Array) -> None:
    """It leaves `drives` at this state."""
    for j in range(len(q)):
        tracking.braking[j] = PLANNED * tracking.limit[j]
    plan_braking(tracking.drives, q, v, SPAN, tracking.braking)


@kernel
def follow(tracking: Tracking, q: Array, u: Array, seconds: float, learn: bool) -> None:
    """Take the positions `q`, reached after `seconds` under the command `u`."""
    positions, commands, unknown = tracking.positions, tracking.commands, tracking.unknown
    if not tracking.running:
        for j in range(len(q)):
            off = abs(q[j] - u[j]) if tracking.position else SPAN * abs(u[j])
            positions[0, j] = positions[1, j] = q[j]
            commands[0, j] = commands[1, j] = u[j]
            tracking.still_at[0, j], tracking.still_at[1, j], tracking.stalled[j] = q[j], u[j], 0.0
            tracking.misfit[j] = 0.0
            unknown[0, j] = unknown[1, j] = off + tracking.prior[j, WEIGHT]
        tracking.running = True
        return
    share = seconds / (_SMOOTHING + seconds)
    if learn:
        set_features(tracking, q)
    for j in range(len(q)):
        v, a = _smooth(positions, j, q[j], share)
        rate, change = _smooth(commands, j, u[j], share)
        _smooth(unknown, j, 0.0, share)
        asked = change if tracking.position else rate
        tracking.strain[j] = max((1.0 - share) * tracking.strain[j], abs(a), abs(asked))
        tracking.misfit[j] *= max(1.0 - seconds / _MISFIT_SECONDS, 0.0)
        if q[j] != tracking.still_at[0, j]:
            tracking.still_at[0, j], tracking.still_at[1, j] = q[j], u[j]
        stalls = tracking.position and abs(u[j] - tracking.still_at[1, j]) > tracking.stall[j]
        tracking.stalled[j] = tracking.stalled[j] + seconds if stalls else 0.0
        if stalls or not learn:
            continue
        own, unit = tracking.features[j], tracking.units[j]
        own[FRICTION] = -math.tanh(v / (_SLIDING * unit))
        if tracking.position:
            label, own[LAG], own[INERTIA], own[DELAY] = positions[1, j] - commands[1, j], -v, -a, v - rate
        else:
            label, own[LAG], own[DELAY] = SPAN * (v - commands[1, j]), -SPAN * a, SPAN * (a - rate)
        missed = (
            (_PER_SPEED * v) ** 2 + (tracking.per_acceleration * tracking.strain[j]) ** 2 + unknown[1, j] ** 2
        )
        missed += (_SATURATED * unit * (tracking.strain[j] / tracking.braking[j] / _SATURATES) ** 8) ** 2
        _update(tracking, j, label, missed, seconds, min((v / (_MOVING * unit)) ** 2, 1.0))


@kernel
def excess_speed(tracking: Tracking, j: int, q: float, v: float) -> float:
    """Under velocity commands: by how much a joint will outrun its recent commands in `SPAN` seconds, if it
    goes on accelerating. An integrator that has wound up makes it do so, and so does a load."""
    return v + SPAN * acceleration(tracking, j, q, v) - tracking.commands[0, j] if tracking.running else 0.0


@kernel
def acceleration(tracking: Tracking, j: int, q: float, v: float) -> float:
    """A joint's, over the last `_SMOOTHING` seconds."""
    return (v - (q - tracking.positions[0, j]) / _SMOOTHING) / _SMOOTHING if tracking.running else 0.0


@kernel
def _smooth(stages: Array, j: int, value: float, share: float) -> tuple[float, float]:
    """Returns the first and second derivatives of the filter's output."""
    stages[0, j] += share * (value - stages[0, j])
    stages[1, j] += share * (stages[0, j] - stages[1, j])
    ahead = stages[0, j] - stages[1, j]
    return ahead / _SMOOTHING, (value - stages[0, j] - ahead) / _SMOOTHING**2


@entry
def learn_label(tracking: Tracking, q: Array, v: Array, a: Array, u: Array, seconds: float) -> None:
    """One whose derivatives are known, and which stands for so many seconds."""
    set_features(tracking, q)
    for j in range(len(q)):
        own = tracking.features[j]
        if tracking.position:
            label, own[LAG], own[INERTIA] = q[j] - u[j], -v[j], -a[j]
        else:
            label, own[LAG] = SPAN * (v[j] - u[j]), -SPAN * a[j]
        if abs(a[j]) < 0.5 * tracking.limit[j]:
            missed = (_PER_SPEED * v[j]) ** 2 + (_PER_ACCELERATION * tracking.limit[j]) ** 2
            _update(tracking, j, label, missed, seconds, 0.0)


@kernel
def _update(tracking: Tracking, j: int, label: float, missed: float, seconds: float, moving: float) -> None:
    """`missed` is the label's variance beyond ε's, and `moving` goes from 0 at rest to 1."""
    own, mean, covariance, gain = (
        tracking.features[j],
        tracking.mean[j],
        tracking.covariance[j],
        tracking.gain,
    )
    prior, noise, unit = tracking.prior[j], tracking.noise[j], tracking.units[j]
    combine(gain, own, covariance)
    error, unsure = label - dot(own, mean), max(dot(own, gain), 0.0)
    expected = unsure + noise + missed
    load = 4.0 * prior[LOAD] * abs(own[LOAD]) if error * own[LOAD] > 0.0 else 0.0
    if not abs(error) < _BLOCKED * unit + load + 3.0 * math.sqrt(expected) < 1e3:
        return
    tracking.misfit[j] = max(tracking.misfit[j], abs(error))
    fading, surprise = 1.0 - seconds / _NOISE_SECONDS, error**2 / expected
    tracking.scored = fading * tracking.scored + 1.0
    tracking.covered = fading * tracking.covered + (surprise <= 4.0)
    rate = seconds / _NOISE_SECONDS * (1.0 if surprise > 1.0 else max(moving, _RESTING))
    noise += rate * noise**2 / expected * (min(surprise, 25.0) - 1.0)
    tracking.noise[j] = min(max(noise, (_LEAST_NOISE * unit) ** 2), (MOST_NOISE * unit) ** 2)
    total = unsure + (noise + missed) * max(_CORRELATED / seconds, 1.0) * max(surprise / 9.0, 1.0)
    add(mean, error / total, gain)
    for k in range(len(mean)):
        add(covariance[k], -gain[k] / total, gain)
        _forget(tracking, j, k, seconds / _MEMORY)
    if surprise > 9.0 and abs(own[LOAD]) > _PLAY:  # a new load hangs on joints that do not feel it yet, too
        for other in range(len(tracking.noise)):
            _forget(tracking, other, LOAD, seconds / (_LOAD_SECONDS + seconds))
    for k in range(LAG + 1):
        # An arm sags with gravity: one that seems to float is resting on something. A weight that is put
        # back within its bounds takes the others with it, so that what is well known of their sum stays.
        least = 0.0 if k == LAG else -(0.25 if k < OFFSET else 4.0) * prior[k]
        bounded = min(max(mean[k], least), math.inf if k == LAG else 8.0 * prior[k])
        if bounded != mean[k]:
            add(mean, (bounded - mean[k]) / covariance[k, k], covariance[k])


@kernel
def _forget(tracking: Tracking, j: int, k: int, share: float) -> None:
    """Bring a weight's variance this share of the way back to the prior's."""
    tracking.covariance[j, k, k] += share * max(tracking.prior[j, k] ** 2 - tracking.covariance[j, k, k], 0.0)
