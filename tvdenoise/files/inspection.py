"""The noise of a file, and the options that suit it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tvdenoise import io
from tvdenoise.api import noise_profile
from tvdenoise.arrays import Array
from tvdenoise.complex_data import complex_profile
from tvdenoise.discretization.patches import cut_patches, middle_box, patch_corners, patch_shape
from tvdenoise.files import layout
from tvdenoise.files.job import open_input
from tvdenoise.files.paths import Job
from tvdenoise.files.request import Request
from tvdenoise.io import large
from tvdenoise.noise.description import NoiseProfile
from tvdenoise.noise.patterns import LEVELS
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.preprocessing.description import Description
from tvdenoise.preprocessing.layout import Layout
from tvdenoise.preprocessing.prepared import Prepared
from tvdenoise.readings import Readings
from tvdenoise.tuning.counts import calibrated, fit_counts
from tvdenoise.tuning.outliers import without_outliers

_MOST_SAMPLES, _MOST_NAMED = 1 << 24, 12
_ROLES = "axes", "channel_axis", "coupling", "description"
# A spike is this many σ from the median of its neighbours. Chosen by judgement.
_SPIKE_SIGMAS = 10.0
# The fraction of them that --despike leaves, above which --noise impulse is suggested.
_DENSE_SPIKES = 0.03
# The fraction of spikes above which --despike is suggested, by whether the data is a signal.
# Pictures need more, since glints look like spikes. Set on the training photographs.
_FEW_SPIKES, _DESPIKED_SAMPLES = {True: 1e-4, False: 5e-4}, 1 << 20
# The noise of an MRI's magnitude grows too, but by no more than 1.53 from Rayleigh to Gaussian.
_SHOT_GROWTH = 2.0
_SCANS = "DICOM", "NIfTI"  # They hold reconstructions, which are no counts whatever their noise.


@dataclass(frozen=True, eq=False)
class NoiseReport:
    """The noise of one array of a file.

    Attributes
    ----------
    name, heading : str
        The file's name, and a description of the array.
    channels : list of str
        The name of each of the profile's rows.
    advice : dict
        Flags that suit the noise, each with its reason.
    description : Description
        What the numbers were taken for.
    """

    name: str
    heading: str
    channels: list[str]
    profile: NoiseProfile
    advice: dict[str, str]
    description: Description

    def lines(self) -> Iterator[str]:
        """Yield the report as sentences."""
        profile = self.profile
        if self.description.is_all_labels:
            yield "Its values are exact codes with no noise around them; denoise leaves it alone."
            return
        yield f"Found {profile.describe()}."
        if 1 < len(self.channels) <= _MOST_NAMED:
            levels = zip(self.channels, np.ravel(profile.sigma), strict=True)
            yield "Its standard deviation: " + ", ".join(f"{n} {s:.3g}" for n, s in levels) + "."
        if profile.grows:
            dark, bright = np.atleast_2d(profile.deviation).mean(axis=0)[[0, -1]]
            yield f"It is {dark:.3g} in the darkest parts and {bright:.3g} in the brightest."
        if profile.is_correlated:
            yield f"Neighbours correlate by {np.max(profile.correlation):.2f}."
        for flags, reason in self.advice.items():
            yield f"Try {flags}: {reason}."
        if not self.advice:
            yield "There is nothing to remove, unless --sigma gives a level that you know."

    def labels(self, with_name: bool) -> list[str]:
        """Return a legend's entry for each channel."""
        return [f"{self.name} {label}".strip() if with_name else label for label in self.channels]

    def record(self) -> dict[str, Any]:
        """Return the report as a dictionary for JSON."""
        words = {"description": self.profile.describe(), "suggested": list(self.advice)}
        return {
            "channels": self.channels,
            **asdict(self.profile),
            **words,
        } | self.description.record()


