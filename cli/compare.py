"""``tvdenoise compare``: several exponents β on the same data."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .console import WRONG_USAGE, explain, legible, library_messages, print_json, say, stop
from .tabulate import say_table

if TYPE_CHECKING:
    from tvdenoise.io import Part
    from tvdenoise.reports.comparison import Candidate

    from .flags import Flags

#: The columns of the printed table, with their formats.
_PRINTED_COLUMNS = {
    "model": "",
    "beta": "g",
    "weight": ".4g",
    "method": "",
    "iterations": "d",
    "seconds": ".3f",
    "error_bound": ".2g",
    "psnr": ".2f",
    "ssim": ".3f",
}
_MAX_WEIGHT_WIDTH = 24
_FILE_ENDINGS = (".csv", ".jpg", ".pdf", ".png", ".svg")


def _flag(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, show_default=False)


def compare(
    source: Annotated[
        Path | None,
        typer.Argument(metavar="[INPUT]", help="A noisy file. Without it, a built-in signal."),
    ] = None,
    output: Annotated[
        Path, _flag("Folder for the figure and the table.", "--output", "-o", metavar="DIR")
    ] = Path(),
    reference: Annotated[
        Path | None,
        _flag("A clean file: gives PSNR and SSIM, and picks each weight.", metavar="CLEAN"),
    ] = None,
    beta: Annotated[
        list[float] | None, _flag("An exponent; may be repeated. By default, 1 and 2.", metavar="B")
    ] = None,
    alpha: Annotated[
        float | None, _flag("One mesh-independent weight, not the best for each.", metavar="A")
    ] = None,
    model: Annotated[
        str | None, _flag("learned: show the learned model beside them.", metavar="NAME")
    ] = None,
    columns: Annotated[
        list[str] | None, _flag("A table's columns, as in denoise.", metavar="NAME,...")
    ] = None,
    missing: Annotated[
        list[str] | None, _flag("A value that marks a missing sample.", metavar="VALUE")
    ] = None,
    decimal: Annotated[str | None, _flag("A table's decimal mark.", metavar="MARK")] = None,
    group_by: Annotated[
        list[str] | None, _flag("A table's groups of rows, as in denoise.", metavar="COLUMN,...")
    ] = None,
    json: Annotated[bool, _flag("Print one JSON object for each exponent.", "--json")] = False,
) -> None:
    """Set total variation (beta 1) beside Tikhonov (beta 2), and say which does better."""
    from tvdenoise.io.access import derived_from
    from tvdenoise.io.registry import locate
    from tvdenoise.reports.comparison import checked_exponents

    from .flags import Flags

    stem = "paper-signal" if source is None else source.stem
    table, picture = (output / f"{stem}.compare.{ending}" for ending in ("csv", "png"))
    try:
        if model not in (None, "learned"):
            raise ValueError(
                "--model adds only learned; give the exponent of any other with --beta"
            )
        betas = checked_exponents(beta or (1, 2), alpha, bool(model))
        flags = Flags(
            {} if alpha is None else {"alpha": alpha},
            columns=tuple(columns or ()),
            missing=tuple(missing or ()),
            decimal=decimal,
            group_by=tuple(group_by or ()),
            reference=reference,
            plot=picture,
            json=json,
        )
        if source is None and (reference or columns or missing or decimal or group_by):
            raise ValueError("--reference and the flags for tables need an INPUT")
        if output.suffix.lower() in _FILE_ENDINGS and not output.is_dir():
            folder = output.with_suffix("")
            raise ValueError(f"-o takes a folder, for a figure and a table; try -o {folder}")
        _refuse_overwrite([source, reference], [table, picture])
    except (ValueError, TypeError) as error:
        stop(str(error), WRONG_USAGE)
    try:
        inputs = [locate(source)[0]] if source else []
        with library_messages(str(source or stem)), derived_from(inputs):
            _run(source, flags, betas, bool(model), table, picture)
    except (ValueError, TypeError, OSError, MemoryError) as error:
        stop(f"{source or stem}: {explain(error)}")


def _refuse_overwrite(inputs: list[Path | None], outputs: list[Path]) -> None:
    for source in filter(None, inputs):
        for target in outputs:
            if source.exists() and target.exists() and source.samefile(target):
                raise ValueError(f"{target} would overwrite an input; give -o another folder")


def _load(source: Path | None, flags: "Flags") -> tuple["Part", "Part | None"]:
    """Return the noisy data, and the clean data if there is any."""
    from tvdenoise import io
    from tvdenoise.io.images.picture import upright
    from tvdenoise.reports.experiments.signal import INTERVALS, noisy_paper_signal, paper_signal

    from .quality import read_reference

    if source is None:
        return io.Part(noisy_paper_signal(INTERVALS), "X"), io.Part(paper_signal(INTERVALS)[1], "X")
    document = io.read(source, **flags.hints)
    if document.parts[1:]:
        say(f"{source}: comparing the first of its {len(document.parts)} arrays")
    parts = [document.parts[0], *read_reference(document, flags)[:1]]
    if not parts[0].spacing:  # an EXIF rotation would put the spacing on the wrong axes
        parts = [upright(replace(document, parts=(part,))).parts[0] for part in parts]
    return parts[0], parts[1] if parts[1:] else None


def _run(
    source: Path | None,
    flags: "Flags",
    betas: list[float],
    learned: bool,
    table: Path,
    picture: Path,
) -> None:
    from tvdenoise.files.layout import describe, solve_options
    from tvdenoise.io import check_writable
    from tvdenoise.reports import comparison
    from tvdenoise.reports.experiments.tables import write_csv
    from tvdenoise.reports.figures.comparison import plot_comparison

    from .quality import scores
    from .verdict import name_of, verdict

    check_writable(table)
    check_writable(picture)
    noisy, clean = _load(source, flags)
    options = solve_options(noisy, flags)
    del options["description"]
    say(f"{source or 'built-in signal'}: {describe(noisy, options)}")
    truth = None if clean is None else clean.data
    found = comparison.compare(noisy.data, betas, reference=truth, learned=learned, **options)

    rows = [_table_row(candidate) for candidate in found.candidates]
    for row, candidate in zip(rows, found.candidates, strict=True):
        if clean is not None:
            row |= scores(noisy, noisy.with_data(candidate.result.data), clean, options)
        row["model"] = candidate.result.model
    conclusion = verdict(found, options)
    is_rgb = noisy.color in ("rgb", "unknown") and "S" in noisy.axes
    plot_comparison(
        picture,
        found,
        options["axes"],
        title="The built-in signal" if source is None else legible(source.name),
        names=noisy.names,
        rgb_axis=noisy.axes.index("S") if is_rgb else None,
        inverse=noisy.color == "inverse",
    )
    write_csv(table, rows[0], ([_cell(value, "") for value in row.values()] for row in rows))

    shown = {key: style for key, style in _PRINTED_COLUMNS.items() if key in rows[0]}
    # The weights of many channels are long, and would push the other columns off the screen.
    if any(len(_cell(row["weight"], shown["weight"])) > _MAX_WEIGHT_WIDTH for row in rows):
        shown["weight"] = shown.pop("weight")
    phrases = map(name_of, found.candidates)
    named = [row | {"model": phrase} for row, phrase in zip(rows, phrases, strict=True)]
    say_table([list(shown), *([_cell(row[key], shown[key]) for key in shown] for row in named)])
    if clean is not None:
        say(f"the input has PSNR {rows[0]['input_psnr']:.2f} dB")
    say(f"verdict: {conclusion}")
    say(f"wrote {table} and {picture.name}")
    if flags.json:
        outputs = [str(table), str(picture)]
        for row in rows:
            print_json({"input": source and str(source), **row, "outputs": outputs})


def _table_row(candidate: "Candidate") -> dict[str, Any]:
    import numpy as np

    names = ("method", "iterations", "seconds", "converged", "error_bound")
    weight = np.squeeze(candidate.result.weight).tolist()
    return {"beta": candidate.beta, "weight": weight} | {
        name: getattr(candidate.result, name) for name in names
    }


def _cell(value: Any, style: str) -> str:
    """Format a value; the weights of several channels get commas, as --weight takes them."""
    if isinstance(value, list):
        return ",".join(_cell(item, style) for item in value)
    is_blank = value is None or (isinstance(value, float) and math.isnan(value))
    return "" if is_blank else format(value, style)
