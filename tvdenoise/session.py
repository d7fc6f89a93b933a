"""Many solves of one array, as a preview makes them."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from tvdenoise.arrays import Array, Box
from tvdenoise.background import report_record, report_step
from tvdenoise.in_memory import Cached, solve_in_memory
from tvdenoise.noise.description import profile_of
from tvdenoise.noise.profile import Noise
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.readings import Readings
from tvdenoise.result import Result
from tvdenoise.solvers.warm_start import WarmStart
from tvdenoise.tuning.counts import calibrated
from tvdenoise.tuning.search import noise_of
from tvdenoise.tuning.settings import Settings, settle_options

#: The step that a task reports once noise and weight are known.
SOLVING = "solving"


class Samples(Protocol):
    """An array, or a file that is read a box at a time."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""

    def __getitem__(self, box: Box, /) -> Array: ...


class Session:
    """Solves one array, or boxes of it, under any model and strength.

    The noise is measured once, each model's weight is chosen once, and a solve starts from the
    last one where that saves time. In a `BackgroundTask` it reports progress and can be cancelled.
    Only one thread may use it at a time.

    Parameters
    ----------
    data : array or Samples
        It must not change during the session.
    options : Options
        All but the model and the strength. The weight is automatic.
    sample : callable, optional
        For data that does not fit in memory: prepares representative patches of it.

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(np.tri(64), 0.1)
    >>> session = Session(noisy, Options())
    >>> whole = session.solve("tv")
    >>> corner = session.solve("tv", 2, (slice(0, 32), slice(0, 48)))
    >>> corner.data.shape, corner.weight / whole.weight
    ((32, 48), 2.0)
    """

    def __init__(
        self, data: Samples, options: Options, sample: Callable[[], Prepared] | None = None
    ) -> None:
        self.layout = Layout.of(data.shape, options)
        self._data, self._sample = data, sample
        # Fix the options that were inferred from the shape, since a box's shape may suggest others.
        roles: Any = {"channel_axis": self.layout.channel_axis, "coupling": self.layout.coupling}
        self._options = replace(options, callback=report_record, **roles)
        self._settings: dict[str, Settings] = {}
        self._start = WarmStart()

    def describe_noise(self) -> str:
        """Return a phrase such as ``"noise of 12.1, growing with brightness"``."""
        profile = profile_of(self._prepared, self._noise)
        level = f"{np.max(profile.sigma):.3g}"
        others = {
            "poisson": f"shot noise of about {level} at the mean brightness",
            "impulse": f"noise of about {level} between the outliers",
        }
        noise = others.get(self._options.noise) or profile.describe()
        if self._prepared.description.is_speckle:
            noise = f"noise of about {level} at the mean brightness"
        return "; ".join([noise, *self._prepared.description.phrases()])

    def solve(self, model: str, strength: float = 1.0, box: Box | None = None) -> Result:
        """Denoise the array, or a box of it with the whole array's weight and noise.

        A box has a slice with a start and a stop for each axis. It must hold all of any coupled
        channels, and more than one sample along each axis that is smoothed. Near an edge of the box
        the answer differs from the whole array's, so leave a margin. A box of angles, or of a
        colour mosaic, gets a weight of its own.
        """
        replace(self._options, model=model, strength=strength)  # Refuses before any long work.
        box = box or tuple(slice(0, length) for length in self._data.shape)
        axis, found = self.layout.channel_axis, self._prepared.description
        settings = None if found.needs_whole else self._settle(model)
        options = replace(self._options, model=model, strength=strength)
        if options.positions is not None:
            places = np.asarray(options.positions)[box[self.layout.space[0]]]
            options = replace(options, positions=places)
        options = replace(options, description=found if axis is None else found.select(box[axis]))
        report_step(SOLVING)
        cached = None if settings is None else self._cached(settings, box, strength, options)
        return solve_in_memory(self._data[box], options, cached=cached)

    @cached_property
    def _prepared(self) -> Prepared:
        report_step("reading")
        if self._sample:
            return self._sample()
        array = intake.real_array(self._data[tuple(slice(0, n) for n in self._data.shape)])
        readings = Readings.of(array, self._options)
        options = calibrated(readings.array, readings.options)
        self._options = replace(self._options, gain=options.gain, offset=options.offset)
        return Prepared(readings.array, options)

    @cached_property
    def _noise(self) -> Noise:
        prepared = self._prepared
        report_step("measuring the noise")
        noise = noise_of(prepared, self._options.noise == "impulse")
        if (sigma := self._options.sigma) is None:
            return noise
        return noise.with_sigma(prepared.scaling.scaled_sigma(sigma))

    def _settle(self, model: str) -> Settings:
        if model not in self._settings:
            noise = self._noise
            report_step("choosing the model" if model == "auto" else "choosing the weight")
            options = replace(self._options, model=model)
            self._settings[model] = settle_options(self._prepared, options, lambda: noise)
        return self._settings[model]

    def _cached(self, settings: Settings, box: Box, strength: float, options: Options) -> Cached:
        """Restrict the whole array's scaling and settings to a box."""
        assert settings.noise is not None
        assert settings.sigma is not None
        whole = self._prepared.layout
        layout = Layout.of(tuple(part.stop - part.start for part in box), options)
        numbers = np.arange(len(self._prepared.scaling.scale) * whole.channels)
        numbers = layout.broadcast(
            "items", _cut(whole.report(numbers.reshape(-1, whole.channels)), box)
        )
        frames, channels = np.divmod(numbers.reshape(len(numbers), -1).astype(int), whole.channels)
        frames, channels = frames[:, : layout.used], channels[:, : layout.used]
        items = (
            frames[:, 0] if whole.coupling == "joint" else (frames * whole.used + channels).ravel()
        )
        axes = sorted(layout.space.index(whole.space[axis]) for axis in settings.noise.axes)
        settings = settings._replace(
            weight=_cut(settings.weight, box) * strength,
            sigma=_cut(settings.sigma, box),
            noise=replace(settings.noise.select(items), axes=tuple(axes)),
        )
        scaling = self._prepared.scaling.select(layout, frames, channels)
        return Cached(scaling, settings, self._start)


def _cut(values: float | Array, box: Box) -> float | Array:
    """Slice values that broadcast to the whole array, so that they broadcast to the box."""
    if not isinstance(values, np.ndarray):
        return values
    pairs = zip(box[-values.ndim :], values.shape, strict=True)
    return values[tuple(part if length > 1 else slice(None) for part, length in pairs)]
