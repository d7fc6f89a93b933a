"""--bounds, --fill, --mask, --psf and --blur, and complex files."""

from pathlib import Path

import nibabel
import numpy as np
import openpyxl
import pytest
import tifffile
from PIL import Image
from scipy import ndimage, signal

import tvdenoise

RAMP = np.add.outer(np.arange(20), 3 * np.arange(24)).astype(np.uint8) + 50


@pytest.mark.parametrize(
    ("text", "ends"), [("15,", (15, 190)), (",100", (10, 100)), ("-5,99", (10, 99))]
)
def test_bounds(command, text, ends):
    np.save("a.npy", [0.0, 0, 200, 200])
    assert command("denoise", "a.npy", "--weight", 20, "--bounds", text).status == 0
    np.testing.assert_allclose(np.load("a.denoised.npy"), np.repeat(ends, 2))


@pytest.mark.parametrize("flags", [("--missing", 255), ("--mask", "mask.png")])
def test_dead_pixels_of_a_colour_picture(command, flags):
    clean, mask = np.dstack([RAMP, RAMP + 9, RAMP // 2]), np.zeros(RAMP.shape, np.uint8)
    mask[5, 6] = mask[12, 3:9] = 255
    dead = clean | mask[..., None]
    Image.fromarray(dead).save("a.png")
    Image.fromarray(mask).convert("RGB").save("mask.png")
    assert "no hole found" in command("denoise", "a.png", "--weight", 0, "--fill").stderr
    run = command("denoise", "a.png", "--weight", 0, "--fill", *flags)
    assert "holes filled; nothing else changed" in run.stderr
    np.testing.assert_allclose(np.asarray(Image.open("a.denoised.png"), int), clean, atol=1)
    assert command("denoise", "a.png", "--weight", 1, *flags).status == 0
    assert (np.asarray(Image.open("a.denoised.png"))[mask > 0] == 255).all()


def test_one_mask_serves_every_slice_of_a_stack(tmp_path):
    mask = RAMP == 77
    for number in range(3):
        tifffile.imwrite(tmp_path / f"z{number}.tif", np.where(mask, 0, RAMP))
    slices = sorted(tmp_path.iterdir())
    for marks in ({"mask": mask}, {"missing": 0}):
        tvdenoise.denoise_file(slices, stack=True, fill=True, weight=0, **marks)
        assert abs(tifffile.imread(tmp_path / "z1.denoised.tif") - 1.0 * RAMP).max() <= 1


@pytest.mark.parametrize(
    ("row", "gap", "flags"),
    [
        ("{},{}", "{},", ()),
        ("{},{}", "{}", ()),
        ("{}, {}", "{}, ", ()),
        ('{};"{}"', '{};""', ()),
        ("{}  {}", "{}  NaN", ()),
        ("{}\t{}", "{}\t-9999", ("--missing", -9999)),
    ],
)
def test_a_gap_in_a_table(command, row, gap, flags):
    lines = [gap.format(t) if t == 5 else row.format(t, t * t + 0.5) for t in range(12)]
    Path("a.txt").write_text("\n".join([row.format("time", "volts"), *lines, ""]))
    assert command("denoise", "a.txt", "--weight", 0, "--fill", *flags).status == 0
    written = Path("a.denoised.txt").read_text().splitlines()[1:]
    assert written.pop(5) == row.replace('"', "").format(5, 26.5)
    assert written == lines[:5] + lines[6:]


def test_gaps_in_a_workbook(command):
    book = openpyxl.Workbook()
    rows = [[t, t * t + 0.5, t**3 + 0.5] for t in range(12)]
    rows[2][1], rows[5][1:], rows[8][2] = None, [None, None], "n/a"
    for row in [["time", "volts", "amps"], *rows]:
        book.active.append(row)
    book.save("a.xlsx")
    assert command("denoise", "a.xlsx", "--weight", 0, "--fill").status == 0
    rows[2][1], rows[5][1:], rows[8][2] = 5.5, [26.5, 140.5], 536.5
    assert list(map(list, openpyxl.load_workbook("a.denoised.xlsx").active.values))[1:] == rows


def test_a_kernel_from_any_file_or_from_its_widths(command, rng):
    data = rng.normal(RAMP, 2)
    psf = ndimage.gaussian_filter(signal.unit_impulse((5, 9), "mid"), (0.5, 1), mode="constant")
    np.save("a.npy", data)
    np.savetxt("psf.csv", psf, delimiter=",")
    tifffile.imwrite("psf.tif", psf)
    expected = tvdenoise.denoise(data, 1, psf=psf)
    for flags in ("--psf", "psf.csv"), ("--psf", "psf.tif"), ("--blur", "0.5,1"):
        run = command("denoise", "a.npy", "--weight", 1, "--json", *flags)
        assert (run.status, run.records[0]["error_bound"]) == (0, None)
        np.testing.assert_allclose(np.load("a.denoised.npy"), expected, atol=1e-2)
    for options in {"psf": psf}, {"psf": "psf.tif"}, {"blur": (0.5, 1)}:
        (result,) = tvdenoise.denoise_file("a.npy", weight=1, **options)
        np.testing.assert_allclose(result.data, expected, atol=1e-2)


def test_complex_files(command, rng):
    data = (rng.normal(RAMP, 5) + 1j * rng.normal(RAMP[::-1], 5)).astype(np.complex64)
    np.save("a.npy", data)
    nibabel.save(nibabel.Nifti1Image(data, np.eye(4)), "a.nii")
    assert command("denoise", "a.npy", "--plot", "a.png", "--reference", "a.npy").status == 0
    np.testing.assert_array_equal(np.load("a.denoised.npy"), tvdenoise.denoise(data))
    assert command("denoise", "a.nii", "--weight", 6, "--tol", 0.01).status == 0
    answer = np.asarray(nibabel.load("a.denoised.nii").dataobj)
    assert answer.dtype == np.complex64
    assert np.std(answer - tvdenoise.denoise(data, 6, tol=0.01)) < 0.5


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        (("--bounds", "5"), 2, "LOW,HIGH"),
        (("--psf", "none.npy"), 2, "cannot read --psf"),
        (("--psf", "zero.npy"), 2, "all zero"),
        (("--psf", "a.npy", "--blur", 1), 2, "give one of them"),
        (("--blur", -1), 2, "0 or more"),
        (("--blur", 1, "--model", "tgv"), 2, "not supported"),
        (("--mask", "zero.npy", "-o", "zero.npy"), 2, "would overwrite"),
        (("--blur", 9), 1, "too wide"),
        (("--blur", "1,1,1"), 1, "3 values for 2"),
        (("--mask", "zero.npy"), 1, "same size"),
        (("--blur", 1, "-o", "b.zarr"), 1, "--blur is not supported"),
        (("--mask", "a.npy", "-o", "b.zarr"), 1, "--mask is not supported"),
        (("--fill", "-o", "b.zarr"), 1, "fill is not supported"),
    ],
)
def test_mistakes(command, flags, status, words):
    np.save("a.npy", RAMP)
    np.save("zero.npy", np.zeros((3, 3)))
    run = command("denoise", "a.npy", *flags)
    assert run.status == status
    assert words in " ".join(run.stderr.split())
    assert {path.name for path in Path().iterdir()} == {"a.npy", "zero.npy"}
