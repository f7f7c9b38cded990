"""Barrier sets and options plug in, with no edit to the package."""

import numpy as np
import pytest
from barriers.walls import Cart

from probf_ros import Cause, ConfigError, ConfigWarning, RobotError, SafetyFilter, Status
from probf_ros.config import load_config, override, parse_config

BOUNDS = {"rate": 100, "input_min": -10, "input_max": 10}


class Written(Cart):
    def barrier_sets(self):
        return []

    def barriers(self, x):
        return {"wall": 1 - x.q}


def push(shield, ticks=400):
    """At the wall, on a cart that is a quarter heavier than declared."""
    x, commands = np.zeros(2), []
    for tick in range(ticks):
        commands.append(shield.step(tick / 100, x, [5.0]).command[0])
        x = x + 0.01 * np.array([x[1] + 0.005 * commands[-1] / 1.25, commands[-1] / 1.25])
        assert x[0] <= 1.0
    return x[0], np.array(commands)


@pytest.mark.parametrize("constraint", ["one_step", "backup"])
def test_a_set_from_one_file_protects_as_its_equation_does(constraint):
    shield = SafetyFilter.from_robot(Cart(), walls=3, decay=4, constraint=constraint, **BOUNDS)
    shield.compiled.barrier_sets[0].update([[1.0, 1.0]], 0.0)
    assert shield.barrier_names == ("wall_0", "wall_1", "wall_2")
    reached, commands = push(shield)
    expected = push(SafetyFilter.from_robot(Written(), decay=4, constraint=constraint, **BOUNDS))[1]
    apart = np.cumsum(np.cumsum(commands - expected)) * 0.01**2 / 1.25
    assert reached > 0.97 and np.abs(apart).max() < 0.001
    # A set is empty at load, so `backup` takes other steps along its stop, and single commands differ.
    assert constraint == "backup" or commands == pytest.approx(expected, abs=0.05)


def test_a_set_that_has_had_no_data_for_its_time_out_stops_the_robot():
    shield = SafetyFilter.from_robot(Cart(), wall_timeout=0.5, **BOUNDS)
    assert shield.step(0.0, [0, 0], [1.0]).cause is Cause.SOURCE_SILENT
    shield.compiled.barrier_sets[0].update([], 0.0)
    assert shield.step(0.5, [0, 0], [1.0]).cause is None
    result = shield.step(0.6, [0, 0], [1.0])
    assert (result.status, result.command[0]) == (Status.FALLBACK, 0.0) and "'wall_0'" in result.reason
    with pytest.raises(ConfigError, match="3 rows arrived"):
        shield.compiled.barrier_sets[0].update(np.ones((3, 2)))


def test_an_option_is_read_checked_and_passed_on():
    config = parse_config({"robot": "barriers.walls:Cart", "walls": 4.0, **BOUNDS})
    assert config.options == {"walls": 4} and parse_config(config.to_parameters()) == config
    with pytest.raises(ConfigError, match="'walls' must be a whole number"):
        override(config, {"walls": 0})
    with pytest.raises(ConfigError, match="Unknown parameter 'wals'; did you mean 'walls'"):
        override(config, {"wals": 1})
    with pytest.raises(ConfigError, match="Unknown parameter 'walls'"):
        load_config("pendulum", {"walls": 1})
    with pytest.raises(RobotError, match="Expected an instance"):
        SafetyFilter.from_robot(Cart, **BOUNDS)


def test_a_released_parameter_that_nobody_reads_is_warned_of():
    with pytest.warns(ConfigWarning, match="Written does not read 'discs'"):
        shield = SafetyFilter.from_robot(Written(), discs=[0, 0, 1], **BOUNDS)
    assert "'discs'" in shield.health().warnings[-1]
    assert SafetyFilter.from_config("diff_drive", max_obstacles=3).health().warnings == ()
