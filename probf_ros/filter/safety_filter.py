"""The safety filter: the library's public face."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.config import Config, load_config, override, parse_config
from probf_ros.config.files import flatten
from probf_ros.config.robots import load_robot, name_robot, unread
from probf_ros.errors import ConfigError, ConfigWarning, suggest
from probf_ros.filter.hold import HoldHorizon
from probf_ros.filter.inputs import read_time, read_vector, unusable
from probf_ros.filter.selection import allow_for_inner_loops, make_constraint
from probf_ros.filter.speeds import Speeds, fill_speeds, with_speeds
from probf_ros.interfaces.timebase import LATE_TICKS
from probf_ros.learning.health import Health, assess, blocked_for
from probf_ros.learning.history import push
from probf_ros.learning.learner import Candidate, Learner
from probf_ros.learning.persistence.model import Model
from probf_ros.learning.persistence.model_file import decode, encode, read_model, write_model
from probf_ros.learning.view import LearnedModel
from probf_ros.model.compiled import CompiledRobot
from probf_ros.model.robot import Robot
from probf_ros.model.windings import windings_of
from probf_ros.options.config import read_value
from probf_ros.safety.constraint import MET, REASONS
from probf_ros.safety.fallback import Fallback, comes_to_rest
from probf_ros.safety.result import Cause, Result, Status
from probf_ros.safety.sensor_watch import SensorWatch
from probf_ros.scene.masks import Mask
from probf_ros.scene.picture import StopPicture
from probf_ros.scene.sources import View
from probf_ros.support.arrays import Array
from probf_ros.support.files import Author

_NOTHING = np.zeros(0)
_PASSED, _MODIFIED, _NOT_FINITE = Status.PASSED, Status.MODIFIED, Cause.MODEL_NOT_FINITE
"""Looked up once: an enum's member is slow to get."""
_SLOW = 1.1
"""Ticks. Where states usually come further apart, each command must stay safe for as long."""


@dataclass(frozen=True)
class Staged:
    """A model that has been checked, and is ready for `SafetyFilter.adopt`."""

    candidate: Candidate
    own: Any
    """What the constraint has learned by itself, if anything."""
    scene: Any
    """And the scene."""


