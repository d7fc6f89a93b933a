"""The ``tvdenoise`` command. Each subcommand imports what it needs only once it runs."""

import signal
import sys
from types import FrameType
from typing import Annotated, NoReturn

import typer

import tvdenoise

from . import compare, denoise, reproduce

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("denoise", epilog=denoise.EXAMPLES, no_args_is_help=True)(denoise.denoise)
app.command("compare")(compare.compare)
app.command("reproduce")(reproduce.reproduce)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"tvdenoise {tvdenoise.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Denoise signals, pictures and volumes by total variation, with a proved error bound."""


def _terminate(number: int, frame: FrameType | None) -> NoReturn:
    # As an exception, a request to stop still lets a half-written draft be removed.
    sys.exit(128 + number)


def main() -> None:
    """Run the command line."""
    signal.signal(signal.SIGTERM, _terminate)
    app(prog_name="tvdenoise")
