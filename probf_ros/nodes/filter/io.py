"""The configured filter's topics. What to make of their messages is for the runtime to decide."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import QoSProfile
from std_msgs.msg import Float64MultiArray, UInt8MultiArray

from probf_ros.errors import ConfigError
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.interfaces.codec import Batch
from probf_ros.interfaces.point_cloud import PointCloudCodec
from probf_ros.interfaces.sensor import SENSORS
from probf_ros.nodes.filter.backstop import Backstop
from probf_ros.nodes.filter.controllers import Controllers
from probf_ros.nodes.filter.model_link import ModelLink
from probf_ros.nodes.filter.surroundings import MarkerFeed, TransformFeed
from probf_ros.nodes.ros import dds, names
from probf_ros.nodes.ros.base import ConfiguredNode
from probf_ros.nodes.ros.clouds import CloudFeed
from probf_ros.nodes.ros.lease import BEAT
from probf_ros.nodes.ros.wire import StatusFormat, write_picture
from probf_ros.runtime.decision import Level
from probf_ros.runtime.diagnostics import Diagnostics
from probf_ros.runtime.filter import FilterRuntime
from probf_ros.runtime.layout import GRID
from probf_ros.runtime.sources import sources_of
from probf_ros.scene.picture import StopPicture
from probf_ros.support.arrays import Array


class FilterIO:
    """Lives from `configure` to `cleanup`, on the node's working thread."""

    def __init__(
        self, node: ConfiguredNode, shield: SafetyFilter, feed: MarkerFeed, tf: TransformFeed
    ) -> None:
        self._node, self.shield, config = node, shield, shield.config
        feed.follow(config.obstacle_topic if shield.scene.axes else "")
        self.feed = feed
        self.runtime = runtime = FilterRuntime(shield, node.clock_source, self._publish, tf.tree, feed.store)
        _check_topics(node)
        _check_arm(shield)
        self.diagnostics = Diagnostics(runtime)
        self.link = ModelLink(node, runtime.supervisor)
        self._worker = ThreadPoolExecutor(1, "clouds", node.loop.give_way)
        if not config.lockstep:
            runtime.points.worker = self._worker
        self.tap: Callable[[str, Any], None] = lambda topic, message: None
        """Is told of each command and status that goes out, for the black box."""
        self._inputs: list[Any] = []
        self.clouds: list[CloudFeed] = []
        self._status_format = StatusFormat(shield.robot, shield.barrier_names)

        # In lockstep a lost message would stop the world, even one sent before discovery has finished.
        outgoing = dds.latched(10) if config.lockstep else dds.reliable()
        incoming = dds.reliable if config.lockstep else dds.from_anyone
        command = runtime.commands.type_name
        self._command = dds.message_class(command)()
        self._status = node.create_publisher(Float64MultiArray, names.STATUS, outgoing)
        self._pictures = None
        if config.simulated and sources_of(shield.robot):  # for the simulator's report
            self._pictures = node.create_publisher(UInt8MultiArray, names.PICTURES, outgoing)
        self._output = node.create_publisher(
            type(self._command), names.SHADOW if config.shadow else config.safe_topic, outgoing
        )
        for source in sources_of(shield.robot):
            handler = partial(runtime.on_points, source.name)
            if source.type == PointCloudCodec.option:
                self.clouds.append(CloudFeed(node, source.topic, 1, handler))
            else:
                self._listen(SENSORS[source.type].type_name, source.topic, incoming(1), handler)
            if source.pose is None:
                tf.listen()
        for name, (topic, kind) in runtime.layout.topics.items():
            qos = dds.latched() if kind == GRID else dds.from_anyone(1)
            self._listen(kind, topic, qos, partial(runtime.on_layout, name))
            tf.listen()
        if runtime.supervisor.downstream is not None:
            self._listen(command, config.applied_topic or config.safe_topic, incoming(), runtime.on_applied)
        self._listen(command, config.desired_topic, incoming(1), runtime.on_desired)
        self._backstop = Backstop(node, runtime)
        real_arm = hasattr(shield.robot, "interface") and not config.simulated
        self._controllers = Controllers(node, shield) if real_arm else None
        self._action = None
        if (follower := runtime.supervisor.follower) and not config.shadow and find_spec("control_msgs"):
            from probf_ros.nodes.filter.action import TrajectoryAction

            self._action = TrajectoryAction(node, runtime, follower)
        self._activated, self._tended_at = False, 0.0
        # The queue is deep since other joints may share the topic; only the newest of ours is answered.
        self._listen(runtime.states.type_name, config.state_topic, incoming(16), runtime.on_states)

    def patience(self) -> float:
        """For how many seconds the node may wait for a message."""
        beat = self._tended_at + BEAT - time.monotonic()
        if not self.runtime.active or self.runtime.clock.simulated:
            return beat
        return min(
            self.runtime.supervisor.deadline - self.runtime.clock.now(), self.shield.config.dt * 2, beat
        )

    def serve(self) -> None:
        """Act on what has arrived. The command goes out first, and all else after it."""
        if self.runtime.active and (decision := self.runtime.supervisor.poll()):
            if self._pictures is not None and decision.stamp and (picture := self.picture()):
                self._pictures.publish(write_picture(decision.stamp * 1e-9, picture))
            status = self._status_format.write(decision, self.shield.forecast)
            self.tap(names.STATUS, status)
            if self.shield.config.lockstep or self._status.get_subscription_count():
                self._status.publish(status)
            self.diagnostics.note(decision)
            self._backstop.note(decision)
            if self._action:
                self._action.give_feedback()
            self._tend(BEAT / 2)  # now it is least likely to keep a state waiting
        self._tend(BEAT)
        self.diagnostics.watch()
        self.link.flush_if_due()

    def picture(self) -> StopPicture | None:
        """A wheeled robot's, unless the last tick predicted no stop."""
        last = self.runtime.supervisor.last
        return None if last is None or last.unprotected else self.shield.stop_picture()

    def reset(self) -> None:
        self.runtime.supervisor.reset()
        self.link.flush()

    def activate(self) -> None:
        self.feed.hear_latched(wait=True)
        self._activated = True
        self._tend(0.0)

    def deactivate(self) -> None:
        self._activated = False
        self._stop()

    def close(self) -> None:
        self.deactivate()
        for feed in self.clouds:
            feed.close()
        self._worker.shutdown(wait=False, cancel_futures=True)
        while self._inputs:
            self._node.loop.unsubscribe(self._inputs.pop())
        self._node.destroy_publisher(self._output)
        self._node.destroy_publisher(self._status)
        if self._pictures is not None:
            self._node.destroy_publisher(self._pictures)
        for part in (self.link, self._backstop, self._controllers, self._action):
            if part is not None:
                part.close()

    def _listen(self, kind: str, topic: str, qos: QoSProfile, handler: Callable[[Batch], None]) -> None:
        self._inputs.append(self._node.loop.subscribe(dds.message_class(kind), topic, qos, handler))

    def _tend(self, interval: float) -> None:
        """Renew the watchdog's lease, and go live once the arm's controller and `stop_service` allow it."""
        if time.monotonic() < self._tended_at + interval:
            return
        self._tended_at, controllers = time.monotonic(), self._controllers
        self._backstop.beat()
        missing, mismatch = self._backstop.missing(), controllers.mismatch() if controllers else ""
        if missing or mismatch:
            self.runtime.notice("downstream", Level.ERROR, mismatch or missing, 5 * BEAT)
        if mismatch:
            self._stop()
        elif self._activated and not (missing or (controllers and controllers.awaited)):
            self.runtime.active = True

    def _stop(self) -> None:
        if self.runtime.active:
            self.runtime.active = False
            self.runtime.supervisor.stop()
            self._backstop.release()
            self.link.flush()
            self._output.wait_for_all_acked(Duration(seconds=0.5))

    def _publish(self, command: Array) -> None:
        stamp = self._node.get_clock().now().nanoseconds if hasattr(self._command, "header") else 0
        self._output.publish(self.runtime.commands.write(self._command, command.tolist(), stamp))
        self.tap(self._output.topic, self._command)


def _check_arm(shield: SafetyFilter) -> None:
    config, interface = shield.config, getattr(shield.robot, "interface", "position")
    if config.shadow or config.simulated:
        return
    if config.command_type == "joint_trajectory" and interface != "position":
        raise ConfigError(
            "A joint_trajectory_controller takes positions, whatever it sends to the motors: set "
            f"'command_interface: position', or send {interface} commands to a forward controller."
        )
    if interface == "effort" and not config.stop_service:
        raise ConfigError(
            "Effort commands need 'stop_service', since no effort holds an arm whose state is lost: give a "
            "Trigger that hands it to its brakes or a holding controller, or 'none' if its driver does that."
        )


def _check_topics(node: ConfiguredNode) -> None:
    config, resolve = node.config, node.resolve_topic_name
    if not config.shadow and resolve(config.safe_topic) == resolve(config.desired_topic):
        raise ConfigError(
            f"'safe_topic' and 'desired_topic' are both {resolve(config.safe_topic)}, "
            "so the controller would reach the motors unfiltered."
        )
    if config.shadow and resolve(config.safe_topic) == resolve(names.SHADOW):
        raise ConfigError(f"With 'shadow', 'safe_topic' must not be {resolve(names.SHADOW)}.")
