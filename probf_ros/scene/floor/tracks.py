"""What moves: each track is a constant-velocity Kalman filter, the same along both axes.

After τ seconds a track is at  p + v·τ,  with  σ(τ) = c·sqrt(P_pp + 2τ·P_pv + τ²·P_vv + q·τ³/3).
People turn far more than they speed up, so it is also within  |v|·τ  of p,  with
σ_r(τ) = c_r·sqrt(P_pp + 2τ·P_pv + τ²·P_vv).  Both scales are learned from the errors one second ahead.
"""

import math

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array, Indices

MOST_TRACKS = 64
WALKER = 0.3
"""The least radius, m: from the middle of someone's legs to the toe of a stride."""
_NOISE, _ONE_LEG_NOISE, _PARTIAL_NOISE = 0.06, 0.15, 0.4
"""σ of a sighting, m: of the middle of two legs; of one, which swings; and of the trailing one alone."""
_LEG = 0.1
"""Metres. A blob of a greater radius is both legs, or a body."""
_TURNED = 0.3
"""Seconds. What an innovation has beyond its σ is put down to a change of velocity this long ago."""
_ACCELERATION = 0.15
"""q, m²/s³: a walker's speed changes by about 0.4 m/s in a second."""
_FIRST_SPEED = 1.5
"""The variance of a new track's speed, m²/s²: anything up to a brisk walk."""
_GATE, _MOST_WIDENING = 0.5, 0.2
"""Metres from a track, and more by its σ, within which a sighting is its own."""
SIGHTINGS, _TRAVEL = 3, 0.25
"""Scans and metres, until a track is confirmed. Noise makes less of either."""
_COASTING, _UNCONFIRMED = 0.8, 0.45
"""Seconds for which a track outlasts its sightings, as behind another walker; and an unconfirmed one."""
AWAITED = 3.0
"""Seconds. Someone who has been out of sight for longer could be anywhere, like anyone who was never seen."""
_LAGGING = 2.0
"""By how many σ someone who is out of sight may be behind their track."""
_AHEAD, _LEARNING_RATE, _OUTLIER = 1.0, 0.04, 3.0
"""The seconds over which c is judged, the weight of each error, and the σ at which one is cut off."""
_LEAST_SCALE = 0.3
"""Those who have walked straight so far may still turn."""
FIRST_SCALE = 1.0
"""As among doors and corners. Crowds in the open have half of it."""
POINTS, _LEGS, _X, _Y, _RADIUS = range(5)


class Tracks(Struct):
    used: int = variable(0)  # rows from here on are free
    sightings: Indices = array(MOST_TRACKS)  # scans that clearly showed each; -1 for a free row
    times: Array = array(MOST_TRACKS)  # of its last sighting
    states: Array = array(MOST_TRACKS, 4)  # x, y and their rates, then
    covariances: Array = array(MOST_TRACKS, 3)  # P_pp, P_pv and P_vv
    radii: Array = array(MOST_TRACKS)  # how far what was seen of it reaches from its middle, m
    births: Array = array(MOST_TRACKS, 2)  # where it was first seen
    born_at: Array = array(MOST_TRACKS)  # and when
    hidden_at: Array = array(MOST_TRACKS)  # when it was last sighted, or was coming nearer out of sight
    heeded: Array = array(MOST_TRACKS, dtype=np.bool_)  # whether it has a tube
    confirmed: Array = array(MOST_TRACKS, dtype=np.bool_)  # whether it is known to move
    confirmed_at: Array = array(MOST_TRACKS, fill=math.nan)  # since when
    forecasts: Array = array(MOST_TRACKS, 5)  # the time, the place and the velocity that will be judged
    forecast_covariances: Array = array(MOST_TRACKS, 3)  # and their covariance
    sums: Array = array(MOST_TRACKS, 5)  # of this scan's blobs: their points, legs, x, y, and greatest radius
    partial: Array = array(MOST_TRACKS, dtype=np.bool_)  # whether its front is out of this scan's sight
    min_points: int = variable(1)  # of a sighting, for a track to be heeded before it is confirmed
    learning: bool = variable(True)  # whether the scales may change
    scale: float = variable(FIRST_SCALE)  # c
    reach_scale: float = variable(FIRST_SCALE)  # c_r
    errors: float = variable(0.0)  # how many it has been learned from
    covered: float = variable(math.nan)  # the recent share of those inside ±2σ


@kernel
def reach_variance(covariance: Array, seconds: float) -> float:
    """Before the scale c_r."""
    return covariance[0] + seconds * (2.0 * covariance[1] + seconds * covariance[2])


@kernel
def position_variance(covariance: Array, seconds: float) -> float:
    """Before the scale c."""
    return reach_variance(covariance, seconds) + _ACCELERATION * seconds**3 / 3.0


