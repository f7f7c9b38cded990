"""An input dies at the worst moment, under default settings, and the robot still stops clear."""

import math

import numpy as np
import pytest
from arm.made_arms import filter_for, two_links
from carts import BOX, STEP, Cart, wheeled
from rigs import write_robot
from runtime.node_rig import Node, marker
from sensed import scan, wall

from probf_ros import SafetyFilter
from probf_ros.logs.bag.reader import Bag
from probf_ros.model.integrate import flow_each
from probf_ros.runtime.decision import Level

AHEAD, STOP = [1.0, 0.0], [0.0, 0.0]


def drive(node, cart, seconds, has_odometry=lambda: True, sense=lambda tick: None):
    for tick in range(round(seconds / node.dt)):
        sense(tick)
        node.hear([node.state(cart.measure())] * has_odometry(), [node.command(AHEAD)])
        for _ in range(round(node.dt / STEP)):
            node.serve()
            cart.advance(node.sent[-1], STEP)
            node.wait(STEP)


@pytest.mark.parametrize("settings", [{}, {"state_timeout": 0.6}, {"rate": 5.0}, {"rate": 50.0}], ids=str)
def test_odometry_that_dies_before_a_wall_is_no_hit(settings):
    shield = wheeled(footprint=BOX, fence=[-9.0, 3.3, -9.0, 9.0], **settings)
    for gap in (-math.inf, 1.0, 0.6, 0.3, 0.1):
        node, cart = Node(shield), Cart()
        drive(node, cart, 8.0, lambda: 3.0 - cart.pose[0] > gap)  # noqa: B023
        assert 0 < 3.0 - cart.pose[0] < (0.1 if gap < 0 else gap) and cart.speeds[0] < 0.1
        assert gap < 0 or max(report.level for report in node.reports) is Level.ERROR


SLIDE = """
    states = ("q",)
    inputs = ("speed",)
    parameters = {"gain": 1.0}
    ranges = {"q": (-2, 2)}

    def dynamics(self, x, u, p):
        return [p.gain * u.speed]

    def barriers(self, x):
        return {"wall": 1 - x.q}
"""
LAGGING_SLIDE = """
    states = ("q", "q_dot")
    inputs = ("speed",)
    parameters = {"lag": 0.2}
    ranges = {"q": (-2, 2), "q_dot": (-1, 1)}

    def dynamics(self, x, u, p):
        return [x.q_dot, (u.speed - x.q_dot) / p.lag]

    def barriers(self, x):
        return {"wall": 1 - x.q}
"""


@pytest.mark.parametrize("timeout", [None, 0.5])
@pytest.mark.parametrize("lag", [0.0, 0.2])
def test_any_robot_that_its_fallback_stops_allows_for_the_timeout(tmp_path, lag, timeout):
    settings = {"rate": 20, "input_min": -1, "input_max": 1, "fallback_command": 0, "state_timeout": timeout}
    shield = SafetyFilter(write_robot(tmp_path, LAGGING_SLIDE if lag else SLIDE, **settings))
    for gap in (-math.inf, 0.5, 0.3, 0.2, 0.1):
        node, q, v = Node(shield), -1.0, 0.0
        for step in range(1200):
            if step % 10 == 0 and 1 - q > gap:
                state = node.state([q, v] if lag else [q])
                node.hear([state], [node.command([1.0])])
            node.serve()
            v += (node.sent[-1][0] - v) * (STEP / lag if lag else 1.0)
            q += v * STEP
            node.wait(STEP)
            assert q < 1, gap
        assert gap > 0 or q > 0.95


@pytest.mark.parametrize("settings", [{"rate": 30.0}, {"rate": 100.0, "state_timeout": 0.4}], ids=str)
def test_an_arm_under_velocity_commands_stays_within_its_limits_when_its_state_dies(tmp_path, settings):
    shield = filter_for(two_links(tmp_path), "velocity", **settings)
    desired, plant = [shield.config.input_max[0], 0.0], shield.compiled.dynamics(shield.config.dt / 8)
    for gap in (-math.inf, 0.5, 0.25):
        node, x, room = Node(shield), np.zeros(4), math.inf
        for _ in range(round(5.0 / node.dt)):
            if room > gap:
                node.hear([node.state(x)], [node.command(desired)])
            for _ in range(4):
                node.serve()
                flow_each(plant, x[None], np.array(node.sent[-1:]), node.dt / 4)
                node.wait(node.dt / 4)
            room = shield.compiled.h(x)[0]
            assert room > 0, gap
        assert room < (0.25 if gap < 0 else gap)


