"""Counts, bounds and the choice of a model in blocks, and what blocks refuse."""

import warnings

import dask.array as da
import numpy as np
import pytest
import skimage.data
import zarr
from reference import SLACK, blocks
from restored_reference import restored

import tvdenoise
from tvdenoise import ConvergenceWarning
from tvdenoise.options import BlockOptions, Options

LIMITS = 0.2, 0.8
CAMERA, ASTRONAUT = skimage.data.camera() / 8, skimage.data.astronaut() / 8


def lazy(data):
    return da.from_array(data, [max(length // 4, 3) for length in data.shape])


def holed(data):
    return np.where(np.random.default_rng(1).random(data.shape) < 0.1, np.nan, data)


@pytest.fixture
def small_blocks(monkeypatch):
    """Make tasks seem cheap, so that even a tiny array is cut into several blocks."""
    monkeypatch.setattr("tvdenoise.blocks.plan._TASK_COST", 20_000)


COLOUR = np.stack([blocks((16, 14), seed) * gain for seed, gain in enumerate([1, 0.6, 1.3])], -1)
BOUNDED = {
    "picture": (blocks((24, 21)), 0.1, {}),
    "signal": (blocks((200,)), 0.3, {}),
    "volume": (blocks((9, 10, 8)), 0.1, {"spacing": (2, 1, 1)}),
    "missing samples": (holed(blocks((24, 21))), 0.1, {"bounds": (0.7, None)}),
    "tikhonov": (blocks((24, 21)), 2.0, {"beta": 2}),
    "joint": (COLOUR, 0.1, {"coupling": "joint"}),
    "colour": (COLOUR, [0.05, 0.3, 0.2], {"coupling": "color"}),
    "colour signal": (COLOUR[:, 0], 0.1, {"coupling": "color"}),
    "all of it above": (blocks((24, 21)), 0.1, {"bounds": (2, 3)}),
}


@pytest.mark.parametrize("name", BOUNDED)
def test_the_bound_holds_within_bounds_at_any_iteration(name, small_blocks, rms):
    data, weight, options = BOUNDED[name]
    options = {"bounds": LIMITS, **options}
    exact, least = restored(data, weight, **options)
    options["channel_axis"] = -1 if "coupling" in options else None
    low, high = options["bounds"]
    for ending in {"max_iter": 3}, {"tol": 3e-4}:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            result = tvdenoise.solve(lazy(data), weight, **options, **ending)
        answer = result.data.compute()
        assert rms(answer, exact) <= result.error_bound + SLACK
        assert -1e-6 <= result.energy - least <= result.gap + 1e-6
        assert low <= np.nanmin(answer) <= np.nanmax(answer) <= (high or np.inf)
    assert result.converged


@pytest.mark.filterwarnings("error")  # What bounds remove is no fault.
def test_no_rounding_takes_float32_past_a_bound(phantom):
    answer = tvdenoise.denoise(lazy(phantom(60, 70, 3)), bounds=(0.3, 0.7)).compute()
    assert 0.3 <= float(answer.min()) < 0.3001
    assert 0.6999 < float(answer.max()) <= 0.7


def counts(clean):
    return np.random.default_rng(0).poisson(clean)


FRAMES = CAMERA[100:140, 200:250] * np.array([[0.3, 1, 3], [2, 0.5, 6]])[..., None, None]
STRIPES = 5 + 4 * np.sin(np.arange(283) / 20)
POISSON = {"noise": "poisson"}
LEARNED = {"model": "learned", "tol": 0.1}
SAME_ENERGY = {
    "counts": (counts(CAMERA[100:180, 200:300]).astype(np.uint16), POISSON),
    "colour": (holed(counts(ASTRONAUT[50:110, 150:220])), POISSON),
    "signal": (holed(counts(CAMERA[200:220].ravel())), POISSON),
    "a detector's": (2.5 * counts(FRAMES[0, 1]) - 7, {**POISSON, "gain": 2.5, "offset": -7}),
    "within bounds": (counts(FRAMES[0, 1]), {**POISSON, "bounds": (4, 20)}),
    "frames": (counts(FRAMES), {**POISSON, "axes": (2, 3)}),
    "frames, huber": (counts(FRAMES), {**POISSON, "axes": (2, 3), "model": "huber", "sigma": 4}),
    "learned counts": (counts(CAMERA[100:260, 200:400]), POISSON | LEARNED),
    "learned map": (np.random.default_rng(0).normal(CAMERA[:301, :283], STRIPES), LEARNED),
    "learned bounds": (holed(counts(ASTRONAUT[50:110, 150:220])), {**LEARNED, "bounds": (1, 25)}),
}


@pytest.mark.parametrize("name", SAME_ENERGY)
def test_blocks_minimise_the_energy_of_a_solve_in_memory(name, rms):
    data, options = SAME_ENERGY[name]
    found, whole = (tvdenoise.solve(x, 3, **{"tol": 0.01, **options}) for x in (lazy(data), data))
    assert found.converged
    assert found.data.dtype == whole.data.dtype
    assert rms(found.data.compute(), whole.data) <= found.error_bound + whole.error_bound


@pytest.mark.parametrize(("data", "weight"), [(np.full((20, 30), 5.0), 3), (counts(FRAMES[0]), 0)])
def test_counts_with_nothing_to_remove_stay_as_they_are(data, weight):
    np.testing.assert_array_equal(tvdenoise.denoise(lazy(data), weight, **POISSON), data)


def test_gain_and_offset_are_measured_on_the_sample(rms, monkeypatch):
    monkeypatch.setattr("tvdenoise.blocks.sample._VALUES", 1 << 17)
    clean, data = 3 * CAMERA + 100, 3 * counts(CAMERA) + 100
    found = tvdenoise.denoise(lazy(data), **POISSON, gain="auto", offset="auto").compute()
    known = tvdenoise.denoise(data, **POISSON, gain=3, offset=100)
    assert rms(found, clean) < 1.05 * rms(known, clean)


def test_a_negative_count_is_named():
    data = np.ones((30, 40), np.int16)
    data[17, 33] = -1
    with pytest.raises(ValueError, match=r"negative at index \(17, 33\)"):
        tvdenoise.solve(lazy(data), **POISSON)


@pytest.mark.parametrize(
    "clean",
    [np.sin(np.arange(3000) / 9), np.repeat([0.0, 1, -1, 2], 700), CAMERA[:200, 150:350] / 8],
)
def test_auto_is_as_good_as_the_best_model_that_blocks_solve(clean, rng, rms):
    data = lazy(rng.normal(clean, 0.3))
    errors = {
        model: rms(tvdenoise.denoise(data, model=model).compute(), clean)
        for model in ("auto", "tv", "huber", "tikhonov", "learned")
    }
    assert errors["auto"] <= 1.1 * min(errors.values())


def test_auto_passes_over_tgv(rng):
    data = rng.normal(np.abs(np.linspace(-30, 30, 2000)), 0.5)
    assert "tgv" in [model.name for model in Options().candidates()]
    assert "tgv" not in [model.name for model in BlockOptions().candidates()]
    assert tvdenoise.solve(lazy(data), model="auto").model != "tgv"


@pytest.mark.parametrize("flags", [("--model", "auto"), ("--bounds", "2,20")])
def test_a_store_gets_what_a_file_in_memory_does(flags, command, rms):
    np.save("a.npy", data := counts(CAMERA[100:300, 200:400]).astype(np.float32))
    for output in "b.npy", "b.zarr":
        assert command("denoise", "a.npy", "--noise", "poisson", *flags, "-o", output).status == 0
    whole = np.load("b.npy")
    assert rms(zarr.load("b.zarr"), whole) < 0.1 * rms(data, whole)


@pytest.mark.parametrize(
    ("options", "name", "reason"),
    [
        ({"fill": True}, "fill", "not strongly convex"),
        ({"psf": np.ones((3, 3)) / 9}, "psf", "not strongly convex"),
        ({"noise": "impulse"}, "noise='impulse'", "not strongly convex"),
        ({"alpha": 0.1}, "alpha", "one mass"),
        ({"model": "tgv"}, "model='tgv'", "no jump"),
        ({"method": "nesterov"}, "method='nesterov'", "known speed"),
        ({"formulation": "primal"}, "formulation='primal'", "known speed"),
        ({"step": "fixed"}, "step='fixed'", "known speed"),
        ({"positions": np.arange(9), "axes": 1}, "positions", "one penalty"),
        ({"weight": np.ones((8, 9))}, "A weight that varies", "one penalty"),
        ({"sigma": np.ones((8, 1)), "axes": 1}, "A sigma that varies", "one penalty"),
    ],
)
def test_a_refusal_gives_its_reason(options, name, reason):
    with pytest.raises(ValueError, match=f"^{name}.* is not supported .* because .*{reason}"):
        tvdenoise.solve(da.ones((8, 9), chunks=4), **options)
