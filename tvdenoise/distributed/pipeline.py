"""One solve in blocks: survey the data, fill in the settings, and run rounds."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.distributed.arrangement import Arrangement
from tvdenoise.distributed.budget import Budget
from tvdenoise.distributed.gaps import Joined
from tvdenoise.distributed.plan import LONGEST_ROUND
from tvdenoise.distributed.problem import Problem
from tvdenoise.distributed.rounds import Round, Rounds
from tvdenoise.distributed.sample import staged_sample
from tvdenoise.distributed.shelf import Shelf, Tiles
from tvdenoise.distributed.survey import Source, survey
from tvdenoise.distributed.tiling import Box
from tvdenoise.optim.driver import Status, drive
from tvdenoise.options import Options, amounts
from tvdenoise.pipeline import AMPLE_ITERATIONS, check_removed, complaint, found_noise, staged_goal
from tvdenoise.result import ConvergenceWarning, Record, Result, warn
from tvdenoise.routes.choice import Route, dual_method
from tvdenoise.routes.run import judge, minimise
from tvdenoise.staging import intake
from tvdenoise.staging.layout import Layout
from tvdenoise.staging.models import Model
from tvdenoise.staging.stage import Stage
from tvdenoise.tuning.settings import Settings, settle_options

# A second round costs far more than a few iterations too many in the first.
_CAUTION = 1.25
_CHOSEN = "weight", "sigma", "staged_sigma"


class Solved(NamedTuple):
    """The answer on the shelf, and the function that makes a `Result` of it once it is fetched."""

    answer: Tiles
    result: Callable[[Array], Result]


def arrange(source: Source, options: Options) -> Arrangement:
    """Read the options against the data's shape, and refuse by name any that blocks cannot meet."""
    intake.output_type(source.dtype)
    intake.check_shape(source.shape)
    layout = Layout.of(source.shape, options)
    unsupported = {
        "alpha": options.alpha is not None,
        "positions": options.positions is not None,
        f"model={options.model!r}": options.model in ("tgv", "auto"),
        f"noise={options.noise!r}": options.noise != "gaussian",
        f"method={options.method!r}": options.method != "auto",
        f"formulation={options.formulation!r}": options.formulation != "auto",
        f"step={options.step!r}": options.step != "auto",
        **dict.fromkeys(options.restoring, True),
    }
    one_sample = tuple(n if k == layout.channel_axis else 1 for k, n in enumerate(layout.shape))
    for name in ("weight", "sigma"):
        if (value := getattr(options, name)) is not None:
            lengths = amounts(name, value).shape
            pairs = zip(reversed(lengths), reversed(layout.shape), strict=False)
            is_map = all(own in (1, whole) for own, whole in pairs) and any(
                own > one for own, one in zip(reversed(lengths), reversed(one_sample), strict=False)
            )
            unsupported[f"A {name} that varies in space or between frames"] = is_map
            if not is_map:
                replace(layout, shape=one_sample).spread(name, value)
    for name, is_given in unsupported.items():
        if is_given:
            raise ValueError(
                f"{name} is not supported for data that is solved in blocks; leave it out, or "
                "denoise a part that fits in memory."
            )
    return Arrangement(layout)


def solve_in_blocks(
    source: Source, arrangement: Arrangement, options: Options, shelf: Shelf, budget: Budget
) -> Solved:
    """Denoise an array of any size; see `tvdenoise.solve`."""
    began = time.perf_counter()
    found = survey(source, arrangement, shelf, budget)

    def fetch(boxes: list[Box]) -> list[Array]:
        return shelf.fetch([found.tiles.window(box) for box in boxes])

    sample = staged_sample(arrangement, fetch, lambda: found.peaks, options)
    if is_learned := options.model == "learned":
        from tvdenoise.distributed.learned import LearnedRounds

        settings, expected = settle_options(sample, options), 1
    else:
        settings, expected = _recalled_choice(shelf, options) or (
            settle_options(sample, options),
            0,
        )
    noise = found_noise(sample, settings, options)
    problem = Problem.of(found, arrangement, sample, settings)
    max_iter = options.max_iter or AMPLE_ITERATIONS
    if not expected:
        expected = 1 if problem.is_direct else _expected_iterations(sample, settings, options)
        _remember_choice(shelf, settings, expected)
    starts_coarse = bool((shelf.recall("choice") or {}).get("starts_coarse"))
    del sample

    data, joined = found.tiles, None
    if arrangement.ndim == 1 and found.counts.min() < math.prod(arrangement.shape):
        joined = Joined.of(data, arrangement, shelf, budget)
        data = joined.tiles
    lasting = found.tiles.step, data.step
    kind = LearnedRounds if is_learned else Rounds
    method = "cg" if is_learned else dual_method(settings.model.name == "tv")
    rounds = kind(
        problem, data, shelf, budget, options.tol, max_iter, expected, lasting, starts_coarse
    )

    def assess(state: Round) -> tuple[Record, Status | None]:
        goal = problem.goal(options.tol, state.plan.real)
        record, status = judge(goal, state.iteration, state.proof, state.seconds)
        can_refine = status is Status.STALLED and state.plan.real is not np.float64
        return record, None if can_refine else status

    run = drive(rounds, assess, max_iter, options.callback)
    last, answer = run.history[-1], rounds.answer(run.state)
    if joined is not None:
        answer = joined.reopen(answer, shelf)
    if run.status is not Status.CONVERGED:
        message = complaint(run.status, last.iteration, last.error_bound, last.tol, options)
        warn(message, ConvergenceWarning)

    def result(data: Array) -> Result:
        return Result(
            data=data,
            model=settings.model.name,
            method="direct" if problem.is_direct else method,
            weight=settings.weight,
            sigma=settings.sigma,
            iterations=last.iteration,
            converged=run.status is Status.CONVERGED,
            error_bound=last.error_bound,
            energy=last.energy,
            gap=last.gap,
            history=run.history,
            seconds=time.perf_counter() - began,
            removed=problem.goal(options.tol, float).removed(run.state.proof),
            noise=noise,
        )

    return Solved(answer, result)


def _remember_choice(shelf: Shelf, settings: Settings, expected: int) -> None:
    """Note what the sample gave. Another processor or release could round to another weight."""
    values = {name: np.asarray(getattr(settings, name)).tolist() for name in _CHOSEN}
    plan = {"iterations": expected, "starts_coarse": settings.model.name == "tv"}
    shelf.remember("choice", {"model": settings.model.name, **values, **plan})


def _recalled_choice(shelf: Shelf, options: Options) -> tuple[Settings, int] | None:
    noted = shelf.recall("choice")
    if noted is None:
        return None
    values: list[Any] = [
        np.array(noted[name]) if isinstance(noted[name], list) else noted[name] for name in _CHOSEN
    ]
    return Settings(Model.of(options, noted["model"]), *values), noted["iterations"]


def _expected_iterations(sample: Stage, settings: Settings, options: Options) -> int:
    """Solve the sample, to learn how long one round should be for the whole."""
    goal = staged_goal(sample, settings, options, options.tol)
    most = min(options.max_iter or LONGEST_ROUND, LONGEST_ROUND)
    outcome = minimise(
        goal, Route(formulation="dual", plain=settings.model.name != "tv"), most, options.threads
    )
    check_removed(sample, outcome.samples, settings, options)
    # The sample's last check may have come well after its goal was met.
    slack = math.sqrt(min(max(float(goal.excess(outcome.proof).max()), 0.6), 1))
    return int(_CAUTION * slack * outcome.history[-1].iteration) + 1
