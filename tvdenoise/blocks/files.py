"""Denoising a file in blocks, on this machine or on a cluster, so that it can be resumed."""

import os
import pkgutil
import secrets
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import tvdenoise
from tvdenoise.blocks import parts, zarr_output
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.backend import solve_in_blocks
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.disk import DiskStore
from tvdenoise.blocks.executors import (
    Executor,
    OnCluster,
    OnThreads,
    Watch,
    capacity,
    connect,
    unwatched,
)
from tvdenoise.blocks.names import run_identity
from tvdenoise.blocks.resume import working_folder
from tvdenoise.blocks.statistics import ChunkedSource
from tvdenoise.io import Document, folders
from tvdenoise.io.arrays import zarr_store
from tvdenoise.io.lazy import Lazy
from tvdenoise.io.registry import locate
from tvdenoise.options import BlockOptions, Options
from tvdenoise.preprocessing import intake
from tvdenoise.result import Result


@dataclass(frozen=True)
class Resources:
    """Where to work: the bytes of this process, or of each worker at a scheduler's address."""

    memory: int | None = None
    scheduler: str | None = None
    watch: Watch = unwatched


def denoise_document(
    inputs: Sequence[Path],
    target: Path,
    document: Document,
    options: Sequence[BlockOptions],
    resources: Resources,
    typed: Callable[[Sequence[Lazy], list[Result]], Document],
    write: Callable[[Document, list[Result]], object],
) -> tuple[Document, list[Result]]:
    """Denoise each part of the document that was read from `inputs`, working beside `target`.

    `typed` gives the document in the sample type that suits the answers. A Zarr store is filled
    here; any other output is left to `write`. What was written is returned with the results.
    The results' `data` is a placeholder of NaN, since the answers are then only in `target`.
    """
    to_zarr = folders.names_store(target)
    sources = [parts.source_of(part) for part in document.parts]
    arrangements = [
        Arrangement.of(source.shape, source.dtype, asked)
        for source, asked in zip(sources, options, strict=True)
    ]
    identity = run_identity(inputs, document, options)

    with (
        _executor(resources, options[0]) as (execute, budget),
        working_folder(target, identity) as folder,
    ):
        if isinstance(execute, OnCluster):
            _check_workers(execute.client, [locate(inputs[0])[0].resolve(), folder])
        _check_room(folder, sources, arrangements)
        drafts = folder / "drafts"
        shutil.rmtree(drafts, ignore_errors=True)
        drafts.mkdir(exist_ok=True)
        draft = drafts / secrets.token_hex(4)
        levels = zarr_store.create(draft, document) if to_zarr else []
        for part in document.parts:
            if isinstance(samples := part.samples, Lazy):
                zarr_output.check_units(samples.shape, samples.chunks, samples.dtype, budget)
        for level in (level for pyramid in levels for level in pyramid):
            zarr_output.check_units(level.shape, level.files, level.dtype, budget)

        results: list[Result] = []
        copies, answers = [], []
        for number, part in enumerate(document.parts):
            store = DiskStore(folder / f"part-{number}", execute)
            store.folder.mkdir(exist_ok=True)
            arrangement = arrangements[number]
            own = replace(options[number], chosen=results[0].model if results else None)
            result, copy, answer = solve_in_blocks(sources[number], arrangement, own, store, budget)
            copies.append(parts.from_store(part, store.folder, copy, arrangement))
            answers.append(parts.from_store(part, store.folder, answer, arrangement))
            results.append(result)
        output = typed(answers, results)
        denoised = tuple(map(parts.denoised, output.parts, copies, answers, results))
        output = replace(output, parts=denoised, original=None)
        if to_zarr:
            if output.is_retyped:
                levels = zarr_store.create(draft := drafts / secrets.token_hex(4), output)
            for pyramid, part in zip(levels, output.parts, strict=True):
                zarr_output.fill(pyramid, part, execute, budget)
            zarr_store.finish(draft, output, target)
        else:
            resources.watch("writing", 0, 1)
            write(output, results)
    return output, results


@contextmanager
def _executor(resources: Resources, options: Options) -> Iterator[tuple[Executor, Budget]]:
    if resources.scheduler is None:
        budget = Budget.local(resources.memory, options.threads)
        yield OnThreads(budget.slots, resources.watch), budget
        return
    with connect(resources.scheduler) as client:
        yield OnCluster(client, resources.watch), Budget.remote(capacity(client), resources.memory)


def _check_workers(client: Any, paths: list[Path]) -> None:
    """Refuse a cluster that could not do the tasks. Only standard functions are sent to ask."""
    wanted, name = tvdenoise.__version__, "tvdenoise:__version__"
    try:
        versions = {client.run_on_scheduler(pkgutil.resolve_name, name)}
        versions |= set(client.run(pkgutil.resolve_name, name).values())
    except ImportError:
        versions = set()
    if versions != {wanted}:
        raise ValueError(
            f"the cluster lacks tvdenoise {wanted}; install it for the scheduler and every worker"
        )
    for path in paths:
        for worker, sees in client.run(os.path.exists, str(path)).items():
            if not sees:
                raise ValueError(
                    f"the worker {worker} cannot see {path}; put the input and the output on a "
                    "file system that every worker mounts at the same path"
                )


def _check_room(
    folder: Path, sources: list[ChunkedSource], arrangements: list[Arrangement]
) -> None:
    """Refuse to begin if the disk cannot hold a copy, the answer, the field and the output."""
    needed = 0
    for source, arrangement in zip(sources, arrangements, strict=True):
        answer = np.dtype(intake.output_type(source.dtype)).itemsize
        sample = 2 * source.dtype.itemsize + answer + 4 * arrangement.ndim
        needed += sample * int(np.prod(source.shape, dtype=float))
    held = sum(file.stat().st_size for file in folder.glob("part-*/*/*/*.npy"))
    free = shutil.disk_usage(folder).free
    if needed - held > free:
        raise ValueError(
            f"the work needs {(needed - held) / 1e9:,.1f} GB of disk beside the output, and "
            f"{free / 1e9:,.1f} GB is free; make room, or write elsewhere"
        )
