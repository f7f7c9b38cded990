"""The filter's end of the link to the trainer: samples go out, models come in. No tick waits for either."""

import math
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from std_msgs.msg import Float64MultiArray, String, UInt8MultiArray

from probf_ros.errors import ModelError, one_line
from probf_ros.nodes.ros import dds, names
from probf_ros.nodes.ros.base import ConfiguredNode
from probf_ros.nodes.ros.wire import read_model, write_samples
from probf_ros.runtime.samples import columns
from probf_ros.runtime.supervisor import Supervisor

_BATCH_SECONDS = 0.1
_BATCHES_KEPT = 600
"""A trainer that starts late, or was cut off, still gets the last minute."""


class ModelLink:
    def __init__(self, node: ConfiguredNode, supervisor: Supervisor) -> None:
        self._node, self._supervisor = node, supervisor
        self._session = float(secrets.randbits(48))  # times of different sessions do not compare
        self._columns = columns(supervisor.shield.robot.states, supervisor.shield.robot.inputs)
        self._batches = 0
        self._flush_at = 0.0
        self._closed = False
        self._worker = ThreadPoolExecutor(1, "model", node.loop.give_way)
        self._samples = node.create_publisher(Float64MultiArray, names.SAMPLES, dds.latched(_BATCHES_KEPT))
        self._verdicts = node.create_publisher(String, names.VERDICT, dds.latched())
        self._models = node.create_subscription(UInt8MultiArray, names.MODEL, self._on_model, dds.latched())
        self.adopted, self.adopted_at = 0, math.nan
        self.refusal = ""
        """Why the latest model was refused, if it was."""
        self.refused_at = -math.inf

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._flush_at:
            self.flush()

    def flush(self) -> None:
        self._flush_at = time.monotonic() + _BATCH_SECONDS
        if rows := self._supervisor.samples.take():
            self._samples.publish(write_samples(self._session, self._batches, self._columns, rows))
            self._batches += 1

    def close(self) -> None:
        self._closed = True
        self._node.destroy_subscription(self._models)
        self._worker.shutdown(wait=False, cancel_futures=True)
        self._node.destroy_publisher(self._samples)
        self._node.destroy_publisher(self._verdicts)

    def _on_model(self, message: UInt8MultiArray) -> None:
        self._worker.submit(self._stage, message)

    def _stage(self, message: UInt8MultiArray) -> None:
        shield = self._supervisor.shield
        try:
            if not shield.learn:
                raise ModelError("'learn' is false, which freezes the model.")
            blob, since = read_model(message, self._session)
            staged = shield.stage_model(blob, since=since)
        except Exception as error:  # whatever the trainer sent, the filter goes on with the model it has
            job = partial(self._refuse, f"{one_line(error)}.")
        else:
            job = partial(self._adopt, staged)
        self._node.loop.post(lambda: None if self._closed else job())

    def _adopt(self, staged: Any) -> None:
        self._supervisor.shield.adopt(staged)
        self.adopted += 1
        self.adopted_at, self.refusal = time.monotonic(), ""
        self._verdicts.publish(String(data="adopted"))

    def _refuse(self, reason: str) -> None:
        self.refusal, self.refused_at = reason, time.monotonic()
        self._verdicts.publish(String(data=f"refused: {reason}"))