class SafetyFilter:
    """Changes each command as little as it must to keep the robot safe, and learns as it goes.

    One thread at a time may use a filter; only `stage_model` and an arm's `set_points` may run beside it.
    """

    def __init__(self, config: Config, model: Model | None = None, robot: Robot | None = None) -> None:
        """`model` and `robot` stand in for those that the config names."""
        config = config.without_truth()
        self.robot = robot or load_robot(config)
        self.compiled = CompiledRobot(self.robot)
        self.config = config = allow_for_inner_loops(self.compiled, config)
        self.barrier_names = self.compiled.barrier_names
        self._author = Author()
        if config.model and not model:
            model = read_model(config.model)
            self._author.claim(Path(config.model))
        self.learner, self.scene = Learner(self.compiled, config, model), self.compiled.scene
        self.learned = learned = LearnedModel(self.learner)
        self.forecast = learned.readout.forecast
        """(3, n) the last state minus its nominal prediction, minus its learned one, and σ; or NaN."""
        self._finding = learned.evidence.worst
        self._hold = HoldHorizon(config.hold_ticks, config.rate)
        self._block: tuple[float, str] | None = None
        """Since when the desired command is held back, and the reason if that is a fallback's."""
        self._delta, self._learn = config.margin, config.learn
        self._commands = learned.commands
        self._windings = windings_of(self.robot)
        self._x, self._applied = np.zeros(len(self.robot.states)), np.zeros(len(config.input_min))
        self._speeds = Speeds(n=len(self._x) // 2) if self.robot.speeds_optional else None
        self.constraint = make_constraint(learned, self.learner.actuator, config)
        self.learner.rely_on(self.constraint.calibration)
        self.decay = self.constraint.decay
        self._fallback = self.constraint.fallback or Fallback(self.compiled, config)
        self._watch = SensorWatch(learned, self._fallback, self.constraint.safe_if_held)
        if model:
            self.constraint.adopt(self.constraint.stage(model))
            self.scene.points.adopt(self.scene.points.stage(model.scene))
        timed = [each for each in self.compiled.barrier_sets if each.timeout < math.inf]
        self._timed: list[Any] = [self.scene, *timed] if self.scene.axes else timed
        self._ignored = [*unread(self.robot, config), *self.constraint.ignored()]
        for text in self._ignored:
            warnings.warn(text, ConfigWarning, stacklevel=3)
        self._compile()

    @classmethod
    def from_config(cls, path: str | Path, **overrides: Any) -> "SafetyFilter":
        """From a parameter file, or a built-in robot's name. Keywords override the file's parameters."""
        return cls(load_config(path, overrides))

    @classmethod
    def from_robot(cls, robot: Robot, **parameters: Any) -> "SafetyFilter":
        """From an instance, with no file. The keywords are the parameters."""
        config = parse_config({**parameters, "robot": name_robot(robot)})
        return cls(config, robot=load_robot(config.without_truth(), robot))

    def step(self, t: float, x: ArrayLike, u_desired: ArrayLike, applied: ArrayLike | None = None) -> Result:
        """Filter the command for the state measured at `t` seconds, and take the result as sent.

        `applied` is what really acted since the last state. Wrong shapes raise `ValueError`, and bad
        values never raise.
        """
        constraint, state, watch = self.constraint, self._x, self._watch
        state_good = self._read_state(x)
        desired_good = read_vector(u_desired, constraint.desired, "u_desired", self.robot.inputs)
        acted = _NOTHING if applied is None else self._read_applied(applied)
        t = read_time(t)
        if (t != t or not state_good or self._timed) and (fault := self._fault(t, state_good)):
            return self._wrapped(self._fall_back(t, *fault), u_desired)
        repeated = t == self._t
        self._advance_to(t, state)
        for winding in self._windings:
            winding.unwrap_desired(constraint.desired)
        if desired_good:
            self._fallback.latched = None
        else:
            missing = unusable(constraint.desired, self.robot.inputs)
            constraint.desired[:] = self._fallback.stand_in(self.compiled.wrap(state))

        self.learner.observe(t, state, acted, self._learn, not watch.alarm)
        if self.scene.axes:
            self.scene.advance(t)

        hold = self._hold.hold if self._hold.hold > constraint.least_hold else constraint.least_hold
        outcome, barrier, delta, passed = constraint.decide(t, self._delta, hold)
        command, h = constraint.command.copy(), constraint.h.copy()

        if (self._finding[0] or watch.active or repeated) and (alarm := self._watch_sensors(t, command, h)):
            result = alarm
        elif outcome == _NOT_FINITE:
            result = self._fall_back(t, _NOT_FINITE, REASONS[_NOT_FINITE])._replace(h=h)
        else:
            self._fallback.note(t, state)
            self._note_block(t, "" if desired_good and not passed else None)
            if outcome == MET:
                result = Result._make((command, _PASSED if passed else _MODIFIED, "", delta, h))
            else:
                result = self._warning(Cause(outcome), barrier, command, delta, h)
            if not desired_good:
                result = _stood_in(result, missing)
        return self._wrapped(result, u_desired) if self._windings else result

    def observe(self, t: float, x: ArrayLike, applied: ArrayLike | None = None) -> None:
        """Learn from a state without filtering. Follow it with `sent`."""
        state = self._x
        good = self._read_state(x)
        acted = _NOTHING if applied is None else self._read_applied(applied)
        if math.isnan(t := read_time(t)) or not good:
            self.learner.forget_state()
            return
        self._advance_to(t, state)
        self._fallback.note(t, state)
        self.learner.observe(t, state, acted, self._learn)

    def sent(self, t: float, u: ArrayLike) -> None:
        """Another command than `step`'s went out at `t`, in place of any from then on. NaN is unknown."""
        command = self._read_applied(u)
        if not math.isnan(t := read_time(t)):
            push(self._commands, t, command)

    def late(self, ticks: float) -> None:
        """A command was left standing for this many ticks. For a while, each must stay safe for as long."""
        self._hold.note(float(ticks))

    def allow_for_timeout(self, seconds: float) -> None:
        """Where states cease, the last command stands for this long before the caller sends the fallback."""
        if not 0 <= seconds < math.inf:
            raise ConfigError(f"A time-out must be a finite number of seconds, at least 0, not {seconds}.")
        self.constraint.allow_for_timeout(seconds)

    @property
    def hold_ticks(self) -> float:
        """The config's, or the longest that a command has lately been left standing."""
        return self._hold.hold

    def reset(self) -> None:
        """A new episode: forget the last states and commands, and keep what has been learned."""
        self._t, self._fallback.latched, self._block = math.nan, None, None
        for winding in self._windings:
            winding.reset()
        if self._speeds:
            self._speeds.t = math.nan
        self.scene.points.reset()
        self.learner.reset()
        self._watch.reset()
        self.constraint.reset()

    def fallback(self) -> Array:
        """The command for when the state is unusable or stale."""
        command = self._fallback.blind()
        for winding in self._windings:
            winding.wrap_command(command)
        return command

    @cached_property
    def fallback_stops(self) -> bool:
        """Whether the fallback is a stop, as a base's zero is and a Segway's is not."""
        return self.constraint.fallback_stops or comes_to_rest(self.compiled, self.config, self._fallback)

    @property
    def has_fallback(self) -> bool:
        """Whether the config or the robot gives a fallback, where otherwise it is zero."""
        return self._fallback.given

    @property
    def delta(self) -> float:
        return self._delta

    @delta.setter
    def delta(self, value: float) -> None:
        self._delta = read_value("delta", value)

    @property
    def learn(self) -> bool:
        return self._learn

    @learn.setter
    def learn(self, value: bool) -> None:
        self._learn = read_value("learn", value)

    @property
    def variables(self) -> Mapping[str, float]:
        return self.compiled.variables

    def set_variables(self, values: Mapping[str, float] | None = None, /, **named: float) -> None:
        """Change some of the robot's `variables`, from the next tick on. A bad one changes none."""
        current = dict(self.variables)
        for name, value in {**(values or {}), **named}.items():
            if name not in current:
                raise ConfigError(f"The robot has no variable '{name}'{suggest(name, current)}")
            current[name] = read_value(f"variables.{name}", value)
        self.compiled.set_variables(current)

    def set_obstacles(self, discs: Sequence[Sequence[float]]) -> None:
        """Replace the run-time obstacles: `(x, y, radius)` discs, or an arm's `(x, y, z, radius)`."""
        if not self.scene.axes:
            raise ConfigError(f"{self.compiled.title} takes no obstacles.")
        self.scene.set_balls(discs)

    def set_points(
        self,
        t: float,
        points: ArrayLike,
        source: str = "scan",
        sector: tuple[float, float] | None = None,
        origin: Any = None,
        min_range: float = 0.0,
        max_range: float = math.inf,
        beam_angle: float | None = None,
        hidden_within: Any = None,
    ) -> None:
        """Take a source's (N, 2) points, which lay so in the base's frame at time `t`.

        Its older points stay until it has seen through their places. It looks from `origin`, by default
        `NAME.pose`, between the two ranges, and over `sector`: from one bearing anticlockwise to another, by
        default all round. `beam_angle` is that between its beams, by default as the points show it.
        `hidden_within` is for a camera that loses low things as they near: for each degree anticlockwise
        from ahead, the range within which it would no longer see what it sees there.

        An arm takes (N, 3) points in the frame of its root link, and of the rest only its sensor's `origin`.
        """
        known = source in self.scene.sources
        view = View(sector, origin, min_range, max_range, beam_angle, hidden_within)
        self.scene.set_points(source, read_time(t), points, view)
        if not known:
            self._count_barriers()

    def set_footprint(self, corners: ArrayLike) -> None:
        """Replace a base's `footprint`, from the next tick on. What then lies within it is the robot."""
        self.reconfigure(footprint=corners)

    def set_mask(
        self, kind: str, cells: ArrayLike, resolution: float, origin: Sequence[float] = (0.0, 0.0, 0.0)
    ) -> Mask:
        """Give a base its `keepout` or its `speed` mask, with the rows and values of an `OccupancyGrid`.

        `origin` is the x, y and yaw of its corner in the states' frame. The result's `place` moves that.
        """
        self.scene.points.set_mask(kind, mask := Mask(cells, resolution, origin))
        self._count_barriers()
        return mask

    def reconfigure(
        self, changes: Mapping[str, Any] | None = None, parsed: Config | None = None, /, **named: Any
    ) -> None:
        """Change parameters, from the next tick on. One that is bad, or that cannot change, changes none.

        `parsed` is the config with them, where another thread has spared this one the parsing.
        """
        changes = flatten({**(changes or {}), **named})
        config = parsed or override(self.config, changes)
        switches = {f"{name}.enabled": name for name in self.scene.sources}
        variables = {name: it for name, it in config.variables.items() if f"variables.{name}" in changes}
        if unknown := variables.keys() - self.variables.keys():
            raise ConfigError(f"The robot has no variable '{min(unknown)}'.")
        ours = {"delta", "risk", "learn", *switches, *(f"variables.{name}" for name in variables)}
        if others := changes.keys() - ours:
            self.constraint.reconfigure(config, others)
        self.config = config
        self.set_variables(variables)
        self._delta = config.margin if changes.keys() & {"delta", "risk"} else self._delta
        self._learn = config.learn if "learn" in changes else self._learn
        for name in switches.keys() & changes.keys():
            self.enable_source(switches[name], config.options.get(name, True))

    def attach(self, spheres: Sequence[Sequence[float]]) -> None:
        """Replace what an arm holds, from the next tick on: `(x, y, z, radius)` spheres, as in `attached`."""
        holders = [each for each in self.compiled.barrier_sets if each.attach]
        if not holders:
            raise ConfigError(f"{self.compiled.title} is no arm, and nothing can be attached to it.")
        holders[0].attach(spheres)

    def enable_source(self, source: str, enabled: bool) -> None:
        """A source that is switched off holds no obstacles, and may be silent."""
        self.scene.enable(source, enabled)

    def stop_picture(self) -> StopPicture | None:
        """A wheeled robot's footprint, points and predicted stop on the last tick; otherwise None."""
        return self.constraint.picture()

    def health(self) -> Health:
        health = self.constraint.report(assess(self.learner, self._hold.hold))
        alarms = [self._watch.alarm.reason] if self._watch.alarm else []
        health = replace(health, warnings=(*alarms, *health.warnings, *self._ignored))
        if self._block is None:
            return health
        (since, reason), constraint, config = self._block, self.constraint, self.config
        clipped = np.array_equal(
            np.clip(constraint.desired, config.input_min, config.input_max), constraint.command
        )
        what = reason or ("the input bounds" if clipped else constraint.blocker())
        return replace(health, blocked_by=blocked_for(what, self._t - since), blocked_since=since)

    def refit(self) -> str:
        """Fit the model anew on the data so far, which loads torch. Returns what became of the fit."""
        if not self._learn:
            return "Nothing was fitted: 'learn' is false."
        from probf_ros.learning.refit import refit  # SciPy's optimisers are slow to load

        return self.constraint.refit() or refit(self.learner)

    def model(self) -> Model:
        """A copy of all that has been learned."""
        return replace(
            self.learner.snapshot(), exact=self.constraint.export(), scene=self.scene.points.export()
        )

    def save(self, path: str | Path) -> None:
        """Write the model, atomically. `from_config(config, model=path)` goes on from there.

        A file that this filter neither started from nor wrote moves aside, as to `model.1.npz`.
        """
        write_model(path, self.model(), self._author)

    def export_model(self) -> bytes:
        return encode(self.model())

    def stage_model(self, content: bytes, since: float | None = None) -> Staged:
        """Check a model file's content, and teach it what was learned here after the time `since`.

        Raises `ModelError` for one that is damaged, another robot's, newer or worse.
        """
        model = decode(content)
        return Staged(
            self.learner.stage(model, since),
            self.constraint.stage(model),
            self.scene.points.stage(model.scene),
        )

    def adopt(self, staged: Staged) -> None:
        """Swap a staged model in, between two ticks."""
        self.learner.adopt(staged.candidate)
        self.constraint.adopt(staged.own)
        self.scene.points.adopt(staged.scene)

    def _count_barriers(self) -> None:
        self.barrier_names = self.compiled.barrier_names
        self.constraint.h = np.zeros(len(self.barrier_names))

    def _note_block(self, t: float, reason: str | None) -> None:
        """None for a tick that held nothing back."""
        self._block = None if reason is None else (self._block[0] if self._block else t, reason)

    def _fault(self, t: float, state_good: bool) -> tuple[Cause, str] | None:
        """Why no command can be filtered on this tick, if so."""
        if math.isnan(t):
            return Cause.TIME_UNUSABLE, "The time is not a finite number."
        if not state_good:
            return Cause.STATE_UNUSABLE, f"The state is not finite in {unusable(self._x, self.robot.states)}."
        for source in self._timed:
            if silence := source.silence(t):
                return Cause.SOURCE_SILENT, silence
        return None

    def _watch_sensors(self, t: float, command: Array, h: Array) -> Result | None:
        """What goes out in place of `command`, if the state is frozen or contradicts itself."""
        instead = self._watch.review(t, self.constraint.desired, command)
        if not (alarm := self._watch.alarm):
            return None
        self.sent(t, instead)
        self._note_block(t, alarm.reason)
        return Result.warning(alarm.cause, instead, alarm.reason, 0.0, h * math.nan)

    def _warning(self, cause: Cause, barrier: int, command: Array, delta: float, h: Array) -> Result:
        reason = REASONS[cause].format(
            barrier=self.constraint.name(barrier), achieved=delta, wanted=self._delta
        )
        return Result.warning(cause, command, reason, delta, h)

    def _wrapped(self, result: Result, desired: ArrayLike) -> Result:
        """With each endless joint's command on the turn that its driver expects."""
        for winding in self._windings:
            winding.wrap_command(result.command)
        changed = result.status is _PASSED and not np.array_equal(result.command, desired)
        return result._replace(status=_MODIFIED) if changed else result

    def _read_state(self, x: ArrayLike) -> bool:
        x = with_speeds(x, len(self._x) // 2) if self._speeds else x
        return read_vector(x, self._x, "x", self.robot.states)

    def _read_applied(self, u: ArrayLike) -> Array:
        read_vector(u, self._applied, "The applied command", self.robot.inputs)
        for winding in self._windings:
            winding.unwrap_command(self._applied)
        return self._applied

    def _advance_to(self, t: float, x: Array) -> None:
        ticks = (t - self._t) * self.config.rate
        if ticks <= -1e-3:
            self.reset()  # a bag looped, or a simulator started again
        for winding in self._windings:
            winding.unwrap_state(x)
        if self._speeds:
            fill_speeds(self._speeds, t, x)
        self.scene.points.see(t, x)
        if not ticks > -1e-3:
            self._commands.resting[:] = self._fallback.at(self.compiled.wrap(x))
        elif ticks > LATE_TICKS:
            self._hold.note(round(ticks, 1))
        elif ticks > _SLOW and (usual := self.learned.usual_interval * self.config.rate) > _SLOW:
            self._hold.note(math.ceil(10 * usual) / 10)
        self._hold.tick()
        self._t = t

    def _fall_back(self, t: float, cause: Cause, reason: str) -> Result:
        command = self._fallback.blind()
        self.learner.forget_state()
        if t < self._t - self._commands.tolerance:
            self.reset()
        self.sent(self._t if math.isnan(t) else t, command)
        if not math.isnan(self._t + t):
            self._t = t  # this tick was answered, so the next is not late
        self._note_block(self._t if math.isnan(t) else t, reason)
        return Result.warning(cause, command, reason, 0.0, np.full(len(self.barrier_names), math.nan))

    def _compile(self) -> None:
        """Run every kernel once, so that no tick ever waits for the compiler."""
        self.reset()
        learn, self._learn = self._learn, False
        self.constraint.desired[:] = self.config.input_min
        self.learner.observe(0.0, self.compiled.centre, _NOTHING, False)
        self.constraint.decide(0.0, self._delta, self._hold.hold)
        self.observe(0.0, self.compiled.centre)
        self.sent(0.0, self.config.input_min)
        self._watch.compile()
        self.constraint.compile()
        self.constraint.picture()
        self.scene.points.compile(self.compiled.centre)
        self.learner.candidate(self.learner.prior).absorb(self.learner.archive[:0])
        self._learn, self._fallback.state[:] = learn, math.nan
        self.reset()


def _stood_in(filtered: Result, missing: str) -> Result:
    """The result of a tick on which the fallback was filtered in place of the desired command."""
    reason = (
        f"The desired command is not finite in {missing}; the fallback stood in. {filtered.reason}".strip()
    )
    result = Result.warning(Cause.DESIRED_UNUSABLE, filtered.command, reason, filtered.delta, filtered.h)
    result.filtered = filtered
    return result
