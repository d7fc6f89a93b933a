"""Running kernels side by side, and stopping them when the caller is interrupted."""

from collections.abc import Callable, Sequence
from concurrent import futures
from contextlib import suppress
from itertools import pairwise
from typing import Any, Self

import numpy as np

from tvdenoise.background import checkpoint, halt_on_cancel

# Fewer updates than this do not pay for waking a thread.
_UPDATES_PER_THREAD = 400_000
# More than this could keep Ctrl-C waiting, since Python handles it only between calls.
_UPDATES_UNWATCHED = 8_000_000
# The temporary arrays of so many samples stay in cache.
_SLAB = 1 << 18


class Threads:
    """The threads of one solve. Each solve has its own, so concurrent callers do not queue.

    Attributes
    ----------
    halt : ndarray
        A flag that kernels poll; it is raised when the solve ends for any reason.
    report : callable
        Tells whoever watches that the work of solving so many samples has been done.
    """

    def __init__(self, workers: int, report: Callable[[float], object] | None = None) -> None:
        self.halt, self.report = np.zeros(1, np.uint8), report or (lambda samples: None)
        halt_on_cancel(self.halt)
        self._workers = workers
        self._executor: futures.Executor | None = None
        self._may_start = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.halt[0] = 1
        executor, self._executor, self._may_start = self._executor, None, False
        if executor:
            executor.shutdown(wait=False, cancel_futures=True)
        checkpoint()

    def useful(self, updates: int) -> int:
        """Return how many threads this many sample updates can keep busy."""
        return max(1, min(self._workers, updates // _UPDATES_PER_THREAD))

    def run(self, job: Callable[[Any], object], parts: Sequence[Any], updates: int) -> None:
        """Call `job` on each part, and wait for all."""
        here = 1 if updates < _UPDATES_UNWATCHED * len(parts) else 0
        started = [self._start(job, part) for part in parts[here:]]
        for part in parts[:here]:
            job(part)
        for future, part in zip(started, parts[here:], strict=True):
            # A part that no thread has begun yet is done here.
            if future.cancelled() or (here and future.cancel()):
                job(part)
            else:
                future.result()
        checkpoint()

    def share(self, job: Callable[[Any], object], parts: Sequence[Any], updates: int) -> None:
        """Call `job` on each of many parts, which the useful threads take as they come free."""
        waiting = iter(parts)

        def work(_: int) -> None:
            for part in waiting:
                if not self.halt[0]:
                    job(part)

        self.run(work, range(min(self.useful(updates), len(parts))), updates)

    def _start(self, job: Callable[[Any], object], part: Any) -> futures.Future[object]:
        """Hand a part to a thread. If none can be started, the future comes back cancelled."""
        # `submit` can queue a call and then raise, so a future of ours is needed to cancel it.
        future: futures.Future[object] = futures.Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job(part))
                except BaseException as error:
                    future.set_exception(error)

        with suppress(RuntimeError):  # The main thread has ended, or the process is at its limit.
            if self._may_start:
                self._executor = self._executor or futures.ThreadPoolExecutor(
                    self._workers, "tvdenoise"
                )
                self._executor.submit(work)
                return future
        self._executor, self._may_start = None, False
        future.cancel()
        return future

    def in_slabs(self, job: Callable[[int, int], object], rows: int, samples: int) -> None:
        """Call `job(start, stop)` on slabs of an array's rows, and wait for all."""
        count = min(rows, -(-samples // _SLAB))
        slabs = list(pairwise(rows * k // count for k in range(count + 1)))
        workers = min(self.useful(2 * samples), count)

        def work(part: int) -> None:
            for slab in slabs[count * part // workers : count * (part + 1) // workers]:
                if not self.halt[0]:
                    job(*slab)

        self.run(work, range(workers), samples)
