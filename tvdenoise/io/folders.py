"""Writing output folders atomically, without replacing a folder that we did not write."""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import TypeVar

from tvdenoise.io import access
from tvdenoise.io.atomic import check_writable

SUFFIX = ".zarr"
METADATA_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs")

# The seal file marks a folder as our output, and holds a digest of its file names and sizes.
# It goes in an array's folder, since Zarr warns of unknown files in a group's.
_SEAL = ".tvdenoise"

ResultT = TypeVar("ResultT")


def is_store(path: Path) -> bool:
    """Tell whether a path is the folder of a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in METADATA_FILES[:3])  # noqa: PTH113


def names_store(path: Path) -> bool:
    """Tell whether a path is a Zarr store, or is named like one."""
    return path.suffix.lower() == SUFFIX or is_store(path)


def fingerprint(path: Path) -> str:
    """Return a digest that changes whenever a file does, or any file in a folder."""
    digest = hashlib.sha256(os.fsencode(path.resolve()))
    for file, status in _each(Path.stat, path):
        times = status.st_mtime_ns, status.st_ctime_ns
        digest.update(repr((str(file.relative_to(path)), status.st_size, times)).encode())
    return digest.hexdigest()


def is_sealed(folder: Path) -> bool:
    """Tell whether a folder is an output of `publish`, with no file added, lost or resized."""
    seals = [file for file in _files(folder) if file.name == _SEAL] if folder.is_dir() else []
    listing = _listing(folder).encode() if seals else None
    return any(seal.read_bytes() == listing for seal in seals)


def check_replaceable(path: Path) -> None:
    """Raise `OSError` unless `publish` may put a folder at `path`."""
    if path.is_dir():
        if any(path.iterdir()) and not is_sealed(path):
            raise OSError(
                f"cannot write {path}, a folder that is not an unchanged output of tvdenoise; "
                "choose another name, or remove it yourself"
            )
    elif os.path.lexists(path):
        raise OSError(f"cannot write {path}, which is not a folder; choose another name")
    check_writable(path.with_name(f"{path.name}.probe"))


def publish(draft: Path, seal_in: Path, path: Path) -> None:
    """Seal a finished folder and rename it to `path`. An earlier output moves beside `draft`.

    Parameters
    ----------
    draft : Path
        The folder, on the same disk as `path`.
    seal_in : Path
        The folder within it that gets the seal.
    path : Path
        The final name. A symbolic link is followed.
    """
    (seal_in / _SEAL).write_text(_listing(draft))
    for _ in _each(_flush, draft):
        pass
    if access.allowed(mode := draft.stat().st_mode) != mode:
        for member in (draft, *draft.rglob("*")):
            access.restrict(member)
    check_replaceable(path)
    path = path.resolve()
    if path.exists():
        path.rename(draft.with_name(f"{draft.name}.replaced"))
    draft.rename(path)


def _listing(folder: Path) -> str:
    digest = hashlib.sha256()
    for file, status in _each(Path.lstat, folder):
        if file.name != _SEAL:
            digest.update(repr((file.relative_to(folder).parts, status.st_size)).encode())
    return digest.hexdigest()


def _flush(file: Path) -> None:
    with file.open("r+b") as opened:
        os.fsync(opened.fileno())


def _each(function: Callable[[Path], ResultT], path: Path) -> Iterator[tuple[Path, ResultT]]:
    """Map a function over a folder's files in threads: there can be millions, on a network disk."""
    files = _files(path)
    with ThreadPoolExecutor(16) as pool:
        while batch := list(islice(files, 1024)):
            yield from zip(batch, pool.map(function, batch), strict=True)


def _files(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    for here, folders, files in os.walk(path, followlinks=True):
        folders.sort()
        yield from (Path(here, name) for name in sorted(files))
