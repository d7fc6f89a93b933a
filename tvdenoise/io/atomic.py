"""Writing a file whole or not at all."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a binary file that takes the name `path` only once it is complete.

    The bytes go to a hidden neighbour, so an error, a full disk or a kill leaves any earlier
    file of that name as it was. Missing folders are made.

    Parameters
    ----------
    path : path-like
        The final name. A symbolic link is followed.

    Yields
    ------
    file
        Open for writing.
    """
    path = Path(path)
    if _is_stream(path):
        with path.open("wb") as file:
            yield file
        return
    path = Path(os.path.realpath(path))
    draft = _draft_beside(path)
    try:
        with draft.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            # NumPy writes past `file` through a buffer of C's, and ignores a failure to empty it.
            if os.fstat(file.fileno()).st_size < file.tell():
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find out before any long work whether `atomic_write` can write `path`.

    Parameters
    ----------
    path : path-like
        The file to be written. Neither it nor its folder is created.

    Raises
    ------
    OSError
        With one sentence that names the obstacle.
    """
    if _is_stream(Path(path)):
        return
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise OSError(f"cannot write {path}, which is a folder; choose another name")
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(f"cannot write {path}, which is read-only; choose another name")
    folder = next(parent for parent in target.parents if parent.exists())
    # Permission bits say nothing of read-only mounts or quotas: only trying does.
    try:
        probe = _draft_beside(folder / target.name)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        reason = "not a folder" if folder.is_file() else str(error.strerror).lower()
        raise OSError(f"cannot write in {folder} ({reason}); choose another folder") from error


def _is_stream(path: Path) -> bool:
    """Whether `path` is a device or a pipe, which must be written to and never replaced."""
    return path.is_char_device() or path.is_fifo()


def _draft_beside(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.name[:40]}.{os.urandom(4).hex()}.part")
