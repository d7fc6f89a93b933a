"""Pairing each input with its output, and running the resulting jobs."""

import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import typer

from tvdenoise.files.paths import (
    PIPE,
    Job,
    check_clashes,
    check_vacant,
    has_format,
    is_folder,
    is_written,
    target_for,
)
from tvdenoise.files.plan import files_in, gather
from tvdenoise.io.registry import locate

from . import isolation
from .console import FAILED, explain, library_messages, say, stop
from .flags import Flags
from .job import denoise_file
from .progress import ProgressBar

INTERRUPTED = 130


def plan(
    inputs: Sequence[str], output: str | None, flags: Flags, *, skip_existing: bool
) -> list[Job]:
    """List the jobs, or raise `ValueError` if an output would clash or destroy a file."""
    if "" in (*inputs, output):  # an unset shell variable; Path("") would mean this folder
        raise ValueError("a path is empty; name a file, or . for this folder")
    given = [PIPE if name == "/dev/stdin" else Path(name) for name in inputs]
    many = len(given) > 1 or is_folder(given[0])
    _refuse_misplaced_arguments(given, output, flags)
    if many and PIPE in given:
        raise ValueError("- reads one table from standard input; give it alone")
    try:
        with library_messages(quiet=flags.quiet):
            sources = dict.fromkeys(file for path in given for file in files_in(path, flags))
    except OSError as error:
        stop(f"{error.filename}: {explain(error)}")
    jobs = [Job(source, target_for(source, output, many)) for source in sources]
    if flags.json and jobs[0].target == PIPE:
        raise ValueError("--json and the table cannot share standard output; give -o a file")

    if skip_existing:
        # A wildcard also matches the outputs of the run that is being resumed.
        written = {job.target for job in jobs if job.target != job.source}
        jobs = [job for job in jobs if job.source not in written]
    check_clashes(jobs, flags)
    with library_messages(quiet=flags.quiet):
        jobs = gather(jobs, flags)
    reports = {"--log": flags.log, "--plot": flags.plot, "--reference": flags.reference}
    if jobs[1:] and (flag := next((flag for flag in reports if reports[flag]), None)):
        raise ValueError(f"{flag} is for one file at a time, and there are {len(jobs)}")
    pending = jobs
    if skip_existing:
        pending = [
            job for job in jobs if job.target == PIPE or not all(map(is_written, job.targets))
        ]
    if not flags.overwrite:
        check_vacant(pending, output)
    if len(pending) < len(jobs) and not flags.quiet:
        say(f"skipped {len(jobs) - len(pending)} of {len(jobs)}, whose output exists")
    return pending


def _refuse_misplaced_arguments(given: Sequence[Path], output: str | None, flags: Flags) -> None:
    """Raise `ValueError` if a nonexistent input looks like an output or part of a flag's value."""
    absent = [path for path in given if path != PIPE and not os.path.lexists(locate(path)[0])]
    if len(absent) == len(given):
        return
    lists: dict[str, object] = {"--columns": flags.columns, "--group-by": flags.group_by}
    lists |= {f"--{name}": flags.options.get(name) for name in ("weight", "sigma", "spacing")}
    flag = next((flag for flag, value in lists.items() if value), None)
    for path in absent:
        is_word, is_last = not has_format(path), path == given[-1] and output is None
        if is_word and flag:
            remedy = f"give {flag} its values with commas between them, and no blanks"
        elif is_word and flags.missing:
            remedy = "repeat --missing for each value"
        elif is_last and (is_word or len(given) == 2):
            remedy = "to name the output, put -o before it"
        elif is_word:
            remedy = "if it is part of a name with blanks, put quotes around that"
        else:
            continue
        raise ValueError(f"{path} is read as an input, and there is no such file; {remedy}")


def run(jobs: Sequence[Job], flags: Flags) -> None:
    """Run every job, even after failures, and end with a list of the jobs that failed."""

    def crashed(number: int, cause: str) -> str:
        say(f"error: {jobs[number].source}: {cause}")
        return f"{jobs[number].source}: {cause}"

    work = partial(_do_each, jobs, flags)
    is_isolated = jobs[1:] and isolation.is_possible()
    outcomes = isolation.outcomes(work, len(jobs), crashed) if is_isolated else work(0)
    try:
        failures = list(filter(None, outcomes))
    except KeyboardInterrupt:
        stop("interrupted, with no file half written; --skip-existing resumes", INTERRUPTED)
    if failures and len(jobs) > 1:
        say(f"{len(failures)} of {len(jobs)} files failed:")
        for failure in failures:
            say(f"  {failure}")
    if failures:
        raise typer.Exit(FAILED)


def _do_each(jobs: Sequence[Job], flags: Flags, first: int) -> Iterator[str | None]:
    """Run the jobs from index `first` on, and yield each job's error message or None."""
    with ProgressBar(len(jobs), shown=not flags.quiet, done=first) as progress:
        for job in jobs[first:]:
            progress.begin(job.source.name)
            failure = None
            try:
                with library_messages(job.label, quiet=flags.quiet):
                    denoise_file(job, flags, progress)
            except BrokenPipeError:
                raise
            except Exception as error:  # whatever a codec raises, the other files go on
                failure = f"{job.label}: {explain(error)}"
                say(f"error: {failure}")
            yield failure
