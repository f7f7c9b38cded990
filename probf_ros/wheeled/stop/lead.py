"""By how long the odometry's pose is ahead of its speeds.

`diff_drive_controller` averages its speeds over ten cycles, and not its pose. The fits take that average for
more delay, and would count travel as still to come that the pose has already shown. The pose gains on the
speeds' integral by this lead times their change. A pose on another scale gains too, but with opposite effects
in speeding up and in braking, so the lesser of the two counts.
"""

import math

from probf_ros.model.integrate import wrap
from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.estimator import Estimator
from probf_ros.wheeled.drive.prior import ESTIMATE
from probf_ros.wheeled.drive.response import speed

_LONGEST = 0.15
"""Seconds: of the lead, and of a tick that can show it. A pose that gains twice as much has jumped."""
_DOUBT, _MEMORY = 0.01, 0.5
"""Evidence is a change of speed times its rate, m²/s³: this much says that there is no lead, and this much is
kept. A stop from 1 m/s at 0.5 m/s² brings 0.5."""


class Lead(Struct):
    seconds: float = variable(0.0)
    t: float = variable(math.nan)  # the last state's time
    last: Array = array(4)  # and its x, y, yaw and forward speed
    sums: Array = array(2, 2)  # speeding up and braking: the pose's gain and the speed's change, by its rate


@kernel
def follow_lead(lead: Lead, estimator: Estimator, pose: Array, forward: float, scale: float) -> None:
    """After the estimator has taken this `forward` speed, m/s. A command of 1 asks for the speed `scale`."""
    window, present, last = estimator.window, estimator.present, lead.last
    seconds = window.start + window.seconds - lead.t
    if 0.0 < seconds < _LONGEST and estimator.measuring:
        heading = last[2] + 0.5 * wrap(pose[2] - last[2])
        travel = (pose[0] - last[0]) * math.cos(heading) + (pose[1] - last[1]) * math.sin(heading)
        gain, change = travel - 0.5 * (forward + last[3]) * seconds, forward - last[3]
        # The estimate's rate has none of the noise of `change`, so that cannot bias the ratio.
        now, before = (
            speed(present, 0, ESTIMATE, window.seconds),
            speed(present, 0, ESTIMATE, window.seconds - seconds),
        )
        rate, sums = scale * (now - before) / seconds, lead.sums[int(abs(now) < abs(before))]
        if abs(gain) < 2.0 * _LONGEST * (abs(change) + abs(rate) * seconds):
            sums[0], sums[1] = sums[0] + rate * gain, sums[1] + rate * change
            kept = _MEMORY / max(sums[1], _MEMORY)
            sums[0], sums[1] = kept * sums[0], kept * sums[1]
    least = _LONGEST
    for gained, changed in lead.sums:
        least = min(least, gained / (abs(changed) + _DOUBT))
    lead.seconds, lead.t, last[3] = max(least, 0.0), window.start + window.seconds, forward
    copy(last, pose[:3])
