"""The compiled solvers run the engine's recursions."""

from functools import partial
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import blocks

from tvdenoise import optim
from tvdenoise.discretization.data_terms import Absolute, Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.functions import Norm, Power
from tvdenoise.discretization.grid import Grid, trapezoid_mass
from tvdenoise.discretization.operators import Gradient
from tvdenoise.formulations.certificate import certify
from tvdenoise.formulations.dual import dual_lipschitz, dual_problem, primal_point, zero_field
from tvdenoise.formulations.saddle import RELAXATION, StepSchedule
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.tgv import Tgv
from tvdenoise.solvers.dual import DualGradient
from tvdenoise.solvers.hybrid import HybridGradient
from tvdenoise.solvers.primal_dual import PrimalDual
from tvdenoise.solvers.workspace import grid_edges, packed_edges

ITERATIONS = 25


def holed_grid(shape):
    present = np.random.default_rng(1).random((1, 1, *shape)) > 0.1
    return Grid(shape, (1.0, 1.5, 2.0, 1.0)[: len(shape)], present)


def energy_on(grid, function=Norm, trapezoid=False, **options):
    data, mass = (
        blocks(grid.shape)[None, None],
        trapezoid_mass(grid.shape) if trapezoid else np.ones(1),
    )
    return Energy.denoising(
        Squares(data, mass), grid, function(np.full((1,) * data.ndim, 0.2), **options)
    )


def tgv_on(grid, data_term=Squares):
    observed = Energy.denoising(data_term(blocks(grid.shape)[None, None]), grid)
    return Tgv().energy(observed, np.full((1,) * (2 + grid.ndim), 0.2), None, Threads(1))


@pytest.mark.parametrize("shape", [(9,), (5, 7), (4, 1, 6), (3, 4, 2, 5)])
def test_a_whole_grid_is_linked_up_to_its_borders(shape):
    grid = Grid(shape, (1.0,) * len(shape), np.ones((1, 1, *shape), bool))
    expected = packed_edges(map(grid.edge_mask, range(grid.ndim)), grid.ndim)
    assert_array_equal(grid_edges(Grid(shape, grid.spacing)), expected)


@pytest.mark.parametrize(
    "energy",
    [
        energy_on(holed_grid((400, 300))),
        energy_on(holed_grid((20, 30)), isotropic=False),
        energy_on(holed_grid((20, 30)), Power, trapezoid=True, exponent=1.5),
        energy_on(holed_grid((30, 40, 50))),
    ],
)
def test_the_dual_kernel_has_the_engines_iterates_and_proof(energy):
    method = "pogm" if energy.penalty.exponent == 1 else "fista"
    states = optim.iterate(dual_problem(energy), zero_field(energy), method, "fixed")
    expected = next(islice(states, ITERATIONS, None)).x
    with Threads(2) as threads:
        kernel = DualGradient(energy, threads, np.float64)
        kernel.advance(np.array([10]))
        samples, certificate = kernel.advance_and_certify(np.array([ITERATIONS - 10]))
    assert_allclose(kernel.fields()[0], expected, atol=1e-11)
    assert_allclose(samples, primal_point(energy, expected), atol=1e-11)
    assert_allclose(
        certificate.table(), certify(energy, samples, expected).table(), rtol=1e-7, atol=1e-20
    )


@pytest.mark.parametrize(
    "energy",
    [
        energy_on(holed_grid((400, 300))),
        energy_on(holed_grid((20, 30)), trapezoid=True, isotropic=False),
        energy_on(holed_grid((30, 40, 50))),
    ],
)
def test_the_hybrid_method_follows_its_recursion_through_checks(energy):
    grid, u, p = energy.grid, energy.data, zero_field(energy)
    for k in range(ITERATIONS):
        p = energy.penalty.feasible(p + (k + 3) / dual_lipschitz(energy) * Gradient(grid).apply(u))
        u = u + 4 / (k + 6) * (primal_point(energy, p) - u)
    with Threads(2) as threads:
        kernel = HybridGradient(energy, threads, np.float64)
        kernel.advance_and_certify(np.array([6]))
        kernel.advance(np.array([4]))
        samples, certificate = kernel.advance_and_certify(np.array([ITERATIONS - 10]))
    assert_allclose(kernel.fields()[0], p, atol=1e-11)
    assert_allclose(samples, u, atol=1e-11)
    assert_allclose(certificate.table(), certify(energy, u, p).table(), rtol=1e-7)


