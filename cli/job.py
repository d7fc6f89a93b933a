"""Running the library's job for one file, and printing its results."""

from typing import Any

from tvdenoise import io
from tvdenoise.files import job as library
from tvdenoise.files import layout
from tvdenoise.files.paths import Job, span
from tvdenoise.files.restoring import restoration_phrases

from . import quality, report
from .flags import Flags
from .progress import ProgressBar


def denoise_file(job: Job, flags: Flags, progress: ProgressBar) -> None:
    """Denoise one file, and report on each of its parts."""
    references: list[io.Part] = []
    observer = library.Observer(
        on_read=lambda noisy: references.extend(quality.read_reference(noisy, flags)),
        on_record=progress.update,
        on_progress=progress.advance,
        on_step=progress.count,
    )
    outcome = library.run(job, flags, observer)
    for index, (part, result) in enumerate(zip(outcome.noisy.parts, outcome.results, strict=True)):
        options, written, scores = outcome.options[index], outcome.denoised.parts[index], {}
        if references:
            scores = quality.scores(part, written, references[index], options)
        if not flags.quiet:
            which = f" ({index + 1} of {len(outcome.results)})" if outcome.results[1:] else ""
            found = result.description
            what = layout.heading(part, options, found)
            heading = f"{job.label} -> {span(job.targets)}{which}: {what}"
            restored = restoration_phrases(part, options, flags.mask_array, found)
            report.summarise(heading, result, scores, restored)
            if flags.verbose:
                report.detail(layout.describe(part, options), result)
        if flags.json:
            files: dict[str, Any] = {"output_dtype": written.samples.dtype.name}
            if job.slices:
                files |= {"inputs": [*map(str, job.slices)], "outputs": [*map(str, job.targets)]}
            report.record(job.source, job.target, part, result, scores | files)
