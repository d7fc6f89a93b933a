"""``tvdenoise denoise`` on one file."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import tvdenoise

STEP = "t,v\n0,0\n1,0\n2,1\n3,1\n"


@pytest.fixture
def noisy(tmp_path, rng):
    """A noisy square in noisy.png, and the clean one in clean.png."""
    clean = np.full((48, 48), 60.0)
    clean[12:36, 12:36] = 180
    noisy = (clean + rng.normal(0, 12, clean.shape)).round().astype(np.uint8)
    Image.fromarray(noisy).save(tmp_path / "noisy.png")
    Image.fromarray(clean.astype(np.uint8)).save(tmp_path / "clean.png")
    return noisy


def pixels(path):
    return np.asarray(Image.open(path))


def test_no_options_clean_a_picture(command, noisy):
    run = command("denoise", "noisy.png")
    assert (run.status, run.stdout) == (0, b"")
    assert "noisy.png -> noisy.denoised.png: 48×48 picture; noise of " in run.stderr
    assert "; removed " in run.stderr
    assert np.std(pixels("noisy.denoised.png") - pixels("clean.png").astype(float)) < 12 / 3


def test_depth_survives_a_file(command):
    Image.fromarray(np.tile(np.array([1000, 1000, 1040, 1040], np.uint16), (4, 1))).save("in.png")
    assert command("denoise", "in.png", "--weight", 10, "--tol", 0.01).status == 0
    after = pixels("in.denoised.png")
    assert (after.dtype, after.tolist()) == (np.uint16, [[1005, 1005, 1035, 1035]] * 4)


@pytest.mark.parametrize("model", ["tv", "tikhonov", "tgv"])
def test_black_and_white_do_not_wrap_around(model, command):
    blocks = np.kron([[0, 255], [255, 0]], np.ones((16, 16))).astype(np.uint8)
    Image.fromarray(blocks).save("in.png")
    weight = 0.2 if model == "tikhonov" else 10
    assert command("denoise", "in.png", "--model", model, "--weight", weight).status == 0
    assert abs(pixels("in.denoised.png") - blocks.astype(float)).max() < 100


def test_a_real_change_point(command, shared_data):
    command("denoise", shared_data / "signals/nile.csv", "-o", "out.csv", "--weight", 1000)
    year, volume = np.loadtxt("out.csv", delimiter=",", skiprows=1, unpack=True)
    assert year.tolist() == list(range(1871, 1971))
    np.testing.assert_allclose(volume, np.where(year <= 1898, 1062.04, 863.86), atol=0.005)


def test_a_table_goes_through_a_pipe(command):
    run = command("denoise", "-", "--weight", 0.5, stdin=STEP)
    assert run.stdout == b"t,v\n0,0.25\n1,0.25\n2,0.75\n3,0.75\n"
    assert "4 samples of column v" in run.stderr
    assert not list(Path().iterdir())


def test_a_weight_for_each_column_and_a_marker_for_gaps(command):
    Path("in.csv").write_text("a,b\n0,0\n0,0\n-9,1\n1,1\n1,-9\n")
    arguments = "--columns", "a,b", "--weight", "0.5,0.25", "--missing", "-9"
    run = command("denoise", "in.csv", "-o", "-", *arguments)
    assert run.stdout == b"a,b\n0.25,0.125\n0.25,0.125\n-9,0.875\n0.75,0.875\n0.75,-9\n"


@pytest.mark.parametrize(
    "options",
    [
        {"strength": 2},
        {"sigma": 5, "model": "huber"},
        {"alpha": 0.001, "beta": 2},
        {"weight": 5, "beta": 1.5, "isotropic": False, "spacing": (2, 1)},
        {"weight": 5, "method": "nesterov", "formulation": "dual", "step": "fixed", "tol": 0.5},
        {"noise": "poisson", "workers": 1},
    ],
)
def test_flags_mean_what_the_librarys_options_do(options, command, noisy):
    np.save("in.npy", noisy.astype(float))
    flags = [
        "--anisotropic" if value is False else f"--{name}={','.join(map(str, np.ravel(value)))}"
        for name, value in options.items()
    ]
    assert command("denoise", "in.npy", *flags).status == 0
    expected = tvdenoise.denoise(noisy.astype(float), **options)
    np.testing.assert_allclose(np.load("in.denoised.npy"), expected, atol=1e-3)


def test_json_has_the_promised_keys(command):
    Path("in.csv").write_text(STEP)
    run = command("denoise", "in.csv", "--weight", 0.5, "--json", "--quiet")
    (record,) = run.records
    assert record.pop("seconds") >= 0
    assert record == {
        "input": "in.csv",
        "output": "in.denoised.csv",
        "shape": [4],
        "dtype": "float64",
        "output_dtype": "float64",
        "left_alone": [],
        "speckle": False,
        "model": "tv",
        "method": "direct",
        "weight": 0.5,
        "sigma": None,
        "iterations": 0,
        "converged": True,
        "error_bound": pytest.approx(0, abs=1e-6),
        "energy": pytest.approx(4 * 0.25**2 / 2 + 0.5 * 0.5),
        "gap": pytest.approx(0, abs=1e-9),
    }
    assert run.stderr == ""


def test_the_log_ends_with_the_bound_that_was_proved(command, noisy):
    (record,) = command(
        "denoise", "noisy.png", "--weight", 20, "--log", "log.csv", "--json"
    ).records
    log = np.genfromtxt("log.csv", delimiter=",", names=True, ndmin=1)
    assert log.dtype.names == ("iteration", "energy", "gap", "error_bound", "tol", "seconds")
    assert log["iteration"][-1] == record["iterations"]
    assert log["error_bound"][-1] <= log["tol"][-1]


def test_scores_are_those_of_the_written_file(command, noisy):
    from skimage.metrics import peak_signal_noise_ratio, structural_similarity

    run = command("denoise", "noisy.png", "-o", "out.png", "--reference", "clean.png", "--json")
    (record,), clean = run.records, pixels("clean.png")
    for prefix, picture in (("", pixels("out.png")), ("input_", noisy)):
        assert record[f"{prefix}psnr"] == pytest.approx(peak_signal_noise_ratio(clean, picture))
        assert record[f"{prefix}ssim"] == pytest.approx(structural_similarity(clean, picture))
    assert f"-> {record['psnr']:.2f} dB" in run.stderr


def test_an_infinite_score_is_null(command, noisy):
    run = command("denoise", "clean.png", "--weight", 0, "--reference", "clean.png", "--json")
    assert run.records[0]["psnr"] is None


@pytest.mark.parametrize("shape", [(30,), (1, 30), (12, 16), (12, 16, 4), (5, 12, 16)])
def test_a_figure_is_drawn_of_any_shape(shape, command, rng):
    np.save("in.npy", rng.random(shape))
    assert command("denoise", "in.npy", "--weight", 0.1, "--plot", "plot.png").status == 0
    assert np.asarray(Image.open("plot.png").convert("L")).std() > 10


def test_a_figure_of_a_table_has_its_axis(command):
    Path("in.csv").write_text("year,flow\n1900,5\n1950,3\n2000,4\n")
    assert command("denoise", "in.csv", "--plot", "plot.svg").status == 0
    assert {"year", "flow", "1900", "2000"} <= set(Path("plot.svg").read_text().split())


def test_a_figure_of_a_photograph_is_upright(command):
    exif = Image.Exif()
    exif[274] = 6
    Image.new("CMYK", (60, 20)).save("in.jpg", exif=exif)
    assert command("denoise", "in.jpg", "--plot", "plot.png").status == 0
    height, width = pixels("plot.png").shape[:2]
    assert height > width / 3  # three panels, each taller than wide


def test_a_capped_run_warns_and_succeeds(command, noisy):
    run = command("denoise", "noisy.png", "--weight", 90, "--max-iter", 2, "--json", "-q")
    assert (run.status, run.records[0]["converged"]) == (0, False)
    (line,) = [line for line in run.stderr.splitlines() if "max_iter" in line]
    assert line.startswith("warning: noisy.png: ")


def test_a_weight_too_small_to_matter_is_pointed_out(command, noisy):
    assert "warning: noisy.png" in command("denoise", "noisy.png", "--weight", 0.1).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--weight -1", "negative"),
        ("--weight much", "takes a number"),
        ("--weight 1 --strength 1", "--strength"),
        ("--weight 1 --alpha 1", "alpha"),
        ("--beta 0.5", "at least 1"),
        ("--model median", "tikhonov"),
        ("--method cg", "fista"),
        ("--axes 1;2", "--axes"),
        ("--decimal x", "--decimal"),
        ("--plot figure.doc", ".svg"),
        ("-o out.doc", ".png"),
        ("-o - --json", "standard output"),
    ],
)
def test_wrong_usage_is_found_before_any_file_is_opened(flags, message, command):
    run = command("denoise", "absent.png", *flags.split())
    assert run.status == 2
    (line,) = run.stderr.splitlines()
    assert message in line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.png", "absent.png: no such file"),
        ("infinite.npy", "infinite"),
        ("noisy.png --columns 1", "is for tables"),
        ("noisy.png --weight 1,2", "needs one value"),
        ("noisy.png --axes ZYX", "which are YX"),
        ("noisy.png --reference infinite.npy", "shape"),
        ("noisy.png -o clean.png/out.png", "not a folder"),
    ],
)
def test_a_file_that_fails_gets_one_sentence_and_no_output(arguments, message, command, noisy):
    np.save("infinite.npy", [1, np.inf])
    before = set(Path().iterdir())
    run = command("denoise", *arguments.split())
    (line,) = run.stderr.splitlines()
    assert (run.status, set(Path().iterdir())) == (1, before)
    assert message in line.lower() or message in line


def test_letters_that_the_font_lacks_give_one_warning(command):
    Path("in.csv").write_text("温度\n1\n3\n2\n5\n", encoding="utf-8")
    run = command("denoise", "in.csv", "--weight", "1", "--plot", "figure.png")
    assert (run.status, run.stderr.count("warning")) == (0, 1)
    assert "font.family" in run.stderr


def test_a_figure_that_needs_tex_is_refused_before_the_solve(command):
    Path("in.csv").write_text("1\n3\n2\n5\n")
    assert command("denoise", "in.csv", "--plot", "figure.pgf").status == 2


@pytest.mark.parametrize("counts", [{"offset": -100}, {"gain": "auto", "offset": -100}])
def test_the_advice_on_a_small_weight_gets_every_option(counts, command, rng):
    data = rng.poisson(np.tile(np.linspace(5, 90, 64), (64, 1))) - 100.0
    np.save("in.npy", data)
    flags = [word for name, value in counts.items() for word in (f"--{name}", value)]
    run = command("denoise", "in.npy", "--weight", 0.01, "--noise", "poisson", *flags)
    assert (run.status, "changes next to nothing" in run.stderr) == (0, True)
    expected = tvdenoise.denoise(data, 0.01, noise="poisson", **counts)
    np.testing.assert_array_equal(np.load("in.denoised.npy"), expected)
