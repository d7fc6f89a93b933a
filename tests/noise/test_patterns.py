"""The second opinion: dense patterns lower the level, and real noise does not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import rms
from scipy import ndimage, signal

from tvdenoise import denoise, estimate_noise, measure_noise, solve
from tvdenoise.discretization.grid import Grid
from tvdenoise.noise.patterns import BASELINE, LEVELS, TONES, checked
from tvdenoise.noise.profile import Noise

LOWERED, TIME = (BASELINE, LEVELS, TONES), np.arange(1200)
PATTERNS = {
    "bits": lambda rng: 3.3 * rng.integers(0, 2, 1200),
    "held bits": lambda rng: rng.integers(0, 2, 400).repeat(3),
    "bits on a drift": lambda rng: rng.integers(0, 2, 1200) + TIME / 400,
    "filtered bits": lambda rng: signal.lfilter([1], [1, -0.4], rng.integers(0, 2, 1200)),
    "slow bits": lambda rng: np.interp(TIME * 1.3, TIME, rng.integers(0, 2, 300).repeat(4))[:900],
    "five levels": lambda rng: rng.integers(0, 5, 1200),
    "short sine": lambda rng: np.sin(1.3 * TIME[:17]),
    "chirp": lambda rng: np.cos(TIME**2 / 800),
    "comb": lambda rng: np.cos(np.outer(TIME, rng.uniform(0, np.pi, 25))).sum(axis=1),
    "forest of lines": lambda rng: -ndimage.gaussian_filter(rng.gamma(0.1, size=1200), 0.8),
    "halftone": lambda rng: rng.random((64, 64)) < np.linspace(0.1, 0.9, 64),
    "pores": lambda rng: rng.random((20, 20, 20)) < 0.2,
}
NOISES = {
    "gaussian": lambda rng, shape: rng.normal(size=shape),
    "uniform": lambda rng, shape: rng.random(shape),
    "laplace": lambda rng, shape: rng.laplace(size=shape),
    "quantised": lambda rng, shape: np.round(rng.normal(0.4, 0.35, shape)),
    "clipped": lambda rng, shape: rng.normal(size=shape).clip(-1, 1),
    "counts": lambda rng, shape: rng.poisson(0.1, shape),
    "stabilised counts": lambda rng, shape: np.sqrt(rng.poisson(1, shape) + 3 / 8),
    "photomultiplier": lambda rng, shape: rng.normal(rng.gamma(5 * rng.poisson(0.2, shape)), 0.1),
    "speckle": lambda rng, shape: rng.exponential(size=shape),
    "correlated": lambda rng, shape: ndimage.gaussian_filter(rng.normal(size=shape), 0.7),
}


@pytest.mark.parametrize("model", ["tv", "learned"])
@pytest.mark.parametrize("name", PATTERNS)
def test_a_dense_pattern_survives(name, model, rng):
    clean = PATTERNS[name](rng).astype(float)
    noisy = rng.normal(clean, 0.03 * clean.std())
    assert rms(denoise(noisy, model=model) - clean) < 1.05 * rms(noisy - clean)


@pytest.mark.parametrize("shape", [(3000,), (96, 96), (24, 24, 24)])
@pytest.mark.parametrize("name", NOISES)
def test_noise_is_not_a_pattern(name, shape, rng):
    assert measure_noise(NOISES[name](rng, shape).astype(float)).doubt not in LOWERED


def test_a_square_wave_that_survives_gets_no_warning(rng, recwarn):
    denoise(rng.normal(TIME % 5 < 2, 0.03), model="tv")
    assert not recwarn


def test_short_noise_is_seldom_lowered(rng):
    sigma = solve(rng.normal(size=(1000, 40)), axes=1, model="tv").sigma
    assert np.mean(sigma < 0.4) < 0.01


@pytest.mark.parametrize(("name", "caveat"), [("halftone", LEVELS), ("grating", TONES)])
def test_a_picture_bounds_whatever_level_was_measured(name, caveat, rng):
    y, x = np.indices((64, 64))
    clean = np.sin(2 * x + y) + np.sin(x - 2.4 * y) if name == "grating" else PATTERNS[name](rng)
    noisy = rng.normal(clean, 0.02)[None, None]
    (found,) = checked(Noise.white(np.array([0.5]), 1), noisy, Grid((64, 64), (1, 1))).estimates
    assert (found.sigma, found.caveat) == (pytest.approx(0.02, rel=0.2), caveat)


@pytest.mark.parametrize("name", ["bits", "short sine", "comb", "halftone"])
def test_units_do_not_matter(name, rng):
    noisy = rng.normal(PATTERNS[name](rng), 0.03)
    assert estimate_noise(1e-9 * noisy + 1e-7) == pytest.approx(
        1e-9 * estimate_noise(noisy), 1e-3, 0
    )


def test_each_signal_has_its_own_opinion_despite_holes_and_a_glitch(rng):
    signals = rng.normal([PATTERNS["bits"](rng)] * 2 + [np.zeros(1200)], [[0.05], [0.05], [1]])
    signals[0, 7], signals[1, 100:130] = 40, np.nan
    assert_allclose(solve(signals, axes=1, model="tv").sigma.ravel(), [0.05, 0.05, 1], rtol=0.15)


def test_the_profile_tells_unless_sigma_is_given(rng):
    noisy = rng.normal(PATTERNS["bits"](rng), 0.05)
    assert "distinct levels" in solve(noisy).noise.describe()
    given = solve(noisy, sigma=1.65, model="tv")
    assert (given.sigma, given.noise.doubt) == (1.65, "")
    assert given.removed > 1


@pytest.mark.parametrize("shape", [(3000,), (96, 96)])
def test_removing_nearly_everything_is_said(shape, rng):
    sand = rng.normal(size=shape)
    assert "nearly all of the variance" in measure_noise(sand).describe()
    assert not measure_noise(sand + np.linspace(0, 4, shape[-1])).doubt
