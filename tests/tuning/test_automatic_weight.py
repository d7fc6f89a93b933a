"""The noise estimate and the automatic weight, on noise whose level is known."""

import io
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reference import blocks, rms
from scipy import ndimage
from skimage import data

from tvdenoise import denoise, estimate_noise, solve
from tvdenoise.tuning.advice import weight_advice

CAMERA = data.camera()[50:306, 130:386].astype(float)


def blurred_noise(rng, shape, sigma):
    noise = ndimage.gaussian_filter(rng.normal(size=shape), 0.8)
    return noise * sigma / noise.std()


@pytest.mark.parametrize(
    ("shape", "error"),
    [((30,), 0.4), ((3000,), 0.07), ((12, 12), 0.3), ((200, 150), 0.05), ((40, 40, 40), 0.05)],
)
def test_white_noise(shape, error):
    assert estimate_noise(blocks(shape)) == pytest.approx(0.1, rel=error)


@pytest.mark.parametrize("shape", [(5000,), (256, 256)])
def test_correlated_noise(shape, rng):
    noisy = blocks(shape, noise=0) + blurred_noise(rng, shape, 0.03)
    assert estimate_noise(noisy) == pytest.approx(0.03, rel=0.2)
    assert rms(denoise(noisy) - blocks(shape, noise=0)) < 0.015


def test_each_signal_of_a_batch_is_tuned_as_it_would_be_alone(rng):
    blurs = np.tile([0.1, 0.8, 0.1, 1.0, 1.2], 4)
    noises = [ndimage.gaussian_filter(rng.normal(size=1200), blur) for blur in blurs]
    signals = blocks((1200,), noise=0) + 0.02 * np.array([noise / noise.std() for noise in noises])
    batch, alone = (
        solve(signals, axes=1, model="tv"),
        [solve(signal, model="tv") for signal in signals],
    )
    assert_allclose(np.median(batch.sigma.reshape(4, 5), axis=0), 0.02, rtol=0.3)
    assert_allclose(batch.sigma.ravel(), [result.sigma for result in alone], rtol=1e-6)
    assert_allclose(batch.weight.ravel(), [result.weight for result in alone], rtol=1e-3)


def test_scattered_missing_samples_do_not_mislead_the_weight_for_impulses(rng):
    noisy = np.where(rng.random(CAMERA.shape) < 0.1, rng.choice([0, 255], CAMERA.shape), CAMERA)
    noisy = rng.normal(noisy, 12)
    present = rng.random(CAMERA.shape) > 0.35
    noisy[~present] = np.nan
    automatic, *given = (
        rms((denoise(noisy, weight, noise="impulse") - CAMERA)[present])
        for weight in (None, 0.7, 1, 1.4, 2)
    )
    assert automatic < 1.1 * min(given)


def test_tgv_converges_under_impulses_with_half_of_the_samples_missing(rng):
    clean = CAMERA[::2, ::2]
    noisy = np.where(rng.random(clean.shape) < 0.2, 255, rng.normal(clean, 12))
    noisy[rng.random(clean.shape) < 0.5] = np.nan
    assert solve(noisy, 1.2, model="tgv", noise="impulse", max_iter=20_000).converged


def test_a_clean_wave_or_a_random_walk_is_not_correlated_noise(rng):
    assert estimate_noise(np.sin(np.arange(5000) / 9)) < 0.01
    weather = ndimage.gaussian_filter(rng.normal(size=5000), 2)
    assert estimate_noise(weather) < 0.2 * weather.std()
    assert estimate_noise(rng.normal(size=5000).cumsum()) < 0.65  # White, 1/√3 would fit best.


