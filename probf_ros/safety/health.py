"""What the operator should know about the learning."""

import math

from probf_ros.learning.learner import Learner
from probf_ros.safety.result import Health

_NEWS_SECONDS = 5.0
_LIMIT_SECONDS = 60.0


def assess(learner: Learner, hold: float) -> Health:
    counters, config = learner.online.counters, learner.config
    warnings = _delay_warnings(learner)
    if counters.changes[0] and (learner.label_count - counters.changed_at[0]) * config.dt < _NEWS_SECONDS:
        warnings.append("The robot has changed: the filter has widened its margin, and is learning it anew.")
    if counters.outliers_in_a_row[0] > 2:
        warnings.append("The robot does not move as its model says, by far more than 'model_error'.")
    return Health(
        labels=learner.label_count,
        dropped=int(counters.dropped[0]),
        coverage=float(counters.covered[0] / counters.scored[0]) if counters.scored[0] else math.nan,
        delay=learner.delay,
        delay_settled=learner.delay_settled,
        hold_ticks=hold,
        changes=int(counters.changes[0]),
        warnings=tuple(warnings),
    )


def _delay_warnings(learner: Learner) -> list[str]:
    found, declared, config = learner.delay, learner.declared_delay, learner.config
    warnings = []
    if learner.delay_settled and abs(found - declared) > 0.3 * config.dt:
        warnings.append(f"The delay is about {found:.4g} s, but 'delay' is {declared:.4g} s.")
    # Beyond the limit no candidate fits, and the estimate wanders: the warning must outlast its visit there.
    at_limit = learner.online.counters.at_limit_at[0]
    if at_limit and (learner.label_count - at_limit) * config.dt < _LIMIT_SECONDS:
        warnings.append("The delay has been at the limit of 'delay_error': the true one may lie beyond.")
    return warnings
