"""What is left on scenes that have no detail: ``python benchmarks/false_structure.py [FIGURE]``.

The noise is made here, and shares no code with that on which the networks are trained.
"""

import io
import sys
from collections.abc import Callable

import numpy as np
from common import heading, rms, row
from matplotlib.figure import Figure
from numpy.random import Generator
from PIL import Image
from scipy import ndimage
from skimage import measure, transform

from tvdenoise import denoise
from tvdenoise.arrays import Array

MODELS, SIDE, DRAWS = ("tv", "auto"), 256, 2
# A mark departs from the truth by this many deviations of the noise. A line is a mark at least this
# long, and three times as long as it is wide. Any other is a speck.
HEIGHT, LINE = 0.5, 8

_DOWN, _ACROSS = np.mgrid[:SIDE, :SIDE] / SIDE
SCENES = {
    "empty": np.full((SIDE, SIDE), 100.0),
    "ramp": 70 + 40 * _DOWN + 30 * _ACROSS,
    "hills": 100 + 25 * np.sin(5 * _DOWN + 1) * np.cos(7 * _ACROSS),
}


def blurred(rng: Generator, widths: tuple[float, float]) -> Array:
    """Return correlated noise with a deviation of 15."""
    noise = ndimage.gaussian_filter(rng.normal(size=(SIDE, SIDE)), widths)
    return 15 * noise / noise.std()


def back_projected(rng: Generator, clean: Array) -> Array:
    """Add a tomograph's noise, which is strongest along the long axis of the body."""
    angles = np.linspace(0, 180, 360, endpoint=False)
    rays = rng.normal(size=(3 * SIDE // 2, 360)) * np.exp(0.6 * np.cos(np.radians(2 * angles)))
    noise = transform.iradon(rays, angles, SIDE, "shepp-logan", circle=False)
    return clean + 15 * noise / noise.std()


def compressed(rng: Generator, clean: Array) -> Array:
    """Add white noise, and save as a JPEG."""
    file = io.BytesIO()
    Image.fromarray(np.uint8(rng.normal(clean, 10).round())).save(file, "JPEG", quality=85)
    return np.asarray(Image.open(file), float)


NOISES: dict[str, Callable[[Generator, Array], Array]] = {
    "White": lambda rng, clean: rng.normal(clean, 15),
    "20 photons": lambda rng, clean: 5.0 * rng.poisson(clean / 5),
    "1 photon": lambda rng, clean: 100.0 * rng.poisson(clean / 100),
    "Student's t, 3 degrees": lambda rng, clean: clean + 9 * rng.standard_t(3, clean.shape),
    "Laplace": lambda rng, clean: rng.laplace(clean, 10),
    "Speckle, 4 looks": lambda rng, clean: clean * rng.gamma(4, 1 / 4, clean.shape),
    "Blotchy": lambda rng, clean: clean + blurred(rng, (1, 1)),
    "Blurred along lines": lambda rng, clean: clean + blurred(rng, (0, 0.8)),
    "Uneven": lambda rng, clean: rng.normal(clean, 8 + 14 * _ACROSS),
    "CT": back_projected,
    "JPEG": compressed,
}


def marks(error: Array) -> tuple[int, int]:
    """Count the specks and the lines in an error, which is in deviations of the noise."""
    found = measure.regionprops(measure.label((error > HEIGHT) + 2 * (error < -HEIGHT)))
    lines = sum(m.axis_major_length >= max(LINE, 3 * m.axis_minor_length) for m in found)
    return len(found) - lines, lines


def main(path: str | None) -> None:
    """Print the table, and draw a corner of each last answer at four times its size."""
    figure = Figure((2.6 * len(NOISES), 2.8 * (1 + len(MODELS))), layout="constrained")
    columns = figure.subplots(1 + len(MODELS), len(NOISES), subplot_kw={"xticks": [], "yticks": []})
    heading("Noise", f"Specks: {', '.join(MODELS)}", "Lines", "RMS left", "Highest mark")
    for (name, add_noise), panels in zip(NOISES.items(), columns.T, strict=True):
        rng, errors = np.random.default_rng(0), {model: [] for model in MODELS}
        for clean in [*SCENES.values()] * DRAWS:
            noisy = add_noise(rng, clean)
            for model, own in errors.items():
                own.append((denoise(noisy, model=model) - clean) / rms(noisy - clean))
        counts = np.array([np.sum(list(map(marks, own)), axis=0) for own in errors.values()])
        left = ", ".join(f"{rms(np.array(own)):.3f}" for own in errors.values())
        highest = ", ".join(f"{np.abs(own).max():.1f}" for own in errors.values())
        row(name, *(", ".join(map(str, own)) for own in counts.T), left, highest)
        shown = [(noisy - clean) / rms(noisy - clean), *(own[-1] for own in errors.values())]
        for panel, values, title in zip(panels, shown, (name, *MODELS), strict=True):
            panel.imshow(values[96:160, 96:160], "gray", vmin=-1.5, vmax=1.5)
            panel.set_title(title)
    if path:
        figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
