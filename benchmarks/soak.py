"""One filter through 10 million ticks of a Segway with noisy sensors and one tick of delay.

The exit status is 1 where memory grows by 5 MB, or the covariance is not positive definite.
"""

import argparse
import os
import sys

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import numpy as np
import psutil

from probf_ros import SafetyFilter, Status
from probf_ros.config import load_config
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.episode import run_episode
from probf_ros.simulation.protocol import read_scenario
from probf_ros.simulation.world import World

_PARTS = 10


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=10_000_000)
    config = load_config("segway", read_scenario("sensors", "segway"))
    world, controller, shield = World(config), Controller(config), SafetyFilter(config)
    each = -(-parser.parse_args().ticks // (_PARTS * world.ticks))
    print("     ticks  MB     passed, µs  changed, µs  least eigenvalue  unsafe episodes")
    memory, eigenvalues, unsafe = [], [], 0
    for part in range(_PARTS):
        medians = []
        for episode in range(part * each, (part + 1) * each):
            trace = run_episode(world, controller, shield, episode)
            passed, unsafe = trace.status == Status.PASSED.code, unsafe + trace.unsafe.any()
            medians.append([1e6 * np.median(trace.seconds[ticks]) for ticks in (passed, ~passed)])
        memory.append(psutil.Process().memory_info().rss / 1e6)
        eigenvalues.append(np.linalg.eigvalsh(shield.model().covariance)[0])
        fast, slow = np.nanmedian(medians, axis=0)
        print(
            f"{(episode + 1) * world.ticks:>10,}  {memory[-1]:<5.1f}  {fast:<10.1f}  {slow:<11.1f}  "
            f"{eigenvalues[-1]:<16.2e}  {unsafe} of {episode + 1}",
            flush=True,
        )
    return int(not (memory[-1] < memory[0] + 5 and min(eigenvalues) > 0))


if __name__ == "__main__":
    sys.exit(main())
