"""The data terms d(x, f), and the box. They act on the caller's channels, sample by sample."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tvdenoise.arrays import Array, item_sums, per_item

Map = Callable[[Array], Array]

# Like the solver's other factors, it took the fewest iterations on blurred and holed photographs.
_STIFFNESS = 0.3


@dataclass(frozen=True, eq=False)
class Box:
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

    def slack(self, samples: Array, pressure: Array) -> Array:
        """Return each item's share of the gap, for a pressure only against limits that exist."""
        limits = np.where(pressure > 0, self.high, np.where(pressure < 0, self.low, samples))
        return item_sums(pressure * (limits - samples))


@dataclass(frozen=True, eq=False)
class Squares:
    """½ Σ m (x − f)², for Gaussian noise. The mass m is 0 where a sample is missing."""

    data: Array
    mass: Array

    def value(self, image: Array) -> Array:
        """Return the term of each item."""
        return item_sums(self.mass * (image - self.data) ** 2) / 2

    def rho(self, others: Array) -> Array:
        """Return the ρ that suits each item: between the penalty's, and the term's curvature."""
        return np.asarray(np.minimum(_STIFFNESS * np.sqrt(others), 1))

    def excess(self, rho: Array, real: Any) -> Map:
        """Return the map t ↦ t − prox(t), for the proximal map of the term over `rho`."""
        data, share = self.data.astype(real), (self.mass / (self.mass + rho)).astype(real)
        return lambda point: (point - data) * share

    def slope(self, image: Array) -> Array:
        """Return the term's gradient."""
        return np.asarray(self.mass * (image - self.data))

    def load(self, dual: Array) -> Array:
        """Return by what each item's dual variable must be divided, for a finite conjugate."""
        return np.ones(len(dual))

    def slack(self, image: Array, dual: Array) -> Array:
        """Return Σ d(x) + d*(q) − qx of each item, for a dual q that is 0 where m is."""
        terms = (self.mass * (image - self.data) - dual) ** 2
        return item_sums(terms / np.where(self.mass > 0, self.mass, 1)) / 2


@dataclass(frozen=True, eq=False)
class Absolute:
    """Σ m |x − f|, for outliers. It needs a closed box, and no blur."""

    data: Array
    mass: Array

    def value(self, image: Array) -> Array:
        """Return the term of each item."""
        return item_sums(self.mass * np.abs(image - self.data))

    def rho(self, others: Array) -> Array:
        """See `Squares.rho`. This term has no curvature."""
        return others

    def excess(self, rho: Array, real: Any) -> Map:
        """See `Squares.excess`."""
        data, reach = self.data.astype(real), (self.mass / rho).astype(real)
        return lambda point: np.clip(point - data, -reach, reach)

    def boxed_slack(self, samples: Array, force: Array, box: Box) -> Array:
        """Return how far Σ d(u) − force·u lies above its least value in the box."""

        def cost(values: Array) -> Array:
            return np.asarray(self.mass * np.abs(values - self.data) - force * (values - samples))

        least = np.minimum(np.minimum(cost(box.low), cost(box.high)), cost(box.clip(self.data)))
        return item_sums(np.abs(cost(samples) - least))


@dataclass(frozen=True, eq=False)
class Counts:
    """Σ m·c·(x − f + f·log(f/x)), the Kullback–Leibler divergence, with x and f above `dark`.

    The factor c is the mean of f, at which the term bends as `Squares` does. So a weight keeps
    the data's units.
    """

    data: Array
    mass: Array
    dark: Array
    level: Array

    @cached_property
    def _light(self) -> Array:
        return np.asarray(np.maximum(self.data - self.dark, 0.0))

    def _above_dark(self, image: Array) -> Array:
        # Rounding in the transform can take a blurred scene just below 0.
        return np.asarray(np.maximum(image - self.dark, 1e-15 * self.level))

    def value(self, image: Array) -> Array:
        """Return the term of each item."""
        return self._divergence(self._above_dark(image))

    def _divergence(self, light: Array) -> Array:
        ratio = np.where(self._light > 0, self._light / light, 1)
        terms = light - self._light + self._light * np.log(ratio)
        return item_sums(self.mass * self.level * np.maximum(terms, 0))

    def rho(self, others: Array) -> Array:
        """See `Squares.rho`. The term bends most in the dark, which fills a sparse scene."""
        contrast = self._light.reshape(len(others), -1).std(axis=1) / self.level.ravel()
        stiffness = _STIFFNESS * (1 + 3 * np.minimum(contrast, 3))
        return np.asarray(np.minimum(stiffness * np.sqrt(others), 1))

    def excess(self, rho: Array, real: Any) -> Map:
        """See `Squares.excess`. The proximal map is the positive root of a quadratic."""
        half = (self.mass * self.level / rho / 2).astype(real)
        dark, product = self.dark.astype(real), (2 * half * self._light).astype(real)
        is_known = self.mass > 0

        def excess(point: Array) -> Array:
            light = point - dark
            middle = light / 2 - half
            # Of the two forms of the root, each sign takes the one that does not cancel.
            larger = np.sqrt(middle**2 + product) + np.abs(middle)
            root = np.where(middle > 0, larger, product / np.maximum(larger, 1e-30))
            return np.asarray((light - root) * is_known)

        return excess

    def slope(self, image: Array) -> Array:
        """Return the term's gradient."""
        return np.asarray(self.mass * self.level * (1 - self._light / self._above_dark(image)))

    def load(self, dual: Array) -> Array:
        """See `Squares.load`."""
        shares = (dual / self.level).reshape(len(dual), -1)
        return np.asarray(np.maximum(shares.max(axis=1) * (1 + 1e-9), 1))

    def slack(self, image: Array, dual: Array) -> Array:
        """See `Squares.slack`; m is 0 or 1."""
        return self._divergence(self._above_dark(image) * (1 - dual / self.level))


Term = Squares | Absolute | Counts


def pooled(values: Array, planes: int, how: Callable[..., Array] = np.mean) -> Array:
    """Give the planes of each colour picture one value, the mean of theirs by default."""
    return np.repeat(how(values.reshape(-1, planes), axis=1), planes)


def spread(values: Array, like: Array) -> Array:
    """Shape one value an item to multiply `like`, without changing its precision."""
    return per_item(values, like.ndim).astype(like.dtype)
