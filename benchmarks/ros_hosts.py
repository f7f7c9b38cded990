"""One trainer and two Segways on three hosts, with the trainer's link cut and restored.

The hosts are network namespaces on a switch of their own, so this needs root and iproute2, and nothing
leaves the machine. The exit status is 1 where a tick is lost, or models flow when they should not, or stop.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
import psutil
import rclpy
from ros_driver import Driver, node_command, running
from std_msgs.msg import String

from probf_ros.config import load_config
from probf_ros.nodes.ros import dds, names
from probf_ros.nodes.ros.wait_set import WaitSetLoop

ADDRESSES = {"trainer": "10.77.0.1", "a": "10.77.0.2", "b": "10.77.0.3"}
ROBOTS = ("a", "b")
PHASES = {"linked": 20.0, "cut": 30.0, "restored": 30.0}
"""Seconds. The cut outlasts DDS's lease, so the hosts forget each other."""
SETTINGS = {"state_timeout": 60, "desired_timeout": 60, "refit_period": 5}


def space(host: str) -> str:
    return f"probf-{os.getpid()}-{host}"


def ip(host: str, words: str) -> None:
    subprocess.run(["ip", "-n", space(host), *words.split()], check=True)


@contextmanager
def network() -> Iterator[None]:
    with ExitStack() as stack:
        for host in ("switch", *ADDRESSES):
            subprocess.run(["ip", "netns", "add", space(host)], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", space(host)])
            ip(host, "link set lo up")
        ip("switch", "link add name hub up type bridge")
        for host, address in ADDRESSES.items():
            ip(
                "switch",
                f"link add name to-{host} up master hub type veth peer name eth0 netns {space(host)}",
            )
            ip(host, f"address add {address}/24 dev eth0")
            ip(host, "link set eth0 up")
        yield


def on_host(host: str, words: list[str], folder: str) -> list[str]:
    """With its own shared memory and machine id, or DDS would take a short cut past the link."""
    identity = f"{folder}/{host}"
    with open(identity, "w") as file:
        print(uuid.uuid4().hex, file=file)
    apart = 'mount -t tmpfs tmpfs /dev/shm && mount --bind "$0" /etc/machine-id && exec "$@"'
    peers = ";".join(ADDRESSES[other] for other in (ROBOTS if host == "trainer" else ["trainer"]))
    discovery = ["env", "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST", f"ROS_STATIC_PEERS={peers}"]
    return ["ip", "netns", "exec", space(host), "sh", "-c", apart, identity, *discovery, *words]


def drive(robot: str) -> None:
    """On a robot's host: its filter and its plant, until SIGTERM. Prints when each thing happened."""
    stopped, ticks, verdicts = [], [], []
    signal.signal(signal.SIGTERM, lambda *_: stopped.append(True))
    rclpy.init(args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO)
    loop = WaitSetLoop(node := rclpy.create_node("driver", namespace=robot))
    driver = Driver(node, loop, robot, load_config("segway"))
    loop.subscribe(String, names.VERDICT, dds.latched(), verdicts.extend)
    with running(node_command("safety_filter", robot, **SETTINGS)):
        driver.connect()
        print("ready", flush=True)
        while not stopped:
            ticks.append((time.monotonic(), driver.tick()[0]))
    models = [arrival for verdict, arrival in verdicts if verdict.data == "adopted"]
    print(json.dumps({"ticks": ticks, "models": models, "least_h": driver.least_h}), flush=True)


def traffic(trainer: psutil.Process) -> np.ndarray:
    """The trainer's processor seconds, and its link's bytes in and out."""
    with open(f"/proc/{trainer.pid}/net/dev") as file:
        counts = next(line for line in file if "eth0" in line).split()
    return np.array([sum(trainer.cpu_times()[:2]), int(counts[1]), int(counts[9])])


def main() -> int:
    with network(), tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        words = node_command("trainer", "", namespaces=list(ROBOTS), **SETTINGS)
        trainer = psutil.Process(stack.enter_context(running(on_host("trainer", words, folder))).pid)
        hosts = [
            stack.enter_context(
                running(on_host(robot, [sys.executable, __file__, robot], folder), stdout=subprocess.PIPE)
            )
            for robot in ROBOTS
        ]
        for host in hosts:
            host.stdout.readline()
        time.sleep(15.0)  # the trainer loads torch
        spans = {}
        for phase, seconds in PHASES.items():
            ip("switch", f"link set to-trainer {'down' if phase == 'cut' else 'up'}")
            started, before = time.monotonic(), traffic(trainer)
            time.sleep(seconds)
            spans[phase] = started, time.monotonic(), (traffic(trainer) - before) / seconds / len(ROBOTS)
        memory = trainer.memory_info().rss / 1e6
        for host in hosts:
            host.terminate()
        logs = [json.loads(host.stdout.read()) for host in hosts]
    good = True
    for phase, (start, end, _) in spans.items():
        for robot, log in zip(ROBOTS, logs, strict=True):
            waits = np.array([wait for t, wait in log["ticks"] if start <= t < end])
            models = [t - start for t in log["models"] if start + 0.5 <= t < end]
            good &= not np.isnan(waits).any() and bool(models) == (phase != "cut")
            print(
                f"{phase:>8} {robot}: {len(waits):,} states, {np.isnan(waits).sum()} unanswered; answers in "
                + "{:.2f} ms, 99% {:.2f}, worst {:.1f}; ".format(
                    *1e3 * np.nanpercentile(waits, [50, 99, 100])
                )
                + f"{len(models)} models{f', the first after {models[0]:.1f} s' if models else ''}"
            )
    core, heard, said = spans["linked"][2]
    print(f"trainer, per robot: {core:.0%} of a core, {heard / 1e3:.0f} kB/s in, {said / 1e3:.0f} kB/s out")
    print(f"trainer: {memory:.0f} MB; least h {min(log['least_h'] for log in logs):.1e}")
    return int(not good)


if __name__ == "__main__":
    sys.exit(drive(sys.argv[1]) if sys.argv[1:] else main())
