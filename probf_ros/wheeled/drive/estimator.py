"""A drive's tick: which measurements are its own doing, when to fit, and where each member stands now."""

import math

from probf_ros.native.jit import entry, kernel
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.support.arrays import Array, Indices
from probf_ros.wheeled.drive.ensemble import Ensemble, improve, settle, take_back
from probf_ros.wheeled.drive.prior import BRISK, ESTIMATE, MEMBERS, WEAK_BRAKES
from probf_ros.wheeled.drive.response import (
    CEILING,
    DELAY,
    DOWN,
    GAIN,
    JERK,
    PARAMETERS,
    PULL,
    STEP,
    STEPS,
    Responses,
    decode,
    output,
    run,
    speed,
    start,
)
from probf_ros.wheeled.drive.scout import GENTLE_JERK, Scout, seek
from probf_ros.wheeled.drive.window import (
    Window,
    add_sample,
    cut,
    drop,
    extend,
    mark_stopping,
    recent_commands,
    restart,
)

NOISE_FLOOR = 0.01
"""No member is expected to fit better than this share of the recent speeds: no drive is quite like the
model."""
_SLOWEST = 0.4
"""Of the top speed. Lower ones count as this."""
_NOISE_SECONDS = 2.0
"""The memory of the speed's noise: 40 samples or more, and short enough to follow the speed."""
_SURPRISE = 2.0
"""An error of more standard deviations than this is not noise."""
_EDGES = 3.0
"""The `delta` at which the members stand."""
SPREAD = 0.02
"""The standard deviation of a coordinate, however good the fit: a drive is not the same from day to day."""
_LONGEST_GAP = 2.0
"""After longer without a state, s, the window starts again."""
_DROPPED = 20
"""Steps that leave a full window at once."""
_FIT_SECONDS, _IDLE_SHARE, _MOST_FITS = 0.05, 0.2, 4.0
"""From one fit to the next; the share of those that a settled ensemble gets; the most in a tick."""
_SETTLED = 0.2
"""Nats. A fit that gains less has settled."""
_SETTLE_SECONDS = 0.8
"""From one move of the anchors to the next: about as long as it takes to see that a base is held."""
_REST, _FALLING, FALL_SECONDS = 0.05, 0.25, 0.15
"""A base below these m/s is at rest. A descent is faster than these m/s², over this time."""
_STILL, _WIDEST_DEADBAND = 0.005, 0.1
"""Of the top speed: where an axis stands still, and the largest command that it may then be ignoring."""
ACQUAINTED, _FAMILIAR = 1.0, 3.0
"""Metres, in which a drive shows what kind it is, and in which it has been through a start and a slowdown."""
_DEADBAND = 0.03
"""m/s: a usual one."""
_MOST_CREEP, _CREEP_SECONDS, _STEADY = 0.15, 0.25, 0.7
"""A creep is slower than these m/s, and is averaged over this time. Its mean must make this share of its
mean square, which noise does not."""
_KNOWN = 0.5
"""Brakes are known once the weakest and the strongest have coordinates this close."""
_RECOVERY_SECONDS = 3.0
"""An axis that was held is not scored until it has caught up with its command, or for this long."""


class Estimator(Struct):
    """For A axes. Speeds are in the commands' units."""

    window: Window
    ensemble: Ensemble
    scout: Scout
    present: Responses  # the members, as far out as `delta` asks
    top: Array = given("A")  # the largest command
    delta: float = variable(_EDGES)
    measuring: bool = variable(True)  # whether the states' speeds are samples
    from_logs: bool = variable(False)  # whether the first stop in each direction counts as the drive's own
    noise: Array = array("A")  # the recent mean square of the estimate's error
    listened: Array = array("A", fill=0.1)  # over how many seconds
    error: Array = array("A")  # its last
    smoothed: Array = array("A")  # the speeds, over `FALL_SECONDS`
    fastest: Array = array("A")  # the highest of late, which fades as the window moves on
    gaining: Array = array("A")  # and their rate of change
    creep: Array = array("A", 2)  # the recent mean of a speed that no command explains, and of its square
    ignoring: Indices = array("A")  # 1 where it stands still under a command that a deadband may swallow
    waiting: Indices = array("A")  # 1 where it stands still under a larger one, and may turn out to be held
    held: Indices = array("A")  # 1 where it has not moved since it should long have
    unscored_until: Array = array("A")  # a time
    fits_due: Array = array("A")  # how many are owed
    busy: Array = array("A")  # 1 until the fits have settled
    travel: Array = array("A")  # how far the axis has moved while it was scored
    open_since: float = variable(0.0)  # the time of the first command whose descent may yet end at rest
    settled_at: float = variable(0.0)  # when the anchors last moved

    def __init__(self, ensemble: Ensemble, top: Array) -> None:
        present = Responses(A=len(top), L=MEMBERS)
        super().__init__(
            window=ensemble.window, ensemble=ensemble, scout=Scout(ensemble), present=present, top=top
        )


