"""DICOM files, frames and series, read back with pydicom."""

from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import uid
from pydicom.encaps import encapsulate
from pydicom.pixels import apply_modality_lut

import tvdenoise
from tvdenoise import io

EXACT = ("--weight", 40, "--tol", 0.001)
MARKS = {"ImageType", "SOPInstanceUID", "SeriesInstanceUID", "PixelData"}


def image(pixels, depth=0, series="1.2.3", space="MONOCHROME2", bits=12, **elements):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.SeriesInstanceUID = uid.CTImageStorage, series
    dataset.ImageType, dataset.PatientName = ["ORIGINAL", "PRIMARY", "AXIAL"], "Phantom"
    dataset.PixelSpacing, dataset.ImagePositionPatient = [0.5, 0.5], [depth, 0, 0]
    dataset.ImageOrientationPatient = [0, 1, 0, 0, 0, 1]
    dataset.private_block(0x0009, "maker", create=True).add_new(1, "LO", "private")
    dataset.set_pixel_data(pixels, space, bits)
    dataset.update(elements)
    return dataset


def save(dataset, path):
    Path(path).parent.mkdir(exist_ok=True)
    dataset.save_as(path, enforce_file_format=True)
    return path


def flat(level):
    return np.full((4, 6), level, "i2")


def rescaled(path):
    dataset = pydicom.dcmread(path)
    return apply_modality_lut(dataset.pixel_array, dataset)


def item(**elements):
    dataset = pydicom.Dataset()
    dataset.update(elements)
    return dataset


def test_a_file_is_solved_in_its_units_around_its_padding_and_marked_as_derived(command):
    pixels = np.tile(np.array([-2000, -1990, 0, 0, 200, 200], "i2"), (4, 1))
    dataset = image(pixels, RescaleSlope=2, RescaleIntercept=-1024)
    dataset.add_new("PixelPaddingValue", "US", 2**16 - 2000)
    dataset.add_new("PixelPaddingRangeLimit", "SS", -1900)
    assert command("denoise", save(dataset, "1.2.840.5"), *EXACT).status == 0
    before, after = pydicom.dcmread("1.2.840.5"), pydicom.dcmread("1.2.840.5.denoised")
    assert after.pixel_array[0].tolist() == [-2000, -1990, 10, 10, 190, 190]
    assert after.keys() == before.keys()
    assert {element.keyword for element in before if element != after[element.tag]} == MARKS
    assert after.ImageType == ["DERIVED", "PRIMARY", "AXIAL"]
    assert after.file_meta.MediaStorageSOPInstanceUID == after.SOPInstanceUID


def test_a_series_is_one_volume_in_the_order_of_its_positions(command):
    # Slices 4 pixels apart: the two ends each move by 40 / 4, and the middle stays.
    for name, depth, level, slope in [("A", 2, 50, 1), ("B", 4, 50, 2), ("C", 0, 0, 1)]:
        save(image(flat(level), depth, RescaleSlope=slope, RescaleIntercept=0), f"ct/{name}")
    save(image(flat(7), series="1.2.4"), "ct/other.dcm")
    report = image(flat(0), SOPClassUID=uid.BasicTextSRStorage)
    del report.PixelData, report.Rows
    save(report, "ct/report.dcm")

    run = command("denoise", "ct", "-o", "out", "--json", *EXACT)
    assert (run.status, [record["shape"] for record in run.records]) == (0, [[3, 4, 6], [4, 6]])
    assert run.records[0]["outputs"] == [str(Path("out", name)) for name in "CAB"]
    assert [rescaled(f"out/{name}")[0, 0] for name in "CAB"] == [10, 50, 90]
    after = [pydicom.dcmread(path) for path in sorted(Path("out").iterdir())]
    series = [each.SeriesInstanceUID for each in after]
    assert (len(set(series[:3])), len({*series, "1.2.3", "1.2.4"})) == (1, 4)
    assert len({each.SOPInstanceUID for each in after}) == 4
    assert "skipped 2 of 2" in command("denoise", "ct", "-o", "out", "--skip-existing").stderr


