"""The error bound against an independent solver: it holds, loose or tight, done or not."""

import warnings

import numpy as np
import pytest
from reference import SLACK, blocks, minimiser, rms

from tvdenoise import ConvergenceWarning, solve

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

SHAPES = [(40,), (9, 11), (4, 5, 6)]


def check(data, exact, energy=None, **options):
    """Solve at the default, at a tight and at a capped setting, and hold each to `exact`."""
    loose, tight = solve(data, **options), solve(data, tol=1e-4, **options)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        capped = solve(data, max_iter=3, **options)
    for result in (loose, tight, capped):
        assert rms(result.data - exact) <= result.error_bound + SLACK
        if energy is not None:
            assert result.energy - result.gap - 1e-6 <= energy <= result.energy + 1e-6
    assert loose.converged
    assert loose.error_bound <= 0.0501 * rms(loose.data - data)
    assert tight.converged
    assert tight.error_bound <= 1e-4


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("beta", [1, 1.1, 1.5, 2, 4])
@pytest.mark.parametrize("amount", [{"weight": 0.2}, {"alpha": 0.005}])
def test_every_exponent(shape, beta, amount):
    data = blocks(shape)
    check(data, *minimiser(data, beta=beta, **amount), beta=beta, **amount)


@pytest.mark.parametrize("shape", [(9, 11), (4, 5, 6), (3, 4, 2, 5)])
@pytest.mark.parametrize("beta", [1, 1.5, 2])
def test_anisotropic(shape, beta):
    data, options = blocks(shape), {"weight": 0.15, "beta": beta, "isotropic": False}
    check(data, *minimiser(data, **options), **options)


def test_four_dimensions():
    data = blocks((3, 4, 2, 5))
    check(data, *minimiser(data, 0.1), weight=0.1)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("beta", [1, 2, 3])
def test_spacing(shape, beta):
    data = blocks(shape)
    options = {"weight": 0.2, "beta": beta, "spacing": (2.5, 0.7, 1)[: len(shape)]}
    check(data, *minimiser(data, **options), **options)


@pytest.mark.parametrize("shape", SHAPES[:2])
@pytest.mark.parametrize("beta", [1, 1.5, 2])
def test_weight_map(shape, beta, rng):
    data = blocks(shape)
    options = {"weight": rng.uniform(-0.1, 0.4, shape).clip(0), "beta": beta}
    check(data, *minimiser(data, **options), **options)


@pytest.mark.parametrize("shape", SHAPES[1:])
@pytest.mark.parametrize("beta", [1, 2])
@pytest.mark.parametrize("weight", [0.2, 1e3])
def test_missing_samples(shape, beta, weight, rng):
    data = np.where(rng.random(shape) < 0.2, np.nan, blocks(shape))
    check(data, *minimiser(data, weight, beta=beta), weight=weight, beta=beta)


@pytest.mark.parametrize("options", [{"beta": 1}, {"beta": 2}, {"beta": 1.5}])
def test_a_signal_is_joined_across_gaps(options):
    data = blocks((40,))
    data[[0, 7, 8, 9, 30]] = np.nan
    exact = data.copy()
    exact[~np.isnan(data)], energy = minimiser(data[~np.isnan(data)], 0.3, **options)
    check(data, exact, energy, weight=0.3, **options)


@pytest.mark.parametrize("shape", SHAPES)
def test_huber(shape):
    data = blocks(shape)
    check(data, *minimiser(data, 0.2, threshold=0.05), weight=0.2, model="huber", sigma=0.5)


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((40,), {"weight": 0.1}),
        ((40,), {"weight": 0.01}),
        ((40,), {"weight": 50}),
        ((9, 11), {"weight": 0.1}),
        ((9, 11), {"weight": 0.1, "spacing": (1, 2), "isotropic": False}),
        ((4, 5, 6), {"weight": 0.1}),
    ],
)
def test_tgv(shape, options):
    data = blocks(shape)
    tgv_ratio = 10 if len(shape) == 1 else 2
    check(data, *minimiser(data, tgv_ratio=tgv_ratio, **options), model="tgv", **options)


@pytest.mark.parametrize("spacing", [(1,), (1, 3), (2, 1, 1.5)])
def test_tgv_on_both_sides_of_the_weight_that_leaves_a_plane(spacing):
    data = blocks({1: (60,), 2: (14, 9), 3: (6, 4, 5)}[len(spacing)])
    shortcuts = set()
    for weight in (0.2, 0.8, 1.2, 2, 4, 8, 30):
        exact = minimiser(data, weight, spacing=spacing, tgv_ratio=2 if spacing[1:] else 10)[0]
        result = solve(data, weight, spacing=spacing, model="tgv")
        assert rms(result.data - exact) <= result.error_bound + SLACK
        shortcuts.add(result.iterations == 0)
    assert shortcuts == {False, True}


def test_tgv_with_missing_samples():
    data = blocks((9, 11))
    data[3, 4] = data[0, 0] = data[6, 5:] = np.nan
    check(data, *minimiser(data, 0.1, tgv_ratio=2), weight=0.1, model="tgv")


