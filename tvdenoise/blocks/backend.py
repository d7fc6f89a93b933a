"""The pipeline's backend for an array of any size, which it solves in rounds over blocks."""

import time
from functools import cached_property, partial

import numpy as np

from tvdenoise import pipeline
from tvdenoise.arrays import Array
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.choice import Choice, choose
from tvdenoise.blocks.gaps import Joined
from tvdenoise.blocks.learned import LearnedRounds
from tvdenoise.blocks.problem import Problem
from tvdenoise.blocks.rounds import Rounds
from tvdenoise.blocks.sample import calibrated_on, choose_patches, mosaic, prepared_sample
from tvdenoise.blocks.shelf import Shelf, Tiles
from tvdenoise.blocks.survey import Source, sum_counts, survey
from tvdenoise.blocks.tiling import Box
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.optim.driver import drive
from tvdenoise.options import BlockOptions, Options
from tvdenoise.preprocessing.anscombe import Anscombe
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import Result
from tvdenoise.solvers.run import Outcome
from tvdenoise.solvers.stopping import Criterion
from tvdenoise.tuning.settings import Settings


def solve_in_blocks(
    source: Source, arrangement: Arrangement, options: BlockOptions, shelf: Shelf, budget: Budget
) -> tuple[Result, Tiles, Tiles]:
    """Return a result whose data is all NaN, with the input and the answer on the shelf."""
    began = time.perf_counter()
    backend = InBlocks(source, arrangement, options, shelf, budget)
    return pipeline.solve(backend, options, began), backend.found.tiles, backend.solved


class InBlocks:
    """A `pipeline.Backend`. Making one copies the source to the shelf, and samples it."""

    #: The answer, once it has been found.
    solved: Tiles

    def __init__(
        self,
        source: Source,
        arrangement: Arrangement,
        options: Options,
        shelf: Shelf,
        budget: Budget,
    ) -> None:
        self._arrangement, self._shelf, self._budget = arrangement, shelf, budget
        self.found = found = survey(source, arrangement, shelf, budget, options.are_counts)
        fetch = partial(self._fetch, found.tiles)
        self._boxes, patches = choose_patches(arrangement, fetch, lambda: found.peaks)
        array = mosaic(arrangement, patches)
        self._options = options = calibrated_on(array, arrangement, options)

        self._anscombe = self._by_frame = None
        if options.noise == "poisson":
            # A weight that is given holds at each frame's own mean count, as it does in memory.
            offset, by_frame = float(options.offset), not options.is_automatic
            sums = sum_counts(found.tiles, arrangement, offset, shelf, by_frame=by_frame)
            self._by_frame = Anscombe.of(arrangement.layout, sums, options)
            self._anscombe = Anscombe.of(arrangement.layout, sums.sum(1, keepdims=True), options)
        self.sample = prepared_sample(array, arrangement, options, self._anscombe)

    def _fetch(self, tiles: Tiles, boxes: list[Box]) -> list[Array]:
        return self._shelf.fetch([tiles.window(box) for box in boxes])

    def _mosaic(self, tiles: Tiles) -> Array:
        return mosaic(self._arrangement, self._fetch(tiles, self._boxes))

    @cached_property
    def sample(self) -> Prepared:
        """See `Backend`. It is read again after the rounds, which need its memory."""
        array = self._mosaic(self.found.tiles)
        return prepared_sample(array, self._arrangement, self._options, self._anscombe)

    @cached_property
    def _choice(self) -> Choice:
        return choose(self.sample, self._options, self._shelf)

    def settle(self) -> Settings:
        """See `Backend`."""
        return self._choice.settings

    def minimise(self, settings: Settings) -> tuple[Criterion, Outcome]:
        """See `Backend`. The outcome has samples only if the weight is automatic."""
        arrangement, options, shelf = self._arrangement, self._options, self._shelf
        problem = Problem.of(self.found, arrangement, self.sample, settings, options)
        if self._by_frame:
            problem = problem.at_levels(self._by_frame.level, with_sigma=options.sigma is not None)
        _, expected, is_hybrid = self._choice
        del self.sample

        data, joined = self.found.tiles, None
        if arrangement.ndim == 1 and problem.has_missing:
            joined = Joined.of(data, arrangement, shelf, self._budget)
            data = joined.tiles
        kind = LearnedRounds if Trait.QUADRATIC_FORM in settings.model.offers else Rounds
        max_iter = options.max_iter or options.solver.max_iter
        lasting = self.found.tiles.step, data.step
        rounds = kind(
            problem, data, shelf, self._budget, options.tol, max_iter, expected, lasting, is_hybrid
        )
        run = drive(rounds, rounds.assess, max_iter, options.callback)

        self.solved = rounds.answer(run.state)
        if joined is not None:
            self.solved = joined.reopen(self.solved, shelf)
        samples = np.empty(0)
        if options.is_automatic:
            samples = self.sample.as_items(self._mosaic(self.solved))
        certificate, method = run.state.certificate, rounds.method(run.state.plan)
        outcome = Outcome(samples, certificate, method, run.status, run.history)
        return problem.criterion(options.tol, float), outcome

    def answer(self, settings: Settings, energy: Energy, outcome: Outcome) -> tuple[Array, float]:
        """See `Backend`."""
        return np.broadcast_to(np.nan, self._arrangement.layout.shape), 0.0
