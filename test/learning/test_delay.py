import pytest
from rigs import RUNS, Rig

from probf_ros.config import load_config
from probf_ros.simulation.protocol import read_scenario

NOISE = [0.001, 0.001, 0.005, 0.005]


def late(ticks, run=0, **settings):
    settings |= {"solver": "exact"}
    return Rig("segway", run, **{"simulator.spread": 0.15, "simulator.delay": 0.002 * ticks}, **settings)


@pytest.mark.parametrize("noise", [None, NOISE], ids=["clean", "noisy"])
@pytest.mark.parametrize("ticks", [0.0, 0.4, 1.0, 1.6, 2.0])
@pytest.mark.parametrize("run", range(2))
def test_an_undeclared_delay_is_found_in_the_first_episode_without_a_violation(run, ticks, noise):
    rig = late(ticks, run, state_noise=noise)
    assert rig.episode().least_h >= 0
    health = rig.shield.health()
    assert health.delay_settled
    assert health.delay / 0.002 == pytest.approx(ticks, abs=0.3)
    assert not any("limit" in warning for warning in health.warnings)
    assert any("'delay' is 0" in warning for warning in health.warnings) == (ticks > 0)


@pytest.mark.parametrize("run", [70, 92, 367])
def test_a_wrong_delay_that_leads_at_first_does_not_widen_the_prior(run):
    """In these runs its error passes 4σ, and widened weights would fit the gain to it."""
    rig = Rig(load_config("segway", read_scenario("unknown_delay", "segway")), run)
    rig.world.reset(0)
    assert rig.drive(100)[1] > 0
    assert rig.shield.model().covariance.diagonal().max() <= 1.0


def test_a_delay_error_of_zero_trusts_the_config():
    rig = late(1.0, delay=0.001, delay_error=0.0)
    rig.episode()
    assert rig.shield.health().delay == 0.001


def test_a_delay_beyond_delay_error_is_said_to_be_at_the_limit():
    rig = late(1.5, delay_error=0.002)
    rig.episode()
    assert any("at the limit" in warning for warning in rig.shield.health().warnings)


@RUNS
def test_a_delay_that_changes_is_found_again(run):
    rig = late(0.0, run)
    rig.episode()
    rig.world.delay = 0.003
    rig.episode(1)
    assert rig.episode(2).least_h >= 0
    assert rig.shield.health().delay == pytest.approx(0.003, abs=0.0005)
