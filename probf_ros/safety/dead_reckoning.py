"""Where the robot would be if the sensors that stand still were dead: a state carried on the model alone."""

import math

import numpy as np

from probf_ros.learning.view import LearnedModel
from probf_ros.model.integrate import flow_each
from probf_ros.safety.fallback import Fallback
from probf_ros.support.arrays import Array

_HORIZON, _LOOKS = 0.6, 6  # s under the fallback, and how often the barriers are read on the way
_MOST_STEPS = 16  # of the integrator in one look, so that a stiff model does not make the tick late


class DeadReckoning:
    def __init__(self, model: LearnedModel, fallback: Fallback) -> None:
        self._readout, self._robot, self._fallback = model.readout, model.robot, fallback
        self._evidence = evidence = model.evidence
        self.x = self._readout.measured.copy()
        self.x[self._robot.uncertain] += evidence.missed
        crept = (evidence.still * (evidence.crept > 1.0)) @ evidence.positions
        self.x += crept * self._robot.derivative(self._readout.measured, evidence.acted)
        # The learned residual is held at its value here, and the step is as long as stability allows.
        self._residual = model.residual(self._readout.estimate)
        fastest = np.abs(np.linalg.eigvals(evidence.jacobian)).max()
        step = np.clip(1.0 / (fastest + 1e-9), _HORIZON / _LOOKS / _MOST_STEPS, _HORIZON / _LOOKS / 2)
        self._dynamics = self._robot.dynamics(step)

    def follow(self, seconds: float, dead: np.ndarray) -> None:
        """Go on under the command that has just acted. The states that are not `dead` are as measured."""
        self.x = np.where(
            dead, self._flow(self.x[None], self._evidence.acted, seconds)[0], self._readout.measured
        )

    def share_left(self, command: Array, seconds: float) -> float:
        """After `command` for that long and then the fallback: its least clearance over the measured state's.

        Where the fallback does not keep even the measured state safe, only the present counts.
        """
        measured = self._readout.measured
        x = [np.array([self._flow(self.x[None], command, seconds)[0], measured])]
        resting = self._fallback.at(measured)
        for _ in range(_LOOKS):
            x.append(self._flow(x[-1], resting, _HORIZON / _LOOKS))
        h = self._robot.h(np.concatenate(x)).reshape(len(x), 2, -1)
        least = h.min(axis=0)
        theirs, ours = np.where(least[1] > 0, least, h[0])
        with np.errstate(all="ignore"):
            shares = np.where(theirs >= ours, 1.0, 1.0 - (ours - theirs) / np.abs(ours))
        return -math.inf if math.isnan(share := float(shares.min())) else share

    def _flow(self, x: Array, u: Array, seconds: float) -> Array:
        if not (seconds > 0 and np.isfinite(u).all()):
            return x
        # Half of the residual comes before the step and half after, or a robot at rest would drift.
        half = np.zeros(x.shape[1])
        half[self._robot.uncertain] = 0.5 * seconds * (self._residual[0] + u @ self._residual[1:])
        flow_each(self._dynamics, x := x + half, u[None].repeat(len(x), axis=0), float(seconds))
        return x + half
