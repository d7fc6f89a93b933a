"""Many solves of one array, as a preview makes them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.background import report_record, report_step
from tvdenoise.noise.description import profile_of
from tvdenoise.noise.profile import Noise
from tvdenoise.options import Options
from tvdenoise.pipeline import solve_in_memory
from tvdenoise.result import Result
from tvdenoise.routes.warm import WarmStart
from tvdenoise.staging import intake, models
from tvdenoise.staging.layout import Layout
from tvdenoise.staging.stage import Stage
from tvdenoise.staging.transforms import OPPONENT
from tvdenoise.tuning.counts import calibrated
from tvdenoise.tuning.search import noise_of
from tvdenoise.tuning.settings import Settings, settle_options

Box = tuple[slice, ...]

#: The step that a task reports once noise and weight are known.
SOLVING = "solving"
#: The models to offer, with their names for people.
TITLES = {
    "auto": "Auto",
    "tv": "Total variation",
    "learned": "Learned",
    "tikhonov": "Tikhonov",
    "huber": "Huber",
    "tgv": "TGV",
}


class Samples(Protocol):
    """An array, or a file that is read a box at a time."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""

    def __getitem__(self, box: Box, /) -> Array: ...


class Session:
    """Solves one array, or boxes of it, under any model and strength.

    The noise is measured once, each model's weight is chosen once, and a solve starts from the
    last one where that saves time. In a `background.Task` it reports progress and can be cancelled.
    Only one thread may use it at a time.

    Parameters
    ----------
    data : array or Samples
        It must not change during the session.
    options : Options
        All but the model and the strength. The weight is automatic.
    sample : callable, optional
        For data beyond memory: stages the patches that stand for the whole.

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
        self, data: Samples, options: Options, sample: Callable[[], Stage] | None = None
    ) -> None:
        self.layout = Layout.of(data.shape, options)
        self._data, self._sample = data, sample
        # What was left to the shape must not be judged again on that of a box.
        roles: Any = {"channel_axis": self.layout.channel_axis, "coupling": self.layout.coupling}
        self._options = replace(options, callback=report_record, **roles)
        self._settings: dict[str, Settings] = {}
        self._start = WarmStart()

    def describe_noise(self) -> str:
        """Return a phrase such as ``"noise of 12.1, growing with brightness"``."""
        profile = profile_of(self._stage, self._noise)
        level = f"{np.max(profile.sigma):.3g}"
        others = {
            "poisson": f"shot noise of about {level} at the mean brightness",
            "impulse": f"noise of about {level} between the outliers",
        }
        return others.get(self._options.noise) or profile.describe()

    def solve(self, model: str, strength: float = 1.0, box: Box | None = None) -> Result:
        """Denoise the array, or a box of it with the weight and noise of the whole.

        A box has a slice with a start and a stop for each axis. It must hold all of any coupled
        channels, and more than one sample along each axis that is smoothed. Near a cut through
        space the answer differs from that of the whole, so leave a margin.
        """
        replace(self._options, model=model, strength=strength)  # Refuses before any long work.
        box = box or tuple(slice(0, length) for length in self._data.shape)
        settings = self._settle(model)
        options = replace(self._options, model=model, strength=strength)
        if options.positions is not None:
            places = np.asarray(options.positions)[box[self.layout.space[0]]]
            options = replace(options, positions=places)
        report_step(SOLVING)
        known = _Carried(self._stage, settings, box, strength, self._start)
        return solve_in_memory(self._data[box], options, known=known)

    @cached_property
    def _stage(self) -> Stage:
        report_step("reading")
        if self._sample:
            return self._sample()
        array = intake.real_array(self._data[tuple(slice(0, n) for n in self._data.shape)])
        self._options = calibrated(array, self._options)
        return Stage(array, self.layout, self._options)

    @cached_property
    def _noise(self) -> Noise:
        stage = self._stage
        report_step("measuring the noise")
        noise = noise_of(stage, self._options.noise == "impulse")
        if (sigma := self._options.sigma) is None:
            return noise
        return noise.with_sigma(models.staged_sigma(stage, np.asarray(sigma)))

    def _settle(self, model: str) -> Settings:
        if model not in self._settings:
            noise = self._noise
            report_step("choosing the model" if model == "auto" else "choosing the weight")
            options = replace(self._options, model=model)
            self._settings[model] = settle_options(self._stage, options, noise)
        return self._settings[model]


@dataclass(frozen=True, eq=False)
class _Carried:
    """The settings of the whole, for a box that is staged in units of its own."""

    whole: Stage
    chosen: Settings
    box: Box
    strength: float
    start: WarmStart

    def settings(self, stage: Stage) -> Settings:
        whole, chosen, layout = self.whole, self.chosen, stage.layout
        assert chosen.noise is not None
        assert chosen.sigma is not None
        numbers = whole.layout.report(whole.from_items(np.arange(len(whole.data))))
        items = stage.to_items(layout.spread("items", self._cut(numbers)))[:, 0].ravel().astype(int)

        gains = stage.stabilising_gain / whole.stabilising_gain[items]
        factors = gains * whole.scale[items] / stage.scale
        shifts = (gains * _centres(whole)[items] - _centres(stage)) / stage.scale
        axes = sorted(layout.space.index(whole.layout.space[axis]) for axis in chosen.noise.axes)
        readings = [chosen.noise.readings[item] for item in items]
        noise = replace(chosen.noise, readings=readings, axes=tuple(axes)).in_units(factors, shifts)

        weight = self._cut(chosen.weight) * self.strength
        if (gains != 1).any():
            weight = weight * layout.report(stage.from_items(gains**chosen.model.weight_degree))
        return Settings(chosen.model, weight, self._cut(chosen.sigma), noise.sigma, noise)

    def _cut(self, values: float | Array) -> float | Array:
        """Cut what broadcasts to the whole, so that it broadcasts to the box."""
        if not isinstance(values, np.ndarray):
            return values
        pairs = zip(self.box[-values.ndim :], values.shape, strict=True)
        return values[tuple(part if length > 1 else slice(None) for part, length in pairs)]


def _centres(stage: Stage) -> Array:
    """Return the brightness that is 0 for each item. Colours all go by their luma."""
    if stage.layout.coupling == "color":
        return np.repeat(stage.centres @ OPPONENT[0], 3)
    return np.asarray(stage.to_items(stage.centres)[:, 0], float)
