"""A robot's SymPy barriers as a `BarrierSet`, and each one's time derivatives up to its relative degree.

Where the uncertainty shows up before the input does, the levels follow the *learned* model: they also take
its coefficients, which are the parameters' weights, and the rest of each row's residual with its rate.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from probf_ros.barriers.base import BarrierSet
from probf_ros.barriers.derivatives import Chain, SetLevels
from probf_ros.errors import RobotError
from probf_ros.model.robot import Robot
from probf_ros.model.symbolic.codegen import native
from probf_ros.model.symbolic.equations import Equations, symbols
from probf_ros.model.symbolic.extremes import Greatest, Least, without_comparing
from probf_ros.support import limits


class SymbolicBarriers(BarrierSet):
    """Its data is one row, of the robot's `variables`."""

    def __init__(self, robot: Robot, equations: Equations, variables: Sequence[str]) -> None:
        self.equations, self.variables = equations, variables
        self.h = equations.read_barriers(robot, variables)
        super().__init__(list(self.h), _reads(equations.x, list(self.h.values())), (1, len(variables)))

    def native_values(self) -> int:
        return self._native([], list(self.h.values()))

    def levels(self, robot: Any) -> SetLevels:
        """The constants are the decays, the parameters, each parameter's step, and the coefficients."""
        equations, decays = self.equations, symbols("decay", range(limits.RELATIVE_DEGREE))
        found = [differentiate(equations, name, h) for name, h in self.h.items()]
        unmatched = any(chain.unmatched for chain, _ in found)
        rates, steps, coefficients = _learned_model(equations) if unmatched else ({}, [], [])
        levels = [level for chain, terms in found for level in _levels(chain, terms, rates, decays)]
        return SetLevels(
            self._native(decays + equations.p + steps + coefficients, levels),
            [chain for chain, _ in found],
            np.array(_reads(equations.x, levels), np.int64),
            len(coefficients),
            tuple(_reads(coefficients, levels)),
        )

    def _native(self, constants: list[Any], outputs: list[Any]) -> int:
        arguments = [self.equations.x, [], constants, symbols("x", self.variables)]
        return native(arguments, outputs, self.rows.data)


def _reads(candidates: list[Any], expressions: list[Any]) -> list[int]:
    used = set().union(*(expression.free_symbols for expression in expressions))
    return [i for i, symbol in enumerate(candidates) if symbol in used]


def lie_derivative(expression: Any, rates: Mapping[Any, Any]) -> Any:
    """The time derivative, where each symbol changes at its rate."""
    free = expression.free_symbols
    return sp.Add(*(sp.diff(expression, x) * rate for x, rate in rates.items() if x in free and rate != 0))


def differentiate(equations: Equations, name: str, h: Any) -> tuple[Chain, list[Any]]:
    """h, dh/dt, ... under the nominal model, for as long as they hold no input."""
    drift = dict(zip(equations.x, equations.drift, strict=True))
    gains = [dict(zip(equations.x, gain, strict=True)) for gain in equations.gains]
    reached = {x for gain in gains for x, entry in gain.items() if entry != 0}
    for _ in equations.x:
        reached |= {x for x, row in drift.items() if row.free_symbols & reached}
    uncertain = {equations.x[i] for i in equations.uncertain}
    derivatives = [without_comparing(h)]
    while len(derivatives) <= limits.RELATIVE_DEGREE and derivatives[-1].free_symbols & reached:
        if not all(_vanishes(lie_derivative(derivatives[-1], gain)) for gain in gains):
            orders = (k + 1 for k, level in enumerate(derivatives) if level.free_symbols & uncertain)
            return Chain(name, len(derivatives), next(orders, len(derivatives))), derivatives
        derivatives.append(lie_derivative(derivatives[-1], drift))
    within = (
        f" within {limits.RELATIVE_DEGREE} derivatives" if len(derivatives) > limits.RELATIVE_DEGREE else ""
    )
    raise RobotError(
        f"No input reaches {equations.title}'s barrier '{name}'{within}, so no command can protect it."
    )


def _vanishes(expression: Any) -> bool:
    """Whether a sum's terms cancel. Trying two points is quick, where simplifying can take minutes."""
    kinks = (sp.Piecewise, sp.Heaviside, sp.sign, sp.Abs, sp.Max, sp.Min, Greatest, Least)
    if not expression.is_Add or expression.has(*kinks):
        return bool(expression == 0)
    for seed in (0.37, 0.81):
        ordered = sorted(expression.free_symbols, key=str)
        point = {symbol: sp.Float(0.1 + (seed * (k + 1) ** 1.5) % 0.8) for k, symbol in enumerate(ordered)}
        terms = [complex(term.xreplace(point)) for term in expression.args]
        if not abs(sum(terms)) <= 1e-12 * sum(map(abs, terms)):
            return False
    return True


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


def _levels(chain: Chain, derivatives: list[Any], rates: dict[Any, Any], decays: list[Any]) -> list[Any]:
    levels = derivatives[: chain.disturbance_degree]
    while len(levels) < chain.degree:
        levels.append(lie_derivative(levels[-1], rates))
    # From h and its derivatives: each round applies (d/dt + decay) to all that is left.
    for k in range(1, chain.degree):
        levels[k:] = [levels[j] + decays[k - 1] * levels[j - 1] for j in range(k, chain.degree)]
    return levels
