"""What the filter did while a bag was recorded, from its own status, diagnostics and settings there."""

import itertools
import json
import re
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from probf_ros.config import Config
from probf_ros.interfaces.codec import Unusable
from probf_ros.logs.bag.cdr import parse
from probf_ros.logs.metrics import LISTED, Interventions
from probf_ros.logs.resample import Sample
from probf_ros.logs.sources import STATUS, BagSource
from probf_ros.safety.result import Status
from probf_ros.safety.trace import Trace

_SETTINGS, _DIAGNOSTICS = "safety_filter/settings", "/diagnostics"
_TYPES = {
    STATUS: "std_msgs/msg/Float64MultiArray",
    _SETTINGS: "std_msgs/msg/String",
    _DIAGNOSTICS: "diagnostic_msgs/msg/DiagnosticArray",
}
_LEVELS = ("OK", "WARN", "ERROR")
_OF_A_RUN = ("config_dir", "out", "record", "lockstep", "realtime", "autostart", "bag", "simulator")
"""The parameters and groups that say how the nodes were run, and not how the robot was filtered."""
_BLOCK = 2048


class Live:
    """Times are seconds from the first state's recording."""

    def __init__(self, source: BagSource, config: Config) -> None:
        self._source, self._bag, self._config = source, source.bag, config
        self._start = next(self._bag.messages([source.state]))[1]
        self._topics = {name: self._find(source.state, name) for name in _TYPES}
        self.parameters: dict[str, Any] = {}
        """The filter's, as the recording began."""
        self.changes: list[tuple[float, dict[str, Any]]] = []
        """Those that were set at run time, and when. The first may be from before the recording."""
        self._read_settings()

    def seconds(self, tick: Sample) -> float:
        return tick.received + (self._source.start_ns - self._start) / 1e9

    def summary(self) -> dict[str, Any] | None:
        """The `live` of `probf replay --json`; None where the bag holds nothing that a filter said."""
        ticks, reports = self._ticks(), self._reports()
        if not (ticks or reports or self.parameters):
            return None
        ours = self._config.to_parameters() if self.parameters else {}
        differing = {
            name: self.parameters.get(name)
            for name in sorted(ours.keys() | self.parameters.keys())
            if ours.get(name) != self.parameters.get(name) and name.partition(".")[0] not in _OF_A_RUN
        }
        return {
            **ticks,
            "reports": reports,
            "settings": self.parameters or None,
            "settings_differing": differing,
            "settings_changed": [{"t": t, "values": values} for t, values in self.changes[-LISTED:]],
        }

    def _find(self, state: str, name: str) -> str | None:
        """Of several robots' topics, the one in the namespace nearest to the state's."""
        bag, tail = self._bag, f"/{name.lstrip('/')}"
        found = [it for it, kind in bag.topics.items() if it.endswith(tail) and kind == _TYPES[name]]
        ours = [it for it in found if state.startswith(f"{it.removesuffix(tail)}/")]
        return max(ours, key=len) if ours else found[0] if len(found) == 1 else None

    def _messages(self, name: str) -> Iterator[tuple[float, Any]]:
        topic = self._topics[name]
        for _, received, content in self._bag.messages([topic]) if topic else ():
            try:
                yield (received - self._start) / 1e9, parse(content, _TYPES[name])
            except Unusable:
                self._warn(f"Malformed messages on {topic} were left out.")

    def _warn(self, sentence: str) -> None:
        if sentence not in self._bag.warnings:
            self._bag.warnings.append(sentence)

    def _read_settings(self) -> None:
        before: dict[str, Any] = {}
        for t, message in self._messages(_SETTINGS):
            try:
                settings = json.loads(message.data)
                parameters, changed = dict(settings["parameters"]), list(settings["changed"])
                names = sorted(parameters.keys() | before.keys()) if before else changed
                news = {it: parameters.get(it) for it in names if parameters.get(it) != before.get(it)}
            except (ValueError, LookupError, TypeError, RecursionError):
                self._warn(f"Malformed messages on {self._topics[_SETTINGS]} were left out.")
                continue
            self.changes += [(max(t, 0.0), news)] if news else []
            self.parameters, before = self.parameters or parameters, parameters

    def _ticks(self) -> dict[str, Any]:
        """The status names its own columns, so the barriers may be others than the config's."""
        rows = (
            (names, [t, *message.data])
            for t, message in self._messages(STATUS)
            for names in [("t", *each.label.split(",")) for each in message.layout.dim[:1]]
            if len(names) == len(message.data) + 1 and "status" in names
        )
        found: Interventions | None = None
        counts = np.zeros(len(Status), int)
        for names, alike in itertools.groupby(rows, key=lambda row: row[0]):
            barriers = [name[2:] for name in names if name.startswith("h.")]
            found = found or Interventions(barriers, self._config.dt)
            while block := [values for _, values in itertools.islice(alike, _BLOCK)]:
                trace = _trace(names, np.array(block), found.barriers)
                counts += np.bincount(trace.status, minlength=len(Status))
                found.add(trace)
        statuses = {status.value: int(counts[status.code]) for status in Status}
        return {**found.summary(), "ticks": int(counts.sum()), "statuses": statuses} if found else {}

    def _reports(self) -> list[dict[str, Any]]:
        """The last ones that said something new, but for its figures."""
        node = (self._topics[STATUS] or "").removesuffix("/status")
        reports: deque[dict[str, Any]] = deque(maxlen=LISTED)
        said = ""
        for t, message in self._messages(_DIAGNOSTICS):
            for entry in message.status:
                ours = entry.name == node if node else entry.name.endswith("/safety_filter")
                if ours and said != (gist := re.sub(r"(?<![\w'])-?\d[\d.e+-]*", "", entry.message)):
                    level = _LEVELS[min(max(entry.level, 0), len(_LEVELS) - 1)]
                    reports.append({"t": max(t, 0.0), "level": level, "message": entry.message})
                    said = gist
        return list(reports)


def _trace(names: tuple[str, ...], table: np.ndarray, barriers: Sequence[str]) -> Trace:
    columns = dict(zip(names, table.T, strict=True))
    inputs = [name.removeprefix("desired.") for name in names if name.startswith("desired.")]
    trace = Trace.blank(len(table), 0, len(inputs), len(barriers))
    trace.t[:], trace.status[:] = columns["t"], np.clip(np.nan_to_num(columns["status"]), 0, len(Status) - 1)
    for group, members in (("desired", inputs), ("command", inputs), ("h", barriers)):
        for at, name in enumerate(members):
            getattr(trace, group)[:, at] = columns.get(f"{group}.{name}", np.nan)
    return trace
