"""What goes to the motors, and when: the filter node's decisions, free of ROS."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.interfaces.codec import codecs
from probf_ros.interfaces.timebase import LATE_TICKS, Step, Timebase
from probf_ros.runtime.applied import AppliedCommandMonitor
from probf_ros.runtime.clock import DeadlineMonitor, SteadyClock
from probf_ros.runtime.decision import Decision
from probf_ros.runtime.follower import Follower, Goal, Outcome, follows_trajectories
from probf_ros.runtime.samples import SampleBuffer
from probf_ros.runtime.standing import StandingSetpoint
from probf_ros.safety.result import Cause, Result, Status
from probf_ros.support.arrays import Array

_NEVER = math.inf
_SLOW = 1.15
"""States that usually lie this many ticks apart are slower than `rate`, and do not just jitter."""
_POLLS = 4.0
"""The node polls every second tick or sooner. Polls further apart than this many mean that it was paused."""
_JITTER = 0.04
"""Seconds by which an ordinary kernel may hold up a message, whatever the rate."""
_LONGEST_PATIENCE = 1.0
"""Seconds. Planning for a longer time-out would only make the robot crawl."""
_LONGEST_STEP = 3.0
"""Intervals by which a trajectory moves on in one tick, at most. Over a longer gap it waits."""
WATCHDOG_SECONDS = 0.1
"""The least silence that the watchdog takes for a dead filter. A busy computer holds one up for less."""


class BarrierSource(Protocol):
    """Something that the barriers rest on, besides the state."""

    def review(self, now: float) -> str:
        """Hand the filter what is new, just before a tick. Says why the barriers are unknown, if so."""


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
        self._fallback_needs_state = config.fallback_command is None and shield.robot.defines("fallback")
        self.patience = Patience(shield)
        self.follower = Follower(shield) if follows_trajectories(shield) else None
        self._standing = StandingSetpoint()
        self.timebase = Timebase(config.dt)
        self.deadlines = DeadlineMonitor(config.dt)
        self.samples = SampleBuffer(len(shield.robot.states), len(config.input_min))
        self.downstream = AppliedCommandMonitor(config) if config.applied_topic or config.shadow else None
        self._repeats = bool(
            not self.follower or self.downstream or config.fallback_command or config.lockstep
        )
        self.sources: list[BarrierSource] = []
        self.skipped = 0
        self.outage = (-_NEVER, 0.0)
        """When the filter last woke from a pause longer than `state_timeout`, and the pause's seconds."""
        self.has_controller = False
        self._forget()

    def _forget(self) -> None:
        self._state: _State | None = None
        self._answered = -_NEVER  # the model's time of the last state that was answered
        self._answered_at = -_NEVER
        self._answer_at = _NEVER  # when the latest state must be answered, unless it has been
        self._fallback_at = _NEVER
        self._unanswered = self._trusted_a_state = False
        self._desired, self._desired_at, self._desired_problem = self._nothing, -_NEVER, ""
        self._parked_since = self._polled_at = _NEVER
        self.last: Decision | None = None
        self.in_charge = False
        """Whether the robot is running on a command of ours."""

    def reset(self) -> None:
        """A new episode: nothing more is published until its inputs arrive."""
        self._end_episode()
        self.timebase.pause()
        self._forget()

    def on_state(self, stamp: int, values: Array, problem: str, arrival: float) -> None:
        config, first = self._config, self._state is None
        if (step := self.timebase.place(stamp, arrival)) is Step.OVERTAKEN:
            self.skipped += 1
            return
        if step is Step.JUMPED:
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
        if self.follower:
            self.follower.follow(None, arrival)
        if awaited and self._unanswered:
            self._answer_at = -_NEVER
        elif self._state is None and self._fallback_at == _NEVER and not self._config.lockstep:
            self._fallback_at = arrival + max(self._config.stale_after, 1.0)  # discovery takes a moment

    def on_goal(self, goal: Goal, arrival: float) -> None:
        assert self.follower is not None
        self.on_desired(self._nothing, "", arrival)
        self.follower.follow(goal, arrival)

    def on_applied(self, values: Array, arrival: float) -> None:
        assert self.downstream is not None
        if self.downstream.hear(values, arrival) and self._state is not None:
            self._record(self._model_time(arrival), values)
        if self._config.shadow and not self.has_controller:
            self._desired, self._desired_at = values, arrival  # there is no filter in the loop yet

    @property
    def deadline(self) -> float:
        return min(self._answer_at, self._fallback_at)

    def silence(self, now: float) -> float:
        """For how many seconds there has been no state, after one."""
        return 0.0 if self._state is None else now - self._clock.grain - self._state.arrival

    def poll(self) -> Decision | None:
        now = self._clock.now()
        self._note_pause(now)
        if now - self._clock.grain >= self._fallback_at:
            decision = self._time_out(now)
        elif now >= self._answer_at:
            decision = self._answer(now)
        else:
            return None
        if self.follower:
            self.follower.note(now, decision)
        return decision

    def stop(self) -> None:
        """The last command."""
        now = self._clock.now()
        self._send(self._fallback(now), now)
        self.reset()

    def stop_command(self) -> Array:
        """What should follow the last command, if this process sends no more."""
        return self._fallback(self._clock.now())

    def _note_pause(self, now: float) -> None:
        """Told by the polls, since DDS pauses with the process and then dates the queued states too late."""
        pause, self._polled_at = now - self._polled_at, now
        if pause > _POLLS * self._dt and self.last and not (self._clock.simulated or self._config.lockstep):
            self.deadlines.slept(pause)
            if pause > self._config.stale_after:
                self.outage = (now, pause)
            if self.patience.watched and self.in_charge and pause > self.patience.lease and self._state:
                self._record(min(self._answered + self.patience.lease, self._state.t), self._fallback(now))

    def _answer(self, now: float) -> Decision:
        assert self._state is not None
        t, stamp, state, problem, arrival = self._state
        fresh, parked = self._fresh(now), self._parked(now)
        desired = self._desired if fresh else self._nothing
        if follower := self.follower:
            if (held := self._standing.value) is not None and not self._driven(now):
                self._standing.see(np.abs(follower.gap(held, follower.positions(state))))
            if follower.goal:
                usual = max(self.timebase.interval, self._dt)
                seconds = min(t - self._answered, _LONGEST_STEP * usual) or self._dt
                desired = follower.desired(now, seconds, state, held)
        blocked = " ".join(filter(None, [source.review(now) for source in self.sources]))
        patience = self.patience.plan(self._clock.grain)
        started = time.perf_counter()
        # With no desired command the fallback stands in, and is filtered against the barriers that are known.
        result = self.shield.step(t, state, self._nothing if blocked else desired)
        seconds = time.perf_counter() - started
        chosen, filtered = result.command, result.filtered
        # Where the filter itself falls back, its command stands: it may be a probe of a frozen sensor.
        if unprotected := result.status is Status.FALLBACK and filtered is None:
            known = blocked if blocked and result.cause is Cause.SOURCE_SILENT else result.reason
            result = result._replace(reason=f"The state {problem}." if problem else known)
        elif unprotected := bool(blocked):
            self._trusted_a_state = True
            result = Result.warning(Cause.SOURCE_SILENT, chosen, blocked, 0.0, result.h)
        else:
            self._trusted_a_state = True
            if filtered is not None and (why := self._about_desired(fresh)):
                matters = not parked or filtered.status is Status.INFEASIBLE
                result = result._replace(reason=f"{why} {filtered.reason * matters}".strip())
        if parked or (blocked and self._parks):
            result = result._replace(command=self._fallback(now), delta=0.0)
        acting = self._send(result.command, now, not unprotected)

        if acting is not chosen:
            self.shield.sent(t, acting)
        self.samples.add_tracks(t, self.shield.scene.points.export().get("tracks"))
        self.samples.add(t, acting, state if self.shield.learn else None)
        self._answered, self._answered_at, self._answer_at = t, now, _NEVER
        self._unanswered = parked and self._silent(now)  # a controller that wakes up is then answered at once
        if self._config.lockstep:
            self._desired_at = -_NEVER
        else:
            self._fallback_at = min(
                arrival + patience, now + LATE_TICKS * self._dt if unprotected else _NEVER
            )
        if not self._clock.simulated and (ticks := self.deadlines.answered(t, self._clock.now())):
            self.shield.late(ticks)
        if _SLOW < (usual := self.timebase.interval / self._dt) < LATE_TICKS:
            self.shield.late(round(usual, 1))
        idle = parked or bool(follower and follower.report)
        self.last = Decision(stamp, state, desired, result, seconds, unprotected, idle)
        return self.last

    def _time_out(self, now: float) -> Decision:
        config, early = self._config, False
        if self._state is None:
            reason = f"No state has arrived on '{config.state_topic}'."
        elif self.last is None or now - self._clock.grain >= self._state.arrival + config.stale_after:
            reason = f"The state is stale: none has arrived for {config.stale_after:g} s."
        elif self.last.unprotected:
            reason = self.last.result.reason
        else:
            reason, early = "The state is late, so the robot is stopped until it comes.", True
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
        self.last = Decision(None, state, self._nothing, result, 0.0, not early, self._parked(now), early)
        return self.last

    def _fallback(self, now: float) -> Array:
        """The command for when nothing can be filtered."""
        return self._zero if self._parked(now) else self.shield.fallback()

    def _send(self, command: Array, now: float, filtered: bool = False) -> Array:
        """Publish, unless silence is better. Returns what is taken to act."""
        silent, standing = self._silent(now), self._standing
        driven = self._repeats or (self._driven(now) and (filtered or standing.value is not None))
        if not silent and standing.renew(command, driven):
            self._publish(command)
        silent |= standing.value is None
        self.in_charge = not silent
        if self.downstream is not None:
            return self.downstream.acting(None if silent else command, now)
        return self._nothing if silent else command

    def _fresh(self, now: float) -> bool:
        return now - self._desired_at <= self._config.desired_timeout + self._clock.grain

    def _driven(self, now: float) -> bool:
        if self.follower and self.follower.goal:
            return True
        return self._fresh(now) and math.isfinite(sum(self._desired.tolist()))

    def _parked(self, now: float) -> bool:
        """A base that nobody drives gets zero, and not a filtered command, which could move it."""
        parked = self._parks and not self._driven(now)
        self._parked_since = min(self._parked_since, now) if parked else _NEVER
        return parked

    def _silent(self, now: float) -> bool:
        """A parked base is left in peace. A fallback made from no state could be any pose at all."""
        if self._parked_since == _NEVER:
            return self._fallback_needs_state and not self._trusted_a_state and not self._config.lockstep
        return now - self._parked_since > self._config.stop_pub_timeout and not self._config.lockstep

    def _about_desired(self, fresh: bool) -> str:
        if self.follower and self.follower.report:
            return self.follower.report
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
        if self.follower:
            self.follower.end(
                Outcome.INVALID_GOAL, "The filter was stopped or reset, or the states' time leapt."
            )
        self._standing.value = None
        self.shield.reset()
        self.samples.end(self.timebase.t)


class Patience:
    """For how long a command stands when no state follows it, before the fallback takes its place.

    A stop does no harm, so it goes out early, and the alarm comes only when the state is stale.

    A fallback that is no stop, as a Segway's zero, is worse than the last command. It waits until then, and
    planning for it would save nothing.
    """

    def __init__(self, shield: SafetyFilter) -> None:
        self._shield, self._config = shield, shield.config
        self._stops = not self._config.lockstep and shield.fallback_stops
        self.watched = False
        """Whether another process would send the fallback for this one."""
        self.lease = WATCHDOG_SECONDS
        """For how many seconds of silence that one waits."""

    def plan(self, grain: float) -> float:
        """Seconds for the coming tick's command. The filter is told, and allows for them."""
        config = self._config
        seconds = config.stale_after
        if self._stops:
            wanted = min(config.state_timeout or _JITTER, _LONGEST_PATIENCE)
            seconds = min(max(wanted, (self._shield.hold_ticks + 1) * config.dt), seconds)
        self.lease = max(seconds, WATCHDOG_SECONDS)
        if self._stops:
            self._shield.allow_for_timeout((self.lease if self.watched else seconds) + grain)
        return seconds
