"""The paper's protocol: in each run, train for some episodes, and then try new starts."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import betaincinv
from threadpoolctl import threadpool_limits

from probf_ros.config import Config
from probf_ros.config.files import config_folder, read_parameters
from probf_ros.config.robots import BUILT_IN
from probf_ros.errors import ConfigError, suggest
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.safety.trace import Trace
from probf_ros.scene.picture import DriveMap
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.episode import run_episode
from probf_ros.simulation.methods import TRAINED, make_filter
from probf_ros.simulation.world import World


@dataclass(frozen=True)
class Outcome:
    """What is counted of one episode."""

    least_h: float
    change: float
    """The mean distance from the desired command to the safe one."""
    goal_error: float
    coverage: float
    """The share of one-tick errors inside ±2σ; NaN for a method with no σ."""
    warned: bool
    """Whether there was a warning; in an episode with a violation, one before it."""
    noticed_change: bool
    delay_error: float
    """The learned delay's, in ticks."""
    trace: Trace | None


@dataclass(frozen=True)
class RunResult:
    training: list[Outcome]
    tests: list[Outcome]
    drive_map: DriveMap | None = None
    """Of the last test, where the traces are kept and the robot has a lidar."""


def train(world: World, controller: Controller, shield: SafetyFilter) -> Iterator[Trace]:
    """Yields each training episode, before the refit that follows it."""
    for episode in range(world.config.episodes):
        yield run_episode(world, controller, shield, episode)
        shield.refit()


def run_once(config: Config, method: str, tests: int, keep_traces: bool, run: int) -> RunResult:
    """The default filter goes on learning through the tests, as it would on a robot."""
    # One thread: the cores are taken by other runs, and sums come out the same whatever their number.
    with threadpool_limits(1):
        world, controller = World(config, run), Controller(config, run)
        shield = make_filter(method, world)
        changes = 0

        def count(trace: Trace) -> Outcome:
            nonlocal changes
            before, changes = changes, shield.health().changes if shield else 0
            return _outcome(trace, world, shield, changes > before, keep_traces)

        training = (
            [count(trace) for trace in train(world, controller, shield)]
            if shield and method in TRAINED
            else []
        )
        starts = range(config.episodes, config.episodes + tests)
        drive_map = DriveMap() if keep_traces and shield and config.simulator.warehouse else None
        traces = (
            run_episode(
                world, controller, shield, start, drive_map=drive_map if start == starts[-1] else None
            )
            for start in starts
        )
        return RunResult(training, [count(trace) for trace in traces], drive_map)


def run_all(
    config: Config, method: str, runs: int, tests: int, keep_traces: bool = False
) -> Iterator[RunResult]:
    """The runs in order, from a process per core."""
    work = partial(run_once, config, method, tests, keep_traces)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if min(runs, cores) == 1:
        yield from map(work, range(runs))
        return
    make_filter(method, World(config))  # a bad config fails here, and the compiler runs once
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(runs, cores), context, signal.signal, (signal.SIGINT, signal.SIG_DFL))
    try:
        yield from pool.map(work, range(runs))
    finally:
        pool.shutdown(cancel_futures=True)


def _outcome(trace: Trace, world: World, shield: SafetyFilter | None, noticed: bool, keep: bool) -> Outcome:
    robot = world.nominal.robot
    misses = [trace.state[-1, robot.states.index(name)] - value for name, value in robot.goal.items()]
    first_violation = np.append(np.flatnonzero(trace.unsafe), len(trace))[0]
    learns_delay = shield is not None and shield.learn and shield.config.constraint != "continuous"
    return Outcome(
        least_h=trace.least_h,
        change=float(trace.change.mean()),
        goal_error=float(np.linalg.norm(misses)) if misses else np.nan,
        coverage=shield.constraint.coverage(trace) if shield else np.nan,
        warned=bool(trace.warned[:first_violation].any()),
        noticed_change=noticed and learns_delay,
        delay_error=abs(shield.learner.delay - world.delay) * world.config.rate
        if shield and learns_delay
        else np.nan,
        trace=trace if keep else None,
    )


def upper_bound(violations: int, trials: int) -> float:
    """The one-sided 95% bound on a rate, after Clopper and Pearson."""
    return float(betaincinv(violations + 1, trials - violations, 0.95)) if violations < trials else 1.0


def summarise(runs: Sequence[RunResult], paper_threshold: float) -> dict[str, Any]:
    """The figures of an evaluation. docs/reference.md says what each means."""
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


def builtin_scenarios(robot: str) -> dict[str, Path]:
    """A file named ROBOT_NAME.yaml is for that robot alone; the others are for any."""
    paths = sorted((config_folder() / "scenarios").glob("*.yaml"))
    others = tuple(f"{name}_" for name in BUILT_IN if name != robot)
    return {path.stem.removeprefix(f"{robot}_"): path for path in paths if not path.stem.startswith(others)}


def read_scenario(name: str, robot: str) -> dict[str, Any]:
    """A parameter file that is laid over a config."""
    known = builtin_scenarios(robot)
    if name not in known and not Path(name).is_file():
        raise ConfigError(f"The scenario '{name}' is neither a file nor built in{suggest(name, known)}")
    return read_parameters(known.get(name, Path(name)))
