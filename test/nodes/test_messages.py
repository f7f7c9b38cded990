"""States, commands, obstacles and models in their messages."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import Point
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from visualization_msgs.msg import Marker

from probf_ros import ConfigError
from probf_ros.config import load_config
from probf_ros.logs.decoding import JOINT_STATE, Incomplete, state_decoder
from probf_ros.nodes.ros.messages import Commands, JointStates, Odometries
from probf_ros.nodes.ros.wire import read_model, write_model
from probf_ros.nodes.sim.timing import Motors
from probf_ros.robots.pendulum import Pendulum
from probf_ros.runtime.obstacles import Obstacles


def test_joints_are_matched_by_name():
    joints = JointStates(["a", "b", "a_dot"])
    message = JointState(
        name=["b", "other", "a"], position=[2.0, math.nan, 1.0], velocity=[math.nan, 0.0, 3.0]
    )
    assert joints.read(message)[0].tolist() == [1.0, 2.0, 3.0]
    assert joints.read(JointState(name=["other"], position=[1.0])) is None
    assert joints.read(JointState()) is None
    state, problem = joints.read(JointState(name=["a"], position=[1.0]))
    assert np.isnan(state).all() and problem == "The state lacks the joint 'b' and the velocity of 'a'."
    assert joints.read(message)[0].tolist() == [1.0, 2.0, 3.0]


@pytest.mark.parametrize("codec", [JointStates(["a", "b_dot", "a_dot"]), Odometries(["yaw", "x", "omega"])])
def test_a_state_survives_its_message(codec):
    assert codec.read(codec.write(np.array([-3.0, 2.0, 1.0]), 5, "odom"))[0] == pytest.approx([-3, 2, 1])


def test_a_quaternion_of_zeros_is_no_heading():
    message = Odometry()
    message.pose.pose.orientation.w = 0.0
    assert math.isnan(Odometries(["yaw"]).read(message)[0][0])


def test_a_type_that_cannot_carry_the_robot_is_named():
    with pytest.raises(ConfigError, match="not the state 'theta'"):
        Odometries(["theta"])
    with pytest.raises(ConfigError, match="has 1 input"):
        Commands(load_config("pendulum", {"command_type": "twist"}))


def test_a_models_time_counts_only_in_the_session_that_it_came_from():
    message = write_model(b"content", session=7.0, since=2.5)
    assert read_model(message, 7.0) == (b"content", 2.5)
    assert read_model(message, 8.0) == (b"content", None)


def marker(number=0, kind=Marker.CYLINDER, x=1.0, seconds=0, **fields):
    made = Marker(id=number, type=kind, **fields)
    made.pose.position.x, made.scale.x, made.scale.y, made.lifetime.sec = x, 0.6, 0.8, seconds
    return made


def obstacles(*markers, capacity=3):
    made = Obstacles(capacity, lambda frame, stamp: lambda point: point)
    made.receive(markers, 10.0)
    return made


def test_each_shape_is_covered_by_its_discs():
    turned = marker(2, Marker.SPHERE_LIST, points=[Point(x=2.0)])
    turned.pose.orientation.z = turned.pose.orientation.w = 1.0
    shapes = obstacles(marker(), marker(1, Marker.CUBE), turned, marker(3, Marker.TEXT_VIEW_FACING))
    assert np.allclose(shapes.discs(10.0)[0], [(1, 0, 0.4), (1, 0, 0.5), (1, 2, 0.4)])


def test_obstacles_move_expire_and_are_deleted():
    present = obstacles(marker(0, seconds=2), marker(1), marker(1, x=3.0), marker(2, ns="other"))
    assert [x for x, _, _ in present.discs(11.9)[0]] == [1.0, 3.0, 1.0] and present.review_at == 12.0
    assert len(present.discs(12.0)[0]) == 2
    present.receive([Marker(action=Marker.DELETEALL, ns="other")], 12.0)
    assert [x for x, _, _ in present.discs(12.0)[0]] == [3.0]
    present.receive([Marker(action=Marker.DELETEALL)], 12.0)
    assert present.discs(12.0) == ([], "")


@pytest.mark.parametrize(
    ("markers", "cause"),
    [
        ([marker(number) for number in range(4)], "'max_obstacles' is 3"),
        ([marker(x=math.nan)], "not finite"),
        ([marker(kind=Marker.MESH_RESOURCE)], "no cylinder"),
    ],
)
def test_an_obstacle_is_never_dropped_in_silence(markers, cause):
    assert cause in obstacles(*markers).discs(10.0)[1]


def test_in_real_time_a_command_acts_from_its_arrival():
    motors = Motors(np.zeros(1), dt=1.0)
    motors.receive(np.ones(1), 0.25)
    motors.receive(3 * np.ones(1), 2.5)
    ticks = [motors.over(start) for start in (0.0, 1.0, 2.0)]
    assert [(mean[0], punctual) for mean, punctual in ticks] == [(0.75, True), (1.0, False), (2.0, True)]


@pytest.mark.parametrize("frame", ["", "odom", "base_link"])
def test_a_state_as_rclpy_serialises_it_is_read_from_a_log_unless_it_is_cut(frame):
    decode = state_decoder("/state", JOINT_STATE, Pendulum())
    content = serialize_message(JointStates(Pendulum.states).write(np.array([0.25, -1.5]), 7, frame))
    assert decode(content) == decode(content + bytes(8)) == (7, [0.25, -1.5])
    with pytest.raises(Incomplete):
        decode(content[:-12])
