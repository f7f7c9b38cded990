"""`simulator_node`: the true robot. It runs the episodes, records them and reports on them."""

import sys
import time
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

from rclpy.serialization import serialize_message
from std_msgs.msg import String
from std_srvs.srv import Trigger

from probf_ros.interfaces.codec import Batch
from probf_ros.logs.bag.cdr import parse, serialise
from probf_ros.logs.bag.writer import Recorder
from probf_ros.nodes.ros import dds, names, process
from probf_ros.nodes.ros.base import ConfiguredNode
from probf_ros.nodes.sim.driver import EpisodeDriver
from probf_ros.nodes.sim.results import Facts, conclude, episode_facts, episode_line, summary_line
from probf_ros.scene.sources import read_sources


class SimulatorNode(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        self._told_at = 0.0
        self._episode = 0
        self._bag: Recorder | None = None
        self._unwritten: list[tuple[int, str, str, bytes]] = []
        self._full_name = cache(self.resolve_topic_name)
        self._verdicts: list[str] = []
        self._reset: Any = self.create_client(Trigger, names.RESET)
        self._end_episode: Any = self.create_client(Trigger, names.END_EPISODE)
        self.loop.subscribe(String, names.VERDICT, dds.latched(10), self._on_verdicts)

    def work(self) -> None:
        config = self.config
        plant = EpisodeDriver(self, self._tape, self._progress)
        self._meet_the_others([plant.lidar.topic] if plant.lidar else [])
        process.tell("started", None)
        traces, episodes = [], []
        with ExitStack() as stack:
            if config.record:
                self._bag = stack.enter_context(Recorder(Path(config.out) / "bag"))
                stack.callback(self._write)
            for self._episode in range(config.episodes + config.test_episodes):
                traces.append(plant.run(self._episode))
                facts = episode_facts(config, self._episode, traces[-1], plant.uncertain)
                facts |= plant.world.plant.facts()
                if not config.lockstep:
                    facts |= {"late_ticks": plant.late, "slipped_ticks": plant.slipped}
                self._finish_episode(facts)
                episodes.append(facts)
        process.tell("phase", "running the nominal filter, and writing the report")
        summary = conclude(config, traces, episodes, plant.lidar.drive_map if plant.lidar else None)
        self.get_logger().info(summary_line(summary))
        process.tell("summary", summary)

    def _meet_the_others(self, sensors: list[str]) -> None:
        config, wait = self.config, self.loop.wait_until
        heard = [config.state_topic, *sensors]
        wait(lambda: all(dds.answers(self, topic, config.safe_topic) for topic in heard), "the filter")
        wait(lambda: dds.answers(self, config.state_topic, config.desired_topic), "the controller")
        wait(self._reset.service_is_ready, "the filter")
        if config.episodes or config.out:
            wait(self._end_episode.service_is_ready, "the trainer")
        self._call(self._reset)  # answered only once the filter is active

    def _finish_episode(self, facts: Facts) -> None:
        config, known = self.config, len(self._verdicts)
        self._call(self._reset)
        self.get_logger().info(episode_line(facts))
        process.tell("episode", facts)
        self._write()
        if self._bag is not None:
            self._bag.flush()
        if facts["training"]:
            self._call(self._end_episode)
            # In real time the next episode runs while the trainer fits.
            if config.lockstep or facts["episode"] == config.episodes:
                process.tell("phase", "refitting")
                self.loop.wait_until(lambda: len(self._verdicts) > known, "the trainer's model")
                facts["model"] = self._verdicts[-1]

    def _call(self, client: Any) -> None:
        future = client.call_async(Trigger.Request())
        future.add_done_callback(lambda _: self.loop.post(lambda: None))
        self.loop.wait_until(future.done, f"an answer from {client.srv_name}")

    def _on_verdicts(self, batch: Batch) -> None:
        self._verdicts += [message.data for message, _ in batch]

    def _tape(self, topic: str, message: Any, stamp: int) -> None:
        if self._bag is not None:
            kind = dds.type_name(message.__class__)
            self._unwritten.append((stamp, topic, kind, serialize_message(message)))
            if self.config.lockstep:  # in real time the disk has to wait for the episode's end
                self._write()

    def _write(self) -> None:
        if self._bag is None:
            return
        # With equal stamps, a scan comes first, then the state, its desired command, and the safe one.
        order = {self.config.state_topic: 0, self.config.desired_topic: 1}
        order |= {source.topic: -1 for source in read_sources(self.config.options)}
        self._unwritten.sort(key=lambda entry: (entry[0], order.get(entry[1], 2)))
        for stamp, topic, kind, content in self._unwritten:
            # rclpy leaves stray memory in a message's gaps and after its end, which some readers refuse.
            self._bag.write(self._full_name(topic), kind, stamp, serialise(parse(content, kind)))
        self._unwritten.clear()

    def _progress(self, tick: int, ticks: int) -> None:
        if tick == ticks or time.monotonic() - self._told_at > 0.1:
            self._told_at = time.monotonic()
            process.tell("progress", self._episode + tick / ticks)


def main() -> int:
    return process.run(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
