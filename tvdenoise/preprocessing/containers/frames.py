"""Unwrapping a pandas Series or DataFrame, by the same rules as a table in a file."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, times_as_seconds
from tvdenoise.preprocessing.containers.plain import Unwrapped, is_automatic
from tvdenoise.preprocessing.description import Description
from tvdenoise.preprocessing.tables import decide
from tvdenoise.preprocessing.tables.column import FEWEST, Column, UnclearTableError
from tvdenoise.preprocessing.tables.signal_cells import SignalCells
from tvdenoise.result import Result

_PER_CELL = ("weight", "sigma")


def unwrap_frame(data: Any, keywords: dict[str, Any], keep_labels: bool) -> Unwrapped:
    """Find a table's signals. With `axes` or `channel_axis`, treat it as a plain array."""
    frame = data.to_frame() if data.ndim == 1 else data
    if not frame.size:
        return Unwrapped(np.empty(data.shape), keywords, lambda result: result)  # refused later
    dtypes = list(frame.dtypes)
    kinds = [dtype.kind for dtype in dtypes]
    if "c" in kinds:
        return _as_array(data, data.to_numpy(), dict(keywords), keep_labels)
    columns = [_column(place, frame.iloc[:, place]) for place in range(frame.shape[1])]
    labels = [column for column in columns if column.kind != "number"]
    if len(labels) == len(columns):
        raise TypeError("The data is not numeric; convert it with pandas.to_numeric.")
    if labels and not keep_labels:
        raise TypeError(
            f"Column {labels[0].name!r} is not numeric; pass keep_labels=True to get it back "
            "beside the others, or make it the index."
        )
    is_float32 = all(_fits_float32(dtypes[col.place]) for col in columns if col.kind == "number")
    real = np.float32 if is_float32 else np.float64
    index = [
        replace(_column(-1, frame.index.get_level_values(level)), is_reading=False)
        for level in range(frame.index.nlevels)
    ]
    keywords = dict(keywords)
    if isinstance(name := keywords.get("positions"), str):
        keywords["positions"] = _named_positions(frame, name)
        columns = [replace(col, is_reading=False) if col.name == name else col for col in columns]
    if keywords.get("axes") is not None or not is_automatic(keywords):
        if labels:
            raise TypeError(f"Column {labels[0].name!r} is not numeric; drop it, or drop axes.")
        array = np.stack([column.values for column in columns], axis=1).reshape(data.shape)
        return _as_array(data, array.astype(real), keywords, keep_labels)
    if data.ndim == 1:
        columns = [replace(columns[0], is_reading=True)]
    for place in np.flatnonzero(np.array(kinds) == "b") if set(kinds) != {"b"} else ():
        columns[place] = replace(columns[place], is_reading=False)
    for column in columns:
        if np.isinf(column.values).any():
            raise ValueError(
                f"Column {column.name!r} is infinite at index {np.isinf(column.values).argmax()}; "
                "replace such samples with NaN to mark them missing."
            )
    found = _signals(index, columns, keywords, _dates(frame, index + columns))
    exact = [samples[..., 0] if data.ndim == 1 else samples for samples in found.samples]
    levels = [_gather_option(name, keywords.get(name), found, data.shape) for name in _PER_CELL]
    solves = []
    for batch, samples, weight, sigma in zip(found.batches, exact, *levels, strict=True):
        batch_options = {"axes": 0, "positions": batch.positions, "weight": weight, "sigma": sigma}
        batch_options["channel_axis"] = None if data.ndim == 1 else samples.ndim - 1
        batch_options["description"] = Description(names=found.names, kinds=("measurement",))
        solves.append((samples.astype(real), keywords | batch_options))

    def wrap(*results: Result) -> Result:
        each = zip(results, solves, exact, strict=True)
        new = found.changes([np.where(r.data == given, old, r.data) for r, (given, _), old in each])
        new = np.where(np.isnan(new), found.cells, new).astype(real)
        if keep_labels:
            answer = _relabelled(data, [column.place for column in found.readings], new)
        else:
            answer = np.stack([column.values for column in columns], axis=1).astype(real)
            answer[:, [column.place for column in found.readings]] = new
            answer = answer.reshape(data.shape)
        weight, sigma = (
            _scatter_option([getattr(r, name) for r in results], found, data.shape)
            for name in _PER_CELL
        )
        return replace(_pooled(results), data=answer, weight=weight, sigma=sigma)

    return Unwrapped(*solves[0], wrap, solves[1:])


