"""The commands that were sent, by time: which of them acts when, for any delay."""

import math
from dataclasses import dataclass

import numpy as np

from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import add, copy, fill
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array, Indices

_CAPACITY = 4096


@dataclass(frozen=True, eq=False)
class CommandHistory(KernelStruct):
    """A ring of the latest commands, in the order of their times."""

    times: Array
    values: Array
    span: Indices
    """(2,) how many commands came before the oldest that is kept, and how many in all."""
    resting: Array
    """(m,) what acts before the first command."""
    rate_max: Array
    """(m,) per second. What is kept is what a driver with these limits lets through."""
    dt: float
    tolerance: float
    """Times closer than this are the same time."""
    scratch: Array


def make_history(inputs: int, dt: float) -> CommandHistory:
    return CommandHistory(
        times=np.full(_CAPACITY, np.nan),
        values=np.full((_CAPACITY, inputs), np.nan),
        span=np.zeros(2, np.int64),
        resting=np.zeros(inputs),
        rate_max=np.full(inputs, np.inf),
        dt=dt,
        tolerance=1e-3 * dt,
        scratch=np.zeros(inputs),
    )


@kernel
def append(commands: CommandHistory, t: float, u: Array) -> None:
    """Record a command, in place of any at or after `t`."""
    span = commands.span
    while span[1] > span[0] and commands.times[(span[1] - 1) % _CAPACITY] > t - commands.tolerance:
        span[1] -= 1
    commands.times[span[1] % _CAPACITY] = t
    kept, last = commands.values[span[1] % _CAPACITY], (span[1] - 1) % _CAPACITY
    before, seconds = commands.resting, commands.dt
    if span[1] > span[0]:
        before, seconds = commands.values[last], t - commands.times[last]
    for j in range(len(u)):
        reach, change = commands.rate_max[j] * seconds, u[j] - before[j]
        kept[j] = before[j] + math.copysign(reach, change) if abs(change) > reach else u[j]
    span[1] += 1
    span[0] = max(span[0], span[1] - _CAPACITY)


@entry
def push(commands: CommandHistory, t: float, u: Array) -> None:
    append(commands, t, u)


@kernel
def command_at(commands: CommandHistory, start: float, end: float, u: Array) -> float:
    """Write into `u` the command in force at `start`, and return until when it is, at most `end`.

    The times are those of sending: subtract the delay from the robot's.
    """
    until, k = end, commands.span[1] - 1
    while k >= commands.span[0] and commands.times[k % _CAPACITY] - start > commands.tolerance:
        until = min(until, commands.times[k % _CAPACITY])
        k -= 1
    copy(u, commands.values[k % _CAPACITY] if k >= commands.span[0] else commands.resting)
    return until if end - until > commands.tolerance else end


@kernel
def average(commands: CommandHistory, start: float, end: float, out: Array) -> None:
    """The mean command between two times of sending."""
    fill(out, 0.0)
    now = start
    while now < end:
        until = command_at(commands, now, end, commands.scratch)
        add(out, (until - now) / (end - start), commands.scratch)
        now = until
