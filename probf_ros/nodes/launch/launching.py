"""The graphs as descriptions for ROS's `launch`. Only the launch files import this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import launch.logging
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node

from probf_ros.config import PARAMETERS, Config, load_config
from probf_ros.config.files import config_folder, parse_yaml
from probf_ros.errors import ConfigError, InputError
from probf_ros.nodes.launch import graph
from probf_ros.nodes.launch.graph import NodeSpec
from probf_ros.nodes.ros import names

_TEXTS = ("out", "bag", "model", "checkpoint")
_OWN = {
    "config": "A parameter file, or a built-in robot's name.",
    "namespace": "The namespace of the nodes and their topics.",
    "rviz": "Also start RViz, showing the filter's markers.",
    "use_sim_time": "Run the watchdogs on /clock.",
    "trainer": "Start the trainer here; false where it runs on another host.",
}

Arguments = Mapping[str, str]


def describe_simulation(robot: str) -> LaunchDescription:
    return _describe(
        {"config": robot, "namespace": "", "rviz": "false"},
        ("episodes", "test_episodes", "delta", "seed", "realtime", "model", "out", "record"),
        lambda config, given: graph.simulation(config, given["namespace"]),
    )


def describe_filter() -> LaunchDescription:
    def nodes(config: Config, given: Arguments) -> list[NodeSpec]:
        # A checkpoint of this launch's own lets a respawned node resume, and a later launch start afresh.
        config = replace(config, checkpoint=config.checkpoint or str(_log_folder() / "model.npz"))
        return graph.real_robot(
            config, given["namespace"], _flag(given, "use_sim_time"), _flag(given, "trainer")
        )

    return _describe(
        {"config": None, "namespace": "", "use_sim_time": "false", "trainer": "true", "rviz": "false"},
        ("delta", "learn", "model", "checkpoint", "shadow", "autostart", "out", "record"),
        nodes,
    )


def describe_replay() -> LaunchDescription:
    return _describe(
        {"config": None, "bag": None, "namespace": "replay", "learn": "false", "rviz": "false"},
        ("playback_rate", "delta", "model", "out", "record"),
        lambda config, given: graph.replay(config, given["namespace"]),
    )


def _describe(
    defaults: Mapping[str, str | None],
    optional: Sequence[str],
    nodes: Callable[[Config, Arguments], list[NodeSpec]],
) -> LaunchDescription:
    """An `optional` argument that is left empty keeps the config's value."""
    arguments = {**defaults, **dict.fromkeys(optional, "")}

    def start(context: Any) -> list[Any]:
        given = {name: context.launch_configurations[name] for name in arguments}
        overrides = {
            name: text if name in _TEXTS else parse_yaml(text, f"The argument '{name}'")
            for name, text in given.items()
            if text and name in PARAMETERS
        }
        specs = nodes(load_config(given["config"], overrides), given)
        return [_node(spec) for spec in specs] + ([_rviz(specs[0])] if _flag(given, "rviz") else [])

    declarations = [
        DeclareLaunchArgument(
            name, default_value=default, description=_OWN.get(name) or PARAMETERS[name].metadata["doc"]
        )
        for name, default in arguments.items()
    ]
    return LaunchDescription([*declarations, OpaqueFunction(function=start)])


def _node(spec: NodeSpec) -> Node:
    def on_exit(event: Any, context: Any) -> Any:
        if context.is_shutdown:
            return None
        if event.returncode == 2:
            raise InputError(f"The {spec.name} node refused its input, and said why above.")
        if spec.respawn:
            return None
        if event.returncode:
            raise RuntimeError(f"The {spec.name} node died, so the run broke off.")
        return Shutdown(reason=f"the {spec.name} node has ended")

    return Node(
        package="probf",
        executable=spec.executable,
        name=spec.name,
        namespace=spec.namespace or None,
        parameters=[str(spec.write_parameters(_log_folder()))],
        remappings=list(spec.remappings.items()),
        additional_env=dict(spec.environment),
        output="screen",
        respawn=spec.respawn,
        respawn_delay=0.1,
        on_exit=on_exit,
    )


def _rviz(beside: NodeSpec) -> Node:
    layout = str(config_folder() / "probf.rviz")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=beside.namespace or None,
        arguments=["--display-config", layout, "--fixed-frame", beside.config.frame_id],
        parameters=[{"use_sim_time": beside.use_sim_time}],
        remappings=[
            *beside.remappings.items(),
            (f"/{names.MARKERS}", names.MARKERS),
            ("/obstacles", beside.config.obstacle_topic or "obstacles"),
        ],
        additional_env=dict(beside.environment),
    )


def _flag(given: Arguments, name: str) -> bool:
    if given[name].lower() not in ("true", "false"):
        raise ConfigError(f"The argument '{name}' must be true or false, not '{given[name]}'.")
    return given[name].lower() == "true"


def _log_folder() -> Path:
    return Path(launch.logging.launch_config.log_dir)
