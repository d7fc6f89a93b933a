"""What all these formats share: damage, size, a missing library, and formats that are not read."""

import subprocess
import sys
import tomllib
from pathlib import Path

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import soundfile

from tvdenoise import io
from tvdenoise.io import extras, limits

READERS = {
    "nii": lambda path: nibabel.load(path).get_fdata(),
    "mrc": mrcfile.read,
    "h5": lambda path: h5py.File(path)["data"][:],
}


@pytest.mark.parametrize("fraction", [0.02, 0.5, 0.9])
@pytest.mark.parametrize("suffix", ["nii", "nii.gz", "mrc", "fits", "fits.gz", "h5", "flac"])
def test_a_file_cut_short_is_refused(suffix, fraction, tmp_path, rng):
    path = tmp_path / f"in.{suffix}"
    if suffix == "flac":
        soundfile.write(path, rng.random(9000), 8000)
    else:
        io.write(path, rng.random((9, 30, 30), "f4"))
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with pytest.raises(io.FileError, match="damaged or cut short"):
        io.read(path)


@pytest.mark.parametrize("suffix", ["nii", "mrc", "fits", "h5", "flac", "dcm"])
def test_text_under_such_a_name_is_refused(suffix, tmp_path):
    (tmp_path / f"in.{suffix}").write_text("no picture at all\n" * 99)
    with pytest.raises(io.FileError, match="right extension"):
        io.read(tmp_path / f"in.{suffix}")


@pytest.mark.parametrize("suffix", ["nii", "nii.gz", "mrc", "fits", "h5"])
def test_a_full_disk_leaves_the_earlier_file_alone(suffix, tmp_path, rng):
    resource = pytest.importorskip("resource")
    path, volume = tmp_path / f"out.{suffix}", rng.random((9, 30, 30), "f4")
    io.write(path, volume)
    document = io.read(path).with_data([-volume])
    earlier, usual = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(earlier) - 3000, usual[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            io.write(path, document)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [earlier]


def test_a_packed_nifti_beyond_memory_is_to_be_unpacked(tmp_path, rng, monkeypatch):
    io.write(tmp_path / "in.nii.gz", rng.random((9, 9, 9)))
    monkeypatch.setattr(limits, "_FITS_ANYWHERE", 0)
    monkeypatch.setattr(limits, "memory_limit", lambda: 1000)
    with pytest.raises(io.FileError, match="gunzip"):
        io.read(tmp_path / "in.nii.gz")


@pytest.mark.parametrize("suffix", READERS)
def test_beyond_memory_they_are_solved_in_blocks(suffix, rng, command, monkeypatch):
    io.write(f"in.{suffix}", rng.normal(size=(10, 12, 14)).astype("f4"))
    flags = (f"in.{suffix}", "--weight", 0.3, "--tol", 0.001, "-o")
    command("denoise", *flags, f"whole.{suffix}")
    monkeypatch.setattr("tvdenoise.files.large.fits", lambda *_: False)
    for module in ("formats", "large"):  # each has its own name for it
        monkeypatch.setattr(f"tvdenoise.io.{module}.loaded", lambda _: pytest.fail("read whole"))
    assert command("denoise", *flags, f"blocks.{suffix}").status == 0
    whole, blocks = (READERS[suffix](f"{name}.{suffix}") for name in ("whole", "blocks"))
    assert np.sqrt(np.mean((whole - blocks) ** 2)) <= 0.002
    assert whole.std() < 0.7


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.czi", b"", "CZI.*OME-TIFF"),
        ("a.nd2", b"x", "ND2.*OME-TIFF"),
        ("a.lif", b"x", "LIF.*OME-TIFF"),
        ("a.mat", b"x", "MATLAB.*h5write"),
        ("a.mp4", b"x", "video.*frames"),
        ("a.jdx", b"x", "JCAMP-DX.*CSV"),
        ("a.txt", b"##TITLE= ethanol\n##JCAMP-DX= 5.01\n1 2\n", "JCAMP-DX"),
        ("a.nc", b"CDF\1", "NetCDF-3.*nccopy"),
    ],
)
def test_a_foreign_format_is_named_with_what_to_export(name, content, words, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(io.FileError, match=words):
        io.read(tmp_path / name)


def test_jcamp_is_refused_on_standard_input(command):
    run = command("denoise", "-", stdin=b"##TITLE=a\r\n##JCAMP-DX=4.24\r\n1 2\r\n3 4\r\n")
    assert (run.status, run.stdout, "JCAMP-DX" in run.stderr) == (1, b"", True)


def test_without_the_extra_only_its_formats_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(9.0))
    (tmp_path / "b.nii").write_bytes(b"x")
    script = (
        "import sys; absent = 'astropy h5py mrcfile nibabel pydicom'.split();"
        "sys.modules.update(dict.fromkeys(absent));"
        "from tvdenoise_cli.app import main; main()"
    )
    arguments = [sys.executable, "-c", script, "denoise", ".", "--weight", "0"]
    run = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert (tmp_path / "a.denoised.npy").exists()
    assert all(word in run.stderr for word in ("NIfTI needs nibabel", sys.executable, "install"))


def test_the_advice_lists_the_projects_own_requirements():
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    for name, requirements in extras.REQUIREMENTS.items():
        assert list(requirements) == project["optional-dependencies"][name]
