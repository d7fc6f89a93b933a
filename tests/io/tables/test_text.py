"""Text tables in every encoding, dialect and layout."""

import re
from datetime import date, timedelta

import numpy as np
import pytest

from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("error::tvdenoise.io.FileWarning")

SIGNAL = [3.5, 1.25, 4.0, 1.5]
SPELLED = ["3.5", "1.25", "4", "1.5"]
RAISED = ["3.625", "1.375", "4.125", "1.625"]

# Each {} is a sample of the one signal. A ~ at the start asks for decimal commas.
LAYOUTS = {
    "plain": "t,v\n0,{}\n1,{}\n2,{}\n3,{}\n",
    "crlf and no last newline": "t,v\r\n0,{}\r\n1,{}\r\n2,{}\r\n3,{}",
    "cr": "t,v\r0,{}\r1,{}\r2,{}\r3,{}\r",
    "mixed endings": "t,v\r\n0,{}\n1,{}\r\n2,{}\n3,{}\n\x1a",
    "tabs": "t\tv\n0\t{}\n1\t{}\n2\t{}\n3\t{}\n",
    "pipes": "t | v\n0 | {}\n1 | {}\n2 | {}\n3 | {}\n",
    "blanks": "  t    v\n  0  {}  \n  1 \t {}\n  2   {}\n  3   {}\n",
    "blanks with units": "t (s)  v\n0  {}\n1  {}\n2  {}\n3  {}\n",
    "padded commas": "t, v\n0, {}\n1, {} \n2,  {}\n3, {}\n",
    "comma and tab": "t,\tv\n0,\t{}\n1,\t{}\n2,\t{}\n3,\t{}\n",
    "semicolons": "t;v\n0;{}\n1;{}\n2;{}\n3;{}\n",
    "decimal commas": "~t;v\n0,5;{}\n1;{}\n1,5;{}\n2;{}\n",
    "decimal commas and tabs": "~t\tv\n0\t{}\n1\t{}\n2\t{}\n3\t{}\n",
    "decimal commas and blanks": "~0,5 {}\n1,5 {}\n2,5 {}\n3,5 {}\n",
    "decimal commas in one column": "~v\n{}\n{}\n{}\n{}\n",
    "quoted decimal commas": '~t,v\n0,"{}"\n1,"{}"\n2,"{}"\n3,"{}"\n',
    "all quoted": '"t","v"\n"0","{}"\n"1","{}"\n"2","{}"\n"3","{}"\n',
    "excel separator line": "sep=;\nt;v\n0;{}\n1;{}\n2;{}\n3;{}\n",
    "one bare column": "{}\n{}\n{}\n{}\n",
    "no header": "0,{}\n1,{}\n2,{}\n3,{}\n",
    "falling axis": "t,v\n9,{}\n7,{}\n2,{}\n1,{}\n",
    "trailing separators": "t,v,,\n0,{},,\n1,{},\n2,{},,\n3,{}\n,,,\n",
    "leading empty column": ",t,v\n,0,{}\n,1,{}\n,2,{}\n,3,{}\n",
    "empty rows": "\nt,v\n\n0,{}\n,\n1,{}\n\n2,{}\n3,{}\n\n\n",
    "comments": "# made 2024, run 7\nt,v\n0,{}\n# 5,6\n1,{} # odd\n% 7,8\n2,{}\n3,{}\n",
    "commented header": "# run 7\n# t v\n0 {}\n1 {}\n2 {}\n3 {}\n",
    "title": "Run 7 of 12\n\nt,v\n0,{}\n1,{}\n2,{}\n3,{}\n",
    "units row": "t,v\ns,mV\n0,{}\n1,{}\n2,{}\n3,{}\n",
    "dashes for units": "t,v\n,-\n0,{}\n1,{}\n2,{}\n3,{}\n",
    "two rows of names": "Details,Readings\nt,v\n0,{}\n1,{}\n2,{}\n3,{}\n",
    "logger header": 'TOA5,CR1000,7,8\nday,v\nTS,Volts\n"",""\n1/1,{}\n1/2,{}\n1/3,{}\n1/4,{}\n',
    "tabs that line up": "t\t\tv\n8\t\t{}\n9\t\t{}\n10\t{}\n11\t{}\n",
    "commas of both kinds": "~t, v\n0,5, {}\n1,5, {}\n2,5, {}\n3,5, {}\n",
    "blanks and a remark": "t v\n0 {}\n1 {} # spike 3\n2 {}\n3 {}\n",
    "names of two words": "wall clock   v\n0   {}\n1   {}\n2   {}\n3   {}\n",
    "uneven time last": "v,elapsed time\n{},0\n{},0.4\n{},0.5\n{},2\n",
    "months last": "v,when\n{},202311\n{},202312\n{},202401\n{},202402\n",
    "months with a point": "~on;v\n11.2023;{}\n12.2023;{}\n01.2024;{}\n02.2024;{}\n",
    "statistics below": "name,v\na,{}\nb,{}\nc,{}\nd,{}\nMin,1.25\nMax:,4\n",
    "one row under dates": "name,1/1/24,1/2/24,1/3/24,1/4/24\nv,{},{},{},{}\n",
    "time that wraps": "Time (h),v\n22,{}\n23,{}\n0,{}\n1,{}\n",
    "codes": "site,v\n007,{}\n120,{}\n003,{}\n045,{}\n",
    "settings above": "rate,1000\ngain,2\nt,v\n0,{}\n1,{}\n2,{}\n3,{}\n",
    "numeric settings above": "dt,gain\n0.1,2\nt,v\n0,{}\n1,{}\n2,{}\n3,{}\n",
    "count above": "4\n0 {}\n1 {}\n2 {}\n3 {}\n",
    "settings above labels": "rate,1000\nname,v\na,{}\nb,{}\nc,{}\nd,{}\n",
    "total below": "name,v\na,{}\nb,{}\nc,{}\nd,{}\nTotal,10.25\n",
    "note below": "t,v\n0,{}\n1,{}\n2,{}\n3,{}\n\nrows written,4\n",
    "dates": "day,v\n2024-01-05 10:00,{}\n2024-01-04,{}\n2024-02-01 08:00,{}\n2024-01-01,{}\n",
    "worded dates": 'on,v\n"Jan 5, 24",{}\n"Jan 6, 24",{}\n"Jan 7, 24",{}\n"Jan 8, 24",{}\n',
    "compact dates last": "v,when\n{},20240105\n{},20231231\n{},20240301\n{},20240102\n",
    "year and month": "year,month,v\n2023,11,{}\n2023,12,{}\n2024,1,{}\n2024,2,{}\n",
    "index and time": ",t,v\n0,0.0,{}\n1,0.5,{}\n2,1.0,{}\n3,1.5,{}\n",
    "row names of R": '"v" "n"\n"1" {} "a"\n"2" {} "b"\n"3" {} "c"\n"4" {} "d"\n',
    "text with delimiters": 'note,v\n"a,b",{}\n"two\n3,4 lines",{}\n5" pipe,{}\n"=1+1",{}\n',
    "currency": "t,v\n0,${}\n1,${}\n2,${}\n3,${}\n",
    "percent": "t,v\n0,{}%\n1,{}%\n2,{}%\n3,{} %\n",
    "one row": "{},{},{},{}\n",
    "a printed list": "[{}, {}, {}, {}]\n",
    "one labelled row": "v {} {} {} {}",
}


