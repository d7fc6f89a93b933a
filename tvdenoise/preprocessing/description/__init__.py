"""What the data is: the role of each axis, the kind of its values, and which are no readings.

A reader or a container fills in a `Description` with what its format states. `infer.describe`
completes it from the values, and `readings` hands the measurements alone to the solve.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.errors import listed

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
    is_complete : bool
        Whether the values have been looked at, so that nothing more is to be inferred.
    """

    axes: str = ""
    names: tuple[str, ...] = ()
    kinds: tuple[Kind, ...] = ()
    flags: tuple[tuple[float, ...], ...] = ()
    circles: tuple[Circle | None, ...] = ()
    is_mosaic: bool = False
    is_complete: bool = False

    @property
    def is_all_labels(self) -> bool:
        """Whether there is no measurement or angle."""
        return set(self.kinds) == {"label"}

    @property
    def leaves_some(self) -> bool:
        """Whether there are labels or flags."""
        return "label" in self.kinds or any(self.flags)

    @property
    def needs_whole(self) -> bool:
        """Whether the data is unwrapped or taken apart, which cannot be done a box at a time."""
        return self.is_mosaic or any(self.circles)

    def select(self, channels: slice) -> "Description":
        """Return a complete description for some of its channels."""
        kinds, flags, circles = self.kinds[channels], self.flags[channels], self.circles[channels]
        return replace(self, names=(), kinds=kinds, flags=flags, circles=circles)

    def phrases(self, *, is_filled: bool = False) -> list[str]:
        """Say what is not smoothed as plain measurements are, and why.

        >>> Description(names=("B04", "SCL"), kinds=("measurement", "label")).phrases()
        ['left alone: SCL (labels)']
        """
        found = []
        if "label" in self.kinds:
            found.append(f"left alone: {self._which('label')} (labels)")
        if flags := sorted(set().union(*self.flags)):
            values = listed([f"{flag:.{7 if flag % 1 else 20}g}" for flag in flags])
            what = "flags, not readings" if flags[1:] else "a flag, not a reading"
            found.append(f"{'taken for holes' if is_filled else 'left alone'}: {values} ({what})")
        if "angle" in self.kinds:
            found.append(f"as angles: {self._which('angle')}" if self.kinds[1:] else "as angles")
        return found + ["each site of its colour mosaic on its own"] * self.is_mosaic

    def record(self) -> dict[str, object]:
        """Return the entries for a JSON object."""
        return {"kinds": self.kinds, "flags": self.flags, "is_mosaic": self.is_mosaic}

    def _which(self, kind: Kind) -> str:
        if set(self.kinds) == {kind}:
            return "all of it"
        names = self.names if len(self.names) == len(self.kinds) else [""] * len(self.kinds)
        chosen = (k for k, each in enumerate(self.kinds) if each == kind)
        return listed([names[k] or f"channel {k + 1}" for k in chosen])
