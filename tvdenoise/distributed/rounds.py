"""Rounds over all blocks, until the bound of the whole meets the goal."""

import hashlib
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from tvdenoise.distributed import block, seams
from tvdenoise.distributed.budget import Budget
from tvdenoise.distributed.plan import Plan, is_direct, plan_round
from tvdenoise.distributed.problem import Problem
from tvdenoise.distributed.shelf import Shelf, Task, Tiles
from tvdenoise.distributed.tiling import Tiling
from tvdenoise.formulations.proof import Proof

# Longer rounds would put off the next exchange of halos, and lose more if interrupted.
LONGEST_ROUND = 2000

_SINGLE_EPSILON = float(np.finfo(np.float32).eps)


@dataclass(frozen=True, eq=False)
class Round:
    """A finished round: its step on the shelf, and the state of the whole after it."""

    step: str
    plan: Plan
    iteration: int
    proof: Proof
    seconds: float

    def to_json(self) -> dict[str, Any]:
        """Return the round as plain values."""
        return {**vars(self), "plan": asdict(self.plan), "proof": self.proof.table().tolist()}

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Round":
        """Undo `to_json`."""
        tiling = Tiling(tuple(map(tuple, entry["plan"]["tiling"]["edges"])))
        plan = Plan(**{**entry["plan"], "tiling": tiling})
        return cls(**{**entry, "plan": plan, "proof": Proof(*np.array(entry["proof"]))})


@dataclass(frozen=True, eq=False)
class Rounds:
    """An endless method whose states are rounds. It begins with any that the shelf remembers.

    Attributes
    ----------
    problem : Problem
        What to solve.
    data : Tiles
        The input.
    shelf : Shelf
        Where the work is done and kept.
    budget : Budget
        Its limits.
    tol : float or None
        The distance to prove.
    max_iter : int
        The iterations of all rounds together.
    expected : int
        Those that the first round should take.
    lasting : tuple of str
        The steps that must stay on the shelf.
    """

    problem: Problem
    data: Tiles
    shelf: Shelf
    budget: Budget
    tol: float | None
    max_iter: int
    expected: int
    lasting: tuple[str, ...]

    def __iter__(self) -> Iterator[Round]:
        done = self._recalled()
        yield from done
        while True:
            done.append(self._run(self._plan(done), done))
            entries = [entry.to_json() for entry in done]
            self.shelf.remember({"problem": self._digest(), "rounds": entries})
            self.shelf.keep_only([*self.lasting, done[-1].step])
            yield done[-1]

    def answer(self, last: Round) -> Tiles:
        """Return the answer that the latest round has left."""
        dtype = np.dtype(self.problem.output_type)
        return Tiles(last.step, "answer", last.plan.tiling, self.data.depth, dtype)

    def _digest(self, *more: object) -> str:
        """Name the energy, so that no block of another can be taken for one of this."""
        problem = self.problem
        numbers = problem.centre, problem.scale, problem.weight, problem.sigma
        text = repr((problem.model, *(np.asarray(part).tolist() for part in numbers), *more))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def _recalled(self) -> list[Round]:
        journal = self.shelf.recall()
        if journal is None or journal["problem"] != self._digest():
            return []
        done = [Round.from_json(entry) for entry in journal["rounds"]]
        return done if self.shelf.holds(done[-1].step, len(done[-1].plan.tiling)) else []

    def _plan(self, done: list[Round]) -> Plan:
        problem = self.problem
        coarse = problem.goal(self.tol, np.float32)
        is_fine = is_direct(problem) or problem.weight.max() > 1e6
        is_fine |= self.tol is not None and self.tol < 20 * coarse.units.rounding.max()
        iterations, left = self.expected, self.max_iter
        if done:
            last = done[-1]
            excess = problem.goal(self.tol, last.plan.real).excess(last.proof)
            at_floor = last.proof.distance < 3 * coarse.noise_floor(last.proof, _SINGLE_EPSILON)
            is_fine |= last.plan.real is np.float64 or at_floor[excess > 1].any()
            # Bounds fall about as 1/iterations, and a round has its momentum to build again.
            iterations = int(last.iteration * min(1.5 * (excess.max() - 0.9), 3)) + 8
            left -= last.iteration
        iterations = min(iterations, LONGEST_ROUND, left)
        if is_direct(problem):
            iterations = 1024 << min(2 * len(done), 20)
        precision = "float64" if is_fine else "float32"
        return plan_round(problem, self.budget, iterations, precision, warm=bool(done))

    def _run(self, plan: Plan, done: list[Round]) -> Round:
        began = time.perf_counter()
        problem, arrangement = self.problem, self.problem.arrangement
        last = done[-1] if done else None
        step = f"round-{len(done) + 1}-{self._digest(plan, last and last.step)}"
        self.shelf.keep_only([*self.lasting, step, *(entry.step for entry in done[-1:])])
        depth = arrangement.used * arrangement.ndim
        dual = last and Tiles(last.step, "dual", last.plan.tiling, depth, np.dtype(plan.real))

        tasks = []
        for index in range(len(plan.tiling)):
            window = plan.window(index, arrangement.ndim)
            inputs = self.data.window(window), dual and dual.window(window)
            tasks.append(Task(partial(block.advance, problem, plan, index), inputs))
        label = f"round {len(done) + 1}"
        notes = self.shelf.run(step, tasks, label)
        proof = seams.whole_proof(problem, step, plan.tiling, notes, self.shelf, f"{label}, seams")
        iteration, seconds = (last.iteration, last.seconds) if last else (0, 0.0)
        seconds += time.perf_counter() - began
        return Round(step, plan, iteration + plan.iterations, proof, seconds)
