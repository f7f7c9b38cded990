"""An ensemble of moving-horizon fits. Each member minimises, over its coordinates θ,

    Σ ρ(error of a sample) + Σ price·huber(θ - anchor)

by damped Gauss-Newton steps. Its anchor is what it believed a moment ago, so it keeps what the window says
nothing about. The price is high where it would leave its own edge of the prior. So the member with weak
brakes has the weakest that the data allow, whatever the other parameters must be for that: a profile
likelihood.
"""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import clear, copy, copy_rows, dot, eliminate
from probf_ros.native.struct import Struct, array, given
from probf_ros.support.arrays import Array, Indices
from probf_ros.wheeled.drive.prior import ESTIMATE, LOW_JERK, MEMBERS, SIDES, WEAK_BRAKES, Prior
from probf_ros.wheeled.drive.response import (
    CEILING,
    DELAY,
    DOWN,
    GAIN,
    JERK,
    LAG,
    PARAMETERS,
    PULL,
    SHORT,
    STEP,
    STOP,
    UP,
    Responses,
    decode,
    output,
    run,
    speed,
    start,
)
from probf_ros.wheeled.drive.window import SAMPLES, SPEED, TIME, Window, steepest_fall, weight

PRICE, _EDGE_PRICE = 2.5, 8.0
"""Nats for a coordinate's change by 1, which is a factor of e; and for that change away from a member's
edge."""
_LEASH = 0.04
"""A change below this is priced by its square. Where a member has an edge, its anchor does not follow such a
change, or noise would walk it there."""
_FOLLOWING = 0.7
"""The share of the way that an anchor goes at each `settle`."""
_OUTLIER = 4.0
"""Errors of up to about twice the root of this, in σ, count by their square: ρ is Cauchy's loss."""
_PROBE = 0.03
"""The change of a coordinate by which slopes are taken."""
_LONGEST_STEP = 0.8
"""Of a coordinate, in one fit. The slopes do not hold further."""
_LENGTHS = (2.5, 1.0, 0.25, 0.0)
_TRIES = len(_LENGTHS)
"""Three lengths of the step, and then a leap to the best member, out of a local minimum."""
_IMPLAUSIBLE, _PATIENCE = 12.0, 4.0
"""A member leaps where it would still be this many nats behind after this many steps like its last."""
_EDGE_LEAP = 0.4
"""The share of the way that a leap goes away from a member's edge, lest it pass where the data allow it."""
_JERK_LEAP, _DOUBTFUL = 0.1, 0.01
"""The most that a leap raises the lowest jerk, as a coordinate, toward a member whose own errors persist at
these m/s. The true jerk may then lie on the way."""
_LANES = 12
"""Runs a member: its own, one for each parameter from the lag to the ceiling, and a spare for the vectors."""
_DIVERGED, _DIVERGED_SAMPLES = 0.03, 30
"""The fit has diverged where even the best member's errors persist between samples, at these m/s, over this
many. A gentle jerk that was mistaken for a lag looks like that, and only the scout leads back from there."""
_SLOWER = 0.15
"""Speeding up that takes this much longer, as a coordinate, than it was shown to is a warning of a load."""


class Ensemble(Struct):
    """For A axes."""

    window: Window
    probes: Responses
    tries: Responses
    units: Array = given("A")  # of speed, in the commands' units
    bounds: Array = given("A", 2, PARAMETERS)  # of the coordinates
    sides: Array = given(MEMBERS, PARAMETERS)  # as `SIDES`
    members: Array = given("A", MEMBERS, PARAMETERS)  # their coordinates
    starts: Array = given("A", MEMBERS, PARAMETERS)  # and the prior's
    anchors: Array = array("A", MEMBERS, PARAMETERS)  # what each is drawn to
    recent: Array = array("A", MEMBERS, PARAMETERS)  # the members at the last `settle`
    shown_up: Array = array("A", 2, fill=math.inf)  # the coordinate of the best speeding up that was shown
    jerk_shows: Indices = array("A")  # 1 where the samples bear on the lowest jerk
    diverged: Indices = array("A")  # 1 where no member explains the samples
    best: Indices = array("A")  # the member with the least errors
    misfits: Array = array(MEMBERS)  # scratch: each one's Σρ
    lasting: Array = array(MEMBERS)  # scratch: the sum of the products of its neighbouring errors
    steps: Array = array(MEMBERS, PARAMETERS)  # scratch
    informed: Array = array(MEMBERS, PARAMETERS)  # scratch: how much the samples depend on each coordinate
    tried: Array = array(MEMBERS * _TRIES, PARAMETERS)  # scratch: coordinates
    slopes: Array = array(PARAMETERS + 1, SAMPLES)  # scratch: J', and then the errors, both weighted
    ratios: Array = array(SAMPLES)  # scratch: by what the loss has divided each weight
    matrix: Array = array(PARAMETERS, PARAMETERS + 1)  # scratch: the normal equations

    def __init__(self, window: Window, units: Array, prior: Prior) -> None:
        super().__init__(
            window=window,
            probes=Responses(A=1, L=MEMBERS * _LANES),
            tries=Responses(A=1, L=MEMBERS * _TRIES),
            units=units,
            bounds=prior.bounds,
            sides=SIDES,
            members=prior.starts.copy(),
            starts=prior.starts,
            anchors=prior.starts.copy(),
            recent=prior.starts.copy(),
        )


