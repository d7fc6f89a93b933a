"""The sample from which a solve in blocks takes its weight, read in place with nothing written."""

from collections.abc import Callable, Sequence
from typing import cast

from tvdenoise.arrays import Array
from tvdenoise.background import report_step
from tvdenoise.distributed.budget import Budget
from tvdenoise.distributed.pipeline import arrange
from tvdenoise.distributed.sample import choose_patches, prepared_sample
from tvdenoise.distributed.shelf import NOTE, Shelf, Task
from tvdenoise.distributed.survey import Source, refuse_infinite, survey
from tvdenoise.distributed.tiling import Box
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.prepared import Prepared


def sample_of(source: Source, read: Callable[[Box], Array], options: Options) -> Prepared:
    """Prepare patches of a file, of which `read` gives any box."""
    arrangement = arrange(source, options)
    channels = slice(0, arrangement.layout.channels)

    def patch(box: Box) -> Array:
        samples = arrangement.to_shelf(intake.real_array(read(arrangement.place(box, channels))))
        refuse_infinite(arrangement, samples, box)
        return samples

    def peaks() -> Array:
        budget = Budget.local(None, options.threads)
        return survey(source, arrangement, cast(Shelf, _NotesOnly()), budget).peaks

    _, patches = choose_patches(arrangement, lambda boxes: list(map(patch, boxes)), peaks)
    return prepared_sample(arrangement, patches, options)


class _NotesOnly:
    """As much of a `Shelf` as a survey uses. The samples are dropped."""

    def run(self, step: str, tasks: Sequence[Task], label: str) -> list[Array]:
        notes: list[Array] = []
        for task in tasks:
            report_step(label, len(notes), len(tasks))
            notes.append(task.function()[NOTE])
        return notes
