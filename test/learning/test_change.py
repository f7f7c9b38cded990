import numpy as np
import pytest
from rigs import Rig, errors
from runtime.fault_loop import Pendulum

from probf_ros import SafetyFilter
from probf_ros.config.robots import find_class
from probf_ros.simulation.protocol import read_scenario


@pytest.mark.parametrize("run", range(2))
@pytest.mark.parametrize(
    ("robot", "scenario"), [("segway", "payload"), ("segway", "battery"), ("quadrotor", "payload")]
)
def test_a_changed_robot_is_noticed_relearned_and_kept_safe(robot, scenario, run):
    rig = Rig(robot, run, **read_scenario(scenario, robot) | {"episodes": 5, "episode_seconds": 3.0})
    for episode in range(5):
        rig.episode(episode)
    assert not rig.shield.health().changes
    trace = rig.episode(5)
    assert trace.least_h >= 0
    assert rig.shield.health().changes == 1
    assert any("has changed" in warning for warning in rig.shield.health().warnings)
    row, changed = rig.shield.compiled.uncertain[1], trace.t > rig.config.simulator.change_time
    assert trace.forecast[changed, 2, row].max() > 1.2 * trace.forecast[~changed, 2, row][-1]
    nominal, learned = errors(trace[-200:], row)
    assert learned < 0.1 * nominal


@pytest.mark.parametrize("robot", ["segway", "quadrotor", "pendulum", "diff_drive"])
@pytest.mark.parametrize("noise", [0.0, 0.003])
def test_a_robot_that_stays_the_same_raises_no_alarm_and_its_band_is_honest(robot, noise):
    states = len(find_class(robot).states)
    rig = Rig(robot, state_noise=[noise] * states)
    traces = [rig.episode(episode) for episode in range(3)]
    assert min(trace.least_h for trace in traces) >= 0 and not rig.shield.health().changes
    _, error, sigma = traces[-1].forecast[1:, :, rig.shield.compiled.uncertain].transpose(1, 0, 2)
    assert np.mean(np.abs(error) <= 2 * sigma) >= 0.93
    assert np.mean(np.abs(error) <= 3 * sigma) >= 0.99  # 99.73% is promised, and the sample is small


@pytest.mark.parametrize("seed", range(16))
def test_stiction_in_a_new_place_is_no_change(seed):
    plant, shield = (
        Pendulum(np.random.default_rng(seed)),
        SafetyFilter.from_config("pendulum", constraint="one_step", solver="exact"),
    )
    for episode in range(5):
        plant.reset(np.random.default_rng([seed, episode]))
        for t in np.arange(350) / 100:
            plant.advance(shield.step(t, plant.measure(), plant.want(t)).command, 0.01)
    assert not shield.health().changes


@pytest.mark.parametrize("tick", [20, 50])
def test_one_jump_of_the_state_costs_little(tick, trained_segway):
    costs = []
    for glitch in (lambda x: x, lambda x: np.array([0.0, 0.14, 0.9, -0.2])):
        rig = Rig("segway", model=trained_segway)
        rig.drive(tick)
        rig.drive(1, sense=glitch)
        rig.drive(10)
        sigma = rig.shield.forecast[2, 3]
        trace = rig.episode(1)
        assert trace.least_h >= 0
        costs.append([sigma, np.nanmean(trace.forecast[:, 2, 3]), trace.change.mean()])
    assert costs[1] == pytest.approx(costs[0], rel=0.2)


@pytest.fixture(scope="module")
def trained_segway(tmp_path_factory):
    rig, file = Rig("segway"), tmp_path_factory.mktemp("model") / "segway.npz"
    for episode in range(3):
        rig.episode(episode)
    rig.shield.save(file)
    return file
