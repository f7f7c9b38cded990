"""The commands that were sent, by time: which of them acts when, for any delay."""

import math

from probf_ros.native.jit import entry, kernel
from probf_ros.native.linalg import add, copy, fill
from probf_ros.native.struct import Struct, array, variable
from probf_ros.support.arrays import Array

_CAPACITY = 4096


class CommandHistory(Struct):
    """A ring of the latest commands, in the order of their times. Command k is in row k % _CAPACITY."""

    times: Array = array(_CAPACITY, fill=math.nan)  # when each command was sent, in seconds
    values: Array = array(_CAPACITY, "m", fill=math.nan)
    """Each command, as a driver with the limits `rate_max` lets it through."""
    first: int = variable(0)  # the number of the oldest command that is kept
    end: int = variable(0)  # the number that the next command gets
    resting: Array = array("m")  # what acts before the first command
    rate_max: Array = array("m", fill=math.inf)  # how fast each input can change, per second
    dt: float  # the tick, in seconds
    tolerance: float  # times closer than this are the same time
    scratch: Array = array("m")  # one command, for `average`

    def __init__(self, inputs: int, dt: float) -> None:
        super().__init__(m=inputs, dt=dt, tolerance=1e-3 * dt)

    def clear(self) -> None:
        self.first = self.end = 0


@entry
def push(commands: CommandHistory, t: float, u: Array) -> None:
    """Record a command, in place of any at or after `t`."""
    end = commands.end
    while end > commands.first and commands.times[(end - 1) % _CAPACITY] > t - commands.tolerance:
        end -= 1
    commands.times[end % _CAPACITY] = t
    kept, last = commands.values[end % _CAPACITY], (end - 1) % _CAPACITY
    before, seconds = commands.resting, commands.dt
    if end > commands.first:
        before, seconds = commands.values[last], t - commands.times[last]
    for j in range(len(u)):
        reach, change = commands.rate_max[j] * seconds, u[j] - before[j]
        kept[j] = before[j] + math.copysign(reach, change) if abs(change) > reach else u[j]
    commands.end = end + 1
    commands.first = max(commands.first, commands.end - _CAPACITY)


@kernel
def command_at(commands: CommandHistory, start: float, end: float, u: Array) -> float:
    """Write into `u` the command in force at `start`, and return until when it is, at most `end`.

    The times are those of sending: subtract the delay from the robot's.
    """
    until, k = end, commands.end - 1
    while k >= commands.first and commands.times[k % _CAPACITY] - start > commands.tolerance:
        until = min(until, commands.times[k % _CAPACITY])
        k -= 1
    copy(u, commands.values[k % _CAPACITY] if k >= commands.first else commands.resting)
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
