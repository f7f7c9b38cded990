"""Each barrier's chain of time derivatives, up to the one that an input reaches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from probf_ros.errors import RobotError
from probf_ros.model.symbolic.equations import Equations
from probf_ros.support import limits


@dataclass(frozen=True)
class BarrierChain:
    name: str
    derivatives: list[Any]
    """h, dh/dt, ... under the nominal model, for as long as they hold no input."""
    disturbance_degree: int
    """How many of them follow from the state alone, without an uncertain row."""

    @property
    def degree(self) -> int:
        """The relative degree: the first derivative that holds an input."""
        return len(self.derivatives)

    @property
    def unmatched(self) -> bool:
        """Whether the uncertainty shows up before the input does."""
        return self.disturbance_degree < self.degree


def lie_derivative(expression: Any, rates: Mapping[Any, Any]) -> Any:
    """The time derivative, where each symbol changes at its rate."""
    free = expression.free_symbols
    return sp.Add(*(sp.diff(expression, x) * rate for x, rate in rates.items() if x in free and rate != 0))


def find_chains(equations: Equations) -> list[BarrierChain]:
    return [_chain(equations, name, h) for name, h in equations.h.items()]


def _chain(equations: Equations, name: str, h: Any) -> BarrierChain:
    drift = dict(zip(equations.x, equations.drift, strict=True))
    gains = [dict(zip(equations.x, gain, strict=True)) for gain in equations.gains]
    reached = {x for gain in gains for x, entry in gain.items() if entry != 0}
    for _ in equations.x:
        reached |= {x for x, row in drift.items() if row.free_symbols & reached}
    uncertain = {equations.x[i] for i in equations.uncertain}
    derivatives = [h]
    while len(derivatives) <= limits.RELATIVE_DEGREE and derivatives[-1].free_symbols & reached:
        if not all(_vanishes(lie_derivative(derivatives[-1], gain)) for gain in gains):
            doubtful = (k + 1 for k, level in enumerate(derivatives) if level.free_symbols & uncertain)
            return BarrierChain(name, derivatives, disturbance_degree=next(doubtful, len(derivatives)))
        derivatives.append(lie_derivative(derivatives[-1], drift))
    within = (
        f" within {limits.RELATIVE_DEGREE} derivatives" if len(derivatives) > limits.RELATIVE_DEGREE else ""
    )
    raise RobotError(
        f"No input reaches {equations.title}'s barrier '{name}'{within}, so no command can protect it."
    )


def _vanishes(expression: Any) -> bool:
    """Whether a sum's terms cancel. Trying two points is quick, where simplifying can take minutes."""
    if not expression.is_Add or expression.has(sp.Piecewise, sp.Heaviside, sp.sign, sp.Abs, sp.Max, sp.Min):
        return bool(expression == 0)
    for seed in (0.37, 0.81):
        ordered = sorted(expression.free_symbols, key=str)
        point = {symbol: sp.Float(0.1 + (seed * (k + 1) ** 1.5) % 0.8) for k, symbol in enumerate(ordered)}
        terms = [complex(term.xreplace(point)) for term in expression.args]
        if not abs(sum(terms)) <= 1e-12 * sum(map(abs, terms)):
            return False
    return True
