"""`controller_node`: the robot's own `controller`, which answers each state with a desired command."""

import sys
from contextlib import suppress

import numpy as np

from probf_ros.interfaces.codec import Batch, Unusable, codecs_for, nanoseconds
from probf_ros.nodes.ros import dds, process
from probf_ros.nodes.ros.base import ConfiguredNode
from probf_ros.nodes.sim.timing import Schedule
from probf_ros.simulation.controller import Controller


class ControllerNode(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("controller")
        config = self.config
        self._controller = Controller(config)
        self._states, self._commands = codecs_for(config, self._controller.robot)
        self._schedule = Schedule(config)
        self._episode, self._start = -1, 0
        self._stamp: int | None = None
        self._desired = self.create_publisher(
            dds.message_class(self._commands.type_name), config.desired_topic, dds.reliable()
        )

    def work(self) -> None:
        config = self.config
        if config.simulated:
            # The simulator starts once we listen, and our first answer must not be lost.
            self.loop.wait_until(
                lambda: dds.answers(self, config.desired_topic, config.safe_topic), "the filter"
            )
        incoming = dds.reliable() if config.lockstep else dds.from_anyone()
        self.loop.subscribe(
            dds.message_class(self._states.type_name), config.state_topic, incoming, self._on_states
        )
        while True:
            self.loop.poll(1.0)

    def _on_states(self, batch: Batch) -> None:
        for message, _ in reversed(batch):
            with suppress(Unusable):
                state, stamp = np.array(self._states.read(message)), nanoseconds(message.header.stamp)
                if self._schedule.starts_episode(stamp, self._stamp):
                    self._episode, self._start = self._episode + 1, stamp
                    self._controller.reset(self._episode)
                self._stamp = stamp
                desired = self._controller((stamp - self._start) / 1e9, state).tolist()
                self._desired.publish(self._commands.write(self._desired.msg_type(), desired, stamp))
                return


def main() -> int:
    return process.run(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
