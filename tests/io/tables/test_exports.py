"""Exports that hold more than one table, laid out as instruments write them."""

import numpy as np
import pytest

from tvdenoise import io

VALUES = np.random.default_rng(0).normal(5, 1, (40, 2)).round(3)


def lines(start):
    return "".join(f"{start(k)},{a},{b}\n" for k, (a, b) in enumerate(VALUES))


@pytest.mark.parametrize(
    "text",
    [
        "Devices\n1000\nFrame,Fx,Fz\n,N,N\n"
        + lines(str)
        + "\nTrajectories\n100\nFrame,X,Y\n,mm,mm\n0,400.5,90.1\n1,401.5,90.7\n",
        "Time,A1,A2\n" + lines("0:{:02}:00".format) + "\nResults\n,1,2\nA,1.2,1.3\n",
    ],
    ids=["motion capture", "a plate reader"],
)
def test_a_table_below_is_no_part_of_the_signals(text, tmp_path):
    (tmp_path / "in.csv").write_text(text)
    with pytest.warns(io.FileWarning, match="several tables; the one from row"):
        assert io.read(tmp_path / "in.csv").parts[0].samples.tolist() == VALUES.tolist()


def test_the_settings_of_a_second_block_are_no_samples(tmp_path):
    block = "Interval=,1 s\nExcelDateTime=,45352.5\nChannelTitle=,P,Q\nRange=,10 V,10 V\n"
    (tmp_path / "in.csv").write_text((block + lines(str)) * 2)
    with pytest.warns(io.FileWarning, match="repeats the header"):
        samples = io.read(tmp_path / "in.csv").parts[0].samples
    np.testing.assert_array_equal(samples, np.stack([VALUES] * 2, axis=1))
