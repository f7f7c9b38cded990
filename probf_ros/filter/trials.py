"""Trying a constraint in closed loop, at load, on plants that are off by `model_error`."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from probf_ros.learning.learner import Learner
from probf_ros.learning.view import LearnedModel
from probf_ros.model.compiled import CompiledRobot
from probf_ros.model.integrate import flow_each
from probf_ros.native.cache import cache_folder
from probf_ros.options.config import Config
from probf_ros.safety.constraint import Constraint
from probf_ros.safety.result import Cause
from probf_ros.support.files import write_atomically

_SECONDS, _MOST_TICKS = 4.0, 2000
"""Of each loop."""
_SETTINGS = ("rate", "input_min", "input_max", "input_weights", "decay", "clearance", "model_error")
"""All that a trial takes of the config, so that neither `delta` nor `learn` changes the constraint."""


class Score(NamedTuple):
    """Less is better."""

    failures: int
    """Loops in which the robot crossed a barrier, or came to where no command was safe."""
    held_at: float
    """The least share of the first clearance at which a hostile controller was held back."""


class Trials:
    """First episodes with exact sensors and no delay, the same for each constraint."""

    def __init__(self, robot: CompiledRobot, config: Config) -> None:
        settings = {name: getattr(config, name) for name in _SETTINGS}
        self._robot = robot
        self.config = Config(
            robot=config.robot, options=config.options, solver="exact", delay_error=0.0, **settings
        )

    def new_model(self) -> LearnedModel:
        return LearnedModel(Learner(self._robot, self.config))

    def run(self, make: Callable[[LearnedModel], Constraint]) -> Score:
        from probf_ros.filter import challenges  # SciPy's optimisers are slow to load

        robot, config, failures, held = self._robot, self.config, 0, []
        if (start := challenges.safe_rest(robot, config)) is None:
            return Score(0, 0.0)
        first, ticks = robot.h(start), min(round(_SECONDS * config.rate), _MOST_TICKS)
        drivers = challenges.challengers(robot, config, start, _SECONDS, np.random.default_rng(0))
        for k, (name, driver) in enumerate(drivers):
            learner, x = Learner(robot, config), start.copy()
            constraint, substep = make(LearnedModel(learner)), config.dt / (2 * learner.substeps)
            learner.rely_on(constraint.calibration)
            plant = robot.dynamics(substep, challenges.wrong_parameters(robot, config, k))
            for tick in range(ticks):
                learner.observe(t := tick * config.dt, x, x[:0], True)
                constraint.desired[:] = driver(t, x)
                outcome, _, _, passed = constraint.decide(t, config.margin, 1.0)
                if outcome >= Cause.OUTSIDE:
                    failures += 1
                    break
                if not passed and name != challenges.AT_RANDOM:
                    held.append((constraint.h / first).min())
                flow_each(plant, x[None], constraint.command[None], config.dt)
        return Score(failures, min(held, default=0.0))

    def once(self, decide: Callable[[], bool]) -> bool:
        """What `decide` says, kept on disk under the robot's values at some samples, and the settings."""
        robot, config = self._robot, self.config
        x, u = robot.samples(config.input_min, config.input_max)
        key = hashlib.sha256(_source() + repr([getattr(config, name) for name in _SETTINGS]).encode())
        for values in (
            x,
            robot.derivative(x, u),
            robot.h(x),
            robot.parameters,
            robot.uncertain,
            robot.angles,
        ):
            key.update(values.tobytes())
        path = cache_folder() / "trials" / key.hexdigest()[:32]
        with suppress(OSError, KeyError):
            return {b"True": True, b"False": False}[path.read_bytes()]
        with np.errstate(all="ignore"):
            verdict = bool(decide())
        with suppress(OSError):
            write_atomically(path, str(verdict).encode())
        return verdict


@functools.cache
def _source() -> bytes:
    """A digest of the code that a trial runs."""
    package = Path(__file__).parents[1]
    files = sorted(
        file for part in ("filter", "safety", "learning") for file in (package / part).rglob("*.py")
    )
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
