"""Brakes that are not what they were, or not what the odometry says."""

import math
from dataclasses import replace

import numpy as np
import pytest
from carts import BOX, Cart, wheeled
from wheeled.room import Lidar, drive, gap

NO_RESERVE = {"max_braking": 3.0}
STRONG = Cart(up=1.5, down=1.5, noise=0.003)


def approach(shield, cart, distance=4.0, desired=(1.0, 0.0), seconds=11):
    """A new drive at a pillar that lies where `desired` leads. Returns the least gap, and the last."""
    way = complex(*desired[:-1]) / math.hypot(*desired[:-1]) * distance
    cart, pillar, gaps = replace(cart), [(way.real, way.imag, 0.5)], []
    lidar = Lidar()
    shield.reset()
    for _ in range(round(10 * seconds)):
        drive(shield, cart, lidar, pillar, desired, 0.1)
        gaps.append(gap(cart, pillar))
    return min(gaps), gaps[-1]


def trained(cart, robot="diff_drive", ways=((1.0, 0.0),), **parameters):
    shield = wheeled(robot, footprint=BOX, **parameters)
    for desired in ways:
        assert approach(shield, cart, 5.0, desired, 8)[0] > 0
    return shield


def assert_stops_short(least, last):
    assert 0.0 < least <= last < 0.1


@pytest.mark.parametrize(
    "change", [{"up": 0.7, "down": 0.7}, {"down": 0.75}, {"grip": 0.6}], ids=["load", "worn", "slippery"]
)
def test_the_reserve_covers_what_no_drive_has_shown(change):
    shield = trained(STRONG)
    assert shield.health().stopping_distance < 1.5
    assert_stops_short(*approach(shield, replace(STRONG, **change)))


@pytest.mark.parametrize("intervention", ["scale", "nearest"])
@pytest.mark.parametrize(
    "faults",
    [{"jerk": 2.0}, {"jerk": 4.0, "up": 2.5, "down": 0.5}, {"down": 0.15}, {"lag": 1.0}],
    ids=str,
)
def test_a_first_drive_needs_no_reserve(faults, intervention):
    shield = wheeled(footprint=BOX, intervention=intervention, input_weights=[1, 1e3], **NO_RESERVE)
    least, _ = approach(shield, Cart(noise=0.003, **faults), 2.5, seconds=12)
    assert 0.0 < least < 0.1


def test_brakes_forward_say_nothing_of_those_in_reverse():
    cart = replace(STRONG, down_in_reverse=0.4)
    assert_stops_short(*approach(trained(cart, **NO_RESERVE), cart, 3.0, (-1.0, 0.0)))


@pytest.mark.parametrize("cancelled", [True, False])
def test_protective_stops_teach_no_brakes(cancelled):
    cart = Cart(up=0.6, down=0.6, noise=0.003)
    shield = trained(cart, **NO_RESERVE)
    before, stopped = shield.health().stopping_distance, replace(cart)
    shield.reset()
    for tick in range(240):
        tripped = tick % 80 >= 50
        if tick % 2 == 0:
            Lidar().look(shield, stopped.t, stopped.pose, [])
        command = shield.step(stopped.t, stopped.measure(), [1.0 - (tripped and cancelled), 0.0]).command
        stopped.down = 2.5 if tripped else 0.6
        stopped.advance(command * (not tripped), 0.05)
    assert 0.9 < shield.health().stopping_distance / before < 1.3
    assert_stops_short(*approach(shield, cart))


@pytest.mark.parametrize(
    "faults", [{"lag": 0.3}, {"lag": 0.9}, {"lag": 0.05, "up": 99.0, "down": 99.0}], ids=str
)
def test_odometry_that_echoes_the_command_is_checked_against_the_scans(faults):
    cart = Cart(open_loop=True, **faults)
    shield = trained(cart, **NO_RESERVE)
    found = shield.learner.actuator.estimate(0, 3.0)
    assert found.delay + found.lag == pytest.approx(cart.delay + cart.lag, abs=0.08)
    assert shield.health().odometry_echoes
    assert_stops_short(*approach(shield, cart))


@pytest.mark.parametrize("corridor", [False, True])
def test_an_echo_that_no_scan_can_check_keeps_a_long_lag(corridor):
    shield, rng = wheeled(footprint=BOX), np.random.default_rng(0)
    cart, beams = Cart(open_loop=True), np.radians(np.r_[10:171, 190:351])
    for _ in range(80):
        if corridor:
            walls = (1.0 / np.abs(np.sin(beams)) + rng.normal(0, 0.01, len(beams))) * np.exp(1j * beams)
            shield.set_points(cart.t, np.c_[walls.real, walls.imag])
        cart.drive(shield, [(0.8, 0.3)[int(cart.t / 2) % 2], 0.0], 0.1)
    found = shield.learner.actuator.estimate(0, 3.0)
    assert found.delay + found.lag > 0.5
    assert shield.health().odometry_echoes


