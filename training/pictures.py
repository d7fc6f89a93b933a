"""A scene of any kind, seen by any detector: what the networks are trained on."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from training import noises, scenes
from training.cameras import Pair, camera, compressed
from training.fields import LUMA, blur, log_uniform, random_field, stretched
from training.patterns import pattern
from training.volumes import volume
from tvdenoise.arrays import Array

Detector = Callable[[Generator, Array], Pair]

# How often each kind of noise is drawn: on grey pictures, on colour ones, and on dense patterns.
DETECTORS: dict[Detector, tuple[int, int, int]] = {
    noises.weak: (15, 13, 64),
    noises.white: (17, 11, 16),
    noises.heavy: (3, 1, 0),
    noises.shot: (13, 5, 8),
    noises.photons: (10, 2, 0),
    noises.rician: (3, 0, 0),
    noises.correlated: (9, 4, 3),
    noises.mosaic: (7, 2, 0),
    noises.speckle: (5, 0, 0),
    noises.tomographic: (4, 0, 1),
    noises.uneven: (3, 1, 1),
    noises.jpeg: (3, 4, 2),
    camera: (8, 57, 5),
}


class Sources(NamedTuple):
    """Clean photographs and micrographs, in 8-bit RGB."""

    photos: Sequence[Array]
    micrographs: Sequence[Array]

    @classmethod
    def load(cls, data: Path) -> "Sources":
        """Read the folders of these names."""
        return cls(*(scenes.load_photographs(data / name) for name in cls._fields))


def pair(rng: Generator, sources: Sources, side: int, channels: int) -> Pair:
    """Return a noisy picture and its expected value, shaped (side, side, channels)."""
    is_dense = rng.random() < (0.25 if channels == 1 else 0.1)
    odds = np.array(list(DETECTORS.values()))[:, 2 if is_dense else channels // 3]
    detector = list(DETECTORS)[rng.choice(len(odds), p=odds / odds.sum())]
    if is_dense:
        clean = _dense(rng, sources, side, channels)
    elif detector is camera:
        clean = _at_sensor(rng, sources, side)
    else:
        is_light = detector in (noises.shot, noises.photons, noises.mosaic)
        clean = _scene(rng, sources, side, channels, 0.6 if is_light else 0.2)
    return recorded(rng, detector, clean, channels)


def recorded(rng: Generator, detector: Detector, clean: Array, channels: int) -> Pair:
    """Return a scene as a detector's file holds it, and its expected value."""
    clean = np.float32((clean if clean.shape[2] == channels else clean @ LUMA).clip(0, 1))
    noisy, expected = detector(rng, clean)
    if rng.random() < 0.45:  # An 8-bit file, or a coarser one, which may clip.
        steps = 255 if rng.random() < 0.85 else log_uniform(rng, 40, 4000)
        expected = _clipped_mean(noisy, expected)
        noisy = np.round(steps * noisy.clip(0, 1)) / steps
    if rng.random() < 0.07:  # A negative, as of an X-ray.
        noisy, expected = 1 - noisy, 1 - expected
    if channels == 3 and rng.random() < 0.03:  # Fewer dyes than channels.
        is_used = rng.permutation([True, rng.random() < 0.5, False])
        noisy, expected = noisy * is_used, expected * is_used
    return np.float32(noisy), np.float32(expected)


