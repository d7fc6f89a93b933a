"""The compiled network and penalties against plain ones, and the bound against a direct solve."""

import learned_reference as plain
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import blocks, rms
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tvdenoise import ConvergenceWarning, solve
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned import matrices, picture_weights, signal_weights
from tvdenoise.models.learned.network import networks
from tvdenoise.models.learned.picture_weights import Conditions, picture_penalties
from tvdenoise.noise.profile import NoiseEstimate


def white(planes, ndim):
    return Conditions([NoiseEstimate(0.1)] * planes, (0,), (1.0,) * ndim)


@pytest.mark.parametrize(
    ("kind", "shape"), [("grey", (1, 40, 24)), ("colour", (3, 16, 32)), ("volume", (1, 8, 12, 16))]
)
@pytest.mark.parametrize("index", [0, 1])
def test_the_compiled_network_is_the_plain_one(kind, shape, index):
    network, planes = networks(kind)[index], np.float32(blocks(shape))
    conditions = white(len(planes), planes.ndim - 1)
    found, _ = picture_penalties([network], planes, np.float32(0.1), conditions, Threads(1))
    codes = [penalty.codes[(..., *penalty.layout.core)] for penalty in found]
    assert_allclose(codes, 255 * plain.roots(network, planes, 0.1, conditions.vector()), atol=0.55)


@pytest.mark.parametrize(("kind", "shape"), [("grey", (150, 101)), ("volume", (53, 20, 37))])
def test_tiles_and_threads_change_no_bit(kind, shape, monkeypatch):
    arguments = networks(kind), np.float32(blocks(shape))[None], 0.1, white(1, len(shape))
    (whole,), pilot = picture_penalties(*arguments, Threads(1))
    monkeypatch.setattr(picture_weights, "_TILE_SIDES", {2: 32, 3: 20})
    (tiled,), other = picture_penalties(*arguments, Threads(3))
    assert_array_equal(tiled.codes, whole.codes)
    assert_array_equal(other, pilot)


def test_pieces_of_a_signal_change_no_bit(monkeypatch):
    arguments = (
        networks("signal"),
        np.float32(blocks((20_001,))),
        np.float32(0.1),
        NoiseEstimate(0.1),
    )
    whole, _ = signal_weights.signal_penalty(*arguments, Threads(1))
    monkeypatch.setattr(signal_weights, "_PIECE", 7168)
    pieces, _ = signal_weights.signal_penalty(*arguments, Threads(2))
    for codes, other in zip(pieces.codes, whole.codes, strict=True):
        assert_array_equal(codes, other)


@pytest.fixture
def exact(monkeypatch):
    """Give the minimiser and the least energy of the system that the last solve has posed."""
    posed, run_networks = [], matrices.matrices

    def spy(*arguments):
        posed.append(run_networks(*arguments))
        return posed[-1]

    def exact():
        ((samples,),), (found,), _ = posed[-1]
        matrix = (plain.frame_matrix if samples.ndim == 1 else plain.bank_matrix)(found)
        data = samples.ravel().astype(float)
        assert np.linalg.norm(matrix.toarray(), 2) <= found.curvature
        answer = spsolve(sparse.csc_array(sparse.eye_array(len(data)) + matrix), data)
        return answer.reshape(samples.shape), data @ (data - answer) / 2

    monkeypatch.setattr(matrices, "matrices", spy)
    return exact


@pytest.mark.parametrize("shape", [(2,), (131,), (2, 3), (21, 18), (5, 8, 7)])
@pytest.mark.parametrize(("real", "tol"), [("f4", None), ("f4", 1e-5), ("f8", 1e-8)])
def test_the_bound_holds_against_a_direct_solve(shape, real, tol, exact, rng):
    noisy = rng.normal(np.indices(shape).sum(axis=0) > 9, 0.1).astype(real) - 0.5
    noisy.flat[:2] = -1, 1
    result = solve(noisy, 0.1, model="learned", tol=tol)
    answer, least = exact()
    assert rms(result.data - answer) <= result.error_bound <= (tol or 0.05 * result.removed)
    assert -1e-6 <= result.energy - least <= result.gap + 1e-6
    assert result.data.mean() == pytest.approx(noisy.mean(), abs=result.error_bound)


@pytest.mark.parametrize(
    ("method", "step"),
    [
        ("cg", "auto"),
        ("nesterov", "auto"),
        ("fista", "fixed"),
        ("adaptive", "auto"),
        ("auto", "fixed"),
    ],
)
def test_named_methods_reach_the_same_minimiser(method, step, exact):
    result = solve(blocks((16, 20)) - 0.5, 0.1, model="learned", method=method, step=step, tol=1e-3)
    assert rms(result.data - exact()[0]) <= result.error_bound <= 1e-3
    assert len(result.history) == result.iterations + 1


def test_the_bound_holds_when_cut_short(exact):
    with pytest.warns(ConvergenceWarning, match="cap of 2"):
        result = solve(blocks((20, 20)) - 0.5, 0.1, model="learned", max_iter=2)
    assert rms(result.data - exact()[0]) <= result.error_bound
