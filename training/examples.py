"""Noisy and clean pairs on which the learned model is trained, with the profile that it is told."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from training import noises, pictures, scenes
from training.cameras import Pair
from training.fields import LUMA, blur, log_uniform, random_field
from training.patterns import pattern, printed
from training.pictures import Sources
from training.signals import spoken, synthetic_signal
from training.volumes import volume
from tvdenoise.arrays import Array
from tvdenoise.discretization.colour import OPPONENT
from tvdenoise.discretization.grid import Grid
from tvdenoise.models.learned.conditions import Conditions
from tvdenoise.noise.measure import measure
from tvdenoise.noise.patterns import checked
from tvdenoise.noise.profile import NoiseEstimate

# Measuring needs a large picture. So many are kept, and each gives about this many cuts.
_STOCK, _CUTS, _SIDES = 150, 8, (128, 192, 192, 256)


class Example(NamedTuple):
    """Arrays shaped (planes, *space); `noise` is the noise's deviation at each sample."""

    noisy: Array
    clean: Array
    noise: Array
    conditions: Conditions
    #: Whether the scene is empty but for a few marks, which the loss then heeds one by one.
    is_plain: bool = False


def picture_examples(rng: Generator, sources: Sources, side: int, planes: int) -> Iterator[Example]:
    """Yield grey pictures, or the luma and chroma of coloured ones."""
    stock: list[Example] = []
    while True:
        if rng.random() < (0.5 if planes == 1 else 0.45):
            steps = [1, 1]
            if rng.random() < 0.03:
                steps[rng.integers(2)] = int(rng.integers(2, 4))
            clean = _scene(rng, sources, side * max(steps), planes)[:: steps[0], :: steps[1]]
            yield _with_white_noise(rng, to_planes(clean[:side, :side]), tuple(map(float, steps)))
            continue
        while len(stock) < _STOCK // 3 or rng.random() < 1 / _CUTS:
            is_plain, size = rng.random() < (0.3 if planes == 1 else 0.15), int(rng.choice(_SIDES))
            pair = _plain(rng, size, planes) if is_plain else _detected(rng, sources, size, planes)
            found = _measured(to_planes(pair[0]), to_planes(pair[1]), (1.0, 1.0))
            stock = [*(each._replace(is_plain=is_plain) for each in found), *stock][:_STOCK]
        yield _cut(rng, stock[rng.integers(len(stock))], side)


def _scene(rng: Generator, sources: Sources, side: int, planes: int) -> Array:
    if rng.random() < 0.08:
        tint = np.float32(rng.uniform(0.4, 1, planes)) if planes > 1 else 1
        return np.asarray(pattern(rng, side)[..., None] * tint)
    picture = scenes.photograph(rng, sources.photos, side, 1 if rng.random() < 0.4 else None)
    if planes == 1:
        picture = picture @ LUMA
    elif rng.random() < 0.3:
        picture = picture[..., rng.permutation(3)]
    return picture if rng.random() < 0.9 else 1 - picture


def _detected(rng: Generator, sources: Sources, side: int, channels: int) -> Pair:
    """Return any scene under any noise."""
    if rng.random() < (0.13 if channels == 1 else 0.03):
        # Under weak noise, much of what is measured may be the subject's own grain.
        clean, sigma = _scene(rng, sources, side, channels), log_uniform(rng, 0.7, 4) / 255
        grain = rng.standard_normal((side, side, 1), np.float32)
        grain = blur(grain, rng.choice([0, 0, rng.uniform(0.4, 0.9)]))
        clean = clean + np.float32(sigma * rng.uniform(0.7, 2.2)) * grain / grain.std()
        return clean + sigma * rng.standard_normal(clean.shape, np.float32), clean
    pair = pictures.pair(rng, sources, side, channels)
    # Both get the same hot pixels and masks, which are not noise.
    seed = rng.integers(1 << 62)
    noisy, clean = (pictures.spoiled(np.random.default_rng(seed), each) for each in pair)
    return noisy, clean


