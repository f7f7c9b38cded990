"""Any node between two topics, as the guard `node` of warehouse.py or of office.py. It needs `tf2_msgs`.

    python benchmarks/between_topics.py {warehouse,office} [ITS OPTIONS] -- COMMAND ...

COMMAND starts the node, anew for each base, and `{config}` in it stands for that base's ProBF config. The
node is wired as in Nav2: it filters the `Twist` on `cmd_vel_smoothed` into `cmd_vel`, and may read `scan`,
`odom`, `/tf` and the costmap's footprint. A lifecycle node is activated. Time is simulated, and waits for
each answer, so the node must give one to each command. For Nav2's monitor, with its own parameter file:

    python benchmarks/between_topics.py warehouse --guards node first -- \\
        ros2 run nav2_collision_monitor collision_monitor --ros-args --params-file nav2_params.yaml \\
        -p stop_pub_timeout:=1000000.0
"""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
import yaml
from drives import Build
from geometry_msgs.msg import Point32, PolygonStamped, TransformStamped, Twist
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from probf_ros.nodes.launch.graph import this_host_only
from probf_ros.nodes.launch.runner import private_domain
from probf_ros.nodes.ros import dds
from probf_ros.support.arrays import Array

_IN, _OUT, _FOOTPRINT, _BASE = (
    "cmd_vel_smoothed",
    "cmd_vel",
    "local_costmap/published_footprint",
    "base_footprint",
)
_TOPICS = {
    _IN: Twist,
    _FOOTPRINT: PolygonStamped,
    "scan": LaserScan,
    "odom": Odometry,
    "/tf": TFMessage,
    "/clock": Clock,
}
_PADDING = 0.01
"""What Nav2's costmap adds to the footprint that it publishes, m."""
_EPOCH = 1000.0
"""The clock as a drive starts, since to ROS a time of zero is no time."""
_PATIENCE = 180.0
"""Seconds for an answer. The first may need a compilation."""


class Bench:
    """A DDS domain on this host, in which one node at a time is tried."""

    def __init__(self, command: Sequence[str]) -> None:
        self._command, self._stack, self._running = command, ExitStack(), ExitStack()
        self._folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        self._domain = self._stack.enter_context(private_domain())
        self._stack.push(self._running)

    def start(self, build: Build) -> "NodeGuard":
        """Ends the node of the last base."""
        self._running.close()
        config, log = self._folder / "base.yaml", self._folder / "node.log"
        wiring = {"state_type": "odometry", "state_topic": "odom", "command_type": "twist"}
        parameters = build.parameters() | wiring | {"desired_topic": _IN, "safe_topic": _OUT}
        plain = {name: np.asarray(value).tolist() for name, value in parameters.items()}
        config.write_text(yaml.safe_dump({"/**": {"ros__parameters": plain}}))
        words = [word.replace("{config}", str(config)) for word in self._command]
        own = {"ROS_DOMAIN_ID": str(self._domain), "ROS_LOG_DIR": str(self._folder)}
        with log.open("w") as file:  # in a group of its own, since `ros2 run` passes no signal on
            process = subprocess.Popen(
                [*words, "--ros-args", "-p", "use_sim_time:=true"],
                env=os.environ | own,
                stdout=file,
                stderr=file,
                preexec_fn=os.setpgrp,
            )
        self._running.callback(_end, process)

        def check(overdue: bool) -> None:
            if overdue or process.poll() is not None:
                raise SystemExit(f"{log.read_text()}\nThe node {'gave no answer' if overdue else 'ended'}.")

        guard = self._running.enter_context(closing(NodeGuard(build, self._domain, check)))
        guard.connect()
        return guard

    def close(self) -> None:
        self._stack.close()


def _end(process: "subprocess.Popen[bytes]") -> None:
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGINT)
    process.wait()


