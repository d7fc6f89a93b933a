"""Tables as laboratories lay them out.

An overwhelming weight turns each signal into its mean, which pandas works out on its own. So the
output shows exactly which cells were taken to belong together.
"""

import warnings
from itertools import product

import numpy as np
import pandas as pd
import pytest

import tvdenoise
from tvdenoise import io

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HUGE = 1e7
WELLS = [f"{row}{column}" for row in "AB" for column in (1, 2, 3)]
DAYS = pd.date_range("2024-01-20", periods=24)


def noise(count, size=0.02):
    return np.random.default_rng(count).normal(0, size, count).round(4)


def design(**factors):
    """Every combination of the factors, the last changing fastest."""
    return pd.DataFrame(product(*factors.values()), columns=list(factors))


def measured(table, *keys, apart=0.2):
    """Add a reading whose level depends on the keys."""
    level = table.groupby(list(keys), sort=False).ngroup() if keys else 0
    return table.assign(od=(0.5 + apart * level + noise(len(table))).round(4)), list(keys)


def clocked(table):
    """Give every row a time of its own."""
    return table.assign(time=(np.arange(len(table)) * 2 + noise(len(table), 0.1)).round(2))


TIMES, STEPS = range(0, 100, 5), np.arange(60)
LONG = {
    "interleaved": measured(design(time=TIMES, well=WELLS), "well"),
    "in blocks": measured(design(well=WELLS, time=TIMES), "well"),
    "at one level": measured(design(time=TIMES, well=WELLS), "well", apart=0),
    "shuffled": measured(design(time=TIMES, well=WELLS).sample(frac=1, random_state=0), "well"),
    "with rows lost": measured(design(time=TIMES, well=WELLS).drop([3, 17, 18, 70]), "well"),
    "row and column": measured(design(Time=TIMES, Row="AB", Column=(1, 2, 3)), "Row", "Column"),
    "numbered row and column": measured(design(r=(1, 2), c=(1, 2, 3), t=TIMES), "r", "c"),
    "row and column, each timed": measured(
        clocked(design(n=TIMES, Row=(1, 2), Column=(1, 2, 3))).drop(columns="n"), "Row", "Column"
    ),
    "foreign names": measured(design(tid=TIMES, brunn=WELLS), "brunn"),
    "foreign names and numbers": measured(design(tid=TIMES, kanal=(1, 2, 3)), "kanal"),
    "doses": measured(design(time=TIMES, conc=(0.1, 0.3, 1, 10)), "conc"),
    "two wavelengths": measured(
        design(time=TIMES, well=WELLS[:2], wavelength=(600, 450)), "well", "wavelength"
    ),
    "spectra": measured(design(sample="pqr", wavelength=range(400, 440, 2)), "sample"),
    "a map of spectra": measured(design(X=(0, 2), Y=(0, 2), Wave=range(900, 870, -1)), "X", "Y"),
    "dates": measured(design(date=DAYS.strftime("%d.%m.%Y"), town=("Ulm", "Bonn")), "town"),
    "a date and a time": measured(
        design(day=("1/5/24", "1/6/24"), at=[f"{h}:00" for h in range(24)], unit="pq"), "unit"
    ),
    "sensors that take turns": measured(
        clocked(design(n=TIMES, what=("temp", "rh", "co2"))).drop(columns="n"), "what"
    ),
    "sensors in no order": measured(
        clocked(pd.DataFrame({"tag": np.random.default_rng(0).choice(list("pqr"), 90)})), "tag"
    ),
    "no time at all": measured(design(n=TIMES, kind="pqr").drop(columns="n"), "kind"),
    "end to end": measured(design(kind="pqr", n=TIMES).drop(columns="n"), "kind"),
    "slices and channels": measured(design(Slice=range(1, 21), Ch=(1, 2)).assign(Area=400), "Ch"),
    "a condition for each well": measured(
        design(time=TIMES, well=WELLS).assign(drug=lambda table: table.well.str[0]), "well"
    ),
    "phases of one recording": measured(
        pd.DataFrame({"time": STEPS, "phase": np.repeat(["rest", "task", "after"], 20)})
    ),
    "a coarse clock": measured(pd.DataFrame({"time": STEPS // 5})),
    "a status word": measured(
        pd.DataFrame({"time": STEPS, "note": np.where(noise(61)[1:] > 0.01, "warn", "ok")})
    ),
    "years and months": measured(design(year=range(2001, 2007), month=range(1, 13))),
    "a foreign calendar": measured(design(Jahr=(2001, 2002), Monat=(1, 3), Tag=range(1, 32))),
    "named months": measured(design(y=range(2001, 2007), m=("Jan", "Apr", "Jul", "Oct"))),
    "weekdays": measured(pd.DataFrame({"on": DAYS.strftime("%Y-%m-%d"), "wd": DAYS.day_name()})),
    "a trigger": measured(pd.DataFrame({"time": STEPS, "x": (STEPS % 10 == 5) * 1})),
    "a random trigger": measured(pd.DataFrame({"time": STEPS, "x": (noise(60) > 0) * 5})),
    "event codes": measured(pd.DataFrame({"time": STEPS, "x": (STEPS % 7 == 0) * (STEPS % 4)})),
    "a set point": measured(pd.DataFrame({"time": STEPS, "x": 20.5 + STEPS // 12})),
    "a second axis": measured(pd.DataFrame({"n": STEPS, "x": (1e4 / (400 + STEPS)).round(4)})),
    "a sweep up and down": measured(pd.DataFrame({"E": abs(STEPS - 30) / 100})),
}


@pytest.fixture
def through(tmp_path):
    """Denoise a table as a file, and read the result with pandas."""

    def through(table, sep=",", decimal=".", above="", header=True, **options):
        text = table.to_csv(index=False, sep=sep, decimal=decimal, header=header)
        (tmp_path / "in.csv").write_text(above + text)
        options = {"weight": HUGE} | options
        tvdenoise.denoise_file(tmp_path / "in.csv", tmp_path / "out.csv", **options)
        style = {"sep": sep, "decimal": decimal, "skiprows": above.count("\n")}
        out = pd.read_csv(tmp_path / "out.csv", header=0 if header else None, **style)
        return out.set_axis(table.columns, axis=1).set_axis(table.index)

    return through


def averaged(table, keys):
    return table.assign(od=table.groupby(keys).od.transform("mean") if keys else table.od.mean())


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=0, atol=1e-7)


@pytest.mark.parametrize(("table", "keys"), LONG.values(), ids=LONG)
def test_each_group_is_a_signal_and_all_else_is_untouched(table, keys, through):
    with warnings.catch_warnings():
        if "tag" in table:  # its rows come at random
            warnings.filterwarnings("ignore", ".*--positions time")
        assert_same(through(table), averaged(table, keys))


@pytest.mark.parametrize(("table", "keys"), LONG.values(), ids=LONG)
def test_a_dataframe_is_read_as_its_file_is(table, keys, through):
    with warnings.catch_warnings(action="ignore"):  # some of these have nothing but noise
        assert_same(tvdenoise.denoise(table, keep_labels=True), through(table, weight=None))


SAVED = {
    "semicolons and decimal commas": {"sep": ";", "decimal": ","},
    "tabs under a title": {"sep": "\t", "above": "Run 7 of 12\nGain\t100\n\n"},
    "a padded title": {"sep": ";", "decimal": ",", "above": "Messung;;\nRate;10;\n;;\n"},
    "blanks": {"sep": " "},
}


@pytest.mark.parametrize("style", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize("kind", ["interleaved", "row and column", "doses", "a map of spectra"])
def test_groups_in_any_dialect(kind, style, through):
    assert_same(through(LONG[kind][0], **style), averaged(*LONG[kind]))


def test_groups_under_a_row_of_units(tmp_path):
    header, *rows = LONG["interleaved"][0].to_csv(index=False).splitlines(keepends=True)
    (tmp_path / "in.csv").write_text("".join([header, "-,,-\n", *rows]))
    assert io.read(tmp_path / "in.csv").parts[0].groups == tuple(WELLS)


@pytest.mark.parametrize("name", ["sensor", "distance", "channel", "events", "ms"])
def test_a_rounded_reading_may_have_the_name_of_a_label(name, through):
    table = pd.DataFrame({"time": range(200), name: 500 + noise(200, 4).round(), "v": noise(200)})
    assert_same(through(table), table.assign(**table[[name, "v"]].mean()))


@pytest.mark.parametrize("kind", ["interleaved", "in blocks", "foreign names and numbers"])
def test_groups_without_a_header(kind, through):
    assert_same(through(LONG[kind][0], header=False), averaged(*LONG[kind]))


@pytest.mark.parametrize("kind", ["interleaved", "in blocks"])
def test_groups_with_no_label(kind, through):
    table, keys = LONG[kind]
    assert_same(through(table.drop(columns=keys)), averaged(table, keys).drop(columns=keys))


def test_a_label_beside_the_first_row_of_its_group(through):
    table, keys = LONG["in blocks"]
    merged = table.assign(well=table.well.mask(table.well.duplicated()))
    for options in ({}, {"group_by": ["well"]}):
        assert_same(through(merged, **options)[["od"]], averaged(table, keys)[["od"]])


def test_shuffled_rows_are_smoothed_in_the_order_of_time(through):
    table = design(time=range(6), well="pq").assign(od=lambda t: (t.time > 2) * 6.5)
    shuffled = table.sample(frac=1, random_state=1)
    np.testing.assert_allclose(through(shuffled, weight=3).od, np.where(shuffled.od, 5.5, 1))


def test_group_by_overrules_what_was_found(through):
    table, _ = LONG["row and column"]
    assert_same(through(table, group_by=["Row"], columns=["od"]), averaged(table, ["Row"]))
    assert_same(through(table, group_by=["none"]), averaged(table, []))
    assert_same(through(table, group_by=["2,column"]), averaged(table, ["Row", "Column"]))


def test_each_column_keeps_its_weight_in_every_group(through):
    table, keys = LONG["interleaved"]
    table = table.assign(glow=noise(len(table), 9))
    assert_same(through(table, weight=(HUGE, 0)), averaged(table, keys))


def test_the_command_prints_one_line_a_file(command, tmp_path):
    LONG["interleaved"][0].assign(stim=np.arange(120) // 60).to_csv("in.csv", index=False)
    run = command("denoise", "in.csv", "--json", "--plot", "in.png")
    (line,) = (line for line in run.stderr.splitlines() if "->" in line)
    assert "20 samples of column od in each of 6 groups by well; " in line
    assert "left alone: time (axis), stim (marker);" in line
    assert len(run.records) == 1
    assert (tmp_path / "in.png").exists()


def spectra(count, names, **labels):
    peak = np.exp(-(np.linspace(-4, 4, len(names)) ** 2))
    heights = 1 + np.arange(count)[:, None] * 7 % 5
    cells = (heights * (1 + peak) + noise(count * len(names)).reshape(count, -1)).round(4)
    table = pd.DataFrame(cells, columns=list(names))
    return pd.concat([pd.DataFrame(labels), table], axis=1), list(names)


SHIFTS = [f"{value:.2f}" for value in np.linspace(100, 400, 40)]
ROWS = {
    "named": spectra(5, SHIFTS, sample=list("pqrst")),
    "numbered": spectra(5, SHIFTS, **{"": range(1, 6)}),
    "bare": spectra(5, SHIFTS),
    "only two": spectra(2, SHIFTS, X=[0.5, 1.5], Y=[2.5, 3.5]),
    "a map": spectra(12, SHIFTS, X=np.arange(12) % 4 * 1.5, Y=np.arange(12) // 4 * 1.5),
    "more rows than columns": spectra(90, SHIFTS, fat=noise(90, 5)),
    "falling": spectra(5, SHIFTS[::-1], sample=list("pqrst")),
    "with units": spectra(5, [f"{400 + 2 * i}nm" for i in range(40)], fat=noise(5, 5)),
    "as R names them": spectra(5, [f"X{400 + 2 * i}" for i in range(40)], id=range(5)),
    "two numbers in a name": spectra(5, [f"cm-1_{400 + 2 * i}" for i in range(40)], id=range(5)),
    "two detectors": spectra(5, [*SHIFTS[:20], "200.5", *SHIFTS[20:]], sample=list("pqrst")),
    "a stray name": spectra(5, [*SHIFTS[:20], "n/a?", *SHIFTS[20:]], sample=list("pqrst")),
    "counted": spectra(5, [f"V{i}" for i in range(1, 41)], sample=list("pqrst")),
    "timed": spectra(9, SHIFTS, time=range(0, 90, 10)),
    "wells over time": spectra(6, [f"0:{i:02}:00" for i in range(0, 60, 5)], Well=WELLS),
    "hours and minutes": spectra(
        6, [f"{i // 4} h {i % 4 * 15} min" for i in range(12)], Well=WELLS
    ),
    "years": spectra(6, [str(year) for year in range(2000, 2020)], country=list("pqrstu")),
}


def row_means(table, names):
    return table.assign(**dict.fromkeys(names, table[names].mean(axis=1)))


@pytest.mark.parametrize("style", [{}, *SAVED.values()], ids=["plain", *SAVED])
@pytest.mark.parametrize(("table", "names"), ROWS.values(), ids=ROWS)
def test_a_spectrum_in_each_row(table, names, style, through):
    if style.get("sep") == " " and "" in table:
        table = table.rename(columns={"": "n"})
    assert_same(through(table, **style), row_means(table, names))


@pytest.mark.parametrize(("table", "names"), ROWS.values(), ids=ROWS)
def test_a_dataframe_with_a_spectrum_in_each_row(table, names):
    assert_same(tvdenoise.denoise(table, HUGE, keep_labels=True), row_means(table, names))


def test_a_class_after_each_spectrum_and_a_number_before(through):
    table, names = spectra(8, SHIFTS, n=range(8))
    table["class"] = [0, 1, 2, 0, 2, 1, 1, 0]
    assert_same(through(table), row_means(table, names))
    with pytest.warns(io.FileWarning, match=r"each row is taken as a signal.*--group-by none"):
        assert_same(through(table, header=False), row_means(table, names))


@pytest.mark.parametrize(
    "names", [range(1, 41), SHIFTS, [f"ROI {i}" for i in range(40)]], ids=["count", "scale", "ROIs"]
)
def test_a_wavelength_down_the_side_keeps_the_signals_in_columns(names, through):
    cells = spectra(40, range(30))[0].T.set_axis(list(map(str, names)), axis=1)
    table = pd.concat([pd.DataFrame({"Wavelength": range(400, 430)}), cells], axis=1)
    assert_same(through(table), table.assign(**cells.mean()))


def test_the_direction_can_be_given(through):
    table, names = ROWS["named"]
    assert_same(through(table, group_by=["none"]), table.assign(**table[names].mean()))
    lettered = table.set_axis(["sample", *map("".join, product("abcde", "stuvwxyz"))], axis=1)
    assert_same(through(lettered, group_by=["each-row"]), row_means(lettered, lettered.columns[1:]))


def plate(rows, columns):
    cells = 1 + noise(rows * columns, 0.3).reshape(rows, columns)
    table = pd.DataFrame(cells.round(3), columns=[str(i + 1) for i in range(columns)])
    return pd.concat([pd.DataFrame({"<>": list("ABCDEFGHIJKLMNOP"[:rows])}), table], axis=1)


SEPARATE = {
    "96 wells": (plate(8, 12), "it is a plate"),
    "384 wells": (plate(16, 24), "it is a plate"),
    "part of a plate": (plate(4, 5), "it is a plate"),
    "two plates": (pd.concat([plate(8, 12)] * 2), "it is a plate"),
    "on its side": (plate(8, 12).set_index("<>").T.reset_index(drop=True), "it is a plate"),
    "no letters": (plate(8, 12).iloc[:, 1:], "it is a plate"),
    "a list of wells": (measured(design(Pos=WELLS), "Pos")[0], "column Pos"),
    "rows and columns": (measured(design(Row="AB", Col=range(1, 7)))[0], "Row and Col"),
    "two reads": (measured(design(time=(0, 1), well=WELLS), "well")[0], "--group-by well"),
    "a list of names": (
        measured(design(gene=list(map("".join, product("pqr", "stuv")))))[0],
        "column gene",
    ),
}


@pytest.mark.parametrize(("table", "message"), SEPARATE.values(), ids=SEPARATE)
def test_separate_samples_are_refused(table, message, through, tmp_path):
    with pytest.raises(io.FileError, match=f"{message}.*--group-by none"):
        through(table)
    assert not (tmp_path / "out.csv").exists()
    with pytest.raises(ValueError, match="axes=0"):
        tvdenoise.denoise(table, keep_labels=True)
    assert through(table, group_by=["none"]).iloc[:, -1].std() < 1e-7


def test_a_label_that_may_or_may_not_group_the_rows(through):
    table, _ = measured(LONG["sensors in no order"][0][["time", "tag"]], "tag", apart=0.04)
    with pytest.raises(io.FileError, match=r"column tag may.*--group-by tag"):
        through(table)


@pytest.mark.parametrize(
    ("name", "low", "period"),
    [("wind dir", 0, 360), ("x", 0, 360), ("yaw", -180, 360), ("phase", -np.pi, 2 * np.pi)],
)
def test_an_angle_is_smoothed_across_its_seam(name, low, period, through):
    offsets = noise(60, 0.015) * period
    table = pd.DataFrame({"time": STEPS, name: (offsets % period + low).round(6)})
    np.testing.assert_allclose(through(table)[name], offsets.mean() % period + low, atol=1e-5)


def test_a_square_wave_is_no_angle(through):
    table = pd.DataFrame({"time": STEPS, "v": 0.4 + STEPS // 10 % 2 * 5.4 + noise(60)})
    np.testing.assert_allclose(through(table).v, table.v.mean())


@pytest.mark.parametrize(("row", "word"), [(0, "start"), (59, "end")])
@pytest.mark.parametrize("header", [True, False])
def test_a_word_for_a_time_leaves_its_row_among_the_data(row, word, header, through):
    table, _ = measured(pd.DataFrame({"time": STEPS.astype(str)}))
    table.loc[row, "time"] = word
    assert_same(through(table, header=header), averaged(table, []))


PLACES = {
    "numbers": ([0, 1, 5, 6], 4),
    "ISO dates": (["2024-02-27", "2024-02-28", "2024-03-03", "2024-03-04"], 4 * 86400),
    "days first": (["01.02.2024", "02.02.2024", "06.02.2024", "07.02.2024"], 4 * 86400),
    "months first": (
        ["2/1/24 1:00 PM", "2/2/24 1:00 PM", "2/6/24 1:00 PM", "2/7/24 1:00 PM"],
        345600,
    ),
    "one order for the column": (["07/02/24", "08/02/24", "12/02/24", "13/02/24"], 4 * 86400),
    "two centuries": (["29/12/99", "30/12/99", "03/01/00", "04/01/00"], 4 * 86400),
    "months with a point": (["11.2023", "12.2023", "03.2024", "04.2024"], 91 * 86400),
    "points in the time": ([f"10/03/2004 {hour}.00.00" for hour in (12, 13, 17, 18)], 4 * 3600),
    "compact hours": ([2024022712, 2024022713, 2024022717, 2024022718], 4 * 3600),
    "compact dates": ([20240227, 20240228, 20240303, 20240304], 4 * 86400),
    "past midnight": (["23:59:57", "23:59:58", "00:00:02", "00:00:03"], 4),
}


@pytest.mark.parametrize(("places", "gap"), PLACES.values(), ids=PLACES)
def test_positions_divide_the_step_by_its_distance(places, gap, through):
    table = pd.DataFrame({"at": places, "v": [0, 0, 8, 8]})
    assert through(table, weight=gap, positions="at").v.tolist() == [0.5, 0.5, 7.5, 7.5]


def test_each_group_has_its_own_positions(through):
    table = pd.DataFrame(
        {"at": [0, 1, 5, 6, 10, 13, 15, 15], "of": list("ppppqqqq"), "v": [0, 0, 8, 8] * 2}
    )
    out = through(table[::-1], weight=4, positions="at", group_by=["of"])[::-1]
    assert out.v.tolist() == [0.5, 0.5, 7.5, 7.5, 1, 1, 7, 7]


def test_positions_of_signals_along_rows(through):
    table = pd.DataFrame([[0] * 4 + [8] * 4], columns=[0, 1, 2, 3, 7, 8, 9, 10])
    assert through(table, weight=8, positions="header").iloc[0].tolist() == [0.5] * 4 + [7.5] * 4


def test_uneven_times_are_pointed_out_and_weekends_are_not(through):
    times = np.random.default_rng(0).exponential(1, 60).cumsum().round(3)
    with pytest.warns(io.FileWarning, match="--positions time"):
        through(measured(pd.DataFrame({"time": times}))[0])
    through(measured(pd.DataFrame({"on": pd.bdate_range("2024-01-01", periods=60)}))[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"group_by": ["plate"]}, "no column 'plate'; give --group-by"),
        ({"positions": "well"}, "column well holds neither numbers nor dates"),
        ({"positions": "od", "columns": ["od"]}, "both --columns and --positions"),
        ({"group_by": ["time,well,od"]}, "no column of numbers beside"),
    ],
)
def test_flags_that_do_not_fit(options, message, through):
    with pytest.raises(io.FileError, match=message):
        through(LONG["interleaved"][0], **options)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("##TITLE=x\n##JCAMP-DX=5.00\n##XYDATA=(X++(Y..Y))\n1 5 6 7\n4 8 3 2\n", "JCAMP-DX"),
        ('{"v": [\n1,\n2,\n3]}\n', "JSON"),
        ("ncols 2\nnrows 2\ncellsize 1\n1 2\n3 4\n", "Esri"),
    ],
)
def test_other_formats_are_refused_by_name(text, name, command):
    run = command("denoise", "-", stdin=text)
    assert (run.status, run.stdout) == (1, b"")
    assert name in run.stderr
