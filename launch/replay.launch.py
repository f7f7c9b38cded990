"""Plays a bag into the filter node, in shadow and in a namespace of its own."""

from launch.launch_description import LaunchDescription

from probf_ros.nodes.launch.launching import describe_replay


def generate_launch_description() -> LaunchDescription:
    return describe_replay()
