"""Differences at one sample, on flat arrays.

Space is flattened, so a neighbour along an axis lies a fixed stride away, and bit `a` of a
sample's `edges` says whether that neighbour counts. One loop therefore serves any number of
dimensions, borders and missing samples. Work arrays hold the channels of all items end to
end, with zeros between them, and a field is zero wherever there is no edge; so its divergence
needs no test at all. Index i counts within a channel, and j within a work array.

Indices are unsigned, which spares the check for negative ones. Tuples have their length in
their type, so loops over axes unroll, and an argument that is None drops its branch.
"""

from typing import Any, NamedTuple

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.kernels.compiler import inline

Index = Any
Real = Any
Span = tuple[Index, Index]


class Axis(NamedTuple):
    """One direction of differences.

    Attributes
    ----------
    stride : unsigned int
        The flat distance to the next sample.
    bit : unsigned int
        This axis' bit in the edge mask.
    gain : float
        1/spacing.
    dual, carried : ndarray
        This axis' component of the dual field and of its momentum, if any. Were they
        rows of one array, the compiler could not tell them apart and would not vectorise.
    """

    stride: Index
    bit: Index
    gain: Real
    dual: Array
    carried: Array | None


Axes = tuple[Axis, ...]


@inline
def divergence_term(axis: Axis, j: Index) -> Real:
    """Return one axis' term of the divergence, in the precision of its gain."""
    real = type(axis.gain)
    return axis.gain * (real(axis.dual[j]) - real(axis.dual[j - axis.stride]))


@inline
def if_edge(value: Real, axis: Axis, edge_mask: Index) -> Real:
    """Return the value, or 0 where the sample has no edge along the axis."""
    return value if np.uint32(np.uint32(edge_mask) & axis.bit) else type(value)(0)


@inline
def entry(values: Array | None, item: int, i: Index, default: Real) -> Real:
    """Read a map that has a row for each item, or one row for all, or is absent."""
    if values is None:
        return default
    return values[min(item, len(values) - 1), i]
