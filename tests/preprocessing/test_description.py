"""What the values alone say the data is, and what a solve then does with it."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from reference import rms
from scipy import ndimage

from tvdenoise import denoise, estimate_noise, solve
from tvdenoise.options import Options
from tvdenoise.session import Session


@pytest.fixture
def field(rng):
    def field(*shape):
        smooth = ndimage.gaussian_filter(rng.normal(size=shape), max(shape) / 16)
        return (smooth - smooth.min()) / np.ptp(smooth)

    return field


def with_gaps(data, flag, dead=None):
    data = data.astype(float)
    data[30:37], data[:, 45:54], data[[5, 70, 90], [80, 9, 20]] = flag, flag, dead or flag
    return data


def turn(angles, period):
    return (angles + period / 2) % period - period / 2


@pytest.mark.parametrize(
    ("level", "flag", "dead"),
    [(100, 2**32 - 1, None), (0.05, 2**32 - 1, None), (100, -1, -2), (0.1, -1, -2), (900, 0, None)],
)
@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_flags_stay_and_act_as_missing_samples(level, flag, dead, noise, field, rng):
    data = with_gaps(rng.poisson(level * (0.5 + field(96, 96))), flag, dead)
    is_flag = np.isin(data, [flag, dead or flag])
    result = solve(data, noise=noise)
    assert set(result.description.flags[0]) == {flag, dead or flag}
    masked = denoise(np.where(is_flag, np.nan, data), noise=noise)
    assert_array_equal(result.data, np.where(is_flag, data, masked))


@pytest.mark.parametrize("flag", [65535, -9999, 9.96921e36])
def test_one_customary_flag_is_enough(flag, field, rng):
    data = rng.normal(100 * field(400, 300), 5)
    data[123, 45] = flag
    answer = denoise(data)
    assert answer[123, 45] == flag
    assert abs(answer[122:125, 46] - data[122:125, 46]).max() < 25


@pytest.mark.parametrize("data", [[3, -200, 4, -200, 4.5], [3, -99.99, 4], [3, 9999999, 4]])
def test_a_very_short_run_may_have_a_flag(data):
    assert solve(data).description.flags == ((data[1],),)


def test_a_masked_background_in_the_middle_of_the_range_stays(field, rng):
    clean, outside = 4 * field(40, 40, 40) - 2, field(40, 40, 40) < 0.45
    answer = denoise(np.where(outside, 0, rng.normal(clean, 0.5)))
    assert not answer[outside].any()
    assert rms((answer - clean)[~outside]) < 0.2


def test_a_flag_of_one_channel_may_be_a_reading_of_another(field, rng):
    data = np.stack([rng.normal(500, 5, 2000), rng.poisson(0.5, 2000)], axis=1)
    data[100:140, 0] = 0
    assert solve(data, channel_axis=1).description.flags == ((0,), ())


def test_a_flag_that_is_sure_in_one_channel_needs_less_evidence_in_another(field, rng):
    data = rng.normal(np.outer(field(2000), [10, 2000]) + np.array([20, 900]), [1, 50])
    data[100:140, 0] = data[700, 1] = -200
    assert solve(data, channel_axis=1).description.flags == ((-200,), (-200,))


def test_a_given_weight_takes_flags_and_labels_for_readings(field, rng):
    for data in with_gaps(rng.poisson(100, (96, 96)), 0), (field(96, 96) > 0.5) * 255.0:
        assert len(np.unique(denoise(data, 30)[data == 0])) > 5


def test_fill_fills_holes_but_never_a_saturated_area(field, rng):
    clean = 2000 + 500 * field(96, 96)
    assert abs(denoise(with_gaps(rng.normal(clean, 5), 0), fill=True) - clean).max() < 150
    photo = rng.normal(50 + 190 * field(96, 96), 5).round().clip(0, 254)
    photo[20:50, 20:50] = 255
    assert denoise(photo, fill=True)[25:45, 25:45].min() > 250


@pytest.mark.parametrize("has_hole", [False, True])
def test_fill_never_paints_over_a_machine_that_is_off(has_hole, rng):
    is_off = np.arange(2000) // 200 % 2 == 0
    power = np.where(is_off, 0, rng.normal(1500, 20, 2000))
    power[300], power[700] = -999, np.nan if has_hole else 1500
    answer = denoise(power, fill=True)
    assert abs(answer - 1500 * ~is_off).max() < 100


def test_a_flat_colour_does_not_freeze_the_others(field, rng):
    clean = np.dstack([0 * field(96, 96), 50 + 100 * field(96, 96), 0 * field(96, 96)])
    data = rng.normal(clean, [0, 10, 0]).round()
    data[80:84, 10:40] = clean[80:84, 10:40] = 255
    assert rms(denoise(data) - clean) < 0.8 * rms(data - clean)


def test_the_noise_is_measured_without_the_flags(rng):
    assert estimate_noise(with_gaps(rng.normal(99, 5, (96, 96)), 2**32 - 1)) == pytest.approx(
        5, 0.1
    )


READINGS = {
    "few photons": lambda rng, f: (c := 0.3 * f(128, 128) ** 2, rng.poisson(c)),
    "photons with a gain": lambda rng, f: (
        2.2 * (c := f(128, 128)),
        (2.2 * rng.poisson(c)).round(),
    ),
    "flat-fielded photons": lambda rng, f: (
        c := 0.2 * f(128, 128),
        rng.poisson(c) * rng.normal(1, 0.03, c.shape),
    ),
    "single photons": lambda rng, f: (c := 0.5 * f(128, 128), rng.random(c.shape) < c),
    "a clipped picture": lambda rng, f: (
        (c := 500 * f(128, 128) - 120).clip(0, 255),
        rng.normal(c, 15).round().clip(0, 255),
    ),
    "a clipped colour picture": lambda rng, f: (
        (c := np.dstack([500 * f(128, 128) - 120 for _ in "rgb"])).clip(0, 255),
        rng.normal(c, 15).round().clip(0, 255),
    ),
    "an 8-bit trace": lambda rng, f: (c := 100 + 6 * f(4000), rng.normal(c, 0.4).round()),
    "an 8-bit square wave": lambda rng, f: (
        c := 20.0 + 60 * (np.arange(4000) // 250 % 2),
        rng.normal(c, 0.4).round(),
    ),
    "a short run": lambda rng, f: (c := np.repeat([3.0, 12], 15), rng.normal(c, 1).round()),
}


@pytest.mark.parametrize("name", READINGS)
def test_rounded_and_clipped_readings_are_denoised(name, field, rng):
    clean, data = READINGS[name](rng, field)
    result = solve(data)
    assert result.description.phrases() == []
    assert rms(result.data - clean) < 0.9 * rms(data - clean)


def test_salt_and_pepper_are_no_flags(field, rng):
    data = rng.normal(100 + 50 * field(96, 96), 2)
    data.flat[::37], data.flat[::41] = 0, 255
    assert solve(data).description.flags == ((),)


LABELS = {
    "a mask": lambda rng, f: f(96, 96) > 0.5,
    "a speckled mask": lambda rng, f: 255 * (rng.normal(f(96, 96), 0.05) > 0.5),
    "speckled classes": lambda rng, f: np.take(
        [3, 4, 5, 6, 9], np.argmax([rng.normal(f(96, 96), 0.1) for _ in range(5)], axis=0)
    ),
    "classes in a row": lambda rng, f: np.argmax([rng.normal(f(96, 96), 0.15) for _ in "abcd"], 0),
    "bits": lambda rng, f: rng.choice([21824, 21952, 22280], (96, 96)),
    "an atlas": lambda rng, f: rng.permutation(144).reshape(12, 12).repeat(8, 0).repeat(8, 1),
}


@pytest.mark.parametrize("name", LABELS)
def test_labels_are_left_alone_and_the_other_channels_denoised(name, field, rng):
    labels, clean = LABELS[name](rng, field), 100 * field(96, 96)
    assert_array_equal(denoise(labels), labels)
    result = solve(np.stack([rng.normal(clean, 5), labels]), channel_axis=0)
    assert result.description.kinds == ("measurement", "label")
    assert_array_equal(result.data[1], labels)
    assert rms(result.data[0] - clean) < 2.5


def test_labels_are_not_coupled_to_measurements(field, rng):
    with pytest.raises(ValueError, match="Channel 2 holds labels"):
        denoise([rng.normal(size=(96, 96)), field(96, 96) > 0.5], channel_axis=0, coupling="joint")


def test_options_that_speak_of_noise_overrule_labels(field, rng):
    clean = (field(96, 96) > 0.5) * 255.0
    flipped = np.where(rng.random(clean.shape) < 0.05, 255 - clean, clean)
    assert rms(denoise(flipped, noise="impulse") - clean) < 0.6 * rms(flipped - clean)


@pytest.mark.parametrize("shape", [(3000,), (96, 96), (32, 40, 24)])
@pytest.mark.parametrize(("low", "period"), [(-np.pi, 2 * np.pi), (0, 360)])
def test_angles_are_smoothed_as_if_they_had_never_been_wrapped(shape, low, period, field, rng):
    noisy = period * rng.normal(1.5 * field(*shape), 0.02)
    result = solve((noisy - low) % period + low, model="tv")
    assert low <= result.data.min() <= result.data.max() <= low + period
    # The two solves lie within their bounds of one minimiser.
    plain = solve(noisy, result.weight)
    assert rms(turn(result.data - plain.data, period)) <= result.error_bound + plain.error_bound


def test_the_phase_around_a_vortex_is_denoised(rng):
    y, x = np.mgrid[-48:48, -48:48]
    clean = np.arctan2(y + 0.5, x + 0.5)
    answer = denoise(turn(rng.normal(clean, 0.3), 2 * np.pi))
    assert rms(turn(answer - clean, 2 * np.pi)) < 0.1


@pytest.mark.parametrize("shape", [(96, 128), (95, 127)])
def test_each_site_of_a_mosaic_is_a_picture_of_its_own(shape, field, rng):
    gains = np.tile([[0.5, 1], [1, 0.7]], (48, 64))[: shape[0], : shape[1]]
    data = rng.normal(gains * (500 + 500 * field(*shape)), 20)
    result = solve(data, model="tv", tol=0.05)
    assert result.weight.shape == (2, 2)
    for y, x in np.ndindex(2, 2):
        alone = denoise(data[y::2, x::2], result.weight[y, x], tol=0.05)
        assert rms(result.data[y::2, x::2] - alone) <= 0.15


def test_a_burst_of_mosaics_keeps_its_colours(field, rng):
    clean = np.tile([[0.5, 1], [1, 0.7]], (32, 32)) * (500 + 100 * field(64, 64))
    assert rms(denoise(rng.normal(clean, 20, (6, 64, 64))) - clean) < 8


def test_a_held_signal_is_solved_once_a_hold(field, rng):
    readings = rng.normal(10 * field(300), 1)
    result = solve(readings.repeat(12), model="tv")
    assert_allclose(result.data, denoise(readings, result.weight).repeat(12), atol=1e-9)


def test_the_bound_holds_for_uneven_holds(field, rng):
    readings, holds = rng.normal(10 * field(300), 1), rng.integers(4, 60, 300)
    result = solve(readings.repeat(holds), model="huber", tol=0.02)
    exact = denoise(readings, result.weight, model="huber", sigma=result.sigma, tol=1e-6)
    assert rms(result.data - exact.repeat(holds)) <= result.error_bound + 1e-5 <= 0.0201


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
def test_blocks_leave_the_same_samples_alone(noise, field, rng):
    clean = 20 + 80 * field(200, 200)
    data = np.stack([with_gaps(rng.poisson(clean), -1, -2), field(200, 200) > 0.5]).astype("i4")
    answer = denoise(da.from_array(data, (2, 64, 64)), channel_axis=0, noise=noise).compute()
    is_kept = (data < 0) | np.reshape([False, True], (2, 1, 1))
    assert_array_equal(answer[is_kept], data[is_kept])
    assert rms((answer[0] - clean)[data[0] >= 0]) < 2.5


def test_a_dask_array_of_angles_is_solved_in_memory_or_refused(field, rng, monkeypatch):
    phase = turn(rng.normal(10 * field(96, 96), 0.2), 2 * np.pi)
    assert_array_equal(denoise(da.from_array(phase, 48)).compute(), denoise(phase))
    monkeypatch.setattr("tvdenoise.blocks.arrays._WHOLE_BYTES", 1 << 40)
    with pytest.raises(ValueError, match=r"angle that wraps.*in memory"):
        denoise(da.from_array(phase, 48))


def test_a_data_array_is_smoothed_in_the_order_of_its_times(field, rng):
    times, order = np.arange(500).astype("M8[h]").astype("M8[ns]"), rng.permutation(500)
    values = rng.normal(9 * field(500), 1, (2, 500))
    array = xr.DataArray(values, {"time": times}, ("station", "time"))
    assert denoise(array[:, order], keep_labels=True).equals(
        denoise(array, keep_labels=True)[:, order]
    )


def test_a_box_of_a_session_has_the_flags_and_labels_of_the_whole(field, rng):
    data = np.stack([field(96, 96) > 0.5, with_gaps(rng.poisson(100, (96, 96)), 0)])
    session = Session(data, Options(channel_axis=0))
    near = slice(28, 32), slice(0, 5)  # too few samples to be judged on their own
    assert_array_equal(session.solve("tv", 9, (slice(0, 1), *near)).data[0], data[0][near])
    answer = session.solve("tv", 9, (slice(1, 2), *near)).data[0]
    assert not answer[2:].any()
    assert answer[:2].min() > 85
