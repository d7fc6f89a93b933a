"""The ``preview`` command: choosing the model and the strength by eye, on a local page."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from .console import WRONG_USAGE, explain, say, stop


def _shared(text: str, metavar: str | None, *names: str) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="As for denoise")


def preview(
    name: Annotated[
        str, typer.Argument(metavar="INPUT", help="A file, or a folder that holds one volume.")
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            help="What Save writes. Without it, scan.tif gives scan.denoised.tif.",
            metavar="PATH",
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(help="0 takes any free port.", metavar="N", min=0, max=65535)
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
    noise: Annotated[str | None, _shared("gaussian, poisson or impulse.", "NAME")] = None,
    gain: Annotated[str | None, _shared("For poisson: a number, or auto.", "G")] = None,
    offset: Annotated[str | None, _shared("For poisson: a number, or auto.", "O")] = None,
    sigma: Annotated[str | None, _shared("The noise's standard deviation.", "S,...")] = None,
    axes: Annotated[str | None, _shared("The axes to smooth.", "LIST")] = None,
    spacing: Annotated[str | None, _shared("The sample distance on each.", "D,...")] = None,
    channel_axis: Annotated[str | None, _shared("The axis of channels.", "AXIS")] = None,
    coupling: Annotated[str | None, _shared("separate, joint or color.", "NAME")] = None,
    columns: Annotated[list[str] | None, _shared("The columns to denoise.", "NAME,...")] = None,
    missing: Annotated[list[str] | None, _shared("Marks a missing sample.", "VALUE")] = None,
    decimal: Annotated[str | None, _shared("The decimal mark, . or ,", "MARK")] = None,
    group_by: Annotated[list[str] | None, _shared("Parts rows into signals.", "COLUMN,...")] = None,
    positions: Annotated[str | None, _shared("The column of uneven times.", "COLUMN")] = None,
    memory: Annotated[str | None, _shared("Larger data is saved in blocks.", "SIZE")] = None,
    dtype: Annotated[str | None, _shared("auto, same or float32.", "TYPE")] = None,
    stack: Annotated[bool, _shared("The folder holds slices.", None, "--stack")] = False,
    overwrite: Annotated[bool, _shared("Replace files in -o.", None, "--overwrite")] = False,
) -> None:
    """Choose the model and the strength by eye on a local page, and save."""
    from tempfile import TemporaryDirectory

    from tvdenoise.background import BackgroundTask
    from tvdenoise.files.paths import PIPE
    from tvdenoise.files.request import parse_bytes
    from tvdenoise.ui.preview.opened_input import OpenedInput

    from . import batch
    from .flags import Flags, library_options

    options = {"noise": noise, "gain": gain, "offset": offset, "sigma": sigma}
    options |= {"spacing": spacing, "coupling": coupling}
    file_flags: dict[str, Any] = {"axes": axes, "channel_axis": channel_axis}
    file_flags |= {"decimal": decimal, "positions": positions}
    lists = {"columns": columns, "missing": missing, "group_by": group_by}
    file_flags |= {flag: tuple(values or ()) for flag, values in lists.items()}
    try:
        request = Flags(
            options=library_options(options),
            memory=None if memory is None else parse_bytes(memory),
            stack=stack,
            dtype="auto" if dtype is None else dtype,
            overwrite=overwrite,
            **file_flags,
        )
        job, *others = batch.plan([name], output, request, skip_existing=False)
        if others:
            raise ValueError(f"{name} holds {len(others) + 1} inputs; name one, or give --stack")
        if any(path == PIPE or path.is_fifo() for path in (job.source, job.target)):
            raise ValueError("a preview cannot use a pipe; give the input and output as files")
    except (ValueError, TypeError) as error:
        stop(str(error), WRONG_USAGE)
    if not find_spec("bokeh"):
        stop('the preview needs Bokeh; run pip install ".[preview]" in the project\'s folder')

    arguments = [f"./{name}" if name.startswith("-") else name]
    arguments += [] if output is None else ["-o", output]
    for flag, value in (options | file_flags | {"memory": memory, "dtype": dtype}).items():
        for each in [value] if isinstance(value, str) else value or []:
            arguments += [f"--{flag.replace('_', '-')}", each]
    arguments += ["--stack"] * stack + ["--overwrite"] * overwrite
    opening = BackgroundTask(lambda: OpenedInput(job, request, arguments))
    opening.run()
    for warning in dict.fromkeys(opening.warnings):
        say(f"warning: {job.label}: {warning}")
    if opening.error:
        stop(f"{job.label}: {explain(opening.error)}")

    from tvdenoise.ui.preview import server

    try:
        sockets = server.listen(port)
    except OSError as error:
        stop(explain(error))
    assert opening.value
    with suppress(KeyboardInterrupt), TemporaryDirectory(prefix="tvdenoise-") as private:
        launcher = None if no_browser else Path(private, "preview.html")
        server.serve(opening.value, opening.warnings, sockets, lambda at: _announce(at, launcher))


def _announce(address: str, launcher: Path | None) -> None:
    import threading
    import webbrowser

    print(address, flush=True)
    say("The preview is at this address, which holds its secret. Ctrl-C ends it.")
    if launcher:
        # Redirect from a private file, since all users can see a browser's command line.
        launcher.write_text(
            f'<!DOCTYPE html><meta http-equiv="refresh" content="0; url={address}">'
        )
        # Some browsers return only when they are closed.
        threading.Thread(target=webbrowser.open, args=[launcher.as_uri()], daemon=True).start()