def _pooled(results: Sequence[Result]) -> Result:
    """Combine the results of several batches. The noise profile is the first batch's."""
    if not results[1:]:
        return results[0]
    counts = [np.count_nonzero(~np.isnan(result.data)) for result in results]

    def rms(values: list[Any]) -> Any:
        return None if None in values else float(np.average(np.square(values), 0, counts) ** 0.5)

    return replace(
        results[0],
        iterations=max(result.iterations for result in results),
        converged=all(result.converged for result in results),
        error_bound=rms([result.error_bound for result in results]),
        energy=sum(result.energy for result in results),
        gap=sum(result.gap for result in results),
        history=tuple(record for result in results for record in result.history),
        seconds=sum(result.seconds for result in results),
        removed=rms([result.removed for result in results]),
        spikes=None if results[0].spikes is None else sum(r.spikes or 0 for r in results),
    )


def _as_array(data: Any, array: Array, keywords: dict[str, Any], keep_labels: bool) -> Unwrapped:
    if keywords.get("axes") is None and is_automatic(keywords):
        keywords["axes"] = 0

    def wrap(result: Result) -> Result:
        new = result.data.reshape(len(data), -1)
        return replace(result, data=_relabelled(data, list(range(new.shape[1])), new))

    return Unwrapped(array, keywords, wrap if keep_labels else lambda result: result)


def _column(place: int, cells: Any) -> Column:
    """Return a Series or an Index as a `Column`. An unnamed index gets no `meaning`."""
    pandas = sys.modules["pandas"]
    name = cells.name[-1] if isinstance(cells.name, tuple) else cells.name
    heading = "" if name is None else str(name)

    def label(row: int) -> str:
        return str(cells.array[row])

    numeric = ("floating", "integer", "mixed-integer-float", "decimal")
    is_boxed = cells.dtype == object and pandas.api.types.infer_dtype(cells.dropna()) in numeric
    if cells.dtype.kind in "biuf" or is_boxed:
        values = cells.to_numpy(float, na_value=np.nan)
        return Column(place, heading, heading, "number", values, label)
    codes = cells.factorize()[0]
    values = np.where(codes < 0, np.nan, codes)
    is_date = cells.dtype.kind in "mM" or isinstance(cells.dtype, pandas.PeriodDtype)
    is_date = is_date or (label(0)[:1].isdigit() and bool(set(label(0)[1:]) & set("-/:")))
    return Column(place, heading or "index", heading, "date" if is_date else "text", values, label)


def _dates(frame: Any, columns: list[Column]) -> Array | None:
    """Return the times of the first level of the index, or column, that holds dates."""
    first = next((k for k, column in enumerate(columns) if column.kind == "date"), None)
    if first is None:
        return None
    levels = frame.index.nlevels
    cells = frame.index.get_level_values(first) if first < levels else frame.iloc[:, first - levels]
    if cells.dtype.kind == "O" and not hasattr(cells.dtype, "freq"):
        # Other spellings leave open which is the day and which the month.
        cells = sys.modules["pandas"].to_datetime(cells, "coerce", utc=True, format="ISO8601")
    codes = cells.factorize(sort=True)[0]
    return np.where(codes < 0, np.nan, codes)


def _fits_float32(dtype: Any) -> bool:
    dtype = getattr(dtype, "subtype", dtype)  # of a sparse column
    return bool(dtype.kind in "biuf" and dtype.itemsize <= (4 if dtype.kind == "f" else 2))


def _named_positions(frame: Any, name: str) -> Any:
    if name in frame.columns:
        return frame[name]
    if name in frame.index.names or name == "index":
        return frame.index.get_level_values(name if name in frame.index.names else -1)
    raise ValueError(f"positions={name!r} names no column; give a column's name, or 'index'.")