@kernel
def place_at(tracks: Tracks, k: int, t: float) -> tuple[float, float]:
    state, seconds = tracks.states[k], max(t - tracks.times[k], 0.0)
    return state[0] + seconds * state[2], state[1] + seconds * state[3]


@kernel
def heading(tracks: Tracks, k: int, dx: float, dy: float) -> int:
    """1 where a track surely goes this way, -1 where it surely goes against it, and else 0."""
    along = tracks.states[k, 2] * dx + tracks.states[k, 3] * dy
    sigma = tracks.scale * math.sqrt(tracks.covariances[k, 2] * (dx * dx + dy * dy))
    return 1 if along > sigma else -1 if along < -sigma else 0


@kernel
def has_passed(tracks: Tracks, k: int, t: float, x: float, y: float) -> bool:
    """Whether a track has left this place behind it by now, even if it lags `_LAGGING` σ."""
    state, (now_x, now_y) = tracks.states[k], place_at(tracks, k, t)
    variance = reach_variance(tracks.covariances[k], max(t - tracks.times[k], 0.0))
    sigma = _LAGGING * tracks.reach_scale * math.sqrt(variance * (state[2] ** 2 + state[3] ** 2))
    return state[2] * (now_x - x) + state[3] * (now_y - y) > sigma


@kernel
def is_current(tracks: Tracks, k: int, t: float) -> bool:
    return tracks.sightings[k] >= 0 and abs(t - tracks.hidden_at[k]) <= (
        _COASTING if tracks.confirmed[k] else _UNCONFIRMED
    )


@kernel
def open_scan(tracks: Tracks, t: float) -> None:
    for k in range(tracks.used):
        fill(tracks.sums[k], 0.0)
        tracks.partial[k] = False
        if not is_current(tracks, k, t):
            tracks.sightings[k], tracks.heeded[k], tracks.confirmed[k] = -1, False, False
    while tracks.used and tracks.sightings[tracks.used - 1] < 0:
        tracks.used -= 1


@kernel
def sight(tracks: Tracks, t: float, x: float, y: float, radius: float, points: float) -> int:
    """Give a blob of so many `points` to the nearest track, or to a new one. Returns that; -1 for no room."""
    best, least, free = -1, math.inf, tracks.used
    for k in range(tracks.used - 1, -1, -1):
        if tracks.sightings[k] < 0:
            free = k
            continue
        (there_x, there_y), seconds = place_at(tracks, k, t), max(t - tracks.times[k], 0.0)
        distance = math.sqrt((there_x - x) ** 2 + (there_y - y) ** 2)
        widening = min(math.sqrt(position_variance(tracks.covariances[k], seconds)), _MOST_WIDENING)
        if distance < min(_GATE + widening, least):
            best, least = k, distance
    if best < 0 and free < MOST_TRACKS:
        best, tracks.used = free, max(tracks.used, free + 1)
        _start(tracks, best, t, x, y)
        fill(tracks.sums[best], 0.0)
    if best >= 0:
        # Each leg counts alike: the nearer one has more points, and would make the middle swing.
        sums, legs = tracks.sums[best], 1.0 + (radius > _LEG)
        sums[POINTS], sums[_LEGS] = sums[POINTS] + points, sums[_LEGS] + legs
        sums[_X], sums[_Y] = sums[_X] + legs * x, sums[_Y] + legs * y
        sums[_RADIUS] = max(sums[_RADIUS], radius)
    return best


@kernel
def close_scan(tracks: Tracks, t: float) -> None:
    """Update each track that was sighted."""
    for k in range(tracks.used):
        sums = tracks.sums[k]
        if sums[POINTS]:
            x, y = sums[_X] / sums[_LEGS], sums[_Y] / sums[_LEGS]
            fresh = tracks.sightings[k] == 0 and tracks.times[k] == t
            surprise = 0.0 if fresh else _update(tracks, k, max(t - tracks.times[k], 0.0), x, y)
            if fresh or (surprise > _OUTLIER and not tracks.confirmed[k]):  # a hop among specks is no travel
                _start(tracks, k, t, x, y)
            tracks.times[k] = tracks.hidden_at[k] = max(t, tracks.times[k])
            tracks.radii[k] = sums[_RADIUS]
            tracks.sightings[k] += sums[POINTS] >= 2.0
            if tracks.confirmed[k]:
                _calibrate(tracks, k)


