"""From the outlook at one command to the cones of a program."""

from dataclasses import dataclass

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import add, copy
from probf_ros.native.struct import Record
from probf_ros.safety.cbf.check import decay_room, guarded_mean, is_guarded
from probf_ros.safety.cbf.propagation import (
    Outlook,
    advance,
    cone_covariance,
    levels_at,
    look_mean,
    look_spread,
    set_horizon,
)
from probf_ros.safety.socp.program import DECAY, MARGIN, RECOVERY, Program, add_cone, open_program
from probf_ros.support.arrays import Array

_SECANT = 0.25
"""Half-spans over which an input's effect is measured: far enough to see past the kinks of dry friction."""
_PROBE = 0.01
"""Half-spans in a second difference."""


@dataclass(frozen=True, eq=False)
class Expansion(Record):
    """L levels to second order in m inputs."""

    effects: Array
    """(m, n) ∂x⁺/∂u"""
    slopes: Array
    """(L, m)"""
    bends: Array
    """(L, m, m) minus half the Hessian."""
    certain: Array
    """(m + 1, m + 1) zeros: the covariance of a condition on the mean."""
    singles: Array
    """Scratch, as is the next."""
    u: Array


def make_expansion(states: int, inputs: int, levels: int) -> Expansion:
    return Expansion(
        effects=np.zeros((inputs, states)),
        slopes=np.zeros((levels, inputs)),
        bends=np.zeros((levels, inputs, inputs)),
        certain=np.zeros((inputs + 1, inputs + 1)),
        singles=np.zeros((inputs, levels)),
        u=np.zeros(inputs),
    )


@kernel
def linearise(
    outlook: Outlook,
    expansion: Expansion,
    program: Program,
    desired: Array,
    anchor: Array,
    delta: float,
    hold: float,
) -> bool:
    """Fill the program, expanding about the command `anchor`. False where a number is not finite."""
    open_program(program, desired, anchor)
    usable = True
    for held in range(2 if hold > 1.0 else 1):
        set_horizon(outlook, outlook.online.dt * (hold if held else 1.0))
        look_mean(outlook, anchor)
        look_spread(outlook, anchor)
        _slopes(outlook, expansion, program, anchor)
        _bends(outlook, expansion, program)
        for level in range(len(outlook.next)):
            if not is_guarded(outlook, level, held == 1):
                continue
            slope, bend = expansion.slopes[level], expansion.bends[level]
            cone_covariance(outlook, level)
            role = RECOVERY if held or outlook.now[level] < 0.0 else MARGIN
            mean = guarded_mean(outlook, level)
            usable &= add_cone(
                program, role, mean, slope, bend, outlook.cone, outlook.curvature[level], delta
            )
            if outlook.top[level] and not outlook.high_order[level] and role == MARGIN:
                mean = decay_room(outlook, level)
                usable &= add_cone(program, DECAY, mean, slope, bend, expansion.certain, 0.0, delta)
    return usable


@kernel
def _slopes(outlook: Outlook, expansion: Expansion, program: Program, anchor: Array) -> None:
    for j in range(len(anchor)):
        effect, step = expansion.effects[j], _SECANT * program.half[j]
        if anchor[j] + step > program.high[j]:
            step = -step
        copy(expansion.u, anchor)
        expansion.u[j] += step
        advance(outlook, expansion.u, effect)
        for i in range(len(effect)):
            effect[i] = (effect[i] - outlook.x[i]) / step
        for level in range(len(outlook.next)):
            total = 0.0
            for s, i in enumerate(outlook.reads):
                total += outlook.gradient[s, level] * effect[i]
            expansion.slopes[level, j] = total


@kernel
def _bends(outlook: Outlook, expansion: Expansion, program: Program) -> None:
    probe, both, singles = outlook.probe, outlook.sides[0], expansion.singles
    for j in range(len(singles)):
        step = _PROBE * program.half[j]
        copy(probe, outlook.x)
        add(probe, step, expansion.effects[j])
        levels_at(outlook, probe, singles[j])
        for k in range(j + 1):
            other = _PROBE * program.half[k]
            add(probe, other, expansion.effects[k])
            levels_at(outlook, probe, both)
            add(probe, -other, expansion.effects[k])
            for level in range(len(both)):
                second = (both[level] - singles[j, level]) - (singles[k, level] - outlook.next[level])
                expansion.bends[level, j, k] = expansion.bends[level, k, j] = -0.5 * second / (step * other)
