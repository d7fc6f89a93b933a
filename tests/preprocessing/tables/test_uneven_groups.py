"""Groups that differ too much to share one padded array."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import tvdenoise
from tvdenoise import io

HUGE = 1e9  # which turns each signal into its mean


@pytest.fixture(params=["lengths", "times"])
def table(request, rng):
    """A table, and the column of positions that makes its groups uneven, if any."""
    is_timed = request.param == "times"
    lengths = [40] * 400 if is_timed else [10] * 500 + [10_000] + [10] * 500
    frame = pd.DataFrame({"sensor": np.repeat([f"s{k}" for k in range(len(lengths))], lengths)})
    steps = pd.Series(rng.uniform(1, 2, len(frame)).round(4) if is_timed else 1, frame.index)
    frame["time"] = steps.groupby(frame["sensor"]).cumsum()
    frame["level"] = (
        np.repeat(rng.uniform(0, 50, len(lengths)), lengths) + rng.normal(size=len(frame))
    ).round(3)
    return frame, "time" if is_timed else None


def means(frame):
    return frame.groupby("sensor")["level"].transform("mean")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_each_group_of_a_file_is_one_signal(suffix, table, tmp_path):
    frame, positions = table
    frame.to_csv(tmp_path / "in.csv", index=False)
    io.write(tmp_path / "in.xlsx", io.read(tmp_path / "in.csv"))
    source, target = tmp_path / f"in.{suffix}", tmp_path / f"out.{suffix}"
    tvdenoise.denoise_file(source, target, weight=HUGE, positions=positions)
    after = (pd.read_csv if suffix == "csv" else pd.read_excel)(target)
    pd.testing.assert_frame_equal(after, frame.assign(level=means(frame)), atol=1e-6)


def test_a_frame_takes_memory_in_proportion_to_its_rows(table):
    frame, positions = table
    options = {"keep_labels": True, "positions": positions}
    tvdenoise.solve(frame[:80], HUGE, **options)  # compiles
    tracemalloc.start()
    result = tvdenoise.solve(frame, HUGE, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * len(frame)  # one padded array of floats takes 3,200 to 4,000 a row
    np.testing.assert_allclose(result.data["level"], means(frame), atol=1e-6)
    assert result.removed == pytest.approx(np.std(frame["level"] - means(frame)))
