"""Which columns are readings, and in what order, under default settings and against made truth."""

import numpy as np
import pandas as pd
import pytest

import tvdenoise
from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROWS = np.arange(600)
WAVE = np.sin(ROWS / 40)


@pytest.fixture(params=["file", "frame"])
def denoised(request, tmp_path):
    def through_file(table, **options):
        table.to_csv(tmp_path / "in.csv", index=False)
        tvdenoise.denoise_file(tmp_path / "in.csv", tmp_path / "out.csv", **options)
        return pd.read_csv(tmp_path / "out.csv").set_axis(table.index)

    def as_frame(table, **options):
        return tvdenoise.denoise(table, keep_labels=True, **options)

    return through_file if request.param == "file" else as_frame


@pytest.fixture
def part(tmp_path):
    def part(table, **hints):
        table.to_csv(tmp_path / "in.csv", index=False)
        return io.read(tmp_path / "in.csv", **hints).parts[0]

    return part


def recording(rng, **columns):
    count = len(next(iter(columns.values()), ROWS))
    wave = np.sin(np.arange(count) / 40) + rng.normal(0, 0.1, count)
    return pd.DataFrame({"time": np.arange(count) / 8, **columns, "v": wave.round(4)})


def error_ratio(after, before, truth):
    return np.sqrt(np.mean((after - truth) ** 2) / np.mean((before - truth) ** 2))


def flagged(values, flag=-999):
    return np.where(np.arange(len(values)) % 97 < 9, flag, values)


