"""The learned model in PyTorch. It must compute what `tvdenoise.models.learned` does."""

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
from tvdenoise.discretization.quadratic_form import Matrix
from tvdenoise.kernels.products import LEAK
from tvdenoise.models.learned import frames, signal_weights
from tvdenoise.models.learned.bank import BankPenalty, FlatLayout
from tvdenoise.models.learned.borders import mirror
from tvdenoise.models.learned.frames import LENGTHS, OVERLAP, FramePenalty
from tvdenoise.models.learned.picture_weights import RADII
from tvdenoise.noise.profile import FREQUENCIES

Forward = tuple[Tensor, list[Matrix], Callable[[Tensor, Tensor], Tensor]]
"""The pilot; each plane's penalty; and the function ⟨Ka, W·Kb⟩, through which gradients pass.

Samples are shaped (planes, batch, *space).
"""

# The number of filters whose signed responses are features too.
_SIGNED = 8
# The cap on a pilot's weights.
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

    def forward(self, parts: list[Tensor], log_power: Tensor, conditions: Tensor) -> Tensor:
        """Map features to √(weight / cap). `log_power` feeds the skip connection.

        The parts of the features are shaped (planes, batch, *cells, corners, features).
        """
        planes, batch, *_, corners, _ = log_power.shape
        firsts = self.first.unflatten(1, (planes, corners, -1))
        with torch.autocast("cpu", torch.bfloat16):
            shift = functional.linear(conditions, self.conditions, self.first_bias)
            hidden = shift.reshape(batch, *[1] * self.ndim, -1)
            for part, first in zip(
                parts, firsts.split([p.shape[-1] for p in parts], 3), strict=True
            ):
                for features, matrix in zip(part.bfloat16(), first.unbind(1), strict=True):
                    hidden = hidden + functional.linear(features.flatten(-2), matrix.flatten(1))
            hidden = self._middle(torch.relu(hidden), 0)
            lasts = zip(self.last.chunk(planes), self.last_bias.chunk(planes), strict=True)
            out = torch.stack([functional.linear(hidden, *layer) for layer in lasts])
        skip = self.skip.repeat(1, corners).reshape(planes, 1, *[1] * self.ndim, -1)
        return torch.sigmoid(out.float() - log_power.flatten(-2) * skip).reshape(log_power.shape)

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
            inner = convolve(hidden.movedim(-1, 1), kernel, self.bias[n], padding=1)
            inner = functional.leaky_relu(inner, LEAK)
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
        noisy, noise = (torch.tensor(np.stack([e[k] for e in examples], 1)) for k in (0, 2))
        conditions = torch.tensor(np.array([e.conditions.vector() for e in examples]))
        covariances = torch.tensor(np.stack([e.conditions.covariances() for e in examples], 1))
        precision = _pack(1 / noise[..., None]).repeat_interleave(len(self.banks[0]), -1)
        pilot, corners = noisy, 2**self.ndim
        for index, network in enumerate(self.networks):
            filters = self.filters(index)
            gains = torch.einsum("kt,pbts,ks->pbk", filters, covariances.float(), filters).rsqrt()
            gains = gains.repeat(1, 1, corners).reshape(*gains.shape[:2], *[1] * self.ndim, -1)
            responses = self._respond(filters, pilot)
            z = (responses.flatten(-2) * gains).reshape(precision.shape) * precision
            log_power, first = torch.log(z.square() + network.floor), z[..., :_SIGNED].contiguous()
            roots = network(
                [log_power, first * torch.rsqrt(first.square() + 9)], log_power, conditions
            )
            if index + 1 < len(self.networks):
                responses = self._respond(filters, noisy) if index else responses
                pilot = noisy - network.cap * self._adjoint(filters, roots.square() * responses)

        def pairing(left: Tensor, right: Tensor) -> Tensor:
            both = self._respond(filters, left) * self._respond(filters, right)
            return network.cap * (roots.square() * both).sum()

        layout = FlatLayout(tuple(noisy.shape[2:]), RADII[self.ndim])
        codes = np.zeros((*noisy.shape[:2], len(filters), *layout.padded), np.uint8)
        codes[(..., *layout.core)] = np.moveaxis(_unpack(_codes(roots)).numpy(), -1, 2)
        bank, codes = filters.detach().numpy(), codes.reshape(-1, *codes.shape[2:])
        return pilot, [BankPenalty(layout, bank, plane, network.cap) for plane in codes], pairing

    def _on_cells(self, filters: Tensor) -> Tensor:
        """Return the bank as a convolution from the corners of cells, to filters at each corner."""
        kernels, pad = filters.reshape(-1, *[self.side] * self.ndim), 2 - self.side // 2
        placed = [
            functional.pad(kernels, [n for at in corner[::-1] for n in (pad + at, pad + 1 - at)])
            for corner in np.ndindex((2,) * self.ndim)
        ]
        return _pack(torch.cat(placed)[None, ..., None])[0, ..., 0].movedim(-1, 1)

    def _respond(self, filters: Tensor, planes: Tensor) -> Tensor:
        for axis in range(2, planes.ndim):
            planes = planes.index_select(axis, _mirrored(planes.shape[axis]))
        convolve = functional.conv2d if self.ndim == 2 else functional.conv3d
        cells = _pack(planes[..., None])[..., 0].flatten(0, 1).movedim(-1, 1)
        responses = convolve(cells, self._on_cells(filters)).movedim(1, -1).contiguous()
        return responses.unflatten(0, planes.shape[:2]).unflatten(-1, (-1, len(filters)))

    def _adjoint(self, filters: Tensor, responses: Tensor) -> Tensor:
        """Apply the adjoint of `_respond`."""
        convolve = functional.conv_transpose2d if self.ndim == 2 else functional.conv_transpose3d
        cells = convolve(
            responses.flatten(0, 1).flatten(-2).movedim(-1, 1), self._on_cells(filters)
        )
        planes = _unpack(cells.movedim(1, -1).unflatten(0, responses.shape[:2])[..., None])[..., 0]
        for axis in range(2, planes.ndim):
            size = planes.shape[axis] - 4
            blank = torch.zeros_like(planes.narrow(axis, 0, size))
            planes = blank.index_add(axis, _mirrored(size), planes)
        return planes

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
            network(
                depths, floor=0.02 if k else 0.5, cap=_PILOT_CAP if k + 1 < len(rounds) else cap
            )
            for k, depths in enumerate(rounds)
            for _ in LENGTHS
        )
        with torch.no_grad():  # Four shrinkages in a row must each start gently.
            for shrinker in self.networks[: -len(LENGTHS)]:
                shrinker.last_bias -= 1.3

    def forward(self, examples: list[Example]) -> Forward:
        """Set the weights for a batch."""
        noisy = torch.tensor(np.array([example.noisy[0] for example in examples]))
        size, pilot = noisy.shape[1], noisy
        border = [(0, -size % signal_weights.PERIOD)]
        each = [
            signal_weights.noise_powers(mirror(e.noise[0], border), e.conditions.estimates[0])
            for e in examples
        ]
        floors = [torch.tensor(np.array(power)) for power in zip(*each, strict=True)]

        def powers(signals: Tensor) -> list[Tensor]:
            padded = signals[:, mirror(np.arange(size), border)]
            found = (_spectra(padded, length) for length in LENGTHS)
            return [(z.real**2 + z.imag**2) / floor for z, floor in zip(found, floors, strict=True)]

        data = powers(noisy)
        for first in range(0, len(self.networks), len(LENGTHS)):
            seen = powers(pilot) if first else data
            roots = [
                self._roots(self.networks[first + k], seen, data[k], k)[
                    :, : -(-size * OVERLAP // n)
                ]
                for k, n in enumerate(LENGTHS)
            ]
            if first + len(LENGTHS) < len(self.networks):
                pilot = noisy
                for root, length in zip(roots[::-1], LENGTHS[::-1], strict=True):
                    pilot = pilot - _filtered(pilot, length, _PILOT_CAP * root * root)
        cap = self.networks[-1].cap

        def pairing(left: Tensor, right: Tensor) -> Tensor:
            with torch.no_grad():
                both = [(_spectra(left[0], n) * _spectra(right[0], n).conj()).real for n in LENGTHS]
            parts = zip(both, roots, LENGTHS, strict=True)
            return cap / len(LENGTHS) * sum((z * _counts(n) * r * r).sum() for z, r, n in parts)

        codes = zip(*(_codes(root).numpy() for root in roots), strict=True)
        return pilot[None], [FramePenalty(size, list(item), cap) for item in codes], pairing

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
        stack = torch.stack([*features, torch.log(noisy + 1), rates], -1)[None]
        stack = _pack(functional.pad(stack, (0, 0, 0, -bins % 2 ** len(network.depths))))
        roots = network([stack], stack[..., scale, None], torch.zeros(batch, 0))
        return _unpack(roots)[0, :, :, :bins, 0]

    def arrays(self) -> list[dict[str, Array]]:
        """Return each network's parameters."""
        return [network.arrays() for network in self.networks]


def _spectra(signals: Tensor, length: int) -> Tensor:
    taper, size = torch.tensor(frames.window(length, np.dtype("f4"))), signals.shape[1]
    padded = signals[:, mirror(np.arange(size), frames.border(size, length))]
    tapered = padded.unfold(1, length, length // OVERLAP) * taper
    return torch.fft.rfft(tapered - (tapered @ taper)[..., None] * taper / (length // OVERLAP))


def _counts(length: int) -> Tensor:
    """Return Parseval's weights, which count the frequencies that the real transform omits."""
    return torch.tensor([1.0, *[2.0] * (length // 2 - 1), 1.0]) / length


def _filtered(signals: Tensor, length: int, weights: Tensor) -> Tensor:
    weighted = _spectra(signals, length) * (weights * _counts(length))
    # The gradient of a linear map is its adjoint.
    blank = torch.zeros(signals.shape, requires_grad=True)
    return torch.autograd.grad(_spectra(blank, length), blank, weighted, create_graph=True)[0]


def _pack(samples: Tensor) -> Tensor:
    """Turn (planes, batch, *space, features) into (planes, batch, *cells, corners, features)."""
    planes, batch, *space, features = samples.shape
    split = samples.reshape(planes, batch, *[k for n in space for k in (n // 2, 2)], features)
    corners = tuple(range(3, split.ndim - 1, 2))
    moved = split.movedim(corners, tuple(range(-1 - len(space), -1)))
    return moved.flatten(-1 - len(space), -2).contiguous()


def _unpack(packed: Tensor) -> Tensor:
    planes, batch, *cells, _, features = packed.shape
    split = packed.unflatten(-2, [2] * len(cells))
    moved = split.movedim(tuple(range(-1 - len(cells), -1)), tuple(range(3, split.ndim - 1, 2)))
    return moved.reshape(planes, batch, *[2 * n for n in cells], features)


def _mirrored(size: int) -> Tensor:
    return torch.tensor(mirror(np.arange(size), [(2, 2)]))


def _codes(roots: Tensor) -> Tensor:
    return (255 * roots.detach() + 0.5).to(torch.uint8)
