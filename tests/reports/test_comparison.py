"""`tvdenoise.compare`: fair weights, the edge that it picks, and its refusals."""

import cvxpy as cp
import numpy as np
import pytest

import tvdenoise

STEP = np.repeat([0.0, 1.0], [40, 60])
NOISY = np.random.default_rng(0).normal(STEP, 0.1)


def tikhonov(data, weight):
    differences = np.diff(np.eye(len(data)), axis=0)
    return np.linalg.solve(np.eye(len(data)) + weight * differences.T @ differences, data)


def rms(error):
    return np.sqrt(np.mean(error**2))


def test_total_variation_keeps_a_jump_better_and_the_edge_is_found():
    found = tvdenoise.compare(NOISY, [2, 1, 2.0], reference=STEP)
    smooth, sharp = found.candidates
    assert (smooth.beta, sharp.beta, found.edge) == (2, 1, (39,))
    assert sharp.rms_error == pytest.approx(rms(sharp.result.data - STEP))
    assert sharp.rms_error < smooth.rms_error < rms(NOISY - STEP)


@pytest.mark.parametrize("weight", [1e-4, 3, 1e4])
def test_a_reference_finds_the_weight_that_made_it_however_far_off(weight):
    (found,) = tvdenoise.compare(NOISY, [2], reference=tikhonov(NOISY, weight)).candidates
    assert found.result.weight == pytest.approx(weight, rel=0.05)


def test_a_reference_is_heeded_where_no_noise_is_seen():
    (found,) = tvdenoise.compare([0, 1], [1], reference=[0.2, 0.8]).candidates
    assert found.result.weight == pytest.approx(0.2, rel=0.05)


def test_data_that_is_its_own_reference_is_left_alone():
    for found in tvdenoise.compare(NOISY, reference=NOISY).candidates:
        np.testing.assert_allclose(found.result.data, NOISY, atol=1e-14)


def test_without_a_reference_the_weight_is_the_automatic_one():
    for found in tvdenoise.compare(NOISY).candidates:
        alone = tvdenoise.solve(NOISY, beta=found.beta)
        assert found.rms_error is None
        assert (found.result.weight, found.result.sigma) == (alone.weight, alone.sigma)


def test_one_alpha_gives_the_papers_minimiser_for_each_exponent():
    h, u = 1 / 99, cp.Variable(100)
    mass = np.r_[h / 2, np.full(98, h), h / 2]
    for found in tvdenoise.compare(NOISY, [1, 1.5, 2], reference=STEP, alpha=0.002).candidates:
        roughness = h ** (1 - found.beta) * cp.sum(cp.abs(cp.diff(u)) ** found.beta) / found.beta
        cp.Problem(cp.Minimize(mass @ (u - NOISY) ** 2 / 2 + 0.002 * roughness)).solve(cp.CLARABEL)
        assert rms(found.result.data - u.value) <= found.result.error_bound + 1e-4


def test_each_method_of_the_race_lowers_its_bound_in_its_own_way():
    for found in tvdenoise.compare().candidates:
        histories = found.convergence.values()
        assert all(run[-1].error_bound < run[0].error_bound / 10 for run in histories)
        assert len({run[10].energy for run in histories}) == len(histories) > 1


def test_the_race_of_separate_channels_is_run_on_the_one_with_the_edge():
    table = np.c_[np.random.default_rng(1).normal(0, 0.01, 100), NOISY]
    (found,) = tvdenoise.compare(table, [1], alpha=0.01, channel_axis=1).candidates
    # The dual methods start from the data, where only the penalty counts.
    start = found.convergence["nesterov"][0].energy
    assert start == pytest.approx(0.01 * 99 * np.abs(np.diff(NOISY)).sum())


def test_missing_samples_stay_missing_and_are_no_edge():
    data = np.where(np.arange(100) // 5 == 14, np.nan, NOISY)
    found = tvdenoise.compare(data, reference=STEP)
    assert found.edge == (39,)
    for candidate in found.candidates:
        np.testing.assert_array_equal(np.isnan(candidate.result.data), np.isnan(data))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"betas": []}, "at least one exponent"),
        ({"betas": 2}, "at least one exponent"),
        ({"betas": [None]}, "at least one exponent"),
        ({"betas": [1, 0.5]}, "beta must be at least 1"),
        ({"alpha": -1}, "alpha must be"),
        ({"reference": STEP}, "give both"),
        ({"data": NOISY, "reference": STEP[1:]}, r"shape \(99,\)"),
        ({"data": NOISY, "reference": STEP + np.inf}, "infinite"),
        ({"data": [np.nan, np.nan]}, "Every sample is missing"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        tvdenoise.compare(**options)