NO_SIGNALS = {
    "any name": ("akte", lambda rng: rng.integers(10_000, 100_000, 600), "identifier"),
    "one prefix": ("akte", lambda rng: rng.integers(500_000, 600_000, 600), "identifier"),
    "flagged": ("akte", lambda rng: flagged(rng.integers(10**6, 10**7, 600), -1e9), "identifier"),
    "nearby places": ("Zip code", lambda rng: rng.integers(10_001, 10_292, 600), "identifier"),
    "few patients": ("patient_no", lambda rng: rng.permutation(600), "identifier"),
    "likelihood": ("nose_likelihood", lambda rng: rng.beta(5, 1, 600).round(4), "score"),
    "confidence": ("Confidence (%)", lambda rng: rng.integers(40, 100, 600), "score"),
    "a tracker's score": ("head.score", lambda rng: rng.beta(5, 1, 600).round(4), "score"),
    "codes": ("x", lambda rng: rng.choice([3, 4, 9], 600), "marker"),
    "a staircase": ("x", lambda rng: ROWS // 10 * 0.25 % 7, "marker"),
    "a programme": ("x", lambda rng: np.resize([20, 35, 50, 42, 25], 60).repeat(10), "marker"),
    "random doses": ("x", lambda rng: rng.choice([0.1, 1, 10, 100], 60).repeat(10), "marker"),
    "random levels": ("x", lambda rng: rng.uniform(0, 5, 120).round(2).repeat(5), "marker"),
    "a named one": ("Setpoint", lambda rng: rng.normal(size=60).round(2).repeat(10), "marker"),
}


@pytest.mark.parametrize(("name", "make", "role"), NO_SIGNALS.values(), ids=NO_SIGNALS)
def test_a_column_that_is_no_signal_is_left_alone_and_named(name, make, role, rng, denoised, part):
    table = recording(rng, **{name: make(rng)})
    after = denoised(table)
    np.testing.assert_array_equal(after[name], table[name])
    assert error_ratio(after.v, table.v, WAVE) < 0.7
    assert f"left alone: time (axis), {name} ({role})" in part(table).summary
    assert part(table, columns=[name]).names == (name,)


def test_identifiers_alone_are_refused(rng, part):
    table = recording(rng, zip=rng.integers(10_000, 100_000, 600)).drop(columns="v")
    with pytest.raises(io.FileError, match=r"zip holds identifiers.*--columns"):
        part(table)


READINGS = {
    "flat and noisy": ("x", lambda rng, n: rng.normal(30_000, 4000, n).round()),
    "very noisy": ("x", lambda rng, n: rng.normal(5000, 1000, n).round()),
    "many counts": ("x", lambda rng, n: rng.poisson(50_000, n)),
    "few counts": ("x", lambda rng, n: rng.poisson(2, n)),
    "8 bits": ("x", lambda rng, n: rng.integers(0, 256, n)),
    "a fast wave": ("x", lambda rng, n: rng.normal(5500 + 4000 * np.sin(ROWS[:n] * 1.6), 99) // 1),
    "response time": ("response time", lambda rng, n: rng.lognormal(6.2, 0.3, n).round()),
    "volume": ("volume", lambda rng, n: rng.lognormal(15, 0.3, n).round()),
    "air quality": ("air quality", lambda rng, n: rng.normal(6, 1.5, n).round()),
    "pain score": ("pain score", lambda rng, n: rng.normal(40, 9, n).round(1)),
    "visibility": ("visibility", lambda rng, n: rng.normal(12, 2, n).round(1)),
}


@pytest.mark.parametrize("count", [15, 40, 600])
@pytest.mark.parametrize(("name", "make"), READINGS.values(), ids=READINGS)
def test_a_reading_raises_no_false_alarm(name, make, count, rng, part):
    assert part(recording(rng, **{name: make(rng, count)})).names == (name, "v")


def test_rare_counts_are_no_event_codes(rng, part):
    assert part(recording(rng, x=rng.poisson(0.15, 2000))).names == ("x", "v")


def test_a_reading_that_is_mostly_flags_is_no_marker(rng, part):
    values = np.where(ROWS < 500, -999, rng.normal(20, 1, 600).round(1))
    assert part(recording(rng, x=values)).names == ("x", "v")


TENS = pd.date_range("2024-03-01 18:00", periods=600, freq="10min")
COUNTERS = {
    "sub frames": {"Frame": ROWS // 10 + 1, "Sub Frame": ROWS % 10},
    "within frames": {"Frame": ROWS // 10 + 1, "k": ROWS % 10 + 1},
    "within seconds": {"time": ROWS // 10, "k": ROWS % 10},
    "a coarse clock": {"Sample Index": ROWS % 64, "Timestamp": 1.7e9 + ROWS // 12},
    "one that overflows": {"tick": (ROWS * 250 + 9000) % 65536},
    "a date in five": dict(
        zip("abcde", np.array([t.timetuple()[:5] for t in TENS]).T, strict=True)
    ),
    "no clock": {"k": ROWS % 4},
    **{
        f"{name} to {period}": {"time": ROWS / 8, name: ROWS % period}
        for name in ("k", "sample", "index", "Packet counter")
        for period in (4, 64)
    },
}


@pytest.mark.parametrize("columns", COUNTERS.values(), ids=COUNTERS)
def test_a_counter_is_no_group(columns, rng, denoised):
    table = pd.DataFrame(columns).assign(v=recording(rng).v)
    np.testing.assert_allclose(denoised(table).v, tvdenoise.denoise(table.v.to_numpy()), atol=1e-6)


@pytest.mark.parametrize("clock", [{"time": ROWS / 8}, {"time": ROWS // 4}, {"Frame": ROWS // 4}])
def test_channels_that_take_turns_are_groups(clock, rng, part):
    table = pd.DataFrame(clock).assign(k=ROWS % 4, v=recording(rng).v + ROWS % 4)
    assert part(table).groups == ("0", "1", "2", "3")


@pytest.mark.parametrize("name", ["slow", "sensor"])
@pytest.mark.parametrize("jitter", [0, 0.5, 0.9])
@pytest.mark.parametrize("hold", [2, 3, 5, 40])
def test_a_held_reading_comes_nearer_the_truth(hold, jitter, name, rng, denoised):
    lengths = np.maximum(hold * rng.uniform(1 - jitter, 1 + jitter, 300), 1).round().astype(int)
    truth = WAVE[:300].repeat(lengths)
    table = recording(rng, **{name: (truth + rng.normal(0, 0.1, 300).repeat(lengths)).round(2)})
    assert error_ratio(denoised(table)[name], table[name], truth) < 0.7


@pytest.mark.parametrize("height", [0, 9])
@pytest.mark.parametrize("hold", [2, 4, 10])
def test_a_held_reading_may_be_coarse(hold, height, rng, denoised):
    truth = 0.08 * (20.3 + height * WAVE)
    noisy = ((truth + rng.normal(0, 0.06, 600)) / 0.08).round().repeat(hold) * 0.08
    after = denoised(recording(rng, ch=noisy.round(2))).ch
    assert error_ratio(after, noisy, truth.repeat(hold)) < 0.8


def test_a_held_reading_keeps_its_flags_and_its_rows(rng, denoised, part):
    noisy = flagged(WAVE + rng.normal(0, 0.1, 600), -200).round(2).repeat(10)
    table, kept = recording(rng, slow=noisy), noisy != -200
    after = denoised(table).slow
    assert (after[~kept] == -200).all()
    assert error_ratio(after[kept], noisy[kept], WAVE.repeat(10)[kept]) < 0.7
    assert part(table).samples[kept, 0].tolist() == noisy[kept].tolist()


def test_a_given_weight_counts_every_row_of_a_named_column(rng, tmp_path):
    table = recording(rng, slow=rng.normal(size=60).round(2).repeat(10))
    expected = tvdenoise.denoise(table.slow.to_numpy(), 2)
    table.to_csv(tmp_path / "in.csv", index=False)
    tvdenoise.denoise_file(tmp_path / "in.csv", tmp_path / "out.csv", weight=2, columns=["slow"])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").slow, expected, atol=1e-9)
    np.testing.assert_allclose(tvdenoise.denoise(table.slow, 2), expected)


def test_what_is_the_same_throughout_a_trial_is_no_held_reading(rng, part):
    table = recording(rng, trial=ROWS // 10, latency=rng.normal(3, 1, 60).round(2).repeat(10))
    assert part(table).names == ("v",)


def test_flags_do_not_hide_an_angle(rng, denoised):
    noisy = flagged((40 * WAVE + rng.normal(0, 10, 600)).round() % 360)
    after, kept = denoised(recording(rng, wd=noisy)).wd, noisy != -999
    assert (after[~kept] == -999).all()
    assert np.std((after - 40 * WAVE + 180)[kept] % 360) < 6


HOURS = pd.date_range("2024-01-25", periods=600, freq="h")
CLOCKS = {
    "ISO": {"on": HOURS.strftime("%Y-%m-%d %H:%M")},
    "seconds": {"time": ROWS**1.1},
    "split": {"year": HOURS.year, "month": HOURS.month, "day": HOURS.day, "hour": HOURS.hour},
    "a date and an hour": {"date": HOURS.strftime("%Y-%m-%d"), "hour": HOURS.hour},
    "compact": {"on": HOURS.strftime("%Y%m%d%H").astype(int)},
    "with phases": {"time": ROWS, "phase": np.repeat(list("pqr"), 200)},
    "after a note": {"note": "ok", "time": ROWS / 4},
    "wavelengths": {"wavelength": 400 + ROWS},
}


@pytest.mark.parametrize("columns", CLOCKS.values(), ids=CLOCKS)
@pytest.mark.parametrize("disorder", ["shuffled", "halves swapped"])
def test_rows_are_smoothed_in_the_order_of_time(columns, disorder, rng, denoised):
    table = pd.DataFrame(columns).assign(v=recording(rng).v + ROWS / 100)
    rows = rng.permutation(600) if disorder == "shuffled" else np.roll(ROWS, 300)
    after = denoised(table.iloc[rows].reset_index(drop=True), weight=1)
    np.testing.assert_allclose(after.v, tvdenoise.denoise(table.v.to_numpy(), 1)[rows], atol=1e-9)


@pytest.mark.parametrize(
    "columns",
    [
        {"on": HOURS.strftime("%d.%m.%Y %H:%M")},
        {"Date": HOURS.strftime("%m/%d/%Y"), "Time": HOURS.strftime("%H:%M:%S")},
        {"at": pd.date_range("2024", periods=600, freq="2min").strftime("%H:%M")},
    ],
)
def test_a_file_is_sorted_however_its_dates_are_written(columns, rng, part):
    table = pd.DataFrame(columns).assign(v=recording(rng).v)
    assert part(table.iloc[rng.permutation(600)]).samples.tolist() == table.v.tolist()


@pytest.mark.parametrize("count", [4, 600])
@pytest.mark.parametrize(
    "index", [HOURS, HOURS.tz_localize("UTC"), HOURS.to_period(), HOURS - HOURS[0], ROWS / 8 + 0.1]
)
def test_a_series_comes_back_in_its_own_order(index, count, rng):
    series = pd.Series(recording(rng).v.to_numpy(), index).iloc[:count]
    rows = rng.permutation(count) if count > 4 else [2, 0, 3, 1]
    after = tvdenoise.denoise(series.iloc[rows], 0.05, keep_labels=True)
    assert after.index.equals(series.index[rows])
    np.testing.assert_allclose(after, tvdenoise.denoise(series.to_numpy(), 0.05)[rows])


@pytest.mark.parametrize(
    "columns",
    [
        {"frequency": abs(ROWS - 300)},
        {"time": np.where(ROWS < 300, ROWS, ROWS - 6)},
        {"hour": np.resize([6, 14, 22], 600)},
        {"n": ROWS, "born": HOURS[ROWS * 263 % 600].strftime("%Y-%m-%d")},
        {"n": ROWS, "time": np.random.default_rng(0).lognormal(size=600).round(3)},
    ],
    ids=[
        "a sweep and back",
        "a clock put back",
        "hours",
        "dates of other things",
        "a measured time",
    ],
)
def test_rows_that_are_in_order_stay_so(columns, rng, part):
    table = pd.DataFrame(columns).assign(v=recording(rng).v)
    assert part(table).samples.reshape(600, -1)[:, -1].tolist() == table.v.tolist()
