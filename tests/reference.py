"""The energies of docs/models.md, written afresh for CVXPY. Nothing here uses tvdenoise."""

import itertools
import math
from functools import reduce

import cvxpy as cp
import numpy as np
from scipy import sparse

# Clarabel's own distance from the minimiser, on data near 1.
SLACK = 3e-6


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values, dtype=float))))


def blocks(shape, seed=0, noise=0.1):
    """A step and a ramp, with noise."""
    x = np.indices(shape) / np.reshape(shape, (-1,) + (1,) * len(shape))
    return (x[0] > 0.4) * 0.6 + 0.4 * x[-1] + np.random.default_rng(seed).normal(0, noise, shape)


def differences(present, spacing=None):
    """One square matrix an axis, with a zero row wherever a sample has no next neighbour."""
    index = np.arange(present.size).reshape(present.shape)
    matrices = []
    for axis, h in enumerate(spacing or [1] * present.ndim):
        here, there = (np.delete(index, end, axis).ravel() for end in (-1, 0))
        kept = present.ravel()[here] & present.ravel()[there]
        matrix = sparse.lil_array((present.size, present.size))
        matrix[here[kept], here[kept]], matrix[here[kept], there[kept]] = -1 / h, 1 / h
        matrices.append(matrix.tocsr())
    return matrices


def minimiser(
    data,
    weight=None,
    *,
    alpha=None,
    beta=1,
    isotropic=True,
    spacing=None,
    threshold=None,
    tgv_ratio=None,
    l1=False,
    joint=False,
):
    """Return the minimiser and the least energy. With `joint`, the first axis holds channels."""
    channels = np.asarray(data if joint else [data], float)
    shape, present = channels.shape[1:], ~np.isnan(channels[0])
    f = np.nan_to_num(channels, nan=np.nanmean(channels)).reshape(len(channels), -1)
    mass, scale = np.ones(shape), 1
    if alpha is not None:
        h = 1 / (max(shape) - 1)
        weight, scale = alpha / h**beta, h ** len(shape)
        mass = reduce(np.multiply.outer, [np.r_[0.5, np.ones(n - 2), 0.5] for n in shape])
    weights = np.broadcast_to(weight, shape).ravel()

    def penalty(components):
        """`components[k][c]` is component k of channel c."""
        groups = [sum(components, [])] if isotropic else components  # noqa: RUF017
        total = 0
        for group in groups:
            length = cp.norm(cp.vstack(group), 2, axis=0)
            if threshold is not None:
                total += weights @ cp.huber(length, threshold) / (2 * threshold)
            else:
                total += weights @ cp.power(length, beta) / beta
        return total

    steps = differences(present, spacing)
    u = cp.Variable(f.shape)
    rises = [[step @ row for row in u] for step in steps]
    if tgv_ratio is None:
        energy = penalty(rises)
    else:
        has_edge = [1.0 * (step.diagonal() != 0) for step in steps]
        v = [[cp.multiply(edge, cp.Variable(edge.size)) for _ in f] for edge in has_edge]
        energy = penalty(
            [list(map(cp.Expression.__sub__, *pair)) for pair in zip(rises, v, strict=True)]
        )
        energy += tgv_ratio * penalty(_symmetrised_gradient(v, steps, has_edge))

    if l1:
        energy += cp.sum(cp.abs(u - f))
    else:
        energy += cp.sum(cp.square(u - f) @ mass.ravel()) / 2
    limits = [u >= f.min(), u <= f.max()] if l1 else []
    problem = cp.Problem(cp.Minimize(energy), limits)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    answer = np.where(present, u.value.reshape(channels.shape), np.nan)
    return answer if joint else answer[0], problem.value * scale


def _symmetrised_gradient(v, steps, has_edge):
    """The upper triangle of the symmetrised gradient, wherever all of its slopes exist."""
    components = []
    for a, b in itertools.combinations_with_replacement(range(len(steps)), 2):
        exists = math.prod(
            has_edge[slope] * has_edge[axis] * (steps[axis] @ has_edge[slope] == 0)
            for slope, axis in [(a, b), (b, a)]
        )
        share = 0.5 if a == b else math.sqrt(0.5)
        components.append(
            [
                cp.multiply(share * exists, steps[b] @ first + steps[a] @ second)
                for first, second in zip(v[a], v[b], strict=True)
            ]
        )
    return components
