"""Write the sample files beside this script: ``python sample_data/make.py``."""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from tvdenoise.arrays import Array
from tvdenoise.experiments.signal import INTERVALS, noisy_paper_signal, paper_signal

FOLDER = Path(__file__).parent


def write_picture(name: str, suffix: str, clean: Array, sigma: float) -> None:
    """Write a picture, and the same with Gaussian noise, rounded and clipped to its type."""
    noisy = np.random.default_rng(0).normal(clean, sigma).round()
    noisy = noisy.clip(0, np.iinfo(clean.dtype).max).astype(clean.dtype)
    Image.fromarray(clean).save(FOLDER / f"{name}_clean{suffix}")
    Image.fromarray(noisy).save(FOLDER / f"{name}_noisy{suffix}")


def main() -> None:
    """Write every sample."""
    write_picture("camera", ".png", data.camera()[50:306, 130:386], 20)
    write_picture("coffee", ".png", data.coffee()[10:266, 160:416], 20)
    write_picture(
        "cell", ".tif", data.cell()[280:472, 330:522].astype(np.uint16) * 200 + 6000, 3000
    )
    x, clean = paper_signal(INTERVALS)
    for name, values in {"clean": clean, "noisy": noisy_paper_signal(INTERVALS)}.items():
        table = np.column_stack([x, values])
        np.savetxt(
            FOLDER / f"signal_{name}.csv", table, ["%.3f", "%.6f"], ",", header="x,u", comments=""
        )


if __name__ == "__main__":
    main()
