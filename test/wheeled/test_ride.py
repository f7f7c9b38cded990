"""What the ride costs a trained base, and how smooth it is."""

import math
from dataclasses import replace

import numpy as np
import pytest
from carts import BOX, wheeled
from hypothesis import given, settings
from hypothesis import strategies as st
from wheeled.room import Lidar, drive, gap
from wheeled.test_brakes import STRONG, trained


def ride(cart, x=5.0):
    """A trained base drives at a pillar. Returns the commands until it is within 10 cm, and the last gap."""
    shield, cart, pillar, lidar = (
        trained(cart, ways=[(1.0, 0.0)] * 3),
        replace(cart),
        [(x, 0.0, 0.5)],
        Lidar(),
    )
    shield.reset()
    commands = []
    while gap(cart, pillar) > 0.1 and cart.t < 15.0:
        commands += [each.command[0] for each in drive(shield, cart, lidar, pillar, (1.0, 0.0), 0.1)[0]]
    drive(shield, cart, lidar, pillar, (1.0, 0.0), 3.0)
    return np.array(commands), gap(cart, pillar)


@pytest.mark.parametrize("faults", [{}, {"jerk": 15.0}, {"jerk": 6.0}, {"delay": 0.3}], ids=str)
@pytest.mark.parametrize("x", [4.6, 5.0, 5.4])
def test_a_slowdown_only_falls_and_has_no_jolt(faults, x):
    commands, last = ride(replace(STRONG, **faults), x)
    steps = np.diff(commands[np.flatnonzero(commands > 0.99)[-1] :])
    assert steps.min() > -0.1 and steps[steps > 0].sum() < 0.02
    assert 0.0 < last < 0.06


@pytest.mark.parametrize("faults", [{}, {"averaged": 0.2}, {"jerk": 15.0}, {"delay": 0.3}], ids=str)
def test_a_stop_costs_little_more_than_its_reserve(faults):
    cart = replace(STRONG, **faults)
    commands, _ = ride(cart)
    unguarded = cart.delay + cart.lag + 0.5 / cart.up + 0.5 * cart.up / cart.jerk + 5.0 - 0.5 - BOX[0] - 0.1
    slowest = math.sqrt(2 * 0.5 * 0.07)  # at 0.5 m/s², 7 cm before the clearance
    reserve = (1.0 - slowest) / 0.5 - (1.0 - slowest**2) / (2 * 0.5)
    assert reserve < len(commands) / 20 - unguarded < reserve + 0.4


@settings(max_examples=12)
@given(
    averaged=st.sampled_from([0.0, 0.05, 0.1, 0.2]),
    scale=st.sampled_from([1.0, 0.95, 1.05]),
    jump=st.sampled_from([0.0, 0.05, -0.3]),
    heading=st.floats(-3.0, 3.0),
)
def test_the_pose_is_never_taken_to_be_further_ahead_of_the_speeds_than_it_is(averaged, scale, jump, heading):
    shield, cart = wheeled(), replace(STRONG, averaged=averaged)
    cart.pose[2] = heading
    for tick in range(240):
        x = cart.measure()
        x[:2] = scale * x[:2] + jump * (tick // 37)
        cart.advance(shield.step(cart.t, x, [(0.8, 0.2)[tick // 40 % 2], 0.3]).command, 0.05)
    lead = shield.constraint.predictor.paths.profiles.lead.seconds
    assert 0.0 <= lead < averaged / 2 + 0.005
    assert scale != 1.0 or lead > averaged / 2 - 0.015


@pytest.mark.parametrize("jerk", [9.0, 15.0])
def test_a_limit_on_the_jerk_costs_nothing_at_a_start_into_the_open(jerk):
    cart = replace(STRONG, jerk=jerk)
    shield = trained(cart, ways=[(1.0, 0.0)] * 3)
    shield.reset()
    results, _ = drive(shield, cart, Lidar(), [], (1.0, 0.0), 4)
    assert sum(1.0 - each.command[0] for each in results) / 20 < 0.05
