"""Fit the regression that measures a picture's noise: ``python -m training.noise PHOTOS``."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from training import noises, scenes
from training.examples import to_planes
from training.scenes import log_uniform
from training.truth import true_estimate
from training.volumes import volume
from tvdenoise.arrays import Array
from tvdenoise.discretization.grid import Grid
from tvdenoise.noise import regression
from tvdenoise.noise.features import BIN_EDGES, blocks_of, features_of
from tvdenoise.noise.measure import whole_patches
from tvdenoise.noise.regression import CURVE, IS_EVEN, IS_WHITE, SPECTRUM, WHITE_LEVEL

# Batches from `_FIRST_HARD` on have mostly correlated or very weak noise. From `_FIRST_SOFT` on,
# camera pictures are also softened and have in-camera noise reduction.
_BATCHES, _FIRST_HARD, _FIRST_SOFT, _PICTURES = 31, 20, 26, 1000
_WIDTH, _STEPS = 160, 9000
_JITTER, _DROPOUT, _DECAY = 0.05, 0.05, 0.15
# The level of white noise is fitted to this quantile, to err low where texture hides weak noise.
_QUANTILE = 0.4


def clean_picture(rng: Generator, photos: Sequence[Array], side: int, planes: int) -> Array:
    """Make a picture shaped (side, side, planes), often with no flat part at all."""
    kind = rng.choice(4, p=[0.5, 0.24, 0.2, 0.06] if planes == 1 else [0.82, 0.06, 0.12, 0])
    if kind == 0:
        picture = scenes.photograph(rng, photos, side)
        picture = picture if planes == 3 else picture @ np.float32([[0.3], [0.59], [0.11]])
    elif kind == 1:
        picture = np.stack([scenes.micrograph(rng, photos, side) for _ in range(planes)], -1)
    elif kind == 2:
        picture = scenes.pattern(rng, side)[..., None] * np.float32(rng.uniform(0.5, 1, planes))
    else:
        slices = volume(rng, photos, 32, (log_uniform(rng, 1, 3), 1, 1))
        rows = [np.hstack(rng.permutation(slices)[: -(-side // 32)]) for _ in range(-(-side // 32))]
        picture = np.vstack(rows)[:side, :side, None]
    if rng.random() < 0.15:  # The grain of a surface, or of film, belongs to the picture.
        grain = scenes.pattern(rng, side)[..., None]
        picture = picture * (1 + log_uniform(rng, 0.05, 0.8) * (grain - grain.mean()))
    if kind == 0 and rng.random() < 0.15:
        picture = noises.jpeg(rng, picture.squeeze(), 70).reshape(picture.shape)
    return np.float32(picture.clip(0, 1))


def noisy_picture(
    rng: Generator, clean: Array, is_hard: bool, is_soft: bool
) -> tuple[Array, Array, bool, bool]:
    """Return a noisy picture, its expected value, and whether the noise is white and uniform."""
    kinds = ["weak", "white", "shot", "rician", "correlated", "mosaic_channel", "camera", "jpeg"]
    is_grey = clean.shape[2] == 1
    percents = [18, 22, 24, 5, 16, 8, 4, 3] if is_grey else [18, 20, 8, 0, 6, 0, 44, 4]
    if is_hard:
        percents = [25, 0, 5, 0, 30, 30, 10, 0] if is_grey else [25, 0, 0, 0, 3, 0, 72, 0]
    kind = str(rng.choice(kinds, p=np.divide(percents, 100)))
    if kind == "weak":
        noisy, expected = np.float32(rng.normal(clean, log_uniform(rng, 0.3, 5) / 255)), clean
    elif kind == "jpeg":
        noisy = np.float32(rng.normal(clean, log_uniform(rng, 5, 30) / 255))
        noisy, expected = noises.jpeg(rng, noisy.squeeze(), 65).reshape(clean.shape), clean
    elif kind == "camera":
        # At a sensor's own resolution a scene is far softer than in a picture that was scaled down.
        clean = scenes.blur(clean, rng.uniform(0.3, 2)) if is_soft else clean
        pair = noises.camera(rng, np.broadcast_to(clean, (*clean.shape[:2], 3)))
        noisy, expected = (part[..., 1:2] if is_grey else part for part in pair)
    else:
        pair = getattr(noises, kind)(rng, clean.squeeze())
        noisy, expected = (part.reshape(clean.shape) for part in pair)
    if is_hard and kind == "camera":
        noisy = noises.reduced(rng, noisy, expected) if is_soft else noisy
        noisy = noises.patchy(rng, noisy, expected, 0.2 * is_soft)
    is_even = kind in ("weak", "white")
    if rng.random() < 0.5:
        noisy, expected = np.round(255 * noisy.clip(0, 1)) / 255, expected.clip(0, 1)
    return noisy, expected, kind in ("weak", "white", "shot", "rician"), is_even


def rows_of(rng: Generator, photos: Sequence[Array], batch: int) -> Iterator[tuple[Array, Array]]:
    """Yield the inputs and the target outputs for each plane of one simulated picture."""
    side = int(
        rng.choice([32, 48, 64, 96, 128, 192, 256, 384], p=np.divide([1, 1, 2, 3, 4, 4, 4, 1], 20))
    )
    is_hard, is_soft = batch >= _FIRST_HARD, batch >= _FIRST_SOFT
    side = max(side, 128) if is_hard else side
    clean = clean_picture(
        rng, photos, side, 3 if rng.random() < 0.3 + 0.25 * (is_hard + is_soft) else 1
    )
    noisy, expected, is_white, is_even = noisy_picture(rng, clean, is_hard, is_soft)
    noisy, expected = to_planes(noisy), to_planes(expected)
    grid, noise = Grid((side, side), (1.0, 1.0)), noisy - expected
    masked = noisy * (rng.random() > 0.08 or scenes.random_field(rng, side, 3) > 0)
    patches, noise_patches = (whole_patches(planes[:, None], grid) for planes in (masked, noise))
    found = [features_of(plane, patches[0]) for plane in patches]
    for index, features in enumerate(found):
        if features is not None:
            squares = np.mean(blocks_of(noise_patches[index]) ** 2, axis=1) + 1e-12
            variances = np.array([squares[members].mean() for members in features.bins])
            mean = variances @ np.diff(BIN_EDGES)
            spectrum = true_estimate(noise[index], noisy[0]).spectrum
            spectrum = np.ones_like(spectrum) if is_white else spectrum
            level = np.log(mean) / 2 - np.log(features.unit)
            outputs = np.empty(IS_EVEN + 1)
            outputs[SPECTRUM] = level + np.log(spectrum / regression.deviation(spectrum))
            outputs[CURVE] = np.log(variances / mean) / 2
            is_flat = is_even and outputs[CURVE].min() > -0.3
            is_flat |= outputs[CURVE][:-1].std() < 0.05
            outputs[[WHITE_LEVEL, IS_WHITE, IS_EVEN]] = level, is_white, is_flat
            yield regression.inputs(found, index), outputs


def simulated(photos: Sequence[Array], folder: Path, batches: int) -> tuple[Tensor, Tensor]:
    """Return all rows. Each batch of them is kept in `folder` for a later run."""
    parts = []
    for batch in range(batches):
        if not (path := folder / f"noise-{batch}.npz").exists():
            rng = np.random.default_rng(batch)
            rows = [row for _ in range(_PICTURES) for row in rows_of(rng, photos, batch)]
            np.savez(path, *(np.float32(column) for column in zip(*rows, strict=True)))
        parts.append(list(np.load(path).values()))
    parts += parts[_FIRST_HARD:_FIRST_SOFT] + 3 * parts[_FIRST_SOFT:]  # Weights 1, 2 and 4.
    inputs, outputs = (torch.tensor(np.concatenate(column)) for column in zip(*parts, strict=True))
    return inputs, outputs


def loss(out: Tensor, target: Tensor) -> Tensor:
    """Sum the losses of the level (white noise) or spectrum (other noise), curve and log-odds."""

    def pinball(columns: slice | int, quantile: float = 0.5) -> Tensor:
        excess = out[:, columns] - target[:, columns]
        rounded = functional.smooth_l1_loss(excess, 0 * excess, reduction="none", beta=0.02)
        return rounded * torch.where(excess > 0, 1 - quantile, quantile)

    odds = functional.binary_cross_entropy_with_logits(out[:, IS_WHITE:], target[:, IS_WHITE:])
    # The risk is linear in the noise's power, so the best estimate is the mean power. The mean
    # minimises this Itakura–Saito divergence, which is continued linearly for outliers.
    lack = 2 * (target[:, SPECTRUM] - out[:, SPECTRUM])
    held = lack.clamp(max=2)
    coloured = (held.exp() * (1 + lack - held) - lack - 1).mean(dim=1) / 2
    white = pinball(WHITE_LEVEL, _QUANTILE)
    level = torch.where(target[:, IS_WHITE] > 0, white, coloured).mean()
    return 2 * level + pinball(CURVE).mean() + 0.1 * odds


def fit(inputs: Tensor, outputs: Tensor) -> dict[str, Array]:
    """Train the network, and return it as the package stores it."""
    torch.manual_seed(0)
    mean, deviation = inputs.mean(dim=0), inputs.std(dim=0) + 0.05
    inputs, count = (inputs - mean) / deviation, inputs.shape[1]
    layers = nn.ModuleList([nn.Linear(count, _WIDTH), nn.Linear(_WIDTH, _WIDTH)])
    layers.append(nn.Linear(_WIDTH + count, outputs.shape[1]))

    def predict(features: Tensor) -> Tensor:
        hidden = features + _JITTER * torch.randn_like(features) * layers.training
        for layer in layers[:2]:
            hidden = functional.dropout(functional.silu(layer(hidden)), _DROPOUT, layers.training)
        return layers[2](torch.cat([hidden, features], dim=1))

    optimiser = torch.optim.AdamW(layers.parameters(), weight_decay=_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, _STEPS, pct_start=0.05)
    held_out = len(inputs) // 50
    for _ in range(_STEPS):
        rows = torch.randint(held_out, len(inputs), (256,))
        optimiser.zero_grad()
        loss(predict(inputs[rows]), outputs[rows]).backward()
        optimiser.step()
        schedule.step()
    layers.eval()
    for name, rows in ("held out", slice(held_out)), ("trained on", slice(held_out, None)):
        print(f"loss {name}: {loss(predict(inputs[rows]), outputs[rows]):.4f}")

    stored = {"format": np.array(regression.FORMAT), "scale 0": np.float32(1)}
    stored |= {"matrix 0": (1 / deviation).numpy(), "bias 0": (-mean / deviation).numpy()}
    for k, layer in enumerate(layers, 1):
        matrix = layer.weight.detach().numpy()
        scale = np.abs(matrix).max(axis=1, keepdims=True) / 127
        stored |= {f"matrix {k}": np.round(matrix / scale).astype(np.int8), f"scale {k}": scale}
        stored[f"bias {k}"] = layer.bias.detach().numpy()
    return stored


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of clean PNG photographs")
    parser.add_argument("--batches", type=int, default=_BATCHES, help="of 1,000 pictures each")
    parser.add_argument("--folder", type=Path, default=Path("build"), help="where to keep them")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    rows = simulated(scenes.load_photographs(given.photos), given.folder, given.batches)
    np.savez_compressed(Path(regression.__file__).with_suffix(".npz"), **fit(*rows))
