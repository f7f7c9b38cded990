"""The one-step constraint's tick, compiled whole but for the calls to ECOS.

Its work is bounded: after `_PASSES` programs, the best command so far is the answer.
"""

from probf_ros.learning.belief import predict
from probf_ros.learning.history import command_at, push
from probf_ros.learning.view import LearnedModel
from probf_ros.native.jit import call, entry, kernel
from probf_ros.native.linalg import copy, finite
from probf_ros.native.struct import Struct, array, given, variable
from probf_ros.options.sections import FilterConfig
from probf_ros.safety.constraint import MET, Constraint
from probf_ros.safety.one_step.check import ALLOWANCE, check_command, check_state
from probf_ros.safety.one_step.levels import Levels
from probf_ros.safety.one_step.linearise import Expansion, linearise
from probf_ros.safety.one_step.propagation import BarrierPrediction, evaluate_now
from probf_ros.safety.result import Cause
from probf_ros.safety.socp.exact import solve_exactly
from probf_ros.safety.socp.program import Socp, read_command
from probf_ros.safety.socp.relaxation import Relaxation, relax
from probf_ros.safety.socp.solvers import EcosSolver
from probf_ros.support.arrays import Array, Indices

_PASSES = 4
"""A program that has to be relaxed counts as two."""
_AGAIN = -1
"""In place of an outcome: a program is ready for ECOS."""
_NEW, _SOLVED, _UNSOLVED = range(3)
"""Where `_tick` takes up: at a new state, or after ECOS."""
_NO_BEST = -1e300
_STALLED = 1e-5
"""Half-spans. A pass that moves the command by less would only be repeated by the next."""


class OneStepWorkspace(Struct):
    prediction: BarrierPrediction  # of the command on trial
    expansion: Expansion  # of that prediction in the command
    program: Socp  # the cones from that expansion
    relaxation: Relaxation  # its compiled solver
    ecos: bool  # whether ECOS is tried first
    h_address: int  # of the barriers' native function
    barriers: Indices  # each level's barrier
    desired: Array = given("m")  # the caller writes it
    h: Array  # the barriers at the measured state
    u: Array = array("m")  # the command on trial
    command: Array = given("m")  # the best command so far
    outcome: int = variable(0)  # `MET`, or the `Cause` that it falls short by
    level: int = variable(0)  # the level that this is about
    refused: int = variable(0)  # the level that last refused a desired command
    reached: float = variable(0.0)  # its margin, in standard deviations
    merit: float = variable(0.0)  # what a later command must match to replace it
    passes: int = variable(0)  # how many more programs may be solved


class OneStepConstraint(Constraint):
    """Constrains the next sample under the online posterior."""

    def __init__(self, model: LearnedModel, config: FilterConfig, levels: Levels, decay: Array) -> None:
        super().__init__(model, config)
        robot = model.robot
        n, m, count = len(robot.width), len(config.input_min), len(levels.depth)
        self.decay, self._chains = decay, levels.chains
        self._barriers = levels.barrier.tolist()
        program = Socp(config.input_min, config.input_max, 3 * count, config.input_weights)
        self.solver = EcosSolver(program)
        self._work = OneStepWorkspace(
            prediction=BarrierPrediction(model.readout, levels, decay, config.clearance or 0.0),
            expansion=Expansion(n=n, m=m, L=count),
            program=program,
            relaxation=Relaxation(program),
            ecos=config.solver == "ecos",
            h_address=robot.h_address,
            barriers=levels.barrier,
            desired=self.desired,
            h=self.h,
            command=self.command,
        )

    def decide(self, t: float, delta: float, hold: float) -> tuple[int, int, float, bool]:
        work, padded = self._work, delta + ALLOWANCE * (delta if delta > 1.0 else 1.0)
        outcome, level, reached, passed = _tick(work, _NEW, t, delta, padded, hold)
        while outcome == _AGAIN:
            stage = _SOLVED if self.solver.attempt(padded) else _UNSOLVED
            outcome, level, reached, passed = _tick(work, stage, t, delta, padded, hold)
        return outcome, self._barriers[level], reached, passed

    def kind(self, barrier: int) -> str:
        return "high-order" if self._chains[barrier].unmatched else "sampled"

    def blocker(self) -> str:
        return self.name(self._barriers[self._work.refused])

    def compile(self) -> None:
        if self._work.ecos:
            self.solver.compile()


