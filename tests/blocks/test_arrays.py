"""Dask arrays on local threads: the same minimiser as in memory, and a bound that holds."""

import gc
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import skimage.data

import tvdenoise
from tvdenoise import ConvergenceWarning


def check(data, chunks, weight, rms, **options):
    """Solve in blocks, and hold the evidence against a far tighter solve in memory."""
    result = tvdenoise.solve(da.from_array(data, chunks), weight, **options)
    exact = tvdenoise.solve(
        data.astype(float), result.weight, **{**options, "tol": max(result.error_bound / 8, 1e-6)}
    )
    assert result.converged
    assert rms(result.data.compute(), exact.data) <= result.error_bound + exact.error_bound
    assert result.error_bound <= result.history[-1].tol
    slack = 1e-6 * exact.energy
    assert -exact.gap - slack <= result.energy - exact.energy <= result.gap + slack
    return result


@pytest.mark.parametrize(
    ("shape", "weight", "missing", "options"),
    [
        ((5000,), 2.0, 0, {}),
        ((5000,), 30.0, 0.1, {"model": "tikhonov"}),
        ((90, 110), 0.3, 0.1, {}),
        ((90, 110), 0.05, 0, {"tol": 2e-4}),
        ((90, 110), 0.15, 0.1, {"isotropic": False}),
        ((90, 110), 3.0, 0, {"model": "tikhonov", "spacing": (2, 0.5)}),
        ((90, 110), 0.2, 0, {"model": "huber", "sigma": 0.1}),
        ((40, 50), 0.3, 0, {"beta": 1.5}),
        ((30, 41, 37), 0.15, 0.1, {"spacing": (3, 1, 1)}),
        ((30, 41, 37), 2.0, 0.1, {"model": "tikhonov"}),
        ((6, 50, 60), 0.2, 0.1, {"axes": (1, 2)}),
        ((50, 9, 11), 0.2, 0.1, {"axes": 0}),
        ((50, 2, 60), np.array([[0.05], [0.1]]), 0.1, {"channel_axis": 1}),
        ((50, 60, 3), 0.15, 0.1, {"coupling": "joint"}),
        ((50, 60, 4), 0.1, 0.1, {}),
        ((1, 50, 1, 60), 0.1, 0, {}),
    ],
)
def test_blocks_reach_the_minimiser_of_the_whole(
    shape, weight, missing, options, phantom, rms, rng
):
    data = phantom(*shape)
    data[rng.random(shape) < missing] = np.nan
    check(data, tuple(max(length // 5, 1) for length in shape), weight, rms, **options)


def test_rounds_need_few_more_iterations_than_the_whole_would(phantom):
    data = phantom(200, 220)
    result = tvdenoise.solve(da.from_array(data, 30), 0.7)
    assert len(result.history) > 3
    assert result.iterations < 1.5 * tvdenoise.solve(data, 0.7, method="pogm").iterations


@pytest.mark.parametrize(("weight", "method"), [(0.02, "primal-dual"), (0.7, "pogm")])
def test_the_hybrid_method_never_takes_over_a_field(weight, method, phantom):
    """Over a hundred rounds, errors at the seams would make it diverge."""
    result = tvdenoise.solve(da.from_array(phantom(200, 220), 30), weight)
    assert (result.method, len(result.history) > 1) == (method, method == "pogm")


def test_a_brief_round_that_falls_short_is_begun_again(phantom, rms, monkeypatch):
    monkeypatch.setattr("tvdenoise.blocks.pilot._CAUTION", 0.7)
    data = phantom(200, 220)
    result = tvdenoise.solve(da.from_array(data, 100), 0.05)
    first, second = (record.iteration for record in result.history)
    assert (result.method, result.converged) == ("primal-dual", True)
    assert second - first > first
    exact = tvdenoise.solve(data, 0.05, method="pogm", tol=5e-5)
    assert rms(result.data.compute(), exact.data) <= result.error_bound + exact.error_bound


def test_a_step_gives_its_closed_form():
    data = np.zeros((24, 6, 5), np.float32)
    data[12:] = 1
    result = tvdenoise.solve(da.from_array(data, 7), 1.2, tol=1e-3)
    expected = np.where(data, 1 - 1.2 / 12, 1.2 / 12)
    assert np.sqrt(np.mean((result.data.compute() - expected) ** 2)) <= result.error_bound <= 1e-3


@pytest.mark.parametrize("max_iter", [1, 45])
def test_unfinished_work_says_so_and_reports_its_own_energy(max_iter, phantom, rms):
    data, spacing = phantom(33, 38, 41), (2, 1, 1.5)
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        result = tvdenoise.solve(da.from_array(data, 9), 1, spacing=spacing, max_iter=max_iter)
    answer = result.data.compute().astype(float)
    slopes = [np.diff(answer, 1, k, append=answer.take([-1], k)) / h for k, h in enumerate(spacing)]
    energy = np.sum((answer - data) ** 2) / 2 + np.linalg.norm(slopes, axis=0).sum()
    exact = tvdenoise.solve(data, 1, spacing=spacing)
    assert (result.converged, result.iterations) == (False, max_iter)
    assert result.energy == pytest.approx(energy, rel=1e-5)
    assert rms(answer, exact.data) <= result.error_bound + exact.error_bound


@pytest.mark.parametrize("options", [{}, {"model": "tikhonov"}])
def test_signals_are_joined_across_gaps_longer_than_a_block(options, phantom, rms):
    data = phantom(6000, 2)
    data[700:3900, 0] = data[3000:4800, 1] = data[::7, 0] = np.nan
    check(data, (250, 1), 3.0, rms, channel_axis=1, **options)


def test_the_bound_covers_the_rounding_of_the_output(phantom, rms):
    data = (1e6 + 10 * phantom(60, 70).astype(float)).astype(np.float32)
    with pytest.warns(ConvergenceWarning, match="Rounding"):
        result = tvdenoise.solve(da.from_array(data, 20), 1.0, tol=0.01)
    exact = tvdenoise.denoise(data.astype(float) - 1e6, 1.0, tol=1e-3) + 1e6
    assert 0.01 < rms(result.data.compute(), exact) <= result.error_bound < 0.1


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_defaults_know_no_units(factor, phantom, rms):
    data = phantom(70, 80).astype(float)
    plain, scaled = (tvdenoise.solve(da.from_array(data * k, 25)) for k in (1, factor))
    assert scaled.weight == pytest.approx(factor * plain.weight, rel=0.01)
    assert rms(scaled.data.compute() / factor, plain.data.compute()) < plain.error_bound


def test_one_automatic_weight_comes_from_sampled_blocks(rng, rms, monkeypatch):
    monkeypatch.setattr("tvdenoise.blocks.sample._VALUES", 1 << 17)
    clean = rng.random((4, 30, 30)).repeat(10, 1).repeat(10, 2)
    data = rng.normal(clean, 0.1)
    result = tvdenoise.solve(da.from_array(data, 100), axes=(1, 2))
    assert isinstance(result.weight, float)
    assert result.sigma == pytest.approx(0.1, rel=0.1)
    best = min(rms(tvdenoise.denoise(data[0], w), clean[0]) for w in (0.07, 0.1, 0.14, 0.2))
    assert rms(result.data[0].compute(), clean[0]) < 1.05 * best


def test_noise_is_found_in_a_mostly_blank_array(rng, monkeypatch):
    monkeypatch.setattr("tvdenoise.blocks.sample._VALUES", 1 << 16)
    data = np.full((1500, 1500), np.nan, np.float32)
    data[1380:, :120] = rng.normal(0, 3, (120, 120))
    assert tvdenoise.estimate_noise(da.from_array(data, 100)) == pytest.approx(3, rel=0.1)


def test_noise_is_estimated_from_a_few_chunks(monkeypatch):
    monkeypatch.setattr("tvdenoise.blocks.sample._VALUES", 1 << 16)
    data, seen = da.random.default_rng(0).normal(0, 3, (4000, 4000), chunks=200), []
    watched = data.map_blocks(lambda chunk: seen.append(1) or chunk, meta=data)
    assert tvdenoise.estimate_noise(watched) == pytest.approx(3, rel=0.05)
    assert len(seen) < data.npartitions / 4


def test_noise_is_estimated_for_each_channel(rng):
    data = da.from_array(rng.normal(0, [1, 2, 4], (150, 160, 3)), 50)
    assert tvdenoise.estimate_noise(data) == pytest.approx([1, 2, 4], rel=0.06)


@pytest.mark.parametrize(("dtype", "output"), [(">u2", "f4"), ("i4", "f8"), ("?", "f4")])
def test_the_answer_has_the_chunks_of_the_data_and_a_float_type(dtype, output):
    data = da.from_array(np.array([0, 0, 0, 1, 1, 1], dtype), ((1, 3, 2),))
    answer = tvdenoise.denoise(data, 0.3)
    assert (answer.chunks, answer.dtype) == (data.chunks, output)
    assert answer.compute() == pytest.approx([0.1] * 3 + [0.9] * 3)


@pytest.mark.parametrize(("fill", "weight"), [(7.0, None), (np.nan, None), (None, 0)])
def test_nothing_to_remove(fill, weight, phantom):
    data = phantom(30, 40) if fill is None else np.full((30, 40), fill)
    np.testing.assert_array_equal(tvdenoise.denoise(da.from_array(data, 11), weight), data)


def test_a_mask_marks_missing_samples():
    data = np.ma.MaskedArray([0, 0, 99, 4, 4], [0, 0, 1, 0, 0])
    answer = tvdenoise.denoise(da.from_array(data, 2), 1).compute()
    assert answer.tolist() == [0.5, 0.5, None, 3.5, 3.5]


def test_each_chunk_is_computed_once(phantom):
    shapes = []

    def journal(chunk):
        shapes.append(chunk.shape)
        return chunk

    data = da.from_array(phantom(60, 60), 20)
    tvdenoise.denoise(data.map_blocks(journal, meta=data), 0.3).compute()
    assert shapes == [(20, 20)] * 9


def test_scratch_lives_as_long_as_the_answer(phantom, tmp_path):
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        corner = tvdenoise.denoise(da.from_array(phantom(40, 40), 20), 0.1)[:5]
    gc.collect()
    assert np.isfinite(corner.compute()).all()
    del corner
    gc.collect()
    assert not any(tmp_path.iterdir())


def test_bad_data_is_named():
    data = np.zeros((30, 40))
    data[17, 33] = np.inf
    lazy = da.from_array(data, 10)
    with pytest.raises(ValueError, match=r"infinite at index \(17, 33\)"):
        tvdenoise.solve(lazy, 1)
    with pytest.raises(TypeError, match="complex"):
        tvdenoise.solve(lazy.astype(complex), 1)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        tvdenoise.solve(lazy[lazy > 0], 1)


def test_an_ordinary_run_imports_neither_dask_nor_zarr(tmp_path):
    np.save(tmp_path / "a.npy", np.arange(9.0))
    script = (
        "import sys; from tvdenoise_cli.app import app;"
        "app(['denoise', 'a.npy', '--memory', '1GB'], standalone_mode=False);"
        "assert not {'dask', 'zarr'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (tmp_path / "a.denoised.npy").exists()


def test_a_temporary_folder_is_made_if_need_be(tmp_path):
    step = da.from_array(np.repeat([[0.0, 1.0]] * 4, 2, axis=1), chunks=2)
    with dask.config.set({"temporary-directory": tmp_path / "not" / "yet"}):
        assert tvdenoise.denoise(step, 0.5, tol=1e-4)[0, 0].compute() == pytest.approx(0.25, 0.01)
    (tmp_path / "file").touch()
    blocked = dask.config.set({"temporary-directory": tmp_path / "file"})
    with blocked, pytest.raises(OSError, match="set Dask's temporary-directory"):
        tvdenoise.denoise(step, 0.5)


@pytest.mark.parametrize("model", ["tv", "learned"])
@pytest.mark.parametrize("is_signal", [False, True])
def test_what_was_removed_is_checked(model, is_signal, rng, recwarn):
    clean = 100 * np.sin(np.arange(4000) / 2) if is_signal else skimage.data.camera()[::2, ::2]
    noisy = da.from_array(rng.normal(clean, 3), 150)
    tvdenoise.solve(noisy, model=model)
    assert not recwarn
    with pytest.warns(UserWarning, match="Far more was removed|holds structure"):
        tvdenoise.solve(noisy, model=model, strength=40)
