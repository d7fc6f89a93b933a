"""The start from coarser grids: it changes the time that a solve takes, and not its answer."""

import tracemalloc
from unittest.mock import Mock

import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from reference import SLACK, blocks, minimiser, rms

from tvdenoise import ConvergenceWarning, denoise, solve
from tvdenoise.discretization.data_terms import Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.functions import Norm
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient
from tvdenoise.kernels.threads import Threads
from tvdenoise.solvers import hybrid
from tvdenoise.solvers.coarsening import coarsen, halvable_axes, refine
from tvdenoise.solvers.dual import DualGradient


@pytest.mark.parametrize(
    ("shape", "spacing", "halved"),
    [
        ((32, 20), (1, 1), [0, 1]),
        ((33, 17), (1.5, 1), [0, 1]),
        ((20, 18, 21), (3, 1, 1), [1, 2]),
        ((17, 18, 21), (1, 1, 1), [0, 1, 2]),
        ((17, 18, 21), (1, 3, 1), [0, 2]),
        ((40, 5), (2, 1), [0]),
        ((19,), (1,), [0]),
        ((601, 400), (1, 1), [0, 1]),
    ],
)
def test_a_refined_field_moves_each_sample_as_its_coarse_one(shape, spacing, halved, rng):
    grid = Grid(shape, spacing, rng.random((2, 1, *shape)) > 0.03)
    energy = Energy.denoising(
        Squares(rng.random((2, 3, *shape))), grid, Norm(np.ones((1,) * (2 + len(shape))))
    )
    assert halvable_axes(grid) == halved
    with Threads(3) as threads:
        small = coarsen(energy, halved, threads)
        coarse = small.grid
        flows = rng.normal(size=(2, 3, len(shape), *coarse.shape)) * coarse.edges
        source, target = (DualGradient(each, threads, np.float64) for each in (small, energy))
        source.resume(flows, None, 0)
        refine(source.dual_field(), halved, target.dual_field(), threads)
    field = target.fields()[0]

    expected = Gradient(coarse).adjoint(flows)
    for axis in halved:
        expected = expected.repeat(2, 2 + axis)
    odd_ends = [(0, n - m) for n, m in zip(energy.data.shape, expected.shape, strict=True)]
    assert_allclose(Gradient(grid).adjoint(field), np.pad(expected, odd_ends), atol=1e-12)
    assert not (field * ~grid.edges).any()  # The kernels, and so the certificate, rely on this.


def test_a_coarse_sample_is_the_mean_of_those_that_it_covers(rng):
    data, weight = rng.random((1, 1, 1001, 900)), rng.random((1, 1, 1, 900))
    with Threads(3) as threads:
        coarse = coarsen(
            Energy.denoising(Squares(data), Grid((1001, 900), (1, 1)), Norm(weight)),
            [0, 1],
            threads,
        )
    assert_allclose(coarse.data[0, 0], data[0, 0, :-1].reshape(500, 2, 450, 2).mean(axis=(1, 3)))
    assert_allclose(coarse.penalty.weight.ravel(), weight.reshape(450, 2).mean(axis=1))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    ("holes", "options"),
    [
        (0, {"weight": 0.5}),
        (0.05, {"weight": 0.5}),
        (0, {"weight": 0.3, "isotropic": False, "spacing": (3, 1)}),
        (0, {"weight": np.linspace(0, 1, 33)}),
        (0, {"alpha": 0.01}),
    ],
)
def test_the_bound_holds_after_a_coarse_start(holes, options, rng, monkeypatch):
    monkeypatch.setattr(hybrid, "_LEAST_UPDATES", 0)
    data = np.where(rng.random((37, 33)) < holes, np.nan, blocks((37, 33)))
    exact, _ = minimiser(data, **options)
    with pytest.warns(ConvergenceWarning):
        capped, from_zero = (
            solve(data, tol=1e-9, max_iter=30, method=method, **options)
            for method in ("auto", "pogm")
        )
    assert capped.energy < from_zero.energy
    for result in (capped, solve(data, **options), solve(data, tol=1e-4, **options)):
        assert rms(result.data - exact) <= result.error_bound + SLACK


@pytest.mark.parametrize("shape", [(301, 255), (48, 50, 52)])
def test_it_halves_the_iterations_of_a_large_weight(shape):
    automatic, named = (solve(blocks(shape), 0.6, method=method) for method in ("auto", "pogm"))
    assert automatic.iterations < named.iterations / 2
    assert rms(automatic.data - named.data) <= automatic.error_bound + named.error_bound


@pytest.mark.parametrize("shape", [(301, 255), (48, 50, 52)])
def test_it_saves_a_third_of_the_iterations_of_a_large_weight(shape, monkeypatch):
    started = solve(blocks(shape), 0.6)
    monkeypatch.setattr(hybrid, "_LEAST_UPDATES", np.inf)
    from_zero = solve(blocks(shape), 0.6)
    assert started.iterations < from_zero.iterations / 1.5
    assert rms(started.data - from_zero.data) <= started.error_bound + from_zero.error_bound


def test_an_items_start_does_not_depend_on_the_items_beside_it():
    weights = np.array([0.02, 0.2, 1.0])
    frames = np.stack([blocks((203, 190), seed) for seed in range(3)])
    together = denoise(frames, weights[:, None, None], axes=(1, 2))
    for frame, weight, answer in zip(frames, weights, together, strict=True):
        assert_array_equal(answer, denoise(frame, weight))


@pytest.mark.parametrize("background", [0, 0.001, 0.005, np.nan])
def test_a_quiet_background_does_not_lengthen_the_run(background, rng):
    data = rng.normal(size=(400, 400)) * background
    data[:40] = rng.normal(0, 0.1, (40, 400))
    automatic, named = (solve(data, 0.05, method=method) for method in ("auto", "pogm"))
    assert automatic.iterations < 1.5 * named.iterations


def test_an_early_check_does_not_bring_on_float64(rng, monkeypatch):
    monkeypatch.setattr(DualGradient, "promote", Mock(side_effect=AssertionError))
    data = np.float32(rng.normal(skimage.data.camera(), 20))
    result = solve(data, 0.5, tol=0.005)
    assert result.converged
    assert len(result.history) > 1


def test_the_coarse_field_is_gone_before_the_answer_is_allocated():
    data = np.float32(blocks((1500, 1500)))
    denoise(data[:300, :300].copy(), 0.3)  # Compiling takes memory too.
    tracemalloc.start()
    denoise(data, 0.3, workers=1)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak / data.size < 14  # Three float32 arrays and a byte of links make 13.
