"""The Segway's safety through the four nodes.

python benchmarks/ros_episodes.py lockstep          5 training episodes, then 100 test starts
python benchmarks/ros_episodes.py realtime [HZ...]  20 on the wall clock, the trainer idle and fitting
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from probf_ros.config import load_config
from probf_ros.nodes.launch import graph
from probf_ros.nodes.launch.runner import private_domain, run_graph


def simulate(**settings: object) -> dict:
    events: dict = {}
    nodes = graph.simulation(load_config("segway", settings))
    with private_domain() as domain, tempfile.TemporaryDirectory() as folder:
        run_graph(nodes, Path(folder), domain, events.__setitem__)
    return events["summary"]


def lockstep() -> None:
    started = time.monotonic()
    summary = simulate(episodes=5, test_episodes=100)
    for title, episodes in (("training", summary["episodes"][:5]), ("test", summary["episodes"][5:])):
        print(
            f"{title}: h < 0 in {sum(it['violations'] > 0 for it in episodes)} of {len(episodes)}, "
            f"least h {min(it['least_h'] for it in episodes):.2e}, "
            f"mean change {np.mean([it['mean_change'] for it in episodes]):.4f}"
        )
    print(f"nominal filter: h < 0 in {summary['nominal']['violations']} of {summary['trials']}")
    print(f"{time.monotonic() - started:.0f} s")


def realtime(rates: list[float]) -> None:
    print(f"{'Hz':>6} {'trainer':>8} {'unsafe':>9} {'least h':>10} {'change':>8} {'late':>8} {'slipped':>8}")
    for rate in rates:
        for trainer, training in (("idle", 0), ("fitting", 20)):
            summary = simulate(realtime=True, rate=rate, episodes=training, test_episodes=20 - training)
            late, slipped, ticks = (
                sum(it[key] for it in summary["episodes"]) for key in ("late_ticks", "slipped_ticks", "ticks")
            )
            print(
                f"{rate:>6g} {trainer:>8} {summary['violations']:>3} of 20 {summary['least_h']:>10.1e} "
                f"{summary['mean_change']:>8.3f} {late / ticks:>8.2%} {slipped / ticks:>8.2%}",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=("lockstep", "realtime"))
    parser.add_argument("rates", nargs="*", type=float, default=[500.0])
    args = parser.parse_args()
    lockstep() if args.mode == "lockstep" else realtime(args.rates)
