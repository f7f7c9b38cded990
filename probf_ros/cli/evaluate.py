"""`probf evaluate`: the paper's protocol, without ROS."""

import argparse
import math
from pathlib import Path
from typing import Any

from tqdm import tqdm

from probf_ros.cli.options import add_config, add_protocol, config_from, emit
from probf_ros.config import Config
from probf_ros.simulation.methods import METHODS
from probf_ros.simulation.protocol import RunResult, read_scenario, run_all, summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    choices = "; ".join(f"{name}: {meaning}" for name, meaning in METHODS.items())
    parser.add_argument("--method", choices=METHODS, default="probf", help=choices)
    add_protocol(parser)
    parser.add_argument("--scenario", help="a built-in scenario, or a parameter file to lay over the config")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write report.html here")


def run(args: argparse.Namespace) -> int:
    config = config_from(args, seed=args.seed)
    if args.scenario:
        config = config_from(args, read_scenario(args.scenario, config.robot), seed=args.seed)
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
    runs = evaluate(config, args.method, args.runs, args.tests, keep_traces=bool(args.out))
    summary = summarise(runs, config.paper_threshold)
    facts = describe(summary)
    lines = [f"{config.robot}, {args.method}: {METHODS[args.method]}"]
    lines += [f"  {label:<22}{text}" for label, text in facts.items()]
    if args.out:
        lines.append(f"Wrote {_report(args.out, config, args.method, runs, facts)}")
    heading = {
        "robot": config.robot,
        "method": args.method,
        "runs": args.runs,
        "tests": args.tests,
        "seed": config.seed,
    }
    emit(args, heading | summary, "\n".join(lines))
    return 0


def evaluate(
    config: Config, method: str, runs: int, tests: int, keep_traces: bool = False
) -> list[RunResult]:
    """With a progress bar."""
    results = run_all(config, method, runs, tests, keep_traces)
    return list(
        tqdm(
            results,
            desc=f"{Path(config.robot).name}, {method}",
            total=runs,
            unit="run",
            leave=False,
            disable=None,
        )
    )


def describe(s: dict[str, Any]) -> dict[str, str]:
    facts = {
        "violations (h < 0)": f"{s['violations']} of {s['trials']} test episodes; {s['rate_mean']:.1%} ± "
        f"{s['rate_std']:.1%} across runs; at most {s['rate_upper_95']:.1%} with 95% confidence",
        "during training": f"{s['training_violations']} of {s['training_episodes']} episodes",
        "least h": f"{s['least_h']:.3g}",
        "change of command": f"{s['mean_change']:.4g} on average",
        "warnings": f"{s['violations_warned']} of {s['violations']} violations had one before; "
        f"{s['false_alarms']} safe episodes had one",
    }
    if s["paper_threshold"]:
        facts[f"with h < {s['paper_threshold']:g}"] = f"{s['paper_violations']} of {s['trials']}"
    if math.isfinite(s["goal_error_max"]):
        facts["error at the goal"] = (
            f"{s['goal_error_mean']:.3g} on average, {s['goal_error_max']:.3g} at most"
        )
    if math.isfinite(s["coverage_2sigma"]):
        facts["coverage of ±2σ"] = f"{s['coverage_2sigma']:.1%}"
    if s["changes_noticed"]:
        facts["a changed robot"] = f"noticed in {s['changes_noticed']} of {s['trials']} test episodes"
    return facts


def _report(out: Path, config: Config, method: str, runs: list[RunResult], facts: dict[str, str]) -> Path:
    from probf_ros.report.page import Run, write_report

    outcomes = runs[0].training + [outcome for run in runs for outcome in run.tests]
    traces = [outcome.trace for outcome in outcomes if outcome.trace is not None]
    facts = facts | {"episodes shown": "the first run's training, and every run's tests"}
    title = f"{Path(config.robot).name}: evaluation of '{method}'"
    training, drive_map = len(runs[0].training), runs[-1].drive_map
    return write_report(out, Run(title, config, traces, training=training, facts=facts, drive_map=drive_map))
