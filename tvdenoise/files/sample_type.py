"""``--dtype``: whether an output keeps its input's sample type, or holds float32."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tvdenoise.api import estimate_noise
from tvdenoise.arrays import Array
from tvdenoise.discretization.patches import middle_box
from tvdenoise.files.paths import Job
from tvdenoise.io import Document, FileError, Part, formats, stack
from tvdenoise.io.document import held_back, note
from tvdenoise.io.lazy import Lazy
from tvdenoise.io.rounding import shifts_sums
from tvdenoise.io.samples import quantize
from tvdenoise.result import Result

#: Given the answers and their results, returns the input in the type that they are to take.
Chooser = Callable[[Sequence[Array | Lazy], Sequence[Result]], Document]

# Ratios of mean squares, chosen on simulated counts of 0.003 to 100 a sample. Rounding may
# add an eighth, 0.5 dB, to the error that is left.
_AFFORDABLE = 1 / 8
# That error is taken to be at least the first share of what was removed. Above the second, either
# most of the noise stays or what went was no noise, and floats would gain little.
_LEAST_LEFT, _MOST_LEFT = 1 / 16, 3 / 4
# Where counts are so few that rounding shifts sums, that error is this share of their noise.
_LEFT_OF_FEW_COUNTS = 1 / 4
_WORST_ROUNDING = 1 / 4  # in steps, of a half that goes up or down
_SLIGHTEST = 0.15  # in steps: if no sample has moved this far, there is nothing to undo
_MOST_STEPS = 1 << 18  # up to which float32 resolves a thirtieth of one
_JUDGED = 1 << 16  # samples


def chooser(job: Job, dtype: str, noisy: Document, options: Sequence[Mapping[str, Any]]) -> Chooser:
    """Return what picks the type after the solve, or raise `FileError` if `dtype` cannot be met."""
    if dtype == "auto":
        return partial(_chosen, job, noisy, options)
    typed = noisy if dtype == "same" else _as_floats(job, noisy)
    return lambda answers, results: typed


def _as_floats(job: Job, noisy: Document) -> Document:
    if job.volume:
        return stack.as_floats(job.slices, noisy)
    return formats.as_floats(job.written_as, noisy)


def _chosen(
    job: Job,
    noisy: Document,
    options: Sequence[Mapping[str, Any]],
    answers: Sequence[Array | Lazy],
    results: Sequence[Result],
) -> Document:
    is_own_format = (
        bool(job.volume) or formats.target_format(job.written_as, noisy).name == noisy.format
    )
    parts = [part if is_own_format else replace(part, step=None) for part in noisy.parts]
    if not any(map(_is_undone, parts, answers, results, options)):
        return noisy
    # Viewers take the white of a colour picture from its type.
    is_shown = any(part.color in ("rgb", "cmyk", "inverse") for part in parts)
    floats = None
    if not is_shown or job.target.suffix.lower() == ".npy":
        with suppress(FileError), held_back() as losses:
            found = _as_floats(job, noisy)
            floats = None if losses else found
    if floats:
        said = "written as float32, as rounding would undo the denoising; --dtype same rounds"
    else:
        said = "rounding to its sample type undoes some of the denoising; .npy can hold floats"
    note(f"{job.label}: {said}")
    return floats or noisy


def _is_undone(
    part: Part, answer: Array | Lazy, result: Result, options: Mapping[str, Any]
) -> bool:
    """Tell whether rounding would cost much beside the error that is left in an answer."""
    step = part.step or float(part.samples.dtype.kind in "iu" and part.bits != 1)
    if not step or part.alpha:
        return False
    removed = (result.removed / step) ** 2
    if not 0 < _AFFORDABLE * _LEAST_LEFT * removed < _WORST_ROUNDING:
        return False

    box = middle_box(answer.shape, _JUDGED, part.channel_axis)
    old, new = (
        np.ma.filled(data.astype(float), np.nan) / step
        for data in (replace(part, samples=part.samples[box]).data, answer[box])
    )
    present = ~np.isnan(old + new)
    if not present.any() or abs(old[present]).max() > _MOST_STEPS:
        return False
    origin = old[present][0] % 1
    levels, new = np.rint(np.nan_to_num(old - origin)).astype("i4"), new - origin
    if abs(new - levels)[present].max() < _SLIGHTEST:
        return False
    cost = np.mean((quantize(new, levels, None, ()) - new)[present] ** 2)
    if result.sigma is None:
        reading = {name: options[name] for name in ("axes", "channel_axis")}
        sigma, removed = estimate_noise(old, **reading), np.mean((new - levels)[present] ** 2)
    else:
        sigma = result.sigma / step
    noise = float(np.mean(np.square(sigma)))
    # What an ideal denoiser removes is uncorrelated with what it leaves, so their squares add up.
    left = max(abs(noise - removed), _LEAST_LEFT * removed)
    if left < _MOST_LEFT * removed and cost > _AFFORDABLE * left:
        return True
    left = _LEFT_OF_FEW_COUNTS * max(noise, removed)
    return cost > _AFFORDABLE * left and shifts_sums(new, levels)
