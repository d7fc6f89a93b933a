"""The figure of noise: its standard deviation against brightness, and its spectrum."""

import os
from collections.abc import Sequence

import numpy as np

from tvdenoise.noise.description import NoiseProfile
from tvdenoise.reports.figures.style import figure

_MOST_NAMED = 12


def draw_noise(
    path: str | os.PathLike[str], profiles: Sequence[tuple[Sequence[str], NoiseProfile]]
) -> None:
    """Draw profiles, each with a label for each of its channels."""
    with figure(path, (9, 3.6)) as canvas:
        curve, spectrum = canvas.subplots(1, 2)
        for labels, profile in profiles:
            rows = map(np.atleast_2d, (profile.brightness, profile.deviation, profile.spectrum))
            for label, brightness, deviation, amplitudes in zip(labels, *rows, strict=True):
                colour = {"color": label} if label in ("red", "green", "blue") else {}
                curve.plot(brightness, deviation, ".-", label=label.replace("$", r"\$"), **colour)
                spectrum.plot(profile.frequencies, amplitudes, ".-", **colour)
        curve.set(title="Noise against brightness", xlabel="value", ylabel="standard deviation")
        curve.set_ylim(0, 1.08 * curve.dataLim.ymax or 1)
        spectrum.set(title="Spectrum (level for white noise)", xlim=(0, None), ylim=(0, 1.08))
        spectrum.set(xlabel="cycles a sample", ylabel="relative amplitude")
        if 1 < len(curve.lines) <= _MOST_NAMED:
            canvas.legend(loc="outside right upper")
