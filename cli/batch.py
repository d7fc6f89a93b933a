"""Pairing inputs with outputs, and running them all."""

import os
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

import typer

from tvdenoise.io import FileError
from tvdenoise.io.folders import SUFFIX as STORE
from tvdenoise.io.folders import is_sealed, names_store
from tvdenoise.io.formats import SUFFIXES, format_of

from .console import FAILED, explain, library_messages, say, stop
from .job import PIPE, Job, denoise_file
from .progress import Progress
from .settings import Settings

INTERRUPTED = 130

_MARK = ".denoised"


def plan(
    inputs: Sequence[str], output: str | None, settings: Settings, *, skip_existing: bool
) -> list[Job]:
    """List the work, or raise `ValueError` if any of it would clash or overwrite an input."""
    if "" in (*inputs, output):  # an unset shell variable, which Path takes for this folder
        raise ValueError("a path is empty; name a file, or . for this folder")
    given = [PIPE if name == "/dev/stdin" else Path(name) for name in inputs]
    many = len(given) > 1 or _is_folder(given[0])
    if many and PIPE in given:
        raise ValueError("- reads one table from standard input; give it alone")
    if output is None and len(given) == 2 and given[0].is_file() and not os.path.lexists(given[1]):
        say(f"note: {given[1]} is read as an input; to name the output, put -o before it")
    reports = {"--log": settings.log, "--plot": settings.plot, "--reference": settings.reference}
    sources = list(dict.fromkeys(file for path in given for file in _files(path, settings)))
    if sources[1:] and (flag := next((flag for flag in reports if reports[flag]), None)):
        raise ValueError(f"{flag} is for one file at a time, and there are {len(sources)}")
    jobs = [Job(source, _target(source, output, many)) for source in sources]
    if settings.json and jobs[0].target == PIPE:
        raise ValueError("--json and the table cannot share standard output; give -o a file")

    if skip_existing:
        # A wildcard also matches what the run that is being resumed has written.
        written = {job.target for job in jobs if job.target != job.source}
        jobs = [job for job in jobs if job.source not in written]
    _check_clashes(jobs, settings)
    if not skip_existing:
        return jobs
    undone = [job for job in jobs if job.target == PIPE or not _is_written(job.target)]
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
    if path == PIPE or not _is_folder(path):
        yield path
        return
    try:
        found = sorted(file for file in path.iterdir() if not file.name.startswith((".", "~$")))
    except OSError as error:
        stop(f"{path}: {explain(error)}")
    reports = {_identity(file) for file in (settings.log, settings.plot) if file}
    fresh = [
        file
        for file in found
        if not _split_name(file)[0].endswith(_MARK) and _identity(file) not in reports
    ]
    known = [file for file in fresh if _has_format(file) and not _is_folder(file)]
    if not known:
        raise ValueError(f"{path} has no files to denoise; subfolders have to be named too")
    if len(known) < len(fresh) and not settings.quiet:
        say(f"{path}: passing over {len(fresh) - len(known)} subfolders or files of other formats")
    yield from known


def _target(source: Path, output: str | None, many: bool) -> Path:
    if output is None:
        if source != PIPE and names_store(source) and source.suffix.lower() != STORE:
            raise ValueError(f"{source} has no .zarr name to make the output's from; give -o")
        stem, suffix = _split_name(source)
        return PIPE if source == PIPE else source.with_name(stem + _MARK + suffix)
    target = PIPE if output == "/dev/stdout" else Path(output)
    has_format = _has_format(target) if many else bool(target.suffix)
    is_file = target == PIPE or has_format or os.path.lexists(target)
    is_folder = target.is_dir() or output.endswith(("/", os.sep)) or not is_file
    if is_folder and not names_store(target):
        if source == PIPE:
            raise ValueError("standard input has no name to keep; give -o a file")
        is_bare = names_store(source) and source.suffix.lower() != STORE
        return target / (source.resolve().name + STORE if is_bare else source.name)
    if many:
        raise ValueError(f"several inputs cannot all be written to {output}; give -o a folder")
    if target != PIPE and not names_store(target):
        try:
            format_of(target)
        except FileError as error:
            raise ValueError(f"cannot write {output}: {error}") from error
    return target


def _is_folder(path: Path) -> bool:
    """Tell whether a path is a folder of files; a Zarr store counts as one file."""
    return path.is_dir() and not names_store(path)


def _has_format(path: Path) -> bool:
    return path.suffix.lower() in (*SUFFIXES, STORE)


def _is_written(path: Path) -> bool:
    return path.is_file() or is_sealed(path)


def _split_name(path: Path) -> tuple[str, str]:
    """Cut a name before its extension, of which .ome is a part: readers go by it."""
    length = len(path.suffix) + (4 if path.stem.lower().endswith(".ome") else 0)
    return path.name[: len(path.name) - length], path.name[len(path.name) - length :]


def _check_clashes(jobs: Sequence[Job], settings: Settings) -> None:
    sources = [job.source for job in jobs] + [settings.reference]
    inputs = {_identity(path): path for path in sources if path and path != PIPE}
    stores = {Path(os.path.realpath(path)): path for path in inputs.values() if path.is_dir()}
    writers: dict[Hashable, str] = {}
    outputs = [(str(job.source), job.target) for job in jobs]
    for writer, target in [*outputs, ("--log", settings.log), ("--plot", settings.plot)]:
        if target is None or target == PIPE:
            continue
        if source := inputs.get(_identity(target)):
            remedy = "choose another name"
            if _split_name(source)[0].endswith(_MARK) and jobs[1:]:
                remedy = "name the folder, whose earlier outputs are then passed over"
            raise ValueError(f"{target} would overwrite the input {source}; {remedy}")
        real = Path(os.path.realpath(target))
        if store := next((stores[parent] for parent in real.parents if parent in stores), None):
            raise ValueError(f"{target} lies inside the input {store}; choose another place")
        if real.is_dir() and any(real in path.resolve().parents for path in inputs.values()):
            raise ValueError(f"an input lies inside {target}; choose another name")
        # Folded, since A.png and a.png are one file on many disks.
        key = unicodedata.normalize("NFC", os.path.realpath(target)).casefold()
        if key in writers:
            raise ValueError(
                f"{writers[key]} and {writer} would both be written to {target}; "
                "rename one, or run them apart"
            )
        writers[key] = writer


def _identity(path: Path) -> Hashable:
    """Return what all names and links of one file have in common."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
