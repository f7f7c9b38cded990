"""Gymnasium's single and double poles."""

import gymnasium
import numpy as np
import sympy as sp

from probf_ros import Robot


class Pole(Robot):
    """The estimates are 10 to 30% off, and the plant's damping is missing."""

    states, inputs = ("x", "tilt", "x_dot", "tilt_dot"), ("push",)
    parameters = {"cart": 12.0, "rod": 4.0, "length": 0.68, "newtons": 88.0}
    ranges = {"x": (-1, 1), "tilt": (-0.3, 0.3), "x_dot": (-2, 2), "tilt_dot": (-3, 3)}

    def dynamics(self, x, u, p):
        moment = p.rod * p.length / 2
        mass = sp.Matrix(
            [[p.cart + p.rod, moment * sp.cos(x.tilt)], [moment * sp.cos(x.tilt), p.rod * p.length**2 / 3]]
        )
        force = [p.newtons * u.push + moment * x.tilt_dot**2 * sp.sin(x.tilt), 9.81 * moment * sp.sin(x.tilt)]
        return [x.x_dot, x.tilt_dot, *mass.LUsolve(sp.Matrix(force))]

    def barriers(self, x):
        return {"left": 0.9 + x.x, "right": 0.9 - x.x, "back": 0.2 + x.tilt, "front": 0.2 - x.tilt}


class DoublePole(Robot):
    states, inputs = ("x", "a", "b", "x_dot", "a_dot", "b_dot"), ("push",)
    parameters = {"cart": 11.5, "lower": 4.0, "upper": 4.5, "length": 0.62, "newtons": 450.0}
    ranges = {
        "x": (-1, 1),
        "a": (-0.4, 0.4),
        "b": (-0.4, 0.4),
        "x_dot": (-2, 2),
        "a_dot": (-3, 3),
        "b_dot": (-4, 4),
    }

    def dynamics(self, x, u, p):
        top, top_dot, length = x.a + x.b, x.a_dot + x.b_dot, p.length
        first, second, both = (p.lower / 2 + p.upper) * length, p.upper * length / 2, p.upper * length**2 / 2
        mass = sp.Matrix(
            [
                [p.cart + p.lower + p.upper, first * sp.cos(x.a), second * sp.cos(top)],
                [first * sp.cos(x.a), (p.lower / 3 + p.upper) * length**2, both * sp.cos(x.b)],
                [second * sp.cos(top), both * sp.cos(x.b), p.upper * length**2 / 3],
            ]
        )
        force = [
            p.newtons * u.push + first * sp.sin(x.a) * x.a_dot**2 + second * sp.sin(top) * top_dot**2,
            9.81 * first * sp.sin(x.a) + both * sp.sin(x.b) * top_dot**2,
            9.81 * second * sp.sin(top) - both * sp.sin(x.b) * x.a_dot**2,
        ]
        cart, lower, upper = mass.LUsolve(sp.Matrix(force))
        return [x.x_dot, x.a_dot, x.b_dot, cart, lower, upper - lower]

    def barriers(self, x):
        return {"left": 0.9 + x.x, "right": 0.9 - x.x, "back": 0.3 + x.a, "front": 0.3 - x.a}


class GymPole:
    """Its figure of usefulness is the share of the rail that the cart reaches."""

    robot, name, seconds = Pole, "InvertedPendulum-v5", 20.0
    settings = {"rate": 25, "input_min": [-3], "input_max": [3]}
    noise = np.array([0.002, 0.002, 0.02, 0.02])

    def __init__(self, rng, driver):
        self.env, self.rng, self.driver = gymnasium.make(self.name).unwrapped, rng, driver
        self.env.reset(seed=int(rng.integers(1 << 31)))
        self.env.set_state(*rng.uniform(-0.01, 0.01, (2, self.env.model.nq)))
        self.side = rng.choice([-1, 1])

    @property
    def state(self):
        return np.r_[self.env.data.qpos, self.env.data.qvel]

    def desired(self, t, x):
        most = self.settings["input_max"][0]
        if self.driver == "random":
            return self.rng.uniform(-most, most, 1)
        if self.driver == "push":
            return [self.side * most]
        # It balances the pole, and heads for a point past the rail's end.
        return [0.3 * (x[0] - 1.5 * self.side) + 7.0 * x[1] + 0.5 * x[2] + 1.3 * x[3]]

    def advance(self, u):
        self.env.step(u)

    @staticmethod
    def usefulness(states):
        return np.abs(states[:, 0]).max() / 0.9


class WornPole(GymPole):
    """With up to 15 N of dry friction, a cable of 60 N/m, an offset of 20 N, and five times the damping."""

    def __init__(self, rng, driver):
        super().__init__(rng, driver)
        model = self.env.model
        model.dof_frictionloss[0], model.jnt_stiffness[0] = rng.uniform(0, [15, 60])
        model.dof_damping[:] *= rng.uniform(1, 5, 2)
        self.env.data.qfrc_applied[0] = rng.uniform(-20, 20)


class GymDoublePole(GymPole):
    robot, name = DoublePole, "InvertedDoublePendulum-v5"
    settings = {"rate": 20, "input_min": [-1], "input_max": [1]}
    noise = np.array([0.001, 0.001, 0.001, 0.005, 0.005, 0.005])
