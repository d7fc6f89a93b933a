"""Decoding and encoding the pixels of a DICOM data set."""

import math
from typing import Any

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.encaps import generate_frames
from pydicom.pixels import get_decoder

from tvdenoise.arrays import Array
from tvdenoise.io.document import FileError, damaged, warn
from tvdenoise.io.limits import check_fits

ELEMENTS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")

# pydicom reads these only through further packages, and imagecodecs is already here.
_CODECS = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg8_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
}
_ALWAYS_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
_OF_OLD_ENCODING = ("ExtendedOffsetTable", "ExtendedOffsetTableLengths")
_GREATEST_RLE_RATIO = 64


def frame_count(dataset: Any) -> int:
    """Return the number of frames, which most files of one frame do not state."""
    return int(dataset.get("NumberOfFrames") or 1)


def decode(dataset: Any) -> tuple[Array, str]:
    """Return the stored numbers as (frames, rows, columns[, samples]), and their colour space."""
    syntax, samples = dataset.file_meta.TransferSyntaxUID, dataset.get("SamplesPerPixel", 1)
    shape = (frame_count(dataset), dataset.Rows, dataset.Columns, *[samples] * (samples > 1))
    is_plain = syntax in uid.UncompressedTransferSyntaxes
    if not (is_plain or syntax == uid.RLELossless or syntax in _CODECS):
        raise FileError(f"its pixels are coded as {syntax.name}; export it uncompressed")
    size = math.prod(shape) * dataset.BitsAllocated // 8
    available = next(len(dataset.get(name) or b"") for name in ELEMENTS if name in dataset)
    if dataset.PhotometricInterpretation == "YBR_FULL_422":
        available += available // 2
    if not size or (
        syntax not in _CODECS and size > available * (1 if is_plain else _GREATEST_RLE_RATIO)
    ):
        raise damaged("DICOM", f"it is too short for {' × '.join(map(str, shape))} samples")
    check_fits(shape, dataset.BitsAllocated // 8)
    if syntax in _CODECS and any(not frame.rstrip(b"\0\xff") for frame in _frames(dataset)):
        raise damaged("DICOM", "one of its frames is empty")
    try:
        options = {"raw": syntax not in _CODECS, "allow_excess_frames": False}
        pixels, found = get_decoder(syntax).as_array(dataset, **options)
        space = str(found["photometric_interpretation"])
    except (RuntimeError, NotImplementedError):
        if syntax not in _CODECS:
            raise
        pixels, space = _by_imagecodecs(dataset, syntax, samples)
    space = {"YBR_FULL_422": "YBR_FULL", "YBR_ICT": "RGB", "YBR_RCT": "RGB"}.get(space, space)
    kind = pixels.dtype.kind if "PixelData" not in dataset else "ui"[dataset.PixelRepresentation]
    return np.array(pixels, f"{kind}{dataset.BitsAllocated // 8}").reshape(shape), space


def encode(dataset: Any, pixels: Array, space: str) -> None:
    """Put new pixels into a data set: coded as before if that is plain or RLE, or else plain."""
    syntax = dataset.file_meta.TransferSyntaxUID
    dataset.PhotometricInterpretation = space
    for name in _OF_OLD_ENCODING:
        dataset.pop(name, None)
    if syntax == uid.RLELossless and pixels.itemsize <= 2:
        frames = pixels if len(pixels) > 1 else pixels[0]
        planes = dataset.get("PlanarConfiguration")
        if planes:  # pydicom takes this as the array's layout; RLE itself is always planar
            dataset.PlanarConfiguration = 0
        dataset.compress(syntax, frames, encoding_plugin="pydicom", generate_instance_uid=False)
        if planes:
            dataset.PlanarConfiguration = planes
        return
    if syntax.is_compressed:
        warn(f"it is written uncompressed, and not as {syntax.name}")
        _decompress(dataset)
    if pixels.ndim == 4 and dataset.get("PlanarConfiguration"):
        pixels = np.moveaxis(pixels, -1, 1)
    element = next(dataset[name] for name in ELEMENTS if name in dataset)
    is_big = syntax == uid.ExplicitVRBigEndian
    data = pixels.astype(pixels.dtype.newbyteorder(">" if is_big else "<")).tobytes()
    data += bytes(len(data) % 2)
    if is_big and pixels.itemsize == 1 and element.VR == "OW":
        data = np.frombuffer(data, "u2").byteswap().tobytes()
    element.value = data


def _frames(dataset: Any) -> list[bytes]:
    count = frame_count(dataset)
    frames = list(generate_frames(dataset.PixelData, number_of_frames=count))
    if len(frames) < count:
        raise damaged("DICOM", "some of its frames are missing")
    return frames[:count]


def _by_imagecodecs(dataset: Any, syntax: Any, samples: int) -> tuple[Array, str]:
    space, decoder = dataset.PhotometricInterpretation, getattr(imagecodecs, _CODECS[syntax])
    options = {}
    if syntax in uid.JPEGTransferSyntaxes and samples == 3:
        # The JPEG stream may misstate its colour space, so decode with no colour conversion.
        stored = "RGB" if space == "RGB" or syntax not in _ALWAYS_LOSSY else "YCbCr"
        options = {"colorspace": stored, "outcolorspace": stored}
    pixels = np.stack([decoder(frame, **options) for frame in _frames(dataset)])
    if samples == 3 and pixels.shape[1:] == (3, dataset.Rows, dataset.Columns):
        pixels = np.moveaxis(pixels, 1, -1)
    if dataset.PixelRepresentation and pixels.dtype.kind == "u":
        sign = 1 << (dataset.BitsStored - 1)
        pixels = ((pixels.astype(np.int64) & (2 * sign - 1)) ^ sign) - sign
    return pixels, space


def _decompress(dataset: Any) -> None:
    if dataset.file_meta.TransferSyntaxUID in _ALWAYS_LOSSY:
        dataset.LossyImageCompression = "01"  # the new transfer syntax will not show the loss
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    element = dataset["PixelData"]
    element.is_undefined_length, element.VR = False, "OB" if dataset.BitsAllocated == 8 else "OW"