def join(*parts):
    """x stacks u and the slopes, and the dual stacks the flows and the stresses."""
    return np.concatenate(parts, axis=2)


def apply_saddle_matrix(energy, x):
    grid, slopes = energy.grid, x[:, :, 1:]
    return join(
        Gradient(grid).apply(x[:, :, 0]) - slopes * grid.edges,
        energy.second_order.operator.apply(slopes),
    )


@pytest.mark.parametrize("shape", [(60,), (12, 11), (5, 4, 5)])
@pytest.mark.parametrize("data_term", [Squares, Absolute])
def test_every_step_meets_the_convergence_condition(shape, data_term):
    energy = tgv_on(Grid(shape, (1.0,) * len(shape)), data_term)
    ndim, size = len(shape), energy.grid.size
    units = np.eye((1 + ndim) * size).reshape(-1, 1, 1, 1 + ndim, *shape)
    matrix = np.stack([apply_saddle_matrix(energy, unit).ravel() for unit in units], axis=1)
    steps = StepSchedule(energy)(np.array([[0, 80, 300, 1000, 10**6]]))[0]
    for step in np.sqrt(steps):
        right = np.repeat(step[:2], [size, ndim * size])
        left = np.repeat(step[2:], [ndim * size, len(matrix) - ndim * size])
        assert 0.7 < np.linalg.norm(left[:, None] * matrix * right, 2) <= 1
    assert_allclose(steps[-1], steps[-2])


def test_the_primal_dual_kernel_has_the_engines_iterates(monkeypatch):
    # The engine's steps are constant.
    monkeypatch.setattr("tvdenoise.formulations.saddle._ramps", lambda ages: (1, 1))
    energy = tgv_on(holed_grid((300, 200)))
    grid, strain = energy.grid, energy.second_order.operator
    steps = StepSchedule(energy)(np.zeros((1, 1))).ravel()

    def adjoint(dual):
        flow, dual_tensor = np.split(dual, [2], axis=2)
        return join(Gradient(grid).adjoint(flow)[:, :, None], strain.adjoint(dual_tensor) - flow)

    def prox(x, _):
        return join((x[:, :, :1] + steps[0] * energy.data) / (1 + steps[0]), x[:, :, 1:])

    def dual_prox(dual, _):
        flow, dual_tensor = np.split(dual, [2], axis=2)
        return join(
            energy.penalty.conjugate_prox(flow, 1),
            energy.second_order.function.conjugate_prox(dual_tensor, 1),
        )

    states = optim.primal_dual(
        partial(apply_saddle_matrix, energy),
        adjoint,
        prox,
        dual_prox,
        join(energy.data[:, :, None], zero_field(energy)),
        step=np.repeat(steps[:2], [1, 2])[:, None, None],
        dual_step=np.repeat(steps[2:], [2, 3])[:, None, None],
        relaxation=RELAXATION,
    )
    with Threads(2) as threads:
        kernel = PrimalDual(energy, threads, np.float64)
        samples, _ = kernel.advance_and_certify(np.array([ITERATIONS]))
    assert_allclose(samples, next(islice(states, ITERATIONS, None)).x[:, :, 0], atol=1e-10)


def test_changing_steps_do_not_depend_on_threads_or_on_checks():
    energy = tgv_on(holed_grid((300, 200)))
    with Threads(1) as one, Threads(2) as two:
        whole, split = PrimalDual(energy, one, np.float64), PrimalDual(energy, two, np.float64)
        expected, _ = whole.advance_and_certify(np.array([ITERATIONS]))
        split.advance_and_certify(np.array([7]))
        samples, _ = split.advance_and_certify(np.array([ITERATIONS - 7]))
    assert_allclose(samples, expected, atol=1e-12)
