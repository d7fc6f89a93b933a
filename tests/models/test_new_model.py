"""A penalty that the package has never seen, defined here and nowhere else."""

import cvxpy as cp
import numpy as np
import pytest
from reference import SLACK, blocks, differences, rms

from tvdenoise import models, solve
from tvdenoise.discretization.energy import Term
from tvdenoise.discretization.functions import Radial, ratio
from tvdenoise.discretization.operators import Gradient
from tvdenoise.models.base import Formula


class DeadZone(Radial):
    """φ(g) = w·max(|g| − δ, 0), whose conjugate is δ·|p| on the ball |p| ≤ w."""

    def profile(self, length):
        return self.w * np.maximum(length - self.delta, 0)

    def derivative(self, length):
        return self.w * (length > self.delta)

    def conjugate_profile(self, length):
        return self.delta * length

    def shrinkage(self, length, step):
        return ratio(np.clip(length - step * self.delta, 0, self.w), length)


class Lenient(Formula):
    name, title, summary = "lenient", "Lenient", "slopes below the noise, which cost nothing"
    offers = DeadZone.offers | Gradient.offers
    needs_noise = "level"

    def penalties(self, grid, weight, sigma):
        return (Term(DeadZone(weight, self.isotropic, sigma / 2), Gradient(grid)),)


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(models.MODELS, Lenient.name, Lenient)


PICTURE = blocks((12, 10))


def minimiser(weight, threshold, bounds=None):
    u = cp.Variable(PICTURE.size)
    lengths = cp.norm(cp.vstack([d @ u for d in differences(np.ones(PICTURE.shape, bool))]), axis=0)
    energy = cp.sum_squares(u - PICTURE.ravel()) / 2 + weight * cp.sum(cp.pos(lengths - threshold))
    problem = cp.Problem(cp.Minimize(energy), [u >= bounds[0], u <= bounds[1]] if bounds else [])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return u.value.reshape(PICTURE.shape), problem.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "fista", "tol": 1e-4},
        {"method": "steepest-descent", "step": "fixed"},
        {"method": "subgradient"},
        {},
        {"bounds": (0.2, 0.8)},
    ],
)
def test_it_is_solved_with_a_true_bound(options):
    result = solve(PICTURE, 0.1, model="lenient", sigma=0.1, **options)
    exact, least = minimiser(0.1, 0.05, options.get("bounds"))
    assert result.converged
    assert result.method == options.get("method", result.method)
    assert rms(result.data - exact) <= result.error_bound + SLACK
    assert result.energy - result.gap - 1e-8 <= least <= result.energy + 1e-8


def test_its_weight_is_chosen_in_any_units():
    clean, noisy = blocks((40, 40), noise=0), blocks((40, 40))
    for unit in (1, 1e9):
        assert rms(solve(unit * noisy, model="lenient").data / unit - clean) < 0.06


def test_choices_and_refusals_know_it():
    assert models.menu()["lenient"] == "Lenient"
    with pytest.raises(ValueError, match="'lenient'"):
        solve(PICTURE, model="median")
    with pytest.raises(ValueError, match=r"'pogm' needs total variation; .*'fista'"):
        solve(PICTURE, model="lenient", method="pogm")
    with pytest.raises(ValueError, match="alpha, which needs a penalty that is a power"):
        solve(PICTURE, model="lenient", alpha=1)
