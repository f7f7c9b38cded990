"""What an installation gets."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from probf_ros.config.files import builtin_configs

ROOT = Path(__file__).parents[1]
FOLDERS = ("config", "launch", "probf_ros", "resource")
PROGRAM = """
import probf_ros
from probf_ros.config import load_config
from probf_ros.config.files import builtin_configs
from probf_ros.model.loading import load_robot

for name in builtin_configs():
    load_robot(config := load_config(name))
    print(name, probf_ros.__file__, builtin_configs()[name], config.simulator.model)
"""


def test_a_wheel_from_the_source_archive_holds_every_file_and_finds_its_configs(tmp_path):
    pytest.importorskip("setuptools", "70.1")
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ROOT.iterdir():
        if file.is_file():
            shutil.copy(file, source)
    for deep in ("config/new/meshes/part.stl", "probf_ros/simulation/assets/world.xml"):
        (source / deep).parent.mkdir(parents=True)
        (source / deep).touch()
    files = [
        str(f.relative_to(source)) for name in FOLDERS[:3] for f in (source / name).rglob("*") if f.is_file()
    ]

    def build(kind, folder):
        program = f"from setuptools import build_meta; build_meta.build_{kind}({str(tmp_path)!r})"
        subprocess.run([sys.executable, "-c", program], cwd=folder, check=True, capture_output=True)

    build("sdist", source)
    shutil.unpack_archive(*tmp_path.glob("*.tar.gz"), tmp_path / "unpacked")
    build("wheel", *(tmp_path / "unpacked").iterdir())
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        assert set(files) <= {re.sub(r".*/share/probf/", "", name) for name in wheel.namelist()}
        wheel.extractall(site := prefix / "lib" / "site-packages")
    shutil.move(*site.glob("*.data/data/share"), prefix)

    environment = os.environ | {"PYTHONPATH": str(site)}
    lines = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=prefix, env=environment, text=True)
    found = {name: paths for name, *paths in map(str.split, lines.splitlines())}
    assert found.keys() == builtin_configs().keys()
    assert all(
        Path(path).is_relative_to(prefix) and Path(path).is_file() for each in found.values() for path in each
    )


def test_the_colcon_recipes_take_the_packages_own_bounds():
    for recipe in ("docs/ros.md", ".github/workflows/ros.yml"):
        assert '-r src/probf/requirements.txt "numpy<2" "setuptools<80"' in (ROOT / recipe).read_text()
    assert re.search(r"^numba>=.*,<", (ROOT / "requirements.txt").read_text(), re.M)
