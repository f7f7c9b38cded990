"""Tells the operator how the filter is doing, from a thread of its own: diagnostics, the log and markers."""

import math
import re
import threading
import time
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray
from visualization_msgs.msg import MarkerArray

from probf_ros.errors import one_line
from probf_ros.nodes.filter.diagnostics import Complaint, entry, examine, figures
from probf_ros.nodes.filter.io import FilterIO
from probf_ros.nodes.filter.markers import Scene
from probf_ros.nodes.ros import dds, names
from probf_ros.nodes.ros.base import ConfiguredNode
from probf_ros.nodes.ros.wait_set import Stopped
from probf_ros.runtime.diagnostics import Level

_PERIOD = 0.1
_REPORT_SECONDS = 1.0
_THROTTLE_SECONDS = 5.0


class Reporter:
    def __init__(self, node: ConfiguredNode, wiring: FilterIO) -> None:
        self._node, self._wiring = node, wiring
        self._diagnostics = node.create_publisher(DiagnosticArray, names.DIAGNOSTICS, dds.reliable())
        self._markers = node.create_publisher(MarkerArray, names.MARKERS, dds.reliable(1))
        self._scene = Scene(wiring.shield)
        self._logged: dict[str, float] = {}
        self._closed = threading.Event()
        self._publishing = threading.Lock()
        self._thread = threading.Thread(target=self._run, name="reporter", daemon=True)
        self._thread.start()

    def close(self) -> None:
        with self._publishing:
            self._closed.set()
            self._node.destroy_publisher(self._diagnostics)
            self._node.destroy_publisher(self._markers)

    def _run(self) -> None:
        news, reported = self._wiring.findings.news, -math.inf
        while not self._closed.wait(_PERIOD):
            try:
                if news.is_set() or time.monotonic() - reported >= _REPORT_SECONDS:
                    news.clear()
                    reported = time.monotonic()
                    self._report()
                self._draw()
            except Stopped:
                return
            except Exception as error:  # a fault in reporting must neither stop the filter nor pass unseen
                self._log([(Level.ERROR, f"Reporting failed: {one_line(error)}.")])

    def _report(self) -> None:
        node, wiring, config = self._node, self._wiring, self._wiring.shield.config
        complaints, span, values = node.loop.call(lambda: examine(wiring))
        with self._publishing:
            if self._closed.is_set():
                return
            complaints += [(Level.WARN, sentence) for sentence in dds.type_mismatches(node, config)]
            if wiring.supervisor.last is not None and not node.clock_source.running and not config.lockstep:
                complaints.append(
                    (Level.ERROR, "'use_sim_time' is set, but there is no /clock: no watchdog can act.")
                )
            if wiring.takes_obstacles and dds.is_latched(node, config.obstacle_topic):
                node.loop.post(wiring.hear_latched_obstacles)
            name, robot = node.get_fully_qualified_name(), type(wiring.shield.robot).__name__
            message = DiagnosticArray(status=[entry(name, robot, complaints, figures(span) | values)])
            message.header.stamp = node.get_clock().now().to_msg()
            self._diagnostics.publish(message)
        # Between a simulation's episodes there is always a first state to wait for.
        self._log([it for it in complaints if not (config.simulated and it[1].startswith("Waiting"))])

    def _draw(self) -> None:
        with self._publishing:
            tick = self._wiring.supervisor.last
            if tick is not None and not self._closed.is_set() and self._markers.get_subscription_count():
                self._markers.publish(self._scene.draw(tick, self._wiring.frames.world))

    def _log(self, complaints: Sequence[Complaint]) -> None:
        now, logger = time.monotonic(), self._node.get_logger()
        self._logged = {kind: when for kind, when in self._logged.items() if now - when < _THROTTLE_SECONDS}
        for level, sentence in complaints:
            if (kind := re.sub(r"[-+.e\d]+", "", sentence)) in self._logged:
                continue
            self._logged[kind] = now
            if level is Level.ERROR:
                logger.error(sentence)
            else:
                logger.warning(sentence)
