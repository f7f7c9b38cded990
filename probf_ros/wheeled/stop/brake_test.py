"""A robot that is only ever slowed gently never shows how well it can brake.

So where the filter holds it back for want of that knowledge, it steps the command down once, and lets it go
again.
"""

import math

from probf_ros.wheeled.drive.drive import Drive
from probf_ros.wheeled.drive.prior import ESTIMATE
from probf_ros.wheeled.drive.response import JERK

_HELD = 0.9
"""A test waits until the filter has taken the command below this share of the desired one."""
_DEPTH, _SECONDS = 0.5, 0.6
"""To what share of the speed the command steps down, and for how long."""
_PAUSE = 1.0
"""Seconds after a test, in which its outcome shows."""
_SLOWEST = 0.12
"""m/s. A step down from a lower speed is lost in the noise."""
_FASTER = 1.5
"""A test is repeated at this many times its speed, or once the brakes seem that much weaker than after it."""
_BRIEFEST = 0.25
"""Seconds. A quicker step down looks like a lag, and shows no limit."""
_KNOWN, _CAPPED = 1.6, 1.15
"""There is too little to gain where the best brakes that a test could show would be planned on at most this
many times as much, or where the cap on the braking is at most this many."""
_AMPLE = 1.0
"""rad/s². More would hardly shorten a turn on the spot."""
_GAINING = 0.8
"""A robot that is still below this share of its command has speed to gain first."""


class BrakeTest:
    def __init__(self, drive: Drive) -> None:
        self._drive = drive
        self._tested: dict[tuple[int, int], tuple[float, float]] = {}
        """For an axis and a direction: the last test's speed, and the most that has been planned on since."""
        self.reset()

    def reset(self) -> None:
        self._limit, self._began = math.inf, -math.inf

    def limit(self, t: float, sent: float, desired: float, moving: float, axis: int) -> float:
        """For the next command, from the speeds: that sent, that desired, and its own, mostly on `axis`."""
        held = _DEPTH * moving < sent < _HELD * desired and moving > max(_GAINING * sent, _SLOWEST)
        rested = t - self._began > _SECONDS + _PAUSE
        if held and rested and self._drive.learning and self._is_due(moving, axis):
            self._limit, self._began = _DEPTH * moving, t
        return self._limit if t - self._began < _SECONDS else math.inf

    def _is_due(self, moving: float, a: int) -> bool:
        brakes, speeds = self._drive.brakes, self._drive.speeds
        way = int(speeds[a] < 0.0)
        planned, (least, most) = brakes.planned[a, way], brakes.down[a, way].tolist()
        jerk, drop = brakes.estimator.present.values[a, JERK, ESTIMATE], (1.0 - _DEPTH) * abs(speeds[a])
        best = brakes.share * min(most, math.sqrt(2.0 * jerk * drop), drop / _BRIEFEST)  # that would show
        ample = brakes.most / brakes.scales[a] if a < len(speeds) - 1 else _AMPLE
        worth = best > _KNOWN * planned and ample > _CAPPED * planned
        speed, shown = self._tested.get((a, way), (0.0, 0.0))
        due = bool(worth and (moving > _FASTER * speed or shown > _FASTER * least))
        self._tested[a, way] = (moving, 0.0) if due else (speed, max(shown, least))
        return due
