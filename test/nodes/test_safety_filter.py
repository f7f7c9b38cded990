"""`safety_filter_node` alone, driven over DDS by someone else's node."""

import math
import os
import signal

import numpy as np
import pytest
from nodes.stranger import BEST_EFFORT, Joints
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from visualization_msgs.msg import MarkerArray

from probf_ros.config import load_config
from probf_ros.simulation.controller import Controller
from probf_ros.simulation.world import World

SEGWAY = ("x", "theta", "x_dot", "theta_dot")
PENDULUM = ("theta", "theta_dot")
REST, FALLBACK = [0.0, 0.0], [0.25]
OK, WARN, ERROR = range(3)


def pendulum(ros, **parameters):
    process = ros.start("safety_filter", "pendulum", fallback_command=FALLBACK, decay=5, **parameters)
    driver = Joints(ros, PENDULUM)
    return process, driver


def test_it_protects_a_strangers_segway_however_that_is_driven(ros):
    # This plant waits for each command, so a busy machine must not look like a dead sensor.
    ros.start("safety_filter", "segway", state_timeout=60, desired_timeout=60)
    config = load_config("segway")
    world, controller = World(config), Controller(config)
    styles = [
        {"qos": 10, "origin": 0.0, "state_first": False},
        {"qos": BEST_EFFORT, "origin": 1.7e9, "state_first": True},
        {"qos": 10, "origin": None, "state_first": False},  # by the wall clock, which it does not keep to
    ]
    for episode, style in enumerate(styles):
        driver = Joints(ros, SEGWAY, qos=style["qos"])
        driver.connect([0.0, 0.1383, 0.0, 0.0], [0.001 * (episode + 1)])
        ros.spin(0.3)
        world.reset(episode)
        least, changes, before = math.inf, [], len(driver.commands)
        for _ in range(700):
            desired = controller(world.t, world.state)
            stamp = None if style["origin"] is None else style["origin"] + world.t
            command = driver.step(world.state, desired, stamp, style["state_first"])
            world.advance(command)
            least = min(least, world.h().min())
            changes.append(abs(command - desired)[0])
        assert least >= 0, style
        assert np.mean(changes) < 0.15 or style["origin"] is None  # false stamps teach nothing
        assert len(driver.commands) - before == 700


def test_watchdogs_replace_a_lost_sensor_and_a_lost_controller(ros):
    _, driver = pendulum(ros)
    silent = ros.diagnosis("No state has arrived", lambda: driver.desire([3.0]))
    assert silent["level"] == ERROR
    assert {message.data[0] for message in driver.commands} <= set(FALLBACK)

    driver.connect(REST, [1.0])
    stale = ros.diagnosis("state is stale", lambda: driver.desire([1.0]), status="fallback")
    assert stale["level"] == ERROR
    count = len(driver.commands)
    ros.until(lambda: len(driver.commands) > count + 20)
    assert [message.data[0] for message in driver.commands[-10:]] == FALLBACK * 10

    driver.connect(REST, [1.0])
    ros.diagnosis("desired command is stale", lambda: driver.sense(REST))
    ros.until(lambda: driver.latest() == FALLBACK, lambda: driver.sense(REST))
    # Heading for the barrier, the fallback itself is unsafe.
    ros.until(lambda: driver.latest()[0] < -1, lambda: driver.sense([0.85, 2.0]))

    lacking = JointState(name=["theta"], position=[0.0])
    entry = ros.diagnosis("the velocity of 'theta'", lambda: driver.sensor.publish(lacking))
    assert entry["level"] == ERROR
    ghost = ros.node.create_publisher(JointState, "state", 10)
    entry = ros.diagnosis("2 publishers: /stranger", lambda: (driver.sense(REST), ghost.publish(lacking)))
    assert entry["level"] == ERROR
    ros.diagnosis("has 2 entries, not 1", driver.feed(REST, [1.0, 1.0]))
    ros.diagnosis("stamps are zero", lambda: (driver.desire([0.5]), driver.sense(REST, 0.0)))
    ros.until(lambda: driver.latest() == [0.5], lambda: (driver.desire([0.5]), driver.sense(REST, 0.0)))


