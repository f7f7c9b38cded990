"""The Segway at 500 Hz on a computer that keeps pausing its processes.

The filter node's `Supervisor` runs on a clock that this script turns, so a seed gives the same pauses on
any machine. The filter and the controller pause at random times; the plant never waits for them.

python benchmarks/stalls.py [RUNS]
"""

import argparse
import heapq
import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from probf_ros import SafetyFilter
from probf_ros.config import Config, load_config
from probf_ros.nodes.sim.timing import Motors, Schedule
from probf_ros.runtime.clock import SteadyClock
from probf_ros.runtime.supervisor import Supervisor
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.world import World
from probf_ros.support.arrays import Array

TRANSPORT, WORK = 0.15e-3, 0.3e-3
"""Seconds that a message is under way, and that a tick takes."""
LONGEST_PAUSE = 0.05


@dataclass(frozen=True)
class Load:
    per_second: float
    median: float
    """Of a pause's length in seconds, which is log-normal with σ = 1."""


LOADS = {"none": Load(0, 0), "short": Load(60, 1.5e-3), "long": Load(4, 8e-3)}


class Pauses:
    def __init__(self, load: Load, seed: list[int]) -> None:
        self._load, self._rng = load, np.random.default_rng(seed)
        self._start = self._end = 0.0 if load.per_second else math.inf

    def over(self, t: float) -> float:
        """The first moment from `t` on at which the process runs. Times must not go back."""
        while self._end <= t:
            self._start = self._end + self._rng.exponential(1 / self._load.per_second)
            self._end = self._start + min(self._load.median * self._rng.lognormal(), LONGEST_PAUSE)
        return self._end if t >= self._start else t


class TurnedClock(SteadyClock):
    t = 0.0

    def now(self) -> float:
        return self.t


class Computer:
    """The controller and the filter, between the sensor and the motors."""

    def __init__(self, config: Config, load: Load, run: int) -> None:
        self.controller, self._clock = Controller(config), TurnedClock()
        self.supervisor = Supervisor(SafetyFilter(config), self._clock, self._publish)
        self._filter, self._control = Pauses(load, [run, 0]), Pauses(load, [run, 1])
        self._queue: list[tuple[float, int, int | None, Array]] = []  # a desired command has no stamp
        self._order = count()
        self.changes: list[float] = []

    def reset(self, episode: int, motors: Motors) -> None:
        self._motors = motors
        self._queue.clear()
        self.controller.reset(episode)
        self.supervisor.reset()

    def sense(self, now: float, stamp: int, t: float, x: Array) -> None:
        answered = self._control.over(now + TRANSPORT) + WORK
        heapq.heappush(self._queue, (now + TRANSPORT, next(self._order), stamp, x))
        heapq.heappush(self._queue, (answered + TRANSPORT, next(self._order), None, self.controller(t, x)))

    def run_until(self, end: float) -> None:
        queue, supervisor, clock = self._queue, self.supervisor, self._clock
        while (due := min(queue[0][0] if queue else math.inf, supervisor.deadline)) < end:
            clock.t = self._filter.over(max(due, clock.t))
            if clock.t >= end:
                return
            while queue and queue[0][0] <= clock.t:
                arrival, _, stamp, values = heapq.heappop(queue)
                if stamp is None:
                    supervisor.on_desired(values, "", arrival)
                else:
                    supervisor.on_state(stamp, values, "", arrival)
            if (decision := supervisor.poll()) and np.isfinite(decision.desired).all():
                self.changes.append(float(np.abs(decision.result.command - decision.desired).sum()))

    def _publish(self, command: Array) -> None:
        self._clock.t += WORK
        self._motors.receive(command.copy(), self._clock.t + TRANSPORT)


def simulate(config: Config, load: Load, run: int, episodes: int) -> tuple[list[float], float, float]:
    """Each episode's least h, the mean change to the command, and the share of late ticks."""
    world, schedule, computer = World(config, run), Schedule(config), Computer(config, load, run)
    least, late = [], 0
    for episode in range(episodes):
        world.reset(run * episodes + episode)
        motors = Motors(np.zeros(len(config.input_min)), config.dt)
        computer.reset(episode, motors)
        h = math.inf
        for tick in range(world.ticks):
            stamp = schedule.stamp(episode, tick)
            now = stamp * 1e-9
            computer.sense(now, stamp, world.t, world.measure())
            computer.run_until(now + config.dt)
            command, punctual = motors.over(now)
            world.advance(command)
            h, late = min(h, world.h().min()), late + (not punctual)
        least.append(h)
    return least, float(np.mean(computer.changes)), late / (episodes * world.ticks)


def main(runs: int, episodes: int = 20) -> None:
    config = load_config("segway", {"rate": 500, "episodes": episodes})
    print(f"{'pauses':>8} {'late':>7} {'unsafe':>12} {'least h':>9} {'change':>7}")
    for name, load in LOADS.items():
        h, change, late = zip(*(simulate(config, load, run, episodes) for run in range(runs)), strict=True)
        unsafe = f"{np.sum(np.array(h) < 0)} of {np.size(h)}"
        print(f"{name:>8} {np.mean(late):>7.1%} {unsafe:>12} {np.min(h):>9.1e} {np.mean(change):>7.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("runs", nargs="?", type=int, default=25, help="each a new filter, for 20 episodes")
    main(parser.parse_args().runs)
