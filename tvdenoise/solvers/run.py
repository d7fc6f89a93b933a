"""Minimising an energy: answer what is trivial, and drive a solver for the rest."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.kernels.threads import Threads
from tvdenoise.optim.driver import Status, drive
from tvdenoise.result import Record
from tvdenoise.solvers.catalogue import SolverOptions, choose_solver
from tvdenoise.solvers.shortcuts import closed_forms
from tvdenoise.solvers.stopping import Criterion, SolverState


class Outcome(NamedTuple):
    """The answer to an energy, and how it was reached."""

    samples: Array
    certificate: Certificate
    method: str
    status: Status
    history: tuple[Record, ...]


def minimise(
    criterion: Criterion,
    options: SolverOptions,
    threads: Threads,
    callback: Callable[[Record], object] | None = None,
) -> Outcome:
    """Minimise the criterion's energy until every item meets the criterion.

    Parameters
    ----------
    criterion : Criterion
        The energy, in units near 1, and the stopping rule.
    options : SolverOptions
        How to go about it.
    threads : Threads
        Where the kernels run.
    callback : callable, optional
        Called with each record.

    Returns
    -------
    Outcome
        Its samples are a new array.
    """
    energy, began = criterion.energy, time.perf_counter()
    solver = choose_solver(energy, options)
    options = options._replace(
        method=solver.method if options.method == "auto" else options.method,
        formulation=solver.formulation,
        step=solver.step,
        may_shortcut=options.may_shortcut and options.is_automatic,  # A named method really runs.
    )
    # The taut string is quick at any weight.
    try_flat = options.may_shortcut and Trait.SIGNAL not in solver.needs
    solved, answers, known = closed_forms(criterion, try_flat=try_flat)
    rest = np.flatnonzero(~solved)

    def states() -> Iterator[SolverState]:
        if len(rest) == energy.items:
            yield from solver.states(criterion, options, threads)
        elif len(rest):
            for state in solver.states(criterion.select(rest), options, threads):
                yield state._replace(certificate=known.overwrite(rest, state.certificate))
        else:
            yield SolverState(0, energy.data[:0], known)

    def assess(state: SolverState) -> tuple[Record, Status | None]:
        seconds = time.perf_counter() - began
        return criterion.judge(state.iteration, state.certificate, seconds, state.is_stationary)

    run = drive(states(), assess, options.max_iter, callback)
    samples = run.state.samples
    if len(rest) < energy.items:
        samples = energy.data.astype(np.result_type(energy.data, samples))
        samples[rest] = run.state.samples
        for item, answer in answers.items():
            samples[item] = answer
    method = options.method if run.state.iteration or Trait.DENOISING in energy.offers else "direct"
    return Outcome(samples, run.state.certificate, method, run.status, run.history)
