"""WAV sound.

Denoising leaves the number and size of the samples as they were. So the new ones take the place
of the old within the file, and every other chunk (tags, cues, the speaker map) stays as it is.
"""

import io
import os
import struct
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from tvdenoise.arrays import Array
from tvdenoise.io import riff
from tvdenoise.io.document import Document, FileError, Hints, Metadata, Part, damaged
from tvdenoise.io.limits import check_fits

# Each encoding's dtype and bit depth. libsndfile left-aligns samples in their dtype.
_ENCODINGS = {
    "PCM_U8": ("int16", 8),
    "PCM_16": ("int16", 16),
    "PCM_24": ("int32", 24),
    "PCM_32": ("int32", 32),
    "ULAW": ("int16", 16),
    "ALAW": ("int16", 16),
    "FLOAT": ("float32", 32),
    "DOUBLE": ("float64", 64),
}
# A data chunk size of at least this is the placeholder of a recorder that could not seek back.
_UNSTATED = 0x7FFFF000
_EXTENSIBLE = 0xFFFE
_TAGS = (b"LIST", b"id3 ", b"ID3 ", b"bext", b"iXML", b"cue ")


@dataclass(frozen=True)
class _Extras:
    before: bytes
    after: bytes
    rate: int
    encoding: str


def read(path: Path, hints: Hints) -> Document:
    """Read the samples as signed integers or as floats, with one column per channel."""
    with _open(path) as sound:
        if sound.subtype not in _ENCODINGS:
            raise FileError(f"its sound is compressed as {sound.subtype}; convert it to PCM first")
        if not sound.frames:
            raise FileError("it holds no sound")
        dtype, bits = _ENCODINGS[sound.subtype]
        check_fits((sound.frames, sound.channels), np.dtype(dtype).itemsize)
        samples = sound.read(dtype=dtype)
        rate, encoding = sound.samplerate, sound.subtype

    content = path.read_bytes()
    span = next(span for kind, span in riff.chunks(content) if kind == b"data")
    stated = span.stop - span.start
    if content[12:16] == b"ds64":  # where RF64 keeps its sizes
        stated = int.from_bytes(content[28:36], "little")
    elif stated >= _UNSTATED:
        stated = 0
    if span.start + stated > len(content):
        raise damaged("WAV", "it ends before its last sample")  # libsndfile accepts such a file
    size = samples.size * (1 if encoding.endswith("LAW") else bits // 8)
    extras = _Extras(content[: span.start], content[span.start + size :], rate, encoding)
    if encoding in ("PCM_16", "PCM_24", "PCM_32"):
        bits = _valid_bits(content, samples, bits)
    if padding := 8 * samples.itemsize - bits:
        samples >>= padding
    has_tags = any(kind in _TAGS for kind, _ in riff.chunks(content))
    part, native = Part(samples, "XC"[: samples.ndim], bits=bits), ("tags",) if has_tags else ()
    return Document((part,), Metadata(sample_rate=rate), extras=extras, native=native)


def adapt(document: Document) -> Document:
    """Accept another format's sound."""
    part, rate = document.parts[0], document.metadata.sample_rate
    if not rate or not part.bits:
        raise FileError(
            "WAV needs a sample rate, which this file lacks; write .npy or .csv instead"
        )
    encoding, template = "PCM_U8" if part.bits == 8 else f"PCM_{part.bits}", io.BytesIO()
    soundfile.write(template, part.samples, rate, encoding, format="WAV")
    content = template.getvalue()
    span = next(span for kind, span in riff.chunks(content) if kind == b"data")
    extras = _Extras(content[: span.start], content[span.stop :], rate, encoding)
    return replace(document, extras=extras)


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the new samples, in their old encoding, between the old chunks."""
    extras, samples, bits = document.extras, document.parts[0].samples, document.parts[0].bits
    assert isinstance(extras, _Extras)
    if padding := 8 * samples.itemsize - (bits or _ENCODINGS[extras.encoding][1]):
        samples = samples << padding
    raw = io.BytesIO()
    endian = "BIG" if extras.before.startswith(b"RIFX") else "LITTLE"
    soundfile.write(raw, samples, extras.rate, extras.encoding, endian, "RAW")
    file.writelines([_with_peaks(extras.before, samples), raw.getbuffer(), extras.after])


def _with_peaks(header: bytes, samples: Array) -> bytes:
    """Update the PEAK chunk of a float file: the value and position of each channel's peak."""
    order, levels = ">" if header.startswith(b"RIFX") else "<", samples.reshape(len(samples), -1)
    for kind, span in riff.chunks(header):
        fits = span.stop - span.start == 8 + 8 * levels.shape[1]
        if kind == b"PEAK" and fits and samples.dtype.kind == "f":
            places = enumerate(abs(levels).argmax(axis=0))
            peaks = (struct.pack(f"{order}fI", abs(levels[at, k]), at) for k, at in places)
            return header[: span.start + 8] + b"".join(peaks) + header[span.stop :]
    return header


def _valid_bits(content: bytes, samples: Array, stored: int) -> int:
    """Return the header's valid bits, such as 24 of 32, if the padding bits are all zero."""
    order = ">" if content.startswith(b"RIFX") else "<"
    header = next(content[span] for kind, span in riff.chunks(content) if kind == b"fmt ")
    is_extensible = struct.unpack_from(f"{order}H", header) == (_EXTENSIBLE,)
    (valid,) = struct.unpack_from(f"{order}H", header, 18 if is_extensible else 14)
    if not 1 < valid < stored:
        return stored
    return stored if (samples & ((1 << (8 * samples.itemsize - valid)) - 1)).any() else int(valid)


def _open(path: Path) -> soundfile.SoundFile:
    try:
        # As bytes, since soundfile cannot encode a name that is not UTF-8.
        return soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path)
    except soundfile.LibsndfileError as error:
        raise damaged("WAV", error.error_string.rstrip(".")) from error
