"""The Gymnasium wrapper."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

from probf_ros import ConfigError, SafetyFilter

gymnasium = pytest.importorskip("gymnasium")

from probf_ros.gym import SafeActions  # noqa: E402

EXAMPLE = str(Path(__file__).parents[1] / "examples" / "gym_pole.py")
Pole = runpy.run_path(EXAMPLE)["Pole"]


def pole(**settings):
    return SafetyFilter.from_robot(Pole(), **{"rate": 25, "input_min": [-3], "input_max": [3]} | settings)


def test_the_example_stays_upright_and_on_its_rail(capsys):
    runpy.run_path(EXAMPLE, run_name="__main__")
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 3 and all("upright for 500 steps, least h 0." in line for line in lines)


def test_the_environment_gets_the_filters_command_for_the_last_observation():
    env = SafeActions(gymnasium.make("InvertedPendulum-v5"), pole())
    bare, shield, statuses = gymnasium.make("InvertedPendulum-v5"), pole(), set()
    for seed in range(2):
        env.reset(seed=seed)
        x, _ = bare.reset(seed=seed)
        shield.reset()
        for tick in range(8):
            expected = shield.step(tick / 25, x, [3.0])
            x = bare.step(expected.command.astype(np.float32))[0]
            observation, *_, info = env.step(np.array([3.0], np.float32))
            assert np.array_equal(observation, x) and np.array_equal(info["probf"].command, expected.command)
            statuses.add(info["probf"].status)
    assert statuses - {"passed"}
    assert env.shield.health().labels == shield.health().labels > 8


def test_state_picks_the_state_out_of_any_observation():
    def nested():
        env = gymnasium.make("InvertedPendulum-v5")
        return gymnasium.wrappers.TransformObservation(env, lambda x: {"joints": x}, None)

    with pytest.raises(ConfigError, match="needs state="):
        SafeActions(nested(), pole()).reset()
    env = SafeActions(nested(), pole(), state=lambda observation: observation["joints"])
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0.0])
    observation, _ = env.reset(seed=0)
    assert env.step([0.0])[-1]["probf"].h[0] == pytest.approx(0.9 + observation["joints"][0])


def test_an_environment_that_does_not_fit_the_filter_is_named():
    with pytest.raises(ConfigError, match="Box of floats that holds slide"):
        SafeActions(gymnasium.make("CartPole-v1"), pole())
    with pytest.raises(ConfigError, match="reach outside"):
        SafeActions(gymnasium.make("InvertedPendulum-v5"), pole(input_max=[4]))
    with pytest.warns(UserWarning, match="steps at 25 Hz"):
        SafeActions(gymnasium.make("InvertedPendulum-v5"), pole(rate=50))


def test_without_the_extra_the_import_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "probf_ros.gym")
    with pytest.raises(ImportError, match=r"probf\[sim\]"):
        import probf_ros.gym  # noqa: F401