@entry
def observe_speeds(estimator: Estimator, t: float, speeds: Array, learn: bool, anew: bool) -> bool:
    """Take the speeds measured at `t`. False where the window had to start again from them."""
    window = estimator.window
    seconds = t - window.start - window.seconds
    following = not anew and -window.history.tolerance <= seconds <= _LONGEST_GAP
    if following:
        _make_room(estimator, t)
        following = extend(window, t)
    if not following:
        _start_anew(estimator, t, speeds, learn)
    elif seconds > window.history.tolerance:
        _follow_descent(estimator, t, speeds, seconds)
        for a in range(len(speeds)):
            if _is_own_doing(estimator, a, t, speeds[a]) and estimator.measuring:
                add_sample(window, a, t, speeds[a], seconds, _deadband_variance(estimator, a, speeds))
                estimator.travel[a] += learn * abs(speeds[a]) * seconds
            estimator.smoothed[a] += min(seconds / FALL_SECONDS, 1.0) * (speeds[a] - estimator.smoothed[a])
            estimator.gaining[a] = (speeds[a] - estimator.smoothed[a]) / max(FALL_SECONDS - seconds, seconds)
            faded = estimator.fastest[a] * (1.0 - seconds / (STEPS * STEP))
            estimator.fastest[a] = max(faded, abs(estimator.smoothed[a]))
            if learn and not estimator.waiting[a]:
                _fit(estimator, a, seconds)
        if learn and t - estimator.settled_at > _SETTLE_SECONDS:
            _settle(estimator, t)
    update_present(estimator)
    for a in range(len(speeds) if following and estimator.measuring else 0):
        _track_creep(estimator, a, speeds[a], seconds)
        if t >= estimator.unscored_until[a]:
            _track_noise(
                estimator, a, speeds[a] - speed(estimator.present, a, ESTIMATE, window.seconds), seconds
            )
    return following


@entry
def update_present(estimator: Estimator) -> None:
    ensemble, present, window, delta = (
        estimator.ensemble,
        estimator.present,
        estimator.window,
        estimator.delta,
    )
    for a in range(len(estimator.top)):
        members, bounds = ensemble.members[a], ensemble.bounds[a]
        for m in range(MEMBERS):
            for p in range(PARAMETERS):
                coordinate = members[ESTIMATE, p] + delta / _EDGES * (members[m, p] - members[ESTIMATE, p])
                # A ceiling below the measured speed would only hide the start of each slowdown.
                side = max(ensemble.sides[m, p], 0.0) if p == CEILING else ensemble.sides[m, p]
                coordinate = min(max(coordinate + side * delta * SPREAD, bounds[0, p]), bounds[1, p])
                present.values[a, p, m] = decode(coordinate, p, ensemble.units[a])
        start(present, a, window.initial[a])
        run(present, a, window.commands[a], window.stopping, window.seconds, 0.0)


@entry
def has_gentle_jerk(estimator: Estimator, a: int) -> bool:
    return estimator.present.values[a, JERK, ESTIMATE] < GENTLE_JERK * estimator.ensemble.units[a]


@entry
def delayed_output(estimator: Estimator, a: int, m: int) -> float:
    """The command whose speed this member expects to be measured now."""
    present = estimator.present
    return output(present, a, m, estimator.window.seconds - present.values[a, DELAY, m])


@kernel
def is_unfamiliar(estimator: Estimator, a: int) -> bool:
    return estimator.travel[a] < _FAMILIAR * estimator.ensemble.units[a]


@kernel
def noise_variance(estimator: Estimator, a: int) -> float:
    return estimator.noise[a] + (NOISE_FLOOR * max(estimator.fastest[a], _SLOWEST * estimator.top[a])) ** 2


