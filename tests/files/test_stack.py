"""`--stack`, and a batch that outlives a crash."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import tvdenoise

LEVELS = {"z1.png": 0, "z2.png": 50, "z10.png": 100}


@pytest.fixture
def slices(command):
    Path("in").mkdir()
    for name, level in LEVELS.items():
        Image.new("LA", (6, 5), (level, 77)).save(f"in/{name}", dpi=(300, 300))
    Path("in/notes.txt").write_text("1\n2\n")


@pytest.mark.parametrize("in_blocks", [False, True])
def test_slices_are_one_volume_in_natural_order(in_blocks, slices, command, monkeypatch):
    monkeypatch.setattr("tvdenoise.files.large.fits", lambda *_: not in_blocks)
    run = command("denoise", "in", "--stack", "-o", "out", "--weight", 10, "--tol", 0.01, "--json")
    assert [record["shape"][:3] for record in run.records] == [[3, 5, 6]]
    assert sorted(path.name for path in Path("out").iterdir()) == sorted(LEVELS)
    after = [Image.open(f"out/{name}") for name in LEVELS]
    assert [each.getpixel((0, 0)) for each in after] == [(10, 77), (50, 77), (90, 77)]
    assert all(round(each.info["dpi"][0]) == 300 for each in after)


def test_a_stack_from_python(slices):
    (result,) = tvdenoise.denoise_file(
        sorted(Path("in").glob("*.png")), stack=True, weight=10, tol=0.01
    )
    assert result.data[:, 0, 0].ravel() == pytest.approx([10, 50, 90], abs=0.1)
    assert Image.open("in/z10.denoised.png").getpixel((0, 0)) == (90, 77)


@pytest.mark.parametrize("odd", [Image.new("LA", (6, 4)), Image.new("I;16", (6, 5))])
def test_an_odd_slice_is_named_and_nothing_written(odd, slices, command):
    odd.save("in/z3.png")
    run = command("denoise", "in", "--stack", "-o", "out")
    assert (run.status, "z3.png is" in run.stderr, Path("out").exists()) == (1, True, False)


@pytest.mark.skipif(sys.platform != "linux", reason="the stand-in decoder has to be inherited")
def test_a_decoder_that_dies_costs_only_its_own_file(tmp_path):
    for name in "abc":
        np.save(tmp_path / f"{name}.npy", np.arange(9.0))
    script = (
        "import os; from tvdenoise.io.arrays import npy; read = npy.read;"
        "npy.read = lambda path, hints: os._exit(70) if path.stem == 'b' else read(path, hints);"
        "from tvdenoise_cli.app import main; main()"
    )
    arguments = [sys.executable, "-c", script, "denoise", ".", "-o", "out", "--weight", "0"]
    run = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, "b.npy: its decoder crashed" in run.stderr) == (1, True)
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["a.npy", "c.npy"]
