"""What the operator should know about the learning."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from probf_ros.learning.learner import Learner
from probf_ros.learning.online.outliers import GLITCH_TICKS
from probf_ros.learning.online.timing import FURTHEST

_NEWS_SECONDS = 5.0  # for which a change is announced
_LIMIT_SECONDS = 60.0  # and a delay at its limit
_ENOUGH = 100  # forecasts; errors come in runs, and fewer say little
LEAST_COVERAGE = 0.8  # of ±2σ, which promises 0.95: σ is then a third too small
_WORSE = 0.15  # the mean of (learned² - nominal²) / (learned² + nominal²), for errors about 1.3 times larger
_REFUSED = 20  # intervals in a row, which no burst of late states explains


@dataclass(frozen=True)
class Health:
    """The state of the learning, for diagnostics."""

    labels: int
    """Ticks learned from, those of a loaded model included."""
    dropped: int
    """Ticks not learned from: outliers, and intervals that were off."""
    coverage: float
    """The recent share of one-tick errors inside ±2σ; NaN before the first."""
    delay: float
    """The estimate, in seconds."""
    delay_settled: bool
    hold_ticks: float
    """For how long each command is now required to stay safe."""
    changes: int
    """How often the robot was found to have changed, and was learned anew."""
    warnings: tuple[str, ...]
    """Sentences for the operator, the gravest first: of the sensors, the model, the delay and the config."""
    blocked_by: str | None = None
    """What changed the last desired command, and for how long those have been changed without a break."""
    blocked_since: float | None = None
    """The time of the first of those ticks."""
    stopping_distance: float | None = None
    """A wheeled robot's, from full speed ahead, as the filter plans it now, m."""
    odometry_echoes: bool | None = None
    """Whether a base's odometry only repeats its commands, so that the scans must show its speed."""
    tracks: int = 0
    """How many things a wheeled robot now sees moving."""
    track_scale: float | None = None
    """The learned factor on their σ."""
    track_coverage: float | None = None
    """The recent share of their errors, one second ahead, inside ±2σ; NaN before the first."""
    stop_coverage: float | None = None
    """The recent share of errors over a stop's length inside ±2σ, in the worst state that a barrier reads.

    NaN before the first, and None unless the robot's own equations are rolled out under `backup`."""
    stop_scale: float | None = None
    """The largest factor that those errors have put on a stop's σ."""


def blocked_for(what: str, seconds: float) -> str:
    """As `Health.blocked_by` has it."""
    return f"{what.removesuffix('.')} (for {seconds if seconds > 0 else 0:.1f} s)"


def assess(learner: Learner, hold: float) -> Health:
    counters, config = learner._online.counters, learner.config
    steers = not (learner.actuator and learner.actuator.beside)
    warnings = [
        *(model_warnings(learner) if steers else ()),
        *_frozen_warnings(learner),
        *_timing_warnings(learner),
        *(_limit_warnings(learner) if steers else ()),
        *_delay_warnings(learner),
        *(learner.actuator.warnings() if learner.actuator else ()),
    ]
    changes = counters.changes if steers else 0
    if changes and (learner.label_count - counters.changed_at) * config.dt < _NEWS_SECONDS:
        warnings.append("The robot has changed: the filter has widened its margin, and is learning it anew.")
    if steers and counters.outliers_in_a_row > GLITCH_TICKS:
        warnings.append("The robot does not move as its model says, by far more than 'model_error'.")
    return Health(
        labels=learner.label_count,
        dropped=counters.dropped,
        coverage=float(counters.covered.sum() / counters.scored.sum()) if counters.scored.any() else math.nan,
        delay=learner.delay,
        delay_settled=learner.delay_settled,
        hold_ticks=hold,
        changes=changes,
        warnings=tuple(warnings),
    )


def model_warnings(learner: Learner) -> Iterator[str]:
    counters, names = learner._online.counters, learner.signature.uncertain
    for name, covered, worse, scored, compared in zip(
        names, counters.covered, counters.worse, counters.scored, counters.compared, strict=True
    ):
        if compared >= _ENOUGH and worse > _WORSE * scored:
            yield f"The learned model predicts '{name}' worse than no learning would."
        if scored >= _ENOUGH and covered < LEAST_COVERAGE * scored:
            yield f"σ is too small to trust: ±2σ holds only {covered / scored:.0%} of the errors in '{name}'."


def _frozen_warnings(learner: Learner) -> Iterator[str]:
    counters = learner._online.counters
    for name, widened, scored in zip(
        learner.signature.uncertain, counters.widened, counters.scored, strict=True
    ):
        if scored >= _ENOUGH and widened > (1 - LEAST_COVERAGE) * scored:
            yield f"The frozen model does not fit '{name}' here, so σ has been widened."


def _limit_warnings(learner: Learner) -> Iterator[str]:
    """A deadband is in σ. Saturation is not, for the constraint plans on the bounds that it was given."""
    for name, low, high, _ in zip(learner.signature.inputs, *learner._online.labeller.limits, strict=True):
        for bound, value in (("input_min", low), ("input_max", high)):
            if math.isfinite(value):
                yield f"'{name}' saturates at about {value:.3g}, short of its bound: set '{bound}'."


def _timing_warnings(learner: Learner) -> Iterator[str]:
    timing = learner._online.timing
    interval, ticks = timing.latest, timing.latest / timing.dt
    if timing.mistimed >= _REFUSED:
        yield (
            f"Nothing is learned: the stamps are {interval:.3g} s apart, but the robot moves as in "
            f"{timing.dt:.3g} s. Does a simulation run by another clock?"
        )
    if timing.refused >= _REFUSED and not 1 / FURTHEST < ticks < FURTHEST:
        units = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
        hints = [
            f" Is the time in {unit}?"
            for unit, size in units.items()
            if 1 / FURTHEST < ticks / size < FURTHEST
        ]
        yield (
            f"Nothing is learned, and no frozen sensor would be noticed: states come {interval:.3g} s apart, "
            f"where 'rate' gives {timing.dt:.3g} s.{''.join(hints)}"
        )


def _delay_warnings(learner: Learner) -> list[str]:
    found, declared, config = learner.delay, learner.declared_delay, learner.config
    warnings = []
    if learner.delay_settled and abs(found - declared) > 0.3 * config.dt:
        warnings.append(f"The delay is about {found:.4g} s, but 'delay' is {declared:.4g} s.")
    # Beyond the limit no candidate fits, and the estimate wanders: the warning must outlast its visit there.
    at_limit = learner._online.counters.at_limit_at
    if at_limit and (learner.label_count - at_limit) * config.dt < _LIMIT_SECONDS:
        warnings.append("The delay has been at the limit of 'delay_error': the true one may lie beyond.")
    return warnings