def fill(layout, numbers):
    if layout.startswith("~"):
        return layout[1:].format(*(number.replace(".", ",") for number in numbers))
    return layout.format(*numbers)


@pytest.fixture
def read(tmp_path):
    def read(content, name="in.csv", **hints):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return io.read(tmp_path / name, **hints)

    return read


@pytest.fixture
def raised(tmp_path):
    """Write a document with 0.125 added to its signals, and return the bytes."""

    def raised(document, name="out.csv"):
        io.write(tmp_path / name, document.with_data([document.parts[0].data + 0.125]))
        return (tmp_path / name).read_bytes()

    return raised


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_only_the_signal_changes(layout, read, raised):
    document = read(fill(layout, SPELLED))
    assert document.parts[0].data.tolist() == SIGNAL
    assert raised(document).decode() == fill(layout, RAISED)
    if "v" in layout:
        assert document.parts[0].names == ("v",)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "温度"),
        ("utf-8", "±‰€"),
        ("utf-8-sig", "é"),
        ("utf-16", "温度"),
        ("utf-16-le", "température"),
        ("utf-16-be", "température"),
        ("utf-32", "é"),
        ("cp1252", "Température °C"),
        ("cp1252", "Größe €"),
        ("cp1252", "T °C"),
        ("cp1252", "µV"),
        ("cp1251", "Температура воздуха в помещении"),
        ("cp1251", "Напряжение"),
        ("cp1253", "Θερμοκρασία"),
        ("shift_jis", "室内の温度を測定した結果"),
    ],
)
def test_encoding_is_kept(encoding, name, read, raised):
    layout = LAYOUTS["plain"].replace("v", name)
    document = read(fill(layout, SPELLED).encode(encoding), "IN.CSV")
    assert document.parts[0].names == (name,)
    assert raised(document) == fill(layout, RAISED).encode(encoding)


