"""Says that the compiler is at work, once it has kept someone waiting."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress

_EVERY = 5.0
"""Seconds before the first line, and between lines. A robot's own equations take less."""
_EVERY_WAITING = 30.0
"""The other process says more, often on the same screen."""
_PAUSE = 3.0
"""Seconds without the compiler, after which the next compilation is another wait."""


def _print(sentence: str) -> None:
    with suppress(OSError, ValueError):  # nobody listens
        print(f"probf: {sentence}", file=sys.stderr, flush=True)


class Progress:
    def __init__(self) -> None:
        self.show: Callable[[str], None] = _print
        self.compiled = 0
        """Functions that this process did not find in the cache."""
        self._began = self._told = self._last = -_PAUSE - _EVERY

    def begin(self) -> None:
        """A function is missing from the cache."""
        if (now := time.monotonic()) - self._last > _PAUSE:
            self._began = self._told = now
        self._last = now

    def note(self, waiting: bool) -> None:
        """A function has been compiled, or we are still waiting for another process that compiles it."""
        self.compiled += not waiting
        self._last = now = time.monotonic()
        if now - self._told >= (_EVERY_WAITING if waiting and self._told > self._began else _EVERY):
            self._told = now
            doing = "waiting for another process" if waiting else f"{self.compiled} functions so far"
            self.show(f"compiling for the first start, {now - self._began:.0f} s: {doing}")


progress = Progress()
