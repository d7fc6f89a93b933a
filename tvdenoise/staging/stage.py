"""The caller's samples as items in units near 1, and an answer as samples again."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid, trapezoid_mass
from tvdenoise.options import Options
from tvdenoise.staging import positions
from tvdenoise.staging.intake import has_gaps, refuse_where
from tvdenoise.staging.layout import Layout
from tvdenoise.staging.transforms import OPPONENT, Anscombe, Packing, mix_channels

# Within these limits float32 iterations can take the data as it is, and nothing is copied.
_USUAL_SPANS = 2.0**-8, 2.0**20


class Stage:
    """An array made ready for the solvers.

    In order: counts are stabilised; values are centred and scaled by a power of two, where
    they need it; colours become luma and chroma; frames and channels become items; and signals
    are joined across their gaps.

    Attributes
    ----------
    layout : Layout
        The roles of the array's axes.
    data : ndarray
        The items, shaped (items, channels, *space), with no NaN.
    grid : Grid
        Their grid, whose finest spacing is 1.
    length : float
        That spacing in the caller's units.
    closeness : ndarray or None
        For uneven signals, `length` over the distance to the next sample, shaped (items or 1, 1,
        samples). Dividing differences by distances multiplies the weight by a power of it.
    centres : ndarray
        The value that became 0, shaped (frames, channels).
    scale, stretch, rounding : ndarray
        For each item, its unit in the caller's units; and the `Units` of the same names.
    """

    def __init__(self, array: Array, layout: Layout, options: Options) -> None:
        self.layout = layout
        self._batch = layout.gather(array)
        self._used = slice(3 if layout.coupling == "color" else None)  # Alpha passes through.
        samples = self._batch[:, self._used]
        self._shape = samples.shape
        self._missing = None
        if has_gaps(array):
            self._missing = self._shared(np.isnan(samples))
            samples = _filled(samples, self._missing)
        self._anscombe = None
        if options.noise == "poisson":
            gain, offset = float(options.gain), float(options.offset)
            if (gain, offset) == (1, 0):
                refuse_where(array < 0, "negative", "noise='poisson' needs counts; give the offset")
            level = self._mean_counts(np.maximum(samples - offset, 0) / gain)
            self._anscombe = Anscombe(level, gain, offset)
            samples = self._anscombe.forward(samples)
        self._samples = np.ascontiguousarray(samples)
        self._normalise()
        self._make_grid(options)

    @property
    def planes(self) -> int:
        """How many items in a row are the luma and chroma of one picture."""
        return 3 if self.layout.coupling == "color" else 1

    @property
    def stabilising_gain(self) -> Array:
        """For each item, the factor of its stabilised counts that depends on their mean; or 1."""
        if self._anscombe is None:
            return np.ones(len(self.data))
        return np.sqrt(self.to_items(self._anscombe.level)[:, 0].ravel(), dtype=float)

    @property
    def _space_axes(self) -> tuple[int, ...]:
        return tuple(range(2, len(self._shape)))

    def _shared(self, values: Array) -> Array:
        """Give coupled channels the greatest of their values."""
        if self.layout.coupling == "separate":
            return values
        return np.broadcast_to(values.max(axis=1, keepdims=True), values.shape)

    def _mean_counts(self, samples: Array) -> Array:
        present = True if self._missing is None else ~self._missing
        totals = samples.sum(self._space_axes, keepdims=True, where=present)
        counts = np.broadcast_to(present, samples.shape).sum(self._space_axes, keepdims=True)
        return self._shared(totals / np.maximum(counts, 1) + 3 / 8)

    def _normalise(self) -> None:
        samples = self._samples
        low = samples.min(self._space_axes, keepdims=True).astype(float)
        high = samples.max(self._space_axes, keepdims=True).astype(float)
        self._extremes = low, high
        reach, magnitude = high / 2 - low / 2, np.maximum(high, -low)
        centre = np.where(magnitude / 4 > reach, low + reach, 0).astype(samples.dtype)
        reach = self._shared(reach)
        usual = (reach == 0) | ((_USUAL_SPANS[0] < reach) & (reach < _USUAL_SPANS[1]))
        least = np.finfo(samples.dtype).minexp
        self._scale = np.where(usual, 1.0, np.ldexp(0.5, np.maximum(np.frexp(reach)[1], least + 2)))
        if centre.any() or not usual.all():
            samples = (samples - centre) / self._scale.astype(samples.dtype)
        if self.layout.coupling == "color":
            samples = mix_channels(OPPONENT, samples)
        self._is_plain = samples is self._samples
        self.centres = centre.reshape(centre.shape[:2])
        self._normalised = samples

        stretch = np.ones(low.shape) if self._anscombe is None else self._anscombe.steepest(high)
        rounding = 0.5 * magnitude
        if self._anscombe is not None:
            rounding = 8 * magnitude + 4 * abs(self._anscombe.offset) / np.minimum(stretch, 1)
        if not self._is_plain:
            rounding = rounding + 8 * np.maximum(high - centre, centre - low)
        rounding = self._shared(rounding * stretch) * float(np.finfo(samples.dtype).eps)
        self.scale, self.stretch, self.rounding = (
            self.to_items(self._shared(values))[:, 0].ravel()
            for values in (self._scale, stretch, rounding)
        )

    def _make_grid(self, options: Options) -> None:
        self.data = self.to_items(self._normalised)
        shape = self._shape[2:]
        self.length = min(self.layout.spacing)
        present = None if self._missing is None else ~self.to_items(self._missing)[:, :1]
        mass = None if options.alpha is None else trapezoid_mass(shape)
        self._packing = None
        if present is not None and len(shape) == 1:
            self._packing = Packing.of(present)
            self.data, present = self._packing.pack(self.data), self._packing.pack(present)
            mass = None if mass is None else self._packing.pack(mass)
        spacing = tuple(h / self.length for h in self.layout.spacing)
        self.grid = Grid(shape, spacing, present, mass)
        self.closeness = None
        if options.positions is not None:
            places = positions.checked_positions(options.positions, shape)
            places = self.pack(places[None, None])
            self.length = positions.usual_step(places, present)
            self.closeness = positions.closeness(places, self.length)

    def to_items(self, values: Array) -> Array:
        """Regroup (frames, channels, ...) so that channels share an item only if they are joint."""
        values = values[:, self._used]
        return (
            values if self.layout.coupling == "joint" else values.reshape(-1, 1, *values.shape[2:])
        )

    def from_items(self, values: Array) -> Array:
        """Regroup one value an item as (frames, channels), with 0 for alpha."""
        table = np.zeros(self._batch.shape[:2])
        table[:, self._used] = values.reshape(len(table), -1)
        return table

    def pack(self, values: Array) -> Array:
        """Move a map along with the samples that it belongs to."""
        return values if self._packing is None else self._packing.pack(values)

    def level(self, value: float) -> Array:
        """Return what `restore` turns into `value` in each channel, were colours not mixed."""
        levels = np.full(self._scale.shape, value)
        if self._anscombe is not None:
            levels = self._anscombe.preimage(levels)
        with np.errstate(over="ignore"):
            return self.to_items((levels - self.centres.reshape(levels.shape)) / self._scale)

    def staged(self, array: Array) -> Array:
        """Return another array like the caller's as items, in this stage's units."""
        change = np.nan_to_num(self.layout.gather(array) - self._batch)[:, self._used] / self._scale
        if self.layout.coupling == "color":
            change = mix_channels(OPPONENT, change)
        return np.asarray(self.data + self.pack(self.to_items(change)))

    def unstaged_map(self, values: Array) -> Array:
        """Turn a map for each item, which is a channel of its own, into one like the caller's."""
        values = values if self._packing is None else self._packing.unpack(values)
        return self.layout.scatter(values.reshape(self._shape))

    def restore(self, answer: Array, untouched: Array) -> Array:
        """Turn the items' answer into an array like the caller's.

        What is carried back is the change, so that what did not change stays exact.
        `untouched` marks the items that had nothing to remove.
        """
        if self._packing is not None:
            answer = self._packing.unpack(answer)
        samples = answer.reshape(self._shape)
        if not self._is_plain:
            change = samples - self._normalised
            if self.layout.coupling == "color":
                change = mix_channels(OPPONENT.T, change)
            change *= self._scale.astype(change.dtype)
            samples = np.add(self._samples, change, out=change)
        original = self._batch[:, self._used]
        if self._anscombe is not None:
            counts = self._anscombe.inverse(np.clip(samples, *self._extremes))
            touched = self._shared(~untouched.reshape(len(original), -1, *[1] * self.grid.ndim))
            samples = np.where(touched, counts, original)
        if self._missing is not None:
            np.copyto(samples, original, where=self._missing)
        if self._batch.shape != self._shape:
            samples = np.concatenate([samples, self._batch[:, 3:]], axis=1)
        return np.ascontiguousarray(self.layout.scatter(samples), dtype=self._batch.dtype)


def _filled(samples: Array, missing: Array) -> Array:
    """Put a value from each channel's own range where samples are missing."""
    space = tuple(range(2, samples.ndim))
    least = samples.min(space, keepdims=True, where=~missing, initial=np.inf)
    return np.where(missing, np.where(np.isfinite(least), least, 0), samples)
