"""One file's way through the command: the library's job, and what is printed of it."""

from typing import Any

from tvdenoise import io
from tvdenoise.files import job as library
from tvdenoise.files.layout import describe, name
from tvdenoise.files.paths import Job, span
from tvdenoise.files.restoring import deeds

from . import quality, report
from .progress import ProgressBar
from .settings import Flags


def denoise_file(job: Job, settings: Flags, progress: ProgressBar) -> None:
    """Denoise one file, and report on each of its parts."""
    references: list[io.Part] = []
    observer = library.Observer(
        on_read=lambda noisy: references.extend(quality.read_reference(noisy, settings)),
        on_record=progress.update,
        on_step=progress.count,
    )
    done = library.run(job, settings, observer)
    for index, (part, result) in enumerate(zip(done.noisy.parts, done.results, strict=True)):
        options, scores = done.options[index], {}
        if references:
            scores = quality.scores(part, done.denoised.parts[index], references[index], options)
        if not settings.quiet:
            which = f" ({index + 1} of {len(done.results)})" if done.results[1:] else ""
            heading = f"{job.label} -> {span(job.targets)}{which}: {name(part, options)}"
            report.summarise(heading, result, scores, deeds(part, options, settings.marks))
            if settings.verbose:
                report.detail(describe(part, options), result)
        if settings.json:
            files: dict[str, Any] = {"output_dtype": done.denoised.parts[index].samples.dtype.name}
            if job.slices:
                files |= {"inputs": [*map(str, job.slices)], "outputs": [*map(str, job.targets)]}
            report.record(job.source, job.target, part, result, scores | files)
