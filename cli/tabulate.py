"""Tables for people, on standard error."""

from collections.abc import Sequence

from .console import say


def say_table(rows: Sequence[Sequence[str]]) -> None:
    """Print a header and its rows in columns. No cell is cut or wrapped, so numbers stay whole."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in (rows[0], ["-" * width for width in widths], *rows[1:]):
        say("  ".join(map(str.ljust, row, widths)).rstrip())
