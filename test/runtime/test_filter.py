"""Messages that are old, partial, doubled or from a stopped clock, and what the operator is told."""

import math

import numpy as np
import pytest
from logs.made_logs import array, joints, write_ros2
from runtime.node_rig import Node

from probf_ros import ConfigError, Robot, SafetyFilter, Status
from probf_ros.logs.resample import Ticks
from probf_ros.logs.sources import open_source
from probf_ros.runtime.clock import SimulatedClock
from probf_ros.runtime.decision import Level

REST = [0.0, 0.0]


@pytest.fixture(scope="module")
def pendulum():
    return SafetyFilter.from_config("pendulum", fallback_command=[0.25], decay=5, learn=False)


@pytest.fixture(scope="module")
def base():
    return SafetyFilter.from_config("diff_drive", command_type="twist_stamped", decay=2, learn=False)


class Servo(Robot):
    states, inputs, parameters = ("lift", "lift_dot"), ("target",), {"kp": 400.0}
    ranges = {"lift": (-3, 3), "lift_dot": (-2, 2)}

    def dynamics(self, x, u, p):
        return [x.lift_dot, p.kp * (u.target - x.lift) - 40 * x.lift_dot]

    def barriers(self, x):
        return {"table": -0.4 - x.lift}

    def fallback(self, last_good_state):
        return last_good_state[:1]


class Pair(Robot):
    states, inputs, parameters = ("a", "b"), ("a_speed", "b_speed"), {"gain": 1.0}
    ranges = {"a": (-2, 2), "b": (-2, 2)}

    def dynamics(self, x, u, p):
        return [p.gain * u.a_speed, p.gain * u.b_speed]

    def barriers(self, x):
        return {"apart": 1000 - x.a - x.b}


@pytest.fixture(scope="module")
def servo():
    return SafetyFilter.from_robot(Servo(), rate=100, input_min=[-3], input_max=[3], learn=False, delta=0)


@pytest.fixture(scope="module")
def pair():
    return SafetyFilter.from_robot(
        Pair(), rate=100, input_min=[-1, -1], input_max=[1, 1], decay=5, learn=False
    )


def test_a_fallback_that_holds_the_pose_is_silent_until_there_is_one(servo):
    node = Node(servo)
    for _ in range(2):
        node.hear(desired=[node.command([-1.5])])
        node.wait(2.0)
        node.tick([math.nan, 0.0], [-1.5])
        assert node.sent == [] and node.now().level is Level.ERROR
        node.tick([-1.5, 0.0], [-1.5])
        node.wait(0.5)
        assert len(node.sent) > 30 and node.sent == [[-1.5]] * len(node.sent)
        node.runtime.supervisor.stop()  # from here on, the joint may be moved by hand
        node.sent.clear()
    node.runtime.supervisor.stop()
    assert node.sent == []


def test_a_servo_that_sags_is_held_at_the_pose_where_its_controller_died(servo):
    node, lift = Node(servo), -1.5
    for desired in [None] * 100 + [[-1.0]] * 5 + [[math.nan]] * 100:
        node.tick([lift, 0.0], desired)
        lift += 0.5 * (node.sent[-1][0] - 0.002 - lift)
    assert node.sent[99] == [-1.5] and node.sent[-1] == node.sent[105] != [-1.5]


@pytest.mark.parametrize("stuck", [0.0, 77.0])
def test_stamps_that_stand_still_do_not_stop_the_models_time(pendulum, stuck):
    node = Node(pendulum)
    for _ in range(101):
        node.tick(REST, [0.0], stamp=stuck)
    timebase = node.runtime.supervisor.timebase
    assert timebase.t == pytest.approx(1.0) and "dated by their arrival" in node.now().text
    node.tick(REST, [0.0], stamp=stuck + 1.01)
    assert timebase.t == pytest.approx(1.01) and node.now().level is Level.OK


