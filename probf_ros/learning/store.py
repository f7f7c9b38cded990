"""The labels that are kept for refits, in bounded memory."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from probf_ros.native.jit import kernel
from probf_ros.native.linalg import copy
from probf_ros.native.struct import KernelStruct
from probf_ros.support.arrays import Array, Indices

RECENT = 32_768
ARCHIVE = 4_096


@dataclass(frozen=True, eq=False)
class Store(KernelStruct):
    """Rows of (end time, start state, mean command, label, the label's sensor variance)."""

    recent: Array
    """A ring of the latest."""
    archive: Array
    """An even sample of all, ever: when it fills, every other row goes and the stride doubles."""
    counts: Indices
    """(3,) rows ever added, rows in the archive, and its stride."""
    row: Array
    """The row that `keep` adds."""


class Labels(NamedTuple):
    """N rows of a `Store`, by column."""

    t: Array
    x: Array
    u: Array
    y: Array
    label_variance: Array


def make_store(states: int, inputs: int, rows: int) -> Store:
    width = 1 + states + inputs + 2 * rows
    return Store(
        recent=np.full((RECENT, width), np.nan),
        archive=np.full((ARCHIVE, width), np.nan),
        counts=np.array([0, 0, 1], np.int64),
        row=np.zeros(width),
    )


def split(rows: Array, states: int, inputs: int) -> Labels:
    t, x, u, rest = np.split(rows, np.cumsum([1, states, inputs]), axis=1)
    return Labels(*(np.array(part, order="C") for part in (t[:, 0], x, u, *np.split(rest, 2, axis=1))))


def recent_rows(store: Store, start: int, end: int) -> Array:
    """A copy of the rows from the `start`-th ever added to before the `end`-th, as far as they are kept."""
    return store.recent[np.arange(max(start, end - RECENT, 0), end) % RECENT]


@kernel
def keep(store: Store) -> None:
    counts, archive = store.counts, store.archive
    copy(store.recent[counts[0] % RECENT], store.row)
    if counts[0] % counts[2] == 0:
        if counts[1] == ARCHIVE:
            for k in range(ARCHIVE // 2):
                copy(archive[k], archive[2 * k])
            counts[1], counts[2] = ARCHIVE // 2, 2 * counts[2]
        copy(archive[counts[1]], store.row)
        counts[1] += 1
    counts[0] += 1
