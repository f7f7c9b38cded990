"""σ follows the errors over whole stops, and a frozen model that misleads is set aside."""

import numpy as np
import pytest
from safety.test_backup import Drone, puck, slide

from probf_ros import SafetyFilter
from probf_ros.learning.calibration import ERROR, SIGMA, rescale
from probf_ros.native.jit import entry


@entry
def scored(calibration, stop):
    rescale(calibration, stop)


def fly(shield, lag, ticks, push=lambda tick: 0.0):
    """A drone that is sent to and fro, far from its wall."""
    x = np.r_[-1.5, -1.5, 0.0, 0.0]
    for tick in range(ticks):
        u = shield.step(tick / 50, x, [np.cos(tick / 8), np.cos(tick / 11)]).command + push(tick)
        settled = u + (x[2:] - u) * np.exp(-0.02 / lag)
        x = np.r_[x[:2] + 0.02 * u - lag * (settled - x[2:]), settled]
    return shield.health()


@pytest.mark.parametrize(("size", "coverage"), [(4.0, 0.9545), (0.1, 1.0)])
def test_the_band_widens_until_it_holds_heavy_tails_and_never_narrows(size, coverage):
    calibration, stop, held = puck(Drone).constraint.calibration, np.zeros((5, 4)), []
    for errors in size * np.random.default_rng(0).standard_t(5, (3000, 4)):
        stop[ERROR], stop[SIGMA] = errors, calibration.scale
        held.append(np.abs(errors) <= 2 * calibration.scale)
        scored(calibration, stop)
    assert np.mean(held, axis=0) == pytest.approx(coverage, abs=0.01) and calibration.scale.min() >= 1


def test_the_factor_is_on_every_point_of_the_stop():
    shield, sigmas = puck(), []
    predictor = shield.constraint.predictor
    shield.step(0.0, [0.0, 0.0, 0.0, 0.0], [0.0, 0.0])
    for scale in (1.0, 3.0):
        predictor.calibration.scale[:] = scale
        predictor.check(np.zeros(2), True)
        sigmas.append(predictor._trial.sigma[2 : predictor._trial.count].copy())
    assert sigmas[1] == pytest.approx(3 * sigmas[0], rel=0.1)


def test_health_gives_the_coverage_of_stops_where_they_are_rolled_out():
    assert SafetyFilter.from_config("pendulum").health().stop_coverage is None
    shield = puck(Drone)
    assert np.isnan(shield.health().stop_coverage)
    calm = fly(shield, 0.13, 400)
    assert calm.stop_coverage > 0.9 and calm.stop_scale < 1.3


def test_gusts_that_come_unannounced_widen_the_band():
    gusty = fly(puck(Drone), 0.13, 1000, lambda tick: 0.3 * (tick % 100 > 85) * (-1) ** (tick // 100))
    assert gusty.stop_scale > 1.5 and gusty.stop_coverage > 0.85


def test_no_stop_is_scored_across_a_gap_or_a_new_episode():
    shield = puck(Drone)
    for tick in range(60):
        if tick == 1:
            shield.reset()
        shield.step((tick + 50 * (tick // 10)) / 50, [-1.0 - (tick // 10), 0.0, 0.0, 0.0], [0.0, 0.0])
    assert shield.constraint.calibration.scored == 0


@pytest.mark.parametrize(("lag", "learn", "set_aside"), [(0.16, 0, 0), (0.1, 0, 1), (0.1, 1, 0)])
def test_a_frozen_model_is_set_aside_where_no_learning_predicts_better(lag, learn, set_aside):
    fly(trained := puck(Drone), 0.16, 300)
    shield = SafetyFilter(trained.config, stored := trained.model(), trained.robot)
    shield.learn = bool(learn)
    warnings = fly(shield, lag, 200).warnings
    assert any("planned without it" in warning for warning in warnings) == set_aside
    assert shield.constraint.predictor.rollout.regulator.model.weights.any() != set_aside
    assert np.array_equal(shield.model().mean, stored.mean) != learn
    shield.adopt(shield.stage_model(shield.export_model()))
    assert not shield.constraint.calibration.on_prior


def test_a_model_that_was_set_aside_by_mistake_still_keeps_the_robot_safe():
    slide(trained := puck(), [2.0, 2.0])
    shield = SafetyFilter(trained.config, trained.model(), trained.robot)
    shield.learn, calibration = False, shield.constraint.calibration
    calibration.excess, calibration.on_prior = 1e3, True
    assert slide(shield, [2.0, 2.0])[0] > 0 and calibration.on_prior