def test_the_stop_goes_out_early_and_the_alarm_only_when_the_state_is_stale():
    node = Node(wheeled())
    node.tick([0.0] * 5, AHEAD)
    node.wait(0.045)
    assert node.sent == [AHEAD]
    node.wait(0.01)
    assert node.sent == [AHEAD, STOP]
    node.wait(0.35)
    assert node.report().level is Level.OK
    node.wait(0.15)
    assert node.now().level is Level.ERROR and "stale" in node.now().text


def test_a_fallback_that_is_no_stop_waits_until_the_state_is_stale():
    node = Node("segway")
    node.tick(np.zeros(4), [0.1])
    node.wait(8.5 * node.dt)
    assert len(node.sent) == 1
    node.wait(node.dt)
    assert node.sent[1:] == [[0.0]]


@pytest.mark.parametrize(
    ("rate", "gaps", "most_stops"), [(5, (0.135, 0.275), 0), (50, (0.005, 0.035), 0), (20, (0.19, 0.21), 6)]
)
def test_states_that_jitter_or_are_slow_bring_no_stutter_and_no_error(rate, gaps, most_stops):
    node, cart = Node(wheeled(rate=rate)), Cart()
    for gap in np.random.default_rng(0).uniform(*gaps, 150) // STEP * STEP + STEP:
        node.hear([node.state(cart.measure())], [node.command(AHEAD)])
        cart.advance(node.sent[-1], gap)
        node.wait(gap)
    assert node.sent.count(STOP) <= most_stops
    assert max(report.level for report in node.reports) <= (Level.WARN if most_stops else Level.OK)


@pytest.mark.parametrize("name", ["drive_square", "obstacle-avoider"])
def test_a_real_neatos_jitter_brings_no_stop(real_logs, tmp_path, name):
    arrivals = [received for _, received, _ in Bag(real_logs / "neato" / name, tmp_path).messages(["/odom"])]
    node = Node(wheeled(rate=5.0, learn=False))
    for gap in np.diff(arrivals) * 1e-9:
        node.hear([node.state([0.0] * 5)], [node.command(STOP)])
        node.wait(gap)
    assert len(node.sent) == len(arrivals) - 1 and max(report.level for report in node.reports) is Level.OK


@pytest.mark.parametrize("every", [1, 2, 20])
def test_a_detector_that_dies_stops_the_robot_before_what_it_saw(every):
    node, cart = Node(wheeled(footprint=BOX)), Cart()

    def detect(tick):
        if tick % every == 0:
            node.store.receive([marker(5.5, seconds=1.2 * every * node.dt)], node.t)

    drive(node, cart, 4.0, sense=detect)
    assert max(report.level for report in node.reports) is Level.OK and cart.speeds[0] > 0.5
    drive(node, cart, 4.0)
    assert cart.pose[0] < 5.0 and node.sent[-1] == STOP
    assert node.now().level is Level.ERROR and "'obstacles'" in node.now().text


@pytest.mark.parametrize(("messages", "apart", "timeout"), [(1, 0, None), (50, 0.005, None), (30, 0.1, 0)])
def test_what_is_no_stream_lasts_for_good(messages, apart, timeout):
    node = Node(wheeled(footprint=BOX, obstacle_timeout=timeout))
    for number in range(messages):
        node.store.receive([marker(5.0)], node.t + apart * (number - messages))
    drive(node, cart := Cart(), 10.0)
    assert max(report.level for report in node.reports) is Level.OK and 4.4 < cart.pose[0] < 4.5


def test_a_detector_that_jitters_or_loses_a_message_raises_no_alarm():
    node, rng = Node(wheeled(learn=False)), np.random.default_rng(0)
    for number in range(20):
        node.store.receive([] if number % 2 else [marker(5.0)], node.t)
        for _ in range(40 if number == 12 else rng.integers(17, 24)):
            assert node.tick([0.0] * 5, STOP).level is Level.OK


@pytest.mark.parametrize(("every", "timeout", "seconds"), [(2, None, 0.5), (16, None, 1.0), (2, 1.5, 1.5)])
def test_a_lidar_that_dies_is_missed_as_soon_as_its_rate_allows(every, timeout, seconds):
    node = Node(wheeled(footprint=BOX, observation_sources=["scan"], source_timeout=timeout, learn=False))
    for tick in range(81):
        if tick % every == 0:
            node.runtime.on_points("scan", [(scan(wall(2.0), last := node.t, "base_link"), node.t)])
        assert node.tick([0.0] * 5, STOP).level is Level.OK
    while node.tick([0.0] * 5, STOP).level is Level.OK:
        assert node.t - last < 2.0
    assert node.t - last == pytest.approx(seconds + 1.5 * node.dt, abs=node.dt)