def test_stamps_from_two_clocks_are_warned_of_and_one_wild_stamp_is_not(pendulum):
    node = Node(pendulum)
    for tick in range(20):
        node.tick(REST, [0.0], stamp=1.0 if tick == 10 else None)
    assert node.now().level is Level.OK
    for tick in range(20):
        node.tick(REST, [0.0], stamp=node.t - tick % 2)
    assert "keep jumping" in node.now().text


@pytest.mark.parametrize("started", [True, False])
def test_a_clock_that_stops_while_states_go_on_gives_the_fallback(pendulum, started):
    node = Node(pendulum, clock := SimulatedClock())
    for _ in range(100 * started):
        clock.set(round(node.t * 1e9))
        assert node.tick(REST, [0.0]).result.status is Status.PASSED
    for _ in range(60):
        node.tick(REST, [0.0])
    assert node.sent[-1] == [0.25] and node.now().level is Level.ERROR and "/clock" in node.now().text
    clock.set(round(node.t * 1e9))
    assert node.tick(REST, [0.0]).result.status is Status.PASSED


def test_a_paused_simulation_is_no_stopped_clock(pendulum):
    node = Node(pendulum, clock := SimulatedClock())
    for step in range(1, 4):
        node.tick(REST, [0.0], stamp=step / 100)  # ahead of its /clock
        clock.set(step * 10**7)
        for _ in range(100):
            assert node.tick(REST, [0.0], stamp=step / 100).result.status is Status.PASSED


def test_a_dead_controller_does_not_hide_that_no_command_is_safe(pendulum, base):
    node = Node(pendulum)
    assert node.tick(REST, [math.nan]).level is Level.WARN
    assert Node(pendulum).tick([0.999, 7.0], [math.nan]).level is Level.ERROR
    parked = Node(base)
    assert parked.tick([0.0] * 5, [math.nan] * 2).level is Level.OK
    parked = Node(base)
    assert parked.tick([0.8999, 0, 0, 3.0, 0], [math.nan] * 2).level is Level.ERROR
    assert "disc_0" in parked.last.result.reason and parked.sent == [[0.0, 0.0]]


@pytest.mark.parametrize(("age", "warned"), [(0.005, False), (1.0, True), (4000.0, False)])
def test_old_states_are_warned_of_where_the_clocks_agree(pendulum, age, warned):
    node = Node(pendulum)
    for _ in range(10):
        node.tick(REST, [0.0], stamp=node.t - age)
    report = node.now()
    assert ("States are 1 s old" in report.text) == (report.level is Level.WARN) == warned
    assert report.figures["state_age"] == pytest.approx(age if age < 3600 else math.nan, nan_ok=True)


def test_an_old_desired_command_is_warned_of(base):
    node = Node(base)
    node.hear([node.state([0.0] * 5)], [node.command([0.0, 0.0], stamp=node.t - 100)])
    assert "Desired commands are 100 s old" in node.now().text
    assert node.now().figures["desired_age"] == pytest.approx(100)


def test_a_part_of_a_twist_that_is_dropped_is_named(base):
    node = Node(base)
    sideways = node.command([0.1, 0.0])
    sideways.twist.linear.y = 0.2
    node.hear([node.state([0.0] * 5)], [sideways])
    assert node.now().level is Level.WARN and "linear.y, which is dropped" in node.now().text
    assert "'command_fields'" in node.now().text and node.sent == [[0.1, 0.0]]
    with pytest.raises(ConfigError, match="'command_type' is array"):
        Node("pendulum", decay=5, command_fields=["linear.z"])


