"""PNG at every depth and colour type."""

import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from tvdenoise import io


def chunk(kind, body):
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def png(path, rows, width, depth, color_type, extra=b"", height=None):
    """Write a PNG straight from its specification: unfiltered rows of bytes."""
    header = struct.pack(">IIBBBBB", width, height or len(rows), depth, color_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + bytes(row) for row in rows))
    chunks = chunk(b"IHDR", header) + extra + chunk(b"IDAT", pixels) + chunk(b"IEND", b"")
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + chunks)
    return path


def depth_and_type(path):
    return tuple(path.read_bytes()[24:26])


@pytest.mark.parametrize("depth", [8, 16])
@pytest.mark.parametrize(("color_type", "count"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_depth_and_alpha_survive(depth, color_type, count, tmp_path, rng, rewrite):
    pixels = rng.integers(0, 2**depth, (5, 7, count)).astype(f">u{depth // 8}")
    source = png(tmp_path / "in.png", [row.tobytes() for row in pixels], 7, depth, color_type)
    target = rewrite(source, lambda data: data // 2)

    expected = pixels.copy()
    expected[..., : 1 if count < 3 else 3] //= 2
    assert depth_and_type(target) == (depth, color_type)
    np.testing.assert_equal(np.atleast_3d(imagecodecs.png_decode(target.read_bytes())), expected)


@pytest.mark.parametrize(
    ("depth", "row", "levels"),
    [(1, [0b10100000], [1, 0, 1]), (2, [0b11000100], [3, 0, 1]), (4, [0xF0, 0x70], [15, 0, 7])],
)
def test_low_depths_keep_their_own_levels(depth, row, levels, tmp_path, rewrite):
    source, top = png(tmp_path / "in.png", [row] * 2, 3, depth, 0), 2**depth - 1
    assert io.read(source).parts[0].data[0].tolist() == levels
    target = rewrite(source, lambda data: data + 1.0)
    assert depth_and_type(target) == (depth, 0)
    shown = [min(level + 1, top) * 255 // top for level in levels]
    assert np.asarray(Image.open(target).convert("L")).tolist() == [shown] * 2


def test_a_palette_is_denoised_as_colours(tmp_path, rewrite):
    extra = chunk(b"PLTE", bytes([200, 0, 0, 0, 100, 50])) + chunk(b"tRNS", b"\x80")
    source = png(tmp_path / "in.png", [[0, 1]], 2, 8, 3, extra + chunk(b"bKGD", b"\1"))
    target = rewrite(source, lambda data: data / 2)
    assert np.asarray(Image.open(target)).tolist() == [[[100, 0, 0, 128], [0, 50, 25, 255]]]
    assert chunk(b"bKGD", struct.pack(">3H", 0, 100, 50)) in target.read_bytes()
    assert rewrite(source, lambda data: data).read_bytes() == source.read_bytes()


def test_a_transparent_colour_neither_moves_nor_spreads(tmp_path, rewrite):
    source = png(tmp_path / "in.png", [[10, 20, 90]], 3, 8, 0, chunk(b"tRNS", b"\0\x0a"))
    target = rewrite(source, lambda data: data / 2)  # 20 would land on the transparent 10
    assert depth_and_type(target) == (8, 0)
    shown = np.asarray(Image.open(target).convert("LA"))
    assert shown.tolist() == [[[10, 0], [11, 255], [45, 255]]]


def test_every_other_chunk_is_kept(tmp_path, rewrite):
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Title", "Scan")
    notes.add_itxt("Author", "Zoë", zip=True)
    notes.add(b"gAMA", (45455).to_bytes(4))
    exif = Image.Exif()
    exif[274] = 6
    source = tmp_path / "in.png"
    Image.new("RGB", (3, 2), "teal").save(
        source, pnginfo=notes, dpi=(300, 150), icc_profile=b"profile", exif=exif
    )
    before, after = Image.open(source), Image.open(rewrite(source, lambda data: data + 1))
    assert (after.size, after.info) == (before.size, before.info)


def test_an_animation_is_refused(tmp_path):
    frames = [Image.new("L", (4, 4), level) for level in (0, 9)]
    frames[0].save(tmp_path / "in.png", save_all=True, append_images=frames[1:])
    with pytest.raises(io.FileError, match="animation"):
        io.read(tmp_path / "in.png")


def test_a_header_beyond_memory_is_refused_undecoded(tmp_path):
    source = png(tmp_path / "in.png", [[0]], 10**6, 8, 2, height=10**6)
    with pytest.raises(io.FileError, match=r"1000000 × 1000000 × 3 .* limit of [\d.]+ GiB"):
        io.read(source)
