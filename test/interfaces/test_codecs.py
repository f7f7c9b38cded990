"""States and commands in their messages, without ROS."""

import math

import numpy as np
import pytest
from logs.made_logs import joints

from probf_ros import ConfigError
from probf_ros.config import load_config
from probf_ros.interfaces.codec import Foreign, Unusable, codecs
from probf_ros.logs.bag.cdr import blank, parse, serialise

CONFIG = load_config("diff_drive")


def codec_of(option, names, config=CONFIG):
    return (codecs("state_type") | codecs("command_type"))[option](names, config)


def test_joints_are_matched_by_name():
    codec = codec_of("joint_state", ["a", "b", "a_dot"])
    assert codec.read(joints(1, ["b", "other", "a"], [2, math.nan, 1], [math.nan, 0, 3])) == [1, 2, 3]
    for foreign in (joints(1, ["other"], [1], []), joints(1, [], [], [])):
        with pytest.raises(Foreign):
            codec.read(foreign)
    with pytest.raises(Unusable, match="lacks the velocity of 'a'"):
        codec.read(joints(1, ["a", "b"], [1, 2], []))


@pytest.mark.parametrize(
    ("option", "names"),
    [
        ("joint_state", ["a", "b_dot", "a_dot"]),
        ("odometry", ["yaw", "x", "omega"]),
        ("array", ["a", "b", "c"]),
        ("twist", ["v", "w"]),
        ("twist_stamped", ["v", "w"]),
    ],
)
def test_values_survive_their_message(option, names):
    codec, values = codec_of(option, names), [-3.0, 2.0, 1.0][: len(names)]
    content = serialise(codec.write(blank(codec.type_name), values, 5))
    assert codec.read(parse(content, codec.type_name)) == pytest.approx(values)


def test_a_quaternion_of_zeros_is_no_heading():
    assert np.isnan(codec_of("odometry", ["yaw"]).read(blank("nav_msgs/msg/Odometry"))).all()


def test_a_type_that_cannot_carry_the_robot_is_named():
    with pytest.raises(ConfigError, match="not the state 'theta'"):
        codec_of("odometry", ["theta"])
    with pytest.raises(ConfigError, match="has 1 input"):
        codec_of("twist", ["torque"])
