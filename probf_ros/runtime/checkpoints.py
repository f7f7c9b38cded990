"""A filter that goes on from the last checkpoint, where there is one. No user's model is ever lost."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from probf_ros.config import Config
from probf_ros.errors import ModelError, one_line
from probf_ros.safety.filter import SafetyFilter
from probf_ros.support.files import write_atomically


class Resumed(NamedTuple):
    shield: SafetyFilter
    refusal: str = ""
    may_overwrite: bool = True


def resume(config: Config, checkpoint: Path | None, logger: Any) -> Resumed:
    """A bad checkpoint must not keep a respawned node down: it then starts as it first did."""
    if checkpoint is None or not checkpoint.exists():
        return Resumed(SafetyFilter(config))
    try:
        shield = SafetyFilter(replace(config, model=str(checkpoint)))
    except ModelError as error:
        fate, kept = _keep(checkpoint)
        logger.warning(refusal := f"Not resuming from the checkpoint. {error} {fate}")
        return Resumed(SafetyFilter(config), refusal, kept)
    logger.info(f"Resumed from {checkpoint}.")
    return Resumed(shield)


def _keep(checkpoint: Path) -> tuple[str, bool]:
    """The copy is named by its content, so the filter and the trainer make the same one, and only once."""
    try:
        content = checkpoint.read_bytes()
        copy = checkpoint.with_suffix(
            f".refused-{hashlib.sha256(content).hexdigest()[:8]}{checkpoint.suffix}"
        )
        if not copy.exists():
            write_atomically(copy, content)
    except OSError as error:
        return f"It cannot be copied ({one_line(error)}), so no model will be saved there.", False
    return f"It is kept as {copy}.", True
