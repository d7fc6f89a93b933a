"""Minimising an energy: settle what is trivial, and drive a route for the rest."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.formulations.proof import Proof
from tvdenoise.optim.driver import Status, drive
from tvdenoise.result import Record
from tvdenoise.routes import choice
from tvdenoise.routes.goal import Goal, State
from tvdenoise.routes.shortcuts import settle
from tvdenoise.routes.threads import Threads


class Outcome(NamedTuple):
    """The answer to an energy, and how it was reached."""

    samples: Array
    proof: Proof
    method: str
    status: Status
    history: tuple[Record, ...]


def minimise(
    goal: Goal,
    route: choice.Route,
    max_iter: int,
    workers: int,
    callback: Callable[[Record], object] | None = None,
) -> Outcome:
    """Minimise the goal's energy until every item meets the goal.

    Parameters
    ----------
    goal : Goal
        The energy, in units near 1, and the stopping rule.
    route : Route
        How to go about it.
    max_iter : int
        The iteration at which to give up.
    workers : int
        The most threads to use.
    callback : callable, optional
        Called with each record.

    Returns
    -------
    Outcome
        Its samples are a new array.
    """
    energy, began = goal.energy, time.perf_counter()
    method = choice.method_name(energy, route)
    # A named method really runs, and the exact route for signals is quick at any weight.
    is_slow = route.is_automatic and (method != "direct" or energy.penalty.beta == 2)
    settled, answers, known = settle(goal, try_flat=is_slow and route.may_flatten)

    def states(threads: Threads) -> Iterator[State]:
        if settled.all():
            yield State(0, energy.data[:0], known)
        elif not settled.any():
            yield from choice.states(goal, route, method, max_iter, threads)
        else:
            for state in choice.states(goal.select(~settled), route, method, max_iter, threads):
                yield state._replace(proof=known.overwrite(~settled, state.proof))

    def assess(state: State) -> tuple[Record, Status | None]:
        return judge(goal, state.iteration, state.proof, time.perf_counter() - began)

    with Threads(workers) as threads:
        run = drive(states(threads), assess, max_iter, callback)
    samples = run.state.samples
    if settled.any():
        samples = energy.data.astype(np.result_type(energy.data, samples))
        samples[~settled] = run.state.samples
        for item, answer in answers.items():
            samples[item] = answer
    return Outcome(samples, run.state.proof, method, run.status, run.history)


def judge(goal: Goal, iteration: int, proof: Proof, seconds: float) -> tuple[Record, Status | None]:
    """Return the record of a proof, and a status if the run is to end there."""
    record = _summarise(goal, iteration, proof, seconds)
    if np.isnan(proof.gap).any():
        return record, Status.DIVERGED
    if (goal.excess(proof) > 1).any():
        return record, None
    out_of_reach = goal.tol is not None and (record.error_bound or 0.0) > goal.tol
    return record, Status.STALLED if out_of_reach else Status.CONVERGED


def _summarise(goal: Goal, iteration: int, proof: Proof, seconds: float) -> Record:
    """Add up the sums of all items, in the caller's units."""
    with np.errstate(over="ignore", invalid="ignore"):
        energy, gap = (
            float((part * goal.units.energy).sum()) for part in (proof.energy, proof.gap)
        )
    if goal.energy.robust:
        return Record(iteration, energy, gap, None, None, seconds)
    bound, tol = goal.pooled(goal.bounds(proof)), goal.pooled(goal.tolerances(proof))
    return Record(iteration, energy, gap, bound, tol, seconds)
