"""A subscription to messages of megabytes, such as clouds."""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rclpy.qos import ReliabilityPolicy

from probf_ros.interfaces.codec import Batch
from probf_ros.interfaces.point_cloud import PointCloudCodec
from probf_ros.nodes.ros import dds
from probf_ros.nodes.ros.base import ConfiguredNode

_MALLOC = {-1: 2**27, -2: 2**26, -3: 2**25}
"""glibc's M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, in bytes."""


class CloudFeed:
    """Reliable where the publishers allow it. At best effort, nearly every large cloud loses a fragment."""

    def __init__(
        self,
        node: ConfiguredNode,
        topic: str,
        depth: int,
        handler: Callable[[Batch], None],
        raw: bool = False,
    ) -> None:
        kind = dds.message_class(PointCloudCodec.type_name)
        self._node, self._topic, self._depth = node, topic, depth
        self._subscribe = lambda qos: node.loop.subscribe(kind, topic, qos, handler, raw)
        self._reliable = False
        _keep_freed_memory()
        self._subscription: Any = self._subscribe(dds.from_anyone(depth))

    def outdated(self) -> bool:
        """Whether the publishers call for the other kind of subscription. Any thread may ask."""
        offered = {end.qos_profile.reliability for end in dds.publishers(self._node, self._topic)}
        return bool(offered) and (offered == {ReliabilityPolicy.RELIABLE}) != self._reliable

    def adapt(self) -> None:
        if self._subscription is not None and self.outdated():
            self.close()
            self._reliable = not self._reliable
            self._subscription = self._subscribe(
                (dds.reliable if self._reliable else dds.from_anyone)(self._depth)
            )

    def close(self) -> None:
        self._node.loop.unsubscribe(self._subscription)
        self._subscription = None


def _keep_freed_memory() -> None:
    """rclpy copies a message several times. Into fresh pages, that takes far longer than reading it."""
    with suppress(AttributeError):  # another C library
        for parameter, size in _MALLOC.items():
            ctypes.CDLL(None).mallopt(parameter, size)