@pytest.mark.parametrize("shape", [(4000,), (200, 200)])
@pytest.mark.parametrize("fault", ["clipped", "border", "missing"])
def test_parts_without_noise_are_passed_over(shape, fault, rng):
    noisy = blocks(shape, noise=0.02)
    noisy = {
        "clipped": np.minimum(noisy, 0.55),
        "border": np.pad(noisy, shape[0] // 2),
        "missing": np.where(rng.random(shape) < 0.1, np.nan, noisy),
    }[fault]
    assert estimate_noise(noisy) == pytest.approx(0.02, rel=0.12)


def test_a_quantised_trace(rng):
    clean = np.repeat([0.0, 5.0, 2.0], 500)
    trace = np.round(rng.normal(clean, 0.35))
    assert np.median(np.abs(np.diff(trace))) == 0
    assert rms(denoise(trace) - clean) < 0.4 * rms(trace - clean)


def test_noise_that_has_been_through_jpeg(rng):
    file = io.BytesIO()
    noisy = rng.normal(CAMERA, 12).clip(0, 255).astype(np.uint8)
    Image.fromarray(noisy).save(file, "JPEG", quality=75)
    noisy = np.asarray(Image.open(file))
    assert rms(denoise(noisy) - CAMERA) < 0.7 * rms(noisy - CAMERA)


def test_a_quantised_colour_picture_gets_one_result_in_any_units():
    picture = data.chelsea()
    assert rms(255 * denoise(picture / 255) - denoise(picture)) < 0.02


def test_each_channel_has_its_own_noise(rng):
    noisy = rng.normal(0, [1, 30], (100, 100, 2))
    assert_allclose(estimate_noise(noisy, channel_axis=-1), [1, 30], rtol=0.07)


@pytest.mark.parametrize("name", ["camera", "coins", "astronaut", "chelsea"])
def test_a_clean_picture_comes_back_nearly_unchanged(name):
    picture = getattr(data, name)()
    assert rms(denoise(picture) - picture) < 255 * 10 ** (-38 / 20)


@pytest.mark.parametrize(
    ("clean", "options"),
    [
        (CAMERA, {}),
        (CAMERA, {"model": "tikhonov"}),
        (CAMERA, {"model": "huber"}),
        (CAMERA[:128, :128], {"model": "tgv"}),
        (CAMERA[:128, :128], {"beta": 1.5}),
        (CAMERA, {"spacing": (1, 3), "isotropic": False}),
        (CAMERA[100:116].ravel(), {}),
        (np.stack([CAMERA[k : k + 64, :64] for k in range(24)]), {}),
        (np.stack([CAMERA, 255 - CAMERA]), {"channel_axis": 0, "coupling": "joint"}),
    ],
)
def test_the_automatic_weight_is_nearly_the_best(clean, options, rng):
    noisy, options = rng.normal(clean, 20), {"model": None if "beta" in options else "tv"} | options
    result = solve(noisy, **options)
    others = [denoise(noisy, result.weight * k, **options) for k in (0.5, 0.7, 1.4, 2)]
    assert rms(result.data - clean) < 1.03 * min(rms(other - clean) for other in others)


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_sigma_and_strength_are_honoured_and_the_choice_is_repeatable(model, rng):
    noisy = rng.normal(CAMERA, 20)
    run = partial(solve, noisy, model=model)
    plain = run()
    assert_array_equal(run().data, plain.data)
    assert run(strength=2).weight == pytest.approx(2 * plain.weight)
    assert_array_equal(run(strength=0).data, noisy)
    assert_array_equal(run(sigma=0).data, noisy)
    told = run(sigma=9)
    assert told.sigma == 9
    assert told.weight < 0.5 * plain.weight


def test_luma_and_chroma_beat_separate_channels(rng):
    clean = data.chelsea()[60:220, 120:280]
    noisy = rng.normal(clean, 25)
    assert rms(denoise(noisy) - clean) < 0.92 * rms(denoise(noisy, coupling="separate") - clean)


def test_impulse_beats_a_median_filter(rng):
    noisy = np.where(rng.random(CAMERA.shape) < 0.2, rng.choice([0, 255], CAMERA.shape), CAMERA)
    median = ndimage.median_filter(noisy, 3)
    assert rms(denoise(noisy, noise="impulse") - CAMERA) < rms(median - CAMERA)


@pytest.mark.parametrize("model", ["auto", "tv"])
def test_poisson_beats_gaussian_and_is_unbiased(model, rng):
    clean = CAMERA / 25.5
    counts = rng.poisson(clean)
    answer = denoise(counts, noise="poisson", model=model)
    assert rms(answer - clean) < rms(denoise(counts, model=model) - clean)
    assert answer.mean() == pytest.approx(clean.mean(), rel=0.015)


def test_a_weight_from_another_scale_gets_advice(rng):
    noisy = rng.normal(CAMERA, 20)
    assert f"{solve(noisy, beta=1).weight:.3g}" in weight_advice(noisy, solve(noisy, 0.1))
    assert weight_advice(noisy, solve(noisy, 8)) is None
