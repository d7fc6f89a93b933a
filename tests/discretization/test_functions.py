"""Every conjugate and proximal map, against a search over a fine grid."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvdenoise.discretization.data_terms import Absolute, BoxConstraint, Poisson, Squares
from tvdenoise.discretization.functions import Huber, Norm, Power, Quadratic

WEIGHT = np.full((1, 1, 1), 0.7)
PENALTIES = [
    Norm(WEIGHT),
    Huber(WEIGHT, threshold=np.array([0.4])),
    Quadratic(WEIGHT),
    Power(WEIGHT, exponent=1.5),
    Power(WEIGHT, exponent=3),
]
LINE = np.linspace(-4, 4, 80_001)
ONE = np.ones((1, 1, 1))
DATA_TERMS = [
    Squares(1.2 * ONE, 0.5 * ONE),
    Absolute(1.2 * ONE, 0.5 * ONE),
    Poisson(1.2 * ONE, ONE, dark=-4 * ONE, level=2 * ONE),
]


def vector(length):
    """One vector of two components, as a field."""
    return length * np.reshape([0.6, -0.8], (1, 1, 2, 1))


def along_line(function):
    return function.profile(np.abs(LINE).reshape(1, 1, 1, -1)).ravel()


@pytest.mark.parametrize("function", PENALTIES)
@pytest.mark.parametrize("length", [0, 0.1, 0.69, 1.1])
def test_the_conjugate_and_the_gradient(function, length):
    dual = function.feasible(vector(length))
    highest = np.max(np.linalg.norm(dual) * LINE - along_line(function))
    assert_allclose(function.conjugate(dual), highest, atol=1e-6)
    assert function.gauge(dual) <= 1 + 1e-14
    value, gap = function.fenchel_gap(vector(length), function.gradient(vector(length)))
    assert_allclose([value, gap], [[np.interp(length, LINE, along_line(function))], [0]], atol=1e-8)


@pytest.mark.parametrize("function", PENALTIES)
@pytest.mark.parametrize("length", [0, 0.3, 1.6])
@pytest.mark.parametrize("step", [0.5, 2])
def test_the_conjugates_prox_meets_moreaus_identity(function, length, step):
    nearest = LINE[np.argmin(along_line(function) + step * (LINE - length / step) ** 2 / 2)]
    expected = vector(length - step * nearest)
    assert_allclose(function.conjugate_prox(vector(length), step), expected, atol=2e-4)


@pytest.mark.parametrize("function", PENALTIES[1:3])
def test_the_bound_on_the_curvature_is_tight(function):
    curvature = np.diff(along_line(function), 2).max() / (LINE[1] - LINE[0]) ** 2
    assert function.lipschitz == pytest.approx(curvature, rel=1e-5)


@pytest.mark.parametrize("term", DATA_TERMS)
@pytest.mark.parametrize("point", [-2.0, 1.3, 3.0])
def test_the_data_terms_prox(term, point):
    nearest = LINE[np.argmin(term.value(LINE[:, None, None]) + 0.8 * (LINE - point) ** 2 / 2)]
    assert_allclose(term.prox_residual(0.8 * ONE, float)(point * ONE), point - nearest, atol=1e-4)


@pytest.mark.parametrize("term", DATA_TERMS[:2])
@pytest.mark.parametrize("limits", [(-1, 2), (-1, 0.9), (1.5, 3)])
@pytest.mark.parametrize("dual", [-0.9, 0.2, 0.9])
def test_the_gap_on_a_box(term, limits, dual):
    line = np.linspace(*limits, 30_001)
    costs = term.value(line[:, None, None]) - dual * line
    box = BoxConstraint(limits[0] * ONE, limits[1] * ONE)
    gap, residual = term.boxed_gap(line[9000] * ONE, dual * ONE, box)
    assert_allclose(gap + residual / 2, costs[9000] - costs.min(), atol=1e-4)


@pytest.mark.parametrize("function", PENALTIES)
@pytest.mark.parametrize("channels", [1, 3, 200])
def test_rounding_never_takes_the_gap_below_its_true_value(function, channels, rng):
    vectors = rng.normal(size=(300, channels, 2, 1)) * 10 ** rng.uniform(-8, 2, (300, 1, 1, 1))
    dual = function.feasible(function.gradient(vectors))
    values = function.profile(function.length(vectors))
    terms = values + function.conjugate_profile(function.length(dual))
    terms -= function.inner(vectors, dual)
    exact = np.vectorize(Decimal)
    with localcontext(prec=60):
        w, beta, delta = Decimal(0.7), Decimal(function.exponent), Decimal(function.threshold[0])  # noqa: RUF032
        for z, p, term, value in zip(exact(vectors), exact(dual), terms, values, strict=True):
            g, q = np.sum(z * z).sqrt(), np.sum(p * p).sqrt()
            if beta > 1:
                total = w * g**beta / beta + (1 - 1 / beta) * q * (q / w) ** (1 / (beta - 1))
            else:
                assert q <= w
                total = w * (g * g / delta / 2 if g < delta else g - delta / 2)
                total += delta * q * q / w / 2
            error = float(total - np.sum(z * p)) - term.item()
            assert abs(error) <= function.cancellation(2 * channels) * value.item()
