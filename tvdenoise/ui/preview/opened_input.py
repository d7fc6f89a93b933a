"""The file that a preview shows, and saving it as the command would."""

import os
import shlex
import subprocess
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tvdenoise.background import BackgroundTask, Worker, report_record, report_step
from tvdenoise.files import job as jobs
from tvdenoise.files import large
from tvdenoise.files.paths import Job, span
from tvdenoise.files.request import Request
from tvdenoise.io import folders, limits
from tvdenoise.models import menu
from tvdenoise.options import BlockOptions, Options
from tvdenoise.ui.preview.preview_array import PreviewArray


class Controls(NamedTuple):
    """The values of the page's model and strength controls."""

    model: str
    strength: float


class OpenedInput:
    """An input that has been opened, with the one output that may be written.

    Parameters
    ----------
    job : Job
        The input and the output.
    request : Request
        How to read and denoise the input, except for the model and the strength.
    arguments : sequence of str
        The job and the request as arguments of ``tvdenoise denoise``.
    """

    def __init__(self, job: Job, request: Request, arguments: Sequence[str]) -> None:
        self.job, self._request, self._arguments = job, request, arguments
        document = jobs.open_input(job, request)
        has_store = any(map(folders.names_store, (job.source, job.target)))
        in_blocks = has_store or not large.fits(document, request)
        if in_blocks:
            large.check(request)
        else:
            document = limits.loaded(document)
        self.arrays = [PreviewArray(document, part, request, in_blocks) for part in document.parts]
        self.models = [model for model in menu() if _is_possible(model, request, in_blocks)]
        #: Runs the saves, which continue after their page is closed.
        self.saver = Worker()

    def command(self, controls: Controls) -> str:
        """Return the command line that writes the same output as `save`."""
        words = ["tvdenoise", "denoise", *self._arguments, "--model", controls.model]
        if controls.strength != 1:
            words += ["--strength", f"{controls.strength:g}"]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)

    def save(self, controls: Controls) -> BackgroundTask[str]:
        """Start writing the output. The task's value names the files written."""
        request = replace(self._request, options={**self._request.options, **controls._asdict()})

        def run() -> str:
            observer = jobs.Observer(on_record=report_record, on_step=report_step)
            is_retyped = jobs.run(self.job, request, observer).denoised.is_retyped
            return span(self.job.targets) + " as float32" * is_retyped

        return self.saver.submit(run)


def _is_possible(model: str, request: Request, in_blocks: bool) -> bool:
    positions = None if request.positions is None else ()
    try:
        kind = BlockOptions if in_blocks else Options
        kind(**request.options, model=model, positions=positions)
    except ValueError:
        return False
    return True
