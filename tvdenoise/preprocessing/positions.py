"""Signals that are sampled unevenly."""

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array, times_as_seconds
from tvdenoise.preprocessing.options import amounts

# Samples at one position are taken to be this much nearer than usual, which fuses them.
_NEAREST = 1e3


def checked_positions(positions: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the positions of a signal's samples as rising floats. Times become seconds."""
    if len(shape) != 1:
        raise ValueError("positions is for signals; smooth along one axis, or use spacing.")
    values = times_as_seconds(positions)
    if values.shape != shape:
        raise ValueError(
            f"positions has shape {values.shape}, but the signal has {shape[0]} samples; "
            "give one position for each."
        )
    values = amounts("positions", values)
    values = values if values[-1] >= values[0] else -values
    if (backward := np.diff(values) < 0).any():
        raise ValueError(
            f"positions turn back at index {backward.argmax() + 1}; sort the samples by position."
        )
    if len(values) > 1 and values[-1] == values[0]:
        raise ValueError("positions are all the same; give the time or place of each sample.")
    return values


def usual_step(positions: Array, present: Array | None) -> float:
    """Return the median distance between distinct neighbours."""
    steps = np.diff(positions)
    steps = steps[(steps > 0) & (True if present is None else present[..., 1:])]
    return float(np.median(steps)) if steps.size else 1.0


def closeness(positions: Array, step: float) -> Array:
    """Return `step` over the distance from each sample to the next, along the last axis."""
    distances = np.abs(np.diff(positions, append=positions[..., -1:] + step))
    return np.asarray(step / np.maximum(distances, step / _NEAREST))
