"""The figures of an evaluation. docs/reference.md says what each means."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv

from probf_ros.simulation.protocol import RunResult


def upper_bound(violations: int, trials: int) -> float:
    """The one-sided 95% bound on a rate, after Clopper and Pearson."""
    return float(betaincinv(violations + 1, trials - violations, 0.95)) if violations < trials else 1.0


def summarise(runs: Sequence[RunResult], paper_threshold: float) -> dict[str, Any]:
    tests = [outcome for run in runs for outcome in run.tests]
    training = [outcome for run in runs for outcome in run.training]
    unsafe = [outcome for outcome in tests if outcome.least_h < 0]
    least = np.array([[outcome.least_h for outcome in run.tests] for run in runs])
    rates, paper_rates = (least < 0).mean(axis=1), (least < paper_threshold).mean(axis=1)
    return {
        "trials": len(tests),
        "violations": len(unsafe),
        "rate_mean": rates.mean(),
        "rate_std": rates.std(),
        "rate_upper_95": upper_bound(len(unsafe), len(tests)),
        "paper_threshold": paper_threshold,
        "paper_violations": int((least < paper_threshold).sum()),
        "paper_rate_mean": paper_rates.mean(),
        "paper_rate_std": paper_rates.std(),
        "training_episodes": len(training),
        "training_violations": sum(outcome.least_h < 0 for outcome in training),
        "least_h": least.min(),
        "median_least_h": np.median(least),
        "mean_change": _over(np.mean, (outcome.change for outcome in tests)),
        "goal_error_mean": _over(np.mean, (outcome.goal_error for outcome in tests)),
        "goal_error_max": _over(np.max, (outcome.goal_error for outcome in tests)),
        "coverage_2sigma": _over(np.mean, (outcome.coverage for outcome in tests)),
        "violations_warned": sum(outcome.warned for outcome in unsafe),
        "false_alarms": sum(outcome.warned for outcome in tests if outcome.least_h >= 0),
        "changes_noticed": sum(outcome.noticed_change for outcome in tests),
        "delay_error_max": _over(np.max, (outcome.delay_error for outcome in tests)),
    }


def _over(reduce: Callable[..., Any], values: Iterable[float]) -> float:
    known = [value for value in values if not np.isnan(value)]
    return float(reduce(known)) if known else np.nan
