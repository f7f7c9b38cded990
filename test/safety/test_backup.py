"""The backup constraint of a robot that is written as equations."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import RUNS, Rig
from scipy.linalg import expm, solve_discrete_are

from probf_ros import Cause, ConfigError, ConfigWarning, Robot, RobotError, SafetyFilter
from probf_ros.learning.linearised import discretise
from probf_ros.native.jit import entry


class Pole(Robot):
    states, inputs = ("x", "tilt", "x_dot", "tilt_dot"), ("push",)
    parameters = {"gain": 6.0, "length": 0.45}
    ranges = {"x": (-1, 1), "tilt": (-0.3, 0.3), "x_dot": (-2, 2), "tilt_dot": (-3, 3)}

    def dynamics(self, x, u, p):
        push = p.gain * u.push
        return [x.x_dot, x.tilt_dot, push, (9.81 * sp.sin(x.tilt) - push * sp.cos(x.tilt)) / p.length]

    def barriers(self, x):
        return {"left": 0.9 + x.x, "right": 0.9 - x.x, "back": 0.2 + x.tilt, "front": 0.2 - x.tilt}


class Puck(Robot):
    states, inputs, parameters = ("x", "y", "x_dot", "y_dot"), ("fx", "fy"), {"mass": 1.0}
    ranges = dict.fromkeys(states, (-2, 2))

    def dynamics(self, x, u, p):
        return [x.x_dot, x.y_dot, u.fx / p.mass, u.fy / p.mass]

    def barriers(self, x):
        return {"wall": 1 - x.x - x.y}


class Braking(Puck):
    def backup(self, x, p):
        return [-4 * p.mass * x.x_dot, -4 * p.mass * x.y_dot]


class Drone(Puck):
    def dynamics(self, x, u, p):
        return [x.x_dot, x.y_dot, (u.fx - x.x_dot) / (0.1 * p.mass), (u.fy - x.y_dot) / (0.1 * p.mass)]


def pole(**parameters):
    return SafetyFilter.from_robot(Pole(), rate=25, input_min=[-3], input_max=[3], **parameters)


def puck(kind=Puck, **parameters):
    return SafetyFilter.from_robot(kind(), rate=50, input_min=[-2, -2], input_max=[2, 2], **parameters)


def slide(shield, desired, ticks=300, limit=np.inf, start=(-1.0, 0.0), run=0):
    """A puck of 1.3 kg, or in later runs of another mass, behind a rate limit.

    Returns the least clearance, and the results.
    """
    mass = np.random.default_rng(run).uniform(0.75, 1.3) if run else 1.3
    x, force, least, results = np.r_[start, 0.0, 0.0], np.zeros(2), np.inf, []
    for tick in range(ticks):
        results.append(shield.step(tick / 50, x, desired))
        for _ in range(4):
            force += np.clip(results[-1].command - force, -limit / 200, limit / 200)
            x = x + np.r_[x[2:] + force / mass / 400, force / mass] / 200
        least = min(least, 1 - x[0] - x[1])
    return least, results


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("at_random", [False, True])
def test_gymnasiums_pole_stays_up_and_on_its_rail_and_uses_it(seed, noise, at_random):
    env = pytest.importorskip("gymnasium").make("InvertedPendulum-v5").unwrapped
    shield, rng, states = pole(), np.random.default_rng(seed), [env.reset(seed=seed)[0]]
    for tick in range(300):
        seen = states[-1] + noise * rng.normal(0, [0.002, 0.002, 0.02, 0.02])
        desired = rng.uniform(-3, 3, 1) if at_random else [-3.0]
        states.append(env.step(shield.step(tick / 25, seen, desired).command)[0])
    reach = np.abs(states).max(axis=0)
    assert (0.2 if at_random else 0.7) < reach[0] < 0.9 and reach[1] < 0.2


def test_noise_that_is_not_yet_proven_does_not_spoil_the_first_seconds():
    env, alarms = pytest.importorskip("gymnasium").make("InvertedPendulum-v5").unwrapped, []
    for seed in range(30):
        shield, rng, x = pole(), np.random.default_rng(seed), env.reset(seed=seed)[0]
        for tick in range(70):
            seen = x + rng.normal(0, [0.002, 0.002, 0.02, 0.02])
            result = shield.step(tick / 25, seen, [np.dot([0.3, 7.0, 0.5, 1.3], seen) - 0.45])
            x = env.step(result.command)[0]
            assert shield.compiled.h(x).min() > 0
            alarms.append(result.cause is not None)
    assert np.mean(alarms) < 0.015


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("member", "index", "value"),
    [("jnt_stiffness", 0, 60.0), ("dof_frictionloss", 0, 10.0), ("dof_damping", 1, 5.0)],
    ids=["spring", "dry friction", "stiff hinge"],
)
def test_a_force_that_the_poles_model_lacks_is_learned_and_is_no_deadband(member, index, value, seed):
    env, rng = (
        pytest.importorskip("gymnasium").make("InvertedPendulum-v5").unwrapped,
        np.random.default_rng(seed),
    )
    getattr(env.model, member)[index] = value
    shield, states, results = pole(), [env.reset(seed=seed)[0]], []
    for tick in range(300):
        results.append(shield.step(tick / 25, states[-1], rng.uniform(-3, 3, 1)))
        states.append(env.step(results[-1].command)[0])
    assert shield.compiled.h(np.array(states)).min() > 0 and np.ptp(states, axis=0)[0] > 0.2
    assert np.mean([result.cause is not None for result in results[50:]]) < 0.1
    assert not shield.model().limits[2].any()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("start", [0, 100])
def test_a_steady_push_does_not_make_the_pole_creep_off_its_rail(start, seed):
    """20 N, from that tick on. A backup that does not know of it balances the pole at a steady speed."""
    env, rng = (
        pytest.importorskip("gymnasium").make("InvertedPendulum-v5").unwrapped,
        np.random.default_rng(seed),
    )
    shield, state = pole(), env.reset(seed=seed)[0]
    for tick in range(400):
        result = shield.step(tick / 25, state, rng.uniform(-3, 3, 1))
        state = env.step(result.command + 0.2 * (tick >= start))[0]
        assert shield.compiled.h(state).min() > 0
    assert result.cause is None


@RUNS
def test_a_long_rest_at_a_barrier_with_noisy_sensors_keeps_the_gain_right(run):
    """There the commands are made of the noise, which the labels hold too."""
    shield, rng, x = puck(), np.random.default_rng(run), np.zeros(4)
    for tick in range(3000):
        seen = x + rng.normal(0, [0.002, 0.002, 0.02, 0.02])
        push = shield.step(
            tick / 50, seen, [0.5, 0.5] - 0.5 * seen[2:] + [-1, 1] * (seen[0] - seen[1:2])
        ).command
        x = x + np.r_[x[2:] + push / 1.3 / 100, push / 1.3] / 50
        assert x[0] + x[1] < 1
    gains = (shield.compiled.columns(x[None])[0] + shield.learned.residual(x))[1:]
    assert x[0] + x[1] > 0.9 and np.diag(gains) == pytest.approx([1 / 1.3] * 2, rel=0.15)


def test_a_refit_predicts_the_pole_better_and_its_band_still_holds_its_errors():
    env = pytest.importorskip("gymnasium").make("InvertedPendulum-v5").unwrapped

    def episode(shield, seed, ticks):
        """The share of the errors of the tilt's rate inside ±2σ, and their median size."""
        rng, state, forecasts = np.random.default_rng(seed), env.reset(seed=seed)[0], []
        for tick in range(ticks):
            state = env.step(shield.step(tick / 25, state, rng.uniform(-3, 3, 1)).command)[0]
            assert shield.compiled.h(state).min() > 0
            forecasts.append(shield.forecast[1:, 3].copy())
        errors, sigmas = np.abs(forecasts[1:]).T
        return np.mean(errors <= 2 * sigmas), np.median(errors)

    episode(shield := pole(), 0, 300)
    plain = SafetyFilter(shield.config, shield.model(), shield.robot)
    said = shield.refit()
    (covered, fitted), (_, unfitted) = episode(shield, 1, 50), episode(plain, 1, 50)
    assert said.startswith("Took") and "held-out stops" in said
    assert covered > 0.9 and fitted < 0.75 * unfitted


