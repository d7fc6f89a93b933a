"""FITS. Each science image is a part; every other HDU is copied byte for byte."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

import tvdenoise
from tvdenoise.arrays import Array
from tvdenoise.io.document import Document, FileError, Hints, Part, damaged, warn
from tvdenoise.io.limits import check_expansion, check_fits, check_memory
from tvdenoise.io.registry import not_a
from tvdenoise.io.science import fits_meaning, gzip_io
from tvdenoise.io.science.coding import Coding, value_range

_BLOCK = 2880
_CARD, _NOT_ASCII = re.compile(rb"(?s).{80}"), re.compile(rb"[^ -~]")
_SCALING = ("BSCALE", "BZERO", "BLANK")


class _Image(NamedTuple):
    number: int
    stored: Array
    coding: Coding
    is_flipped: bool = False  # the file stores each integer with its sign bit inverted


@dataclass(frozen=True)
class _Extras:
    content: bytes
    images: tuple[_Image, ...]
    after: bytes


def read(path: Path, hints: Hints) -> Document:
    """Read the science images, or the one named, in physical values."""
    with gzip_io.open_input(path) as file:
        content, after = _read_hdus(file, path.stat().st_size, gzip_io.is_gzipped(path))
    return _parse(content, hints, after)


def adapt(document: Document) -> Document:
    """Accept one array of real numbers, as the primary image."""
    part = document.only_part("FITS")
    if "S" in part.axes or part.samples.dtype.kind == "c":
        raise FileError("FITS is written without colours or complex numbers; write .npy instead")
    wider = {"bool": "u1", "float16": "f4"}.get(part.samples.dtype.name, part.samples.dtype)
    fits.PrimaryHDU(samples := part.samples.astype(wider)).writeto(content := io.BytesIO())
    extras = _parse(content.getvalue(), Hints(array="0")).extras
    return replace(document, parts=(replace(part, samples=samples),), extras=extras)


def as_floats(document: Document) -> Document:
    """Return the document unchanged. `write` stores floats unscaled, with NaN for a blank."""
    return document


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the file, with HISTORY and new checksums in the primary and each denoised HDU."""
    extras = document.extras
    assert isinstance(extras, _Extras)
    content, pairs = extras.content, zip(extras.images, document.parts, strict=True)
    changed = {image.number: (image, part.samples) for image, part in pairs}
    history = f"Denoised by tvdenoise {tvdenoise.__version__}: {document.provenance}".strip(": ")
    with _opened(content) as hdus, gzip_io.open_output(file, name) as output:
        for number, hdu in enumerate(hdus):
            start, data_start, end = _extent(hdu)
            if number and number not in changed:
                output.write(content[start:end])
                continue
            header = _header(content[start:data_start])
            data = content[data_start:end]
            if number in changed:
                image, values = changed[number]
                if document.is_retyped:
                    image = _as_floats(image, values, header)
                    values = image.stored
                stored = image.coding.encode(values, image.stored)
                _update_range(header, image, stored)
                stored = _flipped(stored) if image.is_flipped else stored
                data = stored.tobytes()
                if isinstance(hdu, fits.CompImageHDU):
                    data = _compressed(hdu, stored, header)
            if document.format == "FITS" or document.provenance:
                header.add_history(history)
            data += bytes(-len(data) % _BLOCK)
            output.writelines([_with_checksums(header, data, content[start:data_start]), data])
        output.write(extras.after)


@contextmanager
def _opened(content: bytes) -> Iterator[Any]:
    # Non-standard cards are common, and do not affect the samples.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        with fits.open(io.BytesIO(content), do_not_scale_image_data=True, uint=False) as hdus:
            yield hdus


def _extent(hdu: Any) -> tuple[int, int, int]:
    """Return the offsets of an HDU's header, of its data, and of the end of its padded data."""
    info = hdu.fileinfo()
    return info["hdrLoc"], info["datLoc"], info["datLoc"] + info["datSpan"]


