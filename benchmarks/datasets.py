"""The public data that the benchmarks read, and their scores.

DATA is a folder with ``grey`` (Set12), ``colour`` (Kodak), ``camera_noise`` (Nam et al., as pairs
``*_real.png`` and ``*_mean.png``), ``microscopy`` (FMD, as ``*_noisy.png`` and ``*_clean.png``),
``photos``, ``volumes`` and ``signals``. Added noise is not clipped; outputs are.
"""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import soundfile
from common import rms
from PIL import Image

from tvdenoise.arrays import Array

Pair = tuple[Array, Array]


def load(folder: Path, pattern: str = "*.png") -> list[Array]:
    """Read the pictures of a folder."""
    paths = sorted(folder.glob(pattern))
    if not paths:
        raise SystemExit(f"{folder} has no {pattern}\n\n{__doc__}")
    return [np.asarray(Image.open(path), float) for path in paths]


def with_noise(
    cleans: list[Array], add: Callable[[np.random.Generator, Array], Array]
) -> list[Pair]:
    """Pair each picture with one seeded draw of noise."""
    return [(add(np.random.default_rng(k), clean), clean) for k, clean in enumerate(cleans)]


def picture_sets(folder: Path) -> dict[str, list[Pair]]:
    """Return the noisy and clean pictures of each set, by its name."""
    sets = {
        f"{kind.title()}, noise {sigma}": with_noise(
            load(folder / kind), lambda rng, clean, sigma=sigma: rng.normal(clean, sigma)
        )
        for kind, sigma in [("grey", 15), ("grey", 25), ("grey", 50), ("colour", 25)]
    }
    for name, endings in {
        "microscopy": ("noisy", "clean"),
        "camera_noise": ("real", "mean"),
    }.items():
        both = (load(folder / name, f"*_{ending}.png") for ending in endings)
        sets[name.replace("_", " ").capitalize()] = list(zip(*both, strict=True))
    return sets


def clean_signals(folder: Path) -> dict[str, Array]:
    """Return a pulse, a spectrum and a voice."""
    return {
        "ECG": np.load(folder / "signals/ecg_mitbih208.npy")[:60_000].astype(float),
        "Infrared spectrum": np.load(folder / "signals/infrared_coffee.npy")[0].astype(float),
        "Speech": soundfile.read(folder / "signals/speech.wav")[0][:60_000],
    }


def clean_volume(folder: Path) -> Array:
    """Return the crop of a brain."""
    return np.load(folder / "volumes/brain_t1.npy").astype(np.float32)


def psnr(answer: Array, clean: Array, peak: float = 255) -> float:
    """Return the PSNR of the clipped answer."""
    return float(20 * np.log10(peak / rms(answer.clip(0, peak) - clean)))


def gain(answer: Array, noisy: Array, clean: Array) -> float:
    """Return by how many decibels the answer is nearer the clean data than the input is."""
    return float(20 * np.log10(rms(noisy - clean) / rms(answer - clean)))


def mean(scores: Iterable[float]) -> str:
    """Spell a mean in dB."""
    return f"{np.mean(list(scores)):.2f}"