def test_one_step_is_taken_only_where_it_is_enough():
    kinds = {
        name: SafetyFilter.from_config(name).constraint.kind(0)
        for name in ("segway", "quadrotor", "pendulum")
    }
    assert kinds == {"segway": "sampled", "quadrotor": "high-order", "pendulum": "sampled"}
    strong = SafetyFilter.from_robot(Puck(), rate=50, input_min=[-99, -99], input_max=[99, 99])
    assert strong.constraint.kind(0) == "sampled"
    assert [shield.constraint.kind(0) for shield in (pole(), puck(), puck(Drone))] == ["backup"] * 3


def test_a_servo_is_stopped_by_its_own_set_point_and_may_have_a_long_delay():
    shield = puck(Drone)
    shield.step(0.0, [0.0, 0.0, 1.0, -0.5], [0.0, 0.0])
    assert shield.constraint.predictor.command == pytest.approx([0.0, 0.0], abs=0.01)
    assert shield.config.delay_error == pytest.approx(0.2) and puck().config.delay_error is None


@pytest.mark.parametrize("kind", [Puck, Braking])
@RUNS
def test_weak_brakes_are_used_in_time_and_no_earlier(kind, run):
    least, results = slide(puck(kind), [2.0, 2.0], run=run)
    assert 0 <= least < 0.02 and results[5].status == "passed"


