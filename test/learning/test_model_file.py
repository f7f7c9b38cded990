import io
import os
import resource
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rigs import CART, Rig, errors, write_robot

from probf_ros import ModelError, SafetyFilter
from probf_ros.learning.persistence.model_file import FORMAT_VERSION, decode, encode
from probf_ros.support import limits


@pytest.fixture(scope="module")
def trained():
    rig = Rig("pendulum")
    rig.episode()
    return rig.shield


def altered(content, **changes):
    arrays, buffer = dict(np.load(io.BytesIO(content))) | changes, io.BytesIO()
    np.savez(buffer, **{name: value for name, value in arrays.items() if value is not None})
    return buffer.getvalue()


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_every_format_version_still_opens_whole(version):
    """Each is the pendulum after one episode, as that version wrote it. Never write one anew."""
    file = Path(__file__).parent / f"pendulum_format_{version}.npz"
    rig = Rig("pendulum", model=file)
    stored, loaded = np.load(file), np.load(io.BytesIO(rig.shield.export_model()))
    for name in ("mean", "covariance", "data", "labels", "delay", "amplitudes", "lengthscales"):
        assert np.array_equal(loaded[name], stored[name]), name
    nominal, learned = errors(Rig("pendulum", model=file, learn=False).episode(1), 1)
    assert learned < 0.3 * nominal


@pytest.mark.parametrize("version", [1, 2])
def test_a_running_filter_takes_a_model_that_has_no_damping(version):
    file, shield = Path(__file__).parent / f"pendulum_format_{version}.npz", Rig("pendulum").shield
    shield.adopt(shield.stage_model(file.read_bytes()))
    again = SafetyFilter(shield.config, decode(shield.export_model()))
    stored = SafetyFilter.from_config("pendulum", model=file)
    x = np.array([0.3, -1.0])
    assert again.learned.residual(x) == pytest.approx(stored.learned.residual(x), abs=1e-12)
    assert again.learner.prior.size == stored.learner.prior.size + 1


def test_a_model_survives_its_file(trained):
    content = trained.export_model()
    first, second = (np.load(io.BytesIO(each)) for each in (content, encode(decode(content))))
    assert {name: first[name].tolist() for name in first} == {name: second[name].tolist() for name in second}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": FORMAT_VERSION + 1}, "newer format"),
        ({"format_version": None}, "no ProBF model"),
        ({"mean": None}, "has no 'mean'"),
        ({"mean": np.zeros(3)}, "'mean' has the shape"),
        ({"fast": np.array([np.nan])}, "not finite, in 'fast'"),
        ({"covariance": -np.eye(36)}, "not positive definite"),
        ({"blocks": np.array([[0, 0], [0, 7]])}, "'blocks'"),
        ({"signature": "[]"}, "damaged"),
        ({"mean": np.array([print], object)}, "damaged.*pickle"),
        ({"mean": np.full(36, 3.0)}, "worse than the one in use"),
    ],
)
def test_a_bad_model_is_refused_with_its_reason(trained, changes, cause):
    with pytest.raises(ModelError, match=cause):
        trained.stage_model(altered(trained.export_model(), **changes))


def test_another_robots_model_is_refused(trained, tmp_path):
    trained.save(file := tmp_path / "model.npz")
    with pytest.raises(ModelError, match="another robot's"):
        SafetyFilter.from_config("segway", model=file)
    with pytest.raises(ModelError, match=r"parameters\.l = 0\.5"):
        SafetyFilter.from_config("pendulum", model=file, **{"parameters.l": 0.3})


def test_a_model_outlives_a_new_barrier_but_not_new_dynamics(tmp_path):
    SafetyFilter(write_robot(tmp_path)).save(file := tmp_path / "model.npz")
    moved = SafetyFilter(write_robot(tmp_path, CART.replace("1 - x.q", "0.5 - x.q"), model=file))
    assert moved.step(0.0, [0.0, 0.0], [0.0]).h[0] == 0.5
    with pytest.raises(ModelError, match="other dynamics"):
        SafetyFilter(write_robot(tmp_path, CART.replace("/ p.mass", "/ p.mass - x.q"), model=file))


def test_a_small_file_that_unpacks_past_the_limit_is_refused():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("mean.npy", bytes(limits.MODEL_BYTES + 1))
    with pytest.raises(ModelError, match="over the limit"):
        decode(buffer.getvalue())


@settings(max_examples=150)
@given(data=st.data())
def test_damage_anywhere_is_refused_or_harmless(trained, data):
    whole = trained.export_model()
    at = data.draw(st.integers(0, len(whole)))
    try:
        model = decode(
            whole[:at] + data.draw(st.binary(max_size=4)) + whole[data.draw(st.integers(at, at + 4)) :]
        )
    except ModelError as error:
        assert "\n" not in str(error)
    else:
        assert np.array_equal(model.mean, trained.model().mean)


def test_a_full_disk_leaves_the_old_file_whole(trained, tmp_path):
    (file := tmp_path / "model.npz").write_bytes(b"old")
    before, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
    try:
        with pytest.raises(ModelError, match="Cannot write"):
            trained.save(file)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    assert (os.listdir(tmp_path), file.read_bytes()) == (["model.npz"], b"old")


@pytest.mark.processes
def test_a_kill_while_saving_leaves_the_old_file_whole(tmp_path):
    (file := tmp_path / "model.npz").write_bytes(b"old")
    program = f"""
import pathlib, resource, signal
from probf_ros.support.files import write_atomically
signal.signal(signal.SIGXFSZ, signal.SIG_DFL)  # the kernel kills this process in mid-write
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
write_atomically(pathlib.Path({str(file)!r}), bytes(100_000))
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == -signal.SIGXFSZ
    assert file.read_bytes() == b"old"
