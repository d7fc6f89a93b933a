"""One file's way through the command: read, solve, write, report."""

import errno
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tvdenoise
from tvdenoise import Record, Result, io
from tvdenoise.io import folders
from tvdenoise.io import large as large_files

from . import large, layout, quality, report
from .console import explain
from .progress import Progress
from .settings import Settings

#: The name of standard input and standard output.
PIPE = Path("-")


@dataclass(frozen=True)
class Job:
    """A file to denoise, and where the result goes."""

    source: Path
    target: Path


def denoise_file(job: Job, settings: Settings, progress: Progress) -> None:
    """Denoise one file. Whatever can be known to fail does so before the solve."""
    for path in (job.target, settings.log, settings.plot):
        if path == job.target and folders.names_store(job.target):
            folders.check_replaceable(job.target)
        elif path and path != PIPE:
            io.check_writable(path)
    if large.is_needed(job.source, job.target, settings):
        _denoise_in_blocks(job, settings, progress, None)
        return
    if job.source == PIPE:
        noisy = io.read_table(sys.stdin.buffer, **settings.hints)
    else:
        noisy = io.read(job.source, **settings.hints)
    # Most formats tell their size only once they are decoded.
    if large.fits(noisy, settings):
        _denoise_in_memory(job, settings, progress.update, noisy)
    else:
        _denoise_in_blocks(job, settings, progress, noisy)


def _denoise_in_blocks(
    job: Job, settings: Settings, progress: Progress, noisy: io.Document | None
) -> None:
    if any(path == PIPE or path.is_fifo() for path in (job.source, job.target)):
        raise ValueError("a pipe cannot be solved in blocks; give the input and output as files")
    large.check(settings)
    noisy = noisy or large_files.read(job.source, **settings.hints)
    outlines = [large_files.outline(part) for part in noisy.parts]
    options = [layout.solve_options(part, settings) for part in outlines]
    with _writing(job.target, only_if=errno.ENOSPC):
        results = large.denoise(job.source, job.target, noisy, options, settings, progress)
    _write_log(settings, results)
    _report(job, settings, noisy.parts, options, results, [{}] * len(results))


def _denoise_in_memory(
    job: Job, settings: Settings, callback: Callable[[Record], None], noisy: io.Document
) -> None:
    io.check_format("piped.csv" if job.target == PIPE else job.target, noisy)
    options = [layout.solve_options(part, settings) for part in noisy.parts]
    references = quality.read_reference(noisy, settings)

    results = [_solve(*pair, callback) for pair in zip(noisy.parts, options, strict=True)]
    denoised = noisy.with_data([result.data for result in results])

    with _writing(job.target):
        if job.target == PIPE:
            io.write_table(sys.stdout.buffer, denoised)
            sys.stdout.buffer.flush()
        else:
            io.write(job.target, denoised)
    _write_log(settings, results)
    if settings.plot:
        from .plot import plot

        with _writing(settings.plot):
            plot(settings.plot, noisy, denoised, options[0])

    scores = [
        quality.scores(before, after, references[index], options[index]) if references else {}
        for index, (before, after) in enumerate(zip(noisy.parts, denoised.parts, strict=True))
    ]
    _report(job, settings, noisy.parts, options, results, scores)


def _write_log(settings: Settings, results: Sequence[Result]) -> None:
    if settings.log:
        with _writing(settings.log):
            io.write_log(settings.log, [record for result in results for record in result.history])


def _report(
    job: Job,
    settings: Settings,
    parts: Sequence[io.Part],
    options: Sequence[Mapping[str, Any]],
    results: Sequence[Result],
    scores: Sequence[Mapping[str, float]],
) -> None:
    for index, (part, result) in enumerate(zip(parts, results, strict=True)):
        if not settings.quiet:
            which = f" ({index + 1} of {len(results)})" if results[1:] else ""
            described = layout.describe(part, options[index])
            heading = f"{job.source} -> {job.target}{which}: {described}"
            report.summarise(heading, result, scores[index])
        if settings.json:
            report.record(job.source, job.target, part, result, scores[index])


def _solve(part: io.Part, options: dict[str, Any], callback: Callable[[Record], None]) -> Result:
    data = part.data
    result = tvdenoise.solve(data, callback=callback, **options)
    if "weight" in options:
        from tvdenoise.tuning.advice import weight_advice

        reading = options.keys() & {"channel_axis", "axes", "spacing", "coupling", "noise"}
        if advice := weight_advice(data, result, **{name: options[name] for name in reading}):
            warnings.warn(advice, stacklevel=1)
    return result


@contextmanager
def _writing(path: Path, only_if: int | None = None) -> Iterator[None]:
    """Name the output in an error, which would otherwise seem to be about the input."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        if only_if not in (None, error.errno):
            raise
        # NumPy reports a full disk only as a short count of items written.
        reason = explain(error) if error.errno else "the disk took only part of it"
        raise OSError(f"cannot write {path} ({reason}); make room, or write elsewhere") from error
