"""Each proximal map against a direct minimisation of its definition."""

import cvxpy as cp
import numpy as np
import pytest

from tvdenoise.optim import prox

WEIGHTS = np.linspace(0, 2, 12).reshape(3, 4)

CASES = {
    "l1": (prox.l1(0.7), lambda x: (0.7 * cp.sum(cp.abs(x)), [])),
    "weighted l1": (prox.l1(WEIGHTS), lambda x: (cp.sum(cp.multiply(WEIGHTS, cp.abs(x))), [])),
    "elastic net": (
        prox.elastic_net(0.4, 3),
        lambda x: (0.4 * cp.sum(cp.abs(x)) + 1.5 * cp.sum_squares(x), []),
    ),
    "box": (prox.box(-0.5, WEIGHTS), lambda x: (cp.Constant(0), [x >= -0.5, x <= WEIGHTS])),
    "small ball": (prox.ball(1.5), lambda x: (cp.Constant(0), [cp.norm(x, "fro") <= 1.5])),
    "large ball": (prox.ball(9), lambda x: (cp.Constant(0), [cp.norm(x, "fro") <= 9])),
    "nonnegative": (prox.nonnegative(), lambda x: (cp.Constant(0), [x >= 0])),
    "nuclear": (prox.nuclear(0.8), lambda x: (0.8 * cp.normNuc(x), [])),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("step", [0.3, 2.0])
def test_prox_minimises_its_definition(name, step):
    mapping, model = CASES[name]
    v, x = np.random.default_rng(0).normal(size=(3, 4)), cp.Variable((3, 4))
    penalty, constraints = model(x)
    objective = cp.Minimize(penalty + cp.sum_squares(x - v) / (2 * step))
    cp.Problem(objective, constraints).solve(cp.CLARABEL)
    found = mapping(v, step)
    np.testing.assert_allclose(found, x.value, atol=2e-4)
    x.value = found
    assert mapping.value(found) == pytest.approx(float(penalty.value), abs=1e-12)


@pytest.mark.parametrize("mapping", [prox.box(0, 1), prox.ball(1), prox.nonnegative()])
def test_a_constraint_is_infinite_outside(mapping):
    assert mapping.value(np.array([0.5, -2.0])) == np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: prox.l1([1, -1]), "not negative"),
        (lambda: prox.elastic_net(1, -1), "ridge"),
        (lambda: prox.box(1, 0), "empty"),
        (lambda: prox.ball(np.nan), "radius"),
        (lambda: prox.nuclear(1)(np.ones(3), 1), "needs a matrix"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
