"""Train one set of the learned model: ``python -m training.learned KIND DATA``.

The gradient passes through the minimiser, not through the iterations: with A = I + KᵀWK and
Av = ∂loss/∂u, it is the gradient of −⟨Kv, W·Ku⟩. A stopped run resumes from its last checkpoint.
"""

import argparse
import copy
import re
import time
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from training.examples import Example, picture_examples, signal_examples, volume_examples
from training.muon import Muon
from training.picture_model import PictureModel
from training.pictures import Sources
from training.signal_model import SignalModel
from training.signals import load_voices
from tvdenoise.models.learned.network import FORMAT

torch.compiler.config.recompile_limit = 64

Model = PictureModel | SignalModel
_RATE, _WARM_UP, _ITERATIONS, _SAVE_EVERY = 2e-3, 150, 5, 500
_PILOT_WEIGHT, _MEMORY = 0.1, 500
# Errors over this multiple of the noise count by their size, so that outliers do not rule.
_KNEE = 1.5
# Blank patches, where any smoothing gains much, would dominate the loss without a floor.
_FLOOR = 0.02
# In a plain scene a spot is a few samples of many, yet a lost one or a false one misleads. Under
# correlated noise the two look alike, and only the false one counts.
_SPOT_WEIGHT, _SPECK_WEIGHTS, _SPARSE = 6.0, (0.3, 1.2), 0.05


class Recipe(NamedTuple):
    """A model, the maker of its examples, their number in a batch, and the number of steps."""

    model: Callable[[], Model]
    examples: Callable[[Generator, Path], Iterator[Example]]
    batch: int
    steps: int


_WIDTHS = (48, 32), (64, 48), (96, 64)
RECIPES = {
    "grey": Recipe(
        lambda: PictureModel(2, [[80, 24, 24]], _WIDTHS, [(1, 1, 1), (2, 3, 2)], 30),
        lambda rng, data: picture_examples(rng, Sources.load(data), 64, 1),
        6,
        86_000,
    ),
    "colour": Recipe(
        lambda: PictureModel(
            2, [[80, 24, 24], *[[24] * 3] * 2], _WIDTHS, [(2, 2, 1), (3, 3, 2)], 30
        ),
        lambda rng, data: picture_examples(rng, Sources.load(data), 64, 3),
        4,
        36_000,
    ),
    "volume": Recipe(
        lambda: PictureModel(3, [[120, 24]], [(48, 32), (80, 48)], [(1, 1), (2, 1)], 40),
        lambda rng, data: volume_examples(rng, Sources.load(data), 24),
        3,
        5000,
    ),
    "signal": Recipe(
        lambda: SignalModel([(16, 16), (32, 16)], [(2, 1), (2, 3)], 80),
        lambda rng, data: signal_examples(rng, load_voices(data / "voices"), 6),
        6,
        16_000,
    ),
}


@torch.no_grad()
def minimiser(normal: Callable[[Tensor], Tensor], data: Tensor, start: Tensor | None) -> Tensor:
    """Solve A·u = data for each plane approximately, by a few steps of conjugate gradients."""

    def inner(left: Tensor, right: Tensor) -> Tensor:
        return (left * right).sum(list(range(2, data.ndim)), keepdim=True) + 1e-30

    answer = torch.zeros_like(data) if start is None else start
    direction = residual = data if start is None else data - start - normal(start)
    for _ in range(_ITERATIONS):
        image, square = direction + normal(direction), inner(residual, residual)
        step = square / inner(direction, image)
        answer, residual = answer + step * direction, residual - step * image
        direction = residual + inner(residual, residual) / square * direction
    return answer


