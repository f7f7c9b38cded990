"""The progress bar of a pass over a log."""

import sys
from pathlib import Path

from tqdm import tqdm


def progress_bar(path: Path, total: int) -> tqdm:
    """On stderr, once a pass has taken a second. Into a file, it writes only every few seconds."""
    return tqdm(
        desc=path.name,
        total=total,
        delay=1.0,
        mininterval=0.2 if sys.stderr.isatty() else 2.0,
        bar_format="{l_bar}{bar}| {elapsed} gone, {remaining} left",
    )
