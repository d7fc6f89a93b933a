"""Complex data, as two real channels that share their edges."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvdenoise.arrays import EPSILON, Array
from tvdenoise.discretization.traits import Trait
from tvdenoise.noise.description import NoiseProfile, profile_of
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.result import Record, Result
from tvdenoise.tuning.search import noise_of

# The first sample with this fraction of the greatest magnitude sets the phase. The value is
# arbitrary, and not round, so that synthetic data has no sample exactly on the threshold.
_PHASE_THRESHOLD = 0.7317
_FIELDS = "sigma", "brightness", "deviation", "spectrum", "correlation"


@dataclass(frozen=True, eq=False)
class Parts:
    """A complex array, rotated to a canonical phase and split into real and imaginary parts.

    The energy is invariant under a global phase, but the noise estimate and the risk's probe are
    not. After the rotation they get the same numbers whatever the global phase was.
    """

    array: Array
    layout: Layout
    phase: complex

    @classmethod
    def of(cls, data: Any, options: Options) -> "Parts":
        """Read the caller's data, and refuse options that have no meaning for it."""
        array = np.asarray(data)
        array = array.astype(np.complex64 if array.itemsize <= 8 else complex, copy=False)
        intake.check_shape(array.shape)
        if isinstance(data, np.ma.MaskedArray):
            array = np.where(np.ma.getmaskarray(data), np.nan, array)
        intake.refuse_unusable(array)
        for name, is_given in {
            "bounds": options.bounds is not None,
            "despike": options.despike,
            f"noise={options.noise!r}": options.noise != "gaussian",
            f"model={options.model!r}": not any(
                Trait.LENGTHS in model.offers for model in options.candidates()
            ),
            "coupling='color'": options.coupling == "color",
        }.items():
            if is_given:
                raise ValueError(
                    f"{name} is not supported for complex data; leave it out, or give the "
                    "magnitude."
                )
        coupling = options.coupling.replace("auto", "separate")
        sizes = np.nan_to_num(np.abs(array.ravel()))
        reference = complex(array.flat[np.argmax(sizes >= _PHASE_THRESHOLD * sizes.max())])
        phase = reference / abs(reference) if sizes.any() else 1
        return cls(array, Layout.of(array.shape, replace(options, coupling=coupling)), phase)

    @property
    def _joint_axis(self) -> int | None:
        return self.layout.channel_axis if self.layout.coupling == "joint" else None

    def real(self) -> Array:
        """Stack the parts on a new last axis. Joint channels move there too, leaving length 1."""
        rotated = self.array * np.complex128(self.phase).conj()
        parts = np.stack([rotated.real, rotated.imag], -1).astype(self.array.real.dtype)
        parts[np.isnan(rotated)] = np.nan
        if (axis := self._joint_axis) is None:
            return parts
        parts = np.moveaxis(parts, axis, -2)
        return np.expand_dims(parts.reshape(*parts.shape[:-2], -1), axis)

    def complex(self, parts: Array) -> Array:
        """Undo `real`."""
        if (axis := self._joint_axis) is not None:
            parts = parts.squeeze(axis)
            parts = np.moveaxis(parts.reshape(*parts.shape[:-1], -1, 2), -2, axis)
        return np.asarray((parts[..., 0] + 1j * parts[..., 1]) * np.complex128(self.phase))

    def options(self, options: Options) -> Options:
        """Return the options that apply to the array from `real`."""
        layout, ndim = self.layout, self.array.ndim
        axes = [axis for axis in range(ndim) if axis != layout.channel_axis]
        if options.axes is not None:
            axes = [axis % ndim for axis in np.atleast_1d(options.axes).tolist()]
        changes: dict[str, Any] = {"axes": axes, "channel_axis": ndim, "coupling": "joint"}
        for name in ("weight", "sigma"):
            if np.ndim(value := getattr(options, name)):
                changes[name] = self._option(name, value)
        if options.psf is not None and np.ndim(options.psf) == ndim:
            changes["psf"] = np.asarray(options.psf)[..., None]
        return replace(options, **changes)

    def _option(self, name: str, value: Any) -> Array:
        values = self.layout.scatter(self.layout.broadcast(name, value))
        if (axis := self._joint_axis) is not None:
            if np.ptp(values, axis).any():
                raise ValueError(f"Joint channels share one {name}; give the same for each.")
            values = values.take([0], axis)
        return values[..., None]


