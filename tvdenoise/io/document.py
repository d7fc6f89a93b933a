"""The in-memory form of a file, which all formats share."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.background import running
from tvdenoise.io.samples import quantize
from tvdenoise.preprocessing.description import Description, Kind
from tvdenoise.preprocessing.description.axes import channel_axis_of

Color = Literal["grey", "inverse", "rgb", "cmyk", "other", "unknown"]

_held: ContextVar[dict[str, Callable[[str], None]] | None] = ContextVar("held", default=None)


class FileError(ValueError):
    """A file cannot be read, or written, as asked. The message says why and what to do."""


class FileWarning(UserWarning):
    """A file was read on a guess, or something in it could not be kept."""


def damaged(name: str, detail: str) -> FileError:
    """Return the error for a broken file of the format `name`."""
    return FileError(f"this {name} file is damaged or cut short ({detail}); get a fresh copy")


def warn(message: str) -> None:
    """Issue a `FileWarning`."""
    if (held := _held.get()) is not None:
        held[message] = warn
    elif task := running():
        task.warnings.append(message)
    else:
        warnings.warn(message, FileWarning, stacklevel=2)


def log_info(message: str) -> None:
    """Log, at INFO level, a choice that does not call for a warning."""
    if (held := _held.get()) is None:
        logging.getLogger("tvdenoise").info(message)
    else:
        held[message] = log_info


@contextmanager
def deferred_messages() -> Iterator[dict[str, Callable[[str], None]]]:
    """Collect this thread's warnings and notes in a dict from message to `warn` or `log_info`."""
    held: dict[str, Callable[[str], None]] = {}
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@dataclass(frozen=True)
class Hints:
    """What the user knows about a file and the file does not say; see `read`."""

    columns: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    lazy: bool = False
    group_by: tuple[str, ...] = ()
    positions: str | None = None
    array: str = ""  # the array's path within the file, as in scan.h5/entry/data

    @property
    def takes_all(self) -> bool:
        """Whether ``--missing none`` makes a reading of every number, whatever the file states."""
        return "none" in map(str.lower, self.missing)


@dataclass(frozen=True, eq=False)
class Part:
    """One array of a file: a picture, a stack, a sound, or the signals of a table.

    Attributes
    ----------
    samples : ndarray
        The values as stored, alpha included. They are a masked array if the file has a mask.
    axes : str
        A letter for each axis: X, Y and Z for space (X also runs along a signal), T for time,
        E for a spectrum, C for channels, S for the samples of a pixel, and any other for a plain
        sequence.
    color : {"grey", "inverse", "rgb", "cmyk", "other", "unknown"}
        What a pixel holds. ``"inverse"`` is grey in which 0 is white. ``"unknown"`` means that
        the file names none of its axes, and `axes` is a guess from the shape.
    alpha : tuple of int
        The positions on the S axis that hold transparency.
    premultiplied : bool
        Whether the colours have been multiplied by alpha, and so may not exceed it.
    spacing : mapping
        The distance between samples, by axis letter, where the file gives it.
    missing : tuple of float
        Values that stand for "no data". Samples with a mask have NaN among them.
    bits : int or None
        The depth of an integer sample, where it is less than that of its type.
    step : float or None
        The quantisation step, if the file stores integers with a scale factor.
    names : tuple of str
        The name of each channel, such as a table's signals, or one name for the whole array.
    groups : tuple of str
        The names of the groups of a table's rows, which lie along the axis I.
    summary : str
        A description for the user of how a table was read.
    positions : (str, ndarray) or None
        The name and the values of a table's axis, if it is one column of numbers.
    title : str
        The name of its sheet, in a workbook.
    sampled_at : ndarray or None
        The `positions` for `tvdenoise.solve`, where the user has named a table's column of them.
    kinds : tuple of {"measurement", "angle", "label"}
        What the file states its values to be, for each channel or once for all.
    is_mosaic : bool
        Whether the file states that it holds a sensor's 2×2 colour mosaic.
    """

    samples: Array
    axes: str
    color: Color = "other"
    alpha: tuple[int, ...] = ()
    premultiplied: bool = False
    spacing: Mapping[str, float] = field(default_factory=dict)
    missing: tuple[float, ...] = ()
    bits: int | None = None
    step: float | None = None
    names: tuple[str, ...] = ()
    positions: tuple[str, Array] | None = None
    title: str = ""
    sampled_at: Array | None = None
    groups: tuple[str, ...] = ()
    summary: str = ""
    kinds: tuple[Kind, ...] = ()
    is_mosaic: bool = False

    @property
    def data(self) -> Array:
        """The values to denoise: no alpha, and masked where they are missing."""
        data = self.samples[self._without_alpha]
        if data.dtype == bool:
            data = data.astype(np.uint8)
        absent = self._absent(data)
        return data if absent is None else np.ma.MaskedArray(np.ma.getdata(data), absent)

    @property
    def channel_axis(self) -> int | None:
        """The axis of colours, or failing that of channels."""
        return channel_axis_of(self.axes)

    @property
    def description(self) -> Description:
        """What the file states about `data`."""
        return Description(self.axes, self.names, self.kinds, is_mosaic=self.is_mosaic)

    def with_data(self, data: Array, *, fill: bool = False) -> Self:
        """Return this part with its data replaced by `data`, rounded and clipped to its dtype.

        A missing sample stays missing, unless `fill` is set and `data` has a value for it.
        """
        old = self.samples[self._without_alpha]
        if data.shape != old.shape:
            raise ValueError(f"data of shape {data.shape} cannot replace data of {old.shape}")
        absent = self._absent(old)
        old, values = np.ma.getdata(old), np.ma.getdata(data)
        if absent is not None:
            if fill:
                absent &= np.ma.getmaskarray(data) | np.isnan(values)
            values = np.where(absent, np.nan, values)
        new = quantize(values, old, self.bits, self.missing, self.axes)
        if absent is not None:
            new[absent] = old[absent]
        if not self.alpha:
            return replace(self, samples=new)
        samples = np.array(self.samples)
        if self.premultiplied:
            alpha = samples.take(self.alpha[:1], self.axes.index("S"))
            new = np.minimum(new, np.maximum(alpha, old))
        samples[self._without_alpha] = new
        return replace(self, samples=samples)

    @property
    def _without_alpha(self) -> tuple[Any, ...]:
        if not self.alpha:
            return (...,)
        axis = self.axes.index("S")
        kept = [i for i in range(self.samples.shape[axis]) if i not in self.alpha]
        return (slice(None),) * axis + (kept,)

    def _absent(self, values: Array) -> Array | None:
        if not self.missing:
            return None
        # A marker such as -9999.9 was rounded to the samples' type when it was stored.
        with np.errstate(over="ignore"):
            markers = np.array(self.missing, values.dtype if values.dtype.kind in "fc" else float)
        absent = np.isin(values, markers) | np.ma.getmask(values)
        return absent if absent.any() else None


