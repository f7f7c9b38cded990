"""The simulated robot, with its sensors and its delay."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.config import Config
from probf_ros.errors import RobotError
from probf_ros.model.compiled import CompiledRobot
from probf_ros.model.integrate import evaluate_each, flow_each
from probf_ros.model.loading import load_robot, users_code
from probf_ros.safety.fallback import Fallback
from probf_ros.simulation.plant import NOISE, START, stream, true_delay, true_robot
from probf_ros.support.arrays import Array


class World:
    """Episodes below `config.episodes` are for training, and the rest are tests."""

    def __init__(self, config: Config, run: int = 0) -> None:
        self.config, self.run = config, run
        self.nominal = CompiledRobot(load_robot(config))  # the safe set is the user's, whatever the truth
        self.plant = CompiledRobot(true_robot(config, run))
        for method in ("controller", "start"):
            if not self.plant.robot.defines(method):
                raise RobotError(f"{self.plant.title} needs a method `{method}` to be simulated.")
        self.ticks = max(1, round(config.episode_seconds * config.rate))
        self.delay = true_delay(config, run)
        self.noise = np.array(config.simulator.noise or config.state_noise or np.zeros(len(self.plant.width)))
        self._noisy = bool(self.noise.any())
        self._fallback = Fallback(self.nominal, config)
        self._low, self._high = np.array(config.input_min), np.array(config.input_max)
        substeps = max(8, 2 * self.plant.substeps(config.dt, self._low, self._high))
        self._dynamics = self.plant.dynamics(config.dt / substeps)
        self._factors = np.array(
            [config.simulator.change.get(name, 1.0) for name in self.plant.robot.parameters]
        )
        self.reset(0)

    @property
    def t(self) -> float:
        return self._tick / self.config.rate

    def reset(self, episode: int, start: ArrayLike | None = None) -> None:
        config, title = self.config, f"{self.plant.title}.start"
        with users_code(title):
            drawn = (
                self.plant.robot.start(stream(config, self.run, START, episode)) if start is None else start
            )
            self.state = np.array(drawn, float)
        if self.state.shape != self.noise.shape or not np.isfinite(self.state).all():
            raise RobotError(f"{title} must return a finite number for each of the {len(self.noise)} states.")
        self._tick, self._rng = 0, stream(config, self.run, NOISE, episode)
        self._changing = bool(config.simulator.change) and episode >= config.episodes
        self._dynamics.parameters[:] = self.plant.parameters
        whole, self._fraction = divmod(round(self.delay * config.rate, 6), 1.0)
        resting = self._fallback.at(self.nominal.wrap(self.state))[None]
        self._in_flight = deque([resting] * (int(whole) + 2), maxlen=int(whole) + 2)

    def measure(self) -> Array:
        return (
            self.state + self.noise * self._rng.standard_normal(len(self.noise))
            if self._noisy
            else self.state.copy()
        )

    def h(self) -> Array:
        if len(self.nominal.wrapped):
            return self.nominal.h(self.state)
        out = np.empty((1, len(self.nominal.barrier_names)))
        evaluate_each(self.nominal.h_address, self.state[None], self.state[None], self.state, out)
        return out[0]

    def advance(self, command: ArrayLike) -> None:
        """Send a command, which acts after the delay, and let one tick pass."""
        if np.shape(command) != self._low.shape:
            raise ValueError(
                f"A command needs {len(self._low)} numbers, but has the shape {np.shape(command)}."
            )
        self._in_flight.append(np.minimum(np.maximum(command, self._low), self._high)[None])
        truth, dt = self.config.simulator, self.config.dt
        if self._changing and self.t >= truth.change_time:
            done = (
                min((self.t - truth.change_time) / truth.change_seconds, 1.0) if truth.change_seconds else 1.0
            )
            self._dynamics.parameters[:] = self.plant.parameters * (1.0 + done * (self._factors - 1.0))
        self.state = self.state.copy()
        if self._fraction:
            flow_each(self._dynamics, self.state[None], self._in_flight[0], self._fraction * dt)
        flow_each(self._dynamics, self.state[None], self._in_flight[1], (1.0 - self._fraction) * dt)
        self._tick += 1