@kernel
def improve(ensemble: Ensemble, a: int, variance: float) -> float:
    """A step for each member, where a sample has this `variance`. Returns the most nats that one gained."""
    probes, members, unit = ensemble.probes, ensemble.members[a], ensemble.units[a]
    for m in range(MEMBERS):
        for p in range(PARAMETERS):
            value = decode(members[m, p], p, unit)
            for lane in range(m * _LANES, (m + 1) * _LANES):
                probes.values[0, p, lane] = value
            if DELAY < p <= CEILING:
                probes.values[0, p, m * _LANES + p] = decode(members[m, p] + _probe(p), p, unit)
    replay(probes, ensemble.window, a)
    for m in range(MEMBERS):
        _find_step(ensemble, a, m, variance)
        if m == 0 or ensemble.misfits[m] < ensemble.misfits[ensemble.best[a]]:
            ensemble.best[a] = m
    ensemble.diverged[a] = _errs(ensemble, a, _DIVERGED)
    ensemble.jerk_shows[a] = ensemble.informed[LOW_JERK, JERK] > _EDGE_PRICE / _LEASH
    for m in range(MEMBERS):
        _lay_tries(ensemble, a, m)
    replay(ensemble.tries, ensemble.window, a)
    gained = 0.0
    for m in range(MEMBERS):
        gained = max(gained, _take_best_try(ensemble, a, m, variance))
    _heed_slower_starts(ensemble, a)
    return gained


@kernel
def _errs(ensemble: Ensemble, a: int, speed: float) -> bool:
    """Whether even the best member's errors persist between samples, at these m/s."""
    count = max(ensemble.window.counts[a], _DIVERGED_SAMPLES)
    return ensemble.lasting[ensemble.best[a]] > count * (speed * ensemble.units[a]) ** 2


@kernel
def _probe(p: int) -> float:
    """Each toward where it binds more."""
    return -_PROBE if p == CEILING else _PROBE


@kernel
def replay(responses: Responses, window: Window, a: int) -> None:
    start(responses, 0, window.initial[a])
    run(responses, 0, window.commands[a], window.stopping, window.seconds, 0.0)


@kernel
def misfit(responses: Responses, lane: int, window: Window, a: int, variance: float) -> float:
    """Σρ of a run."""
    total, product = 0.0, 1.0
    for sample in window.samples[a, : window.counts[a]]:
        error = sample[SPEED] - speed(responses, 0, lane, sample[TIME])
        product *= 1.0 + 0.5 * weight(sample, variance) * error**2 / _OUTLIER
        if product > 1e200:  # a logarithm for each sample would take longer than all the rest
            total, product = total + math.log(product), 1.0
    return _OUTLIER * (total + math.log(product))


@kernel
def _price(ensemble: Ensemble, a: int, m: int, p: int, coordinate: float) -> tuple[float, float]:
    """The price of this coordinate, and how far it is from its anchor."""
    change = coordinate - ensemble.anchors[a, m, p]
    return _EDGE_PRICE if ensemble.sides[m, p] * change < 0.0 else PRICE, change


