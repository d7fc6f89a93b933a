"""Hearing what the decoding libraries log, which would otherwise go raw to the terminal."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# A library has one logger for all threads, and each read must hear only of its own file.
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
    # Their own threads, and a file opened again, only repeat what the read has heard.
    logging.getLogger(_name).addHandler(logging.NullHandler())
