"""The folder beside an output in which a run works, and from which the next one resumes."""

import json
import logging
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tvdenoise.io import access, atomic_write

#: Raise this whenever the files in the folder change their meaning.
FORMAT = 1

_STATE, _LOCK = "run.json", "lock"
_logger = logging.getLogger("tvdenoise")


def folder_for(target: Path) -> Path:
    """Return the working folder of an output."""
    target = target.resolve()
    return target.with_name(f".{target.name}.partial")


@contextmanager
def working_folder(target: Path, identity: str) -> Iterator[Path]:
    """Yield the folder that an earlier run of this `identity` left, or an empty one.

    It is removed on success, and kept after an interruption or a fault of the machine.
    """
    home = folder_for(target)
    home.mkdir(parents=True, exist_ok=True)
    _state(home)  # another program's folder must not even get a lock
    access.restrict(home)  # it will hold a copy of the input
    with _locked(home):
        state = _state(home)
        wanted = {"program": "tvdenoise", "format": FORMAT, "identity": identity}
        is_resumed = wanted.items() <= state.items()
        if is_resumed:
            _logger.info("Resuming the work in %s.", home)
        else:
            if state:
                _logger.info("The input, the options or the program have changed; starting again.")
            _empty(home)
            # A new name, so that workers still busy with an older run cannot write into this one.
            state = {**wanted, "folder": secrets.token_hex(8)}
            with atomic_write(home / _STATE) as file:
                file.write(json.dumps(state).encode())
        folder = home / state["folder"]
        folder.mkdir(exist_ok=True)
        try:
            yield folder
        except (ValueError, TypeError):
            # The request is at fault, and would fail again; but earlier work is not ours to lose.
            if not is_resumed:
                _remove(home)
            raise
        _remove(home)


def _state(home: Path) -> dict[str, Any]:
    """Read what an earlier run has saved, and refuse a folder that no run has made."""
    with suppress(OSError, ValueError, AttributeError):
        state: dict[str, Any] = json.loads((home / _STATE).read_bytes())
        if state.get("program") == "tvdenoise":
            return state
    if any(
        path.name != _LOCK and not path.name.startswith(f".{_STATE}.") for path in home.iterdir()
    ):
        raise OSError(f"{home} is in the way, and tvdenoise did not make it; move it")
    return {}


@contextmanager
def _locked(home: Path) -> Iterator[None]:
    """Keep a second run out. The system drops the lock when its holder dies."""
    # A soft lock could outlive a killed run, and bar the one that resumes it.
    lock = FileLock(home / _LOCK, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise OSError(
            f"another run is working in {home}; wait for it, or choose another output"
        ) from None
    except OSError as error:
        if error.filename:  # it could not even be opened
            raise
        _logger.info("This file system has no locks; start no second run on this output.")
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):  # Windows deletes the lock's file only now, which empties `home`
            home.rmdir()


def _empty(home: Path) -> None:
    for path in home.iterdir():
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)


def _remove(home: Path) -> None:
    # The state goes last, so that what a kill leaves behind is still known to be ours.
    _empty(home)
    if any(path.is_dir() for path in home.iterdir()):  # another program holds a file open
        _logger.info("Some of %s is still in use; delete it later.", home)
    else:
        shutil.rmtree(home, ignore_errors=True)
