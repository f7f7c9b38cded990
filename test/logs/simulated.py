"""CSV logs of the simulated pendulum, whose true parameters, noise and delay are known."""

import numpy as np

from probf_ros.config import load_config
from probf_ros.simulation.world import World

EXACT = {f"simulator.parameters.{name}": None for name in "mlb"} | {"simulator.dry_friction.theta_dot": None}
NOISE = [0.001, 0.01]


def swing(ticks=1000, run=0, shake=1.0, **changes):
    """Rows of time, angle, speed and torque, under random torques that are each held for five ticks."""
    world = World(load_config("pendulum", {"simulator.noise": NOISE, **changes}), run)
    torques = shake * np.random.default_rng(run).standard_normal(ticks // 5).repeat(5)
    rows = []
    for torque in torques:
        rows.append([world.t, *world.measure(), torque])
        world.advance([torque])
    return np.array(rows)


def save(file, rows):
    np.savetxt(file, rows, delimiter=",", header="time,position,velocity,torque")
    return file
