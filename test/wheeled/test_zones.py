"""Nav2's zones and masks, and all that changes while a base runs."""

import math
import re

import numpy as np
import pytest
from carts import BOX, Cart, wheeled
from hypothesis import given, settings
from hypothesis import strategies as st
from wheeled.room import Lidar, drive, legs

from probf_ros import ConfigError

AROUND = "[[1.0, 1.0], [1.0, -1.0], [-1.0, -1.0], [-1.0, 1.0]]"
BESIDE = [[x, 0.8] for x in (-0.1, 0.0, 0.1, 0.2)]
PALLET = [[0.9, 0.3], [-0.2, 0.3], [-0.2, -0.3], [0.9, -0.3]]
NOTHING = np.zeros((0, 2))


def zoned(robot="diff_drive", others=None, **block):
    zone = {"type": "polygon", "points": AROUND} | block
    return wheeled(robot, **{"footprint": BOX, "polygons": ["Z"], "Z": zone} | (others or {}))


def answer(shield, desired, points=BESIDE):
    shield.reset()
    shield.set_points(0.0, points)
    return shield.step(0.0, np.zeros(len(shield.robot.states)), desired)


def wall(x):
    return np.c_[np.full(101, x), np.linspace(-1, 1, 101)]


@pytest.mark.parametrize("intervention", ["scale", "nearest"])
@pytest.mark.parametrize(
    ("block", "share"),
    [
        ({"action_type": "stop"}, 0.0),
        ({"action_type": "stop", "type": "circle", "radius": 0.9}, 0.0),
        ({"action_type": "slowdown", "slowdown_ratio": 0.3}, 0.3),
        ({"action_type": "limit", "linear_limit": 0.1}, 0.5),
        ({"action_type": "limit", "angular_limit": 0.1}, 0.25),
        ({"action_type": "limit"}, 1.0),
        ({"action_type": "stop", "min_points": 5}, 1.0),
        ({"action_type": "stop", "max_points": 4}, 1.0),
        ({"action_type": "stop", "enabled": False}, 1.0),
        ({"action_type": "approach", "time_before_collision": 1.2, "min_points": 6}, 1.0),
    ],
    ids=str,
)
def test_a_zone_does_what_the_monitors_does(block, share, intervention):
    desired = np.array([0.2, -0.4])
    shield = zoned(others={"intervention": intervention}, **block)
    result = answer(shield, desired)
    assert result.command == pytest.approx(share * desired)
    assert (result.status, shield.health().blocked_by) == (
        ("passed", None) if share == 1 else ("modified", "the zone 'Z' (for 0.0 s)")
    )
    assert answer(shield, desired, NOTHING).status == "passed"


def test_the_tightest_zone_holds_and_every_one_keeps_the_curvature():
    slow = {"action_type": "slowdown", "radius": 2.0, "slowdown_ratio": 0.6}
    shield = zoned(
        "omni_drive", {"polygons": ["Z", "Slow"], "Slow": slow}, action_type="limit", linear_limit=0.2
    )

    @settings(max_examples=40, derandomize=True, deadline=None)
    @given(st.tuples(*[st.floats(-3, 3).map(lambda it: round(it, 2))] * 3))
    def holds(desired):
        command = answer(shield, desired).command
        assert np.cross(command, desired) == pytest.approx(0, abs=1e-9) and command @ desired >= 0
        assert math.hypot(*command[:2]) < 0.2 + 1e-9 and abs(command[2]) < 0.5 + 1e-9
        assert np.linalg.norm(command) <= 0.6 * np.linalg.norm(desired) + 1e-9

    holds()


def test_a_zone_counts_only_its_own_sources_and_changes_at_run_time():
    shield = zoned(
        others={"observation_sources": ["scan", "rear"]}, action_type="stop", sources_names=["rear"]
    )
    shield.set_points(0.0, NOTHING, "rear")
    assert answer(shield, [0.2, 0.0]).status == "passed"
    shield.reconfigure({"Z.sources_names": ["scan"], "Z.action_type": "slowdown"})
    assert answer(shield, [0.2, 0.0]).command[0] == pytest.approx(0.1)
    with pytest.raises(ConfigError, match="'rate' changes only"):
        shield.reconfigure({"Z.enabled": False, "rate": 5})
    assert answer(shield, [0.2, 0.0]).command[0] == pytest.approx(0.1)
    shield.reconfigure(Z={"enabled": False})
    assert answer(shield, [0.2, 0.0]).status == "passed"


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"polygons": ["Y"]}, "'polygons' lists 'Y', which has no 'action_type'"),
        ({"polygons": []}, "does nothing until 'polygons' lists it"),
        ({"Y.radius": 1.0}, "'Y.radius' is for a zone that has no 'action_type'"),
        ({"Z": {"action_type": "stop"}}, "needs 'points'"),
        ({"Z.sources_names": ["lidar"]}, "'Z.sources_names' has 'lidar'"),
        ({"Z": {"action_type": "stop", "type": "velocity_polygon"}}, "'Z.type' must be"),
        ({"observation_sources": ["scan"], "scan.type": "polygon"}, "since 'scan' is a source"),
        ({"constraint": "one_step"}, "'polygons' has no effect"),
    ],
)
def test_a_zone_that_could_not_work_is_refused(parameters, cause):
    with pytest.raises(ConfigError, match=cause):
        zoned(others=parameters, action_type="stop")


