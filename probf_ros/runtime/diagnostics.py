"""What the operator is told. A warning that lasts one tick, between two reports, must still be seen."""

import math
import statistics
import threading
from collections import Counter
from typing import NamedTuple

from probf_ros.runtime.filter import FilterRuntime
from probf_ros.runtime.supervisor import Decision, Level
from probf_ros.safety.result import Status


class Complaint(NamedTuple):
    level: Level
    sentence: str
    logged: bool = True


class Diagnostics:
    def __init__(self, runtime: FilterRuntime) -> None:
        self._runtime, self._level = runtime, Level.OK
        self._counts: Counter[Status] = Counter()
        self.news = threading.Event()
        """Set when the level changes, so that a report need not wait for its turn."""
        self._begin()

    def _begin(self) -> None:
        self._worst = Complaint(Level.OK, "")
        self._least_h = self._least_delta = math.inf
        self._seconds: list[float] = []

    def note(self, decision: Decision) -> None:
        level, result = decision.level, decision.result
        self._counts[result.status] += 1
        if level and level >= self._worst.level:
            self._worst = Complaint(level, result.reason)
        if decision.stamp is not None:
            self._least_h = min([self._least_h, *result.h.tolist()])
            self._least_delta = min(self._least_delta, result.delta)
            self._seconds.append(decision.seconds)
        if level != self._level:
            self._level = level
            self.news.set()

    def report(self) -> tuple[list[Complaint], dict[str, object]]:
        """What has been amiss since the last report, and the figures. Runs between two ticks."""
        supervisor, shield = self._runtime.supervisor, self._runtime.shield
        last, health, seconds = supervisor.last, shield.health(), self._seconds or [math.nan]
        complaints = self._complaints() + [Complaint(Level.WARN, sentence) for sentence in health.warnings]
        figures: dict[str, object] = {
            "least_h": self._least_h if self._least_h < math.inf else math.nan,
            "delta_achieved": self._least_delta if self._least_delta < math.inf else math.nan,
            "tick_time_median": statistics.median(seconds),
            "tick_time_max": max(seconds),
            "status": "none" if last is None else last.result.status,
            "reason": "" if last is None else last.result.reason,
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
            "obstacles": len(self._runtime.obstacles.discs),
        }
        self._begin()
        return complaints, figures | {f"ticks_{status}": count for status, count in self._counts.items()}

    def _complaints(self) -> list[Complaint]:
        runtime, config = self._runtime, self._runtime.shield.config
        supervisor, last, found = runtime.supervisor, runtime.supervisor.last, []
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
        if last and not runtime.clock.running and not config.lockstep:
            blind = "'use_sim_time' is set, but there is no /clock: no watchdog can act."
            found.append(Complaint(Level.ERROR, blind))
        warnings = supervisor.timebase.warnings()
        if runtime.foreign and (last is None or last.stamp is None):
            warnings.append(f"A message on '{config.state_topic}' {runtime.foreign}.")
        if last and not last.parked and supervisor.downstream is not None:
            warnings += supervisor.downstream.warnings()
        return found + [Complaint(Level.WARN, sentence) for sentence in warnings]
