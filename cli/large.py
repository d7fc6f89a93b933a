"""The route for data beyond memory: when a file takes it, and what it needs."""

import re
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tvdenoise import Result
from tvdenoise.io import Document, folders, large, memory
from tvdenoise.options import Options

from .progress import Progress

if TYPE_CHECKING:
    from .settings import Settings

# What a solve in memory holds for each sample besides the file's own, as measured on volumes.
_USUAL_BYTES, _SIGNAL_BYTES, _ENGINE_BYTES = 48, 96, 320
_OPTION_BYTES: dict[str, dict[Any, int]] = {
    "model": {"tgv": 360},
    "noise": {"poisson": 72, "impulse": 136},
}
_ENGINE_OPTIONS = ("method", "formulation", "step")


def parse_bytes(text: str) -> int:
    """Read the value of --memory, or raise `ValueError`."""
    found = re.fullmatch(r"(?i)\s*(\d+\.?\d*|\.\d+)\s*([kmgt])(i?)b?\s*", text)
    size = 0
    if found:
        size = int(
            float(found[1]) * (1024 if found[3] else 1000) ** " kmgt".index(found[2].lower())
        )
    if not size:
        raise ValueError(
            f"--memory takes a size with its unit, such as 500MB or 4GiB, not {text!r}"
        )
    return size


def is_needed(source: Path, target: Path, settings: "Settings") -> bool:
    """Tell from the names, the flags and the header whether a file is to be solved in blocks."""
    if settings.scheduler or folders.names_store(source) or folders.names_store(target):
        return True
    document = large.peek(source)
    return document is not None and not fits(document, settings)


def fits(document: Document, settings: "Settings") -> bool:
    """Tell whether a solve of whole parts is likely to stay within the memory."""
    needed = 0
    for part in document.parts:
        is_signal = sum(letter in "ZYX" for letter in part.axes) == 1
        working = [_SIGNAL_BYTES if is_signal else _USUAL_BYTES]
        for name, costs in _OPTION_BYTES.items():
            working.append(costs.get(settings.options.get(name), 0))
        if any(settings.options.get(name, "auto") != "auto" for name in _ENGINE_OPTIONS):
            working.append(_ENGINE_BYTES)
        needed += part.samples.size * (2 * part.samples.itemsize + max(working))
    return memory.fits(needed, settings.memory)


def check(settings: "Settings") -> None:
    """Raise `ValueError` if a flag, or this installation, rules out a solve in blocks."""
    needed = ["dask", "zarr", *(["distributed"] if settings.scheduler else [])]
    if not all(map(find_spec, needed)):
        raise ValueError(
            "Zarr, clusters and data beyond memory need Dask and Zarr; "
            'run pip install ".[distributed]" in the project\'s folder'
        )
    for flag, path in {"--plot": settings.plot, "--reference": settings.reference}.items():
        if path:
            raise ValueError(
                f"{flag} is not supported for data that is solved in blocks; leave it out, or "
                "try it on a part that fits in memory"
            )


def denoise(
    source: Path,
    target: Path,
    document: Document,
    options: Sequence[Mapping[str, Any]],
    settings: "Settings",
    progress: Progress,
) -> list[Result]:
    """Solve each part in blocks with its keywords for `solve`, and write the output."""
    from tvdenoise.distributed.files import Resources, denoise_document

    resources = Resources(settings.memory, settings.scheduler, progress.count)
    checked = [Options(**keywords) for keywords in options]
    return denoise_document(source, target, document, checked, resources)
