"""The simulated robot: a plant, between its actuators and its sensors."""

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.config import Config
from probf_ros.config.robots import load_robot
from probf_ros.model.compiled import CompiledRobot
from probf_ros.model.integrate import evaluate_each
from probf_ros.safety.fallback import Fallback
from probf_ros.simulation.actuators import Actuators
from probf_ros.simulation.plant import Plant
from probf_ros.simulation.plants import make_plant
from probf_ros.simulation.sensors import Sensors
from probf_ros.simulation.truth import NOISE, START, start_of, stream, true_delay, true_robot
from probf_ros.support.arrays import Array


class World:
    """Episodes below `config.episodes` are for training, and the rest are tests."""

    def __init__(self, config: Config, run: int = 0, plant: Plant | None = None) -> None:
        self.config, self.run = config, run
        self.nominal = CompiledRobot(load_robot(config))  # the safe set is the user's, whatever the truth
        self._truth = true_robot(self.nominal.robot, config, run)
        self.plant = plant or make_plant(self._truth, config)
        self.ticks = max(1, round(config.episode_seconds * config.rate))
        self.delay = true_delay(config, run)
        self._actuators = Actuators(config, self._truth.inputs)
        self._sensors = Sensors(config, self._truth.states)
        self.noise = self._sensors.noise
        self._fallback = Fallback(self.nominal, config)
        self.reset(0)

    @property
    def t(self) -> float:
        return self._tick / self.config.rate

    @property
    def state(self) -> Array:
        return self.plant.state

    def reset(self, episode: int, start: ArrayLike | None = None) -> None:
        config = self.config
        rng = stream(config, self.run, START, episode)
        at_rest = start is None and not self._truth.defines("start")
        self.plant.reset(None if at_rest else start_of(self._truth, rng, start), rng)
        self._tick = 0
        self._changing = bool(config.simulator.change) and episode >= config.episodes
        self._actuators.reset(self._fallback.at(self.nominal.wrap(self.state)), self.delay)
        self._sensors.reset(self.plant.sensed(), stream(config, self.run, NOISE, episode))

    def measure(self) -> Array:
        return self._sensors.measure()

    def h(self) -> Array:
        x = self.nominal.wrap(self.state) if len(self.nominal.wrapped) else self.state
        out = np.empty((1, len(self.nominal.barrier_names)))
        evaluate_each(self.nominal.h_address, x[None], x[None], x, out)
        return self.plant.clearances(out[0])

    def advance(self, command: ArrayLike) -> None:
        """Send a command, which acts after the delay, and let one tick pass."""
        truth = self.config.simulator
        if self._changing and (since := self.t - truth.change_time) >= 0:
            self.plant.change(min(since / truth.change_seconds, 1.0) if truth.change_seconds else 1.0)
        for u, seconds in self._actuators.tick(command):
            self.plant.flow(u, seconds)
        self._sensors.update(self.plant.sensed())
        self._tick += 1