@kernel
def _start_anew(estimator: Estimator, t: float, speeds: Array, learn: bool) -> None:
    """The commands in flight are unknown, so an axis that moves is not scored until they have acted."""
    window = estimator.window
    for _ in range(3 if learn and window.counts[0] else 0):
        _settle(estimator, t)
    for a in range(len(speeds)):
        window.u[a] = speeds[a] / decode(estimator.ensemble.members[a, ESTIMATE, GAIN], GAIN, 1.0)
        moving = speeds[a] ** 2 > _SURPRISE**2 * noise_variance(estimator, a)
        estimator.smoothed[a], estimator.gaining[a], estimator.held[a] = speeds[a], 0.0, 0
        estimator.unscored_until[a] = t + moving * _RECOVERY_SECONDS
    restart(window, t, window.u)
    estimator.open_since = estimator.settled_at = t


@kernel
def _make_room(estimator: Estimator, t: float) -> None:
    window, present = estimator.window, estimator.present
    excess = math.ceil((t - window.start) / STEP) + 1 - STEPS
    if excess > 0:
        steps = max(excess, _DROPPED)
        for a in range(len(estimator.top)):
            start(present, a, window.initial[a])
            run(present, a, window.commands[a], window.stopping, steps * STEP, STEPS * STEP)
            window.initial[a, 0], window.initial[a, 1] = present.z[a, ESTIMATE], present.rate[a, ESTIMATE]
            window.initial[a, 2] = present.y[a, ESTIMATE]
        drop(window, steps)


@kernel
def _follow_descent(estimator: Estimator, t: float, speeds: Array, seconds: float) -> None:
    """A protective stop goes all the way to rest. So a descent that ends above it shows the brakes."""
    window, now, before, asked, unknown = estimator.window, 0.0, 0.0, 0.0, 0.0
    for a in range(len(speeds)):
        unit, anchors = estimator.ensemble.units[a], estimator.ensemble.anchors[a]
        size, p = abs(estimator.smoothed[a]) / unit, DOWN + (estimator.smoothed[a] < 0.0)
        now, before, asked = now + abs(speeds[a]) / unit, before + size, asked + abs(window.u[a]) / unit
        unknown += size * (anchors[WEAK_BRAKES, p] - anchors[BRISK, p] > _KNOWN)
    onset = t - estimator.present.values[0, DELAY, ESTIMATE] - FALL_SECONDS - seconds
    ended = asked > _REST and before - now < _FALLING * max(FALL_SECONDS, seconds)
    ended |= estimator.from_logs and unknown > 0.5 * before
    if now > _REST and ended:
        mark_stopping(window, estimator.open_since, False)
    if now <= _REST or ended:
        estimator.open_since = max(estimator.open_since, onset)
    mark_stopping(window, estimator.open_since, True)


@kernel
def _is_own_doing(estimator: Estimator, a: int, t: float, measured: float) -> bool:
    """Not in a deadband; nor while it is held or stopped against its commands, or recovers from that."""
    window, top, spread = estimator.window, estimator.top[a], math.sqrt(noise_variance(estimator, a))
    (low, high), gain = recent_commands(window, a, window.reach), estimator.present.values[a, GAIN, ESTIMATE]
    still = abs(measured) < _STILL * top + _SURPRISE * math.sqrt(estimator.noise[a])
    estimator.ignoring[a] = still and 0.0 < max(high, -low) < _WIDEST_DEADBAND * top
    estimator.waiting[a] = still and estimator.measuring and abs(window.u[a]) > _WIDEST_DEADBAND * top
    way = math.copysign(1.0, estimator.smoothed[a])
    least = min(way * gain * low, way * gain * high)
    for m in range(MEMBERS):
        least = min(least, way * speed(estimator.present, a, m, window.seconds))
    fall = way * (estimator.smoothed[a] - measured)
    braked = min(fall, least - way * measured) > 2.0 * _SURPRISE * spread
    widest = _WIDEST_DEADBAND * top
    stalled = still and abs(estimator.smoothed[a]) < widest / 4.0 and max(low, -high) > widest
    estimator.held[a] = stalled or (still and estimator.held[a] > 0)
    if estimator.measuring and (braked or stalled):
        take_back(estimator.ensemble, a)
        cut(window, a, measured / gain, window.reach)
        estimator.unscored_until[a] = t + _RECOVERY_SECONDS
    elif t < estimator.unscored_until[a]:
        if max(abs(gain * low - measured), abs(gain * high - measured)) < _WIDEST_DEADBAND * top / 2.0:
            cut(window, a, measured / gain, window.reach)
            estimator.unscored_until[a] = t
        return False
    return t >= estimator.unscored_until[a] and not estimator.ignoring[a]


