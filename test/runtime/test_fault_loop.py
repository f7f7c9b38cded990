"""In closed loop with a true plant, the robot never leaves its safe set without a warning beforehand."""

import math

import numpy as np
import pytest
from runtime.fault_loop import Base, Fault, Pendulum, run, run_episode
from runtime.node_rig import Node

from probf_ros import SafetyFilter
from probf_ros.runtime.decision import Level


@pytest.mark.parametrize("seed", range(4))
def test_whatever_fails_a_warning_comes_first_and_the_filter_recovers(seed):
    outcomes = list(run(seed, 6, faulty=True))
    assert [outcome for outcome in outcomes if outcome.unwarned or not outcome.recovered] == []
    assert any(outcome.alarms for outcome in outcomes)


@pytest.mark.parametrize("seed", [0, 1])
def test_without_faults_none_is_reported_and_it_goes_right_up_to_the_barrier(seed):
    outcomes = list(run(seed, 3, faulty=False))
    assert [alarm.text for outcome in outcomes for alarm in outcome.alarms if not alarm.only_relaxed] == []
    assert 0 <= min(outcome.least_h for outcome in outcomes) < 0.05


@pytest.mark.parametrize("stamp", [None, 77.0])
def test_a_sensor_that_freezes_at_rest_is_an_error_before_the_pendulum_is_out(stamp):
    node, plant = Node("pendulum"), Pendulum(np.random.default_rng(0))
    plant.angle = plant.speed = 0.0
    for _ in range(300):
        node.tick([0.0, 0.0], [4.0], stamp)
        plant.advance(node.sent[-1], node.dt)
        assert plant.h() > 0
    assert node.now().level is Level.ERROR and node.sent[-200:].count([0.0]) > 150
    assert any(command != [0.0] for command in node.sent[-200:])  # a probe
    for _ in range(20):
        node.tick(plant.measure(), [0.0], stamp)
        plant.advance(node.sent[-1], node.dt)
    assert not node.last.unprotected


def test_a_base_that_is_held_and_released_drives_on_by_itself():
    plant = Base(rng := np.random.default_rng(2))
    shield = SafetyFilter.from_config(plant.name, **plant.settings)
    outcome = run_episode(plant, shield, rng, [Fault("stop", "", 0.0, 3.0)])
    assert outcome.recovered and 0 <= outcome.least_h < 0.25 < math.dist(plant.x[:2], (0, 0))


def test_a_sudden_lag_that_delay_error_would_allow_is_warned_of():
    plant = Base(rng := np.random.default_rng(2))
    shield = SafetyFilter.from_config(plant.name, **plant.settings)
    outcome = run_episode(plant, shield, rng, [Fault("delay", "state", 1.0, 1.58)])
    assert "0.15 s later than they used to" in outcome.alarms[0].text and not outcome.unwarned


def test_a_twist_in_the_worlds_frame_is_not_trusted():
    node, plant = Node("diff_drive", discs=[-1.5, 0.0, 0.4]), Base(np.random.default_rng(0))
    plant.x = [0.0, 0.0, math.pi, 0.0, 0.0]
    for _ in range(200):
        x, y, yaw, v, omega = plant.x
        node.tick([x, y, yaw, v * math.cos(yaw), omega], [0.5, 0.0])
        plant.advance(node.sent[-1], node.dt)
    assert plant.x[0] > -0.9
    assert any(report.level is Level.ERROR and "contradicts" in report.text for report in node.reports)
