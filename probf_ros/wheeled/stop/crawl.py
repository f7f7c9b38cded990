"""How fast a crawl really is. The drive's fit learns no gain from one, which a deadband may have slowed."""

import math

from probf_ros.native.jit import kernel
from probf_ros.native.struct import Struct, array
from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.brakes import HIGH
from probf_ros.wheeled.drive.estimator import noise_variance
from probf_ros.wheeled.drive.prior import ESTIMATE
from probf_ros.wheeled.drive.response import GAIN
from probf_ros.wheeled.drive.window import recent_commands
from probf_ros.wheeled.stop.profiles import Profiles

_STEADY = 0.7
"""Commands are steady where the least of those that may be in flight is this share of the most."""
_FADING = 0.01
"""A sample, of the sums: noise is new in each, so this is a count at any rate."""


class Crawl(Struct):
    """For A axes."""

    profiles: Profiles
    sums: Array = array("A", 2)  # of a steady crawl's squared commands, and their products with its speeds
    gains: Array = array("A")  # the most that its speed is over its command


@kernel
def follow_crawl(crawl: Crawl, blind_speed: float, delta: float) -> None:
    """Once a tick, after the profiles have started."""
    profiles, estimator = crawl.profiles, crawl.profiles.brakes.estimator
    for a, sums in enumerate(crawl.sums):
        low, high = recent_commands(estimator.window, a, estimator.window.reach)
        least, most = (low, high) if high > 0.0 else (high, low)
        steady = least * most > _STEADY * most**2 and abs(most) * profiles.levers[a] <= blind_speed
        if steady and estimator.measuring:
            sums[0] += least**2 - _FADING * sums[0]
            sums[1] += least * (profiles.measured[a] + profiles.pull[a]) - _FADING * sums[1]
        crawl.gains[a] = profiles.brakes.gain[a, HIGH]
        if sums[0]:
            shown = sums[1] / sums[0] + delta * math.sqrt(noise_variance(estimator, a) / sums[0])
            crawl.gains[a] = min(max(shown, estimator.present.values[a, GAIN, ESTIMATE]), crawl.gains[a])


@kernel
def crawling_speed(crawl: Crawl, u: Array) -> float:
    """The most that any part of the outline moves under a slow `u`, m/s."""
    levers, gains, squares = crawl.profiles.levers, crawl.gains, 0.0
    for a in range(len(u) - 1):
        squares += (levers[a] * gains[a] * u[a]) ** 2
    return math.sqrt(squares) + levers[-1] * gains[-1] * abs(u[-1])