@pytest.mark.parametrize(
    ("shape", "model", "energy"),
    [((40,), "tv", {}), ((9, 11), "tv", {}), ((9, 11), "tgv", {"tgv_ratio": 2})],
)
def test_joint_channels(shape, model, energy):
    data = np.stack([blocks(shape, seed) for seed in (1, 2)])
    exact = minimiser(data, 0.2, joint=True, **energy)
    check(data, *exact, weight=0.2, model=model, channel_axis=0, coupling="joint")


def test_colour_is_luma_and_chroma_apart():
    data = np.stack([blocks((9, 11), seed) for seed in range(3)], axis=-1)
    basis = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]).T / np.sqrt([3, 2, 6])
    weights = [0.1, 0.2, 0.3]
    planes = [minimiser((data @ basis)[..., k], weights[k])[0] for k in range(3)]
    check(data, np.stack(planes, axis=-1) @ basis.T, weight=weights)


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_poisson(shape, rng):
    counts = rng.poisson(2 + 10 * blocks(shape, noise=0)).astype(float)
    root = np.sqrt(counts.mean() + 3 / 8)
    z = minimiser(2 * root * np.sqrt(counts + 3 / 8), 2)[0] / root
    half = np.sqrt(1.5)
    exact = z**2 / 4 + half / 4 / z - 11 / 8 / z**2 + 5 / 8 * half / z**3 - 1 / 8
    for tol in (None, 1e-3):
        result = solve(counts, 2, noise="poisson", tol=tol)
        assert rms(result.data - exact) <= result.error_bound + 10 * SLACK
    assert result.error_bound <= 1e-3


@pytest.mark.parametrize(
    ("shape", "options", "energy"),
    [
        ((40,), {}, {}),
        ((9, 11), {}, {}),
        ((9, 11), {"model": "huber", "sigma": 0.5}, {"threshold": 0.05}),
        ((9, 11), {"model": "tgv"}, {"tgv_ratio": 2}),
    ],
)
def test_impulse_proves_its_energy_but_no_distance(shape, options, energy, rng):
    data = np.where(rng.random(shape) < 0.15, 2.0, blocks(shape, noise=0.01))
    least = minimiser(data, 0.7, l1=True, **energy)[1]
    result = solve(data, 0.7, noise="impulse", **options)
    assert result.converged
    assert result.error_bound is None
    assert result.energy - result.gap - 1e-6 <= least <= result.energy + 1e-6
    assert result.energy <= 1.001 * least


@pytest.mark.parametrize("shape", SHAPES[:2])
@pytest.mark.parametrize("beta", [1, 2])
@pytest.mark.parametrize("offset", [0, 1e3, 1e5])
def test_the_bound_covers_float32_rounding(shape, beta, offset):
    data = (blocks(shape) + offset).astype(np.float32)
    exact = minimiser(data.astype(float) - offset, 0.2, beta=beta)[0] + offset
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        for tol in (None, 1e-3, 1e-9):
            result = solve(data, 0.2, beta=beta, tol=tol)
            assert result.data.dtype == np.float32
            assert rms(result.data - exact) <= result.error_bound + SLACK
    assert not result.converged


@pytest.mark.parametrize("weight", [1e-3, 1, 1e3])
def test_the_worst_case_ramp(weight):
    n = 600
    data = 4 * (np.arange(n) - 1) / ((n - 2) * (n - 3))
    data[0], data[-1] = -2, data[-1] + 2
    result = solve(data, weight)
    # The conditions of optimality: the running sum is within ±w, and at it wherever u jumps.
    dual, jumps = np.cumsum(result.data - data), np.diff(result.data)
    assert np.abs(dual).max() <= weight + 1e-10
    assert abs(dual[-1]) < 1e-10
    assert weight * np.abs(jumps).sum() - dual[:-1] @ jumps < 1e-10
    assert result.error_bound < 1e-7


def test_a_run_that_rounding_holds_up_goes_on_in_float64():
    weights = np.where(np.arange(64) < 2, 100, 0.05)
    assert solve(np.float32(blocks((600, 64))), weights, max_iter=20_000).converged


@pytest.mark.parametrize("options", [{}, {"beta": 1.5}, {"beta": 3}, {"method": "fista"}])
def test_a_tol_below_rounding_ends_before_the_cap_on_rough_data(options):
    data = np.indices((12, 12)).sum(axis=0) % 2 * 2 - 1 + blocks((12, 12)) / 100
    with pytest.warns(ConvergenceWarning, match="Rounding error"):
        solve(data, 0.05, tol=1e-14, **options)


@pytest.mark.parametrize("shape", [(64,), (1009,), (211, 127)])
def test_the_bound_of_the_cosine_transform_covers_its_rounding(shape):
    # A cosine is an eigenvector, so its answer is a multiple of it.
    mode, eigenvalue = np.ones(()), 0
    for n in shape:
        mode = np.multiply.outer(mode, np.cos(np.pi * 3 * (np.arange(n) + 0.5) / n))
        eigenvalue += 4 * np.sin(np.pi * 3 / (2 * n)) ** 2
    result = solve(mode, 50, beta=2)
    assert rms(result.data - mode / (1 + 50 * eigenvalue)) <= result.error_bound < 1e-13
