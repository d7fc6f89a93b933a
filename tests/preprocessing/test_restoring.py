"""What a user of bounds, fill, psf and complex data can count on."""

import numpy as np
import pandas as pd
import pytest
from reference import blocks, rms
from scipy import ndimage, signal

import tvdenoise

Y, X = np.indices((72, 72))
SCENE = 20 + 2.0 * X + 80 * (np.hypot(Y - 30, X - 34) < 17) + 50 * (Y + X // 2 > 80)
SHAKE = (
    np.array([[0, 0, 0, 1, 2], [0, 1, 3, 2, 0], [1, 3, 0, 0, 0], [2, 0, 0, 0, 0], [1, 0, 0, 0, 0]])
    / 16
)
CLEAN, BLURRED = SCENE[2:-2, 2:-2], signal.convolve(SCENE, SHAKE, "valid")


pytestmark = pytest.mark.filterwarnings("error:.*psf is not too wide")


def noisy(clean, sigma):
    return np.random.default_rng(0).normal(clean, sigma)


@pytest.mark.parametrize("model", ["tv", "huber", "learned"])
def test_deblurring_needs_no_weight_and_leaves_the_border_as_good(model):
    data = noisy(BLURRED, 2)
    result = tvdenoise.solve(data, psf=SHAKE, model=model)
    error = result.data - CLEAN
    assert rms(error) < 0.4 * rms(data - CLEAN)
    # The left and right borders differ by 134, which a wrapped scene would turn into ringing.
    assert rms(error[:, [0, 1, -2, -1]]) < 2
    assert 0 <= result.gap < result.energy
    again = tvdenoise.denoise(data, result.weight, psf=SHAKE, model=model)
    np.testing.assert_allclose(again, result.data, atol=1e-6)


@pytest.mark.parametrize("shape", [(3, 3), (4, 2), (1, 5)])
def test_the_kernel_is_centred_and_turned_as_scipy_does(shape):
    shift = np.zeros(shape)
    shift[0, -1] = 1
    answer = tvdenoise.denoise(ndimage.convolve(CLEAN[:20], shift), 1e-3, psf=shift)
    np.testing.assert_allclose(answer[3:-3, 3:-3], CLEAN[3:17, 3:-3], atol=0.02)


def test_the_kernel_follows_the_axes_of_the_data():
    data = noisy(BLURRED[:20], 2)  # The solver puts the long axis first.
    alone = tvdenoise.denoise(data, 0.3, psf=SHAKE[:4] * 16 / 15)
    frames = tvdenoise.denoise(
        np.stack([data.T] * 2, 1), 0.3, psf=SHAKE[:4].T * 16 / 15, axes=(2, 0)
    )
    assert rms(frames[:, 1].T - alone) < 0.1


def test_the_automatic_weight_knows_no_units():
    data = noisy(BLURRED[:40, :40], 2)
    plain, moved = (tvdenoise.solve(each, psf=SHAKE) for each in (data, 1e-9 * data + 1e-3))
    assert moved.weight == pytest.approx(1e-9 * plain.weight, rel=0.02)
    assert rms((moved.data - 1e-3) * 1e9 - plain.data) < 0.1


def test_counts_are_deblurred_in_a_volume_through_gain_and_offset(rng):
    scene = 1 + 60.0 * (np.linalg.norm(np.indices((18, 28, 28)).T - [9, 14, 14], axis=-1).T < 6)
    psf = ndimage.gaussian_filter(signal.unit_impulse((7, 5, 5), "mid"), (1.5, 1, 1))
    counts = rng.poisson(signal.convolve(scene, psf, "valid"))
    options = {"psf": psf, "noise": "poisson", "bounds": (0, None)}
    answer, clean = tvdenoise.denoise(counts, **options), scene[3:-3, 2:-2, 2:-2]
    assert answer.min() >= 0
    assert rms(answer - clean) < 0.65 * rms(counts - clean)
    assert answer.mean() == pytest.approx(counts.mean(), rel=0.05)
    readings = tvdenoise.denoise(20 * counts + 100, **options, gain=20, offset=100)
    assert rms((readings - 100) / 20 - answer) < 0.2


@pytest.mark.parametrize(("bounds", "words"), [(None, "swings"), ((36, 200), "noise explains")])
def test_a_kernel_that_is_too_wide_ends_with_a_warning(bounds, words):
    psf = ndimage.gaussian_filter(signal.unit_impulse((21, 21), "mid"), 4)
    with pytest.warns(UserWarning, match=f"{words}.*psf is not too wide"):
        result = tvdenoise.solve(noisy(SCENE[8:48, 8:48], 2), psf=psf, bounds=bounds)
    assert result.converged


def test_threads_do_not_change_the_answer():
    one, three = (tvdenoise.denoise(BLURRED, 1, psf=SHAKE, workers=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_a_kernel_is_scaled_with_a_warning():
    data = noisy(BLURRED[:16, :16], 2)
    with pytest.warns(UserWarning, match="psf sums to 16"):
        answer = tvdenoise.denoise(data, 1, psf=16 * SHAKE)
    np.testing.assert_array_equal(answer, tvdenoise.denoise(data, 1, psf=SHAKE))


@pytest.mark.parametrize("model", ["tv", "learned"])
def test_dead_pixels_and_a_scratch_are_filled(model, rng):
    holes = (rng.random(SCENE.shape) < 0.2) | (abs(Y - X) < 2)
    data = np.ma.MaskedArray(np.where(holes, 1e9, noisy(SCENE, 6)), holes)
    result = tvdenoise.solve(data, fill=True, model=model)
    assert not result.data.mask.any()
    assert result.sigma == pytest.approx(6, rel=0.2)
    assert rms(result.data - SCENE) < 5.5


def test_a_gap_in_a_trace_gets_a_straight_line():
    result = tvdenoise.solve([np.nan, 0, 0, np.nan, np.nan, 8, 8], 2, fill=True)
    np.testing.assert_allclose(result.data, [1, 1, 1, 3, 5, 7, 7])
    assert result.gap < 1e-9


@pytest.mark.parametrize("options", [{}, {"noise": "poisson"}, {"model": "learned"}])
def test_at_weight_0_only_the_holes_change(options):
    data = SCENE[:9, :9].copy()
    data[4, 4] = np.nan
    answer = tvdenoise.denoise(data, 0, fill=True, **options)
    np.testing.assert_array_equal(answer[~np.isnan(data)], data[~np.isnan(data)])
    assert answer[4, 4] == pytest.approx(SCENE[4, 4], abs=0.5)


def test_a_column_with_no_sample_stays_missing():
    frame = pd.DataFrame({"a": [1.5, 1.5, np.nan, 1.5], "b": np.nan})
    with pytest.warns(UserWarning, match="no sample to fill from"):
        answer = tvdenoise.denoise(frame, 1, fill=True, axes=0, keep_labels=True)
    assert answer["a"].tolist() == [1.5] * 4
    assert answer["b"].isna().all()


@pytest.mark.parametrize("options", [{"fill": True}, {"bounds": (-9, 9)}, {"bounds": (None, None)}])
def test_options_with_nothing_to_do_leave_the_plain_solve(options):
    noisy = blocks((20, 20))
    plain, result = (tvdenoise.solve(noisy, model="tv", **each) for each in ({}, options))
    np.testing.assert_array_equal(result.data, plain.data)
    assert (result.method, result.error_bound) == (plain.method, plain.error_bound)


@pytest.mark.parametrize("options", [{}, {"noise": "poisson"}, {"model": "learned"}])
def test_bounds_hold_exactly_in_float32_and_spare_alpha(options, rng):
    data = np.float32(rng.poisson(np.dstack([SCENE[:32, :32] / 4] * 4)))
    result = tvdenoise.solve(data, 3, bounds=(10.1, 30.3), **options)
    colours = result.data[..., :3].astype(float)
    assert 10.1 <= colours.min() < 10.11
    assert 30.29 < colours.max() <= 30.3
    np.testing.assert_array_equal(result.data[..., 3], data[..., 3])
    tight = tvdenoise.solve(data, 3, bounds=(10.1, 30.3), tol=5e-3, **options)
    assert rms(colours - tight.data[..., :3]) <= result.error_bound + tight.error_bound


@pytest.mark.parametrize(
    "options", [{}, {"channel_axis": 0}, {"channel_axis": 0, "coupling": "joint"}, {"fill": True}]
)
def test_turning_the_phase_turns_the_answer(options):
    clean = SCENE[:32, :32] * np.exp(0.05j * Y[:32, :32])
    clean = np.stack([clean, 1j * clean.T]) if "channel_axis" in options else clean
    data = clean + noisy(np.zeros((*clean.shape, 2)), 8) @ [1, 1j]
    data[..., 3, 4] = np.nan
    first, second = (tvdenoise.solve(data * turn, **options) for turn in (1, np.exp(2j)))
    np.testing.assert_allclose(second.data, first.data * np.exp(2j), atol=1e-3)
    np.testing.assert_allclose(second.weight, first.weight, 1e-4)
    assert np.isnan(first.data).sum() == (0 if "fill" in options else data[..., 3, 4].size)
    assert rms(abs(first.data - clean)) < 0.5 * rms(abs(data - clean))
    np.testing.assert_array_equal(tvdenoise.denoise(data, first.weight, **options), first.data)


def test_complex_data_keeps_its_type():
    data = np.array([0, 0, 3 + 4j, 3 + 4j], np.complex64)
    answer = tvdenoise.denoise(data, 1, tol=1e-3)
    assert answer.dtype == np.complex64
    np.testing.assert_allclose(answer, np.array([1, 1, 9, 9]) * (0.3 + 0.4j), atol=2e-3)
    np.testing.assert_array_equal(tvdenoise.denoise(data, 0), data)


def test_the_noise_of_complex_data_is_that_of_one_part():
    data = noisy(np.zeros((2, 64, 64, 2)), 1) @ [1, 1j] * [[[3]], [[7]]]
    assert tvdenoise.estimate_noise(data[0]) == pytest.approx(3, rel=0.1)
    assert tvdenoise.estimate_noise(data, channel_axis=0) == pytest.approx([3, 7], rel=0.1)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"psf": np.ones((9, 3)) / 27}, "larger than the data"),
        ({"psf": np.zeros((3, 3))}, "all zero"),
        ({"psf": [[1, -1]]}, "no positive sum"),
        ({"psf": [[1, np.nan]]}, "not finite"),
        ({"psf": [0.5, 0.5]}, "one axis for each"),
        ({"psf": SHAKE, "axes": 0}, "only axes"),
        ({"psf": 2.0}, "array of real numbers"),
        ({"psf": [[2, -1]], "noise": "poisson"}, "negative entries"),
        ({"psf": SHAKE, "weight": 0}, "weight or strength of 0"),
        ({"psf": SHAKE, "noise": "impulse"}, "'impulse' is not supported with psf"),
        ({"psf": SHAKE, "alpha": 1}, "alpha .* no psf"),
        ({"fill": True, "model": "tgv"}, "'tgv' is not supported with fill"),
        ({"fill": "yes"}, "True or False"),
        ({"bounds": (0, 1), "method": "fista"}, "'fista' needs data with no blur, bounds"),
        ({"bounds": (1, 0)}, "allows no value"),
        ({"bounds": (np.nan, 0)}, "allows no value"),
        ({"bounds": 0}, r"\(low, high\)"),
    ],
)
def test_refusals(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        tvdenoise.denoise(CLEAN[:8, :8], **options)


@pytest.mark.parametrize(
    "options", [{"bounds": (0, 1)}, {"noise": "poisson"}, {"model": "learned"}]
)
def test_what_complex_data_cannot_have_is_refused_by_name(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}.* not supported for complex"):
        tvdenoise.denoise([0, 1j], **options)


def test_bounds_that_never_bind_change_nothing_beside_missing_samples():
    data = np.random.default_rng(0).normal(np.full((48, 48), 100.0), 5)
    data[0, 0], data[16:32, 16:32] = 0, np.nan
    free, bounded = (tvdenoise.solve(data, model="learned", bounds=b) for b in (None, (-99, 999)))
    assert (
        np.nanmean((free.data - bounded.data) ** 2) ** 0.5 <= free.error_bound + bounded.error_bound
    )
