"""A robot's equations as SymPy expressions, with its mistakes named in the user's terms."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from probf_ros.errors import RobotError, suggest
from probf_ros.model.declarations import users_code
from probf_ros.model.robot import Robot
from probf_ros.model.symbolic.codegen import native
from probf_ros.support import limits


class Symbols:
    """What `dynamics` and `barriers` receive: symbols by attribute, and also by position."""

    def __init__(self, kind: str, symbols: Mapping[str, Any]) -> None:
        self.__kind, self.__symbols = kind, symbols

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name not in self.__symbols:
            raise RobotError(f"The robot has no {self.__kind} '{name}'{suggest(name, self.__symbols)}")
        return self.__symbols[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.__symbols.values())

    def __len__(self) -> int:
        return len(self.__symbols)

    def __getitem__(self, key: int | slice | str) -> Any:
        return getattr(self, key) if isinstance(key, str) else list(self)[key]


def symbols(prefix: str, names: Iterable[object]) -> list[Any]:
    return [sp.Symbol(f"{prefix}.{name}", real=True) for name in names]


def _is_list(answer: Any) -> bool:
    return hasattr(answer, "__len__") and not isinstance(answer, Mapping | set | str)


class Equations:
    """The `Dynamics` of a robot that is written in SymPy:  dx/dt = rows = drift + Σ_j gains[j]·u[j]."""

    def __init__(self, robot: Robot) -> None:
        self.title = type(robot).__name__
        self.x = symbols("x", robot.states)
        self.u = symbols("u", robot.inputs)
        self.p = symbols("p", robot.parameters)
        self._states = Symbols("state", dict(zip(robot.states, self.x, strict=True)))
        self._parameters = Symbols("parameter", dict(zip(robot.parameters, self.p, strict=True)))
        self.rows = self._read_dynamics(robot)
        self.gains = [
            [self._gain(row, u, state) for row, state in zip(self.rows, robot.states, strict=True)]
            for u in self.u
        ]
        self.drift = [row.xreplace(dict.fromkeys(self.u, sp.S.Zero)) for row in self.rows]
        uncertain = [
            i
            for i, (state, row) in enumerate(zip(robot.states, self.rows, strict=True))
            if (row.has(*self.u, *self.p) if robot.uncertain is None else state in robot.uncertain)
        ]
        self.uncertain = np.array(uncertain, np.int64)
        self.reads = np.array([[row.has(x) for x in self.x] for row in self.rows])
        self.driven = np.array([[entry != 0 for entry in gain] for gain in self.gains]).T
        if not uncertain:
            raise RobotError(f"{self.title} has no uncertain state: no row of its dynamics holds an input.")

    @cached_property
    def derivative(self) -> int:
        return native([self.x, self.u, self.p], self.rows)

    @cached_property
    def affine(self) -> int:
        rows = [column[i] for column in (self.drift, *self.gains) for i in self.uncertain]
        return native([self.x, [], self.p], rows)

    def backup(self, robot: Robot) -> int:
        """The address of the robot's own `backup(x, _, p, out)`, or 0."""
        if not robot.defines("backup"):
            return 0
        with users_code(f"{self.title}.backup"):
            answer: Any = robot.backup(self._states, self._parameters)
        if not _is_list(answer) or len(answer) != len(self.u):
            raise RobotError(
                f"{self.title}.backup must return a list of commands: {', '.join(robot.inputs)}."
            )
        known = {*self.x, *self.p}
        return native([self.x, [], self.p], [self._expression(each, "backup", known) for each in answer])

    def _read_dynamics(self, robot: Robot) -> list[Any]:
        u = Symbols("input", dict(zip(robot.inputs, self.u, strict=True)))
        with users_code(f"{self.title}.dynamics"):
            answer: Any = robot.dynamics(self._states, u, self._parameters)
        if not _is_list(answer):
            raise RobotError(f"{self.title}.dynamics must return a list, with one derivative per state.")
        if len(answer) != len(robot.states):
            raise RobotError(
                f"{self.title}.dynamics returns {len(answer)} rows, but needs one for each of the "
                f"{len(robot.states)} states: {', '.join(robot.states)}."
            )
        known = {*self.x, *self.u, *self.p}
        return [
            self._expression(row, f"derivative of '{state}'", known)
            for row, state in zip(answer, robot.states, strict=True)
        ]

    def read_barriers(self, robot: Robot, variables: Sequence[str]) -> dict[str, Any]:
        known = dict(zip([*robot.states, *variables], self.x + symbols("x", variables), strict=True))
        with users_code(f"{self.title}.barriers"):
            answer = robot.barriers(Symbols("state or variable", known))
        if not isinstance(answer, Mapping):
            raise RobotError(f"{self.title}.barriers must return a dict of at least one name and its h.")
        if len(answer) > limits.BARRIERS:
            raise RobotError(f"{self.title} has {len(answer)} barriers, over the limit of {limits.BARRIERS}.")
        return {
            str(name): self._expression(h, f"barrier '{name}'", set(known.values()))
            for name, h in answer.items()
        }

    def _expression(self, value: Any, what: str, known: set[Any]) -> Any:
        try:
            expression = sp.sympify(value, strict=True)
        except sp.SympifyError:
            expression = None
        if not isinstance(expression, sp.Expr) or expression.is_Matrix:
            raise RobotError(f"{self.title}'s {what} must be a number or a SymPy expression, not {value!r}.")
        if unknown := (expression.free_symbols - known) | expression.atoms(AppliedUndef):
            raise RobotError(f"{self.title}'s {what} holds the unknown symbol '{min(map(str, unknown))}'.")
        if expression.has(sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise RobotError(f"{self.title}'s {what} is not real and finite.")
        return expression

    def _gain(self, row: Any, u: Any, state: str) -> Any:
        gain = sp.diff(row, u)
        switched = any(condition.has(u) for condition in row.atoms(sp.Rel))  # a derivative does not show it
        if switched or (gain.has(*self.u) and (gain := sp.expand(gain)).has(*self.u)):
            raise RobotError(
                f"{self.title}'s derivative of '{state}' is not affine in the input '{u.name[2:]}': make the "
                "input a state and command its rate, or take the nonlinear term as the input."
            )
        return gain
