"""The published guarantees, at every iterate.

Numbered theorems are those of Walkington, *Nesterov's Method for Convex Optimization*.
"""

from itertools import pairwise

import numpy as np
import pytest
from optim.problems import known
from scipy.optimize import isotonic_regression

from tvdenoise.optim import uzawa

L = 7.0
COUNT = 150
ROUNDING = 1e-12

penalties = pytest.mark.parametrize("penalty", [None, "l1", "box"])
shapes = pytest.mark.parametrize("curved", [False, True])
steps = pytest.mark.parametrize("step", ["armijo", "fixed"])


def lambdas(damping):
    """λ_0 = 0, λ_1 = 1, ...; the engine's move n uses λ_n."""
    if damping:
        return [0, *((i + damping - 1) / damping for i in range(1, COUNT + 1))]
    sequence = [0]
    for _ in range(COUNT):
        sequence.append((1 + np.sqrt(1 + 4 * sequence[-1] ** 2)) / 2)
    return sequence


@penalties
@shapes
@pytest.mark.parametrize("method", ["steepest-descent", "nesterov", "adaptive"])
def test_lemmas_3_2_and_4_3_armijo_descends_with_steps_of_at_least_half_of_1_over_l(
    penalty, curved, method
):
    case = known(penalty, curved=curved).without_constants()
    for state in case.states(60, method)[1:]:
        assert state.step >= 1 / (2 * L)
        for z in (case.minimiser, case.start):
            left = 2 * state.step * case.value(state.x) + np.sum((state.x - z) ** 2)
            right = 2 * state.step * case.value(z) + np.sum((state.y - z) ** 2)
            assert left <= right + ROUNDING


@penalties
@shapes
@steps
@pytest.mark.parametrize("convexity", [0.0, 0.5])
def test_theorems_3_4_and_4_4_steepest_descent(penalty, curved, step, convexity):
    case = known(penalty, convexity=convexity, curved=curved)
    radius = case.square_distance(case.start)
    for previous, state in pairwise(case.states(COUNT, "steepest-descent", step)):
        n, excess, distance = state.iteration, case.excess(state.x), case.square_distance(state.x)
        assert excess <= case.excess(previous.x) + ROUNDING
        assert excess <= L * radius / n
        assert distance <= (1 - convexity / (2 * L)) ** n * radius
        if penalty is None:
            assert np.sum(case.problem.grad(state.x) ** 2) <= 4 * L * excess + ROUNDING
            assert excess <= L / 2 * distance + ROUNDING


@penalties
@shapes
@steps
@pytest.mark.parametrize("damping", [None, 2, 5])
def test_theorems_3_6_and_4_5_nesterov(penalty, curved, step, damping):
    case = known(penalty, convexity=0.0, curved=curved)
    radius, lam = case.square_distance(case.start), lambdas(damping)
    energy = radius
    for previous, state in pairwise(case.states(COUNT, "nesterov", step, damping=damping)):
        n = state.iteration
        assert case.excess(state.x) <= L * radius / lam[n] ** 2
        far = lam[n] * state.y - (lam[n] - 1) * previous.x
        assert case.square_distance(far) <= radius + ROUNDING
        if penalty is None:
            assert np.linalg.norm(case.problem.grad(state.y)) <= 4 * L * np.sqrt(radius) / lam[n]
        # The quantity that the proof shows to fall, which is far tighter than the rate.
        far = lam[n] * state.x - (lam[n] - 1) * previous.x
        now = 2 * state.step * lam[n] ** 2 * case.excess(state.x) + case.square_distance(far)
        assert now <= energy + ROUNDING * n**2
        energy = now


