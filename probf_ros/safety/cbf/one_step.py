"""The default constraint's tick, in two compiled halves with the solver between them.

With `solver: exact`, the first half nearly always does it all.
"""

from dataclasses import dataclass

import numpy as np

from probf_ros.learning.history import acting, remember
from probf_ros.learning.learner import Learner
from probf_ros.learning.online.update import observe
from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.linalg import copy, finite
from probf_ros.native.struct import Record
from probf_ros.safety.cbf.check import ALLOWANCE, judge, judge_state
from probf_ros.safety.cbf.levels import Levels
from probf_ros.safety.cbf.linearise import Expansion, linearise, make_expansion
from probf_ros.safety.cbf.propagation import Outlook, look_now, make_outlook
from probf_ros.safety.constraint import MET, UNSAFE, UNUSABLE
from probf_ros.safety.delay_compensation import predict
from probf_ros.safety.socp.active_set import SOLVED, Newton, solve_exactly
from probf_ros.safety.socp.program import Program, make_program, read_command
from probf_ros.safety.socp.relaxation import project
from probf_ros.safety.socp.solvers import SOLVERS, ExactSolver
from probf_ros.support.arrays import Array, Indices

_PASSES = 4
_AGAIN = -1
"""In place of a verdict: a program is ready for the solver."""
_NO_BEST = -1e300


@dataclass(frozen=True, eq=False)
class Tick(Record):
    outlook: Outlook
    expansion: Expansion
    program: Program
    newton: Newton
    exact: bool
    h_address: int
    x: Array
    """The tick's state; the caller writes it, and `desired`."""
    desired: Array
    h: Array
    command: Array
    """The best command so far."""
    best: Array
    """(4,) its verdict, level, margin and merit."""
    u: Array
    """The command on trial."""
    passes: Indices
    """(1,) how many more programs may be solved."""


class LearnedConstraint:
    """`constraint: auto`: constrains the next sample under the online posterior."""

    def __init__(self, learner: Learner, levels: Levels, decays: Array, variables: Array) -> None:
        config, robot = learner.config, learner.robot
        n, m, count = len(robot.width), len(config.input_min), len(levels.depth)
        self.x, self.desired, self.command = np.zeros(n), np.zeros(m), np.zeros(m)
        self.h = np.zeros(len(robot.barrier_names))
        self._barriers = levels.barrier.tolist()
        program = make_program(config.input_min, config.input_max, 3 * count)
        self.solver = SOLVERS[config.solver](program)
        # Relaxing takes a dozen solves a pass. With ECOS that makes the tick late, and a late tick
        # tightens the constraint, so the next must be relaxed too.
        self._searcher = ExactSolver(program)
        self._tick = Tick(
            outlook=make_outlook(learner.online, levels, decays, variables),
            expansion=make_expansion(n, m, count),
            program=program,
            newton=self.solver.newton,
            exact=config.solver == "exact",
            h_address=robot.h_address,
            x=self.x,
            desired=self.desired,
            h=self.h,
            command=self.command,
            best=np.zeros(4),
            u=np.zeros(m),
            passes=np.zeros(1, np.int64),
        )

    def decide(
        self, t: float, applied: Array, learn: bool, delta: float, hold: float
    ) -> tuple[int, int, float, bool]:
        """Learn from `x`, set `h` and `command`, and record that as sent.

        Returns the verdict, its barrier, the margin reached, and whether the command is the desired one.
        """
        tick, padded = self._tick, delta + ALLOWANCE * max(delta, 1.0)
        verdict, level, reached, passed = _begin(tick, t, applied, learn, delta, padded, hold)
        hopeful = True
        while verdict == _AGAIN:
            if not (hopeful := hopeful and self.solver.attempt(padded)):
                project(self._searcher, padded)
            verdict, level, reached, passed = _finish(tick, t, delta, padded, hold)
        return verdict, self._barriers[level], reached, passed

    def reset(self) -> None:
        """Nothing here outlasts a tick."""

    def compile(self) -> None:
        """Compile the half that a first tick might not reach."""
        _finish(self._tick, 0.0, 0.0, 0.0, 1.0)


@entry
def _begin(
    tick: Tick, t: float, applied: Array, learn: bool, delta: float, padded: float, hold: float
) -> tuple[int, int, float, bool]:
    outlook, program, online = tick.outlook, tick.program, tick.outlook.online
    observe(online, t, tick.x, applied, learn)
    call(tick.h_address, online.x, outlook.variables, online.x, tick.h)
    predict(outlook.belief, online)
    look_now(outlook)
    for j in range(len(tick.u)):
        tick.u[j] = min(max(tick.desired[j], program.low[j]), program.high[j])
    tick.best[3], tick.passes[0] = _NO_BEST, _PASSES
    if _try(tick, delta, hold, True) == MET:
        return _close(tick, t)
    tick.best[3] = _NO_BEST
    # The last command is the best guess at this one, so one pass nearly always does.
    commands = online.labeller.commands
    if commands.span[1] > commands.span[0]:
        acting(commands, t, t, online.u)
        for j in range(len(tick.u) if finite(online.u) else 0):
            tick.u[j] = min(max(online.u[j], program.low[j]), program.high[j])
    if not linearise(outlook, tick.expansion, program, tick.desired, tick.u, padded, hold):
        return UNUSABLE, 0, 0.0, False
    if tick.exact and solve_exactly(program, tick.newton, padded) == SOLVED:
        return _finish(tick, t, delta, padded, hold)
    return _AGAIN, 0, 0.0, False


@entry
def _finish(tick: Tick, t: float, delta: float, padded: float, hold: float) -> tuple[int, int, float, bool]:
    program = tick.program
    read_command(program, tick.desired, tick.u)
    tick.passes[0] -= 1
    moved = 0.0
    for j in range(len(tick.u)):
        moved += abs(program.z[j] - program.anchor[j])
    again = _try(tick, delta, hold, False) != MET and tick.passes[0] > 0 and moved > 1e-5
    if again and linearise(tick.outlook, tick.expansion, program, tick.desired, tick.u, padded, hold):
        return _AGAIN, 0, 0.0, False
    return _close(tick, t)


@kernel
def _try(tick: Tick, delta: float, hold: float, strict: bool) -> int:
    """Judge `tick.u`, and keep it if it is the best so far."""
    verdict, level, reached = judge(tick.outlook, tick.u, delta, hold, strict)
    best = tick.best
    # Among unsafe commands the latest wins: the program has weighed the barriers against each other.
    merit = reached if verdict < UNSAFE else -float(verdict)
    if merit >= best[3]:
        best[0], best[1], best[2], best[3] = verdict, level, max(reached, 0.0), merit
        copy(tick.command, tick.u)
    return verdict


@kernel
def _close(tick: Tick, t: float) -> tuple[int, int, float, bool]:
    verdict, level, reached = int(tick.best[0]), int(tick.best[1]), tick.best[2]
    standing, culprit = judge_state(tick.outlook)
    if standing > verdict:
        verdict, level, reached = standing, culprit, 0.0
    remember(tick.outlook.online.labeller.commands, t, tick.command)
    passed = True
    for j in range(len(tick.command)):
        passed &= tick.command[j] == tick.desired[j]
    return verdict, level, reached, passed
