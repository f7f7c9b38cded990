"""Someone else's rclpy node, which knows only the documented topics, and the processes that it talks to."""

import itertools
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from probf_ros.config.files import find_config
from probf_ros.nodes.launch.runner import private_domain

PATIENCE = 180.0
"""Long enough for a first compilation on a busy machine. No passing test waits it out."""
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
FLICKER = (-1e-12, 1e-12)
"""Added to a speed in turn, as by a live sensor. A state that never changes under a command is a fault."""


@contextmanager
def network(folder):
    with private_domain() as domain:
        stranger = Stranger(domain, folder)
        try:
            yield stranger
        finally:
            stranger.close()


class Stranger:
    def __init__(self, domain, folder):
        self.domain, self.folder = domain, folder
        self.context = rclpy.Context()
        rclpy.init(
            args=[], context=self.context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO
        )
        self.node = rclpy.create_node("stranger", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.processes, self._expected = [], []
        self.diagnostics = []
        self.node.create_subscription(
            DiagnosticArray, "/diagnostics", lambda message: self.diagnostics.extend(message.status), 100
        )

    def start(self, name, config, namespace="", **parameters):
        """`NAME_node --ros-args --params-file CONFIG`, as a user types it."""
        words = [sys.executable, "-m", f"probf_ros.nodes.{name}", "--ros-args"]
        words += ["--params-file", str(find_config(config)), "-r", f"__ns:=/{namespace}"]
        for key, value in parameters.items():
            words += ["-p", f"{key}:={str(value).lower() if isinstance(value, bool) else value}"]
        return self.run(words, name)

    def run(self, words, name):
        own = {"ROS_DOMAIN_ID": self.domain, "ROS_LOG_DIR": self.folder, "PROBF_PARENT": os.getpid()}
        log = self.folder / f"{len(self.processes)}-{name}.log"
        with log.open("w") as file:
            environment = os.environ | {key: str(value) for key, value in own.items()}
            process = subprocess.Popen(words, env=environment, stdout=file, stderr=file)
        process.output = log.read_text
        self.processes.append(process)
        self._expected.append(process)
        return process

    def end(self, process, number=signal.SIGINT):
        """Signal a process, or with None let it end by itself. Returns its status."""
        self._expected.remove(process)
        if number is not None:
            process.send_signal(number)
        self.until(lambda: process.poll() is not None)
        return process.returncode

    def listen(self, kind, topic, qos=1000):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def until(self, done, meanwhile=None, period=0.01):
        """Spin until `done()` is true, and return that. `meanwhile` is called once a period."""
        deadline, due = time.monotonic() + PATIENCE, 0.0
        while not (result := done()):
            for process in self._expected:
                assert process.poll() is None or done(), process.output()
            assert time.monotonic() < deadline, [process.output() for process in self.processes]
            if meanwhile and time.monotonic() >= due:
                due = time.monotonic() + period
                meanwhile()
            self.executor.spin_once(timeout_sec=period / 2)
        return result

    def spin(self, seconds, meanwhile=None):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, meanwhile)

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def set(self, name, value, node="safety_filter"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    def transition(self, label):
        transition = ChangeState.Request().transition
        transition.label = label
        return self.call(ChangeState, "safety_filter/change_state", transition=transition).success

    def diagnosis(self, words="", meanwhile=None, name="/safety_filter", **values):
        """The next entry on /diagnostics that holds these words and values, with its values as a dict."""

        def found():
            while self.diagnostics:
                entry = self.diagnostics.pop(0)
                given = {pair.key: pair.value for pair in entry.values}
                if entry.name == name and words in entry.message and values.items() <= given.items():
                    return {"level": ord(entry.level), "message": entry.message, **given}
            return None

        self.diagnostics.clear()
        return self.until(found, meanwhile)

    def close(self):
        for process in self.processes:
            process.send_signal(signal.SIGCONT)
            process.terminate()
        for process in self.processes:
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)


class Joints:
    """The driver of a robot with `JointState` and arrays."""

    def __init__(self, ros, states, prefix="", qos=10):
        self.ros, self.states, self._flicker = ros, list(states), itertools.cycle(FLICKER)
        self.sensor = ros.node.create_publisher(JointState, f"{prefix}state", qos)
        self.controller = ros.node.create_publisher(Float64MultiArray, f"{prefix}command/desired", qos)
        self.commands = ros.listen(Float64MultiArray, f"{prefix}command/safe")
        self.statuses = ros.listen(Float64MultiArray, f"{prefix}safety_filter/status")

    def sense(self, state, seconds=None):
        """Stamped by the wall clock, unless `seconds` is given."""
        values = dict(zip(self.states, map(float, state), strict=True))
        values[self.states[-1]] += next(self._flicker)
        joints = [name for name in reversed(self.states) if not name.endswith("_dot")]
        message = JointState(
            name=["gripper", *joints],
            position=[np.nan, *(values[name] for name in joints)],
            velocity=[np.nan, *(values[f"{name}_dot"] for name in joints)],
        )
        stamp = time.time_ns() if seconds is None else round(seconds * 1e9)
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        self.sensor.publish(message)

    def desire(self, command):
        self.controller.publish(Float64MultiArray(data=[float(value) for value in command]))

    def feed(self, state, desired):
        """Something to do `meanwhile`."""
        return lambda: (self.desire(desired), self.sense(state))

    def latest(self):
        return list(self.commands[-1].data) if self.commands else None

    def connect(self, state, desired):
        """Feed the filter until the desired command passes."""
        self.commands.clear()
        self.statuses.clear()
        self.ros.until(lambda: self.latest() == desired and self.statuses, self.feed(state, desired))

    def step(self, state, desired, seconds=None, state_first=False):
        """Send one tick, and wait for its command."""
        count = len(self.commands)
        for part in ("state", "desired") if state_first else ("desired", "state"):
            self.sense(state, seconds) if part == "state" else self.desire(desired)
        self.ros.until(lambda: len(self.commands) > count)
        return np.array(self.commands[-1].data)
