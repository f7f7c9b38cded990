"""Bags and CSV in, bags out, and training and replay on them. Nothing here needs ROS."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from tqdm import tqdm

from probf_ros.errors import InputError


class LogError(InputError):
    """A log cannot be read, written or used."""


def progress_bar(path: Path, total: int, items: Iterable[Any] | None = None) -> tqdm:
    """On stderr, once a pass has taken a second. Into a file, it writes only every few seconds."""
    form, period = "{l_bar}{bar}| {elapsed} gone, {remaining} left", 0.2 if sys.stderr.isatty() else 2.0
    return tqdm(items, desc=path.name, total=total, delay=1.0, mininterval=period, bar_format=form)
