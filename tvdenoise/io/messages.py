"""Capturing the log messages of the decoding libraries, which would go raw to the terminal."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A library has one logger for all threads, and each read must get only its own file's messages.
_messages: ContextVar[list[str] | None] = ContextVar("messages", default=None)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Yield a list that takes this thread's log messages from the libraries."""
    messages: list[str] = []
    token = _messages.set(messages)
    try:
        yield messages
    finally:
        _messages.reset(token)


def _divert(record: logging.LogRecord) -> bool:
    messages = _messages.get()
    if messages is None or record.levelno < logging.WARNING:
        return True
    messages.append(re.sub(r"<tifffile\.[^>]*> ?", "", record.getMessage()))
    return False


for _name in ("tifffile", "imagecodecs", "nibabel.global"):
    logging.getLogger(_name).addFilter(_divert)
    # Drop messages from the libraries' worker threads and from reopened files: they are repeats.
    logging.getLogger(_name).addHandler(logging.NullHandler())
