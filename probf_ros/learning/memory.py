"""How far back a running mean looks.

A memory that waits for something in the world, as for friction's next reversal, is in seconds. One that only
averages noise out is a count of labels, since its precision is the same at any rate. Some are both.
"""

from typing import NamedTuple

EARLY = 6.0
"""A mean that must forget its start does so as 1/t to this power: the prior's errors are learned at once."""


class Memory(NamedTuple):
    """So many seconds, and at least so many labels."""

    seconds: float
    labels: int

    def length(self, dt: float) -> int:
        """In labels, at a tick of `dt`."""
        return max(round(self.seconds / dt), self.labels)
