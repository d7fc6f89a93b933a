"""TIFFs that point outside their tags, or outside themselves, and TIFFs that claim too much."""

import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("error::tvdenoise.io.FileWarning")

CASES = Path(__file__).parent / "cases"
EXIF, ISO, MAKER_NOTE = 34665, 34855, 37500


def halve(data):
    return data // 2


def set_tag(path, name, value):
    with tifffile.TiffFile(path, mode="r+") as tiff:
        tiff.pages.first.tags[name].overwrite(value)


@pytest.mark.parametrize(("name", "kind"), [("scanimage.tif", "scanimage"), ("olympus.tif", "sis")])
def test_metadata_outside_the_tags_survives(name, kind, rewrite):
    target = rewrite(CASES / name, halve)
    with tifffile.TiffFile(CASES / name) as before, tifffile.TiffFile(target) as after:
        np.testing.assert_array_equal(after.asarray(), before.asarray() // 2, strict=True)
        assert after.series[0].axes == before.series[0].axes
        assert getattr(after, f"{kind}_metadata") == getattr(before, f"{kind}_metadata")


def test_another_format_says_what_it_cannot_keep(rewrite):
    with pytest.warns(io.FileWarning, match="NPY cannot keep its ScanImage header"):
        rewrite(CASES / "scanimage.tif", halve, "out.npy")


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_hamamatsus_calibration_is_kept_or_no_longer_pointed_at(compression, tmp_path, rewrite):
    source, table = tmp_path / "in.tif", np.arange(4, dtype="<f4")
    text = '[Application],Date="1"\n[Scaling],ScalingXScalingFile="#0002000,0004"'
    tifffile.imwrite(source, np.ones((4, 4), "u2"), description=text, compression=compression)
    source.write_bytes(source.read_bytes().ljust(2000, b"\0") + table.tobytes())
    if compression:
        with pytest.warns(io.FileWarning, match="Hamamatsu calibration"):
            assert b"#0002000" not in rewrite(source, halve).read_bytes()
    else:
        with tifffile.TiffFile(rewrite(source, halve)) as after:
            np.testing.assert_equal(after.streak_metadata["Scaling"]["ScalingXScaling"], table)


def test_a_pointer_that_cannot_follow_is_dropped(tmp_path, rewrite):
    source = tmp_path / "in.tif"
    shutil.copy(CASES / "olympus.tif", source)
    document = io.read(source)
    source.unlink()
    with pytest.warns(io.FileWarning, match="OlympusSIS cannot be kept"):
        io.write(tmp_path / "out.tif", document.with_data([halve(document.parts[0].data)]))
    with tifffile.TiffFile(tmp_path / "out.tif") as after:
        assert not after.is_sis


def test_strips_out_of_order_get_their_own_rows(tmp_path, rewrite):
    source, pixels = tmp_path / "in.tif", np.arange(24, dtype="u2").reshape(4, 6)
    tifffile.imwrite(source, pixels, rowsperstrip=2, metadata=None, byteorder=">")
    with tifffile.TiffFile(source) as tiff:
        offsets = tiff.pages.first.dataoffsets
    set_tag(source, "StripOffsets", offsets[::-1])
    np.testing.assert_equal(
        np.asarray(Image.open(rewrite(source, halve))), pixels[[2, 3, 0, 1]] // 2
    )


@pytest.mark.parametrize("output", [None, "clean"])
def test_linked_files_link_to_each_others_outputs(output, command):
    shutil.copytree(CASES / "linked", "set")
    run = command("denoise", "set", "--weight", 1e6, *(["-o", output] if output else []))
    assert (run.status, "warning: set/t0.ome.tif: it is one file" in run.stderr) == (0, False)
    planes = tifffile.imread("clean/t1.ome.tif" if output else "set/t1.denoised.ome.tif")
    means = tifffile.imread("set/t0.ome.tif").mean(axis=(1, 2), keepdims=True)
    assert planes.shape == (3, 32, 32)
    assert abs(planes - means).max() <= 1


@pytest.mark.parametrize("change", [halve, lambda data: data])
def test_one_linked_file_comes_out_standing_alone(change, tmp_path, rewrite):
    shutil.copytree(CASES / "linked", tmp_path / "set")
    with pytest.warns(io.FileWarning, match="only its own planes"):
        target = rewrite(tmp_path / "set/t1.ome.tif", change, "set/out.ome.tif")
    planes = tifffile.imread(tmp_path / "set/t0.ome.tif")[1]
    np.testing.assert_array_equal(tifffile.imread(target), change(planes), strict=True)


def test_a_file_described_by_its_companion_is_read_as_its_own_stack(tmp_path, rewrite):
    root = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'
    planes = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="5">'
        f'<UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(2)
    )
    (tmp_path / "set.companion.ome").write_text(
        root.format(9) + '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
        'Type="uint8" SizeX="6" SizeY="7" SizeZ="5" SizeC="2" SizeT="1" PhysicalSizeX="1" '
        'PhysicalSizeY="1" PhysicalSizeZ="3"><Channel ID="Channel:0" Name="red"/>'
        f'<Channel ID="Channel:1" Name="green"/>{planes}</Pixels></Image></OME>'
    )
    stub = root.format(1) + '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/></OME>'
    source = tmp_path / "c1.ome.tif"
    options = {"description": stub, "metadata": None, "compression": "zlib"}
    tifffile.imwrite(source, np.full((5, 7, 6), 8, "u1"), **options)
    assert io.read(source).parts[0].spacing == {"Z": 3, "Y": 1, "X": 1}
    with pytest.warns(io.FileWarning, match="only its own planes"):
        target = rewrite(source, halve)
    with tifffile.TiffFile(target) as after:
        assert (after.series[0].axes, after.asarray().max()) == ("ZYX", 4)
        assert [word in after.ome_metadata for word in ("green", '"red"')] == [True, False]


