"""Closed loops for `probf check`: hostile and random controllers, on plants that are off by `model_error`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from probf_ros.config import Config
from probf_ros.filter.challenges import (
    Driver,
    challengers,
    holding_command,
    safe_rest,
    wrong_parameters,
)
from probf_ros.filter.safety_filter import SafetyFilter
from probf_ros.model.compiled import CompiledRobot
from probf_ros.model.declarations import users_code, with_parameters
from probf_ros.model.integrate import flow_each
from probf_ros.options.sections import SimulatorConfig
from probf_ros.simulation.actuators import Actuators
from probf_ros.simulation.sensors import Sensors
from probf_ros.support.arrays import Array
from probf_ros.wheeled.robot import Wheeled

_SECONDS, _MOST_TICKS = 10.0, 1500
_BEYOND = 0.75
"""Widths from the middle of a range. There the robot is no longer where its config says that it operates."""
_WHEEL_LIMIT = 0.5
"""m/s² or rad/s² per m/s of top speed: wheeled bases have a limiter in their driver, declared or not."""
_POST, _POST_DISTANCE = 0.2, 1.2
"""The radius of the run-time obstacle, and its distance from the robot's outline, m."""
_SHARES = (1.0, 0.1, 0.01)
"""A controller that throws the robot out of its ranges before it nears a barrier is tried more gently."""
_FROZEN = 0.7
"""A robot that keeps this share of its first clearance to every barrier has hardly been let go."""


@dataclass(frozen=True)
class Loop:
    """One first episode."""

    driver: str
    seconds: float
    broken: str
    """The barrier that the robot crossed, or nothing."""
    warned: bool
    nearest: float
    """The least clearance to any barrier, as a share of that at the start."""
    escaped: str
    """The state that left its range and ended the episode, or nothing."""


def closed_loops(config: Config, first: SafetyFilter) -> Iterator[Loop]:
    """Nothing where the robot has no safe state to start from."""
    robot, rng = first.compiled, np.random.default_rng(config.seed)
    start = robot.wrap(robot.robot.start(rng)) if robot.robot.defines("start") else safe_rest(robot, config)
    if start is None:
        return
    holding = holding_command(robot, config, start)
    _place_obstacles(first, 0.0, start, start)
    first.step(0.0, start, holding)
    drivers: list[tuple[str, Driver | None]] = [*challengers(robot, config, start, _SECONDS, rng)]
    if robot.robot.defines("controller"):
        drivers += [("is the robot's own", None)]
    for k, (name, driver) in enumerate(drivers):
        parameters = wrong_parameters(robot, config, k)
        for share in _SHARES:
            gentler = _scaled(driver or _own(robot, parameters), holding, share)
            loop = _run(config, SafetyFilter(config), robot, parameters, start, name, gentler, rng)
            if not loop.escaped or loop.nearest < _FROZEN:
                break
        yield loop


def is_frozen(loops: list[Loop]) -> bool:
    return bool(loops) and all(loop.nearest > _FROZEN and not loop.escaped for loop in loops)


def _run(
    config: Config,
    shield: SafetyFilter,
    robot: CompiledRobot,
    parameters: Array,
    start: Array,
    name: str,
    driver: Driver,
    rng: np.random.Generator,
) -> Loop:
    limit = config.input_rate_max
    if isinstance(shield.robot, Wheeled) and not limit:
        limit = tuple(max(_WHEEL_LIMIT, 2 * _WHEEL_LIMIT * top) for top in config.input_max)
    declared = replace(config, simulator=SimulatorConfig(), input_rate_max=limit)
    actuators, sensors = Actuators(declared, shield.robot.inputs), Sensors(declared, shield.robot.states)
    plant, x = robot.dynamics(config.dt / (2 * shield.learner.substeps), parameters), start.copy()
    actuators.reset(holding_command(robot, config, start), config.delay or 0.0)
    sensors.reset(x, rng)
    matters = robot.model.reads.sum(axis=0) > 0
    matters[robot.angles] = False
    first, nearest, warned = np.maximum(robot.h(start), 1e-12), 1.0, False
    for tick in range(min(round(_SECONDS * config.rate), _MOST_TICKS)):
        t = tick * config.dt
        _place_obstacles(shield, t, x, start)
        result = shield.step(t, sensors.measure(), driver(t, x))
        warned |= result.cause is not None
        for u, seconds in actuators.tick(result.command):
            flow_each(plant, x[None], u[None], seconds)
        sensors.update(x)
        h = robot.h(x)
        nearest = min(nearest, float((h / first).min()))
        if not h.min() >= 0.0:
            return Loop(name, t, robot.barrier_names[int(h.argmin())], warned, nearest, "")
        if (far := matters & (np.abs(x - robot.centre) > _BEYOND * robot.width)).any():
            return Loop(name, t, "", warned, nearest, shield.robot.states[int(far.argmax())])
    return Loop(name, t, "", warned, nearest, "")


def _place_obstacles(shield: SafetyFilter, t: float, x: Array, start: Array) -> None:
    """A post ahead of a wheeled robot's start, as a disc and as every source's points."""
    robot = shield.robot
    if not isinstance(robot, Wheeled):
        return
    reach = _POST_DISTANCE + _POST + shield.config.robot_radius
    centre = complex(*start[:2]) + reach * np.exp(1j * start[2])
    if t == 0.0 and shield.config.max_obstacles:
        shield.set_obstacles([(centre.real, centre.imag, _POST)])
    outline = (centre + _POST * np.exp(1j * np.linspace(0, math.tau, 60)) - complex(*x[:2])) / np.exp(
        1j * x[2]
    )
    for source in robot.sources:
        shield.set_points(t, np.c_[outline.real, outline.imag], source.name)


def _scaled(driver: Driver, holding: Array, share: float) -> Driver:
    return lambda t, x: holding + share * (driver(t, x) - holding)


def _own(robot: CompiledRobot, parameters: Array) -> Driver:
    """As in any simulation, the controller knows the true parameters."""
    informed = with_parameters(robot.robot, dict(zip(robot.robot.parameters, parameters, strict=True)))

    def drive(t: float, x: Array) -> Array:
        with users_code(f"{robot.title}.controller"):
            return np.reshape(informed.controller(t, x.copy()), len(robot.robot.inputs)).astype(float)

    return drive
