"""One solve in blocks: survey the data, fill in the settings, and run rounds."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.traits import Trait
from tvdenoise.distributed.arrangement import Arrangement
from tvdenoise.distributed.budget import Budget
from tvdenoise.distributed.choice import choose
from tvdenoise.distributed.gaps import Joined
from tvdenoise.distributed.problem import Problem
from tvdenoise.distributed.rounds import Round, Rounds
from tvdenoise.distributed.sample import choose_patches, mosaic, prepared_sample
from tvdenoise.distributed.shelf import Shelf, Tiles
from tvdenoise.distributed.survey import Source, survey
from tvdenoise.distributed.tiling import Box
from tvdenoise.optim.driver import Status, drive
from tvdenoise.options import Options
from tvdenoise.pipeline import check_removed, complaint, found_noise
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.options import amounts
from tvdenoise.result import ConvergenceWarning, Record, Result, warn


class Solved(NamedTuple):
    """The data and the answer on the shelf, and what makes a `Result` of the fetched answer."""

    data: Tiles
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
        f"model={options.model!r}": not options.has_block_solver,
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

    def fetch(boxes: list[Box], tiles: Tiles = found.tiles) -> list[Array]:
        return shelf.fetch([tiles.window(box) for box in boxes])

    boxes, patches = choose_patches(arrangement, fetch, lambda: found.peaks)
    sample = prepared_sample(arrangement, patches, options)
    del patches
    settings, expected, is_hybrid = choose(sample, options, shelf)
    noise = found_noise(sample, settings, options)
    problem = Problem.of(found, arrangement, sample, settings)
    del sample

    data, joined = found.tiles, None
    if arrangement.ndim == 1 and found.counts.min() < math.prod(arrangement.shape):
        joined = Joined.of(data, arrangement, shelf, budget)
        data = joined.tiles
    lasting = found.tiles.step, data.step
    kind, offers = Rounds, settings.model.offers
    method = "direct" if problem.is_direct else "pogm" if Trait.NORM in offers else "fista"
    if Trait.QUADRATIC_FORM in offers:
        from tvdenoise.distributed.learned import LearnedRounds

        kind, method = LearnedRounds, "cg"
    max_iter = options.max_iter or options.solver.max_iter
    rounds = kind(problem, data, shelf, budget, options.tol, max_iter, expected, lasting, is_hybrid)

    def assess(state: Round) -> tuple[Record, Status | None]:
        criterion = problem.criterion(options.tol, state.plan.real)
        record, status = criterion.judge(state.iteration, state.certificate, state.seconds)
        can_refine = status is Status.STALLED and state.plan.real is not np.float64
        return record, None if can_refine else status

    run = drive(rounds, assess, max_iter, options.callback)
    last, answer = run.history[-1], rounds.answer(run.state)
    method = "primal-dual" if run.state.plan.is_hybrid else method
    if joined is not None:
        answer = joined.reopen(answer, shelf)
    if options.is_automatic:
        sample = prepared_sample(arrangement, fetch(boxes), options)
        smoothed = sample.as_items(mosaic(arrangement, fetch(boxes, answer)))
        check_removed(sample, smoothed, settings, options)
    if run.status is not Status.CONVERGED:
        message = complaint(run.status, last.iteration, last.error_bound, last.tol, options)
        warn(message, ConvergenceWarning)

    def result(data: Array) -> Result:
        return Result(
            data=data,
            model=settings.model.name,
            method=method,
            weight=settings.weight,
            sigma=settings.sigma,
            iterations=last.iteration,
            converged=run.status is Status.CONVERGED,
            error_bound=last.error_bound,
            energy=last.energy,
            gap=last.gap,
            history=run.history,
            seconds=time.perf_counter() - began,
            removed=problem.criterion(options.tol, float).removed(run.state.certificate),
            noise=noise,
        )

    return Solved(found.tiles, answer, result)
