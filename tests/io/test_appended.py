"""What lies around the samples of JPEG, PNG, WAV and FLAC, and whether it still holds."""

import hashlib
import logging
import struct
import zlib

import numpy as np
import pytest
import soundfile
from PIL import Image
from scipy.io import wavfile

from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("error::tvdenoise.io.FileWarning")

VIDEO = b"\0\0\0\x18ftypmp42 and \xff\xd9 frames"
XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description GCamera:MotionPhoto="1" xmp:Rating="5">'
    b"<Container:Directory>items</Container:Directory></rdf:Description></x:xmpmeta>"
)


def halve(data):
    return data // 2


def chunk(kind, body):
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


@pytest.fixture
def photo(rng):
    return Image.fromarray(rng.integers(0, 256, (24, 32, 3), np.uint8))


@pytest.mark.parametrize("progressive", [False, True])
def test_a_motion_photo_keeps_its_video(progressive, photo, tmp_path, rewrite):
    source = tmp_path / "in.jpg"
    photo.save(source, xmp=XMP, progressive=progressive)
    source.write_bytes(source.read_bytes() + VIDEO)
    target = rewrite(source, halve)
    assert target.read_bytes().endswith(b"\xff\xd9" + VIDEO)
    assert Image.open(target).info["xmp"] == XMP
    with pytest.warns(io.FileWarning, match="cannot keep its video"):
        xmp = Image.open(rewrite(source, halve, "out.png")).info["xmp"]
    assert [word in xmp for word in (b"Motion", b"Container", b"Rating")] == [False, False, True]


def test_a_listed_gain_map_is_found_again(photo, tmp_path, rewrite):
    source, gain = tmp_path / "in.jpg", Image.new("RGB", (4, 4), (90, 90, 90))
    photo.save(source, "MPO", save_all=True, append_images=[gain])
    packet = b"http://ns.adobe.com/xap/1.0/\0" + XMP
    segment = b"\xff\xd8\xff\xe1" + (len(packet) + 2).to_bytes(2) + packet
    source.write_bytes(segment + source.read_bytes()[2:] + VIDEO)
    target = rewrite(source, halve)
    with Image.open(target) as after:
        after.seek(1)
        np.testing.assert_equal(np.asarray(after), np.asarray(gain))
    assert target.read_bytes().endswith(VIDEO)


def test_a_noisy_preview_is_dropped(photo, tmp_path, rewrite):
    photo.save(tmp_path / "in.jpg", "MPO", save_all=True, append_images=[photo])
    with pytest.warns(io.FileWarning, match="only its main picture"):
        target = rewrite(tmp_path / "in.jpg", halve)
    assert (Image.open(target).format, target.read_bytes().count(b"\xff\xd9")) == ("JPEG", 1)


def test_png_chunks_that_depend_on_the_pixels_are_dropped(photo, tmp_path, rewrite):
    source = tmp_path / "in.png"
    photo.save(source)
    content, kinds = source.read_bytes(), (b"iDOT", b"gAMA", b"prVt")
    source.write_bytes(
        content[:33] + b"".join(chunk(k, b"\0\0\xb1\x8f") for k in kinds) + content[33:]
    )
    with pytest.warns(io.FileWarning, match="iDOT"):
        after = rewrite(source, halve).read_bytes()
    assert [kind in after for kind in kinds] == [False, True, True]