def test_a_state_that_is_overdue_is_warned_of_only_near_a_barrier(pendulum):
    for theta, warned in ((0.0, False), (0.96, True)):
        node = Node(pendulum)
        node.tick([theta, 1.0], [-6.0])
        node.tick([theta + 0.01, 1.0], [-6.0])
        node.wait(0.04)
        assert ("overdue" in node.now().text) == warned


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (joints(1, ["theta", "theta"], [0, 2], [0, 0]), "names the joint 'theta' 2 times"),
        (joints(1, ["theta"], [0, 2], [0]), "has 1 names, but 2 values of position"),
        (joints(1, ["theta", "other"], [0, 2], [0]), "has 2 names, but 1 values of velocity"),
    ],
)
def test_names_and_values_that_do_not_pair_up_are_unusable(pendulum, message, cause):
    node = Node(pendulum)
    node.hear([message], [node.command([1.0])])
    assert node.sent == [[0.25]] and node.last.level is Level.ERROR and cause in node.last.result.reason


def part(node, name, value):
    return joints(round(node.t * 1e9), [name], [value], [])


@pytest.mark.parametrize("apart", [0.0, 0.001, 0.005])
def test_joints_in_separate_messages_are_merged_each_with_its_age(pair, apart):
    node, states = Node(pair), []
    for tick in range(40):
        node.hear([part(node, "a", tick)] * (tick != 10), [node.command([0.0, 0.0])])
        node.wait(apart)
        node.hear([part(node, "b", tick)])
        node.wait(0.01 - apart)
        states.append(node.last.state.tolist())
    assert len(node.sent) == 39 and node.last.result.status is Status.PASSED
    assert apart == 0.005 or states[12:] == [[tick, tick] for tick in range(12, 40)]
    for _ in range(12):
        node.hear([part(node, "a", 40)], [node.command([0.0, 0.0])])
        node.wait(0.01)
    assert node.now().level is Level.ERROR and "lacks the joint 'b'" in node.now().text


def test_a_joint_that_never_comes_is_named(pair):
    node = Node(pair)
    for _ in range(15):
        node.hear([part(node, "a", 0)], [node.command([0.5, 0.5])])
        node.wait(0.01)
    assert "lacks the joint 'b'" in node.last.result.reason and node.sent[-1] == [0.0, 0.0]


def test_a_second_publisher_is_named_and_its_messages_are_passed_over(pendulum):
    node = Node(pendulum)
    node.runtime.publishers = ["/driver", "/joint_state_publisher"]
    for tick in range(30):
        node.tick(REST, [0.0])
        node.hear([part(node, "theta", 0.0)] * (tick % 3 == 0))
    assert node.sent == [[0.0]] * 30 and node.now().level is Level.ERROR
    assert "lacks the velocity of 'theta'. 'state' has 2 publishers: /driver, /joint_st" in node.now().text
    node.wait(0.03)
    node.hear([part(node, "theta", 0.0)])
    assert node.sent[-1] == [0.25]


def test_odd_states_come_to_the_same_live_and_from_a_bag(base, tmp_path):
    node, messages, live = Node(base), [], []
    for tick in range(12):
        states = [node.state([tick / 1000, 0, 0, 0.02, 0])]
        if tick == 4:
            states.append(node.state([-1.0, 0, 0, 0, 0], stamp=node.t - 0.001))
        if tick == 8:
            states[0].pose.pose.orientation.w = 0.0
        for state in states:
            node.hear([state], [node.command([0.02, 0.0])])
            messages.append(("/odom", round(node.t * 1e9), state))
        messages.append(("/cmd_vel", round(node.t * 1e9), array([0.02, 0.0])))
        live.append(node.last.state)
        node.wait(0.05)
    with open_source(write_ros2(tmp_path / "bag", messages), base.config, base.robot) as source:
        logged = [tick.state for tick in Ticks(source, base.config, base.robot)]
    np.testing.assert_equal(live, logged)
    assert np.isnan(live[8][2]) and len(node.sent) == 12 and node.now().figures["time_jumps"] == 0
    assert "quaternion of zeros" in node.now().text and "quaternion of zeros" in source.warnings[0]


def test_states_a_little_slower_than_the_rate_lengthen_the_hold():
    node = Node("pendulum", decay=5)
    for _ in range(60):
        node.tick(REST, [0.0])
        node.wait(1 / 70 - 0.01)
    assert node.now().figures["hold_ticks"] == pytest.approx(1.4, abs=0.11)


