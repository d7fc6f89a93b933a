"""Which files make up a volume, and in what order."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple


class Volume(NamedTuple):
    """Files laid out in C order along the new `axes`. A single file has no new axes.

    `is_mixed` says that the files differ in dtype or scaling, and so are stacked as floats.
    """

    paths: tuple[Path, ...]
    shape: tuple[int, ...] = ()
    axes: str = ""
    spacing: Mapping[str, float] = {}
    is_mixed: bool = False


@dataclass(frozen=True)
class Stack:
    """The extras of a document of volumes, with the volume that each part comes from."""

    volumes: tuple[Volume, ...]
    hints: Mapping[str, Any] = field(default_factory=dict)


def natural_order(path: Path) -> list[str | int]:
    """Return a key that sorts ``z2`` before ``z10``."""
    pieces = re.split(r"(\d+)", str(path).casefold())
    return [int(piece) if number % 2 else piece for number, piece in enumerate(pieces)]


def numbered(paths: Sequence[Path]) -> Volume:
    """Take files as one volume, in the natural order of their names."""
    return Volume(tuple(sorted(paths, key=natural_order)), (len(paths),), "Z")
