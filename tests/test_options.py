"""Each option is honoured or refused, and bad input gets one clear sentence."""

import inspect
from dataclasses import fields

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from reference import SLACK, blocks, minimiser, rms

from tvdenoise import denoise, solve
from tvdenoise.options import Options
from tvdenoise.preprocessing.description import Description

PICTURE = blocks((12, 10))
DESCENTS = [
    "steepest-descent", "nesterov", "nesterov-fixed", "fista", "similar-triangles", "adaptive",
    "heavy-ball",
]  # fmt: skip


def test_the_signatures_agree():
    parameters = inspect.signature(solve).parameters
    assert inspect.signature(denoise).parameters == parameters
    defaults = {
        name: p.default for name, p in parameters.items() if name not in ("data", "keep_labels")
    }
    stated = {"description": Description()}  # by a file or a container, and never by the caller
    stated |= {"chosen": None, "on_progress": None}
    assert defaults | stated == {field.name: field.default for field in fields(Options)}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([], "empty"),
        (np.zeros((3, 0)), "empty"),
        (5, "single number"),
        (["a", "b"], "not numeric"),
        ("scan.png", "is a path"),
        (Image.new("P", (4, 4)), "palette"),
        ([None, 1], "not numeric"),
        ([[1, 2], [3]], "ragged"),
        ([[0, 1], [-np.inf, 2]], r"infinite at index \(1, 0\)"),
    ],
)
def test_bad_data(data, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        denoise(data, 1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weight": -1}, "weight must not be negative"),
        ({"weight": np.nan}, "weight must be finite"),
        ({"weight": "3"}, "weight must be a real number"),
        ({"weight": np.ones(7)}, "does not broadcast"),
        ({"weight": 1, "alpha": 1}, "weight and alpha"),
        ({"weight": 1, "model": "auto"}, "name a model"),
        ({"beta": 0.5}, "beta must be at least 1"),
        ({"beta": 2, "model": "tv"}, "contradict"),
        ({"model": "median"}, "choose from 'learned', 'tv'"),
        ({"alpha": 1, "spacing": 2}, "spacing"),
        ({"spacing": (1, 2, 3)}, "3 values for 2"),
        ({"spacing": 0}, "spacing must be positive"),
        ({"axes": (0, 0)}, "each axis"),
        ({"axes": 2}, "only axes 0 to 1"),
        ({"axes": 1, "channel_axis": 1}, "both"),
        ({"coupling": "joint"}, "needs channels"),
        ({"coupling": "color", "channel_axis": 1}, "needs RGB"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 2.5}, "max_iter must be"),
        ({"workers": 0}, "workers must be"),
        ({"sigma": PICTURE**2}, "sigma must not vary"),
        ({"sigma": 1e30}, "the data's units"),
        ({"noise": "poisson"}, "negative at index"),
        ({"noise": "impulse", "tol": 1}, "no bound"),
        ({"method": "cg"}, "choose from 'auto', 'steepest-descent'"),
        ({"method": "direct"}, "needs a signal"),
        ({"method": "nesterov", "formulation": "primal"}, "'subgradient'"),
        ({"method": "fista", "model": "tgv"}, "'primal-dual'"),
        ({"callback": 3}, "callback must be"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises((ValueError, TypeError), match=cause) as caught:
        denoise(PICTURE, **options)
    assert "\n" not in str(caught.value)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("step", ["armijo", "fixed"])
@pytest.mark.parametrize(("beta", "formulation"), [(1, "dual"), (2, "dual"), (2, "primal")])
def test_named_methods_run_and_agree_with_the_reference(beta, formulation, step):
    exact = minimiser(PICTURE, 0.2, beta=beta)[0]
    paths = set()
    for method in DESCENTS:
        result = solve(PICTURE, 0.2, beta=beta, method=method, formulation=formulation, step=step)
        assert result.method == method
        assert rms(result.data - exact) <= result.error_bound + SLACK
        paths.add(tuple(record.energy for record in result.history))
    assert len(paths) >= 5


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(
    "options",
    [
        {"beta": 2, "method": "cg"},
        {"beta": 2, "method": "primal-dual"},
        {"beta": 1, "method": "primal-dual"},
        {"beta": 1, "formulation": "primal"},
        {"beta": 1.5, "formulation": "primal"},
        {"beta": 4, "method": "nesterov"},
        {"beta": 1.1, "method": "fista"},
    ],
)
def test_other_pairings(options):
    result = solve(PICTURE, 0.1, **options)
    exact = minimiser(PICTURE, 0.1, beta=options["beta"])[0]
    assert rms(result.data - exact) <= result.error_bound + SLACK


def test_the_callback_sees_the_history():
    seen = []
    result = solve(PICTURE, 0.3, tol=1e-4, callback=seen.append)
    assert tuple(seen) == result.history
    assert len(seen) > 1
    assert (seen[-1].iteration, seen[-1].energy) == (result.iterations, result.energy)


@pytest.mark.parametrize("options", [{}, {"weight": 0.2}, {"model": "huber"}])
def test_frames_and_channels_do_not_leak(options):
    frames = np.stack([blocks((30, 32), seed) * 10**seed for seed in range(3)], axis=1)
    for reading in ({"axes": (0, 2)}, {"channel_axis": 1}):
        together = denoise(frames, **reading, **options)
        for k in range(3):
            assert_allclose(together[:, k], denoise(frames[:, k], **options), atol=1e-5 * 10**k)


def test_alpha_passes_through_a_colour_picture():
    data = blocks((30, 32, 4))
    answer = denoise(data)
    assert_array_equal(answer[..., 3], data[..., 3])
    assert_array_equal(answer[..., :3], denoise(data[..., :3]))


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((200,), {"model": "auto"}),
        ((40, 40), {"model": "auto"}),
        ((40, 40), {"beta": 1.5}),
        ((40, 40), {"model": "huber", "spacing": (2, 3)}),
        ((40, 40), {"noise": "poisson"}),
        ((40, 40), {"noise": "impulse"}),
        ((40, 40), {"axes": 1}),
        ((40, 40), {"alpha": 0.002}),
        ((40, 40, 4), {}),
        ((40, 40, 3), {"coupling": "joint"}),
        ((2, 40, 40), {"channel_axis": 0}),
    ],
)
def test_weight_and_model_can_be_passed_back(shape, options):
    data = blocks(shape) + 1
    first = solve(data, **options)
    again = denoise(data, **{**options, "weight": first.weight, "model": first.model})
    if options.get("noise") == "poisson":  # Only an automatic weight keeps the total.
        assert_allclose(again * (data.sum() / again.sum()), first.data, rtol=1e-12)
    else:
        assert_array_equal(again, first.data)
