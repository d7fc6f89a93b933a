"""``model="learned"`` as a user meets it."""

from importlib import resources

import dask
import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import blocks, rms
from scipy import ndimage
from skimage import data

from tvdenoise import denoise, solve

CAMERA = data.camera()[50:210, 160:320].astype(float)
CLEAN = {
    "signal": 100 * np.sin(np.arange(3000) ** 2 / 20_000),
    "grey": CAMERA,
    "colour": data.chelsea()[60:180, 120:240].astype(float),
    "volume": 120 * ndimage.gaussian_filter(1.0 * data.binary_blobs(36, 0.3, 3, rng=0), 1),
}


@pytest.mark.parametrize("kind", CLEAN)
def test_it_beats_total_variation(kind, rng):
    clean = CLEAN[kind]
    noisy = rng.normal(clean, 20)
    result = solve(noisy, model="learned")
    assert rms(result.data - clean) < 0.93 * rms(denoise(noisy, model="tv") - clean)
    assert_allclose(np.ravel(result.weight), 20, rtol=0.12)
    assert_allclose(denoise(noisy, result.weight, model="learned"), result.data, atol=1e-9)
    assert_array_equal(denoise(noisy, model="learned", workers=3), result.data)


@pytest.mark.parametrize("kind", CLEAN)
def test_it_is_the_default(kind, rng):
    assert solve(rng.normal(CLEAN[kind][:1500], 20)).model == "learned"


def test_shot_noise_needs_no_option(rng):
    clean = 40 * (CAMERA / 255) ** 2
    counts = rng.poisson(clean)
    known = denoise(counts, noise="poisson", model="tv")
    assert rms(denoise(counts, model="learned") - clean) < 0.95 * rms(known - clean)


def test_units_do_not_matter(rng):
    noisy = rng.normal(CAMERA, 20)
    scaled = denoise(1e-9 * noisy + 1e-3, model="learned")
    assert rms(1e9 * (scaled - 1e-3) - denoise(noisy, model="learned")) < 0.1


def test_the_weight_sets_how_much_goes(rng):
    noisy = rng.normal(CAMERA, 20)
    removed = [solve(noisy, weight, model="learned").removed for weight in (0, 5, 20, 40)]
    assert removed[0] == 0
    assert removed == sorted(removed)
    half = denoise(noisy, np.repeat([0.0, 20.0], 80), model="learned")
    assert rms((half - noisy)[:, :70]) < 1 < 15 < rms((half - noisy)[:, 90:])


@pytest.mark.parametrize("kind", CLEAN)
def test_missing_samples_stay_missing_and_do_no_harm(kind, rng):
    clean = CLEAN[kind]
    missing = rng.random(clean.shape) < 0.01
    missing[10:25] = True
    answer = denoise(np.where(missing, np.nan, rng.normal(clean, 20)), 20, model="learned")
    assert_array_equal(np.isnan(answer), missing)
    assert rms((answer - clean)[~missing]) < 11


@pytest.mark.parametrize("shape", [(1,), (3,), (1, 5, 5), (4, 4, 3), (7, 9, 4), (2, 2, 2)])
def test_small_and_constant_inputs(shape, rng):
    assert np.isfinite(denoise(rng.normal(size=shape), model="learned")).all()
    assert_array_equal(denoise(np.full(shape, 7.0), 3, model="learned"), 7)


def test_each_frame_of_a_batch_is_on_its_own(rng):
    frames = rng.normal(CAMERA[:48, :48], [[[5]], [[25]]])
    each = [denoise(frame, model="learned") for frame in frames]
    assert_allclose(denoise(frames, model="learned", axes=(1, 2)), each, atol=1e-9)


def test_thick_slices(rng):
    clean = CLEAN["volume"][::3]
    noisy = rng.normal(clean, 20)
    told, untold = (denoise(noisy, model="learned", spacing=h) for h in [(3, 1, 1), 1])
    assert rms(told - untold) > 0.05
    assert rms(told - clean) < rms(denoise(noisy, model="tv", spacing=(3, 1, 1)) - clean)


@pytest.mark.parametrize("shape", [(4000,), (128, 128), (32, 32, 32)])
def test_pure_noise_becomes_nearly_flat(shape, rng):
    answer = denoise(rng.normal(size=shape), model="learned")
    assert answer.std() < 0.15
    assert np.abs(answer).max() < 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"isotropic": False}, "with isotropic=False"),
        ({"noise": "impulse"}, "keeps edges"),
        ({"coupling": "joint", "channel_axis": 0}, "with coupling='joint'"),
        ({"method": "pogm"}, "choose from"),
        ({"formulation": "dual"}, "leave formulation"),
        ({}, "up to 3 axes"),
    ],
)
def test_impossible_pairings_are_refused(options, words, rng):
    with pytest.raises(ValueError, match=words):
        denoise(rng.normal(size=(3, 3, 3, 3)), model="learned", **options)


@pytest.mark.parametrize(
    ("shape", "missing", "tol"),
    [
        ((60_000,), 0.01, None),
        ((700, 40), 0.002, None),
        ((600, 40), 0, 1e-5),
        ((700, 24, 3), 0, None),
        ((240, 12, 12), 0, None),
    ],
)
def test_blocks_have_no_seams(shape, missing, tol, rng):
    noisy = np.where(rng.random(shape) < missing, np.nan, blocks(shape))
    with dask.config.set(num_workers=3):
        result = solve(da.from_array(noisy), 0.1, model="learned", tol=tol, workers=3)
    exact = solve(noisy, 0.1, model="learned", tol=1e-7)
    assert result.converged
    # The two scale the data alike but for rounding, which may move a rare weight by one step.
    assert (
        np.sqrt(np.nanmean((result.data.compute() - exact.data) ** 2)) < result.error_bound + 2e-5
    )
    assert result.energy == pytest.approx(exact.energy, rel=0.01)


def test_the_parameters_are_small_and_credited():
    files = list((resources.files("tvdenoise.models.learned") / "parameters").iterdir())
    assert "CREDITS.tsv" in [file.name for file in files]
    assert sum(len(file.read_bytes()) for file in files) < 8e6


@pytest.mark.parametrize("shape", [(128, 128), (128, 128, 3), (32, 32, 32)])
def test_what_is_far_above_the_noise_stays(shape, rng):
    places = np.indices(shape)
    for clean in rng.random(shape) < 0.1, np.sin(1.9 * places[0]) * np.sin(2.3 * places[1]):
        noisy = rng.normal(clean, 0.01)
        assert rms(denoise(noisy, 0.01, model="learned") - noisy) < 0.012
