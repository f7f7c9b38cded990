"""On a slope a base creeps under a command of zero. Before that takes it into something, it is held."""

import math

from probf_ros.native.jit import call, entry
from probf_ros.native.linalg import copy, dot
from probf_ros.scene.floor.store import Floor
from probf_ros.support.arrays import Array
from probf_ros.wheeled.stop.paths import Paths

_STIFFNESS, _FASTEST = 1.5, 0.15
"""The m/s uphill for each metre of margin that the stop loses, and the most beyond the creep. A stop has a
second's creep in it, so the base comes to rest with its margin whole."""
_RELEASE = 1.0
"""Seconds, over which the hold eases. One that went up and down with the noise would swing a jerk limiter."""
_NUDGE, _DOWNHILL = 0.01, 0.1
"""Metres along the creep that show what it nears, and the least cosine at which that lies downhill."""


@entry
def counter_creep(paths: Paths, floor: Floor, zero: Array, out: Array) -> bool:
    """After `begin_tick`: renew the backup's command. True where the creep leads the stop into a margin."""
    pull, shortfall = paths.profiles.pull, 0.0
    creep = math.sqrt(dot(pull, pull))
    held = (dot(zero, pull) - dot(out, pull)) / (creep + 1e-300)
    copy(out, zero)
    speed = abs(paths.profiles.measured[0]) if held > 0.0 else paths.profiles.peaks[0]
    if creep == 0.0 or speed * paths.scales[0] > _FASTEST:
        return False
    ahead, left = pull[0] / creep, pull[1] / creep  # the turn has no pull
    if len(paths.margins):
        copy(paths.probe, paths.x)
        paths.probe[0] += _NUDGE * (math.cos(paths.x[2]) * ahead - math.sin(paths.x[2]) * left)
        paths.probe[1] += _NUDGE * (math.sin(paths.x[2]) * ahead + math.cos(paths.x[2]) * left)
        call(paths.values, paths.probe, paths.probe, paths.probe, paths.h)
    for b in range(len(paths.margins)):
        if paths.h[b] < paths.h_now[b] - _DOWNHILL * _NUDGE:
            shortfall = max(shortfall, min(paths.margins[b], paths.h_now[b]) - paths.stop_h[b])
    for i in range(paths.nearby.count):
        (x, y), now = paths.nearby.points[i], floor.clearances[paths.nearby.source[i]]
        if x * ahead + y * left > _DOWNHILL * math.sqrt(x * x + y * y):
            shortfall = max(shortfall, min(paths.sideways, now) - paths.stop_points[i] - paths.nearby.blur[i])
    if not shortfall > 1e-4:
        return False
    for a in range(len(out)):
        uphill = max(_STIFFNESS * shortfall / paths.scales[a], held * math.exp(-paths.hold / _RELEASE))
        out[a] -= pull[a] * min(uphill, creep + _FASTEST) / creep
    return True
