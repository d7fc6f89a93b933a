"""NIfTI and MRC, read back with their own libraries."""

import mrcfile
import nibabel
import numpy as np
import pytest

from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("error::tvdenoise.io.FileWarning")

AFFINE = np.array([[0, -1, 0, 30], [1, 0, 0, -20], [0, 0, 4, 7], [0, 0, 0, 1.0]])


def planes(dtype="f4"):
    """Two planes at 0 and 100. At distance 4 and weight 40 they come to 10 and 90."""
    return np.tile(np.array([0, 100], dtype)[:, None, None], (1, 6, 5))


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(("suffix", "order"), [("nii", ">"), ("nii.gz", "<")])
def test_nifti_is_solved_in_real_units_at_its_voxel_size(kind, suffix, order, command):
    stored = np.stack([planes("i2").T * 2, planes("i2").T * 2 + 600], axis=-1)
    image = kind(stored, AFFINE, kind.header_class(endianness=order), dtype="i2")
    image.header.set_slope_inter(0.5, -7)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    image.to_filename(f"scan.{suffix}")
    assert command("denoise", f"scan.{suffix}", "--weight", 40, "--tol", 0.01).status == 0

    before, after = (nibabel.load(f"scan.{mark}{suffix}") for mark in ("", "denoised."))
    assert after.header.binaryblock == before.header.binaryblock
    assert after.header.extensions == before.header.extensions
    assert (after.dataobj.slope, after.dataobj.inter) == (0.5, -7)
    assert after.get_fdata()[2, 3].tolist() == [[3, 303], [83, 383]]


def test_nifti_of_complex_numbers_and_of_colours(tmp_path, rng, rewrite):
    waves = (rng.normal(size=(3, 4, 5)) + 1j).astype("c8")
    nibabel.Nifti1Image(waves, AFFINE).to_filename(tmp_path / "waves.nii")
    after = nibabel.load(rewrite(tmp_path / "waves.nii", np.conj))
    np.testing.assert_array_equal(np.asarray(after.dataobj), waves.conj(), strict=True)

    colours = rng.integers(0, 99, (3, 4, 5, 3), "u1")
    packed = colours.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.Nifti1Image(packed, AFFINE).to_filename(tmp_path / "rgb.nii")
    after = nibabel.load(rewrite(tmp_path / "rgb.nii", lambda data: data + np.array([0, 1, 2])))
    np.testing.assert_equal(np.asarray(after.dataobj)["B"], colours[..., 2] + 2)


def test_labels_are_refused(tmp_path):
    image = nibabel.Nifti1Image(planes("u1"), AFFINE)
    image.header.set_intent("label")
    image.to_filename(tmp_path / "atlas.nii")
    with pytest.raises(io.FileError, match="labels"):
        io.read(tmp_path / "atlas.nii")


def test_axes_keep_their_meaning_between_formats(tmp_path, rng, rewrite):
    volume = rng.random((3, 4, 5), "f4")
    mrcfile.write(tmp_path / "in.mrc", volume, voxel_size=(1, 2, 3))
    with pytest.warns(io.FileWarning, match="MRC header"):
        image = nibabel.load(rewrite(tmp_path / "in.mrc", np.negative, "out.nii"))
    np.testing.assert_equal(image.get_fdata(), -volume.T)
    assert image.header.get_zooms() == (1, 2, 3)
    with pytest.warns(io.FileWarning, match="NIfTI header"):
        back = rewrite(tmp_path / "out.nii", np.negative, "back.mrc")
    np.testing.assert_equal(mrcfile.read(back), volume)
    assert mrcfile.validate(back)


@pytest.mark.parametrize(("name", "dtype"), [("in.mrc", ">i2"), ("in.map.gz", "f4")])
def test_mrc_keeps_its_headers_and_renews_its_statistics(name, dtype, command):
    with mrcfile.new(name, planes(dtype), "gzip" if name.endswith("gz") else None) as mrc:
        mrc.voxel_size, mrc.header.exttyp = (1.5, 1.5, 6), b"CCP4"
        mrc.set_extended_header(np.frombuffer(b"X,Y,Z".ljust(80), "V1"))
    assert command("denoise", name, "--weight", 40, "--tol", 0.001).status == 0
    with mrcfile.open(name.replace("in.", "in.denoised.")) as after:
        np.testing.assert_allclose(after.data[:, 1, 1], [10, 90], atol=0.01)
        assert (after.data.dtype, after.voxel_size.item()) == (dtype, (1.5, 1.5, 6))
        assert after.extended_header.tobytes().startswith(b"X,Y,Z")
        statistics = [float(after.header[key]) for key in ("dmin", "dmax", "dmean", "rms")]
        assert statistics == pytest.approx([10, 90, 50, 40], abs=0.01)


