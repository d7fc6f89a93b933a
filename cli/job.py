"""One file's way through the command: read, solve, write, report."""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tvdenoise
from tvdenoise import Record, Result, io

from . import layout, quality, report
from .console import explain
from .settings import Settings

#: The name of standard input and standard output.
PIPE = Path("-")


@dataclass(frozen=True)
class Job:
    """A file to denoise, and where the result goes."""

    source: Path
    target: Path


def denoise_file(job: Job, settings: Settings, callback: Callable[[Record], None]) -> None:
    """Denoise one file. Whatever can be known to fail does so before the solve."""
    for path in (job.target, settings.log, settings.plot):
        if path and path != PIPE:
            io.check_writable(path)
    # Nothing has been decoded up to here, so a route for data beyond memory can part at this line.
    _denoise_in_memory(job, settings, callback)


def _denoise_in_memory(job: Job, settings: Settings, callback: Callable[[Record], None]) -> None:
    if job.source == PIPE:
        noisy = io.read_table(sys.stdin.buffer, **settings.hints)
    else:
        noisy = io.read(job.source, **settings.hints)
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
    if settings.log:
        with _writing(settings.log):
            io.write_log(settings.log, [record for result in results for record in result.history])
    if settings.plot:
        from .plot import plot

        with _writing(settings.plot):
            plot(settings.plot, noisy, denoised, options[0])

    for index, (before, after) in enumerate(zip(noisy.parts, denoised.parts, strict=True)):
        scores = (
            quality.scores(before, after, references[index], options[index]) if references else {}
        )
        if not settings.quiet:
            which = f" ({index + 1} of {len(results)})" if results[1:] else ""
            heading = (
                f"{job.source} -> {job.target}{which}: {layout.describe(before, options[index])}"
            )
            report.summarise(heading, results[index], scores)
        if settings.json:
            report.record(job.source, job.target, after, results[index], scores)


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
def _writing(path: Path) -> Iterator[None]:
    """Name the output in an error, which would otherwise seem to be about the input."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        # NumPy reports a full disk only as a short count of items written.
        reason = explain(error) if error.errno else "the disk took only part of it"
        raise OSError(f"cannot write {path} ({reason}); make room, or write elsewhere") from error