@pytest.mark.parametrize(
    "note",
    ["室内の温度を測定した結果".encode("cp932") + b"\x87\x90", b"\x81"],
    ids=["a sign that has two codes", "a byte that Windows-1252 lacks"],
)
def test_bytes_that_a_code_page_would_change_are_kept(note, read, raised):
    content = b"n,v\n" + note + b",1\nb,3\n"
    assert raised(read(content)) == b"n,v\n" + note + b",1.125\nb,3.125\n"


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "null", "#N/A", "-", '""', " "])
def test_missing_cells_stay_as_typed(cell, read, raised):
    document = read(f"t,v\n0,{cell}\n1,2\n2,{cell}\n3,1\n4,{cell}\n")
    np.testing.assert_equal(document.parts[0].data, [np.nan, 2, np.nan, 1, np.nan])
    assert raised(document).decode() == f"t,v\n0,{cell}\n1,2.125\n2,{cell}\n3,1.125\n4,{cell}\n"


def test_the_users_own_markers(read, raised):
    document = read("t;v\n0;2,5\n1;-200,0\n2;off\n3;-200\n4;1\n", missing=["-200", "off"])
    assert raised(document) == b"t;v\n0;2,625\n1;-200,0\n2;off\n3;-200\n4;1,125\n"


@pytest.mark.parametrize(("flag", "times"), [("-200", 3), ("-99.99", 1), ("9999999", 1)])
def test_a_flag_stays_as_typed_and_is_named(flag, times, command, rng, tmp_path):
    cells = [f"{value:.2f}" for value in rng.normal(3, 0.5, 90)]
    cells[20 : 20 + 10 * times : 10] = [flag] * times
    (tmp_path / "in.csv").write_text("\n".join(["v", *cells]))
    run = command("denoise", "in.csv", "-o", "out.csv")
    after = (tmp_path / "out.csv").read_text().split()[1:]
    assert [cell == flag for cell in after] == [cell == flag for cell in cells]
    assert np.std([float(cell) for cell in after if cell != flag]) < 0.3
    assert flag in run.stderr.replace("−", "-")


@pytest.mark.parametrize("stray", ["ERR", "<0.1", "inf", "1_0"])
def test_text_among_numbers_is_left_and_reported(stray, read, raised):
    with pytest.warns(io.FileWarning, match=r"column v.*row 3"):
        document = read(f"v\n1\n{stray}\n3\n2\n")
    assert raised(document).decode() == f"v\n1.125\n{stray}\n3.125\n2.125\n"


