"""The compiled certificate for TGV on pictures and volumes, which costs a few iterations."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tvdenoise.arrays import Array
from tvdenoise.discretization.energy import Energy
from tvdenoise.discretization.traits import Trait
from tvdenoise.formulations.certificate import Certificate
from tvdenoise.formulations.saddle import weight_ratio
from tvdenoise.kernels import tgv_gap
from tvdenoise.kernels.primal_dual import DualRow, PrimalRow, StencilEntry
from tvdenoise.solvers.workspace import Workspace

StencilRows = list[list[tuple[int, int, float, float]]]
"""The rows of K, as entries (column, axis, far, near). Column 0 is u, and column 1 + a is vₐ."""

_SPAN = 1 << 15


def suits_kernels(energy: Energy) -> bool:
    """Tell whether `CompiledCertificate` can prove this energy."""
    is_plain = (
        energy.penalty.uniform and energy.penalty.isotropic and Trait.SQUARES in energy.offers
    )
    return is_plain and energy.grid.ndim > 1 and energy.data.shape[1] == 1


class CompiledCertificate:
    """`certify_second_order`, compiled, on the solver's own arrays."""

    def __init__(
        self,
        space: Workspace,
        matrix: StencilRows,
        primal: list[PrimalRow],
        dual: list[DualRow],
        edges: Array,
    ) -> None:
        self._ratio = weight_ratio(space.energy)
        ndim, real = space.energy.grid.ndim, dual[0].values.dtype.type
        self._space, self._edges, self._samples = space, edges, primal[0].values
        self._margin, self._dual_tensor = space.energy.margin(real), tuple(dual[ndim:])
        fields = [*space.many_zeros(np.float64, ndim), *space.many_zeros(real, len(dual) - ndim)]
        rows = []
        self._transposed: list[list[StencilEntry]] = [[] for _ in primal]
        for index, (entries, field) in enumerate(zip(matrix, fields, strict=True)):
            terms = [
                StencilEntry(primal[c].values, space.strides[a], far, near)
                for c, a, far, near in entries
            ]
            rows.append(DualRow(field, dual[index].bit, tuple(terms)))
            for (column, *_), term in zip(entries, terms, strict=True):
                if column == 0 or index >= ndim:
                    self._transposed[column].append(term._replace(source=field))
        self._first, self._second = tuple(rows[:ndim]), tuple(rows[ndim:])

    def __call__(self, items: Array) -> Certificate:
        """Return the sums of the items that are marked."""
        return Certificate(
            *np.array([self._sums(item) for item in np.flatnonzero(items).tolist()]).T
        )

    def _sums(self, item: int) -> list[float]:
        space, energy = self._space, self._space.energy
        origin, weight = space.origins[item, 0], float(energy.mean_weights[item])
        edges, second_weight = self._edges[min(item, len(self._edges) - 1)], weight * self._ratio
        radius = self._samples.dtype.type(min(second_weight * self._margin, 1e18))

        def build(span: Any) -> float:
            squares = np.zeros(int(span[1] - span[0]))
            for row, terms in zip(self._first, self._transposed[1:], strict=True):
                tgv_gap.adjoint(span, origin, tuple(terms), row.values, squares)
            return float(squares.max())

        def add_up(span: Any) -> list[float]:
            first = tgv_gap.penalty_terms(span, origin, edges, self._first, weight, scale)
            second = tgv_gap.penalty_terms(span, origin, edges, self._second, second_weight, scale)
            terms, data = tuple(self._transposed[0]), space.data[item, 0]
            return [
                *np.add(first, second),
                *tgv_gap.data_terms(span, origin, data, self._samples, terms, scale),
            ]

        self._each(
            lambda span: tgv_gap.shorten(span, origin, self._dual_tensor, self._second, radius)
        )
        longest = max(self._each(build)) ** 0.5 / energy.margin(float)
        scale = weight / longest if longest > weight else 1.0
        penalty, fenchel_gap, removed, residual = np.sum(self._each(add_up), axis=0)
        return [
            removed / 2,
            penalty,
            fenchel_gap + energy.cancellation * penalty,
            residual,
            removed,
        ]

    def _each(self, job: Callable[[Any], Any]) -> list[Any]:
        """Call `job` on spans that do not depend on the number of threads."""
        size = self._space.energy.grid.size
        results: list[Any] = [None] * -(-size // _SPAN)

        def work(first: int, last: int) -> None:
            for k in range(first, last):
                results[k] = job((np.uint64(k * _SPAN), np.uint64(min((k + 1) * _SPAN, size))))

        self._space.threads.in_slabs(work, len(results), 2 * size)
        return results
