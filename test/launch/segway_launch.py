"""`launch_test test/launch/segway_launch.py`, in a sourced workspace: the demo's scenario under `launch`."""

import sys
import tempfile
import unittest
from pathlib import Path

import launch_testing
from launch_testing.actions import ReadyToTest

from launch import LaunchDescription

sys.path.insert(0, str(Path(__file__).parents[1]))
from nodes import scenario
from nodes.including import include


def generate_test_description():
    out = tempfile.TemporaryDirectory()
    _, actions = include("segway.launch.py", out=out.name, record="true", **scenario.SETTINGS)
    return LaunchDescription([*actions, ReadyToTest()]), {"out": out}


class TestRun(unittest.TestCase):
    def test_the_last_episode_is_reached(self, proc_output):
        proc_output.assertWaitFor("ProBF left the safe set in 0 of 3", timeout=400)


@launch_testing.post_shutdown_test()
class TestResults(unittest.TestCase):
    def test_four_nodes_exit_cleanly(self, proc_info):
        self.assertEqual(len(proc_info.process_names()), 4)
        launch_testing.asserts.assertExitCodes(proc_info)

    def test_the_segway_learned_to_stay_safe(self, out):
        scenario.check_results(out.name)
