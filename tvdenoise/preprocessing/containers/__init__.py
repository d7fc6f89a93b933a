"""Unwrapping labelled or masked arrays to plain ones, and wrapping the results again.

Neither pandas nor xarray is imported here: a caller who passes their objects has imported them.
"""

import sys
from typing import Any

from tvdenoise.preprocessing.containers.plain import Unwrapped, unwrap_plain


def unwrap(data: Any, keywords: dict[str, Any], keep_labels: bool) -> Unwrapped:
    """Unwrap `data`. The caller's `keywords` override the options that its structure implies."""
    if _is(data, "pandas", "Series") or _is(data, "pandas", "DataFrame"):
        from tvdenoise.preprocessing.containers.frames import unwrap_frame

        return unwrap_frame(data, keywords, keep_labels)
    if _is(data, "xarray", "DataArray"):
        from tvdenoise.preprocessing.containers.dimensions import unwrap_named

        return unwrap_named(data, keywords, keep_labels)
    if _is(data, "xarray", "Dataset"):
        raise TypeError("A Dataset holds several arrays; give one of them, or use its map method.")
    if keep_labels:
        raise TypeError("keep_labels needs a Series, DataFrame or DataArray; leave it out.")
    return unwrap_plain(data, keywords)


def _is(data: object, module: str, name: str) -> bool:
    return isinstance(data, getattr(sys.modules.get(module), name, ()))
