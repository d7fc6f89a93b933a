"""``despike``: spikes go, whatever came through the instrument stays, and so do real gaps."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tvdenoise import denoise, solve
from tvdenoise.arrays import rms

RAMP = np.add.outer(np.linspace(200, 300, 96), 100.0 * (np.arange(96) > 40))


def repaired(data, **options):
    return solve(data, 0, despike=True, **options)


def star_field(rng, width=2.0):
    """Return 25 stars of this full width at half height, at any place within their pixels."""
    centres = 16 + 24 * np.indices((5, 5)).reshape(2, -1, 1) + rng.random((2, 25, 1))
    rows, columns = 0.5 ** ((2 * (np.arange(128) - centres) / width) ** 2)
    return 20_000 * rows.T @ columns


def with_hot(rng, data, height, fraction=0.002):
    hot = rng.random(data.shape) < fraction
    return data + height * hot, hot


@pytest.mark.parametrize("shape", [(4000,), (64, 64), (16, 16, 16), (40, 40, 3)])
def test_hot_and_dead_samples_go_and_no_other_changes(shape, rng):
    noisy = rng.normal(100, 1, shape)
    spiked, hot = with_hot(
        rng, noisy, rng.choice([-1, 1], shape) * rng.uniform(15, 90, shape), 0.005
    )
    given, result = spiked.copy(), repaired(spiked)
    assert_array_equal(spiked, given)
    assert abs(result.data[hot] - 100).max() < 3
    assert hot.sum() <= result.spikes <= 1.1 * hot.sum() + 1
    assert np.sum(abs(result.data - spiked) > 1e-9) == result.spikes
    assert solve(spiked, 0).spikes is None


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weight": 5},
        {"model": "tgv"},
        {"model": "learned"},
        {"model": "auto"},
        {"noise": "poisson"},
        {"bounds": (0, None)},
    ],
    ids=str,
)
def test_the_rest_is_denoised_as_without_them(options, rng):
    noisy = rng.poisson(RAMP)
    spiked, _ = with_hot(rng, noisy, 2000)
    error = rms(denoise(spiked, despike=True, **options) - RAMP)
    assert error < 1.05 * rms(denoise(noisy, **options) - RAMP)


def test_the_bound_is_that_of_the_repaired_data(rng):
    spiked, _ = with_hot(rng, rng.normal(RAMP, 10), 500)
    result = solve(spiked, 10, despike=True)
    exact = denoise(repaired(spiked).data, 10, tol=1e-3)
    assert rms(result.data - exact) <= result.error_bound + 1e-3


@pytest.mark.parametrize("width", [1.6, 2, 3])
def test_stars_keep_their_flux_among_hot_pixels(width, rng):
    stars = star_field(rng, width)
    sky = stars < 1
    answer = denoise(with_hot(rng, rng.poisson(200 + stars), 3000 * sky)[0], despike=True) - 200
    assert answer[sky].max() < 100
    assert answer[~sky].sum() == pytest.approx(stars.sum(), rel=0.03)


def test_impulse_refuses_a_star_field_unless_it_has_a_weight(rng):
    field, _ = with_hot(rng, rng.poisson(200 + star_field(rng)), 3000)
    with pytest.raises(ValueError, match="use despike"):
        denoise(field, noise="impulse")
    assert solve(field, 0.3, noise="impulse").converged


def test_short_tracks_go_and_thin_lines_and_corners_stay(rng):
    scene, tracks, along = np.zeros((96, 96)), np.zeros((96, 96)), np.arange(96)
    scene[10], scene[:, 80], scene[along, along], scene[60:80, 10:30] = 40, 40, 40, 40
    tracks[30, 50:58] = rng.uniform(30, 200, 8)
    tracks[84 + along[:9] // 2, 40 + along[:9]] = rng.uniform(30, 200, 9)
    assert abs(repaired(rng.normal(scene + tracks)).data - scene).max() < 5


def test_a_spectrum_keeps_its_lines(rng):
    places = np.arange(300)
    clean = 1000 + 12_000 / (1 + ((places - 60) / 5) ** 2) + 3000 * 0.5 ** ((places - 200.5) ** 2)
    spiked = rng.normal(clean, 30)
    spiked[[30, 90, 91, 299]] += 2000
    assert abs(repaired(spiked).data - clean).max() < 150


@pytest.mark.parametrize("mean", [0.01, 0.1, 1, 10])
@pytest.mark.parametrize("shape", [(10_000,), (100, 100)])
def test_photons_are_no_spikes(mean, shape, rng):
    counts = 100 + 7 * rng.poisson(mean, shape)
    spiked = counts.copy()
    spiked.flat[5050] = 3000
    assert repaired(spiked).spikes == 1


def test_photons_of_varying_size_are_no_spikes(rng):
    pulses = rng.gamma(1e-9 + 2 * rng.poisson(np.geomspace(0.01, 1, 128), (128, 128)), 15)
    assert repaired(pulses).data.sum() == pytest.approx(pulses.sum(), rel=0.01)
    few = rng.normal(rng.gamma(1e-9 + 8 * rng.poisson(0.02, (128, 128)), 30 / 8), 1)
    assert repaired(few, noise="poisson", gain=30, offset=-5).spikes == 0


def test_a_heavy_tail_is_cut_off(rng):
    noisy, _ = with_hot(rng, rng.normal(size=(128, 128)), -rng.uniform(3, 8, (128, 128)), 0.03)
    assert noisy.std() > 1.3
    assert repaired(noisy).data.std() < 1.05


@pytest.mark.parametrize("fill", [False, True])
def test_saturated_pixels_are_filled_and_gaps_only_on_request(fill, rng):
    data = rng.normal(RAMP, 5).round()
    data[5::20, 7::20], data[50:53], data[70, 70], data[80, 20] = 65535, np.nan, -9999, np.nan
    data[49, 60] = 2000
    result = solve(data, despike=True, fill=fill)
    is_gap = np.isnan(data) | (data == -9999)
    assert result.description.all_flags == (-9999,)
    assert abs(result.data - RAMP)[~is_gap | fill].max() < 60
    assert fill or np.array_equal(result.data[is_gap], data[is_gap], equal_nan=True)


def test_the_holes_of_a_depth_map_stay(rng):
    depth = rng.normal(1000 + RAMP, 5).round()
    depth[20:40, 20:40] = depth[::9, ::7] = 0
    assert_array_equal(denoise(depth, despike=True) == 0, depth == 0)


def test_each_site_of_a_mosaic_is_filled_from_its_own(rng):
    clean = np.tile([[1000.0, 2000], [2000, 500]], (32, 32))
    raw = rng.normal(clean, 5).round()
    raw[11, 10], raw[30, 30], raw[41, 21] = 65535, 65535, 900
    assert abs(denoise(raw, despike=True) - clean).max() < 20


def test_a_table_is_despiked_by_column_and_across_its_gaps(rng):
    table = pd.DataFrame(rng.normal(0, [1, 100], (300, 2)), columns=["volts", "amps"])
    table.loc[100, "volts"], table.loc[101:110, "volts"], table.loc[7, "amps"] = 50, np.nan, 5000
    result = solve(table, despike=True, keep_labels=True)
    assert result.spikes == 2
    assert (result.data.abs().max() < [3, 300]).all()
    assert result.data.isna().equals(table.isna())


def test_an_angle_is_filled_across_its_seam(rng):
    angles = rng.normal(np.arange(1000) / 2, 1) % 360
    spiked = pd.Series(angles + 60 * np.isin(np.arange(1000), [100, 722]), name="direction")
    assert abs((repaired(spiked).data - angles + 180) % 360 - 180).max() < 6


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_units_do_not_matter(scale, rng):
    spiked, _ = with_hot(rng, rng.normal(RAMP, 5), 100)
    assert_allclose(repaired(scale * spiked).data / scale, repaired(spiked).data)


@pytest.mark.parametrize(
    "data", [[1.0], [1, 2], np.zeros((9, 9)), np.full(9, np.nan), [[1, np.nan], [3, 4]]], ids=str
)
def test_data_with_no_room_for_a_spike_is_kept(data):
    assert_array_equal(repaired(data).data, data)


def test_a_spike_on_exact_data_goes():
    assert_array_equal(repaired([5, 5, 5, 5, 90, 5, 5, 5, 5]).data, 5)


@pytest.mark.parametrize(
    ("data", "despike", "message"),
    [
        (da.ones((40, 40)), True, "despike is not supported for data that is solved in blocks"),
        (np.ones(40, complex), True, "despike is not supported for complex"),
        (np.r_[1, 2, np.inf], True, "infinite at index 2"),
        (np.ones(40), 3, "True or False"),
    ],
)
def test_refusals(data, despike, message):
    with pytest.raises((ValueError, TypeError), match=message):
        denoise(data, despike=despike)


def test_the_command_counts_them_and_inspect_suggests_it(command, rng):
    spiked, hot = with_hot(rng, rng.normal(RAMP, 5), 3000, 0.0015)
    np.save("in.npy", np.uint16(spiked))
    (found,) = command("inspect", "in.npy", "--json").records
    assert found["suggested"][0] == "--despike"
    assert found["sigma"] == pytest.approx(5, rel=0.15)
    for output in "out.npy", "out.zarr":
        run = command("denoise", "in.npy", "--despike", "--json", "-o", output)
        assert run.records[0]["spikes"] == pytest.approx(hot.sum(), abs=1)
        assert f"{run.records[0]['spikes']} spike samples replaced" in run.stderr
    assert abs(np.load("out.npy") - RAMP).max() < 60
    assert "--despike" not in command("inspect", "out.npy").stderr
    run = command("denoise", "in.npy", "--despike", "--memory", "100kB")
    assert run.status == 1
    assert "despike is not supported" in run.stderr
