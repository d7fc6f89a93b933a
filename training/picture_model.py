"""The learned model of pictures and volumes, in PyTorch."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import torch
from torch import Tensor, nn

from training.examples import Example
from training.networks import PILOT_CAP, Level, Network, Posed, plus_coarse, pooled, unpacked
from tvdenoise.arrays import Array
from tvdenoise.kernels.filter_bank import LOG_STRONG, SIGNED
from tvdenoise.models.learned.bank import SIDES
from tvdenoise.models.learned.borders import mirror
from tvdenoise.noise.profile import FREQUENCIES

Pyramids = list[list[Tensor]]
"""A tensor for each plane and level."""

# The coarse levels' share of the cap. More would slow the solve.
_COARSE = 1 / 3


class Round(nn.Module):
    """A bank of filters for each plane and level, and the network that sets their weights."""

    def __init__(
        self, ndim: int, counts: list[list[int]], levels: list[tuple[int, int, int]], cap: float
    ) -> None:
        super().__init__()
        is_pilot, planes = cap == PILOT_CAP, len(counts)
        self.ndim, self.cap, self.floor = ndim, cap, 1.0 if is_pilot else 0.05
        self.banks = nn.ModuleList(
            nn.ParameterList(_fourier(ndim, count) for count in own) for own in counts
        )
        totals = np.sum(counts, axis=0).tolist()
        self.skips = nn.ParameterList(torch.full((n,), 0.8 if is_pilot else 0.5) for n in totals)
        self.network = Network(
            [Level(n + planes * SIGNED, *own, n) for n, own in zip(totals, levels, strict=True)],
            ndim,
            ndim + planes * (len(FREQUENCIES) + 2),
            0 if is_pilot else planes * 2**ndim,
        )
        for k in range(len(levels)):
            self.network.layers[f"last {k}"].bias.data += 1.5 if is_pilot and not k else -1.3

    def filters(self) -> Pyramids:
        """Return the banks, with zero means and a norm of about 1, by plane and level."""

        def scaled(bank: Tensor, share: float) -> Tensor:
            bank = bank - bank.mean(dim=1, keepdim=True)
            return bank * (share * 2**self.ndim / len(bank)) ** 0.5 / bank.norm(dim=1, keepdim=True)

        return [[scaled(b, _COARSE if k else 1) for k, b in enumerate(own)] for own in self.banks]

    def forward(
        self, responses: Pyramids, gains: Pyramids, deviations: Pyramids, conditions: Tensor
    ) -> tuple[Pyramids, Tensor]:
        """Return the weights by plane and level, and the finest hidden channels."""
        features, powers = [], []
        for level in range(len(self.skips)):
            parts = [
                _features(own[level].flatten(1, -2), gain[level], noise[level], self.floor)
                for own, gain, noise in zip(responses, gains, deviations, strict=True)
            ]
            powers.append([power for power, _ in parts])
            joined = torch.cat([part for both in parts for part in both], -1)
            features.append(joined.unflatten(1, responses[0][level].shape[1:-1]))
        outputs, hidden = self.network(features, conditions)
        weights = []
        for output, skip, own in zip(outputs, self.skips, powers, strict=True):
            counts, space = [power.shape[-1] for power in own], output.shape[1:-1]
            parts = zip(
                output.flatten(1, -2).split(counts, -1), skip.split(counts), own, strict=True
            )
            weights.append([_weights(*part, self.cap).unflatten(1, space) for part in parts])
        return [list(own) for own in zip(*weights, strict=True)], hidden

    def arrays(self) -> dict[str, Array]:
        """Return the parameters under the names that the package reads."""
        found = self.network.arrays() | {"floor": np.array(self.floor), "cap": np.array(self.cap)}
        found |= {f"skip {k}": skip.detach().numpy() for k, skip in enumerate(self.skips)}
        for plane, own in enumerate(self.filters()):
            found |= {f"filters {plane} {k}": bank.detach().numpy() for k, bank in enumerate(own)}
        return found


class PictureModel(nn.Module):
    """A round that makes a pilot, and one that reads the pilot and sets the energy's weights."""

    def __init__(
        self,
        ndim: int,
        counts: list[list[int]],
        widths: Sequence[tuple[int, int]],
        depths: Sequence[Sequence[int]],
        cap: float,
    ) -> None:
        super().__init__()
        self.rounds = nn.ModuleList(
            Round(ndim, counts, [(*w, d) for w, d in zip(widths, own, strict=True)], limit)
            for own, limit in zip(depths, (PILOT_CAP, cap), strict=True)
        )

    def forward(self, examples: list[Example]) -> Posed:
        """Set the weights for a batch."""
        noisy, noise = (torch.tensor(np.stack([e[k] for e in examples], 1)) for k in (0, 2))
        conditions = torch.tensor(np.array([e.conditions.vector() for e in examples]))
        ndim, levels, pilot = noisy.ndim - 2, len(self.rounds[0].skips), noisy
        covariances = [e.conditions.covariances(SIDES[ndim], levels) for e in examples]
        covariances = torch.tensor(np.stack(covariances, 2))
        deviations = [_pyramid(pooled(plane[..., None]), levels, 1) for plane in noise]
        for each in self.rounds:
            filters = each.filters()
            responses = list(map(_respond, filters, pilot))
            with torch.no_grad():
                gains = [
                    [((k @ c) * k).sum(2).rsqrt() for k, c in zip(*own, strict=True)]
                    for own in zip(filters, covariances, strict=True)
                ]
            weights, hidden = each(responses, gains, deviations, conditions)
            if each.cap == PILOT_CAP:
                pilot = noisy - torch.stack(list(map(_adjoint, filters, weights, responses)))

        @torch.no_grad()
        def normal(samples: Tensor) -> Tensor:
            return torch.stack(
                list(map(_adjoint, filters, weights, map(_respond, filters, samples)))
            )

        def pairing(left: Tensor, right: Tensor) -> Tensor:
            planes = zip(weights, *(map(_respond, filters, u) for u in (left, right)), strict=True)
            return sum((w * a * b).sum() for own in planes for w, a, b in zip(*own, strict=True))

        errors = each.network.log_errors(hidden).chunk(len(noisy), -1)
        return Posed(pilot, normal, pairing, torch.stack([unpacked(e)[..., 0] for e in errors]))

    def arrays(self) -> list[dict[str, Array]]:
        """Return each round's parameters."""
        return [each.arrays() for each in self.rounds]


