"""What `bounds`, `fill` and `psf` change in the data term, and in the way back to the caller."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array, item_sums, leading, per_item
from tvdenoise.discretization.colour import OPPONENT, mixed, pooled
from tvdenoise.discretization.convolution import Convolution
from tvdenoise.discretization.data_terms import UNBOUNDED, BoxConstraint, DataTerm, Poisson
from tvdenoise.discretization.energy import Energy, Term
from tvdenoise.discretization.interpolation import interpolated
from tvdenoise.discretization.traits import Trait, Traits
from tvdenoise.preprocessing.intake import has_missing
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.options import DataOptions
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.preprocessing.scaling import Scaling
from tvdenoise.result import warn

_SUM_TOLERANCE = 1e-3


def has_unknowns(array: Array, options: DataOptions) -> bool:
    """Tell whether there is a blur to undo or a hole to fill."""
    return options.psf is not None or (options.fill and has_missing(array))


def prepared_whole(array: Array, options: DataOptions) -> Prepared:
    """Prepare an array for restoring, with each channel's mean in place of missing samples."""
    layout = Layout.of(array.shape, options)
    if has_missing(array):
        array = array.copy()
        smoothed = layout.without_alpha(array)
        known = ~np.isnan(smoothed)
        parts = smoothed / np.maximum(known.sum(layout.space, keepdims=True), 1)
        np.copyto(smoothed, parts.sum(layout.space, keepdims=True, where=known), where=~known)
    if options.psf is not None:  # The blur acts on counts and not on their roots.
        options = replace(options, noise="gaussian", gain=1.0, offset=0.0)
    return Prepared(array, options)


def restored(
    plain: Energy, prepared: Prepared, array: Array, options: DataOptions, workers: int
) -> Energy:
    """Add the bounds, the holes and the blur to the observation of plain denoising."""
    layout, bounds = prepared.layout, limits(prepared.scaling, options)
    data, mass = mixed(OPPONENT.T, plain.data.astype(float), layout.planes), plain.fidelity.mass
    if has_missing(array):
        mass = mass * layout.to_items(~np.isnan(layout.gather(array)))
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
    return replace(energy, start=energy.constraint.clip(scene))


def limits(scaling: Scaling, options: DataOptions) -> BoxConstraint:
    """Return the caller's bounds in the items' units, for unmixed colours."""
    ndim = 2 + len(scaling.layout.space)
    return BoxConstraint(*(leading(scaling.level(end), ndim) for end in options.limits))


def binding_constraint(scaling: Scaling, options: DataOptions, offers: Traits) -> BoxConstraint:
    """Return the `limits`, or none if the free minimiser is sure to keep within them.

    Clipping a channel lengthens no difference, so under a penalty on the gradient it keeps the
    data's range. Luma and chroma, and other operators, have no such maximum principle.
    """
    if options.bounds is None:
        return UNBOUNDED
    box, layout = limits(scaling, options), scaling.layout
    if layout.planes > 1 or Trait.GRADIENT not in offers:
        return box
    low, high = (
        leading(layout.to_items((end - scaling.centre) / scaling.scale), box.low.ndim)
        for end in (scaling.low, scaling.high)
    )
    return box if (low < box.low).any() or (high > box.high).any() else UNBOUNDED


def reopen(answer: Array, array: Array, layout: Layout, fill: bool, has_weight: bool) -> None:
    """Put NaN back into the answer wherever it is not to be filled, or cannot be."""
    answer, array = layout.without_alpha(answer), layout.without_alpha(array)
    missing: Array = np.isnan(array)
    if not has_weight:
        np.copyto(answer, array, where=~missing)
    if fill:
        missing = np.asarray(missing.all(axis=layout.space, keepdims=True))
        if missing.any():
            warn("A whole signal, frame or channel has no sample to fill from; it stays missing.")
    np.copyto(answer, np.nan, where=missing)


def confine(answer: Array, limits: tuple[float, float]) -> None:
    """Clip an answer in place, so that no rounding takes it past the bounds."""
    if np.isinf(limits).all():
        return
    with np.errstate(over="ignore"):
        inner = np.array(limits, answer.dtype)
    is_outside = [float(inner[0]) < limits[0], float(inner[1]) > limits[1]]
    inner = np.where(is_outside, np.nextafter(inner, inner[::-1]), inner)
    np.clip(answer, inner[0], inner[1], out=answer)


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