class NodeGuard:
    """Publishes what a drive hands to its guard, and returns the node's answer."""

    def __init__(self, build: Build, domain: int, check: Callable[[bool], None]) -> None:
        self._build, self._check, self._context = build, check, rclpy.Context()
        rclpy.init(args=[], context=self._context, domain_id=domain)
        self._node = rclpy.create_node("bench", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        self._out = {topic: self._node.create_publisher(kind, topic, 10) for topic, kind in _TOPICS.items()}
        self._answers: list[Twist] = []
        self._node.create_subscription(Twist, _OUT, self._answers.append, 10)
        self._scan: LaserScan | None = None

    def connect(self) -> None:
        """Find the node by its parameters' service, and activate it if it has a lifecycle."""

        def services(ending: str) -> list[str]:
            names = (name for name, _ in self._node.get_service_names_and_types())
            return [name for name in names if name.endswith(ending) and not name.startswith("/bench/")]

        self._until(lambda: services("/change_state") or dds.subscribers(self._node, _IN))
        for name in services("/change_state"):
            for label in ("configure", "activate"):
                self._call(self._node.create_client(ChangeState, name), transition=Transition(label=label))
        self._until(lambda: services("/get_parameters") and dds.answers(self._node, _IN, _OUT))
        self._echo = self._node.create_client(GetParameters, services("/get_parameters")[0])
        discovered = time.monotonic() + 0.5  # the node, too, must have found this end of each topic
        self._until(lambda: time.monotonic() > discovered)

    def reset(self) -> None:
        self._scan = None

    def set_points(self, t: float, points: Array, **view: Any) -> None:
        """Back into the beams that they came from."""
        first, step = view["sector"][0], view["beam_angle"]
        returns, ranges = (points - view["origin"]) @ (1, 1j), np.full(self._build.beams, math.inf)
        ranges[np.round((np.angle(returns) - first) / step).astype(int) % len(ranges)] = np.abs(returns)
        self._scan = LaserScan(
            header=_header(t, "laser"),
            angle_min=first,
            angle_max=first + step * (len(ranges) - 1),
            angle_increment=step,
            range_min=view["min_range"],
            range_max=view["max_range"],
            ranges=ranges.tolist(),
        )

    def step(self, t: float, x: Array, u_desired: Array) -> tuple[Array]:
        """Nav2's nodes answer the command, and ProBF the odometry. Both have all else by then."""
        base, laser = _link(t, "odom", _BASE, *x[:3]), _link(t, _BASE, "laser", self._build.lidar_x, 0.0, 0.0)
        self._out["/tf"].publish(TFMessage(transforms=[base, laser]))
        self._out["/clock"].publish(Clock(clock=base.header.stamp))
        if self._scan is not None:
            self._out["scan"].publish(self._scan)
            self._out[_FOOTPRINT].publish(self._footprint(t))
            self._scan = None
        self._call(self._echo)
        self._answers.clear()
        odometry, place = Odometry(header=base.header, child_frame_id=_BASE), base.transform.translation
        odometry.pose.pose.position.x, odometry.pose.pose.position.y = place.x, place.y
        odometry.pose.pose.orientation, odometry.twist.twist = base.transform.rotation, _twist(x[3:])
        self._out[_IN].publish(_twist(u_desired))
        self._out["odom"].publish(odometry)
        self._until(lambda: self._answers)
        return (np.array([self._answers[-1].linear.x, self._answers[-1].angular.z]),)

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        rclpy.shutdown(context=self._context)

    def _footprint(self, t: float) -> PolygonStamped:
        corners, message = (
            np.reshape(self._build.footprint, (-1, 2)),
            PolygonStamped(header=_header(t, _BASE)),
        )
        message.polygon.points = [Point32(x=x, y=y) for x, y in corners + _PADDING * np.sign(corners)]
        return message

    def _call(self, client: Any, **fields: Any) -> None:
        self._until(client.service_is_ready)
        self._until(client.call_async(client.srv_type.Request(**fields)).done)

    def _until(self, done: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not done():
            self._check(time.monotonic() > deadline)
            self._executor.spin_once(timeout_sec=0.05)


def _header(t: float, frame: str) -> Header:
    return Header(stamp=Time(nanoseconds=round((_EPOCH + t) * 1e6) * 1000).to_msg(), frame_id=frame)


def _link(t: float, parent: str, child: str, x: float, y: float, yaw: float) -> TransformStamped:
    link = TransformStamped(header=_header(t, parent), child_frame_id=child)
    link.transform.translation.x, link.transform.translation.y = float(x), float(y)
    link.transform.rotation.z, link.transform.rotation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return link


def _twist(speeds: Array) -> Twist:
    twist = Twist()
    twist.linear.x, twist.angular.z = map(float, speeds)
    return twist


def main() -> None:
    if sys.argv[1:2] not in (["warehouse"], ["office"]) or "--" not in sys.argv[:-1]:
        raise SystemExit(__doc__)
    os.environ |= this_host_only()
    cut, benchmark = sys.argv.index("--"), import_module(sys.argv[1])
    with closing(Bench(sys.argv[cut + 1 :])) as bench:
        benchmark.GUARDS["node"] = bench.start
        sys.argv[1:] = ["--guards", "node", *sys.argv[2:cut]]
        benchmark.main()


if __name__ == "__main__":
    main()
