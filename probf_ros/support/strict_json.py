"""JSON that any parser takes."""

import json
import math
from typing import Any


def to_json(data: Any) -> str:
    return json.dumps(_plain(data), indent=2)


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN, and knows no NumPy."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
