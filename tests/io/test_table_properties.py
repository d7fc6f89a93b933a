"""Properties that hold for any table, and for any bytes that claim to be one."""

import csv
import warnings
from io import BytesIO, StringIO

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tvdenoise import io

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

FRAGMENTS = [*'0123,;.\t |"\n\r#-e%é', "\n", "12", "1.5", "1,234", "NA", "v", "1e999", "2024-01-02"]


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
        assert rewritten(document, lambda data: data / 2 + 0.3) != b""