@kernel
def _deadband_variance(estimator: Estimator, a: int, speeds: Array) -> float:
    """Wheels that are asked to crawl start late and stop early, which the model does not know."""
    units, crawl = estimator.ensemble.units, 0.0
    for other in range(len(speeds)):
        crawl += abs(speeds[other]) / units[other]
    low, high = recent_commands(estimator.window, a, estimator.window.reach)
    return (_DEADBAND * units[a]) ** 2 if crawl < 2.0 * _DEADBAND and (low or high) else 0.0


@kernel
def _fit(estimator: Estimator, a: int, seconds: float) -> None:
    ensemble = estimator.ensemble
    busy = estimator.busy[a] > 0.0 or estimator.error[a] ** 2 > noise_variance(estimator, a)
    due = min(estimator.fits_due[a] + seconds / _FIT_SECONDS * (1.0 if busy else _IDLE_SHARE), _MOST_FITS)
    while due > 1.0 - 1e-6 and estimator.window.counts[a]:
        estimator.busy[a] = improve(ensemble, a, noise_variance(estimator, a)) > _SETTLED
        if ensemble.diverged[a] or (
            a < len(estimator.top) - 1 and estimator.travel[a] < ACQUAINTED * ensemble.units[a]
        ):
            seek(estimator.scout, a, noise_variance(estimator, a))
        due -= 1.0
    estimator.fits_due[a] = min(due, 1.0)


@kernel
def _settle(estimator: Estimator, t: float) -> None:
    estimator.settled_at = t
    for a in range(len(estimator.top)):
        settle(estimator.ensemble, a, is_unfamiliar(estimator, a))


@kernel
def _track_creep(estimator: Estimator, a: int, measured: float, seconds: float) -> None:
    """The fit takes seconds to tell a slope's pull from the gain, and a base at a wall has only one.

    So the pull is also read off a speed that no command explains. Against a command that a deadband swallows
    it is read too high, by as much as overcomes that.
    """
    window, present, unit, creep = (
        estimator.window,
        estimator.present,
        estimator.ensemble.units[a],
        estimator.creep[a],
    )
    way = math.copysign(1.0, measured)
    low, high = recent_commands(window, a, present.values[a, DELAY, ESTIMATE])
    driven = max(way * low, way * high)
    for m in range(MEMBERS):
        driven = max(driven, way * (speed(present, a, m, window.seconds) - present.values[a, PULL, m]))
    against = _STILL * unit / 2.0 < abs(measured) or max(high, -low) < _STILL * unit
    if against and driven < _STILL * unit and max(abs(measured), high, -low) < _MOST_CREEP * unit:
        beyond = measured - speed(present, a, ESTIMATE, window.seconds) + present.values[a, PULL, ESTIMATE]
        share = min(seconds / _CREEP_SECONDS, 0.5)
        creep[0], creep[1] = creep[0] + share * (beyond - creep[0]), creep[1] + share * (beyond**2 - creep[1])
    elif abs(measured) > _MOST_CREEP * unit:
        creep[0], creep[1] = 0.0, 0.0


@kernel
def pull(estimator: Estimator, a: int) -> float:
    """The speed under a command of zero."""
    fitted, (mean, square) = estimator.present.values[a, PULL, ESTIMATE], estimator.creep[a]
    return mean if abs(mean) > abs(fitted) and mean**2 > _STEADY * square else fitted


@kernel
def _track_noise(estimator: Estimator, a: int, error: float, seconds: float) -> None:
    """A sensor's noise jumps about, and counts at once. A smooth error may be the estimate's own."""
    usual = _SURPRISE * noise_variance(estimator, a)
    jump = min((error - estimator.error[a]) ** 2, _SURPRISE**3 * usual)
    sample = min(error**2, jump + usual * (estimator.listened[a] >= _NOISE_SECONDS))
    estimator.error[a] = error
    estimator.listened[a] = min(estimator.listened[a] + seconds, _NOISE_SECONDS)
    estimator.noise[a] += min(seconds / estimator.listened[a], 1.0) * (sample - estimator.noise[a])
