"""What a simulated robot's body must offer. `World` adds the delay, the actuators and the sensors."""

from abc import ABC, abstractmethod

import numpy as np

from probf_ros.support.arrays import Array


class Plant(ABC):
    state: Array
    """The true state, in the robot's order. It is replaced, never changed in place. Angles do not wrap."""

    @abstractmethod
    def reset(self, start: Array | None, rng: np.random.Generator) -> None:
        """Begin an episode at `start`, or at the plant's own rest pose."""

    @abstractmethod
    def flow(self, u: Array, seconds: float) -> None:
        """Let time pass under a constant input."""

    def change(self, done: float) -> None:  # noqa: B027
        """Let this share of `simulator.change` have set in."""

    def clearances(self, h: Array) -> Array:
        """The true value of each barrier. A plant that knows the real shapes replaces those in `h`."""
        return h
