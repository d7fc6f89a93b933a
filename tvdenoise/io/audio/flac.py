"""FLAC sound. The frames are encoded anew, and the blocks of metadata before them are kept."""

import io
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from tvdenoise.io.document import Document, FileError, Hints, Metadata, Part, damaged, warn
from tvdenoise.io.limits import check_fits
from tvdenoise.io.registry import not_a

_SIGNATURE = b"fLaC"
_SEEK_TABLE, _LAST = 3, 0x80
_ENCODINGS = {8: "PCM_S8", 16: "PCM_16", 24: "PCM_24"}
_MOST_CHANNELS, _ID3V1_SIZE = 8, 128
_MOST_FRAMES_PER_BYTE = 65535 // 8  # reached by a silent block of the maximum length

MetadataBlock = tuple[int, bytes]


@dataclass(frozen=True)
class _Extras:
    blocks: tuple[MetadataBlock, ...] = ()
    before: bytes = b""  # ID3 and APE tags, which some programs put around the stream
    after: bytes = b""


def read(path: Path, hints: Hints) -> Document:
    """Read the samples as signed integers, with one column per channel."""
    content, start = path.read_bytes(), 0
    if content.startswith(b"ID3"):
        start = 10 + _id3_size(content[:10])
    if not content.startswith(_SIGNATURE, start):
        raise not_a("FLAC")
    after = content[_end_of_stream(content) :]
    stream = content[start : len(content) - len(after)]
    ((_, info), *blocks), _ = _split(stream)
    packed = int.from_bytes(info[10:18])
    frames, bits, channels = packed % 2**36, (packed >> 36) % 32 + 1, (packed >> 41) % 8 + 1
    if bits not in _ENCODINGS:
        raise FileError(f"its samples have {bits} bits, not 8, 16 or 24; convert it to WAV first")
    if not frames:
        raise FileError("it is empty, or does not state its length; convert it to WAV first")
    if frames > _MOST_FRAMES_PER_BYTE * len(stream):
        raise damaged("FLAC", f"it is too short for {frames:,} samples")
    dtype = np.dtype("int32" if bits > 16 else "int16")
    check_fits((frames, channels), dtype.itemsize)
    try:
        samples, rate = soundfile.read(io.BytesIO(stream), dtype=dtype.name)
    except soundfile.LibsndfileError as error:
        raise damaged("FLAC", error.error_string.removeprefix("Error : ").rstrip(".")) from error
    if len(samples) < frames:
        raise damaged("FLAC", "it ends before its last sample")
    samples >>= 8 * dtype.itemsize - bits  # libsndfile left-aligns samples in their dtype
    return Document(
        (Part(samples, "XC"[: samples.ndim], bits=bits),),
        Metadata(sample_rate=rate),
        extras=_Extras(tuple(blocks), content[:start], after),
        native=("tags",) if start or after or any(b"=" in body for _, body in blocks) else (),
    )


def adapt(document: Document) -> Document:
    """Accept audio with integer samples of 8, 16 or 24 bits."""
    if not document.metadata.sample_rate:
        raise FileError("FLAC needs a sample rate, which this file lacks; write .npy or .csv")
    part = document.parts[0]
    if part.samples.dtype.kind != "i" or part.bits not in _ENCODINGS:
        raise FileError("FLAC holds only integers of 8, 16 or 24 bits; write .wav instead")
    if part.samples[0].size > _MOST_CHANNELS:
        raise FileError(f"FLAC holds at most {_MOST_CHANNELS} channels; write .wav instead")
    return replace(document, extras=_Extras())


def write(file: BinaryIO, document: Document, name: str) -> None:
    """Write a new STREAMINFO, the old metadata blocks except the seek table, and new frames."""
    extras, part = document.extras, document.parts[0]
    assert isinstance(extras, _Extras)
    assert part.bits
    samples = part.samples << (8 * part.samples.itemsize - part.bits)
    encoded = io.BytesIO()
    rate = document.metadata.sample_rate
    soundfile.write(encoded, samples, rate, _ENCODINGS[part.bits], format="FLAC")
    (info, *_), frames = _split(encoded.getvalue())
    blocks = [info, *(block for block in extras.blocks if block[0] != _SEEK_TABLE)]
    if len(blocks) <= len(extras.blocks):
        warn("its seek table is left out, as the frames have moved; players seek without one")
    file.write(extras.before + _SIGNATURE)
    for number, (kind, body) in enumerate(blocks, 1):
        file.write(bytes([kind | _LAST * (number == len(blocks))]) + len(body).to_bytes(3) + body)
    file.writelines([frames, extras.after])


def _end_of_stream(content: bytes) -> int:
    """Return the offset of the trailing APE, ID3v2 and ID3v1 tags, found from the file's end."""
    end = len(content)
    while end > _ID3V1_SIZE:
        tail = content[end - _ID3V1_SIZE : end]
        if tail.startswith(b"APETAGEX", -32):
            size = int.from_bytes(tail[-20:-16], "little") + 32 * (tail[-9] >> 7)  # and a header
        elif tail.startswith(b"3DI\4", -10):
            size = 20 + _id3_size(tail[-10:])
        else:
            size = _ID3V1_SIZE * tail.startswith(b"TAG")
        if not 0 < size < end:
            break
        end -= size
    return end


def _id3_size(header: bytes) -> int:
    return sum(byte << 7 * place for place, byte in enumerate(header[:5:-1]))


def _split(stream: bytes) -> tuple[list[MetadataBlock], bytes]:
    """Return the blocks of metadata, and the frames that follow them."""
    blocks, at, kind = [], len(_SIGNATURE), 0
    while not kind & _LAST:
        end = at + 4 + int.from_bytes(stream[at + 1 : at + 4])
        if end > len(stream):
            raise damaged("FLAC", "it ends within its metadata")
        kind = stream[at]
        blocks.append((kind & ~_LAST, stream[at + 4 : end]))
        at = end
    return blocks, stream[at:]
