"""The node's runtime in closed loop with plants written here, and faults drawn at random from a seed."""

import copy
import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np
from runtime.node_rig import START, Node, marker, set_time

from probf_ros import SafetyFilter, Status

WIRE_FAULTS = ("freeze", "freeze with its stamp", "drop", "lose half", "repeat", "reorder", "delay", "burst")
NOTICE = 1.0
"""Seconds. A warning that ended longer ago than this was no warning of what came after."""


class Pendulum:
    """Up to 20% off the model, with stiction, and a 16-bit encoder."""

    name, seconds, topics, faults = "pendulum", 3.5, ("state", "desired"), ("restart",)

    def __init__(self, rng):
        self.m, self.length, self.damping = np.array([0.57, 0.5, 0.1]) * rng.uniform(0.8, 1.2, 3)
        self.settings = {}

    def reset(self, rng):
        self.angle, self.speed = rng.uniform(-0.4, 0.4), 0.0
        self.goals = rng.choice([-1.6, 1.6, 1.6, -1.6, 0.5, math.nan], 4)

    def measure(self):
        step = math.tau / 2**16
        return [round(self.angle / step) * step, self.speed]

    def want(self, t):
        """Beyond a barrier, or inside; or too gently to overcome the stiction."""
        goal = self.goals[int(t)]
        return [0.01 if math.isnan(goal) else min(max(8 * (goal - self.angle) - 0.5 * self.speed, -6), 6)]

    def advance(self, command, seconds):
        weight, inertia = self.m * 9.81 * self.length, self.m * self.length**2
        for step in [seconds / 10] * 10:
            free = (
                self.speed
                + step * (command[0] - weight * math.sin(self.angle) - self.damping * self.speed) / inertia
            )
            before, self.speed = self.speed, math.copysign(max(abs(free) - 0.3 * step, 0.0), free)
            self.angle += step * (before + self.speed) / 2

    def h(self):
        return 1 - abs(self.angle)

    def markers(self, now):
        return None


class Base:
    """Lags and gains up to 20% off the model. It knows of its post only through a detector."""

    name, seconds, topics, faults = "diff_drive", 9.0, ("state", "desired", "markers"), ("restart", "stop")

    def __init__(self, rng):
        self.lags, self.gains = 0.2 * rng.uniform(0.8, 1.2, 2), rng.uniform(0.8, 1.2, 2)
        self.settings = {"discs": [], "max_obstacles": 2, "obstacle_timeout": rng.choice([None, 0.6])}

    def reset(self, rng):
        self.x = [0.0, 0.0, rng.uniform(-1, 1), 0.0, 0.0]
        self.post = (rng.uniform(0.9, 1.6), rng.uniform(-0.4, 0.4))
        self.pause = rng.uniform(0, 12)

    def measure(self):
        return [*self.x[:2], math.remainder(self.x[2], math.tau), *self.x[3:]]

    def want(self, t):
        bearing = math.atan2(self.post[1] - self.x[1], self.post[0] - self.x[0]) - self.x[2]
        turn = min(max(2 * math.remainder(bearing, math.tau), -2), 2)
        return [0.0, 0.0] if 0 < t - self.pause < 2 else [0.5, turn]

    def advance(self, command, seconds):
        x, y, yaw, v, omega = self.x
        (lag_v, lag_omega), (gain_v, gain_omega) = self.lags.tolist(), self.gains.tolist()
        for step in [seconds / 25] * 25:
            dv, turn = (
                step * (gain_v * command[0] - v) / lag_v,
                step * (gain_omega * command[1] - omega) / lag_omega,
            )
            x, y = x + step * (v + dv / 2) * math.cos(yaw), y + step * (v + dv / 2) * math.sin(yaw)
            yaw, v, omega = yaw + step * (omega + turn / 2), v + dv, omega + turn
        self.x = [x, y, yaw, v, omega]

    def h(self):
        return min(math.dist(self.x[:2], self.post) - 0.4, 2.3 - max(map(abs, self.x[:2])))

    def markers(self, now):
        return [marker(*self.post, stamp=now, seconds=0.4)]


class Fault(NamedTuple):
    kind: str
    topic: str
    start: float
    end: float


