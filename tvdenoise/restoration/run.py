"""Driving the solver, and deciding when it is done."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from tvdenoise.arrays import Array, item_sums
from tvdenoise.formulations.proof import Proof
from tvdenoise.noise.profile import Noise
from tvdenoise.optim.driver import Status, drive
from tvdenoise.restoration import shortcuts
from tvdenoise.restoration.admm import Admm
from tvdenoise.restoration.observation import Observation
from tvdenoise.restoration.problem import Problem
from tvdenoise.restoration.terms import pooled
from tvdenoise.result import Record
from tvdenoise.routes.goal import Goal
from tvdenoise.routes.run import Outcome, judge
from tvdenoise.routes.threads import Threads

# Without a bound on the distance, a gap of this share of the energy ends a solve.
_CLOSED_GAP = 6e-4
# The gap lags a hundred times behind the energy. So a solve also ends once a third of all its
# iterations has lowered the energy by less than the first share, and moved the answer by less than
# the second share of its way from the start.
_CALM_ENERGY, _CALM_MOVE = 4e-3, 0.06
_GROWTH = 1.5
# Up to so many updates of a sample, iterations cost next to nothing and only the gap ends them.
_FREE_UPDATES, _FREE_ITERATIONS = 1 << 18, 500
# A proof costs about ten iterations, so a large problem gets none before this unless it is calm.
_FIRST_PROOF = 100
_LAST_SINGLE = 300
_UNPROVED_CAP = 3000


@dataclass(frozen=True, eq=False)
class State:
    """A scene with its proof, and which of its items have come to rest."""

    iteration: int
    scene: Array
    proof: Proof
    is_calm: Array


def minimise_restored(
    goal: Goal,
    seen: Observation,
    noise: Noise | None,
    max_iter: int | None,
    workers: int,
    callback: Callable[[Record], object] | None = None,
) -> Outcome:
    """Do as `routes.run.minimise` does, for the goal's penalty under another observation.

    With `noise`, the penalty is the learned one and its weight is the noise's level.
    """
    began, penalty = time.perf_counter(), goal.energy.penalty
    problem = seen.problem(penalty)
    is_proved = problem.is_strongly_convex
    max_iter = max_iter or (100_000 if is_proved or goal.tol else _UNPROVED_CAP)
    counts = np.maximum(pooled(item_sums(seen.known), seen.planes), 1)
    # Rounding alone leaves a gap of about this, even where there is nothing to do.
    floor = counts * (1e-12 * np.maximum(goal.energy.magnitudes, 1e-100)) ** 2

    def assess(state: State) -> tuple[Record, Status | None]:
        proof, seconds = state.proof, time.perf_counter() - began
        if is_proved:
            return judge(goal, state.iteration, proof, seconds)
        with np.errstate(over="ignore", invalid="ignore"):
            energy, gap = (float(part @ goal.units.energy) for part in (proof.energy, proof.gap))
        record = Record(state.iteration, energy, gap, None, None, seconds)
        if np.isnan(proof.gap).any():
            return record, Status.DIVERGED
        if goal.tol is None:
            is_done = state.is_calm | (proof.gap <= _CLOSED_GAP * proof.energy + floor)
        else:
            distances = np.sqrt(2 * proof.gap / (counts * seen.grid.least_mass))
            is_done = distances * goal.units.distance * goal.units.stretch <= goal.tol
        return record, Status.CONVERGED if is_done.all() else None

    def states(threads: Threads) -> Iterator[State]:
        start = seen.start
        if noise is not None:
            from tvdenoise.restoration.learned import learned_solver

            solver = learned_solver(seen, penalty.weight, noise, threads)
        else:
            if guess := shortcuts.guess(seen, penalty, workers):
                start, duals = guess
                yield State(0, start, problem.prove(start, duals), np.zeros(len(start), bool))
            solver = Admm(problem, start, float if seen.grid.ndim == 1 else np.float32)
        yield from _checked(solver, seen.start, max_iter, is_proved)

    with Threads(workers) as threads:
        run = drive(states(threads), assess, max_iter, callback)
    scene, proof = run.state.scene, run.state.proof
    samples = problem.to_planes(scene[seen.blur.window]).astype(goal.energy.data.dtype)
    # Holes are no part of the change to the data.
    proof = (
        proof if is_proved else replace(proof, removed=proof.removed * goal.energy.counts / counts)
    )
    method = "admm" if run.state.iteration else "direct"
    return Outcome(samples, proof, method, run.status, run.history)


def _checked(solver: Admm, start: Array, max_iter: int, is_proved: bool) -> Iterator[State]:
    """Iterate, and look at the answer after each stretch of half as many iterations again."""
    problem, done = solver.problem, 0
    free = min(_FREE_UPDATES // start.size, _FREE_ITERATIONS)
    before, is_calm = (start, np.full(len(start), np.inf)), np.zeros(len(start), bool)
    while True:
        stretch = min(math.ceil(max(done * (_GROWTH - 1), 8)), 1000, max_iter - done)
        solver.run(stretch)
        done += stretch
        scene = solver.scene()
        if not is_proved:
            now = scene, problem.energies(scene)
            is_calm, before = _is_calm(problem, start, before, now), now
            # A stretch that the cap has cut short tells nothing.
            is_calm &= done >= free and stretch >= min(done // 3, 1000)
        if is_proved or is_calm.all() or done >= min(_FIRST_PROOF, max_iter) or free > done:
            scene = problem.box.clip(scene.astype(float))
            yield State(done, scene, problem.prove(scene, solver.duals()), is_calm)
        solver.retune(problem, float if done >= _LAST_SINGLE else None)


def _is_calm(
    problem: Problem, start: Array, before: tuple[Array, Array], now: tuple[Array, Array]
) -> Array:
    def distance(first: Array, second: Array) -> Array:
        return pooled(item_sums((first - second)[problem.blur.window] ** 2), problem.planes) ** 0.5

    is_level = np.abs(before[1] - now[1]) <= _CALM_ENERGY * now[1]
    is_still = distance(now[0], before[0]) <= _CALM_MOVE * distance(now[0], start)
    return np.asarray(is_level & is_still)
