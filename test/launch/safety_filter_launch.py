"""`launch_test test/launch/safety_filter_launch.py`: a filter that dies comes back with its model."""

import os
import signal
import sys
import tempfile
import unittest
from pathlib import Path

from launch_testing.actions import ReadyToTest
from std_srvs.srv import Trigger

from launch import LaunchDescription

sys.path.insert(0, str(Path(__file__).parents[1]))
from nodes.including import include
from nodes.stranger import Stranger
from nodes.test_trainer import Pendulum


def generate_test_description():
    folder = tempfile.TemporaryDirectory()
    config = Path(folder.name) / "robot.yaml"
    config.write_text(
        "/**:\n  ros__parameters:\n    robot: pendulum\n    rate: 100\n    input_min: [-6]\n"
        "    input_max: [6]\n    fallback_command: [0]\n    state_timeout: 60\n    desired_timeout: 60\n"
    )
    domain, actions = include("safety_filter.launch.py", config=config, namespace="arm")
    return LaunchDescription([*actions, ReadyToTest()]), {"domain": domain, "folder": folder}


class TestRespawn(unittest.TestCase):
    def test_a_killed_filter_resumes_from_the_last_model(self, domain, folder, proc_info, proc_output):
        ros = Stranger(domain, Path(folder.name))
        self.addCleanup(ros.close)
        robot = Pendulum(ros, "arm/")
        robot.swing(400)
        ros.call(Trigger, "arm/end_episode")
        ros.until(lambda: robot.verdicts)
        self.assertEqual(robot.verdicts[0].data, "adopted")

        (node,) = [it for it in proc_info.processes() if "safety_filter" in it.process_details["name"]]
        os.kill(node.process_details["pid"], signal.SIGKILL)
        proc_output.assertWaitFor("Resumed from", timeout=120)
        entry = ros.diagnosis("Waiting for the first state", name="/arm/safety_filter")
        self.assertGreater(int(entry["labels"]), 390)
        robot.driver.connect([0.0, 0.0], [0.0625])
