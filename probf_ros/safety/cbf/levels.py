"""The levels of each barrier:  ψ0 = h,  ψk = dψ(k-1)/dt + decay·ψ(k-1),  for as long as they hold no input.

Where the uncertainty shows up before the input does, the levels follow the *learned* model: they also take
its coefficients, which are the parameters' weights, and the rest of each row's residual with its rate.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from probf_ros.errors import ConfigError
from probf_ros.model.compiled import CompiledRobot, evaluate
from probf_ros.model.symbolic.codegen import native
from probf_ros.model.symbolic.equations import Equations, symbols
from probf_ros.model.symbolic.hocbf import BarrierChain, find_chains, lie_derivative
from probf_ros.support import limits
from probf_ros.support.arrays import Array


class Levels:
    """All L levels of a robot, as a native function of (state, variables, constants).

    The constants are the decays, the parameters and, where a barrier is unmatched, each parameter's step,
    and last the coefficients.
    """

    def __init__(self, robot: CompiledRobot) -> None:
        self.robot, equations = robot, robot.equations
        self.chains = find_chains(equations)
        self.degree = max(chain.degree for chain in self.chains)
        decays = symbols("decay", range(limits.RELATIVE_DEGREE))
        unmatched = any(chain.unmatched for chain in self.chains)
        rates, settings, coefficients = _learned_model(equations) if unmatched else ({}, [], [])
        levels = [level for chain in self.chains for level in _levels(chain, rates, decays)]
        self.coefficients = len(coefficients)
        self._extras = len(settings) + len(coefficients)
        self.address = native(
            [equations.x, equations.variables, decays + equations.p + settings + coefficients], levels
        )
        used = set().union(*(level.free_symbols for level in levels))
        self.reads = np.array([i for i, x in enumerate(equations.x) if x in used], np.int64)
        self.coefficient_reads = np.array([i for i, c in enumerate(coefficients) if c in used], np.int64)
        self.barrier = np.array(
            [b for b, chain in enumerate(self.chains) for _ in range(chain.degree)], np.int64
        )
        self.depth = np.array([k for chain in self.chains for k in range(chain.degree)], np.int64)
        self.top = np.append(self.depth[1:] == 0, True)
        self.unmatched = np.array([self.chains[b].unmatched for b in self.barrier])

    def decays(self, decay: Sequence[float]) -> Array:
        """One decay per level, from a config's."""
        if len(decay) not in (1, self.degree):
            raise ConfigError(
                f"'decay' has {len(decay)} entries, but needs one, "
                f"or one for each of the {self.degree} derivative levels."
            )
        return np.broadcast_to(decay, self.degree).astype(float)

    def constants(self, decays: Array) -> Array:
        """For the nominal model."""
        return np.r_[
            decays,
            np.zeros(limits.RELATIVE_DEGREE - len(decays)),
            self.robot.parameters,
            np.zeros(self._extras),
        ]

    def nominal(self, x: Array, decays: Array) -> Array:
        """(N, L) at each row of `x`."""
        return evaluate(self.address, x, self.robot.variables, self.constants(decays), len(self.depth))


def _learned_model(equations: Equations) -> tuple[dict[Any, Any], list[Any], list[Any]]:
    """The rate of every symbol under no input, and the new symbols in them."""
    steps, weights = (symbols(name, range(len(equations.p))) for name in ("step", "weight"))
    rests, rest_rates = (symbols(name, equations.uncertain) for name in ("rest", "rest_rate"))
    rates = dict(zip(equations.x, equations.drift, strict=True)) | dict(zip(rests, rest_rates, strict=True))
    for i, rest in zip(equations.uncertain, rests, strict=True):
        row = equations.drift[i]
        moved = (
            weight * (row.xreplace({p: p + step}) - row.xreplace({p: p - step})) / 2
            for p, step, weight in zip(equations.p, steps, weights, strict=True)
        )
        rates[equations.x[i]] = row + sp.Add(*moved) + rest
    return rates, steps, weights + rests + rest_rates


def _levels(chain: BarrierChain, rates: dict[Any, Any], decays: list[Any]) -> list[Any]:
    levels = chain.derivatives[: chain.disturbance_degree]
    while len(levels) < chain.degree:
        levels.append(lie_derivative(levels[-1], rates))
    # From h and its derivatives: each round applies (d/dt + decay) to all that is left.
    for k in range(1, chain.degree):
        levels[k:] = [levels[j] + decays[k - 1] * levels[j - 1] for j in range(k, chain.degree)]
    return levels
