"""Running the filter in shadow over a log: it sees what the robot did, and its own commands go nowhere."""

import math
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from probf_ros.config import Config, override
from probf_ros.config.robots import load_robot
from probf_ros.errors import ConfigError
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.learning.batch.segments import nominal_errors
from probf_ros.learning.health import LEAST_COVERAGE, model_warnings
from probf_ros.learning.learner import Learner
from probf_ros.learning.stop_forecast import StopForecasts
from probf_ros.logs import LogError
from probf_ros.logs.bag.writer import Recorder
from probf_ros.logs.live import Live
from probf_ros.logs.metrics import Interventions, Overview, Score
from probf_ros.logs.resample import Sample, Ticks, segments
from probf_ros.logs.shadow_bag import ShadowBag
from probf_ros.logs.sources import BagSource, LogSource, open_source
from probf_ros.logs.surroundings import Surroundings
from probf_ros.model.compiled import TOLERANCE, CompiledRobot
from probf_ros.safety.result import Cause, Result, Status
from probf_ros.safety.trace import Trace
from probf_ros.scene.picture import DriveMap
from probf_ros.scene.sources import read_sources

_BLOCK = 2048
_ENOUGH = 20  # ticks, for a verdict on the model
_WORSE = 1.15  # times the nominal error; less is as likely chance


@dataclass(frozen=True)
class Replay:
    summary: dict[str, Any]
    """The content of `probf replay --json`."""
    overview: Overview
    shield: SafetyFilter
    drive_map: DriveMap | None
    """Where a bag is written, and the robot has sources of points."""


def replay(config: Config, log: Path, bag: Path | None = None) -> Replay:
    """Replay `log`, learning as `config.learn` says, and write a bag into the folder `bag`, if any."""
    with ExitStack() as stack:
        # The log first: a wrong topic should not wait for the compiler.
        source = stack.enter_context(open_source(log, config, load_robot(config), desired=True))
        live = Live(source, config) if isinstance(source, BagSource) else None
        shield = SafetyFilter(_without_absent(config, source, live))
        if bag and bag.resolve() in (whole := log.resolve(), *whole.parents, whole / bag.resolve().name):
            raise LogError(f"The new bag would take the place of the log {log}; choose another folder.")
        writer = ShadowBag(stack.enter_context(Recorder(bag)), shield) if bag else None
        return _run(shield, source, writer, live)


def _without_absent(config: Config, source: LogSource, live: Live | None) -> Config:
    """A source that the live filter had switched off need not be in the bag."""
    if live is None or not isinstance(source, BagSource):
        return config
    absent = [f"{it.name}.enabled" for it in read_sources(config.options) if not source.bag.find(it.topic)]
    off = {name: False for name in absent if live.parameters.get(name) is False}
    return override(config, off) if off else config


def _follow(shield: SafetyFilter, changes: dict[str, Any]) -> None:
    """What was set at run time belongs to the drive, as its scans do. How to filter is for the config."""
    for name, value in changes.items():
        if name not in ("delta", "risk", "learn"):
            with suppress(ConfigError):  # this config has no such source or zone
                shield.reconfigure({name: value})


