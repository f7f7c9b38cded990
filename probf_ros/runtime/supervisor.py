"""What goes to the motors, and when: the filter node's decisions, free of ROS."""

import math
import time
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np

from probf_ros.interfaces.codec import codecs
from probf_ros.interfaces.timebase import LATE_TICKS, Step, Timebase
from probf_ros.runtime.applied import AppliedCommandMonitor
from probf_ros.runtime.clock import DeadlineMonitor, SteadyClock
from probf_ros.runtime.samples import SampleBuffer
from probf_ros.safety.filter import SafetyFilter
from probf_ros.safety.result import Cause, Result, Status
from probf_ros.support.arrays import Array

_NEVER = math.inf


class Level(IntEnum):
    """As in `diagnostic_msgs/DiagnosticStatus`."""

    OK = 0
    WARN = 1
    ERROR = 2


class BarrierSource(Protocol):
    """Something that the barriers rest on, besides the state."""

    def review(self, now: float) -> str:
        """Hand the filter what is new, just before a tick. Says why the barriers are unknown, if so."""


class Decision(NamedTuple):
    stamp: int | None
    """The state's, ns; None where a watchdog acted without one."""
    state: Array
    desired: Array
    result: Result
    seconds: float
    """How long `step` took."""
    unprotected: bool
    """The filter could not protect the robot: it lacked the state, or the obstacles."""
    parked: bool

    @property
    def level(self) -> Level:
        if self.unprotected or self.result.status is Status.INFEASIBLE:
            return Level.ERROR
        return Level.OK if self.parked or self.result.cause is None else Level.WARN


class _State(NamedTuple):
    t: float
    stamp: int
    values: Array
    problem: str
    """Why its message was unusable, as a phrase; or nothing."""
    arrival: float


