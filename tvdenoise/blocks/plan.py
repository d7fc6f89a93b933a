"""The size of a round: its iterations, its halo, its blocks and its precision."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvdenoise.arrays import Box, Shape
from tvdenoise.blocks.budget import Budget, too_little
from tvdenoise.blocks.problem import GlobalProblem
from tvdenoise.blocks.tiling import Tiling, within
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient

# The constants here set the time and the memory of a solve, and never its bound.
# Longer rounds would lose more if interrupted.
LONGEST_ROUND = 2000

_LEAST_HALO = 2
# A single round can use a halo thinner by this factor, since no later round inherits its errors.
_HALO_SAVING = 1.45
# Reading, proving and writing a sample cost this many iterations; a task, this many updates.
_SAMPLE_COST, _TASK_COST = 40, 5_000_000
# Handing the dual field and its momentum from round to round multiplies the first of those.
_HANDOVER = 3
# The rounds after a hybrid one run POGM, which needs about so many times the iterations.
_POGM_COST = 2
# A window may exceed the budget's values by this factor, or by any if it is tiny.
_MOST_OVERLAP, _TINY_WINDOW = 4, 4096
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
        The cells by which a window extends beyond its core, along the axes of space.
    iterations : int
        The iterations of each block.
    precision : {"float32", "float64"}
        The type of the iterations and of the dual field.
    is_direct : bool
        Whether each window is a signal that is solved exactly, which counts as one iteration.
    age : int
        The iterations since the momentum was last dropped. It carries over from the last round.
    keeps_momentum : bool
        Whether blocks save their momentum for a next round, which doubles what they write.
    is_hybrid : bool
        Whether it runs `HybridGradient`, from coarser grids. It never takes over a field: it is so
        near its limit of stability that errors from the seams would grow from round to round.
    keeps_field : bool
        Whether blocks save their dual field. Without it, a next round starts afresh.
    """

    tiling: Tiling
    halo: int
    iterations: int
    precision: str
    is_direct: bool = False
    age: int = 0
    keeps_momentum: bool = False
    is_hybrid: bool = False
    keeps_field: bool = True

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

    def core(self, index: int, ndim: int) -> Box:
        """Return a block's place in its window, on the last `ndim` axes."""
        return within(self.tiling.box(index), self.window(index, ndim))[-ndim:]


def plan_direct(problem: GlobalProblem, budget: Budget, halo: int) -> Plan:
    """Plan to solve windows of signals exactly, with up to a quarter of a window as halo."""
    value_bytes = 160
    room = min(budget.bytes // value_bytes, int(budget.values) * _MOST_OVERLAP)
    halo = max(min(halo, room // problem.arrangement.layout.channels // 4), _LEAST_HALO)
    tiling, _, needed = _cut(problem, budget, halo, value_bytes)
    if needed > budget.bytes:
        raise too_little("the smallest block", needed, budget)
    return Plan(tiling, halo, 1, "float64", is_direct=True)


def plan_round(
    problem: GlobalProblem,
    budget: Budget,
    iterations: int,
    precision: str,
    *,
    warm: bool,
    hybrid: bool,
) -> Plan:
    """Plan the first of the rounds in which `iterations` more would cost least.

    Errors at the rim of a window move inwards as a wave, at up to √(2/L) cells an iteration, or
    √(4/L) for the hybrid method. A halo that they do not cross makes the rounds all but the same as
    iterations on the whole. So long rounds repeat more work in their halos, and short ones read and
    write more often.
    """
    space = problem.arrangement.shape[-problem.arrangement.ndim :]
    steps_per_cell = math.sqrt(
        Gradient(Grid(space, problem.arrangement.layout.relative_spacing)).square_norm
        / (4 if hybrid else 2)
    )
    best: tuple[float, Plan] | None = None
    for rounds in _growing(-(-iterations // LONGEST_ROUND)):
        length = -(-iterations // rounds)
        is_only = rounds == 1 and not warm
        halo = max(
            math.ceil(length / steps_per_cell / (_HALO_SAVING if is_only else 1)), _LEAST_HALO
        )
        keeps = not (is_only or hybrid)
        value_bytes = _value_bytes(problem, np.dtype(precision).type, hybrid, warm, keeps)
        tiling, window, needed = _cut(problem, budget, halo, value_bytes)
        handling = _SAMPLE_COST * (1 if is_only else _HANDOVER)
        cost = rounds * len(tiling) * (window * (length + handling) + _TASK_COST)
        cost *= _POGM_COST if hybrid and not is_only else 1
        is_modest = window <= max(_MOST_OVERLAP * budget.values, _TINY_WINDOW)
        fits = needed <= budget.bytes and (is_modest or halo == _LEAST_HALO)
        if fits and (best is None or cost < best[0]):
            plan = Plan(tiling, halo, length, precision, keeps_momentum=keeps, is_hybrid=hybrid)
            best = cost, plan
        if halo == _LEAST_HALO or (best is not None and cost > 2 * best[0]):
            break
    if best is None:
        raise too_little("the smallest block", needed, budget)
    return best[1]


def _growing(count: int) -> Iterator[int]:
    while True:
        yield count
        count += 1 + count // 4


def _cut(
    problem: GlobalProblem, budget: Budget, halo: int, value_bytes: int
) -> tuple[Tiling, int, int]:
    """Return a tiling, with the values and the bytes of its largest window."""
    shape, ndim = problem.arrangement.shape, problem.arrangement.ndim
    channels = problem.arrangement.layout.channels
    frames = range(len(shape) - ndim)
    most = min(budget.values, max(channels * math.prod(shape) / budget.slots, _SMALL_BLOCK))

    def window(core: Shape) -> tuple[int, int]:
        # With one cut along an axis, each block has a halo on one side only.
        pairs = zip(core[-ndim:], shape[-ndim:], strict=True)
        space = [min(side + halo * (1 if 2 * side >= n else 2), n) for side, n in pairs]
        padded = math.prod(space) + math.prod(space[1:]) + 32
        rows = math.prod(core[:-ndim]) * channels
        return rows * math.prod(space), rows * padded * value_bytes

    def fits(core: Shape) -> bool:
        is_tiny = 2 * max(core[-ndim:]) <= halo and math.prod(core[:-ndim]) == 1
        is_small = channels * math.prod(core) <= 1.02 * most
        return is_tiny or (is_small and window(core)[1] <= budget.bytes)

    tiling = Tiling.fit(shape, fits, first=frames)
    return tiling, *window(tiling.largest)


def _value_bytes(
    problem: GlobalProblem, precision: type, hybrid: bool, warm: bool, keeps_momentum: bool
) -> int:
    """Bound the memory of `block.advance` for each value of its window."""
    ndim, real = problem.arrangement.ndim, np.dtype(precision).itemsize
    work = problem.data_type(precision).itemsize
    # The window, the items, u, p, its momentum and masks; the rest is for the allocator,
    # which does not give back all that is freed.
    cold = 4 * work + (2 * ndim + 1 + (1 if hybrid else ndim)) * real + 4
    if not problem.constraint.is_open:  # The shifted data, and its projections.
        cold += 3 * work + real
    if problem.scaling.stabiliser:  # The inverse map.
        cold += 3 * work
    return cold + keeps_momentum * ndim * real + warm * (2 * work + (2 * ndim + 1) * real)
