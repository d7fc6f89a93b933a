"""What `bounds`, `fill` and `psf` change in the data term, and in the way back to the caller."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array, item_sums, leading, per_item
from tvdenoise.discretization.colour import OPPONENT, mixed, pooled
from tvdenoise.discretization.convolution import Convolution
from tvdenoise.discretization.data_terms import Box, DataTerm, Poisson
from tvdenoise.discretization.energy import Energy, Term
from tvdenoise.discretization.interpolation import interpolated
from tvdenoise.preprocessing.intake import has_missing
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.options import DataOptions
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import warn

_SUM_TOLERANCE = 1e-3


def has_unknowns(array: Array, options: DataOptions) -> bool:
    """Tell whether there is a blur to undo or a hole to fill."""
    return options.psf is not None or (options.fill and has_missing(array))


def prepared_whole(array: Array, options: DataOptions) -> Prepared:
    """Prepare an array for that, with each channel's mean where it has no sample."""
    layout = Layout.of(array.shape, options)
    if has_missing(array):
        array = array.copy()
        smoothed = _smoothed(array, layout)
        known = ~np.isnan(smoothed)
        parts = smoothed / np.maximum(known.sum(layout.space, keepdims=True), 1)
        np.copyto(smoothed, parts.sum(layout.space, keepdims=True, where=known), where=~known)
    if options.psf is not None:  # The blur acts on counts and not on their roots.
        options = replace(options, noise="gaussian", gain=1.0, offset=0.0)
    return Prepared(array, options)


def restored(
    plain: Energy, prepared: Prepared, array: Array, options: DataOptions, workers: int
) -> Energy:
    """Add the bounds, the holes and the blur to what plain denoising has observed."""
    layout, present = prepared.layout, plain.grid.present
    data, mass = mixed(OPPONENT.T, plain.data.astype(float), layout.planes), plain.fidelity.mass
    bounds = limits(prepared, options)
    if (options.fill or options.psf is not None) and has_missing(array):
        mass = mass * layout.to_items(~np.isnan(layout.gather(array)))
    if present is not None:  # What stands in for a missing sample must cost nothing.
        data = np.where(present, data, bounds.clip(data))
    fidelity: DataTerm = replace(plain.fidelity, data=data, mass=mass)
    kernel = None if options.psf is None else _arranged_kernel(options.psf, layout)
    if kernel is not None and options.noise == "poisson":
        dark = leading(prepared.scaling.level(float(options.offset)), data.ndim)
        if (bounds.high <= dark).any():
            raise ValueError("bounds leaves no room for any count; raise it above the offset.")
        known = fidelity.known
        means = item_sums(np.maximum(data - dark, 0) * known) / np.maximum(item_sums(known), 1)
        means = pooled(means, layout.planes)
        fidelity = Poisson(
            data, mass, dark=dark, level=per_item(np.where(means > 0, means, 1), data.ndim)
        )
    term = Term(fidelity, Convolution(plain.grid.shape, kernel, workers))
    return started(Energy(term, plain.grid, bounds=bounds, planes=layout.planes))


def started(energy: Energy) -> Energy:
    """Give an energy a first scene, in which holes are interpolated."""
    scene = energy.blur.extend(interpolated(energy.data, energy.fidelity.known))
    return replace(energy, start=energy.box.clip(scene))


def limits(prepared: Prepared, options: DataOptions) -> Box:
    """Return the caller's bounds in the items' units, for unmixed colours."""
    return Box(
        *(leading(prepared.scaling.level(end), prepared.data.ndim) for end in options.limits)
    )


def reopen(answer: Array, array: Array, layout: Layout, fill: bool, has_weight: bool) -> None:
    """Put NaN back into the answer wherever it is not to be filled, or cannot be."""
    answer, array = _smoothed(answer, layout), _smoothed(array, layout)
    missing: Array = np.isnan(array)
    if not has_weight:
        np.copyto(answer, array, where=~missing)
    if fill:
        missing = np.asarray(missing.all(axis=layout.space, keepdims=True))
        if missing.any():
            warn("A whole signal, frame or channel has no sample to fill from; it stays missing.")
    np.copyto(answer, np.nan, where=missing)


def confine(answer: Array, layout: Layout, options: DataOptions) -> None:
    """Clip an answer in place, so that no rounding takes it past the bounds."""
    if options.bounds is None:
        return
    low, high = options.limits
    with np.errstate(over="ignore"):
        inner = np.array([low, high], answer.dtype)
    is_outside = [float(inner[0]) < low, float(inner[1]) > high]
    inner = np.where(is_outside, np.nextafter(inner, inner[::-1]), inner)
    smoothed = _smoothed(answer, layout)
    np.clip(smoothed, inner[0], inner[1], out=smoothed)


def _smoothed(array: Array, layout: Layout) -> Array:
    """View an array without its alpha."""
    if layout.channel_axis is None:
        return array
    return array[(slice(None),) * layout.channel_axis + (slice(layout.used),)]


def _arranged_kernel(psf: ArrayLike, layout: Layout) -> Array:
    """Return the caller's kernel on the layout's axes of space, scaled to a sum of 1."""
    kernel = np.asarray(psf, float)
    axes = sorted(layout.space)
    lengths = tuple(layout.shape[axis] for axis in axes)
    if kernel.ndim == len(layout.shape):
        if any(n > 1 for axis, n in enumerate(kernel.shape) if axis not in axes):
            raise ValueError(
                f"psf has shape {kernel.shape}, but only axes {tuple(axes)} of the data are "
                "smoothed; give it length 1 on the others, or change axes."
            )
        kernel = kernel.reshape([kernel.shape[axis] for axis in axes])
    elif kernel.squeeze().ndim == len(axes) or kernel.size == 1:
        kernel = kernel.reshape([n for n in kernel.shape if n > 1] or [1] * len(axes))
    if kernel.ndim != len(axes):
        raise ValueError(
            f"psf has shape {kernel.shape}, but the smoothed axes have {lengths}; give it one "
            "axis for each, or say with axes which are blurred."
        )
    if kernel.ndim > 3:
        raise ValueError("psf blurs up to 3 axes; choose them with axes.")
    if any(np.greater(kernel.shape, lengths)):
        raise ValueError(
            f"psf of shape {kernel.shape} is larger than the data's {lengths}; crop it about its "
            "centre."
        )
    if abs((total := kernel.sum()) - 1) > _SUM_TOLERANCE:
        warn(f"psf sums to {total:.4g}; it is scaled to 1, which keeps the data's brightness.")
    return np.asarray(kernel.transpose([axes.index(axis) for axis in layout.space]) / total)