def _read_hdus(file: BinaryIO, size: int, gzipped: bool) -> tuple[bytes, bytes]:
    """Return the bytes of all HDUs in a file of `size` bytes, and the bytes that follow them."""
    block, pieces = file.read(_BLOCK), list[bytes]()
    if not block.startswith(b"SIMPLE"):
        raise not_a("FITS")
    in_headers = in_data = 0
    while not pieces or block.startswith(b"XTENSION"):
        blocks = [block]
        while not re.match(rb"(?s)(.{80})*?END[ \0]{77}", blocks[-1]):
            if len(blocks[-1]) < _BLOCK or not any(blocks[-1]):
                raise damaged("FITS", f"the header of HDU {len(pieces) // 2} has no end")
            check_expansion(in_headers + _BLOCK * len(blocks), size)
            blocks.append(file.read(_BLOCK))
        text = b"".join(blocks)
        check_expansion(in_headers := in_headers + len(text), size)
        length = _data_length(_header(text))
        gzip_io.check_holds("FITS", in_data + length - _BLOCK, size, gzipped)
        check_memory(4 * (in_data := in_data + length), f"{in_data:,} bytes")
        pieces += text, file.read(length)
        block = file.read(_BLOCK)
    return b"".join(pieces), gzip_io.trailer(file, block)


def _data_length(header: Any) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        if header.get("GROUPS") is True:  # random groups have NAXIS1 = 0, which does not count
            header["NAXIS1"] = 1
        return max(int(header.data_size_padded), 0)


def _parse(content: bytes, hints: Hints, after: bytes = b"") -> Document:
    with _opened(content) as hdus:
        _, data_start, end = _extent(hdus[-1])
        is_compressed = isinstance(hdus[-1], fits.CompImageHDU)
        # Some programs leave out the last padding, which loses nothing.
        if (end - _BLOCK + 1 if is_compressed else data_start + hdus[-1].size) > len(content):
            raise damaged("FITS", "it ends before its last sample")
        if content[end : end + 8] == b"XTENSION":
            raise damaged("FITS", f"the header of HDU {len(hdus)} cannot be read")
        images, parts = [], []
        for number in fits_meaning.chosen(hdus, hints.array):
            hdu = hdus[number]
            check_fits(hdu.shape, abs(hdu.header["BITPIX"]) // 8)
            _verify_datasum(content, hdu, number)
            images.append(image := _image(hdu, number, hints.takes_all))
            part = fits_meaning.described(image.stored, hdu.header, hdus[0].header)
            parts.append(image.coding.decoded(part))
    extras = _Extras(content, tuple(images), after)
    return Document(tuple(parts), extras=extras, native=("FITS headers",))


def _image(hdu: Any, number: int, takes_all: bool) -> _Image:
    header = hdu.header
    slope, intercept, blank = (header.get(key) for key in _SCALING)
    stored = np.array(hdu.data, hdu.data.dtype.newbyteorder(">"))
    has_blank = isinstance(blank, int) and stored.dtype.kind in "iu" and not takes_all
    blanks = np.array([blank] if has_blank else [])
    if stored.dtype.kind in "iu" and slope in (None, 1) and intercept == _flip_bzero(stored.dtype):
        # This BZERO is how FITS stores unsigned integers, and signed bytes.
        coding = Coding(blanks=tuple(float(each) + intercept for each in blanks))
        return _Image(number, _flipped(stored), coding, is_flipped=True)
    return _Image(number, stored, Coding(slope or 1.0, intercept or 0.0, tuple(blanks.tolist())))


def _as_floats(image: _Image, values: Array, header: Any) -> _Image:
    """Return a float32 image of `values`, and update BITPIX and the scaling in `header`."""
    header["ZBITPIX" if "ZBITPIX" in header else "BITPIX"] = -32
    for key in _SCALING:
        header.remove(key, ignore_missing=True, remove_all=True)
    blanks = np.array(image.coding.blanks if image.coding.is_plain else (), "f4")
    stored = np.where(np.isin(values, blanks), np.nan, values).astype(">f4")
    return _Image(image.number, stored, Coding())


def _flip_bzero(dtype: np.dtype[Any]) -> int:
    return -128 if dtype.kind == "u" else 1 << (8 * dtype.itemsize - 1)


def _flipped(values: Array) -> Array:
    other = np.dtype(f">{'i' if values.dtype.kind == 'u' else 'u'}{values.itemsize}")
    flipped = np.array(values, values.dtype.newbyteorder(">"), order="C")
    flipped.reshape(-1).view(np.uint8)[:: values.itemsize] ^= 0x80
    return flipped.view(other)


def _update_range(header: Any, image: _Image, stored: Array) -> None:
    keys = "DATAMIN", "DATAMAX"
    if any(key in header for key in keys):
        ends = value_range(image.coding.decoded(Part(stored, ""))) or ()
        header.update(
            {key: float(end) for key, end in zip(keys, ends, strict=False) if key in header}
        )


def _compressed(hdu: Any, stored: Array, header: Any) -> bytes:
    """Compress samples losslessly, and update the compression keywords in the table's `header`."""
    is_float = stored.dtype.kind == "f"
    kind = hdu.compression_type
    if is_float or kind not in ("RICE_1", "GZIP_1", "GZIP_2"):
        kind = "GZIP_2"
    new = fits.CompImageHDU(
        stored.astype(stored.dtype.newbyteorder("=")),
        compression_type=kind,
        tile_shape=hdu.tile_shape,
        **({"quantize_level": 0} if is_float else {}),
    )
    fits.HDUList([fits.PrimaryHDU(), new]).writeto(file := io.BytesIO())
    with fits.open(io.BytesIO(file.getvalue()), disable_image_compression=True) as hdus:
        table, (_, data_start, end) = hdus[1].header, _extent(hdus[1])
    described = re.compile(
        r"NAXIS[12]|PCOUNT|TFIELDS|THEAP|T(TYPE|FORM)\d+|Z(CMPTYPE|QUANTIZ|DITHER0|SCALE|ZERO)"
        r"|Z(NAME|VAL|TILE)\d+|ZHECKSUM|ZDATASUM" + ("|ZBLANK" if is_float else "")
    )
    for key in [key for key in header if described.fullmatch(key) and key not in table]:
        del header[key]
    for key in filter(described.fullmatch, table):
        header[key] = table[key]
    return file.getvalue()[data_start:end]


def _checksum(data: bytes) -> int:
    """Return the 32-bit ones' complement sum of the FITS checksum convention."""
    total = int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))
    return total and (total - 1) % 0xFFFFFFFF + 1


