"""The public functions."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from numpy.typing import ArrayLike

from tvdenoise.arrays import Array
from tvdenoise.complex_data import complex_profile
from tvdenoise.in_memory import solve_in_memory
from tvdenoise.noise.description import NoiseProfile, profile_of
from tvdenoise.options import BlockOptions, Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.containers import unwrap
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.readings import Readings
from tvdenoise.result import Record, Result
from tvdenoise.tuning.search import noise_of


def solve(
    data: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    alpha: float | None = None,
    model: str | None = None,
    beta: float | None = None,
    isotropic: bool = True,
    noise: str = "gaussian",
    gain: float | Literal["auto"] = 1.0,
    offset: float | Literal["auto"] = 0.0,
    sigma: ArrayLike | None = None,
    strength: float = 1.0,
    despike: bool = False,
    channel_axis: int | Literal["auto"] | None = "auto",
    coupling: str = "auto",
    axes: int | Sequence[int] | None = None,
    spacing: float | Sequence[float] | None = None,
    positions: ArrayLike | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    fill: bool = False,
    psf: ArrayLike | None = None,
    keep_labels: bool = False,
    formulation: str = "auto",
    method: str = "auto",
    step: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    workers: int | None = None,
    callback: Callable[[Record], object] | None = None,
) -> Result:
    """Denoise an array, and return the answer with its error bound and diagnostics.

    The answer u minimises the convex energy of a `model`, such as total variation's
    ``½ Σ (u − data)² + weight Σ |∇u|``. Data is never rescaled: `weight`, `sigma`, `tol` and
    the answer are in its units.

    Parameters
    ----------
    data : array_like
        Real or complex numbers in any number of dimensions. NaN and masked samples are missing.
        A Dask array is solved at once, in blocks, and gives a Dask array; see ``large-data.md``.
    weight : float or array_like, optional
        How much to smooth; 0 returns the data. An array must broadcast to the data. By default
        each channel and frame gets the weight of least estimated error, and flags, labels and
        angles are told from measurements; see ``numbers.md``.
    alpha : float, optional
        In place of `weight`, the mesh-independent α of Walkington's Example 1.3.
    model : {"tv", "tikhonov", "huber", "tgv", "learned", "auto"}, optional
        The penalty. The default is ``"auto"``: ``"learned"``, unless the other options rule it
        out or another model is clearly better by its estimated error. With a `weight`, `alpha`,
        `method`, `formulation` or `step`, the default is ``"tv"``. The weight of ``"learned"`` is
        the level of noise that it assumes.
    beta : float, optional
        In place of `model`, any exponent of at least 1: 1 is ``"tv"``, 2 is ``"tikhonov"``.
    isotropic : bool
        False penalises each axis on its own.
    noise : {"gaussian", "poisson", "impulse"}
        ``"poisson"`` is for counts, ``"impulse"`` for salt and pepper and other dense outliers.
    gain, offset : float or "auto"
        For ``noise="poisson"``: data = gain × counts + offset. ``"auto"`` measures them.
    sigma : float or array_like, optional
        The noise's standard deviation, or one for each channel. Estimated by default.
    strength : float
        Multiplies the automatic weight.
    despike : bool
        First interpolate over hot and dead pixels, cosmic rays and spikes. The energy and the
        error bound are those of the data so repaired; see ``spikes.md``.
    channel_axis : int, None or "auto"
        ``"auto"`` is the last axis of an (H, W, 3) or (H, W, 4) array, and otherwise None.
    coupling : {"auto", "separate", "joint", "color"}
        ``"joint"`` channels share their edges. ``"color"`` smooths luma and chroma, and leaves
        alpha alone. ``"auto"`` is ``"color"`` for an RGB(A) picture, else ``"separate"``.
    axes : int or sequence of int, optional
        The axes to smooth along; all but the channels by default. The others form a batch.
    spacing : float or sequence of float, optional
        The sample distance on each smoothed axis, by which differences are divided.
    positions : array_like, optional
        In place of `spacing`, the time or place of each sample of a signal, in order.
    bounds : (float or None, float or None), optional
        Minimise within these limits. See ``restoring.md`` for this option and the next two.
    fill : bool
        Give missing samples the values that minimise the energy.
    psf : array_like, optional
        Deblur: the data is the scene convolved with this kernel, which is centred at
        ``shape // 2`` and has one axis for each that is smoothed.
    keep_labels : bool
        Return a Series, DataFrame or DataArray like the one given.
    formulation : {"auto", "primal", "dual"}
        The problem that the method runs on.
    method : str
        ``"auto"`` is the fastest solver. By name: ``"steepest-descent"``, ``"nesterov"``,
        ``"nesterov-fixed"``, ``"fista"``, ``"similar-triangles"``, ``"adaptive"``,
        ``"heavy-ball"``, ``"subgradient"``, ``"cg"``, ``"direct"``, ``"pogm"`` or
        ``"primal-dual"``.
    step : {"auto", "armijo", "fixed"}
        ``"auto"`` is Armijo's rule for a named method.
    tol : float, optional
        Stop once the RMS distance to the exact minimiser is proved to be at most this. By
        default, 5 % of the RMS of what was removed.
    max_iter : int, optional
        The iteration at which to give up; 100,000 by default.
    workers : int, optional
        The most threads to use; by default the usable cores. The answer does not depend on it.
    callback : callable, optional
        Called with each `Record` of the history.

    Returns
    -------
    Result
        Its `data` is a new array: float32 for float16, float32 and integers of up to 16 bits,
        and otherwise float64. Complex data keeps its type.

    Raises
    ------
    ValueError, TypeError
        If the data or an option is unusable, or options contradict each other.

    Warns
    -----
    ConvergenceWarning
        If the bound did not reach `tol`.

    Examples
    --------
    >>> result = solve([0, 0, 200, 200], 20)
    >>> result.data
    array([ 10.,  10., 190., 190.])
    >>> result.converged and result.error_bound < 1e-9
    True
    """
    return _solve(**locals())


def denoise(
    data: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    alpha: float | None = None,
    model: str | None = None,
    beta: float | None = None,
    isotropic: bool = True,
    noise: str = "gaussian",
    gain: float | Literal["auto"] = 1.0,
    offset: float | Literal["auto"] = 0.0,
    sigma: ArrayLike | None = None,
    strength: float = 1.0,
    despike: bool = False,
    channel_axis: int | Literal["auto"] | None = "auto",
    coupling: str = "auto",
    axes: int | Sequence[int] | None = None,
    spacing: float | Sequence[float] | None = None,
    positions: ArrayLike | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    fill: bool = False,
    psf: ArrayLike | None = None,
    keep_labels: bool = False,
    formulation: str = "auto",
    method: str = "auto",
    step: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    workers: int | None = None,
    callback: Callable[[Record], object] | None = None,
) -> Array:
    """Denoise a signal, a picture or a volume.

    This is ``solve(...).data``; `solve` describes the options.

    Parameters
    ----------
    data : array_like
        Real or complex numbers in any number of dimensions.
    weight : float or array_like, optional
        How much to smooth, in the data's units. By default it is chosen from the data.

    Returns
    -------
    ndarray
        A new array of the data's shape, in the data's units.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> clean = np.repeat([0.0, 1.0, 0.4], 100)
    >>> noisy = rng.normal(clean, 0.1)
    >>> bool(np.std(denoise(noisy) - clean) < 0.03)
    True
    """
    return _solve(**locals()).data


def measure_noise(
    data: ArrayLike,
    *,
    channel_axis: int | Literal["auto"] | None = "auto",
    axes: int | Sequence[int] | None = None,
) -> NoiseProfile:
    """Measure the noise: its level, how it grows with brightness, and how it is correlated.

    Where noise cannot be told from fine detail, the estimate errs low.

    Parameters
    ----------
    data : array_like
        Real numbers in any number of dimensions. NaN, masks, flags and blanks are ignored.
        Of a Dask array only some patches are computed, and its frames are pooled.
    channel_axis, axes
        As for `solve`. For a batch, the profile is that of the frame with the median noise.

    Returns
    -------
    NoiseProfile

    Examples
    --------
    >>> import numpy as np
    >>> counts = np.random.default_rng(0).poisson(np.tile(np.linspace(5, 200, 256), (256, 1)))
    >>> profile = measure_noise(counts)
    >>> round(profile.sigma), profile.grows, profile.is_correlated
    (10, True, False)
    """
    data, keywords, *_ = unwrap(data, {"channel_axis": channel_axis, "axes": axes}, False)
    options = Options(**keywords)
    if _is_dask_array(data):
        from tvdenoise.blocks.arrays import sample_dask

        return noise_profile(partial(sample_dask, data), options)
    if intake.is_complex(data):
        return complex_profile(data, options)
    readings = Readings.of(intake.real_array(data), options)
    return noise_profile(partial(Prepared, readings.array), readings.options)


def noise_profile(prepare: Callable[[Options], Prepared], options: Options) -> NoiseProfile:
    """Return the noise of the data that `prepare` makes ready under some options."""
    prepared = prepare(options)
    if prepared.description.is_speckle:
        prepared = prepared.unstabilised()
    profile = profile_of(prepared, noise_of(prepared))
    # Luma and chroma show a camera's correlated noise best, but mix the channels' levels.
    if prepared.layout.planes > 1 and not profile.is_correlated:
        separate = replace(options, coupling="separate", description=prepared.description)
        return noise_profile(prepare, separate)
    return profile


def estimate_noise(
    data: ArrayLike,
    *,
    channel_axis: int | Literal["auto"] | None = "auto",
    axes: int | Sequence[int] | None = None,
) -> float | Array:
    """Estimate the standard deviation of the noise. This is ``measure_noise(...).sigma``.

    Parameters
    ----------
    data : array_like
        Real numbers in any number of dimensions.
    channel_axis, axes
        As for `solve`. Over a batch, the median of its frames' estimates is returned.

    Returns
    -------
    float or ndarray
        One value, or one for each channel, in the data's units.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(100, 5, (256, 256))
    >>> round(estimate_noise(noisy))
    5
    """
    return measure_noise(data, channel_axis=channel_axis, axes=axes).sigma


def _solve(data: ArrayLike, keep_labels: bool, **keywords: Any) -> Result:
    data, keywords, wrap, others = unwrap(data, keywords, keep_labels)
    if _is_dask_array(data):
        from tvdenoise.blocks.arrays import solve_dask

        return wrap(solve_dask(data, BlockOptions(**keywords)))
    first = solve_in_memory(data, Options(**keywords))
    rest = (solve_in_memory(batch, Options(**own, chosen=first.model)) for batch, own in others)
    return wrap(first, *rest)


def _is_dask_array(data: object) -> bool:
    # A Dask array implies that Dask is loaded, so other callers are spared the slow import.
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(data, module.Array)