@RUNS
def test_a_declared_rate_limit_is_planned_on_and_spoils_nothing(run):
    shield = puck(input_rate_max=[3, 3])
    least, _ = slide(shield, [2.0, 1.0], 600, limit=3.0, run=run)
    assert 0 <= least < 0.1 and shield.health().changes == 0


def test_one_step_says_that_it_does_not_plan_on_a_rate_limit():
    with pytest.warns(ConfigWarning, match="input_rate_max"):
        blind = puck(input_rate_max=[3, 3], constraint="one_step", decay=10)
    assert slide(blind, [2.0, 1.0], limit=3.0)[0] < -0.1


def test_a_robot_that_starts_outside_is_led_back():
    _, results = slide(puck(), [2.0, 1.0], start=(1.2, 0.0))
    assert results[0].cause is Cause.OUTSIDE and results[-1].h[0] > 0 and results[-1].cause is None


@RUNS
def test_far_from_the_origin_it_is_the_same(run):
    near, far = (
        slide(puck(), [2.0, 1.0], start=(-1.0 + shift, -shift), run=run)[0] for shift in (0.0, 200.0)
    )
    assert 0 <= near < 0.02 and 0 <= far < 0.02


@pytest.mark.parametrize("constraint", ["backup", "one_step"])
def test_clearance_is_kept_and_the_weights_choose_which_input_gives_way(constraint):
    least, results = slide(
        puck(constraint=constraint, clearance=0.2, input_weights=[100, 1]), [0.3, 0.3], 400
    )
    first = next(result.command for result in results if result.command[1] < 0.2)
    assert 0.2 <= least < 0.3 and 0.3 - first[0] == pytest.approx((0.3 - first[1]) / 100, rel=0.3)


def test_scale_keeps_the_direction():
    shield, x, shares = puck(Drone, intervention="scale"), np.zeros(4), []
    for tick in range(200):
        command = shield.step(tick / 50, x, [1.0, 0.5]).command
        shares.append(command / [1.0, 0.5])
        settled = command + (x[2:] - command) * np.exp(-0.2)
        x = np.r_[x[:2] + 0.02 * command - 0.1 * (settled - x[2:]), settled]
    assert np.ptp(shares, axis=1).max() < 0.01 and 0.95 < x[0] + x[1] <= 1


def test_a_backup_that_does_not_stop_the_robot_is_refused():
    class Pushing(Puck):
        def backup(self, x, p):
            return [2, 2]

    class Short(Puck):
        def backup(self, x, p):
            return [0]

    with pytest.raises(ConfigError, match=r"Pushing\.backup brings no safe state to rest"):
        puck(Pushing)
    with pytest.raises(RobotError, match="a list of commands: fx, fy"):
        puck(Short)