@entry
def _tick(
    work: OneStepWorkspace, stage: int, t: float, delta: float, padded: float, hold: float
) -> tuple[int, int, float, bool]:
    program = work.program
    if stage == _NEW:
        if _passes_as_it_is(work, delta, hold):
            return _commit(work, t)
        work.refused = work.level
        _guess(work, t)
        if not linearise(work.prediction, work.expansion, program, work.desired, work.u, padded, hold):
            return Cause.MODEL_NOT_FINITE.value, 0, 0.0, False
    for _ in range(_PASSES):
        # ECOS is slow to find that a program has no solution, so after one such it gets no more.
        if stage == _NEW and work.ecos:
            return _AGAIN, 0, 0.0, False
        if stage != _SOLVED and not solve_exactly(work.relaxation.solver, padded, True):
            relax(work.relaxation, padded)
            work.passes -= 1
        if not (
            _needs_another_pass(work, delta, hold)
            and linearise(work.prediction, work.expansion, program, work.desired, work.u, padded, hold)
        ):
            break
        stage = _NEW if stage == _SOLVED else stage
    return _commit(work, t)


@kernel
def _passes_as_it_is(work: OneStepWorkspace, delta: float, hold: float) -> bool:
    """Check the desired command."""
    prediction, program, readout = work.prediction, work.program, work.prediction.readout
    call(work.h_address, readout.measured, readout.measured, readout.measured, work.h)
    predict(prediction.belief, readout)
    evaluate_now(prediction)
    for j in range(len(work.u)):
        work.u[j] = min(max(work.desired[j], program.low[j]), program.high[j])
    work.merit, work.passes = _NO_BEST, _PASSES
    return _check_candidate(work, delta, hold, True) == MET


@kernel
def _guess(work: OneStepWorkspace, t: float) -> None:
    """The last command is the best guess at this one, so one pass nearly always does."""
    readout, program = work.prediction.readout, work.program
    work.merit, commands = _NO_BEST, readout.commands
    if commands.end > commands.first:
        command_at(commands, t, t, commands.scratch)
        for j in range(len(work.u) if finite(commands.scratch) else 0):
            work.u[j] = min(max(commands.scratch[j], program.low[j]), program.high[j])


@kernel
def _needs_another_pass(work: OneStepWorkspace, delta: float, hold: float) -> bool:
    """Check the program's solution on the true constraints."""
    program = work.program
    read_command(program, work.desired, work.u)
    work.passes -= 1
    moved = 0.0
    for j in range(len(work.u)):
        moved += abs(program.z[j] - program.u_lin[j])
    return _check_candidate(work, delta, hold, False) != MET and work.passes > 0 and moved > _STALLED


@kernel
def _check_candidate(work: OneStepWorkspace, delta: float, hold: float, strict: bool) -> int:
    """Check `work.u`, and keep it if it is the best so far."""
    outcome, level, reached = check_command(work.prediction, work.u, delta, hold, strict)
    # Among unsafe commands the latest wins: the program has weighed the barriers against each other.
    merit = reached if outcome < Cause.UNSAFE.value else -float(outcome)
    if merit >= work.merit:
        work.outcome, work.level, work.reached, work.merit = outcome, level, max(reached, 0.0), merit
        copy(work.command, work.u)
    return outcome


@kernel
def _commit(work: OneStepWorkspace, t: float) -> tuple[int, int, float, bool]:
    outcome, level, reached = work.outcome, work.level, work.reached
    standing, culprit = check_state(work.prediction)
    for k in range(len(work.barriers)):  # the state itself, before the commands in flight
        if work.h[work.barriers[k]] < 0.0:
            standing, culprit = Cause.OUTSIDE.value, k
    if standing > outcome:
        outcome, level, reached = standing, culprit, 0.0
    push(work.prediction.readout.commands, t, work.command)
    passed = True
    for j in range(len(work.command)):
        passed &= work.command[j] == work.desired[j]
    return outcome, level, reached, passed
