"""The ``inspect`` command: what noise a file has, and which options suit it."""

from pathlib import Path
from typing import Annotated

import typer

from .console import FAILED, WRONG_USAGE, explain, library_messages, print_json, say, stop


def inspect(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT", help="Files or folders.")],
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the noise against brightness and frequency.", metavar="FILE"),
    ] = None,
    axes: Annotated[
        str | None, typer.Option(help="The axes to smooth, as for denoise.", metavar="LIST")
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option(help="A table's columns to measure.", metavar="NAME,...")
    ] = None,
    group_by: Annotated[
        list[str] | None, typer.Option(help="Each group of rows is a signal.", metavar="COLUMN,...")
    ] = None,
    missing: Annotated[
        list[str] | None, typer.Option(help="A value that marks a missing sample.", metavar="VALUE")
    ] = None,
    json: Annotated[
        bool, typer.Option("--json", help="Print each profile on standard output, as JSON.")
    ] = False,
) -> None:
    """Say what noise files have, and which options suit it. No file is changed."""
    from tvdenoise.files.inspection import NoiseReport, inspect_job
    from tvdenoise.files.paths import Job
    from tvdenoise.files.plan import files_in, gather
    from tvdenoise.files.request import Request
    from tvdenoise.io.access import derived_from
    from tvdenoise.io.registry import locate
    from tvdenoise.reports.figures.style import figure_format

    request = Request(
        {},
        axes=axes,
        columns=tuple(columns or ()),
        group_by=tuple(group_by or ()),
        missing=tuple(missing or ()),
    )
    try:
        sources = [file for path in inputs for file in files_in(path, request)]
        with library_messages():
            jobs = gather([Job(source, source) for source in sources], request)
        if plot:
            figure_format(plot)
            if plot.exists() and any(path.exists() and plot.samefile(path) for path in sources):
                raise ValueError(f"{plot} is an input; draw the figure to another file")
    except ValueError as error:
        stop(str(error), WRONG_USAGE)
    except OSError as error:
        stop(f"{error.filename}: {explain(error)}")

    found: list[NoiseReport] = []
    has_failed = False
    for job in jobs:
        source = job.source
        try:
            with library_messages(str(source)):
                reports = inspect_job(job, request)
        except Exception as error:
            say(f"error: {source}: {explain(error)}")
            has_failed = True
            continue
        found += reports
        for report in reports:
            say(f"{job.label}: {report.heading}")
            for line in report.lines():
                say(f"  {line}")
            if json:
                print_json({"input": str(source), **report.record()})
    if plot and found:
        from tvdenoise.reports.figures.noise import draw_noise

        try:
            with library_messages(), derived_from(locate(source)[0] for source in sources):
                with_name = len(jobs) > 1
                draw_noise(plot, [(entry.labels(with_name), entry.profile) for entry in found])
        except (OSError, ValueError) as error:
            stop(f"{plot}: {explain(error)}")
    if has_failed:
        raise typer.Exit(FAILED)
