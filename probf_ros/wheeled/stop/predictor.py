"""The stop predictor of wheeled robots. Their backup is the command zero, or one that holds a slope."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from probf_ros.learning.health import Health
from probf_ros.learning.view import (
    LearnedModel,
)
from probf_ros.options.sections import FilterConfig
from probf_ros.safety.backup.predictor import Check, StopPredictor
from probf_ros.safety.socp.program import Socp
from probf_ros.scene.floor.points import FloorPoints
from probf_ros.scene.picture import StopPicture
from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.drive import Drive
from probf_ros.wheeled.drive.estimator import delayed_output, has_gentle_jerk
from probf_ros.wheeled.drive.witness import Witness, testify
from probf_ros.wheeled.stop import cones
from probf_ros.wheeled.stop.creep import counter_creep
from probf_ros.wheeled.stop.drawing import draw
from probf_ros.wheeled.stop.governor import Governor
from probf_ros.wheeled.stop.paths import HORIZON, check
from probf_ros.wheeled.stop.workspace import begin_tick, make_paths, measure, stop_margin

POINT_CLEARANCE = 0.03
"""Metres: three times a lidar's usual noise."""
_SIDEWAYS_SHARE = 1 / 3
"""Of the clearance to points. The rest is kept along the way: as much all round would stall beside walls."""
_SMOOTH_HOLD = 0.08
"""With `nearest`, a command must also be safe if it is held this long, s. One tick alone would zigzag."""
_RECOVERY_SPEED = 0.1
"""With `nearest`, a robot that is outside is led back at about this speed, m/s."""
_LUCK, _LUCKY_SCANS = 0.015, 2
"""A base that points have held edges on into under these metres of room only once so many scans in a row
have shown it. Else each lucky scan would take it nearer, until it touched."""
_BLIND_SECONDS, _CRAWLING = 5.0, 0.02
"""For how long the operator is told that unseen space alone has held the robot this near to a crawl, m/s."""


