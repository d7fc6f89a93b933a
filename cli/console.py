"""What every command prints: sentences for people, and JSON for programs."""

import json
import logging
import math
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import typer

from tvdenoise.errors import explain as explain

FAILED = 1
WRONG_USAGE = 2


def say(message: str) -> None:
    """Print one line on standard error."""
    print(legible(" ".join(message.splitlines())), file=sys.stderr, flush=True)


def legible(text: str) -> str:
    r"""Escape a file name's bytes that are not UTF-8, since they cannot be printed or drawn.

    >>> print(legible("caf\udce9.png"))
    caf\xe9.png
    """
    return re.sub("[\udc80-\udcff]", lambda found: f"\\x{ord(found[0]) - 0xDC00:x}", text)


def stop(message: str, status: int = FAILED) -> NoReturn:
    """Print an error and end the command with `status`."""
    say(f"error: {message}")
    raise typer.Exit(status)


def print_json(record: Mapping[str, Any]) -> None:
    """Print one line of strict JSON on standard output. NaN and infinity become null."""
    print(json.dumps(_jsonable(record), allow_nan=False), flush=True)


@contextmanager
def library_messages(label: str = "", *, quiet: bool = False) -> Iterator[None]:
    """Print the library's warnings, prefixed with `label`, and unless `quiet` its log messages."""
    prefix = f"warning: {label}: " if label else "warning: "
    logger, handler = logging.getLogger("tvdenoise"), _LogPrinter()
    level = logger.level
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda message, *_, **__: say(f"{prefix}{message}")
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


class _LogPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())


def _jsonable(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