def _plain(rng: Generator, side: int, channels: int) -> Pair:
    """Return a scene on which false structure would show, under any noise."""
    ground = scenes.drawing(rng, side) if rng.random() < 0.6 else np.float32(rng.uniform(0.05, 0.8))
    ground = (ground + rng.choice([0, 0.02]) * random_field(rng, side, 4))[..., None]
    tint = np.float32(rng.uniform(0.4, 1, channels))
    odds = {detector: own[channels // 3] + 3.0 for detector, own in pictures.DETECTORS.items()}
    odds |= {noises.weak: 0, noises.white: 35, noises.heavy: 14, noises.tomographic: 14}
    detector = list(odds)[
        rng.choice(len(odds), p=np.divide(list(odds.values()), sum(odds.values())))
    ]
    seed, kind = rng.integers(1 << 62), rng.choice(3, p=[0.33, 0.45, 0.22])
    noisy, clean = pictures.recorded(np.random.default_rng(seed), detector, ground * tint, channels)
    if kind == 0:
        return noisy, clean
    # The same detector again, on faint spots or print that are about as high as its noise.
    if kind == 1:
        faint = (
            scenes.spots(rng, (side, side)) * log_uniform(rng, 1.5, 8) * rng.choice([1, 1, 1, -1])
        )
    else:
        faint = blur(printed(rng, side, 28) / 255, rng.uniform(0, 0.8)) * log_uniform(rng, 0.7, 3)
        faint *= rng.choice([1, -1, -1])
    scene = (ground + np.std(noisy - clean) * faint[..., None]) * tint
    return pictures.recorded(np.random.default_rng(seed), detector, scene, channels)


def _measured(noisy: Array, clean: Array, spacing: tuple[float, ...]) -> list[Example]:
    """Pair the data with the profile that the package measures, unless it finds no noise."""
    data, grid = noisy[:, None], Grid(noisy.shape[1:], spacing)
    noise = checked(measure(data, grid, len(noisy)), data, grid)
    if not (noise.sigma > 1e-5).all():
        return []
    deviations = noise.relative_deviation(data, grid.ndim)[:, 0].T * np.float32(noise.sigma)
    deviations = np.broadcast_to(deviations.T, noisy.shape)
    return [Example(noisy, clean, deviations, Conditions(noise.estimates, noise.axes, spacing))]


def _cut(rng: Generator, example: Example, side: int) -> Example:
    """Cut a square or a cube, reflected at random."""
    starts = rng.integers(np.subtract(example.noisy.shape[1:], side - 1))
    box = (slice(None), *(slice(start, start + side) for start in starts))
    flipped = tuple(1 + np.flatnonzero(rng.integers(2, size=len(starts))))
    noisy, clean, noise = (np.flip(array[box], flipped) for array in example[:3])
    return example._replace(noisy=noisy, clean=clean, noise=noise)


def to_planes(picture: Array) -> Array:
    """Turn (side, side, channels) into grey, or luma and chroma, with the planes first."""
    planes = picture @ OPPONENT.T if picture.shape[2] == 3 else picture
    return np.ascontiguousarray(np.moveaxis(planes, 2, 0), np.float32)


def volume_examples(rng: Generator, sources: Sources, side: int) -> Iterator[Example]:
    """Yield volumes, at times with thick slices, under white noise or that of a detector."""
    stock: list[Example] = []
    while True:
        while len(stock) < _STOCK // 5 or rng.random() < 1 / _CUTS:
            stock = [*_scan(rng, sources, 2 * side), *stock][:_STOCK]
        example = _cut(rng, stock[rng.integers(len(stock))], side)
        if rng.random() < 0.55:
            example = _with_white_noise(rng, example.clean, example.conditions.spacing)
        yield example


def _scan(rng: Generator, sources: Sources, side: int) -> list[Example]:
    across, spacing = int(rng.integers(3)), [1.0, 1.0, 1.0]
    if rng.random() < 0.25:
        spacing[across] = log_uniform(rng, 1, 5)
    clean = volume(rng, sources.photos, side, tuple(spacing))
    if rng.random() < 0.08:
        clean = 0.3 + log_uniform(rng, 0.01, 0.5) * scenes.spots(rng, clean.shape) * rng.integers(2)
    # A detector takes the slices for its channels. With equal spacing they are measured across 0.
    across *= spacing[across] > 1
    kinds = [noises.shot, noises.photons, noises.rician, noises.heavy, noises.tomographic]
    detector = [*kinds, noises.shot, noises.rician, noises.uneven, noises.correlated][
        rng.integers(9)
    ]
    noisy, clean = detector(rng, np.moveaxis(np.float32(clean.clip(0, 1)), across, 2))
    if rng.random() < 0.1:  # Slices that overlap.
        noisy = clean + ndimage.gaussian_filter1d(noisy - clean, rng.uniform(0.3, 0.8))
    noisy, clean = (np.float32(np.moveaxis(each, 2, across))[None] for each in (noisy, clean))
    return _measured(noisy, clean, tuple(spacing))


def signal_examples(rng: Generator, voices: Sequence[Array], batch: int) -> Iterator[Example]:
    """Yield batches of signals of one length, with signal-to-noise ratios from −6 to 40 dB."""
    while True:
        size = 3072 if rng.random() < 0.65 else int(log_uniform(rng, 12, 2048))
        found: list[Example] = []
        while len(found) < batch:
            found += _signal(rng, voices, size)
        yield from found


def _signal(rng: Generator, voices: Sequence[Array], size: int) -> list[Example]:
    if size > 2048 and rng.random() < 0.35:
        clean = spoken(rng, voices, size)
    else:  # Some short records hold as much as a long one.
        step = int(rng.choice([1, 1, max(256 // size, 1)]))
        clean = synthetic_signal(rng, max(size, 256))[::step][:size] * (rng.random() > 0.03)
    clean = np.float32(clean[None])
    sigma = log_uniform(rng, 0.01, 2) if rng.random() < 0.5 else log_uniform(rng, 0.1, 0.7)
    noise, kind = rng.normal(size=clean.shape), rng.choice(4, p=[0.76, 0.08, 0.08, 0.08])
    if kind == 1:
        noise = rng.standard_t(log_uniform(rng, 2.8, 10), clean.shape)
    elif kind == 2:
        noise = ndimage.gaussian_filter1d(noise, log_uniform(rng, 0.4, 1.2)) + 0.05 * noise
    elif kind == 3:
        noise *= np.sqrt(clean - clean.min() + log_uniform(rng, 0.01, 1) * np.ptp(clean) + 1e-6)
    noisy = np.float32(clean + sigma * noise / (noise.std() if kind else 1))
    if kind or rng.random() < 0.6:
        return _measured(noisy, clean, (1.0,))
    told = Conditions([NoiseEstimate(sigma)], (0,), (1.0,))
    return [Example(noisy, clean, np.full(clean.shape, sigma, np.float32), told)]


def _with_white_noise(rng: Generator, clean: Array, spacing: tuple[float, ...]) -> Example:
    """Add white noise, whose level is known, or is told with an error as large as its doubt."""
    sigma = log_uniform(rng, 2 if rng.random() < 0.2 else 12, 60) / 255
    noisy = clean + sigma * rng.standard_normal(clean.shape, np.float32)
    doubt = rng.choice([0, log_uniform(rng, 0.005, 0.04)], p=[0.3, 0.7])
    told = NoiseEstimate(sigma * rng.lognormal(doubt / 2, doubt), doubt=doubt)
    noise = np.full(clean.shape, told.sigma, np.float32)
    return Example(noisy, clean, noise, Conditions([told] * len(clean), (0,), spacing))
