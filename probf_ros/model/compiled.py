"""A robot as fast numerical functions."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from sympy import prime

from probf_ros.errors import RobotError
from probf_ros.model.integrate import Dynamics, evaluate_each, flow_each
from probf_ros.model.robot import Robot
from probf_ros.model.symbolic.codegen import native
from probf_ros.model.symbolic.equations import Equations
from probf_ros.support.arrays import Array, Indices

_MOST_SUBSTEPS = 256


def spread_points(count: int, low: ArrayLike, high: ArrayLike) -> Array:
    """Points that fill a box evenly, the same on every machine: a Kronecker sequence."""
    low, high = np.asarray(low, float), np.asarray(high, float)
    steps = np.sqrt([float(prime(i + 1)) for i in range(len(low))])
    return low + (0.5 + np.outer(np.arange(count), steps)) % 1.0 * (high - low)


def evaluate(address: int, first: ArrayLike, second: ArrayLike, third: ArrayLike, outputs: int) -> Array:
    """A native function at one point or, where `first` is a matrix, at each of its rows."""
    rows = np.array(first, float, ndmin=2, order="C")
    out = np.empty((len(rows), outputs))
    evaluate_each(address, rows, np.array(second, float, ndmin=2, order="C"), np.array(third, float), out)
    return out[0] if np.ndim(first) == 1 else out


class CompiledRobot:
    """A robot with n states, m inputs and b barriers. Its methods take one state, or one in each row."""

    def __init__(self, robot: Robot) -> None:
        self.robot = robot
        self.equations = equations = Equations(robot)
        self.barrier_names = tuple(equations.h)
        self.parameters = np.array(list(robot.parameters.values()), float)
        self.variables = np.array(list(robot.variables.values()), float)
        self.uncertain = np.array(equations.uncertain, np.int64)
        self.low, self.high = np.array([robot.ranges[name] for name in robot.states], float).T.copy()
        self.centre, self.width = (self.low + self.high) / 2, self.high - self.low
        self.angles = np.array([robot.states.index(name) for name in robot.angles], np.int64)
        # A range of several turns says that the turns matter to the barriers, as with a cable.
        self.wrapped: Indices = self.angles[self.width[self.angles] < 1.5 * math.tau]

    @cached_property
    def derivative_address(self) -> int:
        return native([self.equations.x, self.equations.u, self.equations.p], self.equations.rows)

    @cached_property
    def affine_address(self) -> int:
        """Gives the uncertain rows of the drift, and then those of each input's gain."""
        columns = [self.equations.drift, *self.equations.gains]
        rows = [column[i] for column in columns for i in self.uncertain]
        return native([self.equations.x, [], self.equations.p], rows)

    @cached_property
    def h_address(self) -> int:
        return native([self.equations.x, self.equations.variables, []], list(self.equations.h.values()))

    @cached_property
    def plane(self) -> tuple[int, int]:
        """The two states that pictures show."""
        if self.robot.plane:
            first, second = map(self.robot.states.index, self.robot.plane)
            return first, second
        x, rows = self.equations.x, self.equations.rows
        read = [i for i, state in enumerate(x) if any(h.has(state) for h in self.equations.h.values())]
        rates = [j for i in read for j, state in enumerate(x) if rows[i].has(state)]
        order = list(dict.fromkeys([*read, *rates, *range(len(x))]))
        return order[0], order[min(1, len(order) - 1)]

    def h(self, x: ArrayLike, variables: Mapping[str, float] | None = None) -> Array:
        values = self.variables
        if variables is not None:
            values = np.array([variables.get(name, value) for name, value in self.robot.variables.items()])
        return evaluate(self.h_address, self.wrap(x), values, (), len(self.barrier_names))

    def wrap(self, x: ArrayLike) -> Array:
        """A copy, with each angle moved by whole turns to within half a turn of its range's middle."""
        x = self._rows(x, len(self.low))
        for i in self.wrapped:
            x[..., i] -= math.tau * np.floor((x[..., i] - self.centre[i]) / math.tau + 0.5)
        return x

    def derivative(self, x: ArrayLike, u: ArrayLike, parameters: ArrayLike | None = None) -> Array:
        x, u = self._rows(x, len(self.low)), self._rows(u, len(self.robot.inputs))
        return evaluate(self.derivative_address, x, u, self._parameters(parameters), len(self.low))

    def flow(
        self, x: ArrayLike, u: ArrayLike, seconds: float, substeps: int, parameters: ArrayLike | None = None
    ) -> Array:
        """The state after `seconds` under a constant command."""
        x = self._rows(x, len(self.low))
        rows = x.reshape(-1, len(self.low))
        commands = np.broadcast_to(u, (len(rows), len(self.robot.inputs))).astype(float, order="C")
        flow_each(self.dynamics(seconds / substeps, parameters), rows, commands, float(seconds))
        return x

    def dynamics(self, substep: float, parameters: ArrayLike | None = None) -> Dynamics:
        n = len(self.low)
        return Dynamics(
            derivative=self.derivative_address,
            parameters=self._parameters(parameters),
            substep=float(substep),
            centre=self.centre,
            width=self.width,
            angles=self.angles,
            stages=np.zeros((5, n)),
            matrices=np.zeros((2, n, n)),
        )

    def samples(self, input_min: ArrayLike, input_max: ArrayLike, count: int = 512) -> tuple[Array, Array]:
        """States and commands all over the ranges and bounds, wherever the dynamics are finite."""
        points = spread_points(count, np.r_[self.low, input_min], np.r_[self.high, input_max])
        x, u = points[:, : len(self.low)], points[:, len(self.low) :]
        good = np.isfinite(self.derivative(x, u)).all(axis=1)
        if good.mean() < 0.5:
            raise RobotError(
                f"{self.equations.title}'s dynamics are not finite in most of its ranges: "
                "look for a parameter of zero, or the root of a negative number."
            )
        return x[good], u[good]

    def substeps(self, dt: float, input_min: ArrayLike, input_max: ArrayLike) -> int:
        """The least power of two whose tick is within 1e-4 of each range of a tick four times as fine."""
        x, u = self.samples(input_min, input_max)
        count = 1
        while count < _MOST_SUBSTEPS:
            with np.errstate(all="ignore"):
                fine = self.flow(x, u, dt, 4 * count)
                error = np.abs(self.flow(x, u, dt, count) - fine) / self.width
            defined = np.isfinite(fine).all(axis=1)
            if defined.mean() > 0.5 and (error[defined] <= 1e-4).all():
                break
            count *= 2
        return count

    def _parameters(self, values: ArrayLike | None) -> Array:
        return self._rows(self.parameters if values is None else values, len(self.parameters))

    @staticmethod
    def _rows(values: ArrayLike, length: int) -> Array:
        """A checked copy: native functions read past the end of a short array."""
        array = np.array(values, float, order="C")
        if array.ndim not in (1, 2) or array.shape[-1] != length:
            raise ValueError(
                f"Expected {length} values, or rows of {length}, but got the shape {array.shape}."
            )
        return array
