"""Files too large for memory: deciding to solve in blocks, and starting that solve."""

from collections.abc import Callable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tvdenoise.files.paths import Job
from tvdenoise.files.request import Request
from tvdenoise.files.sample_type import Chooser
from tvdenoise.io import Document, folders, large, memory
from tvdenoise.io.extras import how_to_install
from tvdenoise.options import BlockOptions, Options
from tvdenoise.result import Result

# Working bytes a sample of a solve in memory, besides the file's samples. Measured on volumes.
_USUAL_BYTES, _SIGNAL_BYTES, _ENGINE_BYTES = 48, 96, 320
_OPTION_BYTES: dict[str, dict[Any, int]] = {
    "noise": {"poisson": 72, "impulse": 136},
    "despike": {True: 120},
}
_RESTORING_BYTES = 400
_ENGINE_OPTIONS = ("method", "formulation", "step")


def is_needed(source: Path, target: Path, request: Request) -> bool:
    """Tell from the names, the flags and the header whether a file is to be solved in blocks."""
    if request.scheduler or folders.names_store(source) or folders.names_store(target):
        return True
    document = large.peek(source)
    return document is not None and not fits(document, request)


def fits(document: Document, request: Request) -> bool:
    """Tell whether solving each part in one piece is likely to stay within the memory limit."""
    needed, models = 0, Options(**request.options).candidates(2)
    for part in document.parts:
        is_signal = sum(letter in "ZYX" for letter in part.axes) == 1
        working = [_SIGNAL_BYTES if is_signal else _USUAL_BYTES]
        working += [model.bytes_per_sample for model in models]
        for name, costs in _OPTION_BYTES.items():
            working.append(costs.get(request.options.get(name), 0))
        if any(request.options.get(name, "auto") != "auto" for name in _ENGINE_OPTIONS):
            working.append(_ENGINE_BYTES)
        if request.psf or request.blur or request.options.keys() & {"psf", "fill", "bounds"}:
            working.append(_RESTORING_BYTES)
        components = 2 if part.samples.dtype.kind == "c" else 1
        needed += part.samples.size * (2 * part.samples.itemsize + components * max(working))
    return memory.fits(needed, request.memory)


def check(request: Request) -> None:
    """Raise `ValueError` if a flag, or this installation, rules out a solve in blocks."""
    needed = ["dask", "zarr", *(["distributed"] if request.scheduler else [])]
    if not all(map(find_spec, needed)):
        raise ValueError(
            "Zarr, clusters and data beyond memory need Dask and Zarr; "
            + how_to_install("distributed")
        )
    flags = {"--plot": request.plot, "--reference": request.reference, "--mask": request.mask}
    for flag, value in (flags | {"--blur": request.blur or None}).items():
        if value is not None:
            raise ValueError(
                f"{flag} is not supported for data that is solved in blocks; leave it out, or "
                "try it on a part that fits in memory"
            )


def denoise(
    job: Job,
    document: Document,
    options: Sequence[Mapping[str, Any]],
    request: Request,
    on_step: Callable[[str, int, int], object],
    chooser: Chooser,
    write: Callable[[Document, list[Result]], object],
) -> tuple[Document, list[Result]]:
    """Solve each part in blocks with its keywords for `solve`, and write the output."""
    from tvdenoise.blocks.files import Resources, denoise_document

    resources = Resources(request.memory, request.scheduler, on_step)
    checked = [BlockOptions(**keywords) for keywords in options]
    return denoise_document(job.sources, job.target, document, checked, resources, chooser, write)
