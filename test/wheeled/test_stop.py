"""Wheeled robots behind drives that they were not told of, among discs and sensed points."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
from carts import BOX, Cart, wheeled
from hypothesis import example, given, settings
from hypothesis import strategies as st

from probf_ros import SafetyFilter
from probf_ros.errors import ConfigError
from probf_ros.robots.diff_drive import DiffDrive
from probf_ros.safety.result import Cause

AT_REST = [0.0] * 5


def line(start, end):
    return np.linspace(start, end, 200)


@pytest.mark.parametrize("intervention", ["scale", "nearest"])
@pytest.mark.parametrize(
    ("speed", "faults"),
    [
        (1.5, {"up": 3.0, "down": 0.3, "delay": 0.3}),
        (0.5, {"up": 0.5, "down": 0.5, "torque_limited": True, "lag": 0.2}),
        (1.0, {"down": 3.0, "deadband": 0.05, "saturation": 0.6, "noise": 0.01}),
    ],
)
def test_the_first_drive_stops_just_short_of_a_disc(speed, faults, intervention):
    shield = wheeled(speed=speed, discs=[4.0, 0.0, 0.4], intervention=intervention)
    h = [result.h.min() for result in Cart(**faults).drive(shield, [speed, 0.0], 14)]
    assert 0.0 <= min(h) <= h[-1] < 0.1


@settings(max_examples=12)
@example(gap=1.0, up=1e3, down=0.3, delay=0.1, sign=1.0)
@given(
    gap=st.floats(0.1, 2.0),
    up=st.sampled_from([0.5, 3.0, 1e3]),
    down=st.floats(0.3, 3.0),
    delay=st.floats(0.0, 0.3),
    sign=st.sampled_from([1.0, -1.0]),
)
def test_a_start_from_rest_allows_for_a_drive_that_speeds_up_at_once(gap, up, down, delay, sign):
    cart, at = Cart(up=up, down=down, delay=delay), 0.3 + gap if sign > 0 else -0.2 - gap
    cart.drive(wheeled(speed=1.5, footprint=BOX), [1.5 * sign, 0.0], 10, line([at, -1], [at, 1]))
    assert 0.0 < gap - sign * cart.pose[0] < 0.06


@pytest.mark.parametrize(("speed", "lag", "gain"), [(0.74, 0.38, 0.98), (0.4, 0.37, 0.87), (1.2, 0.38, 0.92)])
def test_a_lag_between_two_hypotheses_does_not_coast_into_a_disc(speed, lag, gain):
    shield = wheeled(speed=speed, discs=[2.6, 0.0, 0.4], intervention="scale")
    for _ in range(3):
        shield.reset()
        cart = Cart(up=1e3, down=1e3, delay=0.06, lag=lag, gain=gain)
        assert 0.0 < min(result.h.min() for result in cart.drive(shield, [speed, 0.0], 12)) < 0.05


def test_without_a_margin_weak_brakes_hit_the_disc():
    results = Cart(up=3.0, down=0.3).drive(wheeled(discs=[4.0, 0.0, 0.4], delta=0.0), [1.0, 0.0], 8)
    assert min(result.h.min() for result in results) < -0.1
    assert any(result.cause is Cause.UNSAFE and result.h.min() > 0 for result in results)


def test_scaled_commands_keep_their_curvature_and_stop_at_a_post_on_the_arc():
    shield, cart = wheeled(footprint=BOX), Cart(down=0.6, delay=0.2)
    results = cart.drive(shield, [1.0, 0.5], 12, [[2.0, 2.0]])
    commands = np.array([result.command for result in results])
    assert commands[:, 1] == pytest.approx(commands[:, 0] / 2)
    assert commands.min() >= 0
    assert 0.005 < min(result.h[-1] for result in results) < 0.05
    picture = shield.stop_picture()
    assert picture.binding == pytest.approx(picture.points["scan"][0])
    assert picture.paths[:, -1, :2] == pytest.approx(
        np.tile(cart.pose[:2], (len(picture.paths), 1)), abs=0.02
    )


def test_nearest_steers_around_a_disc_once_it_has_turned_and_scale_never():
    def passes(intervention, side, delay, turned):
        shield = wheeled(discs=[3.0, side, 0.3], intervention=intervention, input_weights=[1, 0.01])
        if turned:
            Cart(delay=delay).drive(shield, lambda cart: [0.0, 0.8 * (-1) ** int(cart.t)], 4)
            shield.reset()
        cart = Cart(delay=delay)
        assert min(result.h.min() for result in cart.drive(shield, [0.8, 0.0], 12)) >= 0
        return cart.pose[0] > 4.0

    cases = [(side, delay) for side in (0.43, 0.45, 0.47) for delay in (0.0, 0.1, 0.2)]
    assert all(passes("nearest", *case, turned=True) for case in cases)
    assert sum(passes("nearest", *case, turned=False) for case in cases) >= 6
    assert not passes("scale", 0.47, 0.1, turned=True)


def test_a_fast_loop_gathers_speed_again_after_a_full_stop():
    shield, cart = wheeled(speed=1.5, rate=50.0), Cart(delay=0.0)
    shield.set_obstacles([(0.3, 0.0, 0.099)])
    assert cart.drive(shield, [1.5, 0.0], 0.1)[-1].command[0] == 0.0
    shield.set_obstacles([(1.0, 0.0, 0.1)])
    assert cart.drive(shield, [1.5, 0.0], 4)[-1].h.min() < 0.05


@pytest.mark.parametrize("gap", [0.02, 0.003, -0.01])
def test_the_robot_can_leave_what_it_is_too_close_to_and_cannot_come_closer(gap):
    shield = wheeled(footprint=BOX)

    def command(wall, desired):
        shield.reset()
        shield.set_points(0.0, wall)
        return shield.step(0.0, AT_REST, desired).command.tolist()

    ahead, beside = line([0.3 + gap, -1], [0.3 + gap, 1]), line([-1, 0.2 + gap], [2, 0.2 + gap])
    assert command(ahead, [0.5, 0.0]) == command(ahead, [0.0, 0.0]) == [0.0, 0.0]
    assert command(ahead, [-0.5, 0.0]) == [-0.5, 0.0]
    assert gap < 0 or command(beside, [0.12, 0.0]) == [0.12, 0.0]


def test_a_robot_that_has_been_stopped_at_a_wall_reverses_at_once():
    shield, cart, wall = wheeled(footprint=BOX), Cart(), line([1, -1], [1, 1])
    assert cart.drive(shield, [1.0, 0.0], 4, wall)[-1].h[-1] < 0.05
    assert cart.drive(shield, [-1.0, 0.0], 0.1, wall)[0].command[0] < -0.5


def test_an_omni_drive_stops_sideways():
    results = Cart(down=0.5, axes=3).drive(wheeled("omni_drive"), [0.3, 1.0, 0.0], 8, line([-2, 3], [4, 3]))
    assert 0.01 < min(result.h[-1] for result in results) < 0.05


def test_points_stay_where_they_were_seen_while_the_robot_moves():
    shield = wheeled(footprint=BOX, source_timeout=5.0)
    for tick in range(11):
        shield.step(tick / 20, [200.0, tick / 20, math.pi / 2, 1.0, 0.0], [1.0, 0.0])
    shield.set_points(0.225, [[2.0, 0.0]])
    assert shield.step(0.55, [200.0, 0.55, math.pi / 2, 1.0, 0.0], [0, 0]).h[-1] == pytest.approx(
        2.225 - 0.55 - 0.3
    )


def test_a_silent_source_stops_the_robot_unless_it_is_switched_off():
    shield = wheeled(footprint=BOX, observation_sources=["scan"])

    def silent(t):
        result = shield.step(t, AT_REST, [0.0, 0.0])
        return result.reason if result.cause is Cause.SOURCE_SILENT else None

    assert "'scan'" in silent(0.0)
    shield.set_points(0.1, [])
    shield.set_points(0.1, [[3.0, 0.0]], "sonar")
    assert not silent(1.0)
    shield.set_points(1.0, [])
    shield.set_points(1.0, [[math.nan, math.nan]], "sonar")
    assert "'sonar'" in silent(1.2)
    shield.enable_source("sonar", False)
    assert shield.step(1.25, AT_REST, [0.0, 0.0]).h[-2:].tolist() == [100.0, 100.0]
    with pytest.raises(ValueError, match=r"\(N, 2\)"):
        shield.set_points(1.3, [[1.0, 2.0, 3.0]])
    with pytest.raises(ConfigError, match="wheeled"):
        wheeled(constraint="one_step").set_points(0.0, [])


@pytest.mark.parametrize("gone", [False, True])
def test_a_thin_thing_far_ahead_is_remembered_between_the_beams_but_stops_nothing_once_gone(gone):
    shield, cart = wheeled(speed=1.5, footprint=BOX), Cart(up=3.0, down=0.5)
    cart.drive(shield, [1.5, 0.0], 0.6, [[4.5, 0.1]])
    for _ in range(100):
        near = cart.pose[0] > 2.7 and not gone
        cart.drive(shield, [1.5, 0.0], 0.1, [[4.5, 0.1]] if near else np.zeros((0, 2)))
    assert cart.pose[0] > 8.0 if gone else 4.1 < cart.pose[0] < 4.2


@pytest.mark.parametrize(("count", "status"), [(2, "passed"), (3, "modified")])
def test_min_points_ignores_specks(count, status):
    shield, cart = wheeled(footprint=BOX, min_points=3), Cart()
    cart.drive(shield, [0.0, 0.0], 0.1, np.zeros((0, 2)))
    for y in (-0.15, -0.05, 0.05):
        results = cart.drive(shield, [0.1, 0.0], 0.1, [[0.37, y + 0.03 * k] for k in range(count)])
    assert results[-1].status == status


@pytest.mark.parametrize("caution", [{"max_braking": 0.3}, {"time_before_collision": 1.5}], ids=str)
def test_caution_makes_the_robot_slow_down_earlier(caution):
    def gap_at_first_intervention(**parameters):
        parameters = {"input_rate_max": [2.0, 4.0], "max_braking": 2.0} | parameters
        results = Cart(2.0, 2.0).drive(wheeled(discs=[6.0, 0.0, 0.4], **parameters), [1.0, 0.0], 7)
        return next(each.h.min() for each in results[30:] if each.command[0] < 1)

    assert gap_at_first_intervention(**caution) > gap_at_first_intervention() + 1.0


class Careful(DiffDrive):
    def barriers(self, x):
        return {**super().barriers(x), "aisle_end": 3.0 - x.x, "speed_limit": 0.6 - x.v}


def test_a_subclass_has_its_own_barriers_kept_behind_a_limiter():
    shield = SafetyFilter.from_robot(Careful(), rate=20, input_min=[-1, -1], input_max=[1, 1])
    h = np.array([result.h[-2:] for result in Cart(down=0.4).drive(shield, [1.0, 0.0], 12)])
    assert (h.min(axis=0) >= 0).all()
    assert (h.min(axis=0) < 0.1).all()


class Car(DiffDrive):
    """Its `omega` is the steering angle."""

    def dynamics(self, x, u, p):
        rates = super().dynamics(x, u, p)
        return [*rates[:2], x.v * sp.tan(x.omega) / 0.4, *rates[3:]]


def test_a_subclass_that_steers_is_not_taken_for_a_base():
    settings = {"rate": 20, "input_min": [-1, -0.6], "input_max": [1, 0.6], "footprint": BOX}
    shield = SafetyFilter.from_robot(Car(), discs=[1.0, 0.0, 0.2], **settings)
    assert shield.stop_picture() is None and shield.health().stopping_distance is None
    with pytest.raises(ConfigError, match="'observation_sources' needs a base"):
        SafetyFilter.from_robot(Car(), observation_sources=["scan"], **settings)


WILD = st.floats() | st.floats(-2, 2) | st.just(0.0)


@pytest.mark.parametrize("intervention", ["scale", "nearest"])
def test_no_values_raise_or_give_a_command_off_the_desired_one(intervention):
    shield = wheeled(footprint=BOX, discs=[1.0, 0.0, 0.2], intervention=intervention)

    @settings(max_examples=30)
    @given(st.lists(st.tuples(st.sampled_from([0.05, 0.05, 0.0, -1.0, 1e12]), *[WILD] * 9), max_size=8))
    def run(ticks):
        t = 0.0
        for interval, *values in ticks:
            t += interval
            shield.set_points(t, [values[7:], [2.0, 0.0]])
            command = shield.step(t, values[:5], values[5:7]).command
            bounded = np.nan_to_num(np.clip(values[5:7], [-1.0, -1.5], [1.0, 1.5]))
            assert (np.abs(command) <= [1.0, 1.5]).all()
            assert (
                intervention == "nearest" or (np.abs(2 * command - bounded) <= np.abs(bounded) + 1e-12).all()
            )
        assert shield.health().stopping_distance > 0

    run()


def test_the_manual_has_each_option_and_its_nav2_config_runs(tmp_path):
    docs = Path(__file__).parents[2] / "docs"
    for name, spec in DiffDrive.options.items():
        row = rf"^\| `{re.escape(name.replace('*', 'NAME'))}` \|.*\| {re.escape(spec.metadata['doc'])} \|$"
        assert re.search(row, (docs / "reference.md").read_text(), re.M)
    (tmp_path / "base.yaml").write_text((docs / "nav2.md").read_text().split("```")[1].removeprefix("yaml"))
    shield = SafetyFilter.from_config(tmp_path / "base.yaml")
    shield.set_points(0.0, [[0.32, 0.0]])
    assert shield.step(0.0, AT_REST, [0.5, 0.0]).command.tolist() == [0.0, 0.0]
