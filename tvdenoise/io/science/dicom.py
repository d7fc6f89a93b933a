"""DICOM images. An output is marked as derived and gets new UIDs; all else in it stays."""

import io
import os
import re
import secrets
import uuid
import warnings
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import uid

from tvdenoise.arrays import Array
from tvdenoise.io.document import Color, Document, FileError, Hints, Part, damaged, log_info, warn
from tvdenoise.io.limits import check_expansion, check_memory
from tvdenoise.io.registry import not_a
from tvdenoise.io.science import dicom_attributes, dicom_pixels, slices
from tvdenoise.io.science.coding import Coding
from tvdenoise.io.science.dicom_attributes import CODING, Attributes, is_phase, rescaling, values
from tvdenoise.io.volumes import Volume, natural_order

_COLORS: dict[str, Color] = {"MONOCHROME1": "inverse", "MONOCHROME2": "grey", "RGB": "rgb"}
_SYNTAXES = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}
_HEAD = 4096
_IMAGE_KINDS = re.compile("Image|Volume|RT Dose|Parametric Map")
_SIGNATURES = ("DigitalSignaturesSequence", "MACParametersSequence")


@dataclass(frozen=True)
class _Extras:
    content: bytes
    stored: Array  # frames, in the file's order
    parts: list[tuple[Array, Coding]]  # each with its frames' indices, along its leading axes
    space: str


def read(path: Path, hints: Hints) -> Document:
    """Read the frames of one file, rescaled, as a part for each stack of them."""
    check_memory(3 * (size := path.stat().st_size), f"{size:,} bytes")
    content = path.read_bytes()
    with _quietly():
        dataset = _parse(io.BytesIO(content))
        _check_kind(dataset, content)
        stored, space = dicom_pixels.decode(dataset)
        frames = dicom_attributes.of_frames(dataset)
        parts, codings = [], []
        for numbers, axes, spacing in slices.arrange(frames, "its series of frames"):
            coding = _coding(dataset, frames, numbers, stored)
            if hints.takes_all:
                coding = replace(coding, blanks=(), padding=None)
            part = Part(
                stored[numbers],
                axes + "YXS"[: stored.ndim - 1],
                _COLORS.get(space, "other"),
                spacing=spacing,
                kinds=("angle",) if is_phase(frames[numbers.flat[0]]) else (),
            )
            parts.append(coding.decoded(part))
            codings.append((numbers, coding))
    extras = _Extras(content, stored, codings, space)
    return Document(tuple(parts), extras=extras, native=("DICOM header",))


