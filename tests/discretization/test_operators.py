"""Every operator against its adjoint and its stated norm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tvdenoise.discretization.convolution import Convolution
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.laplacian import shortest_field
from tvdenoise.discretization.operators import (
    Gradient,
    Identity,
    PeriodicGradient,
    SymmetrisedGradient,
)

SHAPES = [(9,), (5, 7), (4, 1, 6), (3, 4, 2, 3)]


def grid_of(shape, missing=0.1):
    present = np.random.default_rng(1).random((1, 1, *shape)) > missing if missing else None
    return Grid(shape, (1.0, 1.5, 2.0, 1.0)[: len(shape)], present)


def blur_of(shape):
    kernel = np.random.default_rng(2).normal(1, 1, np.minimum(shape, 2 + np.arange(len(shape))))
    blur = Convolution(shape, kernel / kernel.sum())
    return blur, blur.scene_shape


# Each gives an operator, and the shape of one channel of what it takes.
OPERATORS = {
    "identity": lambda shape: (Identity(grid_of(shape)), shape),
    "gradient": lambda shape: (Gradient(grid_of(shape)), shape),
    "periodic": lambda shape: (PeriodicGradient(grid_of(shape, 0)), shape),
    "symmetrised": lambda shape: (SymmetrisedGradient(grid_of(shape)), (len(shape), *shape)),
    "convolution": blur_of,
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", OPERATORS)
def test_the_adjoint_and_the_norm(name, shape, rng):
    operator, domain = OPERATORS[name](shape)
    x = rng.normal(size=(1, 2, *domain))
    y = rng.normal(size=operator.apply(x).shape)
    assert_allclose(np.vdot(operator.apply(x), y), np.vdot(x, operator.adjoint(y)))
    units = np.eye(x[0, 0].size).reshape(-1, 1, 1, *domain)
    matrix = np.stack([operator.apply(unit).ravel() for unit in units])
    assert 0 < np.linalg.norm(matrix, 2) ** 2 <= operator.square_norm * (1 + 1e-12)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_shortest_field_is_the_projection_onto_gradients(missing, rng):
    grid = grid_of((6, 7), missing)
    field = Gradient(grid).apply(rng.normal(size=(1, 2, 6, 7)))
    assert_allclose(shortest_field(grid, Gradient(grid).adjoint(field)), field, atol=1e-8)
