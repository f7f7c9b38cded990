"""Laying out what the commands print."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def columns(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Rows as aligned lines: the first `left` columns to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(
            cell.ljust(widths[at]) if at < left else cell.rjust(widths[at]) for at, cell in enumerate(row)
        ).rstrip()
        for row in rows
    ]


def with_warnings(lines: Sequence[str], warnings: Sequence[str]) -> str:
    """The whole text. Names come from other people's files, so none may send the terminal a control code."""
    every = [*lines, *(f"Warning: {warning}" for warning in warnings)]
    return "\n".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) for line in every)


def prediction_table(prediction: Mapping[str, Mapping[str, float]]) -> list[str]:
    """The lines for `Score.by_state`."""
    forms = {"rmse_nominal": ".3g", "rmse_learned": ".3g", "ratio": ".2f", "coverage_2sigma": ".1%"}
    forms["coverage_3sigma"] = ".1%"
    rows = [
        (
            state,
            *(format(score[key], form) if math.isfinite(score[key]) else "-" for key, form in forms.items()),
        )
        for state, score in prediction.items()
    ]
    return columns([("state", "RMSE nominal", "RMSE learned", "ratio", "within ±2σ", "±3σ"), *rows])


def extent(log: Mapping[str, Any]) -> str:
    return f"{log['log']}: {log['ticks']:,} ticks in {log['seconds']:,.1f} s, {log['gaps']:,} gaps"
