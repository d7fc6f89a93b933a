"""Naming outputs, and making sure that they overwrite no input and no unrelated file."""

import os
import unicodedata
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from tvdenoise.files.request import Request
from tvdenoise.io import FileError
from tvdenoise.io.folders import SUFFIX as STORE
from tvdenoise.io.folders import is_sealed, names_store
from tvdenoise.io.registry import SUFFIXES, format_of, locate, suffix_of
from tvdenoise.io.volumes import Volume

#: The name of standard input and standard output.
PIPE = Path("-")
#: The tag that is inserted before the extension of an output's name.
MARK = ".denoised"


@dataclass(frozen=True)
class Job:
    """A file to denoise, and where the result goes.

    Attributes
    ----------
    source, target : Path
        The input and the output. For a volume, the input and output of its first slice.
    volume : Volume or None
        How several files make up one array.
    slices : mapping
        The output path for each file of the volume.
    companions, run
        See `tvdenoise.io.Document`.
    """

    source: Path
    target: Path
    volume: Volume | None = None
    slices: Mapping[Path, Path] = field(default_factory=dict)
    companions: Mapping[str, str] = field(default_factory=dict)
    run: str = ""

    @property
    def sources(self) -> list[Path]:
        """Every input."""
        return list(self.slices) or [self.source]

    @property
    def targets(self) -> list[Path]:
        """Every output."""
        return list(self.slices.values()) or [self.target]

    @property
    def written_as(self) -> Path:
        """A path whose extension gives the output's format, even for standard output."""
        return Path("piped.csv") if self.target == PIPE else self.target

    @property
    def label(self) -> str:
        """The input's name in messages."""
        return span(self.sources)


def span(paths: Sequence[Path]) -> str:
    """Abbreviate a list of paths to its first and last."""
    return f"{paths[0]} ... {paths[-1].name}" if paths[1:] else str(paths[0])


def target_for(source: Path, output: str | None, many: bool) -> Path:
    """Name the output for one input, or one of `many`, given a file, a folder or nothing."""
    source, _ = locate(source)
    if output is None:
        if source != PIPE and names_store(source) and source.suffix.lower() != STORE:
            raise ValueError(f"{source} has no .zarr name to make the output's from; give -o")
        stem, suffix = split_name(source)
        return PIPE if source == PIPE else source.with_name(stem + MARK + suffix)
    target = PIPE if output == "/dev/stdout" else Path(output)
    is_named = has_format(target) if many else bool(target.suffix)
    is_file = target == PIPE or is_named or os.path.lexists(target)
    is_directory = target.is_dir() or output.endswith(("/", os.sep)) or not is_file
    if is_directory and not names_store(target):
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


def is_folder(path: Path) -> bool:
    """Tell whether a path is a folder of files; a Zarr store counts as one file."""
    return path.is_dir() and not names_store(path)


def has_format(path: Path) -> bool:
    """Tell whether a path has the extension of a known format."""
    return suffix_of(path) in SUFFIXES


def is_written(path: Path) -> bool:
    """Tell whether a finished output exists at a path."""
    return path.is_file() or is_sealed(path)


def split_name(path: Path) -> tuple[str, str]:
    """Split a name into stem and extension. The extension includes .ome, which readers need."""
    if not has_format(path):  # a DICOM file's name may have dots, and no extension
        return path.name, ""
    length = len(suffix_of(path)) + (4 if path.stem.lower().endswith(".ome") else 0)
    return path.name[: len(path.name) - length], path.name[len(path.name) - length :]


def check_clashes(jobs: Sequence[Job], request: Request) -> None:
    """Raise `ValueError` if an output would overwrite an input, or another output."""
    named = [job.source for job in jobs] + [request.reference, request.psf]
    named.append(request.mask if isinstance(request.mask, Path) else None)
    sources = [locate(path)[0] for path in named if path and path != PIPE]
    inputs = {identity(path): path for path in sources}
    stores = {Path(os.path.realpath(path)): path for path in inputs.values() if path.is_dir()}
    writers: dict[Hashable, str] = {}
    outputs = [(str(job.source), job.target) for job in jobs]
    for writer, target in [*outputs, ("--log", request.log), ("--plot", request.plot)]:
        if target is None or target == PIPE:
            continue
        if source := inputs.get(identity(target)):
            remedy = "choose another name"
            if split_name(source)[0].endswith(MARK) and jobs[1:]:
                remedy = "name the folder, whose earlier outputs are then passed over"
            raise ValueError(f"{target} would overwrite the input {source}; {remedy}")
        real = Path(os.path.realpath(target))
        if store := next((stores[parent] for parent in real.parents if parent in stores), None):
            raise ValueError(f"{target} lies inside the input {store}; choose another place")
        if real.is_dir() and any(real in path.resolve().parents for path in inputs.values()):
            raise ValueError(f"an input lies inside {target}; choose another name")
        # Case is folded, since A.png and a.png are one file on many file systems.
        key = unicodedata.normalize("NFC", os.path.realpath(target)).casefold()
        if key in writers:
            raise ValueError(
                f"{writers[key]} and {writer} would both be written to {target}; "
                "rename one, or run them apart"
            )
        writers[key] = writer


def check_vacant(jobs: Sequence[Job], output: str | None) -> None:
    """Raise `ValueError` if an output that keeps its input's name would replace a file.

    A file of that name in the folder `output` may be somebody's raw data.
    """
    targets = (target for job in jobs for target in job.targets)
    taken = [
        path for path in targets if output and path.parent == Path(output) and os.path.lexists(path)
    ]
    if taken:
        which = f"{taken[0]} and {len(taken) - 1} more are" if taken[1:] else f"{taken[0]} is"
        raise ValueError(
            f"{which} there already; choose another folder, or give --overwrite to replace "
            f"{'them' if taken[1:] else 'it'}"
        )


def identity(path: Path) -> Hashable:
    """Return a key that is equal for all names and links of one file."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
