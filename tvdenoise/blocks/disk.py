"""A store in a folder, which every worker must see, and from which a later run can resume.

Each task writes a folder of NPY files. They are mapped into memory, so that a halo costs only
the pages that it touches, where Zarr would read the whole of each neighbouring chunk.
"""

import json
import secrets
import shutil
import tempfile
import zlib
from collections.abc import Collection, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
from dask import delayed
from dask.delayed import Delayed

from tvdenoise.arrays import NPY_HEADER_LOCK, Array
from tvdenoise.blocks.executors import Executor
from tvdenoise.blocks.store import TASK_RESULT, Outputs, Piece, Task, Window
from tvdenoise.io import atomic_write
from tvdenoise.io.lazy import run_boxes

_CHECKSUMS = "checksums.json"


class DiskStore:
    """A `BlockStore` in an existing folder. Tasks read and write their own files."""

    def __init__(self, folder: Path, execute: Executor) -> None:
        self.folder, self._execute = folder, execute

    def run(self, step: str, tasks: Sequence[Task], label: str) -> list[Array]:
        """Do the tasks of a step, unless they have been done, and return their task results."""
        (self.folder / step).mkdir(exist_ok=True)
        calls = []
        for index, (function, inputs) in enumerate(tasks):
            stored = Task(function, [item for item in inputs if not isinstance(item, Delayed)])
            call = delayed(partial(_perform, self.folder, step, index, stored), pure=False)
            calls.append(call(*inputs[len(stored.inputs) :]))
        return self._execute(calls, label)

    def lazy(self, window: Window) -> Any:
        """Return a window as a delayed array."""
        return delayed(partial(load, self.folder, window), pure=False)()

    def fetch(self, windows: Sequence[Window]) -> list[Array]:
        """Bring small windows to this process."""
        return [load(self.folder, window) for window in windows]

    def holds(self, step: str, count: int) -> bool:
        """Tell whether the outputs of all `count` tasks of a step are present and intact."""
        folders = (self.folder / step / str(index) for index in range(count))
        checks = [delayed(partial(_is_intact, folder), pure=False)() for folder in folders]
        return all(self._execute(checks, "checking"))

    def keep_only(self, steps: Collection[str]) -> None:
        """Delete the outputs of all other steps."""
        for path in self.folder.iterdir():
            if path.is_dir() and path.name not in steps:
                shutil.rmtree(path, ignore_errors=True)

    def recall(self, topic: str) -> Any:
        """Return what was last remembered on a topic, or None if it is missing or damaged."""
        with suppress(OSError, ValueError):
            journal = json.loads((self.folder / f"{topic}.json").read_bytes())
            if isinstance(journal, dict) and _is_whole(topic, journal):
                return journal
        return None

    def remember(self, topic: str, journal: dict[str, Any]) -> None:
        """Keep a small JSON object for a later run."""
        with atomic_write(self.folder / f"{topic}.json") as file:
            file.write(json.dumps({**journal, "checksum": _journal_checksum(journal)}).encode())


def temporary_folder() -> Path:
    """Make a new folder where Dask has been told to keep its temporary files."""
    parent = dask.config.get("temporary-directory", None) or tempfile.gettempdir()
    try:
        Path(parent).mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="tvdenoise-", dir=parent)).absolute()
    except OSError as error:
        raise OSError(
            f"Cannot work in {parent} ({error.strerror}); set Dask's temporary-directory to a "
            "folder that can be written."
        ) from None


def _journal_checksum(journal: dict[str, Any]) -> int:
    entries = {key: value for key, value in journal.items() if key != "checksum"}
    return zlib.crc32(json.dumps(entries).encode())


def _is_whole(topic: str, journal: dict[str, Any]) -> bool:
    if topic == "rounds" and journal.keys() == {"problem", "rounds"}:
        return True  # In format 1 its checksum is optional.
    return journal.get("checksum") == _journal_checksum(journal)


def load(folder: Path, item: Piece | Window) -> Array:
    """Read a piece or a window from the store in `folder`, as a new array."""
    if isinstance(item, Piece):
        return np.array(_mapped(folder, item))
    return item.assemble((place, _mapped(folder, piece)) for place, piece in item.pieces())


def _mapped(folder: Path, piece: Piece) -> Array:
    path = folder / piece.step / str(piece.index) / f"{piece.name}.npy"
    return _map(path)[piece.box]


def _map(path: Path) -> Array:
    with NPY_HEADER_LOCK:
        return np.asarray(np.load(path, mmap_mode="r"))


def _perform(folder: Path, step: str, index: int, task: Task, *handed: Array) -> Array:
    home = folder / step / str(index)
    if not _is_intact(home):
        shutil.rmtree(home, ignore_errors=True)
        inputs = (load(folder, item) for item in task.inputs)
        _save(home, task.function(*inputs, *handed))
    return load(folder, Piece(step, index, TASK_RESULT))


def _save(home: Path, outputs: Outputs) -> None:
    """Make the folder `home` appear whole, or not at all."""
    draft = home.with_name(f"{home.name}.{secrets.token_hex(4)}.part")
    draft.mkdir()
    try:
        checksums = {}
        for name, values in outputs.items():
            path = draft / f"{name}.npy"
            with path.open("wb") as file:
                # Not `np.save`, which reports a full disk without its error number.
                header = np.lib.format.header_data_from_array_1_0(values)
                np.lib.format.write_array_header_1_0(file, {**header, "fortran_order": False})
                for box in run_boxes(values.shape):  # A whole copy would need fresh memory.
                    file.write(np.ascontiguousarray(values[box]).data)
            checksums[name] = _checksum(path)
        (draft / _CHECKSUMS).write_text(json.dumps(checksums))
        try:
            draft.rename(home)
        except OSError:
            # A worker that was given up for lost may have finished the same task.
            if not home.is_dir():
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _is_intact(home: Path) -> bool:
    """Tell whether a task's files are as written. They are not synced, so a crash can cut them."""
    with suppress(OSError, ValueError, EOFError):
        checksums = json.loads((home / _CHECKSUMS).read_bytes())
        return all(_checksum(home / f"{name}.npy") == saved for name, saved in checksums.items())
    return False


def _checksum(path: Path) -> int:
    octets = _map(path).reshape(-1).view(np.uint8)
    whole = octets.size // 8 * 8
    return int(octets[:whole].view("<u8").sum()) + int(octets[whole:].sum())
