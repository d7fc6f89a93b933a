"""Each experiment against its paper, its theory or an independent solver."""

from functools import cache, partial

import cvxpy as cp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tvdenoise.reports.experiments import flows
from tvdenoise.reports.experiments.catalogue import EXPERIMENTS
from tvdenoise.reports.experiments.completion import Completion
from tvdenoise.reports.experiments.hinge import Hinge
from tvdenoise.reports.experiments.lasso import Lasso
from tvdenoise.reports.experiments.signal import paper_signal
from tvdenoise.reports.experiments.signal_problem import SignalProblem
from tvdenoise.reports.figures.report import plot_report

MOMENTA = ("steepest-descent", "nesterov", "nesterov-fixed", "cg")


@cache
def report(name):
    return EXPERIMENTS[name].run()


def measured(name, case, method, quantity):
    table = {(m.case, m.method, m.quantity): m.value for m in report(name).measurements}
    return table[case, method, quantity]


def minimum(objective):
    return cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)


def test_the_signal_jumps_at_one_half():
    x, u = paper_signal(100)
    np.testing.assert_allclose(x[[49, 50]], [0.49, 0.5])
    np.testing.assert_allclose(u[[49, 50, 60]], [0.7, 1, 0.8])


@pytest.mark.parametrize("case", ["no preconditioner", "preconditioned"])
def test_richardson_contracts_by_1_minus_1_over_the_condition_number(case):
    value = partial(measured, "example-1.1")
    condition = value(case, "richardson", "condition number")
    assert 1 - value(case, "richardson", "last ratio") == pytest.approx(1 / condition, rel=0.02)
    # The Rayleigh quotient of the pair is a mean of conductivities between 1 and 10.
    assert (condition <= 10) == (case == "preconditioned")


@pytest.mark.parametrize(
    ("method", "printed"),
    [
        ("steepest-descent", "384 3.529730e-06 3.380372e-04"),
        ("nesterov", "47 1.006851e-08 2.334551e-06"),
    ],
)
def test_example_1_2_to_every_printed_digit(method, printed):
    found = (entry.value for entry in report("example-1.2").measurements if entry.method == method)
    assert "{} {:.6e} {:.6e}".format(*found) == printed


@pytest.mark.parametrize(
    ("name", "case", "published"),
    [
        ("example-1.3", "N = 50", (18, 21, 31, 10)),
        ("example-1.3", "N = 500", (431, 177, 216, 84)),
        ("example-4.8", "dual, N = 50", (10, 10, 12)),
        ("example-4.8", "dual, N = 500", (149, 90, 59)),
    ],
)
def test_iterations_are_within_15_percent_or_3_of_the_paper(name, case, published):
    found = [measured(name, case, method, "iterations") for method in MOMENTA[: len(published)]]
    assert found == pytest.approx(published, rel=0.15, abs=3)


@pytest.mark.parametrize("beta", [1, 2])
def test_the_signal_problem_is_the_papers_formula(beta):
    draw, h, u = SignalProblem.draws(50, beta)[0], 1 / 50, cp.Variable(51)
    mass = np.r_[h / 2, np.full(49, h), h / 2]
    roughness = cp.sum(cp.abs(cp.diff(u)) ** beta)
    least = minimum(
        mass @ (u - draw.energy.data.ravel()) ** 2 / 2 + 0.001 / beta * h ** (1 - beta) * roughness
    )
    if beta == 1:
        assert -draw.solve_dual("fista", tol=1e-9).history[-1].value == pytest.approx(least, 1e-5)
    else:
        assert draw.solve_primal("cg", tol=1e-9).history[-1].value == pytest.approx(least, 1e-5)
    assert draw.value(u.value[None, None]) == pytest.approx(least)


@pytest.mark.parametrize("method", MOMENTA[:3])
def test_subgradients_in_the_primal_stop_well_short_of_the_minimum(method):
    assert measured("example-4.8", "primal, N = 500", method, "excess") > 100 * 1e-6


