import cvxpy as cp
import numpy as np
import pytest

from tvdenoise import denoise, solve


def trace(n=60):
    rng = np.random.default_rng(3)
    return np.cumsum(rng.uniform(0.1, 3, n)), np.repeat([0.0, 4, 1], n // 3) + rng.normal(0, 1, n)


@pytest.mark.parametrize("beta", [1, 1.5, 2])
@pytest.mark.parametrize("gaps", [[], [0, 7, 8, 30]])
def test_differences_are_divided_by_distances(beta, gaps):
    times, values = trace()
    values[gaps] = np.nan
    kept = ~np.isnan(values)
    u = cp.Variable(kept.sum())
    slopes = cp.abs(cp.diff(u)) / np.diff(times[kept])
    energy = cp.sum_squares(u - values[kept]) / 2 + 1.3 / beta * cp.sum(slopes**beta)
    cp.Problem(cp.Minimize(energy)).solve(solver=cp.CLARABEL)
    found = denoise(values, 1.3, beta=beta, positions=times, tol=1e-5)
    np.testing.assert_allclose(found[kept], u.value, atol=1e-3)
    assert np.isnan(found[gaps]).all()


def test_even_positions_are_a_spacing_in_either_direction_and_as_times():
    _, values = trace()
    expected = denoise(values, 2, beta=2, spacing=2)
    steps = 2 * np.arange(60)
    for positions in steps, -steps, np.datetime64("2020-01-01T00:00:00") + steps:
        found = denoise(values, 2, beta=2, positions=positions)
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_an_automatic_weight_can_be_passed_back():
    times, values = trace()
    result = solve(values, positions=times, model="auto")
    again = denoise(values, result.weight, model=result.model, positions=times)
    np.testing.assert_allclose(again, result.data)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"positions": [0, 2, 1, 3]}, "turn back at index 2"),
        ({"positions": [0, 1, 2]}, "one position for each"),
        ({"positions": [1, 1, 1, 1]}, "all the same"),
        ({"positions": [0, 1, 2, 4], "spacing": 2}, "drop spacing"),
        ({"positions": [0, 1, 2, 4], "model": "tgv"}, "with positions, which needs"),
    ],
)
def test_unusable_positions_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        denoise([1.0, 2, 3, 5], 1, **options)