@kernel
def is_ripe(tracks: Tracks, k: int, caution: float, feigned: float) -> bool:
    """Whether a track has come `caution` times as far, as often, as it must, beyond `feigned` metres."""
    state, birth = tracks.states[k], tracks.births[k]
    travel = math.sqrt((state[0] - birth[0]) ** 2 + (state[1] - birth[1]) ** 2)
    return travel > caution * (_TRAVEL + feigned) and tracks.sightings[k] > caution * SIGHTINGS - 0.5


@kernel
def confirm(tracks: Tracks, k: int) -> None:
    tracks.heeded[k], tracks.confirmed[k], tracks.confirmed_at[k] = True, True, tracks.times[k]
    _forecast(tracks, k)


@kernel
def _start(tracks: Tracks, k: int, t: float, x: float, y: float) -> None:
    state, covariance = tracks.states[k], tracks.covariances[k]
    tracks.sightings[k], tracks.times[k], tracks.confirmed[k], tracks.confirmed_at[k] = 0, t, False, math.nan
    state[0], state[1], state[2], state[3] = x, y, 0.0, 0.0
    covariance[0], covariance[1], covariance[2] = _noise(tracks, k) ** 2, 0.0, _FIRST_SPEED
    tracks.births[k, 0], tracks.births[k, 1], tracks.born_at[k], tracks.heeded[k] = x, y, t, False


@kernel
def _noise(tracks: Tracks, k: int) -> float:
    return _PARTIAL_NOISE if tracks.partial[k] else _NOISE if tracks.sums[k, _LEGS] > 1.0 else _ONE_LEG_NOISE


@kernel
def _update(tracks: Tracks, k: int, seconds: float, x: float, y: float) -> float:
    """Returns how far the sighting was from where it was expected, in σ.

    A confirmed track that is surprised widens at once: its walker has turned, or it has met another.
    """
    state, covariance, noise = tracks.states[k], tracks.covariances[k], _noise(tracks, k) ** 2
    pp = position_variance(covariance, seconds)
    pv = covariance[1] + seconds * (covariance[2] + 0.5 * _ACCELERATION * seconds)
    innovations = x - state[0] - seconds * state[2], y - state[1] - seconds * state[3]
    squares = innovations[0] ** 2 + innovations[1] ** 2
    excess = max(squares - pp - noise, 0.0) * tracks.confirmed[k]
    pp, pv, covariance[2] = pp + excess, pv + excess / _TURNED, covariance[2] + excess / _TURNED**2
    total = pp + noise
    for axis, innovation in enumerate(innovations):
        state[axis] += seconds * state[2 + axis] + pp / total * innovation
        state[2 + axis] += pv / total * innovation
    covariance[2] += _ACCELERATION * seconds - pv * pv / total
    covariance[0], covariance[1] = pp * noise / total, pv * noise / total
    return math.sqrt(squares / total)


@kernel
def _calibrate(tracks: Tracks, k: int) -> None:
    """From each axis's error, and from how much further it came than its speed would have it."""
    forecast, state = tracks.forecasts[k], tracks.states[k]
    seconds = tracks.times[k] - forecast[0]
    if seconds < _AHEAD - 1e-6:
        return
    variance, scale = position_variance(tracks.forecast_covariances[k], seconds), tracks.scale
    for axis in range(2):
        error = (state[axis] - forecast[1 + axis] - seconds * forecast[3 + axis]) ** 2 / variance
        inside, tracks.errors = 1.0 * (error <= 4.0 * tracks.scale**2), tracks.errors + 1.0
        before = tracks.covered if tracks.errors > 1.0 else inside
        tracks.covered = before + max(1.0 / tracks.errors, _LEARNING_RATE / 4) * (inside - before)
        scale = _learned(scale, error)
    come = math.sqrt((state[0] - forecast[1]) ** 2 + (state[1] - forecast[2]) ** 2)
    excess = come - seconds * math.sqrt(forecast[3] ** 2 + forecast[4] ** 2)
    if tracks.learning:
        tracks.scale = scale
        if excess > 0.0:
            variance = reach_variance(tracks.forecast_covariances[k], seconds)
            tracks.reach_scale = _learned(tracks.reach_scale, excess**2 / variance)
    _forecast(tracks, k)


@kernel
def _learned(scale: float, error: float) -> float:
    """c² += rate·(min(e², 9c²) - c²),  for an `error` e² in units of the unscaled variance."""
    square = scale**2 + _LEARNING_RATE * (min(error, (_OUTLIER * scale) ** 2) - scale**2)
    return max(math.sqrt(square), _LEAST_SCALE)


@kernel
def _forecast(tracks: Tracks, k: int) -> None:
    tracks.forecasts[k, 0] = tracks.times[k]
    for i in range(4):
        tracks.forecasts[k, 1 + i] = tracks.states[k, i]
    for i in range(3):
        tracks.forecast_covariances[k, i] = tracks.covariances[k, i]
