"""The filter's samples as rows of numbers, for the trainer.

Commands carry no stamps, so only the filter can say which command went with which state.
"""

from array import array
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from probf_ros.support.arrays import Array


class Kind(IntEnum):
    TICK = 0
    """A state, and the command that went to the motors for it."""
    COMMAND = 1
    """A command alone: from a watchdog, from downstream, or while `learn` is false."""
    END = 2
    """The episode is over."""


def columns(states: Sequence[str], inputs: Sequence[str]) -> list[str]:
    return ["kind", "episode", "time", *states, *inputs]


class SampleBuffer:
    """Collects rows until they are taken."""

    def __init__(self, states: int, inputs: int) -> None:
        self._no_state = np.full(states, np.nan)
        self._no_command = np.full(inputs, np.nan)
        self._rows = array("d")
        self.episode = 0

    def tick(self, t: float, state: Array, command: Array) -> None:
        self._add(Kind.TICK, t, state, command)

    def command(self, t: float, command: Array) -> None:
        self._add(Kind.COMMAND, t, self._no_state, command)

    def end(self, t: float) -> None:
        self._add(Kind.END, t, self._no_state, self._no_command)
        self.episode += 1

    def take(self) -> "array[float]":
        rows, self._rows = self._rows, array("d")
        return rows

    def _add(self, kind: Kind, t: float, state: Array, command: Array) -> None:
        self._rows.extend((kind, self.episode, t))
        self._rows.frombytes(state.tobytes() + command.tobytes())
