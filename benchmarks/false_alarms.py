"""How often the library warns of a robot that has no fault and does not change.

    python benchmarks/false_alarms.py [--episodes N]

A quarter of the episodes go to each case. Each robot is up to 15% off, and keeps its filter for ten episodes.
"""

import argparse
from collections import Counter

from probf_ros import SafetyFilter, Status
from probf_ros.config import load_config
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.episode import run_episode
from probf_ros.simulation.world import World

CASES = (
    ("segway", {}),
    ("segway", {"simulator.noise": [0.001, 0.001, 0.005, 0.005]}),
    ("pendulum", {"simulator.resolution": [0.0015, 0.02]}),
    ("examples/cart_pole.yaml", {}),
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=1000)
    runs = max(parser.parse_args().episodes // (10 * len(CASES)), 1)
    for name, settings in CASES:
        config, counts = (
            load_config(name, {"simulator.spread": 0.15, "solver": "exact"} | settings),
            Counter(),
        )
        for run in range(runs):
            world, controller, shield = World(config, run), Controller(config, run), SafetyFilter(config)
            for episode in range(10):
                trace = run_episode(world, controller, shield, episode)
                counts["unsafe"] += bool(trace.unsafe.any())
                counts["with a fallback"] += bool((trace.status == Status.FALLBACK.code).any())
                counts.update(shield.health().warnings)
            counts["changes"] += shield.health().changes
        print(f"{name} {settings}, {10 * runs} episodes: {dict(counts)}", flush=True)


if __name__ == "__main__":
    main()
