"""Exact total-variation denoising of signals, in linear time.

The running sum of the minimiser is the shortest path through a tube of radius w around the
running sum of the data. A scan finds that path one straight piece at a time (after L. Condat,
"A Direct Algorithm for 1D Total Variation Denoising"). It is quick on noisy data but quadratic
in the worst case, so it has a budget of reads, and dynamic programming finishes what it
leaves (after N. Johnson, "A Dynamic Programming Algorithm for the Fused Lasso and
L0-Segmentation").
"""

import numpy as np

from tvdenoise.arrays import EPSILON, Array
from tvdenoise.kernels.compiler import ordered_kernel
from tvdenoise.kernels.stencil import entry

# Reading a sample costs about a tenth of what dynamic programming spends on it.
_READS_PER_SAMPLE = 8
_SPARE_READS_PER_SAMPLE = 2


@ordered_kernel
def _scan(
    item: int, f: Array, masses: Array | None, weight: float, weights: Array | None, u: Array
) -> tuple[int, float]:
    """Fill in pieces from the left. Return the first sample not done, and the dual before it."""
    one = np.uint64(1)
    last = np.uint64(len(f) - 1)
    start, dual = np.uint64(0), 0.0
    budget = np.int64(_SPARE_READS_PER_SAMPLE * len(f))
    while start <= last and budget > 0:
        total, mass = -dual, 0.0
        floor, ceiling = -np.inf, np.inf
        floor_end = ceiling_end = i = start
        while True:
            here = entry(masses, item, i, 1.0)
            total += here * f[i]
            mass += here
            radius = entry(weights, item, i, weight) if i < last else 0.0
            inverse_mass = 1 / mass
            low, high = (total - radius) * inverse_mass, (total + radius) * inverse_mass
            if high < floor or low > ceiling or i == last:
                break
            floor_end = i if low >= floor else floor_end
            ceiling_end = i if high <= ceiling else ceiling_end
            floor, ceiling = max(floor, low), min(ceiling, high)
            i += one
        if high < floor:
            end, level, dual = floor_end, floor, -entry(weights, item, floor_end, weight)
        elif low > ceiling:
            end, level, dual = ceiling_end, ceiling, entry(weights, item, ceiling_end, weight)
        else:
            end, level = last, low
        budget += _READS_PER_SAMPLE * np.int64(end - start + one) - np.int64(i - start)
        while start <= end:
            u[start] = level
            start += one
    return int(np.int64(start)), dual


@ordered_kernel
def _program(
    item: int,
    start: int,
    dual: float,
    f: Array,
    masses: Array | None,
    weight: float,
    weights: Array | None,
    u: Array,
    scratch: Array,
) -> None:
    """Solve from `start` on, given the dual before it.

    The derivative of the least energy so far, as a function of the newest sample, is piecewise
    linear. Its knots are kept in a double-ended queue, each with the jump of the slope there.
    Passing an edge clips it to ±w, and the two clipping points bound that sample's value.
    """
    size = len(f)
    knots, jumps, ceilings = scratch[: 2 * size], scratch[2 * size : 4 * size], scratch[4 * size :]
    left, right = size, size - 1
    lowest = highest = dual
    for i in range(start, size):
        mass = entry(masses, item, i, 1.0)
        radius = entry(weights, item, i, weight) if i < size - 1 else 0.0
        slope, offset = mass, lowest - mass * f[i]
        while left <= right and slope * knots[left] + offset < -radius:
            slope += jumps[left]
            offset -= jumps[left] * knots[left]
            left += 1
        u[i], low_slope = (-radius - offset) / slope, slope
        slope, offset = mass, highest - mass * f[i]
        while left <= right and slope * knots[right] + offset > radius:
            slope -= jumps[right]
            offset += jumps[right] * knots[right]
            right -= 1
        ceilings[i] = (radius - offset) / slope
        left, right = left - 1, right + 1
        knots[left], jumps[left] = u[i], low_slope
        knots[right], jumps[right] = ceilings[i], -slope
        lowest, highest = -radius, radius
    for i in range(size - 2, start - 1, -1):
        u[i] = min(max(u[i + 1], u[i]), ceilings[i])


@ordered_kernel
def _measure(
    item: int,
    f: Array,
    masses: Array | None,
    weight: float,
    weights: Array | None,
    u: Array,
    tie: float,
    sums: Array,
) -> None:
    """Write the sums of a `Certificate`, with the running sum of m(u − f) as the dual field.

    The field is set to ±w wherever u jumps by more than `tie`, and is clipped elsewhere.
    """
    misfit = penalty = fenchel_gap = residual = removed = dual = largest = 0.0
    last = len(f) - 1
    for i in range(last + 1):
        mass = entry(masses, item, i, 1.0)
        radius = entry(weights, item, i, weight) if i < last else 0.0
        change, rise = u[i] - f[i], u[min(i + 1, last)] - u[i]
        low, high = radius if rise > tie else -radius, -radius if rise < -tie else radius
        wanted = dual + mass * change
        dual = min(max(wanted, low), high)
        largest = max(largest, abs(wanted))
        misfit += mass * change * change
        penalty += radius * abs(rise)
        fenchel_gap += radius * abs(rise) - dual * rise
        residual += (dual - wanted) ** 2 / mass
        removed += change * change
    # Each `wanted` has three roundings of ε/2, of terms up to 2, 2 and 1 times `largest`.
    # Dividing by the root of a mass of ½ makes that 3.6ε.
    rounding = 4 * EPSILON * largest * np.sqrt(last + 1)
    sums[0], sums[1], sums[2] = misfit / 2, penalty, fenchel_gap
    sums[3], sums[4] = (np.sqrt(residual) + rounding) ** 2, removed


@ordered_kernel
def solve_signals(
    first: int,
    stop: int,
    data: Array,
    masses: Array | None,
    weights: Array,
    weight_map: Array | None,
    ties: Array,
    scratch: Array,
    out: Array,
    sums: Array,
) -> None:
    """Solve and measure some rows of `data`. `scratch` is five rows long."""
    for item in range(first, stop):
        f, u, weight = data[item], out[item], weights[item]
        start, dual = _scan(item, f, masses, weight, weight_map, u)
        if start < len(f):
            _program(item, start, dual, f, masses, weight, weight_map, u, scratch)
        _measure(item, f, masses, weight, weight_map, u, ties[item], sums[item])
