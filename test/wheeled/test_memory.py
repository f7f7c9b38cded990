"""What a base remembers, where it will not drive unseen, and what it takes for itself."""

import math

import numpy as np
import pytest
from carts import BOX, Cart, wheeled
from hypothesis import given, settings
from hypothesis import strategies as st
from wheeled.room import Lidar, drive, gap, legs

from probf_ros.native.jit import entry
from probf_ros.scene.floor import images, memory

AT_REST = [0.0] * 5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lidar", [{"missed": 0.15}, {"x": 0.25, "min_range": 0.2}], ids=str)
def test_a_post_that_the_lidar_loses_is_still_not_hit(lidar, seed):
    cart, post = Cart(), [(2.5, 0.03 * seed, 0.06)]
    drive(wheeled(footprint=BOX), cart, Lidar(seed=seed, **lidar), post, [0.7, 0.0], 12)
    assert 0.0 < gap(cart, post) < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", [0.01, 0.02])
def test_a_rod_at_the_edge_of_the_blind_range_does_not_recede(noise, seed):
    cart, discs = Cart(), [(1.0, 0.0, 0.004), (2.06, 0.0, 1.0)]
    drive(
        wheeled(footprint=BOX), cart, Lidar(0.28, 270, 0.5, 0.05, seed=seed, noise=noise), discs, [0.7, 0], 25
    )
    assert 0.005 < gap(cart, discs) < 0.06


@pytest.mark.parametrize("seed", range(4))
def test_lucky_scans_do_not_let_a_base_that_is_held_edge_on(seed):
    shield, cart, post = wheeled(footprint=BOX), Cart(), [(0.8, 0.0, 0.01)]
    lidar = Lidar(-0.06, seed=seed, noise=0.015)
    for _ in range(200):  # at 5 Hz
        drive(shield, cart, lidar, post, [0.5, 0.0], 0.1)
        cart.drive(shield, [0.5, 0.0], 0.1)
    assert 0.024 < gap(cart, post) < 0.06


@pytest.mark.parametrize("seed", range(3))
def test_a_noisy_lidar_passes_a_gap_with_4_cm_of_room(seed):
    cart, sides = Cart(), [(1.5, 2.24 * side, 2.0) for side in (1, -1)]
    drive(wheeled(footprint=BOX), cart, Lidar(0.28, 270, 0.25, seed=seed, noise=0.02), sides, [0.5, 0.0], 12)
    assert cart.pose[0] > 2.5


@pytest.mark.parametrize("side", [1, -1])
def test_the_flank_does_not_swing_into_a_post_that_has_left_the_view(side):
    shield, cart, lidar, post = wheeled(footprint=BOX), Cart(), Lidar(0.28, 180), [(1.2, 0.32 * side, 0.05)]
    drive(shield, cart, lidar, post, lambda t: [0.4 * (cart.pose[0] < 0.95), 0.0], 5)
    _, fastest = drive(shield, cart, lidar, post, [0.0, side], 5)
    assert fastest == 0.0 and 0.0 < gap(cart, post) < 0.05
    assert np.linalg.norm(shield.stop_picture().remembered - post[0][:2], axis=1).min() < 0.06


@pytest.mark.parametrize(("beam", "scans", "kept"), [(20, 1, False), (0, 1, True), (20, 3, True)])
def test_one_stray_range_does_not_narrow_a_gap_for_as_long_as_it_is_out_of_view(beam, scans, kept):
    """A wall is 5 cm from the flank. What sticks out of it in more than one scan is really there."""
    shield, beams = wheeled(footprint=BOX), np.radians(np.arange(-90.0, -30.0, 0.5))
    stray = 0.035 if beam == 0 else 0.045
    for k, x in enumerate([0.0] * 8 + [0.1, 0.2]):
        ranges = -0.25 / np.sin(beams)
        ranges[beam] -= stray * (8 - scans <= k < 8)
        points = np.c_[0.28 + ranges * np.cos(beams), ranges * np.sin(beams)]
        shield.set_points(k / 10, points, "scan", (beams[0], -beams[0]), (0.28, 0.0))
        h = shield.step(k / 10, [x, 0, 0, 0, 0], [0.0, 0.0]).h[-1]
    assert h > 0.04 if not kept else 0.015 < h < 0.035


