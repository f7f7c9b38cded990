"""What the filter answers: on each tick, and when asked how it is doing."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from probf_ros.support.arrays import Array


class Status(str, Enum):
    """What became of the desired command. The last three are warnings, and come with a reason."""

    PASSED = "passed"
    MODIFIED = "modified"
    RELAXED = "relaxed"
    INFEASIBLE = "infeasible"
    FALLBACK = "fallback"

    def __str__(self) -> str:
        return self.value

    @property
    def code(self) -> int:
        """0 to 4, in the order above, for arrays and plots."""
        return _CODES[self]


_CODES = {status: code for code, status in enumerate(Status)}


class Result(NamedTuple):
    """One tick's answer."""

    command: Array
    """Finite and inside the input bounds, always."""
    status: Status
    reason: str
    """A sentence for `relaxed`, `infeasible` and `fallback`; otherwise empty."""
    delta: float
    """The confidence margin achieved, in standard deviations, up to the one asked for."""
    h: Array
    """One value per barrier at the given state; NaN where that state is unusable."""


@dataclass(frozen=True)
class Health:
    """The state of the learning, for diagnostics."""

    labels: int
    """Ticks learned from, those of a loaded model included."""
    dropped: int
    """Ticks not learned from: outliers, and intervals that were off."""
    coverage: float
    """The recent share of one-tick errors inside ±2σ; NaN before the first."""
    delay: float
    """The estimate, in seconds."""
    delay_settled: bool
    hold_ticks: float
    """For how long each command is now required to stay safe."""
    changes: int
    """How often the robot was found to have changed, and was learned anew."""
    warnings: tuple[str, ...]
    """Sentences for the operator, about the delay and about a recent change."""
