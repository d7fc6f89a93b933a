"""What the data is: the role of each axis, the kind of its values, and which are no readings.

A reader or a container fills in a `Description` with what its format states. `infer.describe`
completes it from the values, and `tvdenoise.readings` hands the measurements alone to the solve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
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
    held : tuple of bool
        Whether a signal repeats each reading until the next. One sample of each hold is solved.
    is_mosaic : bool
        Whether four colour sites alternate in a 2×2 pattern. Each is smoothed on its own.
    is_speckle : bool
        Whether the noise is proportional to the level, so that logarithms are smoothed.
    floor : float
        Lower readings are raised to this before their root or logarithm is taken.
    read_noise : float
        For counts, the deviation of the noise that takes readings below the offset.
    keeps_mean : bool
        Whether the answer to counts or speckle is scaled to the data's mean.
    is_complete : bool
        Whether the values have been looked at, so that nothing more is to be inferred.
    """

    axes: str = ""
    names: tuple[str, ...] = ()
    kinds: tuple[Kind, ...] = ()
    flags: tuple[tuple[float, ...], ...] = ()
    circles: tuple[Circle | None, ...] = ()
    held: tuple[bool, ...] = ()
    is_mosaic: bool = False
    is_speckle: bool = False
    floor: float = -np.inf
    read_noise: float = 0.0
    keeps_mean: bool = False
    is_complete: bool = False

    @property
    def is_all_labels(self) -> bool:
        """Whether there is no measurement or angle."""
        return set(self.kinds) == {"label"}

    @property
    def all_flags(self) -> tuple[float, ...]:
        """The values that are a flag in any channel, in rising order."""
        return tuple(sorted(set().union(*self.flags)))

    @property
    def leaves_some(self) -> bool:
        """Whether there are labels or flags."""
        return "label" in self.kinds or any(self.flags)

    @property
    def needs_whole(self) -> bool:
        """Whether the data is unwrapped, thinned or split, which cannot be done a box at a time."""
        return self.is_mosaic or any(self.circles) or any(self.held)

    def select(self, channels: slice) -> "Description":
        """Return a complete description for some of its channels."""
        entries = ("kinds", "flags", "circles", "held")
        return replace(self, names=(), **{name: getattr(self, name)[channels] for name in entries})

    def phrases(self, *, is_filled: bool = False) -> list[str]:
        """Say what is not smoothed as plain measurements are, and why.

        >>> Description(names=("B04", "SCL"), kinds=("measurement", "label")).phrases()
        ['left alone: SCL (labels)']
        """
        labels, angles = ([each == kind for each in self.kinds] for kind in ("label", "angle"))
        found = [f"left alone: {self._named(labels) or 'all of it'} (labels)"] * any(labels)
        if flags := self.all_flags:
            what = "flags, not readings" if flags[1:] else "a flag, not a reading"
            fate = "taken for holes" if is_filled else "left alone"
            found.append(f"{fate}: {listed(list(map(self._placed, flags)))} ({what})")
        for phrase, chosen in ("as angles", angles), ("as held readings", self.held):
            found += [": ".join(filter(None, [phrase, self._named(chosen)]))] * any(chosen)
        found += ["as speckle, on a logarithmic scale"] * self.is_speckle
        return found + ["each site of its colour mosaic on its own"] * self.is_mosaic

    def record(self) -> dict[str, object]:
        """Return entries for a JSON object. Labels and flags go by channel, from 1."""
        pairs = enumerate(zip(self.kinds, self.flags, strict=False), 1)
        found = [{"channel": k, "kind": kind, "flags": flags} for k, (kind, flags) in pairs]
        left = [one for one in found if one["flags"] or one["kind"] == "label"]
        return {"left_alone": left, "speckle": self.is_speckle}

    def _placed(self, flag: float) -> str:
        """Write a flag, and name its channel if it is in just one of several."""
        chosen = [flag in each for each in self.flags]
        name = self._named(chosen) if sum(chosen) == 1 else ""
        return f"{spelt(flag)} in {name}" if name else spelt(flag)

    def _named(self, chosen: Sequence[bool]) -> str:
        """Name some of the channels; "" for all."""
        names = self.names if len(self.names) == len(chosen) else [""] * len(chosen)
        names = [name or f"channel {k}" for k, name in enumerate(names, 1)]
        return "" if all(chosen) else listed(list(compress(names, chosen)))


def spelt(flag: float) -> str:
    """Write a flag as people would: a whole number in full, and any other as float32 holds it."""
    return f"{flag:.{7 if flag % 1 or abs(flag) > 2**64 else 20}g}"
