"""Scans, clouds and ranges, through the filter node's runtime."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from runtime.node_rig import Node
from sensed import cloud, scan, sonar, wall

from probf_ros.runtime.decision import Level

BOX = [0.3, 0.2, -0.2, 0.2, -0.2, -0.2, 0.3, -0.2]
STILL, AHEAD = [0.0] * 5, [0.02, 0.0]


def base(**parameters):
    settings = {"footprint": BOX, "discs": [], "fence": [], "learn": False, "observation_sources": ["scan"]}
    return Node("diff_drive", **settings | {name.replace("__", "."): it for name, it in parameters.items()})


def tick(node, state=STILL, desired=AHEAD, **messages):
    for name, message in messages.items():
        node.runtime.on_points(name, [(message, node.t)])
    return node.tick(state, desired).result


def test_a_source_that_is_never_seen_or_falls_silent_stops_the_robot_by_name():
    node = base(scan__pose=[0.1, 0.0, 0.0], scan__topic="lidar", source_timeout=0.2)
    assert tick(node).reason == "The source 'scan' on 'lidar' has sent nothing yet."
    assert tick(node, scan=scan(wall(2.0), node.t)).h[-1] == pytest.approx(1.8, abs=1e-3)
    assert node.sent == [[0.0, 0.0], AHEAD]
    report = node.now()
    assert report.level is Level.OK and 0.1 < report.figures["stopping_distance"] < 3.0
    for _ in range(5):
        result = tick(node)
    assert "'scan' on 'lidar' has been silent" in result.reason
    assert node.now().level is Level.ERROR and node.sent[-1] == [0.0, 0.0]
    node.shield.enable_source("scan", False)
    assert tick(node).status == "passed"
    node.shield.enable_source("scan", True)
    assert tick(node).status == "fallback"


@pytest.mark.parametrize(
    ("ranges", "age", "words"),
    [
        (0.0, 0.0, "nothing but zeros or NaN"),
        (math.nan, 0.0, "nothing but zeros or NaN"),
        (math.inf, 0.0, ""),
        (math.inf, 3.0, "is stamped 3 s before the state"),
        (math.inf, -3.0, "is stamped 3 s after the state"),
        (math.inf, None, ""),
    ],
)
def test_only_a_fresh_scan_that_measures_is_free_space(ranges, age, words):
    result = tick(
        node := base(), scan=scan([ranges] * 360, 0.0 if age is None else node.t - age, "base_link")
    )
    assert words in result.reason and result.status == ("fallback" if words else "passed")


def test_a_scan_waits_for_tf_and_is_placed_where_the_robot_was_at_its_stamp():
    node = base()
    reason = tick(node, scan=scan(wall(2.0), node.t)).reason
    assert "'scan' on 'scan' cannot be placed" in reason and "frame 'laser'" in reason
    node.tf.send("base_link", "laser", x=0.1)
    assert tick(node).h[-1] == pytest.approx(1.8, abs=1e-3)
    taken, x = node.t, 0.0
    for x in 0.4 * node.dt * np.arange(5):
        tick(node, [x, 0.0, 0.0, 0.4, 0.0], [0.4, 0.0])
    x += 0.4 * node.dt
    late = tick(node, [x, 0.0, 0.0, 0.4, 0.0], [0.4, 0.0], scan=scan(wall(1.5), taken))
    assert late.h[-1] == pytest.approx(1.3 - x, abs=0.01)


def test_each_of_several_sources_has_its_own_clearance_and_time_out():
    node = base(
        observation_sources=["scan", "camera", "sonar"],
        camera__type="pointcloud",
        camera__max_height=0.5,
        sonar__type="range",
        sonar__pose=[-0.2, 0.0, math.pi],
        source_timeout=0.2,
    )
    floor, shelf, box = [0.5, 0.0, 0.0], [0.6, 0.0, 0.8], [1.3, 0.1, 0.3]

    def others():
        points = cloud([floor, shelf, box], node.t, "odom")
        return {"scan": scan(wall(2.0), node.t, "base_link"), "camera": points}

    result = tick(node, [0.1, 0.0, 0.0, 0.0, 0.0], sonar=sonar(0.5, node.t), **others())
    assert result.h[-3:] == pytest.approx([1.7, 0.9, 0.5 * math.cos(0.2)], abs=0.005)
    for _ in range(5):
        result = tick(node, [0.1, 0.0, 0.0, 0.0, 0.0], **others())
    assert result.reason == "The source 'sonar' on 'sonar' has been silent for over 0.2 s."


def test_what_is_too_close_to_measure_is_not_approached_but_may_be_left():
    node = base(scan__type="range", scan__pose=[0.25, 0.0, 0.0])
    assert tick(node, scan=sonar(-math.inf, node.t)).command.tolist() == [0.0, 0.0]
    assert -0.04 <= tick(node, desired=[-0.3, 0.0]).command[0] < 0.0
    assert "keeps to 'blind_speed'" in node.now().text


def test_one_malformed_message_changes_nothing_and_more_stop_the_robot():
    def broken():
        (message := cloud([[2.0, 0.0, 0.3]], node.t)).width = 2
        return tick(node, scan=message)

    node = base(scan__type="pointcloud", source_timeout=0.2)
    assert tick(node, scan=cloud([[2.0, 0.0, 0.3]], node.t)).status == "passed"
    first, *_, last = (broken() for _ in range(6))
    assert first.status == "passed" and first.h[-1] == pytest.approx(1.7)
    assert "'scan' on 'scan' cannot be used: a message has 16 bytes" in last.reason
    assert node.sent[-1] == [0.0, 0.0]


@pytest.mark.parametrize("top", [0.12, 0.25])
def test_a_low_box_that_sinks_under_a_cameras_view_is_not_hit(top):
    """The camera is 0.6 m up, and looks 25° down at most."""
    node, x, speed = base(scan__type="pointcloud", scan__pose=[0.25, 0, 0.6, 0, 0, 0]), 0.0, 0.0
    side, down = (np.tan(np.radians(each)).ravel() for each in np.mgrid[-35:35:0.7, -10:25:0.7])
    for _ in range(480):
        front = 2.5 - x - 0.25
        depth = np.where(down > 0.1, 0.6 / np.maximum(down, 0.1), 6.0)
        onto_top = np.maximum((0.6 - top) / np.maximum(down, 1e-9), front)
        on_box = (onto_top < np.minimum(depth, front + 0.3)) & (abs(side * onto_top) < 0.2)
        points = np.where(on_box, onto_top, depth)[:, None] * np.c_[np.ones(len(side)), side, -down]
        result = tick(node, [x, 0, 0, speed, 0], [0.4, 0.0], scan=cloud(points, node.t, "camera"))
        speed += np.clip(result.command[0] - speed, -0.05, 0.05)
        x += 0.05 * speed
    assert 0.0 < 2.5 - 0.3 - x < 0.15


def test_points_from_before_a_jump_in_time_are_not_trusted():
    node = base()
    assert tick(node, scan=scan(wall(2.0), node.t, "base_link")).status == "passed"
    assert "'scan' has been silent" in node.tick(STILL, AHEAD, stamp=7.0).result.reason
    node.runtime.on_points("scan", [(scan(wall(1.0), 7.02, "base_link"), node.t)])
    assert node.tick(STILL, AHEAD, stamp=7.05).result.h[-1] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize("count", [1500, 30_000])
def test_a_cloud_that_is_read_beside_the_ticks_gives_the_same_points_behind_what_is_excluded(count):
    points = np.random.default_rng(0).uniform((1.0, -1.0, 0.2), (2.0, 1.0, 0.4), (count, 3))
    dock = [0.9, -2.0, 1.5, -2.0, 1.5, 2.0, 0.9, 2.0]
    nodes = [base(scan__type="pointcloud", scan__exclude=dock) for _ in range(2)]
    with ThreadPoolExecutor(1) as nodes[1].runtime.points.worker:
        for node in nodes:
            tick(node, scan=cloud(points, node.t))
    for node in nodes:
        assert [tick(node).h[-1] for _ in range(2)] == pytest.approx([1.2, 1.2], abs=0.02)
    inline, beside = (node.shield.scene.points.placed("scan")[0] for node in nodes)
    assert len(beside) > 100 and np.array_equal(inline, beside)