@pytest.mark.parametrize(
    "text", ["t a b\n0 5 6\n1 7\n2 4 3\n3 5 1\n", "t,a\n0,5\n1,7,5\n" + "2,4\n" * 20]
)
def test_a_row_that_has_slipped_is_left_and_reported(text, read, raised):
    with pytest.warns(io.FileWarning, match="row 3 left as typed"):
        document = read(text)
    assert raised(document).decode().splitlines()[2] == text.splitlines()[2]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('v,n\n"1,234.5",a\n987,b\n', [1234.5, 987]),
        ("v;n\n1.234,5;a\n987;b\n", [1234.5, 987]),
        ("v;n\n1\u00a0234,5;a\n1'000;b\n", [1234.5, 1000]),
        ("v;n\n1,234;a\n2,500;b\n", [1.234, 2.5]),
        ("v,n\n1.234,a\n2,b\n", [1.234, 2]),
        ("v\n1.5D+02\n−2e-1\n+.5\n", [150, -0.2, 0.5]),
        ("1,5\n2,05\n", [1.5, 2.05]),
    ],
)
def test_spellings_of_numbers(text, values, read):
    assert read(text).parts[0].data.tolist() == values


@pytest.mark.parametrize(
    ("text", "guess", "mark", "told"),
    [
        ("v;n\n1.120;a\n963;b\n", [1120, 963], ".", [1.12, 963]),
        ('v,n\n"1,120",a\n963,b\n', [1120, 963], ",", [1.12, 963]),
        ("1,5\n2,7\n3,4\n", [5, 7, 4], ",", [1.5, 2.7, 3.4]),
    ],
)
def test_an_ambiguous_number_is_never_guessed_in_silence(text, guess, mark, told, read):
    with pytest.warns(io.FileWarning, match=f"--decimal '{mark}'"):
        assert read(text).parts[0].data.tolist() == guess
    assert read(text, decimal=mark).parts[0].data.tolist() == told


def test_a_new_decimal_comma_is_quoted_among_commas(read, raised):
    assert raised(read('t,v\n0,"1,5"\n1,1\n')) == b't,v\n0,"1,625"\n1,"1,125"\n'


@pytest.mark.parametrize(
    "header", ["0,1", "nm,400", "depth,Na"], ids=["pandas", "wavelength", "sodium"]
)
def test_a_header_that_looks_like_data(header, read):
    part = read(f"{header}\n0.0,7.5\n0.5,3.5\n1.0,4.5\n").parts[0]
    assert (part.data.tolist(), part.names) == ([7.5, 3.5, 4.5], (header.split(",")[1],))


def test_an_axis_may_start_again_below_a_repeated_header(read):
    with pytest.warns(io.FileWarning, match="row 6"):
        assert read("t,v\n0,5\n1,3\n2,4\n3,1\n" * 2).parts[0].names == ("v",)


def test_a_single_step_in_the_first_column_is_no_axis(read):
    assert read("a,b\n0,5\n0,3\n1,4\n1,1\n").parts[0].names == ("a", "b")


def test_a_lone_rising_column_is_a_signal(read):
    assert read("name,v\na,1\nb,2\nc,4\n").parts[0].data.tolist() == [1, 2, 4]


@pytest.mark.parametrize("length", [8, 40])
def test_long_rows_are_signals_with_their_axis(length, read):
    values = [(7 * index) % 11 for index in range(length)]
    text = "t," + ",".join(map(str, range(length))) + "\nv," + ",".join(map(str, values))
    assert read(text).parts[0].data.tolist() == values


def test_a_table_that_seems_to_lie_on_its_side_is_pointed_out(read, rng):
    text = "".join(",".join(map(str, row)) + "\n" for row in rng.normal(size=(4, 90)))
    with pytest.warns(io.FileWarning, match="transpose"):
        read(text)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Jahr,Monat,Tag,v,w", "{day.year},{day.month},{day.day},{v},{w}"),
        ("YR,DOY,v,w", "{day.year},{day:%j},{v},{w}"),
        ("station,stamp,v,w", "44,{day:%Y%m%d}12,{v},{w}"),
        ("x1,v,x2,w", "{index},{v},{index}.5,{w}"),
        ("run,step,v,w", "r{run},{step},{v},{w}"),
    ],
)
def test_calendars_and_counters_are_no_signals(header, row, read, rng):
    rows = [
        row.format(
            day=date(2023, 12, 20) + timedelta(i), index=i, run=i // 20, step=i % 20, v=v, w=w
        )
        for i, (v, w) in enumerate(rng.integers(100, 200, (40, 2)))
    ]
    assert read("\n".join([header, *rows])).parts[0].names == ("v", "w")


