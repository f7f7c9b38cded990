"""One simulation and what must come of it, whether `launch` or the built-in runner starts the nodes."""

import json
from pathlib import Path

from mcap.reader import make_reader

from probf_ros import SafetyFilter
from probf_ros.logs.bag.writer import standard_types

SETTINGS = {"episodes": 2, "test_episodes": 1, "seed": 3}
TICKS = 3 * 1500


def check_results(out):
    out = Path(out)
    summary = json.loads((out / "summary.json").read_text())
    first, second, test = summary["episodes"]
    assert summary["violations"] == 0 and summary["least_h"] >= 0
    assert summary["nominal"]["violations"] == 3
    assert first["model"] == second["model"] == "adopted"
    assert not test["training"] and 0 < test["mean_change"] < 0.05 and test["model_error"] < 0.2
    assert (out / "phase_plane.png").read_bytes().startswith(b"\x89PNG")
    assert SafetyFilter.from_config("segway", model=out / "model.npz").health().labels > 2900

    (file,) = (out / "bag").glob("*.mcap")
    with file.open("rb") as stream:
        messages = list(make_reader(stream).iter_messages())
    topics = [channel.topic for _, channel, _ in messages]
    for schema, _, message in messages:
        assert standard_types().deserialize_cdr(message.data, schema.name)  # as any user of rosbags would
    assert [topics.count(name) for name in ("/state", "/command/desired", "/command/safe")] == [TICKS] * 3
    return summary