@kernel
def _find_step(ensemble: Ensemble, a: int, m: int, variance: float) -> None:
    probes, slopes, samples = ensemble.probes, ensemble.slopes, ensemble.window.samples[a]
    lane, count, member = m * _LANES, ensemble.window.counts[a], ensemble.members[a, m]
    delay, gain, pull = (
        probes.values[0, DELAY, lane],
        probes.values[0, GAIN, lane],
        probes.values[0, PULL, lane],
    )
    later = decode(member[DELAY] + _PROBE, DELAY, 1.0)
    of_gain, of_pull = math.log(decode(1.0, GAIN, 1.0)), decode(1.0, PULL, ensemble.units[a])
    error = ensemble.lasting[m] = 0.0
    for i in range(count):
        at = samples[i, TIME] - delay
        y, precision = output(probes, 0, lane, at), weight(samples[i], variance)
        before, error = error, samples[i, SPEED] - gain * y - pull
        ensemble.lasting[m] += before * error
        ratio = 1.0 + 0.5 * precision * error**2 / _OUTLIER
        ensemble.ratios[i], root = ratio, math.sqrt(precision / ratio)
        slopes[DELAY, i] = root * gain * (output(probes, 0, lane, samples[i, TIME] - later) - y) / _PROBE
        for p in range(DELAY + 1, CEILING + 1):
            slopes[p, i] = root * gain * (output(probes, 0, lane + p, at) - y) * (1.0 / _probe(p))
        slopes[GAIN, i], slopes[PULL, i], slopes[-1, i] = (
            root * of_gain * gain * y,
            root * of_pull,
            root * error,
        )
    ensemble.misfits[m] = misfit(probes, lane, ensemble.window, a, variance)
    matrix, step = ensemble.matrix, ensemble.steps[m]
    clear(matrix)
    for p in range(PARAMETERS):
        price, change = _price(ensemble, a, m, p, member[p])
        stiffness = price / max(abs(change), _LEASH)
        information = 0.0
        for i in range(count):
            information += ensemble.ratios[i] * slopes[p, i] ** 2
        ensemble.informed[m, p] = information
        step[p] = dot(slopes[p, :count], slopes[-1, :count]) - stiffness * change
        matrix[p, p] = dot(slopes[p, :count], slopes[p, :count]) + stiffness
        if member[p] <= ensemble.bounds[a, 0, p] if step[p] < 0.0 else member[p] >= ensemble.bounds[a, 1, p]:
            step[p] = 0.0
        for q in range(p if step[p] != 0.0 and ensemble.informed[m, p] > 0.0 else 0):
            if step[q] != 0.0 and ensemble.informed[m, q] > 0.0:
                matrix[p, q] = matrix[q, p] = dot(slopes[p, :count], slopes[q, :count])
        matrix[p, -1] = step[p]
    eliminate(matrix)
    for p in range(PARAMETERS):
        step[p] = matrix[p, -1]


@kernel
def _lay_tries(ensemble: Ensemble, a: int, m: int) -> None:
    member, step, best, longest = ensemble.members[a, m], ensemble.steps[m], ensemble.best[a], _LONGEST_STEP
    window, weak = ensemble.window, m == WEAK_BRAKES
    falls = (steepest_fall(window, a, 1.0), steepest_fall(window, a, -1.0)) if weak else (0.0, 0.0)
    wary = m == LOW_JERK and _errs(ensemble, a, _DOUBTFUL)
    for p in range(PARAMETERS):
        longest = max(longest, abs(step[p]))
    for k in range(_TRIES):
        tried, length = ensemble.tried[m * _TRIES + k], _LENGTHS[k] * _LONGEST_STEP / longest
        for p in range(PARAMETERS):
            if k < _TRIES - 1:
                moved = length * step[p]
            else:
                known = max(ensemble.informed[best, p], ensemble.informed[m, p]) > _EDGE_PRICE
                known &= p != CEILING or _saturates(ensemble, a, ensemble.members[a, best, p])
                moved = (ensemble.members[a, best, p] - member[p]) * known
                moved *= _EDGE_LEAP if ensemble.sides[m, p] * moved < 0.0 else 1.0
                moved = max(moved, -_JERK_LEAP) if p == JERK and wary else moved
            tried[p] = min(max(member[p] + moved, ensemble.bounds[a, 0, p]), ensemble.bounds[a, 1, p])
        for way in range(2 if weak else 0):  # stronger brakes may only make up for a poor fit
            fall = falls[way] / decode(tried[GAIN], GAIN, 1.0)
            fall *= max(decode(tried[LAG], LAG, 1.0) / SHORT, 1.0)  # a long lag hides that much
            shown = math.log(ensemble.units[a] / fall + SHORT)
            tried[DOWN + way] = max(tried[DOWN + way], min(member[DOWN + way], shown))
        for way in range(2):  # no stop is weaker than the brakes, so a weak one counts against them
            if tried[STOP + way] > tried[DOWN + way]:
                weaker = tried[STOP + way] > member[STOP + way]
                tried[STOP + way] = tried[DOWN + way] = tried[(STOP if weaker else DOWN) + way]
        for p in range(PARAMETERS):
            ensemble.tries.values[0, p, m * _TRIES + k] = decode(tried[p], p, ensemble.units[a])


