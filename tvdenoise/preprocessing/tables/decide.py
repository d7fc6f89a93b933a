"""Deciding what a table is: which way its signals run, in which columns, and in what groups."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.errors import listed
from tvdenoise.preprocessing.description import Circle, spelt
from tvdenoise.preprocessing.description.angles import circle_of
from tvdenoise.preprocessing.description.words import kind_of
from tvdenoise.preprocessing.tables import samples
from tvdenoise.preprocessing.tables.column import (
    Column,
    UnclearTableError,
    combined,
    count,
    is_ordered,
    ranks,
    without,
)
from tvdenoise.preprocessing.tables.direction import row_cells, runs_along_rows, scale_of
from tvdenoise.preprocessing.tables.groups import SHORTEST, Groups, find_groups
from tvdenoise.preprocessing.tables.order import clock_of, is_shuffled, sample_order
from tvdenoise.preprocessing.tables.roles import axes_among, role_of
from tvdenoise.preprocessing.tables.signal_cells import Batch, SignalCells, picked

_AXIS_ROWS = 4  # the most rows at the top that may hold axes, such as a cycle's number and time
# Groups are padded to one array if its size is under the first times the rows, or the second.
_MAX_CELLS_A_ROW, _SMALL_ARRAY = 4, 1 << 18


@np.errstate(all="ignore")  # a step may be too large for a float
def find_row_cells(columns: Sequence[Column]) -> list[Column]:
    """Return the columns over which each row is a signal, or none if signals run down columns."""
    samples.refuse_plate(columns)
    run = row_cells(columns)
    return run if run and runs_along_rows(columns, run) else []


@np.errstate(all="ignore")
def along_rows(
    columns: Sequence[Column], run: Sequence[Column], rows: Sequence[int] | None = None
) -> SignalCells:
    """Make a signal of each row, or of each of `rows`, across the columns in `run`."""
    cells = SignalCells(run).cells
    beside = without(columns, run)
    names = row_names(columns, run)
    scale = scale_of(run)
    axis = Column(-1, "header", "", "number", scale, str) if is_ordered(scale) else None
    axes: list[Column] = []
    if rows is None:
        counts = np.isfinite(cells).sum(axis=1)
        # Skip short rows, which are settings above the table, and repeats of the header.
        is_signal = (counts > counts.max() / 4) & (cells != scale).any(axis=1)
        rows = np.flatnonzero(is_signal).tolist()
        top = [Column(i, names[i], names[i], "number", cells[i], str) for i in rows[:_AXIS_ROWS]]
        axes = axes_among(top, None if run[0].heading or not top else top[0])[: len(rows) - 1]
        rows = [row for row in rows if row not in [col.place for col in axes]]
        axis = axes[-1] if axes else axis
        beside += axes
    left_alone = {col: "axis" if col in axes else "label" for col in beside if col.kind == "number"}
    which = f"row {names[rows[0]]}" if len(rows) == 1 else f"each of {len(rows)} rows"
    batch = Batch(np.array(rows, int), f"{len(run)} samples along {which}")
    shown = tuple(names[row] for row in rows)
    return SignalCells(run, (batch,), True, shown, left_alone, axis)


def row_names(columns: Sequence[Column], run: Sequence[Column]) -> list[str]:
    """Name each row by the cells before `run`, or else by its number."""
    labels = columns[: list(columns).index(run[0])][:3]
    return [
        " ".join(filter(None, (column.label(row) for column in labels))) or str(row + 1)
        for row in range(len(run[0].values))
    ]


@np.errstate(all="ignore")
def down_columns(
    columns: Sequence[Column],
    keys: Sequence[Column] | None = None,
    positions: Array | None = None,
    is_exempt: Callable[[Column], bool] = lambda column: False,
    dates: Array | None = None,
) -> SignalCells:
    """Make a signal of each column of readings, in each group of rows.

    Parameters
    ----------
    columns : sequence of Column
        The whole table.
    keys : sequence of Column, optional
        The columns that split the rows into groups. By default they are detected.
    positions : ndarray, optional
        The time or place of each row, by which the samples are then sorted and spaced.
    is_exempt : callable
        True for a column that is to be denoised even if it looks like an axis or a marker.
    dates : ndarray, optional
        The time of each row by its dates, which are only labels in `columns`.

    Raises
    ------
    UnclearTableError
        If the rows are separate samples, or their grouping is ambiguous.
    """
    length = len(columns[0].values)
    clock = clock_of(columns, dates) if positions is None else None
    groups = _groups(columns, clock) if keys is None else Groups.by(keys, length)
    if keys is None:
        _refuse_short(columns, groups)
    if positions is None:
        order = sample_order(columns, groups, clock)
    else:
        order = np.lexsort((positions, groups.codes))
        order = order[~np.isnan(positions[order])]
    codes = groups.codes[order]
    longest = order[codes == np.bincount(codes).argmax()]
    readings, left_alone, axis = _readings(columns, groups, order, longest, is_exempt)
    if keys is None and count(groups.codes) == 1 and not any(col.is_reading for col in columns):
        samples.refuse_list(columns, readings)

    names = tuple(column.name for column in readings)
    ranges = (_circle(column, order) for column in readings)
    circles = {place: circle for place, circle in enumerate(ranges) if circle}
    # Other flags are found later, but unwrapping would hide these.
    flags = [
        f"{spelt(flag)} in {names[k]} (a flag, not a reading)"
        for k in circles
        for flag in readings[k].flags
    ]
    labels = _group_names(groups) if groups.codes.any() else ()
    is_plain = not labels and positions is None and (np.diff(order) > 0).all()

    batches = []
    tables = [(order[:, None], None)] if is_plain else _padded(order, codes, positions)
    for rows, places in tables:
        members = tuple(labels[code] for code in groups.codes[rows.max(axis=0)]) if labels else ()
        lengths = np.count_nonzero(rows >= 0, axis=0)
        summary = f"{'up to ' * bool((rows < 0).any())}{lengths.max()} samples of "
        summary += f"column{'s' * (len(names) > 1)} {listed(names)}"
        if members:
            which = f"each of {len(members)} groups" if members[1:] else f"group {members[0]}"
            summary += f" in {which}"
            summary += f" by {listed([key.name for key in groups.keys])}" if groups.keys else ""
        if circles:
            summary += f"; as angles: {listed([names[place] for place in circles])}"
        if flags:
            summary += f"; left alone: {listed(flags)}"
        batches.append(
            Batch(None if is_plain else rows if members else rows[:, 0], summary, members, places)
        )
    return SignalCells(readings, tuple(batches), False, names, left_alone, axis, circles)


def _circle(column: Column, order: Array) -> Circle | None:
    values = column.unflagged.values[order]
    return circle_of(values[~np.isnan(values)], is_named=kind_of(column.heading) == "angle")


def _groups(columns: Sequence[Column], clock: Array | None) -> Groups:
    """Find the groups. Shuffled rows show theirs, or that they have none, once they are sorted."""
    if clock is None or count(clock) < 0.8 * len(clock) or not is_shuffled(np.diff(clock)):
        return find_groups(columns)
    rows = np.argsort(clock, kind="stable")
    originals = {picked(column, rows): column for column in columns}
    found = find_groups(list(originals))
    keys = tuple(originals[key] for key in found.keys)
    return Groups(ranks(found.codes[np.argsort(rows)]), keys, found.axis and originals[found.axis])


def _refuse_short(columns: Sequence[Column], groups: Groups) -> None:
    if count(groups.codes) == 1 or groups.length < 1.5:
        samples.refuse_wells(columns)
    if count(groups.codes) > 1 and groups.length < SHORTEST:
        key = ",".join(key.name for key in groups.keys)
        raise UnclearTableError(
            f"its groups by {key} have about {groups.length:.0f} rows each, too few for a signal",
            key,
        )


def _readings(
    columns: Sequence[Column],
    groups: Groups,
    order: Array,
    longest: Array,
    is_exempt: Callable[[Column], bool],
) -> tuple[list[Column], dict[Column, str], Column | None]:
    """Return the columns to denoise (at least one), the others' roles, and the `longest` axis."""
    numeric = [col for col in columns if col.kind == "number" and col not in groups.keys]
    is_whole_table = len(longest) == len(groups.codes) and not np.diff(longest).min(initial=1) < 0
    parts = {col: col if is_whole_table else picked(col, longest) for col in numeric}
    judged = set(axes_among(list(parts.values()), parts.get(columns[0])))
    axes = [col for col in numeric if parts[col] in judged or col is groups.axis]
    readings = [col for col in numeric if col.is_reading]
    roles = {col: "axis" if np.diff(col.present).any() else "constant" for col in axes}
    roles |= dict.fromkeys(groups.keys, "group")
    if not readings:
        free = [col for col in numeric if col.is_reading is None]
        if not free:
            raise UnclearTableError("it has no column of numbers beside its labels")
        others = [col for col in free if col not in axes]
        for col in others:
            if role := role_of(col.unflagged if is_whole_table else picked(col.unflagged, order)):
                roles[col] = role
            elif col.is_held and _follows_labels(col, columns, groups):
                roles[col] = "label"
        readings = [col for col in free if col not in roles or is_exempt(col)]
        readings = readings or [col for col in others if roles[col] == "score"]
        readings = readings or [col for col in others if col.levels > 1 and not col.meaning]
        readings = readings or others[-1:] or free[-1:]
    rest = [col for col in without(columns, readings) if col.kind == "number"]
    left_alone = {col: roles.get(col, "") for col in rest}
    clocks = [col for col in columns if col.kind == "date" and col not in groups.keys]
    choices = [col for col in [groups.axis, *axes, *clocks] if col and col not in readings]
    choices.sort(key=lambda col: col.kind != "date" and col.meaning not in ("time", "scale"))
    if not choices:
        return readings, left_alone, None
    return readings, left_alone, choices[0] if is_whole_table else picked(choices[0], longest)


