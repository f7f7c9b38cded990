"""`launch_test test/launch/parent_launch.py`: robots in a launch file that has names of its own."""

import sys
import tempfile
import unittest
from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction
from launch_ros.actions import PushRosNamespace, SetParameter
from launch_testing.actions import ReadyToTest
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from launch import LaunchDescription

sys.path.insert(0, str(Path(__file__).parents[1]))
from nodes.including import include
from nodes.stranger import Joints, Stranger

LIMITS = {"a": 1.0, "b": 2.0}


def generate_test_description():
    folder, robots = tempfile.TemporaryDirectory(), []
    for name, limit in LIMITS.items():
        config = Path(folder.name) / f"{name}.yaml"
        config.write_text(
            f"/**:\n  ros__parameters: {{robot: pendulum, rate: 100, input_min: -6, input_max: {limit}, "
            "fallback_command: 0, state_timeout: 60, desired_timeout: 60}"
        )
        domain, (environment, robot) = include("safety_filter.launch.py", config=config, trainer="false")
        robots.append(GroupAction([PushRosNamespace(name), robot]))
    parent = [
        DeclareLaunchArgument("model", default_value="waffle"),
        DeclareLaunchArgument("autostart", default_value="false"),
        SetParameter("use_sim_time", True),
        SetParameter("robot_name", "turtle"),
        SetParameter("frame_id", "camera"),
    ]
    # With no group around it, an include shares the parent's table of arguments.
    third = include("safety_filter.launch.py", config=config, trainer="false", namespace="c")[1][1]
    after = DeclareLaunchArgument("out", default_value="mine")
    actions = [environment, *parent, *robots, third, after, ReadyToTest()]
    return LaunchDescription(actions), {"domain": domain, "folder": folder}


class TestParent(unittest.TestCase):
    def test_each_robot_has_its_own_limits_and_the_parents_clock(self, domain, folder):
        ros = Stranger(domain, Path(folder.name))
        self.addCleanup(ros.close)
        for name, limit in (LIMITS | {"c": LIMITS["b"]}).items():
            wanted = ["input_max", "use_sim_time", "model", "frame_id"]
            values = ros.call(GetParameters, f"/{name}/safety_filter/get_parameters", names=wanted).values
            self.assertEqual([*map(parameter_value_to_python, values)], [[limit], True, "", "odom"])
            driver = Joints(ros, ["theta", "theta_dot"], f"/{name}/")
            ros.until(lambda it=driver, u=limit: it.latest() == [u], driver.feed([-0.5, 0.0], [9.0]))

    def test_the_parents_arguments_stay_its_own(self, launch_service):
        self.assertEqual(launch_service.context.launch_configurations["out"], "mine")
