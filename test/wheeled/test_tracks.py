"""A base among things that move."""

from itertools import takewhile

import numpy as np
import pytest
from carts import BOX, Cart, wheeled
from hypothesis import given, settings
from hypothesis import strategies as st
from wheeled.room import Lidar, drive, legs
from wheeled.test_brakes import trained

from benchmarks import real_scans
from probf_ros import SafetyFilter
from probf_ros.runtime.samples import ReplicaLearner, SampleBuffer
from probf_ros.scene.floor.store import follow_discs
from probf_ros.scene.floor.tracks import Tracks

AT_REST = 0.05
MEETINGS = {
    "head on": (9.0 + 0.1j, -1.1),
    "crossing": (3.4 - 5.4j, 1.2j),
    "slanting": (7.0 + 3.6j, -0.8 - 0.8j),
}
"""Where a walker starts, and their velocity. Each meets a base that keeps to 0.8 m/s."""


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MEETINGS)
def test_it_is_at_rest_when_a_walker_arrives_and_then_drives_on(name, seed):
    def meet(**parameters):
        shield, cart = wheeled(footprint=BOX, **parameters), Cart(down=0.7)
        _, fastest = drive(
            shield, cart, Lidar(0.1, 270, 0.5, seed=seed), legs(*MEETINGS[name]), [0.8, 0.0], 12
        )
        return fastest, cart.pose[0]

    fastest, reached = meet()
    assert fastest < AT_REST and reached > 5.0
    assert meet(track_moving=False, input_rate_max=[0.7, 1.4], max_braking=0.7)[0] > 0.2


@pytest.mark.parametrize(
    ("robot", "desired", "parameters"),
    [
        ("diff_drive", [0.8, 0.0], {"intervention": "nearest"}),
        ("omni_drive", [0.0, 0.8, 0.0], {}),
        ("omni_drive", [0.0, 0.8, 0.0], {"intervention": "nearest"}),
    ],
)
@pytest.mark.parametrize("sensed", [True, False], ids=["scanned", "marker"])
def test_another_robot_is_not_met_on_the_move(robot, desired, parameters, sensed):
    def other(t):
        return [(8.0 - 0.8 * t, 0.05, 0.25) if robot == "diff_drive" else (0.05, 8.0 - 0.8 * t, 0.25)]

    shield, cart = wheeled(robot, footprint=BOX, **parameters), Cart(down=0.7, axes=len(desired))
    for _ in range(160):  # until they touch: the other one would drive on through
        _, fastest = drive(shield, cart, Lidar() if sensed else None, other, desired, 0.05)
        if fastest:
            break
    assert fastest < AT_REST or np.dot(cart.speeds, desired) < 0
    assert max(cart.pose[:2]) > 1.5


@pytest.mark.parametrize("up", [0.3, 2.0])
def test_it_does_not_creep_toward_someone_who_is_about_to_arrive(up):
    results, _ = drive(wheeled(footprint=BOX), Cart(up=up), Lidar(), legs(5.0, -1.0), [0.5, 0.0], 5.0)
    nearing = takewhile(lambda result: result.h[-1] > 0.0, results)
    assert {result.command[0] for result in nearing if result.h[-1] < 0.3} == {0.0}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("brakes", [0.8, 2.5])
def test_a_slowdown_for_a_walker_does_not_chatter(brakes, seed):
    cart = Cart(up=brakes, down=brakes)
    shield, lidar = trained(cart, ways=[(1.0, 0.0)] * 2), Lidar(0.28, 270, 0.5, seed=seed)
    shield.reset()
    results, _ = drive(shield, cart, lidar, legs(12.0 + 0.3 * seed, -1.2), [0.8, 0.0], 7)
    steps = np.diff([result.command[0] for result in results][40:])
    assert cart.speeds[0] < AT_REST and steps.min() > -0.15 and steps[steps > 0].sum() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_someone_who_comes_out_from_behind_another_is_soon_known_to_come_nearer(seed):
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar(step=0.5, seed=seed)
    leaving, coming = legs(0.6 + 0.05j * seed, 1.2), legs(5.4, -1.2)  # who meet after 2 s

    def discs(t):
        return leaving(t) if t < 2.0 else coming(t)

    drive(shield, cart, lidar, discs, [0.0, 0.0], 2.45)
    assert min(tube[-1, 0] - tube[0, 0] for tube in shield.stop_picture().tracks) < -0.75


