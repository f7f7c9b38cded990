"""Laying out what the log commands print."""

from collections.abc import Sequence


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
