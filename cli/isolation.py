"""Doing a batch in a child process, so that a decoder's crash costs one file and not the rest."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any

#: Does the jobs from a number on, and yields for each what went wrong, if anything.
Work = Callable[[int], Iterator[str | None]]


def is_possible() -> bool:
    """Tell whether a child would print where this process does."""
    return sys.stdout is sys.__stdout__ and sys.stderr is sys.__stderr__


def outcomes(work: Work, count: int, crashed: Callable[[int, str], str]) -> Iterator[str | None]:
    """Yield what `work` does for `count` jobs, and for one that dies what `crashed` says of it."""
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    done = 0
    while done < count:
        first, (reader, writer) = done, context.Pipe(duplex=False)
        child = context.Process(target=_serve, args=(work, first, writer))
        child.start()
        writer.close()
        try:
            with suppress(EOFError), reader:
                while True:
                    if isinstance(outcome := reader.recv(), BrokenPipeError):
                        raise outcome
                    done += 1
                    yield outcome
        except BaseException:
            child.terminate()
            raise
        finally:
            child.join()
        if child.exitcode == 128 + signal.SIGTERM:
            sys.exit(child.exitcode)
        # A decoder may spoil memory that fails only on a later file, which gets a fresh process.
        if done == first:
            yield crashed(done, _cause(child.exitcode))
            done += 1


def _serve(work: Work, first: int, writer: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and asks for the end
    signal.signal(signal.SIGTERM, _end)
    threading.Thread(target=_follow_parent, daemon=True).start()
    try:
        with closing(work(first)) as results:  # type: ignore[type-var]
            for outcome in results:
                writer.send(outcome)
    except BrokenPipeError as error:
        sys.stdout = None  # or what is left in its buffer would fail again
        with suppress(BrokenPipeError):
            writer.send(error)


def _end(number: int, frame: object) -> None:
    # As an exception, it lets a half-written draft be removed; a second one must not stop that.
    signal.signal(number, signal.SIG_IGN)
    sys.exit(128 + number)


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)


def _cause(status: int) -> str:
    if -status == getattr(signal, "SIGKILL", None):
        return "the system ended the work on it, most likely for want of memory; give --memory"
    return "its decoder crashed, so it is most likely damaged; get a fresh copy"