class Supervisor:
    """Takes inputs as they arrive. Call `poll` after them, and at `deadline`. Times are the clock's."""

    def __init__(self, shield: SafetyFilter, clock: SteadyClock, publish: Callable[[Array], None]) -> None:
        self.shield, self._clock, self._publish = shield, clock, publish
        self._config = config = shield.config
        self._dt = config.dt
        self._nothing = np.full(len(config.input_min), np.nan)
        self._zero = np.clip(0.0, config.input_min, config.input_max)
        self._parks = codecs("command_type")[config.command_type].parks
        self.timebase = Timebase(config.dt)
        self.deadlines = DeadlineMonitor(config.dt)
        self.samples = SampleBuffer(len(shield.robot.states), len(config.input_min))
        self.downstream = AppliedCommandMonitor(config) if config.applied_topic or config.shadow else None
        self.sources: list[BarrierSource] = []
        self.skipped = 0
        self.has_controller = False
        self._forget()

    def _forget(self) -> None:
        self._state: _State | None = None
        self._answered = -_NEVER  # the model's time of the last state that was answered
        self._answered_at = -_NEVER
        self._answer_at = _NEVER  # when the latest state must be answered, unless it has been
        self._fallback_at = _NEVER
        self._unanswered = False
        self._desired, self._desired_at, self._desired_problem = self._nothing, -_NEVER, ""
        self._parked_since = _NEVER
        self.last: Decision | None = None

    def reset(self) -> None:
        """A new episode: nothing more is published until its inputs arrive."""
        self._end_episode()
        self.timebase.pause()
        self._forget()

    def on_state(self, stamp: int, values: Array, problem: str, arrival: float) -> None:
        config, first = self._config, self._state is None
        if self.timebase.place(stamp, arrival) is Step.JUMPED:
            self._end_episode()
        early = not config.lockstep and self.timebase.too_early(self._answered)
        if self._unanswered and self._answer_at == -_NEVER:
            self.skipped += 1  # it was still in the queue when this one came
            early = False
        self._state = _State(self.timebase.t, stamp, values, problem, arrival)
        self._unanswered = True
        if config.lockstep:
            self._answer_at = -_NEVER if self._desired_at > -_NEVER else _NEVER
            return
        self._fallback_at = arrival + config.stale_after
        if early:
            self._answer_at = self._answered_at + LATE_TICKS * self._dt  # in case its sender waits for us
        elif first and self._desired_at == -_NEVER and not self._clock.simulated:
            self._answer_at = arrival + 0.5 * self._dt  # the controller may be answering it now
        else:
            self._answer_at = -_NEVER

    def on_desired(self, values: Array, problem: str, arrival: float) -> None:
        awaited = self._desired_at == -_NEVER or self._silent(arrival)
        self._desired, self._desired_at, self._desired_problem = values, arrival, problem
        self.has_controller = True
        if awaited and self._unanswered:
            self._answer_at = -_NEVER
        elif self._state is None and self._fallback_at == _NEVER and not self._config.lockstep:
            self._fallback_at = arrival + max(self._config.stale_after, 1.0)  # discovery takes a moment

    def on_applied(self, values: Array, arrival: float) -> None:
        assert self.downstream is not None
        if self.downstream.hear(values, arrival) and self._state is not None:
            self._record(self._model_time(arrival), values)
        if self._config.shadow and not self.has_controller:
            self._desired, self._desired_at = values, arrival  # there is no filter in the loop yet

    @property
    def deadline(self) -> float:
        return min(self._answer_at, self._fallback_at)

    def poll(self) -> Decision | None:
        now = self._clock.now()
        if now - self._clock.grain >= self._fallback_at:
            return self._watchdog(now)
        return self._answer(now) if now >= self._answer_at else None

    def stop(self) -> None:
        """The last command. A base that was left in silence stays so."""
        now = self._clock.now()
        if not self._silent(now):
            self._publish(self._fallback(now))
        self.reset()

    def _answer(self, now: float) -> Decision:
        assert self._state is not None
        t, stamp, state, problem, _ = self._state
        fresh = self._fresh(now)
        desired = self._desired if fresh else self._nothing
        blocked = " ".join(filter(None, [source.review(now) for source in self.sources]))
        started = time.perf_counter()
        result = self.shield.step(t, state, desired)
        seconds = time.perf_counter() - started
        chosen, parked = result.command, self._parked(now)
        if unprotected := result.status is Status.FALLBACK and result.filtered is None:
            result = result._replace(reason=f"The state {problem}." if problem else result.reason)
        elif unprotected := bool(blocked):
            result = Result.warning(Cause.SOURCE_SILENT, self._fallback(now), blocked, 0.0, result.h)
        elif result.filtered is not None and (why := self._about_desired(fresh)):
            result = result._replace(reason=why if parked else f"{why} {result.filtered.reason}".strip())
        if parked:
            result = result._replace(command=self._fallback(now), delta=0.0)
        acting = self._send(result.command, now)

        if acting is not chosen:
            self.shield.sent(t, acting)
        self.samples.add(t, acting, state if self.shield.learn else None)
        self._answered, self._answered_at, self._answer_at = t, now, _NEVER
        self._unanswered = self._silent(now)  # a controller that wakes up is then answered at once
        if self._config.lockstep:
            self._desired_at = -_NEVER
        elif unprotected:
            self._fallback_at = min(self._fallback_at, now + LATE_TICKS * self._dt)
        if not self._clock.simulated and (held := self.deadlines.answered(t, self._clock.now())):
            self.shield.late(held)
        self.last = Decision(stamp, state, desired, result, seconds, unprotected, parked)
        return self.last

    def _watchdog(self, now: float) -> Decision:
        if self._state is None:
            reason = f"No state has arrived on '{self._config.state_topic}'."
        elif self.last and self.last.unprotected and now - self._state.arrival < self._config.stale_after:
            reason = self.last.result.reason
        else:
            reason = f"The state is stale: none has arrived for {self._config.stale_after:g} s."
        command = self._fallback(now)
        acting = self._send(command, now)
        if self._state is not None:
            self._record(self._model_time(now), acting)
        due = self._fallback_at + self._dt
        self._fallback_at = due if due > now - self._clock.grain else now - self._clock.grain + self._dt
        self._answer_at, self._unanswered = _NEVER, False
        unknown = np.full(len(self.shield.barrier_names), np.nan)
        result = Result.warning(Cause.STATE_UNUSABLE, command, reason, 0.0, unknown)
        state = np.full(len(self.shield.robot.states), np.nan)
        self.last = Decision(None, state, self._nothing, result, 0.0, True, self._parked(now))
        return self.last

    def _fallback(self, now: float) -> Array:
        """The command for when nothing can be filtered."""
        return self._zero if self._parked(now) else self.shield.fallback()

    def _send(self, command: Array, now: float) -> Array:
        """Publish, unless the base is being left in peace. Returns what is taken to act."""
        silent = self._silent(now)
        if not silent:
            self._publish(command)
        if self.downstream is not None:
            return self.downstream.acting(None if silent else command, now)
        return self._nothing if silent else command

    def _fresh(self, now: float) -> bool:
        return now - self._desired_at <= self._config.desired_timeout + self._clock.grain

    def _parked(self, now: float) -> bool:
        """A base that nobody drives gets zero, and not a filtered command, which could move it."""
        parked = self._parks and not (self._fresh(now) and math.isfinite(sum(self._desired.tolist())))
        self._parked_since = min(self._parked_since, now) if parked else _NEVER
        return parked

    def _silent(self, now: float) -> bool:
        return now - self._parked_since > self._config.stop_pub_timeout and not self._config.lockstep

    def _about_desired(self, fresh: bool) -> str:
        if fresh:
            return self._desired_problem and f"The desired command {self._desired_problem}."
        if self._desired_at == -_NEVER:
            return f"No desired command has arrived on '{self._config.desired_topic}'."
        return f"The desired command is stale: none has arrived for {self._config.desired_timeout:g} s."

    def _model_time(self, now: float) -> float:
        assert self._state is not None
        return self._state.t + max(now - self._state.arrival, 0.0)

    def _record(self, t: float, command: Array) -> None:
        self.shield.sent(t, command)
        self.samples.add(t, command)

    def _end_episode(self) -> None:
        self.shield.reset()
        self.samples.end(self.timebase.t)
