"""Doing a batch in a child process, so that a decoder's crash costs one file and not the rest."""

import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from typing import Any

#: Runs the jobs from a given index on, and yields each job's error message or None.
Work = Callable[[int], Iterator[str | None]]


def is_possible() -> bool:
    """Tell whether a child process would share this process's standard output and error."""
    return sys.stdout is sys.__stdout__ and sys.stderr is sys.__stderr__


def outcomes(work: Work, count: int, crashed: Callable[[int, str], str]) -> Iterator[str | None]:
    """Yield `work`'s outcome for each of `count` jobs, or `crashed`'s message if the child dies."""
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    done = 0
    while done < count:
        first, (reader, writer) = done, context.Pipe(duplex=False)
        child = context.Process(target=_run_child, args=(work, first, writer))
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
        # Corrupt memory may crash a later file, so only a child's first job is blamed for a crash.
        if done == first:
            yield crashed(done, _cause(child.exitcode))
            done += 1


def _run_child(work: Work, first: int, writer: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets it too, and sends SIGTERM
    signal.signal(signal.SIGTERM, _terminate)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    try:
        with closing(work(first)) as results:  # type: ignore[type-var]
            for outcome in results:
                writer.send(outcome)
    except BrokenPipeError as error:
        sys.stdout = None  # otherwise flushing its buffer at exit would fail again
        with suppress(BrokenPipeError):
            writer.send(error)


def _terminate(number: int, frame: object) -> None:
    # SystemExit lets a half-written temporary file be removed; a second signal must not stop that.
    signal.signal(number, signal.SIG_IGN)
    sys.exit(128 + number)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)


def _cause(status: int) -> str:
    if -status == getattr(signal, "SIGKILL", None):
        return "the system ended the work on it, most likely for want of memory; give --memory"
    return "its decoder crashed, so it is most likely damaged; get a fresh copy"