def test_a_measured_time_and_a_running_total_are_signals(read):
    rows = [f"1/{day}/24,{day * day},{day * 7 % 5}.5\n" for day in range(1, 12)]
    assert read("".join(["on,cases,time\n", *rows])).parts[0].names == ("cases", "time")


def test_readings_padded_with_zeros_are_no_codes(read):
    assert read("t,a,b\n0,0512,0007\n1,0498,0011\n2,1003,0009\n").parts[0].names == ("a", "b")


def test_any_row_of_the_header_names_a_column(read):
    text = "t,CH1,CH2\ns,Probe,Probe\n0,5,2\n1,3,7\n2,4,1\n"
    assert read(text).parts[0].names == ("CH1", "CH2")
    assert read(text, columns=["ch2"]).parts[0].data.tolist() == [2, 7, 1]
    assert read(text, columns=["Probe"]).parts[0].names == ("CH1", "CH2")


def test_a_power_cut_does_not_make_a_log_binary(read, raised):
    text = "t,v,note\n" + "0,1,ok\n0,3,ok\n" * 20 + "0,2," + "\0" * 30 + "\n0,1,ok\n"
    assert raised(read(text)).decode() == re.sub(r"(?<=,\d),", ".125,", text)


@pytest.mark.parametrize(
    ("columns", "names"),
    [(["b"], ("b",)), (["1"], ("t",)), (["B,2"], ("a, mV", "b")), (["a, mV", "t"], ("t", "a, mV"))],
)
def test_columns_by_name_or_position(columns, names, read):
    assert read('t,"a, mV",b\n0,5,2\n1,3,7\n2,4,1\n', columns=columns).parts[0].names == names


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        ("t,v\n0,1\n1,2\n", {"columns": ["w"]}, "no column 'w'.*t, v"),
        ("t,v\n0,1\n1,2\n", {"columns": ["0"]}, "position from 1 to 2"),
        ("n,v\na,1\nb,2\n", {"columns": ["n"]}, "column n holds no numbers"),
        ("t,v\n", {}, "no column of numbers"),
        ("Copyright 2016 by us.\nAll rights are\nreserved here.\n", {}, "no column of numbers"),
        ("t,v\n0,\n1,\n2,\n3,\n", {}, "t, is an axis"),
        (b"", {}, "empty"),
        (bytes(range(256)), {}, "binary"),
        ("v\n1\n2\n".encode("utf-16")[:-1], {}, "damaged text"),
        (b"\xef\xbb\xbfv,n\n1,a\n2,\xff\n", {}, "damaged text"),
    ],
)
def test_refusals(content, hints, message, read):
    with pytest.raises(io.FileError, match=message):
        read(content, **hints)


def test_new_numbers_carry_enough_digits(read, tmp_path):
    document = read("v\n1700000000\n1700000001\n1700000000\n")
    exact = 1700000000 + np.array([1, 2, 1]) / 3
    io.write(tmp_path / "out.csv", document.with_data([exact]))
    np.testing.assert_allclose(np.loadtxt(tmp_path / "out.csv", skiprows=1), exact, 0, 1e-6)


def test_the_extension_picks_the_delimiter(read, raised):
    document = read('n,v\n"a,b",1\n=1+1,2\n')
    assert raised(document, "out.tsv") == b"n\tv\na,b\t1.125\n'=1+1\t2.125\n"
    assert raised(document, "out.txt") == b'n,v\n"a,b",1.125\n=1+1,2.125\n'


def test_a_table_longer_than_one_block(read, raised):
    values = np.random.default_rng(0).integers(0, 99, 2000)
    text = "t,v\n" + "".join(f"{index},{value}\n" for index, value in enumerate(values))
    table = np.loadtxt(raised(read(text)).splitlines(), delimiter=",", skiprows=1)
    np.testing.assert_equal(table.T, [np.arange(len(values)), values + 0.125])
