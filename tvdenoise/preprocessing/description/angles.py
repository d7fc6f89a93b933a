"""Angles that wrap around, for which 359° and 1° are neighbours."""

import math

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.description import Circle

_CIRCLES = (Circle(0, 360), Circle(-180, 360), Circle(0, math.tau), Circle(-math.pi, math.tau))
# MR scanners store phase in 12 bits or in milliradians. These need a name, as much else is so too.
_SCANNER_CIRCLES = (
    Circle(0, 4096),
    Circle(-4096, 8192),
    Circle(-2048, 4096),
    Circle(-1e3 * math.pi, 1e3 * math.tau),
)
_FEWEST = 6


def circle_of(line: Array, *, is_named: bool = False) -> Circle | None:
    """Return the range in which neighbouring samples, with NaN for a break, wrap around.

    Unless they are named as angles, they must come very near both ends and have few other jumps.
    """
    present = line[~np.isnan(line)]
    if present.size < _FEWEST:
        return None
    least, most = present.min(), present.max()
    for circle in _CIRCLES + _SCANNER_CIRCLES * is_named:
        margins = (least - circle.low) / circle.period, 1 - (most - circle.low) / circle.period
        if min(margins) < -1e-3 or max(margins) > (0.15 if is_named else 0.02):
            continue
        steps = abs(np.diff(line)) / circle.period
        wraps = np.count_nonzero(steps > 0.75)
        # Only a phase fills ±π to both ends, unless values were clipped there and have piled up.
        is_phase = circle.period == math.tau and max(margins) < 1e-3
        is_sure = is_named or (is_phase and np.mean(present == most) < 0.002)
        if wraps and (is_sure or np.count_nonzero(steps > 0.25) <= 1.1 * wraps):
            return circle
    return None


def unwrapped_signals(signals: Array, circle: Circle) -> Array:
    """Add whole turns along the first axis, so that no step exceeds half a turn."""
    signals = signals.copy()
    for signal in signals.reshape(len(signals), -1).T:
        present = ~np.isnan(signal)
        signal[present] = np.unwrap(signal[present], period=circle.period)
    return signals