def test_each_level_has_its_own_spacing_despite_an_image_without_planes(tmp_path):
    sizes = {"axes": "ZYX", "PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    with tifffile.TiffWriter(tmp_path / "in.tif", ome=True) as writer:
        writer.write(np.ones((5, 33, 32), "u1"), subifds=1, metadata=sizes)
        writer.write(np.ones((5, 17, 16), "u1"), subfiletype=1)
    described = (
        '<Image ID="Image:9"><Pixels ID="Pixels:9" DimensionOrder="XYZCT" Type="uint8" SizeX="1" '
        'SizeY="1" SizeZ="1" SizeC="1" SizeT="1" PhysicalSizeX="7" PhysicalSizeY="7" '
        'PhysicalSizeZ="7"><MetadataOnly/></Pixels></Image><Image '
    )
    xml = tifffile.tiffcomment(tmp_path / "in.tif")
    tifffile.tiffcomment(tmp_path / "in.tif", xml.replace("<Image ", described))
    spacings = [part.spacing for part in io.read(tmp_path / "in.tif").parts]
    assert spacings == [{"Z": 2, "Y": 0.5, "X": 0.5}, {"Z": 2, "Y": 1, "X": 1}]


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("kind", [7, 999])
def test_an_extra_sample_of_unknown_kind_is_left_alone(kind, compression, tmp_path, rewrite):
    tifffile.imwrite(tmp_path / "in.tif", np.full((5, 6, 4), 8, "u1"), compression=compression)
    set_tag(tmp_path / "in.tif", "ExtraSamples", kind)
    with pytest.warns(io.FileWarning, match="irregular"):
        assert tifffile.imread(rewrite(tmp_path / "in.tif", halve))[0, 0].tolist() == [4, 4, 4, 8]


@pytest.mark.parametrize("compression", [None, "zlib", "lzw"])
@pytest.mark.parametrize("side", [9000, 2_000_000])
def test_a_claim_beyond_the_files_bytes_is_damage(side, compression, command):
    tifffile.imwrite("in.tif", np.ones((4, 4), "u1"), metadata=None, compression=compression)
    for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
        set_tag("in.tif", name, side)
    run = command("denoise", "in.tif")
    assert (run.status, "damaged" in run.stderr) == (1, True)


@pytest.mark.parametrize("output", ["out.npy", "out.tif"])
def test_an_unfinished_copy_is_refused(output, command):
    run = command("denoise", CASES / "zero_tail.tif", "-o", output)
    assert (run.status, "damaged" in run.stderr, Path(output).exists()) == (1, True, False)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(("factor", "step"), [(257, 1), (256, 1), (257, -1)])
def test_a_grey_palette_stays_grey(factor, step, compression, tmp_path, rng, rewrite):
    pixels = rng.integers(0, 256, (6, 7), "u1")
    ramp = np.tile(factor * np.arange(256, dtype="u2")[::step], (3, 1))
    tifffile.imwrite(tmp_path / "in.tif", pixels, colormap=ramp, compression=compression)
    np.testing.assert_equal(tifffile.imread(rewrite(tmp_path / "in.tif", halve)), pixels // 2)
    shown = np.asarray(Image.open(rewrite(tmp_path / "in.tif", lambda data: data, "out.png")))
    np.testing.assert_equal(shown, ramp[0][pixels] >> 8)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("order", "<>")
def test_a_bigtiff_keeps_its_exif(order, compression, tmp_path, rewrite):
    with tifffile.TiffWriter(tmp_path / "in.tif", bigtiff=True, byteorder=order) as writer:
        pointer = ("ExifTag", 18, 1, writer.filehandle.tell(), False)
        writer.filehandle.write(struct.pack(f"{order}QHHQH6xQ", 1, ISO, 3, 1, 800, 0))
        writer.write(np.ones((4, 4), "u1"), extratags=[pointer], compression=compression)
    with tifffile.TiffFile(rewrite(tmp_path / "in.tif", halve)) as after:
        assert after.pages.first.tags[EXIF].value == {"ISOSpeedRatings": 800}


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_makers_note_keeps_its_place(orientation, tmp_path, rewrite):
    """Its offsets count from the start of the EXIF, which in a TIFF is the start of the file."""
    note = b"offsets of a maker"
    block = b"II*\0" + struct.pack("<IHHHIIHHIII", 8, 2, 274, 3, 1, orientation, EXIF, 4, 1, 38, 0)
    block = (block + struct.pack("<HHHIII", 1, MAKER_NOTE, 7, len(note), 200, 0)).ljust(200) + note
    Image.new("RGB", (8, 6)).save(tmp_path / "in.jpg", exif=b"Exif\0\0" + block)
    target = rewrite(tmp_path / "in.jpg", lambda data: data + 1, "out.tif")
    with Image.open(target) as after:
        assert after.getexif().get_ifd(EXIF)[MAKER_NOTE] == note
    assert target.read_bytes().index(note) == 200
    with pytest.warns(io.FileWarning, match="maker's note"):
        assert note not in rewrite(target, halve, "back.jpg").read_bytes()
