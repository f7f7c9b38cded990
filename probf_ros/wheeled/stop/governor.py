"""How fast a command may be, for the ride's sake and the learning's. Slower is always as safe."""

import math
from operator import mul

from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.drive import Drive
from probf_ros.wheeled.drive.estimator import ACQUAINTED, delayed_output, has_gentle_jerk
from probf_ros.wheeled.drive.prior import ESTIMATE, LOW_JERK
from probf_ros.wheeled.stop.brake_test import BrakeTest

_RETURN_RATE = 1.0
"""After an intervention the speed returns at this many m/s²."""
_CRAWL_RATE, _CRAWL_GROWTH = 0.2, 3.0
"""But from a crawl at 0.2 m/s² and 3 times itself a second, so that a lidar's noise does not shake it."""
_RESOLUTION = 0.005
"""Of the desired speed: just over a step of `scale`'s search."""
_ARRIVED, _JERK_STEP, _LEAD = 0.005, 0.05, 0.15
"""Behind a gentle jerk: within these m/s a command has been reached; it then rises by half itself and these;
and it keeps these seconds ahead of every member's speed, where that falls."""
_DROP = 0.1
"""m/s. A command that is further below a falling limiter returns to it. A nearer one waits for it: a limiter
on the jerk that meets its command stops braking, and has to begin again."""
_STEADY = 0.1
"""m/s². A measured speed that changes less confirms that the command was reached."""
_WORTH_SHARE, _WORTH_SPEED = 0.06, 0.01
"""A command rises only with the room for this share and these m/s more, which the noise does not bring."""


class Governor:
    """Keeps `limit`, the most that the next command may move the footprint, m/s.

    A command that is well clear of everything may pass it, unless it is `firm`. A scaled one stays at `level`
    unless the speed `worthwhile` is allowed. So a slowdown only ever falls, and no limiter swings about it.
    """

    def __init__(self, drive: Drive, levers: Array, dt: float) -> None:
        """`levers` are how fast each input moves the footprint."""
        self._drive, self._levers, self._dt = drive, levers.tolist(), dt
        self._test = BrakeTest(drive)
        self.reset()

    def reset(self) -> None:
        self.limit, self.level, self.worthwhile, self.firm = math.inf, math.inf, math.inf, False
        self._test.reset()

    @property
    def unacquainted(self) -> bool:
        """Whether `nearest` keeps to the limit too. Its leaps would hide a limit on the jerk from the fit."""
        drive = self._drive
        return drive.learning and bool(drive.estimator.travel[0] * drive.axes.scales[0] < ACQUAINTED)

    def speed(self, u: Array) -> float:
        return math.hypot(*self._motion(u))

    def turned_away(self, u: Array, before: Array) -> bool:
        """Whether `u` is over 60° from the command `before`, as speeds of the footprint."""
        now, then = self._motion(u), self._motion(before)
        return bool(sum(map(mul, now, then)) < 0.5 * math.hypot(*now) * math.hypot(*then))

    def swings_back(self, u: Array, desired: Array) -> bool:
        """Behind a gentle jerk, a command against the motion brakes no harder than zero, and overshoots."""
        moving = self._drive.speeds[0]
        against = u[0] * moving < 0.0 <= desired[0] * moving and abs(moving) > _JERK_STEP
        return bool(against and has_gentle_jerk(self._drive.estimator, 0))

    def note(self, t: float, u: Array, desired: Array) -> None:
        """After a tick that sent `u`."""
        sent, asked = self.speed(u), self.speed(desired)
        speeds = self._drive.speeds
        test = self._test.limit(t, sent, asked, self.speed(speeds), self._leading_axis(speeds))
        if sent >= asked:
            self.limit, self.level, self.firm = math.inf, math.inf, False
        else:
            self._hold_back(u, desired, sent, asked)
        if test < math.inf:
            self.limit, self.firm = min(self.limit, test), True

    def _motion(self, u: Array) -> list[float]:
        return list(map(mul, u.tolist(), self._levers))

    def _leading_axis(self, u: Array) -> int:
        sizes = list(map(abs, self._motion(u)))
        return sizes.index(max(sizes))

    def _hold_back(self, u: Array, desired: Array, sent: float, asked: float) -> None:
        """The speed returns from where the limiter has got to, which may be far above the command."""
        # The search ends a little below a bound, which must not wear that down.
        reached, level = (
            bound if 0.0 <= bound - sent < _RESOLUTION * asked else sent for bound in (self.limit, self.level)
        )
        a, estimator = self._leading_axis(desired), self._drive.estimator
        way, per_command = math.copysign(1.0, desired[a]), asked / abs(float(desired[a]))
        present, unit = estimator.present, estimator.ensemble.units[a]
        z, rate = (way * per_command * float(each[a, ESTIMATE]) for each in (present.z, present.rate))
        falling = max(level, z + self._dt * rate if rate < 0.0 else 0.0)
        self.level, self.firm = falling if falling > level + _DROP else level, False
        self.worthwhile = falling * (1.0 + _WORTH_SHARE) + _WORTH_SPEED
        if not has_gentle_jerk(estimator, a):
            reached = max(reached, z)
            self.limit = reached + self._dt * min(_RETURN_RATE, _CRAWL_RATE + _CRAWL_GROWTH * reached)
            return
        # A limiter on the jerk overshoots a command that changes sides while it ramps. So the command waits
        # until it has been reached, and rises meanwhile only to short of a speed that is falling.
        apart = max(abs(present.z[a, m] - u[a]) for m in (ESTIMATE, LOW_JERK))
        shown = abs(delayed_output(estimator, a, ESTIMATE) - u[a]) < _JERK_STEP / 2 * unit
        if apart < _ARRIVED * unit and shown and abs(estimator.gaining[a]) < _STEADY * unit:
            self.limit = reached + _JERK_STEP + 0.5 * reached
        else:
            lowest = per_command * float((way * (present.z[a] + _LEAD * present.rate[a])).min())
            self.limit, self.firm = max(reached, lowest if rate < 0.0 else 0.0), True
