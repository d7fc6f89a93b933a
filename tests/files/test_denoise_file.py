"""`denoise_file` does what the command does."""

import numpy as np
import pytest
import tifffile

import tvdenoise

STEP = np.array([0, 0, 200, 200], np.uint8)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_writes_what_the_command_writes(command, rng, tmp_path):
    stack = rng.normal(1000, 50, (4, 20, 20)).astype(np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZYX", "spacing": 3})
    (result,) = tvdenoise.denoise_file("in.tif", weight=30, log="log.csv", plot="plot.png")
    command("denoise", "in.tif", "--weight", 30, "-o", "command.tif")
    assert (tmp_path / "in.denoised.tif").read_bytes() == (tmp_path / "command.tif").read_bytes()
    assert np.array_equal(np.rint(result.data), tifffile.imread("command.tif"))
    assert all((tmp_path / name).stat().st_size for name in ("log.csv", "plot.png"))


@pytest.mark.parametrize("axes", [1, -1, [1], "X"])
def test_axes_go_by_number_or_letter(axes):
    np.save("in.npy", np.stack([STEP, STEP[::-1]]))
    tvdenoise.denoise_file("in.npy", "out/", weight=20, axes=axes, channel_axis=None)
    assert np.load("out/in.npy").tolist() == [[10, 10, 190, 190], [190, 190, 10, 10]]


def test_a_list_of_weights_has_one_a_channel():
    np.save("in.npy", np.stack([STEP, STEP]))
    tvdenoise.denoise_file("in.npy", "out.npy", weight=[20, 40], channel_axis=0)
    assert np.load("out.npy").tolist() == [[10, 10, 190, 190], [20, 20, 180, 180]]


def test_columns_and_markers_of_a_table(tmp_path):
    (tmp_path / "in.csv").write_text("a,b\n0,1\n0,7\n-1,3\n200,9\n200,2\n")
    tvdenoise.denoise_file("in.csv", "out.csv", weight=20, columns="a", missing=-1)
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert table.T.tolist() == [[10, 10, -1, 190, 190], [1, 7, 3, 9, 2]]


def test_a_solve_in_blocks_returns_no_false_answer():
    import zarr

    np.save("in.npy", np.tile(STEP, (4, 1)))
    (result,) = tvdenoise.denoise_file("in.npy", "out.zarr", weight=20, tol=0.1, memory="1GB")
    assert zarr.open_array("out.zarr")[0].tolist() == [10, 10, 190, 190]
    assert result.converged
    assert np.isnan(result.data).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["in.npy", "in.npy"], {}, "would overwrite the input"),
        (["."], {}, "is a folder"),
        (["in.npy"], {"wieght": 1}, "no option 'wieght'"),
        (["in.npy"], {"columns": "a"}, "is for tables"),
    ],
)
def test_a_wrong_call_writes_nothing(arguments, options, message, tmp_path):
    np.save("in.npy", STEP)
    with pytest.raises((ValueError, TypeError), match=message):
        tvdenoise.denoise_file(*arguments, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


def test_gain_and_offset_are_a_number_or_auto(command):
    np.save("in.npy", STEP)
    run = command("denoise", "in.npy", "--noise", "poisson", "--gain", "x")
    assert (run.status, "a number or auto" in run.stderr) == (2, True)
    assert "poisson" in command("denoise", "in.npy", "--offset", "auto").stderr
