"""Feeds the black box all that the filter hears and says, and has it written on an ERROR or on request."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from operator import length_hint
from pathlib import Path
from typing import Any

from rclpy.logging import get_logging_directory
from rclpy.serialization import serialize_message

from probf_ros.errors import one_line
from probf_ros.interfaces.codec import Batch
from probf_ros.logs.black_box import SECONDS, BlackBox
from probf_ros.nodes.filter.io import FilterIO
from probf_ros.nodes.ros import dds
from probf_ros.nodes.ros.base import ConfiguredNode

_AFTERMATH = 1.0
"""Seconds after an ERROR that its bag still holds."""
_PAUSE = SECONDS / 2
"""Between two bags for ERRORs. One that comes sooner is in the next bag."""
_LARGE = 2**16
"""Bytes. A cloud or a grid with more is kept as it is, since a copy would hold the next tick up."""


class BlackBoxLink:
    """Outlives a configuration, as latched messages do. All but the writing runs on the working thread."""

    def __init__(self, node: ConfiguredNode) -> None:
        config, self._node = node.config, node
        folder = Path(config.black_box_folder or Path(get_logging_directory(), "probf_black_box"))
        own = node.get_fully_qualified_name().strip("/").replace("/", ".")
        self._box = BlackBox(folder / own, config.black_box_megabytes * 1e6)
        self.on = bool(config.black_box_megabytes) and not config.simulated
        self._waiting: list[tuple[str, type, Batch]] = []
        self._writer = ThreadPoolExecutor(1, "black box")
        self._resolve = cache(node.resolve_topic_name)
        self._due, self._written_at = math.inf, -math.inf
        if self.on:
            node.loop.tap = self._hear

    def follow(self, io: FilterIO) -> None:
        """A new configuration."""
        self._io, io.tap = io, self.tell
        self._armed = self._erring = False

    def tell(self, topic: str, message: Any) -> None:
        """A message that the node has published."""
        if self.on:
            self._waiting.append((topic, type(message), [(message, time.monotonic())]))

    def settle(self, configured: bool) -> None:
        """After each poll, once the command has gone out. As bytes, messages cost no garbage collection."""
        if self.on and configured:
            self._watch()
        clock = self._node.clock_source
        for name, message_class, batch in self._waiting:
            topic, kind = self._resolve(name), dds.type_name(message_class)
            for message, steady in batch:
                if not isinstance(message, bytes) and _bulk(message) < _LARGE:
                    message = serialize_message(message)
                size = len(message) if isinstance(message, bytes) else _bulk(message) + _LARGE
                self._box.keep(topic, kind, steady, clock.arrival(steady), size, message)
        self._waiting.clear()
        if time.monotonic() >= self._due:
            self._written_at = time.monotonic()
            self.write()

    def write(self) -> "Future[Path]":
        clock, self._due = self._node.clock_source, math.inf
        job = self._box.snapshot(clock.now(), clock.stamp(time.monotonic()), serialize_message)
        return self._writer.submit(self._write, job)

    def close(self) -> None:
        """An ERROR just before the end is written too."""
        self.settle(False)
        if self._due < math.inf:
            self.write()
        self._writer.shutdown()

    def _hear(self, subscription: Any, batch: Batch) -> None:
        if subscription.msg_type.__name__ != "Clock":
            self._waiting.append((subscription.topic, subscription.msg_type, batch))

    def _watch(self) -> None:
        """Inputs that are still missing at the start are no incident."""
        last = self._io.runtime.supervisor.last
        self._armed |= last is not None and not last.unprotected
        erring, self._erring = self._erring, self._armed and self._io.diagnostics.erring
        if self._erring and not erring:
            self._due = min(self._due, max(time.monotonic() + _AFTERMATH, self._written_at + _PAUSE))

    def _write(self, job: Callable[[], Path]) -> Path:
        try:
            folder = job()
        except Exception as error:  # nobody waits for the bag of an ERROR
            self._node.get_logger().error(f"The black box could not be written: {one_line(error)}.")
            raise
        self._node.get_logger().info(f"The black box is in {folder}.")
        return folder


def _bulk(message: Any) -> int:
    return length_hint(getattr(message, "data", ()))