@pytest.mark.parametrize(
    "size", [{"footprint": BOX}, {"robot_radius": 0.3, "intervention": "scale"}], ids=str
)
@pytest.mark.parametrize(
    "obstacle",
    [{}, {"discs": [2.3, 0.0, 0.3]}, {"fence": [-5.0, 2.0, -5.0, 5.0]}, {"max_obstacles": 1}],
    ids=str,
)
def test_a_pallet_is_kept_clear_of_every_kind_of_obstacle(size, obstacle):
    shield, cart = wheeled(speed=0.5, **size, **obstacle), Cart()
    shield.set_obstacles([(2.3, 0.0, 0.3)] * ("max_obstacles" in obstacle))
    cart.drive(shield, [0.5, 0.0], 0.5, None if obstacle else wall(2.0))
    shield.set_footprint(PALLET)
    cart.drive(shield, [0.5, 0.0], 6, None if obstacle else wall(2.0))
    assert 0.95 < cart.pose[0] < 1.1


def test_a_pallets_feet_are_the_robot_while_it_is_carried_and_what_was_seen_before_stays():
    shield, cart, feet = wheeled(speed=0.5, footprint=BOX), Cart(), np.array([[0.7, 0.1], [0.7, -0.1]])
    shield.set_points(0.0, [[-1.0, 0.0]])
    shield.step(0.0, cart.measure(), [0.0, 0.0])
    for tick in range(160):
        if tick == 30:
            shield.set_footprint(PALLET)
        shield.set_points(cart.t, np.r_[feet, cart.see(wall(2.0))], sector=(-1.5, 1.5))
        cart.drive(shield, [0.5 * (tick > 30), 0.0], 0.05)
    assert [-1.0, 0.0] in shield.stop_picture().remembered.tolist()
    assert 0.95 < cart.pose[0] < 1.1
    with pytest.raises(ConfigError, match="'footprint' must be a polygon"):
        shield.set_footprint([[0, 0], [1, 1]])


def test_a_base_docks_against_what_is_excluded_and_stops_for_what_is_not():
    shield, cart = wheeled(speed=0.3, footprint=BOX, observation_sources=["scan"]), Cart()
    dock, post = (1.0, 0.0, 0.1), (1.3, 0.19, 0.02)
    drive(shield, cart, Lidar(min_range=0.35), [dock, post], [0.3, 0.0], 5)
    assert 0.5 < cart.pose[0] < 0.6
    shield.reconfigure({"scan.exclude": [0.8, 0.12, -0.2, 0.12, -0.2, -0.12, 0.8, -0.12]})
    drive(shield, cart, Lidar(), [dock, post], [0.1, 0.0], 1.5)
    assert cart.pose[0] > 0.62
    drive(shield, cart, Lidar(), [post], [0.1, 0.0], 6)
    assert 0.9 < cart.pose[0] < 0.98


def test_the_bounds_the_clearance_and_the_braking_change_at_run_time():
    shield, cart = wheeled(speed=0.5, footprint=BOX), Cart()
    shield.reconfigure(input_max=[0.2, 0.0, 1.0], input_min=[-0.2, 0.0, -1.0])
    assert cart.drive(shield, [0.8, 0.0], 1, wall(9.0))[-1].command[0] == 0.2
    assert shield.health().blocked_by.startswith("the input bounds")
    shield.reconfigure(input_max=[0.8, 1.0], clearance=0.3)
    assert max(each.command[0] for each in cart.drive(shield, [0.8, 0.0], 16, wall(9.0))) == 0.8
    assert 8.35 < cart.pose[0] < 8.45
    before = shield.health().stopping_distance
    shield.reconfigure(max_braking=0.1)
    assert shield.health().stopping_distance > max(before, 3.2)
    with pytest.raises(ConfigError, match="the command that stops"):
        shield.reconfigure(input_min=[0.1, -1.0])


