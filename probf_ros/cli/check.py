"""`probf check`: how each barrier is enforced, and whether that holds in closed loop."""

import argparse
from typing import Any

import numpy as np

from probf_ros.cli.formatting import columns
from probf_ros.cli.options import add_config, config_from, emit
from probf_ros.config.robots import URDF_FILES
from probf_ros.errors import ConfigError
from probf_ros.filter.review import Review, review
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.simulation.stress import Loop, closed_loops, is_frozen
from probf_ros.simulation.truth import start_of

_STARTS = 100
_NEAR = 0.5
"""Of the first clearance."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "--pose", type=float, nargs="+", metavar="Q", help="an arm's joint positions, to ask about"
    )


def run(args: argparse.Namespace) -> int:
    config = config_from(args)
    shield = SafetyFilter(config)
    if config.robot.endswith(URDF_FILES):
        from probf_ros.cli.check_arm import review_arm

        return _conclude(args, *review_arm(shield, args.pose))
    if args.pose:
        raise ConfigError("--pose is for an arm from a URDF.")
    robot, rng = shield.robot, np.random.default_rng(config.seed)
    found = review(shield, [start_of(robot, rng) for _ in range(_STARTS * robot.defines("start"))])
    loops = list(closed_loops(config, shield))
    _review_loops(shield, loops, found)
    looks_ahead = shield.constraint.kind(0) == "backup"
    lines = [
        f"{type(robot).__name__} at {config.rate:g} Hz",
        f"states: {', '.join(robot.states)}; inputs: {', '.join(robot.inputs)}",
        f"learned: {', '.join(shield.learner.signature.uncertain)}",
        f"integration steps a tick: {shield.learner.substeps}",
        f"decay: {', '.join(f'{d:g}' for d in shield.decay)} ({'given' if config.decay else 'derived'})",
        *[f"backup controller: {found.backup}"] * bool(found.backup),
        *[f"the filter's set covers {found.inside:.0%} of the ranges"] * (not looks_ahead),
        "",
        *_table(found, looks_ahead),
    ]
    lines += ["", "First episodes, on plants that are off by 'model_error', under a controller that"]
    lines += [f"  {loop.driver}: {_outcome(loop)}" for loop in loops]
    data = {
        "ok": not found.weaknesses,
        "decay": shield.decay,
        "barriers": {name: vars(barrier) for name, barrier in found.barriers.items()},
        "loops": [vars(loop) for loop in loops],
        "notes": found.notes,
        "weaknesses": found.weaknesses,
    }
    return _conclude(args, data, lines)


def _table(found: Review, looks_ahead: bool) -> list[str]:
    rows = [("barrier", "relative degree", "constraint", "infeasible share of its edge")]
    for name, barrier in found.barriers.items():
        share = f"{barrier.infeasible:.1%}" if barrier.samples else "no edge in the ranges"
        rows.append((name, str(barrier.relative_degree), barrier.constraint, share))
    return columns([row[:3] if looks_ahead else row for row in rows], left=4)


def _outcome(loop: Loop) -> str:
    if loop.broken:
        return f"crossed '{loop.broken}' after {loop.seconds:.2g} s"
    ending = f"safe until '{loop.escaped}' left its range, after" if loop.escaped else "safe for"
    return f"{ending} {loop.seconds:.2g} s, down to {loop.nearest:.0%} of its first clearance"


def _review_loops(shield: SafetyFilter, loops: list[Loop], found: Review) -> None:
    config = shield.config
    if not loops:
        found.weaknesses.append(
            "No closed loop ran: no safe state of rest was found. Give the robot a `start`."
        )
    if broken := [loop for loop in loops if loop.broken]:
        remedy = "Widen 'input_min' and 'input_max', improve the estimates, or give the robot a `backup`."
        if shield.constraint.kind(0) != "backup":
            remedy = "Set 'constraint: backup', which looks ahead to a stop."
        elif shield.delta < 3:
            remedy = "Raise 'delta' to 3."
        found.weaknesses.append(
            f"The robot gets out in {len(broken)} of {len(loops)} closed loops: where its controller "
            f"{broken[0].driver}, it {_outcome(broken[0])}"
            f"{'' if broken[0].warned else ', with no warning'}. {remedy}"
        )
    if loops and not is_frozen(loops) and min(loop.nearest for loop in loops) > _NEAR:
        found.notes.append(
            "No closed loop came near a barrier, so they prove little. Try `probf evaluate` with a `start` "
            "and a `controller` that head for one."
        )
    if is_frozen(loops):
        remedy = (
            "Lower 'model_error' or 'state_noise' if they are too large, or start from a trained 'model'."
        )
        if not config.learn and not config.model:
            remedy = "Set 'learn: true', or start from a trained 'model'."
        elif config.decay:
            remedy = "Raise 'decay', or leave it out."
        found.weaknesses.append(
            f"The filter freezes the robot: it keeps {min(loop.nearest for loop in loops):.0%} of its first "
            f"clearance under every controller. {remedy}"
        )


def _conclude(args: argparse.Namespace, data: dict[str, Any], lines: list[str]) -> int:
    lines += ["", *(f"Note: {note}" for note in data["notes"])]
    lines += [f"Weakness: {text}" for text in data["weaknesses"]] or ["No weakness found."]
    emit(args, data, "\n".join(lines))
    return 1 if data["weaknesses"] else 0
