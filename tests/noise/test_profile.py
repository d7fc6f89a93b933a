"""The noise profile on simulated noise, and what is done with it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import blocks, rms
from scipy import ndimage
from skimage import data

from tvdenoise import denoise, estimate_noise, measure_noise, solve
from tvdenoise.tuning.advice import weight_advice

CAMERA = data.camera()[50:306, 130:386].astype(float)


def spots(rng, side=256):
    points = np.zeros((side, side))
    points[tuple(rng.integers(side, size=(2, 40)))] = 1
    picture = ndimage.gaussian_filter(points, 5)
    return 2 + 150 * picture / picture.max()


def test_white_noise_is_even_and_uncorrelated(rng):
    profile = measure_noise(rng.normal(CAMERA, 20))
    assert profile.sigma == pytest.approx(20, rel=0.05)
    assert (profile.grows, profile.is_correlated, profile.doubt) == (False, False, "")
    assert_allclose(profile.spectrum, 1)


@pytest.mark.parametrize("shape", ["picture", "signal", "volume"])
def test_the_curve_of_shot_noise(shape, rng):
    counts = spots(rng)
    if shape == "signal":
        counts = 2 + 150 * np.sin(np.arange(20_000) / 500) ** 4
    if shape == "volume":
        counts = counts[:64, :64] * np.linspace(0.5, 2, 24)[:, None, None]
    profile = measure_noise(1e4 + 20 * rng.poisson(counts))
    assert profile.grows
    assert profile.sigma == pytest.approx(20 * counts.mean() ** 0.5, rel=0.12)
    expected = np.sqrt(20 * (profile.brightness - 1e4))
    assert_allclose(profile.deviation[2:], expected[2:], rtol=0.3)


def test_the_correlation_of_blurred_noise(rng):
    noise = ndimage.gaussian_filter(rng.normal(size=CAMERA.shape), 0.8)
    profile = measure_noise(CAMERA + 15 * noise / noise.std())
    assert profile.correlation == pytest.approx(np.exp(-1 / (4 * 0.8**2)), abs=0.1)
    assert profile.sigma == pytest.approx(15, rel=0.2)


def test_a_masked_background_is_passed_over(rng):
    disc = np.hypot(*np.mgrid[-128:128, -128:128]) < 70
    assert estimate_noise(rng.normal(CAMERA, 12) * disc) == pytest.approx(12, rel=0.15)


@pytest.mark.parametrize("shape", [(6,), (4, 4)])
def test_too_little_to_measure_is_said(shape, rng):
    assert "too few samples" in measure_noise(rng.normal(size=shape)).describe()


@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "text"])
@pytest.mark.parametrize("sigma", [2, 5])
def test_texture_is_not_noise(name, sigma, rng):
    clean = getattr(data, name)()
    assert rms(denoise(rng.normal(clean, sigma)) - clean) < sigma * 10 ** (0.5 / 20)


@pytest.mark.parametrize("period", [2.5, 4, 7, 16])
@pytest.mark.parametrize("size", [100, 8000])
def test_a_tone_is_not_noise(period, size, rng):
    tone = 0.5 * np.sin(2 * np.pi * np.arange(size) / period)
    assert rms(denoise(rng.normal(tone, 0.01))) == pytest.approx(rms(tone), rel=0.02)


def test_the_weight_for_shot_noise_is_nearly_the_best(rng):
    clean = 20 * spots(rng) + 100
    noisy = 20 * rng.poisson((clean - 100) / 20) + 100
    result = solve(noisy)
    best = min(rms(denoise(noisy, k * result.weight) - clean) for k in (0.5, 0.7, 1.4, 2))
    assert rms(result.data - clean) < 1.04 * best


def test_gain_and_offset_are_a_change_of_units(rng):
    counts = rng.poisson(spots(rng))
    given = denoise(20 * counts + 100, 60, noise="poisson", gain=20, offset=100, tol=0.02)
    assert_allclose(given, 20 * denoise(counts, 3, noise="poisson", tol=1e-3) + 100, atol=1)


def test_gain_and_offset_can_be_measured(rng):
    clean = spots(rng)
    noisy = rng.normal(20 * rng.poisson(clean) + 100, 3)
    known, found = (
        rms(denoise(noisy, noise="poisson", gain=gain, offset=offset) - 20 * clean - 100)
        for gain, offset in [(20, 100), ("auto", "auto")]
    )
    assert found < 1.05 * known
    with pytest.raises(ValueError, match="give one as a number"):
        denoise(rng.normal(100, 5, (64, 64)), noise="poisson", gain="auto", offset="auto")


@pytest.mark.parametrize("gain", [20, 0.004])
def test_data_that_are_not_counts_get_a_warning(gain, rng, recwarn):
    counts = rng.poisson(spots(rng))
    denoise(counts, noise="poisson")
    assert not recwarn
    with pytest.warns(UserWarning, match="not photon counts.*gain and offset"):
        denoise(gain * counts, noise="poisson")


@pytest.mark.parametrize(("centre", "width"), [(59.5, 4), (60, 2), (60.2, 1.4)])
def test_spikes_go_and_lines_stay(centre, width, rng):
    clean = 1000 + 12_000 * np.exp(-(((np.arange(200) - centre) / width) ** 2) / 2)
    noisy = rng.normal(clean, 25)
    noisy[[20, 100, 101, 150, 151, 152]] += 2500
    result = solve(noisy, noise="impulse")
    assert result.data.max() == pytest.approx(clean.max(), rel=0.02)
    assert np.abs(result.data - clean).max() < 200
    assert_array_equal(denoise(noisy, result.weight, noise="impulse"), result.data)


def test_removing_structure_gets_a_warning(rng, recwarn):
    noisy = rng.normal(np.sin(np.arange(4000) / 2), 0.05)
    denoise(noisy)
    denoise(rng.normal(CAMERA, 20))
    assert not recwarn
    with pytest.warns(UserWarning, match="holds structure.*check sigma"):
        denoise(noisy, sigma=2, model="tv")
    with pytest.warns(UserWarning, match="Far more was removed.*lower strength"):
        denoise(rng.normal(CAMERA, 3), strength=40)
    noisy = rng.normal(CAMERA, 3)
    assert "Far more" in weight_advice(noisy, solve(noisy, 100))


def test_the_result_tells_what_was_found_and_removed():
    noisy = 1e3 * blocks((96, 96))
    result = solve(noisy)
    assert result.removed == pytest.approx(rms(result.data - noisy), rel=1e-4)
    assert result.noise.sigma == pytest.approx(result.sigma)
    assert solve(noisy, 50).noise is None
