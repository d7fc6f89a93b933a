"""Handing one solve's threads to the next, since starting them is a tenth of a small solve.

They wait only for a moment, so that a program which joins all its threads still ends.
"""

import os
from collections import deque
from concurrent import futures
from contextlib import suppress
from threading import Event
from typing import NamedTuple

_SECONDS = 0.02


class _Offer(NamedTuple):
    executor: futures.Executor
    workers: int
    taken: Event


# An executor that is let go ends its threads.
_offers: deque[_Offer] = deque(maxlen=1)


def take(workers: int) -> futures.Executor:
    """Return the waiting executor if it is of this size, and otherwise a new one."""
    with suppress(IndexError):
        offer = _offers.pop()
        offer.taken.set()
        if offer.workers == workers:
            return offer.executor
    return futures.ThreadPoolExecutor(workers, "tvdenoise")


def leave(executor: futures.Executor, workers: int) -> None:
    """Let an executor wait for the next solve."""
    offer = _Offer(executor, workers, Event())
    _offers.append(offer)
    try:
        executor.submit(_withdraw, offer, _SECONDS)
    except RuntimeError:  # The main thread has ended, or the process is at its limit.
        _withdraw(offer, 0)


def _withdraw(offer: _Offer, seconds: float) -> None:
    if not offer.taken.wait(seconds):
        with suppress(ValueError, IndexError):  # Another thread came first.
            _offers.remove(offer)


def _end_threads() -> None:
    with suppress(IndexError):
        offer = _offers.pop()
        offer.taken.set()
        offer.executor.shutdown()


# A child would inherit an executor without its threads.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_end_threads, after_in_child=_offers.clear)
