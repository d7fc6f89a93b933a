"""A bank of filters on flat arrays: its normal operator, and the network's two ends."""

from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
from tvdenoise.kernels.elementary import exp, log
from tvdenoise.kernels.products import CHUNK, multiply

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
def _features(out: Array, start: int, plane: int, phase: int, view: Any, responses: Array) -> None:
    """Fill `out` with log(z² + floor) for every filter, then z/√(z² + 9) for the first few."""
    samples, precision, banks, offsets, floor = view
    multiply(responses, banks[plane], samples[plane], start, offsets[phase])
    scale, count = precision[plane, phase, start:], len(responses)
    for k in range(count):
        for i in range(CHUNK):
            z = min(max(responses[k, i] * scale[i], -_LARGEST), _LARGEST)
            responses[k, i] = z
            out[k, i] = log(z * z + floor)
    for k in range(len(out) - count):
        for i in range(CHUNK):
            z = responses[k, i]
            out[count + k, i] = z / np.sqrt(z * z + _F(9))


@kernel
def read_features(
    span: tuple[int, int],
    view: Any,
    out: Array,
    inside: Array,
    layer: tuple[Array, Array, Array],
    scratch: tuple[Array, Array, Array],
) -> None:
    """Set out = relu(matrix · features + bias) in each cell, from all its planes and phases."""
    (matrix, rows, bias), (responses, features, hidden) = layer, scratch
    for start in range(span[0], span[1], CHUNK):
        for plane in range(features.shape[0]):
            for phase in range(features.shape[1]):
                _features(features[plane, phase], start, plane, phase, view, responses)
        multiply(hidden, matrix, features, 0, rows)
        kept = inside[start:]
        for r in range(len(hidden)):
            target, shift = out[r, start:], bias[r]
            for i in range(CHUNK):
                target[i] = max(hidden[r, i] + shift, _F(0)) * kept[i]


@kernel
def write_codes(
    span: tuple[int, int],
    view: Any,
    hidden: Array,
    codes: Array,
    places: Array,
    layer: tuple[Array, Array, Array, Array],
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    """Write 255 · sigmoid(matrix · hidden + bias − skip · feature) to each phase's `places`."""
    (matrix, rows, bias, skip), (responses, features, outputs, rounded) = layer, scratch
    for start in range(span[0], span[1], CHUNK):
        for plane in range(len(codes)):
            for phase in range(len(places)):
                _features(features, start, plane, phase, view, responses)
                multiply(outputs, matrix[plane, phase], hidden, start, rows)
                for k in range(len(outputs)):
                    shift, slope = bias[plane, phase, k], skip[plane, k]
                    for i in range(CHUNK):
                        odds = exp(slope * features[k, i] - outputs[k, i] - shift)
                        rounded[k, i] = np.uint8(np.int32(_F(255) / (_F(1) + odds) + _F(0.5)))
                targets = places[phase, start:]
                for k in range(len(outputs)):
                    row_codes = codes[plane, k]
                    for i in range(CHUNK):
                        if targets[i]:
                            row_codes[targets[i]] = rounded[k, i]
