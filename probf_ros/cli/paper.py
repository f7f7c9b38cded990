"""`probf paper`: the paper's table and figures, and the scenarios beyond it."""

import argparse
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from probf_ros.cli.evaluate import evaluate
from probf_ros.cli.options import add_protocol, add_settings, config_from, emit
from probf_ros.config import Config, override
from probf_ros.errors import require
from probf_ros.paper import figures
from probf_ros.paper.published import EXPERIMENTS, showcase
from probf_ros.simulation.methods import METHODS
from probf_ros.simulation.protocol import read_scenario, summarise
from probf_ros.support.files import write_result

Summary = dict[str, Any]

_DELTAS = (0.0, 0.5, 1.0, 2.0, 3.0)


@dataclass(frozen=True)
class _Job:
    """One robot's share of the work. Each part returns its summaries by name, and its table."""

    args: argparse.Namespace
    robot: str

    def config(self, scenario: str = "") -> Config:
        overlay = read_scenario(scenario, self.robot) if scenario else {}
        args = argparse.Namespace(config=self.robot, set=self.args.set)
        return config_from(args, overlay, seed=self.args.seed)

    def picture(self, name: str) -> Path:
        return Path(self.args.out) / f"{self.robot}_{name}.png"

    def table(self) -> tuple[dict[str, Summary], str]:
        config, summaries, paths = self.config(), {}, {}
        for method in METHODS:
            runs = evaluate(config, method, self.args.runs, self.args.tests, keep_traces=True)
            published = EXPERIMENTS[self.robot].violations.get(method)
            summaries[method] = summarise(runs, config.paper_threshold) | {"published": published}
            paths[method] = [test.trace for run in runs for test in run.tests if test.trace is not None]
        figures.plot_trajectories(self.picture("trajectories"), config, paths)
        counted = f"h < {config.paper_threshold:g}"
        return summaries, _markdown(
            "method",
            summaries,
            {
                "h < 0": _violations,
                f"{counted}, by run": lambda s: _spread(s["paper_rate_mean"], s["paper_rate_std"]),
                "published": lambda s: "{:g} ± {:g}%".format(*s["published"]) if s["published"] else "",
                "in training": lambda s: _share(s["training_violations"], s["training_episodes"]),
                **_COSTS,
                "warned first": lambda s: _share(s["violations_warned"], s["violations"]),
                "false alarms": lambda s: _share(s["false_alarms"], s["trials"] - s["violations"]),
            },
        )

    def scenarios(self) -> tuple[dict[str, Summary], str]:
        summaries = {}
        for scenario, method, times in EXPERIMENTS[self.robot].scenarios:
            config, runs, tests = self.config(scenario), times * self.args.runs, self.args.tests
            # A filter has only one first episode, and is surprised by a change only once.
            results = evaluate(config, method, runs * tests, 1)
            name = scenario if method == "probf" else f"{scenario}, {method}"
            summaries[name] = summarise(results, config.paper_threshold)
        noticed = {"change noticed": lambda s: str(s["changes_noticed"])}
        return summaries, _markdown("scenario", summaries, {"h < 0": _violations, **_COSTS, **noticed})

    def delta(self) -> tuple[dict[str, Summary], str]:
        summaries, runs, tests = {}, self.args.runs, self.args.tests
        for scenario in EXPERIMENTS[self.robot].sweeps:
            config, name = self.config(scenario), scenario or "trained"
            sizes, sweep = (runs * tests, 1) if scenario else (runs, tests), []
            for delta in _DELTAS:
                results = evaluate(override(config, {"delta": delta}), "probf", *sizes)
                sweep.append(summarise(results, config.paper_threshold))
                summaries[f"{name}, {delta:g}"] = sweep[-1]
            rates, changes = ([s[key] for s in sweep] for key in ("rate_mean", "mean_change"))
            title = f"{self.robot}, {name}: {runs * tests} test episodes at each margin"
            figures.plot_delta_sweep(self.picture(f"delta_{name}"), _DELTAS, rates, changes, title)
        return summaries, _markdown("delta", summaries, {"h < 0": _violations, **_COSTS})

    def figures(self) -> tuple[dict[str, Summary], str]:
        config = self.config()
        paths, learning = showcase(config, EXPERIMENTS[self.robot].starts)
        figures.plot_comparison(self.picture("comparison"), config, paths)
        figures.plot_residual(self.picture("residual"), config, learning)
        summaries = {label: {"least_h": min(t.least_h for t in each)} for label, each in paths.items()}
        return summaries, _markdown("path", summaries, {"least h": _COSTS["least h"]})


_PARTS = {"table": _Job.table, "figures": _Job.figures, "scenarios": _Job.scenarios, "delta": _Job.delta}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--part", action="append", choices=_PARTS, help="may be repeated (default: all)")
    parser.add_argument(
        "--robot", action="append", choices=EXPERIMENTS, help="may be repeated (default: all)"
    )
    add_protocol(parser)
    parser.add_argument("--out", default="out/paper", metavar="DIR", help="default: out/paper")
    add_settings(parser)


def run(args: argparse.Namespace) -> int:
    for module in ("gpytorch", "osqp"):
        require(module, "paper", "This command")
    jobs = [_Job(args, robot) for robot in dict.fromkeys(args.robot or EXPERIMENTS)]
    for job in jobs:
        job.config()  # a bad setting fails before any work
    Path(args.out).mkdir(parents=True, exist_ok=True)
    data: dict[str, Any] = {job.robot: {} for job in jobs}
    sections = []
    for part in dict.fromkeys(args.part or _PARTS):
        for job in jobs:
            data[job.robot][part], table = _PARTS[part](job)
            sections.append(f"## {job.robot}: {part}\n\n{table}\n")
            write_result(Path(args.out) / f"{job.robot}_{part}.md", sections[-1].encode())
    emit(args, data, "\n".join([*sections, f"The tables and the figures are in {args.out}."]))
    return 0


def _share(count: int, total: int) -> str:
    return f"{count} of {total}" if total else ""


def _spread(mean: float, deviation: float) -> str:
    return f"{100 * mean:.0f} ± {deviation:.0%}"


def _violations(summary: Summary) -> str:
    return _share(summary["violations"], summary["trials"])


def _figure(key: str, form: str) -> Callable[[Summary], str]:
    return lambda summary: format(summary[key], form) if math.isfinite(summary[key]) else ""


_COSTS = {
    "least h": _figure("least_h", ".2g"),
    "change": _figure("mean_change", "#.3g"),
    "goal error, worst": _figure("goal_error_max", ".2g"),
    "±2σ": _figure("coverage_2sigma", ".1%"),
}


def _markdown(kind: str, summaries: dict[str, Summary], cells: dict[str, Callable[[Summary], str]]) -> str:
    """A row for each summary. A column with nothing in it is left out."""
    columns = {heading: [cell(s) for s in summaries.values()] for heading, cell in cells.items()}
    columns = {kind: list(summaries)} | {
        heading: column for heading, column in columns.items() if any(column)
    }
    rows: list[Sequence[str]] = [list(columns), ["---", *["--:"] * (len(columns) - 1)]]
    return "\n".join(f"| {' | '.join(row)} |" for row in [*rows, *zip(*columns.values(), strict=True)])
