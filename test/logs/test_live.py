"""A replay shows what the recorded filter did, apart from what the config would do."""

import json
from pathlib import Path

import numpy as np
import pytest
from carts import BOX
from sensed import scan, stamped, wall

from probf_ros.cli.main import main
from probf_ros.config import load_config
from probf_ros.logs.bag.cdr import blank, serialise
from probf_ros.logs.bag.writer import Recorder
from probf_ros.logs.replay import replay

SETTINGS = {"footprint": BOX, "observation_sources": ["scan"], "scan.pose": [0.0, 0.0, 0.0]}
SAID = "The command is held back by the zone '<b>' (for {:.1f} s)."


def message(kind, **fields):
    vars(made := blank(kind)).update(fields)
    return made


def settings(changes):
    parameters = load_config("diff_drive", SETTINGS | {"delta": 2.0} | changes).to_parameters()
    return message("std_msgs/msg/String", data=json.dumps({"parameters": parameters, "changed": [*changes]}))


def drive(off_at):
    """Five seconds at rest. The filter holds a command back for the first; its scan is switched off later."""
    label = "stamp,status,desired.v_cmd,command.v_cmd,h.scan"
    for tick in range(100):
        t = 100 + tick / 20
        if tick in (0, off_at):
            yield "/a/safety_filter/settings", t, settings({"scan.enabled": False} if tick == off_at else {})
        if tick < off_at:
            yield "/a/scan", t, scan(wall(2.0), t)
        odometry = stamped("nav_msgs/msg/Odometry", t, "odom", child_frame_id="base_link")
        odometry.pose.pose.orientation.w = 1.0
        yield "/a/odom", t, odometry
        yield "/a/cmd_vel", t, blank("geometry_msgs/msg/Twist")
        for robot, held in (("a", tick < 20), ("b", True)):
            status = message("std_msgs/msg/Float64MultiArray", data=np.array([t, held, 0.3 * held, 0, 1.7]))
            status.layout.dim = [message("std_msgs/msg/MultiArrayDimension", label=label)]
            yield f"/{robot}/safety_filter/status", t, status
            text = SAID.format(t - 100) if held else "Filtering."
            entry = message(
                "diagnostic_msgs/msg/DiagnosticStatus", name=f"/{robot}/safety_filter", message=text
            )
            yield "/diagnostics", t, message("diagnostic_msgs/msg/DiagnosticArray", status=[entry])


def record(folder, messages):
    with Recorder(folder / "bag") as bag:
        for topic, t, each in messages:
            bag.write(topic, each.__msgtype__, round(t * 1e9), serialise(each))
    return folder / "bag"


@pytest.mark.parametrize("off_at", [0, 40])
def test_a_source_that_was_switched_off_is_shown_and_raises_no_alarm(tmp_path, off_at):
    now = replay(load_config("diff_drive", SETTINGS), record(tmp_path, drive(off_at))).summary
    then = now["live"]
    assert now["statuses"]["passed"] == 100 and now["interventions"]["count"] == 0
    assert (then["ticks"], then["statuses"]["modified"], then["settings_differing"]["delta"]) == (
        100,
        20,
        2.0,
    )
    assert then["settings_changed"] == [{"t": off_at / 20, "values": {"scan.enabled": False}}]
    assert [(it["t"], it["message"]) for it in then["reports"]] == [(0, SAID.format(0)), (1, "Filtering.")]


@pytest.mark.parametrize("states", [100, 1])
def test_a_filter_that_sent_nothing_or_had_long_lost_its_states_is_shown(tmp_path, capsys, states):
    def kept(topic, t):
        return topic != "/a/cmd_vel" and (topic != "/a/odom" or t < 100 + states / 20)

    bag = record(tmp_path, (each for each in drive(0) if kept(*each[:2])))
    words = ["diff_drive", str(bag), *(f"--set={name}={value}" for name, value in SETTINGS.items())]
    assert main(["replay", *words, "--out", str(tmp_path / "out")]) == 0
    text = capsys.readouterr().out
    assert "held back by the zone" in text and "has no command on 'cmd_vel'" in text
    assert main(["train", *words, "--out", str(tmp_path / "model.npz")]) == 2
    assert "no messages on 'cmd_vel'" in capsys.readouterr().err


def test_malformed_settings_are_left_out_with_a_warning(tmp_path):
    bad = message("std_msgs/msg/String", data='{"parameters": 3}')
    messages = [(topic, t, bad if topic.endswith("settings") else it) for topic, t, it in drive(40)]
    now = replay(load_config("diff_drive", SETTINGS), record(tmp_path, messages)).summary
    assert now["live"]["settings"] is None and now["statuses"]["fallback"] > 30
    assert "Malformed messages on /a/safety_filter/settings were left out." in now["warnings"]


def test_the_text_and_the_report_keep_then_and_now_apart(tmp_path, capsys):
    words = [f"--set={name}={value}" for name, value in SETTINGS.items()]
    assert (
        main(["replay", "diff_drive", str(record(tmp_path, drive(40))), *words, f"--out={tmp_path}/out"]) == 0
    )
    then, now = capsys.readouterr().out.split("Now, with this config")
    assert "changed 20 commands" in then and "delta: 2.0" in then and "passed every command" in now
    page = (tmp_path / "out" / "report.html").read_text()
    assert "changed 20 commands" in page and "&lt;b&gt;" in page and "never reached" not in page


@pytest.mark.filterwarnings("ignore:Pendulum does not read")
def test_a_bag_of_an_earlier_release_shows_its_statuses():
    folder = Path(__file__).parents[1] / "release" / "stored"
    then = replay(load_config(folder / "pendulum.yaml"), folder / "bag").summary["live"]
    assert then["settings"] is None and then["ticks"] == sum(then["statuses"].values()) > 0


def test_a_source_is_no_setting_of_the_run_because_its_name_begins_like_one(tmp_path):
    outer = {"observation_sources": ["scan", "outer"], "outer.enabled": False, "out": "/results"}
    messages = [
        (topic, t, settings(outer) if topic.endswith("settings") else it) for topic, t, it in drive(40)
    ]
    then = replay(load_config("diff_drive", SETTINGS), record(tmp_path, messages)).summary["live"]
    assert then["settings_differing"].keys() == {"delta", "observation_sources", "outer.enabled"}
