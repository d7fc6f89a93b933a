"""Draw the pictures of the README and of the page on models: ``python docs/images/make.py``."""

from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from tvdenoise import denoise
from tvdenoise.experiments.signal import noisy_paper_signal, paper_signal
from tvdenoise.figures.style import NOISY, figure

FOLDER = Path(__file__).parent
MODELS = ("tikhonov", "tv", "huber", "tgv")


def before_and_after() -> None:
    """Set a noisy sample beside its default result."""
    noisy = np.asarray(Image.open(FOLDER.parents[1] / "sample_data" / "coffee_noisy.png"))
    gap = np.full((len(noisy), 8, 3), 255)
    pair = np.hstack([noisy, gap, denoise(noisy).round().clip(0, 255)])
    Image.fromarray(np.uint8(pair)).save(FOLDER / "before_after.png")


def models() -> None:
    """Show each model on a picture and on a signal."""
    clean = data.camera()[100:200, 190:290]
    noisy = np.random.default_rng(0).normal(clean, 20)
    (x, _), signal = paper_signal(500), noisy_paper_signal(500)
    with figure(FOLDER / "models.png", (9, 3.9)) as canvas:
        columns = canvas.subplots(2, 1 + len(MODELS), sharey="row").T
        for (top, bottom), model in zip(columns, (None, *MODELS), strict=True):
            top.imshow(denoise(noisy, model=model) if model else noisy, vmin=0, vmax=255)
            top.set(title=model or "noisy", xticks=[], yticks=[], frame_on=False)
            bottom.plot(x, signal, color=NOISY, linewidth=0.5)
            if model:
                bottom.plot(x, denoise(signal, model=model))
            bottom.set(xlabel="x")
        columns[0][1].set(ylabel="u")


def noises() -> None:
    """Show each kind of noise under the default setting and under its own."""
    rng, clean = np.random.default_rng(0), data.camera()[70:230, 160:320] / 25.5
    kinds = {
        "poisson": rng.poisson(clean),
        "impulse": np.where(rng.random(clean.shape) < 0.2, rng.choice([0, 10], clean.shape), clean),
    }
    with figure(FOLDER / "noises.png", (9, 1.8)) as canvas:
        panels = iter(canvas.subplots(1, 6))
        for kind, noisy in kinds.items():
            shown = {f'"{noise}"': denoise(noisy, noise=noise) for noise in ("gaussian", kind)}
            for title, image in {f"{kind} noise": noisy, **shown}.items():
                axes = next(panels)
                axes.imshow(image, vmin=0, vmax=10)
                axes.set(title=title, xticks=[], yticks=[], frame_on=False)


if __name__ == "__main__":
    before_and_after()
    models()
    noises()
