"""Series, DataFrames, DataArrays, masked arrays and Pillow's pictures."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import tvdenoise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# A weight of 0.5 moves each side of this step by 0.25.
STEP, SHRUNK = np.array([0.0, 0, 1, 1]), np.array([0.25, 0.25, 0.75, 0.75])


def test_each_column_of_a_frame_is_a_signal():
    frame = pd.DataFrame({"a": STEP + 20, "b": STEP + 1000, "c": STEP + 0.5})
    answer = tvdenoise.denoise(frame, 0.5)
    assert type(answer) is np.ndarray
    np.testing.assert_allclose(answer, np.add.outer(SHRUNK, [20, 1000, 0.5]))
    np.testing.assert_allclose(tvdenoise.denoise(frame, [0.5, 0, 1])[0], [20.25, 1000, 1])


def test_labels_text_and_missing_values_come_back():
    frame = pd.DataFrame(
        {
            "count": pd.array([0, 0, None, 1, 1], "Int64"),
            "name": pd.Categorical(list("vwxyz")),
            "on": [True, False, True, True, False],
            "boxed": np.array([0, 0, 1, None, 1.0], object),
        },
        pd.date_range("2024-01-01", periods=5, name="day"),
    )
    frame.attrs["unit"], before = "V", frame.copy()
    expected = frame.assign(
        count=pd.array([0.25, 0.25, None, 0.75, 0.75], "Float64"),
        boxed=[0.25, 0.25, 0.75, np.nan, 0.75],
    )
    answer = tvdenoise.denoise(frame, 0.5, keep_labels=True)
    pd.testing.assert_frame_equal(answer, expected)
    pd.testing.assert_frame_equal(frame, before)
    assert answer.attrs == {"unit": "V"}
    with pytest.raises(TypeError, match=r"'name' is not numeric.*keep_labels"):
        tvdenoise.denoise(frame)


def test_a_series_keeps_its_name_its_index_and_its_width():
    series = pd.Series(STEP.astype("f4"), list("wxyz"), name="v")
    expected = pd.Series(SHRUNK.astype("f4"), list("wxyz"), name="v")
    pd.testing.assert_series_equal(tvdenoise.denoise(series, 0.5, keep_labels=True), expected)
    assert tvdenoise.denoise(series, 0.5).tolist() == SHRUNK.tolist()


def test_the_levels_of_an_index_group_a_series():
    index = pd.MultiIndex.from_product([range(4), ["A1", "B1"]], names=["time", "well"])
    series = pd.Series(np.add.outer(STEP, [0, 5]).ravel(), index)
    np.testing.assert_allclose(tvdenoise.denoise(series, 0.5), np.add.outer(SHRUNK, [0, 5]).ravel())


def test_axes_make_a_frame_a_plain_array():
    frame = pd.DataFrame([STEP, STEP + 9], index=["p", "q"])
    answer = tvdenoise.denoise(frame, 0.5, axes=1, keep_labels=True)
    np.testing.assert_allclose(answer.loc["q"], SHRUNK + 9)


@pytest.mark.parametrize("layout", ["wide", "long", "rows", "series"])
def test_the_weight_of_a_frame_can_be_passed_back(layout, rng):
    frame = pd.DataFrame(rng.normal(0, [1, 5, 9], (40, 3)).cumsum(0), columns=list("abc"))
    frame += rng.normal(0, 9, (40, 3))
    if layout == "rows":
        frame = frame.T.set_axis(400.0 + 2 * np.arange(40), axis=1)
    else:
        frame["time"], frame["x"] = np.arange(40), np.arange(40) // 10 % 2
    if layout == "long":
        frame = frame.melt(["time", "x"])
    if layout == "series":
        frame = frame.melt(["time", "x"]).set_index(["variable", "time"]).value
    result = tvdenoise.solve(frame, keep_labels=True)
    assert not result.data.equals(frame)
    again = tvdenoise.denoise(frame, result.weight, model=result.model, keep_labels=True)
    pd.testing.assert_frame_equal(pd.DataFrame(again), pd.DataFrame(result.data), check_dtype=False)


def test_positions_by_name():
    times = pd.to_datetime([0, 1, 5, 6], unit="s", utc=True)
    frame = pd.DataFrame({"at": [0, 1, 5, 6], "v": STEP}, times)
    expected = frame.assign(v=SHRUNK)
    answer = tvdenoise.denoise(frame, 2, positions="at", keep_labels=True)
    pd.testing.assert_frame_equal(answer, expected)
    np.testing.assert_allclose(tvdenoise.denoise(frame.v, 2, positions="index"), SHRUNK)
    np.testing.assert_allclose(tvdenoise.denoise(frame.v, 2, positions=frame.index), SHRUNK)
    array = xr.DataArray(np.tile(STEP, (2, 1)), {"at": ("n", [0, 1, 5, 6])}, ("m", "n"))
    np.testing.assert_allclose(tvdenoise.denoise(array, 2, positions="at"), [SHRUNK] * 2)


@pytest.mark.parametrize(
    ("dims", "smoothed"),
    [
        ("time rlat rlon", "rlat rlon"),
        ("lon lat valid_time", "lon lat"),
        ("band y x", "y x"),
        ("z y x", "z y x"),
        ("member time plev lat lon", "lat lon"),
        ("station time", "time"),
        ("time channel", "time"),
        ("sample wavelength", "wavelength"),
        ("time foo bar", "foo bar"),
        ("foo bar", "foo bar"),
    ],
)
def test_dimension_names_say_which_way_to_smooth(dims, smoothed, rng):
    dims = dims.split()
    array = xr.DataArray(rng.normal(size=[5] * len(dims)), dims=dims, name="v", attrs={"u": "K"})
    array = array.assign_coords({dims[0]: np.arange(5) * 2})
    expected = array.copy(data=array.mean(smoothed.split()).broadcast_like(array).values)
    answer = tvdenoise.denoise(array, 1e4, keep_labels=True)
    xr.testing.assert_allclose(answer, expected)
    assert (answer.name, answer.attrs) == ("v", {"u": "K"})


def test_options_take_the_names_of_dimensions():
    array = xr.DataArray(np.add.outer(STEP, np.eye(2)), dims=("time", "y", "x"))
    np.testing.assert_allclose(
        tvdenoise.denoise(array, 0.5, axes="time"), np.add.outer(SHRUNK, np.eye(2))
    )
    with pytest.raises(ValueError, match="dimensions are"):
        tvdenoise.denoise(array, axes="depth")


def test_a_fill_value_that_was_not_decoded_is_missing():
    array = xr.DataArray(np.array([0, 0, -99, 1, 1], "i2"), attrs={"_FillValue": -99})
    assert tvdenoise.denoise(array, 0.5).tolist() == [0.25, 0.25, -99, 0.75, 0.75]
    assert 0.24 < tvdenoise.denoise(array, 0.5, fill=True)[2] < 0.76


def test_a_chunked_dataarray_stays_lazy_with_its_labels(rng):
    array = xr.DataArray(rng.normal(size=(2, 8, 8)), dims=("time", "y", "x")).chunk(time=1)
    answer = tvdenoise.denoise(array, 1e3, tol=1e-4, keep_labels=True)
    assert answer.chunks
    xr.testing.assert_allclose(answer, array.mean(["y", "x"]).broadcast_like(array), atol=1e-3)
    assert type(tvdenoise.denoise(array, 0.1)) is np.ndarray


def test_a_masked_array_keeps_its_fill_value():
    masked = np.ma.masked_equal(np.array([0, 0, -9999, 1, 1], "i2"), -9999)
    assert tvdenoise.denoise(masked, 0.5).filled().tolist() == [0.25, 0.25, -9999, 0.75, 0.75]


def test_a_grey_picture_keeps_its_alpha(rng):
    alpha = rng.integers(0, 256, (4, 4))
    picture = Image.fromarray(np.dstack([np.tile(200 * STEP, (4, 1)), alpha]).astype(np.uint8))
    answer = tvdenoise.denoise(picture, 20, tol=1e-3)
    np.testing.assert_allclose(answer[..., 0], [[10, 10, 190, 190]] * 4, atol=0.01)
    np.testing.assert_equal(answer[..., 1], alpha)


@pytest.mark.parametrize(
    ("shape", "option"),
    [((60, 2), "axes=0"), ((3, 60), "axes=1"), ((3, 16, 16), "channel_axis=0")],
)
def test_a_shape_that_invites_a_mistake_is_pointed_out(shape, option, rng):
    data = rng.normal(size=shape)
    with pytest.warns(UserWarning, match=option) as caught:
        answer = tvdenoise.denoise(data, 0.2)
    assert caught[0].filename == __file__
    np.testing.assert_equal(answer, tvdenoise.denoise(data, 0.2, channel_axis=None))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (STEP, {"keep_labels": True}, "needs a Series"),
        (xr.Dataset({"v": ("t", STEP)}), {}, "several arrays"),
        (pd.Series(list("abc")), {}, "not numeric"),
        (pd.DataFrame(), {}, "empty"),
        (pd.DataFrame({"v": [1, np.inf, 2]}), {}, "'v' is infinite at index 1"),
        (pd.DataFrame({"v": STEP}), {"positions": "t"}, "names no column"),
        (pd.DataFrame({"v": STEP}), {"positions": [1, 2]}, "one position for each"),
        (pd.DataFrame({"v": STEP}), {"weight": [1, 2]}, "one for each column"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tvdenoise.denoise(data, **options)


def test_neither_pandas_nor_xarray_is_imported():
    code = "import sys, tvdenoise; tvdenoise.denoise([0, 1], 0); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "xarray"} & set(modules)


def test_the_noise_of_each_column(rng):
    frame = pd.DataFrame(rng.normal([20, 1000], [1, 5], (2000, 2)), columns=["a", "b"])
    np.testing.assert_allclose(tvdenoise.estimate_noise(frame), [1, 5], rtol=0.15)
    assert np.shape(tvdenoise.estimate_noise(frame.a)) == ()


def test_a_sparse_series_is_read_as_a_dense_one():
    np.testing.assert_allclose(
        tvdenoise.denoise(pd.Series(STEP, dtype="Sparse[float]"), 0.5), SHRUNK
    )


MONTHS = pd.period_range("2021-01", periods=4, freq="M")


@pytest.mark.parametrize("wrap", [np.asarray, pd.Series])
@pytest.mark.parametrize(
    "months",
    [
        MONTHS,
        list(MONTHS),
        MONTHS.to_timestamp().tz_localize("UTC"),
        MONTHS.to_timestamp().date,
        np.arange("2021-01", "2021-05", dtype="M8[M]"),
    ],
)
def test_positions_may_be_any_kind_of_time(months, wrap):
    # The step is February's 28 days, over which the weight moves each side by 0.25.
    answer = tvdenoise.denoise(wrap(STEP), 0.5 * 28 * 86_400, positions=months)
    np.testing.assert_allclose(answer, SHRUNK)
