"""The ``tvdenoise`` command. Each subcommand imports what it needs only once it runs."""

import gc
import io
import os
import re
import shlex
import signal
import sys
from types import FrameType
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

import tvdenoise

from . import compare, denoise, inspect, preview, reproduce


class _Commands(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] not in self.commands and os.path.lexists(args[0]):
            ctx.fail(f"A command comes first; try: tvdenoise denoise {shlex.join(args)}")
        if args[0] in self.commands:
            _hide_types(self.commands[args[0]], ctx)
        return super().resolve_command(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self, ctx)
        super().format_help(ctx, formatter)


class _WithChoices(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Fill in the lists of models and solvers. They are slow to import, so only help does."""
        from tvdenoise import models
        from tvdenoise.solvers.catalogue import CHOICES

        texts = {
            name: f"auto (default), {', '.join(values[1:])}." for name, values in CHOICES.items()
        }
        texts["models"] = "; ".join(
            f"{model.name} for {model.summary}" for model in models.listed()
        )
        parameters: list[Any] = self.params
        for parameter in parameters:
            parameter.help = re.sub(r"<(\w+)>", lambda name: texts[name[1]], parameter.help or "")
        super().format_help(ctx, formatter)


def _hide_types(command: Any, ctx: Any) -> None:
    """Keep Python's names for types out of the help. Typer has no setting for that."""
    for parameter in command.get_params(ctx):
        if parameter.param_type_name == "argument" or parameter.is_flag:
            parameter.display_type_rich = lambda ctx: None


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command("denoise", cls=_WithChoices, epilog=denoise.EXAMPLES, no_args_is_help=True)(
    denoise.denoise
)
app.command("inspect", no_args_is_help=True)(inspect.inspect)
app.command("preview", no_args_is_help=True)(preview.preview)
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
    # Raising SystemExit lets the cleanup code remove a half-written temporary file.
    sys.exit(128 + number)


def main() -> None:
    """Run the command line."""
    for name in ("SIGTERM", "SIGHUP"):
        # Windows has no SIGHUP, and under nohup it must stay ignored.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL:
            signal.signal(getattr(signal, name), _terminate)
    if isinstance(sys.stdout, io.TextIOWrapper):  # legacy code pages lack some characters
        sys.stdout.reconfigure(errors="replace")
    # Imports make many objects and no garbage, and collections took a fifth of a short run.
    gc.set_threshold(100_000)
    try:
        app(prog_name="tvdenoise")
    finally:
        gc.freeze()


# CPython keeps frames in 16 kB chunks, and maps and unmaps one at each call across a chunk's end.
# If that end falls in a loop of Numba's import, it costs 0.15 s. A large frame gets a large chunk.
main.__code__ = main.__code__.replace(co_stacksize=1 << 15)
