"""`probf check`: how each barrier is enforced, and whether the input bounds allow it."""

import argparse
from typing import Any

from probf_ros.cli.options import add_config, config_from, emit
from probf_ros.config.schema import ARM_FILES
from probf_ros.safety.analysis.config_check import review
from probf_ros.safety.filter import SafetyFilter
from probf_ros.simulation.world import World

_STARTS = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    config = config_from(args)
    shield = SafetyFilter(config)
    if config.robot.endswith(ARM_FILES):
        from probf_ros.arm.review import review_arm

        return _conclude(args, *review_arm(shield))
    starts = []
    if shield.robot.defines("start") and shield.robot.defines("controller"):
        world = World(config)
        for episode in range(_STARTS):
            world.reset(episode)
            starts.append(world.state)
    found = review(shield, starts)
    robot, width = shield.robot, max(len("barrier"), *map(len, shield.barrier_names))
    lines = [
        f"{type(robot).__name__} at {config.rate:g} Hz",
        f"states: {', '.join(robot.states)}; inputs: {', '.join(robot.inputs)}",
        f"learned: {', '.join(shield.learner.signature.uncertain)}",
        f"integration steps a tick: {shield.learner.substeps}",
        f"decay: {', '.join(f'{d:g}' for d in shield.decay)} ({'given' if config.decay else 'derived'})",
        f"the filter's set covers {found.inside:.0%} of the ranges",
        "",
        f"{'barrier':<{width}}  relative degree  constraint  infeasible share of its edge",
    ]
    for name, barrier in found.barriers.items():
        share = f"{barrier.infeasible:.1%}" if barrier.samples else "no edge in the ranges"
        lines.append(f"{name:<{width}}  {barrier.relative_degree:<15}  {barrier.constraint:<10}  {share}")
    data = {
        "ok": not found.weaknesses,
        "decay": shield.decay,
        "barriers": {name: vars(barrier) for name, barrier in found.barriers.items()},
        "notes": found.notes,
        "weaknesses": found.weaknesses,
    }
    return _conclude(args, data, lines)


def _conclude(args: argparse.Namespace, data: dict[str, Any], lines: list[str]) -> int:
    lines += ["", *(f"Note: {note}" for note in data["notes"])]
    lines += [f"Weakness: {text}" for text in data["weaknesses"]] or ["No weakness found."]
    emit(args, data, "\n".join(lines))
    return 1 if data["weaknesses"] else 0
