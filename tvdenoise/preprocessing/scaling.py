"""The change of variables from the caller's values to items in units near 1."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from tvdenoise.arrays import EPSILON, Array, leading
from tvdenoise.discretization.colour import OPPONENT, mixed
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.stabilisers import Logarithm, Stabiliser
from tvdenoise.solvers.stopping import Units

# Within these half ranges float32 iterations can take the data as it is, and nothing is copied.
_USUAL_SPANS = 2.0**-8, 2.0**20


@dataclass(frozen=True, eq=False)
class Scaling:
    """In order: the noise is stabilised, values are centred and scaled, and colours are mixed.

    It holds no samples, so a box or a block can use the whole array's. Its arrays are shaped
    (frames, channels), without alpha, and a single frame may stand for all.

    Attributes
    ----------
    layout : Layout
        The roles of the axes.
    low, high : ndarray
        The range of the data, after stabilising.
    centre, scale : ndarray
        The value that becomes 0, and the power of two that becomes 1.
    stabiliser : Stabiliser or None
        The map that evens out the noise of counts or speckle.
    """

    layout: Layout
    low: Array
    high: Array
    centre: Array
    scale: Array
    stabiliser: Stabiliser | None = None

    @classmethod
    def of(
        cls,
        layout: Layout,
        extremes: tuple[Array, Array],
        real: DTypeLike,
        stabiliser: Stabiliser | None = None,
        *,
        keep_usual: bool = True,
    ) -> "Scaling":
        """Fit a range of values. With `keep_usual`, those near 1 already are left as they are."""
        low, high = _stabilised(extremes, stabiliser)
        half = high / 2 - low / 2
        centre, shared = low + half, layout.shared(half)
        scale = np.ldexp(
            0.5, np.maximum(np.frexp(shared)[1], np.finfo(np.dtype(real).char).minexp + 2)
        )
        if keep_usual:
            centre = np.where(np.maximum(high, -low) / 4 > half, centre, 0)
            is_usual = (shared == 0) | ((_USUAL_SPANS[0] < shared) & (shared < _USUAL_SPANS[1]))
            scale = np.where(is_usual, 1.0, scale)
        return cls(layout, low, high, centre.astype(real).astype(float), scale, stabiliser)

    def spanning(self, extremes: tuple[Array, Array]) -> "Scaling":
        """Return the same change of variables for data of another range."""
        low, high = _stabilised(extremes, self.stabiliser)
        return replace(self, low=low, high=high)

    def select(self, layout: Layout, frames: Array, channels: Array) -> "Scaling":
        """Return the scaling of a box, given the whole array's index of each frame and channel."""
        arrays = (part[frames, channels] for part in (self.low, self.high, self.centre, self.scale))
        stabiliser = self.stabiliser and replace(
            self.stabiliser, level=self.stabiliser.level[frames, channels]
        )
        low, high, centre, scale = arrays
        return Scaling(layout, low, high, centre, scale, stabiliser)

    @cached_property
    def _is_shifted_or_scaled(self) -> bool:
        return bool(self.centre.any() or (self.scale != 1).any())

    @property
    def is_identity(self) -> bool:
        """Whether the items hold the caller's own values."""
        return not (self._is_shifted_or_scaled or self.stabiliser or self.layout.planes > 1)

    @cached_property
    def unit(self) -> Array:
        """For each item, the size of its unit in the caller's units."""
        return self._per_item(self.scale)

    @property
    def deviation(self) -> Array:
        """How far each channel's values lie from its centre, at the most."""
        return np.asarray(np.maximum(self.high - self.centre, self.centre - self.low))

    @property
    def origin(self) -> Array:
        """For each item, the brightness that becomes 0. All colour planes use the luma's."""
        if self.layout.planes > 1:
            return np.repeat(self.centre @ OPPONENT[0], 3)
        return self.layout.to_items(self.centre)[:, 0]

    def _per_item(self, values: Array) -> Array:
        return self.layout.to_items(self.layout.shared(values))[:, 0]

    def forward(self, batch: Array, real: DTypeLike) -> Array:
        """Turn (frames, channels, *space) into items in `real`, which may share its memory."""
        samples = batch[:, : self.layout.used]
        if self.stabiliser:
            samples = self.stabiliser.forward(samples.astype(real, copy=False))
        if self._is_shifted_or_scaled:
            centre, scale = (leading(a, batch.ndim).astype(real) for a in (self.centre, self.scale))
            samples = np.subtract(samples, centre, dtype=real, order="C")
            samples /= scale
        items = self.layout.to_items(np.ascontiguousarray(samples, real))
        return mixed(OPPONENT, items, self.layout.planes)

    def _unscaled(self, items: Array) -> Array:
        """Overwrite items with (frames, channels, *space) in the caller's units, unshifted."""
        channels = mixed(OPPONENT.T, items, self.layout.planes)
        channels = channels.reshape(-1, self.layout.used, *items.shape[2:])
        if self._is_shifted_or_scaled:
            channels *= leading(self.scale, items.ndim).astype(items.dtype)
        return channels

    def add_change(self, batch: Array, change: Array, output: DTypeLike) -> Array:
        """Add a change of the items to a copy of `batch`. What did not change stays exact."""
        answer: Array = batch.astype(output)
        answer[:, : self.layout.used] += self._unscaled(change)
        return answer

    def with_readings(self, batch: Array, items: Array, where: Array, output: DTypeLike) -> Array:
        """Return a copy of `batch` with the inverse map of the items, which are overwritten."""
        assert self.stabiliser
        centre, low, high = (leading(a, items.ndim) for a in (self.centre, self.low, self.high))
        samples = self._unscaled(items.astype(float, copy=False))
        samples += centre
        readings = self.stabiliser.inverse(samples.clip(low, high, out=samples))
        answer: Array = batch.astype(output)
        np.copyto(answer[:, : self.layout.used], readings, where=where)
        return answer

    def level(self, value: float) -> Array:
        """Return the scaled value that maps back to `value`, for (items, channels) unmixed."""
        levels = np.full(self.scale.shape, value)
        if self.stabiliser:
            levels = self.stabiliser.preimage(levels)
        with np.errstate(over="ignore"):
            return self.layout.to_items((levels - self.centre) / self.scale)

    def units(
        self, output: Any, real: Any, degree: int = 2, limits: tuple[float, float] = (0, 0)
    ) -> Units:
        """Return the `Units` of items that are held in `real`, with an answer stored as `output`.

        The energy has the power `degree` of the data's unit. Below, r = ε/2 is one rounding. An
        error in the data moves the minimiser no farther, since a proximal map is non-expansive.
        """
        epsilon, magnitude = float(np.finfo(real).eps), np.maximum(self.high, -self.low)
        stretch, rounding, largest = np.ones(magnitude.shape), np.zeros(1), magnitude
        if stabiliser := self.stabiliser:
            # Twice the largest reading, since adding the offset back is one more rounding.
            largest = 2 * np.maximum(stabiliser.inverse(self.high), abs(stabiliser.offset))
            stretch = stabiliser.steepest(self.high)
            rounding = epsilon * stabiliser.rounding(magnitude)
        if self._is_shifted_or_scaled or self.layout.planes > 1:
            # Each way, a subtraction costs r, and mixing colours 4r‖|OPPONENT|‖ ≤ 4√3·r: under 8ε
            # in all. It acts on f − centre going in, and on u − f, of no greater norm, coming back.
            rounding = rounding + 8 * epsilon * self.deviation
        # One rounding makes the data a float, and one stores the answer. Bounds may move the answer
        # farther from 0 than the data, where its type is coarser.
        stored, nearest = float(np.finfo(output).eps), abs(min(max(0, limits[0]), limits[1]))
        rounding = rounding * stretch + (EPSILON + stored) / 2 * largest + stored * nearest
        with np.errstate(over="ignore"):
            energy = self.unit**degree
        is_logarithmic = isinstance(self.stabiliser, Logarithm)
        stretch, rounding = self._per_item(stretch), self._per_item(rounding)
        return Units(self.unit, energy, stretch, rounding, is_logarithmic)

    def scaled_sigma(self, sigma: ArrayLike) -> Array:
        """Return the caller's noise level for each item, in its units."""
        spread = self.layout.broadcast("sigma", sigma)
        if spread[0, 0].size > 1:
            raise ValueError("sigma must not vary in space; give one a channel, or a weight map.")
        table = spread.reshape(spread.shape[:2])
        largest = table.max() or 1.0
        variances = (table / largest) ** 2
        if self.layout.planes > 1:
            variances = variances[:, :3] @ (OPPONENT**2).T
        with np.errstate(over="ignore"):
            scaled = np.sqrt(self.layout.to_items(variances).mean(axis=1)) * largest / self.unit
        if scaled.max() > 1e15:
            raise ValueError(
                "sigma is far beyond the range of the data; give it in the data's units."
            )
        return np.where(scaled < 1e-30, 0, scaled)

    def reported_sigma(self, sigma: Array) -> float | Array:
        """Return the items' noise levels as those of the caller's channels."""
        if self.layout.planes > 1:
            sigma = np.sqrt(sigma.reshape(-1, 3) ** 2 @ OPPONENT**2).ravel()
        return self.layout.report(self.layout.from_items(sigma * self.unit))


def _stabilised(extremes: tuple[Array, Array], stabiliser: Stabiliser | None) -> list[Array]:
    return [stabiliser.forward(end) if stabiliser else end for end in np.asarray(extremes, float)]
