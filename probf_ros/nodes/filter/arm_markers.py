"""An arm's spheres, its planes and its obstacles as RViz markers, in the frame of its root link."""

import numpy as np
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation
from visualization_msgs.msg import Marker, MarkerArray

from probf_ros.arm.barriers import ArmBarriers
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.nodes.filter.markers import GREY, colour_of, marker_of
from probf_ros.runtime.decision import Decision
from probf_ros.support.arrays import Array

_OPACITY = 0.4
_THICKNESS = 0.002


class ArmMarkers:
    def __init__(self, shield: SafetyFilter) -> None:
        (barriers,) = shield.compiled.barrier_sets
        assert isinstance(barriers, ArmBarriers)
        self._barriers = barriers

    def draw(self, tick: Decision, frame: str, stop: object = None) -> MarkerArray:
        body, colour = self._barriers.body, colour_of(tick)
        text = marker_of("status", Marker.TEXT_VIEW_FACING, colour, (0.0, 0.0, body.length / 15))
        text.text, text.pose.position.z = str(tick.result.status), 1.1 * body.length
        scene = self._barriers.scene
        solids = [
            _box("obstacles", row[:3], sides) if sides.any() else _ball("obstacles", GREY, row[:3], row[3])
            for row, sides in zip(scene.balls, scene.shapes.sides, strict=False)
        ]
        solids += [self._plane(plane) for plane in self._barriers.geometry.shapes.planes]
        if np.isfinite(tick.state).all():
            centres = body.centres_at(tick.state[: len(tick.state) // 2])
            solids += [_ball("robot", colour, *sphere) for sphere in zip(centres, body.radii, strict=True)]
        for index, each in enumerate(solids):
            each.id, each.color.a = index, _OPACITY
        markers = [Marker(action=Marker.DELETEALL), text, *solids]
        for each in markers:
            each.header.frame_id = frame
        return MarkerArray(markers=markers)

    def _plane(self, plane: Array) -> Marker:
        sides = np.vstack([self._barriers.body.length * null_space(plane[None, :3]).T, np.zeros(3)])
        return _box("safe_set", plane[:3] * (plane[3] - _THICKNESS / 2), sides)


def _box(name: str, centre: Array, sides: Array) -> Marker:
    halves = np.linalg.norm(sides, axis=1)
    x, y, z = np.maximum(2 * halves, _THICKNESS).tolist()
    box = marker_of(name, Marker.CUBE, GREY, (x, y, z))
    at, turn, there = box.pose.position, box.pose.orientation, halves > 0
    at.x, at.y, at.z = centre.tolist()
    axes = sides[there] / halves[there, None]
    turn.x, turn.y, turn.z, turn.w = Rotation.align_vectors(axes, np.eye(3)[there])[0].as_quat().tolist()
    return box


def _ball(name: str, colour: tuple[float, float, float], centre: Array, radius: float) -> Marker:
    width = 2 * float(radius)
    ball = marker_of(name, Marker.SPHERE, colour, (width, width, width))
    ball.pose.position.x, ball.pose.position.y, ball.pose.position.z = centre.tolist()
    return ball
