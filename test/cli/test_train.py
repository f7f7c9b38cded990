import json

import pytest
from logs.made_logs import ramp, write_ros2
from logs.simulated import save, swing

from probf_ros import SafetyFilter
from probf_ros.cli.main import main
from probf_ros.config.files import find_config


@pytest.fixture
def log(tmp_path):
    return str(
        save(tmp_path / "log.csv", swing(400, **{"simulator.delay": 0.02, "simulator.noise": [1e-5, 0.01]}))
    )


def test_the_printed_lines_paste_into_a_config_and_match_the_model(tmp_path, log, capsys):
    model = tmp_path / "new" / "model.npz"
    assert main(["train", "pendulum", log, log, "--out", str(model), "--json"]) == 0
    out, err = capsys.readouterr()
    summary, lines = json.loads(out), [line for line in err.splitlines() if line.startswith("    ")]
    assert len(summary["logs"]) == 1
    (tmp_path / "mine.yaml").write_text(find_config("pendulum").read_text() + "\n".join(lines))
    for shield in (
        SafetyFilter.from_config(tmp_path / "mine.yaml"),
        SafetyFilter.from_config("pendulum", model=model),
    ):
        assert shield.learner.delay == summary["delay"] == pytest.approx(0.02, abs=0.002)
        assert shield.learner.state_noise.tolist() == summary["state_noise"]


def test_a_config_that_would_override_the_estimate_gets_a_warning(tmp_path, log, capsys):
    assert main(["train", "pendulum", log, "--set", "delay=0", "--out", str(tmp_path / "m.npz")]) == 0
    assert "Warning: The config's 'delay' differs" in capsys.readouterr().out


def test_the_model_never_overwrites_what_is_no_model(tmp_path, log, capsys):
    (tmp_path / "other.csv").write_text("time")
    for target in (log, tmp_path / "other.csv", tmp_path):
        assert main(["train", "pendulum", log, "--out", str(target)]) == 2
        assert "--out" in capsys.readouterr().err
    assert (tmp_path / "other.csv").read_text() == "time"


def test_a_missing_topic_is_named_with_those_that_are_there(tmp_path, capsys):
    bag = str(write_ros2(tmp_path / "bag", ramp()))
    assert (
        main(["train", "pendulum", bag, "--set", "safe_topic=motors", "--out", str(tmp_path / "m.npz")]) == 2
    )
    assert "'motors', the config's 'safe_topic'; it has /command/safe, /state." in capsys.readouterr().err
    assert not (tmp_path / "m.npz").exists()
