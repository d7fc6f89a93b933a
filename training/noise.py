"""Train the noise estimator on `noise_examples`: ``python -m training.noise``."""

import argparse
import copy
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from training.muon import Muon
from tvdenoise.arrays import Array
from tvdenoise.noise import network as shipped
from tvdenoise.noise.features import BIN_EDGES, PER_PLANE
from tvdenoise.noise.level_map import MOST_LOG_FACTOR
from tvdenoise.noise.network import BANDS, HEADS, MAP_WIDTH, ROUNDS

_WIDTH, _HIDDEN, _LOCAL = 96, 128, 15
_PATCHES, _RATE = 5000, 3e-3
# How much each band's amplitude matters to a denoiser. Chosen by judgement.
_IMPORTANCE = torch.tensor([0.3, 0.6, 1, 1.3, 1.3, 1.3, 1.2, 1])
_LEAST_DOUBT = 0.005
_BY_PATCH = "rows", "bins", "blocks"

Example = dict[str, Array]
Batch = dict[str, Tensor]


class Estimator(nn.Module):
    """The network of `tvdenoise.noise.network`, for batches of pictures."""

    def __init__(self, features: int) -> None:
        super().__init__()
        sizes = {"first": (features, _WIDTH), "patch": (_WIDTH, 3 * (2 * BANDS + 4))}
        for n in range(ROUNDS):
            sizes |= {f"wide {n}": (_WIDTH, _HIDDEN), f"narrow {n}": (_HIDDEN, _WIDTH)}
            sizes |= {f"attention {n}": (_WIDTH, HEADS), f"pooled {n}": (3 * _WIDTH, _WIDTH)}
            sizes |= {f"context {n}": (_WIDTH, _WIDTH), f"gate {n}": (_WIDTH, _HIDDEN)}
        sizes |= {"summary": (_WIDTH + 6 * BANDS, _HIDDEN), "map": (_LOCAL, MAP_WIDTH)}
        sizes |= {"picture": (_HIDDEN, 3 * (2 * BANDS + 2 * MAP_WIDTH + 2))}
        self.layers = nn.ModuleDict({name: nn.Linear(*size) for name, size in sizes.items()})
        for name, layer in self.layers.items():
            if name.startswith(("narrow", "context", "gate", "patch", "picture")):
                layer.weight.data *= 0.1
                layer.bias.data *= 0

    def forward(self, rows: Tensor, shares: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the log spectra, the other outputs of each plane, and the blocks' log levels."""
        layer, count = self.layers, len(rows)
        absent = (shares + 1e-30).log()[..., None]
        hidden, context = layer["first"](rows), rows.new_zeros(count, _WIDTH)
        for n in range(ROUNDS):
            wide = layer[f"wide {n}"](hidden) + layer[f"gate {n}"](context)[:, None]
            hidden = hidden + layer[f"narrow {n}"](wide.relu_())
            attention = (layer[f"attention {n}"](hidden) + absent).softmax(dim=1)
            means = torch.cat([attention, shares[..., None]], dim=2).mT @ hidden
            heads = means[:, :-1].unflatten(2, (HEADS, -1)).diagonal(0, 1, 2).mT.flatten(1)
            pooled = layer[f"pooled {n}"](torch.cat([heads, means[:, -1], context], dim=1))
            context = context + layer[f"context {n}"](pooled.relu())
        wide = layer["patch"](hidden).unflatten(2, (3, -1))
        votes, corrections, blocks = wide.split([BANDS, BANDS, 4], dim=3)
        readings = rows[..., : 3 * PER_PLANE].unflatten(2, (3, -1))[..., :BANDS]
        votes = (votes + absent[..., None]).softmax(dim=1)
        direct, spectra = (votes * readings).sum(1), (votes * (readings + corrections)).sum(1)
        summary = torch.cat([context, direct.flatten(1), spectra.flatten(1)], dim=1)
        outputs = layer["picture"](layer["summary"](summary).relu()).unflatten(1, (3, -1))
        return spectra + outputs[..., :BANDS], outputs[..., BANDS:], blocks

    def losses(self, batch: Batch) -> Tensor:
        """Return each picture's losses: of the spectra, curves, blocks, maps and their spreads."""
        spectra, outputs, blocks = self(batch["rows"], batch["shares"])
        doubts, spreads, bias, output = outputs.split([BANDS, 1, MAP_WIDTH, MAP_WIDTH + 1], dim=2)
        scales, errors = (doubts - 2).exp() + _LEAST_DOUBT, spectra - batch["spectra"]
        # Laplace's likelihood. The factor keeps hard pictures from being given up (M. Seitzer et
        # al., "On the Pitfalls of Heteroscedastic Uncertainty Estimation with Probabilistic
        # Neural Networks").
        likelihood = (errors.abs() / scales + scales.log()) * scales.detach().sqrt()
        spectrum = (likelihood * _IMPORTANCE).mean(dim=2)

        shares = batch["shares"][..., None, None]
        members = functional.one_hot(batch["bins"].long(), len(BIN_EDGES) - 1) * shares / 4
        sizes = members.sum(dim=(1, 2))[:, None]
        found, true = (
            torch.einsum("bnpk,bnkc->bpc", (2 * logs.clamp(max=5)).exp(), members) / (sizes + 1e-9)
            for logs in (blocks, batch["blocks"])
        )
        found = found / (found * sizes).sum(dim=2, keepdim=True)
        curve = (((found + 1e-3) / (true + 1e-3)).log().abs() * sizes.sqrt()).sum(dim=2) / 6
        each = ((blocks - batch["blocks"]).abs() * shares).sum(dim=1).mean(dim=2)

        # The map reads the data in units of the estimated level, and not of the true one.
        local = batch["cells"][..., :-1] - errors[..., 2:6].mean(2).detach()[..., None, None]
        hidden = (self.layers["map"](local) + bias[:, :, None]).relu()
        logs = (hidden * output[:, :, None, :-1]).sum(dim=3) + output[..., -1:]
        truth = batch["cells"][..., -1].clamp(-MOST_LOG_FACTOR, MOST_LOG_FACTOR)
        places, spread = (logs - truth).abs().mean(2), (spreads[..., 0] - batch["spreads"]).abs()
        planes = batch["present"] * torch.tensor([1, 0.4, 0.4])
        return (torch.stack([spectrum, curve, each, places, spread], 2) * planes[..., None]).sum(1)


def load(path: Path) -> list[Example]:
    """Split a file of examples."""
    arrays = dict(np.load(path))
    counts = arrays.pop("counts")
    parts = {
        name: np.split(array, np.cumsum(counts)[:-1] if name in _BY_PATCH else len(counts))
        for name, array in arrays.items()
    }
    return [dict(zip(parts, values, strict=True)) for values in zip(*parts.values(), strict=True)]


def batches(rng: Generator, examples: list[Example]) -> Iterator[Batch]:
    """Yield all examples once, in batches of pictures that have about as many patches."""
    counts = np.array([len(example["rows"]) for example in examples])
    order = np.argsort(counts + rng.random(len(counts)))
    work = np.cumsum(np.maximum(counts[order], 50)) // _PATCHES
    groups = np.split(order, np.flatnonzero(np.diff(work)) + 1)
    for group in map(groups.__getitem__, rng.permutation(len(groups))):
        is_real = np.arange(counts[group].max()) < counts[group, None]
        batch = {"shares": is_real / counts[group, None]}
        for name in examples[0]:
            parts = [examples[k][name] for k in group]
            if name in _BY_PATCH:
                batch[name] = np.zeros((*is_real.shape, *parts[0].shape[1:]), np.float16)
                batch[name][is_real] = np.concatenate(parts)
            else:
                batch[name] = np.stack(parts)
        yield {name: torch.from_numpy(array).float() for name, array in batch.items()}


def train(model: Estimator, folder: Path, minutes: float, target: Path) -> None:
    """Train for a time, and save a running mean of the parameters as it goes."""
    rng, began, mean = np.random.default_rng(0), time.time(), copy.deepcopy(model)
    large = [p for p in model.parameters() if p.ndim == 2 and min(p.shape) > MAP_WIDTH]
    small = [p for p in model.parameters() if not any(p is other for other in large)]
    optimisers = Muon(large), torch.optim.Adam(small, _RATE, (0.9, 0.99))
    held_out, steps, examples = min(folder.glob("noise-????.npz")), 0, {}
    weights, checks = torch.tensor([1, 1, 0.5, 0.7, 0.5]), list(batches(rng, load(held_out)))
    while True:
        files = sorted({*folder.glob("noise-????.npz")} - {held_out})  # More may have come.
        examples |= {path: load(path) for path in files if path not in examples}
        for batch in batches(rng, [each for part in examples.values() for each in part]):
            done, steps = (time.time() - began) / 60 / minutes, steps + 1
            model.zero_grad()
            (model.losses(batch).sum(dim=0) @ weights / 50).backward()
            nn.utils.clip_grad_norm_(model.parameters(), 3)
            for optimiser in optimisers:
                optimiser.param_groups[0]["lr"] = _RATE * min(steps / 100, max(1 - done, 0))
                optimiser.step()
            for slow, fast in zip(mean.parameters(), model.parameters(), strict=True):
                slow.data.lerp_(fast.data, max(0.005, 1 / steps))
            if steps % 1000 == 0 or done >= 1:
                with torch.no_grad():
                    losses = torch.cat([mean.losses(check) for check in checks]).mean(dim=0)
                print(f"{done:.0%}, step {steps}, held out:", losses.numpy().round(4), flush=True)
                save(mean, target)
            if done >= 1:
                return


def save(model: Estimator, path: Path) -> None:
    """Store the parameters as the package reads them."""
    arrays = {name: np.float16(value) for name, value in model.layers.state_dict().items()}
    np.savez_compressed(path, format=shipped.FORMAT, **arrays)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("build"), help="the examples")
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--start", type=Path, help="parameters to go on from")
    parser.add_argument("--output", type=Path, default=Path(shipped.__file__).with_suffix(".npz"))
    given = parser.parse_args()
    torch.manual_seed(0)
    torch.set_flush_denormal(True)
    estimator = Estimator(np.load(min(given.folder.glob("noise-????.npz")))["rows"].shape[1])
    if given.start:
        stored = {name: torch.tensor(array) for name, array in np.load(given.start).items()}
        estimator.layers.load_state_dict(stored, strict=False)
    train(estimator, given.folder, given.minutes, given.output)
