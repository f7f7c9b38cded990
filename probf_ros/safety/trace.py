"""The record of an episode or a log, a row per tick. Simulation and replay write it; reports read it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from probf_ros.safety.result import Result, Status
from probf_ros.support.arrays import Array, Indices


@dataclass(frozen=True)
class Trace:
    """N ticks of a robot with n states, m inputs and b barriers."""

    t: Array
    """(N,) seconds."""
    state: Array
    """(N, n) the true state in simulation, the measured one in a log."""
    h: Array
    """(N, b) the barriers at `state`."""
    desired: Array
    """(N, m)"""
    command: Array
    """(N, m)"""
    status: Indices
    """(N,) `Status.code`."""
    delta: Array
    """(N,) the margin achieved."""
    seconds: Array
    """(N,) how long `step` took."""
    forecast: Array
    """(N, 3, n) `SafetyFilter.forecast`: nominal error, learned error and σ, one tick ahead; or NaN."""

    @classmethod
    def blank(cls, ticks: int, states: int, inputs: int, barriers: int) -> "Trace":
        """A trace to fill in, with `write`."""

        def unknown(*shape: int) -> Array:
            return np.full((ticks, *shape), np.nan)

        return cls(
            t=unknown(),
            state=unknown(states),
            h=unknown(barriers),
            desired=unknown(inputs),
            command=unknown(inputs),
            status=np.zeros(ticks, dtype=np.int64),
            delta=unknown(),
            seconds=unknown(),
            forecast=unknown(3, states),
        )

    @classmethod
    def join(cls, parts: Sequence["Trace"]) -> "Trace":
        """At least one trace, end to end."""
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def write(
        self, tick: int, t: float, state: Array, desired: Array, result: Result, forecast: Array
    ) -> None:
        self.t[tick] = t
        self.state[tick] = state
        self.h[tick] = result.h
        self.desired[tick] = desired
        self.command[tick] = result.command
        self.status[tick] = result.status.code
        self.delta[tick] = result.delta
        self.forecast[tick] = forecast

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, ticks: slice | Indices) -> "Trace":
        return Trace(*(getattr(self, column.name)[ticks] for column in fields(self)))

    @property
    def least_h(self) -> float:
        return float(np.fmin.reduce(self.h, axis=None, initial=np.inf))

    @property
    def unsafe(self) -> np.ndarray:
        """(N,) whether any `h < 0`."""
        return np.asarray((self.h < 0).any(axis=1))

    @property
    def warned(self) -> np.ndarray:
        """(N,) whether the status was a warning."""
        return self.status >= Status.RELAXED.code

    @property
    def change(self) -> Array:
        """(N,) the distance from the desired command to the safe one."""
        return np.linalg.norm(self.command - self.desired, axis=1)
