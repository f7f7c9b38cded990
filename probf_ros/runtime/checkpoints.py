"""A filter that goes on from the last checkpoint, where there is one."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from probf_ros.config import Config
from probf_ros.errors import ModelError
from probf_ros.safety.filter import SafetyFilter


def resume(config: Config, checkpoint: Path | None, say: Callable[[str], object]) -> SafetyFilter:
    """A bad checkpoint must not keep a respawned node down: it then starts as it first did."""
    if checkpoint is not None and checkpoint.exists():
        try:
            shield = SafetyFilter(replace(config, model=str(checkpoint)))
        except ModelError as error:
            say(f"Not resuming from the checkpoint. {error}")
        else:
            say(f"Resumed from {checkpoint}.")
            return shield
    return SafetyFilter(config)
