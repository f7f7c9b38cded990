"""What the operator should know about the learning."""

import math

from probf_ros.learning.learner import Learner
from probf_ros.learning.online import CHANGED_AT, CHANGES, COVERED, DROPPED, JUDGED, OUTLIERS_IN_A_ROW
from probf_ros.safety.result import Health

_NEWS_SECONDS = 5.0


def assess(learner: Learner, hold: float) -> Health:
    tally, config = learner.online.tally, learner.config
    warnings = _delay_warnings(learner)
    if tally[CHANGES] and (learner.label_count - tally[CHANGED_AT]) * config.dt < _NEWS_SECONDS:
        warnings.append("The robot has changed: the filter has widened its margin, and is learning it anew.")
    if tally[OUTLIERS_IN_A_ROW] > 2:
        warnings.append("The robot does not move as its model says, by far more than 'model_error'.")
    return Health(
        labels=learner.label_count,
        dropped=int(tally[DROPPED]),
        coverage=float(tally[COVERED] / tally[JUDGED]) if tally[JUDGED] else math.nan,
        delay=learner.delay,
        delay_settled=learner.delay_settled,
        hold_ticks=hold,
        changes=int(tally[CHANGES]),
        warnings=tuple(warnings),
    )


def _delay_warnings(learner: Learner) -> list[str]:
    found, declared, config = learner.delay, learner.declared_delay, learner.config
    warnings = []
    if learner.delay_settled and abs(found - declared) > 0.3 * config.dt:
        warnings.append(f"The delay is about {found:.4g} s, but 'delay' is {declared:.4g} s.")
    if learner.delay_settled and found > 0 and abs(found - declared) > 0.999 * config.delay_doubt > 0:
        warnings.append(
            "The delay's estimate is at the limit of 'delay_error', so the true one may lie beyond it."
        )
    return warnings
