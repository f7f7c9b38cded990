"""States that are frozen or contradict themselves, and robots that only look so."""

import math

import numpy as np
import pytest
from rigs import RUNS, Rig, varied, write_robot

from probf_ros import Cause, SafetyFilter, Status
from probf_ros.config import load_config
from probf_ros.logs.replay import replay

TWO_JOINTS = """
    states, inputs, parameters = ("a", "b", "a_dot", "b_dot"), ("push_a", "push_b"), {"mass": 1.0}
    ranges = {"a": (-2, 2), "b": (-2, 2), "a_dot": (-3, 3), "b_dot": (-3, 3)}

    def dynamics(self, x, u, p):
        return [x.a_dot, x.b_dot, u.push_a / p.mass - 4 * x.a_dot, u.push_b / p.mass - 4 * x.b_dot]

    def barriers(self, x):
        return {"end_a": 1 - x.a, "end_b": 1 - x.b}

    def controller(self, t, x):
        return [3 * math.cos(3 * t), 4.0]

    def start(self, rng):
        return [0.0, 0.0, 0.0, 0.0]
"""


def causes(results):
    return {result.cause for result in results if result.status is Status.FALLBACK}


def first_alarm(results):
    return next(tick for tick, result in enumerate(results) if result.status is Status.FALLBACK)


@pytest.mark.parametrize(("stamps", "trained"), [("fresh", False), ("fresh", True), ("one", False)])
@RUNS
def test_a_pendulum_that_reports_rest_under_torque_is_caught_in_time(stamps, trained, run):
    rig = varied("pendulum", run)
    if trained:
        rig.episode()
    rig.world.reset(1, [0.0, 0.0])
    before, results = rig.shield.model(), []
    rig.shield.reset()
    for _ in range(400):
        results.append(rig.shield.step(rig.world.t * (stamps == "fresh"), [0.0, 0.0], [4.0]))
        rig.world.advance(results[-1].command)
        assert rig.world.h().min() > 0
    assert first_alarm(results) <= 15
    assert all(result.cause is Cause.STATE_FROZEN for result in results[15:])
    assert rig.shield.health().warnings[0] == results[-1].reason
    assert np.array_equal(rig.shield.model().mean, before.mean)


@pytest.mark.parametrize("noise", [None, [0.002, 0.02]])
@RUNS
def test_a_sensor_that_freezes_in_motion_is_found_at_once_and_may_come_back(noise, run):
    rig = varied("pendulum", run, **{"simulator.noise": noise})
    rig.drive(20)
    stuck, before = rig.world.measure(), rig.shield.health().labels
    results, least = rig.drive(100, sense=lambda x: stuck)
    assert (first_alarm(results) <= 6, least > 0, causes(results)) == (True, True, {Cause.STATE_FROZEN})
    assert rig.shield.health().labels <= before + 1
    assert not causes(rig.drive(100)[0][2:])


@pytest.mark.parametrize(("frozen", "after"), [([1, 3], 0), ([1, 3], 10), ([1], 0), ([1], 10), ([3], 0)])
@RUNS
def test_one_frozen_joint_among_others_is_named(tmp_path, frozen, after, run):
    rig = varied(write_robot(tmp_path, TWO_JOINTS, input_min=[-10, -10], input_max=[10, 10]), run)
    rig.drive(after)
    stuck = rig.world.measure()
    results, least = rig.drive(1200, sense=lambda x: np.where(np.isin(range(4), frozen), stuck, x))
    assert least > 0
    assert "in 'b', 'b_dot' " in results[first_alarm(results)].reason
    assert rig.drive(300)[0][-1].status is not Status.FALLBACK


@pytest.mark.parametrize("yaw", [math.pi, math.pi / 2])
@RUNS
def test_a_twist_in_the_worlds_frame_is_not_trusted(yaw, run):
    disc = [1.5 * math.cos(yaw), 1.5 * math.sin(yaw), 0.4]
    rig = varied("diff_drive", run, discs=disc)
    rig.world.reset(0, [0.0, 0.0, yaw, 0.0, 0.0])
    rig.controller = lambda t, x: [0.5, 0.0]
    results, least = rig.drive(300, sense=lambda x: x * [1, 1, 1, math.cos(x[2]), 1])
    assert (least > 0, causes(results)) == (True, {Cause.STATE_CONTRADICTORY})
    assert "contradicts itself" in rig.shield.health().warnings[0]


