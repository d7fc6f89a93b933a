"""Small inputs on which TV denoisers go wrong, with values worked out on paper."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import blocks, rms

from tvdenoise import ConvergenceWarning, denoise, estimate_noise, solve

TV_METHODS = [
    "auto", "steepest-descent", "nesterov", "nesterov-fixed", "fista", "similar-triangles",
    "adaptive", "heavy-ball", "subgradient", "direct", "pogm", "primal-dual",
]  # fmt: skip


def test_integers_keep_their_scale():
    answer = denoise(np.array([0, 0, 200, 200], np.uint8), 20)
    assert_allclose(answer, [10, 10, 190, 190])
    assert answer.dtype == np.float32


@pytest.mark.parametrize(("scale", "offset"), [(255, 0), (1e-9, 0), (1, 1e6), (1e30, 0)])
@pytest.mark.parametrize("model", ["tv", "tikhonov", "huber", "tgv"])
@pytest.mark.parametrize("shape", [(300,), (70, 70), (40, 40, 3)])
def test_defaults_know_no_units(scale, offset, model, shape):
    data = blocks(shape)
    moved = (denoise(data * scale + offset, model=model) - offset) / scale
    assert_allclose(moved, denoise(data, model=model), atol=2e-3)


@pytest.mark.parametrize("method", TV_METHODS)
@pytest.mark.parametrize(
    ("weight", "expected"), [(0, [0, 0, 1, 1]), (0.5, [0.25, 0.25, 0.75, 0.75]), (1, [0.5] * 4)]
)
def test_one_meaning_of_weight(method, weight, expected):
    tol = 1e-2 if method == "subgradient" else 1e-5
    assert rms(denoise([0, 0, 1, 1], weight, method=method, tol=tol) - expected) <= tol


@pytest.mark.parametrize(
    ("dtype", "returned"),
    [
        ("f2", "f4"), ("f4", "f4"), (">f4", "f4"), (">f8", "f8"), ("i2", "f4"), (">u2", "f4"),
        ("i4", "f8"), ("u8", "f8"), (np.longdouble, "f8"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("shape", [(50,), (12, 10)])
def test_any_number_type(dtype, returned, shape):
    data = np.round(100 * blocks(shape) + 50)
    answer = denoise(data.astype(dtype), 10, tol=1e-3)
    assert answer.dtype == returned
    assert rms(answer - denoise(data, 10, tol=1e-3)) <= 2e-3


@pytest.mark.parametrize(
    "view",
    [
        lambda a: a[:, 3],
        lambda a: a[::-1, ::-2],
        np.transpose,
        lambda a: np.broadcast_to(a, a.shape),
        lambda a: np.broadcast_to(a[0], a.shape),
    ],
)
@pytest.mark.parametrize("options", [{}, {"weight": 0.1}, {"weight": 0.1, "beta": 2}])
def test_any_memory_layout(view, options):
    data = view(blocks((20, 24)))
    before = data.copy()
    answer = denoise(data, **options)
    assert_array_equal(answer, denoise(before.copy(), **options))
    assert_array_equal(data, before)
    assert answer.flags.writeable
    assert not np.shares_memory(answer, data)


def test_the_input_stays_writeable_and_weight_zero_gives_a_copy():
    data = blocks((20, 24))
    denoise(data, 0.1), denoise(data[0], 0.1)
    same = denoise(data, 0)
    assert data.flags.writeable
    assert_array_equal(same, data)
    assert not np.shares_memory(same, data)


def test_short_signals():
    assert_allclose(denoise([6, 6.3, 13.8], [0.5, 0.2, 0]), [6.25, 6.25, 13.6])
    assert_allclose(denoise([1, 2], 0.2), [1.2, 1.8])
    assert_array_equal(denoise([7.0], 3), [7])


def test_borders_in_three_dimensions():
    data = np.zeros((12, 8, 8))
    data[8] = 1
    planes = [0.1 / 8] * 8 + [0.8] + [0.1 / 3] * 3
    assert rms(denoise(data, 0.1, tol=1e-6).T - planes) <= 1e-6


def test_unfinished_work_says_so():
    data = np.zeros((16, 16, 16))
    data[8:] = 1
    assert rms(denoise(data, 2, tol=1e-5) - (0.25 + data / 2)) <= 1e-5
    with pytest.warns(ConvergenceWarning, match="max_iter") as caught:
        result = solve(data, 2, max_iter=3)
    assert (result.converged, result.iterations) == (False, 3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("shape", [(1,), (2,), (3,), (50,), (1, 5, 5), (70, 70), (8, 8, 3)])
@pytest.mark.parametrize(
    "options",
    [{}, {"model": "auto"}, {"model": "tgv"}, {"noise": "poisson"}, {"noise": "impulse"}],
)
def test_nothing_to_remove(shape, options, rng):
    for value in (0, 3.7, np.nan):
        assert_array_equal(denoise(np.full(shape, value), **options), np.full(shape, value))
    assert np.isfinite(denoise(rng.random(shape), **options)).all()


def test_unequal_voxels():
    data = np.zeros((2, 6, 6))
    data[1] = 1
    assert rms(denoise(data, 0.4, spacing=(4, 1, 1), tol=1e-6).T - [0.1, 0.9]) <= 1e-6


@pytest.mark.parametrize("options", [{}, {"weight": 0.3}, {"model": "auto"}, {"noise": "impulse"}])
def test_missing_samples(options):
    assert_array_equal(denoise([1, 1, np.nan, 1, 1], **options), [1, 1, np.nan, 1, 1])
    for shape in [(20, 20), (20, 20, 3)]:
        data = blocks(shape)
        data.flat[50] = np.nan
        assert_array_equal(np.isnan(denoise(data, **options)), np.isnan(data))


def test_a_mask_marks_missing_samples():
    data = np.ma.masked_equal([0, 0, -999, 200, 200], -999)
    answer = denoise(data, 20)
    assert_array_equal(answer.mask, data.mask)
    assert_allclose(answer.compressed(), [10, 10, 190, 190])


def test_channels_are_not_space():
    red = np.zeros((8, 8, 3))
    red[..., 0] = 1
    assert_allclose(denoise(red, 0.5), red, atol=1e-12)
    stack = np.moveaxis(red, 2, 0)
    assert rms(denoise(stack, 0.2, tol=1e-6).T - [0.8, 0.1, 0.1]) <= 1e-6


def test_noise_by_channel(rng):
    noise = rng.normal(0, 0.1, (100, 100, 1))
    assert_allclose(estimate_noise(np.repeat(noise, 3, axis=2)), [0.1] * 3, rtol=0.07)


@pytest.mark.parametrize("shape", [(200,), (40, 50), (10, 12, 14)])
@pytest.mark.parametrize("options", [{}, {"beta": 2}, {"beta": 1.5}, {"model": "huber"}])
@pytest.mark.parametrize("weight", [1e15, 1e300])
def test_a_huge_weight_gives_the_mean_at_once(shape, options, weight):
    data = blocks(shape)
    result = solve(data, weight, **options)
    assert result.iterations == 0
    assert rms(result.data - data.mean()) < 1e-6


@pytest.mark.parametrize("shape", [(200,), (40, 50)])
def test_a_huge_weight_gives_a_plane_under_tgv_and_the_median_under_impulse(shape):
    data = blocks(shape)
    basis = np.c_[np.indices(shape).reshape(len(shape), -1).T, np.ones(data.size)]
    plane = basis @ np.linalg.lstsq(basis, data.ravel())[0]
    result = solve(data, 1e9, model="tgv")
    assert result.iterations == 0
    assert rms(result.data.ravel() - plane) <= result.error_bound
    result = solve(data, 1e9, noise="impulse")
    assert result.iterations == 0
    assert np.abs(result.data - data).sum() == pytest.approx(np.abs(np.median(data) - data).sum())


@pytest.mark.parametrize("shape", [(200,), (40, 50)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("options", [{}, {"beta": 2}, {"beta": 4}, {"model": "tgv"}])
@pytest.mark.parametrize("weight", [1e-7, 1e-14, 1e-44, 1e-300])
def test_a_tiny_weight_does_not_chase_rounding(shape, dtype, options, weight):
    data = blocks(shape).astype(dtype)
    result = solve(data, weight, **options)
    assert result.converged
    assert rms(result.data - data) < 1e-5


@pytest.mark.parametrize("channels", [500, 1200])
def test_many_equal_channels_are_one_under_a_weight_that_is_shared(channels):
    step = np.tile([0.0, 0, 200, 200], (4, 1))
    data = np.repeat(step[..., None], channels, axis=2)
    weight = 20 * channels**0.5
    result = solve(data, weight, channel_axis=2, coupling="joint", tol=0.01, max_iter=2000)
    assert rms(result.data - np.array([[10], [10], [190], [190]])) <= result.error_bound <= 0.01
