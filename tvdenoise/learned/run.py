"""Minimising the learned energy of each item, under the same driver and goal as any other."""

import time
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.formulations.proof import Proof
from tvdenoise.learned.energy import systems
from tvdenoise.learned.solver import System, descend
from tvdenoise.noise.profile import Noise
from tvdenoise.optim.driver import Status, drive
from tvdenoise.optim.methods import iterate
from tvdenoise.result import Record
from tvdenoise.routes.choice import Route
from tvdenoise.routes.goal import Goal, State
from tvdenoise.routes.run import Outcome, judge
from tvdenoise.routes.threads import Threads


def minimise_learned(
    goal: Goal,
    noise: Noise,
    route: Route,
    max_iter: int,
    workers: int,
    callback: Callable[[Record], object] | None = None,
) -> Outcome:
    """Do as `routes.run.minimise` does. The energy's weight is the noise's deviation."""
    energy, began = goal.energy, time.perf_counter()
    method = "cg" if route.method == "auto" and route.step == "auto" else route.method
    method = "nesterov" if method == "auto" else method

    def assess(state: State) -> tuple[Record, Status | None]:
        return judge(goal, state.iteration, state.proof, time.perf_counter() - began)

    with Threads(workers) as threads:
        low, high = energy.extremes
        levels = energy.penalty.weight * (low < high).reshape(-1, *[1] * (energy.data.ndim - 1))
        found = dict(systems(energy.data, energy.grid, levels, noise, threads))
        if route.method == route.step == "auto":
            states = _refined(goal, found, max_iter, threads)
        else:
            states = _named(goal, found, method, route.step.replace("auto", "armijo"), threads)
        run = drive(states, assess, max_iter, callback)
    return Outcome(run.state.samples, run.state.proof, method, run.status, run.history)


def _refined(goal: Goal, found: dict[int, System], most: int, threads: Threads) -> Iterator[State]:
    """Run conjugate gradients in float32, and again in float64 wherever the proof asks for more."""
    answers = {item: system.start for item, system in found.items()}
    table, waiting = Proof.zeros(goal.energy.items).table(), list(found)
    steps = dict.fromkeys(found, 0)
    while True:
        before = table[3].copy()
        for item in waiting:
            own = goal if goal.energy.items == 1 else goal.select(np.array([item]))

            def is_near(norm: float, removed: float, own: Goal = own) -> bool:
                sums = np.array([[removed / 2], [0], [0], [norm**2], [removed]])
                return bool(own.excess(Proof(*sums))[0] <= 1)

            steps[item] += descend(found[item], answers[item], is_near, most - steps[item], threads)
            table[:, item] = found[item].sums(answers[item], threads)
        proof = Proof(*table.copy())
        yield State(max(steps.values(), default=0), _gathered(goal, answers), proof)
        is_gaining = (before == 0) | (table[3] < before / 2)
        waiting = np.flatnonzero((goal.excess(proof) > 1) & is_gaining).tolist()
        if not waiting:
            return
        answers |= {item: answers[item].astype(float) for item in waiting}


def _named(
    goal: Goal, found: dict[int, System], method: str, step: str, threads: Threads
) -> Iterator[State]:
    """Run the engine on each item, with a proof at every iterate."""
    runs = {
        item: iterate(system.problem(threads), system.start.astype(float), method, step)
        for item, system in found.items()
    }
    for iteration in count():
        answers = {item: next(run).x for item, run in runs.items()}
        table = Proof.zeros(goal.energy.items).table()
        for item, samples in answers.items():
            table[:, item] = found[item].sums(samples, threads)
        yield State(iteration, _gathered(goal, answers), Proof(*table))


def _gathered(goal: Goal, answers: dict[int, Array]) -> Array:
    data = goal.energy.data
    samples = data.astype(np.result_type(data, *{answer.dtype for answer in answers.values()}))
    for item, answer in answers.items():
        samples[item, 0] = answer
    return samples