def test_a_bearing_that_is_out_of_view_or_of_range_hides_nobody_in_the_blind_range():
    shield, beams = wheeled(footprint=BOX), np.radians(np.arange(-90.0, 90.1, 0.5))
    for k in range(20):
        ranges = np.where(beams > np.radians(80), np.inf, 3.0)  # a corridor, whose end is too far
        ranges[-10:] = 0.2 if 5 <= k < 7 else np.inf
        points = (0.28 + ranges.clip(max=99) * np.exp(1j * beams))[ranges < np.inf]
        shield.set_points(k / 10, np.c_[points.real, points.imag], "scan", beams[[0, -1]], (0.28, 0), 0.05)
        h = shield.step(k / 10, AT_REST, [0.0, 0.0]).h[-1]
    assert h > 1.0


@pytest.mark.parametrize("degrees", [3, 10])
def test_a_lidars_noise_does_not_let_the_base_creep_up_to_a_slanting_wall(degrees):
    shield, cart, rng = wheeled(footprint=BOX), Cart(noise=0.005), np.random.default_rng(degrees)
    beams, normal = np.radians(np.arange(-90, 90.1, 0.5)), np.exp(1j * np.radians(90 - degrees))
    corner, facing = ((0.3 + 0.2j) / normal).real, (np.exp(1j * beams) / normal).real
    for _ in range(400):
        ranges = (corner + 0.06 - ((0.28 + complex(*cart.pose[:2])) / normal).real) / facing
        points = (0.28 + rng.normal(ranges, 0.01) * np.exp(1j * beams))[(ranges > 0) & (ranges < 10)]
        shield.set_points(cart.t, np.c_[points.real, points.imag], "scan", beams[[0, -1]], (0.28, 0.0))
        cart.drive(shield, [0.5, 0.0], 0.1)
    assert 0.005 < 0.06 - (complex(*cart.pose[:2]) / normal).real < 0.03


def test_a_point_goes_once_several_scans_have_passed_through_it():
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar()
    drive(shield, cart, lidar, [(0.5, 0.0, 0.1)], [0.0, 0.0], 1)
    h = [result.h[-1] for result in drive(shield, cart, lidar, [], [0.0, 0.0], 1)[0]]
    assert max(h[:4]) < 0.12 and min(h[-6:]) > 10.0


def test_one_scan_full_of_specks_raises_no_alarm_and_is_soon_forgotten():
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar()
    drive(shield, cart, lidar, [], [0.6, 0.0], 3)
    shield.set_points(cart.t, np.random.default_rng(0).uniform(-1, 1, (200, 2)))
    results = cart.drive(shield, [0.6, 0.0], 0.1) + drive(shield, cart, lidar, [], [0.6, 0.0], 2)[0]
    assert not any(result.cause for result in results)
    assert results[-1].status == "passed"


def test_what_can_no_longer_be_looked_at_becomes_unseen_and_blocks_nothing_for_good():
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar(0.25, 360, min_range=0.4)
    drive(shield, cart, lidar, [(2.0, 0.0, 0.06)], [0.5, 0.0], 16)
    stopped = cart.pose[0]
    drive(shield, cart, lidar, [], [0.5, 0.0], 20)
    assert cart.pose[0] < stopped + 0.02
    drive(shield, cart, lidar, [], [0.5, 0.0], 20)
    assert cart.pose[0] > stopped + 1.0


@pytest.mark.parametrize("degrees", [180, 270])
@pytest.mark.parametrize("seed", range(4))
def test_someone_who_brushes_past_the_bumper_leaves_nothing(seed, degrees):
    shield, cart, rng = wheeled(footprint=BOX), Cart(), np.random.default_rng(seed)
    lidar, walker = (
        Lidar(0.28, degrees, 0.5, 0.05),
        legs(0.47 - 1j * rng.uniform(2, 3), 1j * rng.uniform(1, 1.4)),
    )
    drive(shield, cart, lidar, walker, [0.0, 0.0], 5)
    assert drive(shield, cart, lidar, walker, [0.3, 0.0], 0.1)[0][-1].status == "passed"


