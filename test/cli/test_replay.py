import json

import pytest
from logs.simulated import save, swing
from mcap.reader import make_reader

from probf_ros import SafetyFilter
from probf_ros.cli.main import main


@pytest.fixture
def log(tmp_path):
    return str(save(tmp_path / "<b>log.csv", swing(300, shake=2.0)))


def test_the_json_scores_every_state_and_the_default_is_frozen(log, capsys):
    assert main(["replay", "pendulum", log, "--json"]) == 0
    prediction = json.loads(capsys.readouterr().out)["prediction"]
    assert list(prediction) == ["theta", "theta_dot"]
    for score in prediction.values():
        assert score["rmse_learned"] == pytest.approx(score["rmse_nominal"])
        assert 0 < score["coverage_2sigma"] <= 1


def test_out_holds_a_bag_plots_a_report_and_what_was_learned(tmp_path, log, capsys):
    out = tmp_path / "out"
    assert main(["replay", "pendulum", log, "--learn", "--out", str(out)]) == 0
    assert "would have intervened" in capsys.readouterr().out
    with (out / "bag" / "bag.mcap").open("rb") as file:
        assert len(list(make_reader(file).iter_messages("/command/shadow"))) == 300
    assert (out / "phase_plane.png").read_bytes().startswith(b"\x89PNG")
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;log.csv" in page
    assert "<b>log" not in page
    assert SafetyFilter.from_config("pendulum", model=out / "learned.npz").health().labels > 250


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--model", "none.npz"], "Cannot read the model"),
        (
            ["--set", "csv.columns.theta=angle"],
            "no column 'angle' (set 'csv.columns.theta'); it has 'time', 'position'",
        ),
        (["--out", __file__], "is a file"),
    ],
)
def test_bad_input_gets_one_sentence(log, capsys, words, cause):
    assert main(["replay", "pendulum", log, *words]) == 2
    error = capsys.readouterr().err
    assert cause in error
    assert error.count("\n") == 1
