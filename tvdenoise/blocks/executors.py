"""Handing tasks to Dask: to its threads on this machine, or to a cluster."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import dask
import dask.threaded

Watch = Callable[[str, int, int], object]
"""Told what is being done, how many of its tasks are finished, and how many there are."""


def unwatched(label: str, done: int, total: int) -> None:
    """Take no notice of progress."""


class Executor(Protocol):
    """Computes delayed values."""

    def __call__(self, tasks: Sequence[Any], label: str) -> list[Any]:
        """Return the value of each task, in order."""


@dataclass(frozen=True)
class OnThreads:
    """One of Dask's local schedulers, which open no port. The kernels release the GIL."""

    threads: int
    watch: Watch = unwatched
    scheduler: Any = dask.threaded.get

    def __call__(self, tasks: Sequence[Any], label: str) -> list[Any]:
        """Return the value of each task, in order."""
        waiting = {task.key for task in tasks}

        def finished(key: Any, *_: object) -> None:
            waiting.discard(key)
            self.watch(label, len(tasks) - len(waiting), len(tasks))

        self.watch(label, 0, len(tasks))
        # Hooks of our own would displace the caller's, such as Dask's progress bar.
        hooks = None if self.watch is unwatched else [(None, None, None, finished, None)]
        # A pool of our own can be waited for, so that no task writes after an error or Ctrl-C.
        with ThreadPoolExecutor(self.threads, "tvdenoise") as pool:
            return list(dask.compute(*tasks, scheduler=self.scheduler, pool=pool, callbacks=hooks))


@dataclass(frozen=True)
class OnCluster:
    """The cluster behind a `distributed.Client`, which repeats the tasks of a lost worker."""

    client: Any
    watch: Watch = unwatched

    def __call__(self, tasks: Sequence[Any], label: str) -> list[Any]:
        """Return the value of each task, in order."""
        from distributed import as_completed

        self.watch(label, 0, len(tasks))
        futures = self.client.compute(list(tasks))
        try:
            with _explained():
                ended = as_completed(futures, loop=self.client.loop)
                for done, future in enumerate(ended, 1):
                    if future.status in ("error", "cancelled"):
                        future.result()
                    self.watch(label, done, len(tasks))
                return list(self.client.gather(futures))
        finally:
            for future in futures:
                future.release()


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at `address`."""
    from distributed import Client

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`, and give "
            "the address that it prints"
        ) from error
    # Dask logs a traceback for each fault that it also raises, or recovers from.
    loggers = map(logging.getLogger, ["distributed", "distributed.client"])
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with client:
            yield client
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def capacity(client: Any) -> list[tuple[int, int]]:
    """Return the threads and the memory limit, or 0, of each worker of a cluster."""
    from dask.utils import parse_timedelta

    try:
        client.wait_for_workers(
            1, parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
        )
    except TimeoutError as error:
        address = client.scheduler.address
        raise OSError(
            f"the cluster has no workers; start some with `dask worker {address}`"
        ) from error
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return [(worker["nthreads"], worker["memory_limit"] or 0) for worker in workers]


@contextmanager
def _explained() -> Iterator[None]:
    """Put the ways in which a cluster fails as plain sentences."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise OSError(
            "one block killed several workers in a row; check that they have enough memory and "
            "this version of tvdenoise, and run again"
        ) from error
    except CancelledError as error:
        raise OSError("the scheduler was lost, or cancelled the work; run again") from error
