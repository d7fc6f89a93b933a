"""The learned model in blocks.

A weight depends only on the data near it, so a window with a halo has the weights of the whole,
to the last bit. Each block is solved on its own; then each takes the gradient of the assembled
answer on its core, and their sums prove the bound. Should it fall short, the halo is widened.
"""

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tvdenoise.arrays import Array, Shape, item_sums
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.block import window_energy
from tvdenoise.blocks.budget import Budget, too_little
from tvdenoise.blocks.names import round_name
from tvdenoise.blocks.plan import Plan
from tvdenoise.blocks.problem import GlobalProblem
from tvdenoise.blocks.rounds import Round, Rounds
from tvdenoise.blocks.store import TASK_RESULT, Outputs, Task, Tiles
from tvdenoise.blocks.tiling import Tiling, sides, trailing
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy, Term
from tvdenoise.formulations.certificate import Certificate, add_data_term
from tvdenoise.kernels.threads import Threads
from tvdenoise.models import Model
from tvdenoise.noise import level_map
from tvdenoise.noise.profile import Noise
from tvdenoise.solvers.catalogue import SolverOptions
from tvdenoise.solvers.run import minimise
from tvdenoise.solvers.stopping import DEFAULT_RTOL, Criterion

# The bytes for each value of a window; and by the number of axes, the samples that a network
# takes at once, with its bytes for each.
_VALUE_BYTES = 150
_NETWORK_BYTES = {1: (80_000, 900), 2: (350_000, 130), 3: (2_000_000, 90)}
# Blocks aim for this fraction of the criterion, which leaves the rest for their seams.
_AIM = 0.7


@dataclass(frozen=True, eq=False)
class LearnedRounds(Rounds):
    """Rounds that each solve all blocks anew, and then prove the whole."""

    def method(self, plan: Plan) -> str:
        """See `Rounds`."""
        return "cg" if self.problem.constraint.is_open else "admm"

    def _plan(self, done: list[Round]) -> Plan:
        problem, arrangement = self.problem, self.problem.arrangement
        shape, ndim, channels = arrangement.shape, arrangement.ndim, arrangement.layout.channels
        radius, period = problem.model.halo(ndim, arrangement.layout.planes, problem.has_missing)
        if problem.noise and any(each.level_map for each in problem.noise.estimates):
            radius, period = radius + level_map.REACH, math.lcm(period, level_map.CELL)
        halo = int(radius + -radius % period) * (1 + len(done))
        most = min(self.budget.values, channels * math.prod(shape) / self.budget.slots)

        needed = partial(_bytes_needed, arrangement, halo)

        def fits(core: Shape) -> bool:
            is_small = channels * math.prod(core) <= 1.02 * most
            is_small |= max(core[-ndim:]) <= 4 * halo and math.prod(core[:-ndim]) == 1
            return is_small and needed(core) <= self.budget.bytes

        frames = range(len(shape) - ndim)
        tiling = Tiling.fit(shape, fits, (1,) * len(frames) + (period,) * ndim, frames)
        if needed(tiling.largest) > self.budget.bytes:
            raise too_little("the smallest block", needed(tiling.largest), self.budget)
        left = self.max_iter - (done[-1].iteration if done else 0)
        return Plan(tiling, halo, left, "float64" if done or self.tol else "float32")

    def _run(self, plan: Plan, done: list[Round]) -> Round:
        began, problem = time.perf_counter(), self.problem
        ndim, label = problem.arrangement.ndim, f"round {len(done) + 1}"
        step = round_name(len(done) + 1, problem, plan, _described(problem.noise))
        solved = Tiles(f"{step}-0", "change", plan.tiling, problem.planes, np.dtype(plan.real))
        self.store.keep_only([*self.lasting, step, solved.step, *(last.step for last in done[-1:])])
        windows = [plan.window(index, ndim) for index in range(len(plan.tiling))]
        tasks = [
            Task(
                partial(_solve, problem.of_block(window), plan, self.tol, index),
                [self.data.window(window)],
            )
            for index, window in enumerate(windows)
        ]
        steps = int(np.max(self.store.run(solved.step, tasks, label)))
        tasks = [
            Task(
                partial(_certify, problem.of_block(box), plan, index),
                [self.data.window(box), solved.window(box)],
            )
            for index, box in enumerate(windows)
        ]
        certificate = Certificate(*np.sum(self.store.run(step, tasks, f"{label}, proof"), axis=0))
        iteration, seconds = (done[-1].iteration, done[-1].seconds) if done else (0, 0.0)
        return Round(
            step,
            plan,
            iteration + max(steps, 1),
            certificate,
            seconds + time.perf_counter() - began,
        )


