"""The learned model in PyTorch. It must compute what `tvdenoise.learned` does."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
import torch
from scipy import fft
from torch import Tensor, nn
from torch.nn import functional

from training.examples import Example
from tvdenoise.arrays import Array
from tvdenoise.learned import frames, signal_weights
from tvdenoise.learned.bank import BankPenalty, FlatLayout
from tvdenoise.learned.borders import mirror
from tvdenoise.learned.frames import LENGTHS, OVERLAP, FramePenalty
from tvdenoise.learned.picture_weights import RADII
from tvdenoise.learned.solver import Penalty
from tvdenoise.noise.profile import FREQUENCIES

Forward = tuple[Tensor, list[Penalty], Callable[[Tensor, Tensor], Tensor]]
"""The pilot; each plane's penalty; and the function ⟨Ka, W·Kb⟩, through which gradients pass."""

_SIGNED = 8
_PILOT_CAP = 1.6


class Network(nn.Module):
    """From features to weights, through cells of two samples a side."""

    def __init__(
        self,
        features: int,
        outputs: tuple[int, int],
        widths: tuple[int, int],
        depths: Sequence[int],
        ndim: int,
        *,
        conditions: int = 0,
        floor: float,
        cap: float,
    ) -> None:
        super().__init__()
        self.ndim, self.depths, self.floor, self.cap = ndim, depths, floor, cap
        (planes, filters), (width, inner), corners = outputs, widths, 2**ndim

        def matrix(rows: int, columns: int, gain: float) -> nn.Parameter:
            return nn.Parameter(torch.randn(rows, columns) * gain / math.sqrt(columns))

        self.first = matrix(width, planes * corners * features, 0.5)
        self.first_bias = nn.Parameter(torch.zeros(width))
        self.conditions = nn.Parameter(torch.zeros(width, conditions))
        blocks = range(sum(depths))
        self.wide = nn.ParameterList(matrix(inner, width * 3**ndim, 1) for _ in blocks)
        self.bias = nn.ParameterList(nn.Parameter(torch.zeros(inner)) for _ in blocks)
        self.narrow = nn.ParameterList(matrix(width, inner, 0.3) for _ in blocks)
        self.last = matrix(planes * corners * filters, width, 0.01)
        start = 1.5 if cap == _PILOT_CAP else -1.3
        self.last_bias = nn.Parameter(torch.full((len(self.last),), start))
        self.skip = nn.Parameter(torch.full((planes, filters), 0.8 if cap == _PILOT_CAP else 0.5))

    def forward(self, features: Tensor, own: Tensor, conditions: Tensor) -> Tensor:
        """Map (batch, planes, *space, features) to the roots of weights over the cap."""
        batch, planes, *space, _ = features.shape
        ndim, cells = self.ndim, [n // 2 for n in space]
        split = [size for n in cells for size in (n, 2)]
        order = [0, *range(2, 2 + 2 * ndim, 2), 1, *range(3, 3 + 2 * ndim, 2), 2 + 2 * ndim]
        with torch.autocast("cpu", torch.bfloat16):
            packed = features.bfloat16().reshape(batch, planes, *split, -1).permute(order)
            shift = functional.linear(conditions, self.conditions, self.first_bias)
            hidden = functional.linear(packed.reshape(batch, *cells, -1), self.first)
            hidden = torch.relu(hidden + shift.reshape(batch, *[1] * ndim, -1))
            out = functional.linear(self._middle(hidden, 0), self.last, self.last_bias)
        out = out.reshape(batch, *cells, planes, *[2] * ndim, -1).permute(np.argsort(order).tolist())
        skip = self.skip.reshape(planes, *[1] * ndim, -1)
        return torch.sigmoid(torch.addcmul(out.reshape(own.shape).float(), own, -skip))

    def _middle(self, hidden: Tensor, level: int) -> Tensor:
        batch, *cells, width = hidden.shape
        if level + 1 < len(self.depths):
            pairs = hidden.reshape(batch, *[size for n in cells for size in (n // 2, 2)], width)
            pooled = pairs.mean(list(range(2, 2 + 2 * self.ndim, 2)), keepdim=True)
            coarse = pooled.reshape(batch, *[n // 2 for n in cells], width)
            change = self._middle(coarse, level + 1) - coarse
            hidden = (pairs + change.reshape(pooled.shape)).reshape(hidden.shape)
        convolve = functional.conv2d if self.ndim == 2 else functional.conv3d
        first = sum(self.depths[:level])
        for n in range(first, first + self.depths[level]):
            kernel = self.wide[n].reshape(-1, width, *[3] * self.ndim)
            inner = torch.relu(convolve(hidden.movedim(-1, 1), kernel, self.bias[n], padding=1))
            hidden = hidden + functional.linear(inner.movedim(1, -1), self.narrow[n])
        return hidden

    def arrays(self) -> dict[str, Array]:
        """Return the parameters under the names that the package reads."""
        named = {k.replace(".", " "): v.detach().numpy() for k, v in self.named_parameters()}
        settings = {"depths": self.depths, "floor": self.floor, "cap": self.cap}
        return named | {name: np.array(value) for name, value in settings.items()}


class PictureModel(nn.Module):
    """Rounds of a bank and a network, for pictures or volumes."""

    def __init__(
        self, ndim: int, planes: int, widths: tuple[int, int], rounds: list[list[int]], cap: float
    ) -> None:
        super().__init__()
        self.ndim, self.side = ndim, 2 * RADII[ndim] + 1
        cosines = reduce(np.kron, [fft.dct(np.eye(self.side), norm="ortho", axis=0)] * ndim)
        rates = np.square(np.indices([self.side] * ndim)).sum(axis=0).ravel()
        order = np.argsort(rates, kind="stable")[1:]
        bank = torch.tensor(cosines[np.resize(order, len(order) + -len(order) % 8)]).float()
        self.banks = nn.ParameterList(bank + 0.02 * torch.randn(bank.shape) for _ in rounds)
        self.networks = nn.ModuleList(
            Network(
                len(bank) + _SIGNED,
                (planes, len(bank)),
                widths,
                depths,
                ndim,
                conditions=planes * (len(FREQUENCIES) + 1) - 1 + ndim,
                floor=0.05 if index else 1.0,
                cap=_PILOT_CAP if index + 1 < len(rounds) else cap,
            )
            for index, depths in enumerate(rounds)
        )

    def filters(self, index: int) -> Tensor:
        """Return a round's bank, with zero means and a norm of 1."""
        bank = self.banks[index] - self.banks[index].mean(dim=1, keepdim=True)
        spectra = torch.fft.rfftn(bank.reshape(-1, *[self.side] * self.ndim), [16] * self.ndim)
        return bank / (torch.view_as_real(spectra).square().sum(dim=(0, -1)).max().sqrt() * 1.01)

    def forward(self, examples: list[Example]) -> Forward:
        """Set the weights for a batch."""
        noisy, noise = (torch.tensor(np.array([e[k] for e in examples])) for k in (0, 2))
        conditions = torch.tensor(np.array([e.conditions.vector() for e in examples]))
        covariances = torch.tensor(np.array([e.conditions.covariances() for e in examples])).float()
        pilot, precision = noisy, 1 / noise[..., None]
        for index, network in enumerate(self.networks):
            filters = self.filters(index)
            gains = torch.einsum("kt,bpts,ks->bpk", filters, covariances, filters).rsqrt()
            responses = self._respond(filters, pilot)
            z = responses * precision * gains.reshape(*gains.shape[:2], *[1] * self.ndim, -1)
            own, first = torch.log(z * z + network.floor), z[..., :_SIGNED]
            signed = first * torch.rsqrt(first * first + 9)
            roots = network(torch.cat([own.bfloat16(), signed.bfloat16()], -1), own, conditions)
            if index + 1 < len(self.networks):
                responses = self._respond(filters, noisy) if index else responses
                pilot = noisy - network.cap * self._spread(filters, roots * roots * responses)

        def pairing(left: Tensor, right: Tensor) -> Tensor:
            both = self._respond(filters, left) * self._respond(filters, right)
            return network.cap * (roots * roots * both).sum()

        layout = FlatLayout(tuple(noisy.shape[2:]), RADII[self.ndim])
        codes = np.zeros((noisy.shape[0] * noisy.shape[1], len(filters), *layout.padded), np.uint8)
        codes[(..., *layout.core)] = _codes(roots.flatten(0, 1).movedim(-1, 1))
        bank = filters.detach().numpy()
        return pilot, [BankPenalty(layout, bank, own, network.cap) for own in codes], pairing

    def _respond(self, filters: Tensor, planes: Tensor) -> Tensor:
        for axis in range(2, planes.ndim):
            planes = planes.index_select(axis, _mirrored(planes.shape[axis], self.side // 2))
        for axis in range(2, 2 + self.ndim):
            planes = planes.unfold(axis, self.side, 1)
        return planes.flatten(-self.ndim) @ filters.T

    def _spread(self, filters: Tensor, responses: Tensor) -> Tensor:
        """Apply the adjoint of `_respond`."""
        blank = torch.zeros(responses.shape[:-1], requires_grad=True)
        return _adjoint(self._respond(filters, blank), blank, responses)

    def arrays(self) -> list[dict[str, Array]]:
        """Return each network's parameters."""
        return [
            network.arrays() | {"filters": self.filters(index).detach().numpy()}
            for index, network in enumerate(self.networks)
        ]


class SignalModel(nn.Module):
    """Rounds of one network for each length of frame."""

    def __init__(self, widths: tuple[int, int], rounds: list[list[int]], cap: float) -> None:
        super().__init__()
        network = partial(Network, len(LENGTHS) + 2, (1, 1), widths, ndim=2)
        self.networks = nn.ModuleList(
            network(depths, floor=0.02 if k else 0.5, cap=_PILOT_CAP if k + 1 < len(rounds) else cap)
            for k, depths in enumerate(rounds)
            for _ in LENGTHS
        )
        with torch.no_grad():  # Four shrinkages in a row must each start gently.
            for own in self.networks[: -len(LENGTHS)]:
                own.last_bias -= 1.3

    def forward(self, examples: list[Example]) -> Forward:
        """Set the weights for a batch."""
        noisy = torch.tensor(np.array([example.noisy[0] for example in examples]))
        size, pilot = noisy.shape[1], noisy
        border = [(0, -size % signal_weights.PERIOD)]
        each = [
            signal_weights.noise_powers(mirror(e.noise[0], border), e.conditions.readings[0])
            for e in examples
        ]
        floors = [torch.tensor(np.array(own)) for own in zip(*each, strict=True)]

        def powers(signals: Tensor) -> list[Tensor]:
            padded = signals[:, mirror(np.arange(size), border)]
            found = (_spectra(padded, length) for length in LENGTHS)
            return [(z.real**2 + z.imag**2) / own for z, own in zip(found, floors, strict=True)]

        data = powers(noisy)
        for first in range(0, len(self.networks), len(LENGTHS)):
            seen = powers(pilot) if first else data
            roots = [
                self._roots(self.networks[first + k], seen, data[k], k)[:, : -(-size * OVERLAP // n)]
                for k, n in enumerate(LENGTHS)
            ]
            if first + len(LENGTHS) < len(self.networks):
                pilot = noisy
                for own, length in zip(roots[::-1], LENGTHS[::-1], strict=True):
                    pilot = pilot - _filtered(pilot, length, _PILOT_CAP * own * own)
        cap = self.networks[-1].cap

        def pairing(left: Tensor, right: Tensor) -> Tensor:
            parts = (_filtered(right[:, 0], n, r * r) for n, r in zip(LENGTHS, roots, strict=True))
            return cap / len(LENGTHS) * (left[:, 0] * sum(parts)).sum()

        codes = zip(*map(_codes, roots), strict=True)
        return pilot[:, None], [FramePenalty(size, list(own), cap) for own in codes], pairing

    @staticmethod
    def _roots(network: Network, powers: list[Tensor], noisy: Tensor, scale: int) -> Tensor:
        batch, count, bins = noisy.shape
        features = []
        for length, power in zip(LENGTHS, powers, strict=True):
            power = power.reshape(batch, min(count, power.shape[1]), -1, power.shape[2]).mean(2)
            power = power @ torch.tensor(signal_weights.regridding(length, LENGTHS[scale]))
            repeats = count // power.shape[1]
            features.append(torch.log(power + network.floor).repeat_interleave(repeats, 1))
        rates = torch.log(torch.arange(bins) + 0.5).expand(noisy.shape) / 2
        stack = torch.stack([*features, torch.log(noisy + 1), rates], -1)[:, None]
        stack = functional.pad(stack, (0, 0, 0, -bins % 2 ** len(network.depths)))
        return network(stack, stack[..., scale, None], torch.zeros(batch, 0))[:, 0, :, :bins, 0]

    def arrays(self) -> list[dict[str, Array]]:
        """Return each network's parameters."""
        return [network.arrays() for network in self.networks]


def _spectra(signals: Tensor, length: int) -> Tensor:
    taper, size = torch.tensor(frames.window(length, np.dtype("f4"))), signals.shape[1]
    padded = signals[:, mirror(np.arange(size), frames.border(size, length))]
    tapered = padded.unfold(1, length, length // OVERLAP) * taper
    return torch.fft.rfft(tapered - (tapered @ taper)[..., None] * taper / (length // OVERLAP))


def _filtered(signals: Tensor, length: int, weights: Tensor) -> Tensor:
    blank = torch.zeros(signals.shape, requires_grad=True)
    # The frequencies that the real transform leaves out count too.
    counts = torch.tensor([1.0, *[2.0] * (length // 2 - 1), 1.0]) / length
    return _adjoint(_spectra(blank, length), blank, _spectra(signals, length) * (weights * counts))


def _adjoint(image: Tensor, argument: Tensor, values: Tensor) -> Tensor:
    """Apply to `values` the adjoint of the linear map that took `argument` to `image`."""
    return torch.autograd.grad(image, argument, values, create_graph=True)[0]


def _mirrored(size: int, radius: int) -> Tensor:
    return torch.tensor(mirror(np.arange(size), [(radius, radius)]))


def _codes(roots: Tensor) -> Array:
    return (255 * roots.detach() + 0.5).to(torch.uint8).numpy()
