"""The data terms d(x, f), and the box. They act sample by sample."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item, take

Map = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class BoxConstraint:
    """The limits of each channel, shaped (items, channels, 1, ...). They may be infinite."""

    low: Array
    high: Array

    @cached_property
    def is_open(self) -> bool:
        """Whether it allows any value."""
        return bool(np.isinf(self.low).all() and np.isinf(self.high).all())

    def clip(self, samples: Array) -> Array:
        """Return the nearest samples within the limits, in their own precision."""
        if self.is_open:
            return samples
        with np.errstate(over="ignore"):
            low, high = self.low.astype(samples.dtype), self.high.astype(samples.dtype)
        return np.asarray(np.minimum(np.maximum(samples, low), high))

    def fenchel_gap(self, samples: Array, dual: Array) -> Array:
        """Return each item's Fenchel gap. The dual variable must be 0 towards an infinite limit."""
        limits = np.where(dual > 0, self.high, np.where(dual < 0, self.low, samples))
        return item_sums(dual * (limits - samples))


UNBOUNDED = BoxConstraint(np.array([-np.inf]), np.array([np.inf]))


@dataclass(frozen=True, eq=False)
class DataTerm(ABC):
    """Σ m·d(x, f).

    Attributes
    ----------
    data : ndarray
        f, shaped (items, channels, *space). Missing samples hold a value within its range.
    mass : ndarray
        m, which broadcasts to the data. It is 0 in holes that are to be filled.
    """

    #: The power of the data's unit that the term has.
    degree: ClassVar[int] = 2

    data: Array
    mass: Array = field(default_factory=partial(np.ones, 1))

    @cached_property
    def has_unit_mass(self) -> bool:
        """Whether m is 1 everywhere."""
        return self.mass.item() == 1 if self.mass.size == 1 else bool((self.mass == 1).all())

    @cached_property
    def has_holes(self) -> bool:
        """Whether m is 0 anywhere."""
        return not (self.has_unit_mass or self.mass.all())

    @cached_property
    def least_mass(self) -> float:
        """The smallest m outside the holes."""
        return 1.0 if self.has_unit_mass else float(self.mass.min(initial=1, where=self.mass > 0))

    @cached_property
    def known(self) -> Array:
        """Where there is no hole."""
        return np.broadcast_to(self.mass > 0, self.data.shape)

    @cached_property
    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest value of each item."""
        rows = self.data.reshape(len(self.data), -1)
        return rows.min(axis=1).astype(float), rows.max(axis=1).astype(float)

    def weigh(self, samples: Array, power: int = 1) -> Array:
        """Multiply samples by a power of their mass."""
        return samples if self.has_unit_mass else samples * self.mass**power

    def removed(self, samples: Array) -> Array:
        """Return Σ (u − f)² of each item, outside the holes."""
        squares = np.subtract(samples, self.data, dtype=float) ** 2
        return item_sums(squares * self.known if self.has_holes else squares)

    def confine(self, bounds: BoxConstraint) -> BoxConstraint:
        """Return the box within the caller's bounds in which the energy is minimised."""
        return bounds

    def select(self, items: Array) -> Self:
        """Keep some of the items."""
        return replace(self, **{f.name: take(getattr(self, f.name), items) for f in fields(self)})

    @abstractmethod
    def value(self, image: Array) -> Array:
        """Return the term's value for each item."""

    @abstractmethod
    def prox_residual(self, rho: Array, real: Any) -> Map:
        """Return the map t ↦ t − prox(t) in `real`, for the proximal map of the term over `rho`."""


class Squares(DataTerm):
    """½ Σ m (x − f)², for Gaussian noise."""

    def value(self, image: Array) -> Array:
        """See `DataTerm`."""
        return item_sums(self.weigh(np.subtract(image, self.data, dtype=float) ** 2)) / 2

    def prox_residual(self, rho: Array, real: Any) -> Map:
        """See `DataTerm`."""
        data, factor = self.data.astype(real), (self.mass / (self.mass + rho)).astype(real)
        return lambda point: (point - data) * factor

    def gradient(self, image: Array) -> Array:
        """Return the term's gradient."""
        return self.weigh(image - self.data)

    def gauge(self, dual: Array) -> Array:
        """Return the divisor that gives each item's dual variable a finite conjugate."""
        return np.ones(len(dual))

    def fenchel_gap(self, image: Array, dual: Array) -> Array:
        """Return Σ d(x) + d*(q) − qx of each item, for a dual variable q that is 0 in the holes."""
        return (
            item_sums((self.gradient(image) - dual) ** 2 / np.where(self.known, self.mass, 1)) / 2
        )

    def boxed_gap(
        self, samples: Array, dual: Array, box: BoxConstraint
    ) -> tuple[Array | float, Array]:
        """Split the Fenchel gap of the term on a box as T + R/2; see `formulations.certificate`."""
        free = self.weigh(dual, -1)
        if box.is_open:
            change = np.subtract(samples, self.data, dtype=float)
            return 0.0, item_sums(self.weigh((change - free) ** 2))
        free = self.data + free
        clipped = box.clip(free)
        residual = self.weigh(samples - clipped)
        return item_sums(np.abs(residual * (clipped - free))), item_sums(
            residual * (samples - clipped)
        )


