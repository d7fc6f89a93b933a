"""Rounds over all blocks, until the bound of the whole meets the criterion."""

import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tvdenoise.blocks import block, seams
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.names import energy_name, round_name
from tvdenoise.blocks.plan import Plan, plan_direct, plan_round
from tvdenoise.blocks.problem import GlobalProblem
from tvdenoise.blocks.store import BlockStore, Task, Tiles
from tvdenoise.blocks.tiling import Tiling
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.optim.driver import Status
from tvdenoise.result import Record

_SIGNAL_HALO, _FIRST_PERIOD = 4096, 384
# A round this short seldom needs another, so it is cheaper to repeat it than to store its field.
_BRIEF = 48


@dataclass(frozen=True, eq=False)
class Round:
    """A finished round: its step in the store, and the state of the whole after it."""

    step: str
    plan: Plan
    iteration: int
    certificate: Certificate
    seconds: float

    def to_json(self) -> dict[str, Any]:
        """Return the round as plain values."""
        return {
            "step": self.step,
            "plan": asdict(self.plan),
            "iteration": self.iteration,
            "proof": self.certificate.table().tolist(),
            "seconds": self.seconds,
        }

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> "Round":
        """Undo `to_json`."""
        tiling = Tiling(tuple(map(tuple, entry["plan"]["tiling"]["edges"])))
        plan = Plan(**{**entry["plan"], "tiling": tiling})
        certificate = Certificate(*np.array(entry["proof"]))
        return cls(entry["step"], plan, entry["iteration"], certificate, entry["seconds"])


@dataclass(frozen=True, eq=False)
class Rounds:
    """An endless method whose states are rounds. It begins with any that the store remembers.

    Attributes
    ----------
    problem : GlobalProblem
        What to solve.
    data : Tiles
        The input.
    store : BlockStore
        Where the work is done and kept.
    budget : Budget
        Its limits.
    tol : float or None
        The distance to prove.
    max_iter : int
        The cap on the iterations of all rounds together.
    expected : int
        The iterations that the sample has needed.
    lasting : tuple of str
        The steps that must stay in the store.
    is_hybrid : bool
        Whether the sample was solved by the hybrid method, as the first round then is.
    """

    problem: GlobalProblem
    data: Tiles
    store: BlockStore
    budget: Budget
    tol: float | None
    max_iter: int
    expected: int
    lasting: tuple[str, ...]
    is_hybrid: bool = False

    def __iter__(self) -> Iterator[Round]:
        done = self._recalled()
        yield from done
        while True:
            done.append(self._run(self._plan(done), done))
            entries = [entry.to_json() for entry in done]
            self.store.remember("rounds", {"problem": energy_name(self.problem), "rounds": entries})
            self.store.keep_only([*self.lasting, done[-1].step])
            yield done[-1]

    def assess(self, state: Round) -> tuple[Record, Status | None]:
        """Judge a round. Where float32 has stalled, float64 can go on."""
        criterion = self.problem.criterion(self.tol, state.plan.real)
        record, status = criterion.judge(state.iteration, state.certificate, state.seconds)
        can_refine = status is Status.STALLED and state.plan.real is not np.float64
        return record, None if can_refine else status

    def method(self, plan: Plan) -> str:
        """Name the method of a round."""
        if plan.is_direct or plan.is_hybrid:
            return "direct" if plan.is_direct else "primal-dual"
        return "pogm" if Trait.NORM in self.problem.model.offers else "fista"

    def answer(self, last: Round) -> Tiles:
        """Return the answer that the latest round has saved."""
        dtype = np.dtype(self.problem.output_type)
        return Tiles(last.step, "answer", last.plan.tiling, self.data.depth, dtype)

    def _recalled(self) -> list[Round]:
        journal = self.store.recall("rounds") or {}
        if journal.get("problem") != energy_name(self.problem):
            return []
        done = [Round.from_json(entry) for entry in journal["rounds"]]
        return done if self.store.holds(done[-1].step, len(done[-1].plan.tiling)) else []

    def _plan(self, done: list[Round]) -> Plan:
        problem = self.problem
        if problem.is_direct:
            return plan_direct(problem, self.budget, _SIGNAL_HALO << min(2 * len(done), 20))
        coarse = problem.criterion(self.tol, np.float32)
        is_fine = problem.weight.max() > 1e6
        is_fine |= self.tol is not None and self.tol < 20 * coarse.units.rounding.max()
        wanted, spent, warm = self.expected, 0, False
        if done:
            last, spent, warm = done[-1], done[-1].iteration, done[-1].plan.keeps_field
            excess = problem.criterion(self.tol, last.plan.real).excess(last.certificate)
            at_floor = coarse.outgrows_single(last.certificate)
            is_fine |= last.plan.real is np.float64 or at_floor[excess > 1].any()
            is_fine |= excess.max() <= 1  # All that is left is rounding.
            # Bounds fall about as fast as 1/iterations.
            wanted = max(wanted - spent, int(spent * min(max(excess.max() - 0.85, 0), 1)) + 8)
            wanted += 0 if warm else spent
        precision = "float64" if is_fine else "float32"
        wanted = min(wanted, self.max_iter - spent)
        hybrid = self.is_hybrid and not warm and not is_fine
        plan = plan_round(problem, self.budget, wanted, precision, warm=warm, hybrid=hybrid)
        is_only = not done and plan.iterations == wanted
        is_brief = hybrid and is_only and wanted <= min(_BRIEF, self.max_iter // 4)
        return replace(plan, age=_age(done), keeps_field=not is_brief)

    def _run(self, plan: Plan, done: list[Round]) -> Round:
        began = time.perf_counter()
        problem, arrangement = self.problem, self.problem.arrangement
        last = done[-1] if done else None
        step = round_name(len(done) + 1, problem, plan, last and last.step)
        self.store.keep_only([*self.lasting, step, *(entry.step for entry in done[-1:])])
        fields = []
        if last is not None and last.plan.keeps_field:
            depth, dtype = arrangement.layout.used * arrangement.ndim, np.dtype(plan.real)
            names = ["dual", "carried"] if plan.age else ["dual"]
            fields = [Tiles(last.step, name, last.plan.tiling, depth, dtype) for name in names]

        tasks = []
        for index in range(len(plan.tiling)):
            window = plan.window(index, arrangement.ndim)
            inputs = [tiles.window(window) for tiles in (self.data, *fields)]
            tasks.append(
                Task(partial(block.advance, problem.of_block(window), plan, index), inputs)
            )
        label = f"round {len(done) + 1}"
        results = self.store.run(step, tasks, label)
        certificate = seams.whole_certificate(
            problem, step, plan.tiling, results, self.store, f"{label}, seams"
        )
        iteration, seconds = (last.iteration, last.seconds) if last else (0, 0.0)
        seconds += time.perf_counter() - began
        return Round(
            step, plan, iteration + plan.iterations, certificate.pooled(problem.tied), seconds
        )


def _age(done: list[Round]) -> int:
    """Return the age of the momentum, which restarts at growing intervals, as in memory."""
    age, period = 0, _FIRST_PERIOD
    for entry in done:
        age = age + entry.plan.iterations if entry.plan.keeps_momentum else 0
        if age >= period:
            age, period = 0, age * 3 // 2
    return age