def spoiled(rng: Generator, noisy: Array) -> Array:
    """At times add hot pixels, a mask or a border, none of which counts as noise."""
    noisy, side = noisy.copy(), len(noisy)
    if rng.random() < 0.06:
        is_hot = rng.random(noisy.shape[:2]) < log_uniform(rng, 2e-4, 0.02)
        heights = rng.exponential(log_uniform(rng, 0.3, 10), (is_hot.sum(), 1))
        noisy[is_hot] += heights * rng.choice([1, 1, 1, -1])
    if rng.random() < 0.06:
        noisy[random_field(rng, side, 3.5) < rng.uniform(-1.5, 0.5)] = rng.choice([0, 0, 0, 1, -2])
    if rng.random() < 0.03:
        noisy[: rng.integers(side // 2)] = rng.choice([0, 1])
    return noisy


def _clipped_mean(noisy: Array, expected: Array) -> Array:
    """Add the bias that clipping gives, which no denoiser removes."""
    cut = noisy.clip(0, 1) - noisy
    return np.asarray((expected + blur(cut, 3) if cut.any() else expected).clip(0, 1))


def _scene(rng: Generator, sources: Sources, side: int, channels: int, dark: float) -> Array:
    """Make a scene, which is a micrograph with the chance `dark`."""
    if rng.random() < dark:
        if rng.random() < 0.3:  # Shrinking and blurring hide the micrograph's own noise.
            picture = scenes.photograph(rng, sources.micrographs, side, log_uniform(rng, 0.4, 1))
            return stretched(blur(picture, rng.uniform(0.8, 1.5))) + log_uniform(rng, 0.002, 0.1)
        layers = [scenes.micrograph(rng, sources.photos, side) for _ in range(channels)]
        return np.stack(layers, axis=-1)
    kind = rng.choice(3, p=[0.72, 0.16, 0.12] if channels == 1 else [0.92, 0.08, 0])
    if kind == 1:
        return np.stack([scenes.drawing(rng, side) for _ in range(channels)], axis=-1)
    if kind == 2:
        slices, count = volume(rng, sources.photos, 32, (log_uniform(rng, 1, 3), 1, 1)), side // 32
        rows = [np.hstack(rng.permutation(slices)[: count + 1]) for _ in range(count + 1)]
        return np.vstack(rows)[:side, :side, None]
    zoom = log_uniform(rng, 0.4, 1) if rng.random() < 0.3 else None
    picture = _grained(rng, scenes.photograph(rng, sources.photos, side, zoom), 0.15)
    return compressed(rng, (picture,), 70)[0] if rng.random() < 0.15 else picture


def _at_sensor(rng: Generator, sources: Sources, side: int) -> Array:
    """Make a scene as a sensor sees it, softer and emptier than a picture that was scaled down."""
    picture = scenes.photograph(rng, sources.photos, side, log_uniform(rng, 0.7, 5))
    if rng.random() < 0.35:  # Walls and other plain things.
        plain = scenes.drawing(rng, side)[..., None] * np.float32(rng.uniform(0.6, 1, 3))
        edge = np.float32(random_field(rng, side, 4) > rng.uniform(-1.5, 0.7))[..., None]
        picture = edge * plain + (1 - edge) * picture
    return _grained(rng, picture, 0.12)


def _dense(rng: Generator, sources: Sources, side: int, channels: int) -> Array:
    if rng.random() < 0.2:  # The busiest of some small views.
        views = [
            scenes.photograph(rng, sources.photos, side, log_uniform(rng, 0.4, 1)) for _ in "abcd"
        ]
        return max(views, key=lambda view: np.quantile(np.abs(np.diff(view[..., 1])), 0.3))
    if channels == 3 and rng.random() < 0.2:
        return np.stack([pattern(rng, side) for _ in range(3)], axis=-1)
    tint = np.float32(rng.uniform(0.4, 1, 3) if rng.random() < 0.7 else np.ones(3))
    return np.asarray(pattern(rng, side)[..., None] * (tint if channels == 3 else 1))


def _grained(rng: Generator, picture: Array, chance: float) -> Array:
    """At times give a picture the grain of a surface, which belongs to it."""
    if rng.random() > chance:
        return picture
    grain = pattern(rng, len(picture))[..., None]
    where = 1 if rng.random() < 0.5 else (random_field(rng, len(picture), 3) > 0)[..., None]
    grain = blur(grain - grain.mean(), 0.6)
    return np.float32(picture * (1 + log_uniform(rng, 0.08, 1) * where * grain)).clip(0, 1)
