"""The library's public interface."""

import subprocess
import sys

import numpy as np
import pytest
from rigs import CART, Rig, errors, write_robot

from probf_ros import ConfigError, SafetyFilter, Status

MIDDLE = [0.0, 0.0]


def test_a_safe_command_passes_bit_for_bit():
    result = SafetyFilter.from_config("pendulum").step(0.0, MIDDLE, [0.1 + 0.2])
    assert (result.status, result.reason, result.delta) == ("passed", "", 3.0)
    assert result.command.tolist() == [0.1 + 0.2]
    assert result.h.tolist() == [1.0, 1.0]


def test_a_command_beyond_the_bounds_is_modified_to_them():
    result = SafetyFilter.from_config("pendulum", input_max=[0.5]).step(0.0, MIDDLE, [0.6])
    assert (result.status, result.command.tolist()) == ("modified", [0.5])


def test_a_larger_margin_changes_the_command_more():
    commands = [
        SafetyFilter.from_config("pendulum", delta=delta).step(0.0, [0.9, 0.0], [6.0]).command[0]
        for delta in (1.0, 3.0, 6.0)
    ]
    assert 6.0 > commands[0] > commands[1] > commands[2]


def test_risk_is_delta_as_a_probability():
    assert SafetyFilter.from_config("pendulum", risk=0.02275).delta == pytest.approx(2.0, abs=1e-4)


def test_a_margin_that_cannot_be_met_is_relaxed_and_said():
    result = SafetyFilter.from_config("segway", delta=50.0).step(0.0, [0.0, 0.2, 0.2, 0.1], [0.3])
    assert result.status == "relaxed"
    assert 0 < result.delta < 50
    assert "'tilt'" in result.reason


@pytest.mark.parametrize(
    ("x", "u"), [([0.0], [0.0]), ([MIDDLE], [0.0]), (MIDDLE, [0.0, 0.0]), (None, [0.0]), (np.zeros(3), [0.0])]
)
def test_a_wrong_shape_raises_and_names_what_is_needed(x, u):
    with pytest.raises(ValueError, match=r"needs \d numbers \(t"):
        SafetyFilter.from_config("pendulum").step(0.0, x, u)


@pytest.mark.parametrize(
    "x",
    [
        (1, 2),
        np.array([1, 2]),
        np.array([1, 2], np.float32),
        np.array([1.0, 9.0, 2.0])[::2],
        np.array([1, 2], ">f8"),
        np.broadcast_to(np.array([1.0, 2.0]), 2),
    ],
)
def test_any_kind_of_sequence_gives_the_same_answer(x):
    given, plain = (SafetyFilter.from_config("pendulum").step(0, state, (6,)) for state in (x, [1.0, 2.0]))
    assert (given.command.tolist(), given.h.tolist()) == (plain.command.tolist(), plain.h.tolist())


def test_a_result_is_not_overwritten_by_the_next():
    shield = SafetyFilter.from_config("pendulum")
    first = shield.step(0.0, MIDDLE, [0.25])
    shield.step(0.01, [0.5, 0.0], [0.5])
    assert (first.command.tolist(), first.h.tolist()) == ([0.25], [1.0, 1.0])


def test_the_filter_is_the_same_whatever_the_simulators_truth():
    trace = Rig("pendulum").episode()
    blind = SafetyFilter.from_config("pendulum", **{"simulator.parameters.m": 9.0})
    commands = [blind.step(*tick).command for tick in zip(trace.t, trace.state, trace.desired, strict=True)]
    assert np.array_equal(commands, trace.command)
    assert not blind.config.simulator.parameters


def test_it_learns_the_error_and_reset_keeps_that():
    rig = Rig("segway")
    rig.episode(0)
    nominal, learned = errors(rig.episode(1)[:20], 3)
    assert learned < 0.05 * nominal


def test_a_frozen_filter_learns_nothing_until_it_is_switched_on():
    rig = Rig("pendulum", learn=False)
    rig.drive(100)
    assert not rig.shield.model().mean.any()
    rig.shield.learn = True
    rig.drive(100)
    assert rig.shield.health().labels > 90


def test_a_saved_filter_goes_on_where_it_was(tmp_path):
    rig = Rig("segway")
    rig.episode(0)
    rig.shield.save(tmp_path / "model.npz")
    resumed = Rig("segway", model=tmp_path / "model.npz")
    assert resumed.episode(1).command == pytest.approx(rig.episode(1).command, abs=1e-9)


