"""A bank of filters on flat arrays: its normal operator, and the network's two ends."""

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.elementary import exp, log
from tvdenoise.kernels.products import CHUNK, multiply

SIGNED = 16
"""The number of filters, in each bank, whose signed responses are features too."""

LOG_STRONG = 4.6
"""log z² of a response of ten deviations. Past it the weight falls as z⁻⁸, whatever the network
says, so that no misjudged pattern is removed. The value was chosen by judgement."""

View = tuple[Array, Array, Array, Array, Array, np.float32]
"""Each plane's split samples and 1 / noise; all planes' filters and where each plane's begin; the
offsets of the taps; and the floor under squared responses."""

_F = np.float32
# Responses beyond this many deviations of the noise are all alike, and their squares stay finite.
_LARGEST = _F(1e4)


@kernel
def add_normal(
    span: tuple[int, int],
    samples: Array,
    out: Array,
    codes: Array,
    bank: tuple[Array, Array],
    transposed: tuple[Array, Array],
    scratch: tuple[Array, Array],
) -> None:
    """Add transposed · (codes² ⊙ bank · samples) to `out`, for the responses within `span`."""
    (matrix, offsets), (back, rows), (responses, spread) = bank, transposed, scratch
    for start in range(span[0], span[1], CHUNK):
        multiply(responses, matrix, samples, start, offsets)
        for k in range(len(responses)):
            row_codes = codes[k, start:]
            for i in range(CHUNK):
                responses[k, i] *= _F(row_codes[i]) * _F(row_codes[i])
        multiply(spread, back, responses, 0, rows)
        for tap in range(len(offsets)):
            target = out[start + offsets[tap] :]
            for i in range(CHUNK):
                target[i] += spread[tap, i]


@inline
def _features(out: Array, start: int, view: View) -> None:
    """Fill `out`, plane by plane, with log(z² + floor) of each filter, then z/√(z² + 9) of some."""
    samples, precision, filters, starts, offsets, floor = view
    for plane in range(len(samples)):
        bank, own = (
            filters[starts[plane] : starts[plane + 1]],
            out[starts[plane] + SIGNED * plane :],
        )
        multiply(own, bank, samples[plane], start, offsets)
        scale = precision[plane, start:]
        for k in range(SIGNED):
            responses, signed = own[k], own[len(bank) + k]
            for i in range(CHUNK):
                z = min(max(responses[i] * scale[i], -_LARGEST), _LARGEST)
                signed[i] = z / np.sqrt(z * z + _F(9))
        for k in range(len(bank)):
            responses = own[k]
            for i in range(CHUNK):
                z = min(abs(responses[i] * scale[i]), _LARGEST)
                responses[i] = log(z * z + floor)


@kernel
def read_features(
    span: tuple[int, int],
    view: View,
    out: Array,
    inside: Array,
    layer: tuple[Array, Array, Array],
    scratch: tuple[Array, Array],
) -> None:
    """Set out = relu(matrix · features + bias) in each cell."""
    (matrix, rows, bias), (features, hidden) = layer, scratch
    for start in range(span[0], span[1], CHUNK):
        _features(features, start, view)
        multiply(hidden, matrix, features, 0, rows)
        kept = inside[start:]
        for r in range(len(hidden)):
            target, shift = out[r, start:], bias[r]
            for i in range(CHUNK):
                target[i] = max(hidden[r, i] + shift, _F(0)) * kept[i]


@kernel
def write_codes(
    span: tuple[int, int],
    view: View,
    hidden: Array,
    codes: Array,
    layer: tuple[Array, Array, Array, Array],
    scratch: tuple[Array, Array],
) -> None:
    """Set codes = 255 · sigmoid(matrix · hidden + bias − skip · feature); see `LOG_STRONG`."""
    (matrix, rows, bias, skip), (features, outputs), starts = layer, scratch, view[3]
    for start in range(span[0], span[1], CHUNK):
        _features(features, start, view)  # They are quicker to compute again than to keep.
        multiply(outputs, matrix, hidden, start, rows)
        for plane in range(len(starts) - 1):
            for k in range(starts[plane], starts[plane + 1]):
                own, target = features[k + SIGNED * plane], codes[k, start:]
                output, shift, slope = outputs[k], bias[k], skip[k]
                for i in range(CHUNK):
                    least = _F(2) * (own[i] - _F(LOG_STRONG))
                    odds = exp(max(slope * own[i] - output[i] - shift, least))
                    target[i] = np.uint8(np.int32(_F(255) / (_F(1) + odds) + _F(0.5)))
