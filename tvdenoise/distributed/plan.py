"""The size of a round: its iterations, its halo, its blocks and its precision."""

import math
from dataclasses import dataclass

import numpy as np

from tvdenoise.distributed.budget import Budget, too_little
from tvdenoise.distributed.problem import Problem
from tvdenoise.distributed.tiling import Box, Shape, Tiling

# News can travel a cell an iteration, but what matters of it travels far more slowly.
_ITERATIONS_PER_CELL = 5
_LEAST_HALO, _USUAL_HALO = 2, 8
# A halo may multiply a block's work by this much, or by any factor if the window stays small.
_MOST_OVERLAP, _SMALL_WINDOW = 2.5, 1 << 16
# A block this small is not worth cutting for the sake of an idle thread.
_SMALL_BLOCK = 1 << 20


@dataclass(frozen=True)
class Plan:
    """One round. Every block runs the same iterations, so that neighbours stay in step.

    Attributes
    ----------
    tiling : Tiling
        The cores of the blocks.
    halo : int
        The cells by which a window reaches beyond its core, along the axes of space.
    iterations : int
        Of each block.
    precision : {"float32", "float64"}
        That of the iterations and of the dual field.
    is_direct : bool
        Whether each window is a signal that is solved exactly, which counts as one iteration.
    """

    tiling: Tiling
    halo: int
    iterations: int
    precision: str
    is_direct: bool

    @property
    def real(self) -> type:
        """The type that `precision` names."""
        return np.dtype(self.precision).type

    def window(self, index: int, ndim: int) -> Box:
        """Return a block with its halo on the last `ndim` axes."""
        box = self.tiling.box(index)
        space = zip(box[-ndim:], self.tiling.shape[-ndim:], strict=True)
        wide = (slice(max(s.start - self.halo, 0), min(s.stop + self.halo, n)) for s, n in space)
        return (*box[:-ndim], *wide)


def is_direct(problem: Problem) -> bool:
    """Tell whether the items are signals under total variation, which need no iterations."""
    is_single = problem.planes == problem.arrangement.used
    return problem.model.name == "tv" and problem.arrangement.ndim == 1 and is_single


def plan_round(
    problem: Problem, budget: Budget, iterations: int, precision: str, *, warm: bool
) -> Plan:
    """Cut the largest blocks that fit, with the halo that `iterations` call for if it is cheap."""
    direct = is_direct(problem)
    value_bytes = _value_bytes(problem, np.dtype(precision).itemsize, warm)
    halo = 4 * iterations if direct else max(iterations // _ITERATIONS_PER_CELL, _USUAL_HALO)
    while True:
        tiling, window, needed = _cut(problem, budget, halo, value_bytes)
        is_cheap = window <= max(_MOST_OVERLAP * math.prod(tiling.largest), _SMALL_WINDOW)
        if needed <= budget.bytes and (is_cheap or halo <= _USUAL_HALO // 2):
            return Plan(tiling, halo, 1 if direct else iterations, precision, direct)
        if halo == _LEAST_HALO:
            raise too_little("the smallest block", needed, budget)
        halo = max(halo * 3 // 4, _LEAST_HALO)


def _cut(problem: Problem, budget: Budget, halo: int, value_bytes: int) -> tuple[Tiling, int, int]:
    """Return a tiling, with the samples and the bytes of its largest window."""
    shape, ndim = problem.arrangement.shape, problem.arrangement.ndim
    channels = problem.arrangement.layout.channels
    frames = range(len(shape) - ndim)
    most = min(budget.values, max(channels * math.prod(shape) / budget.slots, _SMALL_BLOCK))

    def window(core: Shape) -> tuple[int, int]:
        # With one cut along an axis, each block has a halo on one side only.
        pairs = zip(core[-ndim:], shape[-ndim:], strict=True)
        space = [min(side + halo * (1 if 2 * side >= n else 2), n) for side, n in pairs]
        padded = math.prod(space) + math.prod(space[1:]) + 32
        count = math.prod(core[:-ndim])
        return count * math.prod(space), count * padded * channels * value_bytes

    def fits(core: Shape) -> bool:
        is_tiny = max(core[-ndim:]) <= halo and math.prod(core[:-ndim]) == 1
        is_small = channels * math.prod(core) <= 1.02 * most
        return is_tiny or (is_small and window(core)[1] <= budget.bytes)

    tiling = Tiling.fit(shape, fits, first=frames)
    return tiling, *window(tiling.largest)


def _value_bytes(problem: Problem, real: int, warm: bool) -> int:
    """Bound the memory of `block.advance` for each value of its window."""
    if is_direct(problem):
        return 160
    ndim, work = problem.arrangement.ndim, max(real, np.dtype(problem.output_type).itemsize)
    # The window, the items and two spare; p, its extrapolation and its copy, and u; masks.
    cold = 4 * work + (3 * ndim + 1) * real + 4
    return cold + warm * (2 * work + (ndim + 1) * real)
