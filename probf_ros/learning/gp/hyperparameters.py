"""What a fit finds, and the labels that it takes."""

from dataclasses import dataclass

import numpy as np

from probf_ros.support.arrays import Array, Indices

POINTS = 200
"""How many labels a fit takes."""
LEAST_LABELS = 30


@dataclass(frozen=True)
class Hyperparameters:
    """One Matérn-5/2 kernel for `b`, and then one for each entry of `a`."""

    amplitudes: Array
    """(parts,)"""
    lengthscales: Array
    """(parts, D)"""
    noise: float
    """The labels' variance."""


def well_spread(points: Array, count: int) -> Indices:
    """Up to `count` distinct rows, each the furthest from those before it, with the columns standardised."""
    scaled = points / np.maximum(points.std(axis=0), 1e-12)
    distance = np.full(len(points), np.inf)
    chosen: list[int] = []
    while len(chosen) < count and distance.max() > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, ((scaled - scaled[chosen[-1]]) ** 2).sum(axis=1))
    return np.array(chosen, np.int64)
