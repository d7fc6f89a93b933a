"""Turning input paths into jobs: listing folders, and grouping the slices of volumes."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from tvdenoise.errors import listed
from tvdenoise.files.paths import MARK, PIPE, Job, has_format, identity, is_folder, split_name
from tvdenoise.files.request import Request
from tvdenoise.io import FileError, registry, volumes
from tvdenoise.io.document import log_info


def files_in(path: Path, request: Request) -> list[Path]:
    """Return a file, or the files of known formats in a folder, less any earlier outputs."""
    if path == PIPE or not is_folder(path):
        return [path]
    found = sorted(file for file in path.iterdir() if not file.name.startswith((".", "~$")))
    reports = {identity(file) for file in (request.log, request.plot) if file}
    fresh = [
        file
        for file in found
        if not split_name(file)[0].endswith(MARK) and identity(file) not in reports
    ]
    known = [file for file in fresh if _is_wanted(file, request)]
    if not known:
        raise ValueError(f"{path} has no files to denoise; subfolders have to be named too")
    if others := sorted(file.name for file in set(fresh) - set(known)):
        names = listed(others, 8)
        log_info(
            f"{path}: passing over {len(others)} subfolders or files of other formats: {names}"
        )
    return known


def gather(jobs: Sequence[Job], request: Request) -> list[Job]:
    """Merge the slices of each volume into one job, and set each job's `companions` and `run`."""
    if request.stack and any(job.source == PIPE or job.source.is_dir() for job in jobs):
        raise ValueError("--stack takes files that are the slices of one volume; leave it out")
    by_source = {job.source: job for job in _with_companions(jobs)}
    series = _series(list(by_source))
    if request.stack and jobs:
        found = [volume for each in series for volume in each]
        is_known = len(found) == 1 and found[0].axes and len(found[0].paths) == len(jobs)
        series = [found if is_known else [volumes.numbered(list(by_source))]]
    gathered: dict[Path, Job | None] = dict(by_source)
    for each in series:
        run = secrets.token_hex(16)
        for volume in each:
            job = replace(by_source[volume.paths[0]], run=run)
            if volume.axes:
                targets = {path: by_source[path].target for path in volume.paths}
                job = replace(job, volume=volume, slices=targets)
            gathered |= dict.fromkeys(volume.paths) | {job.source: job}
    return [job for job in gathered.values() if job]


def _is_wanted(file: Path, request: Request) -> bool:
    if registry.is_dicom(file):
        with suppress(FileError):  # without pydicom, each file's job reports what to install
            return bool(registry.DICOM.module.is_image(file))
        return True
    if not has_format(file) or is_folder(file):
        return False
    # Microscopes write text files of metadata beside their slices.
    return not (request.stack and registry.format_of(file).tabular)


def _series(paths: Sequence[Path]) -> list[list[volumes.Volume]]:
    folders = defaultdict(list)
    for path in filter(registry.is_dicom, paths if paths[1:] else ()):
        folders[path.parent].append(path)
    with suppress(FileError):
        return [each for files in folders.values() for each in registry.DICOM.module.series(files)]
    return []


def _with_companions(jobs: Sequence[Job]) -> list[Job]:
    names: dict[tuple[Path, Path], dict[str, str]] = defaultdict(dict)
    for job in jobs:
        names[job.source.parent, job.target.parent][job.source.name] = job.target.name
    return [replace(job, companions=names[job.source.parent, job.target.parent]) for job in jobs]