@kernel
def _saturates(ensemble: Ensemble, a: int, ceiling: float) -> bool:
    """Whether commands have gone well beyond it. One that they only reached is no evidence."""
    most, window = decode(ceiling + _SLOWER, CEILING, ensemble.units[a]), ensemble.window
    beyond = False
    for u in window.commands[a, : int(window.seconds / STEP)]:
        beyond |= abs(u) > most
    return beyond


@kernel
def _take_best_try(ensemble: Ensemble, a: int, m: int, variance: float) -> float:
    member = ensemble.members[a, m]
    least = before = ensemble.misfits[m] + _total_price(ensemble, a, m, member)
    for lane in range(m * _TRIES, (m + 1) * _TRIES):
        if lane % _TRIES < _TRIES - 1:
            cost = misfit(ensemble.tries, lane, ensemble.window, a, variance)
            cost += _total_price(ensemble, a, m, ensemble.tried[lane])
        else:  # the leap
            behind = ensemble.misfits[m] - ensemble.misfits[ensemble.best[a]]
            allowed = (_IMPLAUSIBLE if m != ESTIMATE else PRICE) + _PATIENCE * (before - least)
            stays = m == LOW_JERK and ensemble.diverged[a]
            cost = before - behind if behind > allowed and not stays else math.inf
        if cost < least:
            least = cost
            copy(member, ensemble.tried[lane])
    return before - least


@kernel
def _total_price(ensemble: Ensemble, a: int, m: int, coordinates: Array) -> float:
    total = 0.0
    for p in range(PARAMETERS):
        price, change = _price(ensemble, a, m, p, coordinates[p])
        total += price * (abs(change) - 0.5 * _LEASH if abs(change) > _LEASH else 0.5 * change**2 / _LEASH)
    return total


@kernel
def _heed_slower_starts(ensemble: Ensemble, a: int) -> None:
    """A load that slows a start weakens the brakes as much, in both directions, before any stop shows it."""
    for way in range(2):
        quickest, slowest = math.inf, -math.inf
        for m in range(MEMBERS):
            quickest = min(quickest, ensemble.members[a, m, UP + way])
            slowest = max(slowest, ensemble.anchors[a, m, UP + way])
        loss = quickest - ensemble.shown_up[a, way]
        if loss > _SLOWER:
            for coordinates in (ensemble.members[a], ensemble.anchors[a], ensemble.recent[a]):
                for m in range(MEMBERS):
                    coordinates[m, UP + way] = max(coordinates[m, UP + way], quickest)
                    for p in range(DOWN, STOP if ensemble.sides[m, DOWN] > 0.0 else 0):
                        coordinates[m, p] = min(coordinates[m, p] + loss, ensemble.bounds[a, 1, p])
            ensemble.shown_up[a, way] = quickest
        else:
            ensemble.shown_up[a, way] = min(ensemble.shown_up[a, way], slowest)


@kernel
def settle(ensemble: Ensemble, a: int, searching: bool) -> None:
    """Draw the anchors toward the members of a moment ago, which nothing since has called into question.

    A jerk resembles a delay too closely to stay at its edge, so while `searching` it is led there. A drive
    that is known keeps what its steps have shown: on a gentle ramp, nothing would stop the leading.
    """
    anchors, recent = ensemble.anchors[a], ensemble.recent[a]
    for m in range(MEMBERS):
        for p in range(PARAMETERS):
            change = recent[m, p] - anchors[m, p]
            if ensemble.sides[m, p] != 0.0:
                change = math.copysign(max(abs(change) - _LEASH, 0.0), change)
            anchors[m, p] += _FOLLOWING * change
    if ensemble.jerk_shows[a] and (searching or ensemble.diverged[a]):
        anchors[LOW_JERK, JERK] = max(anchors[LOW_JERK, JERK], recent[LOW_JERK, JERK] + _SLOWER)
    ensemble.jerk_shows[a] = 0
    copy_rows(recent, ensemble.members[a])


@kernel
def take_back(ensemble: Ensemble, a: int) -> None:
    """The last samples were not the drive's own doing."""
    copy_rows(ensemble.members[a], ensemble.anchors[a])
    copy_rows(ensemble.recent[a], ensemble.anchors[a])
