"""`recorder_node`: writes the filter's inputs and outputs into a bag, in a process of its own."""

import sys
import time
from functools import partial
from operator import itemgetter
from pathlib import Path

from probf_ros.errors import ConfigError
from probf_ros.interfaces.codec import Batch, codecs
from probf_ros.logs.bag.writer import FLUSH_SECONDS, Recorder
from probf_ros.nodes.ros import dds, names, process
from probf_ros.nodes.ros.base import ConfiguredNode


class RecorderNode(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        config = self.config
        if not config.out:
            raise ConfigError("The recorder needs 'out', the folder for the bag.")
        self._heard: list[tuple[int, str, str, bytes]] = []
        commands = (config.desired_topic, config.safe_topic, config.applied_topic, names.SHADOW)
        kinds = {
            config.state_topic: codecs("state_type")[config.state_type].type_name,
            **dict.fromkeys(commands, codecs("command_type")[config.command_type].type_name),
            config.obstacle_topic: "visualization_msgs/msg/MarkerArray",
            names.STATUS: "std_msgs/msg/Float64MultiArray",
        }
        for topic, kind in {self.resolve_topic_name(name): it for name, it in kinds.items() if name}.items():
            handler = partial(self._on_messages, topic, kind)
            self.loop.subscribe(dds.message_class(kind), topic, dds.from_anyone(2000), handler, raw=True)

    def work(self) -> None:
        with Recorder(Path(self.config.out) / "bag") as bag:
            self.get_logger().info(f"Recording into {bag.folder}.")
            while True:
                self.loop.poll(FLUSH_SECONDS)
                if not self._heard:
                    bag.flush()
                for stamp, topic, kind, content in sorted(self._heard, key=itemgetter(0)):
                    bag.write(topic, kind, stamp, content)
                self._heard.clear()

    def _on_messages(self, topic: str, kind: str, batch: Batch) -> None:
        now, steady = self.get_clock().now().nanoseconds, time.monotonic()
        for content, arrival in batch:
            # Messages queue while the disk is written, and must keep the time at which they came.
            queued = 0 if self.clock_source.simulated else round((steady - arrival) * 1e9)
            self._heard.append((now - queued, topic, kind, content))


def main() -> int:
    return process.run(RecorderNode)


if __name__ == "__main__":
    sys.exit(main())
