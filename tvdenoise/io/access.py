"""Giving an output no wider permissions than its inputs have."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

# The permission bits and the group of each input.
_inputs: ContextVar[frozenset[tuple[int, int]]] = ContextVar("inputs", default=frozenset())


@contextmanager
def derived_from(paths: Iterable[Path]) -> Iterator[None]:
    """Within the block, limit this thread's outputs to the permissions that all `paths` grant."""
    found = (path.stat() for path in paths if path.is_file() or path.is_dir())
    token = _inputs.set(_inputs.get() | {(each.st_mode, each.st_gid) for each in found})
    try:
        yield
    finally:
        _inputs.reset(token)


def allowed(mode: int) -> int:
    """Return `mode` without the group's and others' permissions that any input lacks."""
    for bits, _ in _inputs.get():
        may_enter = (bits & 0o044) >> 2  # whoever may read an input may enter an output folder
        mode &= ~0o077 | bits | may_enter  # the owner's bits stay, so that a rerun can overwrite
    return mode


def restrict(path: Path) -> None:
    """Narrow the permissions of a file or a folder to what is `allowed`."""
    status = path.stat()
    mode = allowed(status.st_mode)
    # If an input is readable by its group but not by others, only that group may read the output.
    groups = {group for bits, group in _inputs.get() if bits >> 3 & ~bits & stat.S_IROTH}
    if groups - {status.st_gid}:
        with suppress(OSError):
            os.chown(path, -1, min(groups))
        if groups != {path.stat().st_gid}:
            mode &= ~stat.S_IRWXG
    if mode != status.st_mode:
        with suppress(PermissionError):  # a disk that has no permissions
            path.chmod(stat.S_IMODE(mode))