@pytest.mark.parametrize("y", [2.8, 3.0])
def test_someone_who_was_only_glimpsed_at_the_edge_of_the_view_is_awaited(y):
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar(0.28, 180, 0.5)
    walker = legs(complex(0.5, y), -0.8 - 1.1j)
    drive(shield, cart, lidar, [], [0.0, 0.0], 1)
    drive(shield, cart, lidar, lambda t: walker(t - 1.0), [0.0, 0.0], 2)
    assert len(shield.stop_picture().tracks) == 1 and not shield.health().tracks


def test_a_wall_that_comes_into_range_is_not_tracked():
    shield, beams = wheeled(footprint=BOX), np.radians(np.arange(-90.0, 90.1))
    for k in range(60):
        ranges = (12.0 - 0.1 * k) / np.cos(beams)
        points = (ranges * np.exp(1j * beams))[abs(ranges) < 10.0]
        shield.set_points(k / 10, np.c_[points.real, points.imag], "scan", beams[[0, -1]])
        shield.step(k / 10, [0.1 * k, 0.0, 0.0, 1.0, 0.0], [1.0, 0.0])
        assert not len(shield.stop_picture().tracks)


@pytest.mark.parametrize("seed", range(3))
def test_it_does_not_start_while_someone_crosses_at_its_rear_corner(seed):
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar(seed=seed)
    walker = legs(-0.45 - 3j, 1j)
    drive(shield, cart, lidar, walker, [0.0, 0.0], 2.7)
    results, _ = drive(shield, cart, lidar, walker, [0.3, 0.3], 0.25)
    assert not any(result.command.any() for result in results)


def test_someone_who_follows_costs_no_time():
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar()
    drive(shield, cart, lidar, [], [0.8, 0.0], 2)
    results, _ = drive(shield, cart, lidar, legs(cart.pose[0] - 3.4, 0.8), [0.8, 0.0], 6)
    assert shield.health().tracks == 1
    assert np.mean([result.command[0] for result in results]) > 0.75


@pytest.mark.parametrize("seed", range(3))
def test_noise_in_its_speed_makes_no_follower_of_someone_who_crosses_ahead(seed):
    shield, cart, walker = wheeled(footprint=BOX), Cart(noise=0.01), legs(0.6 - (3 + 0.1 * seed) * 1j, 1j)
    drive(shield, cart, Lidar(seed=seed), walker, [0.0, 0.0], 2.7)
    results, _ = drive(shield, cart, Lidar(seed=seed), walker, [0.0, 1.0], 0.3)
    assert not any(result.command.any() for result in results)