def adapt(document: Document) -> Document:
    """Refuse, since no other format has the patient and study data that DICOM requires."""
    raise FileError("DICOM is written only from DICOM; write .nii or .tif instead")


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write a derived image. Files of one series and `Document.run` share a new series UID."""
    extras = document.extras
    assert isinstance(extras, _Extras)
    pixels = extras.stored.copy()
    for part, (numbers, coding) in zip(document.parts, extras.parts, strict=True):
        pixels[numbers] = coding.encode(part.samples, extras.stored[numbers])
    # Encode in memory, since pydicom reports a full disk as an error in an element.
    try:
        with _quietly():
            pydicom.dcmwrite(encoded := io.BytesIO(), _derive(extras, pixels, document.run))
    except (MemoryError, Warning):
        raise
    except Exception as error:  # from a malformed element that reading did not decode
        raise damaged("DICOM", str(error).partition("\n")[0]) from error
    file.write(encoded.getbuffer())


def _derive(extras: _Extras, pixels: Array, run: str) -> Any:
    dataset = _parse(io.BytesIO(extras.content))
    is_explicit = not dataset.file_meta.TransferSyntaxUID.is_implicit_VR
    dicom_pixels.encode(dataset, pixels, extras.space)
    _mark_derived(dataset, run or secrets.token_hex(16))
    if pixels.min() < extras.stored.min() or pixels.max() > extras.stored.max():
        _widen_extremes(dataset, pixels)
    # Some files declare explicit VR but omit the VRs. Decoding the elements looks them up.
    if is_explicit and any(element.VR is None for element in dataset.elements()):
        list(dataset.iterall())
    return dataset


def series(paths: Sequence[Path]) -> list[list[Volume]]:
    """Sort files into series, and each series into volumes. Non-image files are left out."""
    found: dict[str, dict[Path, Attributes]] = defaultdict(dict)
    for path in sorted(paths, key=natural_order):
        # An unreadable file is skipped here, and reported when it is read by itself.
        with _quietly(), suppress(Exception), path.open("rb") as file:
            header = _parse(file, stop_before_pixels=True)
            if "Rows" in header and not _non_image_class(header):
                is_slice = dicom_pixels.frame_count(header) == 1
                attributes = dicom_attributes.of_frames(header)[0] if is_slice else {}
                found[str(header.SeriesInstanceUID)][path] = attributes
    return [list(_volumes(members)) for members in found.values()]


def _volumes(members: dict[Path, Attributes]) -> Iterator[Volume]:
    paths = [path for path in members if slices.has_position(members[path])]
    alone = members.keys() - paths
    name = f"the series of {next(iter(members)).name}"
    for numbers, axes, spacing in slices.arrange([members[path] for path in paths], name):
        ordered = tuple(paths[number] for number in numbers.flat)
        if axes in ("", "Q"):
            alone.update(ordered)
        else:
            codings = {str([values(members[path], key) for key in CODING]) for path in ordered}
            yield Volume(ordered, numbers.shape, axes, spacing, len(codings) > 1)
    yield from (Volume((path,)) for path in members if path in alone)


def is_image(path: Path) -> bool:
    """Tell whether a file may hold pixels, unlike a report, a spectrum or a directory."""
    with _quietly(), suppress(Exception), path.open("rb") as file:
        return not _non_image_class(_parse(file, stop_before_pixels=True))
    return True


def _non_image_class(header: Any) -> str | None:
    """Return the SOP class's name if the file is surely no image, and not a truncated one."""
    kind = header.file_meta.get("MediaStorageSOPClassUID") or header.get("SOPClassUID")
    # A file that is cut off within its SOP class UID has an empty data set.
    if not kind or not len(header) or _IMAGE_KINDS.search(kind.name):
        return None
    return None if "Rows" in header and "Spectroscopy" not in kind.name else str(kind.name)


