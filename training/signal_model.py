"""The learned model of signals, in PyTorch."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.examples import Example
from training.networks import PILOT_CAP, Level, Network, Posed, packed, unpacked
from tvdenoise.arrays import Array
from tvdenoise.kernels.threads import Threads
from tvdenoise.models.learned import frames, signal_weights
from tvdenoise.models.learned.borders import mirror
from tvdenoise.models.learned.frames import LENGTHS, OVERLAP, FramePenalty
from tvdenoise.noise.profile import FREQUENCIES


class Reader(nn.Module):
    """The network that sets the weights of the frames of one length."""

    def __init__(self, scale: int, levels: Sequence[tuple[int, int, int]], cap: float) -> None:
        super().__init__()
        is_pilot, features = cap == PILOT_CAP, 4 * (len(LENGTHS) + 2)
        self.scale, self.cap, self.floor = scale, cap, 0.5 if is_pilot else 0.02
        self.skip = nn.Parameter(torch.full((1,), 0.8 if is_pilot else 0.5))
        shapes = [Level(0 if k else features, *own, 4) for k, own in enumerate(levels)]
        self.network = Network(shapes, 2, len(FREQUENCIES) + 3, 0 if is_pilot else 1)
        # Four shrinkages in a row must each start gently.
        self.network.layers["last 0"].bias.data += 0.2 if is_pilot else -1.3

    def forward(self, powers: list[Tensor], noisy: Tensor, told: Tensor) -> tuple[Tensor, Tensor]:
        """Return √(weight / cap) of each frame and frequency, and the finest hidden channels."""
        batch, count, bins = noisy.shape
        features = []
        for length, power in zip(LENGTHS, powers, strict=True):
            power = power.reshape(batch, min(count, power.shape[1]), -1, power.shape[2]).mean(2)
            power = power @ torch.tensor(signal_weights.regridding(length, LENGTHS[self.scale]))
            repeats = count // power.shape[1]
            features.append(torch.log(power + self.floor).repeat_interleave(repeats, 1))
        rates = torch.log(torch.arange(bins) + 0.5).expand(noisy.shape) / 2
        stack = torch.stack([*features, torch.log(noisy + 1), rates], -1)
        stack = functional.pad(stack, (0, 0, 0, -bins % 2 ** len(self.network.levels)))
        (outputs,), hidden = self.network([packed(stack)], told)
        outputs = unpacked(outputs)[:, :, :bins, 0] - self.skip * features[self.scale]
        return torch.sigmoid(outputs), hidden

    def arrays(self) -> dict[str, Array]:
        """Return the parameters under the names that the package reads."""
        own = {"floor": self.floor, "cap": self.cap, "skip 0": self.skip.detach().numpy()}
        return self.network.arrays() | {name: np.array(value) for name, value in own.items()}


class SignalModel(nn.Module):
    """Two rounds of one network for each length of frame."""

    def __init__(
        self, widths: Sequence[tuple[int, int]], depths: Sequence[Sequence[int]], cap: float
    ) -> None:
        super().__init__()
        self.readers = nn.ModuleList(
            Reader(scale, [(*w, d) for w, d in zip(widths, own, strict=True)], limit)
            for own, limit in zip(depths, (PILOT_CAP, cap), strict=True)
            for scale in range(len(LENGTHS))
        )

    def forward(self, examples: list[Example]) -> Posed:
        """Set the weights for a batch."""
        noisy = torch.tensor(np.array([example.noisy[0] for example in examples]))
        told = torch.tensor(np.array([example.conditions.vector() for example in examples]))
        size, pilot = noisy.shape[1], noisy
        border = [(0, -size % signal_weights.PERIOD)]
        noise = mirror(np.array([example.noise[0] for example in examples]), border)
        estimates = [example.conditions.estimates[0] for example in examples]
        floors = list(map(torch.tensor, signal_weights.noise_powers(noise, estimates)))

        def powers(signals: Tensor) -> list[Tensor]:
            padded = signals[:, mirror(np.arange(size), border)]
            found = (_spectra(padded, length) for length in LENGTHS)
            return [(z.real**2 + z.imag**2) / floor for z, floor in zip(found, floors, strict=True)]

        data = powers(noisy)
        for readers in self.readers[: len(LENGTHS)], self.readers[len(LENGTHS) :]:
            seen = data if pilot is noisy else powers(pilot)
            found = [reader(seen, own, told) for reader, own in zip(readers, data, strict=True)]
            roots = [
                r[:, : -(-size * OVERLAP // n)] for (r, _), n in zip(found, LENGTHS, strict=True)
            ]
            if (cap := readers[0].cap) == PILOT_CAP:
                for root, length in zip(roots[::-1], LENGTHS[::-1], strict=True):
                    pilot = pilot - _filtered(pilot, length, cap * root * root)
        codes = [(255 * root.detach() + 0.5).to(torch.uint8).numpy() for root in roots]
        penalty = FramePenalty(size, codes, cap)

        def normal(samples: Tensor) -> Tensor:
            return torch.tensor(penalty.normal(samples.detach().numpy(), Threads(1)))

        def pairing(left: Tensor, right: Tensor) -> Tensor:
            with torch.no_grad():
                both = [(_spectra(left[0], n) * _spectra(right[0], n).conj()).real for n in LENGTHS]
            parts = zip(both, roots, LENGTHS, strict=True)
            return cap / len(LENGTHS) * sum((z * _counts(n) * r * r).sum() for z, r, n in parts)

        # The variance of the error is a mean over the frequencies, and then over the lengths.
        variances = sum(
            torch.exp(2 * reader.network.log_errors(hidden)[..., 0])
            .mean(dim=2)
            .repeat_interleave(2 * length // OVERLAP, 1)[:, :size]
            for reader, (_, hidden), length in zip(readers, found, LENGTHS, strict=True)
        )
        return Posed(pilot[None], normal, pairing, (variances / len(LENGTHS)).log()[None] / 2)

    def arrays(self) -> list[dict[str, Array]]:
        """Return each network's parameters."""
        return [reader.arrays() for reader in self.readers]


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
