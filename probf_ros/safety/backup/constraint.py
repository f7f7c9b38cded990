"""The backup constraint's tick, for every robot. Its work is bounded: past that, the backup answers."""

import math

import numpy as np

from probf_ros.learning.health import Health
from probf_ros.learning.history import push
from probf_ros.learning.view import LearnedModel
from probf_ros.options.sections import FilterConfig
from probf_ros.safety.backup.predictor import Budget, Check, StopPredictor
from probf_ros.safety.constraint import MET, Constraint
from probf_ros.safety.result import Cause
from probf_ros.safety.socp.cuts import Cuts, solve_by_cuts
from probf_ros.safety.socp.solvers import EcosSolver
from probf_ros.scene.picture import StopPicture
from probf_ros.support.arrays import Array

_RECOVERIES = (1.0, 0.25, 0.0)
"""Where a program has no solution, less recovery is asked for."""
_LEAST_SECANT = 0.1
"""Of the line from the backup's command. A secant that ends nearer than this is too crude to be tried."""
_SCALES = 256
"""`scale` finds its factor to within one part in this many."""


class BackupConstraint(Constraint):
    """Allows a command if the learned model can still be brought to rest inside every barrier after it."""

    def __init__(self, model: LearnedModel, config: FilterConfig, predictor: StopPredictor) -> None:
        super().__init__(model, config)
        self.predictor, self.decay, self.fallback = predictor, predictor.decay, predictor.fallback
        self.fallback_stops, self.calibration = predictor.fallback_stops, predictor.calibration
        self.solver, self._ecos = EcosSolver(predictor.program), config.solver == "ecos"
        self._scale = (config.intervention or predictor.intervention) == "scale"
        self._low, self._high = np.array(config.input_min), np.array(config.input_max)
        self._cuts, self._outside = Cuts(m=len(self._low)), False
        self._target = self.desired
        self._eased = 0
        """How many of the recoveries have failed on this tick. A later pass does not try those again."""

    def decide(self, t: float, delta: float, hold: float) -> tuple[int, int, float, bool]:
        predictor, desired = self.predictor, self.desired
        backup = predictor.prepare(t, desired, delta, hold, self.h)
        if math.isnan(backup.slack):
            return Cause.MODEL_NOT_FINITE, backup.barrier, 0.0, False
        u, found = self._choose(desired, backup)
        self.command[:] = u
        push(self.model.commands, t, u)
        predictor.sent(t, u)
        outcome, barrier = MET, found.barrier
        self._outside = False
        if found.margin < delta:
            outcome = Cause.MARGIN_MISSED if found.margin >= 0.0 else Cause.UNSAFE
        if self.h[least := int(self.h.argmin())] < 0.0:
            outcome, barrier, self._outside = Cause.OUTSIDE, least, True
        reached = 0.0 if self._outside else min(max(found.margin, 0.0), delta)
        return outcome, barrier, reached, u.tolist() == desired.tolist()

    def kind(self, barrier: int) -> str:
        return "backup"

    def name(self, barrier: int) -> str:
        return self.predictor.name_outside(barrier) if self._outside else self.predictor.name(barrier)

    def blocker(self) -> str:
        return self.predictor.name(self.refused)

    def allow_for_timeout(self, seconds: float) -> None:
        super().allow_for_timeout(self.predictor.allow_for_timeout(seconds))

    def report(self, health: Health) -> Health:
        return self.predictor.report(health)

    def picture(self) -> StopPicture | None:
        return self.predictor.picture()

    def reset(self) -> None:
        self.predictor.reset()

    def adopt(self, staged: None) -> None:
        if self.calibration:  # a new model does not answer for the last one's errors
            self.calibration.excess, self.calibration.on_prior = 0.0, False

    def compile(self) -> None:
        if not self._scale:
            self.predictor.linearise(self.desired, True, 1.0)
            solve_by_cuts(self.predictor.program, self._cuts, 0.0)
            self.predictor.read(self.desired, self.command)
            if self._ecos:
                self.solver.compile()

    @property
    def _budget(self) -> Budget:
        """It shrinks within a tick, as less recovery is asked for."""
        return self.predictor.budgets[min(self._eased, len(_RECOVERIES) - 1)]

    def _choose(self, desired: Array, backup: Check) -> tuple[Array, Check]:
        self._target = desired if self._scale else self.predictor.target(desired)
        u = np.minimum(np.maximum(self._target, self._low), self._high)
        if (found := self.predictor.check(u, True)).slack >= 0.0:
            return u, found
        self.refused = found.barrier
        return self._scaled(u, backup) if self._scale else self._nearest(backup)

    def _nearest(self, backup: Check) -> tuple[Array, Check]:
        """The cone program's answer, if the true prediction allows it; else one nearer the backup's."""
        predictor, u, found = self.predictor, self.predictor.command.copy(), backup
        self._eased = 0
        for attempt in range(self._budget.passes):
            if attempt >= self._budget.passes or not self._solve(attempt == 0):
                break
            predictor.read(self._target, u)
            np.minimum(np.maximum(u, self._low, out=u), self._high, out=u)
            if (found := predictor.check(u, False)).slack >= 0.0:
                return u, found
        if u.tolist() == predictor.command.tolist():
            return u, backup
        # The slack is nearly concave along the line, so the secant's zero is allowed, and near the true one.
        share = backup.slack / (backup.slack - found.slack)
        if _LEAST_SECANT < share < 1.0:
            u = predictor.command + share * (u - predictor.command)
            if (found := predictor.check_briefly(u, False)).slack >= 0.0:
                return u, found
        # A robot with no margin to spare must still get the small steps that take it away from its barrier.
        power = 1 if share > _LEAST_SECANT else 3
        return self._search(predictor.command, u, backup, power)

    def _solve(self, first: bool) -> bool:
        solver = self.solver
        for recovery in _RECOVERIES[self._eased :]:
            if math.isnan(delta := self.predictor.linearise(self._target, first, recovery)):
                return False
            # ECOS gets one try a tick: on a program with no solution it would make the tick late.
            if first and recovery == 1.0 and self._ecos and solver.attempt(delta):
                return True
            if solve_by_cuts(solver.program, self._cuts, delta):
                return True
            self._eased += 1
        return False

    def _scaled(self, u: Array, backup: Check) -> tuple[Array, Check]:
        """k·u for the largest k in [0, 1] that is allowed; where none is, the backup's command."""
        zero = np.minimum(np.maximum(0.0 * u, self._low), self._high)
        if self.predictor.command.tolist() != zero.tolist():
            if not (found := self.predictor.check(zero, True)).slack >= 0.0:
                return self.predictor.command.copy(), backup
            backup = found
        most = min(int(_SCALES * self.predictor.most_share(u)), _SCALES - 1)
        step, low, high = (u - zero) / _SCALES, 0, most + 1
        # Most ticks end at the one end or the other, or a little below a bound that the last command set.
        likely = [most, most - 2, most - 8, 1] if most < _SCALES - 1 else [most, 1]
        while high - low > 1:
            k = next((k for k in likely if low < k < high), (low + high) // 2)
            if (found := self.predictor.check_briefly(zero + k * step, True)).slack >= 0.0:
                low, backup = k, found
            else:
                high = k
        return zero + low * step, backup

    def _search(self, start: Array, end: Array, best: Check, power: int) -> tuple[Array, Check]:
        """The point furthest along the line that is allowed. `best` is the check of its `start`.

        A `power` above 1 looks more finely near there.
        """
        low, high, line = 0.0, 1.0, end - start
        for _ in range(self._budget.halvings):
            middle = (low + high) / 2
            if (found := self.predictor.check_briefly(start + middle**power * line, False)).slack >= 0.0:
                low, best = middle, found
            else:
                high = middle
        return start + low**power * line, best