def backpropagate(model: Model, batch: list[Example]) -> float:
    """Add a batch's gradient to the model's, and return its mean gain in dB."""
    noisy, clean, noise = (torch.tensor(np.stack([e[k] for e in batch], 1)) for k in range(3))
    axes = [0, *range(2, noisy.ndim)]
    before = ((noisy - clean) ** 2 + 0.05 * noise**2).mean(axes, keepdim=True)

    def around(values: Tensor) -> Tensor:
        return torch.tensor(ndimage.gaussian_filter(values, 4, axes=axes[1:], truncate=2.5))

    heights = (clean - around(clean)) / noise
    is_blank = around(heights**2).amax(0) < 0.01
    spots = functional.softshrink(heights, 1.1)
    is_white = torch.tensor([each.conditions.estimates[0].spectrum is None for each in batch])
    sparsity = _SPARSE / (_SPARSE + (spots * heights).mean(axes))
    sparsity *= torch.tensor([each.is_plain for each in batch])

    def loss(answer: Tensor) -> Tensor:
        sizes = ((answer - clean) ** 2 / (_KNEE**2 * before) + 1).sqrt() - 1
        missed = (clean - answer) / noise
        lost = (spots * missed).sum(axes) / ((spots * heights).sum(axes) + 5)
        specks = (functional.softshrink(missed, 0.4) ** 2 * is_blank).sum(axes)
        marks = torch.where(is_white, *_SPECK_WEIGHTS) * torch.log1p(specks / 8)
        marks += _SPOT_WEIGHT * is_white * lost**2
        return (torch.log(2 * _KNEE**2 * sizes.mean(axes) + _FLOOR) + sparsity * marks).mean()

    posed = model(batch)
    answer = minimiser(posed.normal, noisy, posed.pilot).requires_grad_()
    value = loss(answer)
    adjoint = minimiser(posed.normal, torch.autograd.grad(value, answer)[0], None)
    # The Gaussian likelihood of the true error.
    squares = ((answer.detach() - clean) / noise).square().clamp(1e-4, 100)
    surprise = (posed.log_errors + squares * torch.exp(-2 * posed.log_errors) / 2).mean()
    pairing = posed.pairing(adjoint, answer.detach())
    (_PILOT_WEIGHT * loss(posed.pilot) + 0.01 * surprise - pairing).backward()
    return -10 * value.item() / np.log(10)


def export(model: Model, path: Path) -> None:
    """Write the parameters, with the layers in half precision."""
    stored = {"format": np.array(FORMAT)}
    for index, arrays in enumerate(model.arrays()):
        for name, values in arrays.items():
            stored[f"{index}/{name}"] = np.float16(values) if name.endswith("weight") else values
    np.savez_compressed(path, **stored)


def train(model: Model, recipe: Recipe, data: Path, saved: Path) -> None:
    """Train with Muon on the matrices and Adam on the rest, and export a running mean."""
    step, mean = 0, copy.deepcopy(model)
    groups: dict[bool, list[Tensor]] = {True: [], False: []}
    for name, values in model.named_parameters():
        groups[name.endswith("weight") and "conditions" not in name].append(values)
    optimisers = Muon(groups[True]), torch.optim.Adam(groups[False], betas=(0.9, 0.99), fused=True)
    parts = model, mean, *optimisers
    if saved.exists():
        step, *states = torch.load(saved)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    examples = recipe.examples(np.random.default_rng(step), data)
    gains, began = [], time.process_time()
    while step < recipe.steps:
        model.zero_grad()
        gains.append(backpropagate(model, list(islice(examples, recipe.batch))))
        step += 1
        if torch.nn.utils.clip_grad_norm_(model.parameters(), 1, foreach=True).isfinite():
            rate = _RATE * min(step / _WARM_UP, 1.005 - step / recipe.steps)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate
                optimiser.step()
        for slow, fast in zip(mean.parameters(), model.parameters(), strict=True):
            slow.data.lerp_(fast.data, max(1 / _MEMORY, min(10 / step, 1)))
        if step % _SAVE_EVERY == 0 or step == recipe.steps:
            torch.save([step, *(part.state_dict() for part in parts)], saved.with_suffix(".draft"))
            saved.with_suffix(".draft").replace(saved)
            export(mean, saved.with_suffix(".npz"))
            spent = time.process_time() - began
            print(f"step {step}: {np.nanmean(gains):.3f} dB after {spent:.0f} s", flush=True)
            gains.clear()


def begin_from(model: Model, path: Path) -> None:
    """Copy an exported set into the corners of this model's parameters, as from grey to colour."""
    with np.load(path) as other:
        for name, values in model.state_dict().items():
            stored = re.sub(r"^\w+\.(\d+)\.(network\.layers\.)?", r"\1/", name)
            stored = re.sub(r"banks\.(\d)\.", r"filters \1 ", stored)
            stored = re.sub(r"skip$", "skip 0", stored.replace("skips.", "skip "))
            if name.endswith("weight") and (stored in other or "narrow" in name):
                values *= 0.1
            if stored in other:
                found = torch.tensor(other[stored])
                # Exported filters are scaled down, and would then move too fast.
                found = found / found.norm(dim=1, keepdim=True) if "banks" in name else found
                values[tuple(map(slice, found.shape))] = found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=RECIPES)
    parser.add_argument("data", type=Path, help="a folder with photos, micrographs and voices")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--start", type=Path, help="an exported set, to begin from")
    parser.add_argument("--folder", type=Path, default=Path("build"), help="where to save the run")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    chosen = RECIPES[given.kind]._replace(steps=given.steps or RECIPES[given.kind].steps)
    untrained = chosen.model()
    if given.start:
        begin_from(untrained, given.start)
    train(untrained, chosen, given.data, given.folder / f"{given.kind}.pt")
