"""The default model: when it applies, and what it chooses."""

import dask.array as da
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal
from reference import rms
from skimage import data

from tvdenoise import denoise, solve
from tvdenoise.in_memory import solve_in_memory
from tvdenoise.options import Options
from tvdenoise.reports.experiments.signal import noisy_paper_signal, paper_signal

CAMERA = data.camera()[100:164, 200:264].astype(float)


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ({}, "learned"),
        ({"sigma": 20}, "learned"),
        ({"tol": 0.1}, "learned"),
        ({"bounds": (0, 255)}, "learned"),
        ({"fill": True}, "learned"),
        ({"psf": np.ones((2, 2)) / 4}, "learned"),
        ({"despike": True}, "learned"),
        ({"isotropic": False}, "tv"),
        ({"noise": "impulse"}, "tv"),
        ({"weight": 10}, "tv"),
        ({"alpha": 0.1}, "tv"),
        ({"method": "fista"}, "tv"),
        ({"formulation": "dual"}, "tv"),
        ({"beta": 2}, "tikhonov"),
    ],
)
def test_the_default_suits_the_other_options(options, model, rng):
    noisy = rng.normal(CAMERA, 20)
    noisy[30, 30] = np.nan if "fill" in options else noisy[30, 30]
    result = solve(noisy, **options)
    assert result.model == model
    assert_array_equal(result.data, denoise(noisy, model=model, **options))


def test_data_that_the_learned_model_cannot_take(rng):
    steps = np.indices((6, 6, 6, 6))[0] // 3
    for noisy in rng.normal(steps, 0.1), rng.normal(CAMERA, 9) + 1j * rng.normal(CAMERA, 9):
        assert solve(noisy).model == "tv"


@pytest.mark.parametrize(("count", "length"), [(40, 25), (1000, 12)])
def test_steps_get_total_variation(count, length, rng):
    steps = np.repeat(rng.normal(size=count), length)
    assert solve(rng.normal(steps, 0.1)).model == "tv"


def test_ramps_with_jumps_come_out_as_well_as_under_tgv():
    clean, signals = paper_signal(500)[1], [noisy_paper_signal(500, seed) for seed in range(5)]
    auto, tgv = (rms([denoise(s, model=m) - clean for s in signals]) for m in (None, "tgv"))
    assert auto < 1.15 * tgv
    assert np.mean([rms(denoise(signal) - clean) for signal in signals]) < 0.013


def test_a_blank_does_not_outvote_a_faint_spot(rng):
    spot = 5 * np.exp(-(np.hypot(*np.mgrid[-150:150, -150:150]) ** 2) / 4.5)
    assert denoise(rng.normal(spot))[150, 150] > 3


def test_a_file_gets_one_model(command, rng):
    parts = [np.repeat(rng.normal(size=1000), 12), np.sin(np.arange(300))]
    parts = [rng.normal(part, 0.1) for part in parts]
    assert [solve(part).model for part in parts] == ["tv", "learned"]
    book = openpyxl.Workbook()
    for sheet, part in zip((book.active, book.create_sheet()), parts, strict=True):
        for value in ["volts", *part]:
            sheet.append([value])
    book.save("two.xlsx")
    records = command("denoise", "two.xlsx", "--json").records
    assert [record["model"] for record in records] == ["tv", "tv"]


def test_an_earlier_choice_is_followed_only_where_it_suits(rng):
    noisy = rng.normal(CAMERA, 20)
    assert solve_in_memory(noisy, Options(chosen="tv")).model == "tv"
    assert solve_in_memory(noisy, Options(chosen="learned", isotropic=False)).model == "tv"


def test_blocks_take_the_learned_model_if_they_have_room(command, rng):
    noisy = rng.normal(data.camera()[:400, :400], 20).astype(np.float32)
    assert solve(da.from_array(noisy, 200)).model == "learned"
    np.save("big.npy", noisy)
    (record,) = command("denoise", "big.npy", "--memory", "8MB", "--json").records
    assert record["model"] == "tv"


@pytest.mark.parametrize("shape", [(1100, 600), (150_000,)])
def test_progress_comes_in_small_steps(shape, rng):
    steps = []
    noisy = rng.normal(np.resize(data.camera(), shape), 20)
    solve_in_memory(noisy, Options(model="learned", on_progress=steps.append))
    assert max(steps) < 0.3
    assert 0.75 < sum(steps) < 1.25