def _signals(
    index: list[Column], columns: list[Column], keywords: dict[str, Any], dates: Array | None
) -> SignalCells:
    is_given = keywords.get("weight") is not None or keywords.get("alpha") is not None

    def is_exempt(column: Column) -> bool:
        # A DataFrame has its index as an axis, so a column needs more evidence to count as one.
        return not column.meaning and (is_given or len(column.values) < 2 * FEWEST)

    table, positions = index + columns, keywords.get("positions")
    if positions is not None:
        positions = _seconds(positions)
    is_per_row = positions is not None and positions.shape == columns[0].values.shape
    try:
        if columns[1:] and not is_per_row and (run := decide.find_row_cells(table)):
            return decide.along_rows(table, run).at(positions)
        if positions is not None and not is_per_row:
            raise ValueError(
                f"positions has shape {positions.shape}, but the table has "
                f"{len(columns[0].values)} rows; give one position for each."
            )
        return decide.down_columns(table, None, positions, is_exempt, dates)
    except UnclearTableError as error:
        remedy = f"use groupby({error.key!r}), or " if error.key else ""
        raise ValueError(
            f"The table is no plain set of signals: {error}; {remedy}pass axes=0 to smooth down "
            "its columns all the same, or axes=1 for its rows."
        ) from None


def _seconds(positions: Any) -> Array:
    values = times_as_seconds(positions)
    if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
        raise ValueError("positions must be numbers or times, with none missing; convert them.")
    return values.astype(float)


def _gather_option(name: str, value: Any, found: SignalCells, shape: tuple[int, ...]) -> list[Any]:
    """Broadcast an option to the table, and return it for each batch, shaped like its samples."""
    if value is None or not np.ndim(value):
        return [value] * len(found.batches)
    try:
        table = np.broadcast_to(np.asarray(value, float), shape).reshape(shape[0], -1)
    except ValueError:
        raise ValueError(
            f"{name} has shape {np.shape(value)}, which does not broadcast to the data's "
            f"{shape}; give one number, or one for each column."
        ) from None
    arrays = []
    for values in found.gather(table[:, [column.place for column in found.readings]]):
        values = values[..., 0] if len(shape) == 1 else values
        low, high = np.fmin.reduce(values, keepdims=True), np.fmax.reduce(values, keepdims=True)
        arrays.append(
            low if np.array_equal(low, high) else np.where(np.isnan(values), high, values)
        )
    return arrays


def _scatter_option(values: list[Any], found: SignalCells, shape: tuple[int, ...]) -> Any:
    """Undo `_gather_option`, with 0 for the cells that were not denoised."""
    is_whole_table = len(shape) == 1 or len(found.readings) == shape[1]
    is_number = not any(map(np.ndim, values)) and values.count(values[0]) == len(values)
    if values[0] is None or (is_number and is_whole_table):
        return values[0]
    values = [np.asarray(value)[..., None] for value in values] if len(shape) == 1 else values
    shapes = (samples.shape for samples in found.samples)
    cells = np.nan_to_num(found.scatter(list(map(np.broadcast_to, values, shapes))))
    cells = cells[:1] if (cells == cells[:1]).all() else cells
    if len(shape) == 1:
        return cells[:, 0]
    if found.across and is_whole_table and (cells == cells[:, :1]).all():
        return cells[:, :1].copy()
    table = np.zeros((len(cells), shape[1]))
    table[:, [column.place for column in found.readings]] = cells
    return table[0] if len(table) == 1 else table


def _relabelled(data: Any, places: list[int], new: Array) -> Any:
    """Return a copy of a Series or DataFrame with some columns replaced."""
    pandas = sys.modules["pandas"]
    frame = data.to_frame() if data.ndim == 1 else data
    arrays = {place: frame.iloc[:, place].array for place in range(frame.shape[1])}
    dtypes = list(frame.dtypes)
    for place, values in zip(places, new.T, strict=True):
        has_na = getattr(dtypes[place], "na_value", None) is pandas.NA
        arrays[place] = pandas.array(values, f"Float{8 * new.itemsize}") if has_na else values
    if data.ndim == 1:
        answer = pandas.Series(arrays[0], data.index, name=data.name)
    else:
        answer = pandas.DataFrame(arrays).set_axis(data.index).set_axis(data.columns, axis=1)
    answer.attrs = dict(data.attrs)
    return answer
