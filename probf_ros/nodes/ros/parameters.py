"""Between a node's ROS parameters and a `Config`."""

import sys
from collections.abc import Sequence
from dataclasses import MISSING
from itertools import pairwise
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from probf_ros.config import PARAMETERS, Config, parse_config
from probf_ros.errors import ConfigError


def read_config(node: Node) -> Config:
    """The config that the node's parameters spell, with every known parameter declared and described."""
    # No public member lists the overrides, and a misspelt one must not pass in silence.
    given = {name: parameter.value for name, parameter in node._parameter_overrides.items()}
    if "robot" not in given:
        raise ConfigError(
            f"No parameter 'robot' reached {node.get_fully_qualified_name()}: start it with "
            "--ros-args --params-file CONFIG, where CONFIG starts with '/**:' and then 'ros__parameters:'."
        )
    config = parse_config(_with_folder(given, sys.argv))
    values = config.to_parameters()
    for known, spec in PARAMETERS.items():
        if spec.metadata.get("named"):
            members = {name: value for name, value in values.items() if name.startswith(f"{known}.")}
        else:
            members = {known: values.get(known, None if spec.default is MISSING else spec.default)}
        for name, value in members.items():
            declare(node, name, value, spec.metadata["doc"])
    return config


def declare(node: Node, name: str, value: Any, description: str) -> None:
    if not node.has_parameter(name):
        # Dynamic typing lets a whole number stand for a float.
        descriptor = ParameterDescriptor(description=description, dynamic_typing=True)
        plain = (list(value) or None) if isinstance(value, tuple | list) else value
        node.declare_parameter(name, plain, descriptor, ignore_override=True)


def _with_folder(given: dict[str, Any], argv: Sequence[str]) -> dict[str, Any]:
    """Paths in a parameter file start at that file, and those after `-p` at the working folder."""
    files = [Path(word) for flag, word in pairwise(argv) if flag == "--params-file"]
    if given.get("config_dir") or not files:
        return given
    typed = {word.partition(":=")[0] for flag, word in pairwise(argv) if flag in ("-p", "--param")}
    in_file = parse_config(given | {"config_dir": str(files[0].absolute().parent)}).to_parameters()
    here = parse_config(given).to_parameters()
    return in_file | {name: here[name] for name in typed & here.keys()}