def _verify_datasum(content: bytes, hdu: Any, number: int) -> None:
    start, data_start, end = _extent(hdu)
    stated = re.search(rb"^(?:.{80})*?DATASUM = ' *(\d+)", content[start:data_start], re.DOTALL)
    if stated and int(stated[1]) not in (0, _checksum(content[data_start:end])):
        warn(
            f"HDU {number} fails its checksum, so it is damaged or was edited; compare a fresh copy"
        )


def _with_checksums(header: Any, data: bytes, old: bytes) -> bytes:
    """Encode an HDU's header, with DATASUM and CHECKSUM updated if it has them."""
    if "DATASUM" in header or "CHECKSUM" in header:
        header["DATASUM"] = str(_checksum(data)), "data unit checksum"
    if "CHECKSUM" in header:
        header["CHECKSUM"] = "0" * 16, "HDU checksum"
        total = _checksum(_header_bytes(header, old) + _checksum(data).to_bytes(4))
        header["CHECKSUM"] = _ascii_checksum(total ^ 0xFFFFFFFF)
    return _header_bytes(header, old)


def _header(text: bytes) -> Any:
    return fits.Header.fromstring(_NOT_ASCII.sub(b"?", text))


def _header_bytes(header: Any, old: bytes) -> bytes:
    """Encode a header. Cards that are unchanged from `old` get back their non-ASCII bytes."""
    original = {_NOT_ASCII.sub(b"?", card): card for card in _CARD.findall(old)}
    return b"".join(original.get(card, card) for card in _CARD.findall(header.tostring().encode()))


def _ascii_checksum(word: int) -> str:
    """Encode a 32-bit checksum as 16 alphanumeric characters (Seaman, Pence and Rots)."""
    columns = []
    for byte in word.to_bytes(4):
        codes = [ord("0") + byte // 4 + byte % 4, *[ord("0") + byte // 4] * 3]
        for pair in (0, 2):
            while not bytes(codes[pair : pair + 2]).isalnum():
                codes[pair], codes[pair + 1] = codes[pair] + 1, codes[pair + 1] - 1
        columns.append(codes)
    # The value begins in column 12 of its card, one byte before a word does.
    return bytes(np.roll(np.array(columns, np.uint8).T.ravel(), 1)).decode()
