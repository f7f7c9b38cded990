"""The filter node without its topics: messages in, and decisions out."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from probf_ros.interfaces.codec import Batch, Codec, Foreign, Unusable, codecs_for, nanoseconds
from probf_ros.runtime.clock import SteadyClock
from probf_ros.runtime.frames import Frames, Tf
from probf_ros.runtime.obstacles import Obstacles
from probf_ros.runtime.supervisor import Supervisor
from probf_ros.safety.filter import SafetyFilter
from probf_ros.support.arrays import Array


class FilterRuntime:
    """Hand each topic's messages to its `on_` method, and then poll the supervisor."""

    def __init__(
        self, shield: SafetyFilter, clock: SteadyClock, publish: Callable[[Array], None], tf: Tf
    ) -> None:
        self.shield, self.clock, config = shield, clock, shield.config
        self.states, self.commands = codecs_for(config, shield.robot)
        self._applied = codecs_for(config, shield.robot)[1]
        self.supervisor = Supervisor(shield, clock, publish)
        self.frames = Frames(config.frame_id, tf)
        self.obstacles = Obstacles(config.max_obstacles, self.frames.lookup, shield.set_obstacles)
        self.takes_obstacles = bool(config.obstacle_topic) and shield.robot.defines("obstacle_variables")
        self.supervisor.sources += [self.obstacles] * self.takes_obstacles
        self.active = False
        self.foreign = ""
        """What was wrong with the last message on the state's topic that was not about this robot."""

    def on_states(self, batch: Batch) -> None:
        for message, arrival in batch:
            try:
                reading = _read(self.states, message)
            except Foreign as phrase:
                self.foreign = str(phrase)
                continue
            self.frames.see(message)
            if self.active:
                stamp = nanoseconds(message.header.stamp)
                self.supervisor.on_state(stamp, *reading, self.clock.arrival(arrival))

    def on_desired(self, batch: Batch) -> None:
        for message, arrival in batch[-1:] if self.active else ():
            self.supervisor.on_desired(*_read(self.commands, message), self.clock.arrival(arrival))

    def on_applied(self, batch: Batch) -> None:
        for message, arrival in batch if self.active else ():
            self.supervisor.on_applied(_read(self._applied, message)[0], self.clock.arrival(arrival))

    def on_markers(self, batch: Batch) -> None:
        for message, arrival in batch:
            self.obstacles.receive(message.markers, self.clock.arrival(arrival))


def _read(codec: Codec, message: Any) -> tuple[Array, str]:
    """The values; or NaN, and a phrase that says why."""
    try:
        return np.array(codec.read(message), float), ""
    except Foreign:
        raise
    except Unusable as phrase:
        return np.full(len(codec.names), math.nan), str(phrase)
