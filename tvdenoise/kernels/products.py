"""A small matrix times shifted copies of flat arrays, which is any convolution.

The vectoriser does not keep a tile of sums in registers by itself, so the innermost loop is
given to LLVM as vector instructions. Each lane is summed in the same order on every processor.
"""

import itertools
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline, kernel, ordered_kernel

ROWS = 8
"""The rows of a matrix must be a multiple of this."""

CHUNK = 192
"""Samples are taken this many at a time, so arrays need as many to spare at their end."""

LEAK = 0.125
"""The slope of a block's rectifier below zero. With none, most units die in training."""

_FEATURES = config.CPU_FEATURES or ("" if config.CPU_NAME else binding.get_host_cpu_features())
_IS_WIDE = "+avx512f" in (_FEATURES if isinstance(_FEATURES, str) else _FEATURES.flatten())
# A tile fills three quarters of the vector registers: 32 of 64 bytes, or 16 of 32.
_TILE_ROWS, _VECTORS, _VECTOR_BYTES = (8, 3, 64) if _IS_WIDE else (4, 3, 32)


@intrinsic  # type: ignore[untyped-decorator]
def _tile(
    _: Any, out: Any, at: Any, matrix: Any, row: Any, source: Any, start: Any, offsets: Any
) -> Any:
    """Set out[row + r, at + i] to Σₖ matrix[row + r, k] · source.flat[start + offsets[k] + i]."""
    signature = types.void(out, types.intp, matrix, types.intp, source, types.intp, offsets)
    bits = out.dtype.bitwidth
    lanes = 8 * _VECTOR_BYTES // bits

    def generate(context: Any, code: Any, _: Any, arguments: Any) -> None:
        out, matrix, source, offsets = (
            context.make_array(signature.args[k])(context, code, arguments[k]) for k in (0, 2, 4, 6)
        )
        at, row, start = arguments[1::2]
        vector = ir.VectorType(context.get_value_type(signature.args[0].dtype), lanes)
        fused = cgutils.get_or_insert_function(
            code.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{lanes}f{bits}"
        )
        first_lane = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)

        def entry(array: Any, r: int, column: Any) -> Any:
            above = code.mul(code.add(row, row.type(r)), code.extract_value(array.shape, 1))
            return code.gep(array.data, [code.add(above, column)])

        def nth_vector(pointer: Any, v: int) -> Any:
            return code.bitcast(code.gep(pointer, [at.type(v * lanes)]), vector.as_pointer())

        places = list(itertools.product(range(_TILE_ROWS), range(_VECTORS)))
        sums = {place: cgutils.alloca_once_value(code, vector(None)) for place in places}
        with cgutils.for_range(code, offsets.nitems) as loop:
            offset = code.load(code.gep(offsets.data, [loop.index]))
            shifted = code.gep(source.data, [code.add(start, offset)])
            values = [code.load(nth_vector(shifted, v), align=4) for v in range(_VECTORS)]
            for r in range(_TILE_ROWS):
                factor = code.load(entry(matrix, r, loop.index))
                factor = code.insert_element(vector(None), factor, ir.IntType(32)(0))
                factor = code.shuffle_vector(factor, factor, first_lane)
                for v, value in enumerate(values):
                    total = code.call(fused, [factor, value, code.load(sums[r, v])])
                    code.store(total, sums[r, v])
        for r, v in places:
            code.store(code.load(sums[r, v]), nth_vector(entry(out, r, at), v), align=4)

    return signature, generate


@inline
def multiply(out: Array, matrix: Array, source: Array, start: int, offsets: Array) -> None:
    """Set out[r, i] to Σₖ matrix[r, k] · source.flat[start + offsets[k] + i], for i < CHUNK.

    All arrays are C-contiguous, and all but `offsets` have one type.
    """
    for at in range(0, CHUNK, _VECTORS * _VECTOR_BYTES // out.itemsize):
        for row in range(0, len(matrix), _TILE_ROWS):
            _tile(out, at, matrix, row, source, start + at, offsets)


@kernel
def add_layer(
    span: tuple[int, int],
    source: Array,
    out: Array,
    inside: Array,
    layer: tuple[Array, Array, Array],
    change: Array,
) -> None:
    """Add matrix · source + bias to `out` where `inside` is 1."""
    matrix, offsets, bias = layer
    for start in range(span[0], span[1], CHUNK):
        multiply(change, matrix, source, start, offsets)
        kept = inside[start:]
        for r in range(len(out)):
            target, shift = out[r, start:], bias[r]
            for i in range(CHUNK):
                target[i] += (change[r, i] + shift) * kept[i]


@kernel
def residual_block(
    span: tuple[int, int],
    source: Array,
    out: Array,
    inside: Array,
    wide: tuple[Array, Array, Array],
    narrow: tuple[Array, Array],
    scratch: tuple[Array, Array],
) -> None:
    """Set out = source + narrow · leaky_relu(wide ∗ source + bias) where `inside` is 1, else 0."""
    (matrix, offsets, bias), (back, rows), (hidden, change) = wide, narrow, scratch
    for start in range(span[0], span[1], CHUNK):
        multiply(hidden, matrix, source, start, offsets)
        for r in range(len(hidden)):
            shift = bias[r]
            for i in range(CHUNK):
                value = hidden[r, i] + shift
                hidden[r, i] = max(value, np.float32(LEAK) * value)
        multiply(change, back, hidden, 0, rows)
        kept = inside[start:]
        for r in range(len(change)):
            before, after = source[r, start:], out[r, start:]
            for i in range(CHUNK):
                after[i] = (before[i] + change[r, i]) * kept[i]


@ordered_kernel
def pool(fine: Array, coarse: Array, rows: Array, corners: Array, width: int) -> None:
    """Average over cells. `rows` holds the flat start of each coarse row, and of its fine ones."""
    factor = np.float32(0.5 / len(corners))
    for channel in range(len(fine)):
        for row in rows:
            out = coarse[channel, row[0] :]
            for corner in corners:
                pairs = fine[channel, row[1] + corner :]
                for i in range(width):
                    out[i] += factor * (pairs[2 * i] + pairs[2 * i + 1])


@kernel
def unpool(fine: Array, coarse: Array, rows: Array, corners: Array, width: int) -> None:
    """Add each coarse value to the samples of its cell; see `pool`."""
    for channel in range(len(fine)):
        for row in rows:
            values = coarse[channel, row[0] :]
            for corner in corners:
                pairs = fine[channel, row[1] + corner :]
                for i in range(width):
                    pairs[2 * i] += values[i]
                    pairs[2 * i + 1] += values[i]
