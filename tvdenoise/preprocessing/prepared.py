"""The caller's samples as items in units near 1, and an answer as samples again."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tvdenoise.arrays import Array, leading
from tvdenoise.discretization.data_terms import DataTerm, Squares
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.grid import Grid, trapezoid_mass
from tvdenoise.discretization.packing import Packing
from tvdenoise.preprocessing import positions
from tvdenoise.preprocessing.intake import has_missing
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.options import DataOptions
from tvdenoise.preprocessing.scaling import Scaling
from tvdenoise.preprocessing.stabilisers import Stabiliser, count_sums


class Prepared:
    """An array made ready for the solvers: scaled, and with signals joined across their holes.

    Parameters
    ----------
    array : ndarray
        Floats, with NaN where a sample is missing.
    options : DataOptions
        What they are.
    scaling : Scaling, optional
        The scaling of a larger array of which this is a part. By default one is fitted.
    layout, stabiliser : optional
        Those of a larger array, if this is a sample of it.

    Attributes
    ----------
    layout, scaling, description
        The roles of the array's axes, its change of variables, and what it was taken for.
    data : ndarray
        The items, shaped (items, channels, *space), with no NaN.
    grid : Grid
        Their grid, whose finest spacing is 1.
    length : float
        That spacing in the caller's units.
    closeness : ndarray or None
        For uneven signals, `length` over the distance to the next sample, shaped (items or 1, 1,
        samples). Dividing differences by distances multiplies the weight by a power of it.
    """

    def __init__(
        self,
        array: Array,
        options: DataOptions,
        scaling: Scaling | None = None,
        layout: Layout | None = None,
        stabiliser: Stabiliser | None = None,
    ) -> None:
        self.layout = layout = (
            scaling.layout if scaling else layout or Layout.of(array.shape, options)
        )
        self.description, self._batch = options.description, layout.gather(array)
        samples, self._missing = np.ascontiguousarray(self._batch[:, : layout.used]), None
        space = tuple(range(2, samples.ndim))
        if has_missing(array):
            self._missing = layout.shared(np.isnan(samples))
            least = samples.min(space, keepdims=True, where=~self._missing, initial=np.inf)
            samples = np.where(self._missing, np.where(np.isfinite(least), least, 0), samples)
        extremes = samples.min(space), samples.max(space)
        if scaling:
            self.scaling = scaling.spanning(extremes)
        else:
            if options.is_stabilised and not stabiliser:
                known = True if self._missing is None else ~self._missing
                sums = count_sums(samples, known, float(options.offset))
                stabiliser = Stabiliser.of(layout, sums, options)
            self.scaling = Scaling.of(layout, extremes, array.dtype, stabiliser)
        self.data = self.scaling.forward(samples, array.dtype)

        shape = samples.shape[2:]
        present = None if self._missing is None else ~layout.to_items(self._missing)[:, :1]
        self._packing = None
        if present is not None and len(shape) == 1:
            self._packing = Packing.of(present)
            self.data, present = self.pack(self.data), self.pack(present)
        self.grid = Grid(shape, layout.relative_spacing, present)
        self.length, self.closeness = min(layout.spacing), None
        if options.positions is not None:
            places = self.pack(positions.checked_positions(options.positions, shape)[None, None])
            self.length = positions.usual_step(places, present)
            self.closeness = positions.closeness(places, self.length)

    @cached_property
    def rounding(self) -> Array:
        """For each item, the rounding error of its precision, in its units."""
        return self.scaling.units(self.data.dtype, self.data.dtype).rounding / self.scaling.unit

    def unstabilised(self) -> "Prepared":
        """Return the same picture on a linear scale."""
        options = DataOptions(description=replace(self.description, is_speckle=False))
        return Prepared(self.layout.scatter(self._batch), options, layout=self.layout)

    def observed(self, data_term: type[DataTerm] = Squares, *, trapezoid: bool = False) -> Energy:
        """Return the energy with no penalty yet. The trapezoid rule halves the border's mass."""
        mass = self.pack(trapezoid_mass(self.grid.shape)) if trapezoid else np.ones(1)
        return Energy.denoising(data_term(self.data, mass), self.grid)

    def pack(self, values: Array) -> Array:
        """Rearrange a weight map or the like as the signals were joined."""
        return values if self._packing is None else self._packing.pack(values)

    def _unpack(self, values: Array) -> Array:
        return values if self._packing is None else self._packing.unpack(values)

    def as_items(self, array: Array) -> Array:
        """Return another array like the caller's as items, with the data where it has NaN."""
        items = self.pack(self.scaling.forward(self.layout.gather(array), float))
        return np.where(np.isnan(items), self.data, items)

    def as_map(self, values: Array) -> Array:
        """Turn a map for each item, which is a channel of its own, into one like the caller's."""
        return self.layout.scatter(self._unpack(values).reshape(self._batch.shape))

    def restore(self, answer: Array, untouched: Array) -> Array:
        """Turn the items' answer, which is overwritten, into an array like the caller's.

        `untouched` marks the items that had nothing to remove.
        """
        batch, layout, scaling = self._batch, self.layout, self.scaling
        original = batch[:, : layout.used]
        if scaling.is_identity:
            samples = self._unpack(answer).reshape(batch.shape)
        elif scaling.stabiliser:
            touched = leading(layout.shared(~untouched.reshape(len(batch), -1)), batch.ndim)
            samples = scaling.with_readings(batch, self._unpack(answer), touched, batch.dtype)
        else:
            change = answer.astype(np.result_type(answer, self.data), copy=False)
            change -= self.data
            samples = scaling.add_change(batch, self._unpack(change), batch.dtype)
        if self._missing is not None:
            np.copyto(samples[:, : layout.used], original, where=self._missing)
        return np.ascontiguousarray(layout.scatter(samples), dtype=batch.dtype)
