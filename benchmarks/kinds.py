"""Count how often the values alone are misjudged: readings taken for flags or labels, and back.

Usage: python benchmarks/kinds.py DATA [SEED]

DATA is as in ``datasets.py``, with the further folders that are named below.
Each line is a kind of data, with the number of inputs that were judged rightly.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from tvdenoise import io
from tvdenoise.arrays import Array
from tvdenoise.files.layout import solve_options
from tvdenoise.files.request import Request
from tvdenoise.io.registry import SUFFIXES, suffix_of
from tvdenoise.options import Options
from tvdenoise.preprocessing import intake
from tvdenoise.readings import Readings

DRAWS = 40
FOLDERS = "grey colour camera_noise camera_jpeg other_noise microscopy series volumes signals"
SHAPING_FOLDERS = "photos micrographs"


def verdict(data: Array, **options: object) -> str:
    """Say what the data is taken for."""
    found = Readings.of(intake.real_array(data), Options(**options)).options.description
    words = {*found.kinds, *["flags"] * any(found.flags), *["mosaic"] * found.is_mosaic}
    words |= {"held"} if any(found.held) else set()
    return " ".join(sorted(words - {"measurement"})) or "readings"


def made(rng: np.random.Generator, photos: list[Array]) -> dict[str, tuple[str, Callable]]:
    """Return, for each kind of made data, the right verdict and a function that draws one."""

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def field(*shape: int) -> Array:
        shape = shape or tuple(rng.integers(64, 400, 2))
        smooth = ndimage.gaussian_filter(rng.normal(size=shape), max(shape) / between(8, 60))
        return (smooth - smooth.min()) / np.ptp(smooth)

    def trace() -> Array:
        smooth = field(int(between(200, 20_000)))
        return [smooth, smooth > 0.5, smooth**6][rng.integers(3)] * 1.0

    def photo() -> Array:
        return photos[rng.integers(len(photos))]

    def noisy(clean: Array, low: float, high: float) -> Array:
        return rng.normal(clean, between(low, high))

    def photons(clean: Array) -> Array:
        return rng.poisson(clean * between(0.005, 5)) * 1.0

    def put(data: Array, where: Array, flag: float) -> Array:
        return np.where(where, flag, data)

    def gaps(counts: Array, flag: float, dead: float) -> Array:
        counts[rng.random(counts.shape) < 3e-4] = dead
        counts[30:37], counts[:, 45:54] = flag, flag
        return counts

    def blobs(data: Array, flag: float) -> Array:
        level = field(*data.shape)
        return put(data, level < np.quantile(level, between(0.03, 0.7)), flag)

    def classes(blur: float) -> Array:
        codes = rng.choice(12, rng.integers(3, 9), replace=False) + 1
        shape = field().shape
        return codes[np.argmax([rng.normal(field(*shape), blur) for _ in codes], axis=0)]

    def atlas() -> Array:
        seeds = np.zeros((64, 64, 48), int)
        count = int(between(20, 300))
        seeds.flat[rng.choice(seeds.size, count, replace=False)] = 1 + np.arange(count)
        nearest = ndimage.distance_transform_edt(seeds == 0, None, False, True)
        return seeds[tuple(nearest)] * (field(*seeds.shape) > 0.3)

    def mosaic() -> Array:
        scene = field(*2 * rng.integers(32, 200, 2))
        red, blue = between(0.4, 0.8), between(0.4, 0.8)
        filters = np.tile([[red, 1], [1, blue]], np.array(scene.shape) // 2)
        return rng.poisson((0.3 + scene) * filters * between(200, 5000))

    readings = {
        "Few photons": lambda: photons(field() ** 2),
        "Few photons, in a trace": lambda: photons(trace() + 0.05),
        "Few photons, with a gain": lambda: (photons(field()) * between(1.5, 50)).round(),
        "Few photons, flat-fielded": lambda: rng.normal(c := photons(field()), 0.03 * c),
        "Single-photon frames": lambda: rng.random((f := field()).shape) < f * between(0.01, 0.7),
        "Clipped photographs": lambda: (
            noisy(photo() * between(1, 3) - 60, 2, 30).clip(0, 255).round()
        ),
        "Dark photographs": lambda: noisy(photo() / between(10, 60), 0.4, 2).clip(0).round(),
        "8-bit traces": lambda: noisy(20 + trace() * between(2, 200), 0.3, 3).round(),
        "Nearly noiseless 8-bit traces": lambda: noisy(
            20 + trace() * between(3, 50), 0.2, 0.4
        ).round(),
        "8-bit traces, in volts": lambda: 0.04 * noisy(trace() * between(2, 200), 0.3, 3).round(),
        "Clipped traces": lambda: noisy(field(3000) * 400 - 70, 1, 20).clip(0, 255).round(),
        "Short runs": lambda: noisy(field(int(between(8, 100))) * 9, 0.5, 3).round(),
    }
    flags = {
        "Gaps of 2³² − 1": lambda: gaps(photons(field() * between(1, 99)), 2**32 - 1, 2**32 - 1),
        "Gaps of −1 and −2": lambda: gaps(photons(field() * between(1, 99)), -1, -2),
        "Depth with holes": lambda: blobs(noisy(500 + 4000 * field(), 3, 30).round(), 0),
        "Depth with lone holes": lambda: put(
            d := noisy(2000 + 2000 * field(), 3, 30), rng.random(d.shape) < between(0.002, 0.8), 0
        ),
        "Masked background": lambda: blobs(abs(noisy(30 + 200 * field(), 3, 15)).round(), 0),
        "Masked z-scores": lambda: blobs(noisy(4 * field() - 2, 0.3, 1), 0),
        "A logger's −999": lambda: put(
            t := noisy(20 * trace(), 0.1, 3), np.arange(len(t)) % 97 == 50, -999
        ),
    }
    labels = {
        "Masks": lambda: (field() > 0.5) * rng.choice([1, 255]),
        "Speckled masks": lambda: (noisy(field(), 0.01, 0.06) > 0.5) * rng.choice([1, 255]),
        "Classes": lambda: classes(0),
        "Speckled classes": lambda: classes(between(0.02, 0.15)),
        "Atlases": atlas,
    }
    return {
        **{name: ("readings", draw) for name, draw in readings.items()},
        **{name: ("flags", draw) for name, draw in flags.items()},
        **{name: ("label", draw) for name, draw in labels.items()},
        "Phase maps": ("angle", lambda: np.angle(np.exp(1j * noisy(field() * 20, 0.05, 0.8)))),
        "Directions": ("angle", lambda: noisy(200 + 300 * field(2000), 3, 20) % 360),
        "Held readings": (
            "held",
            lambda: noisy(field(400) * 20, 1, 5).round().repeat(rng.integers(4, 50)),
        ),
        "Colour mosaics": ("mosaic", mosaic),
    }


def files(folder: Path) -> Iterator[tuple[str, str]]:
    """Yield the name and the verdict of each file that can be read."""
    for path in sorted(folder.iterdir()):
        if path.suffix != ".tsv" and suffix_of(path) in SUFFIXES:
            part = io.read(path).parts[0]
            yield path.name, verdict(part.data, **solve_options(part, Request({})))


def main(data: Path, seed: int) -> None:
    """Print a line for each kind."""
    for name in [*FOLDERS.split(), *SHAPING_FOLDERS.split()]:
        found = dict(files(data / name))
        others = {file: word for file, word in found.items() if word != "readings"}
        print(f"{name}: {len(found) - len(others)} of {len(found)}", others or "")
    photos = [io.read(path).parts[0].data * 1.0 for path in sorted(data.glob("grey/*.png"))]
    for name, (right, draw) in made(np.random.default_rng(seed), photos).items():
        wrong = [word for _ in range(DRAWS) if (word := verdict(draw())) != right]
        print(f"{name}: {DRAWS - len(wrong)} of {DRAWS}", set(wrong) or "")


if __name__ == "__main__":
    if not sys.argv[1:]:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0)
