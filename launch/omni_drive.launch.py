"""An omnidirectional base in simulation: the simulator, the controller, the filter and the trainer."""

from launch.launch_description import LaunchDescription

from probf_ros.nodes.launch.launching import describe_simulation


def generate_launch_description() -> LaunchDescription:
    return describe_simulation("omni_drive")
