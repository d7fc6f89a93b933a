"""A first guess at the data without its outliers, against which robust weights are judged."""

import numpy as np

from tvdenoise.arrays import Array

# A sample is an outlier if it misses the median by this many times what its neighbours do.
_LIMIT = 8.0


def without_outliers(patches: Array, ndim: int) -> Array:
    """Replace the outliers in patches, whose last `ndim` axes are space, by local medians."""
    from scipy.ndimage import median_filter

    def median(values: Array, side: int) -> Array:
        size = (1,) * (values.ndim - ndim) + (side,) * ndim
        return np.asarray(median_filter(values, size, mode="mirror"))

    narrow, wide = {1: (7, 15), 2: (3, 5)}.get(ndim, (3, 3))
    # Twice, since one pass leaves clusters of outliers behind.
    smooth = median(median(patches, narrow), narrow)
    misses = np.abs(patches - smooth)
    usual = np.quantile(misses.reshape(len(patches), -1), 0.6, axis=1)
    scale = np.maximum(median(misses, wide).T, usual).T
    return np.where(misses > _LIMIT * scale, smooth, patches)
