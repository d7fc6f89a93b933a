"""Stopping rules, statuses, the proximal point method and Uzawa's method."""

import numpy as np
import pytest
from optim.problems import known

from tvdenoise.optim import METHODS, minimize, prox, proximal_point, uzawa


def square(x):
    return np.sum(x**2) / 2


def identity(x):
    return x


def solve(case, **options):
    return minimize(case.problem.fun, case.problem.grad, case.start, **options)


def test_stops_at_the_first_small_gradient_and_reports_every_iterate():
    case, seen = known(), []
    found = solve(case, tol=1e-5, callback=seen.append)
    assert found.converged
    assert tuple(seen) == found.history
    assert [entry.iteration for entry in seen] == list(range(found.iterations + 1))
    assert seen[-1].residual == pytest.approx(np.linalg.norm(case.problem.grad(found.x)))
    assert seen[-1].residual <= 1e-5 < min(entry.residual for entry in seen[:-1])


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("cg", "pogm")])
def test_a_bare_prox_needs_no_penalty(method):
    case = known("box", convexity=0.5)
    found = solve(case, prox=lambda v, step: v.clip(-1, 1), method=method, convexity=0.5, tol=1e-9)
    assert found.converged
    assert found.history[-1].value is None
    np.testing.assert_allclose(found.x, case.minimiser, atol=1e-8)


def test_stops_on_the_change_in_the_whole_objective():
    case = known("l1")
    found = solve(case, prox=case.problem.prox, stop="value", tol=1e-4)
    changes = np.abs(np.diff([entry.value for entry in found.history]))
    assert found.history[-1].value == pytest.approx(case.value(found.x))
    assert changes[-1] <= 1e-4 < changes[:-1].min()


def test_stops_on_a_gap():
    case = known("l1")
    found = solve(case, prox=case.problem.prox, stop=case.excess, tol=1e-7)
    assert case.excess(found.x) <= 1e-7 < found.history[-2].residual


def test_a_warm_start_goes_on_from_a_capped_run():
    case = known()
    capped = solve(case, max_iter=60, restart=True)
    assert (capped.status, capped.converged, capped.iterations) == ("capped", False, 60)
    assert "max_iter" in capped.message
    warm = minimize(case.problem.fun, case.problem.grad, capped.x, restart=True)
    assert warm.converged
    assert warm.iterations < solve(case, restart=True).iterations


def test_an_infeasible_start_is_not_divergence():
    found = minimize(square, identity, [-3, 5], prox=prox.box(1, 2))
    assert found.converged
    assert found.x.tolist() == [1, 1]


def test_a_linear_objective_finds_the_boundary():
    found = minimize(np.sum, np.ones_like, np.zeros(4), prox=prox.ball(2))
    assert found.converged
    np.testing.assert_allclose(found.x, -1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("fun", "grad", "options"),
    [
        (square, identity, {"step": "fixed", "lipschitz": 0.49, "method": "steepest-descent"}),
        (square, identity, {"step": "fixed", "first_step": 1e200, "prox": prox.nuclear(0)}),
        (lambda x: np.nan, identity, {}),
        (square, lambda x: x * np.nan, {}),
        (square, lambda x: x * np.inf, {"prox": prox.nuclear(1)}),
        (square, lambda x: x * np.inf, {"method": "cg"}),
        (square, np.negative, {}),
        (lambda x: -square(x), np.negative, {"method": "cg"}),
    ],
)
def test_divergence_ends_with_a_remedy(fun, grad, options):
    found = minimize(fun, grad, np.ones((2, 2)), **options)
    assert found.status == "diverged"
    assert "armijo" in found.message


@pytest.mark.parametrize("mapping", [None, prox.box(-9, 9)])
def test_a_jam_at_a_kink_is_not_convergence(mapping):
    found = minimize(
        lambda x: 3 * abs(x[0] - x[1]) + x[0],
        lambda x: np.copysign(3, x[0] - x[1]) * np.array([1, -1]) + [1, 0],
        [1.0, 1.0],
        prox=mapping,
        method="steepest-descent",
    )
    assert found.status == "stalled"
    assert "non-smooth" in found.message


def test_float32_stays_float32_and_the_start_is_left_alone():
    start = np.full((2, 3, 2), 3, np.float32)
    found = minimize(lambda x: square(x - 2), lambda x: x - 2, start, prox=prox.l1(0.5), tol=1e-4)
    assert found.x.dtype == np.float32
    np.testing.assert_allclose(found.x, 1.5, atol=1e-4)
    assert np.all(start == 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x0": [np.nan]}, "finite point"),
        ({"x0": [1j]}, "real numbers"),
        ({"grad": np.sum}, "grad gave shape"),
        ({"prox": lambda v, step: v[:1]}, "prox gave shape"),
        ({"tol": -1}, "tol"),
        ({"max_iter": -1}, "max_iter"),
        ({"stop": "gap"}, "function of x"),
        ({"stop": "value", "prox": lambda v, step: v}, "penalty"),
        ({"penalty": np.sum}, "pass prox"),
        ({"lipschitz": 0}, "positive"),
        ({"lipschitz": 1, "convexity": 2}, "cannot exceed"),
        ({"metric": np.eye(2)}, "pass a Metric"),
        ({"metric": np.ones(2), "prox": prox.l1(1)}, "Euclidean"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        minimize(**{"fun": square, "grad": identity, "x0": [1.0, 2.0], **options})


def test_proximal_point_on_a_quadratic_is_iterative_refinement():
    matrix, right, step = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([1.0, -4.0]), 0.5

    def mapping(v, step):
        return np.linalg.solve(np.eye(2) + step * matrix, v + step * right)

    x = np.zeros(2)
    for _ in range(3):
        x = x + np.linalg.solve(matrix + np.eye(2) / step, right - matrix @ x)
    np.testing.assert_allclose(proximal_point(mapping, [0, 0], step, max_iter=3).x, x)
    np.testing.assert_allclose(proximal_point(mapping, [0, 0], step, tol=1e-12).x, [1.4, -1.8])


def test_uzawa_keeps_the_multipliers_of_curved_constraints_non_negative():
    far, radii = np.array([3.0, 4.0]), np.array([1.0, 2.0])

    def argmin(multipliers):
        assert np.all(multipliers >= 0)
        return far / (1 + multipliers.sum())

    found = uzawa(
        lambda x: square(x - far), lambda x: square(x) - radii**2 / 2, argmin, [0, 0], tol=1e-10
    )
    assert found.converged
    assert max(abs(found.gap), found.violation) <= 1e-10
    np.testing.assert_allclose(found.x, [0.6, 0.8])
    np.testing.assert_allclose(found.multipliers, [4, 0])


def test_uzawa_does_not_converge_on_constraints_that_cannot_be_met():
    found = uzawa(
        square, lambda x: np.r_[1 - x, x], lambda mu: mu[:1] - mu[1:], [0, 0], max_iter=200
    )
    assert not found.converged
    assert found.violation >= 0.5


@pytest.mark.parametrize(("multipliers", "message"), [([-1.0], "negative"), ([0, 0], "shape")])
def test_uzawa_refuses_bad_multipliers(multipliers, message):
    with pytest.raises(ValueError, match=message):
        uzawa(square, lambda x: 1 - x, lambda mu: mu[:1], multipliers)