@penalties
@shapes
@steps
def test_theorems_3_9_and_4_6_fixed_momentum(penalty, curved, step):
    convexity = 0.05
    case, lam = known(penalty, convexity=convexity, curved=curved), np.sqrt(2 * L / convexity)
    states = case.states(COUNT, "nesterov-fixed", step, condition=lam**2)
    initial = 2 * states[1].step * lam**2 * case.excess(case.start)
    initial += case.square_distance(case.start)
    for state, following in pairwise(states):
        excess, far = case.excess(state.x), (lam + 1) * following.y - lam * state.x
        left = lam**2 / L * excess + case.square_distance(far)
        assert left <= (1 - 1 / lam) ** state.iteration * initial
        assert case.square_distance(state.x) <= 2 / convexity * excess + ROUNDING


@penalties
@shapes
@pytest.mark.parametrize("method", ["similar-triangles", "similar-triangles-linear"])
def test_rate_of_the_fast_gradient_method(penalty, curved, method):
    case = known(penalty, convexity=0.0, curved=curved)
    radius, total = case.square_distance(case.start), 0.0
    for previous, state in pairwise(case.states(COUNT, method, "fixed")):
        k = state.iteration
        weight = (k if method.endswith("linear") else 1 + np.sqrt(1 + 4 * L * total)) / (2 * L)
        total += weight
        vertex = previous.x + (state.x - previous.x) * total / weight
        assert case.square_distance(vertex) + 2 * total * case.excess(state.x) <= radius
        assert case.excess(state.x) <= 2 * L * radius / k**2


@pytest.mark.parametrize("penalty", [None, "l1", "elastic-net"])
@shapes
@steps
@pytest.mark.parametrize("convexity", [0.0, 0.05])
def test_theorem_1_of_accelerated_proximal_gradient_descent(penalty, curved, step, convexity):
    case = known(penalty, convexity=convexity, curved=curved)
    ridge = case.problem.prox_convexity
    states = case.states(COUNT, "nesterov-general", step)
    mu, gamma, last_theta = convexity + ridge, 1 / states[1].step + ridge, 1.0
    bound = case.excess(case.start) + gamma / 2 * case.square_distance(case.start)
    for older, previous, state in zip([states[0], *states], states, states[1:], strict=False):
        theta = np.roots([1 / state.step + ridge, gamma - mu, -gamma]).max()
        beta = (1 / theta - 1) * (1 / last_theta - 1) * gamma / (1 / state.step - convexity)
        np.testing.assert_allclose(state.y, previous.x + beta * (previous.x - older.x), atol=1e-11)
        gamma, last_theta, bound = (1 - theta) * gamma + theta * mu, theta, bound * (1 - theta)
        assert case.excess(state.x) <= bound + ROUNDING


@pytest.mark.parametrize("convexity", [0.0, 0.05])
def test_corollary_1_fixed_momentum_counts_the_convexity_of_both_terms(convexity):
    case = known("elastic-net", convexity=convexity)
    mu = convexity + 0.1
    initial = case.excess(case.start) + mu / 2 * case.square_distance(case.start)
    for state in case.states(COUNT, "nesterov-fixed", "fixed"):
        rate = (1 - np.sqrt(mu / (L + 0.1))) ** state.iteration
        assert case.excess(state.x) <= rate * initial + ROUNDING


def test_theorem_4_10_uzawa():
    data = np.linspace(0, 1, 30) + np.random.default_rng(0).normal(0, 0.3, 30)
    best = isotonic_regression(data).x
    radius = np.sum(np.cumsum(data - best)[:-1] ** 2)
    step, visited = 1 / 4, []  # α = 1, and differences have L_φ² ≤ 4.

    def fun(x):
        return np.sum((x - data) ** 2) / 2

    def argmin(multipliers):
        visited.append(data - np.diff(multipliers, prepend=0, append=0))
        return visited[-1]

    found = uzawa(
        fun, lambda x: -np.diff(x), argmin, np.zeros(29), step="fixed", lipschitz=4, tol=1e-9
    )
    assert found.converged
    for entry, x in zip(found.history[1:], visited[1:], strict=True):
        n = entry.iteration
        assert -ROUNDING <= fun(best) - entry.value <= radius / (2 * n * step)
        assert np.sum((x - best) ** 2) <= 2 * radius / (step * np.sqrt(n))
