"""Counts keep their total and get no black dots; speckle is smoothed as logarithms."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import rms
from scipy import ndimage, special
from skimage import data as pictures

from tvdenoise import denoise, measure_noise, solve
from tvdenoise.options import Options
from tvdenoise.preprocessing.stabilisers import Anscombe, Logarithm
from tvdenoise.session import Session

pytestmark = pytest.mark.filterwarnings("ignore:What was removed", "ignore:Far more was removed")

Y, X = np.indices((128, 128))
DISC = np.hypot(X - 64, Y - 64) < 36
RIVER = abs(Y - 64 - 15 * np.sin(X / 15)) < 2.5
FIELDS = np.where(RIVER, 0.002, np.choose(X // 32, [0.01, 0.1, 0.04, 1.0]))


def lazy(data):
    return da.from_array(data, 50)


def spots(shape, mean, rng):
    scene = np.zeros(shape)
    scene[tuple(rng.integers(0, n, 12) for n in shape)] = 1
    scene = ndimage.gaussian_filter(scene, 2)
    return mean * (0.9 * scene / scene.mean() + 0.1)


def speckled(rng, looks=4):
    return np.float32(FIELDS * rng.gamma(looks, 1 / looks, FIELDS.shape))


def decibels(ratio):
    return 10 * np.log10(ratio)


@pytest.mark.parametrize("model", ["tv", "learned"])
@pytest.mark.parametrize("shape", [(2000,), (64, 64), (12, 24, 24)])
@pytest.mark.parametrize("mean", [0.05, 3, 1000])
def test_sparse_counts_keep_their_total(model, shape, mean, rng):
    counts = rng.poisson(spots(shape, mean, rng))
    answer = denoise(counts, noise="poisson", model=model)
    assert answer.sum() == pytest.approx(counts.sum(), rel=1e-6)
    assert answer.min() >= 0


@pytest.mark.parametrize("model", ["tv", "learned"])
@pytest.mark.parametrize("detector", [(2.2, 100), ("auto", "auto")])
def test_read_noise_leaves_no_black_dots(model, detector, rng):
    data = rng.normal(100 + 2.2 * rng.poisson(2 + 6 * DISC), 2)
    answer = denoise(data, noise="poisson", model=model, gain=detector[0], offset=detector[1])
    counts, dark = (answer - 100) / 2.2, ~ndimage.binary_dilation(DISC, iterations=4)
    assert answer.sum() == pytest.approx(data.sum(), rel=1e-6)
    assert counts[dark].min() > 0.8
    assert counts[dark].mean() == pytest.approx(2, rel=0.04)


@pytest.mark.parametrize("wrap", [np.asarray, lazy])
def test_each_frame_and_channel_keeps_its_own_total(wrap, rng):
    levels = np.array([[0.2, 1], [5, 0.5]])[..., None, None]
    data = rng.normal(100 + 2.2 * rng.poisson(levels * spots((64, 64), 1, rng)), 1)
    data[..., 20:24, 5:9] = np.nan
    options = {"noise": "poisson", "gain": 2.2, "offset": 100, "axes": (2, 3), "channel_axis": 1}
    result = solve(wrap(data), **options, tol=0.05)
    assert result.converged
    assert result.error_bound <= 0.05
    assert_allclose(*(np.nansum(np.asarray(x), (2, 3)) for x in (result.data, data)), rtol=1e-9)


def test_a_signal_with_holes_keeps_its_total_in_blocks(rng):
    data = rng.poisson(spots((3000,), 0.5, rng)).astype(float)
    data[100:140] = np.nan
    answer = denoise(lazy(data), noise="poisson").compute()
    assert np.nansum(answer) == pytest.approx(np.nansum(data))


def test_deblurring_and_filling_keep_the_total(rng):
    psf = np.outer([1, 2, 1], [1, 2, 1]) / 16
    scene = np.pad(spots((32, 32), 4, rng), 8)
    data = rng.normal(100 + 2.2 * rng.poisson(ndimage.convolve(scene, psf)), 2)
    options = {"noise": "poisson", "gain": 2.2, "offset": 100}
    sharp = denoise(data, psf=psf, **options)
    assert (sharp - 100).sum() == pytest.approx((data - 100).sum(), rel=0.01)
    data[20:23, 20:23] = np.nan
    filled = denoise(data, fill=True, **options)
    assert filled[~np.isnan(data)].sum() == pytest.approx(np.nansum(data))


def test_bounds_that_cut_the_data_come_before_the_total(rng):
    counts = rng.poisson(2 + 18 * DISC)
    answer = denoise(counts, noise="poisson", bounds=(0, 10))
    assert answer.max() == pytest.approx(10)
    assert np.median(answer[~DISC]) == pytest.approx(2, rel=0.1)


@pytest.mark.parametrize(
    "stabiliser",
    [Anscombe(np.array([[3.0]]), 2.2, 100, 98, 0.9), Logarithm(np.array([[3.0]]), floor=1e-6)],
)
def test_the_inverse_is_no_steeper_than_the_bound_takes_it(stabiliser):
    z = stabiliser.forward(stabiliser.offset + np.geomspace(1e-3, 500, 2000)[None, None])
    slopes = np.diff(stabiliser.inverse(z)) / np.diff(z)
    assert (slopes <= stabiliser.steepest(z[..., 1:])).all()
    reading = np.array([[120.0]])
    assert_allclose(stabiliser.inverse(stabiliser.preimage(reading)), reading)


@pytest.mark.parametrize("model", ["tv", "learned"])
@pytest.mark.parametrize(("looks", "power"), [(1, 1), (4, 1), (16, 1), (1, 0.5), (4, 0.5)])
def test_speckle_does_as_well_as_in_decibels_and_keeps_its_mean(model, looks, power, rng):
    data = speckled(rng, looks) ** power
    mean = (FIELDS / looks) ** power * special.poch(looks, power)
    result = solve(data, model=model)
    assert result.description.is_speckle
    assert result.converged
    assert result.data.min() > 0
    errors = decibels(result.data / mean)
    assert rms(errors) < 1.05 * np.std(denoise(decibels(data), model=model) - decibels(mean))
    assert np.median(result.data / mean) == pytest.approx(1, abs=0.07)
    assert np.median(errors[RIVER]) < 4 * power


def test_other_noise_is_not_taken_for_speckle(rng):
    camera = pictures.camera()[::2, ::2] / 255
    clean = [camera, pictures.grass(), pictures.astronaut()[::2, ::2], FIELDS]
    counts = [rng.poisson(peak * camera**2) for peak in (10, 100, 1000)]
    magnitude = np.hypot(rng.normal(camera, 0.1), rng.normal(0, 0.1, camera.shape))
    for data in (*clean, *counts, magnitude, speckled(rng) - 0.002):
        assert not solve(data).description.is_speckle


@pytest.mark.parametrize("options", [{"weight": 0.05}, {"sigma": 0.05}, {"bounds": (0.02, 0.5)}])
def test_options_in_the_units_of_the_data_keep_speckle_linear(options, rng):
    assert not solve(speckled(rng), **options).description.is_speckle


def test_the_bound_and_the_noise_of_speckle_are_in_the_units_of_the_data(rng):
    data = speckled(rng)
    loose, tight = solve(data), solve(data, tol=1e-3)
    assert tight.description.is_speckle
    assert tight.converged
    assert rms(loose.data - tight.data) <= loose.error_bound + tight.error_bound
    assert tight.error_bound <= 1e-3
    assert loose.noise.sigma == measure_noise(data).sigma
    assert measure_noise(lazy(data)).sigma == pytest.approx(loose.noise.sigma)
    assert_array_equal(denoise(data, strength=0), data)
    assert_allclose(denoise(data * 2.0**-60) * 2.0**60, loose.data, rtol=0.02)


@pytest.mark.parametrize("model", ["tv", "learned"])
def test_speckle_agrees_in_memory_in_blocks_and_in_a_box(model, rng):
    data = speckled(rng)
    data[Y + X < 30] = 0
    whole, inside = denoise(data, model=model), data > 0
    assert_array_equal(whole[~inside], 0)
    blocks = denoise(lazy(data), model=model).compute()
    assert rms(decibels(blocks[inside] / whole[inside])) < 0.1
    box = Session(data, Options()).solve(model, 1, (slice(32, 128), slice(0, 128))).data
    assert rms(decibels(box[24:] / whole[56:])) < 0.1


def test_the_command_says_that_it_found_speckle(command, rng):
    np.save("radar.npy", speckled(rng))
    assert "as speckle, on a logarithmic scale" in command("denoise", "radar.npy").stderr
    report = command("inspect", "radar.npy").stderr
    assert "as speckle" in report
    assert "poisson" not in report