@pytest.mark.parametrize("seed", range(3))
def test_a_post_beside_the_lidar_is_not_forgotten_when_someone_sets_off_from_there(seed):
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar(0.28, 180, 0.5, 0.05, seed=seed)
    post, walker = [(1.0, 0.25, 0.02)], legs(1.3 + 0.45j, np.exp(0.3j * seed))
    drive(shield, cart, lidar, post, lambda t: [0.2 * (cart.pose[0] < 0.8), 0.0], 8)
    drive(shield, cart, lidar, lambda t: post + walker(t - 8.0), [0.0, 0.0], 4)
    assert drive(shield, cart, lidar, post, [0.0, 1.0], 8)[1] == 0.0 and gap(cart, post) > 0.0


def test_a_leg_that_was_seen_once_at_the_edge_of_the_view_is_soon_given_up():
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar(0.28, 180, 0.5)
    drive(shield, cart, lidar, [], lambda t: [0.3 * (t < 3), 0.0], 3)
    drive(shield, cart, lidar, [(cart.pose[0] + 0.26, 0.3, 0.06)], [0.0, 0.0], 0.1)
    h = [result.h[-1] for result in drive(shield, cart, lidar, [], [0.0, 0.0], 4)[0]]
    assert max(h[:50]) < 0.1 and h[-1] > 10.0


@pytest.mark.parametrize("blind_speed", [None, 0.0, 0.2])
def test_it_reverses_blind_only_at_the_blind_speed_and_says_so(blind_speed):
    given = {} if blind_speed is None else {"blind_speed": blind_speed}
    shield, cart = wheeled(footprint=BOX, **given), Cart()
    drive(shield, cart, Lidar(0.28, 180), [], [-0.5, 0.0], 5)
    most = given.get("blind_speed", 0.04)
    assert 0.6 * most <= -cart.speeds[0] <= most + 1e-3
    assert any("'blind_speed'" in text for text in shield.health().warnings)


@pytest.mark.parametrize("faults", [{}, {"gain": 1.3}, {"gain": 1.3, "lag": 0.3, "delay": 0.3}], ids=str)
@pytest.mark.parametrize("desired", [(-0.5, 0.0), (0.0, 1.0)])
def test_a_first_crawl_comes_up_to_the_blind_speed_and_no_further(desired, faults):
    shield, cart, lidar = wheeled(footprint=BOX), Cart(noise=0.003, **faults), Lidar(0.28, 180)
    speeds = []
    for _ in range(80):
        drive(shield, cart, lidar, [], desired, 0.1)
        speeds.append(abs(cart.speeds[0]) + math.hypot(*BOX[:2]) * abs(cart.speeds[1]))
    assert speeds[-1] > 0.034 and max(speeds) < 0.0405


def test_it_turns_where_it_has_looked_and_backs_out_the_way_it_came():
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar(0.28, 180)
    drive(shield, cart, lidar, [], lambda t: [0.6 * (t < 4), 0.0], 5)
    drive(shield, cart, lidar, [], [-0.3, 0.0], 2)
    assert cart.speeds[0] == pytest.approx(-0.3, abs=0.01)
    drive(shield, cart, lidar, [], [0.0, 0.0], 20)
    drive(shield, cart, lidar, [], [0.0, 1.0], 2)
    assert cart.speeds[1] == pytest.approx(1.0, abs=0.01)
    assert not shield.health().warnings


def test_a_second_source_sees_for_the_first():
    shield, cart = wheeled(footprint=BOX), Cart()
    for _ in range(50):
        shield.set_points(cart.t, [], "rear", (2.0, -2.0), (-0.2, 0.0), max_range=4.0)
        drive(shield, cart, Lidar(0.28, 180), [], [-0.4, 0.0], 0.1)
    assert cart.speeds[0] == pytest.approx(-0.4, abs=0.01)


