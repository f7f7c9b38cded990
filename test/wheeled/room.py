"""A lidar among discs in a round room, on a cart, and the loop that notes how the cart meets them."""

import math
from dataclasses import dataclass

import numpy as np
from carts import BOX

FRONT, REAR, SIDE = BOX[0], BOX[2], BOX[1]


@dataclass
class Lidar:
    x: float = 0.0
    degrees: float = 360.0
    step: float = 1.0
    min_range: float = 0.0
    missed: float = 0.0
    """The share of scans that miss every disc."""
    room: float = 20.0
    seed: int = 0
    noise: float = 0.005

    def __post_init__(self):
        self.beams = np.radians(np.arange(-self.degrees / 2, self.degrees / 2, self.step))
        self._rng = np.random.default_rng(self.seed)

    def look(self, shield, t, pose, discs, source="scan"):
        turn = np.exp(-1j * (pose[2] + self.beams))
        eye = complex(*pose[:2]) + self.x * np.exp(1j * pose[2])
        ranges = (-eye * turn).real + np.sqrt(self.room**2 - (eye * turn).imag ** 2)
        for x, y, radius in discs if self._rng.random() >= self.missed else ():
            at = (complex(x, y) - eye) * turn
            met = (abs(at.imag) < radius) & (at.real > 0)
            ranges = np.where(met, np.minimum(at.real - np.sqrt(abs(radius**2 - at.imag**2)), ranges), ranges)
        ranges += self._rng.normal(0, self.noise, len(ranges))
        points = (self.x + ranges * np.exp(1j * self.beams))[ranges > self.min_range]
        sector = None if self.degrees == 360 else (self.beams[0], self.beams[-1])
        shield.set_points(t, np.c_[points.real, points.imag], source, sector, (self.x, 0), self.min_range)


def legs(start, velocity):
    """A walker's, as a function of time."""

    def at(t):
        way = velocity / abs(velocity)
        both = start + velocity * t + way * np.array([1, -1]) * (0.2 * math.sin(5.5 * t) + 0.1j)
        return [(leg.real, leg.imag, 0.06) for leg in both]

    return at


def gap(cart, discs):
    return min(
        (
            math.hypot(max(x - FRONT, REAR - x, 0), max(abs(y) - SIDE, 0)) - disc[2]
            for disc in discs
            for x, y in cart.see([disc[:2]])
        ),
        default=math.inf,
    )


def drive(shield, cart, lidar, discs, desired, seconds):
    """`discs` and `desired` may be functions of time. Returns the results, and the top speed in a contact."""
    results, fastest = [], 0.0
    for tick in range(round(seconds * 20)):
        present = discs(cart.t) if callable(discs) else discs
        if lidar and tick % 2 == 0:
            lidar.look(shield, cart.t, cart.pose, present)
        elif not lidar:
            shield.set_obstacles(present)
        if gap(cart, present) <= 0:
            fastest = max(fastest, math.hypot(*cart.speeds[:-1]) + FRONT * abs(cart.speeds[-1]))
        results.append(shield.step(cart.t, cart.measure(), desired(cart.t) if callable(desired) else desired))
        cart.advance(results[-1].command, 0.05)
    return results, fastest