class Absolute(DataTerm):
    """Σ m |x − f|, the ℓ1 data term, for outliers. It takes no blur."""

    degree = 1

    def confine(self, bounds: BoxConstraint) -> BoxConstraint:
        """See `DataTerm`. The range of the data makes the conjugate finite everywhere."""
        return BoxConstraint(*(bounds.clip(per_item(end, self.data.ndim)) for end in self.extremes))

    def value(self, image: Array) -> Array:
        """See `DataTerm`."""
        return item_sums(self.weigh(np.abs(np.subtract(image, self.data, dtype=float))))

    def prox_residual(self, rho: Array, real: Any) -> Map:
        """See `DataTerm`."""
        data, limit = self.data.astype(real), (self.mass / rho).astype(real)
        return lambda point: np.clip(point - data, -limit, limit)

    def boxed_gap(
        self, samples: Array, dual: Array, box: BoxConstraint
    ) -> tuple[Array | float, Array]:
        """See `Squares`. Σ d(u) − qu is least at the clipped data, or at a limit if |q| > m."""
        low, high = (per_item(end, self.data.ndim) for end in self.extremes)
        is_inside = (box.low <= low).all() and (high <= box.high).all()
        nearest = self.data if is_inside else box.clip(self.data)
        terms = np.maximum(np.abs(dual) - self.mass, 0)
        terms *= np.where(dual > 0, box.high, box.low) - nearest
        np.abs(terms, out=terms)
        change = np.subtract(samples, nearest, dtype=float)
        terms += self.weigh(np.abs(change))
        terms -= np.multiply(change, dual, out=change)
        return 0.0, 2 * item_sums(np.abs(terms, out=terms))


@dataclass(frozen=True, eq=False, kw_only=True)
class Poisson(DataTerm):
    """Σ m·c·(x − f + f·log(f/x)), the Kullback–Leibler divergence, with x and f above `dark`.

    The factor c is `level`, the mean of f, at which the term has the curvature of `Squares`. So a
    weight keeps the data's units. The mass m is 0 or 1.
    """

    dark: Array
    level: Array

    @cached_property
    def light(self) -> Array:
        """The data above `dark`."""
        return np.asarray(np.maximum(self.data - self.dark, 0.0))

    def _above_dark(self, image: Array) -> Array:
        # Rounding in the transform can take a blurred scene just below 0.
        return np.asarray(np.maximum(image - self.dark, 1e-15 * self.level))

    def _divergence(self, light: Array) -> Array:
        ratio = np.where(self.light > 0, self.light / light, 1)
        terms = light - self.light + self.light * np.log(ratio)
        return item_sums(self.mass * self.level * np.maximum(terms, 0))

    def confine(self, bounds: BoxConstraint) -> BoxConstraint:
        """See `DataTerm`. No count is negative."""
        return BoxConstraint(
            np.minimum(np.maximum(bounds.low, self.dark), bounds.high), bounds.high
        )

    def value(self, image: Array) -> Array:
        """See `DataTerm`."""
        return self._divergence(self._above_dark(image))

    def prox_residual(self, rho: Array, real: Any) -> Map:
        """See `DataTerm`. The proximal map is the positive root of a quadratic."""
        half = (self.mass * self.level / rho / 2).astype(real)
        dark, product = self.dark.astype(real), (2 * half * self.light).astype(real)
        is_known = self.mass > 0

        def residual(point: Array) -> Array:
            light = point - dark
            middle = light / 2 - half
            # Of the two forms of the root, each sign takes the one that does not cancel.
            larger = np.sqrt(middle**2 + product) + np.abs(middle)
            root = np.where(middle > 0, larger, product / np.maximum(larger, 1e-30))
            return np.asarray((light - root) * is_known)

        return residual

    def gradient(self, image: Array) -> Array:
        """See `Squares`."""
        return np.asarray(self.mass * self.level * (1 - self.light / self._above_dark(image)))

    def gauge(self, dual: Array) -> Array:
        """See `Squares`. The conjugate needs q < c, so any factor just above 1 will do."""
        largest = (dual / self.level).reshape(len(dual), -1).max(axis=1)
        return np.asarray(np.maximum(largest * (1 + 1e-9), 1))

    def fenchel_gap(self, image: Array, dual: Array) -> Array:
        """See `Squares`."""
        return self._divergence(self._above_dark(image) * (1 - dual / self.level))
