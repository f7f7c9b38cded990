"""Running the filter in shadow over a log: it sees what the robot did, and its own commands go nowhere."""

import math
import time
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from probf_ros.config import Config
from probf_ros.learning.learner import Learner
from probf_ros.logs import LogError
from probf_ros.logs.bag.writer import Recorder
from probf_ros.logs.metrics import Interventions, Overview, Score
from probf_ros.logs.resample import Sample, Ticks
from probf_ros.logs.segments import nominal_errors, segments
from probf_ros.logs.shadow_bag import ShadowBag
from probf_ros.logs.sources import Source, open_source
from probf_ros.model.loading import load_robot
from probf_ros.safety.filter import SafetyFilter
from probf_ros.safety.trace import Trace

_BLOCK = 2048


@dataclass(frozen=True)
class Replay:
    summary: dict[str, Any]
    """The content of `probf replay --json`."""
    overview: Overview
    shield: SafetyFilter


def replay(config: Config, log: Path, bag: Path | None = None) -> Replay:
    """Replay `log`, learning as `config.learn` says, and write a bag into the folder `bag`, if any."""
    with ExitStack() as stack:
        # The log first: a wrong topic should not wait for the compiler.
        source = stack.enter_context(open_source(log, config, load_robot(config), desired=True))
        shield = SafetyFilter(config)
        if bag and bag.resolve() in (whole := log.resolve(), *whole.parents, whole / bag.resolve().name):
            raise LogError(f"The new bag would take the place of the log {log}; choose another folder.")
        writer = ShadowBag(stack.enter_context(Recorder(bag)), shield) if bag else None
        return _run(shield, source, writer)


def _run(shield: SafetyFilter, source: Source, writer: ShadowBag | None) -> Replay:
    config, robot = shield.config, shield.robot
    # The yardstick is the config's model as it is: no delay from a model file, and none that is learned.
    nominal = Learner(shield.compiled, replace(config, delay_error=0.0)).online.labeller
    declared, score, overview = config.delay or 0.0, Score(robot.states), Overview()
    interventions = Interventions(shield.barrier_names, config.dt)
    ticks = Ticks(source, config, robot)
    for number, (run, segment) in enumerate(segments(ticks, _BLOCK, declared)):
        if not number:
            _start(shield, run[0], ticks.earlier)
        trace = Trace.blank(len(run), len(robot.states), len(robot.inputs), len(shield.barrier_names))
        for at, tick in enumerate(run):
            if tick.fresh:
                shield.learner.forget_state()
            state, desired, began = segment.x[at + 1], np.array(tick.desired), time.perf_counter()
            result = shield.step(tick.t, state, desired)
            trace.seconds[at] = time.perf_counter() - began
            trace.write(at, tick.t, state, desired, result, shield.forecast)
            for t, command in tick.sent:
                shield.sent(t, command)
            if writer:
                writer.write(source.origin_ns, tick, result)
        trace.forecast[:, 0] = nominal_errors(nominal, segment, declared)[0]
        trace.forecast[~np.isfinite(trace.forecast).all(axis=(1, 2))] = math.nan
        score.add(trace.forecast)
        interventions.add(trace)
        overview.add(trace)
    summary = {
        "log": str(source.path),
        "model": config.model or None,
        "learn": config.learn,
        "ticks": ticks.count,
        "seconds": ticks.seconds,
        "gaps": ticks.gaps,
        "delay": shield.learner.delay,
        "state_noise": shield.learner.state_noise.tolist(),
        "prediction": score.by_state(),
        **interventions.summary(),
        "warnings": [*source.warnings, *shield.health().warnings],
    }
    return Replay(summary, overview, shield)


def _start(shield: SafetyFilter, first: Sample, earlier: list[tuple[float, list[float]]]) -> None:
    """A log starts in the middle of things: what acted before it is unknown, and not the fallback."""
    longest = shield.learner.online.delays.seconds.max()
    long_ago = min([first.t, *(t for t, _ in earlier)]) - longest - shield.config.dt
    for t, command in ((long_ago, [math.nan] * len(first.desired)), *earlier):
        shield.sent(t, command)
