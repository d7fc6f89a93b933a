"""The one loop that stops, logs and reports for every method."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Generic, Protocol, TypeVar


class Status(StrEnum):
    """Why a run ended."""

    CONVERGED = "converged"
    CAPPED = "capped"
    STALLED = "stalled"
    DIVERGED = "diverged"


class Counted(Protocol):
    """A state that knows how many iterations led to it."""

    @property
    def iteration(self) -> int:
        """The number of iterations done."""


StateT = TypeVar("StateT", bound=Counted)
RecordT = TypeVar("RecordT")


@dataclass(frozen=True)
class Run(Generic[StateT, RecordT]):
    """The last state of a run, why it was the last, and a record of each state."""

    state: StateT
    status: Status
    history: tuple[RecordT, ...]


def drive(
    states: Iterable[StateT],
    assess: Callable[[StateT], tuple[RecordT, Status | None]],
    max_iter: int,
    callback: Callable[[RecordT], object] | None = None,
) -> Run[StateT, RecordT]:
    """Draw states from a method until one of them ends the run.

    Parameters
    ----------
    states : iterable
        The method's states; at least one. A method that runs out of states has stalled.
    assess : callable
        Gives a state's record, and a status if the run is to end there.
    max_iter : int
        The iteration at which to give up.
    callback : callable, optional
        Called with each record.

    Returns
    -------
    Run
        The last state, the status and all the records.
    """
    history = []
    for state in states:
        record, status = assess(state)
        history.append(record)
        if callback is not None:
            callback(record)
        if status is None and state.iteration >= max_iter:
            status = Status.CAPPED
        if status is not None:
            return Run(state, status, tuple(history))
    return Run(state, Status.STALLED, tuple(history))