def inspect_job(job: Job, request: Request) -> list[NoiseReport]:
    """Measure the noise in each array of an input; in a very large array, only in the middle."""
    reports = []
    document = open_input(job, request)
    for part in document.parts:
        options = layout.solve_options(large.placeholder(part), request)
        data = _middle(part, options["channel_axis"]).data
        roles = Options(**{name: options[name] for name in _ROLES if name in options})
        readings = Readings.of(intake.real_array(np.real(data)), roles)
        outliers = 0.0
        if intake.is_complex(data):
            profile, found = complex_profile(data, roles), roles.description
        else:
            found = calibrated(readings.array, readings.options).description
            readings, outliers = _without_spikes(readings, roles)
            profile = noise_profile(partial(Prepared, readings.array), readings.options)
        count = np.size(profile.sigma)
        channels = [f"channel {k + 1}" for k in range(count)] if count > 1 else [""]
        if part.color == "rgb" and count == 3:
            channels = ["red", "green", "blue"]
        elif len(part.names) == count and (part.summary or count > 1):
            channels = list(part.names)
        advice = dict(_advice(readings, profile, outliers, found, document.format))
        heading = layout.heading(part, options, found)
        reports.append(NoiseReport(job.source.name, heading, channels, profile, advice, found))
    return reports


def _middle(part: io.Part, channel_axis: int | str | None) -> io.Part:
    box = middle_box(part.samples.shape, _MOST_SAMPLES, channel_axis)
    return replace(part, samples=part.samples[box])


def _without_spikes(readings: Readings, roles: Options) -> tuple[Readings, float]:
    """Return the despiked middle and its fraction of spikes; if they are few, what was given."""
    array, axes = readings.original, readings.layout
    middle = array[middle_box(array.shape, _DESPIKED_SAMPLES, axes.channel_axis)]
    repaired = Readings.of(middle, replace(roles, despike=True))
    fraction = float(np.mean(np.asarray(repaired.spikes)))
    return (repaired, fraction) if fraction > _FEW_SPIKES[len(axes.space) == 1] else (readings, 0.0)


def _advice(
    readings: Readings, profile: NoiseProfile, outliers: float, found: Description, form: str | None
) -> Iterator[tuple[str, str]]:
    data = readings.array.astype(np.float32)
    axes = tuple(sorted(Layout.of(data.shape, readings.options).space))
    if not found.is_speckle:  # Its long tail is neither outliers nor counts.
        spikes = _spike_fraction(data, axes, float(np.max(profile.sigma)))
        if spikes > _DENSE_SPIKES and profile.doubt != LEVELS:  # A lone bit is no outlier.
            yield "--noise impulse", f"about {100 * spikes:.2g} % of the samples are lone spikes"
        elif outliers:
            yield "--despike", f"about {100 * outliers:.2g} % of the samples are outliers"
    if not np.any(profile.sigma):
        return
    if found.is_speckle or form in _SCANS:
        return
    is_shot = np.max(profile.deviation) > _SHOT_GROWTH * np.min(profile.deviation)
    if profile.grows and is_shot and not profile.is_correlated and np.size(profile.sigma) == 1:
        values = data.ravel()[:: 1 + data.size // 100_003]
        try:
            gain, offset = fit_counts(profile, values[~np.isnan(values)])
        except ValueError:  # The noise grows with brightness, but not as Poisson noise does.
            return
        yield (
            f"--noise poisson --gain {gain:.3g} --offset {offset:.3g}",
            "it keeps the total count, and total variation needs it for shot noise",
        )


def _spike_fraction(data: Array, axes: tuple[int, ...], sigma: float) -> float:
    items = np.moveaxis(data, axes, range(-len(axes), 0))
    items = items.reshape(-1, 1, *items.shape[-len(axes) :])
    patch = patch_shape(items.shape[2:], 4096)
    patches = cut_patches(
        items[:: 1 + len(items) // 8], patch, patch_corners(items.shape[2:], patch, 8)
    )
    patches = patches.reshape(-1, *patch)
    patches = patches[~np.isnan(patches).any(axis=tuple(range(1, patches.ndim)))]
    if not patches.size:
        return 0.0
    residuals = np.abs(patches - without_outliers(patches, len(axes)))
    # Dense outliers inflate σ, so it is heeded only where most samples tie, as few counts do.
    sigma *= float(np.mean(np.diff(patches) == 0) > 0.5)
    return float(np.mean(residuals > max(_SPIKE_SIGMAS * sigma, 0.1 * np.ptp(patches))))
