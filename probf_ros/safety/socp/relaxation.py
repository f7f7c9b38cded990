"""What to give up, and in which order, when no command meets every cone."""

import numpy as np

from probf_ros.safety.socp.program import DECAY, MARGIN, residuals
from probf_ros.safety.socp.solvers import EcosSolver
from probf_ros.support.arrays import Array

_HALVINGS = 7
_KEEP_SAFE = 100.0
"""A level that is still safe costs this many times as much to violate as one that is lost already."""
_CLEARANCE = 1e-7
"""Room left beside a cone that was lowered, so that the program has an inside."""


def project(solver: EcosSolver, delta: float) -> float:
    """Solve the program, and return the `delta` that was met: -1 where not even the mean was."""
    return delta if solver.attempt(delta) or solver.nearest(delta) else relax(solver, delta)


def relax(solver: EcosSolver, delta: float) -> float:
    """The decay condition goes first, then the margin, by bisection, and last the mean.

    Slack is never put on the margin: it lets a barrier that holds pay for one that does not.
    """
    program = solver.program
    count = program.count[0]
    role, enabled = program.role[:count], program.enabled[:count]
    decays = role == DECAY
    enabled[decays] = False
    safe = True
    if not (decays.any() and solver.nearest(delta)):
        if not (safe := solver.nearest(0.0)):
            program.z[:] = np.clip(program.desired, -1.0, 1.0)
            _lower(solver, 0.0, np.where(role == MARGIN, _KEEP_SAFE, 1.0))
        delta = _largest_delta(solver, delta)
    if decays.any():
        met = program.z.copy()
        enabled[decays] = True
        if not solver.nearest(delta):
            program.z[:] = met
            _lower(solver, delta, decays.astype(float))
    if not safe:
        # Full effort is the bound itself, whatever the clearance took off it.
        program.z[:] = np.where(np.abs(program.z) > 1.0 - 1e-4, np.sign(program.z), program.z)
    return delta if safe else -1.0


def _largest_delta(solver: EcosSolver, delta: float) -> float:
    """From a solution at 0, the largest `delta` that has one, which is left in the program."""
    z = solver.program.z
    best, low, high = z.copy(), 0.0, delta
    for trial in range(_HALVINGS + 1 if delta > 0 else 0):
        middle = (low + high) / 2 if trial else delta
        if solver.nearest(middle):
            best, low = z.copy(), middle
            if low == delta:
                break
        else:
            high = middle
    z[:] = best
    return low


def _lower(solver: EcosSolver, delta: float, penalties: Array) -> None:
    """Ask no more of the cones with a price than the least violating command gives, and solve again."""
    program = solver.program
    solver.least_violation(delta, penalties)
    least, left = program.z.copy(), np.zeros(len(penalties))
    residuals(program, delta, left)
    lowered = np.flatnonzero((penalties * program.enabled[: len(penalties)] > 0) & (left < _CLEARANCE))
    program.offset[lowered] += _CLEARANCE - left[lowered]
    lost = lowered[left[lowered] < -_CLEARANCE]
    program.covariance_factor[lost], program.curvature[lost] = 0.0, 0.0
    if not solver.nearest(delta):
        program.z[:] = least
