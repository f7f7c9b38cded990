"""The configured filter's topics: messages in, the supervisor's decisions out."""

import numpy as np
from rclpy.duration import Duration
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from probf_ros.errors import ConfigError
from probf_ros.nodes.filter.model_link import ModelLink
from probf_ros.nodes.ros import dds, names
from probf_ros.nodes.ros.base import ConfiguredNode
from probf_ros.nodes.ros.messages import Commands, nanoseconds, states_for
from probf_ros.nodes.ros.wait_set import Batch
from probf_ros.nodes.ros.wire import StatusFormat
from probf_ros.runtime.diagnostics import DiagnosticWindow
from probf_ros.runtime.frames import Frames
from probf_ros.runtime.obstacles import Disc, Obstacles
from probf_ros.runtime.supervisor import Decision, Supervisor
from probf_ros.safety.filter import SafetyFilter
from probf_ros.support.arrays import Array

_IDLE = 0.05


class FilterIO:
    """Lives from `configure` to `cleanup`, on the node's working thread."""

    def __init__(self, node: ConfiguredNode, shield: SafetyFilter) -> None:
        self._node, self._clock, self.shield = node, node.clock_source, shield
        config = shield.config
        self._states, self._commands = states_for(config, shield.robot.states), Commands(config)
        self._heard = Commands(config)
        _check_topics(node)
        self.active = False
        self.foreign_states = 0
        self.supervisor = Supervisor(shield, node.clock_source, self._publish)
        self.findings = DiagnosticWindow()
        self.frames = Frames(node, config.frame_id)
        self.link = ModelLink(node, self.supervisor)
        self.takes_obstacles = bool(config.obstacle_topic) and shield.robot.defines("obstacle_variables")
        self._obstacles = Obstacles(config.max_obstacles, self.frames.lookup)
        self.discs: list[Disc] = []
        self._hears_latched = False
        self._status_format = StatusFormat(shield.robot, shield.barrier_names)
        self._no_forecast = np.full((3, len(shield.robot.states)), np.nan)

        # In lockstep a lost message would stop the world, even one sent before discovery has finished.
        outgoing = dds.latched(10) if config.lockstep else dds.reliable()
        incoming = dds.reliable if config.lockstep else dds.from_anyone
        self._status = node.create_publisher(Float64MultiArray, names.STATUS, outgoing)
        self._output = node.create_publisher(
            self._commands.kind, names.SHADOW if config.shadow else config.safe_topic, outgoing
        )
        subscribe, kind = node.loop.subscribe, self._commands.kind
        self._inputs = []
        if self.takes_obstacles:
            self._inputs.append(subscribe(MarkerArray, config.obstacle_topic, incoming(), self._on_markers))
        if self.supervisor.downstream is not None:
            applied = config.applied_topic or config.safe_topic
            self._inputs.append(subscribe(kind, applied, incoming(), self._on_applied))
        self._inputs.append(subscribe(kind, config.desired_topic, incoming(1), self._on_desired))
        # The queue is deep since other joints may share the topic; only the newest of ours is answered.
        self._inputs.append(subscribe(self._states.kind, config.state_topic, incoming(16), self._on_states))

    def patience(self) -> float:
        """For how many seconds the node may wait for a message."""
        if not self.active or self._clock.simulated:
            return _IDLE
        return min(self.supervisor.deadline - self._clock.now(), _IDLE)

    def serve(self) -> None:
        """Act on what has arrived. The command goes out first, and all else after it."""
        if not self.active:
            return
        if (now := self._clock.now()) >= max(self._obstacles.review_at, self.supervisor.deadline):
            self._review_obstacles(now)
        if tick := self.supervisor.poll():
            self._announce(tick)
        self.link.flush_if_due()

    def reset(self) -> None:
        self.supervisor.reset()
        self.link.flush()

    def deactivate(self) -> None:
        if self.active:
            self.active = False
            self.supervisor.stop()
            self.link.flush()
            self._output.wait_for_all_acked(Duration(seconds=0.5))

    def hear_latched_obstacles(self) -> None:
        """Also get what was published before we listened. Only a latching publisher can serve this."""
        if not self._hears_latched and self._inputs:
            self._hears_latched = True
            topic = self.shield.config.obstacle_topic
            self._inputs.append(
                self._node.loop.subscribe(MarkerArray, topic, dds.latched(100), self._on_markers)
            )

    def close(self) -> None:
        self.deactivate()
        while self._inputs:
            self._node.loop.unsubscribe(self._inputs.pop())
        self._node.destroy_publisher(self._output)
        self._node.destroy_publisher(self._status)
        self.link.close()
        self.frames.close()

    def _on_states(self, batch: Batch) -> None:
        for message, arrival in batch:
            if (reading := self._states.read(message)) is None:
                self.foreign_states += 1
                continue
            self.frames.see(message)
            if self.active:
                self.supervisor.on_state(
                    nanoseconds(message.header.stamp), *reading, self._clock.arrival(arrival)
                )

    def _on_desired(self, batch: Batch) -> None:
        if self.active:
            message, arrival = batch[-1]
            self.supervisor.on_desired(*self._commands.read(message), self._clock.arrival(arrival))

    def _on_applied(self, batch: Batch) -> None:
        for message, arrival in batch if self.active else ():
            self.supervisor.on_applied(self._heard.read(message)[0], self._clock.arrival(arrival))

    def _on_markers(self, batch: Batch) -> None:
        for message, arrival in batch:
            self._obstacles.receive(message.markers, self._clock.arrival(arrival))

    def _review_obstacles(self, now: float) -> None:
        discs, self.supervisor.blocked = self._obstacles.discs(now)
        if discs != self.discs and not self.supervisor.blocked:
            try:
                self.shield.set_obstacles(discs)
                self.discs = discs
            except ValueError as error:
                self.supervisor.blocked = str(error)

    def _publish(self, command: Array) -> None:
        stamp = self._node.get_clock().now().nanoseconds if self._commands.stamped else 0
        self._output.publish(self._commands.write(command, stamp))

    def _announce(self, tick: Decision) -> None:
        if self.shield.config.lockstep or self._status.get_subscription_count():
            forecast = self._no_forecast if tick.stamp is None else self.shield.forecast
            self._status.publish(
                self._status_format.write(tick.stamp, tick.desired, tick.result, tick.seconds, forecast)
            )
        self.findings.note(tick)


def _check_topics(node: ConfiguredNode) -> None:
    config, resolve = node.config, node.resolve_topic_name
    if not config.shadow and resolve(config.safe_topic) == resolve(config.desired_topic):
        raise ConfigError(
            f"'safe_topic' and 'desired_topic' are both {resolve(config.safe_topic)}, "
            "so the controller would reach the motors unfiltered."
        )
    if config.shadow and resolve(config.safe_topic) == resolve(names.SHADOW):
        raise ConfigError(f"With 'shadow', 'safe_topic' must not be {resolve(names.SHADOW)}.")
