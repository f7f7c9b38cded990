"""Planar arms of 1 to 7 geared joints that hold a load over a table. The load couples every joint."""

from itertools import accumulate

import numpy as np
import sympy as sp

from probf_ros import Robot


class Arm(Robot):
    joints = 0
    parameters = {"inertia": 0.5, "load": 1.0, "friction": 0.5}

    def configure(self, config):
        names = [f"q{i}" for i in range(self.joints)]
        self.states = (*names, *(f"{name}_dot" for name in names))
        self.inputs = tuple(f"torque_{name}" for name in names)
        self.ranges = dict.fromkeys(self.states, (-2.0, 2.0))

    def tip(self, x):
        """Across and up, for an arm of 1 m that stands upright at zero."""
        angles = list(accumulate(x[: self.joints]))
        return sp.Matrix([sum(map(part, angles)) / self.joints for part in (sp.sin, sp.cos)])

    def dynamics(self, x, u, p):
        speeds, jacobian = sp.Matrix(x[self.joints :]), self.tip(x).jacobian(x[: self.joints])
        torque = sp.Matrix(list(u)) - p.friction * speeds - 9.81 * p.load * jacobian[1, :].T
        # The mass matrix is inertia·I + load·J'J, which Woodbury's identity inverts.
        (a, b), (_, d) = (sp.eye(2) * p.inertia / p.load + jacobian * jacobian.T).tolist()
        pull = sp.Matrix([[d, -b], [-b, a]]) * (jacobian * torque) / (a * d - b * b)
        return [*speeds, *((torque - jacobian.T * pull) / p.inertia)]

    def barriers(self, x):
        limits = {f"{name}_max": 1.5 - x[name] for name in self.states[: self.joints]}
        return (
            limits
            | {f"{name[:-4]}_min": 3.0 - h for name, h in limits.items()}
            | {"table": self.tip(x)[1] - 0.6}
        )

    def controller(self, t, x):
        return 20.0 * (2.5 / self.joints - x[: self.joints]) - 4.0 * x[self.joints :]

    def start(self, rng):
        return np.r_[rng.uniform(0.0, 0.1, self.joints), np.zeros(self.joints)]


Arm1, Arm2, Arm4, Arm7 = (type(f"Arm{n}", (Arm,), {"joints": n}) for n in (1, 2, 4, 7))