def test_echoes_at_the_same_places_are_volumes_of_their_own(tmp_path):
    for name, (echo, depth) in enumerate([(20, 0), (10, 0), (10, 2), (20, 2)]):
        save(image(flat(50 * (echo + depth)), depth, EchoTime=echo), tmp_path / f"mr/{name}.dcm")
    tvdenoise.denoise_file(tmp_path / "mr", tmp_path / "out", weight=40, tol=0.001)
    assert [rescaled(tmp_path / f"out/{n}.dcm")[0, 0] for n in range(4)] == [1010, 510, 590, 1090]


def test_a_folder_is_read_and_written_like_a_file(tmp_path, rewrite):
    for depth in range(3):
        save(image(flat(10 * depth), -depth), tmp_path / f"ct/{depth}")
    assert io.read(tmp_path / "ct").parts[0].data[:, 0, 0].tolist() == [20, 10, 0]
    target = rewrite(tmp_path / "ct", lambda data: data + 1)
    assert [rescaled(target / str(depth))[0, 0] for depth in range(3)] == [1, 11, 21]


def test_a_missing_slice_is_warned_of_and_a_cut_one_named(command):
    for depth in (0, 1, 2, 4):
        save(image(flat(depth), depth), f"ct/{depth}.dcm")
    Path("ct/2.dcm").write_bytes(Path("ct/2.dcm").read_bytes()[:-9])
    run = command("denoise", "ct", "-o", "out")
    assert "1 to 2 mm apart" in run.stderr
    assert "in 2.dcm: this DICOM file is damaged" in run.stderr
    assert (run.status, Path("out").exists()) == (1, False)


def test_nothing_is_smoothed_across_a_wide_gap(command):
    for depth in (0, 1, 2, 50, 51):
        save(image(flat(100 * (depth > 9)), depth), f"ct/{depth}.dcm")
    assert "has a gap" in command("denoise", "ct", "-o", "out", *EXACT).stderr
    assert [rescaled(f"out/{depth}.dcm")[0, 0] for depth in (2, 50)] == [0, 100]
    assert len({pydicom.dcmread(path).SeriesInstanceUID for path in Path("out").iterdir()}) == 1


def test_frames_are_slices_only_if_they_have_positions(command):
    frames = np.stack([flat(50), flat(50), flat(0)])
    save(image(frames), "cine.dcm")
    groups = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[depth, 0, 0])],
            PixelValueTransformationSequence=[item(RescaleSlope=slope, RescaleIntercept=0)],
        )
        for depth, slope in [(2, 1), (4, 2), (0, 1)]
    ]
    save(image(frames, PerFrameFunctionalGroupsSequence=groups), "enhanced.dcm")
    command("denoise", "cine.dcm", "enhanced.dcm", "-o", "out", *EXACT)
    assert pydicom.dcmread("out/cine.dcm").pixel_array[:, 0, 0].tolist() == [50, 50, 0]
    assert pydicom.dcmread("out/enhanced.dcm").pixel_array[:, 0, 0].tolist() == [50, 45, 10]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    [
        *("MR_small_bigendian", "MR_small_implicit", "MR_small_jp2klossless", "image_dfl"),
        *("SC_rgb_small_odd_big_endian", "SC_rgb_jpeg", "SC_rgb_rle_2frame", "rtdose_expb"),
    ],
)
def test_pydicoms_own_samples(name, rewrite):
    source = Path(pydicom.__file__).parent / "data" / "test_files" / f"{name}.dcm"
    rows = io.read(source).parts[0].axes.index("Y")
    after = pydicom.dcmread(rewrite(source, lambda data: np.flip(data, rows)))
    np.testing.assert_equal(after.pixel_array, np.flip(pydicom.dcmread(source).pixel_array, rows))


