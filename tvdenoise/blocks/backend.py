"""The pipeline's backend for an array of any size, which it solves in rounds over blocks."""

import time
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from tvdenoise import pipeline
from tvdenoise.arrays import Array, Box
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.learned import LearnedRounds, has_room
from tvdenoise.blocks.missing import Joined
from tvdenoise.blocks.pilot import Pilot, pilot_solve
from tvdenoise.blocks.problem import GlobalProblem
from tvdenoise.blocks.rounds import Rounds
from tvdenoise.blocks.sample import (
    calibrated_on,
    choose_patches,
    described_by,
    mosaic,
    prepared_sample,
)
from tvdenoise.blocks.statistics import (
    ChunkedSource,
    Statistics,
    means_pass,
    readings_pass,
    statistics_pass,
    sum_counts,
)
from tvdenoise.blocks.store import BlockStore, Tiles
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.models.tv import TotalVariation
from tvdenoise.optim.driver import drive
from tvdenoise.options import BlockOptions, Options
from tvdenoise.preprocessing import means
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.stabilisers import Stabiliser
from tvdenoise.result import Result
from tvdenoise.solvers.run import Outcome
from tvdenoise.solvers.stopping import Criterion
from tvdenoise.tuning.settings import Settings


def solve_in_blocks(
    source: ChunkedSource,
    arrangement: Arrangement,
    options: BlockOptions,
    store: BlockStore,
    budget: Budget,
) -> tuple[Result, Tiles, Tiles]:
    """Return a result whose data is all NaN, with the input and the answer in the store."""
    began = time.perf_counter()
    backend = InBlocks(source, arrangement, options, store, budget)
    return pipeline.solve(backend, options, began), backend.statistics.tiles, backend.solved


class InBlocks:
    """A `pipeline.Backend`. Making one copies the source to the store, and samples it."""

    #: The answer, once it has been found.
    solved: Tiles
    statistics: Statistics
    _error = 0.0

    def __init__(
        self,
        source: ChunkedSource,
        arrangement: Arrangement,
        options: Options,
        store: BlockStore,
        budget: Budget,
    ) -> None:
        self._arrangement, self._store, self._budget = arrangement, store, budget
        # A negative count may turn out to be a flag.
        are_counts = options.are_counts and not options.is_automatic
        array = self._sampled(statistics_pass(source, arrangement, store, budget, are_counts))
        extremes = np.c_[self.statistics.low, self.statistics.high]
        options = described_by(array, arrangement, options, extremes)
        if options.description.leaves_some or (options.are_counts and extremes.min() < 0):
            self._forget_work_without("readings")
            array = self._sampled(readings_pass(self.statistics.tiles, arrangement, store, options))
        self._options = options = calibrated_on(array, arrangement, options)
        if options.description.is_speckle or options.description.read_noise:
            self._forget_work_without("stabiliser")

        self._stabiliser = self._by_frame = None
        if options.is_stabilised:
            # A weight that is given holds at each frame's own mean count, as it does in memory.
            offset, by_frame = float(options.offset), not options.is_automatic
            sums = sum_counts(self.statistics.tiles, arrangement, offset, store, by_frame=by_frame)
            self._by_frame = Stabiliser.of(arrangement.layout, sums, options)
            self._stabiliser = Stabiliser.of(
                arrangement.layout, sums.sum(1, keepdims=True), options
            )
        self.sample = prepared_sample(array, arrangement, options, self._stabiliser)

    def _sampled(self, statistics: Statistics) -> Array:
        """Adopt a copy of the input, and return a mosaic of its patches."""
        self.statistics, fetch = statistics, partial(self._fetch, statistics.tiles)
        self._boxes, patches = choose_patches(self._arrangement, fetch, lambda: statistics.peaks)
        return mosaic(self._arrangement, patches)

    def _forget_work_without(self, finding: str) -> None:
        """Drop what an earlier release saved, which did not find flags, read noise or speckle."""
        if self._store.recall(finding) is None:
            self._store.keep_only([self.statistics.tiles.step])
            for topic in ("choice", "rounds", finding):
                self._store.remember(topic, {})

    def _fetch(self, tiles: Tiles, boxes: list[Box]) -> list[Array]:
        return self._store.fetch([tiles.window(box) for box in boxes])

    def _mosaic(self, tiles: Tiles) -> Array:
        return mosaic(self._arrangement, self._fetch(tiles, self._boxes))

    @cached_property
    def sample(self) -> Prepared:
        """See `Backend`. It is read again after the rounds, which need its memory."""
        array = self._mosaic(self.statistics.tiles)
        return prepared_sample(array, self._arrangement, self._options, self._stabiliser)

    @cached_property
    def _pilot(self) -> Pilot:
        options = self._options
        first = options.candidates(self._arrangement.ndim)[0]
        is_learned = Trait.QUADRATIC_FORM in first.offers
        if is_learned and not has_room(first, self._arrangement, self._budget):
            options = replace(options, chosen=TotalVariation.name)  # A named model stands.
        return pilot_solve(self.sample, options, self._store)

    def settle(self) -> Settings:
        """See `Backend`."""
        return self._pilot.settings

    def minimise(self, settings: Settings) -> tuple[Criterion, Outcome]:
        """See `Backend`. The outcome has samples only if the weight is automatic."""
        arrangement, options, store = self._arrangement, self._options, self._store
        problem = GlobalProblem.of(self.statistics, arrangement, self.sample, settings, options)
        if self._by_frame:
            problem = problem.at_levels(self._by_frame.level, with_sigma=options.sigma is not None)
        _, expected, is_hybrid = self._pilot
        del self.sample

        data, joined = self.statistics.tiles, None
        if arrangement.ndim == 1 and problem.has_missing:
            joined = Joined.of(data, arrangement, store, self._budget)
            data = joined.tiles
        kind = LearnedRounds if Trait.QUADRATIC_FORM in settings.model.offers else Rounds
        max_iter = options.max_iter or options.solver.max_iter
        lasting = self.statistics.tiles.step, data.step
        tol = means.tolerance(options.tol, options)
        rounds = kind(
            problem, data, store, self._budget, tol, max_iter, expected, lasting, is_hybrid
        )
        run = drive(rounds, rounds.assess, max_iter, options.callback)

        self.solved = rounds.answer(run.state)
        if joined is not None:
            self.solved = joined.reopen(self.solved, store)
        samples = np.empty(0)
        if options.is_automatic:
            samples = self.sample.as_items(self._mosaic(self.solved))
        certificate, method = run.state.certificate, rounds.method(run.state.plan)
        outcome = Outcome(samples, certificate, method, run.status, run.history)
        criterion = problem.criterion(tol, float)
        if options.description.keeps_mean:
            tiles = self.statistics.tiles, self.solved
            self.solved, factors = means_pass(*tiles, arrangement, store, options)
            self._error = means.added_error(factors, run.history[-1].error_bound, criterion.units)
        return criterion, outcome

    def answer(self, settings: Settings, energy: Energy, outcome: Outcome) -> tuple[Array, float]:
        """See `Backend`."""
        return np.broadcast_to(np.nan, self._arrangement.layout.shape), self._error
