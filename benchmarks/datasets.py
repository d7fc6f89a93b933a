"""The public data that the benchmarks read, and their scores.

DATA is a folder with ``grey`` (Set12), ``colour`` (Kodak), ``camera_noise`` (Nam et al., as pairs
``*_real.png`` and ``*_mean.png``), ``microscopy`` (FMD), ``camera_jpeg`` (PolyU) and
``other_noise`` (each as ``*_noisy.*`` and ``*_clean.*``), ``photos``, ``volumes`` and ``signals``.
Added noise is not clipped; outputs are.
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
    return sets | real_sets(folder)


def real_sets(folder: Path) -> dict[str, list[Pair]]:
    """Return the sets whose noise is real."""
    sources = {
        "Microscopy": ("microscopy", "noisy", "clean"),
        "Camera noise": ("camera_noise", "real", "mean"),
        "Camera JPEG": ("camera_jpeg", "noisy", "clean"),
    }
    return {
        name: list(zip(*(load(folder / kind, f"*_{end}.*") for end in ends), strict=True))
        for name, (kind, *ends) in sources.items()
    }


def other_pairs(folder: Path) -> dict[str, Pair]:
    """Return one square from each of five more instruments."""
    pairs = {}
    for name in ("confocal_sparse", "mitochondria", "oct", "phone", "widefield"):
        box = np.s_[:448, 200:648] if name == "oct" else ...
        clean, noisy = (each[box] for each in load(folder / "other_noise", f"{name}_*"))
        if name in ("mitochondria", "widefield"):  # Their references have another exposure.
            clean = np.polyval(np.polyfit(clean.ravel(), noisy.ravel(), 1), clean)
            # No sample may be clipped at the ends of the 8-bit range.
            low, unit = min(clean.min(), noisy.min()), np.ptp([clean, noisy]) / 255
            clean, noisy = (clean - low) / unit, (noisy - low) / unit
        pairs[name.replace("_", " ").capitalize().replace("Oct", "OCT")] = noisy, clean
    return pairs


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