@pytest.mark.parametrize("run", range(3))
@pytest.mark.parametrize(("model_error", "outcome"), [(0.25, "Kept"), (0.03, "Took")])
def test_a_refit_is_taken_only_where_the_prior_was_too_narrow(model_error, outcome, run):
    rig, twin = (Rig("pendulum", run, model_error=model_error) for _ in range(2))
    assert "Nothing was fitted" in rig.shield.refit()
    for each in (rig, twin):
        each.episode(0)
    assert rig.shield.refit().startswith(outcome)
    fitted, plain = (errors(each.episode(1), 1)[1] for each in (rig, twin))
    assert fitted == plain if outcome == "Kept" else fitted < plain


def test_applied_keeps_an_override_from_being_learned():
    rig, acted = Rig("pendulum"), None
    rig.drive(200)
    for _ in range(300):
        t, x = rig.world.t, rig.world.measure()
        rig.shield.step(t, x, [2.0], applied=acted)
        rig.world.advance(acted := [0.0])
    nominal, learned = errors(rig.episode(1)[:50], 1)
    assert learned < 0.3 * nominal
    assert rig.shield.health().changes == 0


def test_a_variable_moves_a_barrier_at_once(tmp_path):
    body = CART.replace("1 - x.q", "x.end - x.q") + '    variables = {"end": 1.0}\n'
    shield = SafetyFilter(write_robot(tmp_path, body))
    assert shield.step(0.0, MIDDLE, [1.0]).status is Status.PASSED
    shield.set_variables(end=0.001)
    result = shield.step(0.01, MIDDLE, [1.0])
    assert (result.h[0], result.command[0] < 1.0) == (0.001, True)
    for bad in ({"edn": 1.0}, {"end": float("nan")}):
        with pytest.raises(ConfigError, match="end"):
            shield.set_variables(bad)
    assert shield.variables == {"end": 0.001}


def test_the_robots_own_fallback_holds_it_at_its_last_good_state(tmp_path):
    shield = SafetyFilter(
        write_robot(tmp_path, CART + "    def fallback(self, x):\n        return [-x[1]]\n")
    )
    shield.step(0.0, [0.0, 0.5], [0.0])
    assert shield.step(0.01, [np.nan, 0.0], [0.0]).command.tolist() == [-0.5]


def test_the_papers_constraint_keeps_a_reduced_delta_for_the_episode():
    shield = SafetyFilter.from_config("segway", constraint="continuous", delta=30.0, model_error=0.002)
    easy = [0.0, 0.1383, 0.0, 0.1]
    assert shield.step(0.0, easy, [0.0]).delta == 30.0
    reduced = shield.step(0.002, [0.0, 0.39, 0.0, 0.01], [0.0])
    assert (reduced.status, 0 < reduced.delta < 30) == ("relaxed", True)
    assert shield.step(0.004, easy, [0.0]).delta == reduced.delta
    shield.reset()
    assert shield.step(0.0, easy, [0.0]).delta == 30.0


def test_the_papers_gp_survives_its_file(tmp_path):
    rig = Rig("segway", constraint="continuous", delta=1.0, episode_seconds=0.5)
    rig.episode(0)
    rig.shield.refit()
    rig.shield.save(tmp_path / "model.npz")
    resumed = Rig(rig.config, model=tmp_path / "model.npz")
    assert resumed.episode(1).command == pytest.approx(rig.episode(1).command, abs=1e-9)


@pytest.mark.processes
def test_ticks_load_neither_torch_nor_ros_and_never_compile():
    program = """
import sys, numpy as np
from numba.core import event
from probf_ros import SafetyFilter
for robot in ("segway", "quadrotor"):
    for solver in ("ecos", "exact"):
        shield, rng = SafetyFilter.from_config(robot, solver=solver), np.random.default_rng(0)
        low, high, inputs = shield.compiled.low, shield.compiled.high, len(shield.robot.inputs)
        with event.install_recorder("numba:compiler_lock") as compiling:
            for tick in range(300):
                x = rng.uniform(low, high) * (np.nan if tick % 50 == 49 else 1)
                applied = None if tick % 2 else [0] * inputs
                shield.step(tick / shield.config.rate, x, rng.normal(size=inputs), applied)
            shield.adopt(shield.stage_model(shield.export_model()))
        assert not compiling.buffer
assert not {"torch", "rclpy"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
