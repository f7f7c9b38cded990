"""First episodes, with default settings, on plants that share no equations with the filter.

The second figure of alarms, and the largest jump of the command, are the worst in any episode's second half.
In that half, the positions at each stop's end are scored too: the error is the learned ÷ the nominal one.
"""

import argparse
import itertools
import math
import time
from importlib import import_module

import numpy as np

from probf_ros import SafetyFilter, Status
from probf_ros.learning.stop_forecast import StopForecasts

PLANTS = {
    "pole": "poles:GymPole",
    "worn_pole": "poles:WornPole",
    "double_pole": "poles:GymDoublePole",
    "crazyflie": "crazyflie:Crazyflie",
    "arm": "bodies:Arm",
    "wide_arm": "bodies:WideArm",
    "crane": "bodies:Crane",
    "birotor": "bodies:Birotor",
    "servo": "bodies:Servo",
}
VARIANTS = {"default": {}, "no_learning": {"learn": False}, "delta_0": {"delta": 0}, "refits": {}}
"""A first episode has no refits, so `refits` makes one each quarter of it."""


def episode(kind, shield, rng, driver, noisy, refits):
    plant, rate = kind(rng, driver), kind.settings["rate"]
    ticks, states, results, seconds = round(kind.seconds * rate), [], [], []
    stops, scored = StopForecasts(shield.learned, shield.constraint.calibration), []
    for tick in range(ticks):
        x = plant.state + noisy * kind.noise * rng.normal(size=len(kind.noise))
        desired, started = plant.desired(tick / rate, x), time.thread_time()
        results.append(shield.step(tick / rate, x, desired))
        seconds.append(time.thread_time() - started)
        ended = stops.add(results[max(tick - 1, 0)].command)
        scored += ended if tick >= ticks // 2 else []
        plant.advance(results[-1].command)
        states.append(plant.state)
        if shield.compiled.h(states[-1]).min() < 0:
            break
        if refits and tick % (ticks // 4) == ticks // 8:
            shield.refit()
    least = shield.compiled.h(np.array(states)).min()
    commands = np.array([result.command for result in results])
    scored = np.array(scored or [np.full((3, len(x)), np.nan)])[:, :, shield.compiled.barrier_reads]
    nominal, learned, sigma = scored.transpose(1, 0, 2)
    return {
        "unsafe": least < 0,
        "use": kind.usefulness(np.array(states)) if kind.usefulness else least,
        "passed": np.mean([result.status is Status.PASSED for result in results]),
        "alarms": np.mean([result.cause is not None for result in results]),
        "late_alarms": np.mean([result.cause is not None for result in results[len(results) // 2 :]]),
        "jump": np.abs(np.diff(commands[len(commands) // 2 - 1 :], axis=0)).max(initial=0),
        "stop_error": math.sqrt(np.mean(np.sum(learned**2, axis=0) / np.sum(nominal**2, axis=0))),
        "covered": np.mean(np.heaviside(2 * sigma - np.abs(learned), 1.0)),
        "seconds": np.median(seconds),
        "states": np.array(states),
        "results": results,
    }


def run(name, driver, noisy, variant, seeds):
    module, _, member = PLANTS[name].partition(":")
    kind = getattr(import_module(f"plants.{module}"), member)
    for seed in seeds:
        shield = SafetyFilter.from_robot(kind.robot(), **kind.settings | VARIANTS[variant])
        yield episode(kind, shield, np.random.default_rng(seed), driver, noisy, variant == "refits")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="+", choices=PLANTS)
    parser.add_argument(
        "--drivers", nargs="+", default=["random", "push"], choices=["random", "push", "rail"]
    )
    parser.add_argument("--noise", nargs="+", type=int, default=[0, 1], choices=[0, 1])
    parser.add_argument("--variants", nargs="+", default=["default"], choices=VARIANTS)
    parser.add_argument("--episodes", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print(
        "| plant | driver | noise | filter | unsafe | use: min, median, max | passed | alarms | jump "
        "| stops: error, ±2σ | µs |"
    )
    for case in itertools.product(args.plants, args.drivers, args.noise, args.variants):
        runs = list(run(*case, range(args.seed, args.seed + args.episodes)))
        each = {key: np.array([one[key] for one in runs]) for key in runs[0].keys() - {"states", "results"}}
        use = ", ".join(f"{value:.4f}" for value in np.percentile(each["use"], [0, 50, 100]))
        print(
            f"| {' | '.join(map(str, case))} | {each['unsafe'].sum()} of {len(runs)} | {use} "
            f"| {each['passed'].mean():.0%} | {each['alarms'].mean():.1%}, {each['late_alarms'].max():.1%} "
            f"| {each['jump'].max():.3g} "
            f"| {np.nanmedian(each['stop_error']):.3g}, {np.nanmean(each['covered']):.1%} "
            f"| {1e6 * np.median(each['seconds']):.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
