"""The energy: a data term and penalties, each a function of an operator."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from tvdenoise.arrays import Array, item_sums
from tvdenoise.discretization.colour import OPPONENT, mixed, pooled
from tvdenoise.discretization.convolution import Convolution
from tvdenoise.discretization.data_terms import UNBOUNDED, BoxConstraint, DataTerm, Squares
from tvdenoise.discretization.functions import Function, Radial
from tvdenoise.discretization.grid import Grid
from tvdenoise.discretization.operators import Gradient, Operator, SymmetrisedGradient
from tvdenoise.discretization.traits import Trait, Traits

FunctionT = TypeVar("FunctionT", covariant=True)
OperatorT = TypeVar("OperatorT", covariant=True)


class Term(NamedTuple, Generic[FunctionT, OperatorT]):
    """A function of an operator."""

    function: FunctionT
    operator: OperatorT


Penalty = Term[Function, Operator]


@dataclass(frozen=True, eq=False)
class Energy:
    """E(u) = d(Hu) + Σ φ(Ku) over a box, for each of a batch of items.

    Attributes
    ----------
    data_term : Term
        d and H. Without a kernel, H is the identity.
    grid : Grid
        The data's grid.
    penalties : tuple of Term
        φ and K. Two of them are nested as in TGV: the least over v of φ₁(K₁u − v) + φ₀(K₀v).
        An energy with no penalty describes the observation, and a model completes it.
    bounds : BoxConstraint
        The caller's limits on u.
    planes : int
        If 3, the data term and the box see red, green and blue where the penalty sees luma and
        chroma, which makes three items in a row one problem.
    start : sequence of ndarray, optional
        For each item, a first u that is better than the data.
    iteration : Admm, optional
        An ADMM iteration that was run to set the penalty's weights, for the solver to continue.
    """

    data_term: Term[DataTerm, Convolution]
    grid: Grid
    penalties: tuple[Penalty, ...] = ()
    bounds: BoxConstraint = UNBOUNDED
    planes: int = 1
    start: Sequence[Array] | Array | None = None
    iteration: Any = None

    @classmethod
    def denoising(cls, fidelity: DataTerm, grid: Grid, *functions: Function) -> Self:
        """Return the energy with no blur, and with any functions acting on the gradient."""
        penalties = tuple(Term(function, Gradient(grid)) for function in functions)
        return cls(Term(fidelity, Convolution(grid.shape)), grid, penalties)

    @property
    def fidelity(self) -> DataTerm:
        """The function d."""
        return self.data_term.function

    @property
    def blur(self) -> Convolution:
        """The operator H."""
        return self.data_term.operator

    @property
    def data(self) -> Array:
        """The data f."""
        return self.fidelity.data

    @property
    def items(self) -> int:
        """The number of independent problems."""
        return len(self.data)

    @property
    def penalty(self) -> Radial:
        """The first penalty's function, of an energy that offers `Trait.LENGTHS`."""
        function = self.penalties[0].function
        assert isinstance(function, Radial)
        return function

    @property
    def second_order(self) -> Term[Radial, SymmetrisedGradient] | None:
        """The second penalty, if there is one."""
        penalties: Any = self.penalties
        return penalties[1] if len(penalties) > 1 else None

    @property
    def _is_direct(self) -> bool:
        """Whether every sample of u is observed, with no blur."""
        return self.blur.kernel is None and not self.fidelity.has_holes

    @cached_property
    def offers(self) -> Traits:
        """What solvers can rely on."""
        (function, operator), fidelity = self.penalties[0], self.fidelity
        holds = {
            Trait.DENOISING: self._is_direct and self.bounds.is_open and self.planes == 1,
            Trait.SQUARES: isinstance(fidelity, Squares),
            Trait.UNIT_MASS: fidelity.has_unit_mass,
            Trait.SIGNAL: self.data.shape[1:] == (1, self.grid.size),
        }
        traits = function.offers | {trait for trait, is_true in holds.items() if is_true}
        return traits if self.second_order else traits | operator.offers

    @cached_property
    def is_strongly_convex(self) -> bool:
        """Whether the duality gap bounds the distance to the minimiser."""
        return self._is_direct and isinstance(self.fidelity, Squares)

    @cached_property
    def constraint(self) -> BoxConstraint:
        """The limits on u: the caller's, and those that the data term adds."""
        return self.fidelity.confine(self.bounds)

    @cached_property
    def scene_grid(self) -> Grid:
        """The grid of u, which extends past the data's border under a blur."""
        shape = self.blur.scene_shape
        return self.grid if shape == self.grid.shape else replace(self.grid, shape=shape)

    @cached_property
    def counts(self) -> Array:
        """The number of values that each item has, or 1 if it has none."""
        counts = self.grid.count(self.items) * self.data.shape[1]
        if self.fidelity.has_holes:
            counts = pooled(item_sums(self.fidelity.known), self.planes)
        return np.asarray(np.maximum(counts, 1))

    @cached_property
    def magnitudes(self) -> Array:
        """The greatest absolute value of each item."""
        return pooled(np.abs(self.fidelity.extremes).max(axis=0), self.planes, np.max)

    @cached_property
    def mean_weights(self) -> Array:
        """The mean weight of each item's first penalty."""
        return np.full(self.items, self.penalty.mean_weights)

    @property
    def _components(self) -> int:
        """The most components that a vector in any of the penalties has."""
        ndim = self.grid.ndim
        return int(self.data.shape[1] * (ndim * (ndim + 1) // 2 if self.second_order else ndim))

    @cached_property
    def cancellation(self) -> float:
        """The penalties' `Function.cancellation`."""
        return self.penalties[0].function.cancellation(self._components)

    def margin(self, real: DTypeLike) -> float:
        """Return the penalties' `Radial.margin`."""
        return self.penalty.margin(real, self._components)

    def roughness(self) -> Array:
        """Return the mean difference between neighbours in each item's start, or in its data."""
        rows = np.reshape(self.data if self.start is None else self.start, (self.items, -1))
        steps = np.abs(np.diff(rows, axis=1))
        return pooled(item_sums(steps) / max(steps.shape[1], 1), self.planes)

    def to_planes(self, samples: Array) -> Array:
        """Turn the channels of the data term into those of the penalty."""
        return mixed(OPPONENT, samples, self.planes)

    def to_channels(self, samples: Array) -> Array:
        """Undo `to_planes`."""
        return mixed(OPPONENT.T, samples, self.planes)

    def value(self, samples: Array) -> Array:
        """Return the energy of each item, if it has a single penalty."""
        ((function, operator),) = self.penalties
        penalty = function.value(operator.apply(self.to_planes(samples)))
        return pooled(self.fidelity.value(self.blur.apply(samples)) + penalty, self.planes)

    def within(self, bounds: BoxConstraint, planes: int) -> "Energy":
        """Add bounds to an energy that offers `Trait.DENOISING`; see `planes`."""
        bounded = replace(self, bounds=bounds, planes=planes)
        data = bounded.to_channels(self.data.astype(float))
        start = data if self.start is None else bounded.to_channels(np.asarray(self.start, float))
        if self.grid.present is not None:  # A missing sample's placeholder must not violate them.
            data = np.where(self.grid.present, data, bounds.clip(data))
        term = Term(replace(self.fidelity, data=data), self.blur)
        return replace(bounded, data_term=term, start=bounded.constraint.clip(start))

    def select(self, items: Array) -> "Energy":
        """Keep the items of these numbers, of an energy that offers `Trait.DENOISING`."""
        penalties = tuple(Term(f.select(items), k.select(items)) for f, k in self.penalties)
        return Energy(
            Term(self.fidelity.select(items), self.blur), self.grid.select(items), penalties
        )
