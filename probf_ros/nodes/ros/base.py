"""What every node has: its config, its wait loop and its clock."""

import hashlib
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.time_source import CLOCK_TOPIC
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from probf_ros.config import Config, override
from probf_ros.config.robots import is_topic
from probf_ros.errors import RobotError
from probf_ros.interfaces.codec import Batch, nanoseconds
from probf_ros.native.cache import cache_folder
from probf_ros.nodes.ros import dds
from probf_ros.nodes.ros.parameters import read_config
from probf_ros.nodes.ros.wait_set import WaitSetLoop
from probf_ros.runtime.clock import KEPT_READINGS, SimulatedClock, SteadyClock
from probf_ros.support.files import write_atomically

_QUIET = 3.0
"""Seconds of waiting before the node says so."""


class ConfiguredNode(Node):
    """`work` runs on one thread, with the wait loop; an executor serves the services on another."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.config = read_config(self)
        self.loop = WaitSetLoop(self)
        if is_topic(self.config.robot):
            self.config = _with_description(self, self.loop, self.config)
        self.clock_source = SteadyClock()
        clock_topic = self.resolve_topic_name(CLOCK_TOPIC)
        for subscription in list(self.subscriptions):
            if subscription.topic_name == clock_topic:  # rclpy's own, under use_sim_time, keeps one reading
                self.clock_source = self._simulated = SimulatedClock()
                self._set_ros_time: Callable[..., object] = subscription.callback
                self.destroy_subscription(subscription)
                self.loop.subscribe(Clock, CLOCK_TOPIC, dds.from_anyone(KEPT_READINGS), self._on_clock)

    def _on_clock(self, batch: Batch) -> None:
        self._set_ros_time(batch[-1][0])
        for message, steady in batch:
            self._simulated.set(nanoseconds(message.clock), steady)

    def work(self) -> None:
        """The node's life. It ends by returning, or when the wait loop raises `Stopped`."""
        raise NotImplementedError


def _with_description(node: Node, loop: WaitSetLoop, config: Config) -> Config:
    """Wait for the URDF on `robot_state_publisher`'s topic, and keep it as a file, which the config names."""
    from probf_ros.arm.description.documents import parse_xml
    from probf_ros.arm.description.macros import has_macros

    heard: list[tuple[Any, float]] = []
    topic = node.resolve_topic_name(config.robot)
    subscription = loop.subscribe(String, topic, dds.latched(), heard.extend)
    loop.wait_until(lambda: heard, f"a URDF on {topic}", _QUIET)
    loop.unsubscribe(subscription)
    content = heard[-1][0].data.encode()
    path = (
        cache_folder() / "descriptions" / hashlib.sha256(content).hexdigest()[:32] / "robot_description.urdf"
    )
    if has_macros(path, parse_xml(content, topic)):  # they are Python, which no topic may run
        raise RobotError(f"The URDF on {topic} has xacro macros: expand them before it is published.")
    write_atomically(path, content)
    return override(config, {"robot": str(path)})
