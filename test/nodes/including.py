"""Starts an installed launch file on a DDS domain of its own."""

import atexit
import os
from contextlib import ExitStack
from pathlib import Path

from ament_index_python import get_package_share_directory
from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable

from probf_ros.nodes.launch.runner import private_domain

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
_held = ExitStack()
atexit.register(_held.close)


def include(file, **arguments):
    """The domain, and the actions."""
    domain = _held.enter_context(private_domain())
    path = Path(get_package_share_directory("probf")) / "launch" / file
    texts = [(name, str(value)) for name, value in arguments.items()]
    return domain, [
        SetEnvironmentVariable("ROS_DOMAIN_ID", str(domain)),
        IncludeLaunchDescription(str(path), launch_arguments=texts),
    ]