@pytest.mark.parametrize("pace", [0.9, 1.4])
def test_someone_who_has_left_the_view_is_awaited_until_they_have_passed(pace):
    shield, cart, lidar = wheeled(footprint=BOX, input_rate_max=[1.0, 2.0]), Cart(), Lidar(0.28, 180, 0.5)
    drive(shield, cart, lidar, [], lambda t: [0.6 * (t < 3), 0.0], 4)
    drive(shield, cart, lidar, [], lambda t: [0.0, 0.5 * (t % 2 < 1)], 4)
    way = np.exp(1j * (cart.pose[2] + np.radians(70)))
    walker = legs(cart.pose[0] + (cart.t + 4.8) * pace * way, -pace * way)  # who arrives in 4.8 s
    drive(shield, cart, lidar, walker, [0.0, 0.0], 1.4)
    drive(shield, cart, lidar, walker, [0.0, -0.5], 1.2)
    assert cart.see([disc[:2] for disc in walker(cart.t)])[:, 0].max() < lidar.x
    _, fastest = drive(shield, cart, lidar, walker, [0.0, -0.5], 5)
    assert fastest < AT_REST and cart.speeds[1] == pytest.approx(-0.5, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_walker_keeps_their_pace_as_they_leave_the_view(seed):
    shield, walker = wheeled(footprint=BOX), legs(4.0 + 0.15 * seed + 0.7j, -1.2)
    drive(shield, Cart(), Lidar(0.28, 180, 0.5, seed=seed), walker, [0.0, 0.0], 3.7)
    (tube,) = shield.stop_picture().tracks
    assert (tube[0, 0] - tube[-1, 0]) / 1.5 == pytest.approx(1.2, abs=0.2)


@pytest.mark.parametrize("turning", [0.0, 1.0])
@pytest.mark.parametrize("seed", range(3))
def test_someone_who_stood_by_a_wall_has_a_tube_within_their_first_step(seed, turning):
    shield, cart, lidar = wheeled(footprint=BOX), Cart(), Lidar(0.0, 270, 0.5, room=4.0, seed=seed)
    drive(shield, cart, lidar, [], lambda t: [0.5 * (t < 2), 0.0], 3)
    place = cart.pose[0] + 2.5 * np.exp(1j * turning)
    walker, cabinet = legs(place, -np.exp(1j * (turning + 0.3 * seed))), place + 0.8j * np.exp(1j * turning)

    def discs(t):
        return [*walker(max(t - 7.0, 0.0)), (cabinet.real, cabinet.imag, 0.3)]

    drive(shield, cart, lidar, discs, lambda t: [0.0, turning * (t > 5.5)], 4.0)
    assert not len(shield.stop_picture().tracks)
    drive(shield, cart, lidar, discs, [0.0, turning], 0.35)
    assert len(shield.stop_picture().tracks) == 1


def test_it_drives_on_for_longer_where_walkers_turn_but_keep_their_pace():
    def rests_at(reach_scale):
        shield, cart = wheeled(footprint=BOX), Cart()
        shield.scene.points.adopt(np.array([1.5, 1e3, 0.95, reach_scale]))
        drive(shield, cart, Lidar(), legs(10.0, -1.2), [0.7, 0.0], 6.5)
        assert cart.speeds[0] < 0.01
        return cart.pose[0]

    assert rests_at(0.8) > rests_at(5.0) + 0.2


def test_the_reach_grows_where_things_speed_up():
    def learned(surge):
        shield = wheeled(footprint=BOX)
        for tick in range(1000):
            shield.set_obstacles([(5.0 + 0.06 * tick + surge * np.sin(0.06 * tick), 0.0, 0.3)])
            shield.step(tick / 20, np.zeros(5), [0.0, 0.0])
        return shield.scene.points.export()["tracks"][3]

    assert learned(0.05) < 0.7 and learned(0.9) > 1.5


def test_each_of_a_queue_is_tracked():
    shield, queue = wheeled(footprint=BOX), [legs(2.0 - 1.4j * k, 1.1j) for k in range(-3, 9)]
    drive(
        shield,
        Cart(),
        Lidar(step=0.5, room=15.0),
        lambda t: [leg for at in queue for leg in at(t)],
        [0, 0],
        4,
    )
    places = shield.stop_picture().tracks[:, 0, :2] @ (1, 1j)
    assert all(abs(places - (2.0 + 4.4j - 1.4j * k)).min() < 0.4 for k in (2, 3, 4))


@pytest.mark.parametrize("seed", range(3))
def test_nothing_that_stands_is_tracked_in_fast_turns(seed):
    rng, shield, cart = np.random.default_rng(seed), wheeled(footprint=BOX), Cart()
    places = 1j + rng.uniform(1.7, 5.0, 50) * np.exp(1j * rng.uniform(0, 7, 50))
    posts, lidar = np.c_[places.real, places.imag, rng.uniform(0.015, 0.2, 50)], Lidar(0.2, 270, room=7.0)
    for _ in range(50):
        drive(shield, cart, lidar, posts, [1.0, 1.0], 0.2)
        assert not len(shield.stop_picture().tracks)
    assert cart.pose[2] > 6.0


def weaving(amplitude):
    shield = wheeled(footprint=BOX)
    for tick in range(1600):
        shield.set_obstacles([(5.0 + 0.05 * tick, amplitude * np.sin(0.1 * tick), 0.3)])
        shield.step(tick / 20, np.zeros(5), [0.0, 0.0])
    return shield


def test_the_scale_is_learned_from_the_errors_and_is_kept_in_the_model(tmp_path):
    straight, erratic = weaving(0.0), weaving(0.5)
    health = erratic.health()
    assert straight.health().track_scale < 0.4 < 0.8 < health.track_scale
    assert 0.8 < health.track_coverage <= 1.0
    erratic.save(tmp_path / "model.npz")
    loaded = SafetyFilter.from_config("diff_drive", model=str(tmp_path / "model.npz"))
    assert loaded.scene.points.export()["tracks"].tolist() == erratic.scene.points.export()["tracks"].tolist()

    samples, trainer = SampleBuffer(5, 2), ReplicaLearner(wheeled(footprint=BOX))
    samples.add_tracks(0.0, erratic.scene.points.export()["tracks"])
    trainer.ingest(1.0, 0, np.reshape(samples.take(), (1, -1)))
    assert trainer.shield.health().track_scale == health.track_scale


@settings(max_examples=20)
@given(seed=st.integers(0, 1000), dt=st.floats(0.05, 0.2))
def test_a_track_is_the_textbook_kalman_filter(seed, dt):
    seen = 0.8 * dt * np.arange(12)[:, None] + np.random.default_rng(seed).normal(0, 0.03, (12, 2))
    seen[9:, 0] -= dt * np.arange(1, 4)
    tracks, state, covariance = Tracks(), np.array([seen[0], [0, 0]]), np.diag([0.06**2, 1.5])
    step, noise = np.array([[1, dt], [0, 1]]), 0.15 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    follow_discs(tracks, 0.0, np.array([[*seen[0], 0.2]]))
    for k in range(1, len(seen)):
        follow_discs(tracks, k * dt, np.array([[*seen[k], 0.2]]))
        state, covariance = step @ state, step @ covariance @ step.T + noise
        if tracks.confirmed_at[0] < k * dt:  # a jump in velocity, 0.3 s ago, explains what σ does not
            excess = max(np.sum((seen[k] - state[0]) ** 2) - covariance[0, 0] - 0.06**2, 0.0)
            covariance = covariance + excess * np.outer([1, 1 / 0.3], [1, 1 / 0.3])
        gain = covariance[:, :1] / (covariance[0, 0] + 0.06**2)
        state, covariance = state + gain * (seen[k] - state[0]), covariance - gain @ covariance[:1]
    assert tracks.states[0] == pytest.approx(state.ravel())
    assert tracks.covariances[0] == pytest.approx(covariance.ravel()[[0, 1, 3]])


def test_a_real_walker_is_tracked_by_5_m(real_logs):
    waits = real_scans.approaches(real_logs / "people" / "positive_7.bag")
    assert len(waits) == 3 and max(waits) < 0.5


def test_a_real_lidars_stray_beams_raise_no_alarm(real_logs):
    ticks = real_scans.watch(real_logs / "people" / "positive_2.bag", "right_scan")
    assert {result.status for _, _, result in ticks} == {"passed"}


def test_false_tracks_seldom_cut_a_real_robots_commands(real_logs):
    bags = ("drive_square", "obstacle-avoider", "test-bag")
    assert np.concatenate([real_scans.cut(real_logs / "neato" / bag) for bag in bags]).mean() <= 0.02