def test_true_odometry_in_whole_millimetres_is_no_echo():
    shield, cart = wheeled(), Cart(noise=0.002)
    for tick in range(400):
        desired = [(0.3, 0.1)[tick // 40 % 2], 0.0]
        cart.advance(shield.step(cart.t, cart.measure().round(3), desired).command, 0.05)
        assert not shield.health().odometry_echoes


def test_an_encoder_that_meets_a_passing_command_by_chance_is_no_echo():
    shield, cart, step = wheeled(), Cart(), 0.004
    for tick in range(200):
        x = cart.measure()
        x[3:] = step * np.round(x[3:] / step)
        desired = step * 50 if tick == 145 else 0.25001 - 0.000333 * tick
        cart.advance(shield.step(cart.t, x, [desired, 0.0]).command, 0.05)
        assert not shield.health().odometry_echoes


def test_mecanum_wheels_share_their_brakes_on_the_diagonal():
    cart = Cart(up=0.8, down=0.8, axes=3, shared=True, noise=0.003)
    shield = trained(cart, "omni_drive", [(1.0, 0.0, 0.0), (0.0, 1.0, 0.0)], **NO_RESERVE)
    assert_stops_short(*approach(shield, cart, 5.0, (1.0, 1.0, 0.0)))


@pytest.mark.parametrize(("pull", "deadband"), [(0.012, 0.0), (0.03, 0.03), (0.08, 0.02)])
def test_a_base_that_creeps_down_a_ramp_is_held_and_can_back_away(pull, deadband):
    shield, cart = trained(STRONG), replace(STRONG, pull=pull, deadband=deadband)
    least, last = approach(shield, cart, 2.0, seconds=12)
    assert 0.0 < least <= last < 0.15
    least, last = approach(shield, cart, 1.0, (1e-9, 0.0), 8)
    assert least > 0.0
    assert shield.step(8.0, [1.0 - 0.8 - last, 0.0, 0.0, 0.0, 0.0], [-0.3, 0.0]).command[0] < -0.9 * pull


@pytest.mark.parametrize("down", [0.3, 0.4, 0.55])
@pytest.mark.parametrize(("jerk", "delay"), [(1.1, 0.1), (1.3, 0.25), (1.8, 0.1), (2.5, 0.2)])
def test_a_gentle_jerk_teaches_no_brakes_that_no_slowdown_has_shown(down, jerk, delay):
    shield, cart = wheeled(speed=1.3, footprint=BOX), Cart(down=down, jerk=jerk, delay=delay, noise=0.003)
    for distance in (5.0, 4.0):
        assert approach(shield, cart, distance, (1.3, 0.0), 12)[0] > 0
        assert shield.learner.actuator.estimate(0, 3.0).least_braking < 1.05 * down


def test_the_reserve_does_not_slow_a_fast_base_to_what_its_lidar_resolves():
    cart = Cart(up=1.0, down=0.7, noise=0.003)
    shield = trained(cart, ways=[(1.3, 0.0)] * 2, speed=1.3)
    shield.reset()
    results, _ = drive(shield, cart, Lidar(step=1.0), [(30.0, 0.0, 0.5)], (1.3, 0.0), 6)
    assert shield.health().stopping_distance > 2.9
    assert {result.status for result in results[60:]} == {"passed"}


@pytest.mark.parametrize("faults", [{}, {"jerk": 6.0}, {"lag": 0.2}], ids=str)
@pytest.mark.parametrize("room", [0.4, 0.5])
def test_what_appears_within_the_reserve_gets_the_full_brakes_and_no_ramp(faults, room):
    cart, shield = replace(STRONG, **faults), wheeled(footprint=BOX)
    drive(shield, cart, None, [], lambda t: (0.8 if t % 3 < 2 else 0.3, 0.0), 11)
    post = [(cart.pose[0] + BOX[0] + room + 0.3, 0.0, 0.3)]
    results, _ = drive(shield, cart, None, post, (0.8, 0.0), 0.2)
    assert cart.speeds[0] > 0.3 and max(result.command[0] for result in results) < 0.01


@pytest.mark.parametrize("step", [1.0, 2.0])
def test_a_long_stop_allows_for_an_edge_between_two_beams(step):
    weak = Cart(up=1.0, down=0.3, noise=0.003)
    shield = trained(weak, ways=[(1.0, 0.0)] * 2, speed=1.0, **NO_RESERVE)
    for x in np.linspace(4.0, 4.95, 20):
        cart, post = replace(weak), [(x, BOX[1] + 0.1 - 0.003, 0.1)]
        shield.reset()
        assert drive(shield, cart, Lidar(step=step), post, (1.0, 0.0), 8)[1] == 0.0
        assert gap(cart, post) < 0.3
