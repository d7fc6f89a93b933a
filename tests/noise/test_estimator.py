"""The estimator on noise that is compressed, sparse or uneven, and on scenes full of detail."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reference import rms
from scipy import ndimage
from skimage import data

from tvdenoise import denoise, estimate_noise, measure_noise
from tvdenoise.discretization.grid import Grid
from tvdenoise.noise.level_map import CELL, REACH
from tvdenoise.noise.measure import measure

CAMERA = data.camera()[50:306, 130:386].astype(float)
DOME = 2 + 10 * np.exp(-((np.hypot(*np.mgrid[-128:128, -128:128]) / 70) ** 2))


def noise_of(picture):
    return measure(picture[None, None], Grid(picture.shape, (1.0, 1.0)))


def jpeg(picture):
    file = io.BytesIO()
    Image.fromarray(np.uint8(picture.clip(0, 255).round())).save(file, "JPEG", quality=75)
    return np.asarray(Image.open(file), float)


@pytest.mark.parametrize("model", ["tv", "learned"])
@pytest.mark.parametrize("crop", [0, 3])
def test_noise_is_found_in_a_jpeg_whose_fine_frequencies_are_empty(model, crop, rng, recwarn):
    clean = ndimage.zoom(data.coffee()[100:228, 200:328].astype(float), (2, 2, 1))
    noise = ndimage.gaussian_filter(rng.normal(size=clean.shape), (1, 1, 0))
    noisy, clean = jpeg(clean + 4 * noise / noise.std())[crop:, crop:], clean[crop:, crop:]
    assert rms(denoise(noisy, model=model) - clean) < 0.85 * rms(noisy - clean)
    assert not recwarn


@pytest.mark.parametrize("peak", [1, 4])
def test_the_level_of_sparse_photons(peak, rng):
    clean = peak * (ndimage.gaussian_filter(CAMERA, 1) / 255) ** 3
    pulses = rng.gamma(3 * rng.poisson(clean)) / 3
    assert estimate_noise(pulses) == pytest.approx(rms(pulses - clean), rel=0.12)


@pytest.mark.parametrize("model", ["tv", "learned"])
@pytest.mark.parametrize("is_binary", [False, True])
def test_a_fraction_of_a_photon_is_denoised(is_binary, model, rng):
    clean = (DOME + 8) / 60
    counts = rng.random(clean.shape) < clean if is_binary else rng.poisson(clean)
    assert rms(denoise(counts, model=model) - clean) < 0.3 * rms(counts - clean)


def test_the_map_follows_noise_that_varies_in_space(rng):
    noisy = rng.normal(100 + np.indices(DOME.shape)[1] / 8, DOME)
    noise = noise_of(noisy)
    found = noise.sigma * noise.relative_deviation(noisy[None, None], 2)[0, 0]
    assert rms(np.log(found / DOME)) < 0.15


def test_a_window_gets_the_same_map_as_the_whole(rng):
    noisy = rng.normal(CAMERA, 2 * DOME)[None, None, :251, :245].astype(np.float32)
    noise = noise_of(noisy[0, 0])
    assert noise.estimates[0].level_map
    whole = noise.relative_deviation(noisy, 2)[..., 5 * CELL :, : 20 * CELL]
    part = noise.relative_deviation(noisy[..., 5 * CELL :, : 20 * CELL], 2)
    assert_array_equal(part[..., REACH:, :-REACH], whole[..., REACH:, :-REACH])


def test_the_map_holds_in_other_units(rng):
    noisy = rng.normal(CAMERA, 2 * DOME)[None, None]
    noise = noise_of(noisy[0, 0])
    scaled = noise.in_units(np.array([1e-3]), np.array([2.0]))
    found = scaled.relative_deviation(noisy * 1e-3 + 2, 2)
    assert_allclose(found, noise.relative_deviation(noisy, 2), rtol=1e-2)


def test_even_noise_has_no_map(rng):
    (estimate,) = noise_of(rng.normal(CAMERA, 15)).estimates
    assert estimate.is_even


def test_hot_pixels_do_not_move_the_level(rng):
    noisy = rng.normal(CAMERA, 6) + 400 * (rng.random(CAMERA.shape) < 0.0015)
    assert estimate_noise(noisy) == pytest.approx(6, rel=0.12)


def test_detail_that_hides_the_noise_is_said_and_kept(rng):
    clean = ndimage.gaussian_filter(
        rng.lognormal(size=(128, 128)) * (rng.random((128, 128)) < 0.2), 0.6
    )
    noisy = rng.normal(clean, 0.01 * clean.std())
    assert "detail" in measure_noise(noisy).doubt
    assert rms(denoise(noisy) - clean) < 1.06 * rms(noisy - clean)
