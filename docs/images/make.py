"""Draw the pictures of the README and the manual: ``python docs/images/make.py``."""

import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from skimage import data

from tvdenoise import denoise
from tvdenoise.reports.experiments.signal import noisy_paper_signal, paper_signal
from tvdenoise.reports.figures.style import NOISY, figure

FOLDER = Path(__file__).parent
MODELS = ("tikhonov", "tv", "huber", "tgv", "learned")
SAMPLES = FOLDER.resolve().parents[1] / "sample_data"


def before_and_after() -> None:
    """Set a noisy sample beside total variation and the default."""
    noisy = np.asarray(Image.open(SAMPLES / "coffee_noisy.png"))
    shown = {"noisy": noisy, "total variation": denoise(noisy, model="tv")}
    shown["the default"] = denoise(noisy)
    with figure(FOLDER / "before_after.png", (7.2, 2.65)) as canvas:
        for axes, (title, picture) in zip(canvas.subplots(1, 3), shown.items(), strict=True):
            axes.imshow(np.uint8(picture.round().clip(0, 255)), interpolation="nearest")
            axes.set(title=title, xticks=[], yticks=[], frame_on=False)


def faint_spots() -> None:
    """Show what total variation and the learned model make of pure noise, and of faint spots."""
    y, x = np.mgrid[:64, :192]
    spots = sum(
        height * np.exp(-((x - 24 - 48 * k) ** 2 + (y - 32) ** 2) / (2 * 1.5**2))
        for k, height in enumerate((1, 2, 3, 5))
    )
    noise = np.random.default_rng(0).normal(size=spots.shape)
    titles = "pure noise", "spots of 1, 2, 3 and 5 times the noise"
    with figure(FOLDER / "faint_spots.png", (8, 4.2)) as canvas:
        for column, noisy, title in zip(
            canvas.subplots(3, 2).T, (noise, noise + spots), titles, strict=True
        ):
            column[0].set_title(title)
            for axes, model in zip(column, (None, "tv", "learned"), strict=True):
                axes.imshow(denoise(noisy, model=model) if model else noisy, vmin=-1.5, vmax=3)
                axes.set(ylabel=model or "input", xticks=[], yticks=[], frame_on=False)


def guides() -> None:
    """Run the guides' commands, and keep the figures that they show."""
    for page in sorted((FOLDER.parent / "guides").glob("*.md")):
        text = page.read_text()
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "sample_data").symlink_to(SAMPLES)
            for line in re.findall(
                "^tvdenoise (?:denoise|inspect|compare|reproduce) .*", text, re.MULTILINE
            ):
                subprocess.run([sys.executable, "-m", *shlex.split(line)], cwd=folder, check=True)
            for name in re.findall(r"\.\./images/(.*\.png)", text):
                with Image.open(Path(folder, "out", name)) as drawn:
                    drawn.thumbnail((1100, 1100))
                    drawn.convert("RGB").quantize(256, dither=Image.Dither.NONE).save(FOLDER / name)


def models() -> None:
    """Show each model on a picture and on a signal."""
    clean = data.camera()[100:200, 190:290]
    noisy = np.random.default_rng(0).normal(clean, 20)
    (x, _), signal = paper_signal(500), noisy_paper_signal(500)
    with figure(FOLDER / "models.png", (10, 3.7)) as canvas:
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
    faint_spots()
    guides()
    models()
    noises()