def test_methods_lie_between_the_bounds_and_cg_is_optimal():
    curves = {c.label: c for c in report("lower-bound").panels[0].curves if c.role == "result"}
    for method, curve in curves.items():
        k = curve.x
        assert np.all(curve.y >= 3 / (64 * (k + 1) ** 2))
        assert np.all(curve.y <= (1 / (2 * k) if method == "steepest-descent" else 2 / k**2))
    square_radius = (2 * k + 1) * (2 * k + 2) * (4 * k + 3) / 6
    np.testing.assert_allclose(curves["cg"].y, (k + 1) / 2 / (4 * square_radius))


def test_lasso_agrees_with_cvxpy_and_its_gap_bounds_the_excess():
    lasso, x = Lasso.draw(), cp.Variable(500)
    least = minimum(cp.sum_squares(lasso.design @ x - lasso.target) / 2 + 0.1 * cp.norm1(x))
    found = lasso.solve(np.zeros(500), "fista", 1e-9)
    np.testing.assert_allclose(found.x, x.value, atol=1e-4)
    assert all(entry.value - least <= entry.residual + 1e-7 for entry in found.history)


def test_lasso_ranks_the_methods_and_gains_from_warm_starts():
    value = partial(measured, "lasso")
    excess = [value("weight 0.1", method, "excess") for method in ("fista", "ista", "subgradient")]
    assert 0 <= excess[0] < excess[1] < excess[2]
    for method in ("ista", "fista"):
        assert value("warm path", method, "iterations") < value("cold path", method, "iterations")


def test_soft_impute_agrees_with_cvxpy():
    whole = Completion.draw()
    corner = (array[:12, :9] for array in (whole.truth, whole.known, whole.observed))
    task, x = Completion(*corner, 0.8), cp.Variable((12, 9))
    misfit = cp.sum_squares(cp.multiply(task.known, x - task.observed))
    least = minimum(misfit / 2 + 0.8 * cp.normNuc(x))
    found = task.solve("steepest-descent")
    np.testing.assert_allclose(found.x, x.value, atol=2e-3)
    assert all(entry.value - least <= entry.residual + 1e-6 for entry in found.history)


def test_completion_recovers_the_rank():
    assert measured("matrix-completion", "weight 0.8", "soft-impute", "rank") == 2


def test_hinge_methods_agree_with_cvxpy():
    hinge, x = Hinge.draw(0.1, 0.01), cp.Variable(60)
    loss = cp.mean(cp.huber(cp.pos(1 - hinge.rows @ x), 0.1)) / (2 * 0.1)
    least = minimum(loss + hinge.ridge * cp.sum_squares(x) / 2 + 0.01 * cp.norm1(x))
    for method in ("steepest-descent", "nesterov-general", "adaptive", "heavy-ball"):
        assert hinge.solve(method, 1e-7).history[-1].value == pytest.approx(least, abs=1e-7)


def test_uzawa_finds_scipys_isotonic_regression_sooner_with_momentum():
    plain, fast = (
        {entry.quantity: entry.value for entry in report("uzawa").measurements if entry.method == m}
        for m in ("uzawa", "accelerated uzawa")
    )
    assert max(plain["distance to SciPy"], fast["distance to SciPy"]) < 1e-7
    assert fast["iterations"] < plain["iterations"] / 3


def test_the_closed_form_solves_the_damped_equation():
    def field(t, state):
        return np.r_[state[2:], -3 / t * state[2:] - flows.CURVATURES * state[:2]]

    path = solve_ivp(field, (1e-6, 20), [1, 1, 0, 0], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(flows.damped_flow(path.t), path.y[:2].T, atol=1e-7)


@pytest.mark.parametrize("method", MOMENTA[:2])
def test_iterates_approach_their_flow_at_about_first_order(method):
    distances = [entry.value for entry in report("ode").measurements if entry.method == method]
    np.testing.assert_allclose(-np.diff(np.log2(distances)), 1, atol=0.25)


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["example-4.8", "lasso", "lower-bound"])
def test_a_figure_names_its_axes_and_curves(name, tmp_path):
    plot_report(tmp_path / "figure.svg", name, report(name))
    drawing = (tmp_path / "figure.svg").read_text(encoding="utf-8")
    for panel in report(name).panels:
        for text in (panel.title, panel.x_label, panel.y_label, *(c.label for c in panel.curves)):
            assert text in drawing
