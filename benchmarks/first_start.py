"""Seconds from a new process to its first answer, with an empty cache and a full one, against a revision."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIRST_RELEASE = "1ef3d1d"
PROGRAM = """
import sys
from probf_ros import SafetyFilter

shield = SafetyFilter.from_config(sys.argv[1])
shield.step(0.0, shield.compiled.centre, shield.config.input_max)
"""


def start(tree: Path, cache: Path, config: str) -> tuple[float, float]:
    """The processor's time, which other programs disturb less, and the wall clock's."""

    def clocks() -> tuple[float, float]:
        used = resource.getrusage(resource.RUSAGE_CHILDREN)
        return used.ru_utime + used.ru_stime, time.monotonic()

    environment = os.environ | {"PYTHONPATH": str(tree), "PROBF_CACHE_DIR": str(cache)}
    before = clocks()
    subprocess.run([sys.executable, "-c", PROGRAM, config], cwd=tree, env=environment, check=True)
    after = clocks()
    return after[0] - before[0], after[1] - before[1]


def measure(tree: Path, config: str) -> tuple[tuple[float, float], ...]:
    with tempfile.TemporaryDirectory() as cache:
        return start(tree, Path(cache), config), min(start(tree, Path(cache), config) for _ in range(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config", nargs="?", default="segway", help="a built-in robot")
    parser.add_argument("--against", default=FIRST_RELEASE, help="a git revision; '' for none")
    args = parser.parse_args()
    columns = {"this tree": measure(ROOT, args.config)}
    if args.against:
        with tempfile.TemporaryDirectory() as other:
            archive = subprocess.check_output(["git", "archive", args.against], cwd=ROOT)
            subprocess.run(["tar", "x"], input=archive, cwd=other, check=True)
            columns[args.against] = measure(Path(other), args.config)
    print(f"| {args.config}: CPU s (wall s) | {' | '.join(columns)} | CPU ratio |")
    for cache, times in zip(("empty cache", "full cache"), zip(*columns.values(), strict=True), strict=True):
        cells = " | ".join(f"{cpu:.1f} ({wall:.1f})" for cpu, wall in times)
        print(f"| {cache} | {cells} | {times[0][0] / times[-1][0]:.2f} |")


if __name__ == "__main__":
    main()
