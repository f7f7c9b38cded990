"""A base's tick: the backup constraint on what its zones and masks leave of the command."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, cast

import numpy as np

from probf_ros.errors import ConfigError
from probf_ros.learning.view import LearnedModel
from probf_ros.options.config import Config
from probf_ros.safety.backup.constraint import BackupConstraint
from probf_ros.safety.backup.predictor import Check
from probf_ros.scene.layout import KEEPOUT, Layout
from probf_ros.scene.zones import Zone
from probf_ros.support.arrays import Array
from probf_ros.wheeled.drive.drive import Drive
from probf_ros.wheeled.limits import Limits
from probf_ros.wheeled.stop.paths import check
from probf_ros.wheeled.stop.predictor import WheeledPredictor

_OF_THE_STOP = {"footprint", "clearance", "max_braking", "input_min", "input_max"}
"""The parameters that change at run time, and on which the stop is planned."""
_OF_A_BLOCK = {"exclude", "max_points", *Zone._fields} - {"footprint_topic"}
"""And those of a source or a zone."""
_NUDGES = (0.05, 1.0)
"""Of the way from the command that went out to the desired one. What refuses the first is what binds."""


class BaseConstraint(BackupConstraint):
    predictor: WheeledPredictor
    _robot: Any
    _limit: str

    def __init__(self, model: LearnedModel, drive: Drive, config: Config) -> None:
        assert isinstance(model.robot.scene.points, Layout)
        self._robot = cast(Any, model.robot.robot)
        self._drive, self._layout, self._timeout = drive, model.robot.scene.points, 0.0
        self._intervention = config.intervention or ("scale" if self._robot.polygon else "nearest")
        self._plan(model, config)
        self._limits = Limits(self._robot, self._layout, config)

    def reconfigure(self, config: Config, names: Collection[str]) -> None:
        for name in names:
            block, _, member = name.rpartition(".")
            if not (member in _OF_A_BLOCK if block else name in _OF_THE_STOP or name == "polygons"):
                super().reconfigure(config, [name])
        robot, top = self._robot, self._drive.axes.top
        if len(config.input_min) != len(top):
            raise ConfigError(f"'input_min' and 'input_max' need {len(top)} entries each.")
        if not np.array_equal(
            np.clip(0.0, config.input_min, config.input_max), np.clip(0.0, self._low, self._high)
        ):
            raise ConfigError("'input_min' and 'input_max' must leave the command that stops as it is.")
        outline = robot.polygon, robot.radius
        robot.read_options(config)
        self._layout.exclude(robot.sources)
        if reshaped := outline != (robot.polygon, robot.radius):
            self._layout.reshape(robot.polygon, robot.radius)
            robot.widen_barriers(self.model.robot)
        if reshaped or _OF_THE_STOP.intersection(names):
            np.maximum(np.abs(config.input_min), np.abs(config.input_max), out=top)
            self._plan(self.model, config)
        self._limits = Limits(robot, self._layout, config)

    def allow_for_timeout(self, seconds: float) -> None:
        self._timeout = seconds
        super().allow_for_timeout(seconds)

    def decide(self, t: float, delta: float, hold: float) -> tuple[int, int, float, bool]:
        self._stopping_distance = self._drive.stopping_distance(delta) if self._layout.masks else 0.0
        return super().decide(t, delta, hold)

    def blocker(self) -> str:
        paths, wanted = self.predictor.paths, np.clip(self._target, self._low, self._high)
        if np.array_equal(self.command, wanted) and self._limit:
            return self._limit
        for share in _NUDGES:
            if check(paths, self.command + share * (wanted - self.command), 0.0, True)[0] < 0.0:
                self._refuser = self._name_refusal(paths.slack)
                break
        return self._refuser  # the speed returns gently after it

    def _plan(self, model: LearnedModel, config: Config) -> None:
        config = replace(config, intervention=self._intervention)
        super().__init__(model, config, WheeledPredictor(model, self._drive, config))
        self.allow_for_timeout(self._timeout)
        self._limit, self._refuser = "", "the return to speed"

    def _choose(self, desired: Array, backup: Check) -> tuple[Array, Check]:
        self._limit = ""
        if not self._limits:
            return super()._choose(desired, backup)
        share, self._limit = self._share(desired, True)
        if not share:  # nor may `nearest` lead it out of an obstacle
            self._target = 0.0 * desired
            return self.predictor.command.copy(), backup
        u, found = super()._choose(share * desired, backup)
        if not self._scale and (steered := self._share(u, False)[0]) < 1.0 - 1e-9:
            return self._scaled(steered * u, backup)
        return u, found

    def _share(self, u: Array, slowing: bool) -> tuple[float, str]:
        """The factor that the tightest limit leaves of a command, and its name. All keep the curvature."""
        *linear, angular = u.tolist()
        least, name = 1.0, ""
        for limit in self._limits.on(u, self._stopping_distance):
            share = limit.share(math.hypot(*linear), abs(angular))
            if slowing and limit.ratio < 1.0:  # of what the robot would do, were it asked for too much
                share = limit.ratio * self._within_bounds(u)
            if share < least:
                least, name = share, limit.name
        return least, name

    def _within_bounds(self, u: Array) -> float:
        over = (bounded := np.clip(u, self._low, self._high)) != u
        return float((bounded[over & (bounded * u > 0)] / u[over & (bounded * u > 0)]).min(initial=1.0))

    def _name_refusal(self, slack: Array) -> str:
        """What lies behind a wall is unseen too, so that comes last."""
        names, paths = self.model.robot.barrier_names, self.predictor.paths
        if slack[row := int(slack[: len(names)].argmin())] < 0.0:
            if names[row] == KEEPOUT:
                return f"the {KEEPOUT}"
            return f"the {'source' if row >= len(paths.h) else 'barrier'} '{names[row]}'"
        if slack[-1] < 0.0:
            return "the track at ({:.2f}, {:.2f})".format(*paths.tubes.circles[paths.tubes.binding, 0, :2])
        return "unseen space"