def solve_complex(data: Any, options: Options, solve: Callable[[Array, Options], Result]) -> Result:
    """Denoise complex data with `solve`. Errors are moduli, and `sigma` is per real part."""
    parts = Parts.of(data, options)
    array, real = parts.array, parts.real()
    # The RMS modulus is √2 times the RMS over both parts. Rounding adds to it as follows. The map
    # from data to change is nonexpansive, and neither the change nor the answer exceeds `largest`
    # in RMS. In complex64 the rotations run in double, so the parts, the change and the answer
    # each round once: 1.5ε·largest. In double, each rotation can add √5·ε/2 and the error in
    # |phase|, which makes about 6ε in all for complex128.
    largest = np.fmax.reduce(np.abs(array), axis=None, initial=0)
    rounding = 4 * (float(np.finfo(array.dtype).eps) + EPSILON) * float(largest)

    def in_moduli(record: Record) -> Record:
        if record.error_bound is None or record.tol is None:
            return record
        bound, tol = (math.sqrt(2) * rms + rounding for rms in (record.error_bound, record.tol))
        return replace(record, error_bound=bound, tol=options.tol or tol)

    inner = parts.options(options)
    if options.tol is not None:
        inner = replace(inner, tol=max(options.tol - rounding, options.tol / 1e3) / math.sqrt(2))
    if (callback := options.callback) is not None:
        inner = replace(inner, callback=lambda record: callback(in_moduli(record)))
    result = solve(real, inner)

    # Only the change is rotated back, so that unchanged samples stay exact.
    change = parts.complex(result.data - np.nan_to_num(real))
    answer = (np.where(np.isnan(array), 0, array) + change).astype(array.dtype)
    answer = np.where(np.isnan(answer), array, answer)
    bound = result.error_bound
    weight = _per_pair(result.weight) if options.weight is None else _floats(options.weight)
    sigma = _per_pair(result.sigma) if options.sigma is None else _floats(options.sigma)
    return replace(
        result,
        data=intake.masked_like(data, answer),
        weight=weight,
        sigma=sigma,
        error_bound=None if bound is None else math.sqrt(2) * bound + rounding,
        history=tuple(map(in_moduli, result.history)),
        removed=math.sqrt(2) * result.removed,
        noise=None,
    )


def complex_profile(data: Any, options: Options) -> NoiseProfile:
    """Return the noise profile of the real part, for each of the caller's channels."""
    parts = Parts.of(data, options)
    if (axis := parts.layout.channel_axis) is not None:
        axes = [k - (k > axis) for k in parts.layout.space]
        each = replace(options, channel_axis=None, axes=axes)
        found = [complex_profile(channel, each) for channel in np.moveaxis(parts.array, axis, 0)]
        rows: Any = {name: np.array([getattr(one, name) for one in found]) for name in _FIELDS}
        return replace(found[0], **rows)
    real, inner = parts.real(), parts.options(options)
    prepared = Prepared(real, inner)
    profile = profile_of(prepared, noise_of(prepared))
    rows = {name: _floats(getattr(profile, name)[0]) for name in _FIELDS}
    return replace(profile, **rows)


def _per_pair(value: Any) -> Any:
    """Drop the last axis, along which the real and imaginary parts have the same value."""
    return _floats(value[..., 0]) if np.ndim(value) else value


def _floats(value: Any) -> float | Array:
    return np.array(value, float) if np.size(value) > 1 else float(np.ravel(value)[0])
