"""The network in PyTorch. It must compute what `tvdenoise.models.learned.network` does."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor, nn
from torch.nn import functional

from tvdenoise.arrays import Array
from tvdenoise.kernels.products import LEAK

# The cap on a pilot's weights.
PILOT_CAP = 1.6


class Posed(NamedTuple):
    """The energy of a batch, whose samples are shaped (planes, batch, *space).

    Attributes
    ----------
    normal : callable
        The product with KᵀWK, without gradients.
    pairing : callable
        ⟨Ka, W·Kb⟩, through which gradients pass.
    log_errors : Tensor
        The predicted log(RMS error / noise) of each sample.
    """

    pilot: Tensor
    normal: Callable[[Tensor], Tensor]
    pairing: Callable[[Tensor, Tensor], Tensor]
    log_errors: Tensor


class Level(NamedTuple):
    """A level's features, hidden channels, channels within a block, blocks and outputs."""

    features: int
    width: int
    inner: int
    depth: int
    outputs: int


class Network(nn.Module):
    """A U-Net on cells, which are shaped (batch, *space, channels).

    Each level has cells of twice the side of the last, and may read features and give outputs.
    """

    def __init__(self, levels: Sequence[Level], ndim: int, conditions: int, errors: int) -> None:
        super().__init__()
        self.ndim, self.levels, self.layers = ndim, levels, nn.ModuleDict()

        def add(name: str, columns: int, rows: int, gain: float, bias: bool = True) -> None:
            layer = self.layers[name] = nn.Linear(columns, rows, bias)
            nn.init.normal_(layer.weight, std=gain / math.sqrt(columns))
            if bias:
                nn.init.zeros_(layer.bias)

        for k, level in enumerate(levels):
            if level.features:
                add(f"first {k}", level.features, level.width, 0.6)
                add(f"conditions {k}", conditions, level.width, 0.1, bias=False)
                add(f"last {k}", level.width, level.outputs, 0.01)
            if k:
                add(f"down {k}", levels[k - 1].width, level.width, 1)
                add(f"up {k}", level.width, levels[k - 1].width, 0.5)
            for n in range(level.depth):
                add(f"wide {k} {n}", 3**ndim * level.width, level.inner, 1)
                add(f"narrow {k} {n}", level.inner, level.width, 0.3, bias=False)
        if errors:
            add("before errors", levels[0].width, 32, 0.5)
            add("errors", 32, errors, 0.1)

    def forward(self, features: list[Tensor], conditions: Tensor) -> tuple[list[Tensor], Tensor]:
        """Return the outputs of each level that has features, and the finest hidden channels."""
        layer, hidden = self.layers, []
        conditions = conditions.reshape(len(conditions), *[1] * self.ndim, -1)
        for k in range(len(self.levels)):
            total = layer[f"down {k}"](pooled(hidden[-1])) if k else 0
            if k < len(features):
                first = layer[f"first {k}"](features[k]) + layer[f"conditions {k}"](conditions)
                total = total + first.relu() if k else first.relu()
            hidden.append(total)
        convolve = functional.conv2d if self.ndim == 2 else functional.conv3d
        for k, level in reversed(list(enumerate(self.levels))):
            if k + 1 < len(hidden):
                hidden[k] = plus_coarse(hidden[k], layer[f"up {k + 1}"](hidden[k + 1]))
            for n in range(level.depth):
                wide = layer[f"wide {k} {n}"]
                kernel = wide.weight.reshape(level.inner, *[3] * self.ndim, -1).movedim(-1, 1)
                inner = convolve(hidden[k].movedim(-1, 1), kernel, wide.bias, padding=1)
                inner = functional.leaky_relu(inner.movedim(1, -1), LEAK)
                hidden[k] = hidden[k] + layer[f"narrow {k} {n}"](inner)
        return [layer[f"last {k}"](hidden[k]) for k in range(len(features))], hidden[0]

    def log_errors(self, hidden: Tensor) -> Tensor:
        """Predict log(RMS error / noise). Training this changes nothing else."""
        return self.layers["errors"](self.layers["before errors"](hidden.detach()).relu()) - 1

    def arrays(self) -> dict[str, Array]:
        """Return the parameters under the names that the package reads."""
        named = {name: values.numpy() for name, values in self.layers.state_dict().items()}
        return named | {"depths": np.array([level.depth for level in self.levels])}


def pooled(cells: Tensor) -> Tensor:
    """Average over cells of twice the side."""
    pool = functional.avg_pool2d if cells.ndim == 4 else functional.avg_pool3d
    return pool(cells.movedim(-1, 1), 2).movedim(1, -1)


def plus_coarse(cells: Tensor, coarse: Tensor) -> Tensor:
    """Add to each cell the value of the coarse cell that holds it."""
    return cells + functional.interpolate(coarse.movedim(-1, 1), scale_factor=2).movedim(1, -1)


def packed(samples: Tensor) -> Tensor:
    """Turn (batch, *space, channels) into (batch, *cells, corners × channels)."""
    (batch, *space, channels), ndim = samples.shape, samples.ndim - 2
    pairs = samples.reshape(batch, *[size for n in space for size in (n // 2, 2)], channels)
    corners = tuple(range(2, 2 * ndim + 1, 2))
    return pairs.movedim(corners, tuple(range(-1 - ndim, -1))).flatten(-1 - ndim)


def unpacked(cells: Tensor) -> Tensor:
    """Undo `packed`."""
    batch, *space, _ = cells.shape
    split, ndim = cells.unflatten(-1, [*[2] * len(space), -1]), len(space)
    moved = split.movedim(tuple(range(-1 - ndim, -1)), tuple(range(2, 2 * ndim + 1, 2)))
    return moved.reshape(batch, *[2 * n for n in space], -1)
