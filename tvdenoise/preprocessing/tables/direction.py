"""Whether a table's signals run down its columns or along its rows."""

import re
from collections.abc import Sequence
from statistics import mode

import numpy as np

from tvdenoise.arrays import Array, rms
from tvdenoise.preprocessing.description.words import meaning_of
from tvdenoise.preprocessing.tables.column import (
    Column,
    UnclearTableError,
    goes_one_way,
    is_cyclic,
    is_ordered,
    is_row_number,
    is_stepwise,
    is_whole,
    without,
)

_NUMBER = re.compile(r"(?:(?<![^\s(=])-)?\d+(?:[.,]\d+)?(?:[eE][-+]\d+)?")
_DATE = re.compile(r"\d+[-/:]\d+(?:[-/:. T]\d+)*Z?|\d+\.\d+\.\d+")
_DURATION = re.compile(r"(\d+) ?h(?: ?(\d+) ?m(?:in)?)?(?: ?(\d+) ?s)?")
_SHORTEST_SCALE, _SHORTEST_COUNT, _SURE_SCALE = 8, 16, 64
# For a table of 1 to 3 rows: the number of columns from which each row counts as a signal.
_FEW_ROWS = {1: 2, 2: 6, 3: 24}
_ROWS_JUDGED = 500


def scale_of(run: Sequence[Column]) -> Array:
    """Return each column's number from headings such as ``400 cm-1``, or NaN if it has none."""
    if all(spans := [_DURATION.fullmatch(column.heading) for column in run]):
        fields = np.array([span.groups("0") for span in spans if span], float)
        return np.asarray(fields @ [3600, 60, 1])
    numbers = [_NUMBER.findall(column.heading) for column in run]
    pairs = enumerate(zip(numbers[0], numbers[-1], strict=False))
    place = next((place for place, (first, last) in pairs if first != last), 0)
    return np.array(
        [texts[place].replace(",", ".") if texts[place:] else "nan" for texts in numbers], float
    )


def row_cells(columns: Sequence[Column]) -> list[Column]:
    """Return the run of columns that a signal along a row would span, without label columns."""
    numeric = [col for col in columns if col.kind == "number" and col.is_reading is not False]
    patterns = [_pattern(column.heading) for column in numeric]
    usual = mode(patterns) if patterns else ""
    places = [place for place, pattern in enumerate(patterns) if pattern == usual]
    run = numeric[places[0] : places[-1] + 1] if places[1:] else numeric
    if len(places) < max(len(numeric) / 2, 0.9 * len(run)):
        run = numeric
    if run and (not run[0].heading or is_row_number(scale_of(run))):
        for end in (0, 0, 0, -1):
            if len(run) > 2 * _FEW_ROWS[3] // 3 and _is_label(run[end], run[len(run) // 2]):
                run.pop(end)
    return run


def runs_along_rows(columns: Sequence[Column], run: Sequence[Column]) -> bool:
    """Decide by the header, by any axis column, and by which direction is smoother."""
    rows, width = len(run[0].values), len(run)
    pattern = _pattern(run[0].heading)
    is_series = pattern == "date" or not run[0].heading or goes_one_way(scale_of(run))
    is_series &= pattern == _pattern(run[-1].heading) and width > 1
    if is_series and width >= _FEW_ROWS.get(rows, np.inf):
        return True
    # A header such as "Well 1, Well 2" numbers separate signals, not the samples of one.
    if not is_series or meaning_of(pattern.replace("#", "")) in ("subject", "batch"):
        if rows < 4 and width >= 32:
            raise UnclearTableError(f"its {width} columns have only {rows} numbers each")
        return False
    is_counted = pattern != "date" and (not run[0].heading or is_row_number(scale_of(run)))
    if width < (_SHORTEST_COUNT if is_counted else _SHORTEST_SCALE):
        return False

    beside = without(columns, run)
    sides = [*beside, run[0]] if is_counted else beside
    axis = next((column for column in sides if _is_axis(column, columns[0])), None)
    table = np.stack([column.values[:_ROWS_JUDGED] for column in run], axis=1)
    across, down = rms(np.diff(table, axis=1)), rms(np.diff(table, axis=0))
    is_ordered_across, is_ordered_down = across < _step_limit(table.T), down < _step_limit(table)
    if axis is not None and (is_counted or axis.meaning == "scale" or rows >= width):
        return False
    if not is_counted:
        is_labelled = any(column.kind == "text" for column in beside) or width >= _SURE_SCALE
        return is_ordered_across or across <= 2 * down or (is_labelled and axis is None)
    if width >= 2 * rows and (is_ordered_across or across < 1.4 * down):
        return True
    return not is_ordered_down and (is_ordered_across or across < down / 2)


def _pattern(heading: str) -> str:
    """Return a heading with # for its numbers, so that a series of columns has one pattern."""
    if _DURATION.fullmatch(heading):
        return "# h"
    return "date" if _DATE.fullmatch(heading) else _NUMBER.sub("#", heading)


def _step_limit(table: Array) -> float:
    """Return the RMS step down the columns below which the order of the rows is not random."""
    present = ~np.isnan(table)
    means = np.nansum(table, axis=0) / np.maximum(present.sum(axis=0), 1)
    return 0.9 * rms(table - means)  # in a random order, the RMS step is √2 times this RMS


def _is_axis(column: Column, first: Column) -> bool:
    """Whether a column gives each row a time or a wavelength, and is not just a row number."""
    if column.kind != "number":
        return column.kind == "date" and column.levels > 1
    if column.meaning in ("time", "scale", "calendar"):
        return column.levels > 1
    is_free = column is first and column.meaning in (None, "index")
    values = column.present
    return is_free and len(values) >= 8 and is_ordered(values) and not is_row_number(values)


def _is_label(column: Column, inner: Column) -> bool:
    """Whether an edge column of a bare grid holds row numbers, positions or classes."""
    values = column.present
    if len(values) < 3:
        return False
    is_count = is_whole(values) and (is_row_number(values) or not is_whole(inner.present))
    return is_count or is_stepwise(values) or is_cyclic(values)
