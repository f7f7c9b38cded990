"""The masks of Nav2's costmap filters: grids that say where not to go, and where to go slowly."""

import cmath
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from probf_ros.options.readers import number, topic, whole
from probf_ros.options.sections import option

KINDS = ("keepout", "speed")
LETHAL = 100
"""A keep-out cell's value. Nav2 takes a lower one for a cost, which the planner may pay."""
_SPACING = 0.025
"""Metres between the points along a keep-out's edge, at most. A corner would poke between sparser ones."""
_COARSEST = 10.0
"""Metres. A larger cell is a mistake in the units."""
_FARTHEST, _STRIDE = 20.0, 0.25
"""Metres: within which the nearest part of that edge is sought, and after which it is sought again."""

OPTIONS = {
    "keepout_mask_topic": option(
        topic, "", "A latched `OccupancyGrid`. The outline stays off its cells of 100."
    ),
    "speed_mask_topic": option(topic, "", "A latched `OccupancyGrid`. Its cells above 0 limit the speed."),
    "speed_mask_type": option(whole(1, 2), 1, "As Nav2's `type`: 1 for percent of the top speed, 2 for m/s."),
    "speed_mask_base": option(
        number(), 100.0, "A cell's limit is this + `speed_mask_multiplier` · its value."
    ),
    "speed_mask_multiplier": option(number(), -1.0, "As in Nav2, a limit of 0 or less is none."),
}


class Mask:
    """Rows of cells along y, as in an `OccupancyGrid`. Places are complex numbers, in the states' frame."""

    def __init__(self, cells: ArrayLike, resolution: float, origin: Sequence[float]) -> None:
        given = np.asarray(cells)
        if given.ndim != 2 or not given.size or given.dtype.kind not in "iuf":
            raise ValueError("A mask's cells must be numbers, in rows and columns.")
        if not -1 <= given.min() <= given.max() <= LETHAL:
            raise ValueError(f"A mask's cells must be from 0 to {LETHAL}, or -1 for unknown.")
        if not 0 < resolution <= _COARSEST:
            raise ValueError(f"A mask's resolution must be above 0, and at most {_COARSEST:g} m.")
        self.cells, self.resolution = given.astype(np.int8), float(resolution)
        self._near, self._near_to = np.zeros(0, complex), complex(math.inf)
        self.place(origin)

    def place(self, origin: Sequence[float]) -> None:
        """Put its first cell's corner at this x, y and yaw, as when the map moves against the odometry."""
        if len(origin) != 3 or not math.isfinite(sum(origin)):
            raise ValueError("A mask's origin must be x, y and yaw, all finite.")
        self.corner, self.turn = complex(origin[0], origin[1]), cmath.exp(1j * origin[2])

    def at(self, places: np.ndarray) -> np.ndarray:
        """The cells' values, and 0 beyond the grid."""
        own, (rows, columns) = (places - self.corner) / (self.turn * self.resolution), self.cells.shape
        inside = (own.real >= 0) & (own.real < columns) & (own.imag >= 0) & (own.imag < rows)
        own = np.where(inside, own, 0)
        return np.asarray(self.cells[own.imag.astype(int), own.real.astype(int)] * inside)

    def edge_near(self, place: complex, most: int) -> np.ndarray:
        """The nearest points round the lethal cells, in metres from the mask's corner and along its axes."""
        if not abs((own := (place - self.corner) / self.turn) - self._near_to) < _STRIDE:
            edge = self._edge[slice(*np.searchsorted(self._edge, [own - _FARTHEST, own + _FARTHEST]))]
            edge = edge[np.abs(edge.imag - own.imag) < _FARTHEST]
            if len(edge) > most:
                edge = edge[np.sort(np.argpartition(np.abs(edge - own), most)[:most])]
            self._near, self._near_to = edge, own
        return self._near

    @cached_property
    def _edge(self) -> np.ndarray:
        """In the order of x."""
        lethal, pieces = np.pad(self.cells == LETHAL, 1), math.ceil(self.resolution / _SPACING - 1e-6)
        along, sides = np.linspace(0.0, 1.0, pieces + 1), []
        for differs, way in ((lethal[1:, 1:] != lethal[:-1, 1:], 1), (lethal[1:, 1:] != lethal[1:, :-1], 1j)):
            row, column = np.divmod(np.flatnonzero(differs), differs.shape[1])
            sides.append(np.add.outer(column + 1j * row, way * along).ravel())
        return self.resolution * np.unique(np.concatenate(sides))
