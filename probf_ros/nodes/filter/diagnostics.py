"""The filter's entry on `/diagnostics`."""

import math
import statistics
import time
from collections.abc import Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from probf_ros.nodes.filter.io import FilterIO
from probf_ros.runtime.diagnostics import Level, Span, level_of

Complaint = tuple[Level, str]

_REFUSAL_SECONDS = 60.0


def examine(wiring: FilterIO) -> tuple[list[Complaint], Span, dict[str, object]]:
    """What is amiss, the latest ticks, and the figures. Runs between two ticks, so it is kept short."""
    supervisor, shield, link = wiring.supervisor, wiring.shield, wiring.link
    config, span, last, health = shield.config, wiring.findings.take(), supervisor.last, shield.health()
    complaints: list[Complaint] = []
    if not wiring.active:
        complaints.append((Level.WARN, "The filter is inactive, and publishes no commands."))
    elif last is None:
        complaints.append((Level.WARN, f"Waiting for the first state on '{config.state_topic}'."))
    elif level_of(last):
        complaints.append((level_of(last), last.result.reason))
    if span.level and (last is None or span.level > level_of(last)):
        complaints.append((span.level, span.reason))
    if wiring.foreign_states and (last is None or last.stamp is None):
        states = ", ".join(shield.robot.states)
        complaints.append((Level.WARN, f"Messages on '{config.state_topic}' name no joint for {states}."))
    if span.least_h < 0:
        complaints.append((Level.ERROR, "The robot is outside its safe set."))
    warnings = [*supervisor.timeline.warnings(), *health.warnings]
    if last is not None and not last.parked and supervisor.downstream is not None:
        warnings += supervisor.downstream.warnings()
    if link.refusal and time.monotonic() - link.refused_at < _REFUSAL_SECONDS:
        warnings.append(f"The trainer's model was refused: {link.refusal}")
    complaints += [(Level.WARN, warning) for warning in warnings]
    values: dict[str, object] = {
        "status": "none" if last is None else last.result.status,
        "reason": "" if last is None else last.result.reason,
        "delta": shield.delta,
        "learn": shield.learn,
        "late_ticks": supervisor.deadlines.late,
        "skipped_states": supervisor.skipped,
        "time_jumps": supervisor.timeline.jumps,
        "hold_ticks": health.hold_ticks,
        "delay": health.delay,
        "delay_settled": health.delay_settled,
        "model_age": link.model_age,
        "models_adopted": link.adopted,
        "calibration_2sigma": health.coverage,
        "labels": health.labels,
        "labels_dropped": health.dropped,
        "robot_changes": health.changes,
        "obstacles": len(wiring.discs),
    }
    return complaints, span, values | {f"ticks_{status}": n for status, n in wiring.findings.counts.items()}


def figures(span: Span) -> dict[str, object]:
    seconds = span.seconds or [math.nan]
    return {
        "least_h": span.least_h if span.least_h < math.inf else math.nan,
        "delta_achieved": span.least_delta if span.least_delta < math.inf else math.nan,
        "tick_time_median": statistics.median(seconds),
        "tick_time_max": max(seconds),
    }


def entry(
    name: str, robot: str, complaints: Sequence[Complaint], values: Mapping[str, object]
) -> DiagnosticStatus:
    worst_first = sorted(complaints, key=lambda complaint: -complaint[0])
    return DiagnosticStatus(
        level=bytes([worst_first[0][0] if complaints else Level.OK]),
        name=name,
        hardware_id=robot,
        message=" ".join(sentence for _, sentence in worst_first) or "Filtering.",
        values=[
            KeyValue(key=key, value=f"{value:.6g}" if isinstance(value, float) else str(value))
            for key, value in values.items()
        ],
    )
