"""The test signal of Walkington's *Nesterov's Method for Convex Optimization*."""

import numpy as np
from numpy.typing import NDArray

INTERVALS = 500
"""The N of the paper's pictures of the signal."""

NOISE = 0.05
"""The standard deviation assumed for the noise, which the paper does not state."""


def paper_signal(intervals: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Sample √x on [0, ½) and ½ + 2|x − ¾| on [½, 1]: a curve, a jump and a corner.

    Parameters
    ----------
    intervals : int
        The paper's N; there are N + 1 evenly spaced samples.

    Returns
    -------
    x, u : ndarray
        The positions, and the clean signal.

    Examples
    --------
    >>> paper_signal(4)
    (array([0.  , 0.25, 0.5 , 0.75, 1.  ]), array([0. , 0.5, 1. , 0.5, 1. ]))
    """
    if intervals < 1:
        raise ValueError(f"intervals must be at least 1, not {intervals}.")
    x = np.arange(intervals + 1, dtype=np.float64) / intervals
    return x, np.where(x < 0.5, np.sqrt(x), 0.5 + 2 * np.abs(x - 0.75))


def noisy_paper_signal(intervals: int, seed: int = 0) -> NDArray[np.float64]:
    """Return the signal plus one seeded draw of Gaussian noise of standard deviation `NOISE`."""
    return paper_signal(intervals)[1] + np.random.default_rng(seed).normal(0, NOISE, intervals + 1)
