"""The solvers of a `Socp`. Each leaves its answer in `program.z`, checked against the constraints."""

import ctypes
import signal
from typing import Any

import _ecos
import numpy as np

from probf_ros.safety.socp.active_set import SOLVED, UNDECIDED, make_active_set, polish, solve_exactly
from probf_ros.safety.socp.ecos_layout import lay_out, make_layout
from probf_ros.safety.socp.program import Socp, is_met, residuals
from probf_ros.support.arrays import Array

_ECOS_INFEASIBLE, _ECOS_INTERRUPTED = 1, -4
_ROUGH = 1e-4
_interrupted = getattr(ctypes.PyDLL(_ecos.__file__), "check_ctrlc", bool)
"""Whether Ctrl-C came during the last solve. ECOS swallows it, and its exit flag tells only of some."""


class EcosSolver:
    """ECOS, through the C function behind `ecos.solve`, whose checks cost as much as a solve."""

    def __init__(self, program: Socp) -> None:
        self.program = program
        self.layout = make_layout(program)
        self.active_set = make_active_set(len(program.z))
        self._no_slack = np.zeros(len(program.offset))

    def attempt(self, delta: float) -> bool:
        """A short cut to `nearest`, where False says nothing: a Newton step does ECOS's last iterations."""
        return not self._run(delta, self._no_slack, _ROUGH) and polish(self.program, self.active_set, delta)

    def nearest(self, delta: float) -> bool:
        """Find the command nearest to the desired one. False where there is none."""
        if self._run(delta, self._no_slack) == _ECOS_INFEASIBLE:
            return False
        # An interior point stops some 1e-5 short along a curved boundary.
        return polish(self.program, self.active_set, delta) or is_met(self.program, delta)

    def least_violation(self, delta: float, penalties: Array) -> None:
        """Find the command with the least violation, by each cone's price. Those without one must hold."""
        before = self.program.z.copy()
        self._run(delta, penalties)
        z = self.program.z
        z[:] = np.clip(z, -1.0, 1.0) if np.isfinite(z).all() else before

    def compile(self) -> None:
        """Run every kernel on an empty program."""
        program = self.program
        program.count[0] = 0
        solve_exactly(program, self.active_set, 0.0)
        EcosSolver.nearest(self, 0.0)
        is_met(program, 0.0)
        residuals(program, 0.0, self._no_slack)

    def arguments(self) -> tuple[Any, ...]:
        """The last program, as ECOS takes it: the sizes, c, G in compressed columns, h and the cones."""
        layout = self.layout
        rows, columns, entries, linear, cones = layout.sizes.tolist()
        return (
            (rows, columns, 0),
            layout.cost[:columns],
            layout.data[:entries],
            layout.indices[:entries],
            layout.pointers[: columns + 1],
            layout.h[:rows],
            {"l": linear, "q": layout.cones[:cones].tolist()},
        )

    def _run(self, delta: float, penalties: Array, tolerance: float = 1e-9) -> int:
        lay_out(self.program, self.layout, delta, penalties)
        answer = _ecos.csolve(
            *self.arguments(), verbose=False, feastol=tolerance / 10, abstol=tolerance, reltol=tolerance
        )
        flag: int = answer["info"]["exitFlag"]
        if flag == _ECOS_INTERRUPTED or _interrupted():
            signal.raise_signal(signal.SIGINT)
            return self._run(delta, penalties, tolerance)
        z = self.program.z
        z[:] = answer["x"][: len(z)]
        return flag


class ExactSolver(EcosSolver):
    """The compiled solution where it applies, and otherwise ECOS."""

    def attempt(self, delta: float) -> bool:
        return False

    def nearest(self, delta: float) -> bool:
        outcome = solve_exactly(self.program, self.active_set, delta)
        return super().nearest(delta) if outcome == UNDECIDED else outcome == SOLVED


SOLVERS = {"ecos": EcosSolver, "exact": ExactSolver}
