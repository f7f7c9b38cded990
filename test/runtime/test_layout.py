"""Nav2's footprint and masks, and what the operator is told of a base that is held."""

import numpy as np
import pytest
from runtime.test_sources import AHEAD, BOX, STILL, base, tick
from sensed import footprint, grid, scan, wall

from probf_ros.runtime.decision import Level

PALLET = np.array([0.9 + 0.3j, -0.2 + 0.3j, -0.2 - 0.3j, 0.9 - 0.3j])


def following(**parameters):
    node = base(observation_sources=[], **parameters)
    return node, node.runtime.layout


def test_a_base_that_is_held_says_by_what_and_for_how_long():
    node = base(scan__pose=[0.0, 0.0, 0.0])
    for _ in range(21):
        tick(node, scan=scan(wall(0.32), node.t))
    report = node.now()
    assert (report.level, report.figures["blocked_by"]) == (Level.OK, "the source 'scan' (for 1.0 s)")
    tick(node, desired=[-0.02, 0.0], scan=scan(wall(0.32), node.t))
    assert node.now().figures["blocked_by"] == ""
    for _ in range(30):
        tick(node)
    assert node.now().figures["blocked_by"].startswith("The source 'scan' on 'scan' has been silent")
    node.wait(0.4)
    assert node.now().figures["blocked_by"].endswith(("(for 1.4 s)", "(for 1.5 s)"))


def test_the_costmaps_footprint_is_brought_back_onto_the_base_and_not_shifted_by_a_late_pose():
    approach = {"action_type": "approach", "footprint_topic": "published"}
    node, feed = following(polygons=["Approach"], Approach=approach, discs=[3.0, 4.0, 0.1])
    there = [3.0, 2.0, np.pi / 2, 0.0, 0.0]
    assert tick(node, there).h[-1] == pytest.approx(1.6)
    feed.receive("footprint_topic", footprint(3 + 2j + 1j * PALLET, node.t - node.dt))
    assert tick(node, there).h[-1] == pytest.approx(1.0)
    feed.receive("footprint_topic", footprint(3 + 2.03j + 1j * PALLET, node.t - node.dt / 2))
    assert tick(node, there).h[-1] == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("corners", "age", "frame", "words"),
    [
        (PALLET[:2], 0, "odom", "cannot be used: 'footprint' must be a polygon"),
        (PALLET[:0], 0, "odom", "has no corners"),
        (PALLET * np.nan, 0, "odom", "cannot be used"),
        (PALLET, 60, "odom", "is stamped 60 s from the nearest state"),
        (PALLET, 0, "map", "is in the frame 'map'"),
    ],
)
def test_a_footprint_that_cannot_be_used_stops_the_robot_until_a_good_one_comes(corners, age, frame, words):
    node, feed = following(footprint_topic="published")
    assert tick(node).status == "passed"
    feed.receive("footprint_topic", footprint(corners, node.t - age, frame))
    assert f"The footprint on 'published' {words}" in tick(node).reason and node.sent[-1] == [0.0, 0.0]
    feed.receive("footprint_topic", footprint(np.reshape(BOX, (-1, 2)) @ (1, 1j), node.t))
    assert tick(node).status == "passed"


def test_a_mask_is_waited_for_and_moves_with_the_map():
    node, feed = following(keepout_mask_topic="keepout")
    assert "The mask on 'keepout' has not arrived" in tick(node).reason
    feed.receive("keepout_mask_topic", grid(np.full((20, 4), 100), 0.05, 2.0, -0.5))
    assert "is in the frame 'map'" in tick(node).reason
    for shift, gap in ((0.0, 1.7), (1.69, 0.01)):
        for _ in range(4):
            node.tf.send("map", "odom", shift, node.t)
            result = tick(node, STILL, AHEAD)
        assert result.h[-1] == pytest.approx(gap, abs=1e-6)
    assert node.sent[-1] == [0.0, 0.0] and "the keepout mask" in node.now().figures["blocked_by"]
    (short := grid(np.zeros((3, 3)), 0.05)).info.width = 4
    feed.receive("keepout_mask_topic", short)
    assert "It has 9 cells, and not 4 by 3" in tick(node).reason
