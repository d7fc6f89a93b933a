"""Every energy of docs/restoring.md against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from reference import SLACK, blocks, minimiser, rms
from restored_reference import convolution, restored

import tvdenoise
from tvdenoise import ConvergenceWarning
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned import Learned

PICTURE, SIGNAL, VOLUME = blocks((11, 9)), blocks((50,)), blocks((5, 6, 4))
COLOUR = np.stack([blocks((8, 7), seed) * gain for seed, gain in enumerate([1, 0.6, 1.3])], -1)
COUNTS = np.random.default_rng(0).poisson(12 * blocks((11, 9), noise=0)).astype(float)
LIMITS = 0.2, 0.8


def holed(data, share=0.25):
    return np.where(np.random.default_rng(1).random(data.shape) < share, np.nan, data)


def kernel(*shape):
    values = np.random.default_rng(2).random(shape) ** 3
    return values / values.sum()


def both(data, weight, options, **limits):
    """Solve with tvdenoise and with CVXPY."""
    ours, theirs = dict(options), dict(options)
    if "threshold" in options:
        ours |= {"model": "huber", "sigma": 10 * ours.pop("threshold")}
    ours["channel_axis"] = -1 if "coupling" in options else None
    return tvdenoise.solve(data, weight, **ours, **limits), *restored(data, weight, **theirs)


BOUNDED = {
    "picture": (PICTURE, 0.1, {}),
    "one side": (PICTURE, 0.1, {"bounds": (0.3, None)}),
    "signal": (SIGNAL, 0.2, {}),
    "signal, tikhonov": (SIGNAL, 3.0, {"beta": 2}),
    "volume": (VOLUME, 0.1, {"spacing": (2, 1, 1.5)}),
    "anisotropic": (PICTURE, 0.1, {"isotropic": False}),
    "huber": (PICTURE, 0.1, {"threshold": 0.05}),
    "power": (PICTURE, 0.3, {"beta": 1.5}),
    "map": (PICTURE, np.linspace(0, 0.2, 9), {}),
    "gaps": (holed(PICTURE), 0.1, {}),
    "joint": (COLOUR, 0.1, {"coupling": "joint"}),
    "colour": (COLOUR, [0.05, 0.3, 0.2], {"coupling": "color"}),
    "all of it above": (PICTURE, 0.1, {"bounds": (2, 3)}),
    "flat": (PICTURE, 1e3, {"bounds": (0.7, None)}),
}


@pytest.mark.parametrize("tol", [None, 1e-4])
@pytest.mark.parametrize("name", BOUNDED)
def test_the_bound_holds_within_bounds(name, tol):
    data, weight, options = BOUNDED[name]
    options = {"bounds": LIMITS, **options}
    result, exact, least = both(data, weight, options, tol=tol)
    assert result.converged
    assert rms(result.data - exact) <= result.error_bound + SLACK
    assert result.error_bound <= (tol or 0.051 * result.removed)
    assert result.energy - result.gap - 1e-6 <= least <= result.energy + 1e-6
    assert np.array_equal(result.data, result.data.clip(*options["bounds"]), equal_nan=True)


UNPROVED = {
    "fill": (holed(PICTURE), 0.1, {"fill": True}),
    "fill, signal": (holed(SIGNAL), 0.2, {"fill": True, "bounds": LIMITS}),
    "fill, tikhonov": (holed(SIGNAL), 2.0, {"fill": True, "beta": 2}),
    "fill, volume": (holed(VOLUME), 0.1, {"fill": True, "spacing": (2, 1, 1)}),
    "fill, bounds": (holed(PICTURE), 0.1, {"fill": True, "bounds": LIMITS}),
    "fill, single channels": (holed(COLOUR), 0.1, {"fill": True, "coupling": "color"}),
    "fill, impulse": (holed(PICTURE), 0.7, {"fill": True, "noise": "impulse"}),
    "impulse, bounds": (PICTURE, 0.7, {"bounds": LIMITS, "noise": "impulse"}),
    "blur": (PICTURE, 0.02, {"psf": kernel(3, 4)}),
    "blur, signal": (SIGNAL, 0.05, {"psf": kernel(6)}),
    "blur, volume": (VOLUME, 0.02, {"psf": kernel(3, 2, 3)}),
    "blur, bounds": (PICTURE, 0.02, {"psf": kernel(3, 3), "bounds": LIMITS}),
    "blur, gaps": (holed(PICTURE), 0.02, {"psf": kernel(3, 3)}),
    "blur, fill": (holed(PICTURE), 0.02, {"psf": kernel(3, 3), "fill": True}),
    "blur, tikhonov": (PICTURE, 0.1, {"psf": kernel(3, 3), "beta": 2}),
    "blur, huber": (PICTURE, 0.02, {"psf": kernel(3, 3), "threshold": 0.05}),
    "blur, joint": (COLOUR, 0.02, {"psf": kernel(2, 3), "coupling": "joint"}),
    "blur, colour": (
        COLOUR,
        [0.02, 0.1, 0.1],
        {"psf": kernel(3, 3), "coupling": "color", "bounds": LIMITS},
    ),
    "blur, flat": (PICTURE, 1e4, {"psf": kernel(3, 3)}),
    "counts": (COUNTS, 0.5, {"psf": kernel(3, 3), "noise": "poisson"}),
    "counts, all": (
        holed(COUNTS),
        0.5,
        {"psf": kernel(3, 3), "noise": "poisson", "bounds": (1, 9), "fill": True},
    ),
}


@pytest.mark.parametrize("name", UNPROVED)
def test_the_gap_holds_where_no_distance_can_be_proved(name):
    result, exact, least = both(*UNPROVED[name])
    assert result.converged
    assert result.error_bound is None
    assert result.energy - result.gap - 1e-6 <= least <= result.energy + 1e-6
    assert result.gap <= 5e-3 * result.energy
    assert np.array_equal(np.isnan(result.data), np.isnan(exact))
    if "impulse" not in name and name != "fill, signal":  # Those have many minimisers.
        assert rms(result.data - exact) <= 0.02 * rms(exact)


@pytest.mark.parametrize("name", ["fill, bounds", "blur, colour", "counts, all"])
@pytest.mark.parametrize("max_iter", [1, 12])
def test_the_gap_holds_at_the_cap(name, max_iter):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        result, _, least = both(*UNPROVED[name], max_iter=max_iter)
    assert (result.converged, result.iterations) == (False, max_iter)
    assert result.energy - result.gap <= least <= result.energy


@pytest.mark.parametrize("options", [{}, {"psf": kernel(3, 2), "fill": True}])
def test_the_learned_energy_for_the_weights_that_were_set(options, monkeypatch):
    posed, pose = [], Learned.energy
    monkeypatch.setattr(Learned, "energy", lambda *a: posed.append(pose(*a)) or posed[0])
    data = holed(PICTURE) if options else PICTURE
    result = tvdenoise.solve(data, 0.1, model="learned", bounds=LIMITS, tol=3e-3, **options)

    found = posed[0].penalties[0].function
    blur, scene = convolution(options.get("psf", np.ones((1, 1))), data.shape)
    with Threads(1) as threads:
        units = np.eye(blur.shape[1]).reshape(-1, *scene)
        normal = np.array([found.matrices[0].normal(unit, threads).ravel() for unit in units])
    u, known = cp.Variable(len(normal)), ~np.isnan(data.ravel())
    penalty = cp.quad_form(u, cp.psd_wrap((normal + normal.T) / 2))
    if options:
        penalty += found.proximity * cp.sum_squares(u - found.anchor.ravel())
    misfit = cp.sum_squares(blur[known] @ u - data.ravel()[known])
    limits = [u >= LIMITS[0], u <= LIMITS[1]]
    least = cp.Problem(cp.Minimize((misfit + found.factors[0] * penalty) / 2), limits).solve(
        cp.CLARABEL
    )
    assert result.energy - result.gap - 1e-7 <= least <= result.energy + 1e-7
    assert result.gap < 2e-3 * result.energy
    if not options:
        assert rms(result.data.ravel() - u.value) <= result.error_bound + 10 * SLACK


def test_tol_is_proved_at_the_samples_that_are_there():
    data, weight, options = UNPROVED["fill"]
    result, exact, _ = both(data, weight, options, tol=1e-4)
    assert rms((result.data - exact)[~np.isnan(data)]) <= 1e-4
    assert result.gap <= 1e-8 / 2 * np.count_nonzero(~np.isnan(data))


@pytest.mark.parametrize("options", [{}, {"model": "tikhonov"}, {"isotropic": False}])
def test_complex_parts_share_their_edges(options):
    data = PICTURE + 1j * blocks((11, 9), 5)[::-1]
    result = tvdenoise.solve(data, 0.2, tol=1e-4, **options)
    beta, isotropic = 1 + ("model" in options), options.get("isotropic", True)
    parts, least = minimiser(
        [data.real, data.imag], 0.2, joint=True, beta=beta, isotropic=isotropic
    )
    assert rms(abs(result.data - parts[0] - 1j * parts[1])) <= result.error_bound + SLACK
    assert result.error_bound <= 1e-4
    assert result.energy == pytest.approx(least, abs=result.gap + 1e-7)
