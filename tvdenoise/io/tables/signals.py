"""Finding the signals of a table, from its structure and the user's flags."""

import shlex
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.errors import listed
from tvdenoise.io.document import FileError, Hints, Part, warn
from tvdenoise.io.tables import cells, clock
from tvdenoise.io.tables.body import CellRows, evenly_spaced
from tvdenoise.io.tables.columns import pick_columns
from tvdenoise.io.tables.sheet import Sheet
from tvdenoise.io.tables.table import Table, read_grid
from tvdenoise.preprocessing.tables import decide
from tvdenoise.preprocessing.tables.column import FEWEST, Column, UnclearTableError, is_counter
from tvdenoise.preprocessing.tables.direction import row_cells
from tvdenoise.preprocessing.tables.order import runs_through
from tvdenoise.preprocessing.tables.roles import is_date, is_named_identifier, is_plain_axis
from tvdenoise.preprocessing.tables.signal_cells import Batch, SignalCells

#: Words that --group-by takes in place of columns, and --positions for signals along rows.
NO_GROUPS, EACH_ROW, HEADER = "none", "each-row", "header"

_FEW_ROWS = 3  # in a table of signals along at most this many rows, --columns picks rows
_STEPS_JUDGED, _DATES_JUDGED = 2000, 400


@np.errstate(over="ignore", invalid="ignore")  # a step may be too large for a float
def find_signals(
    grid: CellRows,
    hints: Hints,
    delimiter: str = ",",
    commented_header: Callable[[int], list[str]] = lambda start: [],
    fixed: Collection[int] = (),
) -> Sheet | None:
    """Find and read the signals in a grid, or return None if it has none.

    Parameters
    ----------
    grid : sequence of sequence of str
        The cells, as typed.
    hints : Hints
        The user's choices.
    delimiter : str
        What stood between the cells. It hints at the decimal mark.
    commented_header : callable
        Gives the names in a comment above a row, for a table with no other header.
    fixed : collection of int
        Columns that must not be changed, but may still serve as axes or labels.
    """
    table = read_grid(grid, hints, delimiter, commented_header)
    if table is None or set(table.parsed) <= set(fixed):
        return None
    for place in set(fixed) & set(table.parsed):
        table.columns[place] = replace(table.columns[place], is_reading=False)
        del table.parsed[place]
    try:
        run = _row_cells(table, hints)
        found = _along_rows(table, run, hints) if run else _down_columns(table, hints)
    except UnclearTableError as error:
        remedy = f"--group-by {NO_GROUPS} smooths down its columns all the same, and "
        remedy += f"--group-by {EACH_ROW} along its rows"
        if error.key:
            remedy = f"pass --group-by {shlex.quote(error.key)} for a signal in each group, or "
            remedy += f"--group-by {NO_GROUPS} for one through all rows"
        raise FileError(f"{error}; {remedy}") from None
    if not any(np.isfinite(samples).any() for samples in found.samples):
        return None
    chosen = [column.place for column in found.readings]
    _warn_of_non_numbers(table, chosen)
    if not hints.positions and found.axis is not None and _is_uneven(found.axis):
        where = "its header" if found.axis.name == HEADER else f"column {found.axis.name}"
        flag = f"--positions {shlex.quote(found.axis.name)}"
        warn(f"the steps of {where} are far from even, and count as equal; {flag} heeds them")
    parts = tuple(_part(found, *pair) for pair in zip(found.batches, found.samples, strict=True))
    return Sheet(parts, found, table.rows, chosen, [table.marks[i] for i in chosen])


def _row_cells(table: Table, hints: Hints) -> list[Column]:
    """Return the columns over which each row is a signal, or none."""
    columns = list(table.columns.values())
    if hints.group_by == (EACH_ROW,):
        return _numeric(table, hints.columns) if hints.columns else row_cells(columns)
    if hints.group_by:
        return []
    run = decide.find_row_cells(columns)
    if len(table.rows) <= _FEW_ROWS:
        return run
    if run and not run[0].heading and not hints.columns:
        warn(
            "it has no header, and each row is taken as a signal; if the columns are, "
            f"pass --group-by {NO_GROUPS} or transpose the table"
        )
    return [] if hints.columns else run


def _along_rows(table: Table, run: list[Column], hints: Hints) -> SignalCells:
    columns, rows = list(table.columns.values()), None
    names = decide.row_names(columns, run)
    above = [HEADER] if cells.is_number(run[0].heading) else []
    if hints.columns and not hints.group_by:
        picked = pick_columns(hints.columns, [*above, *names], flag="--columns")
        rows = [row - len(above) for row in picked if row >= len(above)]
        if not rows:
            raise FileError("its first row is an axis; leave it out of --columns")
    found = decide.along_rows(columns, run, rows)
    if not hints.positions:
        return found
    positions = None
    if hints.positions in names and (signals := found.batches[0].rows) is not None:
        row = names.index(hints.positions)
        if rows := [other for other in signals.tolist() if other != row]:
            found, positions = decide.along_rows(columns, run, rows), found.cells[row]
    elif hints.positions in (HEADER, columns[0].name):
        headings = [column.heading for column in run]
        is_plain = found.axis is not None and cells.kind(headings[0]) != "date"
        positions = found.axis.values if found.axis and is_plain else clock.seconds(headings)
    if positions is None:
        raise FileError(
            f"its signals run along rows; give --positions the label of a row, or {HEADER} if "
            "that holds times or places"
        )
    return found.at(positions)


