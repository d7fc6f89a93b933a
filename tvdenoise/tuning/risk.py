"""Stein's unbiased estimate of the squared error that any denoiser leaves.

For noise of covariance C and a denoiser u(f) with Jacobian J, the expected squared distance to
the clean data is ‖u − f‖² + 2·tr(JC) − tr(C). The trace is found by adding a little more noise
of the same kind and seeing how much of it comes through (S. Ramani, T. Blu and M. Unser,
"Monte-Carlo SURE").
"""

from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item, take

_MOST_PROBES = 8


def probe_shape(patches: Array, values: int) -> tuple[int, ...]:
    """Return (channels, probes, patches, *space), with enough probes to total `values`."""
    probes = min(-(-values // patches[0].size), _MOST_PROBES)
    return patches.shape[1], probes, *patches.shape[2:]


def stein_risk(misfit: Array, trace: Array, sigma: Array, counts: Array) -> Array:
    """Return the mean squared error over σ², given ‖u − f‖² and tr(JC)/σ²."""
    return np.asarray((misfit / np.where(sigma > 0, sigma, 1) ** 2 + 2 * trace) / counts - 1)


@dataclass(frozen=True, eq=False)
class Sure:
    """The estimate on some patches: denoise the `copies`, and give the answer to `risk`.

    Attributes
    ----------
    patches, target : ndarray
        The data, shaped (items, channels, patches, *space), and what an answer is compared with.
    probe : ndarray
        For each item, noise like the data's but of level 1; see `probe_shape`.
    step : float
        The multiple of the noise that is added.
    sigma, counts : ndarray
        The noise's level in each item, and its number of values.
    present : ndarray, optional
        False at the samples that do not count. It broadcasts to the patches.
    """

    patches: Array
    target: Array
    probe: Array
    step: float
    sigma: Array
    counts: Array
    present: Array | None = None

    @property
    def copies(self) -> Array:
        """The patches and then their probed copies, along a new third axis."""
        base = self.patches[:, :, None]
        steps = per_item(self.step * self.sigma, base.ndim).astype(base.dtype)
        return np.concatenate([base, base + steps * self.probe], axis=2)

    def risk(self, answer: Array, items: Array) -> Array:
        """Return the `stein_risk` of some items, given the denoiser's answer to their copies."""
        base, probed, sigma = answer[:, :, :1], answer[:, :, 1:], self.sigma[items]
        present = 1 if self.present is None else take(self.present, items)[:, :, None]
        misfit = item_sums(np.square((base - self.target[items][:, :, None]) * present))
        response = probed - base
        response *= self.probe[items] * present
        trace = item_sums(response) / (probed.shape[2] * self.step * np.where(sigma > 0, sigma, 1))
        return stein_risk(misfit, trace, sigma, self.counts[items])
