"""Pairing inputs with outputs, and running them all."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import typer

from tvdenoise.files.paths import (
    MARK,
    PIPE,
    Job,
    check_clashes,
    has_format,
    identity,
    is_folder,
    is_written,
    split_name,
    target_for,
)

from .console import FAILED, explain, library_messages, say, stop
from .job import denoise_file
from .progress import Progress
from .settings import Settings

INTERRUPTED = 130


def plan(
    inputs: Sequence[str], output: str | None, settings: Settings, *, skip_existing: bool
) -> list[Job]:
    """List the work, or raise `ValueError` if any of it would clash or overwrite an input."""
    if "" in (*inputs, output):  # an unset shell variable, which Path takes for this folder
        raise ValueError("a path is empty; name a file, or . for this folder")
    given = [PIPE if name == "/dev/stdin" else Path(name) for name in inputs]
    many = len(given) > 1 or is_folder(given[0])
    if many and PIPE in given:
        raise ValueError("- reads one table from standard input; give it alone")
    if output is None and len(given) == 2 and given[0].is_file() and not os.path.lexists(given[1]):
        say(f"note: {given[1]} is read as an input; to name the output, put -o before it")
    reports = {"--log": settings.log, "--plot": settings.plot, "--reference": settings.reference}
    sources = list(dict.fromkeys(file for path in given for file in _files(path, settings)))
    if sources[1:] and (flag := next((flag for flag in reports if reports[flag]), None)):
        raise ValueError(f"{flag} is for one file at a time, and there are {len(sources)}")
    jobs = [Job(source, target_for(source, output, many)) for source in sources]
    if settings.json and jobs[0].target == PIPE:
        raise ValueError("--json and the table cannot share standard output; give -o a file")

    if skip_existing:
        # A wildcard also matches what the run that is being resumed has written.
        written = {job.target for job in jobs if job.target != job.source}
        jobs = [job for job in jobs if job.source not in written]
    check_clashes(jobs, settings)
    if not skip_existing:
        return jobs
    undone = [job for job in jobs if job.target == PIPE or not is_written(job.target)]
    if len(undone) < len(jobs) and not settings.quiet:
        say(f"skipped {len(jobs) - len(undone)} of {len(jobs)}, whose output exists")
    return undone


def run(jobs: Sequence[Job], settings: Settings) -> None:
    """Do every job, whatever becomes of the others, and end with a list of those that failed."""
    failures = []
    try:
        with Progress(len(jobs), shown=not settings.quiet) as progress:
            for job in jobs:
                progress.begin(job.source.name)
                try:
                    with library_messages(str(job.source), quiet=settings.quiet):
                        denoise_file(job, settings, progress)
                except BrokenPipeError:
                    raise
                except Exception as error:  # whatever a codec raises, the other files go on
                    failures.append(f"{job.source}: {explain(error)}")
                    say(f"error: {failures[-1]}")
    except KeyboardInterrupt:
        stop("interrupted, with no file half written; --skip-existing resumes", INTERRUPTED)
    if failures and len(jobs) > 1:
        say(f"{len(failures)} of {len(jobs)} files failed:")
        for failure in failures:
            say(f"  {failure}")
    if failures:
        raise typer.Exit(FAILED)


def _files(path: Path, settings: Settings) -> Iterator[Path]:
    """Yield a file, or the files of known formats in a folder, less any earlier outputs."""
    if path == PIPE or not is_folder(path):
        yield path
        return
    try:
        found = sorted(file for file in path.iterdir() if not file.name.startswith((".", "~$")))
    except OSError as error:
        stop(f"{path}: {explain(error)}")
    reports = {identity(file) for file in (settings.log, settings.plot) if file}
    fresh = [
        file
        for file in found
        if not split_name(file)[0].endswith(MARK) and identity(file) not in reports
    ]
    known = [file for file in fresh if has_format(file) and not is_folder(file)]
    if not known:
        raise ValueError(f"{path} has no files to denoise; subfolders have to be named too")
    if len(known) < len(fresh) and not settings.quiet:
        say(f"{path}: passing over {len(fresh) - len(known)} subfolders or files of other formats")
    yield from known
