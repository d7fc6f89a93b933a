"""Arrays that carry labels or other structure, taken apart and put together again."""

from collections.abc import Callable
from typing import Any, NamedTuple

from tvdenoise.result import Result


class Unwrapped(NamedTuple):
    """Plain data, the options that its structure implies, and the way back for a result."""

    data: Any
    keywords: dict[str, Any]
    wrap: Callable[[Result], Result]


def unwrap(data: Any, keywords: dict[str, Any], keep_labels: bool) -> Unwrapped:
    """Read the structure of `data`. Options that the caller gave in `keywords` prevail."""
    if keep_labels:
        raise TypeError("keep_labels needs a Series, DataFrame or DataArray; leave it out.")
    return Unwrapped(data, keywords, lambda result: result)
