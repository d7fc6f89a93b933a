"""Stand-ins for the functions of other packages, so that switching is one changed import."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from tvdenoise.arrays import Array
from tvdenoise.in_memory import solve_in_memory
from tvdenoise.options import Options

__all__ = ["denoise_tv_chambolle"]

_ITERATIONS_PER_UNIT = 100


def denoise_tv_chambolle(
    image: ArrayLike,
    weight: float = 0.1,
    eps: float = 2.0e-4,
    max_num_iter: int = 200,
    *,
    channel_axis: int | None = None,
) -> Array:
    """Minimise the energy of ``skimage.restoration.denoise_tv_chambolle``, to convergence.

    Parameters
    ----------
    image : array_like
        Data in any number of dimensions. As in scikit-image, integers are first scaled to
        [0, 1], or to [−1, 1] if they are signed.
    weight : float
        The greater, the smoother. It applies to the scaled image.
    eps : float
        Stop once the energy is proved to exceed its minimum by at most this fraction of itself.
    max_num_iter : int
        The budget, in hundreds of iterations. Running out gives a `ConvergenceWarning`.
    channel_axis : int, optional
        The axis of the channels, each of which is denoised on its own.

    Returns
    -------
    ndarray
        float32 for float16 and float32, and otherwise float64.

    Examples
    --------
    >>> denoise_tv_chambolle(np.array([0, 0, 255, 255], np.uint8), weight=0.5)
    array([0.25, 0.25, 0.75, 0.75])
    """
    if not isinstance(eps, numbers.Real) or not 0 <= eps < math.inf:
        raise ValueError(f"eps must be a number of at least 0, not {eps!r}.")
    if not isinstance(max_num_iter, numbers.Real) or not 1 <= max_num_iter < math.inf:
        raise ValueError(f"max_num_iter must be a number of at least 1, not {max_num_iter!r}.")
    array = np.asarray(image)
    if array.dtype.kind in "biu" and array.size:
        from skimage.util import img_as_float

        array = img_as_float(array)
    options = Options(
        weight=weight,
        channel_axis=channel_axis,
        coupling="separate",
        max_iter=int(_ITERATIONS_PER_UNIT * max_num_iter),
    )
    # In squared norms, gap ≤ bound² ≤ rtol²·removed², and removed² ≤ 2·energy.
    return solve_in_memory(array, options, rtol=math.sqrt(eps / 2)).data
