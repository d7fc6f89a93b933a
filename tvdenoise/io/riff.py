"""Finding the chunks of a RIFF file, the container of both WAV and WebP."""

from collections.abc import Iterator
from typing import Literal


def chunks(content: bytes) -> Iterator[tuple[bytes, slice]]:
    """Yield each chunk's ID and the declared span of its data, which may run past the end."""
    order: Literal["big", "little"] = "big" if content.startswith(b"RIFX") else "little"
    start = 12
    while start + 8 <= len(content):
        size = int.from_bytes(content[start + 4 : start + 8], order)
        yield content[start : start + 4], slice(start + 8, start + 8 + size)
        start += 8 + size + size % 2