class WheeledPredictor(StopPredictor):
    """Sweeps the footprint along every plausible stop, past the barriers and the sensed points alike."""

    def __init__(self, model: LearnedModel, drive: Drive, config: FilterConfig) -> None:
        super().__init__(model, config)
        compiled, robot = model.robot, cast(Any, model.robot.robot)
        assert isinstance(compiled.scene.points, FloorPoints)
        settings, self.drive, self.points = robot.settings, drive, compiled.scene.points
        self.paths = make_paths(
            drive, self.points.store, compiled, settings["min_points"], settings["blind_speed"]
        )
        drive.configure(settings["max_braking"])
        self._governor = Governor(drive, self.paths.profiles.levers, config.dt)
        self._witness = Witness(echo=drive.echo, images=self.points.store.images, scales=drive.axes.scales)
        self._speed = self._governor.speed
        self.intervention = "scale" if robot.polygon else "nearest"
        self._scaling = (config.intervention or self.intervention) == "scale"
        self.decay = np.array([min(config.decay or (1.0 / (config.dt if self._scaling else _SMOOTH_HOLD),))])
        self._smooth_hold = max(1.0 / self.decay[0], settings["time_before_collision"])
        self._timeout = 0.0
        """Seconds for which a command stands where states cease."""
        self._point_clearance = POINT_CLEARANCE if config.clearance is None else config.clearance
        self.program = Socp(config.input_min, config.input_max, cones.ROWS, config.input_weights)
        self._zero = np.clip(0.0, self.program.low, self.program.high)
        self.command, self._creeping = self._zero.copy(), False
        # So that no tick waits for the compiler.
        testify(self._witness, 0)
        has_gentle_jerk(drive.estimator, 0)
        delayed_output(drive.estimator, 0, 0)
        self._delta, self._stop = config.margin, Check(0.0, 0, math.inf)
        self._begin()

    def reset(self) -> None:
        self.points.forget()
        self._begin()

    def _begin(self) -> None:
        self._governor.reset()
        self._sent = self._desired = self._checked = self._asked = self._zero.copy()
        self._t, self._blind_at, self._blind = math.nan, -math.inf, False
        self._held_by = 0, -_LUCKY_SCANS
        """The source whose points last left no room, and the count of its scans then."""

    def prepare(self, t: float, desired: Array, delta: float, hold: float, h: Array) -> Check:
        paths, store, readout = self.paths, self.points.store, self.model.readout
        self._t, self._delta, self._first = t, delta, True
        paths.x[:] = readout.estimate
        store.tracks.learning = self.drive.learning
        self.points.advance(t, paths.x)
        if self.drive.echo.heard and self.drive.learning:
            testify(self._witness, store.space.sources)
        paths.lookout.watching = self.points.watching
        clearance = self._point_clearance if self.points.names else 0.0
        paths.sideways, paths.onward = _SIDEWAYS_SHARE * clearance, (1.0 - _SIDEWAYS_SHARE) * clearance
        paths.hold, paths.smooth_hold = hold * self.config.dt, max(self._smooth_hold, self._timeout)
        paths.recovery = 0.0
        self.drive.set_delta(delta)
        begin_tick(paths, store, self.model.state_noise, delta, self.config.clearance or 0.0)
        self._creeping = counter_creep(paths, store, self._zero, self.command)
        measure(paths, store, readout.measured, h)
        margin, row = stop_margin(paths, delta)
        self._stop = Check(math.nan if math.isnan(margin) else 0.0, row, margin)
        return self._stop

    def check(self, u: Array, strict: bool) -> Check:
        """The tick's first is that of the desired command, which may pass at once if it is well clear."""
        first, self._first, self._checked = self._first, False, u
        if first:
            if self._governor.limit < math.inf and self._governor.turned_away(u, self._desired):
                self._governor.reset()
            self._desired = u
        if self._creeping and (u - self.command) @ self.paths.profiles.pull > 0.0:
            return Check(-1.0, *self._stop[1:])
        if not self._scaling and self._governor.swings_back(u, self._asked):
            return Check(-1.0, *self._stop[1:])
        too_fast = self._scaling and self._speed(u) > self._governor.limit
        if too_fast and (self._governor.firm or not first):
            return Check(-1.0, *self._stop[1:])
        self._ask_recovery(strict and not self._scaling)
        slack, _ = check(self.paths, u, HORIZON * too_fast, False)
        if first:
            *others, unseen, tubes = self.paths.slack.tolist()
            self._blind = unseen < 0.0 <= min(*others, tubes)
        return Check(slack - 0.99 * HORIZON * too_fast, *self._stop[1:])

    def most_share(self, u: Array) -> float:
        if not self._scaling:
            return 1.0
        governor, paths, speed = self._governor, self.paths, self._speed(u) + 1e-9
        most = governor.limit
        if governor.level < most:
            (source, scan), scans = self._held_by, self.points.store.images.written
            waits = governor.level == 0.0 and 0 <= scans[source] - scan < _LUCKY_SCANS
            slack, row = check(paths, governor.worthwhile / speed * u, HORIZON if waits else 0.0, False)
            by_points = len(paths.h) <= row < len(paths.slack) - 2
            if by_points and slack < 0.0:
                self._held_by = row - len(paths.h), int(scans[row - len(paths.h)])
            crawling = row == len(paths.slack) - 2 and governor.level < paths.lookout.blind_speed
            if slack < _LUCK * (waits and by_points) and not crawling:  # no noise moves `blind_speed`
                most = governor.level
        return min(most / speed, 1.0)

    def target(self, desired: Array) -> Array:
        self._asked, governor = np.clip(desired, self.program.low, self.program.high), self._governor
        speed, limited = self._speed(self._asked), governor.firm or governor.unacquainted
        return self._asked * (governor.limit / speed) if limited and speed > governor.limit else desired

    def linearise(self, desired: Array, first: bool, recovery: float) -> float:
        paths, program = self.paths, self.program
        self._ask_recovery(0.0)
        anchor = (
            cones.boundary(paths, np.clip(desired, program.low, program.high))
            if first
            else self._checked.copy()
        )
        self._ask_recovery(recovery)
        return 0.0 if cones.add_planes(paths, program, desired, anchor) else math.nan

    def sent(self, t: float, u: Array) -> None:
        self._sent = u
        if self._blind and self._speed(u) < _CRAWLING + self.paths.lookout.blind_speed:
            self._blind_at = t
        self._governor.note(t, u, self._desired if self._scaling else self._asked)

    def allow_for_timeout(self, seconds: float) -> float:
        """It checks the usual hold as well, since a longer turn may clear what that one hits."""
        self._timeout = seconds
        return 0.0

    def report(self, health: Health) -> Health:
        warnings = health.warnings
        if self._t - self._blind_at < _BLIND_SECONDS:
            warnings += (
                "The robot is sent where no source has seen free space, and keeps to 'blind_speed'.",
            )
        tracks = self.points.store.tracks
        distance = self.drive.stopping_distance(self._delta)
        return replace(
            health,
            warnings=warnings,
            stopping_distance=distance,
            odometry_echoes=self.drive.echo.heard,
            tracks=int(tracks.confirmed[: tracks.used].sum()),
            track_scale=tracks.scale,
            track_coverage=tracks.covered,
        )

    def picture(self) -> StopPicture | None:
        """Of the last tick; None before the first."""
        if math.isnan(self._t):
            return None
        return draw(self.paths, self.points, self._desired, self._sent, self._delta)

    def _ask_recovery(self, share: float) -> None:
        self.paths.recovery = share * _RECOVERY_SPEED * self._smooth_hold