@pytest.mark.parametrize(("seconds", "moving"), [(3, 0), (15, 10)])
@RUNS
def test_a_base_that_is_held_and_then_released_goes_on_by_itself(seconds, moving, run):
    rig = varied("diff_drive", run)
    rig.world.reset(0, [-0.5, 0.0, 0.0, 0.0, 0.0])
    rig.controller = lambda t, x: [0.4, 0.0]
    rig.drive(moving)
    held = rig.world.state * [1, 1, 1, 0, 0]
    for _ in range(round(20 * seconds)):
        rig.world.reset(0, held)
        rig.shield.step(moving / 20, held, [0.4, 0.0])
        moving += 1
    rig.world.reset(0, held)
    for tick in range(moving, moving + 200):
        result = rig.shield.step(tick / 20, rig.world.measure(), [0.4, 0.0])
        rig.world.advance(result.command)
    assert result.status is Status.MODIFIED
    assert 0 < rig.world.h().min() < 0.1


@RUNS
def test_a_base_whose_odometry_is_dead_from_rest_never_reaches_its_obstacle(run):
    rig = varied("diff_drive", run)
    rig.world.reset(0, [0.0] * 5)
    rig.controller = lambda t, x: [0.5, 0.0]
    results, least = rig.drive(600, sense=np.zeros_like)
    assert (least > 0, causes(results)) == (True, {Cause.STATE_FROZEN})


def test_a_sensor_that_dies_while_the_robot_creeps_at_its_barrier_is_noticed():
    rig = Rig("pendulum", constraint="backup", **{"simulator.dry_friction.theta_dot": 0.0})
    rig.controller = lambda t, x: [6.0]
    while not (rig.world.h().min() < 0.01 and 0 < rig.world.state[1] < 0.01):
        rig.drive(1)
    last = rig.world.measure()
    assert causes(rig.drive(150, sense=lambda x: last)[0]) == {Cause.STATE_FROZEN}


@pytest.mark.parametrize(("angle", "torque"), [(0.0, 0.0), (0.0, 1.0), (0.3, 0.0), (0.6, 2.5), (0.9, 3.0)])
def test_rest_and_friction_raise_no_alarm(angle, torque):
    shield = SafetyFilter.from_config("pendulum")
    assert not causes(shield.step(tick / 100, [angle, 0.0], [torque]) for tick in range(300))
    assert not shield.health().warnings


@pytest.mark.parametrize(
    ("robot", "sensors"),
    [
        ("pendulum", {"simulator.resolution": [0.006, 0.2]}),
        ("diff_drive", {"simulator.resolution": [0.01, 0.01, 0.01, 0.05, 0.1]}),
        ("segway", {"simulator.resolution": [0.001, 0.001, 0.01, 0.01]}),
    ],
)
@RUNS
def test_coarse_encoders_raise_no_alarm(robot, sensors, run):
    rig = varied(robot, run, **sensors)
    results, least = rig.drive(500)
    assert (causes(results), least > 0) == (set(), True)


def test_a_relocalisation_is_no_contradiction():
    rig = Rig("diff_drive")
    rig.drive(20)
    for jump in (0.06, 0.5):
        assert not causes(rig.drive(40, sense=lambda x, jump=jump: x - [jump, 0, 0, 0, 0])[0])


@pytest.mark.parametrize(("period", "jitter", "v"), [(3, 0.0, 0.0), (2, 0.03, 0.3), (3, 0.08, 0.3)])
def test_a_twist_that_is_the_mean_over_the_last_interval_is_no_contradiction(period, jitter, v):
    """At 5 Hz, it swings between 1 and -0.5 rad/s, far from what the commands and the model say."""
    bounds = {"input_min": [-0.5, -2.0], "input_max": [0.5, 2.0]}
    shield = SafetyFilter.from_config("diff_drive", rate=5, discs=None, fence=[-50, 50] * 2, **bounds)
    t, pose, results = 0.0, np.zeros(3), []
    rng = np.random.default_rng(period)
    for omega in np.repeat(rng.choice([1.0, -0.5], 100), period):
        seconds = 0.2 + rng.uniform(-jitter, jitter)
        t, heading = t + seconds, pose[2] + omega * seconds / 2
        pose += seconds * np.array([v * math.cos(heading), v * math.sin(heading), omega])
        results.append(shield.step(t, [*pose, v, omega], [v, 2.0]))
    assert not causes(results)


@pytest.mark.parametrize("bag", ["drive_square", "obstacle-avoider", "test-bag"])
def test_the_neatos_odometry_is_no_contradiction(real_logs, bag):
    topics = {"state_topic": "/odom", "safe_topic": "/cmd_vel", "desired_topic": "/cmd_vel"}
    summary = replay(load_config("diff_drive", {"rate": 5, **topics}), real_logs / "neato" / bag).summary
    assert not [warning for warning in summary["warnings"] if "contradicts" in warning]