def test_states_that_queued_up_are_skipped(ros):
    process, driver = pendulum(ros, state_timeout=60)
    driver.connect(REST, [1.0])
    ros.spin(0.3)
    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)
    for tick in range(10):
        driver.sense(REST, 100 + tick / 100)
    driver.statuses.clear()
    process.send_signal(signal.SIGCONT)
    ros.until(lambda: driver.statuses and driver.statuses[-1].data[0] == pytest.approx(100.09, abs=1e-6))
    assert len(driver.statuses) < 10


def test_a_process_that_was_stopped_says_for_how_long(ros):
    process, driver = pendulum(ros, state_timeout=1.0)
    driver.connect(REST, [1.0])
    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)
    ros.spin(1.5, driver.feed(REST, [1.0]))
    process.send_signal(signal.SIGCONT)
    entry = ros.diagnosis("The filter did not run for", driver.feed(REST, [1.0]))
    assert entry["level"] >= WARN and int(entry["late_ticks"]) >= 1


def test_the_lifecycle_repeats_and_the_fallback_is_always_the_last_command(ros):
    process, driver = pendulum(ros, autostart=False, state_timeout=60)
    assert ros.set("rate", 50).successful  # while unconfigured, anything may change
    assert ros.node.count_publishers("/command/safe") == 0
    for _ in range(2):
        assert ros.transition("configure")
        ros.diagnosis("inactive", driver.feed(REST, [1.0]))
        for _ in range(2):
            assert ros.transition("activate")
            driver.connect(REST, [1.0])
            assert ros.transition("deactivate")
            ros.until(lambda: driver.latest() == FALLBACK)
            count = len(driver.commands)
            ros.spin(0.1, driver.feed(REST, [1.0]))
            assert len(driver.commands) == count
        assert ros.transition("cleanup")
    assert ros.transition("configure") and ros.transition("activate")
    driver.connect(REST, [1.0])
    assert ros.end(process) == 0
    ros.until(lambda: driver.latest() == FALLBACK)
    assert "Traceback" not in process.output()


def test_an_operator_sees_and_tunes_it_while_it_runs(ros):
    _, driver = pendulum(ros, state_timeout=60, learn=False)
    feed = driver.feed([0.8, 0.0], [5.0])  # much nearer, and no command gives an untrained model its margin
    entry = ros.diagnosis(meanwhile=feed, status="modified")
    assert float(entry["least_h"]) == pytest.approx(0.2) and float(entry["delta_achieved"]) == 3
    assert {"tick_time_median", "late_ticks", "delay", "model_age", "calibration_2sigma"} <= entry.keys()
    ros.until(lambda: driver.statuses, feed)
    status = dict(
        zip(driver.statuses[-1].layout.dim[0].label.split(","), driver.statuses[-1].data, strict=True)
    )
    assert status["h.right"] == pytest.approx(0.2) and status["desired.torque"] == 5.0

    assert ros.set("delta", 1).successful
    assert ros.diagnosis(meanwhile=feed, delta="1")["labels"] == "0"
    for name, value, reason in [
        ("delta", -1.0, "at least 0"),
        ("delta", math.nan, "'delta' must be"),
        ("learn", 1, "true or false"),
        ("rate", 10.0, "unconfigured"),
    ]:
        result = ros.set(name, value)
        assert not result.successful and reason in result.reason
    names = set(ros.call(ListParameters, "safety_filter/list_parameters").result.names)
    names -= {"use_sim_time", "start_type_description_service"}
    described = ros.call(DescribeParameters, "safety_filter/describe_parameters", names=sorted(names))
    assert "delta" in names and all(it.description for it in described.descriptors)

    scenes = ros.listen(MarkerArray, "safety_filter/markers")
    ros.until(lambda: scenes, feed)
    drawn = {marker.ns: marker for marker in scenes[-1].markers}
    assert (drawn["robot"].pose.position.x, drawn["robot"].pose.position.y) == pytest.approx((0.8, 0.0))
    assert {round(point.x, 2) for point in drawn["safe_set"].points} == {-1.0, 1.0}
    assert drawn["safe"].points[1].x < drawn["desired"].points[1].x

    assert ros.set("learn", True).successful
    for tick in range(20):
        driver.step(REST, [0.0], 1 + tick / 100)
    assert int(ros.diagnosis(learn="True")["labels"]) > 0