# These are compiled, since one pass over memory for each operation would take most of a step.
@torch.compile(dynamic=False)
def _features(
    responses: Tensor, gains: Tensor, noise: Tensor, floor: float
) -> tuple[Tensor, Tensor]:
    z = responses * gains[:, None] * (1 / noise).flatten(1, -2)
    return torch.log(z * z + floor), z[..., :SIGNED] * torch.rsqrt(z[..., :SIGNED] ** 2 + 9)


@torch.compile(dynamic=False)
def _weights(outputs: Tensor, skip: Tensor, powers: Tensor, cap: float) -> Tensor:
    return (
        cap * torch.sigmoid(torch.minimum(outputs - skip * powers, 2 * (LOG_STRONG - powers))) ** 2
    )


def _fourier(ndim: int, count: int) -> Tensor:
    """Return tapered cosines and sines, the slowest first, as a bank to start from."""
    side, steps = SIDES[ndim], round((count + 1) ** (1 / ndim))
    places = np.indices([side] * ndim).reshape(ndim, -1) - (side - 1) / 2
    rates = np.indices([steps] * ndim).reshape(ndim, -1) - steps // 2
    order = np.argsort(np.square(rates).sum(axis=0), kind="stable")[1 : count + 1]
    angles = (
        2 * np.pi / steps * rates.T[order] @ places - np.pi / 2 * (2 * order > len(order))[:, None]
    )
    taper = reduce(np.kron, [np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 0.5] * ndim)
    bank = np.cos(angles) * taper
    bank -= np.outer(bank.sum(axis=1), taper / taper.sum())
    bank = torch.tensor(bank / np.linalg.norm(bank, axis=1, keepdims=True)).float()
    return bank + 0.01 * torch.randn(bank.shape)


def _pyramid(samples: Tensor, levels: int, factor: float) -> list[Tensor]:
    found = [samples]
    for _ in range(levels - 1):
        found.append(factor * pooled(found[-1]))
    return found


_TAPS: dict[tuple[int, ...], Tensor] = {}


def _taps(shape: tuple[int, ...]) -> Tensor:
    """Return the flat index of the sample under each tap of each cell's filters."""
    if shape not in _TAPS:
        ndim, side = len(shape), SIDES[len(shape)]
        places = mirror(np.arange(np.prod(shape)).reshape(shape), [(side // 2 - 1,) * 2] * ndim)
        windows = np.lib.stride_tricks.sliding_window_view(places, [side] * ndim)
        _TAPS[shape] = torch.tensor(windows[(slice(None, None, 2),) * ndim].ravel())
    return _TAPS[shape]


def _respond(banks: list[Tensor], plane: Tensor) -> list[Tensor]:
    """Return the responses at each level, of samples shaped (batch, *space)."""
    found = []
    levels = _pyramid(plane[..., None], len(banks), 2 ** ((plane.ndim - 1) / 2))
    for bank, samples in zip(banks, levels, strict=True):
        batch, *space, _ = samples.shape
        under = samples.flatten(1).gather(1, _taps(tuple(space)).expand(batch, -1))
        found.append(under.reshape(batch, *[n // 2 for n in space], -1) @ bank.T)
    return found


def _adjoint(banks: list[Tensor], weights: list[Tensor], responses: list[Tensor]) -> Tensor:
    """Apply the adjoint of `_respond` to weighted responses."""
    coarse = None
    for bank, weight, response in zip(banks[::-1], weights[::-1], responses[::-1], strict=True):
        batch, space = len(response), [2 * n for n in response.shape[1:-1]]
        taps, spread = _taps(tuple(space)).expand(batch, -1), (weight * response) @ bank
        total = spread.new_zeros(batch, np.prod(space)).scatter_add(1, taps, spread.flatten(1))
        total = total.reshape(batch, *space, 1)
        coarse = total if coarse is None else plus_coarse(total, coarse * 2 ** (-len(space) / 2))
    return coarse[..., 0]
