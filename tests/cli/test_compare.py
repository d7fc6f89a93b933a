"""``tvdenoise compare`` and ``tvdenoise reproduce``, and each method by name."""

import csv
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import tvdenoise

DESCENTS = (
    "steepest-descent",
    "nesterov",
    "nesterov-fixed",
    "fista",
    "similar-triangles",
    "adaptive",
    "heavy-ball",
)


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def figures(monkeypatch):
    """Collect the figures in place of rendering them, which is slow."""
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    return drawn


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.axison}


def test_without_input_it_compares_on_the_papers_signal(command):
    run = command("compare", "--json", "-o", "out")
    assert [(r["input"], r["beta"]) for r in run.records] == [(None, 1), (None, 2)]
    table, picture = run.records[0]["outputs"]
    with Image.open(picture) as image:
        assert image.format == "PNG"
    for record, row in zip(run.records, rows(table), strict=True):
        # The signal spans 1, and the noise is 0.05.
        assert record["input_psnr"] == pytest.approx(-20 * np.log10(0.05), abs=0.5)
        assert record["psnr"] > record["input_psnr"] + 6
        for key in ("weight", "iterations", "seconds", "error_bound", "psnr", "ssim"):
            assert float(row[key]) == record[key]
            assert key in run.stderr


@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_picture_is_scored_as_scikit_image_does(command, figures, rng, channels):
    clean = np.full((20, 24, *channels), 60, np.uint8)
    clean[:, 10:] = 180
    noisy = rng.normal(clean, 15).round().clip(0, 255).astype(np.uint8)
    Image.fromarray(clean).save("clean.png")
    Image.fromarray(noisy).save("noisy.png")
    records = command("compare", "noisy.png", "--reference", "clean.png", "--json").records
    assert records[0]["psnr"] > records[1]["psnr"] > records[1]["input_psnr"]
    for record in records:
        result = tvdenoise.denoise(noisy, record["weight"], beta=record["beta"])
        result = result.round().astype(np.uint8)
        ssim = structural_similarity(clean, result, channel_axis=2 if channels else None)
        assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, result), abs=0.01)
        assert record["ssim"] == pytest.approx(ssim, abs=1e-3)
    shown = panels(figures[0])
    assert shown["β = 2, zoom"].images[0].get_array().shape == clean.shape
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in shown.values())


def test_a_table_shows_the_column_with_the_edge_for_each_exponent(command, figures, rng):
    values = rng.normal(np.c_[np.zeros(60), np.repeat([0, 5], 30)], 0.1)
    np.savetxt("log.csv", values, delimiter=",", header="calm,jumpy", comments="")
    run = command("compare", "log.csv", "--beta", 2, "--beta", 1.5, "--beta", 1)
    assert (run.status, run.stdout) == (0, b"")
    table = rows("log.compare.csv")
    assert [float(row["beta"]) for row in table] == [2, 1.5, 1]
    assert len(table[0]["weight"].split(",")) == 2
    assert "psnr" not in table[0]
    assert figures[0].get_suptitle() == "log.csv: jumpy"
    shown = panels(figures[0])
    result, removed = (shown[t].lines[0].get_ydata() for t in ("β = 1.5", "removed by β = 1.5"))
    np.testing.assert_allclose(result + removed, values[:, 1])


def test_alpha_sets_the_weight_by_the_mesh(command, figures):
    records = command("compare", "--alpha", 0.001, "--json").records
    assert [r["weight"] for r in records] == pytest.approx([0.001 * 500, 0.001 * 500**2])


def test_a_volume_says_which_plane_is_shown(command, figures, rng):
    volume = rng.normal(0, 0.01, (5, 8, 9))
    volume[2, :, 4:] += 1
    np.save("volume.npy", volume)
    assert command("compare", "volume.npy", "--beta", 2).status == 0
    assert figures[0].get_suptitle() == "volume.npy: [2, :, :]"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("compare absent.png", 1, "no such file"),
        ("compare void.npy", 1, "Every sample is missing"),
        ("compare in.npy --reference void.npy", 1, "same data without noise"),
        ("compare in.npy --columns a", 1, "--columns is for tables"),
        ("compare in.npy -o void.npy", 1, "choose another folder"),
        ("compare in.npy --reference in.compare.csv", 2, "would overwrite an input"),
        ("compare --reference in.npy", 2, "need an INPUT"),
        ("compare --beta 0.5", 2, "at least 1"),
        ("compare --alpha -1", 2, "at least 0"),
        ("reproduce ode odd", 2, "no experiment 'odd'; choose from example-1.1"),
        ("reproduce -o out", 2, "name an experiment"),
        ("reproduce ode -o in.npy", 1, "choose another folder"),
    ],
)
def test_a_mistake_gets_one_sentence_and_writes_nothing(command, arguments, status, message):
    np.save("in.npy", np.arange(5.0))
    np.save("void.npy", np.full(3, np.nan))
    Path("in.compare.csv").write_text("1\n2\n")
    run = command(*arguments.split())
    assert run.status == status
    assert message in run.stderr.splitlines()[-1]
    assert {path.name for path in Path().iterdir()} == {"in.npy", "void.npy", "in.compare.csv"}


