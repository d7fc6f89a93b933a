"""Which axes of an array are space, which hold channels, and which a batch of frames."""

import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array, leading
from tvdenoise.preprocessing.options import DataOptions, amounts

# Threads and the cache both work along the first axis, so it should not be this short.
_SHORT_AXIS = 32


@dataclass(frozen=True)
class Layout:
    """The roles of an array's axes, and the move to the order (frames, channels, *space).

    Attributes
    ----------
    shape : tuple of int
        The array's shape.
    space : tuple of int
        The axes to smooth along, without those of length 1.
    spacing : tuple of float
        The sample distance on each of them.
    channel_axis : int or None
        The axis of the channels.
    coupling : {"separate", "joint", "color"}
        How the channels are tied together.
    """

    shape: tuple[int, ...]
    space: tuple[int, ...]
    spacing: tuple[float, ...]
    channel_axis: int | None
    coupling: str

    @classmethod
    def of(cls, shape: tuple[int, ...], options: DataOptions) -> "Layout":
        """Read the options against a shape."""
        ndim = len(shape)
        axes = None
        if options.axes is not None:
            axes = [_axis("axes", axis, ndim) for axis in np.atleast_1d(options.axes).tolist()]
            if not axes or len(set(axes)) < len(axes):
                raise ValueError(f"axes must name each axis to smooth once, not {options.axes}.")
        is_picture = ndim == 3 and shape[2] in (3, 4)
        channel_axis = None
        if options.channel_axis == "auto":
            channel_axis = 2 if is_picture and 2 not in (axes or []) else None
        elif options.channel_axis is not None:
            channel_axis = _axis("channel_axis", options.channel_axis, ndim)
        axes = axes or [axis for axis in range(ndim) if axis != channel_axis]
        if channel_axis in axes or not axes:
            raise ValueError(
                f"Axis {channel_axis} cannot both hold channels and be smoothed along; "
                "change channel_axis or axes."
            )
        spacing = _spacing(options.spacing, axes)
        space = sorted(axis for axis in axes if shape[axis] > 1) or axes[:1]
        if shape[space[0]] < _SHORT_AXIS:
            space.sort(key=lambda axis: shape[axis] < _SHORT_AXIS)
        is_picture = is_picture and channel_axis == 2 and len(axes) == 2
        coupling = _coupling(
            options, None if channel_axis is None else shape[channel_axis], is_picture
        )
        return cls(
            shape, tuple(space), tuple(spacing[axis] for axis in space), channel_axis, coupling
        )

    @property
    def channels(self) -> int:
        """The number of channels, alpha included."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def used(self) -> int:
        """The number of channels that are smoothed. Alpha passes through."""
        return 3 if self.coupling == "color" else self.channels

    @property
    def planes(self) -> int:
        """How many items in a row are the luma and chroma of one picture."""
        return 3 if self.coupling == "color" else 1

    @property
    def relative_spacing(self) -> tuple[float, ...]:
        """The sample distances as multiples of the finest."""
        return tuple(h / min(self.spacing) for h in self.spacing)

    @property
    def rows_and_columns(self) -> list[int]:
        """The last two axes of space, over which a colour mosaic's sites alternate."""
        return sorted(self.space)[-2:]

    @property
    def order(self) -> list[int]:
        """The array's axes: first those of the frames, then that of the channels, then space."""
        last = [axis for axis in (self.channel_axis, *self.space) if axis is not None]
        return [axis for axis in range(len(self.shape)) if axis not in last] + last

    def gather(self, array: Array) -> Array:
        """Arrange an array as (frames, channels, *space); axes of space may have length 1."""
        space = [array.shape[axis] for axis in self.space]
        return array.transpose(self.order).reshape(-1, self.channels, *space)

    def scatter(self, batch: Array) -> Array:
        """Undo `gather`."""
        order = self.order
        frames = [self.shape[axis] for axis in order[: -len(self.space)]]
        inverse = [order.index(axis) for axis in range(len(order))]
        return batch.reshape(*frames, *batch.shape[2:]).transpose(inverse)

    def by_channel(self, array: Array) -> Array:
        """View an array with its channels first, and its other axes in their order."""
        axis = self.channel_axis
        return array[None] if axis is None else np.moveaxis(array, axis, 0)

    def without_alpha(self, array: Array) -> Array:
        """View the channels that are smoothed, of an array on the caller's axes."""
        if self.channel_axis is None:
            return array
        return array[(slice(None),) * self.channel_axis + (slice(self.used),)]

    def to_items(self, values: Array) -> Array:
        """Regroup (frames, channels, ...) so that channels share an item only if they are joint."""
        values = values[:, : self.used]
        return values if self.coupling == "joint" else values.reshape(-1, 1, *values.shape[2:])

    def from_items(self, values: Array) -> Array:
        """Regroup one value an item as (frames, channels), with 0 for alpha."""
        rows = values.reshape(-1, 1 if self.coupling == "joint" else self.used)
        table = np.zeros((len(rows), self.channels))
        table[:, : self.used] = rows
        return table

    def shared(self, values: Array) -> Array:
        """Give the coupled channels of (frames, channels, ...) the greatest of their values."""
        if self.coupling == "separate":
            return values
        return np.broadcast_to(values.max(axis=1, keepdims=True), values.shape)

    def broadcast(self, name: str, value: ArrayLike) -> Array:
        """Arrange an option that broadcasts to the data, without spreading it over space."""
        array = amounts(name, value)
        ndim = len(self.shape)
        if (
            array.shape == (self.channels,)
            and self.channel_axis is not None
            and not _fits(array.shape, self.shape)
        ):
            array = array.reshape([-1] + [1] * (ndim - 1 - self.channel_axis))
        if not _fits(array.shape, self.shape):
            raise ValueError(
                f"{name} has shape {array.shape}, which does not broadcast to the data's "
                f"{self.shape}; give one number, or one for each channel."
            )
        padded = (1,) * (ndim - array.ndim) + array.shape
        target = [padded[axis] if axis in self.space else n for axis, n in enumerate(self.shape)]
        return self.gather(np.broadcast_to(array, target))

    def report(self, values: Array) -> float | Array:
        """Turn values shaped (frames, channels) into a number, or an array that broadcasts."""
        if values.size == 1:
            return float(values.item())
        array = self.scatter(leading(values, 2 + len(self.space)))
        first = next(axis for axis, length in enumerate(array.shape) if length > 1)
        return array.reshape(array.shape[first:]).copy()


