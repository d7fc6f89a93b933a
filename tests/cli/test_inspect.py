"""``tvdenoise inspect``, and what ``denoise`` says of the noise."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

RAMP = np.tile(np.linspace(3, 150, 192), (192, 1))


def test_shot_noise_is_named_with_its_gain(command, rng):
    np.save("shot.npy", np.uint16(20 * rng.poisson(RAMP) + 100))
    run = command("inspect", "shot.npy", "--json", "--plot", "noise.png")
    (record,) = run.records
    assert record["sigma"] == pytest.approx(20 * RAMP.mean() ** 0.5, rel=0.08)
    assert len(record["brightness"]) == len(record["deviation"])
    assert "growing with brightness" in run.stderr
    assert "--noise poisson --gain 20 " in run.stderr
    assert Image.open("noise.png").width > 500
    assert command("denoise", "shot.npy", *record["suggested"][-1].split()).status == 0


def test_columns_and_spikes_are_named(command, rng):
    values = rng.normal(0, [1, 10], (500, 2))
    values[::90, 1] += 900
    np.savetxt("log.csv", values, "%.3f", ",", header="volts,amps", comments="")
    run = command("inspect", "log.csv", "--json")
    assert run.records[0]["channels"] == ["volts", "amps"]
    assert run.records[0]["sigma"] == pytest.approx([1, 10], rel=0.15)
    assert "--despike" in run.stderr
    assert "--noise impulse" not in run.stderr


def test_dense_outliers_are_left_to_impulse(command, rng):
    salt = rng.uniform(0, 255, RAMP.shape)
    np.save("salt.npy", np.where(rng.random(RAMP.shape) < 0.2, salt, rng.normal(RAMP, 2)))
    assert command("inspect", "salt.npy", "--json").records[0]["suggested"][0] == "--noise impulse"


def test_the_magnitude_of_an_mri_is_not_taken_for_counts(command, rng):
    signal = np.clip(RAMP - 50, 0, None)
    np.save("mri.npy", np.hypot(rng.normal(signal, 10), rng.normal(0, 10, RAMP.shape)))
    assert "poisson" not in command("inspect", "mri.npy").stderr


def test_a_bad_file_does_not_stop_the_rest(command):
    Path("bad.png").write_text("no picture")
    Image.new("RGB", (40, 40), "red").save("flat.png")
    run = command("inspect", ".")
    assert run.status == 1
    assert "error: bad.png" in run.stderr
    assert "no measurable noise" in run.stderr
    assert command("inspect", "flat.png", "--plot", "flat.png").status == 2


@pytest.mark.parametrize("shape", [(0,), (0, 5)])
def test_an_empty_array_is_called_empty(command, shape):
    np.save("none.npy", np.zeros(shape))
    run = command("inspect", "none.npy")
    assert run.status == 1
    assert "The data is empty" in run.stderr


def test_the_summary_is_plain_and_details_are_behind_verbose(command, rng):
    Image.fromarray(np.uint8(rng.normal(128, 10, (64, 64, 3)))).save("in.png")
    plain, verbose = (command("denoise", "in.png", *flags).stderr for flags in ([], ["-v"]))
    assert "64×64 colour picture; noise of " in plain
    assert "removed " in plain
    for word in "cg,", "iterations", "YXS", "coupling", "minimiser":
        assert word in verbose
        assert word not in plain


def test_a_run_that_changes_next_to_nothing_says_so(command, rng):
    np.save("tone.npy", rng.normal(np.sin(np.arange(4000)), 0.01))
    assert "nothing changed" in command("denoise", "tone.npy", "--model", "tv").stderr


def test_a_folder_that_cannot_be_listed_is_named(command, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied", str(path))

    Path("locked").mkdir()
    monkeypatch.setattr(Path, "iterdir", refuse)
    run = command("inspect", "locked")
    assert (run.status, run.stderr) == (1, "error: locked: permission denied\n")
