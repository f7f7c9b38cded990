"""What the operator is told. A warning that lasts one tick, between two reports, must still be seen."""

import math
import re
import statistics
import threading
from collections import Counter

from probf_ros.learning.health import Health, blocked_for
from probf_ros.runtime.decision import Complaint, Decision, Level
from probf_ros.runtime.filter import CLOCKS_AGREE, FilterRuntime
from probf_ros.safety.result import Status

_WATCH_SECONDS = 0.05
"""Between two looks at the filter's health, which would cost too much on every tick."""
_OVERDUE = 2.5
"""Intervals without a state, after which two have been missed."""


class Diagnostics:
    def __init__(self, runtime: FilterRuntime) -> None:
        self._runtime, self._level = runtime, Level.OK
        self._watch_at, self._standing_count, self._overdue = -math.inf, 0, False
        self._stopped_at, self._blocker, self._standing_level = math.inf, "", Level.OK
        self._before: Decision | None = None
        self._latest: Decision | None = None
        self._counts: Counter[Status] = Counter()
        self.news = threading.Event()
        """Set when something changes, so that a report need not wait for its turn."""
        self._begin()

    @property
    def erring(self) -> bool:
        """Whether the level is ERROR now."""
        return Level.ERROR in (self._level, self._standing_level)

    def _begin(self) -> None:
        self._worst = Complaint(Level.OK, "")
        self._passing: list[Complaint] = []
        self._least_h = self._least_delta = math.inf
        self._seconds: list[float] = []

    def note(self, decision: Decision) -> None:
        level, result = decision.level, decision.result
        self._counts[result.status] += 1
        stopped = decision.unprotected or decision.early
        self._stopped_at = min(self._stopped_at, self._runtime.clock.now()) if stopped else math.inf
        if level and level >= self._worst.level:
            self._worst = Complaint(level, result.reason)
        if decision.stamp is not None:
            self._least_h = min([self._least_h, *result.h.tolist()])
            self._least_delta = min(self._least_delta, result.delta)
            self._seconds.append(decision.seconds)
            self._before, self._latest = self._latest, decision
        if level != self._level:
            self._level = level
            self.news.set()

    def watch(self) -> None:
        """Look for warnings that no tick carries. Call this after each poll, and every other tick."""
        now = self._runtime.clock.now()
        overdue = self._coasts_outward(now)
        if now >= self._watch_at or overdue != self._overdue:
            self._watch_at, self._overdue = now + _WATCH_SECONDS, overdue
            standing = self._standing(now, health := self._runtime.shield.health())
            self._standing_level = max((each.level for each in standing), default=Level.OK)
            blocker = re.sub(r"-?\d+\.\d+", "", self._blocked_by(health))
            if blocker != self._blocker:
                self._blocker = blocker
                self.news.set()
            self._passing = max(self._passing, standing, key=len)
            if (count := len(standing) + (not self._runtime.active)) != self._standing_count:
                self._standing_count = count
                self.news.set()

    def report(self) -> tuple[list[Complaint], dict[str, object]]:
        """What has been amiss since the last report, and the figures. Runs between two ticks."""
        supervisor, shield = self._runtime.supervisor, self._runtime.shield
        last, health, seconds = supervisor.last, shield.health(), self._seconds or [math.nan]
        standing = self._standing(self._runtime.clock.now(), health)
        passing = self._passing if len(self._passing) > len(standing) else []
        said: dict[str, Complaint] = {}
        for complaint in (*self._of_ticks(), *standing, *passing):
            said.setdefault(complaint.sentence, complaint)
        figures: dict[str, object] = {
            "least_h": self._least_h if self._least_h < math.inf else math.nan,
            "delta_achieved": self._least_delta if self._least_delta < math.inf else math.nan,
            "tick_time_median": statistics.median(seconds),
            "tick_time_max": max(seconds),
            "status": "none" if last is None else last.result.status,
            "reason": "" if last is None else last.result.reason,
            "blocked_by": self._blocked_by(health),
            "delta": shield.delta,
            "learn": shield.learn,
            "late_ticks": supervisor.deadlines.late,
            "skipped_states": supervisor.skipped,
            "time_jumps": supervisor.timebase.jumps,
            "hold_ticks": health.hold_ticks,
            "delay": health.delay,
            "delay_settled": health.delay_settled,
            "calibration_2sigma": health.coverage,
            "labels": health.labels,
            "labels_dropped": health.dropped,
            "robot_changes": health.changes,
            "obstacles": len(self._runtime.obstacles.in_force),
            "state_age": self._runtime.state_age.seconds,
            "desired_age": self._runtime.desired_age.seconds,
        }
        if health.stop_coverage is not None:
            figures |= {"stop_calibration_2sigma": health.stop_coverage, "stop_scale": health.stop_scale}
        if health.stopping_distance is not None:
            figures["stopping_distance"] = health.stopping_distance
            figures["odometry_echoes"] = health.odometry_echoes
            figures |= {"tracks": health.tracks, "track_scale": health.track_scale}
            figures["track_calibration_2sigma"] = health.track_coverage
        self._begin()
        return list(said.values()), figures | {
            f"ticks_{status}": count for status, count in self._counts.items()
        }

    def _blocked_by(self, health: Health) -> str:
        """The supervisor stops the robot for more than the filter itself knows of."""
        last = self._runtime.supervisor.last
        if last is None or last.parked:
            return ""
        if self._stopped_at < math.inf:
            return blocked_for(last.result.reason, self._runtime.clock.now() - self._stopped_at)
        return health.blocked_by or ""

    def _of_ticks(self) -> list[Complaint]:
        runtime, config = self._runtime, self._runtime.shield.config
        last, found = runtime.supervisor.last, []
        if not runtime.active:
            found.append(Complaint(Level.WARN, "The filter is inactive, and publishes no commands."))
        elif last is None:  # between a simulation's episodes, there is always a first state to wait for
            waiting = f"Waiting for the first state on '{config.state_topic}'."
            found.append(Complaint(Level.WARN, waiting, logged=not config.simulated))
        elif last.level:
            found.append(Complaint(last.level, last.result.reason))
        if self._worst.level > (last.level if last else Level.OK):
            found.append(self._worst)
        if self._least_h < 0:
            found.append(Complaint(Level.ERROR, "The robot is outside its safe set."))
        return found

    def _standing(self, now: float, health: Health) -> list[Complaint]:
        runtime, config = self._runtime, self._runtime.shield.config
        supervisor, last, grain = runtime.supervisor, runtime.supervisor.last, runtime.clock.grain
        warnings = [*supervisor.timebase.warnings(), *health.warnings, *runtime.obstacles.warnings(now)]
        if last and not last.parked and supervisor.downstream is not None:
            warnings += supervisor.downstream.warnings()
        if self._overdue:
            warnings.append("The state is overdue near a barrier, and the last command still stands.")
        allowed = max(health.delay + config.delay_uncertainty + config.dt, CLOCKS_AGREE)
        if last and (age := runtime.state_age.seconds) > allowed + grain:
            warnings.append(
                f"States are {age:.3g} s old by their stamps as they arrive, which is more than 'delay' "
                "allows for; or the clocks differ by as much."
            )
        if last and not last.parked and (age := runtime.desired_age.seconds) > config.desired_timeout + grain:
            warnings.append(f"Desired commands are {age:.3g} s old by their stamps as they arrive.")
        return runtime.complaints(now) + [Complaint(Level.WARN, sentence) for sentence in warnings]

    def _coasts_outward(self, now: float) -> bool:
        """Whether states have ceased, and the robot would cross a barrier in twice the time since.

        Where the fallback is no stop, a command stands until `state_timeout`: the operator must hear sooner.
        """
        supervisor, before, latest = self._runtime.supervisor, self._before, self._latest
        intervals = supervisor.silence(now) / max(
            supervisor.timebase.interval, self._runtime.shield.config.dt
        )
        if intervals < _OVERDUE or before is None or latest is not supervisor.last or latest is None:
            return False
        h, earlier = latest.result.h, before.result.h
        return len(h) == len(earlier) and bool((h + 2 * intervals * (h - earlier) < 0).any())
