"""Recording a live filter, and playing real bags into one."""

import signal

import numpy as np
import pytest
from nodes.stranger import Joints
from std_msgs.msg import Float64MultiArray

from probf_ros.config import load_config
from probf_ros.logs.bag.reader import open_bag
from probf_ros.nodes.launch import graph
from probf_ros.nodes.launch.runner import command_line


def replay(ros, namespace, **settings):
    """The filter's status for each state, by stamp."""
    nodes = graph.replay(load_config("diff_drive", settings), namespace)
    statuses = ros.listen(Float64MultiArray, f"{namespace}/safety_filter/status")
    shield = ros.run(command_line(nodes[1], ros.folder), "safety_filter")
    ros.until(lambda: ros.node.count_publishers(f"/{namespace}/safety_filter/status"))  # or we miss the start
    player = ros.run(command_line(nodes[0], ros.folder), "replay")
    ros.until(lambda: statuses)
    topics = {name for name, _ in ros.node.get_topic_names_and_types() if ros.node.count_publishers(name)}
    assert {name for name in topics if not name.startswith(("/slow/", "/fast/"))} == {
        "/rosout",
        "/parameter_events",
    }
    assert ros.end(player, None) == 0, player.output()
    assert ros.end(shield) == 0
    return np.array([it.data for it in statuses if np.isfinite(it.data[0])])


def test_a_real_bag_gives_the_same_answers_at_two_speeds(ros, real_logs):
    settings = {
        "bag": real_logs / "neato" / "drive_square",
        "rate": 5,
        "learn": False,
        "safe_topic": "/cmd_vel",
    }
    settings |= {"fence": [-50, 50, -50, 50], "discs": [], "decay": 2, "input_max": [0.15, 2.0]}
    slow = replay(ros, "slow", playback_rate=8, **settings)
    fast = replay(ros, "fast", playback_rate=24, **settings)
    assert len(slow) == len(fast) == 194
    assert np.array_equal(slow[:, 0], fast[:, 0])
    assert {0.0, 1.0} <= set(slow[:, 1])
    # Status, delta, least h, and the desired and the safe command.
    columns = [1, 2, 3, 6, 7, 8, 9]
    assert np.allclose(slow[:, columns], fast[:, columns], equal_nan=True)


def test_the_player_refuses_the_root_namespace(ros, tmp_path):
    player = ros.start("replay", "diff_drive", bag=tmp_path)
    assert ros.end(player, None) == 2 and "would drive a real robot" in player.output()
    with pytest.raises(ValueError, match="namespace of its own"):
        graph.replay(load_config("diff_drive", {"bag": tmp_path}), "/")


def test_the_recorder_keeps_states_and_both_commands(ros, tmp_path):
    ros.start("safety_filter", "pendulum")
    recorder = ros.start("recorder", "pendulum", out=tmp_path / "run")
    driver = Joints(ros, ("theta", "theta_dot"))
    metadata = tmp_path / "run" / "bag" / "metadata.yaml"
    topics = ("/state", "/command/desired", "/command/safe", "/safety_filter/status")
    ros.until(
        lambda: metadata.exists() and all(topic in metadata.read_text() for topic in topics),
        driver.feed([0.0, 0.0], [1.0]),
    )
    ros.end(recorder, signal.SIGKILL)
    with open_bag(tmp_path / "run") as bag:
        assert all(bag.counts[topic] for topic in topics)
