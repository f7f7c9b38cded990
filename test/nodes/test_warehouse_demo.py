"""The four nodes on the base in MuJoCo."""

import json
import subprocess
import sys

import pytest

from probf_ros.logs.bag.reader import open_bag


def test_the_scans_reach_the_filter_the_bag_and_the_report(tmp_path):
    pytest.importorskip("mujoco")
    words = [
        "--episodes=0",
        "--set=test_episodes=1",
        "--set=episode_seconds=4",
        f"--out={tmp_path}",
        "--json",
    ]
    command = ["timeout", "-k", "10", "400", sys.executable, "-m", "probf_ros.cli.main", "demo", "warehouse"]
    done = subprocess.run([*command, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (episode,) = json.loads(done.stdout)["episodes"]
    assert 0.0 < episode["least_h"] < 0.05 and episode["share_changed"] < 0.5  # it is in the doorway
    with open_bag(tmp_path / "bag") as bag:
        assert (bag.counts["/odom"], bag.counts["/scan"]) == (80, 40)
    assert "The point that binds is" in (tmp_path / "report.html").read_text()
