"""The plain Python that owns what a wheeled robot knows of its drive."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from probf_ros.learning.actuator import Actuator
from probf_ros.learning.history import CommandHistory
from probf_ros.native.jit import entry
from probf_ros.options.config import Config
from probf_ros.support.arrays import Array, Indices
from probf_ros.wheeled.drive.brakes import Brakes, bound_limits, longest_stop
from probf_ros.wheeled.drive.echo import Echo, listen
from probf_ros.wheeled.drive.ensemble import Ensemble
from probf_ros.wheeled.drive.estimator import Estimator, has_gentle_jerk, observe_speeds, update_present
from probf_ros.wheeled.drive.output import equivalent_command, resembles_ours
from probf_ros.wheeled.drive.prior import ESTIMATE, TURNING_UNIT, make_prior
from probf_ros.wheeled.drive.response import CEILING, DELAY, DOWN, EASING, GAIN, JERK, LAG, SHORT, UP
from probf_ros.wheeled.drive.saved import read_drive
from probf_ros.wheeled.drive.window import Window

_WILDEST = 4.0
"""A speed of more than this many times the top one is a broken number, which the drive does not follow."""
_SETTLED = 0.15
"""The delay is settled where the members' lie within this many seconds."""
_NO_CEILING = 0.85
"""Of the top speed."""
_UNLIMITED = 10.0
"""Units of speed a second. A higher limit is reported as none."""
_MOST_BRAKING, _TRUSTED_SHARE = 0.5, 0.5
"""The reserve, unless `max_braking` is given. A stop is planned on at most these m/s², which a wet or dusty
floor still passes on, and on this share of the brakes that were shown, which is what a doubled mass
leaves."""


class Axes(NamedTuple):
    """A wheeled robot's inputs, as its nominal model has them. The last one turns it."""

    speeds: Indices
    """The state that each drives."""
    lags: Array
    scales: Array
    """That speed, under a command of 1."""
    top: Array
    """The largest command."""


class Estimate(NamedTuple):
    """One axis going forward, in the units of its speed. A rate is `inf` where no limit has shown."""

    speeding_up: float
    braking: float
    least_braking: float
    """The least that is plausible."""
    jerk: float
    delay: float
    lag: float
    gain: float