@pytest.mark.parametrize("y", [0.0, 0.05, 0.11])
def test_a_coarse_lidar_slows_the_base_to_what_it_can_resolve(y):
    def top_speed(step):
        shield, cart, leg = wheeled(speed=1.5, footprint=BOX), Cart(down=0.4), [(9.0, y, 0.025)]
        results, _ = drive(shield, cart, Lidar(step=step), leg, [1.5, 0.0], 19)
        assert 0.0 < gap(cart, leg) < 0.2
        return np.quantile([result.command[0] for result in results], 0.9)

    assert top_speed(2.0) < 0.85 * top_speed(0.5)


def test_its_own_strut_is_no_obstacle_and_a_foot_in_the_footprint_is():
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar()

    def strut(t):
        return [(cart.pose[0] - 0.12, 0.12, 0.02)]

    results, _ = drive(shield, cart, lidar, strut, lambda t: [0.4 * (t < 3), 0.0], 4)
    assert cart.pose[0] > 0.7 and all(result.status == "passed" for result in results[30:])
    foot = (cart.pose[0] + 0.25, 0.0, 0.04)
    drive(shield, cart, lidar, lambda t: [*strut(t), foot], [0.0, 0.0], 0.5)
    results, _ = drive(shield, cart, lidar, lambda t: [*strut(t), foot], [0.4, 0.0], 3)
    assert max(result.command[0] for result in results) == 0.0


def test_a_base_that_is_put_elsewhere_forgets_the_old_place():
    shield, lidar = wheeled(footprint=BOX), Lidar(degrees=180)
    lidar.look(shield, 0.0, [0, 0, 0], [(2.0, 0.0, 0.2)])
    assert shield.step(0.0, AT_REST, [0, 0]).h[-1] == pytest.approx(1.5, abs=0.02)
    lidar.look(shield, 0.1, [3, 0, 0], [(2.0, 0.0, 0.2)])
    assert shield.step(0.1, [3.0, 0, 0, 0, 0], [0, 0]).h[-1] > 10.0


@pytest.mark.parametrize(
    ("view", "named"),
    [
        ({"origin": (0, math.nan)}, "origin"),
        ({"min_range": 2, "max_range": 1}, "max_range"),
        ({"sector": 1}, "sector"),
    ],
)
def test_a_view_that_cannot_be_is_refused(view, named):
    with pytest.raises(ValueError, match=named):
        wheeled(footprint=BOX).set_points(0.0, [], **view)


@entry
def seen(frame, x, y, half):
    distance, bearing = images.polar(frame, x, y)
    return distance, bearing, images.in_sector(frame, bearing, half)


@settings(max_examples=200)
@given(angle=st.floats(-4, 4), start=st.floats(0, 719), width=st.floats(50, 700), half=st.floats(-5, 5))
def test_bearings_and_sectors_agree_with_complex_numbers(angle, start, width, half):
    frame, place = np.zeros(13), 1 + 2j + 3 * np.exp(1j * angle)
    frame[[images.EYE_X, images.EYE_Y, images.START, images.WIDTH]] = 1, 2, start, width
    distance, bearing, inside = seen(frame, place.real, place.imag, half)
    assert distance == pytest.approx(3.0)
    assert abs(np.angle(np.exp(1j * (bearing / images.BINS_A_RADIAN - angle)))) < 0.2 / images.BINS_A_RADIAN
    from_middle = np.angle(np.exp(1j * (bearing - start - width / 2) / images.BINS_A_RADIAN))
    room = width / 2 - half - abs(from_middle) * images.BINS_A_RADIAN
    assert abs(room) < 1e-6 or inside == (room > 0)


@entry
def move_rows(points, rows, first):
    memory._move_rows(points, rows, first)


@given(rows=st.sets(st.integers(0, 19)), first=st.integers(0, 20))
def test_old_points_move_in_place_as_a_copy_would(rows, first):
    points, rows = np.arange(120.0).reshape(40, 3), np.array(sorted(rows), np.int64)
    wanted = points[rows]
    move_rows(points, rows, first)
    assert np.array_equal(points[first : first + len(rows)], wanted)