@pytest.mark.parametrize(
    ("ticks", "timeout", "told"), [(8, 0.1, False), (15, 0.1, True), (500, 0.1, True), (30, 0.5, False)]
)
def test_a_filter_that_was_kept_from_running_for_longer_than_its_watchdog_says_so(ticks, timeout, told):
    node = Node("pendulum", decay=5, learn=False, state_timeout=timeout)
    for _ in range(40):
        node.tick(REST, [0.0])
    node.t = node.clock.t = node.t + ticks * node.dt
    node.hear([node.state(REST, node.t - age * node.dt) for age in (2, 1, 0)], [node.command([0.0])])
    report = node.now()
    assert report.figures["late_ticks"] == 1 and report.level is (Level.WARN if told else Level.OK)
    assert (f"did not run for {(ticks + 1) * node.dt:.2g} s" in report.text) == told
    node.wait(2.1)
    assert "did not run" not in node.now().text


def test_a_pause_is_told_although_the_watchdog_fires_before_the_queued_states_arrive(pendulum):
    node = Node(pendulum)
    for _ in range(30):
        node.tick(REST, [0.0])
    node.t = node.clock.t = node.t + 1.0
    node.serve()
    assert node.last.stamp is None
    node.tick(REST, [0.0])
    assert "did not run for 1 s" in node.now().text and node.now().figures["late_ticks"] == 1


@pytest.mark.parametrize("why", ["sensor", "reset"])
def test_a_gap_that_the_watchdog_or_a_reset_explains_is_no_overload(pendulum, why):
    node = Node(pendulum)
    for _ in range(30):
        node.tick(REST, [0.0])
    if why == "reset":
        node.runtime.supervisor.reset()
    node.wait(1.0)
    node.hear([node.state(REST, node.t - age * node.dt) for age in (2, 1, 0)], [node.command([0.0])])
    assert node.last.stamp is not None and node.now().figures["skipped_states"] > 0
    assert node.now().figures["late_ticks"] == 0 and "did not run" not in node.now().text


class Drone(Robot):
    states, inputs = ("x", "y", "z", "x_dot", "y_dot", "z_dot"), ("east", "north", "up")
    parameters = {"lag": 0.3}
    ranges = dict.fromkeys(states, (-3, 3))

    def dynamics(self, x, u, p):
        speeds = [x.x_dot, x.y_dot, x.z_dot]
        return speeds + [(a - b) / p.lag for a, b in zip((u.east, u.north, u.up), speeds, strict=True)]

    def barriers(self, x):
        return {"east": 2 - x.x, "north": 2 - x.y, "ceiling": 2 - x.z}


def test_a_drone_keeps_to_its_geofence_whichever_way_it_faces():
    from scipy.spatial.transform import Rotation

    wires = {
        "state_type": "odometry",
        "command_type": "twist",
        "command_fields": [f"linear.{a}" for a in "xyz"],
    }
    node = Node(SafetyFilter.from_robot(Drone(), rate=50, input_min=[-2] * 3, input_max=[2] * 3, **wires))
    place, speed, most = np.zeros(3), np.zeros(3), np.zeros(3)
    for tick in range(300):
        attitude, odometry = Rotation.from_euler("xyz", [0.2, -0.3, tick / 40]), node.state([0.0] * 6)
        p, q, v = odometry.pose.pose.position, odometry.pose.pose.orientation, odometry.twist.twist.linear
        (p.x, p.y, p.z), (q.x, q.y, q.z, q.w), (v.x, v.y, v.z) = (
            place,
            attitude.as_quat(),
            attitude.inv().apply(speed),
        )
        node.hear([odometry], [node.command([1.5, 1.0, 2.0])])
        node.wait(0.02)
        for _ in range(20):
            speed += 0.001 * (node.sent[-1] - speed) / 0.36
            place += 0.001 * speed
        most = np.maximum(most, place)
    assert (most <= 2).all() and (place > 1.9).all()
