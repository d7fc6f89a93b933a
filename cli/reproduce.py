"""``tvdenoise reproduce``: rerun the published experiments."""

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from .console import WRONG_USAGE, explain, print_json, say, stop
from .tabulate import say_table


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="Experiments to run, or 'all'. None lists them."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="DIR",
            help="Folder for the tables and figures.",
            show_default="reproduced",
        ),
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")] = False,
) -> None:
    """Rerun published experiments, and set their numbers beside the published ones."""
    from tvdenoise.reports.experiments.catalogue import EXPERIMENTS

    if not names:
        if output is not None:
            stop("--output needs something to run; name an experiment, or 'all'", WRONG_USAGE)
        for name, experiment in EXPERIMENTS.items():
            if json:
                print_json({"name": name, "title": experiment.title})
            else:
                say(f"{name:19}{experiment.title}")
        return

    known = [*EXPERIMENTS, "all"]
    if unknown := [name for name in names if name not in known]:
        stop(f"there is no experiment {unknown[0]!r}; choose from {', '.join(known)}", WRONG_USAGE)
    for name in EXPERIMENTS if "all" in names else dict.fromkeys(names):
        try:
            _run(name, output or Path("reproduced"), json)
        except (OSError, ArithmeticError) as error:
            stop(f"{name}: {explain(error)}")


def _run(name: str, folder: Path, json: bool) -> None:
    from tvdenoise.io import check_writable
    from tvdenoise.reports.experiments import tables
    from tvdenoise.reports.experiments.catalogue import EXPERIMENTS
    from tvdenoise.reports.figures.report import plot_report

    table, curves, picture = paths = [
        folder / f"{name}{ending}" for ending in (".csv", ".curves.csv", ".png")
    ]
    for path in paths:
        check_writable(path)
    title = EXPERIMENTS[name].title
    say(f"{name}: {title}")
    report = EXPERIMENTS[name].run()
    tables.write_measurements(table, report)
    tables.write_curves(curves, report)
    plot_report(picture, title, report)

    for line in textwrap.wrap(report.setting, 80):
        say(line)
    say_table(tables.pivot(report.measurements))
    if any(entry.published is not None for entry in report.measurements):
        say("Published values are in brackets.")
    say(f"wrote {table}, {curves.name} and {picture.name}")
    say("")
    if json:
        print_json(
            {
                "name": name,
                "title": title,
                "setting": report.setting,
                "measurements": [asdict(entry) for entry in report.measurements],
                "outputs": [str(path) for path in paths],
            }
        )
