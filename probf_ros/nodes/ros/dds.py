"""The qualities of service in use, and what DDS knows of the other ends of a node's topics."""

from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from probf_ros.interfaces.codec import codecs
from probf_ros.interfaces.sensor import SENSORS
from probf_ros.options.config import Config

if TYPE_CHECKING:  # it loads Numba, which the watchdog is spared
    from probf_ros.scene.sources import Source


def message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


@cache
def type_name(kind: type) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def reliable(depth: int = 10) -> QoSProfile:
    return QoSProfile(depth=depth)


def from_anyone(depth: int = 10) -> QoSProfile:
    """For a subscription that both best-effort and reliable publishers must reach."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int = 1) -> QoSProfile:
    """Reliable, and kept for a subscriber that is discovered later."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def publishers(node: Node, topic: str) -> list[Any]:
    return list(node.get_publishers_info_by_topic(node.resolve_topic_name(topic), no_mangle=False))


def subscribers(node: Node, topic: str) -> list[Any]:
    return list(node.get_subscriptions_info_by_topic(node.resolve_topic_name(topic), no_mangle=False))


def answers(node: Node, topic: str, reply: str) -> bool:
    """Whether some node listens to `topic` and publishes `reply`. A mere watcher does not count."""

    def nodes(ends: list[Any]) -> set[tuple[str, str]]:
        return {(end.node_namespace, end.node_name) for end in ends if "UNKNOWN" not in end.node_name}

    return bool(nodes(subscribers(node, topic)) & nodes(publishers(node, reply)))


def is_latched(node: Node, topic: str) -> bool:
    return any(
        end.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        and end.qos_profile.reliability == ReliabilityPolicy.RELIABLE
        for end in publishers(node, topic)
    )


def type_mismatches(node: Node, config: Config, sources: Sequence["Source"] = ()) -> list[str]:
    """DDS connects no ends of different types, and says nothing about it."""
    commands = dict.fromkeys((config.desired_topic, config.safe_topic, config.applied_topic), "command_type")
    ends: list[tuple[str, str, Mapping[str, Any], str]] = [
        (topic, parameter, codecs(parameter), getattr(config, parameter))
        for topic, parameter in [(config.state_topic, "state_type"), *commands.items()]
        if topic
    ]
    ends += [(source.topic, f"{source.name}.type", SENSORS, source.type) for source in sources]
    sentences = []
    for topic, parameter, known, chosen in ends:
        options, ours = {codec.type_name: option for option, codec in known.items()}, known[chosen].type_name
        theirs = {end.topic_type for end in publishers(node, topic) + subscribers(node, topic)} - {ours}
        for other in sorted(theirs):
            cure = f": set it to '{options[other]}'" if other in options else ""
            sentences.append(f"Another node uses {other} on '{topic}', but '{parameter}' means {ours}{cure}.")
    return sentences
