"""The filter node before a base: odometry in, twists out, and obstacles as markers."""

import itertools

import pytest
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from nodes.stranger import BEST_EFFORT, FLICKER, LATCHED
from rclpy.duration import Duration
from visualization_msgs.msg import Marker, MarkerArray

OPEN_FLOOR = {"decay": 2, "learn": False, "fence": [-50.0, 50.0, -50.0, 50.0]}
"""Brakes that have not been shown are taken to be weak, so the config's own fence would slow the base."""


class Base:
    """At the origin, heading along y. It is told to go at 0.4 m/s, and never does."""

    def __init__(self, ros, kind=Twist):
        self.ros, self.kind, self._flicker = ros, kind, itertools.cycle(FLICKER)
        self.odometry = ros.node.create_publisher(Odometry, "odom", 10)
        self.joystick = ros.node.create_publisher(kind, "cmd_vel_desired", 10)
        self.commands = ros.listen(kind, "cmd_vel")

    def sense(self):
        message = Odometry(child_frame_id="base_link")
        message.header.frame_id, message.header.stamp = "odom", self.ros.node.get_clock().now().to_msg()
        message.pose.pose.orientation.z = message.pose.pose.orientation.w = 0.5**0.5
        message.twist.twist.linear.x = next(self._flicker)
        self.odometry.publish(message)

    def drive(self):
        message = self.kind()
        twist = getattr(message, "twist", message)
        twist.linear.x, twist.linear.y, twist.angular.x = 0.4, 9.0, 9.0
        self.joystick.publish(message)
        self.sense()

    def speed(self):
        return getattr(self.commands[-1], "twist", self.commands[-1]).linear.x if self.commands else None

    def until_speed(self, wanted):
        self.commands.clear()
        self.ros.until(lambda: self.commands and wanted(self.speed()), self.drive, period=0.05)


def post(frame, x, y, seconds=0, action=Marker.ADD, number=0):
    marker = Marker(id=number, type=Marker.CYLINDER, action=action)
    marker.header.frame_id, marker.lifetime.sec = frame, seconds
    marker.pose.position.x, marker.pose.position.y, marker.scale.x, marker.scale.y = x, y, 0.4, 0.4
    return MarkerArray(markers=[marker])


def test_obstacles_appear_move_and_expire(ros):
    obstacles = ros.node.create_publisher(MarkerArray, "obstacles", LATCHED)
    obstacles.publish(post("odom", 0.0, 0.5))  # before the filter is there
    ros.start("safety_filter", "diff_drive", state_timeout=60, obstacle_timeout=0, **OPEN_FLOOR)
    base = Base(ros)
    base.until_speed(lambda speed: speed not in (0.0, 0.4))
    assert base.speed() < 0.4
    assert (base.commands[-1].linear.y, base.commands[-1].angular.x) == (0.0, 0.0)
    obstacles.publish(post("odom", 0.0, -1.5))
    base.until_speed(lambda speed: speed == 0.4)
    brief = post("base_link", 0.5, 0.0, seconds=1)
    ros.diagnosis(meanwhile=lambda: (obstacles.publish(brief), base.drive()), obstacles="1", least_h="0.1")
    ros.diagnosis(meanwhile=base.drive, obstacles="0", status="passed")

    obstacles.publish(post("camera", 0.0, -1.5))
    assert ros.diagnosis("frame 'camera'", base.drive, status="fallback")["level"] == 2
    base.until_speed(lambda speed: speed == 0.0)
    obstacles.publish(post("camera", 0.0, 0.0, action=Marker.DELETE))
    base.until_speed(lambda speed: speed == 0.4)


