"""The stand-in for scikit-image's function, against that function run to convergence."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import blocks, minimiser, rms
from skimage import restoration

from tvdenoise import ConvergenceWarning
from tvdenoise.compat import denoise_tv_chambolle


def converged(image, weight=0.1, **options):
    return restoration.denoise_tv_chambolle(image, weight, eps=0, max_num_iter=4000, **options)


def test_the_signature_is_the_same():
    def described(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert described(denoise_tv_chambolle) == described(restoration.denoise_tv_chambolle)


@pytest.mark.parametrize(
    ("shape", "channel_axis"),
    [((50,), None), ((12, 10, 3), None), ((12, 10, 3), -1), ((2, 9, 8), 0), ((4, 5, 3, 4), None)],
)
def test_any_dimension_and_channel_axis(shape, channel_axis):
    image = blocks(shape)
    ours = denoise_tv_chambolle(image, channel_axis=channel_axis)
    assert rms(ours - converged(image, channel_axis=channel_axis)) < 1e-3


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", "u2", "i2", "u4", "f2", "f4", "f8"])
def test_scaling_and_output_types(dtype):
    image = blocks((12, 10)).clip(-1, 1)
    if dtype == "?":
        image = image > 0.5
    elif dtype[0] != "f":
        image = (image * np.iinfo(dtype).max).clip(np.iinfo(dtype).min)
    ours, theirs = denoise_tv_chambolle(image.astype(dtype)), converged(image.astype(dtype))
    assert ours.dtype == theirs.dtype
    assert rms(ours - theirs) < 1e-3


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("eps", [1e-2, 2e-4, 1e-8])
def test_eps_bounds_the_excess_energy(eps):
    image = blocks((20, 20))
    answer = denoise_tv_chambolle(image, 0.3, eps)
    rises = [np.diff(answer, axis=axis, append=answer.take([-1], axis)) for axis in (0, 1)]
    energy = np.sum((answer - image) ** 2) / 2 + 0.3 * np.hypot(*rises).sum()
    assert energy - minimiser(image, 0.3)[1] <= eps * energy


def test_running_out_of_iterations_warns():
    with pytest.warns(ConvergenceWarning, match="100 iterations") as caught:
        denoise_tv_chambolle(blocks((64, 64)), 1, max_num_iter=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("option", ["eps", "max_num_iter", "weight"])
def test_negative_options_are_refused(option):
    with pytest.raises(ValueError, match=option):
        denoise_tv_chambolle(blocks((5, 5)), **{option: -1})


def test_inside_calibrate_denoiser():
    image = blocks((48, 48))
    denoiser = restoration.calibrate_denoiser(
        image, denoise_tv_chambolle, {"weight": [1e-3, 0.1, 9]}
    )
    assert rms(denoiser(image) - blocks((48, 48), noise=0)) < 0.05


def test_inside_cycle_spin():
    image = blocks((16, 16))
    ours, theirs = (restoration.cycle_spin(image, f, 1) for f in (denoise_tv_chambolle, converged))
    assert_allclose(ours, theirs, atol=3e-3)
