"""Write the sample files beside this script: ``python sample_data/make.py``."""

from pathlib import Path

import nibabel
import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage
from skimage import data

from tvdenoise.arrays import Array
from tvdenoise.reports.experiments.signal import INTERVALS, noisy_paper_signal, paper_signal

FOLDER = Path(__file__).parent


def write_picture(name: str, suffix: str, clean: Array, sigma: float) -> None:
    """Write a picture, and the same with Gaussian noise, rounded and clipped to its type."""
    noisy = np.random.default_rng(0).normal(clean, sigma).round()
    noisy = noisy.clip(0, np.iinfo(clean.dtype).max).astype(clean.dtype)
    Image.fromarray(clean).save(FOLDER / f"{name}_clean{suffix}")
    Image.fromarray(noisy).save(FOLDER / f"{name}_noisy{suffix}")


def write_stack() -> None:
    """Write fibres and spots as a microscope would count them, with a gain and an offset."""
    rng, shape = np.random.default_rng(0), (8, 96, 96)
    waves = ndimage.gaussian_filter(rng.normal(size=shape), (4, 9, 9), mode="wrap")
    spots = ndimage.gaussian_filter(1.0 * (rng.random(shape) < 6e-4), (1, 2, 2))
    counts = 1 + 12 * np.exp(-((5 * waves / waves.std()) ** 2)) + 40 * spots / spots.max()
    metadata = {"axes": "ZYX", "spacing": 0.2, "unit": "um"}
    for name, values in {"clean": counts, "noisy": rng.poisson(counts)}.items():
        path, samples = FOLDER / f"stack_{name}.tif", np.uint16(20 * values + 100.5)
        options = {"resolution": (10, 10), "metadata": metadata, "compression": "zlib"}
        tifffile.imwrite(path, samples, imagej=True, **options)


def write_head() -> None:
    """Write a phantom of folded tissue in a shell, with the noise of a magnitude image."""
    rng, shape = np.random.default_rng(0), (16, 88, 72)
    z, y, x = np.ogrid[-0.3:0.3:16j, -1:1:88j, -1:1:72j]
    radius, folds = (
        np.sqrt(x**2 + y**2 + z**2),
        ndimage.gaussian_filter(rng.normal(size=shape), 2.5),
    )
    depth = radius + 0.1 * folds / folds.std() * (radius < 0.8)
    tissue = np.interp(depth, [0.12, 0.14, 0.55, 0.58, 0.7, 0.73], [150, 800, 800, 500, 500, 150])
    clean = ndimage.gaussian_filter(np.select([radius < 0.82, radius < 0.9], [tissue, 900]), 0.6)
    noisy = np.hypot(rng.normal(clean, 70), rng.normal(0, 70, shape))
    for name, values in {"clean": clean, "noisy": noisy}.items():
        image = nibabel.Nifti1Image(np.int16(values.T + 0.5), np.diag([2, 2, 2, 1]))
        nibabel.save(image, FOLDER / f"head_{name}.nii.gz")


def write_spectrum() -> None:
    """Write three lines on a slope, with noise and two cosmic rays."""
    shift = np.arange(400.0, 1600, 2)
    lines = [(620, 9, 500), (1002, 6, 1500), (1340, 40, 350)]
    clean = 300 + 0.1 * shift + sum(top / (1 + ((shift - at) / w) ** 2) for at, w, top in lines)
    noisy = np.random.default_rng(0).normal(clean, 20)
    noisy[[190, 530, 531]] += 1200
    for name, values in {"clean": clean, "noisy": noisy}.items():
        path, table = FOLDER / f"spectrum_{name}.csv", np.column_stack([shift, values])
        np.savetxt(path, table, "%.1f", ",", header="wavenumber,intensity", comments="")


def main() -> None:
    """Write every sample."""
    write_picture("camera", ".png", data.camera()[50:306, 130:386], 20)
    write_picture("coffee", ".png", data.coffee()[10:266, 160:416], 20)
    write_picture(
        "cell", ".tif", data.cell()[280:472, 330:522].astype(np.uint16) * 200 + 6000, 3000
    )
    write_stack()
    write_head()
    write_spectrum()
    x, clean = paper_signal(INTERVALS)
    for name, values in {"clean": clean, "noisy": noisy_paper_signal(INTERVALS)}.items():
        table = np.column_stack([x, values])
        np.savetxt(
            FOLDER / f"signal_{name}.csv", table, ["%.3f", "%.6f"], ",", header="x,u", comments=""
        )


if __name__ == "__main__":
    main()