def _down_columns(table: Table, hints: Hints) -> SignalCells:
    columns, positions = dict(table.columns), None
    if hints.takes_all:
        columns = {place: replace(one, takes_all=True) for place, one in columns.items()}
    if hints.columns:
        for column in _numeric(table, hints.columns):
            columns[column.place] = replace(columns[column.place], is_reading=True)
    keys = None
    if hints.group_by:
        is_none = hints.group_by == (NO_GROUPS,)
        keys = [] if is_none else _named(table, columns, hints.group_by, "--group-by")
    if hints.positions:
        places = _named(table, columns, [hints.positions], "--positions")
        positions = _positions(places, hints.missing)
        for column in set(places) - set(keys or ()):
            columns[column.place] = replace(column, is_reading=False)
    dates = None if hints.positions else _unsorted_dates(table, hints.missing)
    found = decide.down_columns(list(columns.values()), keys, positions, dates=dates)
    if not hints.columns and all(map(is_named_identifier, found.readings)):
        raise FileError(
            f"it has no readings, since column {found.names[0]} holds identifiers; "
            "name it with --columns to denoise it all the same"
        )
    first, *others = columns.values()
    is_alone = list(found.readings) == [first] and len(table.headings[0]) > 1
    if is_alone and not hints.columns and all(one.kind != "number" for one in others):
        steps = np.diff(first.values)
        if len(steps) > 2 and steps[0] and np.allclose(steps, steps[0], rtol=0.01, atol=0):
            raise FileError(
                f"its only column of plain numbers, {first.name}, is an axis; "
                "name it with --columns to denoise it all the same"
            )
    return found


def _numeric(table: Table, wanted: Sequence[str]) -> list[Column]:
    """Return the columns that --columns names, all of which must hold numbers."""
    chosen = table.pick(wanted, "--columns")
    if refused := [place for place in chosen if place not in table.parsed]:
        name = table.headings[0][refused[0]]
        raise FileError(f"column {name} holds no numbers to change; leave it out of --columns")
    return [table.columns[place] for place in chosen]


def _named(
    table: Table, columns: dict[int, Column], wanted: Sequence[str], flag: str
) -> list[Column]:
    places = table.pick(wanted, flag)
    for place in places:
        name = table.headings[0][place]
        if place not in columns:
            raise FileError(f"column {name} is empty; give {flag} another")
        if columns[place].is_reading:
            raise FileError(f"column {name} is in both --columns and {flag}; leave it out of one")
    return [columns[place] for place in places]


def _positions(columns: Sequence[Column], missing: Sequence[str]) -> Array:
    """Read one column of numbers, or a date and a time in one column or several."""
    values = _times(columns, range(len(columns[0].values)), missing)
    name = ",".join(column.name for column in columns)
    if values is None:
        raise FileError(
            f"column {name} holds neither numbers nor dates that are all written alike; "
            "give --positions another"
        )
    if lost := np.count_nonzero(np.isnan(values)):
        warn(f"column {name} gives no position for {lost} of the rows, which stay as they are")
    return values


def _unsorted_dates(table: Table, missing: Sequence[str]) -> Array | None:
    """Read the dates if a sample of them is out of order. Reading all of them is slow."""
    dated = [column for column in table.columns.values() if column.kind == "date"]
    if (count := len(table.rows)) < FEWEST:
        return None
    for columns in ([dated[:2]] if dated[1:] else []) + ([dated[:1]] if dated else []):
        sample = _times(columns, evenly_spaced(count, _DATES_JUDGED), missing)
        if sample is not None:
            return None if runs_through(np.diff(sample)) else _times(columns, range(count), missing)
    return None


def _times(
    columns: Sequence[Column], rows: Sequence[int], missing: Sequence[str] = ()
) -> Array | None:
    first = columns[0]
    if not columns[1:] and first.kind == "number" and not is_date(first.present):
        return first.values.take(np.asarray(rows))
    texts = [" ".join(column.label(row) for column in columns).strip() for row in rows]
    usual = ("date", "number")
    return clock.seconds([text if cells.kind(text, missing) in usual else "" for text in texts])


def _is_uneven(axis: Column) -> bool:
    """Whether many steps are far from the usual one. Weekends and a few gaps do not count."""
    if len(axis.present) < 2 * FEWEST or (axis.kind == "number" and is_counter(axis.present)):
        return False
    times = _times([axis], range(min(len(axis.values), _STEPS_JUDGED)))
    steps = np.empty(0) if times is None else np.diff(times[~np.isnan(times)])
    if not steps.size or not ((steps > 0).all() or (steps < 0).all()):
        return False
    ratios = steps / np.median(steps)
    return bool(np.mean(abs(np.log2(ratios)) > 1.01) > 0.3 or np.mean(ratios > 8) > 0.05)


def _warn_of_non_numbers(table: Table, chosen: list[int]) -> None:
    strayed = [place for place in chosen if table.parsed[place].strays]
    for place in strayed[:5]:
        table.parsed[place].warn_of_strays(table.headings[0][place])
    if strayed[5:]:
        warn(f"{len(strayed) - 5} more columns have cells that are no numbers, and stay as typed")


def _part(found: SignalCells, batch: Batch, samples: Array) -> Part:
    axes = "XIC" if batch.groups else "XC"
    if samples.shape[-1] == 1:
        samples, axes = samples[..., 0], axes[:-1]
    summary = batch.summary
    if found.left_alone:
        names = (
            (one.name if one.heading else f"column {one.name}") + (f" ({role})" if role else "")
            for one, role in found.left_alone.items()
        )
        summary += f"; left alone: {listed(list(dict.fromkeys(names)))}"
    shown = None
    if (axis := found.axis) and axis.kind == "number" and len(axis.values) == len(samples):
        shown = (axis.name, axis.values) if is_plain_axis(axis.values) else None
    return Part(
        samples,
        axes,
        names=found.names,
        groups=batch.groups,
        summary=summary,
        positions=shown,
        sampled_at=batch.positions,
        kinds=("measurement",),
    )
