"""Stein's estimate, against the closed form for a linear denoiser."""

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from tvdenoise.tuning.risk import Sure, probe_shape


@pytest.mark.parametrize("width", [1, 3, 9])
def test_the_risk_of_a_running_mean(width, rng):
    clean, sigma = np.sin(np.arange(100_000) * np.pi / 10), np.array([0.5, 2.0])
    data = rng.normal(clean, sigma[:, None])[:, None, None]
    probe = rng.standard_normal((2, *probe_shape(data, 300_000)))
    sure = Sure(data, data, probe, 0.1, sigma, np.full(2, clean.size))
    bias = np.mean((uniform_filter1d(clean, width, mode="wrap") - clean) ** 2)
    risks = sure.risk(uniform_filter1d(sure.copies, width, mode="wrap"), np.arange(2))
    assert risks == pytest.approx(bias / sigma**2 + 1 / width, abs=0.02)