@pytest.mark.parametrize(("name", "group"), [("in.mrc", 0), ("in.mrcs", 1)])
def test_a_stack_of_images_is_not_a_volume(name, group, command):
    with mrcfile.new(name, planes()) as mrc:
        mrc.header.ispg = group
    command("denoise", name, "--weight", 40, "-o", "out.mrc")
    np.testing.assert_allclose(mrcfile.read("out.mrc"), planes(), atol=1e-3)


def test_mrc_voxels_follow_its_order_of_axes(tmp_path):
    with mrcfile.new(tmp_path / "in.map", planes()) as mrc:
        mrc.voxel_size = 1, 2, 3
        mrc.header.mapc, mrc.header.mapr, mrc.header.maps = 3, 1, 2
    assert io.read(tmp_path / "in.map").parts[0].spacing == {"X": 3, "Y": 1, "Z": 2}


@pytest.mark.parametrize("limits", [(100, 160), (0, -1), (0, 0)])
def test_unsigned_bytes_are_known_by_their_range_or_else_their_values(limits, command):
    with mrcfile.new(
        "in.mrc", np.tile(np.array([100, 100, 160, 160], "u1"), (4, 1)).view("i1")
    ) as mrc:
        mrc.header.dmin, mrc.header.dmax = limits
    command("denoise", "in.mrc", "--weight", 20, "--tol", 0.001)
    with mrcfile.open("in.denoised.mrc") as after:
        assert after.data.view("u1")[0].tolist() == [110, 110, 150, 150]
        assert (after.header.mode, after.header.dmin, after.header.dmax) == (0, 110, 150)


@pytest.mark.parametrize("limits", [(-30, 30), (0, -1)])
def test_signed_bytes_stay_signed(limits, tmp_path):
    with mrcfile.new(tmp_path / "in.mrc", np.array([[-30, 30]] * 2, "i1")) as mrc:
        mrc.header.dmin, mrc.header.dmax = limits
    assert io.read(tmp_path / "in.mrc").parts[0].data[0].tolist() == [-30, 30]


@pytest.mark.parametrize(
    ("name", "sections", "mz", "axes"),
    [
        ("map.mrc", 6, 6, "ZYX"),
        ("tomogram.rec", 4, 4, "ZYX"),
        ("particles.mrc", 6, 1, "QYX"),
        ("particles.mrcs", 6, 6, "QYX"),
        ("movie.mrc", 4, 4, "QYX"),
    ],
)
def test_space_group_0_is_a_volume_only_in_a_cube_or_by_name(name, sections, mz, axes, tmp_path):
    with mrcfile.new(tmp_path / name, np.zeros((sections, 6, 6), "f4")) as mrc:
        mrc.header.ispg, mrc.header.mz = 0, mz
    assert io.read(tmp_path / name).parts[0].axes == axes


@pytest.mark.parametrize(
    ("name", "names", "kinds"),
    [
        ("sub-01_part-phase_T2starw.nii.gz", (), ("angle",)),
        ("gre_e2_ph.nii", (), ("angle",)),
        ("sub-01_phasediff.nii", (), ("angle",)),
        ("sub-01_dir-AP_part-mag_bold.nii", (), ()),
        ("sub-01_desc-brain_mask.nii", ("mask",), ()),
        ("venous_phase.nii", ("phase",), ()),
        ("sub-01_dseg.nii", ("segmentation",), ()),
    ],
)
def test_a_niftis_name_says_what_it_holds(name, names, kinds, tmp_path):
    nibabel.Nifti1Image(planes(), AFFINE).to_filename(tmp_path / name)
    part = io.read(tmp_path / name).parts[0]
    assert (part.names, part.kinds) == (names, kinds)


@pytest.mark.parametrize(
    ("intent", "tail", "axes"), [(0, [3], "XYZT"), (2006, [3], "XYZC"), (1007, [1, 3], "XYZTC")]
)
def test_the_components_of_a_vector_are_no_times(intent, tail, axes, tmp_path):
    image = nibabel.Nifti1Image(np.zeros((4, 4, 4, *tail), "f4"), AFFINE)
    image.header["intent_code"] = intent
    image.to_filename(tmp_path / "in.nii")
    assert io.read(tmp_path / "in.nii").parts[0].axes == axes
