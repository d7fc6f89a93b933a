"""WAV sound.

Denoising leaves the number and size of the samples as they were. So the new ones take the place
of the old within the file, and every other chunk (tags, cues, the speaker map) stays as it is.
"""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from tvdenoise.io import riff
from tvdenoise.io.document import Document, FileError, Hints, Part, damaged
from tvdenoise.io.limits import check_fits

# For each encoding: the type that holds it, and its depth. libsndfile fills a type from the top.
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
# What a recorder that could not seek back gives as the length of the samples.
_UNSTATED = 0x7FFFF000


@dataclass(frozen=True)
class _Wrapping:
    before: bytes
    after: bytes
    rate: int
    encoding: str


def read(path: Path, hints: Hints) -> Document:
    """Read the samples as signed counts, or as the floats they are, one column a channel."""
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
        raise damaged("WAV", "it ends before its last sample")  # libsndfile does not mind
    size = samples.size * (1 if encoding.endswith("LAW") else bits // 8)
    wrapping = _Wrapping(content[: span.start], content[span.start + size :], rate, encoding)
    if spare := 8 * samples.itemsize - bits:
        samples >>= spare
    return Document((Part(samples, "XC"[: samples.ndim], bits=bits),), extras=wrapping)


def adapt(document: Document) -> Document:
    """Refuse, since no other format gives a sample rate."""
    raise FileError("WAV needs a sample rate, which this file lacks; write .npy or .csv instead")


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write the new samples, in their old encoding, between the old chunks."""
    wrapping, samples = document.extras, document.parts[0].samples
    assert isinstance(wrapping, _Wrapping)
    if spare := 8 * samples.itemsize - _ENCODINGS[wrapping.encoding][1]:
        samples = samples << spare
    raw = io.BytesIO()
    endian = "BIG" if wrapping.before.startswith(b"RIFX") else "LITTLE"
    soundfile.write(raw, samples, wrapping.rate, wrapping.encoding, endian, "RAW")
    file.writelines([wrapping.before, raw.getbuffer(), wrapping.after])


def _open(path: Path) -> soundfile.SoundFile:
    try:
        # As bytes, since soundfile cannot encode a name that is not UTF-8.
        return soundfile.SoundFile(os.fsencode(path) if os.name == "posix" else path)
    except soundfile.LibsndfileError as error:
        raise damaged("WAV", error.error_string.rstrip(".")) from error