def has_room(model: Model, arrangement: Arrangement, budget: Budget) -> bool:
    """Tell whether a task can hold a block whose halo is not nearly all of its work."""
    ndim = arrangement.ndim
    halo, _ = model.halo(ndim, arrangement.layout.planes, True)
    return _bytes_needed(arrangement, halo + level_map.REACH, (2 * halo,) * ndim) <= budget.bytes


def _bytes_needed(arrangement: Arrangement, halo: int, core: Shape) -> int:
    ndim = arrangement.ndim
    pairs = zip(core[-ndim:], arrangement.shape[-ndim:], strict=True)
    window = math.prod(min(side + 2 * halo, n) for side, n in pairs)
    at_once, each = _NETWORK_BYTES[ndim]
    rows = arrangement.layout.channels * math.prod(core[:-ndim])
    return rows * window * _VALUE_BYTES + min(window, at_once) * each


def _described(noise: Noise | None) -> list[object]:
    """Return what the weights depend on, beside the data and the noise's level."""
    from tvdenoise.models.learned.network import fingerprint

    estimates = noise.estimates if noise else []
    return [fingerprint()] + [
        np.asarray(part).tolist()
        for each in estimates
        for part in (each.spectrum, each.curve and each.curve.variance)
    ]


def _window_energy(problem: GlobalProblem, plan: Plan, data: Array, threads: Threads) -> Energy:
    energy = window_energy(problem, data, plan.real, threads)
    if problem.constraint.is_open:
        return energy
    return energy.within(problem.constraint_for(energy.data), problem.tied)


def _solve(
    problem: GlobalProblem, plan: Plan, tol: float | None, index: int, data: Array
) -> Outputs:
    """Save the change to a block's core. The task result is the number of iterations."""
    arrangement, box = problem.arrangement, plan.tiling.box(index)
    core = trailing(plan.core(index, arrangement.ndim))
    with Threads(1) as threads:
        energy = _window_energy(problem, plan, data, threads)
        units = problem.units(plan.real).select(np.arange(energy.items) % problem.planes)
        criterion = Criterion(energy, units, tol and _AIM * tol, _AIM * DEFAULT_RTOL)
        outcome = minimise(criterion, SolverOptions(max_iter=plan.iterations), threads)
    change: Array = energy.to_planes(outcome.samples[core] - energy.data[core]).astype(plan.real)
    batch = change.reshape(-1, problem.planes, *change.shape[2:])
    return {
        "change": np.ascontiguousarray(arrangement.from_batch(batch, sides(box))),
        TASK_RESULT: np.array([outcome.history[-1].iteration]),
    }


def _certify(problem: GlobalProblem, plan: Plan, index: int, data: Array, change: Array) -> Outputs:
    """Save a block's answer. The task result is the certificate's sums over its core."""
    arrangement, box = problem.arrangement, plan.tiling.box(index)
    core = trailing(plan.core(index, arrangement.ndim))
    change = arrangement.to_batch(change).reshape(-1, 1, *change.shape[-arrangement.ndim :])
    with Threads(1) as threads:
        energy = _window_energy(problem, plan, data, threads)
        samples = energy.constraint.clip(
            np.add(energy.data, energy.to_channels(change), dtype=float)
        )
        pairing = energy.penalties[0].function.pair(energy.to_planes(samples), None)
    samples, items, gradient = samples[core], energy.data[core], pairing.dual[core]
    value = item_sums(gradient * energy.to_planes(samples)) / 2
    energy = replace(energy, data_term=Term(Squares(items), energy.blur))
    certificate = add_data_term(energy, samples, pairing._replace(dual=gradient, value=value))
    change = energy.to_planes(samples - items)
    answer = problem.answer(arrangement.to_batch(data)[core], energy.to_planes(items), change)
    answer = np.ascontiguousarray(arrangement.from_batch(answer, sides(box)))
    return {"answer": answer, TASK_RESULT: problem.by_plane(certificate.table())}
