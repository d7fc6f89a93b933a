"""Work on a thread of its own, which another thread can follow and cancel.

The two threads share only plain Python state, so the worker never calls into a user interface.
"""

import math
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from tvdenoise.arrays import Array

if TYPE_CHECKING:
    from tvdenoise.result import Record

Value = TypeVar("Value")


class Cancelled(BaseException):
    """Unwinds a cancelled task, as `KeyboardInterrupt` does a command."""


class BackgroundTask(Generic[Value]):
    """A function to call, and its progress.

    Attributes
    ----------
    step : str
        What is being done.
    fraction : float or None
        The fraction of that step that is done, if it is known.
    warnings : list of str
        The library's warnings, collected here instead of being issued.
    value, error
        What the function returned or raised. A cancelled task may have neither.
    began : float or None
        When it began, by `time.monotonic`.
    finished : threading.Event
        Set once the other attributes are final.
    """

    def __init__(self, function: Callable[[], Value]) -> None:
        self.step, self.is_cancelled = "", False
        self.fraction: float | None = None
        self.warnings: list[str] = []
        self.value: Value | None = None
        self.error: Exception | None = None
        self.began: float | None = None
        self.finished = threading.Event()
        self._function = function
        self._halts: list[Array] = []
        self._first_bound: float | None = None

    def run(self) -> None:
        """Call the function on this thread."""
        self.began, token = time.monotonic(), _RUNNING.set(self)
        try:
            checkpoint()
            self.value = self._function()
        except Cancelled:
            pass
        except Exception as error:
            # Halted kernels leave invalid arrays, so an error after cancelling is ignored.
            self.error = None if self.is_cancelled else error
        finally:
            _RUNNING.reset(token)
            self.finished.set()

    def cancel(self) -> None:
        """Make the function stop soon. Any thread may call this."""
        self.is_cancelled = True
        for halt in self._halts:
            halt[0] = 1


_RUNNING: ContextVar[BackgroundTask[Any] | None] = ContextVar("task", default=None)


def running() -> BackgroundTask[Any] | None:
    """Return the task that this thread is doing, if any."""
    return _RUNNING.get()


def checkpoint() -> None:
    """Raise `Cancelled` if this thread's task has been cancelled."""
    if (task := running()) and task.is_cancelled:
        raise Cancelled


def halt_on_cancel(halt: Array) -> None:
    """Register a flag that kernels poll, to be set if this thread's task is cancelled."""
    if task := running():
        task._halts = [*(other for other in task._halts if not other[0]), halt]
    checkpoint()


def report_step(step: str, done: int = 0, total: int = 0) -> None:
    """Tell this thread's task what is being done, and that `done` of `total` parts are done."""
    if task := running():
        task.step, task.fraction, task._first_bound = step, done / total if total else None, None
    checkpoint()


def fraction_done(first_bound: float, bound: float, tol: float) -> float:
    """Measure progress as the fall of log(error bound) towards log(tol), which is near linear."""
    whole = math.log(first_bound / tol)
    return min(math.log(first_bound / bound) / whole, 1) if whole > 0 else 1


def report_record(record: "Record") -> None:
    """Report the progress of a solve to the running task, if there is one."""
    task, bound, tol = running(), record.error_bound, record.tol
    if task and bound and tol and math.isfinite(bound):
        task._first_bound = task._first_bound or bound
        task.fraction = max(task.fraction or 0, fraction_done(task._first_bound, bound, tol))
    checkpoint()


class Worker:
    """Runs tasks one at a time, in order. A new task replaces one that is still waiting."""

    def __init__(self) -> None:
        self.current: BackgroundTask[Any] | None = None
        self._waiting: BackgroundTask[Any] | None = None
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None

    def submit(self, function: Callable[[], Value]) -> BackgroundTask[Value]:
        """Have a function called as soon as the current task has ended."""
        task = BackgroundTask(function)
        with self._lock:
            self._drop_waiting()
            if self.current is None:
                self.current = task
                self._thread = threading.Thread(target=self._work, name="tvdenoise-worker")
                self._thread.start()
            else:
                self._waiting = task
        return task

    def cancel(self) -> None:
        """Cancel every task."""
        with self._lock:
            self._drop_waiting()
            if self.current:
                self.current.cancel()

    def join(self) -> None:
        """Wait until no task is left."""
        if self._thread:
            self._thread.join()

    def _drop_waiting(self) -> None:
        if self._waiting:
            self._waiting.cancel()
            self._waiting.finished.set()
            self._waiting = None

    def _work(self) -> None:
        task = self.current
        while task:
            task.run()
            with self._lock:
                task = self.current = self._waiting
                self._waiting = None
