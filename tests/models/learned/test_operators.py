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
from tvdenoise.models.learned.conditions import Conditions
from tvdenoise.models.learned.network import networks
from tvdenoise.models.learned.picture_weights import picture_penalties
from tvdenoise.noise.profile import Noise, NoiseEstimate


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
    for level, roots in enumerate(plain.roots(network, planes, 0.1, conditions.vector())):
        weights = np.concatenate([plain.weights(penalty, level) for penalty in found])
        assert_allclose(np.sqrt(weights / network["cap"]), roots, atol=0.55 / 255)


@pytest.mark.parametrize("axes", [(0, 1), (1, 2)])
def test_the_covariances_are_those_of_drawn_noise(axes):
    estimate = NoiseEstimate(1.0, np.geomspace(1, 0.1, 8))
    samples = Noise([estimate], axes).draw((96, 96, 96), 3)[0]
    for covariance in Conditions([estimate], axes, (1.0,) * 3).covariances(4, 2)[0]:
        under = samples.ravel()[plain.taps(samples.shape)[:, 1:-1, 1:-1, 1:-1]]
        assert_allclose(np.cov(under.reshape(64, -1)), covariance, atol=0.06 * covariance.max())
        samples = sum(samples[corner] for corner in plain.corners(3)) / 8**0.5


@pytest.mark.parametrize(("kind", "shape"), [("grey", (150, 101)), ("volume", (53, 20, 37))])
def test_tiles_and_threads_change_no_bit(kind, shape, monkeypatch):
    arguments = networks(kind), np.float32(blocks(shape))[None], 0.1, white(1, len(shape))
    (whole,), pilot = picture_penalties(*arguments, Threads(1))
    monkeypatch.setattr(picture_weights, "_TILE_SIDES", {2: 32, 3: 20})
    (tiled,), other = picture_penalties(*arguments, Threads(3))
    for codes, own in zip(tiled.codes, whole.codes, strict=True):
        assert_array_equal(codes, own)
    assert_array_equal(other, pilot)


def signal_codes(signals, threads=1):
    told = [np.float32(0.1)] * len(signals), [white(1, 1)] * len(signals)
    found, _ = signal_weights.signal_penalties(networks("signal"), signals, *told, Threads(threads))
    return [np.concatenate([codes.ravel() for codes in penalty.codes]) for penalty in found]


def test_pieces_of_a_signal_change_no_bit(monkeypatch):
    signal = np.float32(blocks((20_001,)))
    whole = signal_codes([signal])
    monkeypatch.setattr(signal_weights, "_PIECE", 7168)
    assert_array_equal(signal_codes([signal], 2), whole)


@pytest.mark.parametrize("size", [30, 700])
def test_signals_side_by_side_change_no_bit(size):
    signals = np.float32(blocks((3 * size,))).reshape(3, size)
    assert_array_equal(signal_codes(signals), [signal_codes([row])[0] for row in signals])


@pytest.mark.parametrize("kind", ["grey", "colour", "volume"])
def test_the_banks_are_as_the_allowance_for_rounding_assumes(kind):
    for name, bank in networks(kind)[-1].arrays.items():
        if name.startswith("filters"):
            assert sum(bank.shape) < 200
            assert np.linalg.norm(abs(bank), 2) ** 2 < 24 * np.linalg.norm(bank, 2) ** 2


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
