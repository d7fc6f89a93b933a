"""Running one job: read the input, solve, and write the output."""

import errno
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tvdenoise import io
from tvdenoise.files import large, layout, sample_type
from tvdenoise.files.paths import PIPE, Job
from tvdenoise.files.request import Request
from tvdenoise.files.restoring import masked
from tvdenoise.in_memory import solve_in_memory
from tvdenoise.io import access, folders, limits, stack
from tvdenoise.io import large as large_files
from tvdenoise.io.atomic import writing
from tvdenoise.io.registry import locate
from tvdenoise.options import NeedsWholeError, Options
from tvdenoise.result import Record, Result, warn


@dataclass(frozen=True)
class Observer:
    """Callbacks for the input once read, the progress in memory, and each step in blocks."""

    on_read: Callable[[io.Document], object] = lambda document: None
    on_record: Callable[[Record], object] | None = None
    on_progress: Callable[[float], object] | None = None
    on_step: Callable[[str, int, int], object] = lambda step, done, total: None


@dataclass(frozen=True)
class JobOutcome:
    """A job's input and output documents, and each part's keywords for `solve` and result.

    After a solve in blocks, `denoised` has the right shapes and types, but no readable samples.
    """

    noisy: io.Document
    denoised: io.Document
    options: list[dict[str, Any]]
    results: list[Result]


def run(job: Job, request: Request, observer: Observer | None = None) -> JobOutcome:
    """Denoise one file. Every error that can be foreseen is raised before the solve."""
    with access.derived_from(locate(source)[0] for source in job.sources):
        return _run(job, request, observer or Observer())


def open_input(job: Job, request: Request) -> io.Document:
    """Open a job's file or volume, and leave its samples on the disk where that can be done."""
    if job.volume:
        return stack.read([job.volume], **request.hints)
    return large_files.read(job.source, **request.hints)


def _run(job: Job, request: Request, observer: Observer) -> JobOutcome:
    for path in (*job.targets, request.log, request.plot):
        if path == job.target and folders.names_store(job.target):
            folders.check_replaceable(job.target)
        elif path and path != PIPE:
            io.check_writable(path)
    if job.volume:
        noisy = open_input(job, request)
        if request.scheduler or not large.fits(noisy, request):
            return _in_blocks(job, request, observer, noisy)
        return _in_memory(job, request, observer, limits.loaded(noisy))
    if large.is_needed(job.source, job.target, request):
        return _in_blocks(job, request, observer, None)
    if job.source == PIPE:
        noisy = io.read_table(sys.stdin.buffer, **request.hints)
    else:
        noisy = io.read(job.source, **request.hints)
    # The size of most formats is known only after decoding.
    denoise = _in_memory if large.fits(noisy, request) else _in_blocks
    return denoise(job, request, observer, noisy)


def _in_blocks(
    job: Job, request: Request, observer: Observer, noisy: io.Document | None
) -> JobOutcome:
    if any(path == PIPE or path.is_fifo() for path in (job.source, job.target)):
        raise ValueError("a pipe cannot be solved in blocks; give the input and output as files")
    large.check(request)
    noisy = noisy or open_input(job, request)
    options = [layout.solve_options(large_files.placeholder(part), request) for part in noisy.parts]
    if not (job.volume or folders.names_store(job.target)):
        large_files.check_format(job.target, noisy)
    chooser = _chooser(job, request, noisy, options)
    try:
        with writing(job.target, only_if=errno.ENOSPC):
            written, results = large.denoise(
                job, noisy, options, request, observer.on_step, chooser, partial(_write, job)
            )
    except NeedsWholeError:  # Even a small Zarr store is tried in blocks first.
        if request.scheduler or not large.fits(noisy, request):
            raise
        return _in_memory(job, request, observer, limits.loaded(noisy))
    _write_log(request, results)
    return JobOutcome(noisy, written, options, results)


def _in_memory(job: Job, request: Request, observer: Observer, noisy: io.Document) -> JobOutcome:
    if not job.volume:
        io.check_format(job.written_as, noisy)
    options = [layout.solve_options(part, request) for part in noisy.parts]
    chooser = _chooser(job, request, noisy, options)
    observer.on_read(noisy)

    is_filled = request.options.get("fill", False)
    results: list[Result] = []
    for part, own in zip(noisy.parts, options, strict=True):
        chosen = {"chosen": results[0].model} if results else {}
        results.append(_solve(part, own | chosen, request, observer))
    answers = [result.data for result in results]
    denoised = chooser(answers, results).with_data(answers, fill=is_filled)

    with writing(job.target):
        _write(job, denoised, results)
    _write_log(request, results)
    if request.plot:
        from tvdenoise.files.plot import plot

        with writing(request.plot):
            plot(request.plot, noisy, denoised, options[0], results[0].description)
    return JobOutcome(noisy, denoised, options, results)


def _chooser(
    job: Job, request: Request, noisy: io.Document, options: list[dict[str, Any]]
) -> sample_type.Chooser:
    """Return the job's `Chooser`, which first refuses to write a copy of mere labels."""
    choose = sample_type.chooser(job, request.dtype, noisy, options)

    def checked(answers: Sequence[Any], results: Sequence[Result]) -> io.Document:
        if all(result.description.is_all_labels for result in results):
            raise io.FileError(
                "it holds only labels (exact codes with no noise around them), which smoothing "
                "would destroy; name the measurements instead, or give --weight to smooth it all "
                "the same"
            )
        return choose(answers, results)

    return checked


def _write(job: Job, denoised: io.Document, results: Sequence[Result]) -> None:
    weights = np.concatenate([np.ravel(result.weight) for result in results])
    spread = " to ".join(dict.fromkeys(f"{each:.4g}" for each in (weights.min(), weights.max())))
    provenance = f"{results[0].model}, weight {spread}"
    denoised = replace(denoised, companions=job.companions, run=job.run, provenance=provenance)
    if job.volume:
        stack.write(job.slices, denoised)
    elif job.target == PIPE:
        io.write_table(sys.stdout.buffer, denoised)
        sys.stdout.buffer.flush()
    else:
        large_files.write(job.target, denoised)


def _write_log(request: Request, results: Sequence[Result]) -> None:
    if request.log:
        with writing(request.log):
            io.write_log(request.log, [record for result in results for record in result.history])


def _solve(part: io.Part, options: dict[str, Any], request: Request, observer: Observer) -> Result:
    mask = request.mask_array
    data = part.data if mask is None else masked(part.data, mask, options["axes"])
    watchers: dict[str, Any] = {"callback": observer.on_record, "on_progress": observer.on_progress}
    result = solve_in_memory(data, Options(**watchers | options))
    # Advice on a given weight applies only to plain denoising of real numbers.
    is_plain = data.dtype.kind != "c" and not options.keys() & {"bounds", "fill", "psf"}
    if "weight" in options and is_plain and not result.spikes:
        from tvdenoise.tuning.advice import weight_advice

        if advice := weight_advice(data, result, **options):
            warn(advice)
    return result
