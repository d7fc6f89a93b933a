"""Damaged files, wrong names, and writes that do not finish."""

import gc

import numpy as np
import pytest
import soundfile
from PIL import Image

from tvdenoise import io
from tvdenoise.io import limits


@pytest.mark.parametrize("fraction", [0.02, 0.5, 0.9])
@pytest.mark.parametrize(
    "suffix", ["png", "jpg", "webp", "bmp", "tif", "npy", "xlsx", "wav", "rf64.wav"]
)
def test_a_file_cut_short_is_refused(suffix, fraction, tmp_path, rng):
    path = tmp_path / f"in.{suffix}"
    if suffix.endswith("wav"):
        soundfile.write(path, rng.random(900), 8000, format=suffix.split(".")[0])
    else:
        io.write(path, rng.integers(0, 256, (40, 40), np.uint8))
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with pytest.raises(io.FileError, match="damaged or cut short"):
        io.read(path)


def test_content_overrules_a_wrong_extension(tmp_path, rewrite):
    Image.new("L", (4, 4), 9).save(tmp_path / "in.jpg", "PNG")
    with pytest.warns(io.FileWarning, match="this is a PNG file"):
        target = rewrite(tmp_path / "in.jpg", lambda data: data)
    assert Image.open(target).format == "JPEG"


@pytest.mark.parametrize(
    ("name", "message"), [("in.png", "not a PNG file"), ("in.doc", r"not a known .* \.csv")]
)
def test_an_extension_that_fits_nothing_is_refused(name, message, tmp_path):
    (tmp_path / name).write_text("1\n2\n")
    with pytest.raises(io.FileError, match=message):
        io.read(tmp_path / name)


def test_a_200_megapixel_scan_is_within_the_limit_of_a_laptop(monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 16 * 2**30)
    limits.check_fits((10_000, 20_000, 3), 2)
    with pytest.raises(io.FileError, match=r"limit of 16\.0 GiB"):
        limits.check_fits((100_000, 20_000, 3), 2)


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_an_unfinished_write_leaves_the_earlier_file_alone(error, tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("earlier")

    def write_half():
        with io.atomic_write(path) as file:
            file.write(b"half")
            file.flush()
            assert path.read_text() == "earlier"  # which is what a kill would leave
            raise error

    with pytest.raises(error):
        write_half()
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]


def test_replacing_a_file_keeps_its_links_and_permissions(tmp_path):
    real, link = tmp_path / "real.csv", tmp_path / "link.csv"
    real.touch(mode=0o600)
    link.symlink_to(real)
    with io.atomic_write(link) as file:
        file.write(b"new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


def test_checking_a_path_leaves_nothing_behind(tmp_path):
    io.check_writable(tmp_path / "new" / "out.png")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("lacking", [50, 3000])
@pytest.mark.parametrize("suffix", ["png", "jpg", "webp", "bmp", "tif", "npy", "xlsx", "csv"])
def test_a_disk_that_fills_even_at_the_last_bytes_is_noticed(suffix, lacking, tmp_path, rng):
    resource = pytest.importorskip("resource")
    path, pixels = tmp_path / f"out.{suffix}", rng.integers(0, 256, (90, 90), np.uint8)
    io.write(path, pixels)
    earlier, usual = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(earlier) - lacking, usual[1]))
    try:
        with pytest.raises(OSError, match=r"too large|No space|written"):
            io.write(path, pixels)
        gc.collect(1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [earlier]
