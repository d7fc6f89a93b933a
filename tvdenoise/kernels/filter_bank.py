"""A bank of filters on flat arrays: its normal operator, and the network's two ends."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel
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
            own = codes[k, start:]
            for i in range(CHUNK):
                responses[k, i] *= _F(own[i]) * _F(own[i])
        multiply(spread, back, responses, 0, rows)
        for tap in range(len(offsets)):
            target = out[start + offsets[tap] :]
            for i in range(CHUNK):
                target[i] += spread[tap, i]


@intrinsic  # type: ignore[untyped-decorator]
def _reinterpret(_: Any, value: Any) -> Any:
    """Turn a float32 into the int32 of the same bits, or back."""
    kind = types.int32 if value == types.float32 else types.float32
    return kind(value), lambda c, code, _, given: code.bitcast(given[0], c.get_value_type(kind))


@inline
def _log(x: Any) -> Any:
    """Return log x within 1e-5, by the series of atanh. The library's does not vectorise."""
    bits = _reinterpret(x)
    exponent = np.int32((bits - 0x3F3504F3) >> 23)
    mantissa = _reinterpret(np.int32(bits - (exponent << 23)))
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    return _F(exponent) * _F(np.log(2)) + s * (_F(2) + s * s * (_F(2 / 3) + s * s * _F(0.4)))


@inline
def _sigmoid(x: Any) -> Any:
    """Return 1 / (1 + exp −x) within 1e-5, from a Padé approximant of exp(x/16)."""
    y = min(max(x, _F(-12)), _F(12)) * _F(1 / 32)
    even = _F(1) + y * y * _F(1 / 3)
    up, down = even + y, even - y
    for _ in range(4):
        up, down = up * up, down * down
    return up / (up + down)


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
            out[k, i] = _log(z * z + floor)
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
                        share = _sigmoid(outputs[k, i] + shift - slope * features[k, i])
                        rounded[k, i] = np.uint8(np.int32(_F(255) * share + _F(0.5)))
                targets = places[phase, start:]
                for k in range(len(outputs)):
                    own = codes[plane, k]
                    for i in range(CHUNK):
                        if targets[i]:
                            own[targets[i]] = rounded[k, i]