def test_a_png_with_a_palette_of_greys_stays_grey(photo, tmp_path, rewrite):
    photo.convert("L").convert("P").save(tmp_path / "in.png")
    after = np.asarray(Image.open(rewrite(tmp_path / "in.png", halve)))
    np.testing.assert_equal(after, np.asarray(photo.convert("L")) // 2)


def test_libpng_speaks_only_through_a_warning(tmp_path, caplog):
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 2, 2, 8, 0, 0, 0, 0))
    surplus = chunk(b"IDAT", zlib.compress(bytes(60)))
    (tmp_path / "in.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + surplus + chunk(b"IEND", b""))
    with caplog.at_level(logging.WARNING), pytest.warns(io.FileWarning, match="PNG is irregular"):
        io.read(tmp_path / "in.png")
    assert not caplog.records


def test_wav_leaves_the_padding_of_24_bits_in_32_empty(tmp_path, rewrite):
    source = tmp_path / "in.wav"
    soundfile.write(source, np.array([3, -7, 9], "i4") << 8, 8000, "PCM_32", format="WAVEX")
    content = bytearray(source.read_bytes())
    content[38] = 24
    source.write_bytes(content)
    assert wavfile.read(rewrite(source, lambda data: data * 0.6))[1].tolist() == [512, -1024, 1280]


def test_wav_notes_its_new_peak(tmp_path, rewrite):
    soundfile.write(tmp_path / "in.wav", [1, 0, -0.5], 8000, "FLOAT")
    after = rewrite(tmp_path / "in.wav", lambda data: data * [0, 1, 0.5]).read_bytes()
    assert struct.unpack_from("<fI", after, after.index(b"PEAK") + 16) == (0.25, 2)


@pytest.mark.parametrize("bits", [8, 16, 24])
def test_flac_keeps_depth_tags_and_picture(bits, tmp_path, rng, rewrite):
    source, encoding = tmp_path / "in.flac", "PCM_S8" if bits == 8 else f"PCM_{bits}"
    counts = rng.integers(-100, 100, (500, 2), "i4")
    with soundfile.SoundFile(source, "w", 22050, 2, encoding) as sound:
        sound.artist = "Wren"
        sound.write(counts << (32 - bits))
    body = struct.pack(">II9sI4II5s", 3, 9, b"image/png", 0, 1, 1, 8, 0, 5, b"cover")
    picture, seek_table = b"\6" + len(body).to_bytes(3) + body, b"\3\0\0\x12" + bytes(18)
    content = source.read_bytes()
    source.write_bytes(content[:42] + picture + seek_table + content[42:])
    with pytest.warns(io.FileWarning, match="seek table"):
        target = rewrite(source, halve)
    with soundfile.SoundFile(target) as sound:
        assert (sound.subtype, sound.samplerate, sound.artist) == (encoding, 22050, "Wren")
        np.testing.assert_equal(sound.read(dtype="int32") >> (32 - bits), counts // 2)
    raw = (counts // 2).astype("<i4").view("u1").reshape(-1, 4)[:, : bits // 8].tobytes()
    assert target.read_bytes()[26:42] == hashlib.md5(raw).digest()
    assert picture in target.read_bytes()


@pytest.mark.parametrize("names", [("in.wav", "out.flac"), ("in.flac", "out.wav")])
def test_sound_passes_between_wav_and_flac(names, tmp_path, rewrite):
    soundfile.write(tmp_path / names[0], [0.5, -0.25, 0.125], 8000, "PCM_24")
    with soundfile.SoundFile(rewrite(tmp_path / names[0], halve, names[1])) as sound:
        assert (sound.subtype, sound.samplerate) == ("PCM_24", 8000)
        assert sound.read().tolist() == [0.25, -0.125, 0.0625]


@pytest.mark.parametrize("has_header", [False, True])
@pytest.mark.parametrize("last", [b"", b"TAG" + bytes(125)])
def test_flac_keeps_an_ape_tag(has_header, last, tmp_path, rng, rewrite):
    item = struct.pack("<II", 4, 0) + b"Title\0tone"
    end = b"APETAGEX" + struct.pack("<IIII8x", 2000, len(item) + 32, 1, has_header << 31)
    tags = end * has_header + item + end + last
    samples = rng.integers(-999, 999, 500, "i2")
    soundfile.write(source := tmp_path / "in.flac", samples, 8000)
    source.write_bytes(source.read_bytes() + tags)
    target = rewrite(source, halve)
    assert target.read_bytes().endswith(tags)
    np.testing.assert_array_equal(soundfile.read(target, dtype="i2")[0], samples // 2)
