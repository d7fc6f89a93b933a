"""Properties that hold for any table, and for any bytes that claim to be one."""

import csv
import warnings
from io import BytesIO, StringIO
from unittest import mock

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tvdenoise import io
from tvdenoise.io.tables.regular import RegularLines

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

FRAGMENTS = [*'0123,;.\t |"\n\r#-e%é', "\n", "12", "1.5", "1,234", "NA", "v", "1e999", "2024-01-02"]
FRAGMENTS += [", ", "\t\t", "007", "time", "-1e308", "1e308", "\0"]
CELLS = ["1", "2.5", "-3", " 4", "", "NA", '"5"', '"a, b;"', '6"']


@st.composite
def tables(draw):
    """Rows of a label and some numbers, with the options of a `csv.writer` and an encoding."""
    width = draw(st.integers(1, 3))
    label = st.text('ab ,;"\né=', max_size=6).map("x{}".format)
    number = st.floats(-1e12, 1e12, allow_subnormal=False)
    rows = draw(st.lists(st.tuples(label, *[number] * width), min_size=2, max_size=12))
    dialect = {
        "delimiter": draw(st.sampled_from(",;\t|")),
        "lineterminator": draw(st.sampled_from(["\n", "\r\n"])),
        "quoting": draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])),
    }
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return [("label", *"pqr"[:width]), *rows], dialect, encoding


def rewritten(document, change):
    file = BytesIO()
    io.write_table(file, document.with_data([change(document.parts[0].data)]))
    return file.getvalue()


@seeded
@given(tables())
def test_a_table_written_and_read_back_is_the_same(table):
    rows, dialect, encoding = table
    text = StringIO()
    csv.writer(text, **dialect).writerows(rows)
    content, numbers = text.getvalue().encode(encoding), np.array([row[1:] for row in rows[1:]])

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*--missing")
        document = io.read_table(BytesIO(content), columns=rows[0][1:])
    np.testing.assert_equal(document.parts[0].data.reshape(numbers.shape), numbers)
    assert rewritten(document, lambda data: data) == content

    halved = StringIO(rewritten(document, lambda data: data / 2).decode(encoding), newline="")
    header, *body = csv.reader(halved, delimiter=dialect["delimiter"])
    assert (tuple(header), [row[0] for row in body]) == (rows[0], [row[0] for row in rows[1:]])
    np.testing.assert_allclose(
        np.array([row[1:] for row in body], float), numbers / 2, 1e-11, 1e-300
    )


@settings(seeded, max_examples=600)
@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from(FRAGMENTS), max_size=80).map(lambda pieces: "".join(pieces).encode())
)
@example(b"1,234,999\n1,1\n1,234,1\n007,999\nv,999\n1,234,007")
def test_any_bytes_give_a_table_or_a_clear_error(content):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", io.FileWarning)
        try:
            document = io.read_table(BytesIO(content))
        except io.FileError:
            return
        assert np.isfinite(document.parts[0].data).any()
        assert rewritten(document, lambda data: data) == content
        changed = rewritten(document, lambda data: data / 2 + 0.3)
        assert changed.count(b"\n") == content.count(b"\n")


@seeded
@given(
    st.sampled_from([",", ";", "\t", " "]),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3)),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_short_cut_for_regular_lines_changes_nothing(delimiter, rows, ending):
    rows = [["7", "1.5"], ["8", "0.5"], *rows]
    content = "".join(delimiter.join(row) + ending for row in rows).encode()

    def halved():
        with warnings.catch_warnings(action="ignore", category=io.FileWarning):
            try:
                document = io.read_table(BytesIO(content))
            except io.FileError as error:
                return str(error)
        return document.parts[0].data, rewritten(document, lambda data: data / 2)

    with mock.patch.object(RegularLines, "of", return_value=None):
        slow = halved()
    np.testing.assert_equal(halved(), slow)
