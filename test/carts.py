"""A wheeled plant in plain Python, with the faults of real drives, and the loop that drives it."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from probf_ros import SafetyFilter

STEP = 0.005
BOX = [0.3, 0.2, -0.2, 0.2, -0.2, -0.2, 0.3, -0.2]


def wheeled(robot="diff_drive", speed=1.0, **parameters):
    """A filter on an empty floor."""
    top = [speed] * (1 + (robot == "omni_drive")) + [1.5]
    bounds = {"input_min": [-each for each in top], "input_max": top}
    return SafetyFilter.from_config(robot, **{"discs": [], "fence": [], **bounds, **parameters})


@dataclass
class Cart:
    """Limits are doubled for turning. They cap the set-point, or if `torque_limited` the speed loop."""

    up: float = 1.0
    down: float = 1.0
    delay: float = 0.1
    lag: float = 0.05
    gain: float = 1.0
    deadband: float = 0.0
    saturation: float = math.inf
    torque_limited: bool = False
    noise: float = 0.0
    axes: int = 2
    held: bool = False
    down_in_reverse: float | None = None
    jerk: float = math.inf
    """As in ros2_control: it does not bind a change that only eases."""
    shared: bool = False
    """Whether the limits are those of four mecanum wheels."""
    grip: float = math.inf
    """The most that the floor passes on to the body, m/s²."""
    pull: float = 0.0
    """The creep down a slope, m/s."""
    open_loop: bool = False
    """Whether the odometry reports the limiter's output."""
    averaged: float = 0.0
    """The seconds over which the odometry's speeds are a mean, and its pose is not."""

    def __post_init__(self):
        self.t, self.pose = 0.0, [0.0, 0.0, 0.0]
        self.speeds, self._aims = [0.0] * self.axes, [0.0] * self.axes
        self._changes, self._body, self._reckoned = [0.0] * self.axes, 0.0, [0.0, 0.0, 0.0]
        self._queue = deque([[0.0] * self.axes] * round(self.delay / STEP))
        self._past = deque([list(self.speeds)] * (steps := max(round(self.averaged / STEP), 1)), steps)
        self._rng = np.random.default_rng(0)

    def measure(self):
        if self.open_loop:
            return np.r_[self._reckoned, self._aims]
        speeds = np.mean(self._past, axis=0) if self.averaged else self.speeds
        return np.r_[self.pose, speeds + self.noise * self._rng.standard_normal(self.axes)]

    def see(self, points):
        """Points of the world, in the cart's frame."""
        seen = (np.asarray(points) @ (1, 1j) - complex(*self.pose[:2])) * np.exp(-1j * self.pose[2])
        return np.c_[seen.real, seen.imag]

    def advance(self, command, seconds):
        for _ in range(round(seconds / STEP)):
            self._queue.append(list(map(float, command)))
            asked = self._queue.popleft()
            for a, u in enumerate(self._within_the_wheels(asked) if self.shared else asked):
                self._follow(a, self.gain * min(max(u, -self.saturation), self.saturation))
            self._past.append(list(self.speeds))
            self._body += min(max(self.speeds[0] - self._body, -self.grip * STEP), self.grip * STEP)
            _move(self.pose, [self._body, *self.speeds[1:]])
            if self.open_loop:
                _move(self._reckoned, self._aims)
        self.t += seconds

    def drive(self, shield, desired, seconds, points=None):
        """Returns each tick's result. `desired` is a command, or a function of the cart."""
        results = []
        for tick in range(round(seconds * shield.config.rate)):
            if points is not None and tick % 2 == 0:
                shield.set_points(self.t, self.see(points))
            results.append(
                shield.step(self.t, self.measure(), desired(self) if callable(desired) else desired)
            )
            self.advance(results[-1].command, shield.config.dt)
        return results

    def _within_the_wheels(self, asked):
        wheels = np.array([[1, -1, -0.4], [1, 1, 0.4], [1, 1, -0.4], [1, -1, 0.4]])
        now, change = wheels @ self._aims, wheels @ np.subtract(asked, self._aims)
        most = STEP * np.where(now * change < 0, self.down, self.up)
        return np.linalg.pinv(wheels) @ (now + np.clip(change, -most, most))

    def _follow(self, a, u):
        def limited(change, now):
            down = self.down_in_reverse if now < 0 and self.down_in_reverse else self.down
            most = (down if change * now < 0 else self.up) * STEP * (1 + (a == self.axes - 1))
            return min(max(change, -most), most)

        change, last, most = u - self._aims[a], self._changes[a], self.jerk * STEP**2
        if (change - last) * change > 0:
            change = last + min(max(change - last, -most), most)
        self._changes[a] = change if self.torque_limited or self.shared else limited(change, self._aims[a])
        self._aims[a] += self._changes[a]
        aim = self._aims[a] * (abs(self._aims[a]) >= self.deadband) + self.pull * (a == 0)
        change = (aim - self.speeds[a]) * STEP / self.lag
        self.speeds[a] += limited(change, self.speeds[a]) if self.torque_limited else change
        self.speeds[a] *= not self.held


def _move(pose, speeds):
    forward, left, yaw = speeds[0], speeds[1] * (len(speeds) - 2), pose[2]
    pose[0] += STEP * (forward * math.cos(yaw) - left * math.sin(yaw))
    pose[1] += STEP * (forward * math.sin(yaw) + left * math.cos(yaw))
    pose[2] += STEP * speeds[-1]
