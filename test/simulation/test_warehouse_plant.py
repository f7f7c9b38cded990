"""The warehouse as a world: its tour, its verdict and its report."""

import base64
import json
import re

import numpy as np
import pytest

from probf_ros.cli.main import main
from probf_ros.config import load_config
from probf_ros.errors import ConfigError
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.episode import run_episode
from probf_ros.simulation.methods import make_filter
from probf_ros.simulation.protocol import run_once
from probf_ros.simulation.warehouse.scene import Course, Person
from probf_ros.simulation.world import World

pytest.importorskip("mujoco")


def test_without_a_filter_the_driver_passes_the_door_and_hits_someone_and_the_table():
    config = load_config("warehouse", {"episode_seconds": 10})
    trace = run_episode(world := World(config), Controller(config), None, 0)
    first, *_, last = trace.state[trace.unsafe]
    assert first[[0, 3]] == pytest.approx([4.7, 0.8], abs=0.15)
    assert last[:2] == pytest.approx([5.7, 0.9], abs=0.15)
    assert abs(world.measure() - world.state)[0] > 0.02  # the odometry has drifted


@pytest.mark.parametrize("run", range(2))
def test_the_baseline_meets_the_walker_at_speed(run):
    config = load_config("warehouse", {"episode_seconds": 8})
    trace = run_episode(world := World(config, run), Controller(config), make_filter("nominal", world), 0)
    assert trace.state[trace.unsafe, 3].max() > 0.3


@pytest.mark.parametrize(("speed", "violation"), [(0.0, False), (0.2, True)])
def test_someone_who_walks_into_the_base_is_a_violation_only_while_it_moves(monkeypatch, speed, violation):
    course = Course(people=(Person((1.5, 0.0), (-2.0, 0.0), 1.0),))
    monkeypatch.setattr("probf_ros.simulation.warehouse.plant.tour", lambda *_: course)
    world, least = World(load_config("warehouse")), np.inf
    for _ in range(50):
        world.advance([speed, 0.0])
        least = min(least, world.h()[-1])
    assert (least < 0.0) == violation


def test_a_first_drive_waits_for_the_walker_and_stops_before_the_table_and_the_wall():
    result = run_once(load_config("warehouse", {"episodes": 0}), "probf", 1, True, 0)
    trace = result.tests[0].trace
    assert trace.least_h > 0.0 and trace.h[-1, -1] < 0.06 and trace.state[-1, 0] > 7.5
    pictures = [picture for _, picture in result.drive_map.stops]
    bound = np.array([picture.binding for picture in pictures if picture.binding is not None])
    assert min(np.hypot(*(bound - (x, 1.1)).T).min() for x in (6.0, 6.8)) < 0.2  # a leg on the near side
    assert bound[-1, 0] == pytest.approx(8.0, abs=0.2)
    assert any(len(picture.tracks) for picture in pictures)
    # The walker's way is on the map as a track, and not as a wall.
    tracked, seen = (
        np.sum(np.abs(np.subtract(points, (5.1, 0.0))).max(axis=1) < 0.5)
        for points in (result.drive_map.tracked, result.drive_map.seen)
    )
    assert tracked > 5 > seen
    # The filter was told where the lidar looks: what lies behind the base is remembered, and not seen.
    last = pictures[-1]
    ahead = np.array([np.cos(last.pose[2]), np.sin(last.pose[2])])
    assert ((last.points["scan"] - last.pose[:2]) @ ahead).min() > -0.3
    assert ((last.remembered - last.pose[:2]) @ ahead).min() < -1.0


def test_the_report_shows_the_stops(tmp_path, capsys):
    words = ["--runs", "1", "--tests", "1", "--set", "episodes=0", "--set", "episode_seconds=7"]
    assert main(["evaluate", "warehouse", *words, "--out", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["violations"] == 0
    page = (tmp_path / "report.html").read_text()
    assert "the points and the predicted stops" in page
    drawn = b"".join(map(base64.b64decode, re.findall(r"svg\+xml;base64,([^\"]+)", page))).decode()
    assert all(f">{name}<" in drawn for name in ("remembered", "unseen", "a track, and its tube"))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rate": 30}, "'rate' that divides 200"),
        ({"scan.pose": None}, "'scan.pose' as"),
        ({"footprint": None, "robot_radius": 0.2}, "with a 'footprint'"),
        ({"simulator.warehouse": False}, "Nothing simulates the source 'scan'"),
    ],
)
def test_a_base_that_cannot_be_built_is_refused(change, words):
    with pytest.raises(ConfigError, match=words):
        World(load_config("warehouse", change))
