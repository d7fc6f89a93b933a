"""One progress bar for a whole run."""

import math
import sys
import threading
import time
from typing import TYPE_CHECKING, Self

from tvdenoise import Record
from tvdenoise.background import fraction_done

if TYPE_CHECKING:
    import rich.progress

#: Seconds of work before the bar appears. A shorter run does not even import Rich.
DELAY = 0.5


class ProgressBar:
    """Shows how far a run of `files` has come, if standard error is a terminal."""

    def __init__(self, files: int, *, shown: bool, done: int = 0) -> None:
        self._files, self._begun, self._name, self._step = files, done, "", ""
        self._due = time.monotonic() + DELAY if shown and sys.stderr.isatty() else math.inf
        self._first_bound: float | None = None
        self._fraction, self._lock = 0.0, threading.Lock()
        self._bar: rich.progress.Progress | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar:
            self._bar.stop()

    def begin(self, name: str) -> None:
        """Move on to the next file."""
        self._begun, self._name = self._begun + 1, name
        self._step = ""
        self._first_bound, self._fraction = None, 0.0
        self._draw()

    def update(self, record: Record) -> None:
        """Show how far the error bound has fallen towards the tolerance, on a logarithmic scale."""
        if record.error_bound and record.tol and math.isfinite(record.error_bound):
            self._first_bound = self._first_bound or record.error_bound
            done = fraction_done(self._first_bound, record.error_bound, record.tol)
            self._fraction = max(self._fraction, done)
        self._draw()

    def advance(self, fraction: float) -> None:
        """Show that a further fraction of the expected work is done. Any thread may call this."""
        with self._lock:
            self._fraction = min(self._fraction + fraction, 0.99)
            self._draw()

    def count(self, step: str, done: int, total: int) -> None:
        """Show that `done` of the `total` tasks in one step of a solve in blocks have finished."""
        self._step, self._fraction = f": {step}, {done} of {total}", done / total
        self._draw()

    def _draw(self) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            self._bar = _start_bar(self._files)
        if self._bar:
            count = f" ({self._begun} of {self._files})" if self._files > 1 else ""
            done = self._begun - 1 + self._fraction
            description = self._name + count + self._step
            self._bar.update(self._bar.task_ids[0], description=description, completed=done)


def _start_bar(total: int) -> "rich.progress.Progress":
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=False,  # JSON has to stay on standard output
    )
    bar.add_task("", total=total)
    bar.start()
    return bar