@pytest.mark.parametrize(("resolution", "yaw"), [(0.05, 0.0), (0.5, 0.0), (0.05, math.pi / 2)])
def test_a_base_stays_off_a_keepout_and_leaves_one_that_it_finds_itself_in(resolution, yaw):
    shield, cart, side = wheeled(speed=0.5, footprint=BOX), Cart(), round(2 / resolution)
    corner = (2.0, -1.0, 0.0) if not yaw else (4.0, -1.0, yaw)
    mask = shield.set_mask("keepout", np.full((side, side), 100), resolution, corner)
    results = cart.drive(shield, [0.5, 0.0], 7)
    assert 1.6 < cart.pose[0] < 1.7 and {each.status for each in results} == {"passed", "modified"}
    assert results[-1].h[-1] == pytest.approx(1.7 - cart.pose[0], abs=0.005)
    assert shield.health().blocked_by.startswith("the keepout mask")
    mask.place((corner[0] - 0.8, *corner[1:]))  # the localiser jumps
    result = cart.drive(shield, [0.5, 0.0], 0.5)[-1]
    assert (result.status, result.command[0]) == ("infeasible", 0.0) and "keepout mask" in result.reason
    assert cart.drive(shield, [-0.5, 0.0], 8)[-1].status == "passed" and cart.pose[0] < 0.5


@pytest.mark.parametrize(
    ("value", "kind"),
    [(70, {}), (3, {"speed_mask_type": 2, "speed_mask_base": 0, "speed_mask_multiplier": 0.1})],
)
def test_a_base_is_down_to_a_speed_masks_limit_as_it_enters(value, kind):
    shield, cart, cells, seen = wheeled(footprint=BOX, **kind), Cart(down=0.6), np.zeros((20, 80), int), []
    cells[:, 50:60], cells[:, :5] = value, -1
    shield.set_mask("speed", cells, 0.1, (0.0, -1.0, 0.0))
    shield.set_mask("keepout", cells, 0.1, (0.0, -1.0, 0.0))  # a cost, and no keep-out
    while cart.pose[0] < 7.5 and cart.t < 30:
        cart.drive(shield, [1.0, 0.0], 0.05)
        seen.append((cart.pose[0], cart.speeds[0], shield.health().blocked_by))
    inside = [each for each in seen if 5 < each[0] < 6]
    assert [speed for _, speed, _ in inside] == pytest.approx([0.3] * len(inside), abs=0.01)
    assert "the speed mask" in inside[5][2] and seen[-1][1] > 0.95


def test_the_edge_of_a_large_keepout_keeps_up_with_the_base():
    shield, cart, cells = wheeled(footprint=BOX), Cart(), np.zeros((400, 400), int)
    cells[np.abs(np.arange(400) - 200) > 12, ::8] = cells[:, 260] = 100  # racks beside an aisle, and its end
    shield.set_mask("keepout", cells, 0.05, (-5.0, -10.0, 0.0))
    cart.drive(shield, [1.0, 0.0], 16)
    assert 7.6 < cart.pose[0] < 7.7


def test_what_holds_a_base_is_named_with_its_time():
    shield, cart = wheeled(speed=0.5, footprint=BOX, discs=[-1.5, 0.0, 0.2]), Cart()
    results = cart.drive(shield, [0.5, 0.0], 5, wall(1.5))
    since = 0.05 * (1 + max(k for k, each in enumerate(results) if each.status == "passed"))
    health = shield.health()
    assert health.blocked_since == pytest.approx(since)
    seconds = re.fullmatch(r"the source 'scan' \(for (.*) s\)", health.blocked_by)[1]
    assert float(seconds) == pytest.approx(4.95 - health.blocked_since, abs=0.051)
    cart.drive(shield, [0.0, 0.0], 0.1, wall(1.5))
    assert shield.health().blocked_by is None
    cart.drive(shield, [-0.5, 0.0], 7, wall(1.5))
    assert shield.health().blocked_by.startswith("the barrier 'disc_0'")
    cart.drive(shield, [0.5, 0.0], 2)
    assert shield.health().blocked_by.startswith("The source 'scan' has been silent")


def test_a_track_and_unseen_space_are_named():
    shield, cart, names = wheeled(speed=0.5, footprint=BOX), Cart(), set()
    drive(shield, cart, Lidar(degrees=180), [], [-0.5, 0.0], 1)
    assert shield.health().blocked_by.startswith("unseen space")
    for _ in range(35):
        drive(shield, cart, Lidar(degrees=180), legs(2.0 + 4j, -1j), [0.5, 0.0], 0.1)
        names.add((shield.health().blocked_by or "").partition(".")[0])
    assert names & {"the track at (1", "the track at (2"}


def test_of_two_tracks_the_one_in_the_way_is_named():
    shield, cart, names = wheeled(speed=0.5, footprint=BOX), Cart(), []
    crossing, leaving = legs(2.0 + 4j, -1j), legs(4.0 - 1j, 0.4 - 0.4j)
    for _ in range(35):
        drive(shield, cart, Lidar(degrees=180, step=0.5), lambda t: crossing(t) + leaving(t), [0.5, 0.0], 0.1)
        names.append((shield.health().blocked_by or "").partition(".")[0])
    assert any(names[20:]) and set(names[20:]) <= {"", "the track at (1", "the track at (2"}
