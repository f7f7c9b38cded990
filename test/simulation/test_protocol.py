"""A slice of the table that `probf paper` makes."""

import functools

import numpy as np
import pytest
from rigs import Rig
from scipy.stats import binomtest

from probf_ros.config import load_config
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.episode import run_episode
from probf_ros.simulation.methods import make_filter
from probf_ros.simulation.protocol import read_scenario, run_once, summarise, upper_bound
from probf_ros.simulation.world import World


@functools.cache
def evaluated(robot, method, runs, tests, scenario=None, **settings):
    config = load_config(robot, (read_scenario(scenario, robot) if scenario else {}) | settings)
    return summarise(
        [run_once(config, method, tests, False, run) for run in range(runs)], config.paper_threshold
    )


def test_the_segway_is_safe_at_the_cost_of_the_true_model_where_the_nominal_filter_fails():
    ours, oracle, nominal = (evaluated("segway", method, 1, 10) for method in ("probf", "oracle", "nominal"))
    assert (ours["violations"], ours["training_violations"], nominal["violations"]) == (0, 0, 10)
    assert ours["mean_change"] < 1.05 * oracle["mean_change"]
    assert ours["coverage_2sigma"] >= 0.93


def test_the_quadrotor_misses_the_obstacle_and_reaches_its_goal():
    ours, unfiltered = evaluated("quadrotor", "probf", 1, 6, episodes=2), evaluated("quadrotor", "none", 1, 6)
    assert (ours["violations"], ours["training_violations"]) == (0, 0)
    assert ours["goal_error_max"] < 0.1
    assert unfiltered["violations"] > 0


@pytest.mark.parametrize(
    ("robot", "scenario", "runs"),
    [
        ("segway", "first_episode", 12),
        ("segway", "sensors", 12),
        ("quadrotor", "untrained", 3),
        ("quadrotor", "sensors", 3),
    ],
)
def test_the_first_episode_is_safe(robot, scenario, runs):
    summary = evaluated(robot, "probf", runs, 1, scenario)
    assert (summary["trials"], summary["training_episodes"], summary["violations"]) == (runs, 0, 0)


def test_without_a_margin_learning_alone_is_not_safe():
    assert evaluated("segway", "probf", 6, 1, "sensors", delta=0.0)["violations"] > 0


@pytest.mark.parametrize("method", ["neural", "paper"])
def test_the_papers_methods_learn_to_do_better_than_the_nominal_filter(method):
    learned, nominal = (evaluated("segway", each, 1, 3, episodes=3) for each in (method, "nominal"))
    assert learned["median_least_h"] > nominal["median_least_h"] / 2


@pytest.mark.parametrize("method", ["neural", "paper"])
def test_the_papers_methods_learn_from_every_tick_with_the_command_that_acted(method):
    world = World(config := load_config("segway"))
    shield = make_filter(method, world)
    trace = run_episode(world, Controller(config), shield, 0)
    assert shield.learner.recent().u == pytest.approx(trace.command[:-1], abs=1e-12)


def test_all_methods_get_the_same_starts_and_another_seed_gets_others():
    def starts(method, seed):
        config = load_config("pendulum", {"episodes": 1, "episode_seconds": 0.1, "seed": seed})
        return [test.trace.state[0].tolist() for test in run_once(config, method, 3, True, 0).tests]

    assert starts("none", 1) == starts("probf", 1) == starts("oracle", 1) != starts("none", 2)


def test_the_world_delays_a_command_by_a_fraction_of_a_tick():
    speeds = []
    for delay in (0.0, 0.0025):
        world = Rig("pendulum", **{"simulator.delay": delay, "simulator.dry_friction.theta_dot": 0}).world
        world.reset(0, [0.0, 0.0])
        world.advance(np.array([1.0]))
        speeds.append(world.state[1])
    assert speeds[1] == pytest.approx(0.75 * speeds[0], rel=0.01)


@pytest.mark.parametrize(("violations", "trials"), [(0, 100), (1, 300), (24, 100), (7, 7)])
def test_the_upper_bound_is_scipys(violations, trials):
    interval = binomtest(violations, trials, alternative="less").proportion_ci(0.95)
    assert upper_bound(violations, trials) == pytest.approx(interval.high)
