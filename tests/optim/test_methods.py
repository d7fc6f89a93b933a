"""Each name runs its own recursion, converges by default, and refuses what it cannot do."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from optim.problems import SIZE, known
from scipy.sparse.linalg import cg

from tvdenoise.optim import METHODS, Metric, Problem, iterate, prox

SEARCHING = [method for method in METHODS if method != "pogm"]
COMPOSITE = [method for method in SEARCHING if method != "cg"]


def path(states):
    return np.array([state.x for state in states])


def arrival(problem, start, method, minimiser, tolerance, step="armijo", **options):
    """Return the first iteration within `tolerance` of the minimiser, or infinity."""
    states = islice(iterate(problem, start, method, step, **options), 4000)
    near = (s.iteration for s in states if np.abs(s.x - minimiser).max() <= tolerance)
    return next(near, np.inf)


def test_fista_is_beck_and_teboulles_recursion():
    case = known("l1")
    x = y = case.start
    lam = 1.0
    for state in case.states(40, "fista", "fixed"):
        np.testing.assert_allclose(state.x, x, atol=1e-13)
        previous, x = x, case.problem.prox(y - case.problem.grad(y) / 7, 1 / 7)
        last, lam = lam, (1 + np.sqrt(1 + 4 * lam**2)) / 2
        y = x + (last - 1) / lam * (x - previous)


def test_damping_2_is_the_momentum_k_minus_1_over_k_plus_2():
    states = known().states(12, "nesterov", damping=2)
    for k in range(1, 11):
        x, previous = states[k].x, states[k - 1].x
        np.testing.assert_allclose(states[k + 1].y, x + (k - 1) / (k + 2) * (x - previous))


@pytest.mark.parametrize("linear", [False, True])
def test_similar_triangles_is_the_three_sequence_recursion(linear):
    case = known(curved=True)
    x = v = case.start
    total = 0.0
    for k, state in enumerate(case.states(40, "similar-triangles" + "-linear" * linear, "fixed")):
        np.testing.assert_allclose(state.x, x, atol=1e-12)
        weight = (k + 1 if linear else 1 + np.sqrt(1 + 28 * total)) / 14
        total += weight
        gamma = weight / total
        v = v - weight * case.problem.grad(gamma * v + (1 - gamma) * x)
        x = gamma * v + (1 - gamma) * x


@pytest.mark.parametrize("restart", [False, True])
def test_similar_triangles_and_fista_are_the_same_method(restart):
    case = known("l1")
    triangles, fista = (
        path(case.states(100, method, "fixed", restart=restart))
        for method in ("similar-triangles", "fista")
    )
    np.testing.assert_allclose(triangles, fista, atol=1e-11)


def test_adaptive_is_algorithm_2_of_accelerated_proximal_gradient_descent():
    case = known(curved=True)
    fun, grad = case.problem.fun, case.problem.grad
    x = previous = case.start
    step, gamma, last_square = 1.0, 0.0, None
    for state in case.states(50, "adaptive", first_step=1.0):
        np.testing.assert_allclose(state.x, x, atol=1e-9)
        y = x + min(1, np.exp(gamma)) * (x - previous)
        square = grad(y) @ grad(y)
        while (gain := (fun(y) - fun(y - step * grad(y))) / square) <= 0.5 * step:
            step *= 0.8
        previous, x = x, y - step * grad(y)
        if gain >= 0.5 * step / 0.8:
            step /= np.sqrt(0.8)
        if last_square:
            gamma = 0.8 * gamma + 0.2 * np.log(square / last_square)
        last_square = square


def test_heavy_ball_takes_the_gradient_at_x_and_never_climbs():
    case = known("l1")
    states = case.states(80, "heavy-ball", "fixed", condition=81)
    pushed = 0
    for older, previous, state in zip(states, states[1:], states[2:], strict=False):
        target = previous.x - case.problem.grad(previous.x) / 7
        with_push = case.problem.prox(target + 0.8 * (previous.x - older.x), 1 / 7)
        if np.allclose(state.x, with_push, rtol=0, atol=1e-13):
            pushed += 1
        else:
            np.testing.assert_allclose(state.x, case.problem.prox(target, 1 / 7))
        assert case.value(state.x) <= case.value(previous.x)
    assert pushed > 60


def test_heavy_ball_needs_iterations_in_proportion_to_the_root_of_the_condition_number():
    curvatures = np.array([1e-4, 1.0])
    problem = Problem(
        lambda x: curvatures @ x**2 / 2, lambda x: curvatures * x, lipschitz=1, convexity=1e-4
    )
    *_, last = islice(iterate(problem, [1, 1], "heavy-ball", "fixed"), 2000)
    # Critical damping leaves about (1 + n/√κ) exp(−n/√κ) = 4e-8 of the slow mode.
    assert np.abs(last.x).max() < 1e-6


def test_heavy_ball_escapes_the_cycle_of_lessard_recht_and_packard():
    def fun(x):
        return np.sum(12.5 * x**2 - 12 * (x - 1).clip(0) ** 2 + 12 * (x - 2).clip(0) ** 2)

    problem = Problem(fun, lambda x: 25 * x - 24 * (x - 1).clip(0, 1))
    options = {"first_step": 1 / 9, "condition": 2.6**2}  # Their momentum is 4/9.
    assert arrival(problem, [3.3], "heavy-ball", 0, 1e-9, **options) < 100


def test_cg_is_the_linear_method_on_a_quadratic():
    rng = np.random.default_rng(0)
    factor, right = rng.normal(size=(40, 20)), rng.normal(size=20)
    matrix, expected = factor.T @ factor, [np.zeros(20)]
    cg(matrix, right, maxiter=12, rtol=0, callback=lambda x: expected.append(x.copy()))
    problem = Problem(lambda x: x @ matrix @ x / 2 - right @ x, lambda x: matrix @ x - right)
    found = path(islice(iterate(problem, np.zeros(20), "cg"), 13))
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("method", "penalty"), [("cg", None), *((m, p) for m in COMPOSITE for p in (None, "l1"))]
)
@pytest.mark.parametrize(("length", "height"), [(1e-9, 1e12), (1e9, 1e-20)])
def test_defaults_reach_rounding_level_at_any_scale(method, penalty, length, height):
    case = known(penalty, convexity=0.5, curved=True)
    curvature = height / length**2
    problem = Problem(
        lambda x: height * (case.problem.fun(x / length) + 1000),
        lambda x: height / length * case.problem.grad(x / length),
        prox.l1(0.3 * height / length) if penalty else None,
        lipschitz=7 * curvature if length < 1 else None,
        convexity=0.5 * curvature if method == "nesterov-fixed" else 0.0,
    )
    start, minimiser = case.start * length, case.minimiser * length
    assert arrival(problem, start, method, minimiser, 1e-13 * length) < 2000


@pytest.mark.parametrize("method", SEARCHING)
def test_defaults_survive_a_gradient_that_is_not_lipschitz(method):
    problem = Problem(lambda x: np.sum(x**2 / 2 + x**4), lambda x: x + 4 * x**3, convexity=1.0)
    assert arrival(problem, [5.0, -0.1, 2.0], method, 0, 1e-4) < np.inf


@pytest.mark.parametrize("method", SEARCHING)
def test_a_start_at_the_minimiser_stays_there(method):
    problem = Problem(lambda x: np.sum(x**2), lambda x: 2 * x, convexity=2.0)
    assert not path(islice(iterate(problem, np.zeros((2, 3)), method), 20)).any()


def test_cancellation_in_the_value_does_not_collapse_the_step():
    case = known(convexity=0.5)
    problem = Problem(lambda x: (case.problem.fun(x) + 1e8) - 1e8, case.problem.grad)
    states = list(islice(iterate(problem, case.start, "nesterov", restart=True), 150))
    assert states[-1].step >= 1 / (4 * 7)
    np.testing.assert_allclose(states[-1].x, case.minimiser, atol=1e-12)


def test_only_the_restarted_search_lets_the_step_grow():
    case = known()
    for step, grows in (("armijo", True), ("armijo-shrinking", False)):
        steps = [state.step for state in case.states(30, "steepest-descent", step)[1:]]
        assert np.any(np.diff(steps) > 0) == grows


@pytest.mark.parametrize("method", ["nesterov", "nesterov-general", "similar-triangles-linear"])
def test_restart_recovers_a_linear_rate(method):
    case = known().without_constants()
    without, with_restart = (
        arrival(case.problem, case.start, method, case.minimiser, 1e-9, restart=restart)
        for restart in (False, True)
    )
    assert with_restart < without / 2


@pytest.mark.parametrize("step", ["armijo", "diminishing"])
def test_subgradient_passes_a_kink_at_which_descent_jams(step):
    data = np.array([0.0, 0.0, 1.0, 1.0])
    problem = Problem(
        lambda u: np.sum((u - data) ** 2) / 2 + 0.5 * np.abs(np.diff(u)).sum(),
        lambda u: u - data - 0.5 * np.diff(np.sign(np.diff(u)), prepend=0, append=0),
        convexity=1.0,
    )
    best = [0.25, 0.25, 0.75, 0.75]
    assert arrival(problem, data, "subgradient", best, 0.01, step, first_step=0.3) < np.inf


@pytest.mark.parametrize("method", SEARCHING)
@pytest.mark.parametrize("general", [False, True])
def test_a_metric_is_a_change_of_variables(method, general):
    case, root = known(curved=True), np.geomspace(1e-3, 1e3, SIZE)
    stretched = replace(
        case.problem,
        fun=lambda x: case.problem.fun(root * x),
        grad=lambda x: root * case.problem.grad(root * x),
        metric=Metric(lambda x: root**2 * x, lambda r: r / root**2) if general else root**2,
    )
    found = path(islice(iterate(stretched, case.start / root, method), 15))
    np.testing.assert_allclose(found * root, path(case.states(15, method)), atol=1e-9)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("newton", {}, "no method 'newton'.*'fista'"),
        ("cg", {}, "cannot take a prox.*'fista'"),
        ("cg", {"step": "fixed"}, "choose from 'armijo'"),
        ("fista", {"step": "fixed"}, "needs lipschitz"),
        ("pogm", {"step": "fixed"}, "needs lipschitz.*method='fista' with step='armijo'"),
        ("fista", {"step": "diminishing"}, "cannot take step"),
        ("nesterov-fixed", {}, "needs a condition number.*'heavy-ball'"),
        ("steepest-descent", {"restart": True}, "no use for restart.*'nesterov'"),
        ("fista", {"condition": 9}, "no use for condition.*'nesterov-fixed'"),
        ("adaptive", {"damping": 3}, "no use for damping"),
        ("fista", {"damping": 1}, "at least 2"),
        ("heavy-ball", {"condition": 0}, "at least 1"),
        ("fista", {"first_step": np.nan}, "positive"),
    ],
)
def test_impossible_pairings_fail_at_the_call(method, options, message):
    case = known("l1").without_constants()
    with pytest.raises(ValueError, match=message):
        iterate(case.problem, case.start, method, **options)


def test_pogm_on_its_worst_parabola_alternates_and_falls_as_one_over_lambda():
    parabola = Problem(lambda x: 3 * x @ x / 2, lambda x: 3 * x, lipschitz=3)
    scale = 1.0
    for state in islice(iterate(parabola, [1.0], "pogm", "fixed"), 50):
        assert state.x.item() == pytest.approx((-1) ** state.iteration / scale)
        scale = (1 + np.sqrt(1 + 4 * scale**2)) / 2


@pytest.mark.parametrize("penalty", ["l1", "box"])
def test_pogm_reaches_the_minimiser_with_a_prox(penalty):
    case = known(penalty, convexity=0.5)
    states = iterate(case.problem, np.zeros(SIZE), "pogm", "fixed")
    np.testing.assert_allclose(next(islice(states, 5000, None)).x, case.minimiser, atol=1e-3)