def test_reproduce_lists_the_experiments(command):
    names = [record["name"] for record in command("reproduce", "--json").records]
    assert names == [line.split()[0] for line in command("reproduce").stderr.splitlines()]
    assert {"example-4.8", "lower-bound", "matrix-completion", "ode"} < set(names)


def test_reproduce_prints_and_writes_its_numbers_beside_the_papers(command, figures):
    run = command("reproduce", "example-1.2", "--json")
    assert "384 [384]" in run.stderr
    table, curves, _ = run.records[0]["outputs"]
    for row in rows(table):
        assert float(row["value"]) == pytest.approx(float(row["published"]), rel=1e-6)
    assert float(rows(curves)[0]["y"]) == pytest.approx(np.log(2) ** 2 + 10)
    assert len(figures[0].axes[0].lines) == 2


@pytest.mark.parametrize(
    ("method", "beta"),
    [*((m, b) for m in (*DESCENTS, "subgradient", "direct") for b in (1, 2)), ("cg", 2)],
)
def test_each_method_runs_from_the_command_line(command, method, beta):
    np.save("in.npy", [0.0, 0, 1, 1])
    flags = ("--weight", 0.5, "--beta", beta, "--method", method, "--tol", 0.01)
    (record,) = command("denoise", "in.npy", "-o", "out.npy", "--json", *flags).records
    assert (record["method"], record["converged"]) == (method, True)
    # For β = 2, solve (I + DᵀD/2) u = f.
    exact = [0.25, 0.25, 0.75, 0.75] if beta == 1 else np.array([1, 3, 11, 13]) / 14
    assert np.sqrt(np.mean((np.load("out.npy") - exact) ** 2)) <= 0.01


def test_a_photograph_is_shown_upright(command, figures, rng):
    exif = Image.Exif()
    exif[274] = 6  # a quarter turn
    clean = np.tile(np.arange(24, dtype=np.uint8) * 8 + 30, (12, 1))
    Image.fromarray(rng.normal(clean, 4).astype(np.uint8)).save("in.png", exif=exif)
    Image.fromarray(clean).save("clean.png")
    run = command("compare", "in.png", "--reference", "clean.png", "--json")
    assert panels(figures[0])["input"].images[0].get_array().shape == (24, 12)
    assert run.records[0]["input_psnr"] > 30


def test_a_files_name_is_not_made_into_a_folder(command):
    run = command("compare", "-o", "figure.png")
    assert (run.status, Path("figure.png").exists()) == (2, False)
    assert "takes a folder" in run.stderr


@pytest.mark.parametrize("flags", [(), ("--reference", "clean.npy")], ids=["estimated", "measured"])
@pytest.mark.parametrize(
    ("clean", "verdict"),
    [
        (np.arange(2000) // 200 % 2, "total variation beats Tikhonov"),
        (np.sin(np.arange(2000) / 40), "Tikhonov beats total variation"),
    ],
    ids=["steps", "wave"],
)
def test_the_rows_are_named_and_the_better_one_too(command, figures, rng, clean, verdict, flags):
    np.save("clean.npy", clean.astype(float))
    np.save("in.npy", rng.normal(clean, 0.1))
    run = command("compare", "in.npy", "--json", *flags)
    assert [record["model"] for record in run.records] == ["tv", "tikhonov"]
    assert "\ntotal variation  " in run.stderr
    assert "\nTikhonov  " in run.stderr
    assert f"verdict: {verdict}" in run.stderr


def test_a_name_that_is_not_utf8(command, rng):
    try:
        np.save("caf\udce9.npy", rng.normal(size=30))
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only UTF-8")
    run = command("compare", "caf\udce9.npy", "--beta", 2)
    assert (run.status, Path("caf\udce9.compare.png").exists()) == (0, True)
    assert "caf\\xe9.npy" in run.stderr


def test_the_learned_model_stands_beside_the_exponents(command, rng):
    np.save("tone.npy", rng.normal(np.sin(np.arange(600) / 2), 0.3))
    run = command("compare", "tone.npy", "--model", "learned", "--json")
    assert [record["model"] for record in run.records] == ["tv", "tikhonov", "learned"]
    assert "denoise with --model learned" in run.stderr
    assert command("compare", "--model", "tgv").status == 2
    assert command("compare", "--model", "learned", "--alpha", 1).status == 2