def test_no_obstacle_is_lost_in_a_burst_by_its_size_or_across_a_configuration(ros):
    latched = ros.node.create_publisher(MarkerArray, "obstacles", LATCHED)
    latched.publish(post("odom", 0.0, 0.5))
    reliable, hasty = (ros.node.create_publisher(MarkerArray, "obstacles", qos) for qos in (100, BEST_EFFORT))
    ros.start("safety_filter", "diff_drive", decay=2, state_timeout=60, learn=False, max_obstacles=44)
    base = Base(ros)
    base.until_speed(lambda speed: speed not in (0.0, 0.4))
    for number in range(1, 41):
        reliable.publish(post("odom", 2.0, number, number=number))
    large = post("odom", 2.0, -1.0, number=41)
    large.markers[0].text = "x" * 1_000_000
    reliable.publish(large)
    ros.diagnosis(meanwhile=base.drive, obstacles="42")
    ros.diagnosis(
        meanwhile=lambda: (hasty.publish(post("odom", 2.0, -2.0, number=42)), base.drive()), obstacles="43"
    )

    assert ros.transition("deactivate") and ros.transition("cleanup")
    reliable.publish(post("odom", 2.0, -3.0, number=43))
    assert ros.transition("configure") and ros.transition("activate")
    base.commands.clear()
    ros.diagnosis(meanwhile=base.drive, obstacles="44")
    ros.until(lambda: base.commands, base.drive)  # the diagnostics may come first
    assert base.commands and all(command.linear.x < 0.4 for command in base.commands)


def test_an_obstacle_on_the_map_follows_tf_until_that_falls_silent(ros):
    message = pytest.importorskip("tf2_msgs.msg").TFMessage
    base, localiser = Base(ros), ros.node.create_publisher(message, "/tf", 100)
    drift = TransformStamped(child_frame_id="odom")
    drift.header.frame_id, drift.transform.translation.y = "map", 2.0
    camera = TransformStamped(child_frame_id="camera")
    camera.header.frame_id, camera.transform.translation.x = "base_link", -2.0
    ros.node.create_publisher(message, "/tf_static", LATCHED).publish(message(transforms=[camera]))

    def drive():
        drift.header.stamp = (ros.node.get_clock().now() + Duration(seconds=1)).to_msg()
        localiser.publish(message(transforms=[drift]))
        base.drive()

    old = MarkerArray(markers=[*post("map", 0.0, 3.0).markers, *post("camera", 0.0, 0.0, number=1).markers])
    for marker in old.markers:
        marker.header.stamp = (ros.node.get_clock().now() - Duration(seconds=30)).to_msg()
    ros.node.create_publisher(MarkerArray, "obstacles", LATCHED).publish(old)
    ros.start("safety_filter", "diff_drive", state_timeout=60, learn=False)
    ros.diagnosis(meanwhile=drive, obstacles="2", least_h="0.6")
    drift.transform.translation.y = 2.8
    ros.diagnosis(meanwhile=drive, least_h="-0.2")
    assert ros.diagnosis("has not been renewed", base.drive, status="fallback")["level"] == 2
    drift.transform.translation.y = 2.0
    ros.diagnosis(meanwhile=drive, least_h="0.6")


def test_a_parked_base_gets_zero_and_then_silence(ros):
    ros.start("safety_filter", "diff_drive", command_type="twist_stamped", stop_pub_timeout=0.3, **OPEN_FLOOR)
    base = Base(ros, TwistStamped)
    base.until_speed(lambda speed: speed == 0.4)
    assert base.commands[-1].header.stamp.sec > 0
    ros.until(lambda: base.speed() == 0.0, base.sense)

    def silent():
        count = len(base.commands)
        ros.spin(0.5, base.sense)
        return len(base.commands) == count

    ros.until(silent)
    assert base.speed() == 0.0
    base.until_speed(lambda speed: speed == 0.4)


def test_the_other_kind_of_twist_is_named_with_its_cure(ros):
    process = ros.start("safety_filter", "diff_drive")
    message = ros.diagnosis("TwistStamped", Base(ros, TwistStamped).drive)["message"]
    assert "'command_type' means geometry_msgs/msg/Twist: set it to 'twist_stamped'" in message
    ros.until(lambda: "set it to 'twist_stamped'" in process.output())
