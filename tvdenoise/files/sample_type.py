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
from tvdenoise.io.document import deferred_messages, log_info
from tvdenoise.io.lazy import Lazy
from tvdenoise.io.rounding import shifts_sums
from tvdenoise.io.samples import quantize
from tvdenoise.result import Result

#: Given the answers and their results, returns the input document in the output's sample type.
Chooser = Callable[[Sequence[Array | Lazy], Sequence[Result]], Document]

# Ratios of mean squares, chosen on simulated counts of 0.003 to 100 a sample. Rounding may
# add an eighth (0.5 dB) to the error that remains after denoising.
_MAX_ROUNDING_COST = 1 / 8
# The remaining error over the removed part. Estimates are raised to the minimum. Above the maximum,
# most of the noise remains or the removed part was not noise, and floats would gain little.
_MIN_REMAINING, _MAX_REMAINING = 1 / 16, 3 / 4
# The remaining error over the noise variance, where counts are so few that rounding shifts sums.
_REMAINING_AT_FEW_COUNTS = 1 / 4
_WORST_ROUNDING = 1 / 4  # the largest squared rounding error, in quantisation steps
_MIN_CHANGE = 0.15  # in steps: if no sample has changed this much, rounding loses nothing
_MAX_STEPS = 1 << 18  # up to this many steps, float32 resolves 1/32 of a step
_MAX_SAMPLES = 1 << 16  # the most samples that are examined


def chooser(job: Job, dtype: str, noisy: Document, options: Sequence[Mapping[str, Any]]) -> Chooser:
    """Return the job's `Chooser`, or raise `FileError` if the output cannot hold `dtype`."""
    if dtype == "auto":
        return partial(_choose_automatically, job, noisy, options)
    typed = noisy if dtype == "same" else _as_floats(job, noisy)
    return lambda answers, results: typed


def _as_floats(job: Job, noisy: Document) -> Document:
    if job.volume:
        return stack.as_floats(job.slices, noisy)
    return formats.as_floats(job.written_as, noisy)


def _choose_automatically(
    job: Job,
    noisy: Document,
    options: Sequence[Mapping[str, Any]],
    answers: Sequence[Array | Lazy],
    results: Sequence[Result],
) -> Document:
    is_same_format = (
        bool(job.volume) or formats.target_format(job.written_as, noisy).name == noisy.format
    )
    parts = [part if is_same_format else replace(part, step=None) for part in noisy.parts]
    if not any(map(_needs_floats, parts, answers, results, options)):
        return noisy
    # Viewers take a colour picture's white level from its sample type.
    is_type_scaled = any(part.color in ("rgb", "cmyk", "inverse") for part in parts)
    floats = None
    if not is_type_scaled or job.target.suffix.lower() == ".npy":
        with suppress(FileError), deferred_messages() as losses:
            found = _as_floats(job, noisy)
            floats = None if losses else found
    if floats:
        message = "written as float32, as rounding would undo the denoising; --dtype same rounds"
    else:
        message = "rounding to its sample type undoes some of the denoising; .npy can hold floats"
    log_info(f"{job.label}: {message}")
    return floats or noisy


def _needs_floats(
    part: Part, answer: Array | Lazy, result: Result, options: Mapping[str, Any]
) -> bool:
    """Tell whether the rounding error would be large beside the error that remains in `answer`."""
    step = part.step or float(part.samples.dtype.kind in "iu" and part.bits != 1)
    flags = [abs(flag) for flag in result.description.all_flags]
    if not step or part.alpha or max(flags, default=0) > _MAX_STEPS * step:
        return False
    removed = (result.removed / step) ** 2
    if not 0 < _MAX_ROUNDING_COST * _MIN_REMAINING * removed < _WORST_ROUNDING:
        return False

    box = middle_box(answer.shape, _MAX_SAMPLES, part.channel_axis)
    old, new = (
        np.ma.filled(data.astype(float), np.nan) / step
        for data in (replace(part, samples=part.samples[box]).data, answer[box])
    )
    present = ~np.isnan(old + new) & ~np.isin(abs(old) * step, flags)
    if not present.any() or np.nanmax(abs(old)) > _MAX_STEPS:
        return False
    origin = old[present][0] % 1
    levels, new = np.rint(np.nan_to_num(old - origin)).astype("i4"), new - origin
    if abs(new - levels)[present].max() < _MIN_CHANGE:
        return False
    cost = np.mean((quantize(new, levels, None, ()) - new)[present] ** 2)
    if result.sigma is None:
        geometry = {name: options[name] for name in ("axes", "channel_axis")}
        sigma, removed = estimate_noise(old, **geometry), np.mean((new - levels)[present] ** 2)
    else:
        sigma = result.sigma / step
    noise = float(np.mean(np.square(sigma)))
    # An ideal denoiser's removed part and remaining error are uncorrelated, so their variances add.
    remaining = max(abs(noise - removed), _MIN_REMAINING * removed)
    if remaining < _MAX_REMAINING * removed and cost > _MAX_ROUNDING_COST * remaining:
        return True
    remaining = _REMAINING_AT_FEW_COUNTS * max(noise, removed)
    return cost > _MAX_ROUNDING_COST * remaining and shifts_sums(new, levels)
