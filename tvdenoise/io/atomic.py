"""Writing a file, or a set of them, whole or not at all."""

import errno
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from tvdenoise.io import access

# The temporary files to rename at the end of `together`, keyed by their final paths.
_drafts: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a binary file that takes the name `path` only once it is complete.

    The bytes go to a hidden file beside `path`, so an error, a full disk or a kill leaves any
    earlier file of that name as it was. Missing folders are made.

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
    with together() as drafts:
        path = Path(os.path.realpath(path))
        draft = drafts[path] = _draft_beside(path)
        with open(draft, "x+b", opener=_open_restricted) as file:
            if path.exists():
                shutil.copymode(path, draft)
            access.restrict(draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
            # NumPy bypasses `file` with a C stdio buffer, and ignores a failure to flush it.
            if os.fstat(file.fileno()).st_size < file.tell():
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@contextmanager
def together() -> Iterator[dict[Path, Path]]:
    """Defer the renames of this thread's `atomic_write` calls until the block has succeeded."""
    if (drafts := _drafts.get()) is not None:
        yield drafts
        return
    token = _drafts.set(drafts := {})
    try:
        yield drafts
        _rename(drafts)
    finally:
        _drafts.reset(token)
        _remove(drafts.values())


@contextmanager
def writing(path: Path, only_if: int | None = None) -> Iterator[None]:
    """Name `path` in an `OSError` (of errno `only_if`), which would seem to be about the input."""
    try:
        yield
    except (BrokenPipeError, _WriteError):
        raise
    except OSError as error:
        if only_if not in (None, error.errno):
            raise
        # NumPy reports a full disk only as a short count of items written.
        reason = str(error.strerror).lower() if error.errno else "the disk took only part of it"
        message = f"cannot write {path} ({reason}); make room, or write elsewhere"
        raise _WriteError(message) from error


class _WriteError(OSError):
    """An error that names its output already."""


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
    # Permission bits do not show read-only mounts or quotas, so try to create a file.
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


def _open_restricted(name: str, flags: int) -> int:
    return os.open(name, flags, access.allowed(0o666))


def _rename(drafts: dict[Path, Path]) -> None:
    """Rename each draft to its final path. If that fails midway, restore the earlier files."""
    if len(drafts) == 1:
        ((path, draft),) = drafts.items()
        draft.replace(path)
        return
    earlier = {path: draft.with_suffix(".old") for path, draft in drafts.items() if path.is_file()}
    try:
        for path, draft in drafts.items():
            with writing(path):
                if path in earlier:
                    path.rename(earlier[path])
                draft.replace(path)
    except BaseException:
        for path, draft in drafts.items():
            if path not in earlier and not draft.exists():
                path.unlink(missing_ok=True)
            elif path in earlier and earlier[path].exists():
                earlier[path].replace(path)
        raise
    _remove(earlier.values())


def _remove(paths: Collection[Path]) -> None:
    try:
        for path in paths:
            path.unlink(missing_ok=True)
    except (KeyboardInterrupt, SystemExit):  # remove the remaining files before stopping
        _remove(paths)
        raise
