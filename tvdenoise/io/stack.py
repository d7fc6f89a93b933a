"""Files that are the slices of one volume: read as one array, and written back all together."""

import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.io import formats, registry
from tvdenoise.io.atomic import together, writing
from tvdenoise.io.document import Document, FileError, Part, deferred_messages
from tvdenoise.io.large import placeholder
from tvdenoise.io.lazy import Lazy, whole
from tvdenoise.io.volumes import Stack, Volume


@dataclass(frozen=True, eq=False)
class _Slices(Lazy):
    volume: Volume
    first: Part
    number: int  # of the part in each file
    hints: Mapping[str, Any]

    def __getitem__(self, box: Box) -> Array:
        volume, count = self.volume, len(self.volume.shape)
        numbers = np.arange(len(volume.paths)).reshape(volume.shape)[box[:count]]
        samples = np.ma.zeros([part.stop - part.start for part in box], self.dtype)
        for index, number in np.ndenumerate(numbers):
            samples[index] = self._slice(volume.paths[number])[box[count:]]
        return samples if np.ma.is_masked(samples) else np.asarray(samples)

    def _slice(self, path: Path) -> Array:
        with deferred_messages():  # `write` issues the warnings, once for all slices
            part, first = _read(path, self.hints).parts[self.number], self.first
        data = part.data
        # As text, since NaN differs from itself.
        is_alike = (part.samples.dtype.name, str(part.missing)) == (
            self.dtype.name,
            str(first.missing),
        )
        if (data.shape, part.axes) != (first.samples.shape, first.axes) or not (
            is_alike or self.volume.is_mixed
        ):
            raise FileError(
                f"{path.name} is {_summary(part)} and {self.volume.paths[0].name} is "
                f"{_summary(first)}; stack only slices of one kind"
            )
        if self.volume.is_mixed:
            return np.asarray(np.ma.filled(data.astype(self.dtype), np.nan))
        return data if np.ma.is_masked(part.samples) else np.asarray(data)


def read(volumes: Sequence[Volume], **hints: Any) -> Document:
    """Open each volume as a part, whose samples stay on the disk. `hints` are for each file."""
    parts, owners, kind = [], [], None
    for volume in volumes:
        with deferred_messages():
            document = _read(volume.paths[0], hints)
        kind, axes = document.format, document.parts[0].axes
        if (volume.axes and document.parts[1:]) or "Y" not in axes or set(volume.axes) & set(axes):
            raise FileError(f"{volume.paths[0].name} is not one flat picture; leave --stack out")
        for number, part in enumerate(document.parts):  # a lone file may hold several stacks
            parts.append(_stacked(volume, part, number, hints))
            owners.append(volume)
    sources = tuple(path for volume in volumes for path in volume.paths)
    return Document(tuple(parts), format=kind, extras=Stack(tuple(owners), hints), sources=sources)


def _stacked(volume: Volume, part: Part, number: int, hints: Mapping[str, Any]) -> Part:
    first = replace(placeholder(part), missing=part.missing)
    dtype = first.samples.dtype.newbyteorder("=")
    if volume.is_mixed or dtype.kind == "b":
        dtype = np.promote_types(dtype, "f4" if volume.is_mixed else "u1")
    shape = first.samples.shape
    chunks = (1,) * len(volume.shape) + shape
    slices: Any = _Slices(volume.shape + shape, chunks, dtype, volume, first, number, hints)
    is_rgb = part.color == "unknown" and part.axes == "YXS" and shape[-1] == 3
    return replace(
        first,
        samples=slices,
        axes=volume.axes + part.axes,
        color="rgb" if is_rgb else part.color,
        spacing=volume.spacing or part.spacing,
        missing=() if volume.is_mixed else part.missing,
        bits=None,  # each file clips to its own depth
    )


def read_series(folder: Path, **hints: Any) -> Document:
    """Open the DICOM images of a folder."""
    paths = [path for path in sorted(folder.iterdir()) if registry.is_dicom(path)]
    found = registry.DICOM.module.series(paths) if paths else []
    slices = {path for series in found for volume in series for path in volume.paths}
    for path in paths:
        if path not in slices and registry.DICOM.module.is_image(path):
            _read(path, hints)  # raises the error that says what is wrong with the file
    if not found:
        raise FileError("it is a folder with no DICOM image, and no Zarr store; name a file in it")
    return read([volume for series in found for volume in series], **hints)


def as_floats(targets: Mapping[Path, Path], document: Document) -> Document:
    """Prepare a document from `read` to be written as float32, or raise `FileError`."""
    assert isinstance(document.extras, Stack)
    for path, target in targets.items():
        with deferred_messages():
            slice_file = _read(path, document.extras.hints)
        formats.as_floats(target, slice_file)
    return formats.floated(document)


def write(targets: Mapping[Path, Path], document: Document) -> None:
    """Write each slice of a document from `read` to `targets[its input]`, with its metadata."""
    stack = document.extras
    assert isinstance(stack, Stack)
    run = document.run or secrets.token_hex(16)
    shared: dict[str, Any] = {
        "companions": document.companions,
        "provenance": document.provenance,
        "run": run,
        "is_filled": document.is_filled,
    }
    with deferred_messages() as held, together():
        pairs = zip(stack.volumes, document.parts, strict=True)
        for volume, group in groupby(pairs, key=lambda pair: pair[0]):
            parts = [part for _, part in group]
            for path, index in zip(volume.paths, np.ndindex(volume.shape), strict=True):
                slice_file = _read(path, stack.hints)
                if document.is_retyped:
                    slice_file = formats.as_floats(targets[path], slice_file)
                slice_file = slice_file.with_data([_at(part, index) for part in parts], fill=True)
                with writing(targets[path]):
                    formats.write(targets[path], replace(slice_file, **shared))
    for message, issue in held.items():
        if "--stack" not in message:  # skip the advice to use --stack, which is in use
            issue(message)


def _at(part: Part, index: tuple[int, ...]) -> Array:
    shape = part.samples.shape[len(index) :]
    return part.samples[(*(slice(at, at + 1) for at in index), *whole(shape))].reshape(shape)


def write_series(folder: Path, document: Document, overwrite: bool) -> None:
    """Write a document from `read_series` to a folder, keeping the names of the files."""
    assert isinstance(document.extras, Stack)
    targets = {path: folder / path.name for each in document.extras.volumes for path in each.paths}
    if any(target.exists() and target.samefile(path) for path, target in targets.items()):
        raise FileError("a series cannot be written over itself; choose another folder")
    if not overwrite and (taken := next(filter(os.path.lexists, targets.values()), None)):
        raise FileError(f"{taken} is there already; choose another folder, or give overwrite=True")
    write(targets, document)


def _read(path: Path, hints: Mapping[str, Any]) -> Document:
    try:
        return formats.read(path, **hints)
    except FileError as error:
        raise FileError(f"in {path.name}: {error}") from error


def _summary(part: Part) -> str:
    marker = f" with no-data value {part.missing[0]:g}" if part.missing else ""
    return (
        f"{'×'.join(map(str, placeholder(part).samples.shape))} {part.samples.dtype.name}{marker}"
    )