class Drive(Actuator):
    """Learns each axis's delay, limits and lag. `brakes` is what the stop's kernels work on."""

    def __init__(
        self, axes: Axes, states: Sequence[str], commands: CommandHistory, config: Config, delay: float
    ) -> None:
        self.axes, self._states, count = axes, states, len(axes.top)
        units = np.append(np.ones(count - 1), TURNING_UNIT) / axes.scales
        limits = (config.input_rate_max / units).tolist() if config.input_rate_max else None
        self._prior = make_prior(axes.lags, axes.top / units, limits, delay, config.delay_error)
        self._longest_delay = math.exp(self._prior.bounds[0, 1, DELAY]) - SHORT
        self._ensemble = Ensemble(Window(commands, self._longest_delay, count), units, self._prior)
        self.estimator = Estimator(self._ensemble, axes.top)
        self.brakes, self.echo = (
            Brakes(estimator=self.estimator, scales=axes.scales),
            Echo(estimator=self.estimator, top=axes.top),
        )
        self.configure(config.options.get("max_braking"))
        self.speeds = np.zeros(count)
        """The last ones, in the commands' units."""
        self.explained: Array = np.zeros(len(states))
        self.learning, self._declared_delay = True, delay
        self._output, self._t = np.zeros(count), math.nan
        self._started_from = self.export()
        """What holds again where the odometry turns out to have taught nothing."""
        # So that no tick waits for the compiler.
        _read_speeds(self.explained, axes.speeds, axes.scales, axes.top, self.speeds)
        observe_speeds(self.estimator, 0.0, self.speeds, False, True)
        resembles_ours(self.estimator, 0.0, self.speeds, self._output)
        listen(self.echo, 0.0, self.speeds, 0.0)
        self._explain(0.0, 1.0)
        self.stopping_distance(0.0)
        self.set_delta(config.margin)

    def configure(self, max_braking: float | None) -> None:
        """Also after `axes.top` has changed. A number replaces the reserve."""
        brakes, bounds = self.brakes, self._prior.bounds
        brakes.most, brakes.share = (max_braking, 1.0) if max_braking else (_MOST_BRAKING, _TRUSTED_SHARE)
        before, bounds[:, 1, CEILING] = (
            np.exp(bounds[:, 1, CEILING]),
            np.log(self.axes.top / self._ensemble.units),
        )
        if not np.allclose(before, self.axes.top / self._ensemble.units):
            self._take(self._under_our_top(self._ensemble.members, before * self._ensemble.units))

    def set_delta(self, delta: float) -> None:
        if delta != self.estimator.delta:
            self.estimator.delta = delta
            update_present(self.estimator)

    @property
    def delay(self) -> float:
        return float(self.estimator.present.values[0, DELAY, ESTIMATE])

    @property
    def delay_settled(self) -> bool:
        return bool(np.ptp(np.exp(self._ensemble.members[0, :, DELAY])) < _SETTLED)

    def warnings(self) -> list[str]:
        if np.ptp(self._prior.bounds[0, :, DELAY]) and self.delay > self._longest_delay - 1e-6:
            return [
                "The delay is the longest that is looked for, and the true one may lie beyond: set 'delay'."
            ]
        return []

    def describe(self, delta: float) -> dict[str, Any]:
        """A limit that has not shown is None."""
        axes = {
            self._states[state]: {
                name: round(value, 3) if math.isfinite(value) else None
                for name, value in self.estimate(a, delta)._asdict().items()
            }
            for a, state in enumerate(self.axes.speeds)
        }
        return {"axes": axes, "stopping_distance": round(self.stopping_distance(delta), 3)}

    def reset(self) -> None:
        self._t = math.nan

    def observe(self, t: float, x: Array, applied: Array, learn: bool) -> Array:
        _read_speeds(x, self.axes.speeds, self.axes.scales, self.axes.top, self.speeds)
        seconds, self._t, self.learning = t - self._t, t, learn
        anew = math.isnan(seconds) or (
            len(applied) > 0 and not resembles_ours(self.estimator, t, self.speeds, applied)
        )
        following = observe_speeds(self.estimator, t, self.speeds, learn, anew) and seconds > 0
        if listen(self.echo, t, self.speeds, seconds if following else 0.0):
            self.estimator.travel[:] = self._started_from["travel"]
            self._take(self._started_from["members"])
        if not following:
            self.explained[:] = 0.0
            return applied
        self._explain(t, seconds)
        return self._output

    def expect_logs(self) -> None:
        """They have few slowdowns that end above rest."""
        self.estimator.from_logs = True

    def estimate(self, a: int, delta: float) -> Estimate:
        self.set_delta(delta)
        values, unit = self.estimator.present.values[a], self._ensemble.units[a]
        gains = self.axes.scales[a] * values[GAIN]

        def rate(p: int, member: int) -> float:
            return (
                float(gains[member] * values[p, member])
                if values[p, member] < _UNLIMITED * unit
                else math.inf
            )

        return Estimate(
            speeding_up=rate(UP, ESTIMATE),
            braking=rate(DOWN, ESTIMATE),
            least_braking=min(rate(DOWN, member) for member in range(len(gains))),
            jerk=float(gains[ESTIMATE] * values[JERK, ESTIMATE])
            if has_gentle_jerk(self.estimator, a)
            else math.inf,
            delay=float(values[DELAY, ESTIMATE]),
            lag=float(values[[LAG, EASING], ESTIMATE].sum()),
            gain=float(gains[ESTIMATE]),
        )

    def stopping_distance(self, delta: float) -> float:
        """The longest plausible stop from full speed ahead, m, as the filter plans it."""
        self.set_delta(delta)
        bound_limits(self.brakes)
        return longest_stop(self.brakes)

    def export(self) -> dict[str, Array]:
        """What has been learned, for the model file."""
        estimator = self.estimator
        learned = {"members": self._ensemble.members, "noise": estimator.noise, "travel": estimator.travel}
        learned["top"] = self.axes.top
        return {name: value.copy() for name, value in learned.items()}

    def stage(self, saved: dict[str, Array]) -> dict[str, Array]:
        return read_drive(saved, self._prior.starts, self._ensemble.units)

    def adopt(self, staged: dict[str, Array]) -> None:
        """Take over each axis that was learned from more travel than ours."""
        taken, estimator = staged["travel"] > self.estimator.travel, self.estimator
        estimator.noise[taken], estimator.travel[taken] = staged["noise"][taken], staged["travel"][taken]
        self._take(self._under_our_top(staged["members"], staged["top"]), taken)
        if taken.any():
            self._started_from = self.export()

    def _under_our_top(self, members: Array, top: Array) -> Array:
        """A ceiling near the `top` that it was learned under is none."""
        members, ceilings = (
            members.copy(),
            members[:, :, CEILING] - np.log(top / self._ensemble.units)[:, None],
        )
        members[:, :, CEILING] += np.where(
            ceilings > math.log(_NO_CEILING), np.log(self.axes.top / top)[:, None], 0.0
        )
        return members

    def _take(self, members: Array, axes: Any = slice(None)) -> None:
        ensemble, bounds = self._ensemble, self._prior.bounds
        members = np.clip(members, bounds[:, :1], bounds[:, 1:])[axes]
        ensemble.members[axes] = ensemble.anchors[axes] = ensemble.recent[axes] = members
        ensemble.shown_up[axes] = members[:, :, UP:DOWN].max(axis=1)
        update_present(self.estimator)

    def _explain(self, t: float, seconds: float) -> None:
        until = t - self._declared_delay
        equivalent_command(self.estimator, until, seconds, *self.axes[:3], self._output, self.explained)


@entry
def _read_speeds(x: Array, states: Indices, scales: Array, top: Array, out: Array) -> None:
    for a, i in enumerate(states):
        out[a] = min(max(x[i] / scales[a], -_WILDEST * top[a]), _WILDEST * top[a])