def _follows_labels(column: Column, columns: Sequence[Column], groups: Groups) -> bool:
    """Whether a column has one value for each group, trial or subject, as an age has."""
    named = [col for col in columns if col.meaning in ("subject", "batch") and col is not column]
    parts = [groups.codes, *(col.codes for col in named if col.levels <= len(col.values) / 2)]
    return any(count(combined(codes, column.codes)) == count(codes) for codes in parts)


def _padded(
    order: Array, codes: Array, positions: Array | None
) -> Iterator[tuple[Array, Array | None]]:
    """Yield `Batch.rows` and `Batch.positions` for the groups `codes`, the longest first."""
    _, starts, codes, lengths = np.unique(codes, True, True, True)
    slots, places = np.arange(len(order)) - starts[codes], None
    if positions is not None:
        slots, places = _common_grid(codes, positions[order] - positions[order[starts]][codes])
    shape = slots.max() + 1, len(starts)
    if shape[0] * shape[1] <= max(_MAX_CELLS_A_ROW * len(order), _SMALL_ARRAY):
        rows = np.full(shape, -1)
        rows[slots, codes] = order
        yield rows, places
        return
    is_first = lengths[codes] ** 2 > lengths.min() * lengths.max()
    if lengths.max() < 2 * lengths.min():  # then the padding comes from differing positions
        is_first = codes < len(starts) // 2
    for half in (is_first, ~is_first):
        yield from _padded(order[half], codes[half], positions)


def _common_grid(codes: Array, times: Array) -> tuple[Array, Array]:
    """Merge the groups' sorted times into one grid; return each sample's index, and the grid."""
    distinct, places = np.unique(times, return_inverse=True)
    ties = combined(codes, places)  # a time may occur twice in a group
    repeats = np.arange(len(ties)) - np.searchsorted(ties, ties)
    most = repeats.max() + 1
    used, slots = np.unique(places * most + repeats, return_inverse=True)
    return slots, distinct[used // most]


def _group_names(groups: Groups) -> tuple[str, ...]:
    firsts = np.unique(groups.codes, return_index=True)[1].tolist()
    labels = [" ".join(key.label(row) for key in groups.keys) for row in firsts]
    if len(set(labels)) < len(labels):
        return tuple(f"{label} #{number}".lstrip() for number, label in enumerate(labels, 1))
    return tuple(labels)