def test_in_shadow_it_follows_a_looping_bag_and_never_commands_the_robot(ros):
    _, driver = pendulum(ros, shadow=True, use_sim_time=True)
    clock = ros.node.create_publisher(Clock, "/clock", 10)
    motors = ros.node.create_publisher(Float64MultiArray, "command/safe", 10)
    shadow = ros.listen(Float64MultiArray, "command/shadow")
    world = World(load_config("pendulum"))

    def set_clock(seconds):
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(round(seconds * 1e9), 10**9)
        clock.publish(message)

    def hold():
        set_clock(50.0)
        motors.publish(Float64MultiArray(data=[0.5]))
        driver.sense(REST, 50.0)

    ros.until(lambda: shadow and shadow[-1].data[0] == 0.5 and driver.statuses, hold)
    ros.spin(0.3)  # three time-outs by the wall clock, and none by the bag's
    assert shadow[-1].data[0] == 0.5
    for _ in range(2):
        world.reset(0)
        for tick in range(100):
            if tick % 5 == 0:
                set_clock(10 + world.t)
                motors.publish(Float64MultiArray(data=[0.5]))
            count = len(shadow)
            driver.sense(world.state, 10 + world.t)
            ros.until(lambda count=count: len(shadow) > count)
            world.advance([0.5])
    entry = ros.diagnosis(time_jumps="2")
    assert int(entry["labels"]) >= 190 and shadow[-1].data[0] == 0.5
    ticks = iter(range(10**6))
    ros.diagnosis("state is stale", lambda: set_clock(11 + next(ticks) / 100))
    assert [end.node_name for end in ros.node.get_publishers_info_by_topic("/command/safe")] == ["stranger"]


def test_paths_in_the_parameter_file_start_at_that_file(ros, tmp_path):
    (tmp_path / "arm.py").write_text(
        "from probf_ros.robots.pendulum import Pendulum\n"
        "class Arm(Pendulum):\n"
        "    variables = {'limit': 1.0}\n"
        "    def barriers(self, x): return {'right': x.limit - x.theta}\n"
        "    def fallback(self, state): return [2 * state[0]]\n"
    )
    config = tmp_path / "arm.yaml"
    config.write_text(
        "/**:\n  ros__parameters:\n    robot: arm.py:Arm\n    rate: 100\n"
        "    input_min: [-6]\n    input_max: [6]\n"
    )
    ros.start("safety_filter", config, decay=5)
    driver = Joints(ros, PENDULUM)
    driver.connect([0.25, 0.0], [1.0])
    ros.until(lambda: driver.latest() == [0.5])
    assert ros.set("variables.limit", 0.5).successful
    ros.diagnosis(meanwhile=driver.feed([0.25, 0.0], [0.0]), least_h="0.25")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "needs 'fallback_command'"),
        ("dleta: 2.0", "did you mean 'delta'"),
        ("state_noise: [0, 0.5]", "ROS refused"),
        ("fallback_command: [0.0]\n    safe_topic: /command/desired", "unfiltered"),
    ],
)
def test_a_bad_config_gets_one_sentence(ros, tmp_path, line, cause):
    config = tmp_path / "bad.yaml"
    config.write_text(
        "/**:\n  ros__parameters:\n    robot: pendulum\n    rate: 100\n    input_min: [-6]\n"
        f"    input_max: [6]\n    {line}\n"
    )
    process = ros.start("safety_filter", config)
    assert ros.end(process, None) == 2
    assert cause in process.output().splitlines()[-1] and "Traceback" not in process.output()
