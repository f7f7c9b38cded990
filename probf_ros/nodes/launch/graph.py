"""Which nodes run, with which parameters: described once, for the launch files and for `probf demo`."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from probf_ros.config import Config
from probf_ros.config.robots import is_topic, load_robot
from probf_ros.errors import ConfigError, InputError
from probf_ros.nodes.ros import names
from probf_ros.runtime.layout import layout_topics
from probf_ros.scene.sources import read_sources
from probf_ros.simulation.plants import check_simulation
from probf_ros.support.files import write_result

_TOPICS = ("state_topic", "desired_topic", "safe_topic", "applied_topic", "obstacle_topic")
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
"""The matrices are small: more threads would only take the other nodes' cores."""
_HEED_THE_RANGE = ("rmw_fastrtps_cpp", "rmw_fastrtps_dynamic_cpp", "rmw_cyclonedds_cpp")
"""Others, such as `rmw_zenoh_cpp`, reach whichever hosts their router does. The first is ROS's default."""
_NAME_OTHER_HOSTS = (
    "ROS_DISCOVERY_SERVER",
    "ROS2_EASY_MODE",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)


@dataclass(frozen=True)
class NodeSpec:
    name: str
    config: Config
    namespace: str = ""
    use_sim_time: bool | None = False
    """None leaves it to a parent launch file."""
    remappings: Mapping[str, str] = field(default_factory=dict)
    environment: Mapping[str, str] = field(default_factory=dict)
    respawn: bool = False
    """A node that respawns is started again when it dies. The end of any other ends the graph."""

    @property
    def executable(self) -> str:
        return f"{self.name}_node"

    def write_parameters(self, folder: Path) -> Path:
        """A parameter file that ROS's parser takes, however the user's own was written."""
        values = self.config.to_parameters()
        if self.use_sim_time is not None:
            values["use_sim_time"] = self.use_sim_time
        path = folder / ".".join([*filter(None, self.namespace.split("/")), self.name, "yaml"])
        # JSON is YAML with all text in quotes. Without them, ROS reads many words as numbers and flags.
        document = json.dumps({"/**": {"ros__parameters": values}}, ensure_ascii=False, indent=2)
        write_result(path, document.encode())
        return path


def simulation(config: Config, namespace: str = "") -> list[NodeSpec]:
    """The simulator, the controller, the filter and the trainer, until the last episode ends.

    Against the wall clock the watchdog runs too. In lockstep the world waits for the filter.
    """
    check_simulation(load_robot(config), config)
    if config.episodes + config.test_episodes == 0:
        raise ConfigError("There is nothing to run: 'episodes' and 'test_episodes' are both 0.")
    _check_recording(config)
    # No multiplexer is simulated, and a simulated robot must not touch the real one's checkpoint.
    config = replace(
        config, applied_topic="", shadow=False, autostart=True, checkpoint="", namespaces=(), config_dir=""
    )
    config = replace(_relative(config) if namespace else config, lockstep=not config.realtime)
    environment = _tied() | this_host_only()
    return [
        NodeSpec(
            name,
            config if name in ("simulator", "controller") else config.without_truth(),
            namespace,
            use_sim_time=config.lockstep,
            remappings={names.CLOCK: "clock"} if namespace else {},
            environment=environment,
        )
        for name in ("simulator", "controller", "safety_filter", "trainer", *["watchdog"] * config.realtime)
    ]


def real_robot(config: Config, namespace: str, use_sim_time: bool | None, trainer: bool) -> list[NodeSpec]:
    """The filter and its watchdog, with the trainer and the recorder where they are wanted."""
    if not is_topic(config.robot):
        load_robot(config)
    _check_recording(config)
    wanted = {"safety_filter": True, "watchdog": True, "trainer": trainer, "recorder": config.record}
    config = replace(config.without_truth(), lockstep=False, realtime=False, namespaces=())
    return [
        NodeSpec(name, config, namespace, use_sim_time, environment=_ONE_THREAD, respawn=True)
        for name in wanted
        if wanted[name]
    ]


def replay(config: Config, namespace: str) -> list[NodeSpec]:
    """A bag, played into a filter in shadow. Every name is kept inside the namespace."""
    load_robot(config)
    _check_recording(config)
    if not config.bag:
        raise InputError("Give the bag to play, as bag:=PATH.")
    if config.record and Path(config.bag).resolve().is_relative_to(Path(config.out, "bag").resolve()):
        raise InputError(f"The new bag would take the place of {config.bag}; choose another 'out'.")
    if not namespace.strip("/"):
        raise InputError("A replay needs a namespace of its own, so that it cannot drive a real robot.")
    config = replace(
        config.without_truth(), shadow=True, autostart=True, lockstep=False, realtime=False, checkpoint=""
    )
    inside = {name: name.lstrip("/") for name in (names.CLOCK, names.DIAGNOSTICS, "/tf", "/tf_static")}
    # The player reads the bag's topics by the names in the config, and publishes them by relative ones.
    return [
        NodeSpec(name, config if name == "replay" else _relative(config), namespace, True, inside, _tied())
        for name in ["replay", "safety_filter"] + ["recorder"] * config.record
    ]


def _relative(config: Config) -> Config:
    topics: dict[str, Any] = {name: names.relative(getattr(config, name)) for name in _TOPICS}
    sources = {f"{it.name}.topic": names.relative(it.topic) for it in read_sources(config.options)}
    sources |= {name: names.relative(it) for name, (it, _) in layout_topics(config.options).items()}
    return replace(config, **topics, options={**config.options, **sources})


def _tied() -> dict[str, str]:
    return _ONE_THREAD | {names.PARENT_VARIABLE: str(os.getpid())}


def _check_recording(config: Config) -> None:
    if config.record and not config.out:
        raise ConfigError("'record' needs 'out', the folder for the bag.")


def this_host_only() -> dict[str, str]:
    """The environment that keeps a simulation's commands on its own host, whatever the shell has set."""
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}
    environment |= {name: "" for name in _NAME_OTHER_HOSTS if name in os.environ}
    if os.environ.get("RMW_IMPLEMENTATION", "") not in ("", *_HEED_THE_RANGE):
        environment["RMW_IMPLEMENTATION"] = _HEED_THE_RANGE[0]
    if "a" <= os.environ.get("ROS_DISTRO", "") < "iron":  # these know no other way, and later ones warn of it
        environment["ROS_LOCALHOST_ONLY"] = "1"
    return environment