def _run(shield: SafetyFilter, source: LogSource, writer: ShadowBag | None, live: Live | None) -> Replay:
    then, changes = live and live.summary(), deque(live.changes if live else ())
    config, robot = shield.config, shield.robot
    # The yardstick is the config's model as it is: no delay from a model file, and none that is learned.
    nominal = Learner(shield.compiled, replace(config, delay_error=0.0))
    declared, score, overview = config.delay or 0.0, Score(robot.states), Overview()
    stop_score, interventions = Score(robot.states), Interventions(shield.barrier_names, config.dt)
    ticks, stops = Ticks(source, config, robot), StopForecasts(shield.learned, shield.constraint.calibration)
    surroundings = Surroundings(source, shield)
    drive_map = DriveMap() if writer and surroundings.has_points else None
    alarms: dict[Cause, str] = {}
    for number, (run, segment) in enumerate(segments(ticks, _BLOCK, declared)):
        if not number:
            _start(shield, run[0], ticks.earlier)
        trace = Trace.blank(len(run), len(robot.states), len(robot.inputs), len(shield.barrier_names))
        errors, commands = nominal_errors(nominal, segment, declared)
        for at, tick in enumerate(run):
            if tick.fresh:
                shield.learner.forget_state()
            while live and changes and changes[0][0] <= live.seconds(tick):
                _follow(shield, changes.popleft()[1])
            unknown = surroundings.review(tick)
            state, desired, began = segment.x[at + 1], np.array(tick.desired), time.perf_counter()
            result = shield.step(tick.t, state, desired)
            trace.seconds[at] = time.perf_counter() - began
            if unknown and result.cause not in (Cause.STATE_FROZEN, Cause.STATE_CONTRADICTORY):
                result = Result.warning(Cause.SOURCE_SILENT, shield.fallback(), unknown, 0.0, result.h)
            elif (
                drive_map
                and drive_map.wants(tick.t)
                and (result.filtered or result).status is not Status.FALLBACK
            ):
                drive_map.add(tick.t, shield.stop_picture())
            trace.write(at, tick.t, state, desired, result, shield.forecast)
            for ended in stops.add(commands[at]):
                stop_score.add(ended[None])
            if result.cause in (Cause.STATE_FROZEN, Cause.STATE_CONTRADICTORY):
                alarms.setdefault(result.cause, f"At {tick.t:.2f} s, and maybe later: {result.reason}")
            for t, command in tick.sent:
                shield.sent(t, command)
            if writer:
                writer.copy(source.origin_ns, tick, surroundings)
                writer.write(source.origin_ns, tick, result)
        trace.forecast[:, 0] = errors
        trace.forecast[~np.isfinite(trace.forecast).all(axis=(1, 2))] = math.nan
        score.add(trace.forecast)
        interventions.add(trace)
        overview.add(trace)
    distrust = [*_distrust(shield.compiled, score.by_state()), *alarms.values()]
    said = [*model_warnings(shield.learner), result.reason]  # of the log's end alone
    summary = {
        "distrust": distrust,
        "log": str(source.path),
        "live": then,
        "model": config.model or None,
        "learn": config.learn,
        "ticks": ticks.count,
        "seconds": ticks.seconds,
        "gaps": ticks.gaps,
        "delay": shield.learner.delay,
        "state_noise": shield.learner.state_noise.tolist(),
        "prediction": score.by_state(),
        "stop_seconds": stops.ticks * config.dt,
        "stop_prediction": stop_score.by_state(),
        **interventions.summary(),
        "warnings": [
            *distrust,
            *source.warnings,
            *surroundings.warnings,
            *(it for it in shield.health().warnings if it not in said),
        ],
    }
    return Replay(summary, overview, shield, drive_map)


def _distrust(robot: CompiledRobot, scores: dict[str, dict[str, float]]) -> Iterator[str]:
    for i in robot.uncertain:
        name, score = list(scores.items())[i]
        if score["ticks"] < _ENOUGH:
            continue
        if score["ratio"] > _WORSE and score["rmse_learned"] > TOLERANCE * robot.width[i]:
            yield f"The model predicts '{name}' {score['ratio']:.2f} times worse than no learning does."
        if (covered := score["coverage_2sigma"]) < LEAST_COVERAGE:
            yield f"σ is too small to trust: ±2σ holds only {covered:.0%} of the errors in '{name}'."


def _start(shield: SafetyFilter, first: Sample, earlier: list[tuple[float, list[float]]]) -> None:
    """A log starts in the middle of things: what acted before it is unknown, and not the fallback."""
    longest = shield.learned.longest_delay
    long_ago = min([first.t, *(t for t, _ in earlier)]) - longest - shield.config.dt
    for t, command in ((long_ago, [math.nan] * len(first.desired)), *earlier):
        shield.sent(t, command)
