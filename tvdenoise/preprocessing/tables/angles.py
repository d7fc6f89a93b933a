"""Angles that wrap around, for which 359° and 1° are neighbours."""

import math
import re
from typing import NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.preprocessing.tables.column import FEWEST
from tvdenoise.preprocessing.tables.words import plain

_ANGLE = re.compile(
    r"\b(?:w?dir|direction|wd|heading|hdg|bearing|azimuth|az|yaw|roll|course|cog|phase|angle"
    r"|orientation|rotation|lon|longitude|hue|theta|phi|θ|φ)\d*\b|richtung|winkel"
)


class Circle(NamedTuple):
    """The range in which an angle is written."""

    low: float
    period: float

    def unwrap(self, signals: Array) -> Array:
        """Add whole turns along the first axis, so that no step exceeds half a turn."""
        signals = signals.copy()
        for signal in signals.reshape(len(signals), -1).T:
            present = ~np.isnan(signal)
            signal[present] = np.unwrap(signal[present], period=self.period)
        return signals

    def wrap(self, values: Array) -> Array:
        """Bring angles back into the range."""
        return np.asarray((values - self.low) % self.period + self.low)


_CIRCLES = (Circle(0, 360), Circle(-180, 360), Circle(0, math.tau), Circle(-math.pi, math.tau))


def circle_of(signals: Array, heading: str) -> Circle | None:
    """Return the range in which `signals` wrap around as angles do, or None.

    Unless `heading` names an angle, they must come very near both ends and have few other jumps.
    """
    present = signals.T[~np.isnan(signals.T)]
    if present.size < FEWEST:
        return None
    is_named, least, most = bool(_ANGLE.search(plain(heading))), present.min(), present.max()
    for circle in _CIRCLES:
        margins = (least - circle.low) / circle.period, 1 - (most - circle.low) / circle.period
        if min(margins) < -1e-3 or max(margins) > (0.15 if is_named else 0.02):
            continue
        steps = abs(np.diff(present)) / circle.period
        wraps = np.count_nonzero(steps > 0.75)
        if wraps and (is_named or np.count_nonzero(steps > 0.25) <= 1.1 * wraps):
            return circle
    return None
