"""Train one set of the learned model: ``python -m training.learned KIND PHOTOS``.

The gradient passes through the minimiser, not through the iterations: with A = I + KᵀWK and
Av = ∂loss/∂u, it is the gradient of −⟨Kv, W·Ku⟩. A stopped run resumes from its last checkpoint.
"""

import argparse
import time
from collections.abc import Callable, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from training.examples import Example, picture_example, signal_example, volume_example
from training.fields import log_uniform
from training.networks import PictureModel, SignalModel
from training.scenes import load_photographs
from tvdenoise.arrays import Array
from tvdenoise.discretization.quadratic_form import Matrix
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned.network import FORMAT
from tvdenoise.solvers.conjugate_gradients import conjugate_gradients

Model = PictureModel | SignalModel
PARAMETERS = Path(__file__).parent.parent / "tvdenoise" / "models" / "learned" / "parameters"
_RATE, _WARM_UP, _ITERATIONS, _PILOT_WEIGHT, _SAVE_EVERY = 2.5e-3, 150, 8, 0.1, 250


class Recipe(NamedTuple):
    """A model, the maker of its batches, and the steps for which the shipped set was trained."""

    model: Callable[[], Model]
    batch: Callable[[Generator, Sequence[Array]], list[Example]]
    steps: int


def _signals(rng: Generator, _: Sequence[Array]) -> list[Example]:
    size = 4096 if rng.random() < 0.6 else int(log_uniform(rng, 8, 2048))
    return [signal_example(rng, size) for _ in range(5 if size > 2048 else 10)]


RECIPES = {
    "grey": Recipe(
        lambda: PictureModel(2, 1, (64, 32), [[2, 2], [2, 2, 1]], 50),
        lambda rng, photos: [picture_example(rng, photos, 64, 1) for _ in range(8)],
        10_000,
    ),
    "colour": Recipe(
        lambda: PictureModel(2, 3, (64, 32), [[2, 2, 1], [2, 2, 1]], 60),
        lambda rng, photos: [picture_example(rng, photos, 64, 3) for _ in range(5)],
        3400,
    ),
    "volume": Recipe(
        lambda: PictureModel(3, 1, (48, 24), [[1, 1], [2, 1]], 80),
        lambda rng, photos: [volume_example(rng, photos, 24) for _ in range(4)],
        1600,
    ),
    "signal": Recipe(lambda: SignalModel((16, 16), [[2, 1], [2, 1]], 80), _signals, 1500),
}


def minimisers(penalties: list[Matrix], data: Tensor, start: Tensor, threads: Threads) -> Tensor:
    """Solve A·u = data for each plane approximately, by a few steps of conjugate gradients."""
    answers = start.detach().flatten(0, 1).numpy().copy()
    for penalty, plane, answer in zip(penalties, data.flatten(0, 1).numpy(), answers, strict=True):
        list(islice(conjugate_gradients(penalty, plane, answer, threads), _ITERATIONS + 1))
    return torch.tensor(answers).reshape(data.shape)


def backpropagate(model: Model, batch: list[Example], threads: Threads) -> float:
    """Add a batch's gradient to the model's, and return its mean gain in dB."""
    noisy, clean = (torch.tensor(np.stack([example[k] for example in batch], 1)) for k in (0, 1))

    def loss(answer: Tensor) -> Tensor:
        errors, before = ((a - clean).square().flatten(2).mean((0, 2)) for a in (answer, noisy))
        # The floor keeps blank patches, where any smoothing gains much, from dominating the loss.
        return torch.log(errors / (before + 1e-12) + 0.03).mean()

    pilot, penalties, pairing = model(batch)
    answer = minimisers(penalties, noisy, pilot, threads).requires_grad_()
    value = loss(answer)
    (slope,) = torch.autograd.grad(value, answer)
    adjoint = minimisers(penalties, slope, torch.zeros_like(slope), threads)
    (_PILOT_WEIGHT * loss(pilot) - pairing(adjoint, answer.detach())).backward()
    return -10 * value.item() / np.log(10)


def export(model: Model, path: Path) -> None:
    """Write the parameters, with each large matrix in bytes and a scale for each row."""
    stored = {"format": np.array(FORMAT)}
    for index, arrays in enumerate(model.arrays()):
        for name, values in arrays.items():
            if name.split()[0] in ("first", "wide", "narrow", "last"):
                scale = np.abs(values).max(axis=1, keepdims=True) / 127
                stored[f"{index}/{name}/scale"] = scale
                values = np.round(values / scale).astype(np.int8)
            stored[f"{index}/{name}"] = values
    np.savez_compressed(path, **stored)


def train(kind: str, photos: Sequence[Array], steps: int, folder: Path) -> None:
    """Train with Muon on the matrices and Adam on the rest, at a linearly decaying rate."""
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    recipe, saved = RECIPES[kind], folder / f"{kind}.pt"
    model, step = recipe.model(), 0
    groups: dict[bool, list[Tensor]] = {True: [], False: []}
    for name, values in model.named_parameters():
        groups[bool({"first", "wide", "narrow", "last"} & set(name.split(".")))].append(values)
    optimisers = [
        torch.optim.Muon(
            groups[True], weight_decay=0.15, ns_steps=4, adjust_lr_fn="match_rms_adamw"
        ),
        torch.optim.Adam(groups[False], betas=(0.9, 0.99)),
    ]
    if saved.exists():
        step, *states = torch.load(saved)
        for part, state in zip([model, *optimisers], states, strict=True):
            part.load_state_dict(state)
    gains, began, threads = [], time.process_time(), Threads(1)
    while step < steps:
        model.zero_grad()
        gains.append(
            backpropagate(model, recipe.batch(np.random.default_rng(step), photos), threads)
        )
        step += 1
        if torch.nn.utils.clip_grad_norm_(model.parameters(), 1).isfinite():
            rate = _RATE * min(step / _WARM_UP, 1.01 - step / steps)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = rate
                optimiser.step()
        if step % _SAVE_EVERY == 0 or step == steps:
            torch.save([step, *(part.state_dict() for part in [model, *optimisers])], saved)
            export(model, folder / f"{kind}.npz")
            spent = time.process_time() - began
            print(f"step {step}: {np.nanmean(gains):.3f} dB after {spent:.0f} s", flush=True)
            gains.clear()
    export(model, PARAMETERS / f"{kind}.npz")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=RECIPES)
    parser.add_argument("photos", type=Path, help="a folder of clean PNG photographs")
    parser.add_argument("--steps", type=int)
    parser.add_argument("--folder", type=Path, default=Path("build"), help="where to save the run")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    steps = given.steps or RECIPES[given.kind].steps
    train(given.kind, load_photographs(given.photos), steps, given.folder)
