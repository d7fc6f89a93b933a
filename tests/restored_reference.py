"""The energies of docs/restoring.md, written afresh for CVXPY. Nothing here uses tvdenoise."""

import cvxpy as cp
import numpy as np
from reference import differences
from scipy import signal

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def convolution(psf, shape):
    """The matrix that takes a scene to the samples that it decides, and the scene's shape."""
    scene = tuple(np.add(shape, psf.shape) - 1)
    units = np.eye(np.prod(scene)).reshape(-1, *scene)
    return np.array([signal.convolve(u, psf, "valid", "direct").ravel() for u in units]).T, scene


def restored(
    data,
    weight,
    *,
    bounds=(None, None),
    fill=False,
    psf=None,
    noise="gaussian",
    coupling=None,
    beta=1,
    threshold=None,
    isotropic=True,
    spacing=None,
):
    """Return the minimiser and the least energy. With `coupling`, the last axis holds channels."""
    channels = np.moveaxis(data, -1, 0) if coupling else np.asarray(data)[None]
    shape, known = channels.shape[1:], ~np.isnan(channels).reshape(len(channels), -1)
    f = np.nan_to_num(channels).reshape(len(channels), -1)
    kernel = np.ones([1] * len(shape)) if psf is None else psf
    blur, scene = convolution(kernel, shape)
    is_open = fill or psf is not None
    present = np.ones(scene, bool) if is_open else known.all(axis=0).reshape(shape)
    u = cp.Variable((len(f), present.size))

    planes = OPPONENT @ u if coupling == "color" else u
    weights = np.broadcast_to(weight, 3) if coupling == "color" else [weight] * len(f)
    steps, energy = differences(present, spacing), 0
    for members in [range(len(f))] if coupling == "joint" else [[k] for k in range(len(f))]:
        rises = [[step @ planes[k] for k in members] for step in steps]
        for group in [sum(rises, [])] if isotropic else rises:  # noqa: RUF017
            length = cp.norm(cp.vstack(group), 2, axis=0)
            if threshold is None:
                costs = cp.power(length, beta) / beta
            else:
                costs = cp.huber(length, threshold) / (2 * threshold)
            energy += np.broadcast_to(weights[members[0]], scene).ravel() @ costs

    seen, values = (u @ blur.T)[known], f[known]
    low, high = bounds
    if noise == "poisson":
        energy += values.mean() * cp.sum(cp.kl_div(values, seen))
        low = max(low or 0, 0)
    elif noise == "impulse":
        energy += cp.norm1(seen - values)
    else:
        energy += cp.sum_squares(seen - values) / 2
    limits = ([] if low is None else [u >= low]) + ([] if high is None else [u <= high])
    problem = cp.Problem(cp.Minimize(energy), limits)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)

    # A kernel's centre is at shape // 2, and convolution reverses it.
    window = [
        slice(k - 1 - k // 2, k - 1 - k // 2 + n) for k, n in zip(kernel.shape, shape, strict=True)
    ]
    answer = u.value.reshape(-1, *scene)[(slice(None), *window)]
    answer = answer if fill else np.where(known.reshape(answer.shape), answer, np.nan)
    return np.moveaxis(answer, 0, -1) if coupling else answer[0], problem.value
