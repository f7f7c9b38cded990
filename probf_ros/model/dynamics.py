"""The interface of a nominal model:  dx/dt = f(x, u, p) = drift(x, p) + Σ_j gain_j(x, p)·u_j."""

from typing import Protocol

import numpy as np

from probf_ros.support.arrays import Indices


class Dynamics(Protocol):
    """For n states, m inputs and r uncertain rows. `Robot.numeric_dynamics` makes one, or else SymPy does."""

    uncertain: Indices
    """(r,) the states whose derivatives are learned."""
    reads: np.ndarray
    """(n, n) whether row i depends on state j."""
    driven: np.ndarray
    """(n, m) whether it depends on input j."""

    @property
    def derivative(self) -> int:
        """The address of `(x, u, p, out)`."""

    @property
    def affine(self) -> int:
        """That of `(x, _, p, out)`, for the uncertain rows of the drift, and then of each input's gain."""
