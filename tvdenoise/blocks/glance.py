"""The sample from which a solve in blocks takes its weight, read in place with nothing written."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import cast

from tvdenoise.arrays import Array
from tvdenoise.background import report_step
from tvdenoise.blocks.arrangement import Arrangement
from tvdenoise.blocks.budget import Budget
from tvdenoise.blocks.sample import calibrated_on, choose_patches, mosaic, prepared_sample
from tvdenoise.blocks.shelf import NOTE, Shelf, Task
from tvdenoise.blocks.survey import Source, refuse_unusable, survey
from tvdenoise.blocks.tiling import Box
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.prepared import Prepared


def sample_of(
    source: Source,
    options: Options,
    read: Callable[[list[Box]], Iterable[Array]],
    workplace: Callable[[], AbstractContextManager[tuple[Shelf, Budget]]] | None = None,
) -> Prepared:
    """Prepare patches of an array, of which `read` gives any boxes.

    If most are blank, all of the array is searched for others: in the `workplace`, or else here.
    """
    arrangement = Arrangement.of(source.shape, source.dtype, options)
    channels = slice(0, arrangement.layout.channels)

    def fetch(boxes: list[Box]) -> list[Array]:
        arrays = read([arrangement.place(box, channels) for box in boxes])
        patches = [arrangement.to_shelf(intake.real_array(array)) for array in arrays]
        for patch, box in zip(patches, boxes, strict=True):
            refuse_unusable(arrangement, patch, box, options.are_counts)
        return patches

    def peaks() -> Array:
        here = cast(Shelf, _NotesOnly()), Budget.local(None, options.threads)
        with workplace() if workplace else nullcontext(here) as (shelf, budget):
            return survey(source, arrangement, shelf, budget).peaks

    array = mosaic(arrangement, choose_patches(arrangement, fetch, peaks)[1])
    return prepared_sample(array, arrangement, calibrated_on(array, arrangement, options))


class _NotesOnly:
    """As much of a `Shelf` as a survey uses. The samples are dropped."""

    def run(self, step: str, tasks: Sequence[Task], label: str) -> list[Array]:
        notes: list[Array] = []
        for task in tasks:
            report_step(label, len(notes), len(tasks))
            notes.append(task.function()[NOTE])
        return notes