def _fits(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(length in (1, wanted) for length, wanted in pairs)


def _axis(name: str, value: Any, ndim: int) -> int:
    try:
        axis = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} takes whole axis numbers, not {value!r}.") from None
    if not -ndim <= axis < ndim:
        raise ValueError(f"{name} names axis {axis}, but the data has only axes 0 to {ndim - 1}.")
    return axis % ndim


def _spacing(spacing: Any, axes: list[int]) -> dict[int, float]:
    values = [1.0] if spacing is None else amounts("spacing", spacing).ravel().tolist()
    if len(values) not in (1, len(axes)):
        raise ValueError(
            f"spacing has {len(values)} values for {len(axes)} smoothed axes; "
            "give one for each, or one for all."
        )
    return dict(zip(axes, values * (len(axes) // len(values)), strict=True))


def _coupling(options: DataOptions, channels: int | None, is_picture: bool) -> str:
    coupling = options.coupling
    if coupling == "auto":
        return "color" if is_picture and options.noise != "impulse" else "separate"
    if coupling != "separate" and channels is None:
        raise ValueError(f"coupling={coupling!r} needs channels; say where with channel_axis.")
    if coupling == "color" and channels not in (3, 4):
        raise ValueError(
            f"coupling='color' needs RGB or RGBA, not {channels} channels; "
            "use 'joint' or 'separate'."
        )
    return coupling
