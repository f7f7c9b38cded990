"""`trainer_node`: learns from the filters' samples, refits, and hands the models back."""

import math
import os
import sys
import time
from importlib import import_module
from pathlib import Path

from std_msgs.msg import Float64MultiArray, UInt8MultiArray
from std_srvs.srv import Trigger

from probf_ros.errors import MissingExtra, one_line, require
from probf_ros.interfaces.codec import Batch
from probf_ros.nodes.ros import dds, names, process
from probf_ros.nodes.ros.base import ConfiguredNode
from probf_ros.nodes.ros.wire import read_samples, write_model
from probf_ros.runtime.checkpoints import resume
from probf_ros.runtime.samples import ReplicaLearner, columns
from probf_ros.support.files import Author, clear_drafts

_BATCHES_QUEUED = 6000
"""Ten minutes of samples may pile up while fits run."""


class RobotSession:
    """The trainer's topics and service for the robot in one namespace."""

    def __init__(self, node: ConfiguredNode, namespace: str) -> None:
        self._node, self._config = node, node.config
        prefix = f"{namespace}/" if namespace else ""
        self._name = node.resolve_topic_name(prefix + names.END_EPISODE).rpartition("/")[0] or "/"
        checkpoint = names.checkpoint_path(node.config, self._name)
        shield, _ = resume(node.config, checkpoint, node.get_logger())
        self._author, self._files = Author(), [checkpoint] if checkpoint else []
        if checkpoint and shield.config.model == str(checkpoint):
            self._author.claim(checkpoint)
        if self._config.simulated and node.config.out:
            self._files.append(Path(node.config.out) / "model.npz")
        for path in self._files:
            clear_drafts(path, older_than=0.0)  # nobody else writes there
        self._replica = ReplicaLearner(shield)
        self._columns = columns(self._replica.shield.robot.states, self._replica.shield.robot.inputs)
        self._asked_at = math.inf
        self._refitted_at = time.monotonic()
        self._refits = 0
        self._models = node.create_publisher(UInt8MultiArray, prefix + names.MODEL, dds.latched())
        node.loop.subscribe(
            Float64MultiArray, prefix + names.SAMPLES, dds.latched(_BATCHES_QUEUED), self._on_samples
        )
        node.create_service(Trigger, prefix + names.END_EPISODE, self._on_request)

    def serve(self) -> None:
        now, replica, period = time.monotonic(), self._replica, self._config.refit_period
        # The request may overtake the episode's last samples. In lockstep the result must not depend on it.
        # A trainer that has just started may have none: DDS sends what it missed only after some seconds.
        patience = 30.0 if self._config.lockstep else 0.3 if replica.fresh else 5.0
        asked = self._asked_at <= now and (replica.at_end or now - self._asked_at > patience)
        timed = not self._config.simulated and replica.fresh and 0 < period <= now - self._refitted_at
        if asked or timed:
            self._asked_at = math.inf
            self._refit()

    def close(self) -> None:
        """Keep what was learned since the last refit; but a simulation's tests stay out of its model."""
        if self._replica.fresh and not (self._config.simulated and self._refits):
            self._save(self._replica.shield.export_model())

    def _refit(self) -> None:
        replica, logger, started = self._replica, self._node.get_logger(), time.monotonic()
        try:
            outcome = replica.refit()
            blob = replica.shield.export_model()
        except Exception as error:
            if self._config.simulated:
                raise
            logger.error(f"The refit for {self._name} failed: {one_line(error)}.")  # the other robots go on
        else:
            self._refits += 1
            self._save(blob)
            self._models.publish(write_model(blob, replica.session, replica.since))
            logger.info(f"Refitted {self._name} in {time.monotonic() - started:.1f} s. {outcome}")
        self._refitted_at = time.monotonic()

    def _save(self, blob: bytes) -> None:
        for path in self._files:
            try:
                self._author.write(path, blob)
            except OSError as error:
                if self._config.simulated:
                    raise
                self._node.get_logger().error(f"Cannot save the model to {path}: {one_line(error)}.")

    def _on_samples(self, batch: Batch) -> None:
        for message, _ in batch:
            if (samples := read_samples(message, self._columns)) is not None:
                self._replica.ingest(*samples)
            else:
                self._node.get_logger().error(
                    f"The samples from {self._name} are not those of the trainer's robot, and are ignored.",
                    throttle_duration_sec=10.0,
                )

    def _on_request(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        def note() -> None:
            self._asked_at = min(self._asked_at, time.monotonic())

        self._node.loop.post(note)
        response.success, response.message = True, f"A refit starts; its model comes on {names.MODEL}."
        return response


class TrainerNode(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("trainer")
        self.config = self.config.without_truth()

    def work(self) -> None:
        if not self.config.lockstep:
            os.nice(10)  # on a shared host, the filter's ticks come first
        sessions = [RobotSession(self, name) for name in dict.fromkeys(self.config.namespaces or ("",))]
        if self.config.episodes or not self.config.simulated:
            self._load_torch()
        try:
            while True:
                self.loop.poll(0.1)
                for session in sessions:
                    session.serve()
        finally:
            for session in sessions:
                session.close()

    def _load_torch(self) -> None:
        """Now, and not when a model is awaited."""
        try:
            require("gpytorch", "refit", "A refit")
        except MissingExtra as missing:
            self.get_logger().warning(f"Models are saved and shared, but not refitted. {missing}")
        else:
            import_module("probf_ros.learning.gp.fit")


def main() -> int:
    return process.run(TrainerNode)


if __name__ == "__main__":
    sys.exit(main())
