"""What the data is: the role of each axis, the kind of its values, and which are no readings.

A reader or a container fills in a `Description` with what its format states. `infer.describe`
completes it from the values, and `readings` hands the measurements alone to the solve.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tvdenoise.arrays import Array

Kind = Literal["measurement", "angle", "label"]


@dataclass(frozen=True)
class Circle:
    """The range in which an angle is written."""

    low: float
    period: float

    def wrap(self, values: Array) -> Array:
        """Bring angles back into the range."""
        return np.asarray((values - self.low) % self.period + self.low)


@dataclass(frozen=True)
class Description:
    """What an array's numbers are.

    Each tuple has an entry for each channel, or one for all, or none if nothing is known. Samples
    that the format marks as missing are masked or NaN in the array itself.

    Attributes
    ----------
    axes : str
        The role of each axis, as a letter of `axes`; empty for a bare array.
    names : tuple of str
        What the channels are called, or the whole array.
    kinds : tuple of {"measurement", "angle", "label"}
        Labels are left alone. Angles are smoothed across their seam.
    flags : tuple of tuple of float
        Exact values that are no readings. They are left alone, and spread nowhere.
    circles : tuple of Circle or None
        The range of each channel of angles.
    is_mosaic : bool
        Whether four colour sites alternate in a 2×2 pattern. Each is smoothed on its own.
    """

    axes: str = ""
    names: tuple[str, ...] = ()
    kinds: tuple[Kind, ...] = ()
    flags: tuple[tuple[float, ...], ...] = ()
    circles: tuple[Circle | None, ...] = ()
    is_mosaic: bool = False
