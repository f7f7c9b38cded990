"""The graphs that the launch files and the demo start."""

import pytest
import rclpy
from rclpy.signals import SignalHandlerOptions

from probf_ros.config import load_config
from probf_ros.config.files import builtin_configs
from probf_ros.nodes.launch import graph
from probf_ros.nodes.launch.runner import private_domain
from probf_ros.nodes.ros.parameters import read_config


@pytest.mark.parametrize("robot", builtin_configs())
def test_parameters_pass_through_ros_unchanged(robot, tmp_path):
    awkward = {"frame_id": "1e3", "csv.time": "Zeit (µs)", "csv.delimiter": ",", "model_error": 1e-5}
    simulator = graph.simulation(load_config(robot, awkward))[0]
    arguments = ["--ros-args", "--params-file", str(simulator.write_parameters(tmp_path))]
    context = rclpy.Context()
    with private_domain() as domain:
        rclpy.init(
            args=arguments, context=context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO
        )
        node = rclpy.create_node("simulator", context=context)
        try:
            assert read_config(node) == simulator.config
        finally:
            node.destroy_node()
            rclpy.shutdown(context=context)


def test_a_simulation_stays_on_this_host_and_keeps_the_truth_from_the_filter():
    nodes = {spec.name: spec for spec in graph.simulation(load_config("segway", {"checkpoint": "real.npz"}))}
    assert nodes["simulator"].config.simulator.parameters
    for name in ("safety_filter", "trainer"):
        assert not nodes[name].config.simulator.parameters and not nodes[name].config.checkpoint
    for spec in nodes.values():
        assert spec.environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert spec.config.lockstep and spec.use_sim_time and not spec.respawn


def test_a_real_robots_nodes_respawn_and_never_wait():
    config = load_config("segway", {"lockstep": True, "record": True, "out": "run"})
    nodes = graph.real_robot(config, "left", use_sim_time=False, trainer=True)
    assert [spec.name for spec in nodes] == ["safety_filter", "trainer", "recorder"]
    assert all(spec.respawn and not spec.config.lockstep for spec in nodes)


def test_two_simulations_get_two_domains():
    with private_domain() as first, private_domain() as second:
        assert 0 != first != second != 0
