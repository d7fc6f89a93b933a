"""What holds for the minimiser of any data, and so for our answer up to its bound."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from reference import rms

from tvdenoise import solve

quickly = settings(max_examples=60, deadline=None, derandomize=True, database=None)
VALUES = st.floats(-100, 100, width=32)
SHAPES = array_shapes(max_dims=3, max_side=7)
DATA = arrays(float, SHAPES, elements=VALUES)
PAIRS = SHAPES.flatmap(lambda shape: arrays(float, (2, *shape), elements=VALUES))
WEIGHTS, EXPONENTS = st.floats(0, 1000), st.sampled_from([1, 2])
ROUNDING = 1e-11


def run(data, weight, beta=1):
    result = solve(data, weight, beta=beta, channel_axis=None)
    return result.data, result.error_bound + ROUNDING


@quickly
@given(DATA, WEIGHTS, EXPONENTS)
def test_the_mean_is_kept(data, weight, beta):
    answer, bound = run(data, weight, beta)
    assert abs(answer.mean() - data.mean()) <= min(bound, 1e-4)


@quickly
@given(DATA, WEIGHTS)
def test_the_range_is_kept(data, weight):
    answer, bound = run(data, weight)
    assert rms(answer - answer.clip(data.min(), data.max())) <= bound


@quickly
@given(DATA, WEIGHTS, EXPONENTS, st.floats(-1e4, 1e4), st.sampled_from([-1e-9, -1, 3, 1e12]))
def test_shifting_and_scaling_commute(data, weight, beta, shift, scale):
    answer, bound = run(data, weight, beta)
    moved, moved_bound = run((data + shift) * scale, weight * abs(scale) ** (2 - beta), beta)
    assert rms(moved / scale - shift - answer) <= bound + (moved_bound - ROUNDING) / abs(scale)


@quickly
@given(DATA, WEIGHTS, EXPONENTS)
def test_transposing_commutes(data, weight, beta):
    (answer, bound), (turned, turned_bound) = run(data, weight, beta), run(data.T, weight, beta)
    assert rms(turned.T - answer) <= bound + turned_bound


@quickly
@given(PAIRS, WEIGHTS, EXPONENTS)
def test_two_inputs_are_never_driven_apart(pair, weight, beta):
    answers, bounds = zip(*(run(data, weight, beta) for data in pair), strict=True)
    assert rms(np.subtract(*answers)) <= rms(np.subtract(*pair)) + sum(bounds)
