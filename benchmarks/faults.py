"""The filter node's logic in closed loop, with faults at random and without.

    python benchmarks/faults.py [--episodes 1000] [--seed 0]

Half of the episodes are a pendulum's and half a wheeled base's, ten for each robot and its untrained filter.
The exit status is 1 where a robot leaves its safe set unwarned or is not filtered again after its faults,
or where more than one in 1,000 episodes without faults has an alarm.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

EACH = 10


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--episodes", type=int, default=1000, help="with faults, and as many without")
    parser.add_argument("--seed", type=int, default=0, help="the first robot's")
    args = parser.parse_args()
    sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
    from runtime.fault_loop import run

    met = True
    for faulty in (False, True):
        outcomes = []
        for seed in range(args.seed, args.seed + -(-args.episodes // EACH)):
            for episode, outcome in enumerate(run(seed, EACH, faulty)):
                outcomes.append(outcome)
                if outcome.unwarned or not outcome.recovered or (outcome.alarms and not faulty):
                    faults = [
                        f"{it.kind} {it.topic} {it.start:.2f} to {it.end:.2f} s" for it in outcome.faults
                    ]
                    first = "" if faulty or not outcome.alarms else outcome.alarms[0].text
                    print(
                        f"seed {seed}, episode {episode}: least h {outcome.least_h:.2g}, unwarned at "
                        f"{outcome.unwarned}, recovered {outcome.recovered}; {'; '.join(faults)}{first}",
                        flush=True,
                    )
        least = np.array([outcome.least_h for outcome in outcomes])
        unwarned, alarmed = (sum(bool(getattr(it, key)) for it in outcomes) for key in ("unwarned", "alarms"))
        relaxed = sum(bool(it.alarms) and all(alarm.only_relaxed for alarm in it.alarms) for it in outcomes)
        stuck = sum(not outcome.recovered for outcome in outcomes)
        print(
            f"{len(outcomes)} episodes {'with' if faulty else 'without'} faults: {(least < 0).sum()} left "
            f"the safe set, {unwarned} unwarned; {alarmed} had an alarm, {relaxed} of them only `relaxed`; "
            f"{stuck} ended in the fallback; the median least h was {np.median(least):.2g}."
        )
        met &= not unwarned and not stuck and (faulty or alarmed <= max(len(outcomes) // 1000, 1))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
