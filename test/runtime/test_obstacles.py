"""Markers as discs, without ROS."""

import math

import numpy as np
import pytest

from probf_ros.logs.bag.cdr import blank
from probf_ros.runtime.obstacles import CUBE, CYLINDER, DELETEALL, SPHERE_LIST, TEXT, Obstacles

MESH = 10


def marker(number=0, kind=CYLINDER, x=1.0, seconds=0, **fields):
    made = blank("visualization_msgs/msg/Marker")
    vars(made).update(id=number, type=kind, **fields)
    made.pose.position.x, made.scale.x, made.scale.y, made.lifetime.sec = x, 0.6, 0.8, seconds
    return made


def obstacles(*markers):
    made = Obstacles(3, lambda frame, stamp: lambda point: point, lambda discs: None)
    made.receive(markers, 10.0)
    return made


def xs(present, now):
    assert present.review(now) == ""
    return [x for x, _, _ in present.discs]


def test_each_shape_is_covered_by_its_discs():
    turned = marker(2, SPHERE_LIST, points=[marker(x=2.0).pose.position])
    turned.pose.orientation.z = turned.pose.orientation.w = 1.0
    shapes = obstacles(marker(), marker(1, CUBE), turned, marker(3, TEXT))
    assert shapes.review(10.0) == ""
    assert np.allclose(shapes.discs, [(1, 0, 0.4), (1, 0, 0.5), (1, 2, 0.4)])


def test_obstacles_move_expire_and_are_deleted():
    present = obstacles(marker(0, seconds=2), marker(1), marker(1, x=3.0), marker(2, ns="other"))
    assert xs(present, 11.9) == [1.0, 3.0, 1.0]
    assert xs(present, 12.0) == [3.0, 1.0]
    present.receive([marker(action=DELETEALL, ns="other")], 12.0)
    assert xs(present, 12.0) == [3.0]
    present.receive([marker(action=DELETEALL)], 12.0)
    assert xs(present, 12.0) == []


@pytest.mark.parametrize(
    ("markers", "cause"),
    [
        ([marker(number) for number in range(4)], "'max_obstacles' is 3"),
        ([marker(x=math.nan)], "not finite"),
        ([marker(kind=MESH)], "no cylinder"),
    ],
)
def test_an_obstacle_is_never_dropped_in_silence(markers, cause):
    present = obstacles(*markers)
    assert cause in present.review(10.0) and cause in present.review(11.0)
