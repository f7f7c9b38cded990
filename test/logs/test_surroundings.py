"""Replay among scans, tf and obstacles."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs.made_logs import EPOCH, write_ros1, write_ros2
from rosbags.typesys import get_types_from_msg
from runtime.node_rig import marker
from scipy.spatial.transform import Rotation, Slerp
from sensed import scan, sonar, stamped, wall

from probf_ros.cli.main import main
from probf_ros.config import load_config
from probf_ros.logs import LogError
from probf_ros.logs.bag.cdr import blank
from probf_ros.logs.replay import replay
from probf_ros.scene.frames import matrix_of
from probf_ros.scene.transforms import TransformTree

SPEED, SECONDS = 0.4, 4.0
LIDAR = {"scan.pose": None, "simulator.warehouse": False, "learn": False}


def transform(parent, child, seconds, xyz, quaternion=(0.0, 0.0, 0.0, 1.0)):
    made = stamped("geometry_msgs/msg/TransformStamped", seconds, parent, child_frame_id=child)
    p, q = made.transform.translation, made.transform.rotation
    (p.x, p.y, p.z), (q.x, q.y, q.z, q.w) = xyz, quaternion
    return made


def holding(kind, **fields):
    vars(message := blank(kind)).update(fields)
    return message


def drive(blind=(0.0, 0.0)):
    """Toward a wall at x = 2 and a post at x = 3, with a lidar that faces backward and reports 0.2 s late.

    The recorder's clock is an hour ahead of the robot's.
    """
    mount = transform("/base_link", "/laser", 0.0, (-0.1, 0.0, 0.1), (0.0, 0.0, 1.0, 0.0))
    yield "/tf_static", 0.0, holding("tf2_msgs/msg/TFMessage", transforms=[mount])
    yield "/obstacles", 0.0, holding("visualization_msgs/msg/MarkerArray", markers=[marker(4.0, frame="map")])
    for tick, t in enumerate(np.arange(0.0, SECONDS + 0.01, 0.05)):
        now, command = 100.0 + t, blank("geometry_msgs/msg/Twist")
        drift = transform("map", "odom", now, (1.0, 0.0, 0.0))
        yield "/tf", t, holding("tf2_msgs/msg/TFMessage", transforms=[drift])
        if tick % 2 == 0 and t > 0.19 and not blind[0] < t < blind[1]:
            yield "/scan", t, scan(np.roll(wall(2.1 - SPEED * (t - 0.2)), 180), now - 0.2, "/laser")
        yield "/sonar", t, sonar(2.5 - SPEED * t, now, "base_link")
        odometry = stamped("nav_msgs/msg/Odometry", now, "odom", child_frame_id="base_link")
        odometry.pose.pose.position.x, odometry.pose.pose.orientation.w = SPEED * t, 1.0
        odometry.twist.twist.linear.x = command.linear.x = SPEED
        yield "/odom", t, odometry
        yield "/cmd_vel", t + 0.001, command


def recorded(messages, store=None):
    if store is not None:
        store.register(
            get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
        )
    for topic, t, message in messages:
        yield topic, EPOCH + round(t * 1e9), message if store is None else older(message, store)


def older(message, store):
    if isinstance(message, list):
        return [older(each, store) for each in message]
    if not hasattr(message, "__msgtype__"):
        return message
    fields = store.fielddefs[message.__msgtype__][1]
    return store.types[message.__msgtype__](*(older(getattr(message, name, 0), store) for name, _ in fields))


@pytest.mark.parametrize("version", [1, 2])
def test_scans_ranges_and_obstacles_are_placed_through_tf(tmp_path, version):
    if version == 1:
        log = write_ros1(tmp_path / "old.bag", lambda store: recorded(drive(), store))
    else:
        log = write_ros2(tmp_path / "bag", recorded(drive()))
    config = load_config(
        "warehouse", LIDAR | {"observation_sources": ["scan", "sonar"], "sonar.type": "range"}
    )
    summary = replay(config, log, tmp_path / "copy").summary
    least, travelled = summary["least_h"], SPEED * SECONDS + 0.3
    assert least["scan"] == pytest.approx(2.0 - travelled, abs=0.01)
    assert least["obstacle_0"] == pytest.approx(3.0 - 0.2 - travelled, abs=0.01)
    assert least["sonar"] == pytest.approx(2.5 - travelled, abs=0.04)
    assert summary["statuses"]["fallback"] == 4  # until the first scan
    assert summary["interventions"]["intervals"][-1]["barrier"] == "scan"
    assert replay(config, tmp_path / "copy").summary["least_h"] == pytest.approx(least, abs=1e-6)


def test_a_gap_in_the_scans_is_a_fallback_with_its_cause(tmp_path):
    log = write_ros2(tmp_path / "bag", recorded(drive(blind=(0.95, 2.45))))
    summary = replay(load_config("warehouse", LIDAR), log).summary
    assert 4 + 14 <= summary["statuses"]["fallback"] <= 4 + 16
    assert any(
        "From 0.00 s: The source 'scan' on 'scan' has sent nothing" in it for it in summary["warnings"]
    )


def test_a_pose_that_is_not_finite_places_no_obstacle(tmp_path):
    """As in the node, what is seen from the robot at that moment is placed by the nearest good pose."""

    def messages():
        for topic, t, message in drive():
            if topic == "/odom" and t == 1.0:
                message.pose.pose.position.x = np.nan
                post = marker(2.0, frame="base_link", stamp=100.0 + t)
                yield "/obstacles", t, holding("visualization_msgs/msg/MarkerArray", markers=[post])
            if topic in ("/odom", "/cmd_vel"):
                yield topic, t, message

    config = load_config("warehouse", LIDAR | {"scan.enabled": False})
    summary = replay(config, write_ros2(tmp_path / "bag", recorded(messages()))).summary
    assert summary["statuses"]["fallback"] == 1
    assert summary["least_h"]["obstacle_0"] == pytest.approx(2.4 - 0.2 - SPEED * SECONDS - 0.3, abs=0.03)


@pytest.mark.parametrize("pose", [None, [0.0, 0.0, 0.2, np.pi, 0.0, 0.0], [0.0, 0.0, 0.0]])
def test_a_lidar_that_hangs_upside_down_is_not_mirrored(tmp_path, pose):
    """It sees a post on its own left, which is on the side where the footprint is wide."""

    def messages():
        mount = transform("base_link", "laser", 0.0, (0.0, 0.0, 0.2), (1.0, 0.0, 0.0, 0.0))
        yield "/tf_static", 0.0, holding("tf2_msgs/msg/TFMessage", transforms=[mount])
        for topic, t, message in drive():
            if topic == "/odom":
                yield "/scan", t, scan(np.where(np.arange(360) == 270, 1.0, np.inf), 100.0 + t)
            if topic in ("/odom", "/cmd_vel"):
                yield topic, t, message

    lopsided = {"footprint": [0.3, 0.2, -0.2, 0.2, -0.2, -0.6, 0.3, -0.6], "scan.pose": pose}
    log = write_ros2(tmp_path / "bag", recorded(messages()))
    summary = replay(load_config("warehouse", LIDAR | lopsided), log).summary
    assert summary["least_h"]["scan"] == pytest.approx(0.4, abs=0.01)


def test_a_source_that_the_log_lacks_is_named(tmp_path):
    log = write_ros2(tmp_path / "bag", recorded(drive()))
    with pytest.raises(LogError, match=r"no messages on 'front', the config's 'scan\.topic'"):
        replay(load_config("warehouse", LIDAR | {"scan.topic": "front"}), log)
    assert replay(load_config("warehouse", LIDAR | {"scan.topic": "front", "scan.enabled": False}), log)


def test_the_neatos_lidar_is_found_through_tf_static(real_logs, tmp_path, capsys):
    def run(*settings):
        words = ["rate=5", "scan.pose=null", "footprint=null", "robot_radius=0.1", *settings]
        log = real_logs / "neato" / "obstacle-avoider"
        assert main(["replay", "warehouse", str(log), "--json", *(f"--set={it}" for it in words)]) == 0
        return json.loads(capsys.readouterr().out)

    by_tf, by_hand = run(), run("scan.pose=[-0.084, 0.0, 3.14159265]")
    assert by_tf["least_h"]["scan"] == pytest.approx(by_hand["least_h"]["scan"], abs=1e-4)
    assert by_tf["statuses"] == by_hand["statuses"]
    assert run("scan.pose=[-0.084, 0.0, 0.0]")["least_h"]["scan"] > by_tf["least_h"]["scan"] + 0.1
    assert by_tf["statuses"]["fallback"] < 0.1 * by_tf["ticks"]


def test_the_tree_answers_as_tf2_does():
    tf2_ros = pytest.importorskip("tf2_ros")
    from geometry_msgs.msg import TransformStamped
    from rclpy.serialization import deserialize_message
    from rclpy.time import Time

    from probf_ros.logs.bag.cdr import serialise

    rng, ours, theirs = np.random.default_rng(0), TransformTree(), tf2_ros.Buffer()
    links = [("map", "odom"), ("odom", "base"), ("base", "mast"), ("mast", "laser"), ("base", "camera")]
    for at, (parent, child) in enumerate(links):
        for seconds in (1.0, 2.0, 3.0 + at / 10):
            made = transform(parent, child, seconds, rng.normal(size=3), Rotation.random(None, rng).as_quat())
            ours.add(made, static := child == "mast")
            add = theirs.set_transform_static if static else theirs.set_transform
            add(deserialize_message(serialise(made), TransformStamped), "test")
    for target, source in (("map", "laser"), ("laser", "camera"), ("camera", "odom"), ("base", "mast")):
        for stamp in (0, 1_300_000_000, 2_000_000_000):
            found = theirs.lookup_transform(target, source, Time(nanoseconds=stamp))
            motion = matrix_of(found.transform.translation, found.transform.rotation)
            assert np.allclose(ours.lookup(target, source, stamp), motion)
            assert stamp or ours.newest(target, source) % 10**9 == found.header.stamp.nanosec
    for source, stamp in (("laser", 4 * 10**9), ("elsewhere", 0)):
        with pytest.raises(LookupError):
            ours.lookup("map", source, stamp)


@given(
    st.integers(0, 10**6), st.floats(0, 1), st.sampled_from([0.0, 1e-7, 1e-3, 3.0]), st.sampled_from([1, -1])
)
def test_between_two_stamps_a_link_moves_and_turns_at_a_steady_rate(seed, share, angle, sign):
    rng, tree = np.random.default_rng(seed), TransformTree()
    first, places = Rotation.random(None, rng), rng.normal(size=(2, 3))
    second = first * Rotation.from_rotvec(angle * rng.normal(size=3))
    tree.add(transform("map", "odom", 2.0, places[1], sign * second.as_quat()), False)
    tree.add(transform("map", "odom", 1.0, places[0], first.as_quat()), False)
    found = tree.lookup("map", "odom", stamp := round(1e9 * (1 + share)))
    turn = Slerp([0, 1], Rotation.concatenate([first, second]))(share)
    assert np.allclose(found[:3], np.c_[turn.as_matrix(), (1 - share, share) @ places], atol=1e-7)
    assert np.allclose(found @ tree.lookup("odom", "map", stamp), np.eye(4))


def test_a_repeated_stamp_replaces_its_transform_and_a_bad_one_replaces_nothing():
    tree = TransformTree()
    for parent, x in (("map", 1.0), ("map", 2.0), ("map", np.nan), ("odom", 3.0), ("", 4.0)):
        tree.add(transform(parent, "odom", 1.0, (x, 0.0, 0.0)), False)
    tree.add(transform("map", "odom", 1.0, (5.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)), False)
    assert tree.lookup("map", "odom", 0)[0, 3] == 2.0
