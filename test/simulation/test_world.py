"""The actuators and the sensors that stand around every plant."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from probf_ros import ConfigError
from probf_ros.config import load_config
from probf_ros.simulation.actuators import Actuators, ramp
from probf_ros.simulation.sensors import Sensors
from probf_ros.simulation.world import World


def acting(commands, delay=0.0, **settings):
    """The mean of what reaches the plant in each tick of 10 ms."""
    actuators = Actuators(load_config("pendulum", settings), ["torque"])
    actuators.reset(np.zeros(1), delay)
    return np.array([sum(u[0] * seconds for u, seconds in actuators.tick([c])) * 100 for c in commands])


def measured(states, **simulator):
    sensors = Sensors(load_config("pendulum", {"simulator": simulator}), ["theta", "theta_dot"])
    sensors.reset(states[0], np.random.default_rng(0))
    values = [sensors.measure()]
    for state in states[1:]:
        sensors.update(state)
        values.append(sensors.measure())
    return np.array(values)


def test_the_true_rate_limit_is_the_declared_one_unless_it_is_given():
    assert acting([2.0] * 3, input_rate_max=100) == pytest.approx([0.5, 1.5, 2.0])
    assert acting([2.0] * 2, input_rate_max=100, simulator={"input_rate_max": 50}) == pytest.approx(
        [0.25, 0.75]
    )


def test_a_reversal_brakes_at_one_limit_and_then_speeds_up_at_the_other():
    limits = {"input_rate_max": 100, "input_rate_down": 50}
    assert acting([1.0, -2.0, -2.0, -2.0, -2.0], simulator=limits) == pytest.approx(
        [0.5, 0.75, 0.25, -0.5, -1.5]
    )
    assert acting([1.0, 0.0, -3.0, -3.0], simulator={"input_rate_down": 50}) == pytest.approx(
        [1, 0.75, 0.25, -3]
    )


@given(*[st.floats(-2, 2)] * 2, *[st.floats(0.5, 5)] * 2)
def test_a_ramp_is_what_a_drivers_limiter_gives_in_small_steps(start, target, up, down):
    z = start
    for _ in range(1000):
        step = 1e-3 * (down if z * (target - z) < 0 else up)
        z += min(max(target - z, -step), step)
    assert ramp(*np.array([[start], [target], [up], [down], [1.0]]))[0] == pytest.approx(z, abs=0.01)


def test_commands_are_delayed_saturated_and_lost_in_the_deadband():
    simulator = {"input_min": -1, "input_max": 4, "deadband": 0.5}
    assert acting([5.0, -5.0, 0.4, 0.6, 0.0], 0.01, simulator=simulator) == pytest.approx([0, 4, -1, 0, 0.6])


def test_an_averaged_speed_is_the_difference_of_positions_over_the_window():
    t = np.arange(100) / 100
    states = np.c_[np.sin(3 * t), 3 * np.cos(3 * t)]
    values = measured(states, average=[0.0, 0.055])
    assert values[:, 0] == pytest.approx(states[:, 0])
    assert values[6:, 1] == pytest.approx((np.sin(3 * t) - np.sin(3 * (t - 0.055)))[6:] / 0.055, abs=1e-3)


def test_a_filtered_sensor_is_scipys_first_order_system():
    t = np.arange(100) / 100
    states = np.c_[t, np.sin(20 * t)]
    values = measured(states, lowpass=[0.0, 0.03])
    assert values[:, 0] == pytest.approx(t)
    assert values[:, 1] == pytest.approx(signal.lsim(([1], [0.03, 1]), states[:, 1], t)[1])


def test_noise_comes_before_rounding():
    values = measured(np.full((2000, 2), 0.13), noise=[0.0, 0.2], resolution=0.05)
    assert values[:, 0] == pytest.approx(0.15)
    assert values[:, 1] / 0.05 == pytest.approx(np.round(values[:, 1] / 0.05))
    assert values[:, 1].std() == pytest.approx(0.2, rel=0.05)


def test_a_world_moves_by_its_actuators_and_is_seen_through_its_sensors():
    world = World(load_config("diff_drive", {"input_rate_max": [0.1, 1.0], "simulator.resolution": 0.01}))
    for _ in range(20):
        world.advance([0.5, 0.0])
    assert 0.07 < world.state[3] < 0.125
    assert world.measure() == pytest.approx(world.state.round(2))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"simulator.deadband": [0.1, 0.1]}, "one for each of torque"),
        ({"simulator.lowpass": [0.1] * 3}, "one for each of theta, theta_dot"),
        ({"input_rate_max": [1.0, 1.0]}, "'input_rate_max'"),
        ({"simulator.input_max": -7}, "no range"),
        ({"simulator.average": 1e9}, "over the limit"),
    ],
)
def test_mistakes_are_named(settings, words):
    with pytest.raises(ConfigError, match=words):
        World(load_config("pendulum", settings))