@contextmanager
def _quietly() -> Iterator[None]:
    """Suppress pydicom's warnings about non-standard values, which are only copied."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def _parse(file: BinaryIO, **options: bool) -> Any:
    _check_deflated(file)
    dataset = pydicom.dcmread(file, force=True, **options)
    if not dataset.file_meta.get("TransferSyntaxUID"):  # a bare data set, as old scanners sent
        dataset.file_meta.TransferSyntaxUID = _SYNTAXES[dataset.original_encoding]
    return dataset


def _check_deflated(file: BinaryIO) -> None:
    """Apply `check_expansion` to a deflated data set, since pydicom inflates it all at once."""
    head, size = file.read(_HEAD), file.seek(0, os.SEEK_END)
    if head[128:132] == b"DICM" and uid.DeflatedExplicitVRLittleEndian.encode() in head:
        file.seek(144 + int.from_bytes(head[140:144], "little"))  # past the meta information
        stream, unpacked = zlib.decompressobj(-zlib.MAX_WBITS), 0
        with suppress(zlib.error):  # pydicom reports this error later
            while not stream.eof and (piece := file.read(_HEAD)):
                check_expansion(unpacked := unpacked + len(stream.decompress(piece)), size)
    file.seek(0)


def _check_kind(dataset: Any, content: bytes) -> None:
    kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
    if not any(name in dataset for name in dicom_pixels.ELEMENTS):
        if not kind and content[128:132] != b"DICM" and any(content[:128]):
            raise not_a("DICOM")
        if not (other := _non_image_class(dataset)):
            raise damaged("DICOM", "it has no pixels")
        raise FileError(f"it is {other}, and holds no image; name the images instead")
    if dataset.get("Modality") == "SEG" or dataset.BitsAllocated == 1:
        raise FileError("it holds labels, which smoothing would destroy; name the image instead")
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        raise FileError("its pixels are the numbers of colours in a palette; export it as RGB")
    bits = dataset.get("BitsStored", 1)
    if dataset.get("HighBit", bits - 1) != bits - 1 or dataset.BitsAllocated % 8:
        raise FileError("its bits are packed in a retired way; export it from a current viewer")
    if any(
        dataset[tag].value != 1 for tag in range(0x60000100, 0x60200100, 0x20000) if tag in dataset
    ):
        warn("an overlay in the spare bits of its pixels is not kept")
    if "ModalityLUTSequence" in dataset:
        warn("its values come from a look-up table; the stored numbers are denoised instead")


def _coding(dataset: Any, frames: list[Attributes], numbers: Array, stored: Array) -> Coding:
    pairs = np.array([rescaling(frames[number]) for number in numbers.flat])
    slope, intercept = pairs[0].tolist()
    if (pairs != pairs[0]).any():
        slope, intercept = pairs.T.reshape(2, *numbers.shape, 1, 1)
    prefix = {"f4": "Float", "f8": "DoubleFloat"}.get(stored.dtype.str[1:], "")
    ends = [
        end
        for key in ("Value", "RangeLimit")
        for end in _pixel_values(dataset, f"{prefix}PixelPadding{key}")
    ]
    if stored.ndim > 3:
        return Coding(bits=dataset.BitsStored)
    return Coding(
        slope,
        intercept,
        blanks=tuple(ends[:1]),
        padding=(min(ends), max(ends)) if len(set(ends)) > 1 else None,
        bits=None if prefix else dataset.BitsStored,
    )


def _pixel_values(dataset: Any, keyword: str) -> list[float]:
    """Read an element that holds a pixel value. Many files give it as US for signed pixels."""
    is_signed = dataset.get("PixelRepresentation") == 1
    return [v - 2**16 if is_signed and v >= 2**15 else v for v in values(dataset, keyword)]


def _mark_derived(dataset: Any, run: str) -> None:
    old_series = dataset.get("SeriesInstanceUID", "")
    dataset.SeriesInstanceUID = f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'{old_series} {run}').int}"
    dataset.SOPInstanceUID = uid.generate_uid(None)
    if dataset.preamble is None:
        dataset.file_meta = type(dataset.file_meta)()
    else:
        dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    if (dataset.preamble or b"").startswith((b"II", b"MM")):
        log_info("the TIFF header in the DICOM preamble is left out, as the pixels have moved")
        dataset.preamble = bytes(128)
    dataset.ImageType = _derived(dataset.get("ImageType"))
    for name in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        for element in (each for group in dataset.get(name) or () for each in group.iterall()):
            if element.keyword == "FrameType":
                element.value = _derived(element.value)
    if dataset.pop("IconImageSequence", None) is not None:
        log_info("its icon, which shows the old pixels, is left out")
    if [dataset.pop(name) for name in _SIGNATURES if name in dataset]:
        warn("its digital signature no longer holds, and is left out")


def _derived(kinds: Any) -> list[str]:
    rest = [] if isinstance(kinds, str) else list(kinds or ())[1:]
    return ["DERIVED", *(rest or ["SECONDARY"])]


def _widen_extremes(dataset: Any, pixels: Array) -> None:
    """Widen the stated smallest and largest pixel values. Smoothing alone never needs this."""
    for name, pick in ("SmallestImagePixelValue", min), ("LargestImagePixelValue", max):
        if (stated := _pixel_values(dataset, name)) and pixels.itemsize <= 2:
            extreme = pick(stated[0], int(pixels.min()), int(pixels.max()))
            if extreme != stated[0]:
                dataset.add_new(name, "SS" if pixels.dtype.kind == "i" else "US", int(extreme))
