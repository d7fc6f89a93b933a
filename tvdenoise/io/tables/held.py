"""A table's signals where some are held readings, of which only one sample a hold is solved."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.io.document import Part
from tvdenoise.preprocessing.tables.holds import repeats, spread


@dataclass(frozen=True, eq=False)
class HeldPart(Part):
    """A part whose repeats are kept from the solve, where they would pass for a lack of noise."""

    held: tuple[bool, ...] = ()

    @property
    def data(self) -> Array:
        """The values to denoise, masked where they only repeat."""
        data = super().data
        return np.ma.masked_where(repeats(self.samples, self.held), data) if self.held else data

    def with_data(self, data: Array, *, fill: bool = False) -> Self:
        """Return this part with each hold at the new value of its first sample."""
        if self.held:
            data = spread(np.ma.filled(data, np.nan), repeats(self.samples, self.held))
        return replace(super().with_data(data, fill=fill), held=())
