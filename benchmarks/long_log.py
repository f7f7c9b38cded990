"""Time and peak memory of the log commands on a long bag of the Segway at 500 Hz.

    python benchmarks/long_log.py [--minutes 15 60]

The bag repeats five simulated episodes, with noisy sensors, and holds the state and both commands of every
tick. Each command runs as a process of its own, start-up included. The exit status is 1 where one needs
1 GB or more, is less than 10 times faster than real time, or slows down with length.
"""

import argparse
import itertools
import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

NOISE = [0.001, 0.001, 0.005, 0.005]
RATE = 500


def episodes():
    """The messages of each tick, by episode."""
    import numpy as np

    from probf_ros.config import load_config
    from probf_ros.logs.bag.writer import standard_types
    from probf_ros.safety.filter import SafetyFilter
    from probf_ros.simulation.controller import Controller
    from probf_ros.simulation.episode import run_episode
    from probf_ros.simulation.world import World

    config = load_config("segway", {"state_noise": NOISE})
    world, controller, shield = World(config), Controller(config), SafetyFilter(config)
    store, rng = standard_types(), np.random.default_rng(0)

    def make(kind, *fields):
        return store.types[kind](*fields)

    def serialise(kind, *fields):
        return kind, bytes(store.serialize_cdr(make(kind, *fields), kind))

    header = make("std_msgs/msg/Header", make("builtin_interfaces/msg/Time", 0, 0), "")
    layout = make("std_msgs/msg/MultiArrayLayout", [], 0)
    for episode in range(5):
        trace = run_episode(world, controller, shield, episode)
        measured = trace.state + world.noise * rng.standard_normal(trace.state.shape)
        yield [
            (
                serialise("sensor_msgs/msg/JointState", header, ["x", "theta"], x[:2], x[2:], np.zeros(0)),
                serialise("std_msgs/msg/Float64MultiArray", layout, desired),
                serialise("std_msgs/msg/Float64MultiArray", layout, safe),
            )
            for x, desired, safe in zip(measured, trace.desired, trace.command, strict=True)
        ]


def write_bag(folder, minutes):
    from probf_ros.logs.bag.writer import Recorder

    pause = [None] * 10
    ticks = itertools.cycle([tick for episode in episodes() for tick in (*episode, *pause)])
    with Recorder(folder) as bag:
        for count, tick in enumerate(itertools.islice(ticks, round(minutes * 60 * RATE))):
            if tick:
                (kind, state), desired, safe = tick
                now = 10**9 + count * 10**9 // RATE
                bag.write(
                    "/state", kind, now, state[:4] + struct.pack("<iI", *divmod(now, 10**9)) + state[12:]
                )
                bag.write("/command/desired", desired[0], now, desired[1])
                bag.write("/command/safe", safe[0], now, safe[1])


def measure(words):
    """Seconds, and the peak resident megabytes."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "probf_ros.cli.main", *words], stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"probf {words[0]} failed.")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, nargs="+", default=[15.0, 60.0])
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="only write the longest bag there")
    args = parser.parse_args()
    if args.write:
        write_bag(args.write, max(args.minutes))
        return 0
    speeds, met = {}, True
    for minutes in sorted(args.minutes):
        with tempfile.TemporaryDirectory() as scratch:
            bag, model = f"{scratch}/bag", f"{scratch}/model.npz"
            # In a process of its own, since a child's peak memory starts from its parent's.
            subprocess.run([sys.executable, __file__, "--write", bag, "--minutes", str(minutes)], check=True)
            replay = ["replay", "segway", bag, "--model", model]
            commands = {
                "info": ["info", bag],
                "train": ["train", "segway", bag, "--out", model],
                "replay": replay,
                "replay --learn --out": [*replay, "--learn", "--out", f"{scratch}/out"],
            }
            for name, words in commands.items():
                seconds, megabytes = measure(words)
                speed = 60 * minutes / seconds
                met &= megabytes < 1000 and speed >= 0.8 * speeds.setdefault(name, speed)
                met &= speed >= 10 or minutes < max(args.minutes)
                print(
                    f"{minutes:5g} min  {name:22}{seconds:7.1f} s{speed:7.1f} × real time{megabytes:6.0f} MB",
                    flush=True,
                )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