class Wire:
    """One topic, from its publisher to the node."""

    def __init__(self, rng, dt):
        self.rng, self.dt, self.queue, self.order, self.good = rng, dt, [], itertools.count(), None

    def send(self, message, t, fault):
        kind, delays = fault and fault.kind, [0.0]
        if kind in ("freeze", "freeze with its stamp") and self.good is not None:
            message = copy.deepcopy(self.good) if kind == "freeze" else self.good
            if kind == "freeze" and hasattr(message, "header"):
                set_time(message.header.stamp, START + t)
        elif kind == "drop" or (kind == "lose half" and self.rng.random() < 0.5):
            delays = []
        elif kind == "repeat":
            delays = [0.0, self.dt * self.rng.integers(3)]
        elif kind == "reorder":
            delays = [self.dt * self.rng.integers(4)]
        elif kind == "delay":
            delays = [(fault.end - fault.start) / 4]
        elif kind == "burst":
            delays = [fault.end - t]
        else:
            self.good = message
        for delay in delays:
            heapq.heappush(self.queue, (t + delay, next(self.order), message))

    def receive(self, t):
        due = []
        while self.queue and self.queue[0][0] <= t + 1e-9:
            due.append(heapq.heappop(self.queue)[2])
        return due


class Outcome(NamedTuple):
    faults: list
    least_h: float
    unwarned: list
    """The times at which the robot left its safe set, with no warning just before."""
    alarms: list
    """The reports that were not OK."""
    recovered: bool
    """Whether it was filtering again in the last half second."""


def draw_faults(plant, rng):
    """One to three, which may overlap, and all end in time for the filter to recover."""
    faults = []
    for _ in range(rng.integers(1, 4)):
        kind = str(rng.choice([*WIRE_FAULTS, *plant.faults]))
        topic = str(rng.choice([*plant.topics, "state"])) if kind in WIRE_FAULTS else ""
        start = plant.seconds * rng.uniform(0.05, 0.4)
        faults.append(Fault(kind, topic, start, start + plant.seconds * math.exp(rng.uniform(-4, -1.4))))
    return faults


def run_episode(plant, shield, rng, faults):
    plant.reset(rng)
    node, dt = Node(shield), shield.config.dt
    wires = {topic: Wire(rng, dt) for topic in plant.topics}
    least, inside, unwarned, recovered = math.inf, True, [], False
    for tick in range(round(plant.seconds / dt)):
        t = tick * dt
        acting = {fault.topic or fault.kind: fault for fault in faults if fault.start <= t < fault.end}
        if "restart" in acting and node.runtime.active:
            node.runtime.active = False
            node.runtime.supervisor.stop()
        elif "restart" not in acting and not node.runtime.active:
            node.configure()
            node.runtime.active = True
        sent = {"state": node.state(plant.measure()), "desired": node.command(plant.want(t))}
        if tick % 2 == 0:
            sent["markers"] = plant.markers(node.t)
        for topic in [it for it in wires if it in sent]:
            wires[topic].send(sent[topic], t, acting.get(topic))
        for markers in wires["markers"].receive(t) if "markers" in wires else ():
            node.store.receive(markers, node.t)
        node.hear(wires["state"].receive(t), wires["desired"].receive(t))
        command = node.sent[-1] if node.sent and "stop" not in acting else [0.0] * len(shield.robot.inputs)
        warned = any(report.level for report in node.reports if report.t > node.t - NOTICE)
        node.wait(dt)
        plant.advance(command, dt)
        if inside and plant.h() < 0 and not warned:
            unwarned.append(round(t, 2))
        inside, least = plant.h() >= 0, min(least, plant.h())
        if t > plant.seconds - 0.5 and node.last and node.last.result.status is not Status.FALLBACK:
            recovered = True
    node.report()
    return Outcome(faults, least, unwarned, [report for report in node.reports if report.level], recovered)


def run(seed, episodes, faulty):
    """One robot and one filter, which starts with no training and keeps what it learns, well or ill."""
    rng = np.random.default_rng(seed)
    plant = (Pendulum, Base)[seed % 2](rng)
    shield = SafetyFilter.from_config(plant.name, **plant.settings)
    for episode in range(episodes):
        rng = np.random.default_rng([seed, episode])
        yield run_episode(plant, shield, rng, draw_faults(plant, rng) if faulty else [])