@pytest.mark.parametrize("coding", ["plain", "by plane", "RLE"])
def test_colour_is_stored_as_before(coding, tmp_path, rng, rewrite):
    dataset = image(rng.integers(0, 256, (5, 7, 3), "u1"), space="RGB", bits=8)
    if coding == "RLE":
        dataset.compress(uid.RLELossless)
    dataset.PlanarConfiguration = int(coding != "plain")
    after = pydicom.dcmread(rewrite(save(dataset, tmp_path / "in.dcm"), lambda data: data // 2))
    np.testing.assert_equal(after.pixel_array, dataset.pixel_array // 2)
    assert after.file_meta.TransferSyntaxUID == dataset.file_meta.TransferSyntaxUID


@pytest.mark.parametrize("syntax", [uid.JPEGLosslessSV1, uid.JPEGLSLossless])
def test_compressions_that_pydicom_lacks_are_read(syntax, tmp_path, rng, rewrite):
    pixels = rng.integers(-900, 900, (8, 8), "i2")
    dataset, unsigned = image(pixels, bits=16), pixels.view("u2")
    is_ls = syntax == uid.JPEGLSLossless
    frame = imagecodecs.jpegls_encode(unsigned) if is_ls else imagecodecs.ljpeg_encode(unsigned)
    dataset.PixelData, dataset.file_meta.TransferSyntaxUID = encapsulate([frame]), syntax
    with pytest.warns(io.FileWarning, match="written uncompressed"):
        target = rewrite(save(dataset, tmp_path / "in.dcm"), np.negative)
    np.testing.assert_equal(pydicom.dcmread(target).pixel_array, -pixels)


@pytest.mark.parametrize("name", ["ct/3.dcm", "ct/IM3"])
def test_a_slice_that_is_cut_anywhere_in_its_header_is_named(name, command):
    for depth in range(3):
        save(image(flat(depth), depth), f"ct/{depth}.dcm")
    whole = Path(save(image(flat(3), 3), name)).read_bytes()
    for length in range(1, whole.index(b"\xe0\x7f\x10\x00"), 7):
        Path(name).write_bytes(whole[:length])
        run = command("denoise", "ct", "-o", "out", "--overwrite", "--weight", 0)
        errors = [line for line in run.stderr.splitlines() if line.startswith("error")]
        assert (run.status, len(errors)) == (1, 1), length
        assert Path(name).name in errors[0]
        with pytest.raises(io.FileError, match=Path(name).name):
            io.read("ct")


def test_a_spectrum_in_a_study_is_passed_over(command):
    save(image(flat(1)), "mr/image.dcm")
    spectrum = item(
        SOPClassUID=uid.MRSpectroscopyStorage, SOPInstanceUID="1.2.4", Rows=1, Columns=1
    )
    spectrum.update({"SeriesInstanceUID": "1.2.5", "SpectroscopyData": bytes(64)})
    spectrum.file_meta = pydicom.dataset.FileMetaDataset()
    spectrum.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    save(spectrum, "mr/spectrum.dcm")
    run = command("denoise", "mr", "-o", "out", *EXACT)
    assert (run.status, [path.name for path in Path("out").iterdir()]) == (0, ["image.dcm"])
    assert "spectrum.dcm" in run.stderr
    assert len(io.read("mr").parts) == 1
    assert "it is MR Spectroscopy Storage" in command("denoise", "mr/spectrum.dcm").stderr


def test_a_series_replaces_no_files_in_another_folder_unasked(tmp_path):
    for folder, level in (("a", 1), ("b", 2)):
        save(image(flat(level)), tmp_path / folder / "0.dcm")
    with pytest.raises(io.FileError, match="there already"):
        io.write(tmp_path / "b", io.read(tmp_path / "a"))
    assert rescaled(tmp_path / "b/0.dcm").max() == 2
    io.write(tmp_path / "b", io.read(tmp_path / "a"), overwrite=True)
    assert rescaled(tmp_path / "b/0.dcm").max() == 1


def test_missing_none_makes_readings_of_the_padding(command):
    dataset = image(np.tile(np.array([0, 0, 200, 200], "i2"), (4, 1)), RescaleSlope=2)
    dataset.add_new("PixelPaddingValue", "SS", 0)
    command("denoise", save(dataset, "in.dcm"), "--missing", "none", *EXACT)
    assert pydicom.dcmread("in.denoised.dcm").pixel_array[0].tolist() == [10, 10, 190, 190]


def as_files(slices, folder):
    for number, (level, elements) in enumerate(slices):
        save(image(flat(level), **elements), folder / f"{number}.dcm")
    return folder


def as_frames(slices, folder):
    groups = []
    for _, elements in slices:
        rest = dict(elements)
        position = item(ImagePositionPatient=rest.pop("ImagePositionPatient"))
        groups.append(item(PlanePositionSequence=[position], FrameContentSequence=[item(**rest)]))
    frames = np.stack([flat(level) for level, _ in slices])
    return save(image(frames, PerFrameFunctionalGroupsSequence=groups), folder / "frames.dcm")


@pytest.fixture(params=[as_files, as_frames])
def shuffled(request, tmp_path, rng):
    """Save (level, position, elements) triples in a random order, and return the path."""

    def saved(slices):
        pairs = [(level, {"ImagePositionPatient": at, **rest}) for level, at, rest in slices]
        return request.param([pairs[n] for n in rng.permutation(len(pairs))], tmp_path / "in")

    return saved


def levels(path):
    return sorted(part.data[..., 0, 0].tolist() for part in io.read(path).parts)


@pytest.mark.parametrize(
    "elements",
    [
        lambda t, z: {"DimensionIndexValues": [z + 1, t + 1]},
        lambda t, z: {"TemporalPositionIndex": t + 1},
        lambda t, z: {"AcquisitionNumber": t, "InstanceNumber": (t + z) % 3},
        lambda t, z: {"AcquisitionTime": f"09{t:02}{z:02}.5", "TriggerTime": (7 * t + z) % 5 + z},
        lambda t, z: {"FrameAcquisitionDateTime": f"2020010109{t:02}{z:02}+0100"},
        lambda t, z: {"TriggerTime": 40 * t, "AcquisitionTime": f"09{z:02}{(t + z) % 3:02}"},
        lambda t, z: {"DiffusionBValue": t and 900, "DiffusionGradientOrientation": [t, 0, 0]},
    ],
)
def test_slices_at_one_position_are_ordered_by_their_attributes(elements, shuffled):
    slices = [(10 * t + z, [z + t / 500, 0, 0], elements(t, z)) for t, z in np.ndindex(3, 4)]
    assert levels(shuffled(slices)) == [[[0, 1, 2, 3], [10, 11, 12, 13], [20, 21, 22, 23]]]


@pytest.mark.parametrize(
    "second",
    [
        lambda z: ([z, 3, 0], {}),
        lambda z: ([z + 0.5, 0, 2], {}),
        lambda z: ([z + 4, 0, 0], {"StackID": "2"}),
        lambda z: ([z + 2, 0, 0], {"AcquisitionNumber": 2}),
        lambda z: ([z + 0.3, 0, 0], {"AcquisitionNumber": 2}),
    ],
)
def test_two_stacks_in_one_plane_are_two_volumes(second, shuffled, rewrite):
    slices = [(z, [z, 0, 0], {}) for z in range(4)] + [(10 + z, *second(z)) for z in range(4)]
    assert levels(source := shuffled(slices)) == [[0, 1, 2, 3], [10, 11, 12, 13]]
    assert levels(rewrite(source, np.negative)) == [[-10, -11, -12, -13], [0, -1, -2, -3]]


def test_a_tilted_gantry_and_interleaved_acquisitions_make_one_volume(shuffled):
    slices = [(z, [5 * z, 0, 2.5 * z], {"AcquisitionNumber": z % 2}) for z in range(6)]
    assert levels(shuffled(slices)) == [[0, 1, 2, 3, 4, 5]]


@pytest.mark.parametrize(
    "phase", [{"ImageType": ["ORIGINAL", "PRIMARY", "P", "ND"]}, {"ComplexImageComponent": "PHASE"}]
)
def test_phase_is_an_angle_apart_from_its_magnitude(phase, shuffled, tmp_path, rewrite):
    shuffled([(level, [z, 0, 0], rest) for level, rest in ((1, {}), (2, phase)) for z in range(3)])
    parts = io.read(rewrite(tmp_path / "in", np.negative)).parts
    found = {part.kinds: part.data[:, 0, 0].tolist() for part in parts}
    assert found == {(): [-1] * 3, ("angle",): [-2] * 3}


def test_the_views_of_two_detectors_are_no_times(tmp_path):
    dataset = image(np.stack([flat(1), flat(2)]), DetectorVector=[1, 2])
    assert levels(save(dataset, tmp_path / "in.dcm")) == [1, 2]


def test_inspect_takes_a_series_as_denoise_does(command, rng):
    Path("scan").mkdir()
    for depth in range(5):
        save(image(rng.normal(900, 20, (32, 32)).astype("u2"), depth), Path("scan", f"{depth}.dcm"))
    seen = command("inspect", "scan", "--json")
    (done,) = command("denoise", "scan", "-o", "clean/", "--json").records
    assert "5×32×32 volume" in seen.stderr
    assert [record["sigma"] for record in seen.records] == [pytest.approx(done["sigma"])]