@dataclass(frozen=True)
class Metadata:
    """Metadata that several formats can store, and that survives a conversion between them."""

    icc_profile: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    georeferenced: bool = False
    sample_rate: int | None = None


@dataclass(frozen=True, eq=False)
class Document:
    """A file in memory.

    Attributes
    ----------
    parts : tuple of Part
        Its arrays. Most files have one; a TIFF has one per series, and a workbook one per sheet.
    metadata : Metadata
        What survives a change of format.
    format : str or None
        The name of the format it was read from.
    extras : object
        Whatever else the format's writer needs to reproduce the file.
    sources : tuple of Path
        The files that it was read from. Outputs get no wider permissions than these have.
    original : Path or None
        The file that holds exactly this document, as long as no sample has changed.
    native : tuple of str
        Names of the contents that only its format can keep, for a warning on conversion.
    is_linked : bool
        Whether it refers to other files, so that even an unchanged copy needs new references.
    is_retyped : bool
        Whether it is to be stored as float32, whatever its file had; see `formats.as_floats`.
    is_filled : bool
        Whether missing samples were filled in, so that previews of the old ones must be dropped.
    companions : mapping
        The output name, by input name, of each file from its folder that is written with it.
    provenance : str
        How its samples were changed, for a format that keeps a history.
    run : str
        A token shared by the files that are written as one series.
    """

    parts: tuple[Part, ...]
    metadata: Metadata = Metadata()
    format: str | None = None
    extras: object = None
    sources: tuple[Path, ...] = ()
    original: Path | None = None
    native: tuple[str, ...] = ()
    is_linked: bool = False
    is_retyped: bool = False
    is_filled: bool = False
    companions: Mapping[str, str] = field(default_factory=dict)
    provenance: str = ""
    run: str = ""

    def with_data(self, arrays: Sequence[Array], *, fill: bool = False) -> Self:
        """Return this document with new data for each of its parts; see `Part.with_data`."""
        pairs = zip(self.parts, arrays, strict=True)
        parts = tuple(part.with_data(data, fill=fill) for part, data in pairs)
        unchanged = all(
            np.array_equal(old.samples, new.samples, equal_nan=old.samples.dtype.kind in "fc")
            for old, new in zip(self.parts, parts, strict=True)
        )
        original = self.original if unchanged else None
        return replace(self, parts=parts, original=original, is_filled=fill)

    def only_part(self, target: str) -> Part:
        """Return the only part, or raise `FileError` because the format `target` holds just one."""
        if len(self.parts) > 1:
            raise FileError(
                f"{target} holds one array and this file has {len(self.parts)}; "
                f"write it as {self.format}"
            )
        return self.parts[0]
