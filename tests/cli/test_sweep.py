"""Real files of every kind, where the folder of them is at hand, against independent readers."""

import re
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
import soundfile
import tifffile
from PIL import ExifTags, Image

from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("ignore::tvdenoise.io.FileWarning")


def files(folder):
    found = [path for path in sorted(folder.iterdir()) if not path.name.startswith("LICENSE")]
    assert found
    return found


def exif_view(image):
    """All but the thumbnail, which would show the old pixels."""
    exif = image.getexif()
    return str([dict(exif), exif.get_ifd(ExifTags.IFD.Exif), exif.get_ifd(ExifTags.IFD.GPSInfo)])


def png_view(path):
    with Image.open(path) as image:
        image.load()
        # A palette's transparency becomes alpha, and is then compared among the pixels.
        info = {key: image.info[key] for key in image.info.keys() - {"transparency", "interlace"}}
        return imagecodecs.png_decode(path.read_bytes()), info | {"exif": exif_view(image)}


def colors(page):
    stored = page.asarray()
    return stored if page.colormap is None else page.colormap.T[stored.astype(int)]


def tiff_view(path):
    kept = (270, 274, 305, 700, 33550, 33922, 34735, 34665, 34675, 42113)
    with tifffile.TiffFile(path) as tiff:
        pages = [page.aspage() for page in tiff.pages]
        tags = [[str(page.tags.valueof(code)).replace("'", "") for code in kept] for page in pages]
        pixels = [colors(page) for page in pages]
    return [
        array / np.iinfo(array.dtype).max if array.dtype.kind == "u" else array for array in pixels
    ], tags


def wav_view(path):
    return soundfile.read(path), soundfile.info(path).subtype


def jpeg_view(path):
    with Image.open(path) as image:
        resources = image.info.get("photoshop", {})
        kept = {code: resources[code] for code in resources.keys() - {1033, 1036, 4999}}  # previews
        info = [image.info.get(key) for key in ("icc_profile", "dpi")]
        return image.mode, image.size, exif_view(image), info, kept


@pytest.mark.parametrize(
    ("kind", "view"),
    [("png", png_view), ("tiff", tiff_view), ("wav", wav_view), ("jpeg", jpeg_view)],
)
def test_encoding_afresh_loses_nothing(kind, view, shared_data, tmp_path):
    for source in files(shared_data / kind):
        io.write(tmp_path / source.name, replace(io.read(source), original=None))
        np.testing.assert_equal(view(tmp_path / source.name), view(source), source.name)


@pytest.mark.parametrize(
    ("kind", "view"), [("png", png_view), ("tiff", tiff_view), ("wav", wav_view)]
)
def test_changed_samples_are_found_by_another_reader(kind, view, shared_data, tmp_path):
    """Each file is turned upside down or back to front, which any encoding can hold exactly."""
    for source in files(shared_data / kind):
        document = io.read(source)
        parts = tuple(
            replace(part, samples=np.flip(part.samples, max(part.axes.find("Y"), 0)))
            for part in document.parts
        )
        io.write(tmp_path / source.name, replace(document, parts=parts, original=None))
        before, after = view(source)[0], view(tmp_path / source.name)[0]
        if kind == "tiff":
            with tifffile.TiffFile(source) as tiff:
                rows = [page.aspage().axes.index("Y") for page in tiff.pages]
            expected = list(map(np.flip, before, rows))
        else:
            expected = before[::-1] if kind == "png" else (before[0][::-1], before[1])
        np.testing.assert_equal(after, expected, source.name)


@pytest.mark.parametrize("kind", ["png", "tiff", "wav", "jpeg", "signals"])
def test_weight_zero_gives_every_file_back(kind, command, shared_data, tmp_path):
    sources = files(shared_data / kind)
    assert command("denoise", *sources, "-o", "out", "--weight", 0).status == 0
    for source in sources:
        assert (tmp_path / "out" / source.name).read_bytes() == source.read_bytes(), source.name


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("nile.csv", "100 samples of column volume;"),
        ("co2_weekly.csv", "2284 samples of column co2;"),
        ("well_log.txt", "4050 samples of column 1;"),
        ("brent_daily.csv", "8195 samples of column Series ID"),
        ("AirQualityUCI.csv", r"9357 samples of columns CO\(GT\), .*, T, RH, AH;"),
        ("scope_DS1052E.csv", r"8192 samples of columns Voltage \(V\), Voltage \(V\);"),
        ("scope_DS1054Z-A.csv", "1200 samples of columns CH1, CH2, CH3, CH4;"),
        ("scope_DS1102E-B.csv", "600 samples of column CH1;"),
    ],
)
def test_the_right_columns_are_denoised(name, said, command, shared_data, tmp_path):
    source = shared_data / "signals" / name
    assert re.search(said, command("denoise", source, "-o", name).stderr)
    before, after = source.read_text(), (tmp_path / name).read_text()
    assert before != after
    if name != "well_log.txt":
        first_cells = re.compile(r"^[^,;\n]*", re.MULTILINE)
        assert first_cells.findall(after) == first_cells.findall(before)
