"""No run destroys a file that it was not told to, or shows data to more people than before."""

import errno
import os
import stat
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr
from PIL import Image

import tvdenoise
from tvdenoise import io

posix = pytest.mark.skipif(sys.platform == "win32", reason="it has no permission bits")


@pytest.fixture
def days(command, rng):
    """Two folders of slices with the same names. Return the contents of the second."""
    for day in ("day1", "day2"):
        Path(day).mkdir()
        for name in "abc":
            Image.fromarray(rng.integers(0, 255, (12, 12), "u1")).save(f"{day}/{name}.png")
    return contents("day2")


@pytest.fixture
def umask():
    usual = os.umask(0o022)
    yield
    os.umask(usual)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.mark.parametrize(
    "inputs", ["day1", "day1/b.png", "day1 --stack", "day1 --stack --skip-existing"]
)
def test_a_file_in_the_output_folder_is_replaced_only_on_request(inputs, days, command):
    Path("day2/a.png").unlink()
    del days["a.png"]
    arguments = "denoise", *inputs.split(), "-o", "day2", "--weight", 9
    run = command(*arguments)
    assert (run.status, contents("day2")) == (2, days)
    assert "b.png" in run.stderr
    assert "--overwrite" in run.stderr
    assert command(*arguments, "--overwrite").status == 0
    assert contents("day2")["b.png"] != days["b.png"]


def test_the_library_refuses_likewise_and_replaces_a_file_that_is_named(days):
    with pytest.raises(ValueError, match="there already"):
        tvdenoise.denoise_file("day1/a.png", "day2", weight=0)
    assert contents("day2") == days
    tvdenoise.denoise_file("day1/a.png", "day2", weight=0, overwrite=True)
    tvdenoise.denoise_file("day1/b.png", "day2/b.png", weight=0)
    assert contents("day2") == contents("day1") | {"c.png": days["c.png"]}


@posix
@pytest.mark.parametrize(
    ("given", "expected"), [(0o600, 0o600), (0o640, 0o640), (0o444, 0o644), (0o777, 0o644)]
)
def test_outputs_have_no_wider_permissions_than_the_input(given, expected, days, command, umask):
    Path("day1/a.png").chmod(given)
    Path("earlier.png").touch(0o644)
    command("denoise", "day1/a.png", "-o", "earlier.png", "--plot", "p.png", "--log", "l.csv")
    command("denoise", "day1/a.png", "-o", "a.zarr", "--weight", 9)
    io.write("a.tif", io.read("day1/a.png"))
    files = ["earlier.png", "p.png", "l.csv", "a.tif", "a.zarr/zarr.json"]
    assert [mode(file) for file in files] == [expected] * 5
    assert mode("a.zarr") == expected | (expected & 0o444) >> 2


@posix
def test_each_slice_of_a_volume_is_as_private_as_the_most_private(days, command, umask):
    Path("day1/b.png").chmod(0o600)
    command("denoise", "day1", "--stack", "-o", "out", "--weight", 9)
    assert [mode(path) for path in Path("out").iterdir()] == [0o600] * 3


@posix
def test_drafts_and_working_folders_are_private_too(command, monkeypatch, umask):
    zarr.save_array("in.zarr", np.eye(8))
    Path("in.zarr").chmod(0o700)
    seen, fsync = set(), os.fsync
    monkeypatch.setattr(
        os, "fsync", lambda file: seen.update(map(mode, Path().glob(".*"))) or fsync(file)
    )
    assert command("denoise", "in.zarr", "-o", "out.npy", "--weight", 1).status == 0
    assert seen == {0o700, 0o600}


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="it takes root")
@pytest.mark.parametrize("is_member", [True, False])
def test_what_one_group_may_read_is_not_shown_to_another(is_member, days, monkeypatch, umask):
    def refuse(*_):
        raise PermissionError

    os.chown("day1/a.png", -1, 4321)
    Path("day1/a.png").chmod(0o640)
    if not is_member:
        monkeypatch.setattr(os, "chown", refuse)
    tvdenoise.denoise_file("day1/a.png", "out.png", weight=9)
    expected = (0o640, 4321) if is_member else (0o600, os.getegid())
    assert (mode("out.png"), Path("out.png").stat().st_gid) == expected


@pytest.mark.parametrize("step", ["os.fsync", "pathlib.Path.replace"])
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_stack_is_replaced_whole_or_not_at_all(step, error, days, command, monkeypatch):
    Path("day2/a.png").unlink()
    del days["a.png"]
    calls, real = [], os.fsync if step == "os.fsync" else Path.replace

    def third_fails(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise error
        return real(*arguments)

    monkeypatch.setattr(step, third_fails)
    run = command("denoise", "day1", "--stack", "-o", "day2", "--overwrite", "--weight", 9)
    assert contents("day2") == days
    if isinstance(error, OSError):
        assert (run.status, "c.png (no space left)" in run.stderr) == (1, True)
    else:
        assert run.status == 130
