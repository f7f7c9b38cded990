"""The filter on MuJoCo bases. benchmarks/warehouse.py has the full count."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from probf_ros import SafetyFilter
from probf_ros.config import parse_config

pytest.importorskip("mujoco")

from benchmarks.drives import COURSES, draw_build, drive


@pytest.mark.parametrize(
    ("seed", "name"), [*itertools.product(range(4), ("wall", "leg")), (1, "door"), (16, "aisle")]
)
def test_a_first_drive_hits_nothing_and_gets_as_far_as_it_can(seed, name):
    build = replace(draw_build(seed), beams=1440)  # so fine that no stop outruns what it resolves
    course = COURSES[name](build, np.random.default_rng(seed))
    shield = SafetyFilter(parse_config(build.parameters()))
    alone, first, second = (drive(build, course, guard) for guard in (None, shield, shield))
    assert not (first.hit or second.hit)
    if alone.hit:
        assert max(first.gap, second.gap) < 0.06
    else:
        assert first.seconds < alone.seconds + 2.0
        assert second.seconds < alone.seconds + (0.5 if name == "door" else 1e-9)
    assert alone.hit == (name in ("wall", "leg"))


def test_a_base_that_a_coarse_lidar_holds_back_tests_its_brakes_and_reaches_full_speed():
    build = draw_build(16)
    course = COURSES["aisle"](build, np.random.default_rng(16))
    guarded = drive(build, course, SafetyFilter(parse_config(build.parameters())))
    assert not guarded.hit and guarded.speed > 0.97 * build.top_speed[0]


def test_a_gentle_jerk_that_was_first_taken_for_a_lag_is_found_again():
    build = draw_build(1229)
    course = COURSES["wall"](build, np.random.default_rng([1229, 1]))
    guarded = drive(build, course, SafetyFilter(parse_config(build.parameters())), 1229, weaving=True)
    assert build.jerk[0] < 1.5 and not guarded.hit and guarded.gap < 0.1