def test_the_regulator_is_the_lqr_of_the_states_that_rest_needs_at_zero():
    predictor = pole().constraint.predictor
    regulator, costs = predictor.rollout.regulator, predictor.tuning.costs
    system = np.zeros((4, 4))  # tilt, x_dot, tilt_dot and the input: the cart may rest anywhere
    system[0, 2], system[1, 3], system[2, 0], system[2, 3] = 1.0, 6.0, 9.81 / 0.45, -6.0 / 0.45
    step, scale = expm(system / 25), np.array([0.3, 2.0, 3.0])
    a, b, r = step[:3, :3], step[:3, 3:], np.array([[costs[4] / 9]])
    value = solve_discrete_are(a, b, np.diag(costs[1:4] / scale**2), r)
    expected = np.linalg.solve(r + b.T @ value @ b, b.T @ value @ a)[0]
    assert regulator.gain[0] == pytest.approx([0.0, *expected], rel=0.03, abs=1e-3)


@entry
def discretised(model, a, seconds):
    discretise(model, a, seconds)


@pytest.fixture(scope="module")
def model():
    return puck().constraint.predictor.rollout.regulator.model


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), seconds=st.floats(0.001, 0.3))
def test_a_step_is_the_matrix_exponential(model, seed, seconds):
    a = np.random.default_rng(seed).normal(0, 3, (4, 4))
    discretised(model, a, seconds)
    exact = expm(np.block([[a, np.eye(4)], [np.zeros((4, 8))]]) * seconds)[:4]
    assert np.c_[model.transition, model.integral] == pytest.approx(exact, abs=0.03 * np.abs(exact).max())


def test_a_stops_sensitivity_to_the_weights_and_the_command_is_its_derivative():
    shield = pole()
    predictor = shield.constraint.predictor
    shield.step(0.0, [0.1, 0.02, 0.2, 0.0], [0.0])
    weights, trial, at = predictor.rollout.regulator.model.weights, predictor._trial, 15

    def end(u, change=0.0):
        weights[:] = change
        predictor.check(np.array([u]), True)
        return trial.x[at].copy()

    middle, by = end(0.2), trial.sensitivity[at].copy()
    assert (end(0.201) - middle) / 0.001 == pytest.approx(by[:, -1], rel=0.05, abs=0.005)
    for change in 1e-3 * np.random.default_rng(0).normal(size=(5, len(weights))):
        assert end(0.2, change) - middle == pytest.approx(by[:, : len(weights)] @ change, rel=0.1, abs=2e-5)


def far_off(run):
    truth = {"simulator.parameters.l": 0.25, "simulator.delay": 0.002}
    return Rig("pendulum", run, constraint="backup", **truth).episode()


def test_a_robot_far_off_its_model_rests_at_its_barrier():
    assert far_off(0).state[240, 0] > 0.98


@RUNS
def test_a_robot_far_off_its_model_reaches_its_barrier_safely_and_can_leave_it(run):
    trace = far_off(run)
    assert 0 < trace.least_h < 0.02 and trace.state[-1, 0] < -0.9


def test_the_priors_errors_are_forgotten_only_where_stops_are_calibrated():
    variances = []
    for constraint in ("backup", "one_step"):
        shield = puck(constraint=constraint)
        slide(shield, [0.1, -0.1], 200)
        variances.append(shield.model().slow.max())
    assert variances[0] < 0.1 * variances[1]


def test_sigma_holds_the_dip_between_two_points_of_a_stop():
    shield = puck(model_error=1e-6)
    predictor = shield.constraint.predictor
    shield.step(0.0, [-1.0, -1.0, 1.5, 1.5], [0.0, 0.0])
    stop, k = predictor.stop, 6  # both inputs brake at their bounds, so h'' = 4
    assert stop.sigma[k, 0] >= 0.95 * 4 * (stop.seconds[k - 1] ** 2 - 0.02**2) / 8 > 0
