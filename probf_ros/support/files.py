"""Writing a file so that a kill or a full disk leaves the old one whole."""

import glob
import os
import secrets
import time
from contextlib import suppress
from pathlib import Path


def clear_drafts(path: Path, older_than: float = 60.0) -> None:
    """Remove what killed saves have left beside `path`. A younger draft may be that of a save under way."""
    path = path.resolve()
    with suppress(OSError):
        for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp"):
            if time.time() - draft.stat().st_mtime >= older_than:
                draft.unlink()


def write_atomically(path: Path, content: bytes) -> None:
    """Write beside `path`, flush to the disk, and only then take its place."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    clear_drafts(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
