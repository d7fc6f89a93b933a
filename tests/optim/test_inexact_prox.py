"""The denoiser as the proximal map of total variation."""

import cvxpy as cp
import numpy as np

import tvdenoise
from tvdenoise.optim import minimize


def test_deblurring_agrees_with_cvxpy():
    blur = sum(share * np.eye(8, k=k) for k, share in ((-1, 0.2), (0, 0.6), (1, 0.2)))
    seen = np.random.default_rng(0).normal(blur @ np.tri(8), 0.05)
    weight, u = 0.05, cp.Variable((8, 8))
    roughness = cp.sum(cp.abs(cp.diff(u, axis=0))) + cp.sum(cp.abs(cp.diff(u, axis=1)))
    energy = cp.sum_squares(blur @ u - seen) / 2 + weight * roughness
    cp.Problem(cp.Minimize(energy)).solve(cp.CLARABEL)
    found = minimize(
        lambda x: np.sum((blur @ x - seen) ** 2) / 2,
        lambda x: blur.T @ (blur @ x - seen),
        seen,
        prox=lambda v, step: tvdenoise.denoise(v, step * weight, isotropic=False, tol=1e-6),
        step="fixed",
        lipschitz=1,
        tol=1e-4,
    )
    assert found.converged
    np.testing.assert_allclose(found.x, u.value, atol=1e-3)
