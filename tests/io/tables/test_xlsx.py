"""Excel workbooks, and their way to and from text."""

import re
import zipfile
from datetime import datetime
from io import BytesIO
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font
from openpyxl.worksheet.formula import ArrayFormula
from PIL import Image

from tvdenoise import io

DAYS = [datetime(2024, 1, day) for day in (1, 2, 3)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return book


def values(sheet):
    return [list(row) for row in sheet.values]


def test_every_sheet_keeps_all_but_its_signals(tmp_path, rewrite):
    def sheets(a, b, c, d, e):
        return {
            "notes": [["Read me"]],
            "days": [
                ["Title", None, None],
                ["day", "v", "ok"],
                [DAYS[0], a, True],
                [DAYS[1], None, False],
                [DAYS[2], b, True],
            ],
            "bare": [[None, None], [None, c], [None, d], [None, e]],
        }

    book = workbook(tmp_path / "in.xlsx", **sheets(1.234, 2, 5, "3.5", 4))
    book["days"]["B3"].font, book["days"]["B3"].number_format = Font(bold=True), "0.000"
    book.save(tmp_path / "in.xlsx")

    after = openpyxl.load_workbook(rewrite(tmp_path / "in.xlsx", lambda data: data / 2))
    assert {sheet.title: values(sheet) for sheet in after} == sheets(0.617, 1, 2.5, "1.75", 2)
    assert (after["days"]["B3"].font.bold, after["days"]["B3"].number_format) == (True, "0.000")


def test_formulas_stay_formulas_and_text_stays_text(tmp_path, rewrite):
    rows = [
        ["v", "twice", "note"],
        [4, "=2*A2", "=1+1"],
        [2, "=2*A3", "x"],
        ["=SUM(A2:A3)", None, None],
    ]
    book = workbook(tmp_path / "in.xlsx", data=rows)
    book["data"]["C2"].data_type = "s"
    book.save(tmp_path / "in.xlsx")
    with pytest.warns(io.FileWarning, match="formulas are kept"):
        after = openpyxl.load_workbook(rewrite(tmp_path / "in.xlsx", lambda data: data / 2))["data"]
    assert values(after) == [rows[0], [2, *rows[1][1:]], [1, *rows[2][1:]], rows[3]]
    assert [cell.data_type for cell in after[2]] == ["n", "f", "s"]


def test_text_never_becomes_a_formula_between_formats(tmp_path, rewrite):
    (tmp_path / "in.csv").write_text("note;v\n=1+1;-1,5\n@cell;3\n")
    target = rewrite(tmp_path / "in.csv", lambda data: data / 2, "out.xlsx")
    sheet = openpyxl.load_workbook(target).active
    assert values(sheet) == [["note", "v"], ["=1+1", -0.75], ["@cell", 1.5]]
    assert sheet["A2"].data_type == "s"
    back = rewrite(target, lambda data: data * 2, "back.csv")
    assert back.read_text() == "note,v\n'=1+1,-1.5\n'@cell,3.0\n"


def test_a_new_workbook_keeps_every_digit(tmp_path, rng):
    numbers = rng.normal(size=(50, 2))
    io.write(tmp_path / "out.xlsx", numbers)
    assert values(openpyxl.load_workbook(tmp_path / "out.xlsx").active) == numbers.tolist()


def test_columns_need_only_suit_one_sheet(tmp_path):
    workbook(tmp_path / "in.xlsx", one=[["a"], [1], [2]], two=[["b"], [4], [3]])
    (part,) = io.read(tmp_path / "in.xlsx", columns=["b"]).parts
    assert part.data.tolist() == [4, 3]
    with pytest.raises(io.FileError, match="no column 'c'"):
        io.read(tmp_path / "in.xlsx", columns=["c"])
    with pytest.raises(io.FileError, match="holds one array and this file has 2"):
        io.write(tmp_path / "out.csv", io.read(tmp_path / "in.xlsx"))


def test_a_sheet_of_settings_is_no_signal(tmp_path, command):
    readings = [["v"], *[[0]] * 5, *[[1]] * 5]
    settings = [["gain", 10], ["rate", 1000], ["offset", 2]]
    workbook(tmp_path / "in.xlsx", setup=settings, run=readings)
    run = command("denoise", "in.xlsx", "-o", "out.xlsx", "--weight", 0.5)
    after = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert values(after["setup"]) == settings
    assert values(after["run"]) == [["v"], *[[0.1]] * 5, *[[0.9]] * 5]
    assert "sheet setup looks like settings" in run.stderr
    assert "column v of sheet run" in run.stderr


SHEET = "xl/worksheets/sheet1.xml"
WELLS = [("A1", 0), ("B1", 20)]
PAIRS = [["v", "w"], [4, 8], [2, 4], [6, 12], [2, 4]]


def edit_xml(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members[member]
    members[member] = members[member].replace(old, new)
    with zipfile.ZipFile(path, "w") as archive:
        for name, body in members.items():
            archive.writestr(name, body)


@pytest.mark.filterwarnings("error")
def test_the_results_of_an_array_formula_are_no_signal(tmp_path):
    book = workbook(tmp_path / "in.xlsx", data=PAIRS)
    book["data"]["B2"] = ArrayFormula("B2:B5", "=2*A2:A5")
    book.save(tmp_path / "in.xlsx")
    assert io.read(tmp_path / "in.xlsx").parts[0].names == ("v",)


def test_a_value_hidden_under_a_merge_does_not_stop_the_write(tmp_path, rewrite):
    workbook(tmp_path / "in.xlsx", data=PAIRS)
    merge = b'</sheetData><mergeCells><mergeCell ref="B3:B4"/></mergeCells>'
    edit_xml(tmp_path / "in.xlsx", SHEET, b"</sheetData>", merge)
    after = openpyxl.load_workbook(rewrite(tmp_path / "in.xlsx", lambda data: data / 2))["data"]
    assert values(after)[1:] == [[2, 4], [1, 2], [3, None], [1, 2]]


def test_the_space_between_styled_words_is_marked_as_significant(tmp_path, rewrite):
    book = workbook(tmp_path / "in.xlsx", data=PAIRS)
    bold = InlineFont(b=True)
    book["data"]["A1"] = CellRichText(TextBlock(bold, "air"), " ", TextBlock(bold, "flow"))
    book.save(tmp_path / "in.xlsx")
    target = rewrite(tmp_path / "in.xlsx", lambda data: data / 2)
    with zipfile.ZipFile(target) as archive:
        assert b'<t xml:space="preserve"> </t>' in archive.read(SHEET)
    assert values(openpyxl.load_workbook(target)["data"])[:2] == [["air flow", "w"], [2, 4]]


def test_a_strict_workbook_is_refused_by_name(tmp_path):
    workbook(tmp_path / "in.xlsx", data=PAIRS)
    usual, strict = (
        b"schemas.openxmlformats.org/officeDocument/2006",
        b"purl.oclc.org/ooxml/officeDocument",
    )
    edit_xml(tmp_path / "in.xlsx", "_rels/.rels", usual, strict)
    with pytest.raises(io.FileError, match="Strict Open XML"):
        io.read(tmp_path / "in.xlsx")


@pytest.mark.parametrize(("name", "remedy"), [("in.xlsx", "no password"), ("in.XLS", "save it as")])
def test_old_and_encrypted_workbooks_are_refused_with_a_remedy(tmp_path, name, remedy):
    (tmp_path / name).write_bytes(bytes.fromhex("d0cf11e0a1b11ae1") + bytes(504))
    with pytest.raises(io.FileError, match=remedy):
        io.read(tmp_path / name)


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def test_nothing_changes_but_the_numbers(tmp_path, rewrite):
    Image.new("L", (4, 4)).save(picture := BytesIO(), "PNG")
    with xlsxwriter.Workbook(tmp_path / "in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["v", 444, 222, 666, 888])
        sheet.embed_image("C1", "p.png", {"image_data": picture})
        sheet.set_header("&L&G", {"image_left": "p.png", "image_data_left": picture})
        sheet.insert_checkbox("C3", True)
        sheet.insert_textbox("E1", "note")
        sheet.add_sparkline("C4", {"range": "A2:A5"})
        sheet.write_comment("A2", "first")
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Sheet1!$A$2:$A$5"})
        book.add_chartsheet().set_chart(chart)
    expected = members(tmp_path / "in.xlsx")
    for name, value in product((SHEET, "xl/charts/chart1.xml"), (222, 444, 666, 888)):
        expected[name] = expected[name].replace(b">%d<" % value, b">%d<" % (value // 2))
    assert members(rewrite(tmp_path / "in.xlsx", lambda data: data / 2)) == expected


def test_only_outdated_results_are_dropped_and_a_spill_stays_one(tmp_path, rewrite):
    with xlsxwriter.Workbook(tmp_path / "in.xlsx") as book:
        sheet, other = book.add_worksheet(), book.add_worksheet()
        sheet.write_row("A1", ["time", "v", "twice", "more"])
        sheet.write_column("B2", [4, 2, 6, 2])
        sheet.write("A2", 10)
        for row in range(2, 5):
            sheet.write_formula(row, 0, f"=ROUND(A{row}+1.5E+0,1)", value=8.5 + 1.5 * row)
        sheet.write_dynamic_array_formula("C2:C5", "=2*B2:B5", value=8)
        sheet.write_formula("D2", "=C2+1", value=9)
        other.write_formula("A1", "=SUM(Sheet1!B:B)", value=14)
    assert io.read(tmp_path / "in.xlsx", positions="time").parts[0].sampled_at[-1] == 4.5
    with pytest.warns(io.FileWarning, match="formulas are kept"):
        target = rewrite(tmp_path / "in.xlsx", lambda data: data / 2)
    first, second = openpyxl.load_workbook(target, data_only=True)
    assert values(first)[1:3] == [[10, 2, None, None], [11.5, 1, None, None]]
    assert second["A1"].value is None
    assert b'<c r="C2" cm="1"><f t="array" ref="C2:C5">2*B2:B5</f></c>' in members(target)[SHEET]
    assert "xl/metadata.xml" in members(target)


SPELLINGS = {
    "a prefix": lambda xml: re.sub(r"<(/?)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    "no addresses": lambda xml: re.sub(r' r="\w+"', "", xml),
    "the address last": lambda xml: re.sub(r'( r="\w+")( t="\w+")', r"\2\1", xml),
    "apostrophes": lambda xml: xml.replace('"', "'"),
    "indented": lambda xml: re.sub(r"<(c|v|/c|row)\b", r"\n  <\1", xml),
    "a comment": lambda xml: xml.replace("</row>", '<!-- <c r="A9"><v>1</v></c> --></row>'),
    "CDATA": lambda xml: xml.replace("<v>4</v>", "<v><![CDATA[4]]></v>"),
    "UTF-16": lambda xml: f'<?xml version="1.0" encoding="UTF-16"?>{xml}'.encode("utf-16"),
}


@pytest.mark.parametrize("respell", SPELLINGS.values(), ids=SPELLINGS)
def test_any_spelling_of_the_xml(respell, tmp_path, rewrite):
    workbook(tmp_path / "in.xlsx", data=PAIRS)
    old = members(tmp_path / "in.xlsx")[SHEET]
    new = respell(old.decode())
    edit_xml(tmp_path / "in.xlsx", SHEET, old, new if isinstance(new, bytes) else new.encode())
    after = openpyxl.load_workbook(rewrite(tmp_path / "in.xlsx", lambda data: data / 2))["data"]
    assert values(after) == [["v", "w"], [2, 4], [1, 2], [3, 6], [1, 2]]


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"</sheetData>", b""), (b'<row r="5"', b'<row r="99999999999"'), (b"<v>6<", b"<v>six<" * 9)],
)
def test_a_broken_sheet_is_called_damaged(old, new, tmp_path):
    workbook(tmp_path / "in.xlsx", data=PAIRS)
    edit_xml(tmp_path / "in.xlsx", SHEET, old, new)
    with pytest.raises(io.FileError, match="damaged"):
        io.read(tmp_path / "in.xlsx")


def test_characters_that_xml_cannot_hold_survive(tmp_path, rewrite):
    note = "a\x07<&\uffff"
    (tmp_path / "in.csv").write_text(f"n,v\n{note},1\n" + "b,3\n" * 90, encoding="utf-8")
    target = rewrite(tmp_path / "in.csv", lambda data: data / 2, "out.xlsx")
    assert values(openpyxl.load_workbook(target).active)[1] == ["a_x0007_<&_xFFFF_", 0.5]
    assert note in rewrite(target, lambda data: data * 2, "back.csv").read_text(encoding="utf-8")


def test_true_numbers_do_not_depend_on_the_decimal_mark(tmp_path, rewrite):
    workbook(tmp_path / "in.xlsx", data=[["v", "w"], [1.234, "1,5"], [2.125, "0,5 €"], [1, "3"]])
    part = io.read(tmp_path / "in.xlsx", decimal=",").parts[0]
    assert part.data.tolist() == [[1.234, 1.5], [2.125, 0.5], [1, 3]]


def test_groups_and_dates_and_a_plate_beside_them(tmp_path, command):
    days = [datetime(2024, 1, day) for day in (1, 2, 6, 7)]
    long = [[day, well, (day.day > 2) * 8 + level] for day in days for well, level in WELLS]
    plate = [[None, *range(1, 13)], *([row, *[ord(row) % 3 + 0.5] * 12] for row in "ABCDEFGH")]
    workbook(tmp_path / "in.xlsx", run=[["on", "well", "od"], *long], layout=plate)
    run = command("denoise", "in.xlsx", "-o", "out.xlsx", "--weight", 1)
    assert "sheet layout is left alone: it is a plate" in run.stderr
    after = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert values(after["layout"]) == plate
    assert [row[2] for row in values(after["run"])[1::2]] == [0.5, 0.5, 7.5, 7.5]
    command("denoise", "in.xlsx", "-o", "out.xlsx", "--weight", 8 * 86400, "--positions", "on")
    assert values(openpyxl.load_workbook(tmp_path / "out.xlsx")["run"])[2] == [days[0], "B1", 21]


def test_a_long_sheet(tmp_path, rewrite, rng):
    table = np.column_stack([np.arange(600), rng.integers(1000, 9000, (600, 2)) / 1000])
    book = workbook(tmp_path / "in.xlsx", data=[["t", "v", "w"], *table.tolist()])
    book["data"]["C400"] = ArrayFormula("C400:C401", "=B400:B401")
    book.save(tmp_path / "in.xlsx")
    with pytest.warns(io.FileWarning):
        target = rewrite(tmp_path / "in.xlsx", lambda data: data / 2)
    expected = table / [1, 2, 2]
    expected[398:400, 2] = np.nan
    np.testing.assert_allclose(pd.read_excel(target), expected)


@pytest.mark.parametrize("stored", ["1.2E7", "1.2e7", "1.25E7", "1.E7", "1.2E-7", "1.234"])
def test_a_stored_number_means_the_same_in_every_row(stored, tmp_path):
    workbook(tmp_path / "plain.xlsx", data=[["level"], *([777 + row % 2] for row in range(150))])
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as old,
        zipfile.ZipFile(tmp_path / "in.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b">777<", f">{stored}<".encode()))
    assert io.read(tmp_path / "in.xlsx").parts[0].data.tolist() == [float(stored), 778] * 75


def test_charts_and_pivot_tables_follow_the_cells_or_are_named(tmp_path, rewrite):
    with xlsxwriter.Workbook(source := tmp_path / "in.xlsx") as book:
        sheet, chart = book.add_worksheet("it's"), book.add_chart({"type": "line"})
        sheet.write_column("A1", ["level", 2, 6, 4])
        for row, twice in enumerate([4, 12, 8], 2):
            sheet.write_formula(f"B{row}", f"=2*A{row}", None, twice)
        for column in (0, 1):
            chart.add_series({"values": ["it's", 1, column, 3, column]})
        sheet.insert_chart("D1", chart)
    pivot = "xl/pivotCache/pivotCacheDefinition1.xml"
    with zipfile.ZipFile(source, "a") as archive:
        archive.writestr(pivot, "<pivotCacheDefinition><worksheetSource/></pivotCacheDefinition>")
    with pytest.warns(io.FileWarning) as caught:
        target = rewrite(source, lambda data: data / 2)
    assert all(any(word in str(one.message) for one in caught) for word in ("charts", "pivot"))
    plain, computed = openpyxl.load_workbook(target).active._charts[0].series
    assert [float(point.v) for point in plain.val.numRef.numCache.pt] == [1, 3, 2]
    assert computed.val.numRef.numCache is None
    assert b'refreshOnLoad="1"' in zipfile.ZipFile(target).read(pivot)
